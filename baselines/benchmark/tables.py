"""The tables of a benchmark. A suite has the same tables as a scenario, with rows by task."""

from collections.abc import Iterator

import numpy as np

from .summary import Summary, featured, ranked, score_value, split_by_task, stored_baselines
from .text import UNKNOWN, Table, number, percent
from .tracks import TRACKS

FEW_WEEKS = 8
FEW_PAIRS = 4
"""Among more comparisons than this, only those with a track's best baseline are shown by task."""
TITLES = {
    "cost": "cost",
    "total_cost": "total cost",
    "climate_cost": "climate cost",
    "emissions_kg": "emissions",
    "footprint_kg": "footprint",
}


def heading(summary: Summary) -> str:
    tasks = split_by_task(summary)
    episodes = _counted(sum(len(task["episodes"]) for task in tasks.values()), "episode")
    if "suite" in summary:
        title = f"{'Suite' if summary['whole'] else 'PART of the suite'} {summary['suite']}"
        return f"{title}: {_counted(len(tasks), 'task')}, {episodes}"
    settings = f"seed {summary['seed']}, solver {summary['solver']}"
    return f"{summary['scenario']}: {episodes} of the split {summary['split']}, {settings}"


def make_tables(summary: Summary) -> list[Table]:
    """Return the tables that have rows."""
    first = _changes, _comparisons, *(() if "suite" in summary else (_means, _stores))
    rest = (
        _outages,
        _conduct,
        _deviations,
        _members,
        _member_scores,
        _knowledge,
        _uncertified,
        failures,
    )
    tables = [*score_tables(summary), *(make(summary) for make in (*first, *rest))]
    return [table for table in tables if table.rows]


def cost_measure(summary: Summary) -> str:
    """Return the measure of cost without carbon damage that stands beside emissions."""
    return "total_cost" if "suite" in summary or summary["has_device_cost"] else "cost"


def changed_measures(summary: Summary) -> tuple[str, ...]:
    """Return the measures whose changes are shown. A suite shows each task's score beside two."""
    if "suite" in summary:
        return cost_measure(summary), "emissions_kg"
    measures = summary["score_of"], cost_measure(summary), "emissions_kg", "footprint_kg"
    return tuple(dict.fromkeys(measures))[:3]


def about_intervals(summary: Summary) -> str:
    if all(len(task["episodes"]) == 1 for task in split_by_task(summary).values()):
        return "One episode gives no intervals."
    weeks, note = summary["weeks"], f"In brackets, {summary['confidence']:.0%} paired intervals"
    if weeks == 1:
        return f"{note} over the episodes of one week. They say nothing about other weeks."
    return f"{note} over {weeks} weeks." + " So few give only a rough interval." * (
        weeks < FEW_WEEKS
    )


def about_total_cost(summary: Summary) -> str:
    note = " Total cost is the system's cost, plus users' wear, unmet work and discomfort."
    climate = f" Climate cost counts carbon at {summary['carbon_damage_per_t']:g} $/t."
    measures = summary["score_of"], cost_measure(summary)
    return note * ("total_cost" in measures) + climate * ("climate_cost" in measures)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count > 1)}"


def _marked(name: str, row: Summary, *more: str) -> str:
    """Return a policy's name, with the marks that a reader must not miss."""
    marks = [*more, *["replanning"] * (row["replan"] and "+replan" not in name)]
    marks += ["FORESIGHT"] * row["foresight"]
    for verb in ("trained", "chosen"):
        if seen := row[f"{verb}_on_episodes"]:
            marks.append(f"{verb.upper()} ON {seen}")
    marks += [f"mean of {len(row['members'])}"] if "members" in row else []
    if failed := len({(each.get("task"), each["episode"]) for each in row["failures"]}):
        marks.append(f"FAILED {failed}")
    return f"{name} ({', '.join(marks)})" if marks else name


def _about_marks(summary: Summary) -> str:
    rows = summary["policies"].values()
    is_marked = any(row["trained_on_episodes"] or row["chosen_on_episodes"] for row in rows)
    return " TRAINED ON and CHOSEN ON count the episodes whose days a policy had seen." * is_marked


