"""A `Case` from the matrices of a MATPOWER case, with the meanings that its manual gives them."""

import logging
import re
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from cdr_env.arrays import Bools, Floats, Ints, Record, Records
from cdr_env.errors import InputError
from cdr_env.grid.case import Case, Load, Unit, fixed_demand
from cdr_env.readers.networks.assembly import Branches, Buses, assemble, check_bus_count, refuse
from cdr_env.readers.networks.costs import Cost
from cdr_env.readers.networks.dc_lines import Link
from cdr_env.readers.networks.matpower_columns import BranchRow, BusRow, DcLineRow, GenRow

Row = TypeVar("Row", bound=Record)

REFERENCE, ISOLATED = 3, 4
PIECEWISE, POLYNOMIAL = 1, 2
READ_FIELDS = ("baseMVA", "gencost", "dclinecost", "branch_g", "bus", "gen", "branch", "dcline")
# Labels, and what a solver leaves behind.
DESCRIPTIVE_FIELDS = (
    *("version", "areas", "internal", "order", "success", "iterations", "et"),
    *("f", "x", "mu", "om", "var", "lin", "nle", "nli", "nln", "qdc", "nlc", "cost", "raw"),
)
VERSION_1_COLUMNS = {"gen": 10, "branch": 11}
VERSION_2_GEN_COLUMNS = 21
OPTIONAL_COLUMNS = {"pc1", "pc2", "angmin", "angmax"}
"""These are zero if a file leaves them out."""

log = logging.getLogger(__name__)


def case_from_matpower(variables: Mapping[str, Any], is_pglib: bool = False) -> Case:
    """Build a case from a file's `variables`, which are one struct's fields or bare matrices.

    PGLib uses the format for a model of its own, in which a unit that only consumes is like any
    other. MATPOWER fixes such a unit's power factor.
    """
    fields = _fields(variables)
    _check_modelled(fields)
    if _is_version_1(fields):
        fields |= _without_results(fields)
    base = np.ravel(_numbers(fields, "baseMVA"))
    if len(base) != 1 or not 0 < base[0] < np.inf:
        raise InputError("baseMVA: expected one positive number")
    base_mva = float(base[0])
    bus = _table(fields, "bus", BusRow)
    buses = _buses(bus, base_mva)
    elements: list[Unit | Load] = [*_generators(fields, bus, is_pglib)]
    elements += [
        fixed_demand(f"load {buses.names[i]}", "load", i, float(bus["pd"][i]), float(bus["qd"][i]))
        for i in np.flatnonzero((bus["pd"] != 0) | (bus["qd"] != 0)).tolist()
    ]
    branches = _branches(fields, bus, base_mva)
    return assemble(base_mva, buses, branches, elements, _dc_lines(fields, bus), {})


def _fields(variables: Mapping[str, Any]) -> dict[str, Any]:
    prefixes = [name[:-3] for name in variables if name.count(".") == 1 and name.endswith(".bus")]
    if len(prefixes) > 1:
        refuse((prefix[:-1] for prefix in prefixes), "the file holds several cases; expected one")
    prefix = prefixes[0] if prefixes else ""
    if not prefix and "bus" not in variables:
        raise InputError("no matrix mpc.bus; expected a MATPOWER case")
    return {key.removeprefix(prefix): v for key, v in variables.items() if key.startswith(prefix)}


def _is_version_1(fields: Mapping[str, Any]) -> bool:
    """Return whether a case is of version 1. Without a stated version, `gen`'s width decides."""
    if stated := re.search(r"\d+", str(fields.get("version"))):
        return stated[0] == "1"
    return _numbers(fields, "gen").shape[1] < VERSION_2_GEN_COLUMNS


def _without_results(fields: Mapping[str, Any]) -> dict[str, Floats]:
    """Drop the columns that hold a solution in version 1, and further limits in version 2."""
    branch = _numbers(fields, "branch")
    if branch.shape[1] == 13 and (branch[:, 11:] % 360).any():
        log.warning(
            "the branches' angle limits were not read, since MATPOWER takes this case for one of "
            "version 1. To apply them, add mpc.version = '2';"
        )
    return {name: _numbers(fields, name)[:, :width] for name, width in VERSION_1_COLUMNS.items()}


def _check_modelled(fields: Mapping[str, Any]) -> None:
    refuse(
        (
            f"mpc.{name}"
            for name, value in fields.items()
            if name.split(".")[0] not in (*READ_FIELDS, *DESCRIPTIVE_FIELDS)
            and not isinstance(value, str)
            and 0 not in value.shape
        ),
        "this extension of the case format cannot be modelled",
    )


