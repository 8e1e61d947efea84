"""What the solver works out once per system: the elimination order and the factor's pattern.

Power is in per unit. Buses are numbered in elimination order, and a `source` column leads back to
the network's order.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdr_env.arrays import Ints, Record, Records
from cdr_env.dispatch.fast.lanes import Index
from cdr_env.dispatch.problem import NOISE_PU, System, SystemData
from cdr_env.grid.curves import Kink
from cdr_env.grid.network import Network

Indices = NDArray[np.uint32]
"""Unsigned, which spares compiled code the test for an index that counts from the end."""
ROUNDING = 4 * np.finfo(float).eps
"""Times a bus's own admittance, the mismatch that the last digits of the voltages leave."""


class BusData(Record):
    source: Index
    depth: Index  # in the elimination tree
    g: float  # g + jb is its diagonal entry in the admittance matrix, with all branches in service
    b: float
    vm_min: float
    vm_max: float
    va_start: float
    va_free: float  # 0 at a reference bus, and else 1
    vm_free: float  # 0 where the two limits are equal, and else 1
    rounding: float  # the mismatch that the last digits of the voltages leave


class BranchData(Record):
    """A branch, whose near end is eliminated before its far end."""

    source: Index
    near: Index
    far: Index
    block: Index  # of the matrix, on which it lies
    opens_block: Index  # whether it is the first branch on that block
    turned: Index  # whether its near end is the network's to end
    g_nn: float  # the two-port's admittances g + jb, among the near (n) and the far (f) end
    b_nn: float
    g_nf: float
    b_nf: float
    g_fn: float
    b_fn: float
    g_ff: float
    b_ff: float
    per_rating2: float  # 1 / rating²
    angle_middle: float  # between the limits on the angle difference
    per_half_range: float  # 1 / the distance from there to either limit


class DcLineData(Record):
    branch: Index  # in the network's order
    source: Index  # the from bus
    end: Index  # the to end's row among the generators; the from end's is the one before
    block: Index
    intake: float  # the power sent for each unit that is delivered


class DcEndData(Record):
    branch: Index  # in the network's order
    bus: Index
    p_min: float
    p_max: float
    q_min: float
    q_max: float


class FlexibleData(Record):
    state: Index
    bus: Index
    border: Index
    active: float  # the load on its bus for each unit of its variable
    reactive: float
    curvature: float  # $/MW²h


class StateData(Record):
    border: Index  # its flexible loads lie on the borders from this one ...
    end_border: Index  # ... up to this one


class Structure(NamedTuple):
    """A system in the solver's own order. Its tables are the same in every period."""

    terms: SystemData
    bus: Records[BusData]
    auxiliary: Indices  # the buses that outages may cut off
    branch: Records[BranchData]
    branch_row: Indices  # of each of the network's branches
    generator_bus: Indices  # the system's generators, and then the two ends of each DC line
    kink: Records[Kink]
    dc_line: Records[DcLineData]
    dc_end: Records[DcEndData]
    first_block: Indices  # column i of L holds blocks first_block[i] : first_block[i + 1]
    block_row: Indices
    block_column: Indices
    fill: Indices  # the blocks that no branch lies on
    update: Indices  # the block that each product of two blocks lands on, in the order of forming
    ramped: Indices  # the generators with ramp limits
    flexible: Records[FlexibleData]
    state: Records[StateData]
    path_length: Indices  # (borders,): one for each ramp, and then for each bus of each state
    path: Indices  # (borders, depth): from the elimination tree's root down to the border's bus
    shared: Indices  # (borders, borders): the length of the part that two paths have in common


