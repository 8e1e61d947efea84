"""Names for array types. Shapes are in docstrings, time first."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Complexes: TypeAlias = NDArray[np.complex128]
Table: TypeAlias = Any
"""A NumPy structured array, or one row of it. Compiled code reads its columns as attributes."""
