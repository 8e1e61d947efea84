"""The algebra of limits, which is the same for every table that has them.

Each side of a limit has a slack s, which should equal the distance d to the bound, and a dual z.
Newton's step for s = d and s z = τ is

    Δz = (τ - z (d + Δd)) / s,    Δs / s + Δz / z = τ / (s z) - 1.

The net multiplier, z_upper - z_lower, enters its variable's stationarity condition. The step
changes it by `barrier_rhs` + weight × Δx, where the weight is Σ z / s. The target τ is `pack.aim`,
less Mehrotra's second-order correction from the predictor.
"""

from typing import Any

import numpy as np

from cdr_env.dispatch.fast.lanes import lanewise, largest, maximum
from cdr_env.dispatch.fast.tables import Limited, Pack

TOLERANCE = 1e-8
"""On every period's scaled mismatch, limit violation, stationarity and complementarity."""
LEAST_GAP, FINAL_GAP = 1e-10, 1e-13
"""The least slack × dual that a corrector aims for, and the aim of a step straight to the optimum.
With a larger final aim, the barrier keeps moving variables whose optimum is not unique."""
SIDE = np.array([[1.0], [-1.0]])
"""How the distances to the lower and the upper bound change with x."""
START_SHARE = 0.01
"""A variable that starts on an idle bound gets this share of its range as slack."""


def _limited(row: Limited, vector: Any) -> Any:
    """Return the entries that have limits: all of them, or the second for a bus or a state."""
    return vector if len(vector) == row.slack.shape[1] else vector[1:2]


def distance(row: Limited) -> Any:
    return SIDE * (_limited(row, row.x) - row.bounds)


def new_distance(row: Limited) -> Any:
    return distance(row) + SIDE * _limited(row, row.dx)


def _emphasis(row: Limited) -> float:
    """Return the factor on the slack × dual that this kind of limit aims for.

    Limits on a (P, Q) pair keep the widest gap, since a change in load hits them. Ramp limits keep
    the narrowest, so that those far from binding weigh too little to enter the Schur complement.
    """
    return 1.0 if len(row.x) == 2 else 0.02 if hasattr(row, "applies") else 0.3


def aim(row: Limited, pack: Pack) -> Any:
    return pack.aim * _emphasis(row)


def _target(row: Limited, pack: Pack) -> Any:
    return aim(row, pack) - pack.correction_weight * row.second_order


def net_multiplier(row: Limited) -> Any:
    return row.dual[1] - row.dual[0]


def weigh(row: Limited, pack: Pack, least_slack: Any) -> Any:
    """Return the limit's weight, and add its violation and complementarity to the pack's.

    A binding limit's weight grows without bound, and would drown the factorisation in rounding.
    `least_slack` caps it, which shortens the step a little and leaves the optimum where it is.
    """
    distances = distance(row)
    row.per_slack = 1.0 / maximum(row.slack, least_slack)
    pack.gap += (row.slack * row.dual).sum() * (1.0 / _emphasis(row))
    pack.error = maximum(largest(-distances, distances * row.dual), pack.error)
    return (row.dual * row.per_slack).sum(axis=0)


def barrier_rhs(row: Limited, pack: Pack) -> Any:
    """Return the change in the net multiplier under a step that leaves the variable as it is."""
    lower, upper = (_target(row, pack) - row.dual * distance(row)) * row.per_slack
    return upper - lower


def _sides(row: Limited) -> list[int]:
    """Return which step lengths the slacks and the duals take.

    The variable of a kink or an emergency limit is a price, so it must move as far as the prices
    do.
    """
    is_emergency = len(row.x) == 2 and not hasattr(row, "free")
    return [1, 0] if is_emergency or hasattr(row, "stiffness") else [0, 1]


def note_decreases(row: Limited, pack: Pack, slack_decrease: Any, dual_decrease: Any) -> None:
    decreases = np.array([largest(slack_decrease), largest(dual_decrease)])
    pack.max_decrease = maximum(decreases[_sides(row)], pack.max_decrease)


@lanewise
def aim_at_optimum(pack: Pack) -> None:
    pack.aim = FINAL_GAP
    pack.correction_weight = pack.worst[:] = pack.second_order = pack.max_decrease[:] = 0.0


@lanewise
def measure_predictor(row: Limited, pack: Pack) -> None:
    """Do `measure_step` for τ = 0, which needs no division, and sum Δs Δz."""
    dual_decrease = new_distance(row) * row.per_slack
    slack_decrease = 1.0 - dual_decrease
    note_decreases(row, pack, slack_decrease, dual_decrease)
    row.second_order = row.slack * row.dual * (slack_decrease * dual_decrease)
    pack.second_order += row.second_order.sum() * (1.0 / _emphasis(row))


@lanewise
def measure_step(row: Limited, pack: Pack) -> None:
    """Put the relative decreases -Δs / s and -Δz / z in `full_step`."""
    share = _target(row, pack) / (row.slack * row.dual)
    dual_decrease = (new_distance(row) - share * row.slack) * row.per_slack
    row.full_step = np.array([1.0 - share - dual_decrease, dual_decrease])
    note_decreases(row, pack, *row.full_step)


@lanewise
def take_step(row: Limited, pack: Pack) -> None:
    """Take the step. Past their first two entries, vectors hold prices, which move as duals."""
    length, floor = pack.length[_sides(row)], pack.floor[_sides(row)]
    for side, name in enumerate(("slack", "dual")):
        factor = maximum(1.0 - length[side] * row.full_step[side], floor[side])
        setattr(row, name, getattr(row, name) * factor)
    row.x[:2] += length[0] * row.dx[:2]
    row.x[2:] += length[1] * row.dx[2:]


@lanewise
def move_inside(row: Limited, pack: Pack) -> None:
    """Initialise slacks and duals, with s z at least its aim, from the multiplier in `dual[1]`."""
    dual, gap = maximum(-SIDE * row.dual[1], 0.0), aim(row, pack)
    margin = START_SHARE * (row.bounds[1] - row.bounds[0])
    row.slack = maximum(distance(row), gap * margin / (dual * margin + gap))
    row.dual = maximum(dual, gap / row.slack)
    row.second_order = np.zeros(row.second_order.shape)