def _numbers(fields: Mapping[str, Any], name: str) -> Floats:
    matrix = fields.get(name)
    if not isinstance(matrix, np.ndarray) or matrix.dtype != float or matrix.ndim != 2:
        raise InputError(f"mpc.{name} is missing, or is not a matrix of real numbers")
    return matrix


def _table(fields: Mapping[str, Any], name: str, row_type: type[Row]) -> Records[Row]:
    """Return the matrix of this name, with its columns named."""
    matrix, columns = _numbers(fields, name), row_type.columns()
    needed = len(set(columns) - OPTIONAL_COLUMNS)
    if not matrix.size:
        matrix = np.zeros((0, needed))
    if matrix.shape[1] < needed:
        raise InputError(f"mpc.{name} has {matrix.shape[1]} columns; expected {needed} or more")
    table = row_type.table(**dict(zip(columns, matrix.T, strict=False)))
    for column in (c for c in columns if c != "mbase"):
        refuse(_row_names(name, np.isnan(table[column])), f"{column} is NaN; expected a number")
    return table


def _row_names(matrix: str, mask: Bools) -> list[str]:
    return [f"mpc.{matrix} row {row + 1}" for row in np.flatnonzero(mask)]


def _buses(bus: Records[BusRow], base_mva: float) -> Buses:
    check_bus_count(len(bus))
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(bus["number"], return_index=True)[1]] = False
    not_whole = np.isinf(bus["number"]) | (bus["number"] != bus["number"].round())
    for wrong, problem in [
        (not_whole, "expected a whole bus number"),
        (repeated, "its bus number is used twice"),
        (~np.isin(bus["kind"], (1, 2, REFERENCE, ISOLATED)), "expected a bus type from 1 to 4"),
        (np.isinf(bus["va"]), "expected a finite angle"),
    ]:
        refuse(_row_names("bus", wrong), problem)
    return Buses(
        names=[str(int(number)) for number in bus["number"]],
        vm_min_pu=bus["vmin"],
        vm_max_pu=bus["vmax"],
        held_angle_rad=np.where(bus["kind"] == REFERENCE, np.radians(bus["va"]), np.nan),
        shunt_pu=(bus["gs"] + 1j * bus["bs"]) / base_mva,
        xy=np.full((len(bus), 2), np.nan),
    )


def _positions(bus: Records[BusRow], numbers: Floats, matrix: str) -> Ints:
    for row in np.flatnonzero(~np.isin(numbers, bus["number"])):
        raise InputError(f"mpc.{matrix} row {row + 1}: bus {numbers[row]:.15g} does not exist")
    order = np.argsort(bus["number"])
    return order[np.searchsorted(bus["number"][order], numbers)]


def _branches(fields: Mapping[str, Any], bus: Records[BusRow], base_mva: float) -> Branches:
    branch = _table(fields, "branch", BranchRow)
    from_bus, to_bus = (_positions(bus, branch[end], "branch") for end in ("from_bus", "to_bus"))
    # pandapower's export keeps iron losses in a field of its own.
    g_pu = _numbers(fields, "branch_g").ravel() if "branch_g" in fields else np.zeros(len(branch))
    if len(g_pu) != len(branch):
        raise InputError(f"mpc.branch_g has {len(g_pu)} entries; expected {len(branch)}")
    z_pu, y_pu = branch["r"] + 1j * branch["x"], (g_pu + 1j * branch["b"]) / 2
    low, high = branch["angmin"], branch["angmax"]
    free = (low == 0) & (high == 0)
    branches = Branches(
        names=np.array([f"branch {row + 1}" for row in range(len(branch))], dtype=object),
        from_bus=from_bus,
        to_bus=to_bus,
        z_from_pu=z_pu,
        z_to_pu=z_pu,
        y_from_pu=y_pu,
        y_to_pu=y_pu,
        ratio=np.where(branch["ratio"] == 0, 1.0, branch["ratio"]),
        shift_rad=np.radians(branch["angle"]),
        rating_pu=np.where(branch["rate_a"] == 0, np.inf, branch["rate_a"] / base_mva),
        angle_min_rad=np.where(free | (low <= -360), -np.inf, np.radians(low)),
        angle_max_rad=np.where(free | (high >= 360), np.inf, np.radians(high)),
    )
    bus_is_on = bus["kind"] != ISOLATED
    return branches.select((branch["status"] != 0) & bus_is_on[from_bus] & bus_is_on[to_bus])


