"""Read each row's time as the clock on the wall showed it, and what that time marks."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate, compress, pairwise

import numpy as np

from cdr_env.arrays import Ints
from cdr_env.errors import InputError

from .columns import TimeColumns, words
from .dates import read_days
from .options import SeriesOptions, option
from .periods import read_periods
from .serials import respell_clocks, respell_stamps
from .spelling import TimeOfDay, Written, make_range, read_clock, split_stamp, untangle_ranges
from .table import FileTable
from .timeseries import DAY, HOUR, MINUTE

_MIDNIGHT = TimeOfDay(0)
_LOOKS_DATED = re.compile(r"\s*\d")


@dataclass(frozen=True)
class Stamps:
    """Local times. The arrays have shape (rows,), in seconds; a length of 0 is not stated."""

    midnight: Ints
    seconds: Ints
    lengths_s: Ints
    zones: list[str]
    ends: bool = False
    counted: bool = False
    """The rows number the periods of a day, so that a 25th hour may follow the 24th."""
    fold: int | None = None
    """For events at irregular times, which pass of a repeated hour they are read as: 0 or 1."""

    @property
    def wall(self) -> Ints:
        return self.midnight + self.seconds


def read_written(table: FileTable, time: TimeColumns) -> list[Written | None]:
    """Return each row's date and time as written, or None where it has no time."""
    if len(time.date) > 1:
        *longer, last = (_whole(table.cells(column)) for column in time.date)
        # With no year, a leap year stands in until `read_days` applies the one that was asked for.
        parts = zip(*map(_filled_down, longer), last, strict=True)
        cells = ["-".join(("2000", *date)[-3:]) if date[-1] else "" for date in parts]
    else:
        cells = respell_stamps([cell.strip() for cell in table.cells(time.date[0])])
    if time.clock is None:
        stamps = {cell: split_stamp(cell) for cell in set(cells)}
        return [(stamp[0], stamp[1] or _MIDNIGHT) if (stamp := stamps[c]) else None for c in cells]
    dates = {cell: stamp[0] for cell in set(cells) if (stamp := split_stamp(cell))}
    days = [dates.get(cell) for cell in _filled_down(cells)]
    dated = replace(table, rows=list(compress(table.rows, days)))
    clocks = iter(_clocks(dated, time))
    return [(day, clock) if day and (clock := next(clocks)) else None for day in days]


def _refuse_late_dates(table: FileTable, time: TimeColumns, written: list[Written | None]) -> None:
    """Refuse dates that come after their day's first row, as filling down would misdate rows."""
    start = next(index for index, row in enumerate(written) if row)
    if time.clock is None or not start or table.rows[start - 1][time.date[-1]].strip():
        return
    if not any(map(str.isdigit, table.rows[start - 1][time.clock])):
        return
    rows = [row for row in written if row]
    steps = np.diff([clock.seconds for date, clock in rows if date == rows[0][0]])[:-1]
    if len(steps) and steps.min() < -HOUR and steps.max() > 0:
        raise table.error("a date that is given once a day must be in the day's first row", start)


def _filled_down(cells: list[str]) -> Iterator[str]:
    """Return the cells with each blank filled from above, as merged cells need."""
    return accumulate(cells, lambda above, cell: cell or above)


def with_lengths(
    table: FileTable, written: list[Written], end_time: TimeColumns, options: SeriesOptions
) -> list[Written]:
    """Make each start and the end in the same row into a range."""
    stated = zip(written, read_written(table, end_time), strict=True)
    ends = [end if end and end[1].zone == start[1].zone else start for start, end in stated]
    days = np.zeros(len(ends), np.int64)
    with suppress(InputError):  # the times of day then give the lengths
        quiet = replace(table, notes=[])
        first, last = (read_days(quiet, rows, end_time.label, options) for rows in (written, ends))
        days = last - first
        if not any(clock.seconds for _, clock in written + ends):
            if not np.isin(last[days > 0], first).any():
                days = days + 1  # dates alone, with the last day included
            days = days * (days > 1)
    return [
        (date, make_range(clock, end[1].seconds, later) if end != (date, clock) else clock)
        for (date, clock), end, later in zip(written, ends, days.tolist(), strict=True)
    ]


def _whole(cells: list[str]) -> list[str]:
    return [cell.strip().removesuffix(".0") for cell in cells]


def _clocks(table: FileTable, time: TimeColumns) -> list[TimeOfDay | None]:
    assert time.clock is not None
    cells = _whole(table.cells(time.clock))
    if time.periods and time.fraction is None:
        return read_periods(table, time.clock, DAY)
    clocks = [read_clock(cell) for cell in respell_clocks(cells)]
    if time.fraction is None:
        return clocks
    if time.periods:
        pairs = zip(clocks, read_periods(table, time.fraction, HOUR), strict=True)
        # An hour of 1 to 24 stays a number until `read_stamps` has seen them all.
        return [a and b and b._replace(seconds=a.seconds + b.seconds) for a, b in pairs]
    minutes = [_count(cell, 60) for cell in _whole(table.cells(time.fraction))]
    return [
        TimeOfDay(clock.seconds + MINUTE * minute, clock.zone)
        if clock and minute is not None
        else None
        for clock, minute in zip(clocks, minutes, strict=True)
    ]


def _count(cell: str, most: int) -> int | None:
    return int(cell) if cell.isdecimal() and len(cell) < 5 and int(cell) <= most else None


