"""Read when the sessions of a log begin and how long they last."""

import re
from dataclasses import replace

import numpy as np

from cdr_env.arrays import Bools, Floats, Ints

from .series.clock import NEVER, to_utc
from .series.columns import TimeColumns, words
from .series.dates import day_of, read_days
from .series.numbers import read_numbers
from .series.options import SeriesOptions
from .series.spelling import Written, read_date
from .series.stamps import Stamps, read_written
from .series.table import FileTable
from .series.timeseries import DAY, HOUR, MINUTE
from .series.zones import is_utc, zones_in

UNREADABLE = "an unreadable time"
SKIPPED = "a time that the clocks skip (check timezone)"

_ZONE = re.compile(r"\b(?:time ?zone|(?:utc|gmt|tz) offset|tz|zeitzone)\b")
_ARRIVAL = r"(start|begin|arriv|connect)\w*|from|von|(plug ?)?in"
_DEPARTURE = r"(end|stop|depart|disconnect|unplug)\w*|to|bis|(plug ?)?out"
_UNITS_S = {"days?": DAY, "hh?|hrs?|hours?": HOUR, "mm|min(ute)?s?": MINUTE, "s|sec(ond)?s?": 1}
_DURATION = re.compile(r"-?(\d+ day,? )?\d+:\d+:[0-5]\d(\.\d+)?|P\w+|(\d+(\.\d+)? ?[a-z]+ ?)+|0")


def read_stays(
    table: FileTable, start: TimeColumns, end: TimeColumns | int, options: SeriesOptions
) -> tuple[Floats, Floats, dict[str, Bools]]:
    """Return the arrivals and the stays' lengths in seconds, and the rows that have each problem.

    `end` is the departure, or a column of durations. A time in the hour that the clocks repeat is
    read as the first pass, unless that would put a departure before its arrival. `options.year`
    moves the arrival, and keeps the stay's length.
    """
    other = start if isinstance(end, int) else end
    arrivals, departures = (_read_times(table, time, options) for time in (start, other))
    arrives, ends = (np.array(list(map(bool, times))) for times in (arrivals, departures))
    # A row that lacks a time borrows one, which shows whether it is on the scenario's dates.
    last = next(filter(None, arrivals))
    firsts = [last := one or two or last for one, two in zip(arrivals, departures, strict=True)]
    written = firsts, [one or two for one, two in zip(departures, firsts, strict=True)]

    # Both columns settle the order of day and month. Irregular times say nothing of clock changes.
    both = replace(table)
    both.keep(2 * list(range(len(firsts))))
    as_written = options.model_copy(update={"timezone": None, "year": None})
    days = read_days(both, firsts + written[1], start.label, as_written).reshape(2, -1)
    moved, exists = _in_year(days[0], options.year)
    if options.year and np.all(_in_year(days, 2000)[0] == days):  # 2000 stands for no year
        days = np.array([moved, _in_year(days[1], options.year + (days[0] - days[1] > 300))[0]])

    # A header or a column may state the zone only once.
    times = start, other if zones_in(other.label) else replace(other, label=start.label)
    zones = [_zones(table, start, _ARRIVAL, options), _zones(table, other, _DEPARTURE, options)]
    if not (any(zones[1]) or options.timezone):
        zones[1] = zones[0]

    def instants(side: int, days: Ints, fold: int = 0) -> Floats:
        clocks, present = [clock for _, clock in written[side]], (arrives, ends)[side]
        seconds = np.array([clock.seconds for clock in clocks], np.int64)
        own = [clock.zone or cell for clock, cell in zip(clocks, zones[side], strict=True)]
        stamps = Stamps(DAY * days, seconds, 0 * seconds, np.where(present, own, "z").tolist())
        return _in_utc(table, times[side], replace(stamps, fold=fold), present, options)

    arrival_s = instants(0, days[0])
    if isinstance(end, int):
        length_s = _read_durations(table, end, options)
        ends, end = ~np.isnan(length_s), TimeColumns((end,))
    else:
        early_s, late_s = (instants(1, days[1], fold) for fold in (0, 1))
        length_s = np.where(early_s < arrival_s, late_s, early_s) - arrival_s
    moved_s = instants(0, moved) if options.year else arrival_s
    problems = {
        # Words in place of a departure, such as "charging", mean that there was none yet.
        UNREADABLE: (~arrives & _has(table, start, r"\w")) | (~ends & _has(table, end, r"\d")),
        "lack of an arrival": ~arrives,
        "lack of a departure": ~ends,
        SKIPPED: np.isnan(arrival_s + length_s),
        f"an arrival that does not exist in {options.year}": ~exists | np.isnan(moved_s),
    }
    length_s[~(arrives & ends)] = np.nan
    return np.where(np.isnan(moved_s), DAY * moved, moved_s), length_s, problems


