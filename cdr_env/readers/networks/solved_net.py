"""Carbon flow on a pandapower net that has been solved."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from cdr_env.errors import InputError
from cdr_env.grid.carbon import carbon_intensity
from cdr_env.readers.networks.assembly import refuse

# The sign that makes each table's result an injection.
SIGNS = {
    **dict.fromkeys(("ext_grid", "gen", "sgen", "asymmetric_sgen"), 1),
    **dict.fromkeys(("load", "asymmetric_load", "storage", "motor", "shunt", "ward", "xward"), -1),
}
BRANCH_SIDES = {
    **dict.fromkeys(("line", "impedance", "dcline", "tcsc"), ("from", "to")),
    "trafo": ("hv", "lv"),
}
NOISE_MW = 1e-7
"""An injection below this is the power flow's residue, and needs no emission factor."""


def net_carbon_intensity(net: Any, emission_kg_per_mwh: Mapping[str, Any]) -> pd.Series:
    """Trace carbon through a solved pandapower network.

    Args:
        net: A pandapower net on which `runpp` or `runopp` has converged.
        emission_kg_per_mwh: For each table, one factor, or a dict or Series of factors by index, as
            in `{"ext_grid": 380, "gen": {0: 820, 1: 490}}`. Whatever injects power needs a factor.

    Returns:
        The intensities in kg/MWh, by bus index. A bus without supply gets NaN.

    Raises:
        InputError: The net is not solved, or a factor is missing.
    """
    _check(net, emission_kg_per_mwh)
    node = _nodes(net)
    branches = np.array(list(_branch_flows(net, node))).reshape(-1, 4)
    sources = np.array(list(_sources(net, node, emission_kg_per_mwh))).reshape(-1, 3)
    intensity = carbon_intensity(len(net.bus) + len(net.trafo3w), *branches.T, *sources.T)
    by_bus = pd.Series(
        intensity[[node[bus] for bus in net.bus.index]], net.bus.index, name="intensity_kg_per_mwh"
    )
    return by_bus.where(_results(net, "bus").va_degree.notna())


def _check(net: Any, factors: Mapping[str, Any]) -> None:
    if not isinstance(net, Mapping) or not (net.get("converged") or net.get("OPF_converged")):
        raise InputError("expected a pandapower net on which runpp or runopp has converged")
    if not isinstance(factors, Mapping):
        raise InputError("emission_kg_per_mwh: expected a dict such as {'ext_grid': 380}")
    refuse(
        (f"emission_kg_per_mwh[{table!r}]" for table in factors if table not in SIGNS),
        f"expected one of {', '.join(SIGNS)}",
    )
    for table in (t for t in ("vsc", "vsc_stacked", "vsc_bipolar") if t in net):
        running = net[table].index[net[table].in_service.astype(bool)]
        refuse((f"{table} {label}" for label in running), "DC grids cannot be traced")


def _results(net: Any, table: str) -> pd.DataFrame:
    results = net[f"res_{table}"]
    if set(results.index) != set(net[table].index):
        raise InputError(f"res_{table} does not match {table}. Solve the net again")
    return results.loc[net[table].index]


def _powers(net: Any, table: str, column: str) -> list[float]:
    if net[table].empty:
        return []
    return np.nan_to_num(_results(net, table)[column].to_numpy(dtype=float)).tolist()


def _closed_couplers(net: Any) -> Any:
    on = net.bus.index[net.bus.in_service.astype(bool)]
    switch = net.switch
    return switch.closed & (switch.et == "b") & switch.bus.isin(on) & switch.element.isin(on)


def _nodes(net: Any) -> dict[int, int]:
    """Return a node for each bus index. Buses that an ideal switch joins share one."""
    groups = DisjointSet(net.bus.index)
    ideal = net.switch[_closed_couplers(net) & ~(net.switch.z_ohm > 0)]
    for bus, other in zip(ideal.bus, ideal.element, strict=True):
        groups.merge(bus, other)
    return {bus: net.bus.index.get_loc(groups[bus]) for bus in net.bus.index}


def _branch_flows(net: Any, node: dict[int, int]) -> Iterator[tuple[int, int, float, float]]:
    """Yield each branch's two nodes, and the power that enters it at each."""
    for table, sides in BRANCH_SIDES.items():
        ends = [net[table][f"{side}_bus"].map(node) for side in sides]
        yield from zip(*ends, *(_powers(net, table, f"p_{s}_mw") for s in sides), strict=True)
    resistive = net.switch[_closed_couplers(net) & (net.switch.z_ohm > 0)]
    for label, switch in resistive.iterrows():
        flows = np.nan_to_num([net.res_switch.at[label, f"p_{s}_mw"] for s in ("from", "to")])
        yield node[switch.bus], node[switch.element], flows[0], flows[1]
    # A three-winding transformer mixes its inflows at a node of its own, where its loss is taken.
    for side in ("hv", "mv", "lv"):
        ends, powers = net.trafo3w[f"{side}_bus"], _powers(net, "trafo3w", f"p_{side}_mw")
        for star, (bus, p_mw) in enumerate(zip(ends, powers, strict=True), len(net.bus)):
            yield node[bus], star, p_mw, -p_mw


def _sources(
    net: Any, node: dict[int, int], factors: Mapping[str, Any]
) -> Iterator[tuple[int, float, float]]:
    """Yield the node, the power and the emission factor of each injection."""
    for table, sign in SIGNS.items():
        frame = net[table]
        given = _factors(table, frame.index, factors.get(table, np.nan))
        p_mw = sign * np.array(_powers(net, table, "p_mw"))
        refuse(
            (f"{table} {label}" for label in frame.index[(p_mw > NOISE_MW) & ~np.isfinite(given)]),
            f"injects power, but emission_kg_per_mwh[{table!r}] gives no factor for it",
        )
        counted = (p_mw > 0) & np.isfinite(given)
        yield from zip(frame.bus[counted].map(node), p_mw[counted], given[counted], strict=True)


def _factors(table: str, index: pd.Index, given: Any) -> np.ndarray:
    where = f"emission_kg_per_mwh[{table!r}]"
    if isinstance(given, Mapping | pd.Series):
        given = dict(given)
        refuse((f"{where}[{key!r}]" for key in given if key not in index), f"no such {table}")
        given = [given.get(label, np.nan) for label in index]
    try:
        return np.broadcast_to(np.asarray(given, dtype=float), len(index))
    except (TypeError, ValueError):
        raise InputError(f"{where}: expected one number, or one for each index") from None
