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
from cdr_env.dispatch.fast.layout import Memory, Tally, Work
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
WARM_GAP, COLD_GAP, ELASTIC_GAP = 0.1, 0.4, 1.0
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
    """Fill `dispatch` for the problem's first `periods`. Gives whether it did.

    It starts from `memory`, moved on by `shift` periods. If that fails, it starts with nothing.
    """
    while True:
        warm = memory.memo.periods > 0
        solved = _attempt(
            structure, work, memory, problem, periods, shift, marginal, dispatch, tally
        )
        if solved or not warm:
            return solved


@inline
def _attempt(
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
    memo, counts = memory.memo, work.counts
    warm = memo.periods > 0
    if not warm:
        choose_scales(structure, problem, periods, memo)
    stressed = open_memory(work, memory, periods, shift)
    attempt, steps_left = ACTIVE_SET if warm else APPROACH, active_set.MAX_STEPS
    while attempt != FAILED and rounds.list_pending(work, periods):
        elastic = stressed or attempt >= ELASTIC
        load_problem(structure, work, problem, memo, elastic)
        if attempt == ACTIVE_SET:
            recall(structure, work, memory, 0.0)
            steps_left = active_set.iterate(structure, work, steps_left, tally)
        else:
            _start_inside(structure, work, memory, problem, warm and attempt < COLD)
            limit, near = 250 if elastic else 25 if warm else 60, NEAR * (attempt == APPROACH)
            if not interior_point.iterate(structure, work, limit, near, attempt == CAUTIOUS, tally):
                attempt = max(attempt, INTERIOR)

        stressed |= write_dispatch(structure, work, problem, memo, dispatch)
        remember(structure, work, memory, attempt <= ACTIVE_SET)
        differentiate = marginal and counts.pending < counts.periods
        if differentiate and not write_marginals(structure, work, problem, periods, dispatch):
            attempt = FAILED
            break
        reopened = rounds.reopen(structure, work, problem, dispatch, periods)
        if not counts.pending:
            if not reopened and close_directions(structure.flexible, problem, dispatch, periods):
                rounds.reopen_all(work, periods)
            attempt, steps_left, warm = ACTIVE_SET, active_set.MAX_STEPS, True
        elif attempt > ACTIVE_SET:
            tally.retries += elastic
            attempt = max(attempt + 1, COLD if elastic or not warm else ELASTIC)
        elif attempt == APPROACH or steps_left <= 0:
            attempt += 1
    solved = attempt != FAILED and not (stressed and np.isinf(structure.terms.emergency_price))
    memo.periods = periods if solved else 0
    return solved


@inline
def _start_inside(
    structure: Structure, work: Work, memory: Memory, problem: Problem, warm: bool
) -> None:
    elastic = work.counts.elastic > 0
    if warm and elastic:
        recall(structure, work, memory, ELASTIC_GAP)
    elif not warm or recall(structure, work, memory, WARM_GAP) > FAR:
        guess_flat(structure, work, problem, memory, elastic)
        recall(structure, work, memory, ELASTIC_GAP if elastic else COLD_GAP)