def _read_times(
    table: FileTable, time: TimeColumns, options: SeriesOptions
) -> list[Written | None]:
    """Return each row's time as written, or None. 30 February and 1970-01-01 count as no time."""
    orders = [options.date_order] if options.date_order else ["dmy", "mdy"]
    written = read_written(table, time)
    dates = {row[0]: date for row in written if row and (date := read_date(row[0]))}
    real = {t for t, date in dates.items() if any(day_of(date, order, None) for order in orders)}
    if not real:
        raise table.error(f"{time.label!r} has no valid date from 1900 to 2200; check date_order")
    return [row if row and row[0] in real else None for row in written]


def _has(table: FileTable, time: TimeColumns, pattern: str) -> Bools:
    """Return for each row whether the pattern is found in all the cells of a time."""
    return np.array([all(re.search(pattern, row[c]) for c in time.columns) for row in table.rows])


def _in_year(days: Ints, year: int | Ints | None) -> tuple[Ints, Bools]:
    """Return the same dates in another year, as days since 1970, and whether they exist in it."""
    dates = days.astype("M8[D]")
    own = dates.astype("M8[M]")
    months = own if year is None else (own.astype(int) % 12 + 12 * (year - 1970)).astype("M8[M]")
    moved = months + (dates - own)
    return moved.astype(np.int64), moved.astype("M8[M]") == months


def _zones(table: FileTable, time: TimeColumns, role: str, options: SeriesOptions) -> list[str]:
    """Return the cells of the column of zones that names this time, or else that names no time."""
    own = {word for column in time.columns for word in words(table.header[column]).split()}
    zones = [""] * len(table.rows)
    for column, name in reversed(list(enumerate(map(words, table.header)))):
        if _ZONE.search(name) and column not in time.columns and not is_utc(time.label):
            rest = [word for word in _ZONE.sub("", name).split() if word not in ("date", "time")]
            cells = [cell.strip() for cell in table.cells(column)]
            if not rest:  # it may give the site's place, where the option says the times are in UTC
                zones = ["" if "/" in cell and options.timezone else cell for cell in cells]
                if set(cells) - {*zones, options.timezone}:
                    table.note(f"timezone was applied, not the column {table.header[column]!r}")
            elif set(rest) <= own or re.fullmatch(role, " ".join(rest)):
                return cells
    return zones


def _in_utc(
    table: FileTable, time: TimeColumns, stamps: Stamps, present: Bools, options: SeriesOptions
) -> Floats:
    """Return each row's seconds since 1970, or NaN for a time that the clocks skip."""
    if len(places := sorted({zone for zone in stamps.zones if "/" in zone})) > 1:
        raise table.error(f"the rows are in the time zones {places}; choose one with `where`")
    if zone := places[0] if places else options.timezone:
        options = options.model_copy(update={"timezone": zone, "skipped_hour": "drop"})
    distinct = np.where(present, np.arange(len(present)), np.nan)  # so that none is a copy
    # Without a header, `to_utc` looks for no column of zones.
    utc = to_utc(replace(table, header=[]), time, stamps, distinct, options)
    return np.where(utc == NEVER, np.nan, utc)


def _read_durations(table: FileTable, column: int, options: SeriesOptions) -> Floats:
    """Return lengths of time in seconds. The header gives the unit of 90, and that of 1:30."""
    import pandas as pd  # it is slow to import

    name = table.header[column]
    label, cells = words(table.label(column)), pd.Series(table.cells(column)).str.strip()
    units_s = [seconds for unit, seconds in _UNITS_S.items() if re.search(rf"\b({unit})\b", label)]
    are_numbers = not cells.str.contains(r"\d(?::| ?[A-DF-Za-df-z])").any()
    is_short = cells.str.fullmatch(r"\d+:\d\d")
    if (are_numbers and len(units_s) != 1) or (is_short.any() and not {HOUR, MINUTE} & {*units_s}):
        raise table.error(
            f"the unit of the durations in {name!r} is unknown; state it in the header, as in "
            "'Duration (h)', 'Duration (min)', 'Duration (s)' or, for 1:30, 'Duration (hh:mm)'"
        )
    if are_numbers:
        numbers = read_numbers(table, column, (), options.model_copy(update={"column": name}))
        return np.rint(units_s[0] * numbers)
    cells = cells.mask(is_short, cells + ":00" if HOUR in units_s else "0:" + cells)
    # pandas would read 1,5 h as 15 hours, and knows neither hrs nor mins.
    cells = cells.replace({r"(?<=\d),(?=\d)": ".", r"(?<=[a-z]{2})s\b": ""}, regex=True)
    lengths = pd.to_timedelta(cells.where(cells.str.fullmatch(_DURATION)), errors="coerce")
    return np.rint(lengths.dt.total_seconds().to_numpy())
