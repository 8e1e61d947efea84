"""The tables of an HTML page, as a browser lays them out. Only the page's own text is read."""

import re
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

MAX_NESTING = 20
"""Of tables in tables."""

_UNSEEN = {"script", "style", "title", "template", "select", "datalist", "noscript", "iframe"}
_SECTIONS = ("thead", "tbody", "tfoot")
_STRUCTURE = {"table", *_SECTIONS, "tr", "td", "th"}
_BREAKS = {
    *("br", "hr", "p", "div", "li", "dd", "dt", "pre", "center", "section", "blockquote"),
    *("caption", "h1", "h2", "h3", "h4", "h5", "h6", *_STRUCTURE),
}
_HIDDEN = re.compile(r"(?i)display\s*:\s*none|visibility\s*:\s*collapse")
_INVISIBLE = re.compile(r"(?i)visibility\s*:\s*hidden")
"""Such an element shows nothing, but a cell keeps its place."""
_NOT_MARKUP = re.compile(r"(?is)<!--.*?(?:-->|\Z)|<script\b.*?(?:</script|\Z)")
# A footnote's mark must not become a digit of the number before it.
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass
class PageTable:
    """One table of a page. `above` holds the text before it, which may state a zone or a unit."""

    above: deque[str]
    rows: list[list[str]] = field(default_factory=list)
    hidden_rows: int = 0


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

    def end_row(self, cells_left: int) -> int:
        """Finish a row, repeating cells that span several columns. Return its width."""
        texts = {column: text for column, (text, _) in self.hanging.items()}
        self.hanging = {i: (text, left - 1) for i, (text, left) in self.hanging.items() if left > 1}
        is_title = len(self.row) == 1 and not texts and self.row[0].rows == 1
        column = 0
        for cell in self.row:
            # A break between digits stays, or the two lines would be read as one number.
            lines = (" ".join(line.split()) for line in "".join(cell.pieces).split("\0"))
            text = re.sub(r"(?<!\d)\n|\n(?!\d)", " ", "\n".join(filter(None, lines)))
            while column in texts:
                column += 1
            for _ in range(1 if is_title else cell.columns):
                texts[column] = text
                if cell.rows > 1:
                    self.hanging[column] = text, cell.rows - 1
                column += 1
            if column > cells_left:
                return column
        self.row, self.cell = [], None
        self.table.rows.append([texts.get(i, "") for i in range(max(texts, default=0) + 1)])
        return len(self.table.rows[-1])


class _Collector:
    """Collects tables from the parser's events, so that limits apply before a tree is built."""

    def __init__(self, max_cells: int) -> None:
        self.max_cells, self.cells_left = max_cells, max_cells
        self.tables: list[PageTable] = []
        self.open: list[_Layout] = []
        self.lines: deque[str] = deque(maxlen=10)
        self.line: list[str] = []
        self.raised = 0
        self.unseen: list[str] = []
        """The open elements, from the outermost one that is not shown."""
        self.styles: dict[str, str] = {}
        """The declarations in the page's style sheets, by selector."""
        self.style_sheet: list[str] = []

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        if self.unseen and tag in _STRUCTURE and "table" not in (tag, *self.unseen):
            holds = {"tr": ("td", "th")} | dict.fromkeys(_SECTIONS, ("tr", "td", "th"))
            if tag not in holds.get(self.unseen[0], ()):
                self.unseen = []  # an element that was left open ends with its cell
        names = [f".{name}" for name in attributes.get("class", "").split()]
        names += [f"#{attributes['id']}"] if "id" in attributes else []
        rules = [self.styles.get(start + name, "") for name in names for start in ("", tag)]
        own = attributes.get("style", "")
        style = own if "display" in own.lower() else ";".join([own, *rules])
        is_cell, is_invisible = tag in ("td", "th"), _INVISIBLE.search(style)
        is_hidden = "hidden" in attributes or _HIDDEN.search(style) or tag in _UNSEEN
        if self.unseen or is_hidden or (is_invisible and not is_cell):
            self.unseen.append(tag)
            if self.open and tag == "tr" and "table" not in self.unseen:
                self.open[-1].table.hidden_rows += 1
            return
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
            self.unseen = [tag] if is_invisible else []
        elif self.open and tag in _STRUCTURE and self.open[-1].row:
            self._end_row()

    def end(self, tag: str) -> None:
        if self.unseen:
            if self.unseen.pop() == "style":
                self._read_style_sheet()
            return
        self._break(tag)
        self.raised = max(self.raised - (tag == "sup"), 0)
        if not self.open or tag not in _STRUCTURE:
            return
        layout = self.open[-1]
        layout.cell = None
        if tag not in ("td", "th") and (layout.row or (tag == "tr" and layout.hanging)):
            self._end_row()
        if tag in _SECTIONS:
            layout.hanging = {}
        if tag == "table":
            self.open.pop()
            self.lines = deque(maxlen=10)

    def data(self, text: str) -> None:
        if self.unseen[-1:] == ["style"]:
            self.style_sheet.append(text)
        cell = self.open[-1].cell if self.open else None
        if not self.unseen and (cell or not self.open or not self.open[-1].table.rows):
            (cell.pieces if cell else self.line).append(
                text.translate(_RAISED) if self.raised else text
            )

    def close(self) -> list[PageTable]:
        return [table for table in self.tables if table.rows]

    def _read_style_sheet(self) -> None:
        """Keep the rules that always apply, and so none inside a block such as `@media print`."""
        depth, selectors = 0, ""
        text = re.sub(r"(?s)/\*.*?(\*/|\Z)|<!--|-->", "", "".join(self.style_sheet))
        for before, brace in re.findall(r"([^{}]*)([{}]|\Z)", text):
            depth += 1 if brace == "{" else -1
            if brace == "{" and depth == 1:
                selectors = before.rpartition(";")[2]
            elif depth == 0 and (_HIDDEN.search(before) or _INVISIBLE.search(before)):
                self.styles |= {selector.strip(): before for selector in selectors.split(",")}
        self.style_sheet.clear()

    def _break(self, tag: str) -> None:
        if tag in _BREAKS:
            self.data("\0")
            if line := " ".join("".join(self.line).replace("\0", " ").split()):
                self.lines.append(line)
            self.line.clear()

    def _end_row(self) -> None:
        self.cells_left -= self.open[-1].end_row(self.cells_left)
        if self.cells_left < 0:
            raise ValueError(f"its tables are over the limit of {self.max_cells:,} cells")


def _span(text: str) -> int:
    digits = re.match(r"\s*(\d{1,9})", text)
    return int(digits[1]) if digits else 1


def read_tables(text: str, max_cells: int) -> list[PageTable]:
    """Return the tables in the order in which they start, or raise `ValueError` with the reason."""
    from lxml import etree

    parser = etree.HTMLParser(
        target=_Collector(max_cells), encoding="utf-8", no_network=True, huge_tree=True
    )
    tables: list[PageTable] = etree.fromstring(text.encode(errors="replace"), parser)
    if fatal := parser.error_log.filter_from_fatals():
        raise ValueError(f"line {fatal[0].line} is damaged, or nested too deep")
    depth = 0
    for tag in re.findall(r"<(/?table|/body|/html)\b", _NOT_MARKUP.sub("", text).lower()):
        depth = {"table": depth + 1, "/table": max(depth - 1, 0)}.get(tag, 0)
    if depth:
        raise ValueError("it ends inside a table, so it was cut short")
    return tables
