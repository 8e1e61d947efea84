"""Play policies on a suite, and score them against its references."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cdr_env.errors import InputError
from cdr_env.scenario.parse import at

from ..days import week_of
from ..policies.registry import PolicySpec
from .comparisons import Pair, read_pairs
from .entries import BASELINE, Entry, read_entries
from .identity import checksum, versions
from .references import OPTIMUM, SPECS, read_references
from .run import BenchmarkRun, Results, run_benchmarks
from .statistics import CONFIDENCE, Estimate, mean_share, weeks_of
from .suite import Suite
from .summary import COMPARED, LATER_MEASURES, by_episode, summarise
from .task import spread_over
from .tracks import Track, widest

FORMAT = 1
SCORED = "total_cost"
SUMMED = ("emergency_mwh", "added_emergency_mwh", *LATER_MEASURES)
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
    policies: str,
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
) -> SuiteResults:
    """Play the suite, or the part that `tasks` and `episodes` choose, and read its references."""
    rows = {name: _read_rows(policies, replan, foresight, name) for name in suite.choose(tasks)}
    pairs = read_pairs(compare, next(iter(rows.values())))
    loaded = {name: suite.load_task(name) for name in rows}
    stored, runs = read_references(suite, loaded), []
    for name, task in loaded.items():
        part = replace(task, episodes=spread_over(task.episodes, episodes, name))
        given = {s: stored.tasks[name].outcomes(s.label, part.episodes) for s in SPECS.values()}
        runs.append(BenchmarkRun(part, rows[name], folder / name, name, given))
    played = run_benchmarks(runs, workers, ray_address, fresh)
    return SuiteResults(suite, dict(zip(rows, played, strict=True)), stored.versions, pairs)


def summarise_suite(played: SuiteResults) -> dict[str, Any]:
    summaries = {task: summarise(each, OPTIMUM, SCORED) for task, each in played.tasks.items()}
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
            {n: [t.scenario_hash, t.episodes, t.seed] for n, t in loaded.items()}
        ),
        "whole": played.is_whole,
        "versions": versions(),
        "reference_versions": played.reference_versions,
        "confidence": CONFIDENCE,
        "weeks": len({week_of(t.scenario, each) for t in loaded.values() for each in t.episodes}),
        "baseline": BASELINE,
        "reference": OPTIMUM,
        "score_of": SCORED,
        "reused": sum(task["reused"] for task in tasks.values()),
        "played_again": [{"task": n} | each for n in tasks for each in tasks[n]["played_again"]],
        "tasks": tasks,
        "policies": {name: _row(name, played, summaries) for name in names},
    }


def _read_rows(policies: str, replan: bool, foresight: bool, task: str) -> list[Entry]:
    """Return the user's rows, between those of the baseline and the reference."""
    with at(f"task {task}"):
        rows = {entry.name: entry for entry in read_entries(policies, replan, foresight, task)}
    first, last = (Entry(name, (spec,)) for name, spec in SPECS.items())
    if rows.pop(OPTIMUM, last) != last:
        raise InputError(f"--policies: the name {OPTIMUM} is kept for the suite's reference")
    return [first, *(entry for entry in rows.values() if entry != first), last]


def _row(name: str, played: SuiteResults, summaries: Mapping[str, Any]) -> dict[str, Any]:
    tasks = {task: summary["policies"][name] for task, summary in summaries.items()}
    groups = [e.specs for each in played.tasks.values() for e in each.entries if e.name == name]

    def in_all(measure: str) -> float:
        return sum(row[measure] * len(summaries[task]["episodes"]) for task, row in tasks.items())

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
        **widest(Track(row["track"], row["track_reason"]) for row in rows),
        "knows": "; or ".join(dict.fromkeys(row["knows"] for row in tasks.values())),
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
    tasks = []
    for results, specs in zip(played.tasks.values(), groups, strict=True):
        rows = specs, [SPECS[BASELINE]], [SPECS[OPTIMUM]]
        own, baseline, reference = (by_episode(results, row)[SCORED] for row in rows)
        weeks = weeks_of(results.task.scenario, results.task.episodes)
        tasks.append((own, baseline, reference, weeks))
    score = mean_share(tasks)
    return score if played.is_whole and np.isfinite(score["value"]) else None
