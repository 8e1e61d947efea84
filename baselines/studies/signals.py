"""What following each signal does to the system and to its users, against no demand response."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cdr_env.simulation.options import SIGNALS

from ..benchmark.entries import BASELINE, Entry, Player
from ..benchmark.run import Results
from ..benchmark.summary import summarise, total
from ..benchmark.tables import Summary, Table, about_intervals, percent
from ..policies import FOLLOW_SIGNALS

FOLLOWERS = {
    f"{policy}+{signal}": Player(policy, signal)
    for signal, policy in product(SIGNALS, FOLLOW_SIGNALS)
}
ENTRIES = [
    Entry(name, (player,)) for name, player in {BASELINE: Player(BASELINE), **FOLLOWERS}.items()
]
MEASURES = {
    "emissions_kg": ("system emissions", "t"),
    "cost": ("system cost", "k$"),
    "footprint_kg": ("users' footprints", "t"),
}
"""Each one's title, and the unit of a thousand of it."""
BETTER, WORSE = "#0072b2", "#d55e00"


def summarise_signals(results: Results) -> dict[str, Any]:
    """The benchmark's summary, in which each policy also has its change on every episode."""
    summary = summarise(results, reference=None)
    baseline = results.outcomes[Player(BASELINE)]
    for name, player in FOLLOWERS.items():
        pairs = list(zip(results.outcomes[player], baseline, strict=True))
        summary["policies"][name]["change_by_episode"] = {
            measure: [
                total(own.result, measure) - total(base.result, measure) for own, base in pairs
            ]
            for measure in MEASURES
        }
    return summary


def make_table(summary: Summary) -> Table:
    header = ["signal, policy"]
    for title, _ in MEASURES.values():
        header += [f"{title}, %", "worse on"]
    rows = []
    for name in FOLLOWERS:
        row, cells = summary["policies"][name], [_label(name)]
        for measure in MEASURES:
            change, worse = row["change"][measure], row["episodes_worse"][measure]
            cells += [percent(change, 1), f"{worse} of {change['episodes']}"]
        rows.append(cells)
    return Table(f"Change from {BASELINE}", header, rows, about_intervals(summary))


def draw(summary: Summary) -> Figure:
    """A dot for each episode, and a bar at their mean."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    panels = figure.subplots(1, len(MEASURES), sharey=True)
    places = [k + 0.5 * (k // len(FOLLOW_SIGNALS)) for k in range(len(FOLLOWERS))]
    scatter = np.random.default_rng(0).uniform(-0.28, 0.28, len(summary["episodes"]))
    for axes, (measure, (title, unit)) in zip(panels, MEASURES.items(), strict=True):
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


def _label(name: str) -> str:
    return f"{FOLLOWERS[name].signal}, {FOLLOWERS[name].source}"
