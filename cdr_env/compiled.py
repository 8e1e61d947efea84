"""How functions are compiled with Numba and cached on disk.

Compiled code allocates nothing: callers pass every array in. That lets it run without reference
counts, which would otherwise cost more than the arithmetic, and without the interpreter's lock.
"""

import hashlib
import operator
import re
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event, types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
Bundle = TypeVar("Bundle", bound=tuple)

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def inline(function: Function) -> Function:
    """A `kernel` that is copied into its caller, which spares passing its many arrays."""
    compiled = numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
    return cast(Function, compiled)


def fused(function: Function) -> Function:
    """A function that mostly calls kernels, and is merged into its caller before compilation.

    Numba compiles a kernel again inside each of its callers, so fewer levels compile sooner.
    """
    return cast(Function, numba.njit(function, inline="always", **_OPTIONS))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk.

    Numba notices a change only in the function's own file. The name of its cache file is the
    qualified name, so a digest of all compiled sources in that name covers the kernels it calls.
    """
    function.__qualname__ += f"_{_source_digest()}"
    return cast(Function, numba.njit(function, cache=True, nogil=True, **_OPTIONS))


def bind(function: Any, *arguments: Any) -> Callable[[], Any]:
    """An `entry` with fixed arguments. Calling it skips Numba's look at the type of each array."""
    return partial(function.compile(tuple(map(numba.typeof, arguments))), *arguments)


@cache
def _source_digest() -> str:
    """Covers the modules with compiled code, and those that they import constants from."""
    root = Path(__file__).parents[1]
    texts = {path: path.read_bytes() for path in Path(__file__).parent.rglob("*.py")}
    paths = {
        path
        for path, text in texts.items()
        if re.search(rb"\n@(entry|kernel|inline|lanewise)", text)
    }
    names = {
        name for path in paths for name in re.findall(rb"from (cdr_env\S+) import", texts[path])
    }
    paths |= {root / f"{name.decode().replace('.', '/')}.py" for name in names}
    return hashlib.sha256(b"".join(texts.get(path, b"") for path in sorted(paths))).hexdigest()[:12]


class _Notice(event.Listener):
    """Says once, on standard error, why the first run is slow."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("cdr_env."):
            self.given = True
            print("cdr-env: compiling, once; this can take a minute ...", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def select(bundle: Bundle, index: int | slice) -> Bundle:
    """The named tuple of `array[index]` for each array in `bundle`, nested tuples included."""
    parts = (select(part, index) if isinstance(part, tuple) else part[index] for part in bundle)
    return type(bundle)(*parts)


@intrinsic
def row(typing_context: Any, bundle: Any, index: Any) -> Any:
    """`select` for compiled code."""
    index = index if isinstance(index, types.SliceType) else types.intp

    def row_type(whole: Any) -> Any:
        if isinstance(whole, types.BaseTuple):
            named = getattr(whole, "instance_class", None)
            return types.BaseTuple.from_types([row_type(part) for part in whole], named)
        return typing_context.resolve_function_type(
            operator.getitem, (whole, index), {}
        ).return_type

    def take(context: Any, builder: Any, whole: Any, value: Any, position: Any) -> Any:
        if not isinstance(whole, types.BaseTuple):
            getitem = context.get_function(operator.getitem, row_type(whole)(whole, index))
            return getitem(builder, (value, position))
        parts = [
            take(context, builder, part, builder.extract_value(value, k), position)
            for k, part in enumerate(whole)
        ]
        return context.make_tuple(builder, row_type(whole), parts)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return take(context, builder, bundle, *values)

    return row_type(bundle)(bundle, index), generate


@intrinsic
def take_ticket(typing_context: Any, counter: Any) -> Any:
    """Add one to `counter[0]` atomically, and give its old value. Threads share work by it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), generate


@inline
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
