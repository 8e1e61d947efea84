"""One HTML page with a benchmark's tables and figures. It loads nothing, and runs no script."""

import base64
import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from html import escape
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from cdr_env.errors import InputError

from ..benchmark.cache import code_digest, versions
from ..benchmark.rows import Row, Scoreboard
from ..policies.curves import CurvePoint
from ..policies.learned import learning_curves
from . import figures
from .tables import about_intervals, heading
from .text import TextTable, printable

FIGURES = ("changes", "scores", "trade-off", "learning", "generation", "loads", "storage", "sweep")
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


def make_report(board: Scoreboard, tables: Sequence[TextTable]) -> dict[str, str]:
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
        rows = [
            row
            for row in board.rows.values()
            if not row.is_stored or row not in board.contenders or row is _best_local(board, row)
        ]
        styles = figures.line_styles(rows, board.baseline)
        overview = list(map(embed, _overview(board, rows, styles)))
        details = list(map(embed, _details(board, styles))) if len(board.design.tasks) == 1 else []
    first, *rest = map(_table, tables)
    libraries = ", ".join(f"{name} {version}" for name, version in versions().items())
    hashes = f"Hash of the tasks {board.design.digest[:16]}, and of the source {code_digest()[:16]}"
    footer = _note(f"{hashes}. Played with {libraries}.")
    body = "\n".join([first, *overview, *rest, *details, footer])
    return {"report.html": PAGE.format(title=_text(heading(board)), body=body), **files}


def _best_local(board: Scoreboard, row: Row) -> Row | None:
    return None if row.track.name == "open" else board.best_stored.get(row.track.name)


def _overview(board: Scoreboard, rows: list[Row], styles: figures.Styles) -> Iterator[Picture]:
    if board.design.swept:
        measures = board.design.score_of, "emissions_kg", "footprint_kg"
        figure = figures.changes(board, rows, styles, measures)
        yield Picture(
            "sweep", "Each policy against the swept value", figure, about_intervals(board)
        )
    if board.design.reference and (shown := [row for row in rows if row in board.contenders]):
        note = "Scores with their intervals, which may run off the edge. Higher is better."
        yield Picture("scores", "Scores at a glance", figures.scores(board, shown, styles), note)
    if len(rows) > 1:
        shapes = ", ".join(f"{shape} for {track}" for track, (_, shape) in figures.MARKERS.items())
        note = f"Changes from nominal. The legend gives each score. The tracks have {shapes}."
        figure = figures.trade_off(board, rows, styles)
        yield Picture("trade-off", "Emissions against cost", figure, note)


def _details(board: Scoreboard, styles: figures.Styles) -> Iterator[Picture]:
    """Yield the learning curves, and the first of the episodes that most policies finished."""
    played = [row for row in board.rows.values() if not row.is_stored]
    if curves := {row.name: runs for row in played if (runs := list(_curves(row)))}:
        note = "Means per validation episode of the scenario trained on. One line for each run."
        yield Picture("learning", "Learning curves", figures.learning(curves, styles), note)
    firsts = {row.name: row.members[0].results for row in played}
    results = max(
        zip(*firsts.values(), strict=True), key=lambda own: sum(map(bool, own)), default=()
    )
    if courses := {name: own["course"] for name, own in zip(firsts, results, strict=True) if own}:
        scenario, shown = board.baseline.members[0].task.scenario, next(filter(None, results))
        day = f"episode {shown['episode']} ({shown['episode_label']})"
        hours = scenario.step_hours * np.arange(scenario.episode_steps + 1)
        draw = partial(figures.by_period, courses, hours, styles)
        note = "A group is shown by its first member."
        yield Picture(
            "generation", f"Generation in {day}", figures.generation(courses, hours), note
        )
        at_users = "mean intensity at the users' buses, kg/MWh"
        figure = draw(flexible_mw="users' total load, MW", intensity_kg_per_mwh=at_users)
        yield Picture("loads", f"Loads and intensities in {day}", figure, note)
        if scenario.has_stores:
            held = "carbon stored at the period's end, kg"
            figure = draw(charge_mw="net charging, MW", export_mw="export, MW", stored_kg=held)
            yield Picture("storage", f"Stores in {day}", figure, f"Summed over stores. {note}")


def _curves(row: Row) -> Iterator[list[CurvePoint]]:
    for file in filter(None, (plays.description.file for plays in row.members)):
        try:
            points = learning_curves(file)
        except InputError as error:
            print(f"warning: no learning curve for {row.name}: {error}", file=sys.stderr)
            continue
        for seed in dict.fromkeys(point.seed for point in points):
            yield [point for point in points if point.seed == seed]


def _table(table: TextTable) -> str:
    kind = "prose" if table.prose else "figures"
    header = "".join(f'<th scope="col">{_text(cell)}</th>' for cell in table.header)
    rows = "\n".join(
        f'<tr><th scope="row">{_text(name)}</th>'
        + "".join(f"<td>{_text(cell)}</td>" for cell in cells)
        + "</tr>"
        for name, *cells in table.rows
    )
    return (
        f'<h2>{_text(table.title)}</h2>\n<div><table class="{kind}">\n'
        f"<thead><tr>{header}</tr></thead>\n<tbody>{rows}</tbody>\n</table></div>{_note(table.note)}"
    )


def _note(text: str) -> str:
    return f"\n<p>{_text(text)}</p>" if text else ""


def _text(text: str) -> str:
    return escape(printable(text))
