"""Find the header among a file's first rows, and a column in the header."""

import difflib
import re
from itertools import islice, pairwise

from cdr_env.errors import InputError
from cdr_env.readers.text import fold

from .options import SeriesOptions, listing, option
from .sheets import NoSuchTable, Sheet
from .spelling import split_stamp

MAX_ROWS_ABOVE = 500
ACROSS = "hours"
"""The name that stands for all the columns of a table with a column for each time of day."""

_DATUM = re.compile(r"\s*[-+−(]?[.,]?\d[\d\s.,:/'’+\-TZeE)]*$|.*\d:\d\d")
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?\s*")
_POSITION = re.compile(r"#([1-9]\d{0,5})")
_TIME_OF_DAY = re.compile(r"(?i)(?:he|hour|hr|h|stunde)?[ _]?(\d\d?[abx*]?|\d\d?:\d\d.{0,14})")


def is_position(name: str) -> bool:
    return bool(_POSITION.fullmatch(name))


def locate(
    source: str, sheets: list[Sheet], options: SeriesOptions
) -> tuple[Sheet, list[list[str]], int | None]:
    """Return the sheet whose header has the wanted column, its first rows, and the header's row."""
    heads = [(sheet, _head(sheet, MAX_ROWS_ABOVE)) for sheet in sheets]
    heads.sort(key=lambda pair: -_width(*pair))
    found = [
        (sheet, head, position)
        for sheet, head in heads
        if (position := _header_row(head, options.column)) is not None
    ]
    if found and found[0][0].name:  # a sheet of remarks may name the column too
        found = [one for one in found if any(map(is_data, one[1][one[2] + 1 :]))] or found
    if len(names := [sheet.name for sheet, _, _ in found if sheet.name]) > 1:
        raise InputError(
            f"{source}: the sheets {listing(names)} all have {options.column!r}; "
            f"choose with {option('sheet', 'NAME')}"
        )
    sheet, head = heads[0]
    if found and (found[0][0].separator != " " or sheet.separator == " "):
        return found[0]
    has_data = bool(_width(sheet, head))
    if has_data and is_position(options.column):
        return sheet, head, _likeliest_header(head)
    if len(head) == MAX_ROWS_ABOVE and (not has_data or _is_further_down(sheets, options.column)):
        raise NoSuchTable(
            f"{source}: found no header with {options.column!r} within the limit of the first "
            f"{MAX_ROWS_ABOVE} rows; delete the rows above the header"
        )
    if not has_data:
        raise NoSuchTable(f"{source}: found no rows with both a time and a value")
    if (likeliest := _likeliest_header(head)) is None:
        raise NoSuchTable(f"{source}: found no header; name the column by its position, as in '#2'")
    raise NoSuchTable(f"{source}: {no_column(options.column, head[likeliest])}")


def _is_further_down(sheets: list[Sheet], column: str) -> bool:
    rows = (row for sheet in sheets for row in _head(sheet, 20 * MAX_ROWS_ABOVE)[MAX_ROWS_ABOVE:])
    return any(
        fold(column) in fold(" ".join(row)) and positions(row, column) and not _is_record(row)
        for row in rows
    )


def _head(sheet: Sheet, rows: int) -> list[list[str]]:
    """Return a sheet's first rows. Invalid CSV is no error, as the separator may be wrong."""
    head: list[list[str]] = []
    try:
        head.extend(cells for _, cells in islice(sheet.rows(), rows))
    except InputError:
        if sheet.separator is None:
            raise
    if len(head) == rows and all(len(row) == 1 and _NUMBER.fullmatch(row[0]) for row in head[-60:]):
        return [[*row, ""] for row in head]  # a single column, which would pass for titles
    return head


def _width(sheet: Sheet, head: list[list[str]]) -> float:
    """Score a separator. Commas and spaces score less, since they also occur inside cells."""
    rank = {",": 1.0, " ": 0.1}.get(sheet.separator or "", 3.0)
    return rank * sum(len(row) > 1 and is_data(row) for row in head[-60:])


def is_data(row: list[str]) -> bool:
    return any(_DATUM.match(cell[:80]) for cell in row)


def first_data(head: list[list[str]]) -> int:
    """Return the index of the first row that has data and the usual number of cells."""
    widths = sorted(len(row) for row in head if is_data(row))
    usual = widths[len(widths) // 2]
    return next(i for i, row in enumerate(head) if len(row) == usual and is_data(row))


def _header_row(head: list[list[str]], column: str) -> int | None:
    """Return the index of the header that names the column, skipping titles that name it too."""
    if is_position(column):
        return None
    wanted = fold(column)
    named = [
        position
        for position, row in enumerate(head)
        if len(row) > 1
        and ((wanted in fold(" ".join(row)) and positions(row, column)) or is_across(row, column))
    ]
    named = [position for position in named if not _is_record(head[position])]
    named = [position for position in named if sum(map(bool, head[position])) > 1] or named
    for position, following in pairwise(named):
        if any(map(_is_record, head[position + 1 : following])):
            return position
    return named[-1] if named else None


def _is_record(row: list[str]) -> bool:
    """Return whether a row holds a time and a value, and so is not a header."""
    stamps = [bool(split_stamp(cell)) and not cell.isdigit() for cell in row]
    data = [stamp or bool(_DATUM.match(cell[:80])) for cell, stamp in zip(row, stamps, strict=True)]
    return sum(data) > 1 and (any(stamps) or all(data))


def _likeliest_header(head: list[list[str]]) -> int | None:
    """Return the index of the fullest row of names just above the data."""
    data = [i for i, row in enumerate(head) if _is_record(row)]
    data = data or [i for i, row in enumerate(head) if is_data(row)]
    under = data[len(data) // 2] if data else len(head)
    rows = [i for i in range(under) if i not in data and sum(map(bool, head[i])) > 0]
    near = [i for i in rows if i > rows[-1] - 2]
    return max(near, key=lambda i: sum(map(bool, head[i])), default=None)


def positions(header: list[str], name: str) -> list[int]:
    if exact := [i for i, cell in enumerate(header) if cell == name]:
        return exact
    if (position := _POSITION.fullmatch(name)) and int(position[1]) <= len(header):
        return [int(position[1]) - 1]
    wanted = fold(name)
    return [i for i, cell in enumerate(header) if fold(cell).lstrip("# ") == wanted]


def no_column(name: str, header: list[str]) -> str:
    names = [cell.strip() for cell in header if cell.strip()]
    near = [cell for cell in names if fold(name) in fold(cell)]
    near = near or difflib.get_close_matches(name, names, n=1)
    advice = f"did you mean {listing(near, 3)}? " if near else ""
    if is_across(header, ACROSS):
        advice = f"to read across the times of day, give {option('column', ACROSS)}; "
    if any("\ufffd" in cell or not cell.isascii() for cell in names) and not name.isascii():
        advice += f"if the names look garbled, give {option('encoding', 'NAME')}; "
    return f"no column {name!r}; {advice}the columns are {listing(names, 40)}"


def times_of_day(header: list[str]) -> dict[int, str]:
    matches = ((i, _TIME_OF_DAY.fullmatch(name.strip())) for i, name in enumerate(header))
    return {i: match[1] for i, match in matches if match}


def is_across(header: list[str], column: str) -> bool:
    if column != ACROSS or len(header) < 24 or positions(header, column):
        return False
    return len(set(times_of_day(header).values())) >= 23 and not _DATUM.match(header[0])
