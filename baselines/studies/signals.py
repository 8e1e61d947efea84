"""What following each signal does to the system and to its users, against no demand response."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cdr_env import Scenario
from cdr_env.arrays import Floats
from cdr_env.errors import check_choice
from cdr_env.simulation.options import SIGNALS

from ..benchmark.entries import BASELINE, Entry
from ..benchmark.run import Results
from ..benchmark.statistics import Estimate, make_blocks, mean_change
from ..benchmark.summary import Summary, summarise, total
from ..benchmark.tables import about_intervals, about_total_cost
from ..benchmark.text import Table, percent, scaled
from ..policies.registry import PolicySpec

FOLLOW_SIGNALS = ("greedy", "iterative")
FOLLOWERS = {
    f"{policy}+{signal}": PolicySpec(policy, signal)
    for signal, policy in product(SIGNALS, FOLLOW_SIGNALS)
}
ENTRIES = [
    Entry(name, (spec,)) for name, spec in {BASELINE: PolicySpec(BASELINE), **FOLLOWERS}.items()
]
MEASURES = {
    "emissions_kg": ("system emissions", "t"),
    "cost": ("system cost", "k$"),
    "total_cost": ("total cost", "k$"),
    "footprint_kg": ("users' footprints", "t"),
}
"""Each one's title, and the unit of a thousand of it."""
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


def summarise_signals(results: Results) -> dict[str, Any]:
    """Return the benchmark's summary, with each episode's change and the followers' accounts."""
    summary, scenario = summarise(results, reference=None), results.task.scenario
    blocks, kinds = make_blocks(scenario, results.task.episodes), _followers_by_kind(scenario)
    summary["followers"] = kinds
    summary["tariffs"] = any(u.price_per_mwh or u.export_price_per_mwh for u in scenario.users)

    def change(spec: PolicySpec, signal: str, agents: Sequence[str]) -> Estimate:
        own, base = (
            _account(results, each, signal, agents) for each in (spec, PolicySpec(BASELINE))
        )
        return mean_change(own, base, blocks)

    def reported(spec: PolicySpec, agents: Sequence[str]) -> dict[str, Estimate]:
        accounts = {"by_signal": str(spec.signal), "footprint_kg": "intensity"}
        return {key: change(spec, signal, agents) for key, signal in accounts.items()}

    for name, spec in FOLLOWERS.items():
        own, base = (_totals(results, each) for each in (spec, PolicySpec(BASELINE)))
        summary["policies"][name] |= {
            "change_by_episode": {m: (own[m] - base[m]).tolist() for m in MEASURES},
            "mean_change": {m: mean_change(own[m], base[m], blocks) for m in MEASURES},
            "reported": reported(spec, [agent for each in kinds.values() for agent in each]),
            "reported_by_kind": {kind: reported(spec, each) for kind, each in kinds.items()},
        }
    return summary


def _followers_by_kind(scenario: Scenario) -> dict[str, list[str]]:
    kinds: dict[str, list[str]] = {}
    for user in scenario.users:
        if user.ignore_chance < 1:
            kinds.setdefault(user.kind, []).append(user.name)
    return kinds


def _totals(results: Results, spec: PolicySpec) -> dict[str, Floats]:
    played = results.outcomes[spec]
    return {name: np.array([total(each.result, name) for each in played]) for name in MEASURES}


def _account(results: Results, spec: PolicySpec, signal: str, agents: Sequence[str]) -> Floats:
    """Return these agents' net imports valued at a signal, by episode. A failed one is NaN."""
    sums = np.full(len(results.task.episodes), np.nan)
    for k, (result, *_) in enumerate(results.outcomes[spec]):
        if result:
            counted = (result["by_signal"] | {"intensity": result["footprint_kg"]})[signal]
            sums[k] = np.array([counted[agent] for agent in agents], float).sum()
    return sums


