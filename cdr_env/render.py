"""Draw the network in one period: carbon intensity, flows, generation, users' loads and stores."""

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.optimize import minimize
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from cdr_env.arrays import Floats, Records
from cdr_env.compiled import select
from cdr_env.devices.tank import EMPTY_MWH
from cdr_env.errors import InputError
from cdr_env.grid.network import Network
from cdr_env.scenario.model import Scenario
from cdr_env.scenario.summary import user_groups
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.history import Recorder
from cdr_env.simulation.measures import Period
from cdr_env.simulation.model import DevicePeriod

SIZE_INCHES, DPI = (8.0, 4.8), 100
COLOURS = ListedColormap(colormaps["viridis_r"](np.linspace(0.04, 1.0, 64)))
USER, EXPORT, INK, EMERGENCY, BACKGROUND = "#d55e00", "#0072b2", "#333333", "#e4002b", "#ececec"
STORE, OUT = "#009e73", "#c400a8"
DASHES = (0, (2, 1))
MOST_NAMED_BUSES = 60
MOST_NAMED_USERS = 24
MOST_NAMED_STORES = 8
MOST_RELAXED_BUSES = 600
PIVOTS = 50


def draw_frame(batch: Batch) -> np.ndarray:
    """Return an RGB picture of the period just executed, or after a reset the first planned.

    Every scale is fixed by the scenario, so that frames compare.
    """
    scenario, clock = batch.scenario, select(batch.state, 0).clock
    if not (clock["step"] or clock["periods"]):
        raise InputError("render: no episode has started; call reset() first")
    episode, step = int(batch.state.conditions.episode["index"][0]), int(clock["step"])
    period = Recorder(batch).last_period()  # after a reset, this is the first period of the plan
    figure = Figure(figsize=SIZE_INCHES, dpi=DPI)
    canvas = FigureCanvasAgg(figure)
    shades = ScalarMappable(Normalize(0, max(scenario.emergency_kg_per_mwh, 1.0)), COLOURS)

    network = figure.add_axes((0.0, 0.07, 0.74, 0.86))
    _draw_flows(network, scenario, period, shades)
    load_mw, devices = batch.state.users.plan_mw[0, :, 0], batch.model.device[episode]
    _draw_buses(network, scenario, period, shades, load_mw)
    _draw_outages(network, scenario, period)
    if scenario.has_stores or scenario.storage:
        _draw_users(figure.add_axes((0.83, 0.6, 0.145, 0.27)), scenario, load_mw, devices)
        charge_mw = load_mw - devices["idle_mw"][batch.model.user["device_row"], max(step - 1, 0)]
        _draw_stores(figure.add_axes((0.83, 0.24, 0.145, 0.23)), batch, charge_mw, shades)
    else:
        _draw_users(figure.add_axes((0.83, 0.3, 0.145, 0.57)), scenario, load_mw, devices)
    exports = devices["p_min_mw"].min() < 0
    _draw_key(figure, scenario, shades, bool(period.emergency_mw.any()), exports)

    row = scenario.episode_starts[episode] + max(step - 1, 0)
    hour, minute = divmod(round(60 * scenario.profiles.hour_of_day[row]), 60)
    tonnes_per_hour = period.emissions_kg / 1000 / scenario.step_hours
    label = scenario.episode_labels[episode]
    title = f"{scenario.name}, {'episode ' if label.isdecimal() else ''}{label}, "
    if scenario.episode_steps * scenario.step_hours > 24:
        clocks = scenario.profiles.hour_of_day[scenario.episode_starts[episode] : row + 1]
        days = round((clocks[0] + (len(clocks) - 1) * scenario.step_hours - clocks[-1]) / 24)
        title += f"day {1 + days}, "
    title += f"{hour:02}:{minute:02}{'' if step else ' (planned)'}"
    figure.text(0.02, 0.945, title, size=11, parse_math=False)
    figure.text(0.975, 0.945, f"emitting {_amount(tonnes_per_hour)} t/h", size=11, ha="right")
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


