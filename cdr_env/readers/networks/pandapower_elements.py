"""The units and loads of a pandapower net with their costs, read from its own tables.

pandapower's converter folds static generators into load and can misplace costs, so it is not used
for these.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cdr_env.errors import InputError
from cdr_env.grid.case import Energy, Load, Unit, fixed_demand
from cdr_env.readers.networks.assembly import refuse
from cdr_env.readers.networks.costs import Cost
from cdr_env.readers.networks.pandapower_rows import (
    DEMAND_TABLES,
    LIMITS,
    SUPPLY_TABLES,
    NetRow,
    note,
    option,
    rows,
)

Costs = dict[str, Cost]
"""By the name of the element's `NetRow`. That of a load or a store is in what it consumes."""


def read_elements(net: Any, position: Mapping[int, int]) -> list[Unit | Load]:
    """Return the net's units and loads. `position` maps a bus's index to its position."""
    switched_off = set(net.bus.index[~net.bus.in_service.astype(bool)])
    found = [row for table in SUPPLY_TABLES for row in rows(net, table)]
    found = [row for row in found if row.cells["bus"] not in switched_off]
    found += [row for table in DEMAND_TABLES for row in rows(net, table)]
    costs = _read_costs(net, {row.name for row in (*found, *rows(net, "dcline"))})
    found = [_within_enforced_limits(net, row) for row in _without_stray_flags(found, costs)]
    _note_controllables(found, costs)
    uses = Counter(str(row.cells.get("name", "")).strip() for row in found)
    uses.update(["", *(row.name for row in found)])
    elements = []
    for row in found:
        element = _element(row, position[row.cells["bus"]])
        if cost := costs.get(row.name):
            element = _with_cost(element, row, cost)
        given = str(row.cells.get("name", "")).strip()
        elements.append(replace(element, name=given) if uses[given] == 1 else element)
    return elements


def _without_stray_flags(found: list[NetRow], costs: Costs) -> list[NetRow]:
    """Adding an `sgen` makes pandapower turn the empty flags of the others, as in SimBench, true.

    A row that claims a capability curve and names none shows that this has happened to it.
    """
    doubtful = [
        row
        for row in found
        if row.table == "sgen" and row.is_controllable and row.name not in costs
        if row.cells.get("reactive_capability_curve") and not row.has_curve
    ]
    cause = "pandapower sets controllable and reactive_capability_curve, where they are empty, "
    cause += "when an sgen is added"
    refuse(
        (row.name for row in doubtful if row.has_limits),
        f"{cause}. Set controllable as you mean it, and reactive_capability_curve to False",
    )
    note(doubtful, f"read as not controllable, having no limits or cost; {cause}")
    stray = {row.name for row in doubtful}
    return [row.changed(controllable=False) if row.name in stray else row for row in found]


def _within_enforced_limits(net: Any, row: NetRow) -> NetRow:
    """Clip a fixed set point, as `runpp` does under `enforce_p_lims` and `enforce_q_lims`."""
    if row.table not in ("gen", "sgen") or row.is_controllable:
        return row
    for column, (low, high) in LIMITS.items():
        if option(net, f"enforce_{column[0]}_lims", False) and column in row.cells:
            value = max(row.number(column), row.number(low, -math.inf))
            row = row.changed(**{column: min(value, row.number(high, math.inf))})
    return row


def _note_controllables(found: list[NetRow], costs: Costs) -> None:
    """Log the controllable elements that `runopp` would interpret differently."""
    free = [
        row for row in found if row.table in ("load", "sgen", "storage") and row.is_controllable
    ]
    note(
        [row for row in free if not row.has_limits and row.table != "storage"],
        "controllable without limits, so free from 0 to p_mw",
    )
    loads = [(row, costs.get(row.name, Cost())) for row in free if row.table != "sgen"]
    note(
        [row for row, cost in loads if cost.points and len(cost.points) > 2],
        "the cost's segments are read in the power taken. runopp looks them up at minus that power",
    )
    note(
        [row for row, cost in loads if cost.polynomial and any(cost.polynomial[::2])],
        "the cost is read as cp2 P² + cp1 P + cp0, with P the power taken. runopp negates cp2 and "
        "cp0 of a load or a store, so for its result negate cp2_eur_per_mw2 and cp0_eur",
    )


def _element(row: NetRow, bus: int) -> Unit | Load:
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


def _voltage_source(row: NetRow, bus: int) -> Unit:
    q_mvar = row.number("min_q_mvar", -math.inf), row.number("max_q_mvar", math.inf)
    if row.is_slack or row.is_controllable:
        p_min_mw = row.number("min_p_mw", -math.inf if row.is_slack else 0)
        return Unit(row.name, row.table, bus, p_min_mw, row.number("max_p_mw", math.inf), *q_mvar)
    p_mw = row.scaled("p_mw")
    return Unit(row.name, row.table, bus, p_mw, p_mw, *q_mvar, must_run=True)


