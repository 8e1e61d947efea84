"""The rows of a pandapower net's tables, and its options."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from cdr_env.errors import InputError
from cdr_env.readers.networks.assembly import listing

SUPPLY_TABLES = ("ext_grid", "gen", "sgen", "asymmetric_sgen")
DEMAND_TABLES = ("load", "asymmetric_load", "storage", "motor", "ward", "xward")
LIMITS = {"p_mw": ("min_p_mw", "max_p_mw"), "q_mvar": ("min_q_mvar", "max_q_mvar")}

log = logging.getLogger(__name__)


class NetRow(NamedTuple):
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

    def changed(self, **cells: Any) -> "NetRow":
        return self._replace(cells={**self.cells, **cells})

    def has_any(self, *prefixes: str) -> bool:
        """Whether a column that starts with one of these is other than zero."""
        return any(value for key, value in self.cells.items() if str(key).startswith(prefixes))

    def scaled(self, column: str) -> float:
        return self.number(column) * self.number("scaling", 1)

    @property
    def is_slack(self) -> bool:
        return self.table == "ext_grid" or (self.table == "gen" and bool(self.cells.get("slack")))

    @property
    def is_controllable(self) -> bool:
        """Whether it is dispatchable. A `gen` needs an upper limit too, as all have the flag."""
        if self.table == "gen":
            return "max_p_mw" in self.cells and bool(self.cells.get("controllable", True))
        return bool(self.cells.get("controllable"))

    @property
    def has_limits(self) -> bool:
        return any(column in self.cells for pair in LIMITS.values() for column in pair)

    @property
    def has_curve(self) -> bool:
        """Whether it has the flag of a reactive capability curve, and also names a curve."""
        named = any(str(column).startswith("id_q_capability") for column in self.cells)
        return named and bool(self.cells.get("reactive_capability_curve"))

    @property
    def holds_voltage(self) -> bool:
        """Whether this source keeps its bus at `vm_pu`. Reactive limits could forbid that."""
        if self.table == "gen" and not self.cells.keys().isdisjoint(("min_q_mvar", "max_q_mvar")):
            return not self.cells.get("controllable", True)
        return not self.is_controllable


def rows(net: Any, table: str) -> Iterator[NetRow]:
    """Yield the elements of `table` that are in service."""
    if table not in net:
        return
    frame = net[table]
    columns = list(frame.columns)
    for label, values, given in zip(
        frame.index, frame.to_numpy(dtype=object), frame.notna().to_numpy(), strict=True
    ):
        cells = {key: value for key, value, ok in zip(columns, values, given, strict=True) if ok}
        if cells.get("in_service", True):
            yield NetRow(table, label, cells)


def option(net: Any, name: str, default: Any) -> Any:
    """Return the value that `runpp` uses for an option that it is not passed."""
    return (net.get("user_pf_options") or {}).get(name, default)


def note(about: list[NetRow], remark: str) -> None:
    if about:
        log.warning("%s: %s", listing(row.name for row in about), remark)
