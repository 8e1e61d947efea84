"""How far each iteration aims, and how far it goes.

Periods that binding ramps tie together form a chain. Chains do not interact, so each takes its own
steps, and a hard period does not hold back the easy ones.
"""

from cdr_env.arrays import Table
from cdr_env.compiled import inline
from cdr_env.dispatch.fast.lanes import lanewise
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.ramps import lane_of

LEAST_GAP = 1e-10
"""No step aims for a smaller slack × dual."""
OVERSHOOT = 2.0
"""A step may be this many times the one at which a slack or dual first reaches zero ..."""
OVERSHOOT_FLOOR = 0.03
"""... and those that it would take past zero keep this share of their value."""


@lanewise
def aim_at_optimum(pack: Table) -> None:
    pack.aim = LEAST_GAP
    pack.second_order = pack.curvature = pack.fall[:] = 0.0


@inline
def _chain_end(work: Work, start: int, cautious: bool) -> int:
    end = start + 1
    for link in work.coupling.links[: work.counts.links]:
        end += link.period == end
    return work.counts.periods if cautious else end


@inline
def _totals(work: Work, start: int, end: int) -> tuple[float, float, float, float]:
    """A chain's steepest falls of a slack and of a dual, its gap, and its curvature."""
    slack_fall = dual_fall = gap = curvature = 0.0
    for t in range(start, end):
        k, lane = lane_of(t)
        pack = work.pack[k]
        slack_fall, dual_fall = (
            max(slack_fall, pack.fall[0, lane]),
            max(dual_fall, pack.fall[1, lane]),
        )
        gap, curvature = gap + pack.gap[lane], curvature + pack.curvature[lane]
    return slack_fall, dual_fall, gap, curvature


@inline
def choose_aims(work: Work, cautious: bool) -> None:
    """Mehrotra's rule: the more of the gap the predictor closed, the lower the corrector aims."""
    counts, start = work.counts, 0
    limits = (
        work.bus.shape[1] + 2 * work.generator.shape[1] + work.kink.shape[1] + work.ramp.shape[1]
    )
    sides = 2 * (limits + 2 * counts.elastic + 3 * counts.watched)
    while start < counts.periods:
        end = _chain_end(work, start, cautious)
        slack_fall, dual_fall, gap, curvature = _totals(work, start, end)
        length = 1.0 / max(slack_fall, dual_fall, 1.0)
        left = min(max(1.0 - length + length**2 * curvature / gap, 0.0), 1.0)
        for t in range(start, end):
            k, lane = lane_of(t)
            pack = work.pack[k]
            aim = left**6 * pack.gap[lane]
            if counts.elastic:  # far from convex, so stay nearer the central path
                aim = max(left**2, 0.2 * cautious) * gap / (end - start)
            pack.aim[lane] = max(aim / sides, LEAST_GAP)
            pack.second_order[lane] = 0.0 if cautious else 1.0 if length > 0.3 else length
            pack.fall[0, lane] = pack.fall[1, lane] = 0.0
        start = end


@inline
def choose_lengths(work: Work, cautious: bool) -> None:
    """One length for slacks and one for duals, unless the emergency limits mix their roles."""
    counts, start = work.counts, 0
    while start < counts.periods:
        end = _chain_end(work, start, cautious)
        slack_fall, dual_fall, _, _ = _totals(work, start, end)
        if counts.elastic:
            slack_fall = dual_fall = max(slack_fall, dual_fall)
        for t in range(start, end):
            k, lane = lane_of(t)
            for side, fall in enumerate((slack_fall, dual_fall)):
                work.pack[k].length[side, lane] = min((0.99 if cautious else OVERSHOOT) / fall, 1.0)
                work.pack[k].floor[side, lane] = OVERSHOOT_FLOOR if fall > 1 else 1e-6
        start = end


@inline
def adjust_damping(work: Work, convex: bool) -> None:
    """Raise the damping of each period whose step would lead to a saddle, or let it all fade."""
    for t in range(work.counts.periods):
        k, lane = lane_of(t)
        damping = work.pack[k].damping[lane]
        if convex:
            work.pack[k].damping[lane] = damping / 2 if damping > 4e-3 else 0.0
        elif work.pack[k].negatives[lane] > 2 * work.bus.shape[1]:
            work.pack[k].damping[lane] = max(8 * damping, work.pack[k].price[lane], 1e-2)
