"""Copy the optimum out of the solver's tables."""

import numpy as np

from cdr_env.arrays import Table
from cdr_env.compiled import clip, inline, kernel
from cdr_env.dispatch.fast.branch_screening import NEAR_LIMIT, usage
from cdr_env.dispatch.fast.lanes import LANES, lanewise
from cdr_env.dispatch.fast.layout import Memory, Work
from cdr_env.dispatch.fast.newton import linearise, solve_loaded
from cdr_env.dispatch.fast.ramps import lane_of
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.problem import NOISE_PU, Dispatch, Problem


@inline
def _force(row: Table, j: int, lane: int) -> float:
    return row.dual[1, j, lane] - row.dual[0, j, lane]


@kernel
def remember(structure: Structure, work: Work, memory: Memory) -> None:
    counts = work.counts
    memory.memo.periods = counts.periods
    for b in range(len(structure.branch)):
        memory.near_limit[b] = work.is_watched[b] and usage(work, b) > NEAR_LIMIT
    for t in range(counts.periods):
        k, lane = lane_of(t)
        for i in range(len(structure.bus)):
            for j in range(4):
                memory.bus[t, i, j] = work.bus[k, i].x[j, lane]
            memory.bus[t, i, 5] = work.bus[k, i].load[0, lane]
            memory.bus[t, i, 4] = _force(work.bus[k, i], 0, lane)
        for i in range(counts.elastic):
            for j in range(2):
                memory.emergency[t, i, j] = _force(work.emergency[k, i], j, lane)
        for g in range(len(structure.generator_bus)):
            for j in range(2):
                memory.generator[t, g, j] = work.generator[k, g].x[j, lane]
                memory.generator[t, g, 2 + j] = _force(work.generator[k, g], j, lane)
        for j in range(len(structure.kink)):
            memory.kink[t, j] = work.kink[k, j].x[0, lane]
        for r in range(len(structure.ramp)):
            memory.ramp[t, r] = _force(work.ramp[k, r], 0, lane)
        for w in range(counts.watched):
            for j in range(3):
                memory.branch[t, work.watched_branch[w], j] = _force(work.watch[k, w], j, lane)


@kernel
def write_dispatch(
    structure: Structure, work: Work, problem: Problem, memo: Table, dispatch: Dispatch
) -> bool:
    """Gives whether any emergency supply or spill is in use."""
    base, price = structure.terms.base_mva, memo.price * memo.power
    periods, used = work.counts.periods, False
    for t in range(periods):
        k, lane = lane_of(t)
        for i in range(len(structure.bus)):
            bus, source = work.bus[k, i], structure.bus[i].source
            dispatch.va_degree[t, source] = np.degrees(bus.x[0, lane])
            dispatch.vm_pu[t, source] = bus.x[1, lane]
            dispatch.emergency_mw[t, i] = dispatch.spill_mw[t, i] = 0.0
            dispatch.emergency_mvar[t, i] = 0.0
            for j in range(2):
                dispatch.price[t, source, j] = price * bus.x[2 + j, lane]
        for i in range(work.counts.elastic):
            row, source = work.emergency[k, i], structure.bus[i].source
            active, reactive = _force(row, 0, lane), _force(row, 1, lane)
            if abs(active) > NOISE_PU:
                dispatch.emergency_mw[t, source] = base * max(active, 0.0)
                dispatch.spill_mw[t, source], used = base * max(-active, 0.0), True
            if abs(reactive) > NOISE_PU:
                dispatch.emergency_mvar[t, source], used = base * reactive, True
        for g in range(dispatch.gen_mw.shape[1]):
            p, q = base * work.generator[k, g].x[0, lane], base * work.generator[k, g].x[1, lane]
            p = p if abs(p) > base * NOISE_PU * min(memo.power, 1.0) else 0.0
            dispatch.gen_mw[t, g] = clip(p, problem.p_min_mw[t, g], problem.p_max_mw[t, g])
            dispatch.gen_mvar[t, g] = clip(q, problem.q_min_mvar[t, g], problem.q_max_mvar[t, g])
        for b in range(len(structure.branch)):
            source, turned = structure.branch[b].source, structure.branch[b].turned
            if source < dispatch.p_from_mw.shape[1]:
                dispatch.p_from_mw[t, source] = base * work.flow[k, b].active[turned, lane]
                dispatch.p_to_mw[t, source] = base * work.flow[k, b].active[turned ^ 1, lane]
        for d in range(len(structure.dc_line)):
            line = structure.dc_line[d]
            at_from, at_to = work.generator[k, line.end - 1].x, work.generator[k, line.end].x
            sent = line.intake * at_to[0, lane] - at_from[0, lane]
            dispatch.p_from_mw[t, line.branch] = base * sent
            dispatch.p_to_mw[t, line.branch] = -base * at_to[0, lane]
            dispatch.dc_mvar[t, d, 0] = base * at_from[1, lane]
            dispatch.dc_mvar[t, d, 1] = base * at_to[1, lane]
    return used


@lanewise
def _load_generator_emissions(generator: Table) -> None:
    generator.dx = np.array([-generator.emission, 0.0])


@lanewise
def _clear_step(bus: Table) -> None:
    bus.dx = np.zeros(4)


@lanewise
def _load_emergency_emissions(emergency: Table, bus: Table, terms: Table) -> None:
    supply_per_price = emergency.dual[1, 0] * emergency.per_slack[1, 0]
    bus.dx[2] = -terms.emergency_emission * supply_per_price


@kernel
def write_marginal(structure: Structure, work: Work, dispatch: Dispatch) -> None:
    """The change in emissions per unit of load, given the equations at the optimum.

    The matrix is symmetric, so one solve with the gradient of emissions in the place of the cost's
    gives the answer for every bus and period, in the place of the prices.
    """
    damped = False
    for pack in work.pack[: work.counts.packs]:
        for lane in range(LANES):
            damped, pack.damping[lane] = damped or pack.damping[lane] > 0, 0.0
    if damped:
        linearise(structure, work)
    for k in range(work.counts.packs):
        _load_generator_emissions(work.generator[k])
        for kink in structure.emission_kink:
            generator = work.generator[k, kink.generator]
            for lane in range(LANES):  # at a kink that has a price, the unit does not move
                if generator.x[0, lane] * structure.terms.base_mva > kink.at_mw:
                    generator.dx[0, lane] -= kink.emission_kg_per_mwh
        _clear_step(work.bus[k])
        _load_emergency_emissions(
            work.emergency[k, : work.counts.elastic], work.bus[k], structure.terms
        )
    solve_loaded(structure, work, True)
    for t in range(work.counts.periods):
        k, lane = lane_of(t)
        for i in range(len(structure.bus)):
            for j in range(2):
                dispatch.marginal[t, structure.bus[i].source, j] = work.bus[k, i].dx[2 + j, lane]
