"""Finished episodes on disk: one JSON file each, in a folder named by what it depends on."""

import json
from pathlib import Path
from typing import Any

from cdr_env.atomic import write_atomically
from cdr_env.errors import InputError

from .identity import STATED, checksum, is_certain
from .jobs import Job

FORMAT = 1
_CHANGES = {
    "scenario": "the scenario",
    "scenario_name": "the scenario's name",
    "solver": "the solver",
    "carbon_damage_per_t": "the carbon damage",
    "deviations": "--deviations",
    "parameters": "its parameters",
    "weights": "its file",
    STATED: f"its {STATED}",
    "code": "cdr-env's code",
    "versions": "a library's version",
}


class ResultCache:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--output: expected a folder to write to, but {error}") from None
        self._identities: dict[Path, dict[str, Any]] = {}

    def load(self, job: Job) -> dict[str, Any] | None:
        """Return the stored result, if it is intact and certain to be this job's."""
        stored = _read(self._path(job)) if is_certain(job.identity) else {}
        result = stored.get("result", {})
        return result if stored == _record(job, result) else None

    def save(self, job: Job, result: dict[str, Any]) -> None:
        write_atomically(self._path(job), json.dumps(_record(job, result)))

    def why_again(self, job: Job) -> str | None:
        """Return why `load` gives nothing, if the policy has played this episode before."""
        path, now = self._path(job), job.identity
        others = map(self._identity, self.folder.glob(f"*/{path.name}"))
        earlier = [each for each in others if each.get("policy") == now["policy"]]
        if not earlier and not path.exists():
            return None
        if not is_certain(now):
            return f"it states no {STATED}"
        if path.exists():
            return "the stored file is damaged"
        if not (comparable := [each for each in earlier if each.keys() == now.keys()]):
            return "another release stored its results"
        changes = (
            [words for key, words in _CHANGES.items() if each.get(key) != now.get(key)]
            for each in comparable
        )
        fewest = min(changes, key=len)
        return f"{' and '.join(fewest) or 'the stored folder'} changed"

    def _identity(self, path: Path) -> dict[str, Any]:
        """Return the identity of a folder's results, which any intact file in it holds."""
        if not self._identities.get(path.parent):
            identity = _read(path).get("identity")
            self._identities[path.parent] = identity if isinstance(identity, dict) else {}
        return self._identities[path.parent]

    def _path(self, job: Job) -> Path:
        key = checksum([FORMAT, job.identity])[:20]
        return self.folder / key / f"episode{job.episode}-seed{job.seed}.json"


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        return {}


def _record(job: Job, result: dict[str, Any]) -> dict[str, Any]:
    check = checksum([job.episode, job.seed, result])
    return {"format": FORMAT, "identity": job.identity, "checksum": check, "result": result}
