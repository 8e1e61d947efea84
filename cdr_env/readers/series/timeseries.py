"""A series of intervals, and its means on a regular grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdr_env.arrays import Floats, Ints
from cdr_env.errors import InputError

MINUTE, HOUR, DAY = 60, 3600, 86400
MAX_STEPS = 20_000_000


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Values over intervals that are in order and do not overlap. There may be gaps between them.

    `starts` (in UTC), `lengths_s` and `values` have shape (intervals,). `notes` says what the
    reader inferred, skipped or left as a gap, and is meant to be shown to the user.
    """

    starts: NDArray[np.datetime64]
    lengths_s: Ints
    values: Floats
    notes: tuple[str, ...] = ()

    @property
    def start(self) -> np.datetime64:
        return self.starts[0]

    @property
    def end(self) -> np.datetime64:
        return self.starts[-1] + np.timedelta64(int(self.lengths_s[-1]), "s")


def iso(time: int | np.integer | np.datetime64) -> str:
    """Format a UTC time, or seconds since 1970, as ISO 8601."""
    return f"{np.asarray(time).astype('datetime64[s]')}Z"


def resample(
    series: TimeSeries,
    step_hours: float,
    *,
    start: np.datetime64 | None = None,
    steps: int | None = None,
    energy: bool = False,
) -> TimeSeries:
    """Average a series over equal steps, weighted by time so that energy is conserved.

    A value holds for its whole interval, and a straight line bridges a gap.

    Args:
        series: The series to resample.
        step_hours: The length of a step.
        start: The start of the first step, in UTC. The default is the start of the series.
        steps: The number of steps. The default is every whole step that the series covers.
        energy: Whether each value is an amount per interval (MWh), to be made a rate (MW).

    Returns:
        A series with one value for each step.

    Raises:
        InputError: The steps reach outside the series.
    """
    edges = _grid(series, step_hours, series.start if start is None else start, steps)
    begins = series.starts.astype("datetime64[s]").astype(np.int64)
    ends = begins + series.lengths_s
    rates = series.values * (HOUR / series.lengths_s) if energy else series.values

    # Each piece between two cuts lies in one step, and in one interval or one gap.
    cuts = np.unique(np.concatenate([edges, np.clip([begins, ends], edges[0], edges[-1]).ravel()]))
    interval = np.searchsorted(begins, cuts[:-1], side="right") - 1
    bridge = np.interp((cuts[:-1] + cuts[1:]) / 2, (begins + ends) / 2, rates)
    pieces = np.where(cuts[:-1] < ends[interval], rates[interval], bridge)
    shares = np.diff(cuts) / (edges[1] - edges[0])
    means = np.add.reduceat(pieces * shares, np.searchsorted(cuts, edges[:-1]))
    # Rounding must not lift an availability of 1 above 1.
    means = np.clip(means, rates.min(), rates.max())
    return TimeSeries(edges[:-1].astype("datetime64[s]"), np.diff(edges), means, series.notes)


def _grid(series: TimeSeries, step_hours: float, start: np.datetime64, steps: int | None) -> Ints:
    """Return the steps' edges in seconds since 1970, shape (steps + 1,)."""
    step_s = round(step_hours * HOUR) if 0 < step_hours < 1e6 else 0
    if step_s < 1 or abs(step_s - step_hours * HOUR) > 0.2:
        raise InputError(f"a step must be a whole number of seconds, not {step_hours} hours")
    first, begin, end = np.array([start, series.start, series.end], "datetime64[s]").view(np.int64)
    count = int(end - first) // step_s if steps is None else steps
    if count > MAX_STEPS:
        raise InputError(f"{count:,} steps is over the limit of {MAX_STEPS:,}")
    if count < 1 or first < begin or first + count * step_s > end:
        raise InputError(
            f"the series runs from {iso(begin)} to {iso(end)}, which does not cover "
            f"{max(count, 1)} × {step_hours:g} h from {iso(first)}"
        )
    return first + step_s * np.arange(count + 1, dtype=np.int64)
