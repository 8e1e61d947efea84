"""A suite's summary as tables, and as files."""

import math
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from . import figures
from .exports import episode_rows, summary_rows, write_files
from .report import make_page
from .scores import SuiteResults
from .tables import Summary, Table, knowledge, marked, number, percent


def heading(summary: Summary) -> str:
    tasks = summary["tasks"].values()
    episodes = sum(len(task["episodes"]) for task in tasks)
    counts = f"{len(tasks)} task{'s' * (len(tasks) > 1)}, {episodes} episode{'s' * (episodes > 1)}"
    return f"{'Suite' if summary['whole'] else 'PART of the suite'} {summary['suite']}: {counts}"


def make_tables(summary: Summary) -> list[Table]:
    """Those that have rows."""
    makers = (_scores, _tasks, _members, knowledge, _failures)
    return [table for make in makers if (table := make(summary)).rows]


def export(played: SuiteResults, summary: Summary, folder: Path) -> list[Path]:
    tables, title = make_tables(summary), heading(summary)
    episodes = [
        {"task": task} | row for task, each in played.tasks.items() for row in episode_rows(each)
    ]
    footer = f"Suite hash {summary['suite_hash'][:16]}."
    page = make_page(title, chain(tables[:1], _pictures(summary), tables[1:]), footer, summary)
    return write_files(folder, summary, list(_summary_rows(summary)), episodes, tables, title, page)


def _own(summary: Summary) -> dict[str, Summary]:
    """The rows but for the references, whose scores are 0 and 1."""
    references = summary["baseline"], summary["reference"]
    return {name: row for name, row in summary["policies"].items() if name not in references}


def _pictures(summary: Summary) -> Iterator[figures.Picture]:
    if rows := _own(summary):
        note = "Scores with their intervals, which may run off the edge. Higher is better."
        yield figures.Picture("The suite at a glance", figures.scores(summary, rows), note)


def _scores(summary: Summary) -> Table:
    header = ["policy", "score, %", "emergency, MWh", f"beyond {summary['baseline']}, MWh"]
    rows = [
        [
            marked(name, row, len(row["failures"])),
            percent(row["score"], 1, "") if name in _own(summary) else _value(row["score"]),
            number(row["emergency_mwh"], 1),
            number(row["added_emergency_mwh"], 1, sign="+"),
        ]
        for name, row in summary["policies"].items()
    ]
    note = (
        f"A task's score is the share of {summary['reference']}'s saving over "
        f"{summary['baseline']}, in the system's cost plus users' wear, unmet work and discomfort. "
        "The suite's is their mean. "
    )
    if not summary["whole"]:
        note += "A part of the suite has none. "
    elif any(row["failures"] for row in summary["policies"].values()):
        note += "A policy that failed a task has none. "
    note += (
        f"In brackets, {summary['confidence']:.0%} intervals over weeks. Emergency supply is the "
        "sum over all episodes."
    )
    return Table("Scores", header, rows, note)


def _tasks(summary: Summary) -> Table:
    header = ["policy, task", "score, %", "total cost, %", "emissions, %", "emergency, MWh"]
    shown = _own(summary) | {summary["reference"]: summary["policies"][summary["reference"]]}
    rows = [
        [
            marked(f"{name}, {task}", row, len(row["failures"])),
            percent(row["score"], 1, "") if name in _own(summary) else _value(row["score"]),
            *(_change(row, measure) for measure in ("total_cost", "emissions_kg")),
            number(row["added_emergency_mwh"], 3, sign="+"),
        ]
        for name, whole in shown.items()
        for task, row in whole["tasks"].items()
    ]
    note = f"The last three columns are changes from {summary['baseline']}, per episode."
    return Table("By task", header, rows, note)


def _value(score: Summary | None) -> str:
    return number(score["value"] if score else None, 1, 100)


def _change(row: Summary, measure: str) -> str:
    return number(math.nan if row["failures"] else row["change"][measure]["value"], 2, 100, "+")


def _members(summary: Summary) -> Table:
    rows = [
        [name, ", ".join(number(x, 1, 100) for x in scores), number(np.std(scores, ddof=1), 1, 100)]
        for name, row in summary["policies"].items()
        if (scores := row.get("member_scores"))
    ]
    note = "The first score is that of each task's first member, and so on."
    return Table("Spread within groups", ["group", "scores, %", "standard deviation"], rows, note)


def _failures(summary: Summary) -> Table:
    rows = [
        [name, task, f"episode {failed[0]['episode']}: {failed[0]['error']}"]
        for name, whole in summary["policies"].items()
        for task, row in whole["tasks"].items()
        if (failed := row["failures"])
    ]
    note = "The next run plays the failed episodes again. With --json, each has its traceback."
    return Table("Failed tasks", ["policy", "task", "first error"], rows, note, prose=True)


def _summary_rows(summary: Summary) -> Iterator[dict[str, Any]]:
    for task, facts in summary["tasks"].items():
        policies = {name: row["tasks"][task] for name, row in summary["policies"].items()}
        for cells in summary_rows({**facts, "policies": policies}):
            score = policies[cells["policy"]]["score"] or {}
            ends = {f"score_{end}": score.get(end) for end in ("low", "high")}
            yield (
                {"task": task, "policy": cells["policy"], "score": score.get("value")}
                | ends
                | cells
            )