def make_structure(system: System) -> Structure:
    """Return a system in the solver's order, with the sparsity pattern of its factor."""
    network = system.network
    branch = _branches(network)
    order, later = _eliminate(network, branch["near"], branch["far"])
    position = np.argsort(order)
    columns = [sorted(position[list(neighbours)].tolist()) for neighbours in later]
    blocks = [(row, column) for column, rows in enumerate(columns) for row in rows]
    index = {block: k for k, block in enumerate(blocks)}

    branch["near"], branch["far"] = position[branch["near"]], position[branch["far"]]
    _turn(branch, branch["near"] > branch["far"])
    branch["block"] = [index[pair] for pair in branch[["far", "near"]].tolist()]
    branch = branch[np.argsort(branch["block"], kind="stable")]
    opened, first = np.unique(branch["block"], return_index=True)
    branch["opens_block"][first] = True

    bus = _buses(network)[order]
    for i in reversed(range(len(bus))):
        bus["depth"][i] = bus["depth"][columns[i][0]] + 1 if columns[i] else 0

    dc_line, dc_end = _dc_lines(system, position, branch)
    generator_bus = np.concatenate([position[system.gen_bus], dc_end["bus"]])
    ramped = np.flatnonzero(system.ramped)
    flexible, state, state_buses = _flexible_loads(system, position, len(ramped))
    border_bus = [*generator_bus[ramped], *state_buses]
    path_length = bus["depth"][border_bus] + 1
    path = np.full((len(border_bus), path_length.max(initial=1)), -1, np.int64)
    for p, i in enumerate(border_bus):
        for depth in reversed(range(path_length[p])):
            path[p, depth], i = i, columns[i][0] if depth else i

    update = [index[i, j] for rows in columns for i in reversed(rows) for j in rows if j < i]
    return Structure(
        terms=system.terms,
        bus=bus,
        auxiliary=position[network.is_auxiliary].astype(np.uint32),
        branch=branch,
        branch_row=np.argsort(branch["source"])[: network.n_branches].astype(np.uint32),
        generator_bus=generator_bus.astype(np.uint32),
        kink=system.kink_table,
        dc_line=dc_line,
        dc_end=dc_end,
        first_block=np.array([0, *itertools.accumulate(map(len, columns))], np.uint32),
        block_row=np.array([row for row, _ in blocks], np.uint32),
        block_column=np.array([column for _, column in blocks], np.uint32),
        fill=np.setdiff1d(np.arange(len(blocks)), opened).astype(np.uint32),
        update=np.array(update, np.uint32),
        ramped=ramped.astype(np.uint32),
        flexible=flexible,
        state=state,
        path_length=path_length,
        path=path.clip(0).astype(np.uint32),
        shared=((path[:, None] == path) & (path >= 0)).sum(axis=2, dtype=np.uint32),
    )


def _eliminate(network: Network, ends: Indices, other_ends: Indices) -> tuple[Ints, list[set[int]]]:
    """Return a minimum-degree order, and each bus's neighbours when its turn comes.

    Reference buses go last: with its angle fixed, a bus's own block can be singular.
    """
    neighbours: list[set[int]] = [set() for _ in range(network.n_buses)]
    for i, j in zip(ends.tolist(), other_ends.tolist(), strict=True):
        neighbours[i].add(j)
        neighbours[j].add(i)

    def priority(i: int) -> tuple[bool, int, int]:
        return bool(network.is_reference[i]), len(neighbours[i]), i

    heap = sorted(map(priority, range(network.n_buses)))
    eliminated: dict[int, set[int]] = {}
    while heap:
        entry = heapq.heappop(heap)
        i = entry[-1]
        if i not in eliminated and entry == priority(i):
            eliminated[i] = neighbours[i]
            for j in neighbours[i]:
                neighbours[j] = (neighbours[j] | neighbours[i]) - {i, j}
                heapq.heappush(heap, priority(j))
    return np.array(list(eliminated), np.int64), list(eliminated.values())


def _buses(network: Network) -> Records[BusData]:
    bus = BusData.zeros(network.n_buses)
    bus["source"] = np.arange(network.n_buses)
    own = network.shunt_pu.astype(complex)  # the admittance matrix's diagonal
    np.add.at(own, network.from_bus, network.y_ff)
    np.add.at(own, network.to_bus, network.y_tt)
    bus["g"], bus["b"] = own.real, own.imag
    bus["rounding"] = np.minimum(ROUNDING * abs(own), NOISE_PU)
    bus["vm_min"] = np.maximum(network.vm_min_pu, 0.0)
    bus["vm_max"] = np.where(np.isfinite(network.vm_max_pu), network.vm_max_pu, 10.0)
    bus["va_start"] = network.va_start_rad
    bus["va_free"] = ~network.is_reference
    bus["vm_free"] = bus["vm_max"] - bus["vm_min"] > 1e-9
    return bus


