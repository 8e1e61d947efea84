"""The interface of an optimiser, and the plan that it returns."""

from dataclasses import dataclass
from typing import Protocol

from cdr_env.arrays import Floats
from cdr_env.simulation.outlook import Outlook

from .certificate import Certificate


@dataclass(frozen=True, eq=False)
class Plan:
    """Loads for the horizon, and what the optimiser expects of them."""

    load_mw: Floats
    """The users' loads, shape (T, users)."""
    cost: Floats
    """Each period's term of (4a) under the optimiser's own dispatch, in $, shape (T,)."""
    certificate: Certificate | None = None
    """An independent check of the plan. Only `kkt` gives one."""
    cost_by_iteration: tuple[float, ...] = ()
    """From `iterative` and the gradient method: the objective at each profile that was tried."""
    fallbacks: int = 0
    """The optimiser's own dispatch solves that the fast solver left to IPOPT."""
    method: str | None = None
    """From `social` and `climate`: "exact" or "gradient"."""
    gap: float | None = None
    """From `equilibrium`: the users' regret, as a share of that under their default plans."""


class Optimiser(Protocol):
    def __call__(self, outlook: Outlook, start_mw: Floats | None = None) -> Plan:
        """Return a plan. `start_mw` (T, users) is a feasible start, such as the last plan."""
