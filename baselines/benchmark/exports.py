"""The files that a benchmark leaves beside its stored episodes."""

import csv
import io
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cdr_env.atomic import write_atomically

from ..output import plain
from .report import make_report
from .run import Results
from .summary import MEASURES, OF_DEVICES, total
from .tables import Summary, Table, heading, make_tables, markdown, printable

Rows = Sequence[Mapping[str, Any]]


def export(results: Results, summary: Summary, folder: Path) -> list[Path]:
    rows, episodes = list(summary_rows(summary)), list(episode_rows(results))
    page = make_report(results, summary)
    return write_files(
        folder, summary, rows, episodes, make_tables(summary), heading(summary), page
    )


def write_files(
    folder: Path,
    summary: Summary,
    rows: Rows,
    episodes: Rows,
    tables: Sequence[Table],
    title: str,
    page: str,
) -> list[Path]:
    texts = {
        "summary.json": json.dumps(plain(summary), indent=1) + "\n",
        "summary.csv": as_csv(rows),
        "episodes.csv": as_csv(episodes),
        "tables.md": markdown(tables, title),
        "report.html": page,
    }
    for name, text in texts.items():
        write_atomically(folder / name, text)
    return [folder / name for name in texts]


def as_csv(rows: Rows) -> str:
    """The devices' columns come last, so that the others' places are the same in every release."""
    names = sorted(rows[0], key=lambda name: name.startswith(OF_DEVICES))
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(names)
    writer.writerows([_cell(row[name]) for name in names] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads it."""
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return None if isinstance(value, float) and math.isnan(value) else value


def summary_rows(summary: Summary) -> Iterator[dict[str, Any]]:
    counts = ("finished", "kkt_solves", "certified", "replan", "foresight", "knows")
    for name, row in summary["policies"].items():
        cells = {"policy": name, "episodes": len(summary["episodes"])}
        cells |= {key: row[key] for key in (*MEASURES, *counts)}
        estimates = {f"{measure}_change": each for measure, each in row["change"].items()}
        for column, estimate in (estimates | {"saving_share": row["saving_share"] or {}}).items():
            cells[column] = estimate.get("value")
            cells |= {f"{column}_{end}": estimate.get(end) for end in ("low", "high")}
        yield cells | {key: row[key] for key in ("trained_on_episodes", "chosen_on_episodes")}


def episode_rows(results: Results) -> Iterator[dict[str, Any]]:
    trial = results.trial
    for entry in results.entries:
        for player in entry.players:
            for episode, outcome in zip(trial.episodes, results.outcomes[player], strict=True):
                yield {
                    "policy": entry.name,
                    "source": player.source,
                    "episode": episode,
                    "episode_label": trial.scenario.episode_labels[episode],
                    "seed": trial.seed,
                    **{measure: total(outcome.result, measure) for measure in MEASURES},
                    "error": outcome.error,
                }
