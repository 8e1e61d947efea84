"""Tell whether a checkpoint was trained on this scenario."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cdr_env import Scenario
from cdr_env.errors import InputError
from cdr_env.scenario.digest import part_digests

DIGESTS, OLDER_DIGESTS = "scenario_digests", "fingerprint"
"""Keys of a checkpoint's header. Older checkpoints have the second, which covers only numbers."""


def digests(*scenarios: Scenario) -> dict[str, str]:
    if len(scenarios) == 1:
        return part_digests(scenarios[0])
    return {
        f"{part} of scenario {place}": digest
        for place, scenario in enumerate(scenarios, 1)
        for part, digest in part_digests(scenario).items()
    }


def changed_parts(header: Mapping[str, Any], *scenarios: Scenario) -> list[str]:
    """Return the parts in which `scenarios` differ from those that a checkpoint was trained on."""
    stored = header.get(DIGESTS, header.get(OLDER_DIGESTS))
    if not stored or not isinstance(stored, dict):
        raise InputError("expected a checkpoint, got a policy alone")
    if DIGESTS in header or len(scenarios) > 1:
        now = digests(*scenarios)
    else:
        now = {name: _older_digest(scenarios[0], name) for name in stored}
    return [name for name in now | stored if now.get(name) != stored.get(name)]


def _older_digest(scenario: Scenario, name: str) -> str:
    arrays = _numbers(scenario, name.split("."))
    return hashlib.sha256(b"".join(a.astype("<c8").tobytes() for a in arrays)).hexdigest()[:12]


def _numbers(value: Any, path: Sequence[str]) -> Iterator[np.ndarray]:
    if isinstance(value, tuple):
        for item in value:
            yield from _numbers(item, path)
    elif path:
        yield from _numbers(getattr(value, path[0], None), path[1:])
    elif isinstance(value, Mapping):
        yield from (np.append(value[key], -1) for key in sorted(value))
    elif (numbers := np.asarray(value)).dtype.kind in "biufc":
        yield numbers
