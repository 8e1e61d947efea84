"""The choices that every view of the environment takes as keywords."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

from cdr_env.dispatch.dispatcher import SOLVERS
from cdr_env.errors import InputError, as_plain, check_choice

ACTIONS = ("setpoint", "schedule")
REWARDS = ("user", "system", "marginal", "price", "average", "climate", "system_climate")
SIGNALS = ("intensity", "marginal", "price", "average", "climate")
"""What the operator publishes for each bus. Observations always hold the first."""
SIGNALS_IN_DOLLARS = ("price", "climate")
"""These are in $/MWh, and stand in for the tariff. The other signals are in kg/MWh."""
DEFAULT_CARBON_DAMAGE_PER_T = 190.0
"""The US EPA's 2023 central estimate of the social cost of a tonne of CO2 emitted in 2020, in $."""


def check_damage(value: Any, name: str = "carbon_damage_per_t") -> float:
    """Return a damage in $/t as a float. Raises `InputError` unless it is finite and at least 0."""
    value = as_plain(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name}: expected a finite number of at least 0, in $/t, got {value!r}")
    return float(value)


@dataclass(frozen=True)
class Options:
    action: str = "setpoint"
    reward: str = "user"
    solver: str = "fast"
    signals: Sequence[str] = ()
    split: str | None = None
    """The split that episodes are drawn from. The default is `train` where there is one."""
    carbon_damage_per_t: float = DEFAULT_CARBON_DAMAGE_PER_T
    """What the climate cost charges for emissions. It never changes the dispatch."""

    @classmethod
    def checked(cls, **keywords: Any) -> "Options":
        for keyword in keywords:
            check_choice("option", keyword, tuple(field.name for field in fields(cls)))
        options = cls(**keywords)
        check_choice("action", options.action, ACTIONS)
        check_choice("reward", options.reward, REWARDS)
        check_choice("solver", options.solver, SOLVERS)
        if not isinstance(options.signals, list | tuple | set | frozenset):
            raise InputError(f"signals: expected a list such as ['price'], got {options.signals!r}")
        asked = {check_choice("signals", signal, SIGNALS) for signal in options.signals}
        return replace(
            options,
            signals=tuple(signal for signal in SIGNALS[1:] if signal in asked),
            carbon_damage_per_t=check_damage(options.carbon_damage_per_t),
        )

    @property
    def needs_marginal(self) -> bool:
        return not {"marginal", "climate"}.isdisjoint((self.reward, *self.signals))