def _branches(network: Network) -> Records[BranchData]:
    """Return the network's branches, and one without admittance for each bus with angle limits.

    Such a branch leads to a reference bus, which turns (4h) into a limit on an angle difference.
    """
    limited = np.isfinite(network.va_min_rad) | np.isfinite(network.va_max_rad)
    buses = np.flatnonzero(limited & ~network.is_reference)
    reference = int(np.argmax(network.is_reference))
    real = network.n_branches
    branch = BranchData.zeros(real + len(buses))
    branch["source"] = np.arange(len(branch))
    near = branch["near"] = np.concatenate([network.from_bus, buses])
    far = branch["far"] = np.concatenate([network.to_bus, np.full(len(buses), reference)])
    two_ports = {"nn": network.y_ff, "nf": network.y_ft, "fn": network.y_tf, "ff": network.y_tt}
    for ends, y in two_ports.items():
        branch[f"g_{ends}"][:real], branch[f"b_{ends}"][:real] = y.real, y.imag
    branch["per_rating2"][:real] = network.rating_pu**-2.0

    offset = network.va_start_rad[reference]
    low = np.concatenate([network.angle_min_rad, network.va_min_rad[buses] - offset])
    high = np.concatenate([network.angle_max_rad, network.va_max_rad[buses] - offset])
    flat = network.va_start_rad[near] - network.va_start_rad[far]
    low, high = np.maximum(low, flat - 2 * np.pi), np.minimum(high, flat + 2 * np.pi)
    branch["angle_middle"] = (low + high) / 2
    branch["per_half_range"] = 2 / np.maximum(high - low, 1e-9)
    return branch


def _dc_lines(
    system: System, position: Ints, branch: Records[BranchData]
) -> tuple[Records[DcLineData], Records[DcEndData]]:
    """Return the DC lines, and their ends."""
    network = system.network
    lines = DcLineData.zeros(len(network.dc_lines))
    ends = DcEndData.zeros(2 * len(lines))
    for k, line in enumerate(network.dc_lines):
        source, sink = position[[network.from_bus[line.branch], network.to_bus[line.branch]]]
        block, kept = branch["block"][branch["source"] == line.branch][0], 1 - line.loss_share
        lines[k] = line.branch, source, len(system.gen_bus) + 2 * k + 1, block, 1 / kept
        at_from = [-line.loss_mw / kept] * 2
        at_to = [kept * sent - line.loss_mw for sent in (line.p_min_mw, line.p_max_mw)]
        limits = np.array([[*at_from, *line.q_from_mvar], [*at_to, *line.q_to_mvar]])
        ends[2 * k] = line.branch, source, *limits[0] / network.base_mva
        ends[2 * k + 1] = line.branch, sink, *limits[1] / network.base_mva
    return lines, ends


def _flexible_loads(
    system: System, position: Ints, first_border: int
) -> tuple[Records[FlexibleData], Records[StateData], list[int]]:
    """Return the flexible loads, their states, and the buses of the states' borders."""
    flexible = FlexibleData.zeros(len(system.draws))
    borders: dict[tuple[int, int], int] = {}
    for j, (s, source, reactive, active, curvature) in enumerate(system.draws):
        bus = int(position[source])
        border = borders.setdefault((s, bus), first_border + len(borders))
        flexible[j] = s, bus, border, active, reactive, curvature
    state = StateData.zeros(system.n_states)
    for s in range(len(state)):
        own = flexible["border"][flexible["state"] == s]
        state[s] = own.min(), own.max() + 1
    return flexible, state, [bus for _, bus in borders]


def _turn(branch: Records[BranchData], which: np.ndarray) -> None:
    """Swap the two ends of some branches."""
    pairs = [
        ("near", "far"),
        ("g_nn", "g_ff"),
        ("b_nn", "b_ff"),
        ("g_nf", "g_fn"),
        ("b_nf", "b_fn"),
    ]
    for a, b in pairs:
        branch[a][which], branch[b][which] = branch[b][which], branch[a][which]
    branch["angle_middle"][which] *= -1
    branch["turned"] = which
