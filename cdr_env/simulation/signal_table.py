"""The one table of the signals that the operator publishes.

The step computes each of them in `signals.py`. Everything else looks a signal up here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.dispatch.accounts import Accounts
from cdr_env.dispatch.problem import Dispatch
from cdr_env.errors import check_choice


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str
    """A signal in $/MWh stands in for a user's tariff, and one in kg/MWh is counted beside it."""
    meaning: str
    """What a user who follows it knows."""
    nodal: Callable[[Dispatch, Accounts], Floats]
    """Returns its values, shape (T, buses), or (T, buses, 2) for each MW and for each Mvar."""
    needs_marginal: bool = False
    counts_damage: bool = False

    @property
    def in_dollars(self) -> bool:
        return self.unit == "$/MWh"


def _average(dispatch: Dispatch, accounts: Accounts) -> Floats:
    return np.broadcast_to(accounts.average_kg_per_mwh[:, None], dispatch.vm_pu.shape)


_TABLE = (
    Signal("intensity", "kg/MWh", "its bus's intensity", lambda _, a: a.intensity_kg_per_mwh),
    Signal("marginal", "kg/MWh", "its bus's marginal emissions", lambda d, _: d.marginal, True),
    Signal("price", "$/MWh", "its bus's price", lambda d, _: d.price),
    Signal("average", "kg/MWh", "the system's average intensity", _average),
    Signal(
        "climate",
        "$/MWh",
        "its bus's marginal climate cost",
        lambda d, _: d.price + d.marginal_damage,
        needs_marginal=True,
        counts_damage=True,
    ),
)
SIGNALS = {signal.name: signal for signal in _TABLE}
OPTIONAL_SIGNALS = tuple(name for name in SIGNALS if name != "intensity")
"""The signals that an observation holds only if they are asked for."""


def find_signal(name: str, option: str = "signal") -> Signal:
    """Return the signal of this name. Raises `InputError`, which names `option`, for any other."""
    return SIGNALS[check_choice(option, name, tuple(SIGNALS))]


def row_of(name: str) -> int:
    """Return a signal's position in the arrays of the state."""
    return list(SIGNALS).index(name)
