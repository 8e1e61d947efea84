"""The last solution, which the next solve starts from.

A period's row stays where it is as the horizon moves on, so the rows form a ring. A pending period
leaves its row as it was, for the next attempt, and may keep its own progress in `work.draft`.
"""

from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast.branch_screening import NEAR_LIMIT
from cdr_env.dispatch.fast.lanes import lane_of
from cdr_env.dispatch.fast.layout import Memory, Work
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.fast.tables import Limited


@inline
def own_row(memory: Memory, t: int) -> int:
    return (memory.memo.first + t) % len(memory.bus)


@inline
def open_memory(work: Work, memory: Memory, periods: int, shift: int) -> bool:
    """Make every period pending. Return whether any used emergency supply or spill last time."""
    memo, counts, stressed = memory.memo, work.counts, False
    for t in range(periods):
        status = work.status[t]
        status.start = own_row(memory, max(min(t + shift, memo.periods - 1), 0))
        status.pending, status.drafted, status.excess, status.gap = True, False, 0, 0.0
        status.tied = status.always_tied = t > 0 and work.state.shape[1] > 0
        stressed |= memo.periods > 0 and memory.stressed[status.start] != 0
    memo.first = own_row(memory, shift) if memo.periods else 0
    counts.watched = counts.rounds = 0
    counts.effort = 0.0
    for b in range(len(memory.near_limit)):
        work.is_watched[b] = memory.near_limit[b] if memo.periods else 0
        work.watched_branch[counts.watched], memory.near_limit[b] = b, 0
        counts.watched += work.is_watched[b]
    counts.remembered = counts.watched
    return stressed


@inline
def multiplier_of(row: Limited, j: int, lane: int) -> float:
    return row.dual[1, j, lane] - row.dual[0, j, lane]


@kernel
def remember(structure: Structure, work: Work, memory: Memory, keep_drafts: bool) -> None:
    """Store the periods that are done, and with `keep_drafts` the progress of the others."""
    counts = work.counts
    for w in range(counts.remembered, counts.watched):
        for row in range(len(memory.branch)):
            for j in range(3):
                memory.branch[row, work.watched_branch[w], j] = 0.0
    counts.remembered = counts.watched
    for slot in range(counts.periods):
        t, (k, lane) = work.period[slot], lane_of(slot)
        status = work.status[t]
        status.drafted = status.pending and keep_drafts
        if status.drafted:
            _copy_out(work, slot, work.draft, t)
        elif not status.pending:
            status.start = own_row(memory, t)
            _copy_out(work, slot, memory, status.start)
            for b in work.watched_branch[: counts.watched]:
                memory.near_limit[b] |= work.flow[k, b].usage[lane] > NEAR_LIMIT


@kernel
def _copy_out(work: Work, slot: int, memory: Memory, row: int) -> None:
    k, lane = lane_of(slot)
    for i in range(work.bus.shape[1]):
        bus, kept = work.bus[k, i], memory.bus[row, i]
        for j in range(4):
            kept[j] = bus.x[j, lane]
        kept[4], kept[5] = multiplier_of(bus, 0, lane), bus.load[0, lane]
    memory.stressed[row] = work.status[work.period[slot]].stressed
    for i in range(work.counts.elastic):
        for j in range(2):
            memory.emergency[row, i, j] = multiplier_of(work.emergency[k, i], j, lane)
    for g in range(work.generator.shape[1]):
        for j in range(2):
            memory.generator[row, g, j] = work.generator[k, g].x[j, lane]
            memory.generator[row, g, 2 + j] = multiplier_of(work.generator[k, g], j, lane)
    for j in range(work.kink.shape[1]):
        memory.kink[row, j] = work.kink[k, j].x[0, lane]
    for r in range(work.ramp.shape[1]):
        memory.ramp[row, r] = multiplier_of(work.ramp[k, r], 0, lane)
    for w in range(work.counts.watched):
        for j in range(3):
            memory.branch[row, work.watched_branch[w], j] = multiplier_of(work.watch[k, w], j, lane)
    for j in range(work.flexible.shape[1]):
        flexible, kept = work.flexible[k, j], memory.flexible[row, j]
        kept[0], kept[1] = flexible.x[0, lane], multiplier_of(flexible, 0, lane)
    for s in range(work.state.shape[1]):
        state, kept = work.state[k, s], memory.state[row, s]
        kept[0] = multiplier_of(state, 0, lane)
        kept[1], kept[2] = state.x[1, lane], state.x[2, lane]
