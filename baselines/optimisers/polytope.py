"""A user's feasible set (5b), in the forms that HiGHS and IPOPT work best with."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from cdr_env.arrays import Bools, Floats
from cdr_env.errors import SolverError

SAME_MW = 1e-7
"""Limits that are this close are one equality."""


class Polytope(NamedTuple):
    """lower <= P <= upper and row_lower <= rows P <= row_upper, all in MW.

    An interior-point method needs room inside every inequality. So opposite rows of A are joined,
    which turns a pair without room into an equality, and rows that can never bind are left out.
    """

    lower: Floats  # (T,)
    upper: Floats
    rows: Floats  # (rows, T), each with a largest entry of one
    row_lower: Floats
    row_upper: Floats

    @classmethod
    def of(cls, a: Floats, b: Floats) -> "Polytope":
        """Return the set A P <= b, which must include both limits of every variable."""
        count = a.shape[1]
        limits = {_key(unit): (unit, -np.inf, np.inf) for unit in np.eye(count)}
        for row, bound in zip(a, b, strict=True):
            if row.any():
                size = np.abs(row).max() * np.sign(row[np.flatnonzero(row)[0]])
                unit, low, high = limits.get(_key(row / size), (row / size, -np.inf, np.inf))
                if size > 0:
                    high = min(high, bound / size)
                else:
                    low = max(low, bound / size)
                limits[_key(unit)] = unit, low, high
        rows, lows, highs = (np.array(column) for column in zip(*limits.values(), strict=True))
        highs = np.where(highs - lows < SAME_MW, lows, highs)
        lower, upper = lows[:count], highs[:count]
        least = np.minimum(rows * lower, rows * upper).sum(axis=1)
        most = np.maximum(rows * lower, rows * upper).sum(axis=1)
        lows = np.where(lows > least + SAME_MW, lows, np.where(lows == highs, lows, -np.inf))
        highs = np.where(highs < most - SAME_MW, highs, np.where(lows == highs, highs, np.inf))
        binds = (np.isfinite(lows) | np.isfinite(highs)) & (most - least > SAME_MW)
        binds[:count] = False
        return cls(lower, upper, rows[binds], lows[binds], highs[binds])

    def one_sided(self) -> tuple[Floats, Floats, Bools]:
        """Return A and b of A P <= b, and a mask of the rows that are equalities."""
        rows = np.vstack([np.eye(len(self.lower)), self.rows])
        lows, highs = np.r_[self.lower, self.row_lower], np.r_[self.upper, self.row_upper]
        equal = lows == highs
        above, below = np.isfinite(highs), np.isfinite(lows) & ~equal
        return (
            np.vstack([rows[above], -rows[below]]),
            np.r_[highs[above], -lows[below]],
            np.r_[equal[above], equal[below]],
        )


def least_cost(cost_per_mwh: Floats, a: Floats, b: Floats) -> float:
    """Solve the user's problem (5) with HiGHS. Return its cost in $/h, summed over the periods."""
    cost_per_mwh, scale = np.ravel(cost_per_mwh), np.abs(cost_per_mwh).max()
    if scale == 0:
        return 0.0
    size = np.maximum(np.abs(a).max(axis=1), np.finfo(float).eps)
    result = linprog(
        cost_per_mwh / scale, a / size[:, None], b / size, bounds=(None, None), method="highs"
    )
    if not result.success:
        raise SolverError(f"HiGHS did not solve a user's problem: {result.message}")
    return float(result.fun * scale)


def _key(row: Floats) -> bytes:
    return (np.round(row, 12) + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
