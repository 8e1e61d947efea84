"""A registry of named items, and the message for a name that is unknown."""

import difflib
import importlib
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from importlib.metadata import entry_points
from typing import Any, Generic, TypeVar

from cdr_env.errors import InputError

Item = TypeVar("Item")


def some(names: Sequence[str], most: int = 20) -> str:
    """List the first few names, and count the rest."""
    listed = ", ".join(names[:most])
    return f"{listed} and {len(names) - most:,} more" if len(names) > most else listed


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Return a message that suggests the nearest known name, or else lists the first few."""
    names = list(known)
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.55)
    if nearest and not str(name).isdigit():
        return f"unknown {what} {name!r}; did you mean {nearest[0]!r}?"
    return f"unknown {what} {name!r}; " + (
        f"expected one of {listed}" if names else "there is none"
    )


def import_object(name: str) -> Any:
    """Return what `module:object` names, from an installed package or the working folder."""
    module, _, path = name.partition(":")
    if not all(part.isidentifier() for part in f"{module}.{path}".split(".")):
        raise InputError(f"expected module:object, such as mine:MyPolicy, got {name!r}")
    if os.getcwd() not in sys.path:  # an installed command does not look there
        sys.path.append(os.getcwd())
    try:
        found = importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(f"{error}, installed or in this folder") from None
    for attribute in path.split("."):
        if (found := getattr(found, attribute, None)) is None:  # type: ignore[assignment]
            raise InputError(f"{module} has no {path}")
    return found


class Registry(Generic[Item]):
    """Shipped items, registered ones, and those in installed packages' entry points."""

    def __init__(self, what: str, group: str) -> None:
        self.what = what
        self.group = group
        self.shipped: dict[str, Item] = {}
        self.registered: dict[str, Item] = {}
        self.newer: dict[str, Item] = {}
        """Shipped items whose names users may have taken earlier. A user's item then wins."""

    def add(self, name: str, item: Item) -> None:
        """Register an item. A name in `shipped` is refused, since published results refer to it."""
        if not isinstance(name, str) or not name:
            raise InputError(f"expected a name for the {self.what}, got {name!r}")
        if name in self.shipped:
            raise InputError(f"{name!r} is a shipped {self.what}; choose another name")
        if name in self.newer:
            warnings.warn(f"{name!r} now hides the shipped {self.what} of that name", stacklevel=3)
        self.registered[name] = item

    def names(self) -> list[str]:
        installed = sorted(entry_points(group=self.group).names)
        return list(dict.fromkeys([*self.shipped, *self.newer, *self.registered, *installed]))

    def find(self, name: str) -> Item | None:
        """Return the item of this name, or None. An entry point is imported only now."""
        for items in (self.shipped, self.registered):
            if name in items:
                return items[name]
        for point in entry_points(group=self.group, name=name):
            try:
                return point.load()
            except Exception as error:
                raise InputError(
                    f"{self.what} {name!r}: its entry point {point.value} failed: {error}"
                ) from error
        return self.newer.get(name)
