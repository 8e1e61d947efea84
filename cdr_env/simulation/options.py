"""The choices that every view of the environment takes as keywords."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

from cdr_env.dispatch.dispatcher import SOLVERS
from cdr_env.errors import InputError, as_plain, check_choice
from cdr_env.simulation.signal_table import (
    COMPILED,
    OPTIONAL_SIGNALS,
    SIGNALS,
    Signal,
    SignalLike,
    find_signal,
)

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
    reward: SignalLike = "user"
    solver: str = "fast"
    signals: Sequence[SignalLike] = ()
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
        if callable(reward := options.reward) or ":" in str(reward):
            reward = find_signal(reward, "reward").option
        else:
            check_choice("reward", reward, REWARDS)
        check_choice("solver", options.solver, SOLVERS)
        if not isinstance(options.signals, list | tuple | set | frozenset):
            raise InputError(f"signals: expected a list such as ['price'], got {options.signals!r}")
        asked = [find_signal(signal, "signals") for signal in options.signals]
        for name in ("shaped", "blind"):
            if not isinstance(as_plain(value := getattr(options, name)), bool):
                raise InputError(f"{name}: expected True or False, got {value!r}")
        if options.shaped and options.action != "setpoint":
            raise InputError("shaped: it works with action='setpoint', and not with schedules")
        if options.blind and asked:
            raise InputError(f"signals: a blind agent observes none, got {asked[0].name}")
        shipped = [name for name in OPTIONAL_SIGNALS if SIGNALS[name] in asked]
        own = dict.fromkeys(signal.option for signal in asked if not signal.is_shipped)
        damage = check_damage(options.carbon_damage_per_t)
        options = replace(
            options, reward=reward, signals=(*shipped, *own), carbon_damage_per_t=damage
        )
        if len({signal.name for signal in options.published}) < len(options.published):
            raise InputError("signals: two of them have the same name; give a function another")
        return options

    @property
    def shown(self) -> list[Signal]:
        """The signals that agents observe."""
        return [find_signal(signal) for signal in ("intensity", *self.signals)]

    @property
    def charged(self) -> Signal:
        """The signal at which the reward charges one more MWh."""
        of_rewards: dict[Any, str] = {"user": "intensity", **SYSTEM_REWARDS}
        return find_signal(of_rewards.get(self.reward, self.reward))

    @property
    def published(self) -> tuple[Signal, ...]:
        """The signals that the state holds: the compiled ones, and then the others in use."""
        return tuple(dict.fromkeys([*map(find_signal, COMPILED), *self.shown, self.charged]))

    @property
    def needs_marginal(self) -> bool:
        charged = [] if self.reward in SYSTEM_REWARDS else [self.charged]
        return any(signal.needs_marginal for signal in self.shown + charged)
