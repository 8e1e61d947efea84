"""The values in a MATLAB file, read as data.

A script may assign literals, and do the arithmetic on columns with which MATPOWER's distribution
cases convert their units. Any other statement could change the data, so it is refused.
"""

import ast
import io
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.errors import InputError

MAX_EXPRESSION_LENGTH = 1000
MAX_STATEMENTS = 1000

# What MATPOWER's functions of these names return, in order.
_COLUMN_NUMBERS = {
    "idx_bus": [*range(1, 5), *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
}
_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos}
_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"({_STRING})|[%#].*|(\.\.\.).*\n?")
_STRUCTURE = re.compile(rf"{_STRING}|[][(){{}};,\n]")
_CONTINUED = "\v"  # white space that still counts as a line


class _NotData(Exception):
    """A statement or an expression is outside what is read."""


def read_script(text: str) -> dict[str, Any]:
    """Return the variables by name, such as "mpc.bus". Numbers are matrices, and text is kept.

    A case of version 1 returns its matrices by position. They get their usual names.
    """
    values: dict[str, Any] = {}
    returned: list[str] = []
    for count, (line, statement) in enumerate(_statements(_without_comments(text))):
        if count >= MAX_STATEMENTS:
            raise InputError(f"line {line}: over the limit of {MAX_STATEMENTS:,} statements")
        if count == 0 and re.match(r"function\b", statement):
            returned = re.findall(r"\w+", statement.partition("=")[0])[1:]
            continue
        if statement in ("end", "endfunction", "return"):
            break
        try:
            with np.errstate(all="ignore"):
                _assign(statement, values, line)
        except InputError:
            raise
        except (_NotData, SyntaxError, LookupError, TypeError, ValueError, ArithmeticError):
            raise InputError(
                f"line {line}: the statement {' '.join(statement[:60].split())!r} is not data that "
                "can be read. Load the case in MATPOWER and write it out with savecase"
            ) from None
    if len(returned) < 4:
        return values
    usual = {name: values[name] for name in (*_VERSION_1_OUTPUTS, "version") if name in values}
    places = zip(_VERSION_1_OUTPUTS, returned, strict=False)
    return usual | {name: values[own] for name, own in places if own in values}


def _without_comments(text: str) -> str:
    lines, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return _COMMENT.sub(
        lambda found: found[1] or (_CONTINUED if found[2] else ""), "\n".join(lines)
    )


def _statements(code: str) -> Iterator[tuple[int, str]]:
    """Yield each statement with the number of its first line."""
    code += "\n"
    start, depth, line = 0, 0, 1
    for found in _STRUCTURE.finditer(code):
        mark = found[0]
        depth += (mark in "[({") - (mark in "])}")
        if depth == 0 and mark in ";,\n":
            if statement := code[start : found.start()].strip():
                yield line, statement
            line += sum(code.count(end, start, found.end()) for end in ("\n", _CONTINUED))
            start = found.end()
    if depth:
        raise InputError(f"line {line}: the brackets of this statement do not match")


def _assign(statement: str, values: dict[str, Any], line: int) -> None:
    target, source = (side.strip() for side in statement.split("=", 1))
    if columns := _COLUMN_NUMBERS.get(source.removesuffix("()")):
        for name, column in zip(_outputs(target), columns, strict=False):
            values[name] = np.array([[float(column)]])
    elif not re.fullmatch(r"[A-Za-z][\w.]*", target):
        matrix, cells = _selection(_parse(target), values)
        matrix[cells] = _evaluate(_parse(source), values)
    elif source.startswith(("{", "'", '"')):
        values[target] = source
    elif source.startswith("[") and source.endswith("]"):
        values[target] = _matrix(source[1:-1], values, line)
    else:
        values[target] = np.array([[_evaluate(_parse(source), values).item()]])


def _outputs(target: str) -> list[str]:
    """Return the names that receive a function's outputs. `~` stands for a discarded output."""
    names = target.removeprefix("[").removesuffix("]").replace(",", " ").split()
    if not all(re.fullmatch(r"~|[A-Za-z][\w.]*", name) for name in names):
        raise _NotData
    return names


def _matrix(body: str, values: dict[str, Any], first_line: int) -> Floats:
    rows: list[list[float]] = []
    line = first_line
    for text in body.split("\n"):
        for cells in filter(None, (row.replace(",", " ").split() for row in text.split(";"))):
            if rows and len(cells) != len(rows[0]):
                raise InputError(f"line {line}: {len(cells)} columns; expected {len(rows[0])}")
            rows.append([_number(cell, values, line) for cell in cells])
        line += 1 + text.count(_CONTINUED)
    return np.array(rows, ndmin=2)


