"""The report's figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ..benchmark.rows import Row, Scoreboard
from ..benchmark.statistics import Estimate
from ..play.metrics import TOTALS
from ..policies.curves import CurvePoint
from .tables import changed_measures, headline

Styles = Mapping[str, Mapping[str, Any]]
"""Each policy's line style, which is the same in every figure."""
Courses = Mapping[str, Mapping[str, Any]]
"""One episode's `course`, by policy."""

PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f3c8d")
FUEL_COLOURS = {"coal": "#3b3b3b", "gas": "#d55e00", "wind": "#0072b2", "solar": "#e69f00"}
OTHER_FUELS = ("#009e73", "#cc79a7", "#56b4e9", "#7f3c8d", "#a6761d", "#999999")
MARKERS = {
    "blind": ("D", "diamonds"),
    "intensity": ("o", "circles"),
    "informed": ("s", "squares"),
    "open": ("^", "triangles"),
}


def line_styles(rows: Sequence[Row], baseline: Row) -> Styles:
    return {baseline.name: {"color": "#8c8c8c", "ls": "--"}} | {
        row.name: {
            "color": PALETTE[k % len(PALETTE)],
            "ls": ("-", ":", "-.")[k // len(PALETTE) % 3],
        }
        for k, row in enumerate(row for row in rows if row is not baseline)
    }


def scores(board: Scoreboard, rows: Sequence[Row], styles: Styles) -> Figure:
    """Draw a band for the mean score and for each task, with a line in it for each policy."""
    bands = {"mean": [row.score() for row in rows]} if board.design.has_mean else {}
    bands |= {f" {task}": [row.tasks[task].score() for row in rows] for task in board.design.tasks}
    figure, (axes,) = panels(1, 1, 1.3 + len(bands) * (0.22 + 0.12 * len(rows)))
    marks, values = {}, [0.0, 100.0]
    for place, band in enumerate(bands.values()):
        axes.axhspan(place - 0.5, place + 0.5, color="#f4f4f4", lw=0, zorder=0, alpha=1 - place % 2)
        for k, (row, score) in enumerate(zip(rows, band, strict=True)):
            value, *ends = 100 * np.array((score or Estimate())[:3])
            height, colour = place + (k + 1) / (len(band) + 1) - 0.5, styles[row.name]["color"]
            axes.plot(ends, [height, height], color=colour)
            (marks[row.name],) = axes.plot(value, height, "o", color=colour)
            values.append(value)
    for end in (0, 100):
        axes.axvline(end, color="#8c8c8c", lw=1)
    reach = np.nanmin(values) - 40, np.nanmax(values) + 40  # or one wide interval hides the rest
    axes.set_xlim(*np.clip(axes.get_xlim(), *reach))
    axes.set_yticks(range(len(bands)), bands)
    axes.grid(False, axis="y")
    scale = f"score, %: nominal is 0, and {board.design.reference} is 100"
    axes.set(ylim=(len(bands) - 0.5, -0.5), xlabel=scale)
    return with_legend(figure, marks)


def changes(
    board: Scoreboard, rows: Sequence[Row], styles: Styles, measures: Sequence[str]
) -> Figure:
    """Plot each row's changes against the swept value, as a line with its interval."""
    key, values = board.design.swept or ("", [board.design.name])
    is_numeric = all(type(value) in (int, float) for value in values)
    order, x = (
        np.argsort(values if is_numeric else range(len(values))),
        np.array(values if is_numeric else list(map(str, values))),
    )
    (figure, own_panels), lines = panels(1, len(measures), 4.2), {}
    for axes, measure in zip(own_panels, measures, strict=True):
        for row in rows:
            found = [own.change(measure)[:3] for own in row.tasks.values()]
            (value, low, high), style = 100 * np.array(found)[order].T, styles[row.name]
            (lines[row.name],) = axes.plot(x[order], value, marker="o", ms=4, **style)
            axes.fill_between(x[order], low, high, color=style["color"], alpha=0.12, lw=0)
        axes.set(title=TOTALS[measure].title, xlabel=key, ylabel="change from nominal, %")
    return with_legend(figure, lines)


def trade_off(board: Scoreboard, rows: Sequence[Row], styles: Styles) -> Figure:
    """Plot each row's change in emissions against its change in cost, in a panel for each task."""
    tasks, measures, marks = board.design.tasks, changed_measures(board), {}
    figure, own_panels = _grid(len(tasks), 1.6, 2.8)
    for axes, task in zip(own_panels, tasks, strict=True):
        for row in rows:
            x, y = (100 * row.tasks[task].changes[measure].value for measure in measures)
            score = (headline(row) or Estimate()).value
            label = f"{row.name}: {round(100 * score)}%" if np.isfinite(score) else row.name
            style = {"color": styles[row.name]["color"], "ms": 8, "alpha": 0.85}
            (marks[label],) = axes.plot(x, y, MARKERS[row.track.name][0], **style)
        x_label, y_label = (f"change in {TOTALS[measure].title}, %" for measure in measures)
        axes.set(title=task, xlabel=x_label, ylabel=y_label)
    return with_legend(figure, marks)


def learning(curves: Mapping[str, Sequence[Sequence[CurvePoint]]], styles: Styles) -> Figure:
    """`curves` holds, by policy, one list of points for each run."""
    (figure, own_panels), lines = panels(1, 3, 3.4), {}
    units = {"cost": (1.0, "$"), "emissions_kg": (1e-3, "t"), "footprint_kg": (1e-3, "t")}
    for axes, (measure, (scale, unit)) in zip(own_panels, units.items(), strict=True):
        for name, runs in curves.items():
            for run in runs:
                steps, values = [p.steps for p in run], [scale * getattr(p, measure) for p in run]
                (lines[name],) = axes.plot(steps, values, ".", lw=1, ms=3, **styles[name])
        axes.set(title=f"{TOTALS[measure].title}, {unit}", xlabel="training steps")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.ticklabel_format(axis="y", style="plain", useOffset=False)
    return with_legend(figure, lines)


def generation(courses: Courses, hours: np.ndarray) -> Figure:
    """`hours` are the periods' edges."""
    figure, own_panels = _grid(len(courses), 0.9, 2.0, sharey=True)
    has_emergency = any(any(course["emergency_mw"]) for course in courses.values())
    for axes, (name, course) in zip(own_panels, courses.items(), strict=True):
        layers = [
            (fuel, mw, _fuel_colour(fuel, course)) for fuel, mw in course["mw_by_fuel"].items()
        ]
        layers.sort(key=lambda layer: [*FUEL_COLOURS, layer[0]].index(layer[0]))
        if has_emergency:
            layers.append(("emergency supply", course["emergency_mw"], "#e4002b"))
        above, below, marks = np.zeros(len(hours) - 1), np.zeros(len(hours) - 1), {}
        for label, mw, colour in layers:
            for edge, part in ((above, np.maximum(mw, 0)), (below, np.minimum(mw, 0))):
                marks[label] = axes.stairs(
                    edge + part, hours, baseline=edge.copy(), fill=True, color=colour, lw=0
                )
                edge += part
        axes.set(title=_short(name), xlabel="hours from the start", ylabel="MW")
    return with_legend(figure, marks)


def by_period(courses: Courses, hours: np.ndarray, styles: Styles, **titles: str) -> Figure:
    """Draw a panel for each of these fields of the courses."""
    (figure, own_panels), lines = _grid(len(titles), 0.9, 2.9), {}
    for axes, (field, title) in zip(own_panels, titles.items(), strict=True):
        for name, course in courses.items():
            lines[name] = axes.stairs(course[field], hours, baseline=None, lw=1.5, **styles[name])
        axes.set(title=title, xlabel="hours from the start")
    return with_legend(figure, lines)


def _fuel_colour(fuel: str, course: Mapping[str, Any]) -> str:
    others = [name for name in course["mw_by_fuel"] if name not in FUEL_COLOURS]
    return FUEL_COLOURS.get(fuel) or OTHER_FUELS[others.index(fuel) % len(OTHER_FUELS)]


def panels(
    rows: int, columns: int, height: float, width: float = 10, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure of this size in inches, and its panels, in the style of every figure."""
    figure = Figure(figsize=(width, height), layout="constrained")
    own_panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in own_panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#ececec")
        axes.set_axisbelow(True)
    return figure, own_panels


def _grid(count: int, margin: float, each: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    columns = min(count, 2 if count == 4 else 3)
    rows = -(-count // columns)
    figure, own_panels = panels(rows, columns, margin + each * rows, **sharing)
    for axes in own_panels[count:]:
        axes.set_visible(False)
    return figure, own_panels[:count]


def with_legend(figure: Figure, marks: Mapping[str, Any]) -> Figure:
    labels = [_short(name) for name in marks]
    columns = int(10 * figure.get_figwidth()) // (max(map(len, labels)) + 6)
    figure.legend(marks.values(), labels, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def _short(name: str) -> str:
    """Keep the end of a long name. The space stops matplotlib from hiding a name like `_x`."""
    name = "".join(filter(str.isprintable, name))
    return f" {name}" if len(name) <= 30 else f"…{name[-29:]}"
