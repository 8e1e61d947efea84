"""A cost as a source gives it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cdr_env.errors import InputError
from cdr_env.grid.case import Unit
from cdr_env.grid.curves import Curve, Points


class Cost(NamedTuple):
    """A polynomial or a curve, as in `Unit`."""

    polynomial: tuple[float, float, float] | None = None
    points: tuple[tuple[float, float], ...] | None = None

    @classmethod
    def through(cls, points: Points, name: str) -> "Cost":
        """Return the cost through these points. A curve that is not convex is refused by `name`."""
        if len(points) > 1 and len(set(points)) == 1 and np.isfinite(points).all():
            return cls(points=(points[0],))
        Curve.through(points, name)
        return cls(points=tuple(dict.fromkeys(points)))

    @property
    def is_zero(self) -> bool:
        return not any(self.polynomial or [amount for _, amount in self.points or ()])

    def mirrored(self) -> "Cost":
        """Convert a cost in terms of the power taken to one in terms of the power given."""
        if self.polynomial:
            c2, c1, c0 = self.polynomial
            return Cost((c2, -c1, c0))
        return Cost(points=self.points and tuple((-mw, cost) for mw, cost in self.points[::-1]))

    def on(self, unit: Unit) -> Unit:
        """Return the unit with this cost. A single point suits only a unit with a fixed output."""
        if self.points and len(self.points) == 1:
            ((mw, cost),) = self.points
            if not unit.p_min_mw == mw == unit.p_max_mw:
                raise InputError(
                    f"{unit.name}: the points of its cost are all at {mw:g} MW, but it can give "
                    f"from {unit.p_min_mw:g} to {unit.p_max_mw:g} MW"
                )
            return replace(unit, cost=(0.0, 0.0, cost), cost_curve=None)
        return replace(unit, cost=self.polynomial, cost_curve=self.points)
