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
WARM_STEPS, COLD_STEPS, ELASTIC_STEPS = 25, 60, 250
"""The most iterations in an attempt: warm, cold, and with emergency variables."""
HASTY_STEPS = 25
NEAR, THINNED, STOPPED = range(3)
"""How a round ends: with every error small, with few periods pending, or in any other way."""


@kernel
def iterate(structure: Structure, work: Work, near: float, cautious: bool, tally: Tally) -> int:
    """Iterate for one round, at most until every error is below `near`. Return how it ended."""
    counts, few = work.counts, 0
    while True:
        error = rounds.examine(structure, work)
        if error < near:
            return NEAR
        if counts.steps_left <= 0 or not counts.pending or error == rounds.LOST:
            return STOPPED
        if counts.pending <= few:
            _note_progress(work)
            return THINNED
        few = 0 if counts.elastic else rounds.few_periods(work)
        tally.iterations += 1
        counts.steps_left -= 1
        barrier.aim_at_optimum(work.pack[: counts.packs])
        newton.load_residuals(structure, work)
        convex = newton.solve_loaded(structure, work, True)
        if not convex and (cautious or counts.periods == rounds.chain_end(work, 0)):
            _adjust_damping(work, 0, counts.periods, False)
            continue
        if error > NEARLY_THERE or counts.elastic:
            for k in range(counts.packs):
                barrier.measure_predictor(newton.limits(work, k), work.pack[k])
            _choose_aims(work, cautious)
            newton.load_residuals(structure, work)
            newton.solve_loaded(structure, work, False)
        for k in range(counts.packs):
            barrier.measure_step(newton.limits(work, k), work.pack[k])
        _choose_lengths(work, cautious, convex)
        for k in range(counts.packs):
            barrier.take_step(newton.limits(work, k), work.pack[k])


@inline
def _limit_sides(work: Work) -> int:
    """Return the count of one period's slacks."""
    limits = work.bus.shape[1] + 2 * work.generator.shape[1] + work.kink.shape[1]
    limits += work.ramp.shape[1] + work.flexible.shape[1] + work.state.shape[1]
    return 2 * (limits + 2 * work.counts.elastic + 3 * work.counts.watched)


@inline
def _note_progress(work: Work) -> None:
    """Keep what the next round needs, beside the draft, to go on from here."""
    for slot in range(work.counts.periods):
        (k, lane), status = lane_of(slot), work.status[work.period[slot]]
        status.gap = max(work.pack[k].gap[lane] / _limit_sides(work), LEAST_GAP)
        status.damping = work.pack[k].damping[lane]


@inline
def _choose_aims(work: Work, cautious: bool) -> None:
    """Apply Mehrotra's rule: the more of the gap the predictor closed, the lower the aim.

    With emergency variables, a gap that closes before the error does catches the iterates at the
    wrong limits. So once a chain is damped, or has had `HASTY_STEPS`, its gap follows its error.
    """
    counts, start, sides = work.counts, 0, _limit_sides(work)
    while start < counts.periods:
        end = counts.periods if cautious else rounds.chain_end(work, start)
        slack_decrease, dual_decrease, gap, second_order = rounds.totals(work, start, end)
        length = 1.0 / max(slack_decrease, dual_decrease, 1.0)
        left = min(max(1.0 - length + length**2 * second_order / gap, 0.0), 1.0)
        error = damping = 0.0
        for slot in range(start, end):
            k, lane = lane_of(slot)
            error = max(error, work.pack[k].error[lane])
            damping = max(damping, work.pack[k].damping[lane])
        error = error if damping or counts.steps_left < ELASTIC_STEPS - HASTY_STEPS else 0.0
        for slot in range(start, end):
            k, lane = lane_of(slot)
            pack = work.pack[k]
            aim = left**6 * pack.gap[lane]
            if counts.elastic:  # far from convex, so stay nearer the central path
                aim = max(left**2, 0.2 * cautious) * gap / (end - start)
                aim = max(aim, min(error * sides, 0.7 * gap / (end - start)))
            pack.aim[lane] = max(aim / sides, LEAST_GAP)
            pack.correction_weight[lane] = 0.0 if cautious else 1.0 if length > 0.3 else length
            pack.max_decrease[0, lane] = pack.max_decrease[1, lane] = 0.0
        start = end


@inline
def _choose_lengths(work: Work, cautious: bool, all_convex: bool) -> None:
    """Choose one length for slacks and one for duals, or the same for both if cautious.

    A chain whose step would lead to a saddle stays where it is, and is damped.
    """
    counts, start = work.counts, 0
    while start < counts.periods:
        end = counts.periods if cautious else rounds.chain_end(work, start)
        slack_decrease, dual_decrease, _, _ = rounds.totals(work, start, end)
        if cautious:
            slack_decrease = dual_decrease = max(slack_decrease, dual_decrease)
        excess = 0
        for slot in range(start, end):
            excess += work.status[work.period[slot]].excess
        convex = all_convex or excess <= 0
        _adjust_damping(work, start, end, convex)
        for slot in range(start, end):
            k, lane = lane_of(slot)
            for side, decrease in enumerate((slack_decrease, dual_decrease)):
                longest = (0.99 if cautious else OVERSHOOT) / decrease
                work.pack[k].length[side, lane] = min(longest, 1.0) if convex else 0.0
                work.pack[k].floor[side, lane] = OVERSHOOT_FLOOR if decrease > 1 else 1e-6
        start = end


@inline
def _adjust_damping(work: Work, start: int, end: int, convex: bool) -> None:
    """Raise the damping of each period whose step would lead to a saddle, or let it all fade."""
    for slot in range(start, end):
        k, lane = lane_of(slot)
        damping = work.pack[k].damping[lane]
        if convex:
            work.pack[k].damping[lane] = (
                damping / (2 if work.counts.elastic else 4) if damping > 4e-3 else 0.0
            )
        elif work.pack[k].negatives[lane] > 2 * work.bus.shape[1]:
            work.pack[k].damping[lane] = max(8 * damping, work.pack[k].price[lane], 1e-2)
