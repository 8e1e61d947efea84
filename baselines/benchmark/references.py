"""The results stored beside a suite's file: the two that score 0 and 1, and other baselines'."""

import json
import os
import re
import shlex
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from pydantic import BaseModel, FiniteFloat

from cdr_env import ParallelEnv
from cdr_env.atomic import write_atomically
from cdr_env.errors import InputError, SolverError
from cdr_env.readers.text import read_bytes
from cdr_env.scenario.parse import parse

from ..formats import DEVICE_MEASURES, FIRST_MEASURES, without_format
from ..play import play
from ..play.surprise import SURPRISES
from ..policies.names import PREFIX
from ..policies.registry import PolicySpec, read_spec
from .cache import identify, versions, what_changed
from .run import COUNTS, GAP, MEASURES, Columns, Plays, play_all, prepare
from .suite import Suite
from .task import BASELINE, OBJECTIVES, Task
from .workers import Workers

FORMAT = 1
KEPT = tuple(name for name in MEASURES if name not in ("decision_seconds", "deviation_gain"))
"""A time from another machine would compare with nothing."""
DIGITS = 10
MOST_BYTES = 2**30
DRIFT = 1e-5
"""The share by which an episode's cost may differ between machines and releases of the solver."""


class Reference(BaseModel, frozen=True, extra="allow"):
    """The stored results of one task."""

    scenario_hash: str
    sessions_hash: str | None = None
    episodes: tuple[int, ...]
    seed: int
    carbon_damage_per_t: FiniteFloat | None = None
    """What `climate_cost` was counted at. Older references have neither."""
    results: dict[str, dict[str, list[FiniteFloat]]]
    """By policy and measure, for each episode."""
    identities: dict[str, dict[str, Any]] = {}
    """By policy, what else decided its play. Older references have none."""

    def plays(self, spec: PolicySpec, task: Task) -> Plays | None:
        """Return a policy's stored episodes, unless something that decided its play has changed."""
        plays = prepare(task, spec.for_scenario(task.scenario), self.columns(spec.label, task))
        then = self.identities.get(spec.label, {})
        if self.carbon_damage_per_t is not None:
            then = {"carbon_damage_per_t": self.carbon_damage_per_t} | then
        if reason := what_changed(then, _identity(plays)):
            note = f"task {task.name}: the stored {spec.label} is left out, because {reason}"
            print(f"note: {note}", file=sys.stderr)
        return None if reason else plays

    def columns(self, label: str, task: Task) -> Columns:
        """Return a policy's results in the task's episodes, at the task's carbon damage."""
        places = [self.episodes.index(episode) for episode in task.episodes]
        columns = {name: np.take(column, places) for name, column in self.results[label].items()}
        if (damage_per_t := self.carbon_damage_per_t) is None or "climate_cost" not in columns:
            # The total cost is the climate cost at a damage that equals the carbon price.
            damage_per_t = 1000 * task.scenario.carbon_price_per_kg
            columns["climate_cost"] = columns["total_cost"]
        for of in (of for of in ("", "surprise_") if f"{of}climate_cost" in columns):
            added = (task.carbon_damage_per_t - damage_per_t) * columns[f"{of}emissions_kg"] / 1000
            columns[f"{of}climate_cost"] = columns[f"{of}climate_cost"] + added
        return columns


class References(BaseModel, frozen=True):
    versions: dict[str, str]
    tasks: dict[str, Reference]

    def rows(self, tasks: Mapping[str, Task]) -> dict[PolicySpec, dict[str, Plays]]:
        """Return the built-in policies whose stored results hold in all these tasks."""
        first, *rest = (self.tasks[name].results for name in tasks)
        rows: dict[PolicySpec, Any] = {
            spec: {name: self.tasks[name].plays(spec, task) for name, task in tasks.items()}
            for spec in _built_in(label for label in first if all(label in each for each in rest))
        }
        return {spec: own for spec, own in rows.items() if all(own.values())}


