"""Check a stored file's format number, and fill in what earlier releases did not store."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cdr_env import Scenario
from cdr_env.errors import InputError
from cdr_env.scenario.digest import part_digests, sessions_digest
from cdr_env.simulation.options import DEFAULT_CARBON_DAMAGE_PER_T

DIGESTS, OLDER_DIGESTS = "scenario_digests", "fingerprint"
"""Keys of a checkpoint's header. Older checkpoints have the second, which covers only numbers."""
SESSIONS = "the exact times of its sessions"
"""A part among those digests that older checkpoints lack."""
OLDER_SETTINGS = {
    "action": "setpoint",
    "blind": False,
    "carbon_damage_per_t": DEFAULT_CARBON_DAMAGE_PER_T,
}
"""What stands for these settings in a checkpoint that is older than they are."""
UNRECORDED_SCENARIOS = ("paper39", "year39", "mixed39", "feeder33", "grid118")
"""The scenarios that shipped before policies recorded their training days. They never change."""
FIRST_MEASURES = (
    *("cost", "emissions_kg", "footprint_kg", "bill", "regret", "comfort_violation"),
    *("emergency_mwh", "spill_mwh", "emergency_mvarh", "curtailment_mwh", "losses_mwh"),
)
"""The measures that every release has stored."""
DEVICE_MEASURES = "total_cost", "device_cost", "discomfort", "charge_mwh", "export_mwh", "stored_kg"
LATER_MEASURES = "announcement_gap_mwh", "announcement_error_mwh", "climate_cost", "deviation_gain"
"""Each release added its measures after the last column of the CSV files, in this order."""


def without_format(keys: Any, newest: int) -> dict[str, Any]:
    """Return a file's other keys. Raises `InputError` unless its `format` is `newest`."""
    found = keys.get("format") if isinstance(keys, dict) else None
    if type(found) is int and found > newest:
        raise InputError(f"format {found} is newer than this release's {newest}; upgrade cdr-env")
    if found != newest:
        raise InputError(f"format: expected {newest}, got {found!r}")
    return {key: value for key, value in keys.items() if key != "format"}


def digests(*scenarios: Scenario) -> dict[str, str]:
    """Return what a checkpoint records of the scenarios that it was trained on."""
    parts: dict[str, str] = {}
    for place, scenario in enumerate(scenarios, 1):
        own = part_digests(scenario) | {SESSIONS: sessions_digest(scenario) or ""}
        suffix = f" of scenario {place}" if len(scenarios) > 1 else ""
        parts |= {part + suffix: digest for part, digest in own.items() if digest}
    return parts


def changed_parts(header: Mapping[str, Any], *scenarios: Scenario) -> list[str]:
    """Return the parts in which `scenarios` differ from those that a checkpoint was trained on."""
    stored = header.get(DIGESTS, header.get(OLDER_DIGESTS))
    if not stored or not isinstance(stored, dict):
        raise InputError("expected a checkpoint, got a policy alone")
    if DIGESTS in header or len(scenarios) > 1:
        now = {k: v for k, v in digests(*scenarios).items() if k in stored or SESSIONS not in k}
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
