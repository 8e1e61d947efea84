"""Turn a column of written dates into days, settling whether the day or the month comes first."""

import datetime
import re
from collections import defaultdict

import numpy as np

from cdr_env.arrays import Ints

from .columns import words
from .options import SeriesOptions, option
from .spelling import Date, Written, read_date, split_stamp
from .table import FileTable
from .timeseries import DAY, HOUR
from .zones import is_utc, named_zone, offsets_at

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_STATED = {
    "dmy": r"\b(dd?\W?mm?\W?[yja]{2}|tt\W?mm|jj\W?mm\W?aa)",
    "mdy": r"\bmm?\W?dd?\W?yy",
    "ymd": r"\byy+\W?mm\W?dd",
}
_MEANING = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

Reading = dict[str, int | None]
"""Each written date's day since 1970, or None if there is no such day."""
Clue = tuple[str, str]
"""An order, and the reason for it."""


def read_days(table: FileTable, written: list[Written], label: str, options: SeriesOptions) -> Ints:
    """Return each row's day since 1970. `label` is the column's name, which may give the order."""
    texts = [date for date, _ in written]
    dates = {text: date for text in dict.fromkeys(texts) if (date := read_date(text))}
    stated = [order for order, form in _STATED.items() if re.search(form, label.lower())]
    orders = [options.date_order] if options.date_order else stated or list(_STATED)
    readings = {
        order: {text: day_of(date, order, options.year) for text, date in dates.items()}
        for order in orders
    }
    valid = {order: days for order, days in readings.items() if None not in days.values()}
    if not valid:
        order = min(readings, key=lambda order: list(readings[order].values()).count(None))
        text = next(text for text, day in readings[order].items() if day is None)
        if day_of(dates[text], order, 2000) is not None and not options.year:
            if not 1900 <= (year := max(dates[text].numbers)) <= 2200 and year > 99:
                raise table.error(
                    f"the year {year} is outside the limit of 1900 to 2200; to put the dates in "
                    f"another, give {option('year', 'YYYY')}",
                    texts.index(text),
                )
        elif day_of(dates[text], order, 2000) is not None:
            raise table.error(
                f"29 February is not a date in {options.year}; give a leap year as "
                f"{option('year', 'YYYY')}, or delete that day's rows",
                texts.index(text),
            )
        how = "" if dates[text].order else f" with the {_MEANING[order]}, as the others are read"
        raise table.error(f"{text!r} is not a date{how}", texts.index(text))
    days = _choose(table, written, valid, options)
    return np.array([days[text] for text in texts], dtype=np.int64)


def day_of(date: Date, order: str, fixed_year: int | None) -> int | None:
    parts = dict(zip(date.order or order, date.numbers, strict=True))
    year = parts["y"] if parts["y"] > 99 else parts["y"] + (1900 if parts["y"] > 68 else 2000)
    try:
        day = datetime.date(fixed_year or year, parts["m"], parts["d"])
    except ValueError:
        return None
    return day.toordinal() - _EPOCH if 1900 <= day.year <= 2200 else None


def _choose(
    table: FileTable, written: list[Written], valid: dict[str, Reading], options: SeriesOptions
) -> Reading:
    spans = {order: _span(days) for order, days in valid.items()}
    # Two-digit years seldom come first: only if that packs the days closer than any other order.
    if any(spans[order] <= spans.get("ymd", -1) for order in valid if order != "ymd"):
        unlikely = valid.pop("ymd")
        if unlikely not in valid.values():
            table.note(f"{written[0][0]!r} was read with the year last", 0)
    first, *others = valid.values()
    differing = [text for text in first if any(days[text] != first[text] for days in others)]
    if not differing:
        return first
    text = differing[0]
    index = next(index for index, (date, _) in enumerate(written) if date == text)
    clue = _by_clock_change(written, valid, options.timezone) or _by_sequence(valid, len(written))
    if not clue and list(valid) == ["dmy", "mdy"]:
        clue = ("dmy", "it is written with dots") if "." in text else _by_american_clock(table)
    if not clue:
        meanings = " or ".join(_MEANING[order] for order in valid)
        raise table.error(
            f"the date {text!r} is ambiguous: it may have the {meanings}; "
            f"give {option('date_order', '|'.join(valid))}",
            index,
        )
    order, reason = clue
    table.note(
        f"the ambiguous date {text!r} was read with the {_MEANING[order]}, since {reason}; "
        f"if that is wrong, give {option('date_order', '|'.join(valid))}",
        index,
    )
    return valid[order]


def _by_sequence(valid: dict[str, Reading], rows: int) -> Clue | None:
    """Return the only date order, if any, in which the days are consecutive."""
    unbroken = [
        order for order, days in valid.items() if 1 < len(set(days.values())) == _span(days) < rows
    ]
    return (unbroken[0], "only then do the days follow on") if len(unbroken) == 1 else None


def _span(reading: Reading) -> int:
    days = [day for day in reading.values() if day is not None]
    return max(days) - min(days) + 1


def _by_clock_change(
    written: list[Written], readings: dict[str, Reading], timezone: str | None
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


def _by_american_clock(table: FileTable) -> Clue | None:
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
