"""Block L D Lᵀ of one pack's linear systems, with a 4×4 block per bus and no pivoting between them.

The factor replaces the matrix: `bus.pivot` becomes the lower triangle of D⁻¹, and `block` L.
"""

import functools
import itertools
from typing import Any

import numpy as np

from cdr_env.arrays import Records
from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast.lanes import Index, if_greater, lanewise
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.fast.tables import Block, Bus, Pack


def symmetric(lower: Any) -> Any:
    return np.tril(lower) + np.tril(lower, -1).T


@lanewise
def invert_pivot(bus: Bus, pack: Pack) -> None:
    """Invert a pivot by cofactors, which no scaling upsets, and count its negative eigenvalues.

    The leading minors change sign once for each negative eigenvalue.
    """
    matrix = symmetric(bus.pivot)

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Any:
        if not rows:
            return 1.0
        i = len(rows) - 1 if rows[:2] == (0, 1) else 0  # so that 2×2 minors are shared
        rest = rows[:i] + rows[i + 1 :]
        return sum(
            (-1) ** (i + k) * matrix[rows[i], j] * minor(rest, columns[:k] + columns[k + 1 :])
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
def _eliminate_block(bus: Bus, block: Block, later: Bus) -> None:
    for i in range(4):  # a row at a time fits in the registers
        factor = block.value[i] @ symmetric(bus.pivot)
        later.pivot[i:, i] -= block.value[i:] @ factor
        later.dx[i] -= factor @ bus.dx
        block.value[i] = factor


@lanewise
def _update_block(factor: Block, block: Block, target: Block) -> None:
    target.value -= factor.value @ block.value.T


@lanewise
def _forward(block: Block, bus: Bus, later: Bus) -> None:
    later.dx -= block.value @ bus.dx


@lanewise
def _scale(bus: Bus) -> None:
    bus.dx = symmetric(bus.pivot) @ bus.dx


@lanewise
def _backward(block: Block, bus: Bus, later: Bus) -> None:
    bus.dx -= later.dx @ block.value


@kernel
def factorise(structure: Structure, bus: Records[Bus], block: Records[Block], pack: Pack) -> None:
    """Factorise, and do `substitute_forward` too while each block is at hand.

    Each column goes from its last block up, so that those above are not yet scaled.
    """
    first, row, update = structure.first_block, structure.block_row, np.uint64(0)
    for i in range(len(bus)):
        invert_pivot(bus[i], pack)
        for back in range(first[i], first[i + 1]):
            e = Index(first[i] + first[i + 1] - 1 - back)
            _eliminate_block(bus[i], block[e], bus[row[e]])
            for f in range(first[i], e):
                _update_block(block[e], block[f], block[structure.update[update]])
                update += np.uint64(1)


@inline
def substitute_forward(structure: Structure, bus: Records[Bus], block: Records[Block]) -> None:
    """dx ← L⁻¹ dx"""
    for e in range(len(block)):
        _forward(block[e], bus[structure.block_column[e]], bus[structure.block_row[e]])


@inline
def substitute_backward(structure: Structure, bus: Records[Bus], block: Records[Block]) -> None:
    """dx ← L⁻ᵀ D⁻¹ dx"""
    _scale(bus)
    for e in range(len(block) - 1, -1, -1):
        _backward(block[e], bus[structure.block_column[e]], bus[structure.block_row[e]])
