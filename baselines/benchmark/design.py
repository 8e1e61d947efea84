"""Decide what a benchmark plays and how it scores. A scenario becomes a suite of one task."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from cdr_env import Scenario
from cdr_env.dispatch.dispatcher import SOLVERS
from cdr_env.errors import InputError, check_choice, check_integer
from cdr_env.scenario.parse import at
from cdr_env.simulation.options import DEFAULT_CARBON_DAMAGE_PER_T

from ..policies.registry import PolicySpec
from .cache import checksum, versions
from .entries import TASK, Entries, read_entries, with_reference
from .references import read_references
from .run import Columns
from .suite import Suite
from .task import BASELINE, OBJECTIVES, Task, spread_over


@dataclass(frozen=True, eq=False)
class Design:
    name: str
    title: str
    digest: str
    """Scores compare only under the same digest."""
    tasks: dict[str, Task]
    entries: dict[str, Entries]
    """By task. Every task has the same rows."""
    reference: str | None
    """The row that scores 1, if there is one."""
    score_of: str
    has_mean: bool = False
    """Whether the mean of the tasks' scores is a score, as it is for a whole suite."""
    stored: dict[str, dict[PolicySpec, Columns]] = field(default_factory=dict)
    """By task, the results that come with a suite."""
    stored_versions: Mapping[str, str] = field(default_factory=versions)


def for_scenario(
    scenario: Scenario,
    policies: str | None,
    flags: dict[str, bool],
    episodes: int | None = None,
    deviations: bool = False,
    objective: str = "cost",
    carbon_damage_per_t: float = DEFAULT_CARBON_DAMAGE_PER_T,
    split: str | None = None,
    seed: int = 0,
    solver: str = "fast",
    reference: str | None = None,
) -> Design:
    """Check the options. The split is `test` by default, or `all` if the scenario has none."""
    goal = OBJECTIVES[objective]
    entries = read_entries(goal.policies if policies is None else policies, TASK, **flags)
    if reference is not None:
        check_choice("--reference", reference, tuple(entries))
    elif objective == "cost":
        social = [name for name, specs in entries.items() if specs[0].source == "social"]
        reference = "social" if "social" in social else next(iter(social), None)
    elif not (reference := next((n for n in entries if entries[n] == (goal.reference,)), None)):
        entries, reference = with_reference(entries, goal.reference), goal.reference.label
    seed, solver = check_integer("--seed", seed, 0), check_choice("--solver", solver, SOLVERS)
    split = split if split is not None else "test" if scenario.splits.get("test") else "all"
    if not (held := scenario.splits[check_choice("--split", split, tuple(scenario.splits))]):
        raise InputError(f"--split: {scenario.name} has no episodes in {split}")
    chosen = spread_over(held, episodes, split)
    task = Task(
        "", scenario, split, chosen, seed, solver, objective, carbon_damage_per_t, deviations
    )
    title = f"{scenario.name}, split {split}, seed {seed}, solver {solver}"
    played = {"": task}, {"": entries}
    return Design(scenario.name, title, task.scenario_hash, *played, reference, task.saving_of)


def for_suite(
    own: Suite,
    policies: str | None,
    flags: dict[str, bool],
    episodes: int | None = None,
    deviations: bool = False,
    tasks: str | None = None,
    **scoring: Any,
) -> Design:
    """Choose a suite or a part of it. Its stored rows are shown, unless they are listed to play.

    `scoring` may replace the suite's `objective` and `carbon_damage_per_t`. If the stored results
    then do not give the scale of the scores, the references are played like any other row.
    """
    suite = replace(own, **scoring)
    goal = OBJECTIVES[suite.objective]
    ends, parts, entries, given = (BASELINE, goal.reference), {}, {}, {}
    loaded = {name: suite.load_task(name) for name in suite.choose(tasks)}
    stored = read_references(suite, loaded) if _scale(suite) == _scale(own) else None
    baselines = [spec for spec in stored.policies(loaded) if spec not in ends] if stored else []
    if policies is None:
        policies = BASELINE.label if baselines else goal.suite_policies
    for name, task in loaded.items():
        with at(f"task {name}"):
            listed = read_entries(policies, name, **flags)
            chosen = spread_over(task.episodes, episodes, name)
            parts[name] = part = replace(task, episodes=chosen, deviations=deviations)
        others = [spec for spec in baselines if spec.label not in listed]
        entries[name] = with_reference(listed | {s.label: (s,) for s in others}, goal.reference)
        to_play = {spec.for_scenario(task.scenario) for specs in listed.values() for spec in specs}
        given[name] = {
            spec.for_scenario(task.scenario): stored.tasks[name].columns(spec.label, part)
            for spec in (*ends, *others)
            if stored and (spec in ends or spec.for_scenario(task.scenario) not in to_play)
        }
    played = {name: list(part.episodes) for name, part in parts.items()}
    is_whole = played == {name: keys.episodes for name, keys in suite.tasks.items()}
    return Design(
        suite.file.stem,
        f"{'Suite' if is_whole else 'PART of the suite'} {suite.file.stem}",
        checksum(
            {n: [t.scenario_hash, t.episodes, t.seed, *_scale(suite)] for n, t in parts.items()}
        ),
        *(parts, entries, goal.reference.label, goal.measure, is_whole, given),
        stored.versions if stored else versions(),
    )


def _scale(suite: Suite) -> list[str | float]:
    """Return what defines a suite's scores beside its tasks. The cost objective needs nothing."""
    return [] if suite.objective == "cost" else [suite.objective, suite.carbon_damage_per_t]
