"""The files in a download that comes packed in a zip, gzip, bzip2 or xz archive."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from cdr_env.errors import InputError

from .options import listing, option

ZIP = b"PK\x03\x04"
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
MAX_MEMBERS = 10_000

_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_CLUTTER = re.compile(r"[/\\]$|^__MACOSX/|(^|/)(\._|~\$|\.DS_Store$|Thumbs\.db$|desktop\.ini$)")


@contextmanager
def guarded(source: str, kind: str) -> Iterator[None]:
    """Report as an `InputError` whatever a library raises on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{source}: not a readable {kind}: {error}") from None


def is_stream(data: bytes) -> bool:
    return any(re.match(magic, data) for magic in _STREAMS)


def unpacked(path: Path, data: bytes, max_bytes: int, pattern: str | None) -> dict[str, bytes]:
    """Return an archive's files by name. Any other file, or a workbook, has the name ""."""
    stream = next((one for magic, one in _STREAMS.items() if re.match(magic, data)), None)
    with guarded(str(path), "archive or Excel file"):
        if data.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                return _members(path, archive, max_bytes, pattern)
        elif stream is not None:
            with stream(io.BytesIO(data)) as file:
                data = file.read(max_bytes + 1)
    _refuse_size(path, len(data), max_bytes)
    if pattern is not None:
        raise InputError(f"{path}: a member was named, but this is not a zip archive")
    return {"": data}


def _members(
    path: Path, archive: zipfile.ZipFile, max_bytes: int, pattern: str | None
) -> dict[str, bytes]:
    files = [one for one in archive.infolist() if not _CLUTTER.search(one.filename)]
    chosen = [one for one in files if pattern is None or _matches(one.filename, pattern)]
    if not files:
        raise InputError(f"{path}: this zip archive holds no files")
    if not chosen:
        raise InputError(
            f"{path}: no file matches {pattern!r}; give {option('member', 'PATTERN')} for some of "
            f"{listing(one.filename for one in files)}"
        )
    if len(chosen) > MAX_MEMBERS:
        raise InputError(f"{path}: {len(chosen):,} files is over the limit of {MAX_MEMBERS:,}")
    if len({one.filename for one in chosen}) < len(chosen):
        raise InputError(f"{path}: this zip archive holds two files of one name")
    if any(one.flag_bits & 1 for one in chosen):
        raise InputError(f"{path}: this zip archive has a password; unpack it first")
    _refuse_size(path, sum(one.file_size for one in chosen), max_bytes)
    # Day 2 comes before day 10.
    chosen.sort(key=lambda one: re.sub(r"\d+", lambda run: run[0].zfill(20), one.filename))
    # Asking for the stated size keeps a file that understates it from being inflated whole.
    return {one.filename: archive.open(one).read(one.file_size + 1) for one in chosen}


def _matches(name: str, pattern: str) -> bool:
    forms = (name.lower(), name.lower().rpartition("/")[2])
    return any(form == pattern.lower() or fnmatchcase(form, pattern.lower()) for form in forms)


def _refuse_size(path: Path, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(f"{path}: unpacked, it is over the size limit of {max_bytes:,} bytes")
