"""The rows of a CSV, Excel or Parquet file, as text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from cdr_env.errors import InputError
from cdr_env.readers.text import decode_text, read_bytes

from .archives import WORKBOOK_PART, ZIP, unpacked
from .options import SeriesOptions, option

MAX_BYTES = 256 * 2**20
MAX_CELLS = 30_000_000
SEPARATORS = ",;\t| "

_DATED = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d|\d{8}")
_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "an archive inside an archive; unpack it first",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive; unpack it first",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"Rar!\x1a": "a RAR archive; unpack it first",
    b"%PDF": "a PDF document; expected CSV, Excel or Parquet",
}

Row = tuple[int, list[str]]
"""A row's number as an editor shows it, and its cells."""


class Exact(str):
    """A cell that the file stores as a number, so that its decimal mark is not in doubt."""


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: a workbook's sheet, or text split at one separator."""

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    separator: str | None = None


def open_sheets(path: Path, options: SeriesOptions) -> list[Sheet]:
    """The content decides the format, since downloads often have the wrong suffix."""
    data = unpacked(path, read_bytes(path, MAX_BYTES), MAX_BYTES)
    if data.startswith(ZIP):
        return _workbook(path, data, options.sheet)
    if options.sheet is not None:
        raise InputError(f"{path}: a sheet was named, but this is not an Excel workbook")
    if data.startswith(b"PAR1"):
        return [Sheet(partial(_guarded, path, "Parquet", partial(_parquet_rows, path, data)))]
    for magic, problem in _UNREAD_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{path}: this is {problem}")
    if data[257:263] in (b"ustar\0", b"ustar "):
        raise InputError(f"{path}: this is a tar archive; unpack it first")
    names = [options.column, *options.time_columns, *options.where, *options.where.values()]
    text = decode_text(path, data, options.encoding, names)
    if text[:100].lstrip().startswith(("<", "{", "[{")):
        raise InputError(f"{path}: this is HTML, XML or JSON; expected CSV, Excel or Parquet")
    lines = text.split("\n")
    marks = [mark for mark in SEPARATORS if mark in text] or [","]
    return [Sheet(partial(_text_rows, path, lines, mark), separator=mark) for mark in marks]


def _text_rows(path: Path, lines: list[str], separator: str) -> Iterator[Row]:
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(_holds_rows(cell, separator) for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: not valid CSV: {error}") from None


def _holds_rows(cell: str, separator: str) -> bool:
    """A quoted cell may have line breaks, but one that runs on into dated rows was left open."""
    return any(separator in line and _DATED.search(line) for line in cell.split("\n")[1:])


def _guarded(path: Path, kind: str, rows: Callable[[], Iterator[Row]]) -> Iterator[Row]:
    """A damaged file can raise nearly anything inside the library that reads it."""
    try:
        yield from rows()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: not a readable {kind} file: {error}") from None


def _workbook(path: Path, data: bytes, wanted: str | None) -> list[Sheet]:
    import openpyxl

    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if not any(member.filename == WORKBOOK_PART for member in members):
            raise ValueError("it is an archive inside an archive; unpack it first")
        _refuse_expansion(sum(member.file_size for member in members))
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:
        raise InputError(f"{path}: not a readable Excel file: {error}") from None
    sheets = [
        Sheet(partial(_guarded, path, "Excel", partial(_excel_rows, sheet)), sheet.title)
        for sheet in book.worksheets
        if wanted in (None, sheet.title)
    ]
    if not sheets:
        raise InputError(
            f"{path}: no sheet {wanted!r}; give {option('sheet', 'NAME')}, one of {book.sheetnames}"
        )
    return sheets


def _refuse_expansion(size: int) -> None:
    if size > 4 * MAX_BYTES:
        raise ValueError(f"it unpacks to {size:,} bytes, over the limit of {4 * MAX_BYTES:,}")


def _excel_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some exporters state a wrong size, which would cut the table short
    for number, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
        if number > 2**20:
            raise ValueError("it has more rows than a sheet can hold")
        yield number, [_excel_text(cell) for cell in cells]


def _excel_text(cell: object) -> str:
    """Excel keeps times as fractions of a day, so 01:00 may come back as 00:59:59.997."""
    if isinstance(cell, datetime.datetime):
        if cell.year > 1900:
            return f"{cell + datetime.timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
        cell = cell - datetime.datetime(1899, 12, 31)  # 24:00 typed as a time of day
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, int | float):
        return Exact(cell)
    return "" if cell is None else str(cell)


def _parquet_rows(path: Path, data: bytes) -> Iterator[Row]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    about = file.metadata
    _refuse_expansion(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
    if about.num_rows * about.num_columns > MAX_CELLS:
        raise InputError(f"{path}: over the limit of {MAX_CELLS:,} cells")
    yield 0, file.schema_arrow.names
    number = 0
    for batch in file.iter_batches(batch_size=2048):
        for cells in zip(*map(_parquet_texts, batch.columns), strict=True):
            number += 1
            yield number, list(cells)


def _parquet_texts(column: Any) -> list[str]:
    import pyarrow as pa

    kind = column.type
    if pa.types.is_nested(kind):
        return [""] * len(column)
    if pa.types.is_timestamp(kind) and kind.tz:
        column = column.cast(pa.timestamp(kind.unit, "UTC"))
    texts = column.cast(pa.string(), safe=False).fill_null("").to_pylist()
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        return [Exact(text) for text in texts]
    return texts
