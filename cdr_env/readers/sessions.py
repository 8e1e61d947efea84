"""Read a log of charging sessions, and find the rows that cannot be replayed."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Bools, Floats

from .series.archives import guarded
from .series.columns import TimeColumns, find_time_columns
from .series.joining import read_download
from .series.numbers import MISSING, read_numbers, refuse_placeholders
from .series.options import SeriesOptions
from .series.reader import described
from .series.sheets import Budget, Exact, Sheet, open_sheets
from .series.stamps import read_written
from .series.table import FileTable
from .series.timeseries import DAY
from .session_times import SKIPPED, UNREADABLE, read_stays
from .text import decode_text, fold

ColumnNames = str | tuple[str, ...]
"""A column, or the columns that hold the parts of a time or of a name."""

_NO_VALUE = "-"  # not a blank, since a blank date is filled in from the row above
_TOTAL = re.compile(r"(?i)\W*(sub)?(tot|sum|av|mean|min|max|gesamt)")
# This matches kWhDelivered, energy_wh and Watt-hours, but neither Whole nor WHOLE.
_ENERGY_UNIT = re.compile(
    r"((?i:k|m|\bk |kilo.?|mega.?)?)(?i:w(?:att)?[ ·*-]?(?:h|hours?|hrs?))(?![a-z]|(?<=H)[A-Z]{2})"
)


class SessionLog(NamedTuple):
    """The rows of a file, in its order. Times are in seconds since 1970."""

    table: FileTable  # for notes, and for the rows' numbers
    charger: list[tuple[str, ...] | None]  # None in a row that lacks its charger or its arrival
    arrival_s: Floats  # in a row that has none, the nearest time that the file gives
    departure_s: Floats  # NaN where a row has none
    energy_kwh: Floats  # likewise
    problem: list[str]  # why a row cannot be replayed, or ""
    is_faulty: Bools


def read_sessions(
    path: Path,
    charger: ColumnNames,
    arrival: ColumnNames,
    end: ColumnNames,
    options: SeriesOptions,
    is_duration: bool = False,
) -> SessionLog:
    """Read the named columns, and the energies from `options.column`.

    `end` names the departure or the duration. Raises `InputError` if the file is ambiguous.
    """
    table = read_download(path, options, _open_sheets)
    marks = (MISSING | set(map(fold, options.missing))) - {""}
    cells = {cell for row in table.rows for cell in row}
    absent = {cell for cell in cells if {fold(cell), fold(cell).removesuffix(".0")} & marks}
    table.rows = [[_NO_VALUE if cell in absent else cell for cell in row] for row in table.rows]
    start = _find_time(table, arrival, options)
    stop = _columns(table, end)[0] if is_duration else _find_time(table, end, options)
    _keep_sessions(table, start, options)
    arrival_s, length_s, problems = read_stays(table, start, stop, options)
    named = _columns(table, charger)
    energy_kwh = _read_energies(table, {*named, *start.columns, *_columns(table, end)}, options)
    names = [tuple(row[c].strip().removesuffix(".0") for c in named) for row in table.rows]
    unnamed = np.array(["" in name or _NO_VALUE in name for name in names])
    unused = unnamed | problems["lack of an arrival"]
    chargers = [None if is_unused else name for name, is_unused in zip(names, unused, strict=True)]
    spellings: dict[str, str] = {}
    for name in map(" ".join, filter(None, dict.fromkeys(chargers))):
        if (first := spellings.setdefault(fold(name).rstrip("."), name)) != name:
            table.note(
                f"the chargers {first!r} and {name!r} are two agents, despite their likeness"
            )
            break
    faults = {
        UNREADABLE: problems[UNREADABLE],
        "a departure before the arrival": length_s < 0,
        "a stay of over a year": length_s > 366 * DAY,  # one of its times is a placeholder
        "a negative energy": energy_kwh < 0,
    }
    problems = (
        faults
        | problems
        | {
            "lack of a charger": unnamed,
            "lack of an energy": np.isnan(energy_kwh),
            "an energy of zero": energy_kwh == 0,
            "a stay of no length": length_s == 0,
        }
    )
    problem = np.select(list(problems.values()), list(problems), "").tolist()
    is_faulty = np.isin(problem, [*faults] if options.skipped_hour else [*faults, SKIPPED])
    departure_s = arrival_s + length_s
    return SessionLog(table, chargers, arrival_s, departure_s, energy_kwh, problem, is_faulty)


def _open_sheets(source: str, data: bytes, options: SeriesOptions, budget: Budget) -> list[Sheet]:
    """Open a file as for a time series, or as ACN-Data's JSON, whose `_items` are the rows."""
    if not re.match(rb'[^\w"]*\{[^\w"]*"', data):
        return open_sheets(source, data, options, budget)
    text = decode_text(source, data, options.encoding, [options.column])
    with guarded(source, "JSON file (a download may have been cut short)"):
        document = json.loads(text, parse_float=Exact, parse_int=Exact)
    with guarded(source, "list of sessions (ACN-Data's JSON has one under '_items')"):
        items = document["_items"] if isinstance(document, dict) else document
        header = list({key: None for item in items for key in dict(item)})
    budget.add_cells(source, len(items) * len(header))
    rows = [[v if isinstance(v := item.get(key), str) else "" for key in header] for item in items]
    return [Sheet(lambda: enumerate([header, *rows]))]


