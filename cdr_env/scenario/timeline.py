"""The steps that a scenario covers, their local clock, and the episodes cut from them."""

import bisect
import datetime
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from cdr_env import limits
from cdr_env.arrays import Floats, Ints
from cdr_env.errors import InputError
from cdr_env.readers.series.timeseries import DAY, HOUR
from cdr_env.readers.series.zones import named_zone, offsets_at
from cdr_env.scenario.schema import TimeKeys

_FIRST_MONDAY = 4
"""In days since 1970."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Steps of equal length. Times are in seconds since 1970."""

    utc_s: Ints
    """(steps,) The start of each step. Within an episode, each step begins as the last one ends."""
    step_s: int
    local_s: Ints
    """(steps,) What the local clock shows at the start of each step."""
    episode_starts: Ints
    """(episodes,) The step with which each episode begins."""
    dated: bool
    zone: datetime.tzinfo

    @property
    def start(self) -> datetime.datetime | None:
        return datetime.datetime.fromtimestamp(self.utc_s[0], self.zone) if self.dated else None

    @property
    def hour(self) -> Floats:
        return self.local_s % DAY / HOUR


@dataclass(frozen=True, eq=False)
class Episodes:
    """Arrays have shape (episodes, steps), and mean what they do in `DeviceContext`."""

    rows: Ints
    """Of the timeline."""
    step_hours: float
    hour: Floats
    day: Ints
    month: Ints | None
    labels: tuple[str, ...]
    splits: dict[str, tuple[int, ...]]
    dates: tuple[datetime.date, ...] | None
    hours_until: Callable[[Floats], Floats]
    shifts_s: Ints
    """(episodes,) As `Scenario.episode_shifts_s`."""
    utc_s: Ints
    horizon_steps: int


