"""Paired comparisons over episodes, with intervals that hold for as few as eight weeks.

Each figure is a ratio of two sums, a / b, over blocks that are taken to be independent.
`scripts/check_intervals.py` measures how often the intervals cover.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypedDict

import numpy as np
from scipy.special import stdtrit

from cdr_env import Scenario
from cdr_env.arrays import Floats, Ints

from ..training.days import week_of

CONFIDENCE = 0.95
NOISE_SHARE = 1e-6
"""Two totals closer than this share of the mean differ by solver noise."""
RESAMPLES = 10_000


class Estimate(TypedDict):
    """NaN stands for what cannot be said, such as an interval from one episode."""

    value: float
    low: float
    high: float
    episodes: int


def make_blocks(scenario: Scenario, episodes: Sequence[int]) -> Ints:
    """What counts as one observation: a week, since its days share their weather.

    Where all the episodes begin in one week, each is a block of its own.
    """
    weeks, blocks = np.unique([week_of(scenario, each) for each in episodes], return_inverse=True)
    return blocks if len(weeks) > 1 else np.arange(len(episodes))


def relative_change(values: Floats, baseline: Floats, blocks: Ints) -> Estimate:
    """The change in the mean, as a share of the size of the baseline's."""
    sign = -1.0 if np.nansum(baseline) < 0 else 1.0
    return _ratio(values - baseline, sign * baseline, blocks, _bootstrap)


def mean_change(values: Floats, baseline: Floats, blocks: Ints) -> Estimate:
    """The change in the mean, in the values' own unit."""
    return _ratio(values - baseline, np.ones(len(values)), blocks, _bootstrap)


def saving_share(cost: Floats, baseline: Floats, reference: Floats, blocks: Ints) -> Estimate:
    """The saving over the baseline, as a share of the reference's."""
    return _ratio(baseline - cost, baseline - reference, blocks, _jackknife, _noise(baseline))


def count_worse(values: Floats, baseline: Floats) -> int:
    return int((values - baseline > _noise(baseline)).sum())


def _ratio(
    above: Floats,
    below: Floats,
    blocks: Ints,
    margins: Callable[[Floats, Floats], tuple[float, float]],
    least: float = 0.0,
) -> Estimate:
    """Episodes stay in pairs, and those with a NaN on either side are left out.

    The ratio means nothing unless the mean of `below` exceeds `least`, and has no interval unless
    it does so without any one block. `margins` takes each block's residual a - ratio b and its b,
    and gives the interval's ends less the ratio.
    """
    paired = ~np.isnan(above + below)
    block = np.unique(blocks[paired], return_inverse=True)[1]
    a, b = (np.bincount(block, each[paired]).astype(float) for each in (above, below))
    sizes = np.bincount(block)
    value = float(a.sum() / b.sum()) if b.sum() > least * sizes.sum() else math.nan
    down = up = math.nan
    if len(b) > 1 and (b.sum() - b > least * (sizes.sum() - sizes)).all():
        down, up = margins(a - value * b, b)
    return Estimate(value=value, low=value + down, high=value + up, episodes=int(paired.sum()))


def _bootstrap(residual: Floats, b: Floats) -> tuple[float, float]:
    """The studentised bootstrap: resamples show how many standard errors a ratio can be off by.

    A resample of one block, or of blocks that agree, has no error to divide by. So the multiple is
    cut at Student's for one degree of freedom.
    """
    sums = np.array([residual, b, residual**2, residual * b, b**2]) @ _resamples(len(b))
    sum_r, sum_b, rr, rb, bb = sums
    shift = sum_r / sum_b
    unbiased = len(b) / (len(b) - 1)
    spread = np.sqrt(unbiased * np.abs(rr - 2 * shift * rb + shift**2 * bb))
    multiples = sum_r / np.maximum(spread, np.abs(sum_r) / _student(1) + np.finfo(float).tiny)
    tails = np.quantile(multiples, [(1 + CONFIDENCE) / 2, (1 - CONFIDENCE) / 2])
    down, up = -tails * math.sqrt(unbiased * np.sum(residual**2)) / b.sum()
    return float(down), float(up)


@functools.lru_cache(maxsize=4)
def _resamples(blocks: int) -> Floats:
    """(blocks, RESAMPLES) How often each block is drawn."""
    chances = np.full(blocks, 1 / blocks)
    return np.random.default_rng(0).multinomial(blocks, chances, RESAMPLES).T.astype(float)


def _jackknife(residual: Floats, b: Floats) -> tuple[float, float]:
    """A t interval on how far the ratio moves when each block is left out.

    A few weeks hold most of a saving, and no resample shows what a sample without them has missed.
    So the degrees of freedom are Satterthwaite's for errors in proportion to b: n - 1 where the
    blocks are alike, and fewer as some outweigh the rest.
    """
    kept = 1 - 1 / len(b)
    error = math.sqrt(kept * np.sum((residual / (b.sum() - b)) ** 2))
    margin = error * _student(max(kept * np.sum(b**2) ** 2 / np.sum(b**4), 1))
    return -margin, margin


def _student(freedom: float) -> float:
    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2))


def _noise(totals: Floats) -> float:
    return NOISE_SHARE * float(np.abs(np.nan_to_num(totals)).mean())