def _columns(table: FileTable, names: ColumnNames) -> list[int]:
    return [table.find(name) for name in ([names] if isinstance(names, str) else names)]


def _find_time(table: FileTable, names: ColumnNames, options: SeriesOptions) -> TimeColumns:
    named, columns = options.model_copy(update={"time_column": names}), _columns(table, names)
    timed = [row for row in table.rows if re.search(r"\d", row[columns[-1]])]
    known = replace(table, rows=[r for r in timed if r[columns[0]] != _NO_VALUE] or table.rows)
    time = find_time_columns(known, table.find(options.column), named)[0]
    if not any(row[1].seconds for row in read_written(table, time) if row):
        raise table.error(f"{names!r} has no times of day; name its columns as [date, time]")
    return described(table, time)


def _keep_sessions(table: FileTable, start: TimeColumns, options: SeriesOptions) -> None:
    """Take units, totals and remarks out of the table. A session with a bad arrival stays in it."""
    kept = np.array([row is not None for row in read_written(table, start)])
    (first, last), energy = np.flatnonzero(kept)[[0, -1]], table.find(options.column)
    for index in np.flatnonzero(~kept):
        row = table.rows[index]
        is_total = any(_TOTAL.match(row[column]) for column in start.columns)
        has_time = any(re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", cell) for cell in row)
        has_energy = re.match(r"\W*\d", row[energy])
        kept[index] = has_energy and not is_total and (has_time or first < index < last)
    if skipped := np.flatnonzero(~kept).tolist():
        table.note(f"skipped {len(skipped)} row(s) with no time, starting with this", skipped[0])
    table.units = [" ".join(cells) for cells in zip(*table.rows[: kept.argmax()][:5], strict=True)]
    table.keep(np.flatnonzero(kept).tolist())


def _read_energies(table: FileTable, others: set[int], options: SeriesOptions) -> Floats:
    """Return the energies in kWh, converted from any unit that the header or the cells state."""
    column, notes = table.find(options.column), len(table.notes)
    unchecked = options.model_copy(update={"missing": options.missing or ("none",)})
    values = read_numbers(table, column, others, unchecked)
    if not options.missing:  # a negative placeholder is dropped as a fault
        refuse_placeholders(table, values.clip(0))
    prefixes = set(_ENERGY_UNIT.findall("\n".join([table.label(column), *table.cells(column)])))
    units = {{"k": "kWh", "m": "MWh", "": "Wh"}[prefix[:1].lower()] for prefix in prefixes}
    if len(units) > 1 or "mWh" in table.label(column):
        raise table.error(
            f"the unit of {options.column!r} is ambiguous; its header and its cells may state "
            "only one of Wh, kWh and MWh"
        )
    if units <= {"kWh"}:
        return values
    table.notes[notes:] = [note for note in table.notes[notes:] if "not scaled" not in note]
    table.note(f"the energies in {options.column!r} were converted from {min(units)} to kWh")
    return values / 1000 if "Wh" in units else values * 1000
