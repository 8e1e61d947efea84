"""Each period's contribution S to the Schur complement of `schur`.

A border is a variable on which a ramp limit or a state acts: a ramped generator's P, or Σ gain v
over a state's flexible loads at one bus. A step y in the multiplier on border q changes the step of
border p by -S[p, q] y, where

    S[p, q] = diagonal[p] δ[p, q] + column[p]ᵀ K⁻¹ column[q].

K is the period's matrix, and a border's column has entries at its bus's λP and λQ alone. So S needs
only L⁻¹ column, which is zero off one path of the elimination tree.
"""

import numpy as np

from cdr_env.compiled import inline
from cdr_env.dispatch.fast.blocks import symmetric
from cdr_env.dispatch.fast.lanes import LANES, lanewise
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.structure import FlexibleData, Structure
from cdr_env.dispatch.fast.tables import Block, Border, Bus, Flexible, Output, Pack, Reach


@lanewise
def _open_generator_border(border: Border, generator: Output) -> None:
    response = generator.inverse_curvature[0]
    border.column, border.diagonal = np.array([response, 0.0]), response
    border.step = response * generator.dx[0]
    border.multiplier = 0.0


@lanewise
def _clear_border(border: Border) -> None:
    border.column, border.diagonal, border.step, border.multiplier = np.zeros(2), 0.0, 0.0, 0.0


@lanewise
def _add_flexible_to_border(data: FlexibleData, flexible: Flexible, border: Border) -> None:
    moved = flexible.gain * flexible.inverse_curvature
    border.column -= np.array([data.active, data.reactive]) * moved
    border.diagonal += flexible.gain * moved
    border.step += flexible.dx[0] * moved


@inline
def open_borders(structure: Structure, work: Work, k: int) -> None:
    """Find each border's column, and its step if no price moved."""
    border, ramps = work.schur.border[k], len(structure.ramped)
    for r in range(ramps):
        if work.schur.involved[k, r]:
            _open_generator_border(border[r], work.generator[k, structure.ramped[r]])
    _clear_border(border[ramps:])
    for j, data in enumerate(structure.flexible):
        _add_flexible_to_border(data, work.flexible[k, j], border[data.border])


@lanewise
def _clear_reach(reach: Reach) -> None:
    reach.column = np.zeros(4)


@lanewise
def _start_reach(reach: Reach, border: Border) -> None:
    reach.column[2:] = border.column


@lanewise
def _scale_reach(reach: Reach, bus: Bus) -> None:
    reach.scaled = symmetric(bus.pivot) @ reach.column


@lanewise
def _extend_reach(block: Block, reach: Reach, later: Reach) -> None:
    later.column -= block.value @ reach.column


@lanewise
def _add_response(reach: Reach, other: Reach, pack: Pack) -> None:
    pack.response += reach.column @ other.scaled


@inline
def find_responses(structure: Structure, work: Work, k: int) -> None:
    """Find S among the borders on which the Schur complement's rows act in pack k."""
    involved, reach, response = work.schur.involved, work.schur.reach, work.schur.response
    pack = work.pack[k]
    for p in range(len(structure.path)):
        if not involved[k, p]:
            continue
        length, border = structure.path_length[p], work.schur.border[k, p]
        _clear_reach(reach[k, p, :length])
        _start_reach(reach[k, p, length - 1], border)
        for depth in range(length - 1, -1, -1):
            i = structure.path[p, depth]
            _scale_reach(reach[k, p, depth], work.bus[k, i])
            for e in range(structure.first_block[i], structure.first_block[i + 1]):
                above = structure.bus[structure.block_row[e]].depth
                _extend_reach(work.block[k, e], reach[k, p, depth], reach[k, p, above])
        for q in range(p + 1):
            if involved[k, q]:
                for lane in range(LANES):
                    pack.response[lane] = border.diagonal[lane] if q == p else 0.0
                _add_response(reach[k, p, : structure.shared[p, q]], reach[k, q], pack)
                for lane in range(LANES):
                    slot = k * LANES + lane
                    response[slot, p, q] = response[slot, q, p] = pack.response[lane]


@lanewise
def _add_step(reach: Reach, bus: Bus, border: Border) -> None:
    border.step += reach.scaled @ bus.dx


@inline
def find_free_steps(structure: Structure, work: Work, k: int) -> None:
    """After forward substitution, find z: each border's step if no multiplier acted on it."""
    schur = work.schur
    for p in range(len(structure.path)):
        for depth in range(structure.path_length[p] if schur.involved[k, p] else 0):
            bus = work.bus[k, structure.path[p, depth]]
            _add_step(schur.reach[k, p, depth], bus, schur.border[k, p])


@lanewise
def _apply_to_generator(border: Border, generator: Output) -> None:
    generator.dx[0] -= border.multiplier


@lanewise
def _apply_to_bus(reach: Reach, bus: Bus, border: Border) -> None:
    bus.dx -= reach.column * border.multiplier


@inline
def apply_multipliers(structure: Structure, work: Work, k: int) -> None:
    """Add y to the right-hand sides, before backward substitution. Flexible loads read Δν later."""
    schur = work.schur
    for r in range(len(structure.ramped)):
        if schur.involved[k, r]:
            _apply_to_generator(schur.border[k, r], work.generator[k, structure.ramped[r]])
    for p in range(len(structure.path)):
        for depth in range(structure.path_length[p] if schur.involved[k, p] else 0):
            bus = work.bus[k, structure.path[p, depth]]
            _apply_to_bus(schur.reach[k, p, depth], bus, schur.border[k, p])
