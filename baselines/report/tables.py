"""The tables of a benchmark's report."""

from collections.abc import Iterator, Sequence

import numpy as np

from cdr_env.simulation.measures import HISTORY, Measure

from ..benchmark.rows import Row, Scoreboard, TaskRow
from ..benchmark.run import Incident
from ..benchmark.statistics import CONFIDENCE, Estimate
from ..play.metrics import TOTALS
from ..policies.description import TRACKS
from .text import TextTable, interval, number

FEW_WEEKS = 8
FEW_PAIRS = 4
"""Among more comparisons than this, only those with a track's best baseline are shown by task."""
SHOWN = TOTALS | {
    "deviation_gain": Measure("deviation_gain", "$", "user", HISTORY, title="deviation gain"),
    "gap": Measure("gap", "share", "system", HISTORY, title="gap to an equilibrium"),
    "decision_seconds": Measure("decision_seconds", "s", "system", HISTORY, title="decision time"),
}


def heading(board: Scoreboard) -> str:
    episodes = sum(len(task.episodes) for task in board.design.tasks.values())
    return f"{board.design.title}: {episodes} {'episodes' if episodes > 1 else 'episode'}"


def make_tables(board: Scoreboard) -> list[TextTable]:
    """Return the tables that have rows."""
    first = _overview(board), _by_task(board), _changes(board), _comparisons(board)
    rest = _outages, _members, _knowledge, _uncertified, failures
    tables = *first, *_means(board), *(make(board) for make in rest)
    return [table for table in tables if table.rows]


def in_shown_unit(measure: Measure) -> tuple[str, float]:
    """Return a measure's title with the unit in which it is shown, and the factor to that unit."""
    unit, scale = {"kg": ("t", 1e-3), "s": ("ms", 1e3)}.get(measure.unit, (measure.unit, 1.0))
    return f"{measure.title}, {unit}", scale


def changed_measures(board: Scoreboard) -> tuple[str, str]:
    """Return the measure of cost without carbon damage, and that of emissions."""
    is_plain = not any(task.scenario.has_device_cost for task in board.design.tasks.values())
    return "cost" if is_plain else "total_cost", "emissions_kg"


