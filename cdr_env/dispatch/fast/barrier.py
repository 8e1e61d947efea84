"""The algebra of limits, the same for every table that has them.

Each side of a limit has a slack s, which should equal the distance d to the bound, and a dual z.
Newton's step for s = d and s z = τ is

    Δz = (τ - z (d + Δd)) / s,    Δs / s + Δz / z = τ / (s z) - 1.

So a limit acts on its variable with a force, which the step changes by push + weight × Δx. The
target τ is `pack.aim`, less Mehrotra's second-order term from the predictor.
"""

from typing import Any

import numpy as np

from cdr_env.arrays import Table
from cdr_env.dispatch.fast.lanes import lanewise, largest, maximum

TOLERANCE = 1e-8
"""On every period's scaled mismatch, limit violation, stationarity and complementarity."""
LEAST_GAP = 1e-10
"""No step aims for a smaller slack × dual."""
SIDE = np.array([[1.0], [-1.0]])
"""How the distances to the lower and the upper bound change with x."""
START_ROOM = 0.01
"""A variable that starts on an idle bound gets this share of its range as slack."""


def _limited(row: Table, vector: Any) -> Any:
    """All of a row's vector, but for a bus or a state its second entry alone."""
    return vector if len(vector) == row.slack.shape[1] else vector[1:2]


def distance(row: Table) -> Any:
    return SIDE * (_limited(row, row.x) - row.bounds)


def new_distance(row: Table) -> Any:
    return distance(row) + SIDE * _limited(row, row.dx)


def _emphasis(row: Table) -> float:
    """Limits on a (P, Q) pair aim for a wider gap than others, since a change in load hits them."""
    return 1.0 if len(row.x) == 2 else 0.3


def aim(row: Table, pack: Table) -> Any:
    return pack.aim * _emphasis(row)


def _target(row: Table, pack: Table) -> Any:
    return aim(row, pack) - pack.second_order * row.bend


def force(row: Table) -> Any:
    return row.dual[1] - row.dual[0]


def weigh(row: Table, pack: Table, least_slack: Any) -> Any:
    """The limit's weight. Also adds its violation and complementarity to the pack's.

    A binding limit's weight grows without bound, and would drown the factorisation in rounding.
    `least_slack` caps it, which shortens the step a little and leaves the optimum where it is.
    """
    room = distance(row)
    row.per_slack = 1.0 / maximum(row.slack, least_slack)
    pack.gap += (row.slack * row.dual).sum() * (1.0 / _emphasis(row))
    pack.error = maximum(largest(-room, room * row.dual), pack.error)
    return (row.dual * row.per_slack).sum(axis=0)


def push(row: Table, pack: Table) -> Any:
    lower, upper = (_target(row, pack) - row.dual * distance(row)) * row.per_slack
    return upper - lower


def _sides(row: Table) -> list[int]:
    """The step lengths that its slacks and its duals take. A kink's slacks are prices."""
    return [1, 0] if hasattr(row, "stiffness") else [0, 1]


def note_falls(row: Table, pack: Table, slack_fall: Any, dual_fall: Any) -> None:
    falls = np.array([largest(slack_fall), largest(dual_fall)])
    pack.fall = maximum(falls[_sides(row)], pack.fall)


@lanewise
def aim_at_optimum(pack: Table) -> None:
    pack.aim = LEAST_GAP
    pack.second_order = pack.worst[:] = pack.curvature = pack.fall[:] = 0.0


@lanewise
def measure_predictor(row: Table, pack: Table) -> None:
    """`measure_step` for τ = 0, which needs no division. Also sums Δs Δz."""
    dual_fall = new_distance(row) * row.per_slack
    slack_fall = 1.0 - dual_fall
    note_falls(row, pack, slack_fall, dual_fall)
    row.bend = row.slack * row.dual * (slack_fall * dual_fall)
    pack.curvature += row.bend.sum() * (1.0 / _emphasis(row))


@lanewise
def measure_step(row: Table, pack: Table) -> None:
    """Find -Δs / s and -Δz / z."""
    share = _target(row, pack) / (row.slack * row.dual)
    dual_fall = (new_distance(row) - share * row.slack) * row.per_slack
    row.fall = np.array([1.0 - share - dual_fall, dual_fall])
    note_falls(row, pack, *row.fall)


@lanewise
def take_step(row: Table, pack: Table) -> None:
    """Past their first two entries, vectors hold prices, which are duals too."""
    length, floor = pack.length[_sides(row)], pack.floor[_sides(row)]
    for side, name in enumerate(("slack", "dual")):
        factor = maximum(1.0 - length[side] * row.fall[side], floor[side])
        setattr(row, name, getattr(row, name) * factor)
    row.x[:2] += length[0] * row.dx[:2]
    row.x[2:] += length[1] * row.dx[2:]


@lanewise
def move_inside(row: Table, pack: Table) -> None:
    """Start from the force held in the upper dual, with no s z below its aim."""
    dual, gap = maximum(-SIDE * row.dual[1], 0.0), aim(row, pack)
    room = START_ROOM * (row.bounds[1] - row.bounds[0])
    row.slack = maximum(distance(row), gap * room / (dual * room + gap))
    row.dual = maximum(dual, gap / row.slack)
    row.bend = np.zeros(row.bend.shape)
