"""Infer whether the day or the month comes first, when the dates alone do not show it."""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from .columns import words
from .spelling import Written, split_stamp
from .table import Table
from .timeseries import DAY, HOUR
from .zones import is_utc, named_zone, offsets_at

Clue = tuple[str, str]
"""An order, and the reason for it."""


def by_clock_change(
    written: list[Written], readings: Mapping[str, Mapping[str, int | None]], timezone: str | None
) -> Clue | None:
    """Return the only date order, if any, that puts a 23- or 25-hour day on a clock change."""
    if timezone is None:
        return None
    zone = named_zone(timezone)
    times = defaultdict(list)
    for date, clock in written:
        times[date].append(clock.seconds)
    odd = {date for date, seconds in times.items() if _is_odd_day(np.sort(seconds).tolist())}

    def changes(day: int | None) -> bool:
        midnight = (day or 0) * DAY
        return offsets_at(zone, midnight - 1)[0] != offsets_at(zone, midnight + DAY)[1]

    fitting = [order for order, days in readings.items() if any(changes(days[d]) for d in odd)]
    return (fitting[0], "only then does its clock change fit") if len(fitting) == 1 else None


def _is_odd_day(seconds: list[int]) -> bool:
    return len(set(np.diff(seconds))) > 1 or len(seconds) in (23, 25, 46, 50, 92, 100)


def by_american_clock(table: Table) -> Clue | None:
    """Return month-first if the file keeps United States time, by name or by its UTC offset."""
    row = table.rows[0]
    text = " ".join(map(words, table.header + row))
    named = re.search(r"\b[ecmp][dp]t\b|\b[emp]st\b", text)
    seconds = {
        column: stamp[1].seconds
        for column, cell in enumerate(row)
        if re.search(r"[AP]M$", cell.strip()) and (stamp := split_stamp(cell)) and stamp[1]
    }
    utc = [time for column, time in seconds.items() if is_utc(table.header[column])]
    behind = utc and any(4 <= (utc[0] - time) % DAY / HOUR <= 10 for time in seconds.values())
    return ("mdy", "the file keeps United States time") if named or behind else None
