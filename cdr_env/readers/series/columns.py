"""Which columns hold the time, judged by their names and by samples of their cells."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from .header import listing
from .options import SeriesOptions, option
from .serials import respell_stamps
from .spelling import read_clock, split_stamp
from .table import Table

_PARTS = {
    "year": r"year|yr|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar|år",
    "month": r"month|mo|mon|mm|monat|mois|mes|mese|maand",
    "day": r"day|dy|dd|day of month|tag|jour|d[ií]a|giorno|dag",
    "minute": r"minutes?|min|mn|mi|minuto",
    "period": r"(\w+ ){0,2}(p[eé]riod[eo]?|interval|(half|quarter) hour|isp|ptu|sp)( number| id)?",
    "hour": r"(\w+ ){0,2}(hour(ending)?|hr|he|hh|stunde|heures?|h?ora|uur|godzina)( \w+){0,3}",
}
_TIME = (
    r"time|date|stamp|epoch|unix|zeit|datum|yymmdd"
    r"|\b(dt|ts|t|day|data|fecha|tijd|tid|utc|start|end)\b"
)
_NOT_THE_TIME = (
    r"publi|creat|updat|modif|revis|issue|ingest|retriev|last ?changed|\brun\b|version|duration"
    r"|zone|offset|sunrise|sunset|sunshine|\bpeak\b|\bper\b|watt"
)
_END = (
    r"\b(interval|period|hour|time)?end(e|ing|time|date)?\b|\b(he|bis|to|until|till|fin|tot|slut)\b"
)
_START = r"start|begin|\b(from|von|anfang|d[ée]but|inicio|van|fra|hb)\b"
# Australia's market operator stamps the end of each interval under these names.
_END_OF_STAMP = r"^settlementdate$|^interval datetime$"

Role = Literal["start", "end"]


@dataclass(frozen=True)
class TimeColumns:
    """One way to get each row's time: a stamp or date, or year, month and day, and what follows.

    `clock` is a time of day, an hour or, with `periods`, the number of a period in the day.
    `fraction` is a minute or, with `periods`, the number of a period in the hour.
    """

    date: tuple[int, ...]
    clock: int | None = None
    fraction: int | None = None
    periods: bool = False
    label: str = ""
    role: Role | None = None

    @property
    def columns(self) -> tuple[int, ...]:
        return (*self.date, *(part for part in (self.clock, self.fraction) if part is not None))


def words(name: str) -> str:
    """'HourUTC' and 'hour_utc' as 'hour utc'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name[:200])
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def find_time_columns(table: Table, values: int, options: SeriesOptions) -> list[TimeColumns]:
    """Every reading of the time that the table offers and the options allow."""
    named = [table.find(name) for name in options.time_columns]
    kinds = {
        column: kind
        for column in range(len(table.header))
        if column != values and (kind := _kind(table, column, column in named))
    }
    found = _as_named(named, kinds) if len(named) > 1 else _combinations(kinds)
    found = [time for time in found if set(named) <= set(time.columns)]
    if found:
        return found
    if named:
        raise table.error(
            f"expected dates, or their parts, in {listing(options.time_columns)}; "
            f"found {listing(table.sample(named[0]), 3)}"
        )
    raise table.error(
        f"found no column of dates among {listing(table.header)}; "
        f"give {option('time_column', 'NAME')}, once for each part of the time"
    )


def describe(table: Table, time: TimeColumns) -> TimeColumns:
    """Add what the columns' names say: their text, and which end of the interval they mark."""
    names = [table.label(column) for column in time.columns]
    label = " ".join(names)
    # In 'Start date, End time' the time of day is the one that counts.
    for name in map(words, reversed(names)):
        start = re.search(_START, name)
        end = re.search(_END if time.clock is not None else f"{_END}|{_END_OF_STAMP}", name)
        if start or end:
            return replace(time, label=label, role="start" if start else "end")
    return replace(time, label=label)


def is_end_of(start: TimeColumns, end: TimeColumns) -> bool:
    """Whether two readings have the same name, but for 'start' and 'end'."""
    common = rf"beginning|{_START}|{_END}|time|date|interval| "
    names = {re.sub(common, "", words(time.label)) for time in (start, end)}
    return (start.role, end.role) == ("start", "end") and len(names) == 1


def _kind(table: Table, column: int, named: bool) -> str | None:
    name = words(table.header[column])
    if not named and re.search(_NOT_THE_TIME, name) and not re.search(r"^(date|time)\w* ", name):
        return None
    sample = table.sample(column)
    part = next((part for part, names in _PARTS.items() if re.fullmatch(names, name)), None)
    # Plain numbers are times only under a name that says so.
    timely = named or part is not None or bool(re.search(_TIME, name))
    cells = respell_stamps(sample) if timely else [cell for cell in sample if not cell.isdigit()]
    stamps = [stamp for cell in cells if (stamp := split_stamp(cell))]
    if stamps and 2 * len(stamps) >= len(sample):
        timed = any(clock and (clock.seconds or clock.length_s) for _, clock in stamps)
        return "stamp" if timed else "date"
    if 2 * sum(":" in cell and bool(read_clock(cell)) for cell in sample) >= max(len(sample), 1):
        return "clock"
    if 2 * sum(any(map(str.isdigit, cell)) for cell in sample) < len(sample) and part != "month":
        return None
    if part == "period" and len(set(sample)) == 1:
        return None
    is_hour = named or re.fullmatch(r"(local )?time( \w+)?|(uhr)?zeit|tijd|tid|hhmm|hours", name)
    return (part or ("hour" if is_hour else None)) if sample else None


def _combinations(kinds: dict[int, str]) -> list[TimeColumns]:
    def of(kind: str) -> list[int]:
        return [column for column in kinds if kinds[column] == kind]

    found = [TimeColumns((column,)) for column in of("stamp")]
    dates: list[tuple[int, ...]] = [(column,) for column in of("date")]
    dates += zip(of("year"), of("month"), of("day"), strict=False)
    if not dates:
        return found
    minute, period = next(iter(of("minute")), None), next(iter(of("period")), None)
    parts = [TimeColumns((), column) for column in of("clock")]
    fraction, periods = (minute, False) if minute is not None else (period, period is not None)
    parts += [TimeColumns((), column, fraction, periods) for column in of("hour")]
    if not of("hour"):
        parts += [TimeColumns((), column, periods=True) for column in of("period")]
    for part in parts:
        left = [date for date in dates if date[0] < part.columns[0]]
        found.append(replace(part, date=left[-1] if left else dates[0]))
    unpaired = [date for date in dates if all(date != time.date for time in found)]
    return found + [
        replace(part, date=date) for date in unpaired for part in parts[:1] or [TimeColumns(())]
    ]


def _as_named(named: list[int], kinds: dict[int, str]) -> list[TimeColumns]:
    """Where names do not tell, the order is the date (or year, month, day), hour and minute."""
    if found := [
        time
        for time in _combinations({column: kinds[column] for column in named if column in kinds})
        if set(time.columns) == set(named)
    ]:
        return found
    size = 1 if kinds.get(named[0]) == "date" else 3
    if not size <= len(named) <= size + 2:
        return []
    clock, minute, *_ = [*named[size:], None, None]
    return [TimeColumns(tuple(named[:size]), clock, minute)]
