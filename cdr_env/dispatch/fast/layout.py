"""The solver's tables.

The periods being worked on lie in slots, in order. Slots are grouped in packs of `LANES`, so a
working table has shape (packs, rows), and slot s is lane `s % LANES` of pack `s // LANES`. Buses
are numbered in elimination order. Power is in per unit, and cost is scaled so that a typical bus's
load costs about one.
"""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Ints, Table
from cdr_env.dispatch.fast.lanes import LANES, aligned_zeros, lane_table
from cdr_env.dispatch.fast.structure import Structure


def _limited(size: int, limits: int, **fields: tuple[int, ...]) -> np.dtype:
    """A vector x and its step dx, of which `limits` entries have a lower and an upper limit.

    `fall` holds the shares by which a full step lowers the slacks and the duals, and `bend` the
    predictor's Δslack × Δdual.
    """
    sides = (2, limits)
    barrier = dict.fromkeys(["bounds", "slack", "dual", "per_slack", "bend"], sides)
    return lane_table(**fields, x=(size,), dx=(size,), **barrier, fall=(2, *sides))


def _integers(*names: str, **others: str) -> np.dtype:
    return np.dtype([*((name, "i8") for name in names), *others.items()])


# x = (θ, V, λP, λQ), of which V is limited.
BUS = _limited(4, 1, residual=(4,), pivot=(4, 4), load=(2,), phase=(2,))
# x = a bus's (λP, λQ). The emergency price limits them, and the duals are spill and supply.
EMERGENCY = _limited(2, 2)
# x = (P, Q). `free` is 0 where the limits meet, and `give` is the step per unit of force.
GENERATOR = _limited(2, 2, residual=(2,), give=(2,), free=(2,), cost=(2,), least=(2,), emission=())
# x = the force of a kink on its generator, from 0 to the step in the price.
KINK = _limited(1, 1, at=(), residual=(), stiffness=())
# x = the change in P since the period before. `applies` is 0 where there is no such period.
RAMP = _limited(1, 1, applies=(), weight=(), force=())
# x = a draw's MW in per unit. Its gain is scaled so that a state's largest is 1.
DRAW = _limited(1, 1, residual=(), give=(), free=(), cost=(2,), gain=())
# x = (Σ gain v + drift, the state, ν). `missed` is its equation's residual, `carried` retention ×
# ν.
STATE = _limited(
    3,
    1,
    **dict.fromkeys(["retention", "drift", "free", "weight", "residual", "missed", "carried"], ()),
)
# x = (|S_from|², |S_to|²) over the rating squared, and the angle difference.
WATCH = _limited(3, 3, slope=(3, 3))
FLOW = lane_table(active=(2,), usage=())
BLOCK = lane_table(value=(4, 4))
PORT = lane_table(column=(2,), own=(), step=(), pull=())
REACH = lane_table(column=(4,), scaled=(4,))
PACK = lane_table(
    power=(),  # a typical bus's load
    error=(),  # the largest scaled residual
    checksum=(),  # the sum of the residuals, which a NaN cannot escape as it can a maximum
    price=(),  # the largest |λ|
    crowded=(),  # the count of branches that should be watched, and are not
    gap=(),  # the sum of slack × dual
    damping=(),  # added to the Hessian's diagonal
    negatives=(),  # the count of negative eigenvalues
    aim=(),  # the slack × dual that the step aims for
    second_order=(),  # the weight of Mehrotra's correction
    curvature=(),  # the predictor's sum of Δslack × Δdual
    fall=(2,),  # the largest share by which a full step lowers a slack, and a dual
    length=(2,),  # of the step, for slacks and for duals
    floor=(2,),  # the least share of its value that each keeps
    felt=(),  # the largest force of a ramp limit into this period
    proximal=(),  # the factor on each variable's least curvature
    worst=(2,),  # `fall` among the limits on voltages alone
    softness=(),  # the least slack that they count as having
    response=(),  # a sum in the making
)
MEMO = np.dtype([("periods", "i8"), ("first", "i8"), ("price", "f8"), ("power", "f8")])
STATUS = _integers(
    "pending",
    "stressed",
    "tied",  # to the period before
    "always_tied",
    "excess",  # of negative eigenvalues, in its last step
    "row",  # of the memory, to start from ...
    "drafted",  # ... unless active-set steps go on from the draft
)
LINK = _integers("kind", "slot", "row", "first", "port", "end_port", value="f8")
COUNTS = _integers(
    *("periods", "packs", "pending"),  # in this round
    *("rounds", "watched", "remembered", "elastic", "links"),
    highest_price="f8",
)


