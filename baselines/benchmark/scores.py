"""Play policies on a suite, and score them against its references."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cdr_env.errors import InputError
from cdr_env.scenario.parse import at

from ..days import week_of
from .entries import BASELINE, Entry, Player, for_scenario, read_entries
from .identity import checksum, versions
from .overlap import Overlap
from .references import OPTIMUM, PLAYERS, Reference, read_references
from .run import Heat, Results, run_heats, spread_over
from .statistics import CONFIDENCE, Estimate, make_blocks, mean_share, saving_share
from .suite import Suite
from .summary import by_episode, summarise

FORMAT = 1
SCORED = "total_cost"
_OF_THE_RUN = ("format", "solver", "versions", "confidence", "baseline", "reference", "policies")


@dataclass(frozen=True, eq=False)
class SuiteResults:
    suite: Suite
    tasks: dict[str, Results]
    reference_versions: dict[str, str]

    @property
    def is_whole(self) -> bool:
        played = {task: list(results.trial.episodes) for task, results in self.tasks.items()}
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
) -> SuiteResults:
    """`tasks` and `episodes` narrow it to a part. The references are read, and not played."""
    rows = {task: _read_rows(policies, replan, foresight, task) for task in suite.choose(tasks)}
    trials = {task: suite.trial(task) for task in rows}
    stored = read_references(suite, trials)
    heats = []
    for task, trial in trials.items():
        rows[task] = for_scenario(rows[task], trial.scenario)
        part = replace(trial, episodes=spread_over(trial.episodes, episodes, task))
        heats.append(Heat(part, [_unstored(entry) for entry in rows[task]], folder / task, task))
    played = zip(rows, run_heats(heats, workers, ray_address, fresh), strict=True)
    joined = {task: _join(own, rows[task], stored.tasks[task]) for task, own in played}
    return SuiteResults(suite, joined, stored.versions)


def summarise_suite(played: SuiteResults) -> dict[str, Any]:
    summaries = {task: summarise(results, OPTIMUM) for task, results in played.tasks.items()}
    trials = {task: results.trial for task, results in played.tasks.items()}
    tasks = {
        task: {key: value for key, value in summary.items() if key not in _OF_THE_RUN}
        for task, summary in summaries.items()
    }
    names = next(iter(summaries.values()))["policies"]
    return {
        "format": FORMAT,
        "suite": played.suite.name,
        "suite_hash": checksum(
            {n: [t.scenario_hash, t.episodes, t.seed] for n, t in trials.items()}
        ),
        "whole": played.is_whole,
        "versions": versions(),
        "reference_versions": played.reference_versions,
        "confidence": CONFIDENCE,
        "weeks": len({week_of(t.scenario, each) for t in trials.values() for each in t.episodes}),
        "baseline": BASELINE,
        "reference": OPTIMUM,
        "reused": sum(task["reused"] for task in tasks.values()),
        "played_again": [{"task": n} | each for n in tasks for each in tasks[n]["played_again"]],
        "tasks": tasks,
        "policies": {name: _row(name, played, summaries) for name in names},
    }


def _read_rows(policies: str, replan: bool, foresight: bool, task: str) -> list[Entry]:
    """The user's, between the two references."""
    with at(f"task {task}"):
        rows = {entry.name: entry for entry in read_entries(policies, replan, foresight, task)}
    first, last = (Entry(name, (player,)) for name, player in PLAYERS.items())
    if rows.pop(OPTIMUM, last) != last:
        raise InputError(f"--policies: the name {OPTIMUM} is kept for the suite's reference")
    return [first, *(entry for entry in rows.values() if entry != first), last]


def _unstored(entry: Entry) -> Entry:
    return Entry(entry.name, tuple(p for p in entry.players if p not in PLAYERS.values()))


def _join(own: Results, entries: Sequence[Entry], reference: Reference) -> Results:
    stored = {p: reference.outcomes(name, own.trial.episodes) for name, p in PLAYERS.items()}
    overlaps = own.overlaps | dict.fromkeys(stored, Overlap())
    return replace(own, entries=entries, outcomes=own.outcomes | stored, overlaps=overlaps)


def _row(name: str, played: SuiteResults, summaries: Mapping[str, Any]) -> dict[str, Any]:
    tasks, groups = {}, []
    for task, results in played.tasks.items():
        (players,) = (entry.players for entry in results.entries if entry.name == name)
        blocks = make_blocks(results.trial.scenario, results.trial.episodes)
        row = summaries[task]["policies"][name]
        score = None if row["failures"] else saving_share(*_costs(results, players), blocks)
        added_mwh = row["emergency_mwh"] - summaries[task]["policies"][BASELINE]["emergency_mwh"]
        tasks[task] = {"score": score, "added_emergency_mwh": added_mwh, **row}
        groups.append(players)

    def in_all(measure: str) -> float:
        return sum(row[measure] * len(summaries[task]["episodes"]) for task, row in tasks.items())

    def seen(key: str) -> int | None:
        counts = [row[key] for row in tasks.values()]
        return sum(filter(None, counts)) or (None if None in counts else 0)

    whole = {
        "score": _score(played, groups),
        "knows": "; or ".join(dict.fromkeys(row["knows"] for row in tasks.values())),
        "replan": any(row["replan"] for row in tasks.values()),
        "foresight": any(row["foresight"] for row in tasks.values()),
        **{key: in_all(key) for key in ("emergency_mwh", "added_emergency_mwh")},
        **{key: seen(key) for key in ("trained_on_episodes", "chosen_on_episodes")},
        "failures": [{"task": task} | each for task in tasks for each in tasks[task]["failures"]],
        "tasks": tasks,
    }
    if whole["score"] and len(groups[0]) > 1 and len(set(map(len, groups))) == 1:
        members = (_score(played, [(p,) for p in each]) for each in zip(*groups, strict=True))
        whole["member_scores"] = [each["value"] for each in members if each]
    return whole


def _score(played: SuiteResults, groups: Sequence[Sequence[Player]]) -> Estimate | None:
    """`groups` holds who played each task. A part of the suite has no score."""
    tasks = []
    for results, players in zip(played.tasks.values(), groups, strict=True):
        weeks = [week_of(results.trial.scenario, each) for each in results.trial.episodes]
        tasks.append((*_costs(results, players), np.array(weeks)))
    score = mean_share(tasks)
    return score if played.is_whole and np.isfinite(score["value"]) else None


def _costs(
    results: Results, players: Sequence[Player]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By episode: these players', the baseline's and the optimum's."""
    rows = players, [PLAYERS[BASELINE]], [PLAYERS[OPTIMUM]]
    own, baseline, optimum = (by_episode(results, row)[SCORED] for row in rows)
    return own, baseline, optimum
