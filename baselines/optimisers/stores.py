"""What the operator's stores do in a dispatch. Results have shape (T, stores)."""

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.dispatch.problem import Dispatch, Problem


def added_mwh(problem: Problem, dispatch: Dispatch) -> Floats:
    moved = problem.draw_gain * dispatch.draw_mw
    return moved[:, 0::2] + moved[:, 1::2]


def stored_mwh(problem: Problem, dispatch: Dispatch) -> Floats:
    """Return the stored energy at each period's end, without applying its limits."""
    stored = problem.state_drift + added_mwh(problem, dispatch)
    for t in range(1, len(stored)):
        stored[t] += problem.state_retention[t] * stored[t - 1]
    return stored


def both_ways_mw(dispatch: Dispatch) -> Floats:
    """Return the power that each battery charges and discharges at once."""
    return np.minimum(dispatch.draw_mw[:, 0::2], -dispatch.draw_mw[:, 1::2])
