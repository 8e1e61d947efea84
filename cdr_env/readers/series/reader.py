"""From a file to a series: table, time columns, local stamps, numbers, UTC, intervals."""

import calendar
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from cdr_env.errors import InputError

from .clock import to_utc
from .columns import TimeColumns, describe, find_time_columns, is_end_of
from .epw import means_of_readings
from .intervals import make_intervals
from .joining import drop_overlaps, read_download
from .numbers import read_numbers
from .options import SeriesOptions, listing, option
from .spelling import Date, Written, read_date
from .stamps import Stamps, drop_untimed, read_stamps, read_written, with_lengths
from .table import FileTable
from .timeseries import DAY, HOUR, TimeSeries
from .typed import read_typed
from .zones import is_utc, named_zone, offset_s, remark_on, zones_in


def read_series(path: str | Path, column: str | SeriesOptions, **options: Any) -> TimeSeries:
    """Read one column of a file as a time series in UTC, without resampling it.

    Args:
        path: A CSV, EPW, Excel, ODS, HTML or Parquet file, or an archive of such files.
        column: The name of the values' column, or a `SeriesOptions` that holds every option.
        **options: The options of `cdr profile`, such as `timezone="Europe/Berlin"`.

    Returns:
        The series. Its `notes` say what the reader inferred or skipped.

    Raises:
        InputError: The file is unreadable or ambiguous. The message names the option to give.
    """
    settings = _settings(path, column, options)
    if typed := read_typed(Path(path), settings):
        return typed
    table = read_download(Path(path), settings)
    values_column = table.find(settings.column)
    candidates = find_time_columns(table, values_column, settings)
    if not candidates:
        return _read_hours_of_year(table, values_column, settings)
    time = _choose(table, candidates, settings)
    for part in set(time.columns) & set(table.lacking):
        raise table.error(
            f"the time is in {table.header[part]!r}, which {table.lacking[part]} does not have; "
            f"choose files with {option('member', 'PATTERN')}"
        )
    written = drop_untimed(table, time, values_column)
    if table.files and not settings.duplicates:
        written = drop_overlaps(table, written, values_column)
    time = described(table, time)
    ends = [end for end in candidates if is_end_of(time, described(table, end))]
    if ends and settings.stamps != "end":
        written = with_lengths(table, written, ends[0], settings)
    stamps = read_stamps(table, time, written, settings)
    times = {column for candidate in candidates for column in candidate.columns}
    values = read_numbers(table, values_column, times, settings)
    utc = to_utc(table, time, stamps, values, settings)
    series = make_intervals(table, utc, stamps, values, {values_column, *times}, settings)
    return means_of_readings(series, table.source, table.header, values_column)


def _read_hours_of_year(table: FileTable, column: int, options: SeriesOptions) -> TimeSeries:
    """Read a table that has no times, but a row for each hour of a year."""
    year, hours = options.year, len(table.rows)
    if year is None or options.timezone is None or hours != 24 * (365 + calendar.isleap(year)):
        raise table.error(
            f"found no column of dates; to read its {hours:,} rows as the hours of a "
            f"{'leap' if hours > 8760 else '365-day'} year, give such a {option('year', 'YYYY')} "
            f"and {option('timezone', 'ZONE')}"
        )
    new_year = datetime(year, 1, 1, tzinfo=named_zone(options.timezone))
    first_s = int(new_year.timestamp() + (new_year.dst() or timedelta()).total_seconds())
    utc, lengths = first_s + HOUR * np.arange(hours), np.full(hours, HOUR)
    table.note(f"the rows have no dates, and were read as the hours of {year} in standard time")
    values = read_numbers(table, column, (), options)
    return make_intervals(table, utc, Stamps(utc, 0 * utc, lengths, []), values, (), options)


def _settings(
    path: str | Path, column: str | SeriesOptions, options: dict[str, Any]
) -> SeriesOptions:
    given = {"column": column}
    if isinstance(column, SeriesOptions):
        given = {name: getattr(column, name) for name in SeriesOptions.model_fields}
    try:
        return SeriesOptions.model_validate(given | options)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{path}: option {problem['loc'][0]}: {problem['msg']}") from None


def described(table: FileTable, time: TimeColumns) -> TimeColumns:
    """Add what the header, and the remarks above it, say about a time."""
    time = describe(table, time)
    remark = remark_on(table, table.header[time.columns[-1]])
    return replace(time, label=f"{time.label} {remark}".strip())


def _choose(table: FileTable, candidates: list[TimeColumns], options: SeriesOptions) -> TimeColumns:
    """Return the time columns that need the least inference. Equally good choices must agree."""
    if len(candidates) == 1:
        return candidates[0]
    candidates = [described(table, time) for time in candidates]
    written = {time: [row for row in read_written(table, time) if row] for time in candidates}
    distinct = {time: len(set(rows)) for time, rows in written.items()}
    for start, end in permutations(candidates, 2):  # rows that share a start differ by their ends
        if is_end_of(start, end):
            distinct[start] = max(distinct[start], distinct[end])

    def merit(time: TimeColumns) -> tuple[bool, ...]:
        in_cells = all(offset_s(clock.zone) is not None for _, clock in written[time][:50])
        return (
            distinct[time] >= 0.9 * max(distinct.values()),
            in_cells or is_utc(time.label),
            bool(zones_in(time.label)),
            (time.role or "start") == (options.stamps or "start"),
            time.role is not None,
            not time.periods,
            time.clock is None or not any(clock.bare for _, clock in written[time][:50]),
        )

    best = max(candidates, key=merit)
    rivals = [time for time in candidates if merit(time) == merit(best)]
    if not all(_agree(written[time], written[best]) for time in rivals):
        raise table.error(
            f"the time may be in {listing(time.label for time in rivals)}; "
            f"choose with {option('time_column', 'NAME')}"
        )
    table.note(f"the time was read from {listing(table.header[column] for column in best.columns)}")
    return best


def _agree(one: list[Written], other: list[Written]) -> bool:
    """Return whether two readings give the same instants, however their dates are written."""
    if len(one) != len(other):
        return False
    for (date, clock), (other_date, other_clock) in zip(one, other, strict=True):
        shift = (offset_s(clock.zone) or 0) - (offset_s(other_clock.zone) or 0)
        if (clock.seconds - other_clock.seconds - shift) % DAY:
            return False
        if not shift and _digits(date) != _digits(other_date):
            return False
    return True


def _digits(date: str) -> list[int]:
    return sorted(number % 100 for number in (read_date(date) or Date((0, 0, 0), None)).numbers)
