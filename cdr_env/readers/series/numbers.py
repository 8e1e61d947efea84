"""Read a column of numbers, whatever its decimal and thousands marks."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.readers.text import fold

from .options import SeriesOptions, option
from .sheets import Exact
from .table import FileTable

MISSING = {
    *("", "-", "--", "–", "—", ".", "..", "...", "?", "nan", "na", "n/a", "n.a.", "n/e", "nd"),
    *("null", "none", "missing", "#n/a", "#nv", "<na>", "\\n"),
}
PLACEHOLDERS = (-999, -999.9, -999.99, -9900, -9999, -9999.9, -99999, 9999, 9999.9, 99999, 999999)

# Groups of two are India's lakhs and crores.
_FORM = r"[-+]?(?:(?:\d+|[1-9]\d{0,2}(?:G\d\d)*(?:G\d{3})+)(?:D\d*)?|D\d+)(?:[eE][-+]?\d+)?"
_FORMS = {
    "point": re.compile(_FORM.replace("G", "[, ']").replace("D", r"\."), re.ASCII),
    "comma": re.compile(_FORM.replace("G", "[. ']").replace("D", ","), re.ASCII),
}
_TO_PYTHON = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}
_LOOKALIKES = str.maketrans(
    "−–’\u00a0\u202f\u2009－．，０１２３４５６７８９", "--'   -.,0123456789"
)
_DRESSED = re.compile(
    r"(?P<sign>[-(]?) ?(?P<currency>[$€£¥]?) ?(?P<number>[-+]?[\d.,][\d.,' ]*(?:[eE][-+]?\d+)?)"
    r"(?P<unit>(?:[$€£¥%°]|[kMG]?W|[A-Z]{3}\b|(?<= )[^\W\d])[^\d()-]*)?(?P<close>[-)]?)"
)


def read_numbers(
    table: FileTable, column: int, times: Collection[int], options: SeriesOptions
) -> Floats:
    """Return each row's value, or NaN where it is missing. `times` holds the time columns."""
    cells = table.cells(column)
    values = _plain(cells) if options.decimal != "comma" else None
    if values is None:
        values = _formatted(table, column, times, options)
    values[np.isin(values, [_stored(mark) for mark in options.missing])] = np.nan
    if np.isinf(values).any():
        raise table.error("the value is not finite", int(np.isinf(values).argmax()))
    if np.isnan(values).all():
        raise table.error(f"the column {options.column!r} has no values")
    if not options.missing:
        refuse_placeholders(table, values)
    return values


def _plain(cells: list[str]) -> Floats | None:
    """Parse a column quickly if it holds plain numbers with a decimal point, or return None."""
    if _proven(cells[:100]) != ["point"] or Exact in map(type, cells):
        return None
    if re.search(r"[^-0-9.]", "".join(cells)):
        return None
    try:
        return np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None


def _formatted(
    table: FileTable, column: int, times: Collection[int], options: SeriesOptions
) -> Floats:
    cells = table.cells(column)
    blanks = MISSING | {fold(mark) for mark in options.missing}
    written = {cell: None for cell in cells if not isinstance(cell, Exact)}
    texts = _bare(table, column, [cell for cell in written if cell.strip().lower() not in blanks])
    decimal = options.decimal or _decimal_mark(table, column, times, texts)
    numbers = {}
    for cell, text in texts.items():
        if not _FORMS[decimal].fullmatch(text):
            raise table.error(
                f"{cell[:40]!r} in {table.header[column]!r} is not a number with a decimal "
                f"{decimal}; if it means that there is no value, give {option('missing', 'TEXT')}",
                cells.index(cell),
            )
        numbers[cell] = float(text.translate(_TO_PYTHON[decimal]))
    return np.array(
        [_stored(cell) if isinstance(cell, Exact) else numbers.get(cell, np.nan) for cell in cells]
    )


