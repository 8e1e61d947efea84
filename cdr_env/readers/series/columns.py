"""Find the columns that hold the time, from their names and from samples of their cells."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from .header import is_data
from .options import SeriesOptions, listing, option
from .periods import count_periods, period_length_s, period_numbers
from .serials import respell_stamps
from .short_dates import need_year, write_out_dates
from .spelling import read_clock, split_stamp
from .table import FileTable
from .timeseries import DAY, HOUR

_PARTS = {
    "year": r"year|yr|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar|år",
    "month": r"month|mo|mon|mm|monat|mois|mes|mese|maand",
    "day": r"day|dy|dd|day of month|tag|jour|d[ií]a|giorno|dag",
    "minute": r"minutes?|min|mn|mi|minuto",
    "period": r"(\w+ ){0,2}(p[eé]riod[eo]?|interval|(half|quarter) hour|isp|ptu|sp)( number| id)?",
    "hour": r"(\w+ ){0,2}(hour(ending)?|hr|he|hh|stunde|heures?|h?ora|uur|godzina)( \w+){0,3}",
}
# These have other meanings too, so they count only where the names above do not give the time.
_RARER_PARTS = {
    "year": r"yy|ano|rok|vuosi|год|年|년|연도",
    "month": r"mês|måned|månad|miesiąc|kuukausi|месяц|月|월",
    "day": r"dzień|päivä|день|日|일",
    "minute": r"minuut|minuta|минута|分|분",
    "hour": r"h|timm?e|timer|kl|klo\w*|tunti|aika|godz|hodina|óra|saat|[hг]?orario|час|время"
    r"|[時时][刻間间]?帯?|小[時时]|시[간각]?",
    "slot": r".*(slot|block|p[eé]r[ií]od|interval|viertelstunde|quart|kwartier).*"
    r"|.*(コマ|時刻|[時时][段点]).*|(\w+ )?(mtu|tp|qh|hh|ti)( \w+)?",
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

    A `date` of two columns is a month and a day. `clock` is a time of day, an hour or, with
    `periods`, the number of a period in the day. `fraction` is a minute or, with `periods`, the
    number of a period in the hour.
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
    """Return a name as lower-case words, such as 'hour utc' for 'HourUTC' or 'hour_utc'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name[:200])
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def find_time_columns(table: FileTable, values: int, options: SeriesOptions) -> list[TimeColumns]:
    """Return every reading of the time that the table offers and the options allow.

    The list is empty only for a table without dates that has a row for each hour of a year.
    """
    named = [table.find(name) for name in options.time_columns]
    found = _readings(table, values, named, rarer=False)
    if not found or not (options.duplicates or any(_tells_rows_apart(table, t) for t in found)):
        found = _readings(table, values, named, rarer=True) or found
    if not found:
        for column, name in enumerate(map(words, table.header)):
            if column != values and (column in named or not name or re.search(_TIME, name)):
                write_out_dates(table, column, options)
        found = _readings(table, values, named, rarer=True)
    if found and len(found[0].date) == 2:
        need_year(table, options)
    if found:
        return found
    if named:
        raise table.error(
            f"expected dates, or their parts, in {listing(options.time_columns)}; "
            f"found {listing(table.sample(named[0]), 3)}"
        )
    data = [index for index, row in enumerate(table.rows) if index > 4 or is_data(row)]
    if len(data) in (8760, 8784) and len(set(table.files)) < 2:
        table.keep(data)  # without a row of units
        return []
    not_hours = f"; {len(data):,} rows are not the 8,760 or 8,784 hours of a year"
    raise table.error(
        f"found no column of dates among {listing(table.header)}; "
        f"give {option('time_column', 'NAME')}, once for each part of the time"
        + (not_hours if options.year else "")
    )


def _readings(table: FileTable, values: int, named: list[int], rarer: bool) -> list[TimeColumns]:
    kinds = {
        column: kind
        for column in range(len(table.header))
        if column != values and (kind := _kind(table, column, column in named, rarer))
    }
    found = _as_named(table, named, kinds) if len(named) > 1 else _combinations(kinds, rarer)
    return [time for time in found if set(named) <= set(time.columns)]


