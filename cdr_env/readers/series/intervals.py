"""Make intervals of timed rows: sort them, merge duplicates, find each length and every gap."""

from collections.abc import Collection

import numpy as np

from cdr_env.arrays import Bools, Floats, Ints
from cdr_env.errors import InputError

from .clock import NEVER
from .options import SeriesOptions, listing, option
from .stamps import Stamps
from .table import FileTable
from .timeseries import DAY, HOUR, MINUTE, TimeSeries, iso
from .zones import named_zone, offsets_at

# A spacing this much over the step is a gap. Less is jitter, a 25-hour day or a long month.
_GAP_RATIO = 1.45


def make_intervals(
    table: FileTable,
    utc: Ints,
    stamps: Stamps,
    values: Floats,
    used: Collection[int],
    options: SeriesOptions,
) -> TimeSeries:
    """Turn timed rows into a series. `used` holds the columns of the time and the values."""
    rows = np.flatnonzero(utc != NEVER)
    rows = rows[np.argsort(utc[rows], kind="stable")]
    times, first = np.unique(utc[rows], return_index=True)
    _refuse_overlaps(table, rows[~np.isnan(values[rows])], utc, stamps, options)
    values = _merge(table, rows, first, values, used, options)
    rows = rows[first]
    if _is_coarser(values) and not stamps.lengths_s.any():
        filled = ~np.isnan(values)
        rows, times, values = rows[filled], times[filled], values[filled]
    stated = stamps.lengths_s[rows]
    if len(rows) == 1 and not stated[0]:
        raise table.error("one time alone does not show how long its interval is", rows[0])
    if stamps.ends:
        lengths = _lengths(-times[::-1], stated[::-1])[::-1]
        times = times - lengths
    else:
        lengths = _lengths(times, stated)
        # A stated end stands, unless it is the next row's start.
        wall = stamps.wall[rows]
        for k in np.flatnonzero((stated > 0) & (np.diff(wall, append=2**62) > stated + MINUTE)):
            lengths[k] = stated[k] - _clock_change_s(wall[k], times[k], stated[k], options)

    present = np.flatnonzero(~np.isnan(values))
    if (outside := len(rows) - (present[-1] - present[0] + 1)) > 0:
        index = rows[0] if present[0] else rows[present[-1] + 1]
        table.note(f"left out {outside} row(s) with no value at the start or the end", index)
    times, lengths = times[present], lengths[present]
    _check_gaps(table, rows[present], times, lengths, stated[present] > 0, options)
    if lengths.max() > _GAP_RATIO * lengths.min():
        table.note(
            f"intervals last from {lengths.min() / MINUTE:g} to {lengths.max() / MINUTE:g} "
            "minutes, and each value holds for the whole of its own",
            rows[present[lengths.argmax()]],
        )
    return TimeSeries(times.astype("datetime64[s]"), lengths, values[present], tuple(table.notes))


def _clock_change_s(wall: int, utc: int, length_s: int, options: SeriesOptions) -> int:
    """Return how far the clocks go forward in an interval that is stated in `options.timezone`."""
    zone = named_zone(options.timezone or "UTC")
    at_start, at_end = offsets_at(zone, wall), offsets_at(zone, wall + length_s - 1)
    changes = wall - utc in at_start and wall - utc not in at_end
    return at_end[0] - (wall - utc) if changes else 0


def _refuse_overlaps(
    table: FileTable, rows: Ints, utc: Ints, stamps: Stamps, options: SeriesOptions
) -> None:
    """Refuse rows, in time order, that overlap both in UTC and on the local clock."""
    stated, spacings = stamps.lengths_s[rows], np.diff(utc[rows])
    overlaps = stated[:-1] > np.maximum(spacings, np.diff(stamps.wall[rows])) + MINUTE
    are_merged = (np.diff(stated) == 0) | (options.duplicates in ("first", "last"))
    are_merged |= stated[1:] * stated[:-1] == 0
    if len(found := np.flatnonzero(np.where(spacings == 0, ~are_merged, overlaps))):
        one, other = rows[found[0]], rows[found[0] + 1]
        first = table.place(one) if table.files else f"row {table.numbers[one]}"
        raise table.error(
            f"the rows overlap: {first} lasts until {iso(utc[one] + stamps.lengths_s[one])}, but "
            f"row {table.numbers[other]} starts at {iso(utc[other])}. A series has one value at a "
            f"time, so choose one with {option('where', 'COLUMN=VALUE')}, or first add up "
            "records such as charging sessions for each interval",
            other,
        )


def _is_coarser(values: Floats) -> bool:
    """Return whether a column fills only every n-th row, as hourly prices in 15-minute data do."""
    strides = np.diff(np.flatnonzero(~np.isnan(values)))
    return len(strides) > 2 and strides.min() > 1 and np.mean(strides == strides.min()) > 0.9


