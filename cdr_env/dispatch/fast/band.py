"""L D Lᵀ of a symmetric banded matrix, without pivoting.

`band[a, d]` is entry (a, a - d), and row a starts in column `links[a].first`.
"""

import numpy as np

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import kernel


@kernel
def factorise_band(links: Table, band: Floats) -> None:
    """In place, with D⁻¹ in column 0."""
    for a in range(len(links)):
        first = links[a].first
        for b in range(first, a):
            entry = band[a, a - b]
            for c in range(max(first, links[b].first), b):
                entry -= band[a, a - c] * band[b, b - c]
            band[a, a - b] = entry
        pivot = band[a, 0]
        for b in range(first, a):
            entry = band[a, a - b]
            band[a, a - b] *= band[b, 0]
            pivot -= entry * band[a, a - b]
        least = 1e-14 * abs(
            band[a, 0]
        )  # rows can be dependent, as ramps from a start to a stop are
        band[a, 0] = 1.0 / (pivot if abs(pivot) > least else np.copysign(least, band[a, 0]))


@kernel
def solve_band(links: Table, band: Floats) -> None:
    """Solve for `links.value` in place."""
    for a in range(len(links)):
        for b in range(links[a].first, a):
            links[a].value -= band[a, a - b] * links[b].value
    for a in range(len(links)):
        links[a].value *= band[a, 0]
    for a in range(len(links) - 1, -1, -1):
        for b in range(links[a].first, a):
            links[b].value -= band[a, a - b] * links[a].value
