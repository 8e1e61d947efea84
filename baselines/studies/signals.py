"""What following each signal does to the system and to its users, against no demand response."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cdr_env import Scenario
from cdr_env.envs.common import make_batch
from cdr_env.errors import check_choice
from cdr_env.simulation.signal_table import find_signal

from ..benchmark.rows import Scoreboard, TaskRow
from ..benchmark.statistics import Estimate, count_worse, mean_change
from ..play.metrics import TOTALS
from ..policies import baselines_taking
from ..report.figures import changes, line_styles, panels
from ..report.tables import about_intervals
from ..report.text import TextTable, interval

MEASURES = ("emissions_kg", "cost", "total_cost", "footprint_kg", "others_footprint_kg")
BETTER, WORSE = "#0072b2", "#d55e00"


def followers(policies: str, signals: str) -> list[str]:
    """Return the name of each policy on each signal, such as `equilibrium+price+replan`."""
    pairs = product(
        signals.split(","), (each.strip().partition("+") for each in policies.split(","))
    )
    takers = baselines_taking("signal")
    return [
        f"{check_choice('--policies', name, takers)}+{signal.strip()}{plus}{flags}"
        for signal, (name, plus, flags) in pairs
    ]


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


class SignalStudy:
    """The rows of a benchmark that follow signals, in one task, beside the baseline."""

    def __init__(self, board: Scoreboard, task: str) -> None:
        self.board, self.task = board, board.design.tasks[task]
        self.rows = {
            n: row.tasks[task] for n, row in board.rows.items() if row is not board.baseline
        }
        self.kinds: dict[str, list[str]] = {}
        for user in self.task.scenario.users:
            if user.ignore_chance < 1:
                self.kinds.setdefault(user.kind, []).append(user.name)
        self._of_baseline = [
            each | {"by_signal": accounts}
            for each, accounts in zip(
                board.baseline.tasks[task].members[0].results, self._default_accounts(), strict=True
            )
        ]

    def extend(self, summary: dict[str, Any]) -> None:
        """Add each episode's change and the followers' accounts to the benchmark's summary."""
        name, users = self.task.name, self.task.scenario.users
        tariffs = any(user.price_per_mwh or user.export_price_per_mwh for user in users)
        (summary["tasks"][name] if name else summary).update(followers=self.kinds, tariffs=tariffs)
        for label, row in self.rows.items():
            keys = summary["policies"][label]["tasks"][name] if name else summary["policies"][label]
            keys["change_by_episode"] = {
                m: row.columns[m] - row.scale.baseline[m] for m in MEASURES
            }
            keys["mean_change"] = {m: _mean_change(row, m) for m in MEASURES}
            keys["reported"] = self._reported(row, [a for own in self.kinds.values() for a in own])
            keys["reported_by_kind"] = {
                k: self._reported(row, own) for k, own in self.kinds.items()
            }

    def tables(self) -> Iterator[TextTable]:
        """Yield tables of the system's changes, and of the followers' accounts by kind."""
        measures, rows, at = _shown(self.board), [], self.task.name and f", at {self.task.name}"
        for name, row in self.rows.items():
            rows.append([name])
            for m in measures:
                change, worse = row.change(m), count_worse(row.columns[m], row.scale.baseline[m])
                rows[-1] += [interval(change, 1), f"{worse} of {change.episodes}"]
        header = ["policy", *(x for m in measures for x in (f"{TOTALS[m].title}, %", "worse on"))]
        yield TextTable(f"Change from nominal{at}", header, rows, about_intervals(self.board))
        header = ["policy", "by that signal, t or k$", "traced footprint, t", "system emissions, t"]
        for kind, agents in self.kinds.items():
            rows = []
            for name, row in self.rows.items():
                found = *self._reported(row, agents).values(), _mean_change(row, "emissions_kg")
                rows.append([name, *(interval(each, 2, scale=1e-3) for each in found)])
            who = f"the {len(agents)} followers of the kind {kind}"
            yield TextTable(f"What {who} report, as a change per episode{at}", header, rows)

    def _default_accounts(self) -> Iterator[dict[str, dict[str, float]]]:
        """Yield each episode's `by_signal` under the default plans, for the rows' signals."""
        signals = [s for row in self.rows.values() for s in row.members[0].description.signals]
        batch = make_batch(self.task.scenario, signals=signals, **self.task.env_options)
        users, hours = batch.state.users, batch.scenario.step_hours
        for episode in self.task.episodes:
            batch.reset(self.task.seed, episode)
            totals = np.zeros(users.executed_signal.shape[1:])
            while batch.running.all():
                batch.step(batch.actions_for(users.default_mw))
                totals += hours * batch.info["load_mw"][0, :, None] * users.executed_signal[0]
            yield {
                signal.name: dict(zip(batch.agents, own, strict=True))
                for signal, own in zip(batch.signals, totals.T, strict=True)
            }

    def _reported(self, row: TaskRow, agents: Sequence[str]) -> dict[str, Estimate]:
        """Return the change in these agents' accounts, by the row's signal and by the intensity."""

        def change(signal: str) -> Estimate:
            own, base = (
                np.array([_account(each, signal, agents) for each in results])
                for results in (row.members[0].results, self._of_baseline)
            )
            return mean_change(own, base, row.scale.blocks)

        followed = find_signal(row.members[0].spec.followed_signal).name
        return {"by_signal": change(followed), "footprint_kg": change("intensity")}


def _account(result: dict[str, Any], signal: str, agents: Sequence[str]) -> float:
    if "footprint_kg" not in result:
        return np.nan
    counted = result["footprint_kg"] if signal == "intensity" else result["by_signal"][signal]
    return np.array([counted[agent] for agent in agents], float).sum()


def _mean_change(row: TaskRow, measure: str) -> Estimate:
    return mean_change(row.columns[measure], row.scale.baseline[measure], row.scale.blocks)


def draw(board: Scoreboard) -> Figure:
    """Plot the changes against a swept value, or else each episode's as a dot, with their mean."""
    rows = [row for row in board.rows.values() if row is not board.baseline]
    if board.design.swept:
        measures = "emissions_kg", "footprint_kg", "others_footprint_kg"
        return changes(board, rows, line_styles(rows, board.baseline), measures)
    figure, own_panels = panels(1, len(_shown(board)), 5.4, 12, sharey=True)
    scatter = np.random.default_rng(0).uniform(-0.28, 0.28, len(board.design.tasks[""].episodes))
    for axes, measure in zip(own_panels, _shown(board), strict=True):
        axes.axvline(0, color="#8c8c8c", lw=1)
        for place, own in enumerate(row.tasks[""] for row in rows):
            change = (own.columns[measure] - own.scale.baseline[measure]) / 1000
            colours = np.where(change > 0, WORSE, BETTER).tolist()
            axes.scatter(change, place + scatter, 11, colours, alpha=0.7, lw=0)
            axes.vlines(change.mean(), place - 0.42, place + 0.42, color="black", lw=1.8)
        unit = "k$" if TOTALS[measure].unit == "$" else "t"
        axes.set(title=TOTALS[measure].title, xlabel=f"change per episode, {unit}")
    own_panels[0].set_yticks(range(len(rows)), [row.name for row in rows])
    own_panels[0].invert_yaxis()
    return figure


def _shown(board: Scoreboard) -> tuple[str, ...]:
    return "emissions_kg", board.design.score_of, "footprint_kg", "others_footprint_kg"
