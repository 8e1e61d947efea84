"""A `Case` from a pandapower net. Branch and shunt models are pandapower's own."""

import copy
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from pandapower.auxiliary import _add_ppc_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from cdr_env.arrays import Floats, Ints
from cdr_env.errors import InputError
from cdr_env.grid.case import Case, Unit
from cdr_env.readers.networks.assembly import Branches, Buses, assemble
from cdr_env.readers.networks.pandapower_checks import check_modelled, check_references
from cdr_env.readers.networks.pandapower_dc_lines import held_voltages, read_dc_lines
from cdr_env.readers.networks.pandapower_elements import read_elements
from cdr_env.readers.networks.pandapower_rows import NetRow, option, rows

NO_VOLTAGE_LIMITS_PU = (0.0, 2.0)
"""What pandapower takes where a bus has none."""
MODEL_OPTIONS = {
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
}
"""The `user_pf_options` that change a branch or a shunt, with the defaults of `runpp`."""


def case_from_net(net: Any) -> Case:
    """Build a case from a pandapower net, which is left unchanged."""
    check_references(net)
    check_modelled(net)
    converted = _convert(net)
    lookups = converted._pd2ppc_lookups

    # Closed switches give several of the net's buses one row of the converted table.
    own_rows = lookups["bus"][net.bus.index].tolist()
    order = np.array(list(dict.fromkeys([*own_rows, *range(len(converted._ppc["bus"]))])))
    row_position = np.argsort(order)
    position = dict(zip(net.bus.index, row_position[own_rows].tolist(), strict=True))
    inner_rows = lookups["bus"][lookups["aux"].get("xward", [])]
    inner = dict(zip(net.xward.index, row_position[inner_rows].tolist(), strict=True))

    branches = _branches(converted, row_position)
    names, aliases = _bus_names(net, list(position.values()), len(order), branches)
    table = converted._ppc["bus"][order]
    buses = Buses(
        names,
        *_voltage_limits(net, position, inner, names),
        held_angle_rad=_held_angles(net, position, names),
        shunt_pu=(table[:, idx_bus.GS] + 1j * table[:, idx_bus.BS]) / net.sn_mva,
        xy=_coordinates(net, position, len(order)),
    )
    # An extended ward holds the voltage behind its impedance, with reactive power alone.
    condensers = [
        Unit(f"{row.name} source", "xward", inner[row.label], 0, 0, -np.inf, np.inf, must_run=True)
        for row in rows(net, "xward")
    ]
    elements = [*read_elements(net, position), *condensers]
    links = read_dc_lines(net, position)
    return assemble(float(net.sn_mva), buses, branches, elements, links, aliases)


def _convert(net: Any) -> Any:
    """Return a copy of the net that holds its bus-branch tables in `_ppc`."""
    if not _voltage_sources(net, only_slack=True):
        raise InputError("the network has no external grid or slack generator in service")
    net = copy.deepcopy(net)
    # Set points play no part here, and the converter stops where two of them differ.
    net.gen["vm_pu"] = net.ext_grid["vm_pu"] = 1.0
    net.ext_grid["va_degree"] = 0.0
    net._options = {}
    _add_ppc_options(
        net,
        mode="pf",
        **{name: option(net, name, default) for name, default in MODEL_OPTIONS.items()},
        check_connectivity=False,
        init_vm_pu="flat",
        init_va_degree="flat",
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
    )
    try:
        with np.errstate(all="ignore"):
            # The public `to_ppc` wraps this, but cuts out rows and columns that are needed here.
            net._ppc, _ = _pd2ppc(net)
    except Exception as error:  # pandapower raises many kinds, UserWarning among them
        raise InputError(f"pandapower cannot convert the network: {error!r}") from error
    return net


def _voltage_sources(net: Any, only_slack: bool = False) -> list[NetRow]:
    found = [*rows(net, "ext_grid"), *rows(net, "gen")]
    found = [row for row in found if net.bus.in_service.at[row.cells["bus"]]]
    return [row for row in found if row.is_slack or not only_slack]


