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


class Descent:
    """Minimises an objective of loads (T, users), over those of the users who are `movable`."""

    def __init__(
        self, owners: Owners, objective: Callable[[Floats], Point], movable: Bools
    ) -> None:
        self.owners, self.objective, self.movable = owners, objective, movable
        ranges_mw = (owners.parts["high"] - owners.parts["low"]).max(axis=0)
        self._ranges_mw = np.where(ranges_mw > 0, ranges_mw, 1.0)

    def step(
        self, load_mw: Floats, parts_mw: Floats, rates: Floats, size: Floats | float
    ) -> Floats:
        """Return the loads after one projected step.

        Before the projection, a part moves by `size` times its range for each $/MWh of its rate.
        """
        scale = np.sqrt(size * self._ranges_mw)
        moved_mw = self.owners.loads(self.owners.nearest(parts_mw - scale**2 * rates, scale))
        return np.where(self.movable, moved_mw, load_mw)

    def run(self, start: Point, size: float, stopping: Stopping) -> Point:
        """Return the best point found from `start`, with a first step of this `size`."""
        point, best, sizes = start, start, np.full((len(start.load_mw), 1), size)
        last_move, bests = np.zeros_like(start.parts_mw), [np.inf] * stopping.patience
        for _ in range(stopping.most):
            load_mw = self.step(point.load_mw, point.parts_mw, point.rates, sizes)
            is_stationary = np.abs(load_mw - point.load_mw).max() <= 1e-9 * self._ranges_mw.max()
            if is_stationary or bests[-stopping.patience] - best.value <= stopping.tolerance:
                break
            bests.append(best.value)
            before, point = point, self.objective(load_mw)
            move = point.parts_mw - before.parts_mw
            turn = (move * last_move) @ (1 / self._ranges_mw)
            sizes[:, 0] *= np.where(turn < 0, SHRINKAGE, np.where(turn > 0, GROWTH, 1.0))
            last_move, best = move, point if point.value < best.value else best
        return best


def first_step_size(rates: Floats) -> float:
    """Return the size at which a typical one of these rates moves a part by 0.3 of its range."""
    return 0.3 / float(np.quantile(np.abs(rates), 0.75) or np.abs(rates).max() or 1.0)
