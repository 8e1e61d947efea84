"""Convert local times to UTC, through both of the year's clock changes."""

import datetime
import re
from dataclasses import replace

import numpy as np

from cdr_env.arrays import Bools, Floats, Ints
from cdr_env.errors import InputError

from .columns import TimeColumns, words
from .options import SeriesOptions, option
from .stamps import Stamps
from .table import FileTable
from .timeseries import DAY, HOUR, iso
from .zones import Zone, is_utc, named_zone, offset_s, offsets_at, row_zones, zones_above, zones_in

NEVER = np.iinfo(np.int64).min
"""Stands for a local time that the clocks skipped."""

_FLAG = r"\bdst|repeat|duplicate|daylight|summer ?time|sommerzeit"
_STANDARD_TIME = r"\b(lst|standard time)\b"


def to_utc(
    table: FileTable, time: TimeColumns, stamps: Stamps, values: Floats, options: SeriesOptions
) -> Ints:
    """Return each row's seconds since 1970, or `NEVER`. `values` is NaN in a row with no value."""
    present = ~np.isnan(values)
    asked = named_zone(options.timezone) if options.timezone else None
    in_utc = is_utc(time.label) and not _loosely_gmt(time.label, asked)
    texts = stamps.zones if in_utc else row_zones(table, stamps.zones)
    offsets = _own_offsets(set(texts), asked)
    own = np.array([offsets[text] is not None for text in texts])
    stated = stamps.wall - np.array([offsets[text] or 0 for text in texts])
    if own.all() or in_utc:
        if asked and asked.utcoffset(None) != datetime.timedelta(0):
            table.note(f"the times state their own zone, so {asked} was not applied")
        return np.where(own, stated, _in_zone(table, stamps, datetime.UTC, present & ~own))
    unknown = [text for text, seconds in offsets.items() if seconds is None]
    zones = [asked] if asked else _stated_zones(table, time, unknown)
    if not zones:
        raise table.error(
            f"the time {iso(stamps.wall[own.argmin()])[:-1]} states no time zone; "
            f"give {option('timezone', 'ZONE')}, such as UTC, Europe/Berlin or UTC-7",
            int(own.argmin()),
        )
    zone = zones[-1] if options.skipped_hour else _best_fitting(table, stamps, zones, present)
    if not asked:
        table.note(f"times were read in the zone {zone}, going by what the file says")
    local = _placed(table, stamps, zone, present & ~own)
    dropped = _filling(table, stamps, local, np.where(own, np.nan, values), options)
    _refuse_lost(table, stamps, zone, present & ~own & (local == NEVER) & ~dropped)
    utc = np.where(own, stated, np.where(dropped, NEVER, local))
    if re.search(_STANDARD_TIME, words(time.label)) or "cst" in map(str.lower, unknown):
        _note_summer_time(table, zone, stamps.wall, present & ~own)
    return utc


def _own_offsets(texts: set[str], asked: Zone | None) -> dict[str, int | None]:
    """Return each written zone's offset in seconds, or None if it is missing or ambiguous."""
    doubtful = set() if "cdt" in map(str.lower, texts) else {"cst"}  # alone, also China's time
    if str(asked) == "Asia/Manila":
        doubtful.add("pst")
    if str(asked) == "Asia/Dhaka":
        doubtful.add("bst")
    return {text: None if text.lower() in doubtful else offset_s(text) for text in texts}


