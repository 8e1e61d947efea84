"""Block L D Lᵀ of one pack's linear systems, with a 4×4 block per bus and no pivoting between them.

The factor replaces the matrix: `bus.pivot` becomes the lower triangle of D⁻¹, and `block` L.
"""

import functools
import itertools
from typing import Any

import numpy as np

from cdr_env.arrays import Table
from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast.lanes import if_greater, lanewise
from cdr_env.dispatch.fast.structure import Structure


def symmetric(lower: Any) -> Any:
    return np.tril(lower) + np.tril(lower, -1).T


@lanewise
def invert_pivot(bus: Table, pack: Table) -> None:
    """By cofactors, which no scaling of rows or columns upsets.

    The leading minors change sign once for each negative eigenvalue.
    """
    matrix = symmetric(bus.pivot)

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Any:
        if not rows:
            return 1.0
        return sum(
            (-1) ** k * matrix[rows[0], j] * minor(rows[1:], columns[:k] + columns[k + 1 :])
            for k, j in enumerate(columns)
        )

    def without(k: int) -> tuple[int, ...]:
        return tuple(i for i in range(4) if i != k)

    leading = [minor(tuple(range(n)), tuple(range(n))) for n in range(5)]
    pack.negatives += sum(if_greater(0.0, a * b, 1.0, 0.0) for a, b in itertools.pairwise(leading))
    scale = 1.0 / leading[4]
    for i, j in itertools.combinations_with_replacement(range(4), 2):
        bus.pivot[j, i] = (-1) ** (i + j) * minor(without(j), without(i)) * scale


@lanewise
def _eliminate_block(bus: Table, block: Table, later: Table) -> None:
    factor = block.value @ symmetric(bus.pivot)
    later.pivot -= np.tril(factor @ block.value.T)
    later.dx -= factor @ bus.dx
    block.value = factor


@lanewise
def _update_block(factor: Table, block: Table, target: Table) -> None:
    target.value -= factor.value @ block.value.T


@lanewise
def _forward(block: Table, bus: Table, later: Table) -> None:
    later.dx -= block.value @ bus.dx


@lanewise
def _scale(bus: Table) -> None:
    bus.dx = symmetric(bus.pivot) @ bus.dx


@lanewise
def _backward(block: Table, bus: Table, later: Table) -> None:
    bus.dx -= later.dx @ block.value


@kernel
def factorise(structure: Structure, bus: Table, block: Table, pack: Table) -> None:
    """Also does `substitute_forward`, while each block is at hand.

    Each column goes from its last block up, so that those above are not yet scaled.
    """
    first, row, update = structure.first_block, structure.block_row, 0
    for i in range(len(bus)):
        invert_pivot(bus[i], pack)
        for e in range(first[i + 1] - 1, first[i] - 1, -1):
            _eliminate_block(bus[i], block[e], bus[row[e]])
            for f in range(first[i], e):
                _update_block(block[e], block[f], block[structure.update[update]])
                update += 1


@inline
def substitute_forward(structure: Structure, bus: Table, block: Table) -> None:
    """dx ← L⁻¹ dx"""
    first, row = structure.first_block, structure.block_row
    for i in range(len(bus)):
        for e in range(first[i], first[i + 1]):
            _forward(block[e], bus[i], bus[row[e]])


@inline
def substitute_backward(structure: Structure, bus: Table, block: Table) -> None:
    """dx ← L⁻ᵀ D⁻¹ dx"""
    first, row = structure.first_block, structure.block_row
    for i in range(len(bus) - 1, -1, -1):
        _scale(bus[i])
        for e in range(first[i], first[i + 1]):
            _backward(block[e], bus[i], bus[row[e]])
