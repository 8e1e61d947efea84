"""Find scenarios by name or path, and load them."""

import functools
import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from cdr_env import limits
from cdr_env.errors import InputError
from cdr_env.names import Registry, unknown
from cdr_env.readers.yamlfile import read_yaml
from cdr_env.scenario.build import build_scenario
from cdr_env.scenario.document import NOT_A_SCENARIO, Document, as_document, locate, merge
from cdr_env.scenario.model import Scenario
from cdr_env.scenario.parse import at

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario
"""A registered name, a YAML file, the keys of such a file, or a scenario already loaded."""

_SCENARIOS: Registry[Any] = Registry("scenario", "cdr_env.scenarios")
_SHIPPED = Path(str(resources.files("cdr_configs")))
for _items, _names in (
    (_SCENARIOS.shipped, ("paper39", "year39", "mixed39", "feeder33", "grid118")),
    (_SCENARIOS.newer, ("storage39", "rts73", "cloud73", "outage73", "cars33")),
):
    _items.update((name, _SHIPPED / f"{name}.yaml") for name in _names)


def load_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a scenario, with `overrides` laid over its keys as by `extends`.

    Mappings merge, lists are replaced, and None removes a key. A mapping over a list changes its
    entries by position, or `all` of them: `{"users": {"all": {"ignore_chance": 0.1}}}`.

    Args:
        source: A registered name, the path of a YAML file, a mapping of keys, or a `Scenario`.
        overrides: Keys that replace the scenario's own.

    Returns:
        The checked scenario, whose arrays are read-only.

    Raises:
        InputError: A key or a file is wrong. The message says where, and what was expected.
    """
    if isinstance(source, str) and not overrides and _is_shipped(source):
        return _load_shipped(source)
    return _load(source, overrides)


def register_scenario(name: str, source: Source) -> None:
    """Give a scenario a name for the rest of this process.

    Args:
        name: The new name. It may hide a shipped scenario, with a warning, unless that is paper39,
            year39, mixed39, feeder33 or grid118.
        source: A name, a path, a mapping of keys, or a `Scenario`. A file is read at each load.

    Raises:
        InputError: The name is refused, or the source does not exist.
    """
    found = _find(source, Path.cwd())
    _SCENARIOS.add(name, as_document(found, Path.cwd()) if isinstance(found, Mapping) else found)


def list_scenarios() -> list[str]:
    """Return the names of the shipped scenarios, then of registered and of installed ones."""
    return _SCENARIOS.names()


def _is_shipped(name: str) -> bool:
    found = _SCENARIOS.find(name)
    return found is not None and found is (_SCENARIOS.shipped | _SCENARIOS.newer).get(name)


def _load(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    found = _find(source, Path.cwd())
    if isinstance(found, Scenario) and not overrides:
        return found
    document = _read(found, ())
    if isinstance(source, str) and _SCENARIOS.find(source) is not None:
        document.setdefault("name", source)
    elif isinstance(found, Path):
        document.setdefault("name", found.stem)
    place = str(source) if isinstance(source, str | os.PathLike) else "scenario"
    with at(f"{place} with overrides" if overrides else place):
        if overrides:
            changes = as_document(overrides, Path.cwd())
            if "extends" in changes:
                raise InputError("extends cannot be overridden; load that scenario instead")
            document = merge(document, changes)
        return build_scenario(document)


_load_shipped = functools.cache(_load)


def _find(source: object, folder: Path) -> Path | Mapping[str, Any] | Scenario:
    """Resolve a source to a file, keys or a scenario. A name takes precedence over a file."""
    if isinstance(source, str) and (named := _SCENARIOS.find(source)) is not None:
        try:
            source = named() if callable(named) else named  # an installed package's function
        except Exception as error:
            raise InputError(f"scenario {source!r}: its function failed: {error!r}") from error
    if isinstance(source, Scenario | Mapping):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a scenario's name, path or keys, got {type(source).__name__}")
    text = os.fspath(source)
    path = locate(text, folder)
    if os.path.exists(path):
        if path.suffix.lower() in (".m", ".mat"):
            raise InputError(f"{path}: {NOT_A_SCENARIO}")
        return path
    if Path(text).suffix or Path(text).name != text:
        raise InputError(f"{path}: no such file")
    raise InputError(unknown("scenario", text, list_scenarios()))


def _read(found: Path | Mapping[str, Any] | Scenario, heirs: tuple[Path | None, ...]) -> Document:
    """Return a scenario's keys merged over those that it extends. `heirs` detects cycles."""
    if isinstance(found, Scenario):
        raise InputError(
            f"{found.name} is already loaded, so its keys cannot be changed; give its name or file"
        )
    path = found if isinstance(found, Path) else None
    if path is not None and path in heirs:
        raise InputError(f"{path} extends itself")
    limits.refuse_above(limits.EXTENDS, len(heirs), "levels of extends")
    data = read_yaml(path) if path else found
    folder = path.parent if path else Path.cwd()
    with at(str(path or "scenario")):
        document = as_document(data, folder)
        if (parent := document.pop("extends", None)) is None:
            return document
        with at("extends"):
            base = _read(_find(parent, folder), (*heirs, path))
        inherited = {key: base[key] for key in base if key not in ("name", "description")}
        return merge(inherited, document)
