"""Write NumPy for one period, and run it on several at once.

A `@lanewise` formula takes rows of tables, and reads and writes their fields as small NumPy
arrays. When compiled code calls it, it is run once on symbols that emit SIMD instructions, one lane
per period. So shapes, transposes and known zeros cost nothing at run time. The plain function, as
its `formula`, runs on ordinary arrays, which is how the tests check it.
"""

import inspect
import itertools
from collections.abc import Callable, Container
from functools import cache, partial, reduce
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeAlias, overload

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from cdr_env.arrays import Record, Records, Row
from cdr_env.compiled import inline

LANES = 4
Lanes: TypeAlias = Any
"""A column of a `LaneRecord`. A formula sees one period of it, as numbers or as symbols. Other
compiled code sees an array with the lanes as its last axis."""

if TYPE_CHECKING:
    Index = int
else:
    Index = np.uint32  # unsigned, which spares compiled code the test for a negative index

_DOUBLE = ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_FUSE = ("contract",)  # allow fused multiply-adds, and no other liberty
_GROUP = 10  # results computed together: fewer wait on each other, and more outgrow the registers


def shaped(*shape: int) -> Any:
    """Give a column of a `LaneRecord` this shape in each lane, where the default is one number."""
    return shape


class LaneRecord(Record):
    """The base of a class that names the columns of a table whose last axis is the lanes."""

    def __init_subclass__(cls, **more: tuple[int, ...]) -> None:
        shapes = {name: getattr(cls, name, ()) for name in inspect.get_annotations(cls)} | more
        cls.dtype = np.dtype([(name, "f8", (*shape, LANES)) for name, shape in shapes.items()])

    @classmethod
    def zeros(cls, *shape: int) -> Any:
        """Return zeros that start on a cache line, so that no vector straddles two."""
        raw = np.zeros(int(np.prod(shape)) * cls.dtype.itemsize + 64, np.uint8)
        return np.ndarray(shape, cls.dtype, raw, -raw.ctypes.data % 64)


class Packs(np.ndarray, Generic[Row]):
    """The type of a table of shape (packs, rows). It is for annotations alone."""

    if TYPE_CHECKING:

        @overload  # type: ignore[override]
        def __getitem__(self, index: int) -> Records[Row]: ...
        @overload
        def __getitem__(self, index: tuple[int, int]) -> Row: ...
        @overload
        def __getitem__(self, index: tuple[int, slice]) -> Records[Row]: ...
        def __getitem__(self, index: Any) -> Any: ...


@inline
def lane_of(slot: int) -> tuple[int, int]:
    """A slot's pack and lane, unsigned so that they are cheap to index with."""
    return Index(slot) // LANES, Index(slot) % LANES