@lru_cache(maxsize=8)
def lay_out(network: Network) -> Floats:
    """Return positions, (buses, 2), whose distances follow the number of branches between buses.

    Classical scaling on a few pivot buses gives a start, and minimising stress refines it.
    """
    count = network.n_buses
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    relax = count <= MOST_RELAXED_BUSES
    pivots = np.arange(count) if relax else np.linspace(0, count - 1, PIVOTS).astype(int)
    ends = network.from_bus.astype(np.int32), network.to_bus.astype(np.int32)
    graph = coo_array((np.ones(network.n_branches), ends), shape=(count, count)).tocsr()
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2  # between islands
    centred = hops**2 - (hops**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1)[:, None], full_matrices=False)
    xy = vectors[:, :2] * np.sqrt(sizes[:2] / 2)
    xy += np.random.default_rng(0).normal(0, 0.05, xy.shape)  # twins would share one place
    if relax:
        xy = minimize(_stress, xy.ravel(), (hops,), "L-BFGS-B", jac=True).x.reshape(-1, 2)
    xy -= xy.mean(axis=0)
    return xy @ np.linalg.eigh(xy.T @ xy)[1][:, ::-1]  # its long axis across the page


def _stress(flat: Floats, hops: Floats) -> tuple[float, Floats]:
    xy, same = flat.reshape(-1, 2), np.eye(len(hops))
    apart = xy[:, None] - xy
    distance = np.linalg.norm(apart, axis=-1) + same
    strain = distance / (hops + same) - 1
    pull = strain / (distance * (hops + same))
    return float((strain**2).sum()), 4 * (pull[..., None] * apart).sum(axis=1).ravel()


def _crowding(scenario: Scenario) -> float:
    """Return the factor by which marks shrink in a large network."""
    return min(1.0, (40 / scenario.network.n_buses) ** 0.6)


def _draw_flows(axes: Axes, scenario: Scenario, period: Period, shades: ScalarMappable) -> None:
    """Draw each branch in the colour of the bus that feeds it, and wider for more power."""
    network, xy = scenario.network, lay_out(scenario.network)
    forward = period.p_from_mw >= period.p_to_mw
    source = np.where(forward, network.from_bus, network.to_bus)
    sink = np.where(forward, network.to_bus, network.from_bus)
    demand_mw = scenario.fixed_loads.p_mw.sum() + scenario.nominal_mw.mean()
    share = np.maximum(period.p_from_mw, period.p_to_mw).clip(0) / (demand_mw or 1.0)
    widths = (0.6 + 11 * np.sqrt(share.clip(0, 0.25))) * _crowding(scenario)
    colours = shades.to_rgba(period.intensity_kg_per_mwh[source])
    lines = list(np.stack([xy[source], xy[sink]], axis=1))
    styles: list[Any] = ["solid" if is_ac else DASHES for is_ac in network.is_ac]
    drawn = LineCollection(lines, colors=colours, linewidths=widths, linestyles=styles, zorder=1)
    axes.add_collection(drawn)
    if (shown := share > 1e-4).any():
        middle, along = (xy[source] + xy[sink])[shown] / 2, (xy[sink] - xy[source])[shown]
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        axes.quiver(
            *middle.T, *along.T, angles="xy", pivot="mid", units="dots", scale_units="dots",
            scale=1 / (9 * _crowding(scenario)), width=_crowding(scenario), headwidth=8,
            headlength=9, headaxislength=8, facecolor="white", edgecolor=INK, linewidth=0.5,
        )  # fmt: skip


