"""The one table that `cdr benchmark` prints by default."""

from ..benchmark.rows import Row, Scoreboard
from ..benchmark.statistics import Estimate
from ..play.metrics import TOTALS
from .tables import about_scores, by_track, changed_measures, headline, marked
from .text import TextTable, interval, number


def brief_table(board: Scoreboard) -> TextTable:
    """Return each row's score, or its scores by task where their mean is no score."""
    design, measures, rows = board.design, changed_measures(board), []
    is_by_task = len(design.tasks) > 1 and not design.has_mean
    shows_surprise = any(headline(row, row.truthful) for row in board.ranked)

    def cells(row: Row, other: Row | None = None) -> list[str]:
        sign = "+" if other else ""
        if not is_by_task:
            beside = [number(row.mean_change(m), 2, 100, "+") for m in measures]
            if shows_surprise:
                beside.insert(0, number((headline(row, row.truthful) or Estimate()).value, 1, 100))
            return [interval(headline(row, other), 1, sign), *("" if other else x for x in beside)]
        if not design.reference:
            return [interval(own.changes[design.score_of]) for own in row.tasks.values()]
        scores = (own.score(other.tasks[n] if other else None) for n, own in row.tasks.items())
        is_short = not other and len(design.tasks) > 2
        return [
            number((s or Estimate()).value, 0, 100) if is_short else interval(s, 0, sign)
            for s in scores
        ]

    for row in by_track(board.ranked):
        is_marked = not row.is_stored and bool(board.best_stored)
        rows.append([f"{marked(row)} *" if is_marked else marked(row), row.track.name, *cells(row)])
        if is_marked and (best := board.best_stored.get(row.track.name)):
            rows.append([f"  less {best.name}", "", *cells(row, best)])
    title = "Scores, %" if design.reference else f"Change in {TOTALS[design.score_of].title}, %"
    header = ["score", "surprise"] if shows_surprise else ["score"]
    header = (
        list(design.tasks) if is_by_task else header + [f"{TOTALS[m].title}, %" for m in measures]
    )
    notes = [about_scores(board)]
    if board.best_stored and any(not row.is_stored for row in board.ranked):
        notes.append(
            "* Played now. A line below it gives its lead over its track's best stored row."
        )
    return TextTable(title, ["policy", "track", *header], rows, "\n".join(notes))


def find_warnings(board: Scoreboard) -> list[str]:
    """Return what a reader of the brief table must not miss."""
    found = []
    for name, row in board.rows.items():
        for first in row.failures[:1]:
            where = f"{len(row.failures)} episodes, first {first.episode} {first.task}".strip()
            found.append(f"{name} failed in {where}: {first.details['error']}")
        if missed := [each for each in row.certificates if not each.details["certified"]]:
            found.append(f"{len(missed)} of {name}'s plans are not certified")
        if not row.is_stored and (emergency_mwh := row.added("emergency_mwh")) > 0.05:
            found.append(f"{name} adds {emergency_mwh:,.1f} MWh of emergency supply")
        if row.surprise_reason:
            found.append(f"{name} has no figure for surprise, because {row.surprise_reason}")
        if any(plays.track != plays.description.track for plays in row.members):
            found.append(f"{name} is in the track open, because {row.track.reason}")
    return found
