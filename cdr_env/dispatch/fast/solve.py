"""The iteration, and what is tried when it fails.

Emergency supply and spill are the duals of limits on the prices. An optimum found without them,
whose prices all stay within the emergency price, is therefore an optimum with them too. So they
enter the equations, which are then called elastic, only where that fails.
"""

import numpy as np

from cdr_env.arrays import Table
from cdr_env.compiled import entry, inline, kernel
from cdr_env.dispatch.fast import barrier, newton, steps
from cdr_env.dispatch.fast.branch_screening import must_watch_more, watch_more
from cdr_env.dispatch.fast.converged_tail import set_aside, take_back
from cdr_env.dispatch.fast.finish import remember, write_dispatch, write_marginal
from cdr_env.dispatch.fast.layout import Memory, Work
from cdr_env.dispatch.fast.ramps import lane_of
from cdr_env.dispatch.fast.start import guess_flat, load_problem, recall
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.problem import Dispatch, Problem

NEARLY_THERE = 2e-6
"""Below this error the predictor needs no corrector."""


@entry
def solve(
    structure: Structure,
    work: Work,
    memory: Memory,
    problem: Problem,
    periods: int,
    shift: int,
    marginal: bool,
    dispatch: Dispatch,
    tally: Table,
) -> bool:
    """Fill `dispatch` for the problem's first `periods`. Gives whether it did.

    It starts from `memory`, moved on by `shift` periods. After a failure it tries elastic
    equations, then a cold start, then cautious steps.
    """
    memo = memory.memo
    warm = memo.periods > 0
    elastic, cautious = warm and memo.stressed != 0, False
    while True:
        if not warm:
            guess_flat(structure, problem, periods, memory, elastic)
        load_problem(structure, work, problem, periods, memo, elastic)
        recall(structure, work, memory, shift if warm else 0, warm)
        limit = 250 if elastic else 25 if warm else 60
        converged = iterate(structure, work, limit, cautious, tally)
        if converged or cautious:
            break
        tally.retries += elastic
        warm, elastic, cautious = warm and not elastic, True, elastic and not warm

    memo.periods = 0
    if not converged:
        return False
    memo.stressed = write_dispatch(structure, work, problem, memo, dispatch)
    if memo.stressed and np.isinf(structure.terms.emergency_price):
        return False
    remember(structure, work, memory)
    if marginal:
        write_marginal(structure, work, dispatch)
    return True


@kernel
def iterate(structure: Structure, work: Work, limit: int, cautious: bool, tally: Table) -> bool:
    """Mehrotra's predictor and corrector, from the point in `work`."""
    counts = work.counts
    for _ in range(limit):
        newton.linearise(structure, work)
        if must_watch_more(work):
            watch_more(structure, work)
            continue
        error, unsettled = _progress(work)
        if np.isnan(error):
            return False
        if not unsettled:
            if take_back(structure, work):
                return True
            continue
        set_aside(work, unsettled)

        tally.iterations += 1
        steps.aim_at_optimum(work.pack[: counts.packs])
        newton.load_residuals(structure, work)
        convex = newton.solve_loaded(structure, work, True)
        steps.adjust_damping(work, convex)
        if not convex:
            continue
        if error > NEARLY_THERE or counts.elastic:
            _measure_predictor(work)
            steps.choose_aims(work, cautious)
            newton.load_residuals(structure, work)
            newton.solve_loaded(structure, work, False)
        _step(work, cautious)
    return False


@inline
def _progress(work: Work) -> tuple[float, int]:
    """The largest error, NaN if the attempt is lost, and the periods up to the last unconverged."""
    counts, error, unsettled = work.counts, 0.0, 0
    for t in range(counts.periods):
        k, lane = lane_of(t)
        pack = work.pack[k]
        too_dear = pack.price[lane] > counts.highest_price and not counts.elastic
        if too_dear or not np.isfinite(pack.checksum[lane]):
            return np.nan, 0
        error = max(error, pack.error[lane])
        if pack.error[lane] > barrier.TOLERANCE:
            unsettled = t + 1
    return error, unsettled


@kernel
def _measure_predictor(work: Work) -> None:
    for k in range(work.counts.packs):
        barrier.measure_predictor(newton.limits(work, k), work.pack[k])


@kernel
def _step(work: Work, cautious: bool) -> None:
    for k in range(work.counts.packs):
        barrier.measure_step(newton.limits(work, k), work.pack[k])
    steps.choose_lengths(work, cautious)
    for k in range(work.counts.packs):
        barrier.take_step(newton.limits(work, k), work.pack[k])
