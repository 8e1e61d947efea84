"""The loads of least climate cost, given that the operator dispatches at least cost.

This is a bi-level problem, and it is not convex: where a cheap unit is dirtier than a dear one,
each further MW of load in a period can do less damage than the one before it. So a plan is made by
local descent from several starts, and its optimum is local.
"""

import math

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.dispatch.dispatcher import SOLVERS
from cdr_env.errors import check_choice

from .descent import Point, Steps
from .gradient_method import GradientMethod, Search
from .social import Social

STARTS = ("social", "envelope", "random")
LEVELS = 9
"""The envelope is found from dispatches at this many levels of the users' load."""
RESTART_STEPS = 3
"""Revised forecasts move the optima, so replanning tries the envelope again this often."""
JUMPS = 2
"""The number of sizes that are tried for a jump in the present load."""
RANDOM_LOADS = 96
"""The random starts of a plan hold about this many loads in all, so only small problems get any."""


class Climate(GradientMethod):
    """Minimises the climate cost of the horizon by projected gradient descent.

    A first plan descends from the default plans, from the plan of `social`, and from the optimum of
    a convex approximation. A problem of few loads also gets random starts. With replanning, each
    later plan descends from the one before it. It also tries a jump in the present load, and at
    every third step the convex approximation again. A descent stops when its last few iterations
    have gained less than 0.1% of the first plan's saving. The damage is that of the environment.

    Args:
        solver: The solver for the plan of `social`. Other dispatches use the environment's.
        effort: A factor on the numbers of iterations, levels, jumps, restarts and random starts.
            The tolerance is divided by it.
        starts: Which of `STARTS` a first plan tries, beside the default plans.
    """

    def __init__(
        self, solver: str = "fast", effort: float = 1.0, starts: tuple[str, ...] = STARTS
    ) -> None:
        super().__init__(effort, unpriced=True)
        self.solver = check_choice("solver", solver, SOLVERS)
        self.starts = tuple(check_choice("starts", start, STARTS) for start in starts)
        self._social = Social(solver)

    def other_starts(self, search: Search) -> list[Floats]:
        outlook, starts = search.outlook, []
        if "social" in self.starts:
            starts.append(self._social(outlook).load_mw)
        if "envelope" in self.starts:
            starts.append(self._envelope(search))
        if "random" in self.starts:
            generator = np.random.default_rng(0)
            for _ in range(int(self.effort * RANDOM_LOADS / max(outlook.default_mw.size, 4))):
                shares = generator.uniform(-0.5, 1.5, outlook.default_mw.shape)
                starts.append(search.owners.project(search.least_mw + shares * search.range_mw))
        return [np.where(search.descent.movable, each, outlook.default_mw) for each in starts]

    def later_starts(self, search: Search, plan: Point) -> list[Point]:
        jumps = (search.evaluate(load_mw) for load_mw in self.jumps(search, plan))
        starts = [jump for jump in jumps if jump.value < plan.value]
        is_due = search.outlook.step % math.ceil(RESTART_STEPS / self.effort) == 0
        if is_due and "envelope" in self.starts:
            starts.append(search.evaluate(self._envelope(search)))
        return starts

    def _envelope(self, search: Search) -> Floats:
        return optimum_of_envelope(search, max(round(LEVELS * self.effort), 3))

    def jumps(self, search: Search, plan: Point) -> list[Floats]:
        """Raise the first period's load, at the cost of the later ones.

        Slow units have already ramped for the last announcement, so faster ones must serve a jump.
        Where those are cleaner, that is a better optimum, and no small step leads to it.
        """
        owners, count, jumps = search.owners, math.ceil(JUMPS * self.effort), []
        scale = np.ones_like(plan.parts_mw)
        scale[0] = 0.01  # so that the later periods give way
        for k in range(count):
            wish_mw = plan.load_mw.copy()
            wish_mw[0] += (k + 1) / count * search.range_mw[0]
            load_mw = owners.loads(owners.nearest(owners.split(wish_mw), scale))
            jumps.append(np.where(search.descent.movable, load_mw, plan.load_mw))
        return jumps


def optimum_of_envelope(search: Search, levels: int) -> Floats:
    """Minimise the lower convex envelope of each period's cost in the users' total load.

    The cost is sampled with all users at the same share of their ranges. Each user's slope is the
    envelope's, plus the mean amount by which the signal at its bus differs from the users' mean.
    """
    owners, least_mw, range_mw = search.owners, search.least_mw, search.range_mw
    shares, total_mw = np.linspace(0, 1, levels), range_mw.sum(axis=1).clip(1e-12)
    samples = [search.dispatch(least_mw + share * range_mw) for share in shares]
    costs = np.array([sample.climate_cost for sample in samples])
    widths_mwh = (
        owners.step_hours * (shares - shares[:, None] + np.eye(levels))[..., None] * total_mw
    )
    chords = (costs - costs[:, None]) / widths_mwh
    slopes = np.array([chords[:k, k:].min(axis=1).max(axis=0) for k in range(1, levels)])

    limit = 1.0 / search.step_size  # so that the emergency price does not drown all others
    signals = np.array([sample.signal for sample in samples])
    means = (signals * range_mw).sum(axis=2, keepdims=True) / total_mw[:, None]
    offsets = (signals - means).clip(-limit / 2, limit / 2).mean(axis=0)

    load_mw, periods = search.outlook.default_mw, np.arange(len(total_mw))
    for size in search.step_size * np.geomspace(4, 0.2, 60):
        share = (load_mw - least_mw).sum(axis=1) / total_mw
        place = (share * (levels - 1) - 0.5).clip(0, levels - 2 - 1e-9)
        below, above = (slopes[place.astype(int) + k, periods] for k in (0, 1))
        slope = (below + place % 1 * (above - below)).clip(-limit, 2 * limit)[:, None] + offsets
        moved_mw = Steps(owners, size).take(owners.split(load_mw), owners.rates(slope, slope))
        load_mw = np.where(search.descent.movable, moved_mw, load_mw)
    return load_mw
