"""The choices that every view of the environment takes as keywords."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from cdr_env.dispatch.dispatcher import SOLVERS
from cdr_env.errors import InputError, check_choice

ACTIONS = ("setpoint", "schedule")
REWARDS = ("user", "system", "marginal", "price", "average")
SIGNALS = ("intensity", "marginal", "price", "average")
"""What the operator publishes for each bus. Observations always hold the first."""


@dataclass(frozen=True)
class Options:
    action: str = "setpoint"
    reward: str = "user"
    solver: str = "fast"
    signals: Sequence[str] = ()
    split: str | None = None
    """The split that episodes are drawn from. The default is `train` where there is one."""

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
        return replace(options, signals=tuple(signal for signal in SIGNALS[1:] if signal in asked))

    @property
    def needs_marginal(self) -> bool:
        return self.reward == "marginal" or "marginal" in self.signals
