"""Time zones, as options, cells, column names and the rows above a header state them."""

import datetime
import difflib
import re
import zoneinfo
from collections.abc import Iterator

from cdr_env.errors import InputError

from .columns import words
from .options import option
from .table import FileTable
from .timeseries import HOUR, MINUTE

Zone = datetime.tzinfo

_EPOCH = datetime.datetime(1970, 1, 1)
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+]?)(\d\d?)(?::?([0-5]\d)(?::00)?|(\.\d\d?))?")
# Abbreviations with several meanings, such as IST, are left out.
_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7},
    **{"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "jst": 9},
}
# For each place: the names of its winter time, which people also use for the whole year, and the
# names that say that its clocks change.
_PLACES = {
    "Europe/London": ("", "bst"),
    "Europe/Lisbon": ("wet", "wet west"),
    "Europe/Brussels": ("cet|mez", "cest|mesz"),
    "Europe/Helsinki": ("eet", "eest"),
    "America/New_York": ("est", "edt|ept|eastern prevailing"),
    "America/Chicago": ("cst", "cdt|cpt|central prevailing"),
    "America/Denver": ("mst", "mdt|mpt|mountain prevailing"),
    "America/Los_Angeles": ("pst", "pdt|ppt|pacific prevailing"),
    "Australia/Sydney": ("aest", "aedt"),
}


def offset_s(text: str) -> int | None:
    """Return the seconds east of UTC for text such as '+05:30', 'UTC-7' or 'CEST'."""
    text = text.strip().lower().replace("−", "-")
    if text in _HOURS:
        return _HOURS[text] * HOUR
    parts = _OFFSET.fullmatch(text)
    if not parts or int(parts[2]) > 14:
        return None
    seconds = (int(parts[2]) + float(parts[4] or 0)) * HOUR + int(parts[3] or 0) * MINUTE
    return round(-seconds if parts[1] == "-" else seconds)


def offsets_at(zone: Zone, wall: int) -> tuple[int, int]:
    """Return the UTC offsets before and after any clock change at this local time.

    The first is the greater in a repeated hour, and the smaller in a skipped one.
    """
    local = _EPOCH + datetime.timedelta(seconds=int(wall))
    first, second = (zone.utcoffset(local.replace(fold=fold)) for fold in (0, 1))
    assert first is not None
    assert second is not None
    return int(first.total_seconds()), int(second.total_seconds())


def _fixed(seconds: int) -> Zone:
    return datetime.timezone(datetime.timedelta(seconds=seconds))


def _zone(name: str) -> Zone | None:
    try:
        return zoneinfo.ZoneInfo(name.strip())
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        seconds = offset_s(name)
        return None if seconds is None else _fixed(seconds)


def named_zone(name: str) -> Zone:
    """Return the time zone that a user named."""
    if zone := _zone(name):
        return zone
    known = {key.lower(): key for key in zoneinfo.available_timezones()}
    if name.lower() in known:
        return zoneinfo.ZoneInfo(known[name.lower()])
    near = [key for key in sorted(known) if key.endswith(f"/{name.lower()}")]
    near = near or difflib.get_close_matches(name.lower(), known, n=1)
    raise InputError(
        f"unknown time zone {name!r}; expected {option('timezone', 'ZONE')} such as "
        f"{known[near[0]] if near else 'Europe/Berlin'}, UTC or UTC-7"
    )


def row_zones(table: FileTable, written: list[str]) -> list[str]:
    """Return each row's zone, from its time or else from a column of zones."""
    names = r"(time ?zone|tz|(utc|gmt|tz) offset|zeitzone)( von| from| start)?"
    columns = [i for i, name in enumerate(table.header) if re.fullmatch(names, words(name))]
    if not columns:
        return written
    cells = table.cells(columns[0])
    return [own or cell.strip() for own, cell in zip(written, cells, strict=True)]


def is_utc(label: str) -> bool:
    """Whether a column's name says UTC, and nothing else."""
    return [str(zone) for zone in zones_in(label)] == ["UTC"] and "local" not in words(label)


def zones_in(text: str) -> list[Zone]:
    """Return the zones that a text can mean. 'CET' can be with or without summer time."""
    for name in re.findall(r"[A-Z][a-z]+/[A-Z][\w/+-]+", text):
        if zone := _zone(name):
            return [zone]
    spaced = words(text)
    for place, (_, changing) in _PLACES.items():
        if re.search(rf"\b({changing})\b", spaced):
            return [zoneinfo.ZoneInfo(place)]
    if found := re.search(r"(?i)(utc|gmt) ?[-+−] ?\d[\d:.]*", text):
        seconds = offset_s(found[0].replace(" ", "").rstrip(".:"))
        return [] if seconds is None else [_fixed(seconds)]
    if re.search(r"\b(utc|gmt)\b", spaced):
        return [datetime.UTC]
    for place, (winter, _) in _PLACES.items():
        if winter and (found := re.search(rf"\b({winter})\b", spaced)):
            fixed = _fixed(_HOURS[found[1]] * HOUR)
            return [fixed] if "standard" in spaced else [fixed, zoneinfo.ZoneInfo(place)]
    return []


def remark_on(table: FileTable, name: str) -> str:
    """Return what a remark above the header, such as 'time in UTC', says of the column `name`."""
    above = "\n".join(" ".join(row) for row in table.above)
    found = re.search(rf"\b{re.escape(name)} (?:is )?in ([\w/+:-]+)", above) if name else None
    return found[1] if found else ""


def zones_above(table: FileTable) -> list[Zone]:
    """Return the zones that the rows above the header give for the whole table."""
    fields = [(words(key), value.strip()) for key, value in _fields(table.above)]
    for key, value in fields:
        if key == "utc offset seconds" and re.fullmatch(r"-?\d{1,5}", value):
            return [_fixed(int(value))] if abs(int(value)) <= 14 * HOUR else []
    for key, value in fields:
        if re.fullmatch(r"time ?zone|tz|utc offset|zeitzone", key):
            zone = _zone(value)
            if zones := zones_in(value) or ([zone] if zone else []):
                return zones
    for line in (" ".join(row)[:200] for row in table.above):
        if re.search(r"(?i)\b(times|stamps|timestamps|hours)\b.* (are|in) ", line):
            return zones_in(line)
    return []


def _fields(rows: list[list[str]]) -> Iterator[tuple[str, str]]:
    """Yield each key with its possible values: after a colon, in the next cell, or below it."""
    for row, under in zip(rows, [*rows[1:], []], strict=False):
        filled = [cell for cell in row if cell.strip()]
        if filled and ":" in filled[0]:
            key, _, value = filled[0].partition(":")
            yield key, value
        if len(filled) == 2:
            yield filled[0], filled[1]
        elif len(filled) > 2:
            yield from zip(row, under, strict=False)