def _draw_buses(
    axes: Axes, scenario: Scenario, period: Period, shades: ScalarMappable, load_mw: Floats
) -> None:
    network, xy = scenario.network, lay_out(scenario.network)
    named, intensity = network.n_buses <= MOST_NAMED_BUSES, period.intensity_kg_per_mwh
    area, colours = (190 if named else 110) * _crowding(scenario), shades.to_rgba(intensity)

    def mark(at: np.ndarray | list[int], size: float, **style: Any) -> None:
        axes.scatter(xy[at, 0], xy[at, 1], size * area, **style)

    generates = np.isin(np.arange(network.n_buses), scenario.generators.bus)
    for at, marker in ((generates, "s"), (~generates, "o")):
        mark(at, 1, c=colours[at], marker=marker, ec="white", zorder=3)
    users = np.array([user.bus for user in scenario.users])
    stores = [store.bus for store in scenario.storage]
    mark(np.unique(users), 1.9, fc="white", ec=USER, lw=1.6, zorder=2)
    mark(np.unique(users[load_mw < 0]), 2.2, fc="white", ec=EXPORT, lw=3, zorder=2.5)
    mark(stores, 2.0, fc="white", ec=STORE, marker="D", lw=1.6, zorder=1.8)
    mark(period.emergency_mw > 0, 4, c=EMERGENCY, marker="X", zorder=1.5)
    for name, (x, y), value in zip(network.bus_names, xy, intensity, strict=True):
        if named and len(name) <= 3:
            ink = "white" if value > 0.42 * shades.get_clim()[1] else "black"
            place = {"ha": "center", "va": "center_baseline"}
            axes.text(x, y, name, place, size=7, color=ink, zorder=4, parse_math=False)
    axes.margins(0.05)
    axes.set_axis_off()


def _draw_outages(axes: Axes, scenario: Scenario, period: Period) -> None:
    """Cross out each branch that is out, and frame each bus with a generator that is out."""
    network, xy = scenario.network, lay_out(scenario.network)
    ends = xy[np.column_stack([network.from_bus, network.to_bus])[~period.branch_in_service]]
    buses = xy[scenario.generators.bus[~period.generator_in_service]]
    if len(ends):
        axes.add_collection(LineCollection(list(ends), colors="white", lw=2, zorder=1.1))
        axes.add_collection(LineCollection(list(ends), colors=OUT, lw=1.5, ls=":", zorder=1.2))
        x, y = ends.mean(axis=1).T
        axes.scatter(x, y, s=50, c=OUT, marker="x", zorder=5, label="branch out")
    if len(buses):
        frame: dict = {"marker": "s", "fc": "none", "ec": OUT, "lw": 2, "label": "unit out"}
        axes.scatter(buses[:, 0], buses[:, 1], s=330 * _crowding(scenario), zorder=5, **frame)
    if len(ends) or len(buses):
        axes.legend(loc="upper left", frameon=False, fontsize=8, markerscale=0.6)


def _draw_users(
    axes: Axes, scenario: Scenario, load_mw: Floats, devices: Records[Records[DevicePeriod]]
) -> None:
    """Draw each group's load, within its range over the episode. An export points left."""
    groups, rows = user_groups(scenario), scenario.devices()[1]
    places, limits = np.arange(len(groups)), devices["p_min_mw"].min(axis=1).clip(max=0)
    each = np.array([load_mw, limits[rows], devices["p_max_mw"].max(axis=1)[rows]])
    load_mw, least_mw, most_mw = np.array([each[:, own].sum(axis=1) for own in groups.values()]).T
    axes.barh(places, most_mw - least_mw, left=least_mw, color=BACKGROUND)
    axes.barh(places, load_mw, color=np.where(load_mw < 0, EXPORT, USER))
    most = MOST_NAMED_USERS // (2 if scenario.has_stores or scenario.storage else 1)
    _name_rows(axes, "users' loads, MW", list(groups), most)
    axes.locator_params(axis="x", nbins=3)


