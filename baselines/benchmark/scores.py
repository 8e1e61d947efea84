"""Play policies on a suite, and score them against its references."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cdr_env.scenario.parse import at

from ..days import week_of
from ..policies.registry import PolicySpec
from .comparisons import Pair, read_pairs
from .entries import BASELINE, read_entries, with_reference
from .identity import checksum, versions
from .objectives import OBJECTIVES
from .references import read_references, reference_specs
from .run import BenchmarkRun, Results, run_benchmarks
from .statistics import CONFIDENCE, Estimate, mean_share, weeks_of
from .suite import Suite
from .summary import COMPARED, by_episode, summarise
from .task import spread_over
from .tracks import Track, widest

FORMAT = 1
SUMMED = ("emergency_mwh", "added_emergency_mwh", "announcement_gap_mwh", "announcement_error_mwh")
"""The measures that a suite's rows add up over all its episodes."""
_OF_THE_RUN = ("format", "solver", "versions", "confidence", "baseline", "reference", "policies")


@dataclass(frozen=True, eq=False)
class SuiteResults:
    suite: Suite
    tasks: dict[str, Results]
    reference_versions: dict[str, str]
    pairs: list[Pair]
    """The rows to compare."""

    @property
    def is_whole(self) -> bool:
        played = {task: list(results.task.episodes) for task, results in self.tasks.items()}
        return played == {task: keys.episodes for task, keys in self.suite.tasks.items()}


def run_suite(
    suite: Suite,
    policies: str | None,
    folder: Path,
    *,
    tasks: str | None = None,
    episodes: int | None = None,
    replan: bool = False,
    foresight: bool = False,
    workers: int | None = None,
    ray_address: str | None = None,
    fresh: bool = False,
    compare: Sequence[str] = (),
    deviations: bool = False,
    **scoring: Any,
) -> SuiteResults:
    """Play the suite, or the part that `tasks` and `episodes` choose.

    The suite's stored baselines become rows too, unless `policies` lists them to be played.

    `scoring` may replace the suite's `objective` and `carbon_damage_per_t`. If that makes another
    reference policy than the stored one, the references are played like any other row.
    """
    own, suite = suite, replace(suite, **scoring)
    objective, ends = OBJECTIVES[suite.objective], reference_specs(suite.objective)
    loaded, runs = {name: suite.load_task(name) for name in suite.choose(tasks)}, []
    stored = read_references(suite, loaded) if _scale(suite) == _scale(own) else None
    baselines = [e for e in stored.entries(loaded) if e.specs[0] not in ends] if stored else []
    if policies is None:
        policies = BASELINE if baselines else objective.suite_policies
    for name, task in loaded.items():
        with at(f"task {name}"):
            listed = read_entries(policies, replan, foresight, name)
            chosen = spread_over(task.episodes, episodes, name)
            part = replace(task, episodes=chosen, deviations=deviations)
        others = [e for e in baselines if e.name not in {entry.name for entry in listed}]
        rows = with_reference([*listed, *others], objective.reference)
        to_play = {spec for entry in listed for spec in entry.for_scenario(task.scenario).specs}
        given = {
            spec.for_scenario(task.scenario): stored.tasks[name].outcomes(spec, part)
            for spec in (*ends, *(entry.specs[0] for entry in others))
            if stored and (spec in ends or spec.for_scenario(task.scenario) not in to_play)
        }
        runs.append(BenchmarkRun(part, rows, folder / name, name, given))
    pairs = read_pairs(compare, runs[0].entries)
    played = dict(zip(loaded, run_benchmarks(runs, workers, ray_address, fresh), strict=True))
    return SuiteResults(suite, played, stored.versions if stored else versions(), pairs)


def _scale(suite: Suite) -> list[str | float]:
    """Return what defines a suite's scores beside its tasks. The cost objective needs nothing."""
    return [] if suite.objective == "cost" else [suite.objective, suite.carbon_damage_per_t]


