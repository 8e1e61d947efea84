"""The paper's seven figures, from our own results."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cdr_env.arrays import Floats
from cdr_env.readers.networks.sources import load_case

from ..report.figures import FUEL_COLOURS, panels
from .paper import Study

WITHOUT, WITH = "#8c8c8c", "#009e73"
SCHEMES = (("nominal", "without C-DR", WITHOUT), ("kkt", "with C-DR", WITH))


def draw_figures(study: Study, folder: Path) -> list[Path]:
    """Write `paper_<name>.png` for each figure."""
    paths = []
    for draw in (network, factors, generation, flexible_load, emissions, footprints, convergence):
        paths.append(folder / f"paper_{draw.__name__}.png")
        figure = draw(study)
        marks, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(
            marks, labels, loc="outside lower center", ncols=4, frameon=False, markerscale=0.6
        )
        figure.savefig(paths[-1], dpi=120)
    return paths


def network(study: Study) -> Figure:
    scenario, xy = study.scenario, load_case("pandapower:case39").bus_xy
    assert xy is not None
    grid, units = scenario.network, scenario.generators
    figure, axes = _figure("The 39-bus system", height=6.4)
    branches = np.stack([xy[grid.from_bus], xy[grid.to_bus]], axis=1)
    axes.add_collection(LineCollection(list(branches), colors="#b0b0b0", zorder=0))
    buses = {
        "no load": (np.arange(grid.n_buses), "white"),
        "fixed load": (scenario.fixed_loads.bus[scenario.fixed_loads.p_mw > 0], "#d9d9d9"),
        "flexible load": (np.array([user.bus for user in scenario.users]), "#7fd6b8"),
    }
    for label, (at, colour) in buses.items():
        axes.scatter(xy[at, 0], xy[at, 1], 210, colour, edgecolors=WITHOUT, label=label)
    for fuel, colour in FUEL_COLOURS.items():
        at = units.bus[np.array(units.fuels) == fuel]
        axes.scatter(xy[at, 0], xy[at, 1], 400, colour, marker="s", label=fuel, zorder=0.5)
    for name, (x, y) in zip(grid.bus_names, xy, strict=True):
        axes.text(x, y, name, ha="center", va="center_baseline", fontsize=8)
    axes.set_axis_off()
    return figure


def factors(study: Study) -> Figure:
    figure, axes = _figure("Daily factors", "share of capacity or of nominal load")
    profiles = study.scenario.profiles
    for name in ("load", "wind", "solar"):
        values = profiles.actual[: len(study.hours), profiles.names.index(name)]
        label = "fixed load" if name == "load" else name
        _over_the_day(axes, study, values, label, FUEL_COLOURS.get(name, "black"))
    return figure


def generation(study: Study) -> Figure:
    figure, by_fuel = panels(2, 2, 5.4, 8, sharex=True, sharey=True)
    figure.suptitle("Generation by fuel")
    for axes, fuel in zip(by_fuel, FUEL_COLOURS, strict=True):
        for name, label, colour in SCHEMES:
            _over_the_day(axes, study, study.days[name].mw_by_fuel[fuel], label, colour)
        axes.set(title=fuel, ylabel="MW")
        axes.label_outer()
    by_fuel[0].set_ylim(0, 1.05 * max(each.dataLim.y1 for each in by_fuel))
    return figure


def flexible_load(study: Study) -> Figure:
    figure, axes = _figure("Total flexible load", "MW")
    for name, label, colour in SCHEMES:
        _over_the_day(axes, study, study.days[name].flexible_mw, label, colour)
    axes.set_ylim(bottom=0)
    return figure


def emissions(study: Study) -> Figure:
    figure, axes = _figure("System emissions", "t/h")
    for name, label, colour in SCHEMES:
        tonnes_per_hour = study.days[name].emissions_kg / 1000 / study.scenario.step_hours
        _over_the_day(axes, study, tonnes_per_hour, label, colour)
    return figure


def footprints(study: Study) -> Figure:
    figure, axes = _figure("Each user's footprint", "kt per day")
    buses = [study.scenario.network.bus_names[user.bus] for user in study.scenario.users]
    places = np.arange(len(buses))
    for offset, (name, label, colour) in zip((-0.2, 0.2), SCHEMES, strict=True):
        kilotonnes = np.array([*study.days[name].result.footprint_kg.values()]) / 1e6
        bars = axes.bar(places + offset, kilotonnes, 0.4, color=colour, label=label)
        axes.bar_label(bars, fmt="%.1f", fontsize=7)
    axes.set(xticks=places, xticklabels=buses, xlabel="bus")
    return figure


def convergence(study: Study) -> Figure:
    figure, axes = _figure("Algorithm 1", "cost (4a), M$")
    axes.plot(study.trace_without_radius / 1e6, color="#c4c4c4", lw=1, label="without the radius")
    axes.plot(study.trace / 1e6, ".-", color=WITH, label="with the radius")
    axes.axhline(study.kkt_planned_cost / 1e6, color="black", ls="--", label="KKT, as planned")
    axes.set_xlabel("iteration")
    return figure


def _figure(title: str, unit: str = "", height: float = 3.6) -> tuple[Figure, Axes]:
    figure, (axes,) = panels(1, 1, height, 6.4)
    axes.set(title=title, ylabel=unit)
    return figure, axes


def _over_the_day(axes: Axes, study: Study, values: Floats, label: str, colour: str) -> None:
    axes.plot(study.hours, values, "o-", color=colour, label=label, markersize=4, clip_on=False)
    axes.set(xticks=study.hours[::2], xlabel="hour at which the period starts")
