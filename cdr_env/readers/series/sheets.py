"""The rows of a text file, a workbook, an HTML page or a Parquet file, as text."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from cdr_env.errors import InputError
from cdr_env.readers.text import decode_text, read_bytes

from .archives import WORKBOOK_PARTS, ZIP, guarded, is_stream, unpacked
from .epw import HEADER, Row, epw_rows, is_epw
from .html_tables import PageTable, read_tables
from .options import SeriesOptions, listing, option
from .workbook import Grid, read_workbook

MAX_BYTES = 256 * 2**20
MAX_CELLS = 30_000_000
SEPARATORS = ",;\t| "

_DATED = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d|\d{8}")
# A page may open with bare text. Markup in a CSV file's cell would come after a quotation mark.
_TITLED_TABLE = re.compile(r'(?is)[^"<]*(?=<\w).*?<table\b[^<>]*>\s*<(tr|thead|tbody|caption|col)')
_METER_DATA = re.compile(r"\W*(?:100\W+(NEM1[23])\b|200\W+\w{10}\W.*\n\W*300\W+\d{8}\W)")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_EXPECTED = "expected CSV, EPW, a workbook, an HTML table or Parquet"
_NESTED = "an archive inside an archive; unpack it first"
_UNREAD_FORMATS = {
    b"\x28\xb5\x2f\xfd": "a Zstandard archive; unpack it first",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"Rar!\x1a": "a RAR archive; unpack it first",
    b"%PDF": f"a PDF document; {_EXPECTED}",
    b"MIME-Version:": "a web archive (MHTML); save it as .xlsx or CSV",
}


class NoSuchTable(InputError):
    """A file has no table with the wanted column. In an archive, that need not be an error."""


class Exact(str):
    """A cell that the file stores as a number, so that its decimal mark is not in doubt."""


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: a sheet, a page's table, or text split at one separator."""

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    separator: str | None = None
    hidden_rows: int = 0


@dataclass
class Budget:
    """How much of the size limits a download has used, over all of its files."""

    cells: int = 0
    expanded_bytes: int = 0

    @property
    def cells_left(self) -> int:
        return MAX_CELLS - self.cells

    def add_cells(self, source: str, count: int) -> None:
        self.cells += count
        if self.cells > MAX_CELLS:
            raise InputError(f"{source}: over the limit of {MAX_CELLS:,} cells")

    def expand(self, source: str, size: int) -> None:
        self.expanded_bytes += size
        if self.expanded_bytes > 4 * MAX_BYTES:
            raise InputError(
                f"{source}: it unpacks to {self.expanded_bytes:,} bytes, over the limit of "
                f"{4 * MAX_BYTES:,}"
            )


def open_files(path: Path, options: SeriesOptions) -> dict[str, bytes]:
    return unpacked(path, read_bytes(path, MAX_BYTES), MAX_BYTES, options.member)


def open_sheets(source: str, data: bytes, options: SeriesOptions, budget: Budget) -> list[Sheet]:
    """Return a file's sheets. Its content decides the format, as suffixes are often wrong."""
    sheets = _sheets(source, data, options, budget)
    if options.sheet is not None and sheets[0].name is None:
        raise InputError(f"{source}: a sheet was named, but this is not a workbook")
    weather = [sheet for sheet in sheets if is_epw(sheet.rows())]
    if weather and weather[0].separator:  # counted first, since converting takes long
        budget.add_cells(source, len(HEADER) * max(data.count(b"\n"), data.count(b"\r")))
    return [
        replace(sheet, rows=partial(iter, list(epw_rows(source, sheet.rows(), options.year))))
        for sheet in weather
    ] or sheets


def _sheets(source: str, data: bytes, options: SeriesOptions, budget: Budget) -> list[Sheet]:
    if data.startswith((ZIP, _OLD_EXCEL)):
        return _workbook(source, data, options.sheet, budget)
    if data.startswith(b"PAR1"):
        return [Sheet(partial(_parquet_rows, source, open_parquet(source, data, budget)))]
    if is_stream(data):
        raise InputError(f"{source}: this is {_NESTED}")
    for magic, problem in _UNREAD_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{source}: this is {problem}")
    if data[257:263] in (b"ustar\0", b"ustar "):
        raise InputError(f"{source}: this is a tar archive; unpack it first")
    names = [options.column, *options.time_columns, *options.where, *options.where.values()]
    text = decode_text(source, data, options.encoding, names)
    if re.match(r"\s*(<|\{|\[\{)", text) or _TITLED_TABLE.match(text[:4096]):
        return _page(source, text, options.sheet, budget)
    if meter := _METER_DATA.match(text[:4096]):
        raise InputError(
            f"{source}: this is Australian meter data in the {meter[1] or 'NEM12'} format, which "
            "is not read; convert it to a table with a time and a value in each row"
        )
    lines = text.split("\n")
    marks = [mark for mark in SEPARATORS if mark in text] or [","]
    return [Sheet(partial(_text_rows, source, lines, mark), separator=mark) for mark in marks]


def _text_rows(source: str, lines: list[str], separator: str) -> Iterator[Row]:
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
        raise InputError(f"{source}, row {number}: not valid CSV: {error}") from None