def _stored(text: str) -> float:
    try:
        return float({"True": "1", "False": "0"}.get(text, text))
    except ValueError:
        return np.nan


def _bare(table: FileTable, column: int, cells: list[str]) -> dict[str, str]:
    """Map each cell to its number's text, without a currency or unit and with any minus first."""
    texts: dict[str, str] = {}
    units: dict[str, str] = {}
    for cell in cells:
        texts[cell] = cell
        if _FORMS["point"].fullmatch(cell):
            continue
        parts = _DRESSED.fullmatch(cell[:81].translate(_LOOKALIKES).strip().lstrip("'"))
        if parts and len(cell) <= 80 and (parts["sign"] == "(") == (parts["close"] == ")"):
            sign = "-" * (bool(parts["sign"]) + (parts["close"] == "-"))
            texts[cell] = sign + parts["number"].strip()
            if unit := parts["currency"] + (parts["unit"] or "").strip():
                units.setdefault(unit, cell)
    if len(units) > 1:
        first, second, *_ = units.values()
        index = table.cells(column).index(second)
        raise table.error(f"{second!r} is not in the same unit as {first!r}", index)
    if units:
        table.note(f"the unit {next(iter(units))!r} was left off, and the values were not scaled")
    return texts


def _decimal_mark(
    table: FileTable, column: int, times: Collection[int], texts: dict[str, str]
) -> str:
    """Infer the decimal mark from this column, or else from the others, or from the separator."""
    if proven := _proven(texts.values()):
        return proven[0]
    doubtful = next((cell for cell, text in texts.items() if _is_doubtful(text)), None)
    if doubtful is None:
        return "point"
    others = [
        [cell for cell in table.sample(other) if not isinstance(cell, Exact)]
        for other in range(len(table.header))
        if other != column and other not in times
    ]
    marks = {mark for cells in others for mark in _proven(cells)}
    if not marks and table.separator == "," and "." in doubtful:
        return "point"
    grouped = _grouped(texts.values())
    if grouped and marks <= grouped:
        marks = grouped
    elif grouped and table.separator != ",":
        marks = set()
    elif not marks:
        marks = {mark for cells in others for mark in _grouped(cells)}
    index = table.cells(column).index(doubtful)
    if len(marks) != 1:
        raise table.error(
            f"the mark in {doubtful!r} may be a decimal mark or a thousands separator; "
            f"give {option('decimal', 'point|comma')}",
            index,
        )
    (mark,) = marks
    value = float(texts[doubtful].translate(_TO_PYTHON[mark]))
    table.note(f"{doubtful!r} was read as {value:g}, going by the file's other numbers", index)
    return mark


def _proven(texts: Iterable[str]) -> list[str]:
    """Return the decimal mark of the first unambiguous number, as a list of at most one."""
    for text in texts:
        fitting = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
        if len(fitting) == 1:
            return fitting
    return []


def _is_doubtful(text: str) -> bool:
    return ("." in text or "," in text) and all(form.fullmatch(text) for form in _FORMS.values())


def _grouped(texts: Collection[str]) -> set[str]:
    """Return the decimal marks implied by thousands, as when 990 occurs together with 1,060."""
    if not any(re.fullmatch(r"-?[1-9]\d\d", text) for text in texts):
        return set()
    return {"point" if "," in text else "comma" for text in texts if _is_doubtful(text)}


def refuse_placeholders(table: FileTable, values: Floats) -> None:
    """Refuse an outlying value such as -9999, which may mean "no value" or be a real price."""
    suspect = np.isin(values, PLACEHOLDERS)
    usual = np.nanmax(np.abs(values[~suspect]), initial=0)
    suspect &= np.abs(values) > 3 * usual
    if suspect.any() and usual:
        index = int(suspect.argmax())
        value = f"{values[index]:g}"
        raise table.error(
            f"{value} is far from all other values and often means 'no value'; give "
            f"{option('missing', value)}, or --missing none if it is real",
            index,
        )
