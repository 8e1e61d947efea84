"""Copy a problem into the solver's tables, and choose the first point."""

import numpy as np

from cdr_env.arrays import Table
from cdr_env.compiled import clip, inline, kernel
from cdr_env.dispatch.fast.balance import open_bus
from cdr_env.dispatch.fast.barrier import move_inside
from cdr_env.dispatch.fast.branch_limits import place_watch
from cdr_env.dispatch.fast.converged_tail import work_on
from cdr_env.dispatch.fast.lanes import LANES, lanewise
from cdr_env.dispatch.fast.layout import Memory, Work
from cdr_env.dispatch.fast.newton import limits
from cdr_env.dispatch.fast.ramps import lane_of, place_ramps
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.problem import Problem

FORBIDDING_PRICE = 1e4
"""Stands in for an infinite emergency price, as a multiple of the typical price."""


@kernel
def choose_scales(structure: Structure, problem: Problem, periods: int, memo: Table) -> None:
    """A typical bus's load, and the mean marginal cost of the capacity that it could call on."""
    terms, buses = structure.terms, len(structure.bus)
    load = capacity = cost = 0.0
    for t in range(periods):
        demand = 0.0
        for i in range(buses):
            demand += abs(problem.load_mw[t, i]) + abs(problem.load_mvar[t, i]) / 2
        load += demand
        for g in range(problem.p_max_mw.shape[1]):
            size = clip(problem.p_max_mw[t, g], 0.0, demand)
            carbon = terms.carbon_price * problem.emission_kg_per_mwh[t, g]
            capacity += size
            cost += size * abs(
                problem.fuel_cost[t, g, 0] * size + problem.fuel_cost[t, g, 1] + carbon
            )
    memo.power = load / (periods * buses * terms.base_mva) if load > 0 else 1.0
    memo.price = cost / capacity if cost > 0 else 1.0


@lanewise
def _clear_pack(pack: Table) -> None:
    pack.damping = pack.is_cut = pack.length[:] = pack.floor[:] = 0.0


@inline
def _set_bounds(row: Table, j: int, lane: int, low: float, high: float) -> None:
    row.bounds[0, j, lane], row.bounds[1, j, lane] = low, high


@inline
def _set_range(generator: Table, j: int, lane: int, low: float, high: float, power: float) -> None:
    """Limits that meet are replaced by a pin, and moved aside."""
    free = generator.free[j, lane] = 1.0 if high - low > 1e-9 * power else 0.0
    _set_bounds(generator, j, lane, low - (1.0 - free), high + (1.0 - free))


