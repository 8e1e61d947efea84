"""Format numbers and tables as text, for the terminal and for Markdown."""

import math
import re
import textwrap
from collections.abc import Iterable
from typing import NamedTuple

from ..benchmark.statistics import Estimate
from ..output import format_table

UNKNOWN = "n/a"


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    prose: bool = False
    """Its cells are words, which line up on the left."""


def aligned(tables: Iterable[TextTable], opening: str) -> str:
    """Return the tables as plain text."""
    blocks = [printable(opening)]
    for title, header, rows, note, _ in tables:
        blocks.append(format_table(title, header, (list(map(printable, row)) for row in rows)))
        blocks += (textwrap.fill(printable(line), 100) for line in note.splitlines())
    return "\n".join(blocks)


def markdown(tables: Iterable[TextTable], opening: str) -> str:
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


def number(value: float, digits: int, scale: float = 1.0, sign: str = "") -> str:
    if not math.isfinite(value):
        return UNKNOWN
    return f"{round(value * scale, digits) + 0.0:{sign},.{digits}f}"


def interval(
    estimate: Estimate | None, digits: int = 2, sign: str = "+", scale: float = 100
) -> str:
    """Format an estimate, by default in percent, such as `-1.20 (-1.50, -0.90)`."""
    value, low, high = (number(each, digits, scale, sign) for each in (estimate or Estimate())[:3])
    return value if low == high else f"{value} ({low}, {high})"


def _escape(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", printable(text))
