"""The ways to write a date and a time of day in one cell."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from functools import lru_cache
from typing import Literal, NamedTuple

from .timeseries import DAY, HOUR, MINUTE

# How the months' names begin in English, German, French, Spanish, Portuguese, Italian, Dutch and
# the Scandinavian languages, without accents.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt|mae", "apr|avr|abr", "may|mai|mag|mei|maj"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov"),
    "dec|dez|dic|des",
)
_NAME = r"[^\W\d_]{3,10}\.?"
_YEAR = r"(?:\d{4}|\d\d(?![\d:]))"
_DATE = re.compile(
    rf"""(?<![\d:])(?:
        \d{{4}} (?:[-/._年년]\ ?|\ ) \d\d? (?:[-/._月월]\ ?|\ ) \d\d? [日일.]?
      | \d\d? (?:[-/.]\ ?) \d\d? (?:[-/.]\ ?) {_YEAR} \.?
      | \d\d?\ \d\d?\ \d{{4}}
      | \d{{4}} [-/\ ] {_NAME} [-/\ ] \d\d?
      | \d\d? (?:st|nd|rd|th|er)? [-/.\ ]{{0,2}} (?:de\ )? {_NAME} [-/,\ ]{{0,2}} (?:de\ )? {_YEAR}
      | {_NAME} [-/\ ] \d\d? (?:st|nd|rd|th)? [-/,\ ]{{1,2}} {_YEAR}
      | (?:19|2[01])\d\d [01]\d [0-3]\d
      | ^\d{{4}} [-/] \d\d $
    )""",
    re.VERBOSE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]")
_YEAR_LAST = re.compile(r"(.*[a-z] \d\d?) (\d\d:\d\d.*) (\d{4})")
_WEEKDAY = re.compile(r"(?:[^\W\d_]|[-.,()]| )*")
_CLOCK = re.compile(
    r"""(?:he|h)?\ ?
    (?: (?P<hour>\d\d?) (?P<twin>[ab](?=:))?
        (?: (?:[:.h]|\ h\ ) (?P<minute>\d\d) (?:[:.](?P<second>\d\d(?:[.,]\d+)?))? )?
      | (?P<packed>\d{4}|\d{6}) )
    \ ?(?P<half>[ap]\.?\ ?m\b\.? | (?<=:\d\d)[ap]\b)? \ ?(?:uhr|hrs?\b|h\b)?
    \ ?(?P<zone>\(?(?:(?:utc|gmt)?\ ?[-+]\d\d?(?::?\d\d)?|[a-z]{1,5}|\*)\)?)?
    (?:\ ?\[[\w/]+\]|\ \([a-z ]+\)|\ [a-z]{3,4})?""",
    re.VERBOSE,
)
_JOINT = re.compile(r" ?(?:[-–—~/]|to|bis) ?$")
_EASTERN_CLOCK = re.compile(r"(?<=\d) ?[時时시点點](?:台| ?(\d\d?) ?[分분])?")
_RANGE = re.compile(r" ?[–—~～〜] ?| (?:-|to|bis|à) |/")


class TimeOfDay(NamedTuple):
    """A time of day. `bare` is a number alone, which may count hours from 0 or from 1."""

    seconds: int
    zone: str = ""
    length_s: int = 0
    bare: bool = False


class Date(NamedTuple):
    """A date's three numbers as written, and their order if the spelling shows it."""

    numbers: tuple[int, int, int]
    order: str | None


Written = tuple[str, TimeOfDay]
"""A row's date as text, and its time of day."""


def split_stamp(cell: str) -> tuple[str, TimeOfDay | None] | None:
    """Return the date's text and the time of day in a cell, or None if it is not a date."""
    if len(cell) > 100:
        return None
    if _ISO.match(cell) and (clock := _after_date(cell[10:].lower())):
        return cell[:10], clock  # the usual spelling, read quickly
    text = " ".join(cell.lower().split()).lstrip("'")
    found = _DATE.search(text)
    if not found and (parts := _YEAR_LAST.fullmatch(text)):
        return split_stamp(f"{parts[1]} {parts[3]} {parts[2]}")
    if not found or read_date(found[0]) is None:
        return None
    before, rest = text[: found.start()], text[found.end() :]
    if before and not _WEEKDAY.fullmatch(before):
        rest = before.rstrip(" ,") + rest
    clock = _after_date(rest)
    return None if clock is False else (found[0], clock)