def read_references(suite: Suite, tasks: Mapping[str, Task]) -> References:
    """Read a suite's references. Raises `InputError` unless they fit these tasks."""
    command = f"cdr references {shlex.quote(suite.source)}"
    if (stored := _read(suite)) is None:
        raise InputError(f"{suite.references_file}: no such file\nTo make it: {command}")
    for name, task in tasks.items():
        if reason := _misfit(stored.tasks.get(name), task) or _unusable(stored.tasks[name], task):
            misfit = f"task {name}: the stored references do not fit, as {reason}"
            raise InputError(f"{misfit}\nTo make the references again: {command}")
    return stored


def make_references(
    suite: Suite,
    out: Path | None,
    workers: Workers,
    policies: str | None = None,
    tasks: str | None = None,
    surprise: bool = False,
) -> None:
    """Play built-in policies on a suite, and store their results beside its file.

    Arguments:
        out: where episodes are cached, so that an interrupted run resumes.
        policies: names between commas. By default the two references and all that are stored.
        tasks: names between commas. By default all.
        surprise: whether to measure it too. A row that is stored already then gains that alone.

    Raises:
        InputError: if a policy is not built in, or does not fit a task, or the file is damaged.
        SolverError: if an episode fails. The file then stays as it was.
    """
    specs = [BASELINE, OBJECTIVES[suite.objective].reference]
    if before := _read(suite):
        specs += _built_in(label for own in before.tasks.values() for label in own.results)
    if policies is not None:
        specs = [read_spec(PREFIX + label.strip()) for label in policies.split(",")]
    if own_code := [spec.label for spec in specs if spec.runs_code]:
        raise InputError(f"--policies: {own_code[0]} follows a signal that is not shipped")
    loaded = [replace(suite.load_task(name), surprise=surprise) for name in suite.choose(tasks)]
    played = [{s.label: prepare(t, s.for_scenario(t.scenario)) for s in specs} for t in loaded]
    play_all([plays for own in played for plays in own.values()], workers, out, fresh=False)
    file = suite.references_file
    try:
        with filelock.FileLock(file.with_name(f".{file.name}.lock")):
            kept = (
                dict(now.tasks) if (now := _read(suite)) else {}
            )  # another command may have added
            for task, own in zip(loaded, played, strict=True):
                kept[task.name] = _updated(kept.get(task.name), task, own)
            stored = References(versions=versions(), tasks=kept).model_dump()
            text = json.dumps({"format": FORMAT, **stored}, indent=1)
            a_line_each = re.sub(r"\[[^]\"]*]", lambda numbers: "".join(numbers[0].split()), text)
            write_atomically(file, re.sub(r"\.0(?=[],])", "", a_line_each) + "\n")
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None


def _updated(old: Reference | None, task: Task, played: Mapping[str, Plays]) -> Reference:
    """Return a task's results with the rows that were played, and the old ones that still hold."""
    results, identities = {}, {}
    if old and (reason := _misfit(old, task)):
        if lost := ", ".join(label for label in old.results if label not in played):
            print(f"note: task {task.name}: {lost} are dropped, as {reason}", file=sys.stderr)
    elif old:
        results, identities = dict(old.results), dict(old.identities)
        for spec in (
            _built_in(old.results) if old.carbon_damage_per_t != task.carbon_damage_per_t else ()
        ):
            del results[spec.label]
            if (plays := old.plays(spec, task)) and plays.stored:
                results[spec.label] = _rounded(plays.stored)
    for label, plays in played.items():
        for episode, (result, error, *_) in sorted(plays.attempts.items()):
            if failure := error if result is None else result["replay_failure"]:
                raise SolverError(f"task {task.name}: {label} failed episode {episode}: {failure}")
        names = (*KEPT, *(COUNTS if task.scenario.outages else ["fallbacks"]))
        names += () if np.isnan(plays.columns[GAP]).any() else (GAP,)
        is_kept = (
            task.surprise
            and label in results
            and not what_changed(identities.get(label, {}), _identity(plays))
        )
        measured = [name for name in SURPRISES if np.isfinite(plays.columns[name]).all()]
        if task.surprise and not measured:
            print(f"note: task {task.name}: {label} has no figure for surprise", file=sys.stderr)
        columns = _rounded(
            {name: plays.columns[name] for name in (*(() if is_kept else names), *measured)}
        )
        results[label] = results[label] | columns if is_kept else columns
        identities[label] = _identity(plays)
    keys = "scenario_hash", "sessions_hash", "episodes", "seed", "carbon_damage_per_t"
    return Reference(**{k: getattr(task, k) for k in keys}, results=results, identities=identities)