def _rows(summary: Summary, with_baseline: bool = True) -> Iterator[tuple[str, Summary]]:
    """Yield each policy's row in each task, with a name for the two, but no stored baseline's."""
    tasks, stored = split_by_task(summary), stored_baselines(summary)
    for name in summary["policies"]:
        if name not in stored and (with_baseline or name != summary["baseline"]):
            for task, own in tasks.items():
                yield f"{name}, {task}" if task else name, own["policies"][name]


def _score(score: Summary | None) -> str:
    """Format a score. The baseline's and the reference's are exact, and need no interval."""
    is_exact = score is not None and score["low"] == score["high"]
    return number(score["value"], 1, 100) if score and is_exact else percent(score, 1, "")


def _totals(row: Summary, *costs: str) -> list[str]:
    tonnes = (number(row[name], 2, 1e-3) for name in ("emissions_kg", "footprint_kg"))
    return [*(number(row[name], 0) for name in costs), *tonnes]


def score_tables(summary: Summary) -> list[Table]:
    """Rank the rows within each track, beside what a score could hide. A suite has a table each."""
    is_suite = "suite" in summary
    scored = summary["whole"] if is_suite else bool(summary["reference"])
    units = {cost_measure(summary): "k$", "emissions_kg": "t"}
    is_among_stored = bool(stored_baselines(summary))

    def change(row: Summary, measure: str) -> str:
        if row["failures"]:
            return UNKNOWN
        if not is_suite:
            return number(row["change"][measure]["value"], 2, 100, "+")
        share = number(row["mean_change"][measure], 2, 100, "+")
        return f"{number(row['total_change'][measure], 0, 1e-3, '+')} ({share}%)"

    header = ["policy", *["score, %"] * scored]
    header += [f"{TITLES[m]}, {unit if is_suite else '%'}" for m, unit in units.items()]
    header += ["added emergency, MWh", "gap, MWh"]
    rows: dict[str, list[list[str]]] = {track: [] for track in TRACKS}
    for name in ranked(summary):
        row = summary["policies"][name]
        cells = [_marked(name, row, *["PLAYED"] * (is_among_stored and not row["stored"]))]
        cells += [*[_score(row["score"])] * scored, *(change(row, measure) for measure in units)]
        cells += [number(row["added_emergency_mwh"], 1, sign="+")]
        rows[row["track"]].append([*cells, number(row["announcement_gap_mwh"], 0)])
    note = f"Changes are from {summary['baseline']}. "
    if reference := summary["reference"]:
        saver = _marked(reference, summary["policies"][reference])
        note += f"A score is the share of the {TITLES[summary['score_of']]} that {saver} saves. "
        note += "Compare scores within a track. "
    if is_suite:
        note += "Scores and percentages are means over tasks, and amounts sums over all episodes. "
        note += "The rows not marked PLAYED came with the suite. " * is_among_stored
        note += "A part of the suite has scores by task alone. " * (not summary["whole"])
    note += "A policy that failed an episode has no score. " * _has_failures(summary)
    note += f"The gap is the announcement gap. {about_intervals(summary)}"
    note += about_total_cost(summary) + _about_marks(summary)
    if not is_suite:
        tracked = [[*cells, track] for track in TRACKS for cells in rows[track]]
        return [Table("Scores" if scored else "Overview", [*header, "track"], tracked, note)]
    *local, last = (Table(f"Scores in the track {t}", header, rows[t]) for t in TRACKS if rows[t])
    by_track, by_task = [*local, last._replace(note=note)], _task_scores(summary)
    return [*by_track, by_task] if scored else [by_task, *by_track]


def _task_scores(summary: Summary) -> Table:
    rows, tasks = summary["policies"], summary["tasks"]
    cells = [
        [
            name,
            *(number(score_value(rows[name]["tasks"][t]), 1, 100) for t in tasks),
        ]
        for name in sorted(ranked(summary), key=lambda name: TRACKS.index(rows[name]["track"]))
        if name not in (summary["baseline"], summary["reference"])
    ]
    return Table("Scores by task, %", ["policy", *tasks], cells)


