"""Commit the slow units of RTS-GMLC day by day with HiGHS, for extract_rts.py.

Each day is a unit commitment on a DC network and day-ahead data. Units that are alike and share a
bus form one group, whose variables count how many are on, start and stop.
"""

from dataclasses import dataclass, field
from math import ceil
from typing import Any

import highspy
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

DAY = 24
LOOK_AHEAD_HOURS = 24
"""Planned after each day, with fractions of units, and then dropped."""
HIGHS_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.01,
    # Together these double the time to reach that gap.
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
LOSS_SHARE = 0.02
LOAD_SWING = 0.125
"""The reserve, up and down, as a share of load: a quarter of it may move by half."""
IMPORT_MW = 700.0
"""What an area's reserve may count on from the others."""
LINE_SHARE = 0.95
"""Of a rating, which leaves room for reactive power."""
SHORTFALL_PRICE_PER_MWH = 1000.0
ON_ABOVE_LOAD_SHARE = {"121_NUCLEAR_1": 0.0, "107_CC_1": 0.7}
"""Units that are on while their area's load is above this share of its peak.

Without its unit, bus 107 lacks reactive power from 0.82, which the swing reaches from 0.73.
"""


@dataclass
class Group:
    """Slow units that are alike, with their past."""

    unit: dict[str, Any]
    up_hours: int
    down_hours: int
    start_cost: float
    profiles: list[str] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    """How many were on in each hour so far."""
    next_count: int | None = None
    """The same for the coming hour. A stop then would limit the output of the hour before."""

    def schedule(self) -> dict[str, np.ndarray]:
        """Units take turns, so the next to start or stop is the one that has waited longest."""
        changes = np.diff(self.counts, prepend=0)
        stops = np.cumsum(np.maximum(-changes, 0))
        return {
            profile: ((position - stops) % len(self.profiles) < self.counts).astype(np.int8)
            for position, profile in enumerate(self.profiles)
        }