def lay_timeline(
    keys: TimeKeys, spans_s: Mapping[str, tuple[int, int]], listed_steps: int | None
) -> Timeline:
    """Return the steps that all files cover, or as many as the lists give, or else one episode.

    `spans_s` holds the start and end, in UTC, of each profile that comes from a file.
    """
    if spans_s and keys.timezone is None:
        raise InputError(
            "expected timezone, the local clock that sets days and deadlines, such as "
            "Europe/Berlin or UTC"
        )
    if keys.last_day and not (keys.first_day or spans_s):
        raise InputError("last_day needs first_day")
    zone = named_zone(keys.timezone) if keys.timezone else datetime.UTC
    step_s = round(keys.step_hours * 60) * 60
    first_day = keys.first_day or datetime.date(1970, 1, 1)
    if spans_s and not keys.first_day:
        covered_s = max(start for start, _ in spans_s.values())
        first_day = datetime.datetime.fromtimestamp(covered_s, zone).date()
        first_day += datetime.timedelta(_instant(first_day, keys.start_hour, zone) < covered_s)
    start_s = _instant(first_day, keys.start_hour, zone)
    if keys.last_day:
        end_s = _instant(keys.last_day, 24, zone)
    elif spans_s:
        end_s = min(end for _, end in spans_s.values())
    else:
        end_s = start_s + step_s * (listed_steps or keys.episode_steps)
    steps = (end_s - start_s) // step_s
    if steps < keys.episode_steps or any(a > start_s or b < end_s for a, b in spans_s.values()):
        raise InputError(_shortfall(keys, spans_s, steps, zone))
    limits.refuse_above(limits.TIMELINE_STEPS, steps, "steps")
    utc_s = start_s + step_s * np.arange(steps)
    local_s = _local_clock(utc_s, zone)
    length, episode_s = keys.episode_steps, keys.episode_steps * step_s
    starts = np.arange(0, steps, length)
    if episode_s % DAY == 0:  # episodes of whole days keep to the local clock when it changes
        wanted_s = local_s[0] + episode_s * np.arange(len(starts) + 1)
        starts = np.unique(np.searchsorted(np.maximum.accumulate(local_s), wanted_s))
        begins_s = np.array([start_s, *(_first_showing(s, zone) for s in wanted_s[1:].tolist())])
        if keys.last_day or spans_s:
            begins_s = begins_s[begins_s + episode_s <= end_s]
        else:
            begins_s = begins_s[: steps // length]
        changes_s = local_s - utc_s - (local_s[0] - start_s)
        if (changes_s % step_s).any() and ((begins_s - start_s) % step_s).any():
            # The clocks change by a fraction of a step, so each episode has a grid of its own.
            utc_s = np.ravel(begins_s[:, None] + step_s * np.arange(length))
            starts = np.arange(0, len(utc_s), length)
            if listed_steps == steps:  # a list may also cover the steps that are left over
                utc_s = np.pad(utc_s, (0, steps), "edge")[:steps]
            local_s = _local_clock(utc_s, zone)
    starts = starts[starts + length <= len(utc_s)]
    return Timeline(utc_s, step_s, local_s, starts, bool(spans_s or keys.first_day), zone)


def _local_clock(utc_s: Ints, zone: datetime.tzinfo) -> Ints:
    return np.array([time_s + _offset_s(time_s, zone) for time_s in utc_s.tolist()], np.int64)


def _offset_s(utc_s: int, zone: datetime.tzinfo) -> int:
    offset = datetime.datetime.fromtimestamp(utc_s, zone).utcoffset()
    return offset.days * DAY + offset.seconds if offset else 0


@functools.lru_cache(maxsize=2**14)
def _first_showing(local_s: int, zone: datetime.tzinfo) -> int:
    """Return the first instant, in UTC, at which the local clock shows this time or a later one."""
    before, after = offsets_at(zone, local_s)
    if before >= after:
        return local_s - before
    around_jump = range(local_s - after, local_s - before + 1)
    return around_jump[bisect.bisect_left(around_jump, after, key=lambda s: _offset_s(s, zone))]


def _hours_until(timeline: Timeline, clock_hours: Floats) -> Floats:
    """This is `DeviceContext.hours_until`."""
    first = timeline.episode_starts[:, None]
    local_s = timeline.local_s[first] // DAY * DAY + np.round(clock_hours * HOUR).astype(np.int64)
    times_s = np.unique(local_s)
    utc_s = np.array([_first_showing(s, timeline.zone) for s in times_s.tolist()])
    utc_s = utc_s[np.searchsorted(times_s, local_s)]
    change_s = local_s - utc_s - (timeline.local_s[first] - timeline.utc_s[first])
    return clock_hours - timeline.local_s[first] % DAY / HOUR - change_s / HOUR


def _instant(day: datetime.date, hour: float, zone: datetime.tzinfo) -> int:
    midnight = datetime.datetime.combine(day, datetime.time(), zone)
    return round((midnight + datetime.timedelta(hours=hour)).timestamp())


def _shortfall(
    keys: TimeKeys, spans_s: Mapping[str, tuple[int, int]], steps: int, zone: datetime.tzinfo
) -> str:
    def local(time_s: int) -> str:
        return f"{datetime.datetime.fromtimestamp(time_s, zone):%Y-%m-%d %H:%M}"

    problem = "not every file covers first_day to last_day"
    if steps < keys.episode_steps:
        problem = (
            f"an episode needs {keys.episode_steps} steps from start_hour {keys.start_hour:g}, "
            f"but the profiles and dates leave {max(steps, 0)}"
        )
    spans = (f"\n  {name}: {local(a)} to {local(b)}" for name, (a, b) in spans_s.items())
    return problem + "".join(spans)


def cut_episodes(timeline: Timeline, keys: TimeKeys) -> Episodes:
    """Return the episodes of a timeline, with their local clocks, labels and splits."""
    starts = timeline.episode_starts
    rows = starts[:, None] + np.arange(keys.episode_steps)
    local_s = timeline.local_s[rows]
    day = local_s // DAY
    labels = [str(episode) for episode in range(len(rows))]
    splits = {"all": tuple(range(len(rows)))}
    month = None
    if timeline.dated:
        month = day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1
        unit = "m" if keys.episode_steps * timeline.step_s % DAY else "D"
        labels = local_s[:, 0].astype("datetime64[s]").astype(f"datetime64[{unit}]").astype(str)
        splits = _splits(day, (local_s + timeline.step_s - 1) // DAY, keys) | splits
    return Episodes(
        rows,
        timeline.step_s / HOUR,
        timeline.hour[rows],
        day - day[:, :1],
        month,
        tuple(map(str, labels)),
        splits,
        tuple(day[:, 0].astype("datetime64[D]").tolist()) if timeline.dated else None,
        functools.partial(_hours_until, timeline),
        timeline.utc_s[starts] - timeline.utc_s[0] - starts * timeline.step_s,
        timeline.utc_s[rows],
        keys.horizon_steps or keys.episode_steps,
    )


def _splits(start_day: Ints, end_day: Ints, keys: TimeKeys) -> dict[str, tuple[int, ...]]:
    """Return each split's episodes. An episode that touches two splits' weeks is in neither."""
    week = (np.hstack([start_day, end_day]) - _FIRST_MONDAY) // 7
    week_of_cycle = (week - week[0, 0]) % len(keys.split_weeks)
    splits = {}
    for name in ("train", "validation", "test"):
        inside = (np.array(keys.split_weeks) == name)[week_of_cycle].all(axis=1)
        if inside.any():
            splits[name] = tuple(np.flatnonzero(inside).tolist())
    return splits
