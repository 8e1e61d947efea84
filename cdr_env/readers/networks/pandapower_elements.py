"""The units and loads of a pandapower net, read from its own tables.

pandapower's converter folds static generators into load and can misplace costs, so it is not used
for these.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from cdr_env.errors import InputError
from cdr_env.grid.case import Load, Unit, fixed_demand

SUPPLY_TABLES = ("ext_grid", "gen", "sgen", "asymmetric_sgen")
DEMAND_TABLES = ("load", "asymmetric_load", "storage", "motor", "ward", "xward")


class Row(NamedTuple):
    """One element of a net."""

    table: str
    label: int
    cells: Mapping[str, Any]
    """Without those that are empty."""

    @property
    def name(self) -> str:
        return f"{self.table} {self.label}"

    def number(self, column: str, default: float | None = None) -> float:
        value: Any = self.cells.get(column, default)
        try:
            return float(value)
        except (TypeError, ValueError):
            raise InputError(f"{self.name}: {column} is {value!r}; expected a number") from None

    def scaled(self, column: str) -> float:
        return self.number(column) * self.number("scaling", 1)

    @property
    def is_slack(self) -> bool:
        return self.table == "ext_grid" or (self.table == "gen" and bool(self.cells.get("slack")))

    @property
    def is_controllable(self) -> bool:
        """pandapower marks every new `gen` controllable, so it also takes an upper limit."""
        if self.table == "gen":
            return "max_p_mw" in self.cells and bool(self.cells.get("controllable", True))
        return bool(self.cells.get("controllable"))

    @property
    def holds_voltage(self) -> bool:
        """Whether this source keeps its bus at `vm_pu`. Reactive limits could forbid that."""
        if self.table == "gen" and not self.cells.keys().isdisjoint(("min_q_mvar", "max_q_mvar")):
            return not self.cells.get("controllable", True)
        return not self.is_controllable


def rows(net: Any, table: str) -> Iterator[Row]:
    """The elements of `table` that are in service."""
    if table not in net:
        return
    frame = net[table]
    columns = list(frame.columns)
    for label, values, given in zip(
        frame.index, frame.to_numpy(dtype=object), frame.notna().to_numpy(), strict=True
    ):
        cells = {key: value for key, value, ok in zip(columns, values, given, strict=True) if ok}
        if cells.get("in_service", True):
            yield Row(table, label, cells)


def read_elements(net: Any, position: Mapping[int, int]) -> list[Unit | Load]:
    """Units and loads, table by table. `position` maps a bus's index to its position."""
    switched_off = set(net.bus.index[~net.bus.in_service.astype(bool)])
    found = [row for table in SUPPLY_TABLES for row in rows(net, table)]
    found = [row for row in found if row.cells["bus"] not in switched_off]
    found += [row for table in DEMAND_TABLES for row in rows(net, table)]
    costs = _costs(net)
    uses = Counter(str(row.cells.get("name", "")).strip() for row in found)
    uses.update(["", *(row.name for row in found)])
    elements = []
    for row in found:
        element = _element(row, position[row.cells["bus"]])
        if cost := costs.get((row.table, row.label)):
            element = _with_cost(element, row, cost)
        given = str(row.cells.get("name", "")).strip()
        elements.append(replace(element, name=given) if uses[given] == 1 else element)
    return elements


def _element(row: Row, bus: int) -> Unit | Load:
    if row.table in ("ext_grid", "gen"):
        return _voltage_source(row, bus)
    if row.is_controllable:
        return _controllable(row, bus)
    p_mw, q_mvar = _fixed_power(row)
    if row.table in DEMAND_TABLES:
        return fixed_demand(row.name, row.table, bus, p_mw, q_mvar)
    if p_mw < 0:
        return Load(row.name, bus, -p_mw, -q_mvar)
    return Unit(row.name, row.table, bus, p_mw, p_mw, q_mvar, q_mvar, must_run=True)


def _voltage_source(row: Row, bus: int) -> Unit:
    q_mvar = row.number("min_q_mvar", -math.inf), row.number("max_q_mvar", math.inf)
    if row.is_slack or row.is_controllable:
        p_min_mw = row.number("min_p_mw", -math.inf if row.is_slack else 0)
        return Unit(row.name, row.table, bus, p_min_mw, row.number("max_p_mw", math.inf), *q_mvar)
    p_mw = row.scaled("p_mw")
    return Unit(row.name, row.table, bus, p_mw, p_mw, *q_mvar, must_run=True)


def _controllable(row: Row, bus: int) -> Unit:
    """A limit that is not given is zero from below, and the set point otherwise."""
    p_mw, q_mvar = _fixed_power(row)
    p_min, p_max = row.number("min_p_mw", 0), row.number("max_p_mw", p_mw)
    q_min, q_max = row.number("min_q_mvar", q_mvar), row.number("max_q_mvar", q_mvar)
    if row.table in DEMAND_TABLES:
        return Unit(row.name, row.table, bus, -p_max, -p_min, -q_max, -q_min)
    return Unit(row.name, row.table, bus, p_min, p_max, q_min, q_max)


def _fixed_power(row: Row) -> tuple[float, float]:
    """MW and Mvar in the table's own sign, as a balanced power flow takes them."""
    if row.table.startswith("asymmetric"):
        return (
            sum(row.scaled(f"p_{phase}_mw") for phase in "abc"),
            sum(row.scaled(f"q_{phase}_mvar") for phase in "abc"),
        )
    if row.table.endswith("ward"):
        return row.number("ps_mw"), row.number("qs_mvar")
    if row.table == "motor":
        efficiency, cos_phi = row.number("efficiency_percent"), row.number("cos_phi")
        if not (efficiency > 0 and 0 < cos_phi <= 1):
            raise InputError(f"{row.name}: expected a positive efficiency and 0 < cos_phi <= 1")
        p_mw = row.scaled("pn_mech_mw") * row.number("loading_percent") / efficiency
        return p_mw, abs(p_mw) * math.tan(math.acos(cos_phi))
    return row.scaled("p_mw"), row.scaled("q_mvar")


def _costs(net: Any) -> dict[tuple[str, int], tuple[float, float, float]]:
    costs = {}
    for row in rows(net, "poly_cost"):
        table, label = row.cells["et"], int(row.number("element"))
        if table not in net or label not in net[table].index:
            raise InputError(f"{row.name} is the cost of {table} {label}, which does not exist")
        if (table, label) in costs:
            raise InputError(f"{row.name} is a second cost for {table} {label}; expected one")
        c2, c1, c0 = (row.number(c, 0) for c in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"))
        costs[table, label] = c2, c1, c0
    return costs


def _with_cost(element: Unit | Load, row: Row, cost: tuple[float, float, float]) -> Unit | Load:
    if isinstance(element, Load):
        if any(cost):
            raise InputError(f"{element.name}: a cost on a fixed demand cannot be modelled")
        return element
    if row.table == "gen" and element.must_run and row.cells.get("controllable", True):
        raise InputError(f"{row.name} has a cost, so it needs max_p_mw or controllable=False")
    c2, c1, c0 = cost
    # The cost of a load or a store is a polynomial in what it consumes.
    return replace(element, cost=(c2, -c1 if element.table in DEMAND_TABLES else c1, c0))