def _has_failures(summary: Summary) -> bool:
    return any(row["failures"] for row in summary["policies"].values())


def _means(summary: Summary) -> Table:
    devices = summary["has_device_cost"]
    climate = summary["objective"] == "climate"
    costs = ["cost", *["device_cost"] * devices, *["climate_cost"] * climate]
    header = ["policy", "cost, $", *["devices, $"] * devices, *["climate cost, $"] * climate]
    header += ["emissions, t", "footprint, t", "decision, ms"]
    rows = [
        [_marked(name, row), *_totals(row, *costs), number(row["decision_seconds"], 3, 1e3)]
        for name, row in _rows(summary)
    ]
    note = "Footprints are summed over users. A decision is one step's CPU time for all users."
    note += " The devices' cost is their wear and unmet work." * devices
    return Table("Means per episode", header, rows, note)


def _changes(summary: Summary) -> Table:
    measures, by_task = changed_measures(summary), "suite" in summary
    header = ["policy", *["score, %"] * by_task, *(f"{TITLES[m]}, %" for m in measures)]
    rows = [
        [
            _marked(name, row),
            *[_score(row["score"])] * by_task,
            *(percent(row["change"][measure]) for measure in measures),
        ]
        for name, row in _rows(summary, with_baseline=False)
    ]
    note = about_intervals(summary) + about_total_cost(summary)
    if _has_failures(summary):
        note += " Where episodes failed, a change covers only those that both sides finished."
    return Table(f"Change from {summary['baseline']}", header, rows, note)


def _comparisons(summary: Summary) -> Table:
    measures, scored, rows = (summary["score_of"], "emissions_kg"), bool(summary["reference"]), []
    pairs, shown = summary.get("comparisons", ()), featured(summary)["policies"]
    for pair in pairs:
        parts = {f"{pair['policy']} against {pair['other']}": pair}
        if pair["other"] in shown or len(pairs) <= FEW_PAIRS:
            parts |= {f"in {task}": own for task, own in pair.get("tasks", {}).items()}
        elif pair["score"] is None:
            continue
        for name, own in parts.items():
            changes = [percent(own["change"][m]) if "change" in own else "" for m in measures]
            score = percent(own["score"], 1) if own["score"] or "change" in own else ""
            rows.append([name, *[score] * scored, *changes])
    header = ["pair", *["score, points"] * scored, *(f"{TITLES[m]}, %" for m in measures)]
    note = (
        "Each figure is the first row's change from the second, on the same episodes. The first "
        "is better or worse beyond chance only where the interval excludes zero."
    )
    return Table("Paired comparisons", header, rows, note)


def _stores(summary: Summary) -> Table:
    header = ["policy", "charged, MWh", "exported, MWh", "carbon stored at the end, t"]
    scales = {"charge_mwh": 1.0, "export_mwh": 1.0, "stored_kg": 1e-3}
    rows = [
        [_marked(name, row), *(number(row[m], 2, scale) for m, scale in scales.items())]
        for name, row in _rows(summary)
    ]
    note = "An export is what leaves the meter, after the site's own load."
    return Table("Stores per episode", header, rows * summary["has_stores"], note)


def _outages(summary: Summary) -> Table:
    rows = [
        [f"{kind}, {name}" if name else kind, str(met["episodes"]), number(met["hours"], 1)]
        for name, task in split_by_task(summary).items()
        for kind, met in (task.get("outages") or {}).items()
        if np.isfinite(met["hours"])
    ]
    header = ["element", "episodes with an outage", "hours out per episode"]
    return Table("Outages", header, rows, "Hours are summed over elements. Every policy met these.")


