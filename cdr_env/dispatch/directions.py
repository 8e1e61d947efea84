"""A store may not charge and discharge at once.

That is not a convex constraint, so neither solver states it. It binds only at a negative price, as
under spill, where burning energy in a store's losses would pay. Wherever a result does both, the
direction in which the state moved less is closed, and the problem is solved again.
"""

from cdr_env.arrays import Records
from cdr_env.compiled import entry, kernel
from cdr_env.dispatch.fast.structure import FlexibleData
from cdr_env.dispatch.problem import Dispatch, Problem


@kernel
def close_directions(
    loads: Records[FlexibleData], problem: Problem, dispatch: Dispatch, periods: int
) -> bool:
    """Close one direction wherever a state moved both ways. Return whether any was closed."""
    closed = False
    for t in range(periods if len(loads) else 0):
        first, charged, discharged = 0, 0.0, 0.0
        for j in range(len(loads)):
            moved = abs(problem.draw_gain[t, j]) * dispatch.draw_mw[t, j]
            charged, discharged = charged + max(moved, 0.0), discharged + max(-moved, 0.0)
            if j + 1 < len(loads) and loads[j + 1].state == loads[j].state:
                continue
            if charged > 0 and discharged > 0:
                closed = True
                for i in range(first, j + 1):
                    if charged > discharged:
                        problem.draw_min_mw[t, i] = max(problem.draw_min_mw[t, i], 0.0)
                    else:
                        problem.draw_max_mw[t, i] = min(problem.draw_max_mw[t, i], 0.0)
            first, charged, discharged = j + 1, 0.0, 0.0
    return closed


@entry
def must_solve_again(
    loads: Records[FlexibleData], problem: Problem, dispatch: Dispatch, periods: int
) -> bool:
    return close_directions(loads, problem, dispatch, periods)