@lru_cache(maxsize=4096)
def _after_date(rest: str) -> TimeOfDay | Literal[False] | None:
    """Return the time that follows a date, None if there is none, or False for other text."""
    other = _DATE.search(rest)
    if other and (joint := _JOINT.search(rest[: other.start()])):
        # A range's length comes from its times of day, so its second date is not needed.
        first = rest[: joint.start()]
        rest = f"{first} - {rest[other.end() :].lstrip(' t,')}" if first else ""
    return None if _WEEKDAY.fullmatch(rest) else read_clock(rest) or False


@lru_cache(maxsize=4096)
def read_date(text: str) -> Date | None:
    if text.isdigit():
        return Date((int(text[:4]), int(text[4:6]), int(text[6:])), "ymd")
    digits = re.findall(r"\d+", text)
    numbers = [int(group) for group in digits]
    year_first = len(digits[0]) == 4
    if name := re.search(_NAME, re.sub(r"(?<=\d)(st|nd|rd|th|er)\b", "", text)):
        plain = unicodedata.normalize("NFKD", name[0]).encode("ascii", "ignore").decode()
        month = next((i for i, names in enumerate(_MONTHS, 1) if re.match(names, plain)), None)
        if month is None:
            return None
        return Date((numbers[0], month, numbers[1]), "ymd" if year_first else "dmy")
    first, second, third = [*numbers, 1][:3]
    return Date((first, second, third), "ymd" if year_first else None)


@lru_cache(maxsize=4096)
def read_clock(cell: str) -> TimeOfDay | None:
    """Parse a time such as 13:30, 1:30 PM or 13:30+01:00, or a range such as 13:30 - 14:00."""
    text = re.sub(r"^[ t,:_@;-]*(?:at |um |à )?", "", " ".join(cell[:100].lower().split()))
    text = _EASTERN_CLOCK.sub(lambda mark: f":{mark[1]:0>2}" if mark[1] else "", text)
    ends = _RANGE.split(text, maxsplit=1) if "[" not in text else [text]
    start, end = _point(ends[0]), _point(ends[-1])
    if start is None or end is None or len(ends) == 1:
        return start
    if re.search(r"[ap]\.?m", ends[1]) and not re.search(r"[ap]\.?m", ends[0]):
        return None
    return make_range(start, end.seconds)


def without_months(text: str) -> str:
    return re.sub(rf"(?<![a-z])(?:{'|'.join(_MONTHS)})[a-z]*", "", text)


def untangle_ranges(clocks: Collection[TimeOfDay]) -> dict[TimeOfDay, TimeOfDay]:
    """Return the ranges that were misread as times with a UTC offset, by their misreading.

    05:00-06:00 can be either. It is a range where the second part moves with the first.
    """
    ranges = {
        clock: make_range(clock._replace(zone=""), end.seconds, longest_s=DAY // 2)
        for clock in clocks
        if clock.zone.startswith("-") and (end := _point(clock.zone[1:]))
    }
    lengths = Counter(span.length_s for span in ranges.values() if span.length_s)
    return ranges if max(lengths.values(), default=0) > max(1, len(ranges) / 2) else {}


def make_range(
    start: TimeOfDay, end_s: int, days: int = 0, longest_s: int = DAY - HOUR - 1
) -> TimeOfDay:
    """Return `start` with the length up to the time of day `end_s`, on a date `days` later."""
    length_s = days * DAY + end_s - start.seconds
    # An earlier end is on the next day, unless the clocks went back, as in 02:45 - 02:00.
    if length_s <= 0:
        length_s = length_s % DAY if length_s % DAY <= longest_s else 0
    elif not days and length_s > longest_s:
        length_s = 0
    # Some write the last minute or second inside the interval: 00:00 - 00:59.
    if length_s % MINUTE == 59:
        length_s += 1
    elif length_s % 900 == 840:
        length_s += MINUTE
    return TimeOfDay(start.seconds, start.zone, length_s)


def _point(text: str) -> TimeOfDay | None:
    parts = _CLOCK.fullmatch(text.strip())
    if not parts:
        return None
    packed = parts["packed"] or ""
    hour, minute = int(parts["hour"] or packed[:2]), int(parts["minute"] or packed[2:4] or 0)
    second = float((parts["second"] or packed[4:] or "0").replace(",", "."))
    if parts["half"]:
        is_pm = parts["half"].startswith("p")
        if hour > (23 if is_pm else 12):
            return None
        hour = hour % 12 + (12 if is_pm else 0)
    bare = not (packed or parts["minute"] or parts["half"])
    seconds = hour * HOUR + minute * MINUTE + round(second)
    if minute > 59 or second > 60 or seconds > DAY + HOUR:
        return None
    return TimeOfDay(seconds, (parts["zone"] or "").strip("()"), bare=bare)
