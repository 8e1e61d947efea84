"""Newton's method on a guess of which limits bind: a primal-dual active-set method.

It uses the equations of `barrier` with s z all but zero. A binding limit then has a weight so large
that it pins its variable, and an idle one has none. After a step, s or z may have gone negative.
The new guess is the pair with s z = τ and the same s - c z, where c weighs a dual against a
distance:

    s, c z = (√(u² + 4 c τ) ± u) / 2,    u = s - c z.

So a limit that was crossed becomes binding, and one whose dual turned negative is released. Most
periods converge in three steps, but there is no guarantee. The constants minimise the work on
random play of the shipped scenarios.
"""

from typing import Any

import numpy as np

from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast import barrier, newton, rounds
from cdr_env.dispatch.fast.balance import LEAST_SLACK
from cdr_env.dispatch.fast.lanes import if_greater, lane_of, lanewise, largest, maximum, sqrt
from cdr_env.dispatch.fast.layout import Tally, Work
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.fast.tables import Limited, Pack

MAX_STEPS, WILD_LENGTH, WILD_STEPS = 24, 0.07, 6
"""A solve takes this many steps at most. One that is cut to that length counts as so many more."""
COMPLIANCE, KINK_COMPLIANCE = 20.0, 1000.0
"""c, for a variable whose range is 1."""
MOST_CROSSED, MOST_NEGATIVE = 0.5, 1.6
"""A step is cut so that no slack and no dual goes further below zero, for a range of 1."""
AMONG_WORST = np.array([0.65, 0.45])
"""Neighbouring voltages move together, and pinning them all would make the equations dependent. So
a voltage's limit changes sides only if it is at least this share as wrong as the worst ..."""
SOFTNESS = 1e-3
"""... and while some are crossed, those that bind are softened in proportion."""


@kernel
def iterate(structure: Structure, work: Work, tally: Tally) -> bool:
    """Take active-set steps for one round. Return whether the attempt can go on in another."""
    counts = work.counts
    few = rounds.few_periods(work)
    enough = 0 if counts.rounds else few  # a later round would end where the last one did
    while True:
        rounds.examine(structure, work)
        if counts.steps_left <= 0 or counts.pending <= enough:
            return counts.steps_left > 0
        tally.iterations += 1
        barrier.aim_at_optimum(work.pack[: counts.packs])
        newton.load_residuals(structure, work)
        newton.solve_loaded(structure, work, True)
        for k in range(counts.packs):
            measure(newton.limits(work, k), work.pack[k])
        counts.steps_left -= 1 + round(WILD_STEPS * _choose_lengths(work))
        enough = few
        for k in range(counts.packs):
            take_step(newton.limits(work, k), work.pack[k])


@inline
def _choose_lengths(work: Work) -> float:
    """Choose each chain's step length. Return the share of periods whose step is cut very short."""
    first = wild = 0
    while first < work.counts.periods:
        end = rounds.chain_end(work, first)
        crossed, negative, _, _ = rounds.totals(work, first, end)
        length = 1.0 / max(1.0, crossed / MOST_CROSSED, negative / MOST_NEGATIVE)
        for slot in range(first, end):
            k, lane = lane_of(slot)
            pack = work.pack[k]
            pack.length[0, lane] = length
            pack.least_slack[lane] = LEAST_SLACK + SOFTNESS * min(pack.worst[0, lane], 1.0)
        first, wild = end, wild + (end - first) * (length < WILD_LENGTH)
    return wild / work.counts.periods


def _span(row: Limited) -> Any:
    return row.bounds[1] - row.bounds[0]


def _is_bus(row: Limited) -> bool:
    return hasattr(row, "pivot")


def _compliance(row: Limited) -> Any:
    return (KINK_COMPLIANCE if hasattr(row, "stiffness") else COMPLIANCE) * _span(row) * _span(row)


def _guess(row: Limited, pack: Pack, slack: Any, dual: Any) -> None:
    """Set the slacks and duals to the pair on s z = τ that has the same s - c z as these."""
    c, gap = _compliance(row), barrier.aim(row, pack)
    u = slack - c * dual
    larger = (abs(u) + sqrt(u * u + 4.0 * gap * c)) * 0.5
    per_both = 1.0 / (larger * c)
    row.slack = if_greater(u, 0.0, larger, gap * c * c * per_both)
    row.dual = if_greater(u, 0.0, gap * c * per_both, larger * larger * per_both)


@lanewise
def start(row: Limited, pack: Pack) -> None:
    """Initialise slacks and duals from the net multiplier, which `dual[1]` holds on entry."""
    _guess(row, pack, barrier.distance(row), maximum(-barrier.SIDE * row.dual[1], 0.0))
    row.second_order = np.zeros(row.second_order.shape)


@lanewise
def measure(row: Limited, pack: Pack) -> None:
    """Put the slacks and duals after a full step in `full_step`, and note the most negative."""
    slack, span = barrier.new_distance(row), _span(row)
    dual = row.dual + (barrier.aim(row, pack) - row.dual * slack) * row.per_slack
    row.full_step = np.array([slack, dual])
    decreases = np.array([largest(maximum(*-slack) / span), largest(maximum(*-dual) * span)])
    barrier.note_decreases(row, pack, *decreases)
    if _is_bus(row):
        pack.worst = maximum(decreases, pack.worst)


@lanewise
def take_step(row: Limited, pack: Pack) -> None:
    length, now = pack.length[0], np.array([row.slack, row.dual])
    row.x += length * row.dx
    slack, dual = now + length * (row.full_step - now)
    if _is_bus(row):
        span, (crossed, negative) = _span(row), -AMONG_WORST * pack.worst
        idle = row.slack - _compliance(row) * row.dual
        stays_idle = if_greater(row.full_step[0], crossed * span, abs(slack), slack)
        stays_bound = if_greater(row.full_step[1] * span, negative, abs(dual), dual)
        slack = if_greater(idle, 0.0, stays_idle, slack)
        dual = if_greater(idle, 0.0, dual, stays_bound)
    _guess(row, pack, slack, dual)
