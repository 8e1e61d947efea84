"""Find the table among a file's rows: its header, what stands above it, and the wanted rows."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ...errors import InputError
from .options import SeriesOptions, option
from .sheets import MAX_CELLS, Row, Sheet, open_sheets

MAX_ROWS_ABOVE = 500
ACROSS = "hours"
"""The name that stands for all the columns of a table with a column for each time of day."""

_DATUM = re.compile(r"\s*[-+−(]?[.,]?\d[\d\s.,:/'’+\-TZeE)]*$|.*\d:\d\d")
_POSITION = re.compile(r"#([1-9]\d{0,5})")
_TIME_OF_DAY = re.compile(r"(?i)(?:he|hour|hr|h|stunde)?[ _]?(\d\d?[abx*]?|\d\d?:\d\d.{0,14})")


@dataclass
class Table:
    """Rows of text that are as wide as the header. `numbers` are their numbers in the file."""

    source: str
    header: list[str]
    above: list[list[str]]
    separator: str | None
    rows: list[list[str]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def find(self, name: str) -> int:
        found = _positions(self.header, name)
        if not found:
            raise self.error(_no_column(name, self.header))
        if len(found) > 1:
            choices = " or ".join(f"'#{position + 1}'" for position in found)
            raise self.error(f"several columns are named {name!r}; name one as {choices}")
        return found[0]

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def sample(self, column: int) -> list[str]:
        """Some filled cells from all over a column. A prime stride avoids the data's periods."""
        stride = next((prime for prime in (1009, 101, 11) if len(self.rows) > 50 * prime), 1)
        rows = self.rows[:30] + self.rows[30::stride]
        return [cell for row in rows if (cell := row[column].strip())]

    def label(self, column: int) -> str:
        """A column's name, with whatever stands under it in place of data."""
        return f"{self.header[column]} {self.units[column] if self.units else ''}".strip()

    def keep(self, indices: Sequence[int]) -> None:
        self.rows = [self.rows[index] for index in indices]
        self.numbers = [self.numbers[index] for index in indices]

    def error(self, problem: str, index: int | None = None) -> InputError:
        return InputError(self._placed(problem, index))

    def note(self, remark: str, index: int | None = None) -> None:
        self.notes.append(self._placed(remark, index))

    def _placed(self, text: str, index: int | None) -> str:
        row = "" if index is None else f", row {self.numbers[index]}"
        return f"{self.source}{row}: {text}"


def fold(text: str) -> str:
    """Text without the differences that a user cannot see or would not type."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).strip("\ufeff")


def listing(names: Iterable[str], limit: int = 20) -> str:
    shown = [repr(name[:80]) for name in islice(names, limit + 1)]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")


def read_table(path: Path, options: SeriesOptions) -> Table:
    sheet, head, position = _locate(path, options)
    headless = position is None
    start = _first_data(head) if position is None else position + 1
    header = [""] * len(head[start]) if headless else [name.strip() for name in head[start - 1]]
    source = str(path) if sheet.name is None else f"{path}, sheet {sheet.name!r}"
    table = Table(source, header, head[: start if headless else start - 1], sheet.separator)
    _fill(table, islice(sheet.rows(), start, None), options)
    if _is_across(header, options.column):
        _stack(table)
    return table


def _locate(path: Path, options: SeriesOptions) -> tuple[Sheet, list[list[str]], int | None]:
    """The sheet or separator under which a header has the wanted column, and that header's row."""
    heads = [(sheet, _head(sheet)) for sheet in open_sheets(path, options)]
    heads.sort(key=lambda pair: -_width(*pair))
    found = [
        (sheet, head, position)
        for sheet, head in heads
        if (position := _header_row(head, options.column)) is not None
    ]
    if len(names := [sheet.name for sheet, _, _ in found if sheet.name]) > 1:
        raise InputError(
            f"{path}: the sheets {listing(names)} all have {options.column!r}; "
            f"choose with {option('sheet', 'NAME')}"
        )
    sheet, head = heads[0]
    if found and (found[0][0].separator != " " or sheet.separator == " "):
        return found[0]
    if not _width(sheet, head):
        raise InputError(f"{path}: found no rows with both a time and a value")
    likeliest = _likeliest_header(head)
    if _POSITION.fullmatch(options.column):
        return sheet, head, likeliest
    if likeliest is None:
        raise InputError(f"{path}: found no header; name the column by its position, as in '#2'")
    raise InputError(f"{path}: {_no_column(options.column, head[likeliest])}")


def _head(sheet: Sheet) -> list[list[str]]:
    """The first rows. Under the wrong separator they may not be valid CSV, which is no error."""
    head: list[list[str]] = []
    try:
        head.extend(cells for _, cells in islice(sheet.rows(), MAX_ROWS_ABOVE))
    except InputError:
        if sheet.separator is None:
            raise
    return head


def _width(sheet: Sheet, head: list[list[str]]) -> float:
    """How well a separator splits rows. Commas and spaces also occur inside cells, so they lose."""
    rank = {",": 1.0, " ": 0.1}.get(sheet.separator or "", 3.0)
    return rank * sum(len(row) > 1 and _is_data(row) for row in head[-60:])


def _is_data(row: list[str]) -> bool:
    return any(_DATUM.match(cell[:80]) for cell in row)


