"""Which periods are still pending.

Periods are tied where a ramp limit between them is active, and everywhere if there are states. A
run of tied periods is a problem of its own, so it is done once all of them have converged. A round
puts the pending runs side by side in as few packs as it can. It leaves out the ramp limits between
them and the others, so those are checked afterwards, and a broken one ties its two runs for good.
"""

import numpy as np

from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast import watchdog
from cdr_env.dispatch.fast.barrier import TOLERANCE
from cdr_env.dispatch.fast.branch_screening import must_watch_more, watch_more
from cdr_env.dispatch.fast.lanes import LANES, lane_of
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.newton import linearise
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.problem import Dispatch, Problem

LOST = np.inf
"""The error of a period that holds a NaN, or that needs emergency power and has none."""
FEWER_PACKS = 0.6
"""A round ends once the pending periods fit in this share of its packs."""


@inline
def few_periods(work: Work) -> int:
    """Return how few periods must be pending for a new round to be worth its copying."""
    return LANES * int(FEWER_PACKS * work.counts.packs)


@inline
def list_pending(work: Work, periods: int) -> int:
    """Begin a round. The slots that fill up its last pack repeat its last period."""
    counts, slots = work.counts, 0
    for t in range(periods):
        if work.status[t].pending:
            work.period[slots], slots = t, slots + 1
    counts.periods, counts.packs = slots, (slots + LANES - 1) // LANES
    for slot in range(slots, counts.packs * LANES):
        work.period[slot] = work.period[slots - 1]
    return slots


@kernel
def examine(structure: Structure, work: Work) -> float:
    """Linearise, mark the runs that have converged to a minimum, and return the largest error."""
    watchdog.note_iteration(structure, work)
    linearise(structure, work)
    while must_watch_more(work):
        watch_more(structure, work)
        linearise(structure, work)
    counts, largest, error, excess, end = work.counts, 0.0, 0.0, 0, work.counts.periods
    counts.pending = 0
    for slot in range(counts.periods - 1, -1, -1):
        (k, lane), status = lane_of(slot), work.status[work.period[slot]]
        pack = work.pack[k]
        too_dear = pack.price[lane] > counts.highest_price and not counts.elastic
        lost = too_dear or not np.isfinite(pack.checksum[lane])
        error, excess = max(error, LOST if lost else pack.error[lane]), excess + status.excess
        status.tied = status.always_tied or pack.ramp_activity[lane] > TOLERANCE
        if not status.tied:
            pending = error > TOLERANCE or excess > 0
            for member in range(slot, end):
                work.status[work.period[member]].pending = pending
            counts.pending += pending * (end - slot)
            largest, error, excess, end = max(largest, error), 0.0, 0, slot
    return largest


@kernel
def reopen(
    structure: Structure, work: Work, problem: Problem, dispatch: Dispatch, periods: int
) -> bool:
    """End a round. Return whether two runs that were done break a ramp limit between them."""
    status, reopened = work.status, False
    for t in range(1, periods if work.counts.rounds else 0):
        if status[t].tied or status[t].pending or status[t - 1].pending:
            continue
        broken = False
        for g in structure.ramped:
            rise = dispatch.gen_mw[t, g] - dispatch.gen_mw[t - 1, g]
            broken |= rise > problem.ramp_up_mw[t, g]
            broken |= -rise > problem.ramp_down_mw[t, g]
        status[t].always_tied, reopened = broken, reopened or broken
    for t in range(1, periods):
        if status[t].always_tied and not status[t].tied:
            status[t].tied = status[t].pending = True
        status[t].pending |= status[t].tied & status[t - 1].pending
    for t in range(periods - 1, 0, -1):
        status[t - 1].pending |= status[t].tied & status[t].pending
    work.counts.rounds += 1
    return reopened


@inline
def reopen_all(work: Work, periods: int) -> None:
    for t in range(periods):
        work.status[t].pending = True


@kernel
def chain_end(work: Work, start: int) -> int:
    """Return the end of a chain, which is a run of slots that the last linear system coupled."""
    end = start + 1
    while end < work.counts.periods and work.schur.is_coupled[end]:
        end += 1
    return end


@kernel
def totals(work: Work, start: int, end: int) -> tuple[float, float, float, float]:
    """Return a chain's largest decreases of a slack and a dual, its gap and its Σ Δs Δz."""
    slack_decrease = dual_decrease = gap = second_order = 0.0
    for slot in range(start, end):
        k, lane = lane_of(slot)
        pack = work.pack[k]
        slack_decrease = max(slack_decrease, pack.max_decrease[0, lane])
        dual_decrease = max(dual_decrease, pack.max_decrease[1, lane])
        gap, second_order = gap + pack.gap[lane], second_order + pack.second_order[lane]
    return slack_decrease, dual_decrease, gap, second_order
