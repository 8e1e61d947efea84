"""The cache of machine code on disk.

It replaces Numba's own, which notices an edit only in the function's own file, ignores a folder
that it cannot write, and fails on a damaged file. Each file here is named after everything that its
code depends on and begins with a checksum, so there is no index for processes to race over.
"""

import hashlib
import pickle
import secrets
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, config, registry, serialize
from numba.misc.appdirs import AppDirs

from cdr_env.atomic import write_atomically
from cdr_env.errors import InputError

from . import sources

_IMPORTED_AT = time.time()
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class NoCacheWarning(UserWarning):
    """Compiled code could not be saved, so the next run will compile it again."""


def cache_folders() -> list[Path]:
    """Return the folders that may hold compiled code, in order of preference."""
    chosen = [Path(config.CACHE_DIR, "cdr_env")] if config.CACHE_DIR else []
    of_user = AppDirs(appname="numba", appauthor=False).user_cache_dir
    return [*chosen, sources.ROOT / "cdr_env" / "__pycache__", Path(of_user, "cdr_env")]


def writable_folder() -> Path | None:
    """Return the folder in which compiled code is saved, or None if none can be written."""
    return next(filter(_is_writable, cache_folders()), None)


def _is_writable(folder: Path) -> bool:
    """Try to make one file. On Windows `os.access` ignores permissions, and `tempfile` hangs."""
    probe = folder / f".{secrets.token_hex(8)}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


class DiskCache(caching.NullCache):
    """Loads and saves the machine code of one function. Numba calls the `*_overload` methods."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        files = sources.source_files(function.__module__)
        self._sources = [hashlib.sha256(path.read_bytes()).hexdigest() for path in files]
        # After an edit, the files on disk no longer describe the functions in memory.
        self._edited = any(_IMPORTED_AT < path.stat().st_mtime <= time.time() for path in files)
        self._folder = writable_folder()

    def awaits(self, signature: tuple) -> bool:
        """Return whether the code for these argument types is missing, and could be saved."""
        return self._folder is not None and not self._edited and self._read(signature) is None

    def load_overload(self, signature: tuple, context: Any) -> Any:
        if self._edited or (content := self._read(signature)) is None:
            return None
        context.refresh()
        return compiler.CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: tuple, result: Any) -> None:
        if self._edited or result.library.has_dynamic_globals:  # addresses in this process
            return
        content = serialize.dumps(result._reduce())
        if self._folder is not None:
            with suppress(InputError):  # a full disk, say
                path = self._folder / self._file_name(signature)
                write_atomically(path, hashlib.sha256(content).digest() + content)
                return
        message = "cdr-env can write no cache, so every run compiles; set NUMBA_CACHE_DIR"
        warnings.warn(f"{message} to a folder", NoCacheWarning, stacklevel=1)

    def _file_name(self, signature: tuple) -> str:
        processor = registry.cpu_target.target_context.codegen().magic_tuple()
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        key = self._sources, list(map(str, signature)), processor, versions, config.BOUNDSCHECK
        return f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc"

    def _read(self, signature: tuple) -> bytes | None:
        """Look in the folder that is written and in the read-only ones. Skip a damaged file."""
        for folder in cache_folders():
            with suppress(OSError):
                stored = (folder / self._file_name(signature)).read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                is_intact = hashlib.sha256(content).digest() == checksum
                if is_intact and (folder == self._folder or not _is_writable(folder)):
                    return content
        return None
