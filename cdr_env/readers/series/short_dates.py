"""Write out the dates in a column that leaves out their year, or gives each only once a day."""

import re

from .options import SeriesOptions, option
from .spelling import read_clock, split_stamp
from .table import FileTable

_YEARLESS = re.compile(
    r"(?P<date>\d\d?(?P<mark>[-/.])\d\d?|[^\W\d_]{3,10}\.? \d\d?|\d\d?\.?[- ][^\W\d_]{3,10})"
    r"\.?,?(?P<time>\s.*)?"
)


def need_year(table: FileTable, options: SeriesOptions) -> int:
    if options.year is None:
        raise table.error(f"the dates have no year; give {option('year', 'YYYY')}", 0)
    return options.year


def write_out_dates(table: FileTable, column: int, options: SeriesOptions) -> None:
    cells = [cell.strip() for cell in table.cells(column)]
    sample = table.sample(column)
    # 2000 is a leap year, and `read_days` puts the dates in the year that was asked for.
    if 2 * sum(bool(_with_year(cell)) for cell in sample) > len(sample):
        need_year(table, options)
        cells = [_with_year(cell) or cell for cell in cells]
    elif any(map(split_stamp, sample[:3])):
        cells = _dated_clocks(cells)
    for row, cell in zip(table.rows, cells, strict=True):
        row[column] = cell


def _with_year(cell: str) -> str | None:
    """Add a placeholder year, so that 01/31 13:00 becomes 01/31/2000 13:00."""
    parts = _YEARLESS.fullmatch(cell[:100])
    full = parts and f"{parts['date']}{parts['mark'] or ' '}2000{parts['time'] or ''}"
    return full if full and split_stamp(full) else None


def _dated_clocks(cells: list[str]) -> list[str]:
    """Add the date to times of day, in a column that gives each date only once."""
    date = ""
    dated = []
    for cell in cells:
        if stamp := split_stamp(cell):
            date = stamp[0]
            dated.append(cell if stamp[1] else "")
        else:
            dated.append(f"{date} {cell}" if date and ":" in cell and read_clock(cell) else cell)
    return dated if sum(map(str.__ne__, cells, dated)) > len(cells) / 2 else cells