def _branches(converted: Any, row_position: Ints) -> Branches:
    table = converted._ppc["branch"].real
    names = np.empty(len(table), dtype=object)
    rated = np.zeros(len(table), dtype=bool)
    for element, (start, stop) in converted._pd2ppc_lookups["branch"].items():
        labels = converted[element].index
        if element == "switch":
            labels = labels[converted._impedance_bb_switches]
        sides = (" hv", " mv", " lv") if element == "trafo3w" else ("",)
        names[start:stop] = [f"{element} {label}{side}" for side in sides for label in labels]
        rated[start:stop] = "max_loading_percent" in converted[element] and element != "impedance"

    def pair(real: int, imaginary: int) -> Any:
        return table[:, real] + 1j * table[:, imaginary]

    ends = table[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.int64)
    z_pu, y_pu = pair(idx_brch.BR_R, idx_brch.BR_X), pair(idx_brch.BR_G, idx_brch.BR_B)
    rating_mva = np.nan_to_num(table[:, idx_brch.RATE_A], posinf=0)
    branches = Branches(
        names=names,
        from_bus=row_position[ends[:, 0]],
        to_bus=row_position[ends[:, 1]],
        z_from_pu=z_pu,
        z_to_pu=z_pu + pair(idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM),
        y_from_pu=y_pu / 2,
        y_to_pu=(y_pu + pair(idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM)) / 2,
        ratio=table[:, idx_brch.TAP],
        shift_rad=np.radians(table[:, idx_brch.SHIFT]),
        rating_pu=np.where(rated & (rating_mva != 0), rating_mva / converted.sn_mva, np.inf),
        angle_min_rad=np.full(len(table), -np.inf),
        angle_max_rad=np.full(len(table), np.inf),
    )
    bus_is_on = converted._ppc["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE
    return branches.select((table[:, idx_brch.BR_STATUS] != 0) & bus_is_on[ends].all(axis=1))


def _bus_names(
    net: Any, positions: Sequence[int], n_buses: int, branches: Branches
) -> tuple[list[str], dict[str, int]]:
    """Return the buses' names, and the positions by name of buses that were merged into another."""
    given = [
        str(int(name) if isinstance(name, float) and name.is_integer() else name).strip()
        for name in net.bus.name
    ]
    if net.bus.name.isna().any() or "" in given or len(set(given)) < len(given):
        given = [str(label) for label in net.bus.index]
    names: dict[int, str] = {}
    aliases = {}
    for name, bus in zip(given, positions, strict=True):
        if names.setdefault(bus, name) != name:
            aliases[name] = bus
    taken = set(given)
    for branch, *ends in zip(branches.names, branches.from_bus, branches.to_bus, strict=True):
        for bus in (end for end in ends if end not in names):
            name = f"{branch} end"
            while name in taken:
                name += "'"
            names[bus] = name
            taken.add(name)
    return [names.get(bus, "") for bus in range(n_buses)], aliases


def _voltage_limits(
    net: Any, position: dict[int, int], inner: dict[int, int], names: Sequence[str]
) -> tuple[Floats, Floats]:
    """Return the voltage limits. A source that is not controllable fixes its bus's voltage."""
    lower, upper = (np.full(len(names), limit) for limit in NO_VOLTAGE_LIMITS_PU)
    sources = [(position[row.cells["bus"]], row) for row in _voltage_sources(net)]
    for bus, row in [*((position[row.label], row) for row in rows(net, "bus")), *sources]:
        lower[bus] = max(lower[bus], row.number("min_vm_pu", -np.inf))
        upper[bus] = min(upper[bus], row.number("max_vm_pu", np.inf))
    sources += [(inner[row.label], row) for row in rows(net, "xward")]
    held = [(bus, row, row.number("vm_pu")) for bus, row in sources if row.holds_voltage]
    held += [(position[bus], row, vm_pu) for bus, row, vm_pu in held_voltages(net)]
    for bus, vm_pu in _agreed(held, "vm_pu", names).items():
        lower[bus] = upper[bus] = vm_pu
    return lower, upper


def _held_angles(net: Any, position: dict[int, int], names: Sequence[str]) -> Floats:
    has_angles = option(net, "calculate_voltage_angles", True)
    held = [
        (position[row.cells["bus"]], row, row.number("va_degree", 0) if has_angles else 0)
        for row in _voltage_sources(net, only_slack=True)
    ]
    angle_rad = np.full(len(names), np.nan)
    for bus, va_degree in _agreed(held, "va_degree", names).items():
        angle_rad[bus] = np.radians(va_degree)
    return angle_rad


def _agreed(
    set_points: Sequence[tuple[int, NetRow, float]], column: str, names: Sequence[str]
) -> dict[int, float]:
    """Return the voltage set point of each bus that has one. A bus's set points must agree."""
    by_bus: dict[int, float] = {}
    for bus, row, value in set_points:
        if not np.isclose(by_bus.setdefault(bus, value), value):
            raise InputError(
                f"{row.name}: {column} is {value}, "
                f"but another source holds bus {names[bus]} at {by_bus[bus]}"
            )
    return by_bus


def _coordinates(net: Any, position: dict[int, int], n_buses: int) -> Floats:
    xy = np.full((n_buses, 2), np.nan)
    for row in reversed(list(rows(net, "bus"))):
        try:
            x, y, *_ = json.loads(row.cells["geo"])["coordinates"]
            xy[position[row.label]] = x, y
        except (KeyError, TypeError, ValueError):
            continue  # only drawings need it, and they put the bus beside a neighbour
    return xy
