"""What following each signal does to the system and to its users, against no demand response."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cdr_env import Scenario
from cdr_env.errors import check_choice
from cdr_env.simulation.signal_table import SIGNALS

from ..benchmark.rows import Scoreboard, TaskRow
from ..benchmark.statistics import Estimate, count_worse, mean_change
from ..play.metrics import TOTALS
from ..report.figures import panels
from ..report.summary import scenario_summary
from ..report.tables import about_intervals, failures
from ..report.text import TextTable, interval

FOLLOWERS = [f"{policy}+{signal}" for signal, policy in product(SIGNALS, ("greedy", "iterative"))]
MEASURES = ("emissions_kg", "cost", "total_cost", "footprint_kg")
BETTER, WORSE = "#0072b2", "#d55e00"


def set_up(scenario: Scenario, only: Sequence[str] | None, tariffs: bool) -> Scenario:
    """Return the scenario in which only the kinds and agents in `only` respond to actions."""
    users = scenario.users
    if only is not None:
        known = tuple(dict.fromkeys([*(u.kind for u in users), *(u.name for u in users)]))
        wanted = {check_choice("--only", each.strip(), known) for each in only}
        named = {u for u, user in enumerate(users) if wanted & {user.kind, user.name}}
        users = tuple(
            user if named & {u, *user.pool} else replace(user, ignore_chance=1.0)
            for u, user in enumerate(users)
        )
    if not tariffs:
        users = tuple(replace(u, price_per_mwh=0.0, export_price_per_mwh=0.0) for u in users)
    return replace(scenario, users=users)


def summarise_signals(board: Scoreboard) -> dict[str, Any]:
    """Return the benchmark's summary, with each episode's change and the followers' accounts."""
    summary, users = scenario_summary(board), board.design.tasks[""].scenario.users
    summary["followers"] = kinds = _followers_by_kind(board)
    summary["tariffs"] = any(user.price_per_mwh or user.export_price_per_mwh for user in users)
    for name, row in _followers(board).items():
        summary["policies"][name] |= {
            "change_by_episode": {m: row.columns[m] - row.scale.baseline[m] for m in MEASURES},
            "mean_change": {m: _mean_change(row, m) for m in MEASURES},
            "reported": _reported(board, row, [agent for own in kinds.values() for agent in own]),
            "reported_by_kind": {kind: _reported(board, row, own) for kind, own in kinds.items()},
        }
    return summary


def _followers(board: Scoreboard) -> dict[str, TaskRow]:
    return {name: row.tasks[""] for name, row in board.rows.items() if row is not board.baseline}


def _followers_by_kind(board: Scoreboard) -> dict[str, list[str]]:
    kinds: dict[str, list[str]] = {}
    for user in board.design.tasks[""].scenario.users:
        if user.ignore_chance < 1:
            kinds.setdefault(user.kind, []).append(user.name)
    return kinds


def _mean_change(row: TaskRow, measure: str) -> Estimate:
    return mean_change(row.columns[measure], row.scale.baseline[measure], row.scale.blocks)


def _reported(board: Scoreboard, row: TaskRow, agents: Sequence[str]) -> dict[str, Estimate]:
    """Return the change in these agents' accounts, by the row's signal and by the intensity."""

    def account(result: dict[str, Any], signal: str) -> float:
        if not result:
            return np.nan
        counted = (result["by_signal"] | {"intensity": result["footprint_kg"]})[signal]
        return np.array([counted[agent] for agent in agents], float).sum()

    both, changes = (row.members[0].results, board.baseline.members[0].results), {}
    for key, signal in {
        "by_signal": row.members[0].spec.signal,
        "footprint_kg": "intensity",
    }.items():
        own, base = (np.array([account(each, str(signal)) for each in results]) for results in both)
        changes[key] = mean_change(own, base, row.scale.blocks)
    return changes


def make_tables(board: Scoreboard) -> list[TextTable]:
    """Return tables of the system's changes, and of the followers' accounts by kind."""
    measures, rows = _shown(board), []
    for name, row in _followers(board).items():
        rows.append([name])
        for measure in measures:
            change, worse = (
                row.changes[measure],
                count_worse(row.columns[measure], row.scale.baseline[measure]),
            )
            rows[-1] += [interval(change, 1), f"{worse} of {change.episodes}"]
    header = ["policy", *(cell for m in measures for cell in (f"{TOTALS[m].title}, %", "worse on"))]
    tables = [TextTable("Change from nominal", header, rows, about_intervals(board))]
    header = ["policy", "by that signal, t or k$", "traced footprint, t", "system emissions, t"]
    for kind, agents in _followers_by_kind(board).items():
        changes = {
            name: [*_reported(board, row, agents).values(), _mean_change(row, "emissions_kg")]
            for name, row in _followers(board).items()
        }
        rows = [[name, *(interval(e, 2, scale=1e-3) for e in own)] for name, own in changes.items()]
        title = (
            f"What the {len(agents)} followers of the kind {kind} report, as a change per episode"
        )
        tables.append(TextTable(title, header, rows))
    return [table for table in (*tables, failures(board)) if table.rows]


def draw(board: Scoreboard) -> Figure:
    """Plot each episode's change as a dot, and their mean as a bar."""
    (figure, own_panels), rows = panels(1, 3, 5.4, sharey=True), _followers(board)
    scatter = np.random.default_rng(0).uniform(-0.28, 0.28, len(board.design.tasks[""].episodes))
    for axes, measure in zip(own_panels, _shown(board), strict=True):
        axes.axvline(0, color="#8c8c8c", lw=1)
        for place, row in enumerate(rows.values()):
            change = (row.columns[measure] - row.scale.baseline[measure]) / 1000
            colours = np.where(change > 0, WORSE, BETTER).tolist()
            axes.scatter(change, place + scatter, 11, colours, alpha=0.7, lw=0)
            axes.vlines(change.mean(), place - 0.42, place + 0.42, color="black", lw=1.8)
        unit = "k$" if TOTALS[measure].unit == "$" else "t"
        axes.set(title=TOTALS[measure].title, xlabel=f"change from nominal, {unit} per episode")
    own_panels[0].set_yticks(range(len(rows)), rows)
    own_panels[0].invert_yaxis()
    return figure


def _shown(board: Scoreboard) -> tuple[str, ...]:
    return "emissions_kg", board.design.score_of, "footprint_kg"