def _draw_stores(axes: Axes, batch: Batch, charge_mw: Floats, shades: ScalarMappable) -> None:
    """Draw each battery's level in the colour of its intensity, with its power and its carbon."""
    stores, episode = batch.model.storage_users, batch.state.conditions.episode["index"][0]
    device = batch.state.users.device[0, stores]
    setting = batch.model.device_episode[episode, batch.model.user["device_row"][stores]]
    held, draw_mw = batch.state.battery[0], batch.state.dispatch.draw_mw[0, 0]
    charge_mw = np.append(charge_mw[stores], draw_mw[0::2] + draw_mw[1::2])
    stored_mwh = np.append(device["state"], held["mwh"])
    stored_kg = np.append(device["stored_kg"], held["kg"])
    size_mwh = batch.state.conditions.need[0, stores] * (
        setting["state_middle"] + setting["state_half_range"]
    )
    size_mwh = np.append(size_mwh, batch.model.battery["energy_mwh"])
    label_of = {u: label for label, own in user_groups(batch.scenario).items() for u in own}
    labels = [*(label_of[u] for u in stores), *(store.name for store in batch.scenario.storage)]
    rows = {label: row for row, label in enumerate(dict.fromkeys(labels))}
    names, places, own_rows = list(rows), np.arange(len(rows)), [rows[label] for label in labels]
    charge_mw, stored_mwh, stored_kg, size_mwh = (
        np.bincount(own_rows, each).astype(float)
        for each in (charge_mw, stored_mwh, stored_kg, size_mwh)
    )
    colours = shades.to_rgba(stored_kg / np.maximum(stored_mwh, EMPTY_MWH))
    named = len(names) <= MOST_NAMED_STORES
    shape: dict = {"height": -0.35 if named else -0.8, "align": "edge"}
    axes.barh(places + 0.4, 1.0, color=BACKGROUND, **shape)
    axes.barh(places + 0.4, (stored_mwh / size_mwh).clip(0, 1), color=colours, **shape)
    for place, mw, kg in zip(places.tolist(), charge_mw, stored_kg, strict=True) if named else ():
        sign = "+" if round(mw, 3) > 0 else ""
        axes.text(0, place, f"{sign}{_amount(mw)} MW", size=7, va="bottom")
        axes.text(1, place, f"{_amount(kg / 1000)} t", size=7, va="bottom", ha="right")
    axes.set(xlim=(0, 1), ylim=(-0.6, len(names) - 0.5), xticks=[])
    _name_rows(axes, "stores: charge, carbon", names, MOST_NAMED_STORES)
    axes.spines["bottom"].set_visible(False)


def _name_rows(axes: Axes, title: str, names: list[str], most: int) -> None:
    shown = [name.split(" (")[0][:12] for name in names] if len(names) <= most else []
    axes.set_yticks(range(len(shown)), shown, parse_math=False)
    axes.invert_yaxis()
    axes.set_title(title, size=9)
    axes.tick_params(labelsize=8, left=False)
    axes.spines[["top", "right", "left"]].set_visible(False)


def _draw_key(
    figure: Figure, scenario: Scenario, shades: ScalarMappable, emergency: bool, exports: bool
) -> None:
    bar = figure.colorbar(shades, figure.add_axes((0.78, 0.12, 0.195, 0.03)), location="bottom")
    bar.ax.set_title("carbon intensity, kg/MWh", size=9)
    bar.ax.tick_params(labelsize=8)
    marks = {
        "generator": Line2D([], [], marker="s", color="grey", ls=""),
        "flexible user": Line2D([], [], marker="o", color=USER, mfc="white", mew=1.6, ls=""),
        "flow (wider is more)": Line2D([], [], marker=">", color="grey", mfc="white", lw=2),
    }
    if scenario.storage:
        marks["store"] = Line2D([], [], marker="D", color=STORE, mfc="white", mew=1.6, ls="")
    if scenario.network.dc_lines:
        marks["DC line"] = Line2D([], [], color="grey", lw=2, ls=DASHES)
    if exports:
        marks["exporting"] = Line2D([], [], marker="o", color=EXPORT, mfc="white", mew=2.2, ls="")
    if emergency:
        marks["emergency supply"] = Line2D([], [], marker="X", color=EMERGENCY, ls="")
    crowded = exports or scenario.network.dc_lines or scenario.storage
    spacing = {"columnspacing": 0.8, "handletextpad": 0.4} if crowded else {}
    figure.legend(
        marks.values(), marks, loc="lower left", ncols=5, frameon=False, fontsize=8, **spacing
    )


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 3) + 0.0:.3g}"
