"""Tell whether two scenarios are the same one, on any machine and in any later release.

Every field of every dataclass in a scenario counts, without being listed here. One that holds its
declared default is left out, so a release can add a field and keep the digests of the scenarios
that do not use it. A declared default must therefore never change.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np

from cdr_env.scenario.model import Scenario
from cdr_env.scenario.sessions import RecordedSessions

# Machines differ in the last of a number's 53 bits after exp or cos, and in what a cancellation
# leaves of zero. Rounding hides both, unless a number lies that close to the middle of a step.
_SIGNIFICANT_BITS = 24
_BITS_AFTER_THE_POINT = 30
_ONLY_WORDS = ("name", "description", "start")


def scenario_digest(scenario: Scenario) -> str:
    """Return a hash of the contents. Editing a data file changes it, and moving one does not."""
    return digest(part_digests(scenario))


def sessions_digest(scenario: Scenario) -> str | None:
    """Return an exact hash of the logged sessions, or None if the scenario has no log.

    `scenario_digest` rounds their times to 128 s, and leaves out the date on which episodes begin.
    """
    fleets = dict.fromkeys(user.fleet for user in scenario.users if user.fleet)
    logs = [fleet.sessions for fleet in fleets if isinstance(fleet.sessions, RecordedSessions)]
    if not logs or scenario.start is None:
        return None
    columns = [getattr(log, field.name).tolist() for log in logs for field in fields(log)]
    return _hash([scenario.start.timestamp(), columns])


def part_digests(scenario: Scenario) -> dict[str, str]:
    """Return a hash of each part, such as `users.dynamics.gain`, so that a change can be named."""
    parts: dict[str, list[Any]] = {}
    for path, place, content in _leaves(scenario):
        parts.setdefault(".".join(path), []).append([place, content])
    return {name: _hash(part)[:16] for name, part in parts.items() if name not in _ONLY_WORDS}


def digest(value: Any) -> str:
    """Return a hash of numbers, arrays and texts, or of dataclasses and containers of them."""
    return _hash(sorted(_leaves(value)))


_Leaf = tuple[tuple[str, ...], tuple[str, ...], str]
"""The fields that lead to a value, the keys and positions on the way, and its content."""


def _leaves(value: Any, known: dict[int, Any] | None = None) -> list[_Leaf]:
    """Return a value's leaves. `known` holds those of the objects seen, which users may share."""
    known = {} if known is None else known
    if id(value) not in known:
        known[id(value)] = value, list(_walk(value, known))  # keeping `value` keeps its id in use
    return known[id(value)][1]


def _walk(value: Any, known: dict[int, Any]) -> Iterator[_Leaf]:
    if isinstance(value, np.ndarray) and value.dtype.kind not in "biufc":
        value = (value if value.dtype == object else value.astype(str)).tolist()
    if is_dataclass(value):
        yield (), (), "fields"
        for field in fields(value):
            if not _is_default(held := getattr(value, field.name), field, known):
                for path, place, content in _leaves(held, known):
                    yield (field.name, *path), place, content
    elif isinstance(value, Mapping | tuple | list):
        keys = sorted(value, key=str) if isinstance(value, Mapping) else range(len(value))
        yield (), (), f"{len(keys)} items"
        for key in keys:
            for path, place, content in _leaves(value[key], known):
                yield path, (str(key), *place), content
    elif value is None or isinstance(value, str | datetime):
        yield (), (), json.dumps(value, default=str)
    else:
        yield (), (), (_of_number if isinstance(value, int | float) else _of_numbers)(value)


def _of_numbers(value: Any) -> str:
    if (numbers := np.asarray(value)).dtype.kind not in "biufc":
        raise TypeError(f"cannot digest a {type(value).__name__}")
    content = hashlib.sha256(_rounded(numbers)).hexdigest()
    return f"{numbers.shape} {content}" if numbers.size else "0 items"


_of_number = lru_cache(maxsize=2**14)(_of_numbers)  # users and splits repeat the same few


def _is_default(value: Any, field: Field[Any], known: dict[int, Any]) -> bool:
    """Return whether a field has its default. An array filled with the default counts too."""
    default = field.default if field.default_factory is MISSING else field.default_factory()
    if default is MISSING:
        return False
    if isinstance(value, np.ndarray) and isinstance(default, int | float):
        default = np.full(value.shape, default)
    return _leaves(value, known) == _leaves(default, known)


def _rounded(numbers: np.ndarray) -> bytes:
    values = np.stack([numbers.real, numbers.imag]).astype(float)
    shift = np.minimum(_SIGNIFICANT_BITS - np.frexp(values)[1], _BITS_AFTER_THE_POINT)
    with np.errstate(over="ignore"):
        values = np.ldexp(np.rint(np.ldexp(values, shift)), -shift)
    # Zero and NaN have signs, which machines do not agree on.
    return np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes()


def _hash(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
