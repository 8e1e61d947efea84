"""Finished episodes on disk: one JSON file each, in a folder named by what it depends on."""

import functools
import hashlib
import json
import platform
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from pydantic_core import from_json, to_json

from cdr_env import __version__
from cdr_env.atomic import write_atomically

from ..policies.description import STATED, Description
from .task import Task

FORMAT = 1
CHANGES = {
    "scenario": "the scenario",
    "scenario_name": "the scenario's name",
    "sessions": "the times of the scenario's sessions",
    "solver": "the solver",
    "carbon_damage_per_t": "the carbon damage",
    "deviations": "--deviations",
    "surprise": "--surprise",
    "parameters": "its parameters",
    "weights": "its file",
    STATED: f"its {STATED}",
    "code": "cdr-env's code",
    "versions": "a library's version",
}
"""What messages call each part of an identity."""


def identify(task: Task, policy: Description) -> dict[str, Any]:
    """Return everything that decides an episode's result, apart from its number and its seed."""
    of_task = {"scenario": task.scenario_hash, **task.env_options, "deviations": task.deviations}
    of_task["surprise"] = task.surprise
    of_task |= {"sessions": task.sessions_hash} if task.sessions_hash else {}
    return of_task | policy.identity | {"code": code_digest(), "versions": dict(versions())}


def what_changed(then: dict[str, Any], now: dict[str, Any]) -> str | None:
    """Say in which parts two identities differ, of those that both have."""
    changes = [
        CHANGES[key] for key in CHANGES if key in then and then[key] != now.get(key, then[key])
    ]
    return f"{' and '.join(changes)} changed" if changes else None


@functools.cache
def versions() -> dict[str, str]:
    own = {"python": ".".join(platform.python_version_tuple()[:2]), "cdr-env": __version__}
    return own | {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "casadi")}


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


class ResultCache:
    """The results of one identity and seed. Without a `folder`, nothing is stored."""

    def __init__(self, folder: Path | None, identity: dict[str, Any], seed: int) -> None:
        self._folder = folder and folder / checksum([FORMAT, identity])[:20]
        self.identity, self._seed = identity, seed
        self.is_certain = identity.get(STATED, "") is not None
        """Whether equal identities mean equal results."""

    def load(self, episode: int) -> dict[str, Any] | None:
        """Return the stored result, if it is intact and certain to be this identity's."""
        stored = (
            _read(self._folder / self._name(episode)) if self._folder and self.is_certain else {}
        )
        result = stored.pop("result", {})
        return result if stored == self._header(episode, _as_json(result)) else None

    def save(self, episode: int, result: dict[str, Any]) -> None:
        if self._folder:
            header = _as_json(self._header(episode, content := _as_json(result)))
            record = b'%s,"result":%s}' % (header[:-1], content)  # the result is encoded once
            write_atomically(self._folder / self._name(episode), record)

    def why_again(self, episode: int) -> str | None:
        """Return why an episode is to be played, if the policy has played it before."""
        if self._folder is None:
            return None
        name, now = self._name(episode), self.identity
        if (self._folder / name).exists():
            damage = "--fresh was given" if self.load(episode) else "the stored file is damaged"
            return damage if self.is_certain else f"it states no {STATED}"
        earlier = [each for folder, each in self._others.items() if (folder / name).exists()]
        if not (comparable := [each for each in earlier if each.keys() == now.keys()]):
            return "another release stored its results" if earlier else None
        return min(
            (what_changed(each, now) or "its folder changed" for each in comparable), key=len
        )

    @functools.cached_property
    def _others(self) -> dict[Path, dict[str, Any]]:
        """The folders that hold results of the same policy, each with its identity."""
        assert self._folder is not None
        found = {}
        for folder in self._folder.parent.glob("*"):
            stated = (_read(file).get("identity") for file in folder.glob("*.json"))
            found[folder] = next((each for each in stated if isinstance(each, dict)), {})
        return {k: v for k, v in found.items() if v.get("policy") == self.identity["policy"]}

    def _name(self, episode: int) -> str:
        return f"episode{episode}-seed{self._seed}.json"

    def _header(self, episode: int, content: bytes) -> dict[str, Any]:
        check = checksum([episode, self._seed, hashlib.sha256(content).hexdigest()])
        return {"format": FORMAT, "identity": self.identity, "checksum": check}


def _as_json(value: Any) -> bytes:
    return to_json(value, inf_nan_mode="null", fallback=lambda array: array.tolist())


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(from_json(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
