"""What is tried, and in which order. Each attempt works on the periods that are still pending.

Emergency supply and spill are the duals of limits on the prices. An optimum found without them,
whose prices all stay within the emergency price, is therefore an optimum with them too. So they
enter the equations, which are then called elastic, only where that fails.
"""

import numpy as np

from cdr_env.compiled import entry, inline
from cdr_env.dispatch.directions import close_directions
from cdr_env.dispatch.fast import active_set, interior_point, rounds
from cdr_env.dispatch.fast.finish import write_dispatch
from cdr_env.dispatch.fast.interior_point import COLD_STEPS, ELASTIC_STEPS, WARM_STEPS
from cdr_env.dispatch.fast.layout import Activity, Memory, Tally, Work
from cdr_env.dispatch.fast.loading import choose_scales, load_problem
from cdr_env.dispatch.fast.marginal import write_marginals
from cdr_env.dispatch.fast.memory import open_memory, remember
from cdr_env.dispatch.fast.start import guess_flat, recall
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.problem import Dispatch, Problem

APPROACH, ACTIVE_SET, INTERIOR, ELASTIC, COLD, CAUTIOUS, FAILED = range(7)
"""The attempts. From `ELASTIC` on, each is the one before it with one more precaution."""
NEAR = 3e-4
"""Without a last solution, the interior-point method first approaches the optimum to this error."""
WARM_GAP, COLD_GAP, ELASTIC_GAP, COLD_ELASTIC_GAP = 0.1, 0.15, 1.0, 20.0
"""The slack × dual from which the interior-point method starts."""
FAR = 4.0
"""After a larger mean change, in typical loads of a bus, a flat start beats the last optimum."""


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
    tally: Tally,
) -> bool:
    """Fill `dispatch` for the problem's first `periods`. Return whether it did.

    It starts from `memory`, moved on by `shift` periods. If that fails, it starts with nothing.
    """
    memo, counts, loads = memory.memo, work.counts, structure.flexible
    while True:
        began_warm = warm = memo.periods > 0
        if not warm:
            choose_scales(structure, problem, periods, memo)
        stressed = open_memory(work, memory, periods, shift)
        attempt, resumed = ACTIVE_SET if warm else APPROACH, False
        while attempt != FAILED and rounds.list_pending(work, periods):
            elastic, near = stressed or attempt >= ELASTIC, False
            memo.stage = Activity.COPYING
            load_problem(structure, work, problem, memo, elastic)
            if attempt == ACTIVE_SET:
                counts.steps_left = counts.steps_left if resumed else active_set.MAX_STEPS
                recall(structure, work, memory, 0.0, not (counts.rounds > 0 or elastic))
                memo.stage = Activity.ACTIVE_SET
                resumed = active_set.iterate(structure, work, tally)
            else:
                if resumed:
                    recall(structure, work, memory, WARM_GAP, False)
                else:
                    steps = WARM_STEPS if warm else COLD_STEPS
                    counts.steps_left = ELASTIC_STEPS if elastic else steps
                    _start_inside(structure, work, memory, problem, attempt, warm)
                goal, memo.stage = NEAR * (attempt == APPROACH), Activity.INTERIOR_POINT
                ending = interior_point.iterate(structure, work, goal, attempt == CAUTIOUS, tally)
                resumed, near = ending == interior_point.THINNED, ending == interior_point.NEAR
                if not (resumed or near):
                    attempt = max(attempt, INTERIOR)

            memo.stage = Activity.COPYING
            stressed |= write_dispatch(structure, work, problem, memo, dispatch)
            remember(structure, work, memory, resumed or near)
            differentiate = marginal and counts.pending < counts.periods
            memo.stage = Activity.MARGINAL if differentiate else Activity.COPYING
            if differentiate and not write_marginals(structure, work, problem, periods, dispatch):
                attempt = FAILED
                break
            reopened = rounds.reopen(structure, work, problem, dispatch, periods)
            if not counts.pending:
                if not reopened and close_directions(loads, problem, dispatch, periods):
                    rounds.reopen_all(work, periods)
                attempt, resumed, warm = ACTIVE_SET, False, True
            elif resumed:
                continue
            elif attempt > ACTIVE_SET:
                tally.retries += elastic
                attempt = max(attempt + 1, COLD if elastic or not warm else ELASTIC)
            else:
                attempt += 1
        solved = attempt != FAILED and not (stressed and np.isinf(structure.terms.emergency_price))
        memo.periods, memo.stage = periods if solved else 0, Activity.OUTSIDE
        if solved or not began_warm:
            return solved


@inline
def _start_inside(
    structure: Structure, work: Work, memory: Memory, problem: Problem, attempt: int, warm: bool
) -> None:
    elastic, warm = work.counts.elastic > 0, warm and attempt < COLD
    if warm and elastic:
        recall(structure, work, memory, ELASTIC_GAP, False)
    elif not warm or recall(structure, work, memory, WARM_GAP, False) > FAR:
        guess_flat(structure, work, problem, memory, attempt == CAUTIOUS)
        recall(structure, work, memory, COLD_ELASTIC_GAP if elastic else COLD_GAP, False)