def drop_untimed(table: FileTable, time: TimeColumns, values: int) -> list[Written]:
    """Take units, totals and remarks out of the table, and give the other rows' times."""
    written = read_written(table, time)
    timed = [index for index, row in enumerate(written) if row]
    skipped = []
    for index in (index for index, row in enumerate(written) if not row):
        cells = [table.rows[index][column] for column in time.columns]
        if not re.match(r"\W*\d", table.rows[index][values]):
            continue
        inside = bool(timed) and timed[0] < index < timed[-1]
        is_total = re.match(r"(?i)\W*(sub)?(tot|sum|av|mean|min|max|gesamt)", cells[-1] or cells[0])
        leading = cells[: 2 if len(time.date) == 2 else 1]
        if not is_total and (inside or any(map(_LOOKS_DATED.match, leading))):
            raise table.error(f"{' '.join(cells)[:80]!r} is not a date and time", index)
        skipped.append(index)
    if not timed:
        raise table.error(f"no row has a date and time; give {option('time_column', 'NAME')}")
    _refuse_late_dates(table, time, written)
    if skipped:
        table.note(f"skipped {len(skipped)} row(s) with no time, starting with this", skipped[0])
    table.units = [" ".join(cells) for cells in zip(*table.rows[: min(timed[0], 5)], strict=True)]
    table.keep(timed)
    return [row for row in written if row]


def read_stamps(
    table: FileTable, time: TimeColumns, written: list[Written], options: SeriesOptions
) -> Stamps:
    midnight = DAY * read_days(table, written, time.label, options)
    ranges = untangle_ranges({clock for _, clock in written})
    clocks = [ranges.get(clock, clock) for _, clock in written]
    seconds = np.array([clock.seconds for clock in clocks], dtype=np.int64)
    lengths = np.array([clock.length_s for clock in clocks], dtype=np.int64)
    zones = [clock.zone for clock in clocks]
    if time.periods:
        table.note(f"the periods were read as {lengths[0] // MINUTE} minutes long")
        if time.fraction is not None and _hours_count_from_one(table, time, seconds, options):
            seconds = seconds - HOUR
        return Stamps(midnight, seconds, lengths, zones, counted=True)
    if lengths.any():
        return Stamps(midnight, seconds, lengths, zones)
    hours = time.clock is not None and all(clock.bare for clock in clocks)
    if hours and _hours_count_from_one(table, time, seconds, options):
        return Stamps(midnight, seconds - HOUR, lengths + HOUR, zones, counted=True)
    if seconds.max() > DAY:
        raise table.error("a time of day cannot be after 24:00", int(seconds.argmax()))
    seconds = _roll_midnight(table, midnight, seconds)
    if _role(table, time, options) == "end" and np.all(seconds % (15 * MINUTE) >= 14 * MINUTE):
        seconds = seconds + MINUTE - seconds % MINUTE  # an hour that ends at 00:59 or 00:59:59
    return Stamps(
        midnight, seconds, lengths, zones, _are_ends(table, time, midnight, seconds, options)
    )


def states_ends(table: FileTable) -> bool:
    """Return whether the rows above the header say that times mark the ends of intervals."""
    above = words(" ".join(cell for row in table.above[-10:] for cell in row if "nding" in cell))
    return bool(re.search(r"(hour|interval|period)s? ending", above))


def _role(table: FileTable, time: TimeColumns, options: SeriesOptions) -> str | None:
    return options.stamps or time.role or ("end" if states_ends(table) else None)


def _hours_count_from_one(
    table: FileTable, time: TimeColumns, seconds: Ints, options: SeriesOptions
) -> bool:
    if seconds.min() < HOUR:
        return False
    if role := _role(table, time, options):
        return role == "end"
    if seconds.max() < DAY:
        raise table.error(
            "the hours have neither a 0 nor a 24, so hour 1 may start or end at 01:00; "
            f"give {option('stamps', 'start|end')}",
            0,
        )
    table.note("the hours count from 1 to 24, so hour 1 was read as 00:00 to 01:00")
    return True


def _roll_midnight(table: FileTable, midnight: Ints, seconds: Ints) -> Ints:
    """Read 00:00 as 24:00 where it follows the same date's last hour in a sorted file."""
    steps = np.diff(midnight + seconds)
    order = 1 if np.sum(steps > 0) >= np.sum(steps < 0) else -1
    day, time = midnight[::order], seconds[::order]
    late = np.r_[False, (time[1:] == 0) & (time[:-1] >= DAY - HOUR) & (day[1:] == day[:-1])]
    rolled = np.where(late, DAY, time)
    # An archive's files may come in any order.
    new_file = [one != other for one, other in pairwise(table.files[::order])] or False
    in_order = np.all((np.diff(day + rolled) > -HOUR) | new_file)
    return rolled[::order] if in_order else seconds


def _are_ends(
    table: FileTable, time: TimeColumns, midnight: Ints, seconds: Ints, options: SeriesOptions
) -> bool:
    if role := _role(table, time, options):
        return role == "end"
    if seconds.max() == DAY and seconds.min() > 0:
        table.note(
            "the days run to 24:00, so times were read as interval ends", int(seconds.argmax())
        )
        return True
    wall = np.unique(midnight + seconds)
    if len(wall) > 2 and wall[-1] % DAY == 0 and wall[0] % DAY == wall[1] - wall[0]:
        raise table.error(
            "the times run from one step after midnight to midnight, as the ends of intervals do; "
            f"give {option('stamps', 'start|end')}",
            int((midnight + seconds).argmin()),
        )
    return False
