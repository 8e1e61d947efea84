"""The iteration."""

import numpy as np

from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast import barrier, newton
from cdr_env.dispatch.fast.finish import remember, write_dispatch, write_marginal
from cdr_env.dispatch.fast.lanes import LANES
from cdr_env.dispatch.fast.layout import Memory, Work
from cdr_env.dispatch.fast.ramps import lane_of
from cdr_env.dispatch.fast.start import guess_flat, load_problem, recall
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.fast.watch import watch_more
from cdr_env.dispatch.problem import Dispatch, Problem

TOLERANCE = 1e-8


@kernel
def solve(structure, work, memory, problem, shift, marginal, dispatch, tally):
    for attempt in range(0 if memory.memo[0].periods else 1, 3):
        if attempt:
            guess_flat(structure, problem, memory)
        load_problem(structure, work, problem, memory.memo[0])
        recall(structure, work, memory, 0 if attempt else shift, structure.knob[1] if attempt else structure.knob[0])
        if iterate(structure, work, attempt, tally):
            used = write_dispatch(structure, work, problem, memory.memo[0], dispatch)
            if used and np.isinf(structure.terms[0].emergency_price):
                break
            remember(structure, work, memory)
            if marginal:
                newton.factorise_all(structure, work)
                write_marginal(structure, work, dispatch)
            return True
        tally.retries += 1
    memory.memo[0].periods = 0
    return False


@kernel
def iterate(structure, work, attempt, tally):
    counts, knob = work.counts[0], structure.knob
    damping = 0.0
    for it in range(40 if attempt == 0 else 100 * attempt):
        newton.linearise(structure, work)
        if watch_more(structure, work):
            continue
        error = worst = gap = 0.0
        for t in range(counts.periods):
            k, lane = lane_of(t)
            pack = work.pack[k]
            error, worst, gap = max(error, pack.error[lane]), max(worst, pack.worst_gap[lane]), gap + pack.gap[lane]
        if not np.isfinite(gap + error):
            return False
        if error < TOLERANCE and worst < knob[4]:
            return True
        tally.iterations += 1
        if not newton.factorise_all(structure, work):
            for t in range(counts.periods):
                k, lane = lane_of(t)
                pack = work.pack[k]
                if pack.negatives[lane] > 2 * len(structure.bus):
                    pack.damping[lane] = max(pack.damping[lane] * 8, 1e-1)
            continue
        pairs = counts.periods * 2 * (3 * len(structure.bus) + 2 * len(structure.generator_bus) + len(structure.ramp) + 3 * counts.watched)
        mu = gap / pairs
        aim(work, 0.0, 0.0)
        direction(structure, work)
        for k in range(counts.packs):
            barrier.measure_predictor(newton.limits(work, k), work.pack[k])
        a0 = min(1.0, 1.0 / blocking(work))
        curvature = 0.0
        for t in range(counts.periods):
            k, lane = lane_of(t)
            curvature += work.pack[k].curvature[lane]
        predicted = max((1 - a0) + a0 * a0 * curvature / gap, 0.0)
        sigma = min(predicted, 1.0) ** knob[3]
        second = a0 if knob[6] == 1 else (1.0 if a0 > knob[7] else a0)
        if attempt == 2:
            sigma, second = max(sigma, 0.2), 0.0
        aim(work, max(sigma * mu, knob[5]), second)
        direction(structure, work)
        for k in range(counts.packs):
            barrier.measure_step(newton.limits(work, k), work.pack[k])
        length = min(1.0, max(knob[2], 1 - mu * knob[8] if knob[8] else 0.0) / blocking(work))
        for t in range(counts.periods):
            k, lane = lane_of(t)
            work.pack[k].length[lane] = length
            d = work.pack[k].damping[lane] / 4
            work.pack[k].damping[lane] = d if d > 1e-3 else 0.0
        for k in range(counts.packs):
            barrier.take_step(newton.limits(work, k), work.pack[k])
        if knob[11]:
            log = knob[32 + 8 * it :]
            log[0], log[1], log[2], log[3], log[4], log[5], log[6], log[7] = error, mu, worst, a0, sigma, length, counts.links, counts.watched
    return False


@kernel
def direction(structure, work):
    newton.load_residuals(structure, work)
    newton.solve_loaded(structure, work)


@inline
def aim(work, gap, second_order):
    for k in range(work.counts[0].packs):
        pack = work.pack[k]
        for lane in range(LANES):
            pack.aim[lane], pack.second_order[lane] = gap, second_order
            pack.blocking[lane] = pack.curvature[lane] = 0.0


@inline
def blocking(work):
    most = 0.0
    for t in range(work.counts[0].periods):
        k, lane = lane_of(t)
        most = max(most, work.pack[k].blocking[lane])
    return most
