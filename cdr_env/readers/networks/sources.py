"""Where networks come from."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cdr_env.errors import InputError
from cdr_env.grid.case import Case
from cdr_env.readers.networks.bundled import bundled_case
from cdr_env.readers.networks.matlab import read_mat, read_script
from cdr_env.readers.networks.matpower import case_from_matpower
from cdr_env.readers.networks.pandapower_json import net_from_json
from cdr_env.readers.text import read_bytes, read_text

BUNDLED_PREFIX = "pandapower:"
MAX_FILE_BYTES = 200_000_000

_EXPECTED = (
    f"{BUNDLED_PREFIX}<name>, a .json, .m or .mat file from pandapower or MATPOWER, "
    "or a pandapower net"
)


def load_case(source: str | Path | Any, folder: Path | None = None) -> Case:
    """Read a network with its generators and loads.

    Args:
        source: "pandapower:NAME" for a bundled network, a pandapower net, or the path of a
            pandapower .json or a MATPOWER .m or .mat file.
        folder: The folder from which a relative path starts. The default is the working folder.

    Returns:
        A case with the attributes `network`, `units` and `loads`.

    Raises:
        InputError: The source is unreadable, or holds an element that cannot be modelled.
    """
    if isinstance(source, str) and source.startswith(BUNDLED_PREFIX):
        with _errors_in(source):
            return bundled_case(source.removeprefix(BUNDLED_PREFIX).strip())
    if isinstance(source, str | Path):
        return _read_file(Path(folder or "") / source)
    if isinstance(source, Mapping) and type(source).__module__.startswith("pandapower."):
        with _errors_in("the pandapower net"):
            return _read_net(source)
    raise InputError(f"network: expected {_EXPECTED}, got {type(source).__name__}")


def typed_source(text: str) -> str:
    """Return the source for a command's argument, where `case39` means a bundled network."""
    if not text.isidentifier() or Path(text).is_file():
        return text
    if Path(text).is_dir():  # such as a folder of results, which is named after its network
        try:
            bundled_case(text)
        except InputError:
            return text
    return BUNDLED_PREFIX + text


def _read_file(path: Path) -> Case:
    if os.path.isdir(path):
        raise InputError(
            f"{path}: this is a folder, and folders are not read; expected {_EXPECTED}"
        )
    suffix = path.suffix.lower()
    if suffix == ".json":
        text = read_text(path, MAX_FILE_BYTES)
        with _errors_in(path):
            return _read_net(net_from_json(text))
    if suffix == ".m":
        # Only comments and labels, which are not read, depend on the code page.
        text = read_text(path, MAX_FILE_BYTES, names=["bus"])
        is_pglib = bool(re.search(r"^function \w+ = pglib_opf_", text, re.MULTILINE))
        with _errors_in(path):
            return case_from_matpower(read_script(text), is_pglib)
    if suffix == ".mat":
        data = read_bytes(path, MAX_FILE_BYTES)
        with _errors_in(path):
            return case_from_matpower(read_mat(data, MAX_FILE_BYTES))
    raise InputError(f"{path}: expected {_EXPECTED}")


def _read_net(net: Any) -> Case:
    from cdr_env.readers.networks.pandapower_case import case_from_net

    try:
        return case_from_net(net)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"a table or a column is missing or malformed: {error!r}") from error


@contextmanager
def _errors_in(source: object) -> Iterator[None]:
    """Name the source in errors, and hide pandapower's notices about its own future."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.simplefilter("ignore", FutureWarning)
            yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__