def summarise_suite(played: SuiteResults) -> dict[str, Any]:
    suite, objective = played.suite, OBJECTIVES[played.suite.objective]
    reference, scored = objective.reference.label, objective.measure
    summaries = {task: summarise(each, reference, scored) for task, each in played.tasks.items()}
    loaded = {task: results.task for task, results in played.tasks.items()}
    tasks = {
        task: {key: value for key, value in summary.items() if key not in _OF_THE_RUN}
        for task, summary in summaries.items()
    }
    names = next(iter(summaries.values()))["policies"]
    return {
        "format": FORMAT,
        "suite": played.suite.name,
        "suite_hash": checksum(
            {n: [t.scenario_hash, t.episodes, t.seed, *_scale(suite)] for n, t in loaded.items()}
        ),
        "objective": suite.objective,
        "carbon_damage_per_t": suite.carbon_damage_per_t,
        "whole": played.is_whole,
        "versions": versions(),
        "reference_versions": played.reference_versions,
        "confidence": CONFIDENCE,
        "weeks": len({week_of(t.scenario, each) for t in loaded.values() for each in t.episodes}),
        "baseline": BASELINE,
        "reference": reference,
        "score_of": scored,
        "reused": sum(task["reused"] for task in tasks.values()),
        "played_again": [{"task": n} | each for n in tasks for each in tasks[n]["played_again"]],
        "tasks": tasks,
        "policies": {name: _row(name, played, summaries) for name in names},
    }


def _row(name: str, played: SuiteResults, summaries: Mapping[str, Any]) -> dict[str, Any]:
    tasks = {task: summary["policies"][name] for task, summary in summaries.items()}
    groups = [e.specs for each in played.tasks.values() for e in each.entries if e.name == name]

    def in_all(measure: str, row: str = name) -> float:
        return sum(t["policies"][row][measure] * len(t["episodes"]) for t in summaries.values())

    def seen(key: str) -> int | None:
        counts = [row[key] for row in tasks.values()]
        return sum(filter(None, counts)) or (None if None in counts else 0)

    rows = tasks.values()
    whole = {
        "score": _score(played, groups),
        "mean_change": {
            m: float(np.mean([np.nan if r["failures"] else r["change"][m]["value"] for r in rows]))
            for m in COMPARED
        },
        "total_change": {m: in_all(m) - in_all(m, BASELINE) for m in COMPARED},
        **widest(Track(row["track"], row["track_reason"]) for row in rows),
        "knows": "; or ".join(dict.fromkeys(row["knows"] for row in tasks.values())),
        "stored": all(row["stored"] for row in rows),
        "replan": any(row["replan"] for row in tasks.values()),
        "foresight": any(row["foresight"] for row in tasks.values()),
        **{key: in_all(key) for key in SUMMED},
        **{key: seen(key) for key in ("trained_on_episodes", "chosen_on_episodes")},
        "failures": [{"task": task} | each for task in tasks for each in tasks[task]["failures"]],
        "tasks": tasks,
    }
    if whole["score"] and len(groups[0]) > 1 and len(set(map(len, groups))) == 1:
        members = (_score(played, [(p,) for p in each]) for each in zip(*groups, strict=True))
        whole["member_scores"] = [each["value"] for each in members if each]
    return whole


def _score(played: SuiteResults, groups: Sequence[Sequence[PolicySpec]]) -> Estimate | None:
    """Return the suite's score, given who played each task. A part of the suite has none."""
    tasks, scored = [], OBJECTIVES[played.suite.objective].measure
    for results, specs in zip(played.tasks.values(), groups, strict=True):
        rows = specs, *([spec] for spec in reference_specs(played.suite.objective))
        own, baseline, reference = (by_episode(results, row)[scored] for row in rows)
        weeks = weeks_of(results.task.scenario, results.task.episodes)
        tasks.append((own, baseline, reference, weeks))
    score = mean_share(tasks)
    return score if played.is_whole and np.isfinite(score["value"]) else None