def _holds_rows(cell: str, separator: str) -> bool:
    """Return whether a quoted cell has swallowed dated rows, because its quote was left open."""
    return any(separator in line and _DATED.search(line) for line in cell.split("\n")[1:])


def _chosen(source: str, sheets: list[Sheet], wanted: str | None) -> list[Sheet]:
    if chosen := [sheet for sheet in sheets if wanted in (None, sheet.name)]:
        return chosen
    if not sheets:
        raise InputError(f"{source}: it has no sheet with cells")
    names = listing(str(sheet.name) for sheet in sheets)
    raise InputError(
        f"{source}: no sheet {wanted!r}; give {option('sheet', 'NAME')}, one of {names}"
    )


def _workbook(source: str, data: bytes, wanted: str | None, budget: Budget) -> list[Sheet]:
    with guarded(source, "workbook"):
        size = len(data)
        if data.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                raise InputError(f"{source}: this is {_NESTED}")
            size = sum(member.file_size for member in archive.infolist())
        budget.expand(source, size)
        grids = read_workbook(data, size, wanted, budget.cells_left)
    budget.add_cells(source, sum(len(row) for grid in grids.values() for row in grid or []))
    sheets = [Sheet(partial(_grid_rows, grid or []), name) for name, grid in grids.items()]
    return _chosen(source, sheets, wanted)


def _grid_rows(grid: Grid) -> Iterator[Row]:
    for number, cells in enumerate(grid, start=1):
        is_title = cells[1:].count("") == len(cells) - 1
        texts = [cell if isinstance(cell, str) else Exact(cell) for cell in cells]
        yield number, texts[:1] if is_title else texts


def _page(source: str, text: str, wanted: str | None, budget: Budget) -> list[Sheet]:
    if re.search(r"<(\w+:)?Workbook\b|<office:document\b", text[:4096]):
        raise InputError(f"{source}: this is a workbook in plain XML; save it as .xlsx or CSV")
    tables = []
    if not text.lstrip().startswith(("{", "[{")) and re.search(r"(?i)<table\b", text):
        with guarded(source, "HTML page"):
            tables = read_tables(text, budget.cells_left)
    budget.add_cells(source, sum(len(row) for table in tables for row in table.rows))
    if not tables:
        raise NoSuchTable(f"{source}: this is JSON, XML, or HTML with no table; {_EXPECTED}")
    sheets = [
        Sheet(partial(_page_rows, table), str(number), hidden_rows=table.hidden_rows)
        for number, table in enumerate(tables, start=1)
    ]
    return _chosen(source, sheets, wanted)


def _page_rows(table: PageTable) -> Iterator[Row]:
    yield from ((0, [line]) for line in table.above)
    yield from enumerate(table.rows, start=1)


def open_parquet(source: str, data: bytes, budget: Budget) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with guarded(source, "Parquet file"):
        file = pq.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        groups = map(about.row_group, range(about.num_row_groups))
        budget.expand(source, sum(group.total_byte_size for group in groups))
    budget.add_cells(source, about.num_rows * about.num_columns)
    return file


def _parquet_rows(source: str, file: Any) -> Iterator[Row]:
    with guarded(source, "Parquet file"):
        yield 0, file.schema_arrow.names
        number = 0
        for batch in file.iter_batches(batch_size=2048):
            for cells in zip(*map(_parquet_texts, batch.columns, batch.schema), strict=True):
                number += 1
                yield number, list(cells)


def period_frequency(field: Any) -> str | None:
    """Return the frequency of a Parquet column of pandas periods, which is stored as integers."""
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") == b"pandas.period":
        return json.loads(about[b"ARROW:extension:metadata"])["freq"]
    return getattr(field.type, "freq", None)  # once pandas has registered the type with Arrow


def _parquet_texts(column: Any, field: Any) -> list[str]:
    import pandas as pd
    import pyarrow as pa

    column = getattr(column, "storage", column)
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if frequency := period_frequency(field):
        counts = column.fill_null(pd.NaT.value).to_numpy()
        periods = pd.arrays.PeriodArray(counts, dtype=pd.PeriodDtype(frequency))
        column = pa.array(periods.to_timestamp())
    if pa.types.is_boolean(column.type) or pa.types.is_float16(column.type):
        column = pa.array(column.to_numpy(zero_copy_only=False).astype(float), from_pandas=True)
    kind = column.type
    if pa.types.is_nested(kind):
        return [""] * len(column)
    if pa.types.is_duration(kind):  # as a time of day beside a date
        seconds = column.cast(pa.duration("s"), safe=False).cast(pa.int64()).to_pylist()
        return ["" if s is None else f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for s in seconds]
    if pa.types.is_timestamp(kind) and kind.tz not in (None, "UTC"):
        # Only the file's own clock shows whether its times run from 01:00 to midnight.
        return column.to_pandas().astype(str).where(column.is_valid().to_pandas(), "").tolist()
    try:
        texts = column.cast(pa.string(), safe=False).fill_null("").to_pylist()
    except (pa.ArrowException, UnicodeDecodeError):  # bytes that are not text
        return ["" if cell is None else repr(cell) for cell in column.to_pylist()]
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        return [Exact(text) for text in texts]
    return texts
