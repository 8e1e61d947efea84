"""Projected gradient descent on the users' loads, with the operator's dispatch in the loop.

The objective is piecewise smooth. It has a kink wherever the marginal generator changes, and an
optimum usually puts many periods at a kink. So each period has its own step size, as in resilient
backpropagation: the step grows while the period's loads keep moving one way, and is halved when
they turn back. Steps are never rejected, and the best point is kept. One iteration takes one warm
dispatch, and otherwise time that is linear in the number of users.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Bools, Floats
from cdr_env.devices.owner import Owners

GROWTH, SHRINKAGE = 1.2, 0.5


class Point(NamedTuple):
    """Feasible loads, and what an objective says of them."""

    value: float
    load_mw: Floats  # (T, users)
    parts_mw: Floats  # (T, parts)
    rates: Floats  # (T, parts): the objective's slope, in $/MWh
    cost: Floats  # (T,): the terms of (4a)


@dataclass(frozen=True)
class Stopping:
    """Stop once `patience` iterations have gained less than `tolerance`, or after `most` in all."""

    tolerance: float
    patience: int
    most: int


class Steps:
    """Projected steps on the owners' parts, with a size for each period."""

    def __init__(self, owners: Owners, size: float) -> None:
        self._owners, self._sizes = owners, np.full((len(owners.parts), 1), size)
        ranges_mw = (owners.parts["high"] - owners.parts["low"]).max(axis=0)
        self.ranges_mw = np.where(ranges_mw > 0, ranges_mw, 1.0)
        self._last_move_mw = np.zeros(owners.parts.shape)

    def take(self, parts_mw: Floats, rates: Floats) -> Floats:
        """Return the loads after a step, which moves each part by size × range × rate."""
        scale = np.sqrt(self._sizes * self.ranges_mw)
        return self._owners.loads(self._owners.nearest(parts_mw - scale**2 * rates, scale))

    def adapt(self, move_mw: Floats) -> None:
        """Change each period's size by whether its parts have kept their direction."""
        turn = (move_mw * self._last_move_mw) @ (1 / self.ranges_mw)
        self._sizes[:, 0] *= np.where(turn < 0, SHRINKAGE, np.where(turn > 0, GROWTH, 1.0))
        self._last_move_mw = move_mw


@dataclass(frozen=True, eq=False)
class Descent:
    """Minimises an objective of loads (T, users), over those of the users who are `movable`."""

    owners: Owners
    objective: Callable[[Floats], Point]
    movable: Bools

    def run(self, start: Point, size: float, stopping: Stopping) -> Point:
        """Return the best point found from `start`, with a first step of this `size`."""
        point, best, steps = start, start, Steps(self.owners, size)
        bests = [np.inf] * stopping.patience
        for _ in range(stopping.most):
            load_mw = np.where(self.movable, steps.take(point.parts_mw, point.rates), point.load_mw)
            is_stationary = np.abs(load_mw - point.load_mw).max() <= 1e-9 * steps.ranges_mw.max()
            if is_stationary or bests[-stopping.patience] - best.value <= stopping.tolerance:
                break
            bests.append(best.value)
            before, point = point, self.objective(load_mw)
            steps.adapt(point.parts_mw - before.parts_mw)
            best = point if point.value < best.value else best
        return best


def first_step_size(rates: Floats) -> float:
    """Return the size at which a typical one of these rates moves a part by 0.3 of its range."""
    return 0.3 / float(np.quantile(np.abs(rates), 0.75) or np.abs(rates).max() or 1.0)
