"""Refuse a pandapower net that has unsupported elements or broken references."""

import math
from numbers import Real
from typing import Any

import pandas as pd

from cdr_env.errors import InputError
from cdr_env.readers.networks.assembly import check_bus_count, refuse
from cdr_env.readers.networks.pandapower_rows import DEMAND_TABLES, SUPPLY_TABLES, option, rows

MAX_BUS_INDEX = 10_000_000
"""pandapower allocates arrays as long as the largest index."""

BUS_COLUMNS = {
    **dict.fromkeys((*SUPPLY_TABLES, *DEMAND_TABLES, "shunt", "switch"), ("bus",)),
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
DESCRIPTIVE_TABLES = ("bus", "poly_cost", "pwl_cost", "measurement", "group")
UNMODELLED_TABLES = {
    **dict.fromkeys(("bus_dc", "line_dc", "load_dc", "source_dc"), "DC grids"),
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar"), "AC/DC converters"),
    **dict.fromkeys(("svc", "ssc", "tcsc"), "FACTS devices"),
    "controller": "controllers",
}
FIXED_OPTIONS = {
    **dict.fromkeys(("consider_line_temperature", "tdpf", "neglect_open_switch_branches"), False),
    "ac": True,
}
"""The `user_pf_options` that the model has at one setting only."""


def check_references(net: Any) -> None:
    """Check that the base values are usable, and that every element's bus exists."""
    for key in ("sn_mva", "f_hz"):
        if not isinstance(net[key], Real) or not 0 < float(net[key]) < math.inf:
            raise InputError(f"{key} is {net[key]!r}; expected a positive number")
    check_bus_count(len(net.bus))
    index = net.bus.index
    if not pd.api.types.is_integer_dtype(index) or index.min() < 0 or index.max() > MAX_BUS_INDEX:
        raise InputError(f"bus indices must be whole numbers from 0 to {MAX_BUS_INDEX:,}")
    for table in ("bus", *BUS_COLUMNS):
        frame = net[table]
        refuse(_names(table, frame, frame.index.duplicated()), "the index is used twice")
        for column in BUS_COLUMNS.get(table, ()):
            refuse(_names(table, frame, ~frame[column].isin(index)), f"its {column} does not exist")
    for column in ("from_bus", "to_bus"):
        lines = (row.name for row in rows(net, "dcline") if row.cells.get(column) not in index)
        refuse(lines, f"its {column} does not exist")
    for kind, table in SWITCHED_TABLES.items():
        lost = (net.switch.et == kind) & ~net.switch.element.isin(net[table].index)
        refuse(_names("switch", net.switch, lost), f"its {table} does not exist")


def check_modelled(net: Any) -> None:
    """Refuse, by name, whatever is in service and outside the model."""
    for table in filter(lambda key: _is_foreign(key, net[key]), list(net)):
        kind = UNMODELLED_TABLES.get(table, f"elements of the table {table!r}")
        refuse((row.name for row in rows(net, table)), f"{kind} cannot be modelled")
    if option(net, "voltage_depend_loads", True):
        refuse(
            (row.name for row in rows(net, "load") if row.has_any("const_z", "const_i")),
            "voltage-dependent loads (const_z, const_i) cannot be modelled",
        )
    for table in ("gen", "sgen"):
        refuse(
            (row.name for row in rows(net, table) if row.has_curve),
            "reactive capability curves cannot be modelled",
        )
    changed = [name for name, on in FIXED_OPTIONS.items() if bool(option(net, name, on)) != on]
    refuse(changed, "this power flow option in user_pf_options cannot be modelled")
    if option(net, "distributed_slack", False):
        sources = [*rows(net, "gen"), *rows(net, "xward")]
        fixed = [row for row in sources if not (row.is_slack or row.is_controllable)]
        refuse(
            (row.name for row in fixed if row.has_any("slack_weight")),
            "its power is fixed here, so its share of distributed_slack cannot be modelled. "
            "Give it limits, or slack_weight=0",
        )


def _is_foreign(table: str, frame: Any) -> bool:
    """Whether this is a table of elements that the model does not know."""
    if not isinstance(frame, pd.DataFrame) or table.startswith(("res_", "_")):
        return False
    if table in (*BUS_COLUMNS, *DESCRIPTIVE_TABLES, "dcline"):
        return False
    attached = any("bus" in str(column).split("_") for column in frame.columns)
    return attached or "in_service" in frame or table in UNMODELLED_TABLES


def _names(table: str, frame: Any, mask: Any) -> list[str]:
    return [f"{table} {label}" for label in frame.index[mask]]
