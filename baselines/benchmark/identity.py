"""Everything that a stored result depends on, so that a stale one is never taken for new."""

import functools
import hashlib
import json
import platform
from dataclasses import asdict
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from cdr_env import Policy, __version__
from cdr_env.errors import InputError

from ..policies.learned import LearnedPolicy
from ..policies.registry import PolicySpec
from .task import Task

LIBRARIES = ("numpy", "scipy", "numba", "casadi")
STATED = "benchmark_version"
"""The attribute by which a user vouches for a policy. Its code could depend on anything."""


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in LIBRARIES}
    python = ".".join(platform.python_version_tuple()[:2])
    return {"python": python, "cdr-env": __version__, **libraries}


def identify(task: Task, spec: PolicySpec, policy: Policy) -> dict[str, Any]:
    """Return everything that decides an episode's result, apart from its number and its seed."""
    identity: dict[str, Any] = {
        "scenario": task.scenario_hash,
        **task.env_options,
        "deviations": task.deviations,
        # A later option is left out while it is off, so that older results name the same policy.
        "policy": {key: on for key, on in asdict(spec).items() if on or key != "setpoints"},
        "parameters": spec.baseline and spec.baseline.identity(policy, task.scenario),
        "code": code_digest(),
        "versions": dict(versions()),
    }
    if spec.is_imported:
        identity[STATED] = _stated_version(spec, policy)
        # The digest leaves out the name, by which a user's policy may choose what to do.
        identity["scenario_name"] = task.scenario.name
        asked = dict(getattr(policy, "env_options", {}))
        identity["parameters"] = json.dumps(asked, default=_as_json)
    if isinstance(policy, LearnedPolicy):
        layers = [[array.tolist() for array in layer] for layer in policy.layers]
        identity["weights"] = checksum([policy.header.model_dump_json(), layers])
    return identity


def is_certain(identity: dict[str, Any]) -> bool:
    """Return whether equal identities mean equal results."""
    return identity.get(STATED, "") is not None


@functools.cache
def code_digest() -> str:
    """Hash all our source files, since a version number stays the same while a clone is edited."""
    texts = {}
    for package in ("cdr_env", "cdr_baselines"):
        folder = Path(str(resources.files(package)))
        for path in filter(Path.is_file, folder.rglob("*.py")):
            texts[f"{package}/{path.relative_to(folder).as_posix()}"] = path.read_text("utf-8")
    return checksum(texts)


def checksum(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _as_json(value: Any) -> Any:
    """Describe a value in `env_options` that JSON lacks, in the same way in every process."""
    return sorted(value) if isinstance(value, set | frozenset) else str(value)


def _stated_version(spec: PolicySpec, policy: Policy) -> str | int | None:
    version = getattr(policy, STATED, None)
    if version is None or (isinstance(version, str | int) and not isinstance(version, bool)):
        return version
    raise InputError(
        f"policy {spec.source}: {STATED}: expected a text or a whole number, got {version!r}"
    )
