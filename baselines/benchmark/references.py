"""The results stored beside a suite's file: the two that score 0 and 1, and other baselines'."""

import json
import re
import shlex
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydantic import BaseModel, FiniteFloat

from cdr_env import limits
from cdr_env.atomic import write_atomically
from cdr_env.errors import InputError, SolverError
from cdr_env.readers.text import read_bytes
from cdr_env.scenario.parse import at, parse

from ..play import make_env, play
from ..policies.names import PREFIX
from ..policies.registry import PolicySpec, read_spec
from .entries import BASELINE, Entry
from .identity import versions
from .jobs import Outcome
from .objectives import OBJECTIVES
from .run import BenchmarkRun, Results, run_benchmarks
from .suite import Suite, without_format
from .summary import LATER_MEASURES, MEASURES, by_episode, total
from .task import Task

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

    def outcomes(self, spec: PolicySpec, task: Task) -> list[Outcome]:
        """Return a policy's results in the task's episodes, with the keys that a summary reads."""
        stored, damage_per_t = self.results[spec.label], self.carbon_damage_per_t
        columns = {measure: np.array(column) for measure, column in stored.items()}
        if damage_per_t is None or "climate_cost" not in columns:
            # The total cost is the climate cost at a damage that equals the carbon price.
            damage_per_t = 1000 * task.scenario.carbon_price_per_kg
            columns["climate_cost"] = columns["total_cost"]
        added = (task.carbon_damage_per_t - damage_per_t) * columns["emissions_kg"] / 1000
        columns["climate_cost"] = columns["climate_cost"] + added
        rest = {"planning": None, "foresight": False}
        return [
            Outcome(rest | {measure: column[place] for measure, column in columns.items()})
            for place in map(self.episodes.index, task.episodes)
        ]


class References(BaseModel, frozen=True):
    versions: dict[str, str]
    tasks: dict[str, Reference]

    def entries(self, tasks: Iterable[str]) -> list[Entry]:
        """Return a row for each policy that has results in all these tasks."""
        first, *rest = (self.tasks[task].results for task in tasks)
        labels = [label for label in first if all(label in each for each in rest)]
        return list(map(stored_entry, filter(_is_built_in, labels)))


def reference_specs(objective: str) -> tuple[PolicySpec, PolicySpec]:
    """Return the policies that score 0 and 1."""
    return PolicySpec(BASELINE), OBJECTIVES[objective].reference


def references_file(suite: Suite) -> Path:
    return suite.file.with_suffix(".references.json")


def read_references(suite: Suite, tasks: Mapping[str, Task]) -> References:
    """Read a suite's references. Raises `InputError` unless they fit these tasks."""
    try:
        stored = _read(references_file(suite))
        own = stored.tasks
        for name, task in tasks.items():
            if reason := _misfit(own.get(name), task) or _unusable(own[name], task):
                raise InputError(f"task {name}: the stored references do not fit, as {reason}")
    except InputError as error:
        command = f"cdr references {shlex.quote(suite.source)}"
        raise InputError(f"{error}\nTo make the references again: {command}") from None
    return stored


def make_references(
    suite: Suite,
    folder: Path,
    workers: int | None = None,
    ray_address: str | None = None,
    policies: str | None = None,
    tasks: str | None = None,
) -> Path:
    """Play built-in policies on a suite, store their results beside its file, and return that path.

    Arguments:
        folder: where episodes are cached, so that an interrupted run resumes.
        policies: names between commas. By default the two references and all that are stored.
        tasks: names between commas. By default all.

    Raises:
        InputError: if a policy is not built in, or does not fit a task.
        SolverError: if an episode fails. The file then stays as it was.
    """
    file, kept, runs = references_file(suite), dict[str, Reference](), []
    with suppress(InputError):  # a file that cannot be read is what this replaces
        kept = {name: own for name, own in _read(file).tasks.items() if name in suite.tasks}
    labels = [spec.label for spec in reference_specs(suite.objective)]
    labels += [label for own in kept.values() for label in own.results if _is_built_in(label)]
    listed = labels if policies is None else policies.split(",")
    entries = list({entry.name: entry for entry in map(stored_entry, listed)}.values())
    for name in suite.choose(tasks):
        runs.append(BenchmarkRun(suite.load_task(name), entries, folder / name, name))
    for run, results in zip(runs, run_benchmarks(runs, workers, ray_address, False), strict=True):
        task, old, columns = run.task, kept.get(run.name), _columns(run.name, results)
        if old and not _misfit(old, task) and old.carbon_damage_per_t == task.carbon_damage_per_t:
            columns = old.results | columns
        kept[run.name] = Reference(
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
    return file


def stored_entry(label: str) -> Entry:
    """Return the row of a built-in policy. Only those can be stored, since a name defines them."""
    spec = read_spec(PREFIX + label.strip())
    return Entry(spec.label, (spec,))


def _is_built_in(label: str) -> bool:
    """Return whether this release has the policy. A later one may have stored others."""
    with suppress(InputError):
        return stored_entry(label).name == label
    return False


def _read(file: Path) -> References:
    with at(str(file)):
        if not file.exists():
            raise InputError("no such file")
        try:
            keys = json.loads(read_bytes(file, limits.FILE_BYTES))
        except (ValueError, RecursionError) as error:
            raise InputError(f"expected JSON: {error}") from None
        return parse(References, without_format(keys, FORMAT))


def _columns(task_name: str, results: Results) -> dict[str, dict[str, list[float]]]:
    stored, counts = {}, ["fallbacks"]
    if results.task.scenario.outages:
        counts += ["generator_outage_hours", "branch_outage_hours"]
    for entry in results.entries:
        name, outcomes = entry.name, results.outcomes[entry.specs[0]]
        for episode, (result, error, _) in zip(results.task.episodes, outcomes, strict=True):
            if failure := error if result is None else result["replay_failure"]:
                raise SolverError(f"task {task_name}: {name} failed episode {episode}: {failure}")
        columns = by_episode(results, entry.specs)
        stored[name] = {key: [float(f"{x:.{DIGITS}g}") or 0 for x in columns[key]] for key in KEPT}
        stored[name] |= {key: [total(each.result, key) for each in outcomes] for key in counts}
    return stored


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
    for name in (*(spec.label for spec in reference_specs(task.objective)), *stored.results):
        columns = stored.results.get(name, {})
        required = [measure for measure in KEPT if measure not in LATER_MEASURES]
        for measure in (*required, "fallbacks", OBJECTIVES[task.objective].measure, *columns):
            if len(columns.get(measure, ())) != len(task.episodes):
                return f"they lack {name}'s {measure} for some episodes"

    # A scenario's digest does not cover the code that plays it.
    policy, episode = PolicySpec(BASELINE).make(task.solver), task.episodes[0]
    now = play(make_env(task.scenario, policy), policy, episode, task.seed).total_cost
    then = stored.results[BASELINE]["total_cost"][0]
    if abs(now - then) > DRIFT * abs(then):
        return f"{BASELINE} now costs {now:,.2f} $ in episode {episode}, and not {then:,.2f} $"
    return None
