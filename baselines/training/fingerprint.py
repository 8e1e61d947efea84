"""Tell whether a run resumes on the scenario that it began on."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from cdr_env import Scenario


def fingerprint(scenario: Scenario) -> dict[str, str]:
    """A digest of each numeric field, so that one added in a later release changes no other."""
    digests: dict[str, Any] = {}
    for name, numbers in _leaves("", scenario):
        # Single precision hides the last digits, in which two machines may differ.
        digests.setdefault(name, hashlib.sha256()).update(numbers.astype("<c8").tobytes())
    return {name.lstrip("."): digest.hexdigest()[:12] for name, digest in digests.items()}


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if is_dataclass(value):
        for field in fields(value):
            yield from _leaves(f"{name}.{field.name}", getattr(value, field.name))
    elif isinstance(value, Mapping):
        for key in sorted(value):
            yield from _leaves(name, np.append(value[key], -1))
    elif isinstance(value, tuple):
        for item in value:
            yield from _leaves(name, item)
    elif (numbers := np.asarray(value)).dtype.kind in "biufc":
        yield name, numbers
