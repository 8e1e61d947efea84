"""Write NumPy for one period, and run it on several at once.

A `@lanewise` formula takes rows of tables, and reads and writes their fields as small NumPy
arrays. When compiled code calls it, it is run once on symbols that emit SIMD instructions, one lane
per period. So shapes, transposes and known zeros cost nothing at run time. The plain function, as
its `formula`, runs on ordinary arrays, which is how the tests check it.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from cdr_env.arrays import Table

LANES = 4

_DOUBLE = ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_FUSE = ("contract",)  # allow fused multiply-adds, and no other liberty


def lane_table(**fields: tuple[int, ...]) -> np.dtype:
    """The dtype of a table whose fields have these shapes, and the lanes as a last axis."""
    return np.dtype([(name, "f8", (*shape, LANES)) for name, shape in fields.items()])


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> Table:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * dtype.itemsize
    raw = np.zeros(size + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % 64)


def _arithmetic(instruction: str, shortcuts: dict[float, Callable[[Any], Any]]) -> Any:
    def apply(self: "_Symbol", other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if not isinstance(other, _Symbol) and other in shortcuts:
            return shortcuts[other](self)
        emit = getattr(self.builder, instruction)
        return self.like(emit(self.value, self.lift(other), flags=_FUSE))

    return apply


class _Symbol:
    """One number in every lane. Arithmetic on it emits instructions."""

    def __init__(self, builder: ir.IRBuilder, emit: Callable[[], ir.Value]) -> None:
        self.builder, self._emit, self._value = builder, emit, None

    @property
    def value(self) -> ir.Value:
        """Emitted at first use, so that a load does not hold a register before it must."""
        if self._value is None:
            self._value = self._emit()
        return self._value

    def like(self, value: ir.Value) -> "_Symbol":
        return _Symbol(self.builder, lambda: value)

    def lift(self, other: Any) -> ir.Value:
        return other.value if isinstance(other, _Symbol) else _VECTOR([float(other)] * LANES)

    def call(self, name: str) -> "_Symbol":
        function = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{LANES}f64"
        )
        return self.like(self.builder.call(function, [self.value]))

    __add__ = __radd__ = _arithmetic("fadd", {0.0: lambda x: x})
    __sub__ = _arithmetic("fsub", {0.0: lambda x: x})
    __mul__ = __rmul__ = _arithmetic("fmul", {0.0: lambda x: 0.0, 1.0: lambda x: x})
    __truediv__ = _arithmetic("fdiv", {})

    def __rsub__(self, other: float) -> Any:
        return -self + other

    def __rtruediv__(self, other: float) -> Any:
        return self.like(self.lift(other)) / self

    def __neg__(self) -> "_Symbol":
        return self.like(self.builder.fneg(self.value))

    def __abs__(self) -> "_Symbol":
        return self.call("fabs")

    def sqrt(self) -> "_Symbol":
        return self.call("sqrt")

    def rint(self) -> "_Symbol":
        return self.call("rint")


def _choose(left: Any, right: Any, if_greater: Any, otherwise: Any) -> Any:
    operands = (left, right, if_greater, otherwise)
    symbol = next((x for x in operands if isinstance(x, _Symbol)), None)
    if symbol is None:
        return if_greater if left > right else otherwise
    a, b, yes, no = map(symbol.lift, operands)
    return symbol.like(symbol.builder.select(symbol.builder.fcmp_ordered(">", a, b), yes, no))


if_greater = np.frompyfunc(_choose, 4, 1)
"""`if_greater(a, b, x, y)` is `np.where(a > b, x, y)`."""
maximum = np.frompyfunc(lambda a, b: _choose(a, b, a, b), 2, 1)


def largest(*arrays: Any) -> Any:
    """The largest entry. It may overlook a NaN."""
    return maximum.reduce(np.concatenate([np.ravel(array) for array in arrays]))


def _broadcast(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


class _Row:
    """A table's row as symbols. A plain number in it is the same in every lane, and read-only."""

    def __init__(self, builder: ir.IRBuilder, record: types.Record, address: ir.Value) -> None:
        start = builder.bitcast(address, ir.IntType(8).as_pointer())
        self._builder = builder
        self._loaded: list[tuple[str, tuple[int, ...], Any, ir.Value]] = []
        for name in record.fields:
            field = builder.gep(start, [ir.IntType(64)(record.offset(name))])
            if record.typeof(name) == types.float64:
                setattr(self, name, self._number(builder.bitcast(field, _DOUBLE.as_pointer())))
            elif isinstance(record.typeof(name), types.NestedArray):
                vectors = builder.bitcast(field, _VECTOR.as_pointer())
                setattr(self, name, self._array(name, record.typeof(name).shape[:-1], vectors))

    def _number(self, address: ir.Value) -> _Symbol:
        builder = self._builder
        return _Symbol(builder, lambda: _broadcast(builder, builder.load(address, align=8)))

    def _array(self, name: str, shape: tuple[int, ...], first: ir.Value) -> Any:
        builder, array = self._builder, np.empty(shape, object)
        for offset, index in enumerate(np.ndindex(shape)):
            address = builder.gep(first, [ir.IntType(64)(offset)])
            array[index] = _Symbol(builder, lambda at=address: builder.load(at, align=8))  # type: ignore[misc]
            self._loaded.append((name, index, array[index], address))
        return array[()]

    def changes(self) -> list[tuple[ir.Value, ir.Value]]:
        """The values to store, and where."""
        now = ((np.asarray(getattr(self, n))[i], old, at) for n, i, old, at in self._loaded)
        return [(old.lift(new), at) for new, old, at in now if new is not old]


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
    rows = [_Row(builder, kind, value) for kind, value in zip(kinds, values, strict=True)]  # type: ignore[assignment]
    formula(*rows)
    for value, address in [change for row in rows for change in row.changes()]:  # type: ignore[attr-defined]
        builder.store(value, address, align=8)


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
