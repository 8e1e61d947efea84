"""The units and loads of a pandapower net, read from its own tables.

pandapower's converter folds static generators into load and can misplace costs, so it is not used
for these.
"""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from cdr_env.errors import InputError
from cdr_env.grid.case import Load, Unit, fixed_demand
from cdr_env.readers.networks.assembly import listing, refuse

SUPPLY_TABLES = ("ext_grid", "gen", "sgen", "asymmetric_sgen")
DEMAND_TABLES = ("load", "asymmetric_load", "storage", "motor", "ward", "xward")
LIMITS = {"p_mw": ("min_p_mw", "max_p_mw"), "q_mvar": ("min_q_mvar", "max_q_mvar")}

Costs = dict[tuple[str, int], tuple[float, float, float]]
"""By table and index."""

log = logging.getLogger(__name__)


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

    def changed(self, **cells: Any) -> "Row":
        return self._replace(cells={**self.cells, **cells})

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
    def has_limits(self) -> bool:
        return any(column in self.cells for pair in LIMITS.values() for column in pair)

    @property
    def has_curve(self) -> bool:
        """The flag alone gives no reactive capability curve: the row must also name one."""
        named = any(str(column).startswith("id_q_capability") for column in self.cells)
        return named and bool(self.cells.get("reactive_capability_curve"))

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


def option(net: Any, name: str, default: Any) -> Any:
    """What `runpp` takes for an option that it is not passed."""
    return (net.get("user_pf_options") or {}).get(name, default)


def read_elements(net: Any, position: Mapping[int, int]) -> list[Unit | Load]:
    """Units and loads, table by table. `position` maps a bus's index to its position."""
    switched_off = set(net.bus.index[~net.bus.in_service.astype(bool)])
    found = [row for table in SUPPLY_TABLES for row in rows(net, table)]
    found = [row for row in found if row.cells["bus"] not in switched_off]
    found += [row for table in DEMAND_TABLES for row in rows(net, table)]
    costs = _costs(net)
    found = [_within_enforced_limits(net, row) for row in _without_stray_flags(found, costs)]
    _note_controllables(found, costs)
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


def _without_stray_flags(found: list[Row], costs: Costs) -> list[Row]:
    """Adding an `sgen` makes pandapower turn the empty flags of the others, as in SimBench, true.

    A row that claims a capability curve and names none shows that this has happened to it.
    """
    doubtful = [
        row
        for row in found
        if row.table == "sgen" and row.is_controllable and (row.table, row.label) not in costs
        if row.cells.get("reactive_capability_curve") and not row.has_curve
    ]
    cause = "pandapower sets controllable and reactive_capability_curve, where they are empty, "
    cause += "when an sgen is added"
    refuse(
        (row.name for row in doubtful if row.has_limits),
        f"{cause}. Set controllable as you mean it, and reactive_capability_curve to False",
    )
    _note(doubtful, f"read as not controllable, having no limits or cost; {cause}")
    stray = {row.name for row in doubtful}
    return [row.changed(controllable=False) if row.name in stray else row for row in found]


def _within_enforced_limits(net: Any, row: Row) -> Row:
    """These options make `runpp` clip a fixed set point, before it is scaled."""
    if row.table not in ("gen", "sgen") or row.is_controllable:
        return row
    for column, (low, high) in LIMITS.items():
        if option(net, f"enforce_{column[0]}_lims", False) and column in row.cells:
            value = max(row.number(column), row.number(low, -math.inf))
            row = row.changed(**{column: min(value, row.number(high, math.inf))})
    return row


def _note_controllables(found: list[Row], costs: Costs) -> None:
    """Where `runopp` reads a net otherwise."""
    free = [row for row in found if row.table in ("load", "sgen") and row.is_controllable]
    _note(
        [row for row in free if not row.has_limits],
        "controllable without limits, so free from 0 to p_mw",
    )
    _note(
        [r for r in free if r.table == "load" and any(costs.get((r.table, r.label), ())[::2])],
        "the cost is read as cp2 P² + cp1 P + cp0, with P the power taken. runopp negates cp2 and "
        "cp0 of a load, so for its result negate cp2_eur_per_mw2 and cp0_eur",
    )


def _note(about: list[Row], remark: str) -> None:
    if about:
        log.warning("%s: %s", listing(row.name for row in about), remark)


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


def _costs(net: Any) -> Costs:
    costs: Costs = {}
    stale = []
    for row in rows(net, "poly_cost"):
        table, label = row.cells["et"], int(row.number("element"))
        if table not in net:
            raise InputError(f"{row.name}: et is {table!r}; expected a table such as gen")
        if label not in net[table].index:
            stale.append(row)
            continue
        if (table, label) in costs:
            raise InputError(f"{row.name} is a second cost for {table} {label}; expected one")
        c2, c1, c0 = (row.number(c, 0) for c in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"))
        costs[table, label] = c2, c1, c0
    _note(stale, "skipped, as the cost of an element that does not exist")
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
