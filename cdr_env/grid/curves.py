"""Piecewise linear curves of a unit's cost and emissions, as a line and the kinks in it.

    value(P) = intercept + slope P + Σ step max(P - at_mw, 0)

So a curve goes on along its end segments, as in MATPOWER.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.errors import InputError

Points = Sequence[tuple[float, float]]
"""(MW, amount per hour), in rising order of MW."""
ROUNDING = 1e-4
"""Files round their points, which can bend a convex curve by up to this share of its height."""


class Kink(NamedTuple):
    """Above `at_mw`, a generator's slopes are higher by these steps."""

    generator: int
    at_mw: float
    cost_per_mwh: float
    emission_kg_per_mwh: float


class Curve(NamedTuple):
    intercept: float
    slope: float
    at_mw: Floats
    steps: Floats

    @classmethod
    def through(cls, points: Points, name: str, convex: bool = True) -> "Curve":
        """Return the curve through these points, or raise an `InputError` that begins with `name`.

        A point given twice in a row counts once. A curve that is convex but for rounding is
        straightened.
        """
        points = [point for point, _ in groupby(points)]
        if len(points) < 2 or not np.isfinite(points).all():
            raise InputError(f"{name}: expected two or more points, of finite numbers")
        mw, amount = np.array(points, float).T
        for k in np.flatnonzero(np.diff(mw) <= 0):
            raise InputError(
                f"{name}: the points are out of order, with {mw[k + 1]:g} MW after {mw[k]:g} MW"
            )
        hull = _lower_hull(mw, amount)
        height = np.abs(amount)  # near each point, since a far end may stand for "no limit"
        height[1:-1] = np.maximum(height[1:-1], np.minimum(height[:-2], height[2:]))
        if (amount - hull <= ROUNDING * height).all():
            amount = hull
        elif convex:
            slopes = np.diff(amount) / np.diff(mw)
            k = np.argmin(np.diff(slopes))
            raise InputError(
                f"{name}: the curve is not convex. Its slope falls from {slopes[k]:.6g} to "
                f"{slopes[k + 1]:.6g} at {mw[k + 1]:g} MW"
            )
        slopes = np.diff(amount) / np.diff(mw)
        steps = np.where(np.abs(np.diff(slopes)) > 1e-9 * np.abs(slopes).max(), np.diff(slopes), 0)
        return cls(float(amount[0] - slopes[0] * mw[0]), float(slopes[0]), mw[1:-1], steps)

    def __call__(self, mw: Floats) -> Floats:
        return self.intercept + self.slope * mw + (mw[:, None] - self.at_mw).clip(0) @ self.steps

    def within(self, low_mw: float, high_mw: float) -> "Curve":
        """Return a curve that is the same between these outputs, and has no kink outside them."""
        below, inside = self.at_mw <= low_mw, (low_mw < self.at_mw) & (self.at_mw < high_mw)
        intercept = self.intercept - float(self.steps[below] @ self.at_mw[below])
        slope = self.slope + float(self.steps[below].sum())
        return Curve(intercept, slope, self.at_mw[inside], self.steps[inside])


def kinks_of(generator: int, *curves: Curve | None) -> list[Kink]:
    """Return the kinks of a cost curve and an emission curve, either of which may be None."""
    steps: dict[float, list[float]] = {}
    for k, curve in enumerate(curves):
        for at_mw, step in zip(curve.at_mw, curve.steps, strict=True) if curve else ():
            if step:
                steps.setdefault(float(at_mw), [0.0, 0.0])[k] = float(step)
    return [Kink(generator, at_mw, *steps[at_mw]) for at_mw in sorted(steps)]


def _lower_hull(x: Floats, y: Floats) -> Floats:
    """Return the lower convex hull of the points, evaluated at each x."""
    kept: list[int] = []
    for k in range(len(x)):
        while len(kept) > 1:
            i, j = kept[-2:]
            if (y[j] - y[i]) * (x[k] - x[j]) < (y[k] - y[j]) * (x[j] - x[i]):
                break
            kept.pop()
        kept.append(k)
    return np.interp(x, x[kept], y[kept])
