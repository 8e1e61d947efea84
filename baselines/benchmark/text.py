"""Format numbers and tables as text, for the terminal and for Markdown."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

UNKNOWN = "n/a"
_INTERVAL = re.compile(r" (?=\([-+\d.,]+(?:, [-+\d.,]+|%)\)$)")


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    prose: bool = False
    """Its cells are words, which line up on the left."""


def show(tables: Iterable[Table], opening: str) -> None:
    """Print tables without borders, and each interval under its value, to fit 80 columns."""
    console = Console()
    console.print(Text(printable(opening)))
    for table in tables:
        grid = rich.table.Table(
            box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False
        )
        rows = [[_INTERVAL.sub("\n", printable(cell)) for cell in row] for row in table.rows]
        for position, name in enumerate(table.header):
            if position and not table.prose:  # a figure is never broken to save space
                width = max(len(line) for row in rows for line in row[position].split("\n"))
                width = max(width, *map(len, name.split()))
                grid.add_column(Text(name), justify="right", width=width)
            else:
                grid.add_column(Text(name), overflow="fold")
        for row in rows:
            grid.add_row(*map(Text, row))
        console.print(Text(f"\n{table.title}", "bold"), grid)
        if table.note:
            console.print(Text(printable(table.note), "dim"))


def markdown(tables: Iterable[Table], opening: str) -> str:
    blocks = [_escape(opening)]
    for table in tables:
        rule = ["---", *["---" if table.prose else "---:"] * (len(table.header) - 1)]
        header, *rows = ([_escape(cell) for cell in row] for row in (table.header, *table.rows))
        lines = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
        blocks += [f"**{_escape(table.title)}**", lines, _escape(table.note)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def printable(text: str) -> str:
    """Spell out line breaks and a terminal's control codes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def number(value: float | None, digits: int, scale: float = 1.0, sign: str = "") -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{round(value * scale, digits) + 0.0:{sign},.{digits}f}"


def percent(estimate: Mapping[str, Any] | None, digits: int = 2, sign: str = "+") -> str:
    return scaled(estimate, digits, 100, sign)


def scaled(estimate: Mapping[str, Any] | None, digits: int, scale: float, sign: str = "+") -> str:
    """Format an estimate with its interval, such as `-1.20 (-1.50, -0.90)`."""
    value, low, high = (
        number((estimate or {}).get(key), digits, scale, sign) for key in ("value", "low", "high")
    )
    return value if low == UNKNOWN else f"{value} ({low}, {high})"


def _escape(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", printable(text))
