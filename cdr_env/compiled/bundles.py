"""A bundle is a named tuple of contiguous arrays and other bundles. It is passed by reference.

Numba would pass each array as seven or more numbers, and spend most of its time on moving them. So
compiled code gets the address of a directory, which lists each array's address and shape, and
looks an array up where it is used. An array without dimensions appears as the row that it holds.
"""

import hashlib
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr

Bundle = TypeVar("Bundle", bound=tuple)
_WORD = ir.IntType(64)


def select(bundle: Bundle, index: int | slice) -> Bundle:
    """Return a bundle of the same type that holds the view `array[index]` of each array."""
    parts = (select(p, index) if isinstance(p, tuple) else p[index, ...] for p in bundle)
    return type(bundle)(*parts)


@dataclass(frozen=True)
class Rows(Generic[Bundle]):
    """A bundle that compiled code takes apart along its first axis: `rows[k]` is `select`."""

    whole: Bundle

    def __getitem__(self, index: int) -> Bundle:
        return select(self.whole, index)


class _BundleType(types.Type):
    def __init__(self, name: str, parts: dict[str, types.Type]) -> None:
        self.parts, self.offsets, self.words = parts, {}, 0
        for field, part in parts.items():
            self.offsets[field] = self.words
            nested = isinstance(part, _BundleType)
            self.words += part.words if nested else 1 + getattr(part, "ndim", 0)
        super().__init__(f"{name}_{hashlib.sha256(repr(parts).encode()).hexdigest()[:12]}")


class _RowsType(types.Type):
    def __init__(self, row: _BundleType) -> None:
        self.row = row
        super().__init__(f"Rows_{row.name}")


class _Directory(int):
    """The address of a directory, which keeps it and its arrays alive."""

    holds: Any


def as_argument(value: Any) -> tuple[types.Type, Any]:
    """Return a value's type in compiled code, and the object to pass in its place."""
    if isinstance(value, np.ndarray) and value.flags.carray:
        return _array_type(value.dtype, value.ndim), value
    if not isinstance(value, tuple | Rows):
        return numba.typeof(value), value
    if isinstance(value, Rows):
        kind, arrays = _RowsType(_type_of(value[0])), list(_arrays(value.whole))
        first = [n for array in arrays for n in (array.ctypes.data, *array.shape[1:])]
        stride = [n for array in arrays for n in (array.strides[0], *[0] * (array.ndim - 1))]
        words = np.array(first) + np.outer(np.arange(len(arrays[0])), stride)
    else:
        kind, arrays = _type_of(value), list(_arrays(value))
        words = np.array([n for array in arrays for n in (array.ctypes.data, *array.shape)])
    directory = _Directory(words.ctypes.data)
    directory.holds = words, arrays
    return kind, directory


def _arrays(bundle: tuple) -> Iterator[np.ndarray]:
    for part in bundle:
        if isinstance(part, tuple):
            yield from _arrays(part)
        elif isinstance(part, np.ndarray) and part.flags.c_contiguous:
            yield part
        else:
            raise TypeError(f"{type(bundle).__name__} may hold contiguous arrays only")


def _type_of(bundle: tuple) -> _BundleType:
    parts = (_type_of(p) if isinstance(p, tuple) else (p.dtype, p.ndim) for p in bundle)
    return _bundle_type(type(bundle), *parts)


@cache
def _array_type(dtype: np.dtype, ndim: int) -> types.Type:
    """Return Numba's type for an array. It is cached, as it takes longer than most calls."""
    return types.Array(numba.from_dtype(dtype), ndim, "C")


@cache
def _bundle_type(named: Any, *parts: Any) -> _BundleType:
    def array_type(dtype: np.dtype, ndim: int) -> types.Type:
        return _array_type(dtype, ndim) if ndim else numba.from_dtype(dtype)

    kinds = (array_type(*part) if isinstance(part, tuple) else part for part in parts)
    return _BundleType(named.__name__, dict(zip(named._fields, kinds, strict=True)))


@extending.register_model(_BundleType)
@extending.register_model(_RowsType)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.unbox(_BundleType)
@extending.unbox(_RowsType)
def _unbox(kind: types.Type, value: Any, c: Any) -> extending.NativeValue:
    return extending.NativeValue(
        c.builder.bitcast(c.pyapi.long_as_voidptr(value), _WORD.as_pointer())
    )


@infer_getattr
class _Parts(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, bundle: _BundleType, name: str) -> types.Type | None:
        return bundle.parts.get(name)


@extending.lower_getattr_generic(_BundleType)
def _look_up(context: Any, builder: Any, bundle: _BundleType, directory: Any, name: str) -> Any:
    part, offset = bundle.parts[name], bundle.offsets[name]
    if isinstance(part, _BundleType):
        return builder.gep(directory, [_WORD(offset)], inbounds=True)

    def read(k: int, kind: ir.Type) -> ir.Value:
        word = builder.gep(directory, [_WORD(offset + k)], inbounds=True)
        value = builder.load(builder.bitcast(word, kind.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if not isinstance(part, types.Array):
        return read(0, context.get_value_type(part))
    model, element = context.data_model_manager[part], context.get_data_type(part.dtype)
    array, count, size = model.get_value_type()(None), _WORD(1), context.get_abi_sizeof(element)

    def put(value: ir.Value, field: str, *index: int) -> ir.Value:
        return builder.insert_value(array, value, [model.get_field_position(field), *index])

    array = put(read(0, element.as_pointer()), "data")
    array = put(_WORD(size), "itemsize")
    for axis in reversed(range(part.ndim)):
        array = put(builder.mul(count, _WORD(size)), "strides", axis)
        array = put(length := read(1 + axis, _WORD), "shape", axis)
        count = builder.mul(count, length)
    return put(count, "nitems")


@extending.type_callable(operator.getitem)
def _type_row(context: Any) -> Any:
    return lambda rows, index: rows.row if isinstance(rows, _RowsType) else None


@extending.lower_builtin(operator.getitem, _RowsType, types.intp)
def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [builder.mul(values[1], _WORD(signature.args[0].row.words))])
