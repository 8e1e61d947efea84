"""Paired comparisons of two rows of a benchmark, on the same episodes."""

from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from cdr_env.errors import InputError, check_choice

from .entries import Entry
from .run import Results
from .statistics import make_blocks, mean_share, relative_change, saving_share, weeks_of
from .summary import COMPARED, Summary, by_episode, ranked, stored_baselines

Pair = tuple[str, str]


def read_pairs(texts: Sequence[str], entries: Sequence[Entry]) -> list[Pair]:
    """Read each `--compare A,B`. Raises `InputError` unless A and B are two of the rows."""
    names, pairs = tuple(entry.name for entry in entries), []
    for text in texts:
        rows = [name.strip() for name in text.split(",")]
        if len(rows) != 2 or rows[0] == rows[1]:
            raise InputError(f"--compare: expected two rows with a comma between, got {text!r}")
        name, other = (check_choice("--compare", row, names) for row in rows)
        pairs.append((name, other))
    return pairs


def compare_rows(
    played: Mapping[str, Results], summary: Summary, pairs: Sequence[Pair]
) -> list[dict[str, Any]]:
    """Compare the first row of each pair with the second.

    Without pairs, each played row is compared with the next best, and with each stored baseline.
    """
    rows, ends = summary["policies"], (summary["baseline"], summary["reference"])
    own = [
        n for n in ranked(summary) if not (n in ends or rows[n]["stored"] or rows[n]["failures"])
    ]
    usual = [*pairwise(own), *product(own, stored_baselines(summary))]
    return [_compare(played, summary, *pair) for pair in pairs or usual]


def _compare(
    played: Mapping[str, Results], summary: Summary, name: str, other: str
) -> dict[str, Any]:
    """A difference of scores is a share too: the saving over `other`, over the reference's."""
    tasks, shares, scored = {}, [], summary["score_of"]
    for task, results in played.items():
        specs = {entry.name: entry.specs for entry in results.entries}
        own, theirs = (by_episode(results, specs[each]) for each in (name, other))
        blocks, score = make_blocks(results.task.scenario, results.task.episodes), None
        if summary["reference"]:
            ends = (by_episode(results, specs[summary[key]]) for key in ("baseline", "reference"))
            saving = np.subtract(*(each[scored] for each in ends))
            costs = own[scored], theirs[scored], theirs[scored] - saving
            shares.append((*costs, weeks_of(results.task.scenario, results.task.episodes)))
            score = None if np.isnan(costs).any() else saving_share(*costs, blocks)
        changes = {m: relative_change(own[m], theirs[m], blocks) for m in COMPARED}
        tasks[task] = {"score": score, "change": changes}
    if "suite" not in summary:
        return {"policy": name, "other": other, **tasks[""]}
    has_score = summary["whole"] and all(task["score"] for task in tasks.values())
    score = mean_share(shares) if has_score else None
    return {"policy": name, "other": other, "score": score, "tasks": tasks}