@kernel
def load_problem(
    structure: Structure, work: Work, problem: Problem, periods: int, memo: Table, elastic: bool
) -> None:
    """The lanes past the horizon repeat its last period. They never move, and are never read."""
    terms, counts = structure.terms, work.counts
    counts.horizon = periods
    work_on(counts, periods)
    per_mw, per_price = 1.0 / terms.base_mva, 1.0 / (memo.price * memo.power)
    spill = terms.emergency_price
    spill = per_price * (spill if np.isfinite(spill) else FORBIDDING_PRICE * memo.price)
    supply = spill + per_price * terms.carbon_price * terms.emergency_emission
    counts.elastic, counts.highest_price = len(structure.bus) * elastic, spill
    units = problem.p_max_mw.shape[1]
    _clear_pack(work.pack[: counts.packs])
    for slot in range(counts.packs * LANES):
        (k, lane), t = lane_of(slot), min(slot, periods - 1)
        work.pack[k].power[lane] = memo.power
        for i in range(len(structure.bus)):
            bus, data = work.bus[k, i], structure.bus[i]
            bus.load[0, lane] = problem.load_mw[t, data.source] * per_mw
            bus.load[1, lane] = problem.load_mvar[t, data.source] * per_mw
            idle = 1.0 - data.vm_free  # limits that meet are replaced by a pin, and moved aside
            _set_bounds(bus, 0, lane, data.vm_min - idle, data.vm_max + idle)
        for i in range(counts.elastic):
            _set_bounds(work.emergency[k, i], 0, lane, -spill, supply)
            _set_bounds(work.emergency[k, i], 1, lane, -spill, spill)
        for g in range(units):
            generator, emission = work.generator[k, g], problem.emission_kg_per_mwh[t, g]
            linear = problem.fuel_cost[t, g, 1] + terms.carbon_price * emission
            quadratic = problem.fuel_cost[t, g, 0] + terms.curvature
            generator.cost[0, lane] = quadratic * terms.base_mva * per_price
            generator.cost[1, lane], generator.emission[lane] = linear * per_price, emission
            low, high = problem.p_min_mw[t, g] * per_mw, problem.p_max_mw[t, g] * per_mw
            _set_range(generator, 0, lane, low, high, memo.power)
            low, high = problem.q_min_mvar[t, g] * per_mw, problem.q_max_mvar[t, g] * per_mw
            _set_range(generator, 1, lane, low, high, memo.power)
        for e in range(len(structure.dc_end)):
            generator, end = work.generator[k, units + e], structure.dc_end[e]
            generator.cost[0, lane] = generator.cost[1, lane] = generator.emission[lane] = 0.0
            _set_range(generator, 0, lane, end.p_min, end.p_max, memo.power)
            _set_range(generator, 1, lane, end.q_min, end.q_max, memo.power)
        for j in range(len(structure.kink)):
            work.kink[k, j].at[lane] = structure.kink[j].at_mw * per_mw
            _set_bounds(work.kink[k, j], 0, lane, 0.0, structure.kink[j].price * per_price)
        for r in range(len(structure.ramp)):
            g, ramp = structure.ramp[r].generator, work.ramp[k, r]
            ramp.applies[lane] = 0 < slot < periods
            _set_bounds(ramp, 0, lane, -1.0, 1.0)
            if ramp.applies[lane]:  # an infinite limit becomes one that is out of reach
                fall = problem.p_max_mw[t - 1, g] - problem.p_min_mw[t, g] + terms.base_mva
                rise = problem.p_max_mw[t, g] - problem.p_min_mw[t - 1, g] + terms.base_mva
                fall = min(fall, problem.ramp_down_mw[t, g])
                rise = min(rise, problem.ramp_up_mw[t, g])
                _set_bounds(ramp, 0, lane, -fall * per_mw, rise * per_mw)


@kernel
def guess_flat(
    structure: Structure, problem: Problem, periods: int, memory: Memory, watch_all: bool
) -> None:
    """Fill the memory with a cold start: flat voltages, and generators that share the load."""
    memo, per_mw = memory.memo, 1.0 / structure.terms.base_mva
    choose_scales(structure, problem, periods, memo)
    memo.periods, memo.stressed = periods, False
    for t in range(memo.periods):
        demand = span = 0.0
        for i in range(len(structure.bus)):
            data, bus = structure.bus[i], memory.bus[t, i]
            demand += problem.load_mw[t, i]
            margin = min(0.05, (data.vm_max - data.vm_min) / 3)
            bus[0], bus[1] = data.va_start, clip(1.0, data.vm_min + margin, data.vm_max - margin)
            bus[2], bus[3], bus[4] = 1.0 / memo.power, 0.0, 0.0
        for g in range(problem.p_max_mw.shape[1]):
            demand -= problem.p_min_mw[t, g]
            span += problem.p_max_mw[t, g] - problem.p_min_mw[t, g]
        share = clip(demand / span, 0.0, 0.9) if span > 0 else 0.0
        for g in range(len(structure.generator_bus)):
            generator = memory.generator[t, g]
            generator[0] = generator[1] = generator[2] = generator[3] = 0.0
            if g < problem.p_max_mw.shape[1]:
                low, high = problem.p_min_mw[t, g], problem.p_max_mw[t, g]
                generator[0] = (low + share * (high - low)) * per_mw
        for j in range(len(structure.kink)):
            memory.kink[t, j] = structure.kink[j].price / (2 * memo.price * memo.power)
        for r in range(len(structure.ramp)):
            memory.ramp[t, r] = 0.0
        for b in range(len(structure.branch)):
            memory.branch[t, b, 0] = memory.branch[t, b, 1] = memory.branch[t, b, 2] = 0.0
    for b in range(len(structure.branch)):
        memory.near_limit[b] = watch_all