def _tells_rows_apart(table: FileTable, time: TimeColumns) -> bool:
    """Return whether these time columns give most rows a distinct time."""
    rows = table.rows[:2000]
    dated = [row for row in rows if row[time.date[-1]].strip()]
    if time.clock is not None and len(dated) < len(rows):
        return True
    return 2 * len({tuple(row[column] for column in time.columns) for row in dated}) > len(rows)


def describe(table: FileTable, time: TimeColumns) -> TimeColumns:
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
    """Return whether two readings have the same name, apart from 'start' and 'end'."""
    common = rf"beginning|{_START}|{_END}|time|date|interval| "
    names = {re.sub(common, "", words(time.label)) for time in (start, end)}
    return (start.role, end.role) == ("start", "end") and len(names) == 1


def _kind(table: FileTable, column: int, named: bool, rarer: bool) -> str | None:
    name = words(table.header[column])
    if not named and re.search(_NOT_THE_TIME, name) and not re.search(r"^(date|time)\w* ", name):
        return None
    sample = table.sample(column)
    known = [*_PARTS.items(), *(_RARER_PARTS.items() if rarer or named else ())]
    part = next((part for part, names in known if re.fullmatch(names, name)), None)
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
    if not sample:
        return None
    is_hour = (
        named
        or re.fullmatch(r"(local )?time( \w+)?|(uhr)?zeit|tijd|tid|hhmm|hours", name)
        or (rarer and re.fullmatch(r"\d\d? ?([時时시]台?|h|uhr)", sample[0].lower()))
    )
    if part in ("hour", "period", "slot") or (is_hour and not part):
        size = count_periods(table, column)
        if size > 26 and (
            period_length_s(size, DAY) or (named and part != "period" and size != 60)
        ):
            return "slot"
    return part if part and part != "slot" else "hour" if is_hour else None


def _combinations(kinds: dict[int, str], yearless: bool) -> list[TimeColumns]:
    def of(kind: str) -> list[int]:
        return [column for column in kinds if kinds[column] == kind]

    found = [TimeColumns((column,)) for column in of("stamp")]
    dates: list[tuple[int, ...]] = [(column,) for column in of("date")]
    dates += zip(of("year"), of("month"), of("day"), strict=False)
    if yearless and not (found or dates or of("year")):
        dates += zip(of("month"), of("day"), strict=False)
    if not dates:
        return found
    minute, period = next(iter(of("minute")), None), next(iter(of("period")), None)
    parts = [TimeColumns((), column) for column in of("clock")]
    fraction, periods = (minute, False) if minute is not None else (period, period is not None)
    parts += [TimeColumns((), column, fraction, periods) for column in of("hour")]
    periods_of_day = sorted(of("slot") + ([] if of("hour") else of("period")))
    parts += [TimeColumns((), column, periods=True) for column in periods_of_day]
    for part in parts:
        left = [date for date in dates if date[0] < part.columns[0]]
        found.append(replace(part, date=left[-1] if left else dates[0]))
    unpaired = [date for date in dates if all(date != time.date for time in found)]
    return found + [
        replace(part, date=date) for date in unpaired for part in parts[:1] or [TimeColumns(())]
    ]


def _as_named(table: FileTable, named: list[int], kinds: dict[int, str]) -> list[TimeColumns]:
    """Interpret the columns that the user named, by default as date, hour and minute."""
    own = {column: kinds[column] for column in named if column in kinds}
    last = named[-1]
    if len(named) > 2 and list(own.values())[-2:] == ["hour", "hour"]:
        size = count_periods(table, last)
        numbered = 1 < size <= 12 and period_length_s(size, HOUR)
        own[last] = "period" if numbered else "minute"
    # After a month and a day, a column of another name may be the year. Only hours go down to 1.
    yearless = len(named) < 3 or not {0, 1}.isdisjoint(period_numbers(table, named[2]))
    yearless |= any(re.fullmatch(_PARTS["hour"], words(table.header[column])) for column in own)
    yearless |= "clock" in own.values()
    if found := [time for time in _combinations(own, yearless) if set(time.columns) == set(named)]:
        return found
    size = 1 if kinds.get(named[0]) == "date" else 3
    if not size <= len(named) <= size + 2:
        return []
    clock, minute, *_ = [*named[size:], None, None]
    return [TimeColumns(tuple(named[:size]), clock, minute)]