class Memory(NamedTuple):
    """The last solution, to start the next solve from. A force is the upper dual less the lower."""

    memo: Table  # one row: the periods held, 0 for none, the first one's row, and the scales
    stressed: Ints  # (T,): whether it has emergency supply or spill
    bus: Floats  # (T, buses, 6): x, force and active load
    emergency: Floats  # (T, buses, 2): forces, where `stressed`
    generator: Floats  # (T, generators, 4)
    kink: Floats  # (T, kinks): x
    ramp: Floats  # (T, ramps): forces
    branch: Floats  # (T, branches, 3): forces, where `near_limit`
    draw: Floats  # (T, draws, 2): x and force
    state: Floats  # (T, states, 3): force, the state and ν
    near_limit: Ints  # (branches,)


class Coupling(NamedTuple):
    """The states, and the ramp limits that are near enough to binding to change the step."""

    links: Table  # in order of time
    band: Floats  # their matrix
    is_linked: Ints  # (slots,): to the slot before
    involved: Ints  # (packs, ports): whether a link touches this port in this pack
    port: Table
    reach: Table  # (packs, ports, depth): L⁻¹ and D⁻¹ L⁻¹ times the port's column
    response: Floats  # (slots, ports, ports)


class Work(NamedTuple):
    """Room for one solve. Nothing in it outlives the solve, so episodes can share it."""

    counts: Table  # one row
    status: Table  # (T,)
    period: Ints  # (slots,)
    pack: Table
    bus: Table
    emergency: Table  # the first `counts.elastic` rows are in use: all or none
    generator: Table  # the system's, and then the two ends of each DC line
    kink: Table
    ramp: Table  # one pack longer, so that every pack has one after it
    draw: Table
    state: Table  # likewise
    watch: Table  # the first `counts.watched` rows are in use
    flow: Table
    block: Table
    watched_branch: Ints
    is_watched: Ints
    coupling: Coupling
    draft: Memory


def make_work(structure: Structure, periods: int) -> Work:
    packs, (ports, depth) = -(-periods // LANES), structure.path.shape
    branches, links = len(structure.branch), len(structure.ramp) + 2 * len(structure.state)
    return Work(
        counts=np.zeros((), COUNTS),
        status=np.zeros(periods, STATUS),
        period=np.zeros(packs * LANES, np.int64),
        pack=aligned_zeros((packs,), PACK),
        bus=aligned_zeros((packs, len(structure.bus)), BUS),
        emergency=aligned_zeros((packs, len(structure.bus)), EMERGENCY),
        generator=aligned_zeros((packs, len(structure.generator_bus)), GENERATOR),
        kink=aligned_zeros((packs, len(structure.kink)), KINK),
        ramp=aligned_zeros((packs + 1, len(structure.ramp)), RAMP),
        draw=aligned_zeros((packs, len(structure.draw)), DRAW),
        state=aligned_zeros((packs + 1, len(structure.state)), STATE),
        watch=aligned_zeros((packs, branches), WATCH),
        flow=aligned_zeros((packs, branches), FLOW),
        block=aligned_zeros((packs, len(structure.block_row)), BLOCK),
        watched_branch=np.zeros(branches, np.int64),
        is_watched=np.zeros(branches, np.int64),
        coupling=Coupling(
            links=np.zeros(periods * links, LINK),
            band=np.zeros((periods * links, 2 * links)),
            is_linked=np.zeros(periods, np.int64),
            involved=np.zeros((packs, ports), np.int64),
            port=aligned_zeros((packs, ports), PORT),
            reach=aligned_zeros((packs, ports, depth), REACH),
            response=np.zeros((packs * LANES, ports, ports)),
        ),
        draft=make_memory(structure, periods),
    )


def make_memory(structure: Structure, *leading: int) -> Memory:
    """An empty memory, with `leading` in the place of T."""
    return Memory(
        memo=np.zeros(leading[:-1], MEMO),
        stressed=np.zeros(leading, np.int64),
        bus=np.zeros((*leading, len(structure.bus), 6)),
        emergency=np.zeros((*leading, len(structure.bus), 2)),
        generator=np.zeros((*leading, len(structure.generator_bus), 4)),
        kink=np.zeros((*leading, len(structure.kink))),
        ramp=np.zeros((*leading, len(structure.ramp))),
        branch=np.zeros((*leading, len(structure.branch), 3)),
        draw=np.zeros((*leading, len(structure.draw), 2)),
        state=np.zeros((*leading, len(structure.state), 3)),
        near_limit=np.zeros((*leading[:-1], len(structure.branch)), np.int64),
    )