def _number(cell: str, values: dict[str, Any], line: int) -> float:
    try:
        return float(cell)
    except ValueError:
        try:
            return float(_evaluate(_parse(cell), values).item())
        except (_NotData, SyntaxError, LookupError, TypeError, ValueError):
            raise InputError(f"line {line}: expected a number, found {cell[:40]!r}") from None


def _parse(expression: str) -> ast.expr:
    """Parse MATLAB arithmetic as Python, after translating powers, `:` and lists."""
    if len(expression) > MAX_EXPRESSION_LENGTH or expression.count("(") > 20:
        raise _NotData
    if len(re.findall(r"[-+*/^.]", expression)) > 100:
        raise _NotData
    expression = re.sub(r"(?<=\w) (?=\w)", ",", " ".join(expression.split()))
    return ast.parse(expression.replace("^", "**").replace(":", "..."), mode="eval").body


def _evaluate(node: ast.expr, values: dict[str, Any]) -> Floats:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.array([[float(number)]])
        case ast.Name() | ast.Attribute():
            return np.asarray(values[ast.unparse(node)], dtype=float)
        case ast.List(elts=items):
            return np.array([[_evaluate(item, values).item() for item in items]])
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_evaluate(operand, values)
        case ast.BinOp(
            op=ast.Pow(), right=ast.BinOp(op=ast.Pow()) | ast.UnaryOp(operand=ast.BinOp())
        ):
            raise _NotData  # the two languages group a chain of powers differently
        case ast.BinOp(left=left, op=operator, right=right):
            return _combine(operator, _evaluate(left, values), _evaluate(right, values))
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluate(argument, values))
    matrix, cells = _selection(node, values)
    return matrix[cells]


def _combine(operator: ast.operator, left: Floats, right: Floats) -> Floats:
    """Apply an operator, but only where MATLAB also applies it element by element."""
    match operator:
        case ast.Pow():
            by_cell = left.size == right.size == 1
        case ast.Div():
            by_cell = right.size == 1
        case ast.Mult():
            by_cell = 1 in (left.size, right.size)
        case _:
            by_cell = 1 in (left.size, right.size) or left.shape == right.shape
    if not by_cell:
        raise _NotData
    return _OPERATORS[type(operator)](left, right)


def _selection(node: ast.expr, values: dict[str, Any]) -> tuple[Floats, Any]:
    """Return the matrix and the indices that `name(rows, columns)` refers to."""
    if not isinstance(node, ast.Call) or not isinstance(
        matrix := values[ast.unparse(node.func)], np.ndarray
    ):
        raise _NotData
    axes = []
    for argument, length in zip(node.args, matrix.shape, strict=True):
        is_colon = isinstance(argument, ast.Constant) and argument.value is ...
        numbers = np.arange(1, length + 1) if is_colon else _evaluate(argument, values).ravel()
        if len(numbers) > length or (numbers < 1).any() or (numbers % 1 != 0).any():
            raise _NotData
        axes.append(numbers.astype(int) - 1)
    return matrix, np.ix_(*axes)


def read_mat(data: bytes, max_bytes: int) -> dict[str, Any]:
    """Return the variables of a MAT file, in the form that `read_script` returns."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("a MAT file of version 7.3 cannot be read. Save it with the option -v7")
    try:
        _check_unpacked_size(data, max_bytes)
        variables = loadmat(io.BytesIO(data))
    except InputError:
        raise
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise InputError(f"not a readable MAT file ({error})") from None
    values: dict[str, Any] = {}
    for name, value in variables.items():
        if name.startswith("__"):
            continue
        if value.dtype.names and value.size == 1:
            values |= {f"{name}.{key}": _plain(value.flat[0][key]) for key in value.dtype.names}
        else:
            values[name] = _plain(value)
    return values


def _plain(value: Any) -> Any:
    """Convert numbers to floats, and text or a cell array to a string. Keep anything else."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "US" or value.dtype == object:
            return str(value)
        if value.dtype.kind in "biuf" or (value.dtype.kind == "c" and not value.imag.any()):
            return value.real.astype(float)
    return value


def _check_unpacked_size(data: bytes, max_bytes: int) -> None:
    header_bytes, compressed = 128, 15
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    start, bytes_left = header_bytes, max_bytes
    while start + tag.size <= len(data):
        kind, length = tag.unpack_from(data, start)
        start += tag.size
        if kind == compressed:
            bytes_left -= len(
                zlib.decompressobj().decompress(data[start : start + length], bytes_left + 1)
            )
        if bytes_left < 0:
            raise InputError(f"unpacked, the file is over the size limit of {max_bytes:,} bytes")
        start += length
