"""Copy the pending periods of a problem into the solver's tables."""

import numpy as np

from cdr_env.compiled import clip, inline, kernel
from cdr_env.dispatch.fast.balance import LEAST_CURVATURE, LEAST_RAMPED_CURVATURE, LEAST_SLACK
from cdr_env.dispatch.fast.lanes import LANES, if_greater, lane_of, lanewise
from cdr_env.dispatch.fast.layout import Memo, Work
from cdr_env.dispatch.fast.structure import BranchData, BusData, Structure
from cdr_env.dispatch.fast.tables import Bus, Flow, KinkPrice, Level, Limited, Output, Pack, Ramp
from cdr_env.dispatch.problem import LEAST_KINK_PRICE, Problem, SystemData
from cdr_env.grid.curves import Kink

FORBIDDING_PRICE = 1e4
"""Stands in for an infinite emergency price, as a multiple of the typical price."""


@kernel
def choose_scales(structure: Structure, problem: Problem, periods: int, memo: Memo) -> None:
    """Find a typical bus's load, and the mean marginal cost of the capacity that could serve it."""
    terms, buses = structure.terms, len(structure.bus)
    load = capacity = cost = 0.0
    for t in range(periods):
        demand = 0.0
        for i in range(buses):
            demand += abs(problem.load_mw[t, i]) + abs(problem.load_mvar[t, i]) / 2
        load += demand
        for g in range(problem.p_max_mw.shape[1]):
            size, fuel = clip(problem.p_max_mw[t, g], 0.0, demand), problem.fuel_cost[t, g]
            carbon = problem.carbon_price_per_kg[t] * problem.emission_kg_per_mwh[t, g]
            capacity += size
            cost += size * abs(fuel[0] * size + fuel[1] + carbon)
    memo.power = load / (periods * buses * terms.base_mva) if load > 0 else 1.0
    memo.price = cost / capacity if cost > 0 else 1.0


@lanewise
def _clear_pack(pack: Pack) -> None:
    pack.damping = pack.length[:] = pack.floor[:] = 0.0
    pack.proximal, pack.least_slack = 1.0, LEAST_SLACK


@lanewise
def _clear_multiplier(ramp: Ramp) -> None:
    ramp.multiplier = 0.0


@lanewise
def _clear_retained(state: Level) -> None:
    state.retained_multiplier = 0.0


@lanewise
def _set_least_curvature(generator: Output) -> None:
    generator.least_curvature = np.full(2, LEAST_CURVATURE)


@lanewise
def _set_ramped_curvature(generator: Output) -> None:
    generator.least_curvature[0] = LEAST_RAMPED_CURVATURE


@inline
def _set_bounds(row: Limited, j: int, lane: int, low: float, high: float) -> None:
    row.bounds[0, j, lane], row.bounds[1, j, lane] = low, high


@inline
def _set_range(row: Limited, j: int, lane: int, low: float, high: float, power: float) -> float:
    """Set limits and return 1. If they are equal, move them aside and return 0, for a pin."""
    free = 1.0 if high - low > 1e-9 * power else 0.0
    _set_bounds(row, j, lane, low - (1.0 - free), high + (1.0 - free))
    return free


