"""Copy the optimum out of the solver's tables."""

import numpy as np

from cdr_env.compiled import clip, kernel
from cdr_env.dispatch.fast.lanes import lane_of
from cdr_env.dispatch.fast.layout import Memo, Work
from cdr_env.dispatch.fast.memory import multiplier_of
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.problem import NOISE_PU, Dispatch, Problem


@kernel
def write_dispatch(
    structure: Structure, work: Work, problem: Problem, memo: Memo, dispatch: Dispatch
) -> bool:
    """Write the periods that are done. Return whether any has emergency supply or spill."""
    base, price = structure.terms.base_mva, memo.price * memo.power
    noise, stressed = base * NOISE_PU * min(memo.power, 1.0), False
    for slot in range(work.counts.periods):
        (k, lane), t, used = lane_of(slot), work.period[slot], False
        if work.status[t].pending:
            work.status[t].stressed = work.counts.elastic > 0
            continue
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
            active, reactive = multiplier_of(row, 0, lane), multiplier_of(row, 1, lane)
            if abs(active) > NOISE_PU:
                dispatch.emergency_mw[t, source] = base * max(active, 0.0)
                dispatch.spill_mw[t, source], used = base * max(-active, 0.0), True
            if abs(reactive) > NOISE_PU:
                dispatch.emergency_mvar[t, source], used = base * reactive, True
        for g in range(dispatch.gen_mw.shape[1]):
            p, q = base * work.generator[k, g].x[0, lane], base * work.generator[k, g].x[1, lane]
            p = clip(p, problem.p_min_mw[t, g], problem.p_max_mw[t, g])
            dispatch.gen_mw[t, g] = p if abs(p) > noise else 0.0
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
        for j in range(len(structure.flexible)):
            drawn = base * work.flexible[k, j].x[0, lane]
            drawn = drawn if abs(drawn) > noise else 0.0
            dispatch.draw_mw[t, j] = clip(
                drawn, problem.draw_min_mw[t, j], problem.draw_max_mw[t, j]
            )
        work.status[t].stressed, stressed = used, stressed or used
    return stressed
