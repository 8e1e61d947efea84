"""A scenario's network: its source, the limits that the scenario changes, and its bus names."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from cdr_env import limits
from cdr_env.arrays import Floats
from cdr_env.errors import InputError
from cdr_env.grid.case import Case
from cdr_env.grid.network import Network
from cdr_env.names import unknown
from cdr_env.scenario.schema import NetworkKeys


def build_case(keys: NetworkKeys, rating_scale: float) -> Case:
    """Return the network and its loads. `rating_scale` is the constant part of that key."""
    source = keys.source
    bundled = isinstance(source, str) and source.startswith("pandapower:")
    case = _read_bundled(source) if bundled else _read(source)
    limits.refuse_above(limits.BUSES, case.network.n_buses, "buses")
    loads = tuple(
        replace(load, p_mw=load.p_mw * keys.load_scale, q_mvar=load.q_mvar * keys.load_scale)
        for load in case.loads
    )
    return replace(case, network=_with_limits(case, keys, rating_scale), loads=loads)


def _read(source: object) -> Case:
    if isinstance(source, Case):
        return source
    from cdr_env.readers.networks.sources import load_case

    return load_case(source, Path.cwd())


_read_bundled = functools.lru_cache(maxsize=8)(_read)


def _with_limits(case: Case, keys: NetworkKeys, rating_scale: float) -> Network:
    network = case.network
    rating_pu = network.rating_pu * rating_scale
    for name, rating_mva in keys.ratings_mva.items():
        if name not in network.branch_names:
            raise InputError("ratings_mva: " + unknown("branch", name, network.branch_names))
        if name in (network.branch_names[line.branch] for line in network.dc_lines):
            raise InputError(f"ratings_mva: {name} is a DC line, whose limits are in its network")
        rating_pu[np.array(network.branch_names) == name] = rating_mva / network.base_mva
    network = replace(network, rating_pu=rating_pu)
    if keys.voltage_pu is not None:
        if keys.voltage_pu[0] <= 0 or keys.voltage_pu[1] > 2:
            raise InputError("voltage_pu: expected limits in per unit, such as [0.95, 1.05]")
        lowest, highest = (np.full(network.n_buses, limit) for limit in keys.voltage_pu)
        network = replace(network, vm_min_pu=lowest, vm_max_pu=highest)
    if keys.max_angle_degree is not None:
        shift_rad = np.broadcast_to(case.shift_rad, network.n_branches)
        if keys.max_angle_degree < (forced := _forced_angle_degree(network, shift_rad)):
            raise InputError(
                "max_angle_degree: whatever the dispatch, the phase shifts and the slack buses' "
                f"angles put {forced:.4g}° across some branch; expected a limit above that"
            )
        limit_rad = np.where(network.is_ac, np.radians(keys.max_angle_degree), np.inf)
        network = replace(
            network, angle_min_rad=shift_rad - limit_rad, angle_max_rad=shift_rad + limit_rad
        )
    return network


def _forced_angle_degree(network: Network, shift_rad: Floats) -> float:
    """Return the smallest angle limit that the phase shifts and the slack buses allow."""
    start = network.va_start_rad
    is_ac = network.is_ac
    from_bus, to_bus, shift_rad = network.from_bus[is_ac], network.to_bus[is_ac], shift_rad[is_ac]
    if np.allclose(start[from_bus] - start[to_bus], shift_rad):
        return 0.0
    from scipy import optimize, sparse

    buses = sparse.eye_array(network.n_buses, format="csr")
    across = buses[from_bus] - buses[to_bus]
    widest = np.ones((len(shift_rad), 1))
    held = np.where(network.is_reference, start, [network.va_min_rad, network.va_max_rad])
    least = optimize.linprog(
        np.r_[np.zeros(network.n_buses), 1],
        sparse.block_array([[across, -widest], [-across, -widest]]),
        np.r_[shift_rad, -shift_rad],
        bounds=[*held.T, (0, np.inf)],
    )
    return float(np.degrees(least.fun))


class BusPositions:
    """Looks up the positions of buses by name."""

    def __init__(self, network: Network) -> None:
        own = {name: position for position, name in enumerate(network.bus_names)}
        self._positions: Mapping[str, int] = {**own, **network.bus_aliases}

    def position(self, name: str) -> int:
        if name not in self._positions:
            raise InputError(unknown("bus", name, self._positions))
        return self._positions[name]
