"""Compiled functions that Python calls. Each is compiled on its own, and cached on disk."""

import gc
import os
import pickle
import pkgutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any

import numba
from numba.core import config, event, types
from numba.extending import intrinsic

from cdr_env.errors import InputError

from .bundles import as_argument
from .cache import DiskCache
from .kernels import ENTRY_PIPELINE, OPTIONS
from .sources import ROOT

# The parent keeps the helper's standard input open, so it closes when the parent ends in any way.
# On Windows, loading an extension such as NumPy waits for any pending read of standard input. So
# the helper watches a duplicate of the pipe, and puts the null device in its place.
_HELPER = """
import os, pickle, sys, threading
sys.path, calls = pickle.load(sys.stdin.buffer)
pipe = os.dup(0)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
threading.Thread(target=lambda: (os.read(pipe, 1), os._exit(1)), daemon=True).start()
for entry, signature in pickle.loads(calls):
    entry._load(signature)
"""


class entry:
    """Compile a function that Python calls, at its first use."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._loaded = function, {}  # type: ignore[var-annotated]

    def __call__(self, *arguments: Any) -> Any:
        return self.bind(*arguments)()

    def bind(self, *arguments: Any) -> Callable[[], Any]:
        """Return the call with these arguments, whose types are then not checked again."""
        signature, values = zip(*map(as_argument, arguments), strict=True)
        return partial(self._load(signature).entry_point, *values)

    def address(self, *arguments: Any) -> int:
        """Return the address for `call_at` of the code for arguments of these types."""
        result = self._load(_signature(arguments))
        return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)

    @cached_property
    def _compiler(self) -> Any:
        if config.DISABLE_JIT:
            raise InputError(
                "NUMBA_DISABLE_JIT is set, but cdr-env's simulation and solver cannot run without "
                "Numba's compiler; unset it, or set it to 0"
            )
        compiler = numba.njit(self._function, nogil=True, pipeline_class=ENTRY_PIPELINE, **OPTIONS)
        if self._function.__module__.startswith("cdr_env."):  # other sources are not tracked
            compiler._cache = DiskCache(self._function)
        return compiler

    def _load(self, signature: tuple) -> Any:
        if signature not in self._loaded:
            with _progress(self._function.__name__.strip("_")):
                self._compiler.compile(signature)
            self._loaded[signature] = self._compiler.overloads[signature]
        return self._loaded[signature]

    def _is_worth_a_process(self, signature: tuple) -> bool:
        """Return whether the code has yet to be compiled, and can pass through the cache."""
        cache = self._compiler._cache
        is_cached = isinstance(cache, DiskCache)
        return signature not in self._loaded and is_cached and cache.awaits(signature)

    def __reduce__(self) -> tuple:
        return pkgutil.resolve_name, (f"{self._function.__module__}:{self._function.__name__}",)


def _signature(arguments: tuple) -> tuple:
    return tuple(as_argument(value)[0] for value in arguments)


@intrinsic
def call_at(typing_context: Any, address: Any, *arguments: Any) -> Any:
    """Call an entry that returns a boolean by its `address`, so that it is compiled apart."""
    kinds = tuple(map(types.unliteral, arguments))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(types.boolean, kinds)
        callee = builder.inttoptr(values[0], kind.as_pointer())
        passed = [builder.extract_value(values[1], k) for k in range(len(kinds))]
        status, result = convention.call_function(builder, callee, types.boolean, kinds, passed)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return types.boolean(address, types.StarArgTuple.from_types(kinds)), generate


def prepare(here: tuple, *beside: tuple) -> None:
    """Compile the first call in this process, while a helper process compiles the others.

    A call is a tuple of an entry and its arguments. Nothing is done unless the first two calls both
    have yet to be compiled. If the helper fails, its entries are compiled at their first use.
    """
    calls = [(call[0], _signature(call[1:])) for call in (here, *beside)]
    needed = all(each._is_worth_a_process(signature) for each, signature in calls[:2])
    if not needed or (os.cpu_count() or 1) < 2 or not sys.executable or hasattr(sys, "frozen"):
        return
    # A user's file in the working folder, such as operator.py, must not replace a module. So the
    # helper searches that folder only if this package is in it.
    unwanted = {os.path.realpath(os.curdir)} - {os.path.realpath(ROOT)}
    search_path = [folder for folder in sys.path if os.path.realpath(folder) not in unwanted]
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    streams: Any = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
    streams["stdin"] = subprocess.PIPE
    command = [sys.executable, "-P", "-c", _HELPER]
    with suppress(OSError), subprocess.Popen(command, env=variables, **streams) as helper:
        assert helper.stdin is not None
        helper.stdin.write(pickle.dumps((search_path, pickle.dumps(calls[1:]))))
        helper.stdin.flush()
        here[0]._load(calls[0][1])
        helper.wait()


class _Dots(event.Listener):
    """Says on standard error what is being compiled, with a dot for each second of work."""

    def __init__(self, name: str) -> None:
        self.name, self.began, self.dots = name, time.monotonic(), -1

    def on_start(self, started: Any) -> None:
        if self.dots < 0:
            self.dots = 0
            print(f"cdr-env: compiling {self.name}, once ", end="", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        dots = int(time.monotonic() - self.began)
        print("." * (dots - self.dots), end="", file=sys.stderr, flush=True)
        self.dots = dots


@contextmanager
def _progress(name: str) -> Iterator[None]:
    """Show progress, and pause the garbage collector, which would take a fifth of the time."""
    dots, collecting = _Dots(name), gc.isenabled()
    gc.disable()
    try:
        with event.install_listener("numba:compile", dots):
            yield
    finally:
        if collecting:
            gc.enable()
        if dots.dots >= 0:
            print(" done", file=sys.stderr)
