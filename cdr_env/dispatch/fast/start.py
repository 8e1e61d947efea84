"""Choose the first point of a round."""

import numpy as np

from cdr_env.compiled import clip, inline, kernel
from cdr_env.dispatch.fast import active_set
from cdr_env.dispatch.fast.balance import open_bus
from cdr_env.dispatch.fast.barrier import FINAL_GAP, move_inside
from cdr_env.dispatch.fast.branch_limits import place_watch
from cdr_env.dispatch.fast.lanes import LANES, lane_of, lanewise
from cdr_env.dispatch.fast.layout import Memory, Work
from cdr_env.dispatch.fast.memory import own_row
from cdr_env.dispatch.fast.merit_order import follow_merit_order
from cdr_env.dispatch.fast.newton import limits
from cdr_env.dispatch.fast.ramps import place_ramps
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.fast.tables import KinkPrice, Limited, Output
from cdr_env.dispatch.problem import Problem


@kernel
def guess_flat(
    structure: Structure, work: Work, problem: Problem, memory: Memory, watch_all: bool
) -> None:
    """Fill the memory with a cold start: flat voltages, and generators that share the load."""
    memo, counts, per_mw = memory.memo, work.counts, 1.0 / structure.terms.base_mva
    for slot in range(counts.periods):
        (k, lane), t = lane_of(slot), work.period[slot]
        row = work.status[t].start = own_row(memory, t)
        demand = span = 0.0
        memory.stressed[row] = False
        for i in range(len(structure.bus)):
            data, bus = structure.bus[i], memory.bus[row, i]
            demand += problem.load_mw[t, i]
            margin = min(0.05, (data.vm_max - data.vm_min) / 3)
            bus[0], bus[1] = data.va_start, clip(1.0, data.vm_min + margin, data.vm_max - margin)
            bus[2], bus[3], bus[4] = 1.0 / memo.power, 0.0, 0.0
        for j in range(len(structure.flexible)):
            middle = (problem.draw_min_mw[t, j] + problem.draw_max_mw[t, j]) / 2
            memory.flexible[row, j, 0], memory.flexible[row, j, 1] = middle * per_mw, 0.0
            demand += middle * structure.flexible[j].active
        for s in range(len(structure.state)):
            memory.state[row, s, 0], memory.state[row, s, 1], memory.state[row, s, 2] = 0, np.nan, 0
        for g in range(problem.p_max_mw.shape[1]):
            demand -= problem.p_min_mw[t, g]
            span += problem.p_max_mw[t, g] - problem.p_min_mw[t, g]
        share = clip(demand / span, 0.0, 0.9) if span > 0 else 0.0
        for g in range(len(structure.generator_bus)):
            generator = memory.generator[row, g]
            generator[0] = generator[1] = generator[2] = generator[3] = 0.0
            if g < problem.p_max_mw.shape[1]:
                low, high = problem.p_min_mw[t, g], problem.p_max_mw[t, g]
                generator[0] = (low + share * (high - low)) * per_mw
        for j in range(len(structure.kink)):
            memory.kink[row, j] = work.kink[k, j].bounds[1, 0, lane] / 2
        for r in range(len(structure.ramped)):
            memory.ramp[row, r] = 0.0
        for b in range(len(structure.branch)):
            memory.branch[row, b, 0] = memory.branch[row, b, 1] = memory.branch[row, b, 2] = 0.0
    for b in range(len(structure.branch) if watch_all else 0):
        if not work.is_watched[b]:
            work.is_watched[b], work.watched_branch[counts.watched] = True, b
            counts.watched += 1