def make_tables(summary: Summary) -> list[Table]:
    """Return tables of the system's changes, and of the followers' accounts in all and by kind."""
    kinds = summary["followers"] if len(summary["followers"]) > 1 else ()
    return [_changes(summary), _reports(summary), *(_reports(summary, kind) for kind in kinds)]


def _changes(summary: Summary) -> Table:
    header = ["signal, policy"]
    for title, _ in _shown(summary).values():
        header += [f"{title}, %", "worse on"]
    rows = []
    for name in FOLLOWERS:
        row, cells = summary["policies"][name], [_label(name)]
        for measure in _shown(summary):
            change, worse = row["change"][measure], row["episodes_worse"][measure]
            cells += [percent(change, 1), f"{worse} of {change['episodes']}"]
        rows.append(cells)
    note = about_intervals(summary) + about_total_cost(summary)
    note += " Users mind their tariffs beside each carbon signal." * summary["tariffs"]
    return Table(f"Change from {BASELINE}", header, rows, note)


def _reports(summary: Summary, kind: str | None = None) -> Table:
    """Tabulate the followers' accounts. Only the table of all kinds has the system's emissions."""
    header = ["signal, policy", "by that signal, t or k$", "traced footprint, t"]
    estimates = {}
    for name in FOLLOWERS:
        row = summary["policies"][name]
        own = row["reported"] if kind is None else row["reported_by_kind"][kind]
        estimates[name] = [*own.values(), *[row["mean_change"]["emissions_kg"]] * (kind is None)]
    largest_t = np.nan_to_num([abs(e["value"]) / 1000 for row in estimates.values() for e in row])
    digits = 0 if largest_t.max() >= 100 else 2
    rows = [[_label(n), *(scaled(e, digits, 1e-3) for e in row)] for n, row in estimates.items()]
    title = f"report, as the change from {BASELINE} per episode"
    if kind is not None:
        return Table(f"What followers of the kind {kind} {title}", header, rows)
    counts = ", ".join(f"{len(agents)} {kind}" for kind, agents in summary["followers"].items())
    note = (
        f"Followers: {counts}. By intensity, they report the traced footprint. By another signal, "
        "imports less exports at its value in each period, in k$ for price and climate."
    )
    return Table(f"What the followers {title}", [*header, "system emissions, t"], rows, note)


def draw(summary: Summary) -> Figure:
    """Plot each episode's change as a dot, and their mean as a bar."""
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    panels = figure.subplots(1, len(shown := _shown(summary)), sharey=True)
    places = [k + 0.5 * (k // len(FOLLOW_SIGNALS)) for k in range(len(FOLLOWERS))]
    scatter = np.random.default_rng(0).uniform(-0.28, 0.28, len(summary["episodes"]))
    for axes, (measure, (title, unit)) in zip(panels, shown.items(), strict=True):
        axes.axvline(0, color="#8c8c8c", lw=1)
        for place, name in zip(places, FOLLOWERS, strict=True):
            change = np.array(summary["policies"][name]["change_by_episode"][measure]) / 1000
            colours = np.where(change > 0, WORSE, BETTER).tolist()
            axes.scatter(change, place + scatter, 11, colours, alpha=0.7, lw=0)
            axes.vlines(change.mean(), place - 0.42, place + 0.42, color="black", lw=1.8)
        axes.set(title=title, xlabel=f"change from {BASELINE}, {unit} per episode")
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(left=False)
        axes.locator_params(axis="x", nbins=5)
    panels[0].set_yticks(places, map(_label, FOLLOWERS))
    panels[0].invert_yaxis()
    return figure


def _shown(summary: Summary) -> dict[str, tuple[str, str]]:
    return {name: MEASURES[name] for name in ("emissions_kg", summary["saving_of"], "footprint_kg")}


def _label(name: str) -> str:
    return f"{FOLLOWERS[name].signal}, {FOLLOWERS[name].source}"
