"""A scenario as plain mappings and lists, and how one is laid over another."""

import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cdr_env import limits
from cdr_env.errors import InputError

Document = dict[str, Any]

FORMAT = 1
PROFILE_SOURCES = ("file", "values", "daily")
NOT_A_SCENARIO = "this is a network, not a scenario; start a scenario from it with `cdr new`"


def as_document(data: object, folder: Path) -> Document:
    """Return a plain copy of `data`, with its paths resolved from `folder`."""
    if not isinstance(data, Mapping):
        found = "nothing" if data is None else f"a {type(data).__name__}"
        raise InputError(f"expected a mapping of keys such as network and users, found {found}")
    if "pandapowerNet" in (type(data).__name__, str(data.get("_class"))):
        raise InputError(NOT_A_SCENARIO)
    version = data.get("format", FORMAT)
    if str(version) != str(FORMAT):
        later = isinstance(version, int | float) and version > FORMAT
        advice = "upgrade cdr-env to read it" if later else f"expected {FORMAT}"
        raise InputError(f"format: this version reads format {FORMAT}, not {version!r}; {advice}")
    document = _plain(data, 0) | {"format": FORMAT}
    if isinstance(profiles := document.get("profiles"), dict):
        for name, profile in profiles.items():
            if isinstance(profile, list):
                profiles[name] = {"values": profile}
            _anchor(profile, "file", folder)
    users = document.get("users")
    for entry in (
        users.values() if isinstance(users, dict) else users if isinstance(users, list) else ()
    ):
        if isinstance(entry, dict) and entry.get("kind", "charger") == "charger":
            _anchor(entry.get("sessions"), "file", folder)
    network = document.get("network")
    if isinstance(network, dict) and not _is_bundled(network.get("source")):
        _anchor(network, "source", folder)
    return document


def _is_bundled(source: object) -> bool:
    return isinstance(source, str) and source.startswith("pandapower:")


def _anchor(keys: object, key: str, folder: Path) -> None:
    if isinstance(keys, dict) and isinstance(keys.get(key), str):
        keys[key] = str(locate(keys[key], folder))


def locate(path: str, folder: Path) -> Path:
    """Resolve a path from `folder`. Backslashes are separators, for files written on Windows."""
    return Path(os.path.abspath(folder / os.path.expanduser(path.replace("\\", "/"))))


def _plain(value: Any, depth: int) -> Any:
    if depth > limits.NESTING:
        raise InputError(f"nesting is over the limit of {limits.NESTING}")
    if type(value).__name__ == "pandapowerNet":
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item, depth + 1) for item in value]
    return str(value) if isinstance(value, os.PathLike | datetime.date) else value


def merge(base: Any, changes: Any, path: tuple[str, ...] = ()) -> Any:
    """Apply `changes` to `base`. Mappings merge, null removes a key, and anything else replaces.

    A mapping over a list changes entries by their position from 0, or `all` of them.
    """
    if type(changes) is not dict:
        return changes
    if isinstance(base, list):
        return _merge_entries(base, changes, path)
    merged = dict(base) if type(base) is dict else {}
    if len(path) == 2 and path[0] == "profiles" and any(key in changes for key in PROFILE_SOURCES):
        # How the old data was read and scaled says nothing about the new.
        merged = {key: merged[key] for key in ("error", "vary") if key in merged}
    for key, change in changes.items():
        if change is None and key in merged:
            del merged[key]
        else:
            merged[key] = merge(merged.get(key), change, (*path, key))
    return merged


def _merge_entries(base: list[Any], changes: Document, path: tuple[str, ...]) -> list[Any]:
    entries = dict(zip(map(str, range(len(base))), base, strict=True))
    if strays := [key for key in changes if key != "all" and key not in entries]:
        raise InputError(
            f"{'.'.join(path)}: expected a list, or changes to its entries by position "
            f"(0 to {len(base) - 1}, or all), got {strays[0]!r}"
        )
    for key in sorted(changes, key=lambda key: key != "all"):
        for position in entries if key == "all" else [key]:
            entries[position] = merge(entries[position], changes[key], (*path, position))
    return [entry for entry in entries.values() if entry is not None]
