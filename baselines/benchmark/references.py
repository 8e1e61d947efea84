"""The results stored beside a suite's file: the two that score 0 and 1, and other baselines'."""

import json
import re
import shlex
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydantic import BaseModel, FiniteFloat

from cdr_env import ParallelEnv, limits
from cdr_env.atomic import write_atomically
from cdr_env.errors import InputError, SolverError
from cdr_env.readers.text import read_bytes
from cdr_env.scenario.parse import at, parse

from ..formats import DEVICE_MEASURES, FIRST_MEASURES, without_format
from ..play import play
from ..policies.names import PREFIX
from ..policies.registry import PolicySpec, read_spec
from .cache import versions
from .run import COUNTS, MEASURES, Columns, Plays, play_all, prepare
from .suite import Suite
from .task import BASELINE, OBJECTIVES, Task
from .workers import Workers

FORMAT = 1
KEPT = tuple(name for name in MEASURES if name not in ("decision_seconds", "deviation_gain"))
"""A time from another machine would compare with nothing."""
DIGITS = 10
DRIFT = 1e-5
"""The share by which an episode's cost may differ between machines and releases of the solver."""


class Reference(BaseModel, frozen=True):
    """The stored results of one task."""

    scenario_hash: str
    episodes: tuple[int, ...]
    seed: int
    carbon_damage_per_t: FiniteFloat | None = None
    """What `climate_cost` was counted at. Older references have neither."""
    results: dict[str, dict[str, list[FiniteFloat]]]
    """By policy and measure, for each episode."""

    def columns(self, label: str, task: Task) -> Columns:
        """Return a policy's results in the task's episodes, at the task's carbon damage."""
        places = [self.episodes.index(episode) for episode in task.episodes]
        columns = {name: np.take(column, places) for name, column in self.results[label].items()}
        if (damage_per_t := self.carbon_damage_per_t) is None or "climate_cost" not in columns:
            # The total cost is the climate cost at a damage that equals the carbon price.
            damage_per_t = 1000 * task.scenario.carbon_price_per_kg
            columns["climate_cost"] = columns["total_cost"]
        added = (task.carbon_damage_per_t - damage_per_t) * columns["emissions_kg"] / 1000
        return columns | {"climate_cost": columns["climate_cost"] + added}


class References(BaseModel, frozen=True):
    versions: dict[str, str]
    tasks: dict[str, Reference]

    def policies(self, tasks: Iterable[str]) -> list[PolicySpec]:
        """Return the built-in policies that have results in all these tasks."""
        first, *rest = (self.tasks[task].results for task in tasks)
        return _built_in(label for label in first if all(label in each for each in rest))


def read_references(suite: Suite, tasks: Mapping[str, Task]) -> References:
    """Read a suite's references. Raises `InputError` unless they fit these tasks."""
    try:
        stored = _read(suite.references_file)
        own = stored.tasks
        for name, task in tasks.items():
            if reason := _misfit(own.get(name), task) or _unusable(own[name], task):
                raise InputError(f"task {name}: the stored references do not fit, as {reason}")
    except InputError as error:
        command = f"cdr references {shlex.quote(suite.source)}"
        raise InputError(f"{error}\nTo make the references again: {command}") from None
    return stored


def make_references(
    suite: Suite, out: Path, workers: Workers, policies: str | None = None, tasks: str | None = None
) -> None:
    """Play built-in policies on a suite, and store their results beside its file.

    Arguments:
        out: where episodes are cached, so that an interrupted run resumes.
        policies: names between commas. By default the two references and all that are stored.
        tasks: names between commas. By default all.

    Raises:
        InputError: if a policy is not built in, or does not fit a task.
        SolverError: if an episode fails. The file then stays as it was.
    """
    file, kept = suite.references_file, dict[str, Reference]()
    with suppress(InputError):  # a file that cannot be read is what this replaces
        kept = {name: own for name, own in _read(file).tasks.items() if name in suite.tasks}
    specs = [BASELINE, OBJECTIVES[suite.objective].reference]
    specs += _built_in(label for own in kept.values() for label in own.results)
    if policies is not None:
        specs = [read_spec(PREFIX + label.strip()) for label in policies.split(",")]
    loaded = list(map(suite.load_task, suite.choose(tasks)))
    played = [{s.label: prepare(t, s.for_scenario(t.scenario)) for s in specs} for t in loaded]
    play_all([plays for own in played for plays in own.values()], workers, out, fresh=False)
    for task, own in zip(loaded, played, strict=True):
        old, columns = kept.get(task.name), {row: _rounded(plays) for row, plays in own.items()}
        if old and not _misfit(old, task) and old.carbon_damage_per_t == task.carbon_damage_per_t:
            columns = old.results | columns
        kept[task.name] = Reference(
            scenario_hash=task.scenario_hash,
            episodes=task.episodes,
            seed=task.seed,
            carbon_damage_per_t=task.carbon_damage_per_t,
            results=columns,
        )
    stored = References(versions=versions(), tasks={n: kept[n] for n in suite.tasks if n in kept})
    text = json.dumps({"format": FORMAT, **stored.model_dump()}, indent=1)
    a_line_each = re.sub(r"\[[^]]*]", lambda numbers: "".join(numbers[0].split()), text)
    write_atomically(file, re.sub(r"\.0(?=[],])", "", a_line_each) + "\n")


def _built_in(labels: Iterable[str]) -> list[PolicySpec]:
    """Return the policies that this release has. A later one may have stored others."""
    specs = []
    for label in labels:
        with suppress(InputError):
            specs.append(read_spec(PREFIX + label))
    return specs


def _read(file: Path) -> References:
    with at(str(file)):
        if not file.exists():
            raise InputError("no such file")
        try:
            keys = json.loads(read_bytes(file, limits.FILE_BYTES))
        except (ValueError, RecursionError) as error:
            raise InputError(f"expected JSON: {error}") from None
        return parse(References, without_format(keys, FORMAT))


def _rounded(plays: Plays) -> dict[str, list[float]]:
    for episode, (result, error, _) in sorted(plays.attempts.items()):
        if failure := error if result is None else result["replay_failure"]:
            where = f"episode {episode} of {plays.task.scenario.name}"
            raise SolverError(f"{plays.spec.label} failed on {where}: {failure}")
    names = (*KEPT, *(COUNTS if plays.task.scenario.outages else ["fallbacks"]))
    return {name: [float(f"{x:.{DIGITS}g}") or 0 for x in plays.columns[name]] for name in names}


def _misfit(stored: Reference | None, task: Task) -> str | None:
    if stored is None:
        return "they lack this task"
    if stored.scenario_hash != task.scenario_hash:
        return "its scenario has changed"
    if (stored.episodes, stored.seed) != (task.episodes, task.seed):
        return "its episodes or its seed have changed"
    if task.objective == "climate" and stored.carbon_damage_per_t != task.carbon_damage_per_t:
        return "they were not made for its carbon_damage_per_t"
    return None


def _unusable(stored: Reference, task: Task) -> str | None:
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
