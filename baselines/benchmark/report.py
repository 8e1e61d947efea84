"""One HTML page with a benchmark's tables and figures. It loads nothing, and runs no script."""

import base64
import io
import sys
import warnings
from collections.abc import Iterator, Mapping
from html import escape
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from cdr_env.errors import InputError

from ..policies.curves import Point
from ..policies.learned import learning_curves
from . import figures
from .run import Results
from .summary import Summary, featured
from .tables import heading, make_tables, score_tables
from .text import Table, printable

FIGURES = ("changes", "scores", "trade-off", "learning", "generation", "loads", "storage")
"""The name of every figure that a report can have."""
PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #222; background: white; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }}
h1 {{ font-size: 1.5rem }}
h2 {{ font-size: 1.1rem; margin: 2rem 0 .5rem }}
p {{ color: #555; font-size: .9rem }}
div {{ overflow-x: auto }}
table {{ border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }}
th, td {{ padding: .3rem .7rem; border-bottom: 1px solid #e3e3e3; text-align: right }}
thead th {{ border-bottom: 2px solid #888 }}
tbody th {{ font-weight: 500 }}
td {{ white-space: nowrap }}
tr > :first-child, .prose th, .prose td {{ text-align: left; white-space: normal }}
img {{ width: 100% }}
</style>
<h1>{title}</h1>
{body}
</html>
"""


class Picture(NamedTuple):
    name: str
    """The stem of its file."""
    title: str
    figure: Figure
    note: str


def make_report(played: Mapping[str, Results], summary: Summary) -> dict[str, str]:
    """Return the page and each of its figures, by their paths in the output folder."""
    files = {}

    def embed(picture: Picture) -> str:
        svg = io.StringIO()
        picture.figure.savefig(svg, format="svg", metadata={"Date": None})
        files[f"figures/{picture.name}.svg"], title = svg.getvalue(), _text(picture.title)
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue().encode()).decode()}"
        return f'<h2>{title}</h2>\n<img alt="{title}" src="{source}">{_note(picture.note)}'

    # Figures are made within this context, or a $ in a policy's name would start a formula.
    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such names whole
        overview = list(map(embed, _overview(featured(summary))))
        details = [] if "suite" in summary else list(map(embed, _details(played[""], summary)))
    tables = list(map(_table, make_tables(summary)))
    first = sum(bool(table.rows) for table in score_tables(summary))
    kind = "suite" if "suite" in summary else "scenario"
    versions = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    footer = _note(f"{kind.title()} hash {summary[f'{kind}_hash'][:16]}. Played with {versions}.")
    body = "\n".join([*tables[:first], *overview, *tables[first:], *details, footer])
    return {"report.html": PAGE.format(title=_text(heading(summary)), body=body), **files}


def _overview(summary: Summary) -> Iterator[Picture]:
    if not (others := summary["policies"].keys() - {summary["baseline"]}):
        return
    if "suite" not in summary:
        note = "Means with their intervals. Lower is better."
        yield Picture("changes", "Changes at a glance", figures.changes(summary), note)
    elif others - {summary["reference"]}:
        note = "Scores with their intervals, which may run off the edge. Higher is better."
        yield Picture("scores", "The suite at a glance", figures.scores(summary), note)
    note = (
        f"Changes from {summary['baseline']}. The legend gives each score. "
        "Circles are in the track intensity, squares in informed, and triangles in open."
    )
    yield Picture("trade-off", "Emissions against cost", figures.trade_off(summary), note)


def _details(results: Results, summary: Summary) -> Iterator[Picture]:
    if curves := _curves(results):
        note = "Means per validation episode of the scenario trained on. One line for each run."
        yield Picture("learning", "Learning curves", figures.learning(summary, curves), note)

    scenario, place = results.task.scenario, _fullest_episode(results)
    firsts = {entry.name: results.outcomes[entry.specs[0]][place] for entry in results.entries}
    if courses := {name: each.result["course"] for name, each in firsts.items() if each.result}:
        episode = results.task.episodes[place]
        day = f"episode {episode} ({scenario.episode_labels[episode]})"
        hours = scenario.step_hours * np.arange(scenario.episode_steps + 1)
        groups = any(len(entry.specs) > 1 for entry in results.entries)
        note = "A group is shown by its first member." * groups
        yield Picture(
            "generation", f"Generation in {day}", figures.generation(courses, hours), note
        )
        lines = figures.loads_and_intensities(summary, courses, hours)
        yield Picture("loads", f"Loads and intensities in {day}", lines, note)
        if summary["has_stores"]:
            note = f"Summed over all stores. {note}".strip()
            yield Picture(
                "storage", f"Stores in {day}", figures.stores(summary, courses, hours), note
            )


def _fullest_episode(results: Results) -> int:
    """Return the index of the first episode among those that most policies finished."""
    finished = [[each.result is not None for each in row] for row in results.outcomes.values()]
    return int(np.argmax(np.sum(finished, axis=0)))


def _curves(results: Results) -> dict[str, list[list[Point]]]:
    curves: dict[str, list[list[Point]]] = {}
    for entry in results.entries:
        for file in filter(None, (results.facts[spec].trained_file for spec in entry.specs)):
            try:
                points = learning_curves(file)
            except InputError as error:
                print(f"warning: no learning curve for {entry.name}: {error}", file=sys.stderr)
                continue
            for seed in dict.fromkeys(point.seed for point in points):
                curves.setdefault(entry.name, []).append([p for p in points if p.seed == seed])
    return curves


def _table(table: Table) -> str:
    header = "".join(f'<th scope="col">{_text(cell)}</th>' for cell in table.header)
    rows = "\n".join(
        f'<tr><th scope="row">{_text(name)}</th>'
        + "".join(f"<td>{_text(cell)}</td>" for cell in cells)
        + "</tr>"
        for name, *cells in table.rows
    )
    return (
        f'<h2>{_text(table.title)}</h2>\n<div><table class="{"prose" * table.prose}">\n'
        f"<thead><tr>{header}</tr></thead>\n<tbody>{rows}</tbody>\n</table></div>{_note(table.note)}"
    )


def _note(text: str) -> str:
    return f"\n<p>{_text(text)}</p>" if text else ""


def _text(text: str) -> str:
    return escape(printable(text))
