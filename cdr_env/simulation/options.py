"""The choices that every view of the environment takes as keywords."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

from cdr_env.dispatch.dispatcher import SOLVERS
from cdr_env.errors import InputError, as_plain, check_choice
from cdr_env.simulation.signal_table import OPTIONAL_SIGNALS, SIGNALS, Signal, find_signal

ACTIONS = ("setpoint", "schedule")
SYSTEM_REWARDS = {"system": "price", "system_climate": "climate"}
"""The rewards that all agents share, each with the signal that is its derivative."""
REWARDS = ("user", *OPTIONAL_SIGNALS, *SYSTEM_REWARDS)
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
    shaped: bool = False
    blind: bool = False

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
        asked = {find_signal(signal, "signals").name for signal in options.signals}
        for name in ("shaped", "blind"):
            if not isinstance(as_plain(value := getattr(options, name)), bool):
                raise InputError(f"{name}: expected True or False, got {value!r}")
        if options.shaped and options.action != "setpoint":
            raise InputError("shaped: it works with action='setpoint', and not with schedules")
        if options.blind and asked:
            raise InputError(
                f"signals: a blind agent observes none, got {', '.join(sorted(asked))}"
            )
        return replace(
            options,
            signals=tuple(signal for signal in OPTIONAL_SIGNALS if signal in asked),
            carbon_damage_per_t=check_damage(options.carbon_damage_per_t),
        )

    @property
    def needs_marginal(self) -> bool:
        return any(SIGNALS[n].needs_marginal for n in (self.reward, *self.signals) if n in SIGNALS)

    @property
    def charged(self) -> Signal:
        """The signal at which the reward charges one more MWh."""
        return SIGNALS[{"user": "intensity", **SYSTEM_REWARDS}.get(self.reward, self.reward)]
