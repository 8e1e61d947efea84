"""The steps that a scenario covers, their local clock, and the episodes cut from them."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cdr_env import limits
from cdr_env.arrays import Floats, Ints
from cdr_env.errors import InputError
from cdr_env.readers.series.timeseries import DAY, HOUR
from cdr_env.readers.series.zones import named_zone
from cdr_env.scenario.schema import TimeKeys

_FIRST_MONDAY = 4
"""In days since 1970."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Steps of equal length. Times are in seconds since 1970."""

    start_s: int
    """In UTC."""
    step_s: int
    local_s: Ints
    """(steps,) What the local clock shows at the start of each step."""
    dated: bool
    zone: datetime.tzinfo

    @property
    def start(self) -> datetime.datetime | None:
        return datetime.datetime.fromtimestamp(self.start_s, self.zone) if self.dated else None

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


def lay_timeline(
    keys: TimeKeys, spans_s: Mapping[str, tuple[int, int]], listed_steps: int | None
) -> Timeline:
    """The steps that all files cover, or else as many as the lists give, or else one episode.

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
    local_s = _local_clock(range(start_s, start_s + steps * step_s, step_s), zone)
    return Timeline(start_s, step_s, local_s, bool(spans_s or keys.first_day), zone)


def _local_clock(utc_s: range, zone: datetime.tzinfo) -> Ints:
    offsets = (datetime.datetime.fromtimestamp(time_s, zone).utcoffset() for time_s in utc_s)
    return np.array(utc_s) + [
        offset.days * DAY + offset.seconds if offset else 0 for offset in offsets
    ]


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
    rows = _starts(timeline, keys)[:, None] + np.arange(keys.episode_steps)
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
    )


def _starts(timeline: Timeline, keys: TimeKeys) -> Ints:
    """Episodes follow one another. Those of whole days keep to the local clock when it changes."""
    steps = len(timeline.local_s)
    episode_s = keys.episode_steps * timeline.step_s
    starts = np.arange(0, steps, keys.episode_steps)
    if episode_s % DAY == 0:
        wanted_s = timeline.local_s[0] + episode_s * np.arange(len(starts) + 1)
        starts = np.unique(np.searchsorted(np.maximum.accumulate(timeline.local_s), wanted_s))
    return starts[starts + keys.episode_steps <= steps]


def _splits(start_day: Ints, end_day: Ints, keys: TimeKeys) -> dict[str, tuple[int, ...]]:
    """An episode that touches the weeks of two splits is in neither."""
    week = (np.hstack([start_day, end_day]) - _FIRST_MONDAY) // 7
    week_of_cycle = (week - week[0, 0]) % len(keys.split_weeks)
    splits = {}
    for name in ("train", "validation", "test"):
        inside = (np.array(keys.split_weeks) == name)[week_of_cycle].all(axis=1)
        if inside.any():
            splits[name] = tuple(np.flatnonzero(inside).tolist())
    return splits
