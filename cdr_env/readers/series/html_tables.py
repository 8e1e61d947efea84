"""The tables of an HTML page, as a browser lays them out. Only the page's own text is read."""

import re
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

MAX_NESTING = 20
"""Of tables in tables."""

_UNSEEN = {"script", "style", "title", "template", "select"}
_STRUCTURE = {"table", "thead", "tbody", "tfoot", "tr", "td", "th"}
_BREAKS = {"br", "p", "div", "li", "caption", "h1", "h2", "h3", "h4", "h5", "h6", *_STRUCTURE}
_HIDDEN = re.compile(r"display\s*:\s*none", re.IGNORECASE)
# A footnote's mark must not become a digit of the number before it.
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass
class PageTable:
    """`above` are the last lines of text before the rows, which may state a zone or a unit."""

    above: deque[str]
    rows: list[list[str]] = field(default_factory=list)


@dataclass
class _Cell:
    columns: int
    rows: int
    pieces: list[str] = field(default_factory=list)


@dataclass
class _Layout:
    """A table that is still open: its current row, and the cells that reach down into it."""

    table: PageTable
    row: list[_Cell] = field(default_factory=list)
    cell: _Cell | None = None
    hanging: dict[int, tuple[str, int]] = field(default_factory=dict)

    def end_row(self, room: int) -> int:
        """A cell that spans several places stands in each. Gives the number of places."""
        texts = {column: text for column, (text, _) in self.hanging.items()}
        self.hanging = {i: (text, left - 1) for i, (text, left) in self.hanging.items() if left > 1}
        is_title = len(self.row) == 1 and not texts and self.row[0].rows == 1
        column = 0
        for cell in self.row:
            text = " ".join("".join(cell.pieces).split())
            while column in texts:
                column += 1
            for _ in range(1 if is_title else cell.columns):
                texts[column] = text
                if cell.rows > 1:
                    self.hanging[column] = text, cell.rows - 1
                column += 1
            if column > room:
                return column
        self.row, self.cell = [], None
        self.table.rows.append([texts.get(i, "") for i in range(max(texts, default=0) + 1)])
        return len(self.table.rows[-1])


class _Collector:
    """Takes the parser's events, so that no tree is built and the limits act at once."""

    def __init__(self, max_cells: int) -> None:
        self.max_cells, self.room = max_cells, max_cells
        self.tables: list[PageTable] = []
        self.open: list[_Layout] = []
        self.lines: deque[str] = deque(maxlen=10)
        self.line: list[str] = []
        self.unseen = self.raised = 0

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        hidden = tag not in _BREAKS and _HIDDEN.search(attributes.get("style", ""))
        if self.unseen or hidden or tag in _UNSEEN:
            if tag not in _STRUCTURE or tag == "table":
                self.unseen += 1
                return
            self.unseen = 0  # an element that was left open ends with its cell
        self._break(tag)
        self.raised += tag == "sup"
        if tag == "table":
            if len(self.open) == MAX_NESTING:
                raise ValueError(f"its tables are nested over the limit of {MAX_NESTING} deep")
            self.lines = deque(self.lines, maxlen=10)
            self.tables.append(PageTable(self.lines))
            self.open.append(_Layout(self.tables[-1]))
        elif self.open and tag in ("td", "th"):
            layout = self.open[-1]
            columns, rows = (_span(attributes.get(name, "")) for name in ("colspan", "rowspan"))
            layout.cell = _Cell(min(columns, 1000) or 1, rows or self.max_cells)
            layout.row.append(layout.cell)
        elif self.open and tag in _STRUCTURE and self.open[-1].row:
            self._end_row()

    def end(self, tag: str) -> None:
        if self.unseen:
            self.unseen -= 1
            return
        self._break(tag)
        self.raised = max(self.raised - (tag == "sup"), 0)
        if not self.open or tag not in _STRUCTURE:
            return
        layout = self.open[-1]
        layout.cell = None
        if tag not in ("td", "th") and (layout.row or (tag == "tr" and layout.hanging)):
            self._end_row()
        if tag in ("thead", "tbody", "tfoot"):
            layout.hanging = {}
        if tag == "table":
            self.open.pop()
            self.lines = deque(maxlen=10)

    def data(self, text: str) -> None:
        cell = self.open[-1].cell if self.open else None
        if not self.unseen and (cell or not self.open or not self.open[-1].table.rows):
            (cell.pieces if cell else self.line).append(
                text.translate(_RAISED) if self.raised else text
            )

    def close(self) -> list[PageTable]:
        return [table for table in self.tables if table.rows]

    def _break(self, tag: str) -> None:
        if tag in _BREAKS:
            self.data(" ")
            if line := " ".join("".join(self.line).split()):
                self.lines.append(line)
            self.line.clear()

    def _end_row(self) -> None:
        self.room -= self.open[-1].end_row(self.room)
        if self.room < 0:
            raise ValueError(f"its tables are over the limit of {self.max_cells:,} cells")


def _span(text: str) -> int:
    digits = re.match(r"\s*(\d{1,9})", text)
    return int(digits[1]) if digits else 1


def read_tables(text: str, max_cells: int) -> list[PageTable]:
    """In the order in which they start. A `ValueError` says why the page cannot be read."""
    from lxml import etree

    if not re.search(r"(?i)</(table|body|html)", text):
        raise ValueError("it ends inside a table, so it was cut short")
    parser = etree.HTMLParser(
        target=_Collector(max_cells), encoding="utf-8", no_network=True, huge_tree=True
    )
    tables: list[PageTable] = etree.fromstring(text.encode(errors="replace"), parser)
    if fatal := parser.error_log.filter_from_fatals():
        raise ValueError(f"line {fatal[0].line} is damaged, or nested too deep")
    return tables
