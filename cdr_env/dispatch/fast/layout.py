"""What the solver keeps between solves, and the workspace that it uses during one.

The periods being worked on lie in slots, in order. Slots are grouped in packs of `LANES`, so a
working table has shape (packs, rows), and slot s is lane `s % LANES` of pack `s // LANES`. Buses
are numbered in elimination order. `tables` names the working tables' columns.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Ints, Record, Records
from cdr_env.dispatch.fast import tables
from cdr_env.dispatch.fast.lanes import LANES, Packs
from cdr_env.dispatch.fast.structure import Structure


class Tally(Record):
    """Running counts of the solvers' work."""

    solves: int
    iterations: int  # of the fast solver
    retries: int  # its failed attempts with emergency variables
    fallbacks: int  # solves that it left to IPOPT


class Activity(IntEnum):
    """The parts of a solve whose shares of time `cdr speed` reports."""

    OUTSIDE = 0
    COPYING = 1
    ACTIVE_SET = 2
    INTERIOR_POINT = 3
    MARGINAL = 4


class Memo(Record):
    """What a `Memory` holds, and the scales of its numbers."""

    periods: int  # 0 if it holds no solution
    first: int  # the row of the first period
    price: float  # a typical price, in $/MWh
    power: float  # a typical bus's load, in per unit
    stage: int  # the `Activity` that the solver is in, which a profiler can sample


class Status(Record):
    """How far the solve has come with one period."""

    pending: int
    stressed: int  # whether it has emergency supply or spill
    tied: int  # to the period before
    always_tied: int
    excess: int  # of negative eigenvalues, in its last step
    start: int  # the row of the memory to start from ...
    drafted: int  # ... unless the steps go on from the draft
    gap: float  # the slack × dual of an interior-point method that goes on from the draft, or 0
    damping: float  # likewise


class SchurRow(Record):
    """One unknown of the Schur complement that ties the periods. See `schur`."""

    kind: int
    slot: int
    element: int  # the ramp or the state
    first: int  # the first column in which its row may have an entry
    border: int  # it acts on the borders from this one ...
    end_border: int  # ... up to this one
    value: float  # its right-hand side, and then its solution


class Counts(Record):
    """The sizes of the present round."""

    periods: int
    packs: int
    pending: int  # periods that have not converged
    rounds: int  # that came before
    watched: int  # branches
    remembered: int  # watched branches whose multipliers the memory holds
    elastic: int  # buses with emergency variables: all or none
    schur_rows: int
    steps_left: int  # to the present attempt
    effort: float  # of this solve so far; see `watchdog`
    adjoint_scale: float  # the largest weight of an adjoint solve
    highest_price: float  # above which a bus needs emergency variables


class Memory(NamedTuple):
    """The last solution, to start the next solve from. Multipliers are net: upper less lower."""

    memo: Memo
    stressed: Ints  # (T,): whether it has emergency supply or spill
    bus: Floats  # (T, buses, 6): θ, V, λP, λQ, the multiplier of V, and the active load
    emergency: Floats  # (T, buses, 2): supply less spill, where `stressed`
    generator: Floats  # (T, generators, 4): P, Q and their multipliers
    kink: Floats  # (T, kinks): x
    ramp: Floats  # (T, ramps): multipliers
    branch: Floats  # (T, branches, 3): multipliers, where `near_limit`
    flexible: Floats  # (T, flexible loads, 2): the power and its multiplier
    state: Floats  # (T, states, 3): the multiplier of its limits, the state, and ν
    near_limit: Ints  # (branches,)


class Schur(NamedTuple):
    """The Schur complement for the states, and for the ramp limits that are near binding."""

    rows: Records[SchurRow]  # in order of time
    band: Floats  # its matrix
    is_coupled: Ints  # (slots,): to the slot before
    involved: Ints  # (packs, borders): whether a row acts on this border in this pack
    border: Packs[tables.Border]
    reach: Records[tables.Reach]  # (packs, borders, depth)
    response: Floats  # (slots, borders, borders)


