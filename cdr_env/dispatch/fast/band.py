"""L D Lᵀ of a symmetric banded matrix, without pivoting.

`band[a, d]` is entry (a, a - d), and row a starts in column `rows[a].first`.
"""

import numpy as np

from cdr_env.arrays import Floats, Records
from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast.lanes import LANES, Index, vector_dot
from cdr_env.dispatch.fast.layout import SchurRow


@inline
def _dot(left: Floats, right: Floats, length: int) -> float:
    whole = Index(length) // LANES * LANES if length >= 4 * LANES else 0
    total = vector_dot(left, right, whole) if whole else 0.0
    for c in range(whole, length):
        total += left[Index(c)] * right[Index(c)]
    return total


@kernel
def factorise_band(rows: Records[SchurRow], band: Floats) -> None:
    """Factorise in place, leaving D⁻¹ in column 0."""
    for a in range(len(rows)):
        first = rows[a].first
        for b in range(first, a):
            shared = b - max(first, rows[b].first)
            band[a, a - b] -= _dot(band[a, a - b + 1 :], band[b, 1:], shared)
        pivot = band[a, 0]
        for b in range(first, a):
            entry = band[a, a - b]
            band[a, a - b] *= band[b, 0]
            pivot -= entry * band[a, a - b]
        # Rows can be dependent, as the ramps from a unit's start to its stop are.
        least = 1e-14 * abs(band[a, 0])
        band[a, 0] = 1.0 / (pivot if abs(pivot) > least else np.copysign(least, band[a, 0]))


@kernel
def solve_band(rows: Records[SchurRow], band: Floats) -> None:
    """Solve for `rows.value` in place."""
    for a in range(len(rows)):
        for b in range(rows[a].first, a):
            rows[a].value -= band[a, a - b] * rows[b].value
    for a in range(len(rows)):
        rows[a].value *= band[a, 0]
    for a in range(len(rows) - 1, -1, -1):
        for b in range(rows[a].first, a):
            rows[b].value -= band[a, a - b] * rows[a].value
