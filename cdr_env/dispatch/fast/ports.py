"""How each period responds where a ramp or a state acts on it.

A port is a sum of variables at one bus: a ramped generator's P, or Σ gain v over a state's draws
there. A pull y on port q changes port p's step by -S[p, q] y, where

    S[p, q] = own δ[p, q] + column[p]ᵀ K⁻¹ column[q].

K is the period's matrix, and a port's column has entries at its bus's λP and λQ alone. So S needs
only L⁻¹ column, which is zero off one path of the elimination tree.
"""

import numpy as np

from cdr_env.arrays import Table
from cdr_env.compiled import inline
from cdr_env.dispatch.fast.blocks import symmetric
from cdr_env.dispatch.fast.lanes import LANES, lanewise
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.structure import Structure


@lanewise
def _open_generator_port(port: Table, generator: Table) -> None:
    give = generator.give[0]
    port.column, port.own, port.step = np.array([give, 0.0]), give, give * generator.dx[0]
    port.pull = 0.0


@lanewise
def _clear_port(port: Table) -> None:
    port.column, port.own, port.step, port.pull = np.zeros(2), 0.0, 0.0, 0.0


@lanewise
def _add_draw_to_port(data: Table, draw: Table, port: Table) -> None:
    moved = draw.gain * draw.give
    port.column -= np.array([data.active, data.reactive]) * moved
    port.own += draw.gain * moved
    port.step += draw.dx[0] * moved


@inline
def open_ports(structure: Structure, work: Work, k: int) -> None:
    """Each port's column, and its step if no price moved."""
    port, ramps = work.coupling.port[k], len(structure.ramp)
    for r in range(ramps):
        if work.coupling.involved[k, r]:
            _open_generator_port(port[r], work.generator[k, structure.ramp[r].generator])
    _clear_port(port[ramps:])
    for j in range(len(structure.draw)):
        _add_draw_to_port(structure.draw[j], work.draw[k, j], port[structure.draw[j].port])


@lanewise
def _clear_reach(reach: Table) -> None:
    reach.column = np.zeros(4)


@lanewise
def _start_reach(reach: Table, port: Table) -> None:
    reach.column[2:] = port.column


@lanewise
def _scale_reach(reach: Table, bus: Table) -> None:
    reach.scaled = symmetric(bus.pivot) @ reach.column


@lanewise
def _extend_reach(block: Table, reach: Table, later: Table) -> None:
    later.column -= block.value @ reach.column


@lanewise
def _add_response(reach: Table, other: Table, pack: Table) -> None:
    pack.response += reach.column @ other.scaled


@inline
def find_responses(structure: Structure, work: Work, k: int) -> None:
    """S, among the ports that links involve in pack k."""
    involved, reach, response = work.coupling.involved, work.coupling.reach, work.coupling.response
    pack = work.pack[k]
    for p in range(len(structure.port)):
        if not involved[k, p]:
            continue
        length, port = structure.port[p].length, work.coupling.port[k, p]
        _clear_reach(reach[k, p, :length])
        _start_reach(reach[k, p, length - 1], port)
        for depth in range(length - 1, -1, -1):
            i = structure.path[p, depth]
            _scale_reach(reach[k, p, depth], work.bus[k, i])
            for e in range(structure.first_block[i], structure.first_block[i + 1]):
                above = structure.bus[structure.block_row[e]].depth
                _extend_reach(work.block[k, e], reach[k, p, depth], reach[k, p, above])
        for q in range(p + 1):
            if involved[k, q]:
                for lane in range(LANES):
                    pack.response[lane] = port.own[lane] if q == p else 0.0
                _add_response(reach[k, p, : structure.shared[p, q]], reach[k, q], pack)
                for lane in range(LANES):
                    slot = k * LANES + lane
                    response[slot, p, q] = response[slot, q, p] = pack.response[lane]


@lanewise
def _add_step(reach: Table, bus: Table, port: Table) -> None:
    port.step += reach.scaled @ bus.dx


@inline
def find_free_steps(structure: Structure, work: Work, k: int) -> None:
    """After forward substitution, each port's step if nothing pulled on it."""
    coupling = work.coupling
    for p in range(len(structure.port)):
        for depth in range(structure.port[p].length if coupling.involved[k, p] else 0):
            bus = work.bus[k, structure.path[p, depth]]
            _add_step(coupling.reach[k, p, depth], bus, coupling.port[k, p])


@lanewise
def _pull_generator(port: Table, generator: Table) -> None:
    generator.dx[0] -= port.pull


@lanewise
def _pull_bus(reach: Table, bus: Table, port: Table) -> None:
    bus.dx -= reach.column * port.pull


@inline
def apply_pulls(structure: Structure, work: Work, k: int) -> None:
    """Add them to the right-hand sides, before backward substitution. Draws take theirs from Δν."""
    coupling = work.coupling
    for r in range(len(structure.ramp)):
        if coupling.involved[k, r]:
            _pull_generator(coupling.port[k, r], work.generator[k, structure.ramp[r].generator])
    for p in range(len(structure.port)):
        for depth in range(structure.port[p].length if coupling.involved[k, p] else 0):
            bus = work.bus[k, structure.path[p, depth]]
            _pull_bus(coupling.reach[k, p, depth], bus, coupling.port[k, p])
