"""Decide what a benchmark plays and how it scores. A scenario becomes a suite of one task."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from cdr_env import load_scenario
from cdr_env.dispatch.dispatcher import SOLVERS
from cdr_env.errors import InputError, check_choice, check_integer
from cdr_env.scenario.parse import at

from ..output import plain
from ..policies.registry import PolicySpec
from .cache import checksum, versions
from .entries import Entries, read_entries, with_reference
from .references import read_references
from .run import Plays, prepare
from .suite import Suite
from .task import BASELINE, OBJECTIVES, Task, spread_over


@dataclass(frozen=True, eq=False)
class Design:
    name: str
    title: str
    tasks: dict[str, Task]
    rows: dict[str, dict[str, list[Plays]]]
    """By task, each row's members. Every task has the same rows."""
    reference: str | None
    """The row that scores 1, if there is one."""
    score_of: str
    has_mean: bool = False
    """Whether the mean of the tasks' scores is a score, as it is for a whole suite."""
    stored_versions: Mapping[str, str] = field(default_factory=versions)
    swept: tuple[str, Sequence[Any]] | None = None
    """The key by which the tasks differ, and its value in each."""

    @property
    def digest(self) -> str:
        """Scores compare only under the same digest."""
        tasks = self.tasks.items()
        return checksum({n: [t.scenario_hash, t.episodes, t.seed, *_scale(t)] for n, t in tasks})


def for_scenario(
    source: Any,
    policies: Any,
    flags: Mapping[str, bool],
    *,
    episodes: int | None = None,
    split: str | None = None,
    seed: int = 0,
    solver: str = "fast",
    reference: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    **scoring: Any,
) -> Design:
    """Make one task of a scenario, or one for each value of a sweep. See `score`."""
    seed, solver = check_integer("--seed", seed, 0), check_choice("--solver", solver, SOLVERS)
    swept, tasks, rows = _swept(sweep), {}, {}
    load = source if callable(source) else partial(load_scenario, source)  # a preset has its own
    for name, change in _variants(swept).items():
        scenario = load(_nested(overrides or {}, change))
        used = split if split is not None else "test" if scenario.splits.get("test") else "all"
        if not (held := scenario.splits[check_choice("--split", used, tuple(scenario.splits))]):
            raise InputError(f"--split: {scenario.name} has no episodes in {used}")
        chosen = spread_over(held, episodes, used)
        tasks[name] = task = Task(name, scenario, used, chosen, seed, solver, **scoring)
        goal = OBJECTIVES[task.objective]
        entries = read_entries(goal.policies if policies is None else policies, task, **flags)
        if reference is not None:
            scale = check_choice("--reference", reference, tuple(entries))
        elif task.objective == "cost":
            social = [row for row, specs in entries.items() if specs[0].source == "social"]
            scale = "social" if "social" in social else next(iter(social), "")
        elif not (scale := next((row for row in entries if entries[row] == (goal.reference,)), "")):
            entries, scale = with_reference(entries, goal.reference), goal.reference.label
        rows[name] = _members(task, entries, {})
    title = f"{scenario.name}, split {used}, seed {seed}, solver {solver}"
    score_of = max(
        (task.saving_of for task in tasks.values()), key=len
    )  # total_cost, if any has it
    return Design(scenario.name, title, tasks, rows, scale or None, score_of, swept=swept)


def for_suite(
    own: Suite,
    policies: Any,
    flags: Mapping[str, bool],
    *,
    tasks: str | Sequence[str] | None = None,
    episodes: int | None = None,
    **scoring: Any,
) -> Design:
    """Choose a suite or a part of it. Its stored rows are shown, unless they are listed to play.

    `scoring` may replace the suite's `objective` and `carbon_damage_per_t`. If the stored results
    then do not give the scale of the scores, the references are played like any other row.
    """
    whole = {name: replace(own.load_task(name), **scoring) for name in own.choose(tasks)}
    first, rows = next(iter(whole.values())), {}
    goal = OBJECTIVES[first.objective]
    parts = {n: replace(t, episodes=spread_over(t.episodes, episodes, n)) for n, t in whole.items()}
    stored = read_references(own, whole) if _scale(first) == _scale(own) else None
    given = stored.rows(parts) if stored else {}
    ends = BASELINE, goal.reference
    others = [spec for spec in given if spec not in ends]
    if policies is None:
        policies = BASELINE.label if others else goal.suite_policies
    for name, task in parts.items():
        with at(f"task {name}"):
            listed = read_entries(policies, task, **flags)
        to_play = {spec.for_scenario(task.scenario) for specs in listed.values() for spec in specs}
        known = {by_task[name].spec: by_task[name] for by_task in given.values()}
        known = {spec: known[spec] for spec in known if spec in ends or spec not in to_play}
        listed |= {spec.label: (spec,) for spec in others if spec.label not in listed}
        rows[name] = _members(task, with_reference(listed, goal.reference), known)
    played = {name: list(part.episodes) for name, part in parts.items()}
    is_whole = played == {name: keys.episodes for name, keys in own.tasks.items()}
    title = f"{'Suite' if is_whole else 'PART of the suite'} {own.file.stem}"
    scale = goal.reference.label, goal.measure, is_whole, stored.versions if stored else versions()
    return Design(own.file.stem, title, parts, rows, *scale)


def _members(
    task: Task, entries: Entries, known: dict[PolicySpec, Plays]
) -> dict[str, list[Plays]]:
    """Return each row's members in one task. A policy that is in several rows is played once."""
    rows = {row: [s.for_scenario(task.scenario) for s in specs] for row, specs in entries.items()}
    for spec in (spec for specs in rows.values() for spec in specs if spec not in known):
        known[spec] = prepare(task, spec)
    return {row: [known[spec] for spec in specs] for row, specs in rows.items()}


def _scale(scored: Suite | Task) -> list[str | float]:
    """Return what defines scores beside their episodes. The cost objective needs nothing."""
    return [] if scored.objective == "cost" else [scored.objective, scored.carbon_damage_per_t]


def _swept(sweep: Any) -> tuple[str, list[Any]] | None:
    if sweep is None:
        return None
    found = list(plain(sweep).items()) if isinstance(sweep, Mapping) else []
    if len(found) != 1 or not isinstance(found[0][1], list) or not found[0][1]:
        raise InputError(f"--sweep: expected one key with a list of values, got {sweep!r}")
    return found[0]


def _variants(swept: tuple[str, list[Any]] | None) -> dict[str, dict[str, Any]]:
    """Return each task's name, with its change to the scenario."""
    if swept is None:
        return {"": {}}
    key, values = swept
    texts = [
        value if isinstance(value, str) else json.dumps(value, default=str) for value in values
    ]
    if len(set(texts)) < len(texts):
        raise InputError(f"--sweep: expected values that differ, got {', '.join(texts)}")
    return {f"{key}={text}": {key: value} for text, value in zip(texts, values, strict=True)}


def _nested(*layers: Any) -> dict[str, Any]:
    """Write out dotted keys, such as `users.all.share`, as `load_scenario` takes them."""
    whole: dict[str, Any] = {}
    for layer in layers:
        if not isinstance(layer, Mapping):
            raise InputError(f"overrides: expected a mapping of keys, got {layer!r}")
        for key, value in layer.items():
            *path, last = str(key).split(".")
            inner = whole
            for part in path:
                if not isinstance(inner.setdefault(part, {}), Mapping):
                    raise InputError(f"{key}: {part} is already replaced as a whole")
                inner[part] = inner = {str(k): v for k, v in inner[part].items()}
            inner[last] = value
    return whole