def _dc_lines(fields: Mapping[str, Any], bus: Records[BusRow]) -> list[Link]:
    """Return the DC lines in service. MATPOWER itself ignores them until `toggle_dcline`."""
    if "dcline" not in fields or not _numbers(fields, "dcline")[:, 2:3].any():
        return []
    line = _table(fields, "dcline", DcLineRow)
    is_on = line["status"] > 0
    ends = [
        _positions(bus, np.where(is_on, line[end], bus["number"][0]), "dcline")
        for end in ("from_bus", "to_bus")
    ]
    is_on &= (bus["kind"][ends] != ISOLATED).all(axis=0)
    costs = _costs(fields, "dcline", is_on)
    refuse(
        (f"mpc.dclinecost row {i + 1}" for i, cost in costs.items() if not cost.is_zero),
        "costs of DC lines cannot be modelled",
    )
    links = []
    for i in np.flatnonzero(is_on).tolist():
        *_, pmin, pmax, qminf, qmaxf, qmint, qmaxt, loss0, loss1 = line[i : i + 1].tolist()[0]
        # A negative limit holds at the to end, where PT = PF - loss0 - loss1 PF.
        pmin, pmax = (
            (mw + loss0) / (1 - loss1) if mw < 0 <= loss1 < 1 else mw for mw in (pmin, pmax)
        )
        limits = (pmin, pmax), (qminf, qmaxf), (qmint, qmaxt)
        links.append(Link(f"dcline {i + 1}", ends[0][i], ends[1][i], *limits, loss0, loss1))
    return links


def _generators(fields: Mapping[str, Any], bus: Records[BusRow], is_pglib: bool) -> list[Unit]:
    gen = _table(fields, "gen", GenRow)
    sites = _positions(bus, gen["bus"], "gen")
    is_on = (gen["status"] > 0) & (bus["kind"][sites] != ISOLATED)
    has_power_factor = (
        (gen["pmin"] < 0) & (gen["pmax"] == 0) & ((gen["qmin"] != 0) | (gen["qmax"] != 0))
    )
    for wrong, kind in [
        (gen["pc1"] != gen["pc2"], "PQ capability curves"),
        (has_power_factor & (not is_pglib), "dispatchable loads with a fixed power factor"),
    ]:
        refuse(_row_names("gen", is_on & wrong), f"{kind} cannot be modelled")
    costs = _costs(fields, "gen", is_on)
    refuse(
        (f"mpc.gencost row {i + 1}" for i, c in costs.items() if i >= len(gen) and not c.is_zero),
        "costs of reactive power cannot be modelled",
    )
    return [
        costs.get(i, Cost()).on(
            Unit(f"gen {i + 1}", "gen", int(sites[i]), g["pmin"], g["pmax"], g["qmin"], g["qmax"])
        )
        for i, g in enumerate(gen)
        if is_on[i]
    ]


def _costs(fields: Mapping[str, Any], owner: str, is_on: Bools) -> dict[int, Cost]:
    """Return the costs of the elements in service, by row. A second half is for reactive power."""
    name, n = f"{owner}cost", len(is_on)
    if name not in fields or not (matrix := _numbers(fields, name)).size:
        return {}
    if len(matrix) not in (n, 2 * n):
        each = "generator" if owner == "gen" else "DC line"
        raise InputError(f"mpc.{name} has {len(matrix)} rows; expected {n}, one per {each}")
    rows = (row for row in range(len(matrix)) if is_on[row % n])
    return {row: _cost(matrix[row], f"mpc.{name} row {row + 1}") for row in rows}


def _cost(cells: Floats, where: str) -> Cost:
    if len(cells) < 4 or cells[0] not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"{where}: expected model (1 or 2), startup, shutdown, n and n numbers")
    model, _, _, count, *numbers = cells.tolist()
    if model == PIECEWISE:
        points = tuple(zip(numbers[::2], numbers[1::2], strict=False))
        if count not in range(len(points) + 1):
            raise InputError(f"{where}: n is {count:g}, but {len(points)} points follow")
        return Cost.through(points[: int(count)], where)
    if count not in range(len(numbers) + 1):
        raise InputError(f"{where}: n is {count:g}, but {len(numbers)} coefficients follow")
    padded = [0.0, 0.0, 0.0, *numbers[: int(count)]]
    if any(padded[:-3]):
        raise InputError(f"{where}: cubic and higher costs cannot be modelled")
    return Cost((padded[-3], padded[-2], padded[-1]))
