"""A device's feasible schedules, as planners use them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import entry
from cdr_env.devices.projection import make_knots, project
from cdr_env.errors import InputError


@entry
def _project(corridor: Table, state: float, load_mw: Floats, knots: Floats) -> None:
    project(corridor, state, load_mw, knots)


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """The schedules over T periods that the environment lets pass unchanged. It is never empty."""

    _corridor: Table
    _state: float

    @property
    def p_min_mw(self) -> Floats:
        return self._corridor["p_min_mw"].copy()

    @property
    def p_max_mw(self) -> Floats:
        return self._corridor["p_max_mw"].copy()

    def constraints(self) -> tuple[Floats, Floats]:
        """A and b of (5): upper and lower power limits, then upper and lower state limits.

        Each row is scaled so that its largest coefficient is 1, which puts b in MW.
        """
        stages, identity = self._corridor, np.eye(len(self._corridor))
        effect, coasting = np.zeros_like(identity), np.zeros(len(stages))  # x = effect P + coasting
        for t, stage in enumerate(stages):
            effect[t] = stage["retention"] * effect[t - 1] + stage["gain"] * identity[t]
            coasting[t] = (
                stage["retention"] * (coasting[t - 1] if t else self._state) + stage["drift"]
            )
        a = np.vstack([identity, -identity, effect, -effect])
        above, below = stages["state_max"] - coasting, coasting - stages["state_min"]
        b = np.concatenate([stages["p_max_mw"], -stages["p_min_mw"], above, below])
        size = np.abs(a).max(axis=1)
        real = np.isfinite(b) & (size > 0)
        return a[real] / size[real, None], b[real] / size[real]

    def project(self, load_mw: ArrayLike) -> Floats:
        """The feasible schedule nearest to `load_mw`, in the Euclidean norm."""
        schedule, periods = np.array(load_mw, np.float64), len(self._corridor)
        if schedule.shape != (periods,) or not np.isfinite(schedule).all():
            raise InputError(f"load_mw: expected {periods} finite numbers, got {schedule}")
        _project(self._corridor, float(self._state), schedule, make_knots(periods))
        return schedule
