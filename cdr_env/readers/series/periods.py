"""Columns that number the periods of a day or of an hour."""

import re

from .options import option
from .spelling import TimeOfDay
from .table import FileTable
from .timeseries import DAY, HOUR, MINUTE

_NUMBER = re.compile(r"(?:[^\W\d]{1,8} ?)?(\d{1,4})(?:\.0)?")


def period_numbers(table: FileTable, column: int) -> list[int | None]:
    """Return each row's period number. 7, 07, 7.0 and SP7 are all 7."""
    cells = table.cells(column)
    found = {cell: _NUMBER.fullmatch(cell.strip()) for cell in set(cells)}
    numbers = {cell: int(one[1]) for cell, one in found.items() if one and int(one[1]) <= 1500}
    return [numbers.get(cell) for cell in cells]


def count_periods(table: FileTable, column: int) -> int:
    """Return how many periods a column counts from 0 or 1, or 0 if it is not such a count."""
    numbers = {number for number in period_numbers(table, column) if number is not None}
    size = max(numbers, default=0) + (0 in numbers)
    return size if len(numbers) >= 0.8 * size else 0


def period_length_s(size: int, whole_s: int) -> int | None:
    """Return the length at which `size` periods fill an hour, or a day of 23, 24 or 25 hours."""
    slack = (0, -HOUR, HOUR) if whole_s == DAY else (0,)
    lengths = (minutes * MINUTE for minutes in (60, 30, 15, 10, 5, 1))
    return next((length for length in lengths if length * size - whole_s in slack), None)


def read_periods(table: FileTable, column: int, whole_s: int) -> list[TimeOfDay | None]:
    """Return the times of numbered periods. The highest number determines their length."""
    counts = period_numbers(table, column)
    numbers = {count for count in counts if count is not None} or {1}
    first = 0 if 0 in numbers else 1
    size = max(numbers) + 1 - first
    length = period_length_s(size, whole_s)
    if re.fullmatch(r"(?i)[\W_]*settlement[\W_]*period[\W_]*", table.header[column]) and size <= 50:
        length = 30 * MINUTE
    if length is None:
        raise table.error(
            f"{table.header[column]!r} counts to {max(numbers)}, which does not show how long a "
            f"period is; include a whole day, or give another {option('time_column', 'NAME')}"
        )
    return [
        None if count is None else TimeOfDay((count - first) * length, "", length, bare=True)
        for count in counts
    ]