@kernel
def load_problem(
    structure: Structure, work: Work, problem: Problem, memo: Memo, elastic: bool
) -> None:
    """Fill in the constants. The slots that pad the last pack never move, and are never read."""
    terms, counts = structure.terms, work.counts
    per_mw, per_price = 1.0 / terms.base_mva, 1.0 / (memo.price * memo.power)
    spill = terms.emergency_price
    spill = per_price * (spill if np.isfinite(spill) else FORBIDDING_PRICE * memo.price)
    counts.elastic, counts.highest_price = len(structure.bus) * elastic, spill
    units = problem.p_max_mw.shape[1]
    _clear_pack(work.pack[: counts.packs])
    _clear_multiplier(work.ramp[counts.packs])
    _clear_retained(work.state[counts.packs])
    _load_network(structure, work, problem)
    _load_states(structure, work, problem, memo)
    for k in range(counts.packs):
        _set_least_curvature(work.generator[k])
        for g in structure.ramped:
            _set_ramped_curvature(work.generator[k, g])
    for slot in range(counts.packs * LANES):
        (k, lane), t = lane_of(slot), work.period[slot]
        pack, carbon_price = work.pack[k], problem.carbon_price_per_kg[t]
        pack.power[lane], pack.per_price[lane] = memo.power, per_price
        pack.carbon_price[lane] = carbon_price
        supply = spill + per_price * carbon_price * terms.emergency_emission
        for i in range(len(structure.bus)):
            bus, data = work.bus[k, i], structure.bus[i]
            bus.load[0, lane] = problem.load_mw[t, data.source] * per_mw
            bus.load[1, lane] = problem.load_mvar[t, data.source] * per_mw
        for i in range(counts.elastic):
            _set_bounds(work.emergency[k, i], 0, lane, -spill, supply)
            _set_bounds(work.emergency[k, i], 1, lane, -spill, spill)
        for g in range(units):
            generator, emission = work.generator[k, g], problem.emission_kg_per_mwh[t, g]
            linear = problem.fuel_cost[t, g, 1] + carbon_price * emission
            quadratic = problem.fuel_cost[t, g, 0] + terms.curvature
            generator.cost[0, lane] = quadratic * terms.base_mva * per_price
            generator.cost[1, lane] = linear * per_price
            low, high = problem.p_min_mw[t, g] * per_mw, problem.p_max_mw[t, g] * per_mw
            generator.free[0, lane] = _set_range(generator, 0, lane, low, high, memo.power)
            low, high = problem.q_min_mvar[t, g] * per_mw, problem.q_max_mvar[t, g] * per_mw
            generator.free[1, lane] = _set_range(generator, 1, lane, low, high, memo.power)
        for e in range(len(structure.dc_end)):
            generator, end = work.generator[k, units + e], structure.dc_end[e]
            generator.cost[0, lane] = generator.cost[1, lane] = 0.0
            on = problem.branch_on[t, end.branch]
            low, high = on * end.p_min, on * end.p_max
            generator.free[0, lane] = _set_range(generator, 0, lane, low, high, memo.power)
            low, high = on * end.q_min, on * end.q_max
            generator.free[1, lane] = _set_range(generator, 1, lane, low, high, memo.power)
        for r in range(len(structure.ramped)):
            g, ramp = structure.ramped[r], work.ramp[k, r]
            ramp.applies[lane] = slot > 0 and work.period[slot - 1] == t - 1
            _set_bounds(ramp, 0, lane, -1.0, 1.0)
            if ramp.applies[lane]:  # an infinite limit becomes one that is out of reach
                down = problem.p_max_mw[t - 1, g] - problem.p_min_mw[t, g] + terms.base_mva
                up = problem.p_max_mw[t, g] - problem.p_min_mw[t - 1, g] + terms.base_mva
                down = min(down, problem.ramp_down_mw[t, g])
                up = min(up, problem.ramp_up_mw[t, g])
                _set_bounds(ramp, 0, lane, -down * per_mw, up * per_mw)
    for k in range(counts.packs):
        for j in range(len(structure.kink)):
            generator = work.generator[k, structure.kink[j].generator]
            _load_kink(work.kink[k, j], structure.kink[j], generator, terms, work.pack[k])


@lanewise
def _load_kink(
    kink: KinkPrice, data: Kink, generator: Output, terms: SystemData, pack: Pack
) -> None:
    """A kink without a price has no effect, so it gets a typical price and moves out of reach."""
    price = data.cost_per_mwh + pack.carbon_price * data.emission_kg_per_mwh
    beyond = generator.bounds[1, 0] + 1.0
    kink.at = if_greater(price, LEAST_KINK_PRICE, data.at_mw / terms.base_mva, beyond)
    highest = if_greater(price, LEAST_KINK_PRICE, price * pack.per_price, 1.0 / pack.power)
    kink.bounds[:, 0] = 0.0, highest


@lanewise
def _load_bus(bus: Bus, data: BusData) -> None:
    pinned = 1.0 - data.vm_free  # limits that are equal are replaced by a pin, and moved aside
    bus.bounds[:, 0] = data.vm_min - pinned, data.vm_max + pinned
    bus.shunt = np.array([data.g, -data.b])


