"""The files that a benchmark leaves beside its stored episodes."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cdr_env.atomic import write_atomically

from ..output import plain, write_csv
from .report import FIGURES, make_report
from .run import Results
from .summary import LATER_MEASURES, MEASURES, OF_DEVICES, Summary, split_by_task, total
from .tables import heading, make_tables
from .text import markdown, printable

Row = dict[str, Any]


def export(played: Mapping[str, Results], summary: Summary, folder: Path) -> list[str]:
    """Write the files, and return their names. `played` is by task, as `split_by_task` has it."""
    texts = {
        "summary.json": json.dumps(plain(summary), indent=1) + "\n",
        "tables.md": markdown(make_tables(summary), heading(summary)),
    }
    texts |= make_report(played, summary)
    for name in FIGURES:  # so that none is left from another run
        with suppress(OSError):
            (folder / "figures" / f"{name}.svg").unlink()
    for name, text in texts.items():
        write_atomically(folder / name, text)
    _write_rows(folder / "summary.csv", list(_summary_rows(summary)))
    _write_rows(folder / "episodes.csv", list(_episode_rows(played, summary)))
    return [*dict.fromkeys(name.partition("/")[0] for name in texts), "summary.csv", "episodes.csv"]


def _write_rows(path: Path, rows: Sequence[Row]) -> None:
    """Write columns in the order in which releases added them, so that each keeps its place."""
    later = (*LATER_MEASURES, "track")
    names = sorted(rows[0], key=lambda name: (name.startswith(later), name.startswith(OF_DEVICES)))
    cells = ([row[name] for name in names] for row in rows)
    shown = ([printable(x) if isinstance(x, str) else x for x in row] for row in cells)
    write_csv(path, [names, *shown], quote_text=True)


def _estimate_cells(column: str, estimate: Summary | None) -> Row:
    ends = {column: "value", f"{column}_low": "low", f"{column}_high": "high"}
    return {name: (estimate or {}).get(key) for name, key in ends.items()}


def _summary_rows(summary: Summary) -> Iterator[Row]:
    counts = ("finished", "kkt_solves", "certified", "replan", "foresight", "knows", "track")
    for task, own in split_by_task(summary).items():
        for name, row in own["policies"].items():
            cells: Row = {"policy": name}
            if task:
                cells = {"task": task} | cells | _estimate_cells("score", row["score"])
            cells |= {"episodes": len(own["episodes"])} | {k: row[k] for k in (*MEASURES, *counts)}
            for measure, change in row["change"].items():
                cells |= _estimate_cells(f"{measure}_change", change)
            cells |= _estimate_cells("saving_share", row["saving_share"])
            yield cells | {key: row[key] for key in ("trained_on_episodes", "chosen_on_episodes")}


def _episode_rows(played: Mapping[str, Results], summary: Summary) -> Iterator[Row]:
    for name, results in played.items():
        task, rows = results.task, split_by_task(summary)[name]["policies"]
        for entry in results.entries:
            for spec in entry.specs:
                for episode, outcome in zip(task.episodes, results.outcomes[spec], strict=True):
                    yield {
                        **({"task": name} if name else {}),
                        "policy": entry.name,
                        "source": spec.source,
                        "episode": episode,
                        "episode_label": task.scenario.episode_labels[episode],
                        "seed": task.seed,
                        **{measure: total(outcome.result, measure) for measure in MEASURES},
                        "error": outcome.error,
                        "track": rows[entry.name]["track"],
                    }