def _identity(plays: Plays) -> dict[str, Any]:
    """Return the identity of cached episodes, less the parts that never void a stored row.

    The climate cost can be counted anew, so the damage matters only to a policy that heeds it.
    """
    spare = {"code", "versions", "scenario", "sessions", "policy", "deviations", "surprise"}
    spare |= set() if plays.description.counts_damage else {"carbon_damage_per_t"}
    return {k: v for k, v in identify(plays.task, plays.description).items() if k not in spare}


def _built_in(labels: Iterable[str]) -> list[PolicySpec]:
    """Return the policies that this release has. A later one may have stored others."""
    specs = []
    for label in labels:
        with suppress(InputError):
            specs.append(read_spec(PREFIX + label))
    return [spec for spec in specs if not spec.runs_code]


def _read(suite: Suite) -> References | None:
    if not os.path.lexists(file := suite.references_file):
        return None
    try:
        return parse(References, without_format(json.loads(read_bytes(file, MOST_BYTES)), FORMAT))
    except (ValueError, RecursionError) as error:
        problem = error if isinstance(error, InputError) else f"expected JSON: {error}"
        advice = f"move that file aside, and run: cdr references {shlex.quote(suite.source)}"
        raise InputError(f"{file}: {problem}\nTo make the references again, {advice}") from None


def _rounded(columns: Columns) -> dict[str, list[float]]:
    return {name: [float(f"{x:.{DIGITS}g}") or 0 for x in own] for name, own in columns.items()}


def _misfit(stored: Reference | None, task: Task) -> str | None:
    if stored is None:
        return "they lack this task"
    if (
        stored.scenario_hash != task.scenario_hash
        and task.sessions_hash
        and not stored.sessions_hash
    ):
        return "its scenario has changed, or the release that made them misread its log of sessions"
    if stored.scenario_hash != task.scenario_hash or stored.sessions_hash not in (
        None,
        task.sessions_hash,
    ):
        return "its scenario has changed"
    if (stored.episodes, stored.seed) != (task.episodes, task.seed):
        return "its episodes or its seed have changed"
    return None


def _unusable(stored: Reference, task: Task) -> str | None:
    if task.objective == "climate" and stored.carbon_damage_per_t != task.carbon_damage_per_t:
        return "they were not made for its carbon_damage_per_t"
    objective = OBJECTIVES[task.objective]
    for name in (BASELINE.label, objective.reference.label, *stored.results):
        columns = stored.results.get(name, {})
        for measure in (
            *FIRST_MEASURES,
            *DEVICE_MEASURES,
            "fallbacks",
            objective.measure,
            *columns,
        ):
            if len(columns.get(measure, ())) != len(task.episodes):
                return f"they lack {name}'s {measure} for some episodes"

    # A scenario's digest does not cover the code that plays it.
    episode, then = task.episodes[0], stored.results[BASELINE.label]["total_cost"][0]
    now = play(ParallelEnv(task.scenario), BASELINE.make(), episode, task.seed).total_cost
    if abs(now - then) > DRIFT * abs(then):
        return f"nominal now costs {now:,.2f} $ in episode {episode}, and not {then:,.2f} $"
    return None
