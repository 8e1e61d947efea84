"""The cells of an Excel or OpenDocument workbook, read by calamine in a process of its own.

On a damaged file calamine may print a panic, or abort when it asks for too much memory. Python can
neither silence the one nor catch the other. So this file is also that process's script, and
imports nothing from the package.
"""

import datetime
import io
import marshal
import os
import re
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

MAX_SECONDS = 600

Cell = str | int | float
Grid = list[list[Cell]]

_DURATION = re.compile(r"PT(\d+)H(\d+)M(\d+(?:\.\d+)?)S")
_DAMAGED = "it is damaged, or is another kind of document"


def read_workbook(
    data: bytes, size: int, wanted: str | None, max_cells: int
) -> dict[str, Grid | None]:
    """Return each worksheet's rows from cell A1, or None for those that are not `wanted`.

    `size` is the workbook's bytes once unpacked. A `ValueError` says why it cannot be read.
    """
    library = find_spec("python_calamine")
    if library is None or library.origin is None:
        raise ValueError("the package python-calamine is not installed")
    # Calamine holds 32 bytes for every cell of a sheet's rectangle, filled or not.
    memory = 2**28 + 32 * max_cells + 24 * size
    try:
        child = subprocess.run(
            [sys.executable, "-S", "-P", __file__],
            input=marshal.dumps((data, wanted, max_cells, memory)),
            env=os.environ | {"PYTHONPATH": str(Path(library.origin).parents[1])},
            capture_output=True,
            timeout=MAX_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"reading it takes over the limit of {MAX_SECONDS} s") from None
    if child.returncode and re.search(rb"memory allocation|MemoryError", child.stderr):
        raise ValueError(f"it is damaged, or {_too_wide(max_cells)}")
    answer = _DAMAGED if child.returncode else marshal.loads(child.stdout)
    if isinstance(answer, str):
        raise ValueError(answer)
    return answer


def _too_wide(max_cells: int) -> str:
    return f"from A1 to the last filled cell it spans over the limit of {max_cells:,} cells"


def _grids(data: bytes, wanted: str | None, max_cells: int) -> dict[str, Grid | None] | str:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [one.name for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
        grids: dict[str, Grid | None] = dict.fromkeys(names)
        cells = 0
        for name in (name for name in names if wanted in (None, name)):
            sheet = book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            cells += (last_row + 1) * (last_column + 1)
            if cells > max_cells:
                return _too_wide(max_cells)
            rows = sheet.to_python(skip_empty_area=False)
            # In the 1904 date system, 24:00 comes back as 2 January 1904, with no days around it.
            dates = (cell for row in rows for cell in row if isinstance(cell, datetime.date))
            days = {(date.month, date.day) for date in dates if date.year == 1904}
            grids[name] = [[_plain(cell, days <= {(1, 1), (1, 2)}) for cell in row] for row in rows]
    except CalamineError as error:
        problem = f"{error} {_named_problem(data)}".lower()
        if "password" in problem:
            return "it has a password; save it without one"
        return _too_wide(max_cells) if "limit" in problem else _DAMAGED
    return grids


def _named_problem(data: bytes) -> str:
    """Return why calamine cannot open a workbook. It says so only for a file with a suffix."""
    from tempfile import TemporaryDirectory

    from python_calamine import CalamineError, CalamineWorkbook

    suffix = "ods" if b"META-INF/manifest.xml" in data else "xls"
    if "EncryptedPackage".encode("utf-16-le") in data:
        return "password"
    try:
        with TemporaryDirectory() as folder:
            Path(folder, f"book.{suffix}").write_bytes(data)
            CalamineWorkbook.from_path(f"{folder}/book.{suffix}")
    except (CalamineError, OSError) as error:
        return str(error)
    return ""


def _plain(cell: object, counts_from_1904: bool) -> Cell:
    """Return a cell as a number or text. Times are rounded, as 01:00 may read as 00:59:59.997."""
    if isinstance(cell, int | float):
        return int(cell) if isinstance(cell, float) and cell % 1 == 0 and abs(cell) < 1e16 else cell
    if isinstance(cell, str) and (parts := _DURATION.fullmatch(cell)):  # 24:00 in OpenDocument
        hours, minutes, seconds = map(float, parts.groups())
        cell = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if isinstance(cell, datetime.date):
        time = datetime.datetime.fromisoformat(cell.isoformat())
        if time.year > 1900 and not (time.year == 1904 and counts_from_1904):
            with suppress(OverflowError):
                time += datetime.timedelta(seconds=0.5)
            return f"{time:%Y-%m-%d %H:%M:%S}"
        # 24:00 typed as a time of day. OpenDocument counts from a day before Excel.
        day_zero = {1900: (1899, 12, 31), 1904: (1904, 1, 1)}.get(time.year, (1899, 12, 30))
        cell = time.replace(tzinfo=None) - datetime.datetime(*day_zero)
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def _serve() -> None:
    data, wanted, max_cells, memory = marshal.loads(sys.stdin.buffer.read())
    with suppress(ImportError, ValueError, OSError):  # not every system has these limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    sys.stdout.buffer.write(marshal.dumps(_grids(data, wanted, max_cells)))


if __name__ == "__main__":
    _serve()
