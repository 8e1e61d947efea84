"""A device's feasible schedules, as planners use them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cdr_env.arrays import Floats
from cdr_env.devices.owner import Owner, OwnerTerms
from cdr_env.devices.viability import Corridor
from cdr_env.errors import InputError


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """The schedules over T periods that the environment lets pass unchanged. It is never empty.

    For a site of a pool, they are those that meet its own share of the need.
    """

    _corridor: Corridor
    _state: float

    @property
    def p_min_mw(self) -> Floats:
        return self._corridor["p_min_mw"].copy()

    @property
    def p_max_mw(self) -> Floats:
        return self._corridor["p_max_mw"].copy()

    def constraints(self) -> tuple[Floats, Floats]:
        """Return A and b of (5): upper and lower power limits, then upper and lower state limits.

        Each row is scaled so that its largest coefficient is 1, which puts b in MW.
        """
        alone = self._alone()
        if alone.parts.shape[1] > 1 or self._corridor["idle_mw"].any():
            raise InputError(
                "constraints: those of storage are not linear in its load; see Outlook.owners"
            )
        return alone.constraints()

    def project(self, load_mw: ArrayLike) -> Floats:
        """Return the feasible schedule that is nearest to `load_mw` in effective power."""
        schedule, periods = np.array(load_mw, np.float64), len(self._corridor)
        if schedule.shape != (periods,) or not np.isfinite(schedule).all():
            raise InputError(f"load_mw: expected {periods} finite numbers, got {schedule}")
        return self._alone().project(schedule[:, None])[:, 0]

    def _alone(self) -> Owner:
        return Owner(OwnerTerms.table(sites=[1], state=self._state, share=1), self._corridor[None])
