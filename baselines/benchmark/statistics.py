"""Paired comparisons over episodes, with intervals that hold for as few as eight weeks.

Each figure is a ratio of two sums, a / b, over blocks that are taken to be independent.
`scripts/check_intervals.py` measures how often the intervals cover.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from cdr_env.arrays import Floats, Ints

CONFIDENCE = 0.95
NOISE_SHARE = 1e-6
"""Two totals closer than this share of the mean differ by solver noise."""
RESAMPLES = 10_000


class Estimate(NamedTuple):
    """NaN stands for what cannot be said, such as an interval from one episode."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    episodes: int = 0


def make_blocks(weeks: Ints) -> Ints:
    """Number what counts as one observation: a week, since its days share their weather.

    Where all the episodes begin in one week, each is a block of its own.
    """
    distinct, blocks = np.unique(weeks, return_inverse=True)
    return blocks if len(distinct) > 1 else np.arange(len(weeks))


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


def mean_share(tasks: Sequence[tuple[Floats, Floats, Floats, Ints]]) -> Estimate:
    """The mean of several `saving_share`s. The tasks that share a week lose it together.

    Each task gives its cost, baseline, reference and weeks. One missing episode leaves no mean.
    """
    weeks = np.unique(np.concatenate([task[-1] for task in tasks]))
    a, b, sizes = np.zeros((3, len(tasks), len(weeks)))
    for k, (cost, baseline, reference, week) in enumerate(tasks):
        parts = baseline - cost, baseline - reference, None
        block = np.searchsorted(weeks, week)
        a[k], b[k], sizes[k] = (np.bincount(block, part, len(weeks)) for part in parts)
    least = np.array([[_noise(baseline)] for _, baseline, _, _ in tasks])
    whole, count = b.sum(axis=1, keepdims=True), sizes.sum(axis=1, keepdims=True)
    shares = a.sum(axis=1, keepdims=True) / np.where(whole > least * count, whole, math.nan)
    value, margin = float(shares.mean()), math.nan
    if math.isfinite(value) and (whole - b > least * (count - sizes)).all():
        margin = _shared_jackknife(a - shares * b, b, (sizes > 0).sum(axis=1, keepdims=True))
    return Estimate(value, value - margin, value + margin, int(count.sum()))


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
    return Estimate(value, value + down, value + up, int(paired.sum()))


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
    margin = _shared_jackknife(residual[None], b[None], np.array([[len(b)]]))
    return -margin, margin


def _shared_jackknife(residual: Floats, b: Floats, counts: Ints) -> float:
    """A t margin on how far the mean of some ratios moves when each block is left out.

    The arrays are (ratios, blocks), with zeros where a ratio lacks a block, and `counts`
    (ratios, 1) says how many each has.

    A few weeks hold most of a saving, and no resample shows what a sample without them has missed.
    So the degrees of freedom are Satterthwaite's for errors in proportion to b: n - 1 where the
    blocks are alike, and fewer as some outweigh the rest.
    """
    kept, whole = 1 - 1 / counts, b.sum(axis=1, keepdims=True)
    moves = (np.sqrt(kept) * residual / (whole - b)).mean(axis=0)
    weights = (b / whole).sum(axis=0)
    freedom = kept.mean() * np.sum(weights**2) ** 2 / np.sum(weights**4)
    return math.sqrt(np.sum(moves**2)) * _student(max(freedom, 1))


def _student(freedom: float) -> float:
    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2))


def _noise(totals: Floats) -> float:
    return NOISE_SHARE * float(np.abs(np.nan_to_num(totals)).mean())
