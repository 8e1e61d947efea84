"""A scenario's network: its source, the limits that the scenario changes, and its bus names."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from cdr_env import limits
from cdr_env.errors import InputError
from cdr_env.grid.case import Case
from cdr_env.grid.network import Network
from cdr_env.scenario.names import unknown
from cdr_env.scenario.schema import NetworkKeys


def build_case(keys: NetworkKeys) -> Case:
    source = keys.source
    bundled = isinstance(source, str) and source.startswith("pandapower:")
    case = _read_bundled(source) if bundled else _read(source)
    limits.refuse_above(limits.BUSES, case.network.n_buses, "buses")
    loads = tuple(
        replace(load, p_mw=load.p_mw * keys.load_scale, q_mvar=load.q_mvar * keys.load_scale)
        for load in case.loads
    )
    return replace(case, network=_with_limits(case.network, keys), loads=loads)


def _read(source: object) -> Case:
    if isinstance(source, Case):
        return source
    from cdr_env.readers.networks.sources import load_case

    return load_case(source, Path.cwd())


_read_bundled = functools.lru_cache(maxsize=8)(_read)


def _with_limits(network: Network, keys: NetworkKeys) -> Network:
    rating_pu = network.rating_pu * keys.rating_scale
    for name, rating_mva in keys.ratings_mva.items():
        if name not in network.branch_names:
            raise InputError("ratings_mva: " + unknown("branch", name, network.branch_names))
        rating_pu[np.array(network.branch_names) == name] = rating_mva / network.base_mva
    network = replace(network, rating_pu=rating_pu)
    if keys.voltage_pu is not None:
        if keys.voltage_pu[0] <= 0 or keys.voltage_pu[1] > 2:
            raise InputError("voltage_pu: expected limits in per unit, such as [0.95, 1.05]")
        lowest, highest = (np.full(network.n_buses, limit) for limit in keys.voltage_pu)
        network = replace(network, vm_min_pu=lowest, vm_max_pu=highest)
    if keys.max_angle_degree is not None:
        shift_rad = network.va_start_rad[network.from_bus] - network.va_start_rad[network.to_bus]
        limit_rad = np.radians(keys.max_angle_degree)
        network = replace(
            network, angle_min_rad=shift_rad - limit_rad, angle_max_rad=shift_rad + limit_rad
        )
    return network


class Buses:
    """Positions by name."""

    def __init__(self, network: Network) -> None:
        own = {name: position for position, name in enumerate(network.bus_names)}
        self._positions: Mapping[str, int] = {**own, **network.bus_aliases}

    def position(self, name: str) -> int:
        if name not in self._positions:
            raise InputError(unknown("bus", name, self._positions))
        return self._positions[name]
