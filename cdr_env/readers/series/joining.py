"""Read one table from a download, which may be a zip archive with a file for each day or month."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from cdr_env.errors import InputError
from cdr_env.readers.text import fold

from .header import is_data, is_position
from .options import SeriesOptions, listing, option
from .sheets import Budget, NoSuchTable, Sheet, open_files, open_sheets
from .spelling import Written, without_months
from .stamps import states_ends
from .table import FileTable, NoRows, read_table
from .zones import remark_on, zones_above

_DOCUMENT = re.compile(
    r"(?i)\.(pdf|docx?|odt|rtf|md|rst|png|jpe?g|gif|svg|json|xml|xsd|ya?ml|css|js)$"
    r"|\.(stat|ddy|clm|wea|rain|pvsyst)$"  # these come with an EPW file
    r"|(^|/)(read_?me|licen[cs]e|liesmich|lisez|metadat)[^/]*$"
)
_UNIT = re.compile(r"\b(?:[A-Z]{3}/)?[kMG]Wh?\b")
_CHOOSE = f"choose files with {option('member', 'PATTERN')}"


def read_download(
    path: Path, options: SeriesOptions, sheets_of: Callable[..., list[Sheet]] = open_sheets
) -> FileTable:
    files, budget = open_files(path, options), Budget()

    def read(name: str, source: str) -> FileTable:
        return read_table(source, sheets_of(source, files[name], options, budget), options)

    if len(files) == 1:
        return read(next(iter(files)), str(path))
    tables: dict[str, FileTable] = {}
    failures: dict[str, InputError] = {}
    kept = Budget()
    for name in [name for name in files if not _DOCUMENT.search(name)] or files:
        try:
            table = read(name, f"{path}, file {name!r}")
        except (NoSuchTable, NoRows) as error:
            failures[name] = error
            continue
        if any(map(is_data, table.rows)):
            kept.add_cells(str(path), len(table.rows) * len(table.header))
            tables[name] = table
    if not tables:
        # A file that has the column tells more than one that has not.
        errors = sorted(failures.values(), key=lambda error: isinstance(error, NoSuchTable))
        raise errors[0] if errors else InputError(f"{path}: no file in it has rows of data")
    patterns = set(map(_pattern, tables))
    for name, failure in failures.items():
        if isinstance(failure, NoSuchTable) and _pattern(name) in patterns:
            raise InputError(f"{failure}; files with like names have the column, so {_CHOOSE}")
    joined = _join(str(path), list(tables.values()), options)
    joined.note(f"read {len(tables)} of its {len(files)} files: {listing(tables, 3)}")
    if others := [name for name in files if name not in tables]:
        joined.note(f"passed over {listing(others)}, with no rows for {options.column!r}")
    return joined


def _pattern(name: str) -> str:
    """Return a file's name without numbers and months, which the files of one series share."""
    return re.sub(r"\d+", "", without_months(name.lower()))


def _join(source: str, tables: list[FileTable], options: SeriesOptions) -> FileTable:
    """Join tables by their columns' names, since publishers add and move columns over the years."""
    first = tables[0]
    names: dict[tuple[str, int], str] = {}
    for table in tables:
        _check_alike(first, table, options)
        for key, name in zip(_keys(table), table.header, strict=True):
            names.setdefault(key, name)
    separator = first.separator if all(table.separator for table in tables) else None
    joined = FileTable(source, list(names.values()), first.above, separator)
    Budget().add_cells(source, len(names) * sum(len(table.rows) for table in tables))
    for table in tables:
        own = {key: column for column, key in enumerate(_keys(table))}
        order = [own.get(key) for key in names]
        joined.lacking |= {i: table.source for i, column in enumerate(order) if column is None}
        joined.rows += [["" if i is None else row[i] for i in order] for row in table.rows]
        joined.numbers += table.numbers
        joined.files += [table.source] * len(table.rows)
        joined.notes += table.notes
    return joined


def _keys(table: FileTable) -> list[tuple[str, int]]:
    """Return each column's name, with a count that tells equal names apart."""
    seen = Counter[str]()
    keys = []
    for name in map(fold, table.header):
        keys.append((name, seen[name]))
        seen[name] += 1
    return keys


def _check_alike(first: FileTable, other: FileTable, options: SeriesOptions) -> None:
    """Refuse two files whose formats differ, since one format is inferred for both."""
    ours, theirs = _statements(first, options), _statements(other, options)
    differing = [what for what in ours if what in theirs and ours[what] != theirs[what]]
    if differing:
        raise other.error(f"it differs from {first.source} in {differing[0]}; {_CHOOSE}")


def _statements(table: FileTable, options: SeriesOptions) -> dict[str, object]:
    column = table.find(options.column)
    above = " ".join(cell for row in table.above for cell in row)
    units = "" if is_data(table.rows[0]) else table.rows[0][column]
    named = [options.column, *options.time_columns]
    return {
        "its columns": _keys(table) if any(map(is_position, named)) else None,
        "the time zone that it states": (
            list(map(str, zones_above(table))),
            {remark_on(table, name) for name in table.header} - {""},
        ),
        "which end of an interval its times mark": states_ends(table),
        "its unit": (fold(units), set(_UNIT.findall(above))),
    } | ({"its separator": table.separator} if table.separator else {})


def drop_overlaps(table: FileTable, written: list[Written], values: int) -> list[Written]:
    """Take out rows that an earlier file has too. They would hide autumn's repeated hour."""
    first_in: dict[tuple[Written, str], str] = {}
    kept = [
        index
        for index, file in enumerate(table.files)
        if first_in.setdefault((written[index], table.rows[index][values]), file) == file
    ]
    if len(kept) < len(written):
        table.note(f"{len(written) - len(kept)} row(s) are in several files, and were read once")
        table.keep(kept)
    return [written[index] for index in kept]