class Work(NamedTuple):
    """The workspace of one solve. Nothing in it outlives the solve, so episodes can share it."""

    counts: Counts
    status: Records[Status]  # (T,)
    period: Ints  # (slots,)
    pack: Records[tables.Pack]
    bus: Packs[tables.Bus]
    emergency: Packs[tables.Emergency]  # the first `counts.elastic` rows are in use
    generator: Packs[tables.Output]  # the system's, and then the two ends of each DC line
    kink: Packs[tables.KinkPrice]
    ramp: Packs[tables.Ramp]  # one pack longer, so that every pack has one after it
    flexible: Packs[tables.Flexible]
    state: Packs[tables.Level]  # likewise
    watch: Packs[tables.Watch]  # the first `counts.watched` rows are in use
    flow: Packs[tables.Flow]
    block: Packs[tables.Block]
    adjoint: Packs[tables.BusAdjoint]
    kept_block: Packs[tables.Block]  # for `adjoint`, the blocks before any elimination
    offer: Records[tables.Offer]  # for one pack at a time
    search: Records[tables.PriceSearch]  # one row
    watched_branch: Ints
    is_watched: Ints
    schur: Schur
    draft: Memory  # the progress of periods that a round leaves pending


def make_work(structure: Structure, periods: int) -> Work:
    """Return a workspace for problems of up to this many periods."""
    packs, (borders, depth) = -(-periods // LANES), structure.path.shape
    branches, rows = len(structure.branch), len(structure.ramped) + 2 * len(structure.state)
    return Work(
        counts=Counts.row(),
        status=Status.zeros(periods),
        period=np.zeros(packs * LANES, np.int64),
        pack=tables.Pack.zeros(packs),
        bus=tables.Bus.zeros(packs, len(structure.bus)),
        emergency=tables.Emergency.zeros(packs, len(structure.bus)),
        generator=tables.Output.zeros(packs, len(structure.generator_bus)),
        kink=tables.KinkPrice.zeros(packs, len(structure.kink)),
        ramp=tables.Ramp.zeros(packs + 1, len(structure.ramped)),
        flexible=tables.Flexible.zeros(packs, len(structure.flexible)),
        state=tables.Level.zeros(packs + 1, len(structure.state)),
        watch=tables.Watch.zeros(packs, branches),
        flow=tables.Flow.zeros(packs, branches),
        block=tables.Block.zeros(packs, len(structure.block_row)),
        adjoint=tables.BusAdjoint.zeros(packs, len(structure.bus)),
        kept_block=tables.Block.zeros(packs, len(structure.block_row)),
        offer=tables.Offer.zeros(len(structure.generator_bus) - len(structure.dc_end)),
        search=tables.PriceSearch.zeros(1),
        watched_branch=np.zeros(branches, np.int64),
        is_watched=np.zeros(branches, np.int64),
        schur=Schur(
            rows=SchurRow.zeros(periods * rows),
            band=np.zeros((periods * rows, 2 * rows)),
            is_coupled=np.zeros(periods, np.int64),
            involved=np.zeros((packs, borders), np.int64),
            border=tables.Border.zeros(packs, borders),
            reach=tables.Reach.zeros(packs, borders, depth),
            response=np.zeros((packs * LANES, borders, borders)),
        ),
        draft=make_memory(structure, periods),
    )


def make_memory(structure: Structure, *leading: int) -> Memory:
    """Return an empty memory, with the axes `leading` in the place of T."""
    return Memory(
        memo=Memo.row(periods=np.zeros(leading[:-1])),
        stressed=np.zeros(leading, np.int64),
        bus=np.zeros((*leading, len(structure.bus), 6)),
        emergency=np.zeros((*leading, len(structure.bus), 2)),
        generator=np.zeros((*leading, len(structure.generator_bus), 4)),
        kink=np.zeros((*leading, len(structure.kink))),
        ramp=np.zeros((*leading, len(structure.ramped))),
        branch=np.zeros((*leading, len(structure.branch), 3)),
        flexible=np.zeros((*leading, len(structure.flexible), 2)),
        state=np.zeros((*leading, len(structure.state), 3)),
        near_limit=np.zeros((*leading[:-1], len(structure.branch)), np.int64),
    )