def by_track(rows: Sequence[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: TRACKS.index(row.track.name))


def headline(row: Row, other: Row | None = None) -> Estimate | None:
    """Return a row's one score, less that of `other`: its only task's, or the mean over tasks."""
    (task, first), *rest = row.tasks.items()
    return row.score(other) if rest else first.score(other.tasks[task] if other else None)


def marked(row: Row) -> str:
    """Return a row's name, with the marks that a reader must not miss."""
    trained, chosen = row.seen.values()
    size = max(len(own.members) for own in row.tasks.values())
    marks = {
        "replanning": row.replans and "+replan" not in row.name,
        "FORESIGHT": row.had_foresight,
        f"TRAINED ON {trained}": trained,
        f"CHOSEN ON {chosen}": chosen,
        f"mean of {size}": size > 1,
        f"FAILED {len(row.failures)}": row.failures,
    }
    shown = ", ".join(mark for mark, applies in marks.items() if applies)
    return f"{row.name} ({shown})" if shown else row.name


def about_intervals(board: Scoreboard) -> str:
    tasks = board.design.tasks.values()
    if all(len(task.episodes) == 1 for task in tasks):
        return "One episode gives no intervals."
    weeks = len({week for task in tasks for week in task.weeks})
    note = f"In brackets, {CONFIDENCE:.0%} paired intervals over"
    if weeks == 1:
        return f"{note} the episodes of one week. They say nothing about other weeks."
    return f"{note} {weeks} weeks{', which is few' if weeks < FEW_WEEKS else ''}."


def about_scores(board: Scoreboard) -> str:
    design, notes = board.design, [about_intervals(board)]
    if design.reference:
        saved, saver = TOTALS[design.score_of].title, marked(board.rows[design.reference])
        notes.insert(0, f"A score is the share of the {saved} that {saver} saves.")
    if design.score_of == "climate_cost":
        damage_per_t = next(iter(design.tasks.values())).carbon_damage_per_t
        notes.append(f"Climate cost counts carbon at {damage_per_t:g} $/t.")
    if any(any(row.seen.values()) for row in board.rows.values()):
        notes.append("TRAINED ON and CHOSEN ON count the episodes whose days a policy had seen.")
    return " ".join(notes)


def _detailed(board: Scoreboard) -> list[Row]:
    """Return the rows without the stored contenders, which get only scores and comparisons."""
    return [row for row in board.rows.values() if not (row.is_stored and row in board.contenders)]


def _each_task(rows: Sequence[Row]) -> Iterator[tuple[str, TaskRow]]:
    for row in rows:
        for task, own in row.tasks.items():
            yield (f"{row.name}, {task}" if task else row.name), own


def _overview(board: Scoreboard) -> TextTable:
    (cost, emissions), rows = changed_measures(board), []
    for row in by_track(board.ranked):
        changes = (
            f"{number(row.added(m), 0, 1e-3, '+')} ({number(row.mean_change(m), 2, 100, '+')}%)"
            for m in (cost, emissions)
        )
        told = marked(row), row.track.name, "stored" if row.is_stored else "played"
        emergency = number(row.added("emergency_mwh"), 1, sign="+")
        gap = number(row.total("announcement_gap_mwh"), 0)
        scores = (interval(headline(row, other), 1, "") for other in (None, row.truthful))
        rows.append([*told, *scores, *changes, emergency, gap])
    header = ["policy", "track", "results", "score, %", "surprise", f"{TOTALS[cost].title}, k$"]
    header += ["emissions, t", "added emergency, MWh", "announcement gap, MWh"]
    note = (
        f"{about_scores(board)} Compare scores within a track. Changes are from nominal. Scores "
        "and percentages are means over tasks, and amounts sums over all episodes. Total cost is "
        "the system's cost, plus users' wear, unmet work and discomfort. Surprise is the part of a "
        "score that is lost if the same loads are announced truthfully."
    )
    return TextTable("Scores", header, rows, note)


def _by_task(board: Scoreboard) -> TextTable:
    rows = [
        [
            row.name,
            *(number((own.score() or Estimate()).value, 1, 100) for own in row.tasks.values()),
        ]
        for row in by_track(board.contenders)
        if len(row.tasks) > 1 and board.design.reference
    ]
    return TextTable("Scores by task, %", ["policy", *board.design.tasks], rows)


def _changes(board: Scoreboard) -> TextTable:
    measures = *changed_measures(board), "footprint_kg"
    rows = [
        [name, *(interval(own.score(other), 1, "") for other in (None, own.truthful))]
        + [interval(own.changes[m]) for m in measures]
        for name, own in _each_task([r for r in _detailed(board) if r is not board.baseline])
    ]
    header = ["policy", "score, %", "surprise", *(f"{TOTALS[m].title}, %" for m in measures)]
    note = "Where episodes failed, a change covers only those that both sides finished."
    return TextTable("Change from nominal", header, rows, note)


def _comparisons(board: Scoreboard) -> TextTable:
    measures, pairs, rows = (board.design.score_of, "emissions_kg"), board.pairs, []
    for row, other in pairs:
        name = f"{row.name} against {other.name}"
        if score := row.score(other):
            rows.append([name, interval(score, 1), "", ""])
        if len(pairs) <= FEW_PAIRS or not other.is_stored or other in board.best_stored.values():
            for task, own in row.tasks.items():
                changes = own.changes_from((theirs := other.tasks[task]).columns)
                cells = interval(own.score(theirs), 1), *(interval(changes[m]) for m in measures)
                rows.append([f"{name}, {task}" if task else name, *cells])
    header = ["pair", "score, points", *(f"{TOTALS[m].title}, %" for m in measures)]
    note = (
        "Each figure is the first row's change from the second, on the same episodes. The first "
        "is better or worse beyond chance only where the interval excludes zero."
    )
    return TextTable("Paired comparisons", header, rows, note)


def _means(board: Scoreboard) -> Iterator[TextTable]:
    """Yield a table for each task, with the measures that are not zero for every policy."""
    shown = _detailed(board)
    for task in board.design.tasks:
        rows = []
        for measure in SHOWN.values():
            means = np.array([row.tasks[task].mean(measure.name) for row in shown])
            title, scale = in_shown_unit(measure)
            if largest := scale * np.abs(np.nan_to_num(means)).max():
                cells = (number(mean, 0 if largest >= 1000 else 2, scale) for mean in means)
                rows.append([title, *cells])
        title = f"Means per episode of {task}" if task else "Means per episode"
        yield TextTable(title, ["summed over users", *(row.name for row in shown)], rows)


def _outages(board: Scoreboard) -> TextTable:
    rows = [
        [f"{kind}, {task}" if task else kind, str((hours > 0).sum()), number(hours.mean(), 1)]
        for task, own in board.baseline.tasks.items()
        for kind in ("generator", "branch")
        if np.nansum(hours := own.columns[f"{kind}_outage_hours"])
    ]
    header = ["element", "episodes with an outage", "hours out per episode"]
    return TextTable("Outages", header, rows, "Hours are summed over elements.")


def _members(board: Scoreboard) -> TextTable:
    measures, rows = (board.design.score_of, "emissions_kg", "footprint_kg"), []
    for name, group in _each_task(_detailed(board)):
        if len(members := group.split()) > 1:
            table = [[*map(m.mean, measures), (m.score() or Estimate()).value] for m in members]
            labels = [*(plays.spec.source for plays in group.members), "standard deviation"]
            for label, values in zip(labels, [*table, np.std(table, 0, ddof=1)], strict=True):
                cells = map(number, values, (0, 2, 2, 1), (1, 1e-3, 1e-3, 100))
                rows.append([f"{name}: {label}", *cells])
    for row in board.rows.values():
        for k, score in enumerate(row.member_scores(), 1):
            rows.append(
                [f"{row.name}: member {k} of every task", "", "", "", number(score, 1, 100)]
            )
    header = ["member", f"{TOTALS[measures[0]].title}, $", "emissions, t", "footprint, t"]
    return TextTable("Spread within groups", [*header, "score, %"], rows)


def _knowledge(board: Scoreboard) -> TextTable:
    rows = [
        [
            name,
            ": ".join(filter(None, row.track)),
            row.knows,
            " ".join(filter(None, row.identity.values())),
        ]
        for name, row in board.rows.items()
    ]
    header = ["policy", "track", "knows", "digest or version"]
    return TextTable("What each policy was allowed to know", header, rows, prose=True)


def _uncertified(board: Scoreboard) -> TextTable:
    header = ["policy", "episode", "step", "converged", "regret, %", "imbalance, MVA", "excess, pu"]
    rows = [
        [
            *(row.name, _episode(each), str(found["step"]), "yes" if found["converged"] else "no"),
            number(np.float64(found["regret_share"]), 4, 100),
            *(f"{np.float64(found[key]):.1e}" for key in ("imbalance_mva", "violation_pu")),
        ]
        for row in board.rows.values()
        for each in row.certificates
        if not (found := each.details)["certified"]
    ]
    note = "These plans were played, and count in the means."
    return TextTable("KKT solves that are not certified", header, rows, note)


def failures(board: Scoreboard) -> TextTable:
    rows = [
        [": ".join(dict.fromkeys([name, each.policy])), _episode(each), each.details["error"]]
        for name, row in board.rows.items()
        for each in row.failures
    ]
    note = "The next run plays failed episodes again. With --json, each has its traceback."
    return TextTable("Failed episodes", ["policy", "episode", "error"], rows, note, prose=True)


def _episode(incident: Incident) -> str:
    return f"{incident.task} {incident.episode} ({incident.episode_label})".strip()