def _conduct(summary: Summary) -> Table:
    columns = {
        "regret": ("regret, $", 0),
        "comfort_violation": ("comfort violation", 3),
        "emergency_mwh": ("emergency, MWh", 3),
        "announcement_gap_mwh": ("announcement gap, MWh", 1),
        "announcement_error_mwh": ("announcement error, MWh", 1),
    }
    has_kkt = any(row["kkt_solves"] for _, row in _rows(summary))
    header = ["policy", *(title for title, _ in columns.values()), *["certified"] * has_kkt]
    rows = [
        [_marked(name, row), *(number(row[m], digits) for m, (_, digits) in columns.items())]
        + [f"{row['certified']} of {row['kkt_solves']}" if row["kkt_solves"] else ""] * has_kkt
        for name, row in _rows(summary)
    ]
    note = (
        "The announcement gap is the energy by which users' loads differed from those in the "
        "operator's previous dispatch. The error takes the furthest of any earlier step's instead."
    )
    return Table("Regret and violations per episode", header, rows, note)


def _deviations(summary: Summary) -> Table:
    rows = [
        [_marked(name, row), number(row["regret"], 0), number(row["deviation_gain"], 0)]
        for name, row in _rows(summary)
        if np.isfinite(row["deviation_gain"])
    ]
    note = "Both are summed over users. At a Nash equilibrium, the deviation gain is zero."
    header = ["policy", "regret, $", "deviation gain, $"]
    return Table("Gains from deviating alone, per episode", header, rows, note)


def _members(summary: Summary) -> Table:
    scores, cost, rows = bool(summary["reference"]), summary["score_of"], []
    for name, group in _rows(summary):
        if "members" not in group:
            continue
        for source, row in group["members"].items():
            score = number(score_value(row), 1, 100)
            rows.append([f"{name}: {source}", *_totals(row, cost), *[score] * scores])
        std = {measure: spread["std"] for measure, spread in group["spread"].items()}
        score = number(std.get("score"), 1, 100)
        rows.append([f"{name}: standard deviation", *_totals(std, cost), *[score] * scores])
    header = [
        "member",
        f"{TITLES[cost]}, $",
        "emissions, t",
        "footprint, t",
        *["score, %"] * scores,
    ]
    return Table("Spread within groups", header, rows)


def _member_scores(summary: Summary) -> Table:
    rows = [
        [name, ", ".join(number(x, 1, 100) for x in scores), number(np.std(scores, ddof=1), 1, 100)]
        for name, row in summary["policies"].items()
        if (scores := row.get("member_scores"))
    ]
    note = "The first score is that of each task's first member, and so on."
    return Table(
        "Members' scores on the suite", ["group", "scores, %", "standard deviation"], rows, note
    )


def _knowledge(summary: Summary) -> Table:
    rows = [
        [name, row["track"] + f": {row['track_reason']}" * bool(row["track_reason"]), row["knows"]]
        for name, row in summary["policies"].items()
    ]
    header = ["policy", "track", "knows"]
    return Table("What each policy was allowed to know", header, rows, prose=True)


def _uncertified(summary: Summary) -> Table:
    header = ["policy", "episode", "step", "converged", "regret, %", "imbalance, MVA", "excess, pu"]
    rows = [
        [
            *(name, _episode(miss), str(miss["step"]), "yes" if miss["converged"] else "no"),
            number(miss["regret_share"], 4, 100),
            *(_small(miss[key]) for key in ("imbalance_mva", "violation_pu")),
        ]
        for name, row in _rows(summary)
        for miss in row["uncertified"]
    ]
    note = "These plans were played, and count in the means."
    return Table("KKT solves that are not certified", header, rows, note)


def failures(summary: Summary) -> Table:
    rows = [
        [f"{name}: {each['policy']}" if "members" in row else name, _episode(each), each["error"]]
        for name, row in _rows(summary)
        for each in row["failures"][: 1 if "suite" in summary else None]
    ]
    note = "Only each task's first failure is shown. " * ("suite" in summary)
    note += "The next run plays failed episodes again. With --json, each has its traceback."
    return Table("Failed episodes", ["policy", "episode", "error"], rows, note, prose=True)


def _episode(where: Summary) -> str:
    return f"{where['episode']} ({where['episode_label']})"


def _small(value: float | None) -> str:
    return UNKNOWN if value is None else f"{value:.1e}"
