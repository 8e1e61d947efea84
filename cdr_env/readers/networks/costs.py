"""A cost as a source gives it."""

from dataclasses import replace
from typing import NamedTuple

from cdr_env.grid.case import Unit
from cdr_env.grid.curves import Curve, Points


class Cost(NamedTuple):
    """A polynomial or a curve, as in `Unit`."""

    polynomial: tuple[float, float, float] | None = None
    points: tuple[tuple[float, float], ...] | None = None

    @classmethod
    def through(cls, points: Points, name: str) -> "Cost":
        """A curve that is not convex is refused under `name`."""
        Curve.through(points, name)
        return cls(points=tuple(points))

    @property
    def is_zero(self) -> bool:
        return not any(self.polynomial or [amount for _, amount in self.points or ()])

    def mirrored(self) -> "Cost":
        """From a cost in the power taken to one in the power given."""
        if self.polynomial:
            c2, c1, c0 = self.polynomial
            return Cost((c2, -c1, c0))
        return Cost(points=self.points and tuple((-mw, cost) for mw, cost in self.points[::-1]))

    def on(self, unit: Unit) -> Unit:
        return replace(unit, cost=self.polynomial, cost_curve=self.points)
