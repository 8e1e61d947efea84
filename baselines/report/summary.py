"""The two forms of `summary.json`, a scenario's and a suite's, and the rows of the CSV files."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from ..benchmark.cache import code_digest, versions
from ..benchmark.rows import COMPARED, Row, Scoreboard, TaskRow
from ..benchmark.run import GAP, MEASURES, RELEASED, Incident
from ..benchmark.statistics import CONFIDENCE, Estimate, count_worse
from ..formats import DEVICE_MEASURES, LATER_MEASURES

FORMAT = 1
Keys = dict[str, Any]


def suite_summary(board: Scoreboard) -> Keys:
    design, tasks = board.design, {name: _of_task(board, name) for name in board.design.tasks}
    first = next(iter(design.tasks.values()))
    return {
        **_of_run(board),
        "suite": design.name,
        "suite_hash": design.digest,
        "objective": first.objective,
        "carbon_damage_per_t": first.carbon_damage_per_t,
        "whole": design.has_mean,
        "reference_versions": design.stored_versions,
        "weeks": len({week for task in design.tasks.values() for week in task.weeks}),
        "reused": sum(task["reused"] for task in tasks.values()),
        "played_again": [{"task": n} | each for n in tasks for each in tasks[n]["played_again"]],
        "sweep": design.swept and dict(zip(("key", "values"), design.swept, strict=True)),
        "tasks": tasks,
        "policies": {name: _suite_row(row, board.baseline) for name, row in board.rows.items()},
        "comparisons": [
            {"policy": row.name, "other": other.name, "score": row.score(other)}
            | {"tasks": {task: _difference(row, other, task) for task in tasks}}
            for row, other in board.pairs
        ],
    }


def scenario_summary(board: Scoreboard) -> Keys:
    """Return the summary of a benchmark that has one task without a name."""
    return {
        **_of_run(board),
        **_of_task(board, ""),
        "solver": board.design.tasks[""].solver,
        "policies": {name: _task_row(row, "") for name, row in board.rows.items()},
        "comparisons": [
            {"policy": row.name, "other": other.name, **_difference(row, other, "")}
            for row, other in board.pairs
        ],
    }


def _of_run(board: Scoreboard) -> Keys:
    scale = {"reference": board.design.reference, "score_of": board.design.score_of}
    fixed = {"format": FORMAT, "confidence": CONFIDENCE, "baseline": board.baseline.name}
    return fixed | scale | {"versions": versions(), "source_digest": code_digest()}


def _of_task(board: Scoreboard, name: str) -> Keys:
    task, baseline = board.design.tasks[name], board.baseline.tasks[name]
    plays = [each for each in board.plays if each.task is task]
    own = "scenario_hash", "split", "episodes", "seed", "objective", "carbon_damage_per_t"
    hours = {kind: baseline.columns[f"{kind}_outage_hours"] for kind in ("generator", "branch")}
    outages = {k: {"episodes": (h > 0).sum(), "hours": h.mean()} for k, h in hours.items()}
    return {key: getattr(task, key) for key in (*own, "saving_of")} | {
        "scenario": task.scenario.name,
        "bootstrap_blocks": baseline.scale.blocks.max() + 1,
        "weeks": len(set(task.weeks)),
        "score_of": board.design.score_of,
        "has_device_cost": task.scenario.has_device_cost,
        "has_stores": task.scenario.has_stores,
        "outages": outages if task.scenario.outages else None,
        "reused": sum(each.reused for each in plays),
        "played_again": [
            {"policy": each.spec.label, "episodes": count, "reason": reason}
            for each in plays
            for reason, count in each.played_again.items()
        ],
    }


def _difference(row: Row, other: Row, task: str) -> Keys:
    own, theirs = row.tasks[task], other.tasks[task]
    return {"score": own.score(theirs), "change": own.changes_from(theirs.columns)}


def _conduct(row: Row) -> Keys:
    told = {"track": row.track.name, "track_reason": row.track.reason, "knows": row.knows}
    flags = {"stored": row.is_stored, "replan": row.replans, "foresight": row.had_foresight}
    told["surprise_reason"] = row.surprise_reason
    return told | flags | row.seen | row.identity | {"failures": list(map(_incident, row.failures))}


def _figures(row: TaskRow) -> Keys:
    return {measure: row.mean(measure) for measure in MEASURES} | {
        "finished": np.isfinite(row.columns["cost"]).sum(),
        "change": row.changes,
        "episodes_worse": {m: count_worse(row.columns[m], row.scale.baseline[m]) for m in COMPARED},
        "saving_share": row.share(row.scale.task.saving_of),
        "score": row.score(),
        "surprise": row.score(row.truthful),
        "added_emergency_mwh": row.added("emergency_mwh"),
        GAP: row.mean(GAP),
    }


def _task_row(whole: Row, task: str) -> Keys:
    row, part = whole.tasks[task], whole.on(task)
    missed = [each for each in part.certificates if not each.details["certified"]]
    keys = {
        **_figures(row),
        **_conduct(part),
        "signal": row.members[0].spec.followed_signal,
        "fallbacks": int(sum(np.nansum(plays.columns["fallbacks"]) for plays in row.members)),
        "kkt_solves": len(part.certificates),
        "certified": len(part.certificates) - len(missed),
        "uncertified": list(map(_incident, missed)),
    }
    if len(row.members) == 1:
        return keys
    members = {each.members[0].spec.source: _figures(each) for each in row.split()}
    values = {name: [member[name] for member in members.values()] for name in COMPARED}
    for name in ("saving_share", "score") if row.scale.reference else ():
        values[name] = [(member[name] or Estimate()).value for member in members.values()]
    spread = {
        name: {"std": np.std(each, ddof=1), "min": np.min(each), "max": np.max(each)}
        for name, each in values.items()
    }
    return keys | {"members": members, "spread": spread}


def _incident(incident: Incident) -> Keys:
    keys = incident._asdict()
    details = keys.pop("details")
    return keys | details


def _suite_row(row: Row, baseline: Row) -> Keys:
    summed = "emergency_mwh", "announcement_gap_mwh", "announcement_error_mwh"
    return {
        **_conduct(row),
        **{measure: row.total(measure) for measure in summed},
        **({"member_scores": scores} if (scores := row.member_scores()) else {}),
        "score": row.score(),
        "surprise": row.score(row.truthful),
        "mean_change": {measure: row.mean_change(measure) for measure in COMPARED},
        "total_change": {m: row.total(m) - baseline.total(m) for m in COMPARED},
        "added_emergency_mwh": row.added("emergency_mwh"),
        "tasks": {task: _task_row(row, task) for task in row.tasks},
    }


def summary_records(board: Scoreboard) -> Iterator[Keys]:
    """Yield the rows of `summary.csv`."""
    counts = "finished", "kkt_solves", "certified", "replan", "foresight", "knows", "track"
    for task, (name, row) in product(board.design.tasks, board.rows.items()):
        keys, episodes = _task_row(row, task), len(board.design.tasks[task].episodes)
        score = _estimate_cells("score", keys["score"])
        cells = {"task": task, "policy": name, **score} if task else {"policy": name}
        cells |= {"episodes": episodes} | {key: keys[key] for key in (*RELEASED, *counts)}
        for measure, change in keys["change"].items():
            cells |= _estimate_cells(f"{measure}_change", change)
        cells |= _estimate_cells("saving_share", keys["saving_share"])
        cells |= {key: keys[key] for key in row.seen}
        added = score | _estimate_cells("surprise", keys["surprise"])
        yield (
            _in_order_of_release(cells)
            | added
            | {k: keys[k] for k in (*MEASURES, GAP, *row.identity)}
        )


def episode_records(board: Scoreboard) -> Iterator[Keys]:
    """Yield the rows of `episodes.csv`."""
    for task, name in product(board.design.tasks, board.rows):
        row = board.rows[name].on(task)
        for plays in row.members:
            for k, episode in enumerate(plays.task.episodes):
                totals = {measure: plays.columns[measure].item(k) for measure in MEASURES}
                cells = {
                    **({"task": task} if task else {}),
                    "policy": name,
                    "source": plays.spec.source,
                    "episode": episode,
                    "episode_label": plays.task.scenario.episode_labels[episode],
                    "seed": plays.task.seed,
                    **{measure: totals[measure] for measure in RELEASED},
                    "error": plays.attempts[episode].error if plays.attempts else "",
                    "track": row.track.name,
                }
                yield _in_order_of_release(cells) | totals


def _estimate_cells(column: str, estimate: Estimate | None) -> Keys:
    value, low, high, _ = estimate or Estimate()
    return {column: value, f"{column}_low": low, f"{column}_high": high}


def _in_order_of_release(cells: Keys) -> Keys:
    """Put the columns of the first three releases in their places. Any new one goes last."""
    later = (*LATER_MEASURES, "track")
    names = sorted(
        cells, key=lambda name: (name.startswith(later), name.startswith(DEVICE_MEASURES))
    )
    return {name: cells[name] for name in names}
