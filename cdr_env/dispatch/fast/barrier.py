"""The interior-point algebra of limits, the same for buses, generators, ramps and branches.

Each side of a limit has a slack s, which should equal the distance d to the bound, and a dual z.
Newton's step for s = d and s z = τ is

    s + Δs = d + Δd,    Δz = (τ - z (d + Δd)) / s.

So a limit acts on its variable with a force, which the step changes by push + weight × Δx. The
target τ is `pack.aim`, less Mehrotra's second-order term from the predictor.
"""

from typing import Any

import numpy as np

from cdr_env.arrays import Table
from cdr_env.dispatch.fast.lanes import lanewise, largest, maximum

SIDE = np.array([[1.0], [-1.0]])
"""How the distances to the lower and the upper bound change with x."""


def _limited(row: Table, vector: Any) -> Any:
    return vector[-row.slack.shape[1] :]


def distance(row: Table) -> Any:
    return SIDE * (_limited(row, row.x) - row.bounds)


def force(row: Table) -> Any:
    return row.dual[1] - row.dual[0]


def weigh(row: Table, pack: Table, softness: Any) -> Any:
    """The limit's weight. Also adds its residuals to the pack's."""
    row.inverse_slack = 1.0 / (row.slack + softness)
    gaps = row.slack * row.dual
    pack.gap += gaps.sum()
    pack.worst_gap = maximum(largest(gaps), pack.worst_gap)
    pack.error = maximum(largest(abs(distance(row) - row.slack)), pack.error)
    return (row.dual * row.inverse_slack).sum(axis=0)


def _target(row: Table, pack: Table) -> Any:
    return pack.aim - pack.second_order * row.curvature


def _dual_step(row: Table, pack: Table, new_distance: Any) -> Any:
    return (_target(row, pack) - row.dual * new_distance) * row.inverse_slack


def push(row: Table, pack: Table) -> Any:
    lower, upper = _dual_step(row, pack, distance(row))
    return upper - lower


def _new_distance(row: Table) -> Any:
    return distance(row) + SIDE * _limited(row, row.dx)


def _relative_steps(row: Table, pack: Table) -> tuple[Any, Any]:
    """Δs / s and Δz / z."""
    per_gap = 1.0 / (row.slack * row.dual)
    dual = _dual_step(row, pack, _new_distance(row)) * row.slack * per_gap
    return _target(row, pack) * per_gap - 1.0 - dual, dual


@lanewise
def measure_predictor(row: Table, pack: Table) -> None:
    """For a step with τ = 0, where Δs / s + Δz / z = -1."""
    dual_fall = _new_distance(row) * row.inverse_slack
    slack_fall = 1.0 - dual_fall
    row.curvature = row.slack * row.dual * slack_fall * dual_fall
    pack.curvature += row.curvature.sum()
    pack.blocking = maximum(largest(slack_fall, dual_fall), pack.blocking)


@lanewise
def measure_step(row: Table, pack: Table) -> None:
    """Leaves the relative steps in the place of `inverse_slack` and `curvature`."""
    row.inverse_slack, row.curvature = _relative_steps(row, pack)
    pack.blocking = maximum(largest(-row.inverse_slack, -row.curvature), pack.blocking)


@lanewise
def take_step(row: Table, pack: Table) -> None:
    row.slack *= 1.0 + pack.length * row.inverse_slack
    row.dual *= 1.0 + pack.length * row.curvature
    row.x += pack.length * row.dx


@lanewise
def move_inside(row: Table, pack: Table) -> None:
    """Start from the force held in the upper dual, with every s z at least `pack.aim`."""
    dual = maximum(-SIDE * row.dual[1], 0.0)
    room = 0.1 * (row.bounds[1] - row.bounds[0])
    row.slack = maximum(distance(row), pack.aim * room / (dual * room + pack.aim))
    row.dual = maximum(dual, pack.aim / row.slack)
    row.curvature = np.zeros(row.slack.shape)
