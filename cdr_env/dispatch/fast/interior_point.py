"""Mehrotra's predictor and corrector: how far each iteration aims, and how far it goes.

Chains of periods do not interact, so each takes its own steps, and a hard period does not hold back
the easy ones.
"""

from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast import barrier, newton, rounds
from cdr_env.dispatch.fast.barrier import LEAST_GAP
from cdr_env.dispatch.fast.lanes import lane_of
from cdr_env.dispatch.fast.layout import Tally, Work
from cdr_env.dispatch.fast.structure import Structure

NEARLY_THERE = 2e-6
"""Below this error the predictor needs no corrector."""
OVERSHOOT = 2.0
"""A step may be this many times the one at which a slack or dual first reaches zero ..."""
OVERSHOOT_FLOOR = 0.03
"""... and those that it would take past zero keep this share of their value."""


@kernel
def iterate(
    structure: Structure, work: Work, limit: int, near: float, cautious: bool, tally: Tally
) -> bool:
    """Iterate until no period is pending, one has failed, or every error is below `near`.

    Returns whether the last of these holds. It takes at most `limit` iterations.
    """
    counts, error = work.counts, rounds.LOST
    for steps in range(limit + 1):
        error = rounds.examine(structure, work)
        if steps == limit or not counts.pending or not near <= error < rounds.LOST:
            break
        tally.iterations += 1
        barrier.aim_at_optimum(work.pack[: counts.packs])
        newton.load_residuals(structure, work)
        convex = newton.solve_loaded(structure, work, True)
        _adjust_damping(work, convex)
        if not convex:
            continue
        if error > NEARLY_THERE or counts.elastic:
            for k in range(counts.packs):
                barrier.measure_predictor(newton.limits(work, k), work.pack[k])
            _choose_aims(work, cautious)
            newton.load_residuals(structure, work)
            newton.solve_loaded(structure, work, False)
        for k in range(counts.packs):
            barrier.measure_step(newton.limits(work, k), work.pack[k])
        _choose_lengths(work, cautious)
        for k in range(counts.packs):
            barrier.take_step(newton.limits(work, k), work.pack[k])
    return error < near


@inline
def _choose_aims(work: Work, cautious: bool) -> None:
    """Mehrotra's rule: the more of the gap the predictor closed, the lower the corrector aims."""
    counts, start = work.counts, 0
    limits = work.bus.shape[1] + 2 * work.generator.shape[1] + work.kink.shape[1]
    limits += work.ramp.shape[1] + work.flexible.shape[1] + work.state.shape[1]
    sides = 2 * (limits + 2 * counts.elastic + 3 * counts.watched)
    while start < counts.periods:
        end = counts.periods if cautious else rounds.chain_end(work, start)
        slack_decrease, dual_decrease, gap, second_order = rounds.totals(work, start, end)
        length = 1.0 / max(slack_decrease, dual_decrease, 1.0)
        left = min(max(1.0 - length + length**2 * second_order / gap, 0.0), 1.0)
        for slot in range(start, end):
            k, lane = lane_of(slot)
            pack = work.pack[k]
            aim = left**6 * pack.gap[lane]
            if counts.elastic:  # far from convex, so stay nearer the central path
                aim = max(left**2, 0.2 * cautious) * gap / (end - start)
            pack.aim[lane] = max(aim / sides, LEAST_GAP)
            pack.correction_weight[lane] = 0.0 if cautious else 1.0 if length > 0.3 else length
            pack.max_decrease[0, lane] = pack.max_decrease[1, lane] = 0.0
        start = end


@inline
def _choose_lengths(work: Work, cautious: bool) -> None:
    """Choose one length for slacks and one for duals, or the same with emergency variables."""
    counts, start = work.counts, 0
    while start < counts.periods:
        end = counts.periods if cautious else rounds.chain_end(work, start)
        slack_decrease, dual_decrease, _, _ = rounds.totals(work, start, end)
        if counts.elastic:
            slack_decrease = dual_decrease = max(slack_decrease, dual_decrease)
        for slot in range(start, end):
            k, lane = lane_of(slot)
            for side, decrease in enumerate((slack_decrease, dual_decrease)):
                longest = (0.99 if cautious else OVERSHOOT) / decrease
                work.pack[k].length[side, lane] = min(longest, 1.0)
                work.pack[k].floor[side, lane] = OVERSHOOT_FLOOR if decrease > 1 else 1e-6
        start = end


@inline
def _adjust_damping(work: Work, convex: bool) -> None:
    """Raise the damping of each period whose step would lead to a saddle, or let it all fade."""
    for slot in range(work.counts.periods):
        k, lane = lane_of(slot)
        damping = work.pack[k].damping[lane]
        if convex:
            work.pack[k].damping[lane] = damping / 2 if damping > 4e-3 else 0.0
        elif work.pack[k].negatives[lane] > 2 * work.bus.shape[1]:
            work.pack[k].damping[lane] = max(8 * damping, work.pack[k].price[lane], 1e-2)