class Programme:
    """A mixed-integer programme whose variables and constraints come one for each hour."""

    def __init__(self, hours: int) -> None:
        self.hours = hours
        self.highs = highspy.Highs()
        for option in HIGHS_OPTIONS.items():
            self.highs.setOptionValue(*option)

    def variables(self, low: ArrayLike, high: ArrayLike, cost: float = 0.0) -> np.ndarray:
        """Their columns."""
        first = self.highs.getNumCol()
        *bounds, _ = np.broadcast_arrays(cost, low, high, np.zeros(self.hours))
        self.highs.addCols(self.hours, *(np.array(one, float) for one in bounds), 0, [], [], [])
        return np.arange(first, first + self.hours)

    def require(
        self, low: ArrayLike, terms: list[tuple[float, np.ndarray]], high: ArrayLike
    ) -> None:
        """low ≤ Σ factor × variable ≤ high. A column of -1 stands for no variable."""
        factors, columns = zip(*terms, strict=True)
        index = np.column_stack(columns)
        used = (index >= 0) & (np.array(factors) != 0)
        starts = np.cumsum(used.sum(axis=1)) - used.sum(axis=1)
        low, high = (np.full(len(index), bound, float) for bound in (low, high))
        values = np.broadcast_to(np.array(factors, float), index.shape)[used]
        self.highs.addRows(len(index), low, high, len(values), starts, index[used], values)

    def slack(self) -> np.ndarray:
        return self.variables(0, np.inf, SHORTFALL_PRICE_PER_MWH)

    def make_whole(self, columns: np.ndarray) -> None:
        self.highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))

    def solve(self) -> np.ndarray:
        self.highs.run()
        if (status := self.highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SystemExit(f"HiGHS found no commitment: {status.name}")
        return np.array(self.highs.getSolution().col_value)


def slow_groups(units: list[dict[str, Any]], gens: pd.DataFrame) -> list[Group]:
    groups: dict[str, Group] = {}
    for unit in (unit for unit in units if "commitment" in unit):
        gen = gens.loc[unit["name"]]
        group = Group(
            unit,
            up_hours=ceil(gen["Min Up Time Hr"]),
            down_hours=ceil(gen["Min Down Time Hr"]),
            start_cost=gen["Start Heat Cold MBTU"] * gen["Fuel Price $/MMBTU"],
        )
        key = f"{unit['bus']} {unit['cost_curve']}"
        groups.setdefault(key, group).profiles.append(unit["commitment"])
    return list(groups.values())


def shift_factors(buses: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """(branches, buses) The DC flow per MW injected, and taken out in proportion to the loads."""
    start, end = (
        branches[[end]].to_numpy() == buses.index.to_numpy() for end in ("From Bus", "To Bus")
    )
    incidence = start.astype(float) - end
    flow_per_angle = incidence / branches[["X"]].to_numpy()
    factors = flow_per_angle @ np.linalg.pinv(incidence.T @ flow_per_angle)
    factors -= factors @ (buses[["MW Load"]] / buses["MW Load"].sum()).to_numpy()
    # Rounding keeps the linear algebra library's last digits out of the search.
    return pd.DataFrame(factors.round(3), branches.index, buses.index)


def segments(unit: dict[str, Any]) -> list[tuple[float, float]]:
    """Widths in MW and slopes in $/MWh."""
    steps = np.diff(unit["cost_curve"], axis=0)
    return [(width, cost / width) for width, cost in steps]


def earlier(columns: np.ndarray, hours: int) -> np.ndarray:
    return np.concatenate([np.full(hours, -1), columns])[: len(columns)]


class Day:
    """The commitment problem of one day and its look-ahead."""

    def __init__(self, series: pd.DataFrame, buses: pd.DataFrame) -> None:
        self.series = series
        self.area = buses["Area"]
        shares = series[[f"load_{area}" for area in self.area]].set_axis(buses.index, axis=1)
        self.load_mw = shares * buses["MW Load"]
        self.programme = Programme(len(series))
        self.on: list[np.ndarray] = []
        # Each of these lists holds a bus, a factor and its variables.
        self.output, self.most, self.least = [], [], []
        # What the other units add to `most` and `least`.
        self.firm_mw, self.must_run_mw = 0 * self.load_mw, 0 * self.load_mw

    def add_slow(self, group: Group) -> None:
        programme, unit, size = self.programme, group.unit, len(group.profiles)
        load_share = self.series[f"load_{self.area[unit['bus']]}"].to_numpy()
        fewest = size * (load_share > ON_ABOVE_LOAD_SHARE.get(unit["name"], np.inf))
        on = programme.variables(fewest, size, unit["cost_curve"][0][1])
        start = programme.variables(0, size, group.start_cost)
        stop = programme.variables(0, size)
        self.on.append(on)

        change = [(1, on), (-1, earlier(on, 1)), (-1, start), (1, stop)]
        programme.require(0, [(factor, columns[1:]) for factor, columns in change], 0)
        if group.next_count is not None:
            step = group.next_count - group.counts[-1]
            known = [(on, group.next_count), (start, max(step, 0)), (stop, max(-step, 0))]
            for columns, count in known:
                programme.require(count, [(1, columns[:1])], count)
        hours = range(programme.hours)
        past = np.diff(group.counts, prepend=0)[::-1]
        for sign, event, span, room in [
            (1, start, group.up_hours, 0),
            (-1, stop, group.down_hours, size),
        ]:
            held = [np.maximum(sign * past[: max(span - 1 - t, 0)], 0).sum() for t in hours]
            recent = [(1, earlier(event, lag)) for lag in range(span)]
            programme.require(-np.inf, [*recent, (-sign, on)], room - np.array(held))

        above_least = []
        for width_mw, price in segments(unit):
            above_least.append((1, programme.variables(0, size * width_mw, price)))
            programme.require(-np.inf, [above_least[-1], (-width_mw, on)], 0)
        # A ramp limit holds a unit back in its first hour and in its last.
        beyond_ramp_mw = unit["capacity_mw"] * (1 - unit.get("ramp_share_per_hour", 1))
        most = [(unit["capacity_mw"], on), (-beyond_ramp_mw, start)]
        most += [(-beyond_ramp_mw, np.append(stop[1:], -1))]
        self.output += [(unit["bus"], *term) for term in [(unit["min_mw"], on), *above_least]]
        self.most += [(unit["bus"], *term) for term in most]
        self.least += [(unit["bus"], unit["min_mw"], on)]

    def add_free(self, units: list[dict[str, Any]]) -> None:
        """Turbines and renewables. Offers at one bus and price are one variable."""
        offers_mw: dict[tuple[int, float, bool], Any] = {}
        for unit in units:
            bus, must_run = unit["bus"], unit.get("must_run", False)
            share = self.series[unit["availability"]] if "availability" in unit else 1.0
            curved = "cost_curve" in unit
            for mw, price in segments(unit) if curved else [(unit["capacity_mw"], unit["cost"][1])]:
                key = bus, price, must_run
                offers_mw[key] = offers_mw.get(key, 0) + mw * share
            self.firm_mw[bus] += unit["capacity_mw"] * share * (unit["fuel"] != "wind")
            self.must_run_mw[bus] += unit["capacity_mw"] * share * must_run
        for (bus, price, must_run), mw in offers_mw.items():
            self.output.append((bus, 1, self.programme.variables(mw * must_run, mw, price)))

    def add_balance(self) -> None:
        demand_mw = (1 + LOSS_SHARE) * self.load_mw.sum(axis=1)
        terms = [term[1:] for term in self.output]
        terms += [(sign, self.programme.slack()) for sign in (1, -1)]
        self.programme.require(demand_mw, terms, demand_mw)

    def add_reserves(self) -> None:
        """Enough is on to lose all the wind while the load rises, and not too much if it falls."""
        programme = self.programme
        need_mw = (1 + LOSS_SHARE + LOAD_SWING) * self.load_mw - self.firm_mw
        regions = [(buses, IMPORT_MW) for buses in self.area.groupby(self.area).groups.values()]
        for buses, import_mw in [(self.area.index, 0), *regions]:
            most = [term[1:] for term in self.most if term[0] in buses]
            low_mw = need_mw[buses].sum(axis=1) - import_mw
            programme.require(low_mw, [*most, (1, programme.slack())], np.inf)
        room_mw = ((1 - LOAD_SWING) * self.load_mw - self.must_run_mw).sum(axis=1)
        least = [term[1:] for term in self.least]
        programme.require(-np.inf, [*least, (-1, programme.slack())], room_mw)

    def add_line_limits(self, factors: pd.DataFrame, rating_mw: np.ndarray) -> None:
        """Only for the branches and hours in which the linear relaxation needs them."""
        buses, scales, columns = zip(*self.output, strict=True)
        weights, index = factors[list(buses)].to_numpy() * scales, np.array(columns)
        drawn_mw = factors.to_numpy() @ self.load_mw.to_numpy().T
        limited = np.zeros(drawn_mw.shape, bool)
        while True:
            flow_mw = weights @ self.programme.solve()[index] - drawn_mw
            new = (np.abs(flow_mw) > rating_mw[:, None]) & ~limited
            if not new.any():
                return
            limited |= new
            for line in np.flatnonzero(new.any(axis=1)):
                hours = new[line]
                terms = list(zip(weights[line], index[:, hours], strict=True))
                centre_mw = drawn_mw[line, hours].round(3)
                limit_mw = rating_mw[line]
                self.programme.require(centre_mw - limit_mw, terms, centre_mw + limit_mw)

    def solve(self) -> np.ndarray:
        """(groups, hours) How many units are on, in the day and in the hour after it."""
        today = np.array(self.on)[:, : DAY + 1]
        self.programme.make_whole(today.ravel())
        return self.programme.solve()[today].round().astype(int)


def commit_year(
    units: list[dict[str, Any]],
    day_ahead: pd.DataFrame,
    gens: pd.DataFrame,
    buses: pd.DataFrame,
    branches: pd.DataFrame,
) -> pd.DataFrame:
    """A column of 0 and 1 for each unit that has a `commitment`. The tables are the source's."""
    groups = slow_groups(units, gens)
    factors = shift_factors(buses, branches)
    for first in range(0, len(day_ahead), DAY):
        day = Day(day_ahead.iloc[first : first + DAY + LOOK_AHEAD_HOURS], buses)
        for group in groups:
            day.add_slow(group)
        day.add_free([unit for unit in units if "commitment" not in unit])
        day.add_balance()
        day.add_reserves()
        day.add_line_limits(factors, LINE_SHARE * branches["Cont Rating"].to_numpy())
        for group, counts in zip(groups, day.solve(), strict=True):
            group.counts += counts[:DAY].tolist()
            group.next_count = counts[-1]
    columns = {name: on for group in groups for name, on in group.schedule().items()}
    return pd.DataFrame(columns, day_ahead.index)