def _controllable(row: NetRow, bus: int) -> Unit:
    """Return a controllable element's unit. Missing limits are zero and the set point."""
    p_mw, q_mvar = _fixed_power(row)
    p_min, p_max = row.number("min_p_mw", 0), row.number("max_p_mw", p_mw)
    q_min, q_max = row.number("min_q_mvar", q_mvar), row.number("max_q_mvar", q_mvar)
    if row.table in DEMAND_TABLES:
        energy = _energy(row) if row.table == "storage" else None
        return Unit(row.name, row.table, bus, -p_max, -p_min, -q_max, -q_min, energy=energy)
    return Unit(row.name, row.table, bus, p_min, p_max, q_min, q_max)


def _energy(row: NetRow) -> Energy:
    """Return a battery's energy limits and level, by default half way between the limits."""
    if missing := [key for key in ("max_e_mwh", *LIMITS["p_mw"]) if key not in row.cells]:
        raise InputError(
            f"{row.name}: controllable storage needs {' and '.join(missing)}. "
            "Or fix its power with controllable=False"
        )
    least, most = row.number("min_e_mwh", 0), row.number("max_e_mwh")
    if not 0 <= least < most < math.inf:
        raise InputError(
            f"{row.name}: min_e_mwh is {least:g} and max_e_mwh is {most:g}; "
            "expected 0 <= min_e_mwh < max_e_mwh, both finite"
        )
    lowest = 100 * least / most
    percent = row.number("soc_percent", (lowest + 100) / 2)
    if not lowest - 1e-9 <= percent <= 100:
        raise InputError(f"{row.name}: soc_percent is {percent:g}; expected {lowest:g} to 100")
    return Energy(least, max(percent / 100 * most, least), most)


def _fixed_power(row: NetRow) -> tuple[float, float]:
    """Return the MW and Mvar that a balanced power flow uses, in the table's sign convention."""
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


def _read_costs(net: Any, running: Collection[str]) -> Costs:
    """Return the costs of the elements named in `running`."""
    costs: Costs = {}
    stale = []
    for row in (*rows(net, "poly_cost"), *rows(net, "pwl_cost")):
        table, label = row.cells["et"], int(row.number("element"))
        owner = f"{table} {label}"
        if table not in net:
            raise InputError(f"{row.name}: et is {table!r}; expected a table such as gen")
        if label not in net[table].index:
            stale.append(row)
        if owner not in running:
            continue
        where = f"{row.name} of {owner}"
        if row.cells.get("power_type", "p") != "p" or row.has_any("cq"):
            raise InputError(f"{where}: costs of reactive power cannot be modelled")
        if owner in costs:
            raise InputError(f"{row.name} is a second cost for {owner}; expected one")
        costs[owner] = _polynomial(row) if row.table == "poly_cost" else _curve(row, where)
        if table == "dcline" and not costs[owner].is_zero:
            raise InputError(f"{where}: costs of DC lines cannot be modelled")
    note(stale, "skipped, as the cost of an element that does not exist")
    return costs


def _polynomial(row: NetRow) -> Cost:
    c2, c1, c0 = (row.number(c, 0) for c in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"))
    return Cost((c2, c1, c0))


def _curve(row: NetRow, where: str) -> Cost:
    """Return a piecewise linear cost. As in `runopp`, its first segment passes through zero."""
    try:
        lower, upper, slope = np.array(row.cells.get("points"), float, ndmin=2).T
    except (TypeError, ValueError):
        raise InputError(f"{where}: expected points as [[from MW, to MW, $/MWh], ...]") from None
    for k in np.flatnonzero(np.abs(lower[1:] - upper[:-1]) > 1e-9):
        raise InputError(
            f"{where}: a segment ends at {upper[k]:g} MW, and the next starts at {lower[k + 1]:g}"
        )
    with np.errstate(invalid="ignore"):
        amount = np.cumsum([lower[0] * slope[0], *((upper - lower) * slope)])
    mw = np.append(lower, upper[-1])
    return Cost.through(list(zip(mw.tolist(), amount.tolist(), strict=True)), where)


def _with_cost(element: Unit | Load, row: NetRow, cost: Cost) -> Unit | Load:
    if isinstance(element, Load):
        if not cost.is_zero:
            raise InputError(f"{element.name}: a cost on a fixed demand cannot be modelled")
        return element
    if row.table == "gen" and element.must_run and row.cells.get("controllable", True):
        raise InputError(f"{row.name} has a cost, so it needs max_p_mw or controllable=False")
    return (cost.mirrored() if element.table in DEMAND_TABLES else cost).on(element)
