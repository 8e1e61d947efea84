"""Paired comparisons over episodes, with percentile bootstrap intervals."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from cdr_env.arrays import Floats, Ints

CONFIDENCE = 0.95
RESAMPLES = 10_000
LEAST_RUNS = 5
NOISE_SHARE = 1e-6
"""Two totals closer than this share of the mean differ by solver noise."""


class Estimate(TypedDict):
    """NaN stands for what cannot be said, such as an interval from one episode."""

    value: float
    low: float
    high: float
    episodes: int


def make_blocks(episodes: Sequence[int]) -> Ints:
    """What is resampled as one: each run of consecutive episodes, since they share their weather.

    Where there are too few runs, each episode is a block of its own.
    """
    runs = np.concatenate([[0], np.cumsum(np.diff(episodes) != 1)]).astype(int)
    return runs if runs[-1] + 1 >= LEAST_RUNS else np.arange(len(episodes))


def relative_change(values: Floats, baseline: Floats, blocks: Ints) -> Estimate:
    """The change in the mean, as a share of the size of the baseline's."""
    sign = -1.0 if np.nansum(baseline) < 0 else 1.0
    return ratio_of_means(values - baseline, sign * baseline, blocks)


def saving_share(cost: Floats, baseline: Floats, reference: Floats, blocks: Ints) -> Estimate:
    """The saving over the baseline, as a share of the reference's."""
    return ratio_of_means(baseline - cost, baseline - reference, blocks, _noise(baseline))


def ratio_of_means(above: Floats, below: Floats, blocks: Ints, least: float = 0.0) -> Estimate:
    """Episodes stay in pairs, and those with a NaN on either side are left out.

    The ratio means nothing unless the mean of `below` exceeds `least`, and the interval is
    unbounded unless it does so in nearly every resample.
    """
    paired = ~np.isnan(above + below)
    above, below, count = above[paired], below[paired], int(paired.sum())
    names, block = np.unique(blocks[paired], return_inverse=True)
    value = low = high = float("nan")
    if count and below.mean() > least:
        value = float(above.mean() / below.mean())
    if len(names) > 1 and not np.isnan(value):
        draws = np.random.default_rng(0).integers(len(names), size=(RESAMPLES, len(names)))
        tops, bottoms, sizes = (
            np.bincount(block, weights)[draws].sum(axis=1) for weights in (above, below, None)
        )
        usable, tail = bottoms > least * sizes, (1 - CONFIDENCE) / 2
        if usable.mean() > 1 - tail:
            low, high = np.quantile(tops[usable] / bottoms[usable], [tail, 1 - tail]).tolist()
    return Estimate(value=value, low=low, high=high, episodes=count)


def count_worse(values: Floats, baseline: Floats) -> int:
    return int((values - baseline > _noise(baseline)).sum())


def _noise(totals: Floats) -> float:
    return NOISE_SHARE * float(np.abs(np.nan_to_num(totals)).mean())