@kernel
def recall(structure: Structure, work: Work, memory: Memory, gap: float, predict: bool) -> float:
    """Start from the memory. Return the mean change in a period's balance, in typical bus loads.

    Every slack × dual starts at `gap` or more. A gap of 0 starts on the limits that were binding.
    `predict` first moves the units along the merit order, to meet the change.
    """
    counts, change = work.counts, 0.0
    for slot in range(counts.packs * LANES):
        (k, lane), t = lane_of(slot), work.period[slot]
        status = work.status[t]
        resumed = status.drafted and (status.gap > 0 or not gap)
        source, row = (work.draft, t) if resumed else (memory, status.start)
        change += _recall_period(structure, work, source, slot, row)
        work.pack[k].aim[lane] = gap if gap else FINAL_GAP
        if resumed and gap:
            work.pack[k].aim[lane], work.pack[k].damping[lane] = status.gap, status.damping
    if predict:
        follow_merit_order(structure, work)
    place_ramps(structure, work)
    for k in range(counts.packs):
        for j in range(len(structure.kink)):
            _place_kink(work.kink[k, j], work.generator[k, structure.kink[j].generator])
        for w in range(counts.watched):
            branch = structure.branch[work.watched_branch[w]]
            near, far = work.bus[k, branch.near], work.bus[k, branch.far]
            open_bus(near)
            open_bus(far)
            place_watch(branch, work.flow[k, work.watched_branch[w]], near, far, work.watch[k, w])
        if gap:
            move_inside(limits(work, k), work.pack[k])
        else:
            active_set.start(limits(work, k), work.pack[k])
    return change / (counts.packs * LANES * memory.memo.power)


@lanewise
def _place_kink(kink: KinkPrice, generator: Output) -> None:
    kink.dual[1, 0] = generator.x[0] - kink.at


@inline
def _within(row: Limited, j: int, lane: int, free: float, value: float) -> float:
    """Clip a value to its limits. A pinned variable's limits have been moved aside by one."""
    return clip(value, row.bounds[0, j, lane] + (1.0 - free), row.bounds[1, j, lane] - (1.0 - free))


@inline
def _recall_period(structure: Structure, work: Work, memory: Memory, slot: int, row: int) -> float:
    """Copy one period, with net multipliers in `dual[1]`. Return how much its balance changed.

    Each bus's part of that change is left in `dx[2]`.
    """
    (k, lane), counts = lane_of(slot), work.counts
    net = squares = 0.0
    for i in range(len(structure.bus)):
        bus, kept = work.bus[k, i], memory.bus[row, i]
        for j in range(4):
            bus.x[j, lane] = kept[j]
        bus.dual[1, 0, lane], change = kept[4], bus.load[0, lane] - kept[5]
        bus.dx[2, lane], net, squares = change, net + change, squares + change**2
    for i in range(counts.elastic):
        for j in range(2):
            work.emergency[k, i].x[j, lane] = memory.bus[row, i, 2 + j]
            supply = memory.emergency[row, i, j] if memory.stressed[row] else 0.0
            work.emergency[k, i].dual[1, j, lane] = supply
    for g in range(len(structure.generator_bus)):
        generator, kept = work.generator[k, g], memory.generator[row, g]
        for j in range(2):
            generator.x[j, lane] = _within(generator, j, lane, generator.free[j, lane], kept[j])
            generator.dual[1, j, lane] = kept[2 + j] * generator.free[j, lane]
        net -= generator.x[0, lane] - kept[0]
        work.bus[k, structure.generator_bus[g]].dx[2, lane] -= generator.x[0, lane] - kept[0]
    for j in range(len(structure.kink)):
        work.kink[k, j].x[0, lane] = memory.kink[row, j]
    for r in range(len(structure.ramped)):
        work.ramp[k, r].dual[1, 0, lane] = memory.ramp[row, r] * work.ramp[k, r].applies[lane]
        if work.period[slot] == 0:  # this ramp limit has become a limit on the output
            generator = work.generator[k, structure.ramped[r]]
            generator.dual[1, 0, lane] += memory.ramp[row, r] * generator.free[0, lane]
    for w in range(counts.watched):
        b = work.watched_branch[w]
        for j in range(3):
            multiplier = memory.branch[row, b, j] * work.flow[k, b].on[lane]
            work.watch[k, w].dual[1, j, lane] = multiplier if w < counts.remembered else 0.0
    for j in range(len(structure.flexible)):
        flexible, kept = work.flexible[k, j], memory.flexible[row, j]
        flexible.x[0, lane] = _within(flexible, 0, lane, flexible.free[lane], kept[0])
        flexible.dual[1, 0, lane] = kept[1] * flexible.free[lane]
    for s in range(len(structure.state)):
        state, kept = work.state[k, s], memory.state[row, s]
        middle = (state.bounds[0, 0, lane] + state.bounds[1, 0, lane]) / 2
        level = middle if np.isnan(kept[1]) else _within(state, 0, lane, state.free[lane], kept[1])
        state.x[1, lane], state.x[2, lane] = level, kept[2]
        state.dual[1, 0, lane] = kept[0] * state.free[lane]
    return np.sqrt(net**2 + 0.3 * squares)
