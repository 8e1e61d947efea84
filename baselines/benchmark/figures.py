"""The report's figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ..policies.curves import Point
from ..studies.paper_figures import FUEL_COLOURS
from .summary import Summary, score_value, split_by_task
from .tables import TITLES, changed_measures, cost_measure

Courses = Mapping[str, Mapping[str, Any]]
"""One episode's `course`, by policy."""

PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f3c8d")
OTHER_FUELS = ("#009e73", "#cc79a7", "#56b4e9", "#7f3c8d", "#a6761d", "#999999")
MARKERS = {"intensity": "o", "informed": "s", "open": "^"}
WIDTH_INCHES = 10.0


def styles(summary: Summary) -> dict[str, dict[str, Any]]:
    """Return each policy's line style, which is the same in every figure."""
    others = [name for name in summary["policies"] if name != summary["baseline"]]
    return {summary["baseline"]: {"color": "#8c8c8c", "ls": "--"}} | {
        name: {"color": PALETTE[k % len(PALETTE)], "ls": ("-", ":", "-.")[k // len(PALETTE) % 3]}
        for k, name in enumerate(others)
    }


def changes(summary: Summary) -> Figure:
    rows = {name: row for name, row in summary["policies"].items() if name != summary["baseline"]}
    figure, panels = _panels(1, 3, 1.2 + 0.32 * len(rows), sharey=True)
    for axes, measure in zip(panels, changed_measures(summary), strict=True):
        axes.axvline(0, color="#8c8c8c", lw=1)
        for place, (name, row) in enumerate(rows.items()):
            change, colour = row["change"][measure], styles(summary)[name]["color"]
            axes.plot([100 * change["low"], 100 * change["high"]], [place, place], color=colour)
            axes.plot(100 * change["value"], place, "o", color=colour)
        axes.set(title=TITLES[measure], xlabel=f"% change from {summary['baseline']}")
    panels[0].set_yticks(range(len(rows)), [_short(name) for name in rows])
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    return figure


def scores(summary: Summary) -> Figure:
    """Draw a band for the suite and for each task, with a line in it for each policy."""
    references = summary["baseline"], summary["reference"]
    rows = {name: row for name, row in summary["policies"].items() if name not in references}
    bands = {"suite": rows} if summary["whole"] else {}
    for task in summary["tasks"]:
        bands[f" {task}"] = {name: row["tasks"][task] for name, row in rows.items()}
    figure, (axes,) = _panels(1, 1, 1.3 + len(bands) * (0.22 + 0.12 * len(rows)))
    marks, values = {}, [0.0, 100.0]
    for place, band in enumerate(bands.values()):
        axes.axhspan(place - 0.5, place + 0.5, color="#f4f4f4", lw=0, zorder=0, alpha=1 - place % 2)
        for k, (name, row) in enumerate(band.items()):
            score, colour = row["score"] or {}, styles(summary)[name]["color"]
            value, *ends = (100 * score.get(key, np.nan) for key in ("value", "low", "high"))
            height = place + (k + 1) / (len(band) + 1) - 0.5
            axes.plot(ends, [height, height], color=colour)
            (marks[name],) = axes.plot(value, height, "o", color=colour)
            values.append(value)
    for end in (0, 100):
        axes.axvline(end, color="#8c8c8c", lw=1)
    reach = np.nanmin(values) - 40, np.nanmax(values) + 40  # or one wide interval hides the rest
    axes.set_xlim(*np.clip(axes.get_xlim(), *reach))
    axes.set_yticks(range(len(bands)), bands)
    axes.get_yticklabels()[0].set_fontweight("bold" if summary["whole"] else "normal")
    axes.grid(False, axis="y")
    scale = f"score, %: {summary['baseline']} is 0, and {summary['reference']} is 100"
    axes.set(ylim=(len(bands) - 0.5, -0.5), xlabel=scale)
    _legend(figure, marks)
    return figure


def trade_off(summary: Summary) -> Figure:
    """Plot each row's change in emissions against its change in cost, in a panel for each task."""
    tasks, cost = split_by_task(summary), cost_measure(summary)
    columns = min(len(tasks), 2 if len(tasks) == 4 else 3)
    rows, marks = -(-len(tasks) // columns), {}
    figure, panels = _panels(rows, columns, 1.6 + 2.8 * rows)
    for axes, (task, own) in zip(panels, tasks.items(), strict=False):
        for name, row in own["policies"].items():
            x, y = (100 * row["change"][measure]["value"] for measure in (cost, "emissions_kg"))
            score = score_value(summary["policies"][name])
            label = f"{name}: {round(100 * score)}%" if np.isfinite(score) else name
            style = {"color": styles(summary)[name]["color"], "ms": 8, "alpha": 0.85}
            (marks[label],) = axes.plot(x, y, MARKERS[row["track"]], **style)
        axes.set(title=task, xlabel=f"change in {TITLES[cost]}, %", ylabel="change in emissions, %")
    for axes in panels[len(tasks) :]:
        axes.set_visible(False)
    _legend(figure, marks)
    return figure


def learning(summary: Summary, curves: Mapping[str, Sequence[Sequence[Point]]]) -> Figure:
    """`curves` holds, by policy, one list of points for each run."""
    figure, panels = _panels(1, 3, 3.4)
    units = {"cost": (1.0, "$"), "emissions_kg": (1e-3, "t"), "footprint_kg": (1e-3, "t")}
    for axes, (measure, (scale, unit)) in zip(panels, units.items(), strict=True):
        lines = {}
        for name, runs in curves.items():
            for run in runs:
                steps, values = [p.steps for p in run], [scale * getattr(p, measure) for p in run]
                (lines[name],) = axes.plot(steps, values, ".", lw=1, ms=3, **styles(summary)[name])
        axes.set(title=f"{TITLES[measure]}, {unit}", xlabel="training steps")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.ticklabel_format(axis="y", style="plain", useOffset=False)
    _legend(figure, lines)
    return figure


def generation(courses: Courses, hours: np.ndarray) -> Figure:
    """`hours` are the periods' edges."""
    columns = min(len(courses), 4 if len(courses) in (4, 7, 8) else 3)
    rows = -(-len(courses) // columns)
    figure, panels = _panels(rows, columns, 0.9 + 2.0 * rows, sharex=True, sharey=True)
    emergency = any(any(course["emergency_mw"]) for course in courses.values())
    for axes, (name, course) in zip(panels, courses.items(), strict=False):
        layers = [
            (fuel, mw, _fuel_colour(fuel, course)) for fuel, mw in course["mw_by_fuel"].items()
        ]
        layers.sort(key=lambda layer: [*FUEL_COLOURS, layer[0]].index(layer[0]))
        layers += [("emergency supply", course["emergency_mw"], "#e4002b")] * emergency
        above, below, marks = np.zeros(len(hours) - 1), np.zeros(len(hours) - 1), {}
        for label, mw, colour in layers:
            for edge, part in ((above, np.maximum(mw, 0)), (below, np.minimum(mw, 0))):
                marks[label] = axes.stairs(
                    edge + part, hours, baseline=edge.copy(), fill=True, color=colour, lw=0
                )
                edge += part
        axes.set_title(_short(name))
    for axes in panels[len(courses) :]:
        axes.set_visible(False)
    for axes in panels[::columns]:
        axes.set_ylabel("MW")
    for axes in panels[len(courses) - columns : len(courses)]:
        axes.set_xlabel("hours from the start")
        axes.tick_params(labelbottom=True)
    _legend(figure, marks)
    return figure


def loads_and_intensities(summary: Summary, courses: Courses, hours: np.ndarray) -> Figure:
    figure, panels = _panels(1, 2, 3.8)
    titles = {
        "flexible_mw": "users' total load, MW",
        "intensity_kg_per_mwh": "mean intensity at the users' buses, kg/MWh",
    }
    for axes, (field, title) in zip(panels, titles.items(), strict=True):
        lines = _stairs(axes, summary, courses, field, hours)
        axes.set(title=title, xlabel="hours from the start")
    _legend(figure, lines)
    return figure


def stores(summary: Summary, courses: Courses, hours: np.ndarray) -> Figure:
    figure, (charge, export, carbon) = _panels(3, 1, 6.4, sharex=True)
    lines = _stairs(charge, summary, courses, "charge_mw", hours)
    _stairs(export, summary, courses, "export_mw", hours)
    for name, course in courses.items():  # at the periods' edges, from none at the start
        tonnes = np.array([0.0, *course["stored_kg"]]) / 1000
        carbon.plot(hours, tonnes, lw=1.5, **styles(summary)[name])
    charge.set(title="charging less discharging, MW")
    export.set(title="export, MW")
    carbon.set(title="stored carbon, t", xlabel="hours from the start")
    _legend(figure, lines)
    return figure


def _stairs(
    axes: Axes, summary: Summary, courses: Courses, field: str, hours: np.ndarray
) -> dict[str, Any]:
    return {
        name: axes.stairs(course[field], hours, baseline=None, lw=1.5, **styles(summary)[name])
        for name, course in courses.items()
    }


def _fuel_colour(fuel: str, course: Mapping[str, Any]) -> str:
    others = [name for name in course["mw_by_fuel"] if name not in FUEL_COLOURS]
    return FUEL_COLOURS.get(fuel) or OTHER_FUELS[others.index(fuel) % len(OTHER_FUELS)]


def _panels(rows: int, columns: int, inches: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(WIDTH_INCHES, inches), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#ececec")
        axes.set_axisbelow(True)
    return figure, panels


def _legend(figure: Figure, marks: Mapping[str, Any]) -> None:
    labels = [_short(name) for name in marks]
    columns = 100 // (max(map(len, labels)) + 6)
    figure.legend(marks.values(), labels, loc="outside lower center", ncols=columns, frameon=False)


def _short(name: str) -> str:
    """Keep the end of a long name. The space stops matplotlib from hiding a name like `_x`."""
    name = "".join(filter(str.isprintable, name))
    return f" {name}" if len(name) <= 30 else f"…{name[-29:]}"