@kernel
def recall(structure: Structure, work: Work, memory: Memory, shift: int, warm: bool) -> None:
    """Start from the memory, `shift` periods on.

    Each period starts further inside its limits the more its balance has changed, since it then has
    further to go, and more so where a ramp limit binds. A change spills over into the periods after
    it. The constants minimise iterations on random play of the shipped scenarios.
    """
    counts, held = work.counts, memory.memo.periods
    counts.watched, gap = 0, 0.0
    for b in range(len(structure.branch)):
        work.is_watched[b] = memory.near_limit[b]
        work.watched_branch[counts.watched] = b
        counts.watched += memory.near_limit[b]
    for slot in range(counts.packs * LANES):
        (k, lane), t = lane_of(slot), min(min(slot, counts.periods - 1) + shift, held - 1)
        change = _recall_period(structure, work, memory, slot, t) / memory.memo.power
        tied = False
        for r in range(len(structure.ramp)):
            tied |= abs(memory.ramp[t, r]) + abs(memory.ramp[min(t + 1, held - 1), r]) > 1e-4
        gap = clip(1e-7 + (2e-3 if tied else 3e-4) * change * np.sqrt(change), 0.2 * gap, 0.5)
        work.pack[k].aim[lane] = gap if warm and not counts.elastic else 1.0
    place_ramps(structure, work)
    for k in range(counts.packs):
        open_bus(work.bus[k])
        for w in range(counts.watched):
            branch = structure.branch[work.watched_branch[w]]
            place_watch(branch, work.bus[k, branch.near], work.bus[k, branch.far], work.watch[k, w])
        move_inside(limits(work, k), work.pack[k])


@inline
def _recall_period(structure: Structure, work: Work, memory: Memory, slot: int, t: int) -> float:
    """Copy the point, with each force in the upper dual. Gives how much the balance changed."""
    (k, lane), counts = lane_of(slot), work.counts
    net = squares = 0.0
    for i in range(len(structure.bus)):
        bus = work.bus[k, i]
        for j in range(4):
            bus.x[j, lane] = memory.bus[t, i, j]
        bus.dual[1, 0, lane], change = memory.bus[t, i, 4], bus.load[0, lane] - memory.bus[t, i, 5]
        net, squares = net + change, squares + change**2
    for i in range(counts.elastic):
        for j in range(2):
            work.emergency[k, i].x[j, lane] = memory.bus[t, i, 2 + j]
            supply = memory.emergency[t, i, j] if memory.memo.stressed else 0.0
            work.emergency[k, i].dual[1, j, lane] = supply
    for g in range(len(structure.generator_bus)):
        generator = work.generator[k, g]
        for j in range(2):
            idle = 1.0 - generator.free[j, lane]
            low, high = generator.bounds[0, j, lane] + idle, generator.bounds[1, j, lane] - idle
            generator.x[j, lane] = clip(memory.generator[t, g, j], low, high)
            generator.dual[1, j, lane] = memory.generator[t, g, 2 + j] * (1.0 - idle)
        net -= generator.x[0, lane] - memory.generator[t, g, 0]
    for j in range(len(structure.kink)):
        kink, output = work.kink[k, j], work.generator[k, structure.kink[j].generator].x[0, lane]
        kink.x[0, lane], kink.dual[1, 0, lane] = memory.kink[t, j], output - kink.at[lane]
    for r in range(len(structure.ramp)):
        work.ramp[k, r].dual[1, 0, lane] = memory.ramp[t, r] if 0 < slot < counts.periods else 0.0
        if slot == 0:  # this ramp limit has become a limit on the output
            generator = work.generator[k, structure.ramp[r].generator]
            generator.dual[1, 0, lane] += memory.ramp[t, r] * generator.free[0, lane]
    for w in range(counts.watched):
        for j in range(3):
            work.watch[k, w].dual[1, j, lane] = memory.branch[t, work.watched_branch[w], j]
    return np.sqrt(net**2 + 0.3 * squares)
