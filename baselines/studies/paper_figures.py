"""The paper's seven figures, from our own results."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cdr_env.arrays import Floats
from cdr_env.readers.networks.sources import load_case

from .paper import Study

FUEL_COLOURS = {"coal": "#3b3b3b", "gas": "#d55e00", "wind": "#0072b2", "solar": "#e69f00"}
WITHOUT, WITH = "#8c8c8c", "#009e73"
SCHEMES = (("nominal", "without C-DR", WITHOUT), ("kkt", "with C-DR", WITH))
SIZE_INCHES = (6.4, 3.6)


def draw_figures(study: Study, folder: Path) -> list[Path]:
    """Write `paper_<name>.png` for each figure."""
    paths = []
    for draw in (network, factors, generation, flexible_load, emissions, footprints, convergence):
        paths.append(folder / f"paper_{draw.__name__}.png")
        draw(study).savefig(paths[-1], dpi=120)
    return paths


def network(study: Study) -> Figure:
    scenario, xy = study.scenario, load_case("pandapower:case39").bus_xy
    assert xy is not None
    grid, units = scenario.network, scenario.generators
    figure, axes = _figure("The 39-bus system", size=(6.4, 6.4))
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
    figure.legend(loc="outside lower center", ncols=4, markerscale=0.6, frameon=False)
    return figure


def factors(study: Study) -> Figure:
    figure, axes = _figure("Daily factors", "share of capacity or of nominal load")
    profiles = study.scenario.profiles
    for name in ("load", "wind", "solar"):
        values = profiles.actual[: len(study.hours), profiles.names.index(name)]
        label = "fixed load" if name == "load" else name
        _over_the_day(axes, study, values, label, FUEL_COLOURS.get(name, "black"))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def generation(study: Study) -> Figure:
    figure = Figure(figsize=(8, 5.4), layout="constrained")
    figure.suptitle("Generation by fuel")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, fuel in zip(panels.flat, FUEL_COLOURS, strict=True):
        for name, label, colour in SCHEMES:
            _over_the_day(axes, study, study.days[name].mw_by_fuel[fuel], label, colour)
        axes.set(title=fuel, ylabel="MW")
        _tidy(axes)
        axes.label_outer()
    panels[0, 0].set_ylim(0, 1.05 * max(each.dataLim.y1 for each in panels.flat))
    handles = panels[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False)
    return figure


def flexible_load(study: Study) -> Figure:
    figure, axes = _figure("Total flexible load", "MW")
    for name, label, colour in SCHEMES:
        _over_the_day(axes, study, study.days[name].flexible_mw, label, colour)
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def emissions(study: Study) -> Figure:
    figure, axes = _figure("System emissions", "t/h")
    for name, label, colour in SCHEMES:
        tonnes_per_hour = study.days[name].emissions_kg / 1000 / study.scenario.step_hours
        _over_the_day(axes, study, tonnes_per_hour, label, colour)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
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
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def convergence(study: Study) -> Figure:
    figure, axes = _figure("Algorithm 1", "cost (4a), M$")
    axes.plot(study.trace_without_radius / 1e6, color="#c4c4c4", lw=1, label="without the radius")
    axes.plot(study.trace / 1e6, ".-", color=WITH, label="with the radius")
    axes.axhline(study.kkt_planned_cost / 1e6, color="black", ls="--", label="KKT, as planned")
    axes.set_xlabel("iteration")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _figure(
    title: str, unit: str = "", size: tuple[float, float] = SIZE_INCHES
) -> tuple[Figure, Axes]:
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.add_subplot(title=title, ylabel=unit)
    _tidy(axes)
    return figure, axes


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#ececec")
    axes.set_axisbelow(True)


def _over_the_day(axes: Axes, study: Study, values: Floats, label: str, colour: str) -> None:
    axes.plot(study.hours, values, "o-", color=colour, label=label, markersize=4, clip_on=False)
    axes.set(xticks=study.hours[::2], xlabel="hour at which the period starts")
