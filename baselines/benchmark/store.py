"""Finished episodes on disk: one JSON file each, in a folder named by what it depends on."""

import json
import sys
from pathlib import Path
from typing import Any

from cdr_env.atomic import write_atomically
from cdr_env.errors import InputError

from .identity import digest
from .jobs import Job

FORMAT = 1


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--output: expected a folder to write to, but {error}") from None

    def load(self, job: Job) -> dict[str, Any] | None:
        """The job's result, if it was stored under the same identity and is intact."""
        path = self._path(job)
        try:
            stored = json.loads(path.read_bytes())
            if stored == _record(job, stored["result"]):
                return stored["result"]
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            pass
        print(f"warning: {path} is damaged, so its episode is played again", file=sys.stderr)
        return None

    def save(self, job: Job, result: dict[str, Any]) -> None:
        write_atomically(self._path(job), json.dumps(_record(job, result)))

    def _path(self, job: Job) -> Path:
        key = digest([FORMAT, job.identity])[:20]
        return self.folder / key / f"episode{job.episode}-seed{job.seed}.json"


def _record(job: Job, result: dict[str, Any]) -> dict[str, Any]:
    checksum = digest([job.episode, job.seed, result])
    return {"format": FORMAT, "identity": job.identity, "checksum": checksum, "result": result}
