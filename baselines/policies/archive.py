"""The container of policies and checkpoints: an `.npz` file of numeric arrays and a JSON header."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cdr_env.atomic import write_atomically
from cdr_env.errors import InputError

from ..formats import without_format

FORMAT = 1
MOST_BYTES = 2**32


def write_archive(path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    text = json.dumps({"format": FORMAT, **header})
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    content = io.BytesIO()
    np.savez(content, **members)
    write_atomically(path, content.getvalue())


def read_archive(path: Path, prefix: str = "") -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header, and the arrays whose names start with `prefix`."""
    if not os.path.isfile(path):
        raise InputError(f"{path}: {'not a file' if os.path.exists(path) else 'no such file'}")
    try:
        with zipfile.ZipFile(path) as archive:
            names = _array_names(archive)
            header = without_format(json.loads(_read_array(archive, "header").tobytes()), FORMAT)
            wanted = [name for name in names if name.startswith(prefix) and name != "header"]
            return header, {name: _read_array(archive, name) for name in wanted}
    except OSError as error:
        reason = f"cannot be read: {error.strerror}"
    except InputError as error:
        reason = str(error)
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        ValueError,
        RuntimeError,
        MemoryError,
    ) as error:
        reason = f"damaged, or not a file that cdr train or cdr export wrote ({error})"
    raise InputError(f"{path}: {reason}")


def _array_names(archive: zipfile.ZipFile) -> list[str]:
    members = archive.namelist()
    if "header.npy" not in members:
        theirs = "; Stable-Baselines3's own files hold pickles" if "policy.pth" in members else ""
        raise InputError(f"expected a file that cdr train or cdr export wrote{theirs}")
    if (size := sum(member.file_size for member in archive.infolist())) > MOST_BYTES:
        raise InputError(f"{size:,} bytes is over the size limit of {MOST_BYTES:,}")
    return [member.removesuffix(".npy") for member in members if member.endswith(".npy")]


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # Reading a member to its end checks its CRC.
    return np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