def _first_data(head: list[list[str]]) -> int:
    """The first row that is as wide as most, and has data."""
    widths = sorted(len(row) for row in head if _is_data(row))
    usual = widths[len(widths) // 2]
    return next(i for i, row in enumerate(head) if len(row) == usual and _is_data(row))


def _header_row(head: list[list[str]], column: str) -> int | None:
    """Of the rows that name the column, the first with data under it. Others are titles."""
    if _POSITION.fullmatch(column):
        return None
    found = None
    for position, row in enumerate(head):
        if len(row) > 1 and (_positions(row, column) or _is_across(row, column)):
            found = position
        elif found is not None and sum(bool(_DATUM.match(cell[:80])) for cell in row) > 1:
            break
    return found


def _likeliest_header(head: list[list[str]]) -> int | None:
    """The fullest row of names in the last stretch of such rows that has data under it."""
    data = [i for i, row in enumerate(head) if _is_data(row) and not _is_across(row, ACROSS)]
    under = data[len(data) // 2] if data else len(head)
    rows = [i for i in range(under) if i not in data and sum(map(bool, head[i])) > 0]
    near = [i for i in rows if i > rows[-1] - 2]
    return max(near, key=lambda i: sum(map(bool, head[i])), default=None)


def _positions(header: list[str], name: str) -> list[int]:
    if exact := [i for i, cell in enumerate(header) if cell == name]:
        return exact
    if (position := _POSITION.fullmatch(name)) and int(position[1]) <= len(header):
        return [int(position[1]) - 1]
    wanted = fold(name)
    return [i for i, cell in enumerate(header) if fold(cell).lstrip("# ") == wanted]


def _no_column(name: str, header: list[str]) -> str:
    names = [cell.strip() for cell in header if cell.strip()]
    near = [cell for cell in names if fold(name) in fold(cell)]
    near = near or difflib.get_close_matches(name, names, n=1)
    advice = f"did you mean {listing(near, 3)}? " if near else ""
    if _is_across(header, ACROSS):
        advice = f"to read across the times of day, give {option('column', ACROSS)}; "
    if any("\ufffd" in cell or not cell.isascii() for cell in names) and not name.isascii():
        advice += f"if the names look garbled, give {option('encoding', 'NAME')}; "
    return f"no column {name!r}; {advice}the columns are {listing(names, 40)}"


def _fill(table: Table, rows: Iterator[Row], options: SeriesOptions) -> None:
    """Add the rows that pass `where`, up to the end of the file or the start of another table."""
    header, width = table.header, len(table.header)
    wanted = [(table.find(name), value, dict[str, bool]()) for name, value in options.where.items()]
    first = next((i for i, name in enumerate(header) if name), None)
    for number, row in rows:
        if not "".join(row).strip():
            continue
        excess = row[width:]
        row = row[:width] + [""] * (width - len(row)) if len(row) != width else row
        if first is not None and table.rows and row[first].strip("\ufeff ") == header[first]:
            if [cell.strip("\ufeff ") for cell in row] == header:
                continue
            if not _is_data(row):
                _end_at_other_table(table, number, row, options.column)
                break
        if excess and "".join(excess).strip() and _is_data(row):
            raise InputError(
                f"{table.source}, row {number}: {width + len(excess)} cells under a header of "
                f"{width}; a cell that contains the separator needs quotation marks"
            )
        if not wanted or all([_passes(row[i], value, seen) for i, value, seen in wanted]):  # noqa: C419
            table.rows.append(row)
            table.numbers.append(number)
            if len(table.rows) * width > MAX_CELLS:
                raise table.error(f"over the limit of {MAX_CELLS:,} cells")
    for column, value, seen in wanted:
        if seen and not any(seen.values()):
            raise table.error(f"no row has {value!r} in {header[column]!r}, only {listing(seen)}")
    if not table.rows:
        raise table.error(f"no rows have all of {options.where}" if wanted else "no rows of data")


def _end_at_other_table(table: Table, number: int, row: list[str], column: str) -> None:
    place = f"{table.source}, row {number}"
    if _positions(row, column):
        raise InputError(f"{place}: the header is repeated with other columns; split the file here")
    table.notes.append(f"{place}: another table starts here, and was not read")


def _passes(cell: str, value: str, seen: dict[str, bool]) -> bool:
    """Spreadsheets write 7 as 7.0, and a date with the time 00:00."""
    if cell not in seen:
        found, wanted = (re.sub(r"\.0+$| 00:00:00$", "", fold(text)) for text in (cell, value))
        seen[cell] = found == wanted
    return seen[cell]


def _times_of_day(header: list[str]) -> dict[int, str]:
    matches = ((i, _TIME_OF_DAY.fullmatch(name.strip())) for i, name in enumerate(header))
    return {i: match[1] for i, match in matches if match}


def _is_across(header: list[str], column: str) -> bool:
    if column != ACROSS or len(header) < 24 or _positions(header, column):
        return False
    return len(set(_times_of_day(header).values())) >= 23 and not _DATUM.match(header[0])


def _stack(table: Table) -> None:
    """Turn a row for each day into a row for each interval."""
    times = _times_of_day(table.header)
    others = [i for i in range(len(table.header)) if i not in times]
    table.header = [*(table.header[i] for i in others), "hour", ACROSS]
    table.numbers = [number for number in table.numbers for _ in times]
    table.rows = [
        [*(row[i] for i in others), time, row[column]]
        for row in table.rows
        for column, time in times.items()
    ]
