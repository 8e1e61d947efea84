"""Everything that a stored result depends on, so that a stale one is never taken for new."""

import functools
import hashlib
import json
import platform
from dataclasses import asdict
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from cdr_env import Policy
from cdr_env.errors import InputError

from ..policies.learned import LearnedPolicy
from .entries import Player

LIBRARIES = ("cdr-env", "numpy", "scipy", "numba", "casadi")
STATED = "benchmark_version"
"""The attribute by which a user vouches for a policy. Its code could depend on anything."""


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in LIBRARIES}
    return {"python": ".".join(platform.python_version_tuple()[:2]), **libraries}


def identify(scenario: str, player: Player, policy: Policy, solver: str) -> dict[str, Any]:
    """`scenario` is a `scenario_digest`, and `policy` is newly made."""
    identity: dict[str, Any] = {
        "scenario": scenario,
        "solver": solver,
        "policy": asdict(player),
        "code": code_digest(),
        "versions": dict(versions()),
    }
    if player.is_imported:
        identity[STATED] = _stated_version(player, policy)
    elif isinstance(policy, LearnedPolicy):
        layers = [[array.tolist() for array in layer] for layer in policy.layers]
        identity["weights"] = checksum([policy.header.model_dump_json(), layers])
    return identity


def is_certain(identity: dict[str, Any]) -> bool:
    """Whether equal identities mean equal results."""
    return identity.get(STATED, "") is not None


@functools.cache
def code_digest() -> str:
    """Of all our source files, since a version number stays the same while a clone is edited."""
    texts = {}
    for package in ("cdr_env", "cdr_baselines"):
        folder = Path(str(resources.files(package)))
        for path in filter(Path.is_file, folder.rglob("*.py")):
            texts[f"{package}/{path.relative_to(folder).as_posix()}"] = path.read_text("utf-8")
    return checksum(texts)


def checksum(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _stated_version(player: Player, policy: Policy) -> str | int | None:
    version = getattr(policy, STATED, None)
    if version is None or (isinstance(version, str | int) and not isinstance(version, bool)):
        return version
    raise InputError(
        f"policy {player.source}: {STATED}: expected a text or a whole number, got {version!r}"
    )
