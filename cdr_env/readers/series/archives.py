"""A download that comes packed, alone, in a zip, gzip, bzip2 or xz archive."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cdr_env.errors import InputError

ZIP = b"PK\x03\x04"
WORKBOOK_PART = "xl/workbook.xml"

_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_OTHER_WORKBOOKS = {"content.xml": "an .ods workbook", "xl/workbook.bin": "an .xlsb workbook"}


def unpacked(path: Path, data: bytes, max_bytes: int) -> bytes:
    """The file inside an archive. Anything else, an Excel workbook too, comes back as it is."""
    stream = next((one for magic, one in _STREAMS.items() if re.match(magic, data)), None)
    try:
        if stream is not None:
            file = stream(io.BytesIO(data))
        elif data.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if WORKBOOK_PART in archive.namelist():
                return data
            file = archive.open(_only_member(path, archive.namelist()))
        else:
            return data
        with file:
            content: bytes = file.read(max_bytes + 1)
    except InputError:
        raise
    except Exception as error:  # each library has its own kinds for damaged or encrypted data
        raise InputError(f"{path}: not a readable archive or Excel file: {error}") from None
    if len(content) > max_bytes:
        raise InputError(f"{path}: unpacked, it is over the size limit of {max_bytes:,} bytes")
    return content


def _only_member(path: Path, names: list[str]) -> str:
    for part, kind in _OTHER_WORKBOOKS.items():
        if part in names:
            raise InputError(f"{path}: this is {kind}; save it as .xlsx or CSV")
    # macOS adds a folder of its own to the archives that it makes.
    files = [name for name in names if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
    if len(files) != 1:
        raise InputError(
            f"{path}: this zip archive holds {len(files)} files; unpack it, and give one of them"
        )
    return files[0]
