"""Compiled functions that Python calls. Each is compiled on its own, and cached on disk."""

import gc
import hashlib
import importlib
import os
import pickle
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event, types
from numba.extending import intrinsic

from .bundles import as_argument
from .kernels import ENTRY_PIPELINE, OPTIONS

_ROOT = Path(__file__).parents[2]


class entry:
    """Compile a function that Python calls, at its first use."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._loaded = function, {}  # type: ignore[var-annotated]

    def __call__(self, *arguments: Any) -> Any:
        return self.bind(*arguments)()

    def bind(self, *arguments: Any) -> Callable[[], Any]:
        """The call with these arguments, which then costs next to nothing to make."""
        signature, values = zip(*map(as_argument, arguments), strict=True)
        return partial(self._load(signature).entry_point, *values)

    def address(self, *arguments: Any) -> int:
        """For `call_at`, with arguments of the same types as these."""
        result = self._load(_signature(arguments))
        return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)

    @cached_property
    def _compiler(self) -> Any:
        # Numba notices a change only in the function's own file, but names its cache after this.
        self._function.__qualname__ += f"_{_source_digest(self._function.__module__)}"
        compiler = numba.njit(self._function, nogil=True, pipeline_class=ENTRY_PIPELINE, **OPTIONS)
        if not self._function.__module__.startswith("cdr_env."):  # no digest covers it
            return compiler
        try:
            compiler._cache = _Cache(self._function)
        except RuntimeError:
            _warn_of_no_cache()
        return compiler

    def _load(self, signature: tuple) -> Any:
        if signature not in self._loaded:
            with _progress(self._function.__name__.strip("_")):
                self._compiler.compile(signature)
            self._loaded[signature] = self._compiler.overloads[signature]
        return self._loaded[signature]

    def _is_worth_a_process(self, signature: tuple) -> bool:
        """Whether it has yet to be compiled, and can be handed over through the cache."""
        kept = self._compiler._cache
        return signature not in self._loaded and isinstance(kept, _Cache) and kept.is_empty()

    def __reduce__(self) -> tuple:
        return _find_entry, (self._function.__module__, self._function.__name__)


def _find_entry(module: str, name: str) -> entry:
    return getattr(importlib.import_module(module), name)


def _signature(arguments: tuple) -> tuple:
    return tuple(as_argument(value)[0] for value in arguments)


@intrinsic
def call_at(typing_context: Any, address: Any, *arguments: Any) -> Any:
    """Call the entry at `entry.address`, which gives a boolean. The two are compiled apart."""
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
    """Compile calls, each an entry and its arguments: the first here, and the rest on another core.

    That is done only if the first two have yet to be compiled.
    """
    calls = [(call[0], _signature(call[1:])) for call in (here, *beside)]
    needed = all(each._is_worth_a_process(signature) for each, signature in calls[:2])
    if not needed or (os.cpu_count() or 1) < 2 or not sys.executable or hasattr(sys, "frozen"):
        return
    # Should the other process fail, for whatever reason, its entry is compiled at its first use.
    code = "import pickle, sys; load = lambda: pickle.load(sys.stdin.buffer); sys.path = load()\n"
    code += "for entry, signature in load(): entry._load(signature)"
    quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-c", code]
    with suppress(OSError), subprocess.Popen(command, stdin=subprocess.PIPE, **quiet) as other:
        assert other.stdin is not None
        other.stdin.write(pickle.dumps(sys.path) + pickle.dumps(calls[1:]))
        other.stdin.close()
        here[0]._load(calls[0][1])


class _Cache(caching.FunctionCache):
    def is_empty(self) -> bool:
        return not self._cache_file._load_index()

    def save_overload(self, signature: tuple, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except OSError:  # a full disk, say
            _warn_of_no_cache()


@cache
def _warn_of_no_cache() -> None:
    message = "cdr-env can write no cache, so every run compiles; set NUMBA_CACHE_DIR to a folder"
    warnings.warn(message, stacklevel=1)


def _source_digest(module: str) -> str:
    """Covers the modules that a module imports, and those that compiled ones import in turn."""
    texts = {path: path.read_bytes() for path in _ROOT.glob("cdr_env/compiled/*.py")}
    waiting = [module]
    while waiting:
        path = _ROOT / f"{waiting.pop().replace('.', '/')}.py"
        if path in texts or not path.is_file():
            continue
        text = texts[path] = path.read_bytes()
        if re.search(rb"\n@(entry|kernel|inline|lanewise)", text):
            for source, names in re.findall(r"from (cdr_env\S*) import (.*)", text.decode()):
                waiting += [source, *(f"{source}.{name}" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(b"".join(texts[path] for path in sorted(texts))).hexdigest()[:12]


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
    """Also pauses the garbage collector, which would take a fifth of the time."""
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