def _arithmetic(instruction: str, shortcuts: dict[float, Callable[[Any], Any]]) -> Any:
    def apply(self: "_Symbol", other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if not isinstance(other, _Symbol) and other in shortcuts:
            return shortcuts[other](self)
        return _Symbol(partial(getattr(ir.IRBuilder, instruction), flags=_FUSE), self, other)

    return apply


def _function(name: str) -> Any:
    def call(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        kind, full_name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{LANES}f64"
        function = cgutils.get_or_insert_function(builder.module, kind, full_name)
        return builder.call(function, [value])

    return lambda self: _Symbol(call, self)


class _Symbol:
    """One number in every lane: the result of `emit(builder, *operands)`, or a load if none."""

    _ages = itertools.count()

    def __init__(self, emit: Callable[..., ir.Value], *operands: Any) -> None:
        self.emit, self.operands, self.age = emit, operands, next(self._ages)

    __add__ = __radd__ = _arithmetic("fadd", {0.0: lambda x: x})
    __sub__ = _arithmetic("fsub", {0.0: lambda x: x})
    __mul__ = __rmul__ = _arithmetic("fmul", {0.0: lambda x: 0.0, 1.0: lambda x: x})
    __truediv__ = _arithmetic("fdiv", {})
    __abs__, sqrt, rint = map(_function, ("fabs", "sqrt", "rint"))

    def __rsub__(self, other: float) -> Any:
        return -self + other

    def __rtruediv__(self, other: float) -> "_Symbol":
        return _Symbol(ir.IRBuilder.fdiv, other, self)

    def __neg__(self) -> "_Symbol":
        return _Symbol(ir.IRBuilder.fneg, self)


def _select(builder: ir.IRBuilder, a: Any, b: Any, yes: Any, no: Any) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", a, b), yes, no)


def _choose(left: Any, right: Any, if_greater: Any, otherwise: Any) -> Any:
    operands = (left, right, if_greater, otherwise)
    if any(isinstance(operand, _Symbol) for operand in operands):
        return _Symbol(_select, *operands)
    return if_greater if left > right else otherwise


if_greater = np.frompyfunc(_choose, 4, 1)
"""`if_greater(a, b, x, y)` is `np.where(a > b, x, y)`."""
maximum = np.frompyfunc(lambda a, b: _choose(a, b, a, b), 2, 1)
sqrt = np.frompyfunc(lambda a: a.sqrt() if isinstance(a, _Symbol) else a**0.5, 1, 1)


def largest(*arrays: Any) -> Any:
    """The largest entry. It may overlook a NaN."""
    return maximum.reduce(np.concatenate([np.ravel(array) for array in arrays]))


def _window(first: int, builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
    lanes = ir.VectorType(ir.IntType(32), LANES)(list(range(first, first + LANES)))
    return builder.shuffle_vector(left, right, lanes)


def one_earlier(before: Any, now: Any) -> Any:
    """In each lane, the lane before it. The first gets the last of `before`. Compiled only."""
    return _Symbol(partial(_window, LANES - 1), before, now)


def one_later(now: Any, after: Any) -> Any:
    """In each lane, the lane after it. The last gets the first of `after`. Compiled only."""
    return _Symbol(partial(_window, 1), now, after)


def _address(start: ir.Value, offset: int, kind: ir.Type, builder: ir.IRBuilder) -> ir.Value:
    return builder.bitcast(builder.gep(start, [ir.IntType(64)(offset)]), kind.as_pointer())


def _load(address: Callable[[ir.IRBuilder], ir.Value], builder: ir.IRBuilder) -> ir.Value:
    return builder.load(address(builder), align=8)


def _broadcast(address: Callable[[ir.IRBuilder], ir.Value], builder: ir.IRBuilder) -> ir.Value:
    first = builder.insert_element(_VECTOR(None), _load(address, builder), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


class _Change(NamedTuple):
    old: _Symbol
    new: Any
    address: Callable[[ir.IRBuilder], ir.Value]


class _SymbolRow:
    """A table's row as symbols. A plain number in it is the same in every lane, and read-only."""

    def __init__(self, builder: ir.IRBuilder, record: types.Record, address: ir.Value) -> None:
        start = builder.bitcast(address, ir.IntType(8).as_pointer())
        self._entries: list[tuple[str, tuple[int, ...], _Symbol, Any]] = []
        for name in record.fields:
            first = record.offset(name)
            if record.typeof(name) == types.float64:
                number = partial(_address, start, first, _DOUBLE)
                setattr(self, name, _Symbol(partial(_broadcast, number)))
            elif isinstance(record.typeof(name), types.NestedArray):
                array = np.empty(record.typeof(name).shape[:-1], object)
                for k, index in enumerate(np.ndindex(array.shape)):
                    vector = cache(partial(_address, start, first + 8 * LANES * k, _VECTOR))
                    array[index] = entry = _Symbol(partial(_load, vector))
                    self._entries.append((name, index, entry, vector))
                setattr(self, name, array[()])

    def changes(self) -> list[_Change]:
        now = ((old, np.asarray(getattr(self, n))[i], at) for n, i, old, at in self._entries)
        return [_Change(old, new, at) for old, new, at in now if new is not old]


def _breadth_first(results: list[Any], held: Container[_Symbol]) -> list[_Symbol]:
    """The operations still needed for these results, those nearest the inputs first."""
    depths: dict[_Symbol, int] = {}

    def depth(symbol: Any) -> int:
        if not isinstance(symbol, _Symbol) or not symbol.operands or symbol in held:
            return 0
        if symbol not in depths:
            depths[symbol] = 1 + max(map(depth, symbol.operands))
        return depths[symbol]

    for result in results:
        depth(result)
    return sorted(depths, key=depths.__getitem__)


def _store(builder: ir.IRBuilder, changes: list[_Change]) -> None:
    """Compute and store the results a group at a time, in the order that the formula found them.

    A group's operations take turns, so that the processor can overlap them. An input is loaded
    again at each use, which is cheaper than holding it in a register.
    """
    held: dict[_Symbol, ir.Value] = {}

    def value(symbol: Any) -> ir.Value:
        if not isinstance(symbol, _Symbol):
            return _VECTOR([float(symbol)] * LANES)
        return held[symbol] if symbol in held else symbol.emit(builder)

    changes = sorted(changes, key=lambda change: getattr(change.new, "age", 0))
    for first in range(0, len(changes), _GROUP):
        group = changes[first : first + _GROUP]
        for symbol in _breadth_first([change.new for change in group], held):
            held[symbol] = symbol.emit(builder, *map(value, symbol.operands))
        held |= {change.old: value(change.old) for change in group}  # later results may need them
        for change in group:
            builder.store(value(change.new), change.address(builder), align=8)


def _emit(context: Any, builder: Any, formula: Any, kinds: Any, values: Any) -> None:
    """Emit one run of the formula, inside a loop if any argument is a table."""
    tables = {
        k: context.make_array(kind)(context, builder, values[k])
        for k, kind in enumerate(kinds)
        if isinstance(kind, types.Array)
    }
    if tables:
        with cgutils.for_range(builder, next(iter(tables.values())).nitems) as loop:
            rows = {k: builder.gep(table.data, [loop.index]) for k, table in tables.items()}
            row_kinds = [kind.dtype if k in tables else kind for k, kind in enumerate(kinds)]
            row_values = [rows.get(k, value) for k, value in enumerate(values)]
            _emit(context, builder, formula, row_kinds, row_values)
        return
    symbols = [_SymbolRow(builder, kind, value) for kind, value in zip(kinds, values, strict=True)]
    formula(*symbols)
    _store(builder, [change for row in symbols for change in row.changes()])


def lanewise(formula: Callable[..., None]) -> Any:
    """Make a formula callable from compiled code.

    An argument is a row, or a contiguous table, which runs the formula on each row in step with any
    other table, or a tuple of tables, which runs it on each. A row that the formula writes must not
    be passed twice.
    """

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        choices = [
            list(zip(kind, cgutils.unpack_tuple(builder, value), strict=True))
            if isinstance(kind, types.BaseTuple)
            else [(kind, value)]
            for kind, value in zip(
                signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True
            )
        ]
        for arguments in itertools.product(*choices):
            _emit(context, builder, formula, *zip(*arguments, strict=True))
        return context.get_dummy_value()

    def typer(typing_context: Any, *arguments: Any) -> Any:
        return types.none(types.StarArgTuple.from_types(arguments)), generate

    typer.__name__ = formula.__name__
    compiled = intrinsic(typer)
    compiled.formula = formula
    return compiled


@intrinsic
def vector_dot(typing_context: Any, left: Any, right: Any, length: Any) -> Any:
    """Return the dot product of two contiguous arrays' first entries, a multiple of `LANES`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = map(context.make_array, signature.args[:2])
        starts = [array(context, builder, values[k]).data for k, array in enumerate(arrays)]
        total, word = cgutils.alloca_once_value(builder, _VECTOR([0.0] * LANES)), values[2].type
        with cgutils.for_range_slice(builder, word(0), values[2], word(LANES)) as (c, _):
            at = (builder.bitcast(builder.gep(s, [c]), _VECTOR.as_pointer()) for s in starts)
            product = builder.fmul(*(builder.load(address, align=8) for address in at))
            builder.store(builder.fadd(builder.load(total), product), total)
        sums = builder.load(total)
        lanes = (builder.extract_element(sums, ir.IntType(32)(k)) for k in range(LANES))
        return reduce(builder.fadd, lanes)

    return types.float64(left, right, types.int64), generate
