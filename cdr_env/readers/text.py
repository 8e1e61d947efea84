"""Decode users' text files, however an editor or a spreadsheet saved them."""

import codecs
import re
import unicodedata
import warnings
from collections.abc import Sequence
from pathlib import Path

from cdr_env.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "mac-roman"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
# What other code pages look like in Windows-1252: unassigned bytes, whole words of accented
# letters, or symbols inside words.
_NOT_WESTERN = re.compile(r"\ufffd|[À-ÿ]{4}|[^\x00-\x7f]{6}|[^\W\d][£¥¹³¿¯¾¼ƒ†‡ˆ‰Ÿ][a-zà-ÿ]")


def read_bytes(path: str | Path, max_bytes: int) -> bytes:
    """Return the content of a regular file of at most `max_bytes`."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{path}: this is a folder, not a file; name a file in it")
        if not file.is_file():
            raise InputError(f"{path}: {'not a file' if file.exists() else 'no such file'}")
        size = file.stat().st_size
        if size > max_bytes:
            raise InputError(f"{path}: {size:,} bytes is over the size limit of {max_bytes:,}")
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(
    path: str | Path, max_bytes: int, encoding: str | None = None, *, names: Sequence[str] = ()
) -> str:
    """A file's text, with no byte-order mark and with `\\n` for every line end.

    A byte-order mark settles the encoding, then `encoding`, then the bytes themselves for UTF-16
    and UTF-8. Anything else is in a code page, which a file does not state. The one that spells
    `names`, the words that the caller will look for, is taken. Without `names`, text that reads as
    Western European is taken as Windows-1252 with a `UnicodeWarning`, and other text is refused.
    """
    return decode_text(path, read_bytes(path, max_bytes), encoding, names)


def decode_text(path: str | Path, data: bytes, encoding: str | None, names: Sequence[str]) -> str:
    """Decode content that has already been read, as `read_text` does."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data)
    text = _decode(path, data, known) if known else _decode_unmarked(path, data, names)
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    _refuse_binary(path, text)
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def fold(text: str) -> str:
    """Normalise case, spacing and Unicode forms, so that names compare as a user expects."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).strip("\ufeff")


def _wide_encoding(data: bytes) -> str | None:
    """Detect UTF-16 without a byte-order mark, by the zero byte next to each ASCII character."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _decode(path: str | Path, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not valid {encoding}") from None
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: unknown encoding {encoding!r}; expected a name such as utf-8 or cp1250"
        ) from None


def _decode_unmarked(path: str | Path, data: bytes, names: Sequence[str]) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if names:
        pages = (*_declared(data), *_CODE_PAGES)
        page = max(pages, key=lambda page: _spelling(data, page, names))
        return data.decode(page, errors="replace")
    text = data.decode("cp1252", errors="replace")
    _refuse_binary(path, text)
    if _NOT_WESTERN.search(text):
        raise InputError(
            f"{path}, line {line}: the encoding is neither UTF-8 nor Windows-1252, and a file does "
            "not say which code page it is in; save it as UTF-8"
        )
    warnings.warn(
        f"{path}, line {line}: not UTF-8, so read as Windows-1252; if names come out wrong, save "
        "the file as UTF-8",
        UnicodeWarning,
        stacklevel=4,
    )
    return text


def _declared(data: bytes) -> list[str]:
    """Return the code page that an HTML page states, if Python knows it and the bytes fit it."""
    stated = re.search(rb"(?i)<(?:meta|\?xml)[^>]*(?:charset|encoding)=[\"']?([\w-]+)", data[:4096])
    try:
        # Pages that say Latin-1 mean Windows-1252, which is tried first anyway.
        page = codecs.lookup(stated[1].decode()).name if stated else "iso8859-1"
        fits = page != "iso8859-1" and "<".encode(page) == b"<" and data.decode(page)
    except (LookupError, ValueError):
        return []
    return [page] if fits else []


def _spelling(data: bytes, page: str, names: Sequence[str]) -> tuple[int, int]:
    """Count the names that a code page decodes exactly, and those that match after `fold`."""
    head = fold(data[:65536].decode(page, errors="replace"))
    exact = sum(_spells(data, page, name) for name in names)
    return exact, sum(fold(name) in head for name in names)


def _spells(data: bytes, page: str, name: str) -> bool:
    try:
        return name.encode(page) in data
    except UnicodeEncodeError:
        return False


def _refuse_binary(path: str | Path, text: str) -> None:
    if found := _CONTROL.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{path}, line {line}: expected text, found binary data (byte {ord(found[0]):#04x})"
        )