def _note_summer_time(table: FileTable, zone: Zone, wall: Ints, local: Bools) -> None:
    """Note that summer time was assumed, since a file in standard time would be an hour out."""
    rows = np.flatnonzero(local)
    for row in rows[np.unique(wall[rows] // DAY, return_index=True)[1]]:
        time: datetime.datetime = np.datetime64(int(wall[row]), "s").astype(datetime.datetime)
        summer = zone.dst(time)
        if summer and summer.total_seconds() > 0:
            offset = datetime.timedelta(seconds=offsets_at(zone, wall[row])[0])
            standard = datetime.timezone(offset - summer)
            table.note(
                f"the file names standard time, but was read with the summer time of {zone}; if "
                f"it keeps none, give {option('timezone', str(standard))}",
                int(row),
            )
            return


def _loosely_gmt(label: str, asked: Zone | None) -> bool:
    """Return whether "GMT" may mean local time all year, as it does in Britain and Ireland."""
    return "gmt" in label.lower() and str(asked) in ("Europe/London", "Europe/Dublin", "GB")


def _stated_zones(table: FileTable, time: TimeColumns, in_rows: list[str]) -> list[Zone]:
    if len(in_rows) == 1 and "/" in in_rows[0]:
        return zones_in(in_rows[0])
    return zones_in(time.label) or zones_above(table)


def _best_fitting(table: FileTable, stamps: Stamps, zones: list[Zone], present: Bools) -> Zone:
    """Return the zone, with or without summer time, that leaves the fewest gaps and repeats."""
    if len(zones) == 1:
        return zones[0]
    times, faults = [], []
    for zone in zones:
        try:
            times.append(_in_zone(replace(table, notes=[]), stamps, zone, present)[present])
        except InputError:
            return zones[1] if zone is zones[0] else zones[0]
        steps = np.diff(np.sort(times[-1]))
        faults.append(int(np.sum(steps != np.median(steps))) if len(steps) else 0)
    undecided = faults[0] == faults[1] or stamps.fold is not None
    if undecided and (differ := times[0] != times[1]).any():
        raise table.error(
            "the file names a winter time zone, and does not show whether it keeps summer time; "
            f"give {option('timezone', f'{zones[1]}|{zones[0]}')}",
            int(np.flatnonzero(present)[differ.argmax()]),
        )
    return zones[int(np.argmin(faults))]


def _in_zone(table: FileTable, stamps: Stamps, zone: Zone, present: Bools) -> Ints:
    utc = _placed(table, stamps, zone, present)
    _refuse_lost(table, stamps, zone, present & (utc == NEVER))
    return utc


def _placed(table: FileTable, stamps: Stamps, zone: Zone, present: Bools) -> Ints:
    wall = stamps.wall
    days, day_of_row = np.unique(stamps.midnight, return_inverse=True)
    before = np.array([offsets_at(zone, day - 1)[0] for day in days])
    after = np.array([offsets_at(zone, day + DAY)[1] for day in days])
    utc = wall - before[day_of_row]
    if stamps.counted:
        utc[stamps.seconds >= DAY] = NEVER
    for day in np.flatnonzero(before != after):
        rows = np.flatnonzero(day_of_row == day)
        utc[rows] = _changing_day(table, stamps, zone, rows, present[rows])
    return utc


def _filling(
    table: FileTable, stamps: Stamps, utc: Ints, values: Floats, options: SeriesOptions
) -> Bools:
    """Return a mask of the rows with which a publisher filled the hour that the clocks skip."""
    present = ~np.isnan(values)
    skipped = present & (utc == NEVER) & ~(stamps.counted & (stamps.seconds >= DAY))
    if stamps.ends and (options.skipped_hour or not options.duplicates):
        skipped |= present & (utc != NEVER) & _second_ends(stamps.wall, utc)
    if not skipped.any():
        return skipped
    # A typical year has no clock changes, so its rows are never filling.
    if not (
        options.skipped_hour or (not options.year and _are_copies(stamps.wall, values, skipped))
    ):
        return np.zeros_like(skipped)
    reason = "" if options.skipped_hour else ", since they are copies of the hour beside it"
    table.note(
        f"left out {skipped.sum()} row(s) in the hour that the clocks skip{reason}",
        int(skipped.argmax()),
    )
    return skipped


def _are_copies(wall: Ints, values: Floats, skipped: Bools) -> bool:
    """Whether the `skipped` rows repeat the hour before or after them, as other rows hardly do.

    Some publishers fill the hour so, to give every day as many rows. But a file that keeps no
    summer time has true values there, and those of a dark night repeat too.
    """
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(wall[rows], kind="stable")]
    wall, values, skipped = wall[rows], values[rows], skipped[rows]
    for shift in (HOUR, -HOUR):
        other = np.minimum(np.searchsorted(wall, wall + shift), len(wall) - 1)
        paired = wall[other] == wall + shift
        same = paired & (values[other] == values)
        elsewhere = same[paired & ~skipped & ~skipped[other]]
        if same[skipped].all() and len(elsewhere) >= 12 and elsewhere.mean() <= 0.01:
            return True
    return False


def _second_ends(wall: Ints, utc: Ints) -> Bools:
    """Mark the rows that end the skipped hour, where 02:00 and 03:00 are the same instant."""
    order = np.lexsort((wall, utc))
    later = np.zeros(len(wall), dtype=bool)
    later[order[1:]] = (utc[order[1:]] == utc[order[:-1]]) & (np.diff(wall[order]) == HOUR)
    return later


def _refuse_lost(table: FileTable, stamps: Stamps, zone: Zone, lost: Bools) -> None:
    if not lost.any():
        return
    index = int(lost.argmax())
    problem = (
        f"{iso(stamps.wall[index])[:-1]} does not exist in {zone}, where the clocks skip it; if "
        f"the publisher filled that hour in, give {option('skipped_hour', 'drop')}, or else"
    )
    if stamps.counted and stamps.seconds[index] >= DAY:
        problem = f"this day has more periods than it can have in {zone};"
    raise table.error(
        f"{problem} give the file's own {option('timezone', 'ZONE')}, which is an offset such as "
        "UTC+1 if it keeps no summer time",
        index,
    )


def _changing_day(table: FileTable, stamps: Stamps, zone: Zone, rows: Ints, present: Bools) -> Ints:
    wall = stamps.wall[rows]
    if stamps.counted:
        wall = _extra_hour_in_place(wall, stamps.seconds[rows])
        if (utc := _elapsed(table, stamps, zone, rows, wall, present)) is not None:
            return utc
    early, late, usual = np.array([_instants(zone, time, stamps.ends) for time in wall]).T
    if stamps.counted:
        usual[wall - stamps.midnight[rows] >= DAY] = NEVER
    twice = np.flatnonzero(early != late)
    if stamps.fold is not None:
        for row in rows[twice[present[twice]][:1]]:
            table.note("the clocks repeat this hour; its earliest possible time was taken", row)
        return late if stamps.fold else early
    if len(twice) and (second := _second_pass(table, stamps, rows, wall, twice)) is not None:
        # An end at the edge of the repeated hour is in doubt only if it comes twice.
        doubled = np.isin(wall[twice], wall[twice[second]])
        usual[twice[doubled]] = early[twice[doubled]]
        usual[twice[second]] = late[twice[second]]
    return usual


def _instants(zone: Zone, wall: int, is_end: bool) -> tuple[int, int, int]:
    """Return the earliest, the latest and the likeliest instant that a local time can mean.

    An interval that ends just as the clocks change is stamped by some with the old clock, and by
    others with the new.
    """
    sides = (
        [offsets_at(zone, wall - 1), offsets_at(zone, wall)] if is_end else [offsets_at(zone, wall)]
    )
    sides = [(first, second) for first, second in sides if first >= second]
    if not sides:
        return NEVER, NEVER, NEVER
    certain = next((first for first, second in sides if first == second), sides[0][0])
    return wall - sides[0][0], wall - sides[-1][1], wall - certain


def _extra_hour_in_place(wall: Ints, seconds: Ints) -> Ints:
    """Move hour 25 into place in files that number a 25-hour day's hours 1, 2, 25, 3."""
    extra = np.flatnonzero(seconds >= DAY)
    if not len(extra) or extra[0] == 0 or extra[-1] == len(wall) - 1:
        return wall
    moved = wall.copy()
    moved[extra] += wall[extra[-1] + 1] - wall[extra[0]] - HOUR
    return moved if np.sum(np.diff(moved) <= 0) == 1 else wall


def _elapsed(
    table: FileTable, stamps: Stamps, zone: Zone, rows: Ints, wall: Ints, present: Bools
) -> Ints | None:
    """Return the UTC times of periods counted from midnight, or None if they follow the clock."""
    midnight = stamps.midnight[rows[0]]
    seconds = wall - midnight
    start = midnight - offsets_at(zone, midnight)[0]
    length = midnight + DAY - offsets_at(zone, midnight + DAY)[0] - start
    last = seconds[present].max(initial=0)
    if length < DAY:
        skipped = np.array([_instants(zone, time, False)[0] == NEVER for time in wall])
        if last >= length or not (skipped & present).any():
            return None
    elif len(set(seconds)) < len(seconds) or (last < DAY and stamps.lengths_s[0] == HOUR):
        return None
    elif stamps.lengths_s[0] == HOUR:
        # Hour 25 is the day's last in Europe's markets, and the repeated one in California's.
        index = int(rows[seconds.argmax()])
        if len(set(np.sign(np.diff(seconds)))) > 1:
            raise table.error(
                "in unsorted rows, hour 25 may be the repeated hour or the last; "
                f"give another {option('time_column', 'NAME')}, or put the rows in order",
                index,
            )
        table.note("hour 25 was read as the last hour of its day", index)
    return np.where(seconds < length, start + seconds, NEVER)


def _second_pass(
    table: FileTable, stamps: Stamps, rows: Ints, wall: Ints, twice: Ints
) -> Bools | None:
    """Mark the rows of a repeated hour that follow the clock change, by a flag or by order."""
    times = wall[twice]
    backwards = np.sum(np.diff(stamps.wall) < 0) > np.sum(np.diff(stamps.wall) > 0)
    order = -1 if backwards else 1
    turns = np.flatnonzero(np.diff(times[::order]) <= 0)
    if len(set(times)) == len(times) and len(turns) != 1:
        if not stamps.ends or len(times) > 2:
            table.note(
                "the clocks repeat this hour; its rows were read as the first", rows[twice[0]]
            )
        return None
    if (flagged := _flagged(table, rows, wall, twice)) is not None:
        return flagged
    others = np.delete(wall, twice)
    if len(set(others)) < len(others) or len(times) > 2 * len(set(times)):
        raise table.error(
            "duplicate times hide which rows belong to the hour that the clocks repeat; if the "
            f"table has several series, choose one with {option('where', 'COLUMN=VALUE')}",
            int(rows[twice[0]]),
        )
    if np.any(np.diff(wall[::order]) <= -HOUR - stamps.ends):
        raise table.error(
            "the clocks repeat this hour, and the unsorted rows do not show which pass is the "
            f"first; put them in order, or give a {option('time_column', 'NAME')} that is in UTC",
            int(rows[twice[0]]),
        )
    if len(turns) == 1:
        return (np.arange(len(times)) > turns[0])[::order]
    _, firsts = np.unique(times[::order], return_index=True)
    return ~np.isin(np.arange(len(times)), firsts)[::order]


def _flagged(table: FileTable, rows: Ints, wall: Ints, twice: Ints) -> Bools | None:
    """Mark the second pass by a flag column. The first pass has the flag of the earlier rows."""
    for column, name in enumerate(table.header):
        if re.search(_FLAG, words(name)):
            flags = np.array([table.rows[row][column].strip() for row in rows])
            earliest = set(flags[wall == wall.min()])
            if len(set(flags[twice])) == 2 and len(earliest) == 1:
                return flags[twice] != earliest.pop()
    return None
