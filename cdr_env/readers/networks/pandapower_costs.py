"""The costs of a pandapower net's elements."""

from collections.abc import Collection
from typing import Any

import numpy as np

from cdr_env.errors import InputError
from cdr_env.grid.case import Load, Unit
from cdr_env.readers.networks.costs import Cost
from cdr_env.readers.networks.pandapower_rows import DEMAND_TABLES, Row, note, rows

Costs = dict[str, Cost]
"""By the name of the element's `Row`. That of a load or a store is in what it consumes."""


def read_costs(net: Any, running: Collection[str]) -> Costs:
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


def _polynomial(row: Row) -> Cost:
    c2, c1, c0 = (row.number(c, 0) for c in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"))
    return Cost((c2, c1, c0))


def _curve(row: Row, where: str) -> Cost:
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


def with_cost(element: Unit | Load, row: Row, cost: Cost) -> Unit | Load:
    if isinstance(element, Load):
        if not cost.is_zero:
            raise InputError(f"{element.name}: a cost on a fixed demand cannot be modelled")
        return element
    if row.table == "gen" and element.must_run and row.cells.get("controllable", True):
        raise InputError(f"{row.name} has a cost, so it needs max_p_mw or controllable=False")
    return (cost.mirrored() if element.table in DEMAND_TABLES else cost).on(element)