@lanewise
def _switch_shunt(bus: Bus) -> None:
    bus.shunt *= bus.energised


@lanewise
def _load_branch(flow: Flow, branch: BranchData, pack: Pack) -> None:
    flow.on, flow.per_rating2 = 1.0, branch.per_rating2 * pack.per_scale2


@inline
def _load_network(structure: Structure, work: Work, problem: Problem) -> None:
    """Fill in the network with every branch in service, and then take out those that are not."""
    for k in range(work.counts.packs):
        for lane in range(LANES):
            scale = problem.rating_scale[work.period[k * LANES + lane]]
            work.pack[k].per_scale2[lane] = 1.0 / (scale * scale)
        _load_bus(work.bus[k], structure.bus)
        _load_branch(work.flow[k], structure.branch, work.pack[k])
        for lane in range(LANES):
            on = problem.branch_on[work.period[k * LANES + lane]]
            for source in range(len(on)):
                if on[source] == 0:
                    b = structure.branch_row[source]
                    branch, work.flow[k, b].on[lane] = structure.branch[b], 0.0
                    near, far = work.bus[k, branch.near].shunt, work.bus[k, branch.far].shunt
                    near[0, lane] -= branch.g_nn
                    near[1, lane] += branch.b_nn
                    far[0, lane] -= branch.g_ff
                    far[1, lane] += branch.b_ff
            for i in structure.auxiliary:
                work.bus[k, i].energised[lane] = 0.0
            for b in range(len(on) if len(structure.auxiliary) else 0):
                branch = structure.branch[structure.branch_row[b]]
                for i in (branch.near, branch.far):
                    work.bus[k, i].energised[lane] = max(work.bus[k, i].energised[lane], on[b])
        for i in structure.auxiliary:
            _switch_shunt(work.bus[k, i])


@inline
def _load_states(structure: Structure, work: Work, problem: Problem, memo: Memo) -> None:
    """Fill in the flexible loads and the states. With states, slot t always holds period t.

    A state's limit that its loads cannot reach is moved aside, so that it is finite and never
    binds.
    """
    counts, per_mw = work.counts, 1.0 / structure.terms.base_mva
    per_price, end = 1.0 / (memo.price * memo.power), 0
    for s in range(len(structure.state)):
        first, gain, low, high = end, 0.0, 0.0, 0.0
        while end < len(structure.flexible) and structure.flexible[end].state == s:
            for t in range(counts.periods):
                gain = max(gain, abs(problem.draw_gain[t, end]))
            end += 1
        per_gain = 1.0 / gain if gain > 0 else 1.0
        for slot in range(counts.packs * LANES):
            (k, lane), t = lane_of(slot), work.period[slot]
            state, scale = work.state[k, s], per_gain * per_mw
            kept = state.retention[lane] = problem.state_retention[t, s] if 0 < slot == t else 0.0
            drift = state.drift[lane] = problem.state_drift[t, s] * scale
            low, high = kept * low + drift, kept * high + drift
            for j in range(first, end):
                flexible, gain = work.flexible[k, j], problem.draw_gain[t, j] * per_gain
                least, most = problem.draw_min_mw[t, j] * per_mw, problem.draw_max_mw[t, j] * per_mw
                flexible.free[lane] = _set_range(flexible, 0, lane, least, most, memo.power)
                flexible.gain[lane] = gain
                flexible.cost[0, lane] = structure.flexible[j].curvature * per_price / per_mw
                flexible.cost[1, lane] = problem.draw_price[t, j] * per_price
                low += min(gain * least, gain * most)
                high += max(gain * least, gain * most)
            least, most = problem.state_min[t, s] * scale, problem.state_max[t, s] * scale
            least = least if least > low + 1e-9 * memo.power else low - memo.power
            most = most if most < high - 1e-9 * memo.power else high + memo.power
            state.free[lane] = _set_range(state, 0, lane, least, most, memo.power)
            low, high = clip(low, least, most), clip(high, least, most)
