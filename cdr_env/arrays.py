"""Names for array types. Shapes are in docstrings, time first."""

import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeAlias, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Complexes: TypeAlias = NDArray[np.complex128]


class Record:
    """The base of a class that names the columns of a NumPy structured array.

    A subclass lists the columns as annotations, and is never instantiated. It is the type of one
    row, and `Records[Subclass]` is the type of an array of rows. Compiled code reads a column as an
    attribute, `row.name`, and Python reads it as an item, `rows["name"]`.
    """

    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        inherited = getattr(cls, "dtype", np.dtype([]))
        columns = [(name, inherited[name]) for name in inherited.names or ()]
        cls.dtype = np.dtype([*columns, *inspect.get_annotations(cls).items()], align=True)

    @classmethod
    def columns(cls) -> tuple[str, ...]:
        return cls.dtype.names or ()

    @classmethod
    def zeros(cls, *shape: int) -> Any:
        """Return an array of this shape, filled with zeros."""
        return np.zeros(shape, cls.dtype)

    @classmethod
    def table(cls, **columns: Any) -> Any:
        """Return an array with these columns, which broadcast. Any column left out is zero."""
        rows = cls.zeros(*np.broadcast_shapes(*map(np.shape, columns.values())))
        for name, column in columns.items():
            rows[name] = column
        return rows

    @classmethod
    def row(cls, **values: Any) -> Self:
        """Return a single row, as an array without dimensions."""
        return cls.table(**values)

    if TYPE_CHECKING:

        def __getitem__(self, column: str) -> Any: ...
        def __setitem__(self, column: str, value: Any) -> None: ...


Row = TypeVar("Row")


class Records(np.ndarray, Generic[Row]):
    """The type of a structured array whose columns `Row` names. It is for annotations alone.

    An array of two dimensions is `Records[Records[Row]]`.
    """

    if TYPE_CHECKING:

        @overload  # type: ignore[override]
        def __getitem__(self, index: int) -> Row: ...
        @overload
        def __getitem__(self, index: slice) -> Self: ...
        @overload
        def __getitem__(self, index: Any) -> Any: ...
        def __getitem__(self, index: Any) -> Any: ...
        def __iter__(self) -> Iterator[Row]: ...  # type: ignore[override]
