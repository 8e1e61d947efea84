"""Print results on standard output and progress on standard error, and write CSV files."""

import csv
import io
import json
import math
import re
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
import typer
from rich.console import Console
from rich.progress import track

from cdr_env.atomic import write_atomically

Item = TypeVar("Item")
QUIET_SECONDS = 10.0

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def plain(value: Any) -> Any:
    """Convert `value` to JSON's types. A number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(plain(result)))


def write_csv(path: Path, rows: Iterable[Iterable[Any]], quote_text: bool = False) -> None:
    """Write `rows`, the header first, as a CSV file in which no text is a live formula.

    Text that a spreadsheet would run gets a leading apostrophe. None and NaN are left empty. All
    text is quoted if `quote_text` is set, or if any text holds a separator or a line break.
    """
    cells = [[_csv_cell(value) for value in row] for row in rows]
    texts = (cell for row in cells for cell in row if isinstance(cell, str))
    quote_text = quote_text or any(re.search(r"[;\t\r\n]", text) for text in texts)
    content = io.StringIO()
    quoting: Any = csv.QUOTE_NONNUMERIC if quote_text else csv.QUOTE_MINIMAL
    csv.writer(content, quoting=quoting, lineterminator="\n").writerows(cells)
    write_atomically(path, content.getvalue())


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if re.match(r"[\t\r]|\s*[-=+@]", value) else value
    return None if isinstance(value, float) and math.isnan(value) else value


def format_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay out a table as plain text. No cell is broken, but a long heading may be."""
    cells = [list(map(str, row)) for row in rows]
    widths = [
        max([*map(len, name.split()), *(len(row[k]) for row in cells), min(len(name), 14), 1])
        for k, name in enumerate(header)
    ]
    headings = zip_longest(*map(textwrap.wrap, header, widths), fillvalue="")
    has_figures = [any(re.match(r"[-+]?\d", row[k]) for row in cells) for k in range(len(widths))]
    forms = [f"{'>' if k and has_figures[k] else '<'}{width}" for k, width in enumerate(widths)]
    rule = ["-" * width for width in widths]
    lines = ("  ".join(map(format, row, forms)).rstrip() for row in (*headings, rule, *cells))
    return "\n".join(["", title, *lines])


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(format_table(title, header, rows))


def progress(items: Iterable[Item], description: str, count: int | None = None) -> Iterator[Item]:
    """Yield `count` items, and say how many are done: in a log, only every ten seconds."""
    count = len(items) if isinstance(items, Sized) else count
    console, said = Console(stderr=True, markup=False), time.monotonic()
    shown = track(
        items, description, count, console=console, transient=True, disable=not console.is_terminal
    )
    for done, item in enumerate(shown, 1):
        yield item
        if not console.is_terminal and time.monotonic() > said + QUIET_SECONDS:
            print(f"{description}: {done} of {count}", file=sys.stderr, flush=True)
            said = time.monotonic()
