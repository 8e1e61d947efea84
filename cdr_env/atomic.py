"""Write a file so that no reader, and no crash, ever meets half of it."""

import contextlib
import os
from pathlib import Path

from cdr_env.errors import InputError


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace a file so that, even after a crash, it holds either the old content or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