def _merge(
    table: FileTable,
    rows: Ints,
    first: Ints,
    values: Floats,
    used: Collection[int],
    options: SeriesOptions,
) -> Floats:
    """Return one value for each time. `first` indexes each time's first row in `rows`."""
    if len(first) == len(rows):
        return values[rows]
    ordered = values[rows]
    present = ~np.isnan(ordered)
    counts = np.add.reduceat(present.astype(np.int64), first)
    low, high = np.fmin.reduceat(ordered, first), np.fmax.reduceat(ordered, first)
    if options.duplicates in ("mean", "sum"):
        sums = np.where(counts, np.add.reduceat(np.nan_to_num(ordered), first), np.nan)
        return sums if options.duplicates == "sum" else sums / np.maximum(counts, 1)
    if options.duplicates:
        pick, other = (
            (np.minimum, len(rows) - 1) if options.duplicates == "first" else (np.maximum, 0)
        )
        chosen = pick.reduceat(np.where(present, np.arange(len(rows)), other), first)
        return np.where(counts, ordered[chosen], np.nan)
    groups = np.r_[first, len(rows)]
    if len(clashes := np.flatnonzero(low < high)):
        group = rows[groups[clashes[0]] : groups[clashes[0] + 1]]
        raise _clash(table, group[~np.isnan(values[group])], values, used, len(clashes))
    if len(copies := np.flatnonzero(counts > 1)):
        table.note(
            f"{len(copies)} time(s) come again with the same value, and were read once",
            rows[first[copies[0]] + 1],
        )
    return low


def _clash(
    table: FileTable, group: Ints, values: Floats, used: Collection[int], clashes: int
) -> InputError:
    """Return the error for different values at one time."""
    one = int(group[0])
    other = int(group[np.argmax(values[group] != values[one])])
    keys = [
        column
        for column in range(len(table.header))
        if column not in used and len({table.rows[row][column] for row in group}) > 1
    ]
    # A column that names series has far fewer distinct cells than one that holds values.
    sizes = {column: len(set(table.cells(column))) for column in keys}
    keys = sorted((key for key in keys if sizes[key] <= len(table.rows) / 2), key=sizes.__getitem__)
    advice = f"give {option('duplicates', 'first|last|mean|sum')}"
    if keys:
        example = repr(f"{table.header[keys[0]]}={table.rows[one][keys[0]]}")
        advice = (
            f"they differ in {listing((table.header[key] for key in keys), 8)}, so choose a series "
            f"as with {option('where', example)}, or {advice}"
        )
    first = f"row {table.numbers[one]}"
    if table.files and table.files[one] != table.files[other]:
        first = table.place(one)
        advice += f"; if the files hold different series, give {option('member', 'PATTERN')}"
    elif len(group) > 20:
        advice += "; if a column numbers the hours or periods, name it with --time-column"
    elif clashes <= 12:
        advice += "; if the clocks went back here, give the local --timezone"
    return table.error(f"duplicate time: {first} has it with another value; {advice}", other)


def _lengths(times: Ints, stated: Ints) -> Ints:
    """Return the intervals' lengths. Each lasts until the next, except before a gap or the end."""
    spacings = np.diff(times)
    if not len(spacings):
        return stated
    steps, regular = _steps(spacings)
    if 27 * DAY < steps[-1] < 32 * DAY:
        steps[-1] = _month_s(abs(times[-1] + 15 * DAY))
    steps = np.where(stated > 0, stated, steps)
    if not regular and not stated.any():
        return np.r_[spacings, steps[-1]]
    return np.r_[np.where(spacings > _GAP_RATIO * steps[:-1], steps[:-1], spacings), steps[-1]]


def _month_s(time: int) -> int:
    month = np.datetime64(int(time), "s").astype("datetime64[M]")
    return int(((month + 1).astype("datetime64[s]") - month).astype(np.int64))


def _steps(spacings: Ints) -> tuple[Ints, bool]:
    """Return the time step at each row, and whether most of the rows keep to it."""
    typical = np.sort(spacings)[(len(spacings) - 1) // 2]
    same = spacings[1:] == spacings[:-1]
    runs = np.flatnonzero(same[1:] & same[:-1])
    if not len(runs):
        least = spacings.min()
        on_grid = not np.any(spacings % least) and 2 * np.sum(spacings == least) >= len(spacings)
        return np.full(len(spacings) + 1, typical), bool(on_grid)
    latest = np.searchsorted(runs, np.arange(len(spacings) + 1), side="right") - 1
    steps = spacings[runs[np.maximum(latest, 0)]]
    return steps, bool(2 * np.sum(steps[:-1] == spacings) >= len(spacings))


def _check_gaps(
    table: FileTable,
    rows: Ints,
    starts: Ints,
    lengths: Ints,
    is_stated: Bools,
    options: SeriesOptions,
) -> None:
    gaps = np.diff(starts) - lengths[:-1]
    # A row that states no end holds until the next, but may not hide a long gap by doing so.
    steps = _steps(lengths)[0][:-1]
    typical = np.maximum(steps, np.sort(lengths)[(len(lengths) - 1) // 2])
    held = np.where((lengths > _GAP_RATIO * typical) & ~is_stated, lengths - typical, 0)[:-1]
    hours = (gaps + held) / HOUR
    if len(long := np.flatnonzero(hours > options.max_gap_hours)):
        index = long[0]
        advice = f"to bridge it, give {option('max_gap_hours', f'{np.ceil(hours.max()):.0f}')}"
        if hours.max() * HOUR > 360 * DAY and options.year is None:
            advice += f"; for a typical year, give {option('year', 'YEAR')}"
        elif hours[index] == 24 and "-02-29T" in iso(starts[index + 1] - DAY // 2):
            advice += f"; for a typical year, give a {option('year', 'YEAR')} with no 29 February"
        raise table.error(
            f"a gap of {hours[index]:g} hours without values ends at {iso(starts[index + 1])}; "
            f"{advice}",
            rows[index + 1],
        )
    if len(short := np.flatnonzero(gaps > 0)):
        table.note(
            f"{len(short)} gap(s), {gaps.sum() / HOUR:g} hours in all, have no values and are "
            "bridged by straight lines when resampled; the first ends here",
            rows[short[0] + 1],
        )
