"""A file's table: its header, what stands above that, and the wanted rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from cdr_env.errors import InputError
from cdr_env.readers.text import fold

from . import header as headers
from .options import SeriesOptions, listing
from .sheets import MAX_CELLS, Row, Sheet
from .spelling import split_stamp

_DATE_COLUMNS = 4
"""How far from the left a date that is given once a day is looked for."""


class NoRows(InputError):
    """A table has the wanted column, but none of the wanted rows."""


@dataclass
class FileTable:
    """Rows of text that are as wide as the header. `numbers` are their numbers in the file.

    In a table joined from several files, `files` has each row's file, and `lacking` names a file
    for each column that not all of them have.
    """

    source: str
    header: list[str]
    above: list[list[str]]
    separator: str | None
    rows: list[list[str]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    lacking: dict[int, str] = field(default_factory=dict)

    def find(self, name: str) -> int:
        found = headers.positions(self.header, name)
        if not found:
            raise self.error(headers.no_column(name, self.header))
        if len(found) > 1:
            choices = " or ".join(f"'#{position + 1}'" for position in found)
            raise self.error(f"several columns are named {name!r}; name one as {choices}")
        return found[0]

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def sample(self, column: int) -> list[str]:
        """Return filled cells from all over a column. A prime stride avoids periodic patterns."""
        stride = next((prime for prime in (1009, 101, 11) if len(self.rows) > 50 * prime), 1)
        rows = self.rows[:30] + self.rows[30::stride]
        return [cell for row in rows if (cell := row[column].strip())]

    def label(self, column: int) -> str:
        """Return a column's name, followed by its entry in any row of units."""
        return f"{self.header[column]} {self.units[column] if self.units else ''}".strip()

    def keep(self, indices: Sequence[int]) -> None:
        self.rows = [self.rows[index] for index in indices]
        self.numbers = [self.numbers[index] for index in indices]
        self.files = self.files and [self.files[index] for index in indices]

    def error(self, problem: str, index: int | None = None) -> InputError:
        """Return an error with the notes so far, since a wrong inference may be the cause."""
        return InputError("\nnote: ".join([self._placed(problem, index), *self.notes]))

    def note(self, remark: str, index: int | None = None) -> None:
        self.notes.append(self._placed(remark, index))

    def place(self, index: int) -> str:
        return f"{self.files[index] if self.files else self.source}, row {self.numbers[index]}"

    def _placed(self, text: str, index: int | None) -> str:
        return f"{self.source if index is None else self.place(index)}: {text}"


def read_table(source: str, sheets: list[Sheet], options: SeriesOptions) -> FileTable:
    sheet, head, position = headers.locate(source, sheets, options)
    headless = position is None
    start = headers.first_data(head) if position is None else position + 1
    header = [""] * len(head[start]) if headless else [name.strip() for name in head[start - 1]]
    source = source if sheet.name is None else f"{source}, sheet {sheet.name!r}"
    table = FileTable(source, header, head[: start if headless else start - 1], sheet.separator)
    if sheet.name and len(sheets) > 1 and headers.is_position(options.column):
        table.note(f"this was read as the likeliest of {len(sheets)} sheets")
    if sheet.hidden_rows:
        table.note(f"left out {sheet.hidden_rows} row(s) that the page hides")
    _fill(table, islice(sheet.rows(), start, None), options)
    if headers.is_across(header, options.column):
        _stack(table)
    return table


def _fill(table: FileTable, rows: Iterator[Row], options: SeriesOptions) -> None:
    """Add the rows that pass `where`, up to the end of the file or the start of another table."""
    header, width = table.header, len(table.header)
    wanted = [(table.find(name), value, dict[str, bool]()) for name, value in options.where.items()]
    first = next((i for i, name in enumerate(header) if name), None)
    dropped: dict[int, str] = {}
    for number, row in rows:
        if not "".join(row).strip():
            continue
        excess = row[width:]
        row = row[:width] + [""] * (width - len(row)) if len(row) != width else row
        if first is not None and table.rows and row[first].strip("\ufeff ") == header[first]:
            if [cell.strip("\ufeff ") for cell in row] == header:
                continue
            if not headers.is_data(row):
                _end_at_other_table(table, number, row, options.column)
                break
        if excess and "".join(excess).strip() and headers.is_data(row):
            advice = "; a cell that contains the separator needs quotation marks"
            raise InputError(
                f"{table.source}, row {number}: {width + len(excess)} cells under a header of "
                f"{width}{advice if table.separator else ''}"
            )
        # Every condition sees every row, so that a message can list the cells that it found.
        passed = [_passes(row[i], text, seen) for i, text, seen in wanted]
        if not all(passed):
            dropped.update((i, cell) for i, cell in enumerate(row[:_DATE_COLUMNS]) if cell)
            continue
        if dropped:
            _inherit_dates(table, row, dropped)
        table.rows.append(row)
        table.numbers.append(number)
        if len(table.rows) * width > MAX_CELLS:
            raise table.error(f"over the limit of {MAX_CELLS:,} cells")
    for column, value, seen in wanted:
        if seen and not any(seen.values()):
            raise NoRows(
                f"{table.source}: no row has {value!r} in {header[column]!r}, only {listing(seen)}"
            )
    if not table.rows:
        problem = f"no rows have all of {options.where}" if wanted else "no rows of data"
        raise NoRows(f"{table.source}: {problem}")


def _inherit_dates(table: FileTable, row: list[str], dropped: dict[int, str]) -> None:
    """Copy into a row the date of an earlier row that `where` dropped."""
    for column, cell in dropped.items():
        is_new = not table.rows or table.rows[-1][column] != cell
        stamp = is_new and not row[column] and not cell.isdigit() and split_stamp(cell)
        if stamp and not (stamp[1] and stamp[1].seconds):
            row[column] = cell
    dropped.clear()


def _end_at_other_table(table: FileTable, number: int, row: list[str], column: str) -> None:
    place = f"{table.source}, row {number}"
    if headers.positions(row, column):
        raise InputError(f"{place}: the header is repeated with other columns; split the file here")
    table.notes.append(f"{place}: another table starts here, and was not read")


def _passes(cell: str, value: str, seen: dict[str, bool]) -> bool:
    """Return whether a cell matches a value, even as 7.0 for 7 or with 00:00 after a date."""
    if cell not in seen:
        found, wanted = (re.sub(r"\.0+$| 00:00:00$", "", fold(text)) for text in (cell, value))
        seen[cell] = found == wanted
    return seen[cell]


def _stack(table: FileTable) -> None:
    """Turn a row for each day into a row for each interval."""
    times = headers.times_of_day(table.header)
    others = [i for i in range(len(table.header)) if i not in times]
    table.header = [*(table.header[i] for i in others), "hour", headers.ACROSS]
    table.numbers = [number for number in table.numbers for _ in times]
    table.rows = [
        [*(row[i] for i in others), time, row[column]]
        for row in table.rows
        for column, time in times.items()
    ]
