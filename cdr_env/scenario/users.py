"""Divide the network's loads between a scenario's users and its fixed loads."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Container
from dataclasses import replace
from typing import Any

import numpy as np

from cdr_env import limits
from cdr_env.arrays import Floats
from cdr_env.devices.charger import Charger, SessionDistribution, SessionFile
from cdr_env.devices.deferrable import Deferrable
from cdr_env.devices.dynamics import Dynamics
from cdr_env.devices.kind import DEVICE_KINDS, DeviceContext
from cdr_env.errors import InputError
from cdr_env.grid.case import Case
from cdr_env.scenario.buses import BusPositions
from cdr_env.scenario.feasibility import check_dynamics
from cdr_env.scenario.model import FixedLoads, User
from cdr_env.scenario.parse import at, device_kind, parse, user_model
from cdr_env.scenario.profiles import ProfileTable
from cdr_env.scenario.schema import CountedUserKeys, FixedLoadKeys, UserKeys
from cdr_env.scenario.sessions import Fleet, RecordedSessions, build_fleet
from cdr_env.scenario.timeline import Episodes


class Demand:
    """The network's load at each bus, and the share of it that no user has taken over yet."""

    def __init__(self, case: Case) -> None:
        self.buses = BusPositions(case.network)
        self.p_mw, self.q_mvar = np.zeros((2, case.network.n_buses))
        self.free_share = np.ones(case.network.n_buses)
        for load in case.loads:
            self.p_mw[load.bus] += load.p_mw
            self.q_mvar[load.bus] += load.q_mvar

    def take(self, bus: int, keys: UserKeys) -> tuple[float, float]:
        """Return the size in MW of each of an entry's agents at a bus, and their Mvar per MW."""
        if keys.load_mw is not None:
            base_mw, mvar_per_mw = keys.load_mw, 0.0
        elif self.p_mw[bus] == 0:
            raise InputError("its bus has no load to take over; give the user its own load_mw")
        else:
            share = keys.share or 1.0
            self.free_share[bus] -= share
            if self.free_share[bus] < -1e-9:
                raise InputError(
                    f"the users' shares of its bus add up to {1 - self.free_share[bus]:g}; "
                    "expected at most 1, so give each a share or its own load_mw"
                )
            base_mw, mvar_per_mw = share * self.p_mw[bus], self.q_mvar[bus] / self.p_mw[bus]
            base_mw /= _count(keys)
        if keys.power_factor is not None:
            mvar_per_mw = math.tan(math.acos(keys.power_factor))
        return float(base_mw), float(mvar_per_mw)

    def fixed_loads(self, keys: FixedLoadKeys, profiles: ProfileTable) -> FixedLoads:
        """Return the loads that no user has taken over."""
        loaded = (self.p_mw != 0) | (self.q_mvar != 0)
        columns = np.full(len(loaded), profiles.column(keys.profile, "load"))
        for name, profile in keys.by_bus.items():
            with at(f"by_bus.{name}"):
                position = self.buses.position(name)
                if not loaded[position]:
                    raise InputError("this bus has no load for the profile to multiply")
                columns[position] = profiles.column(profile, "load")
        bus = np.flatnonzero(loaded & (self.free_share > 1e-9))
        share = self.free_share[bus]
        return FixedLoads(bus, share * self.p_mw[bus], share * self.q_mvar[bus], columns[bus])


def parse_users(entries: list[dict[str, Any]]) -> list[UserKeys]:
    parsed = []
    for index, entry in enumerate(entries):
        with at(f"users[{index}]"):
            if "kind" not in entry:
                raise InputError("missing key 'kind'")
            kind = device_kind(entry["kind"])
            _refuse_other_kinds_keys(entry, user_model(kind).model_fields)
        given = _parse_charger(entry, f"users[{index}]") if issubclass(kind, Charger) else entry
        parsed.append(parse(user_model(kind), given, f"users[{index}]"))
    limits.refuse_above(limits.AGENTS, sum(len(k.buses) * _count(k) for k in parsed), "agents")
    return parsed


def _refuse_other_kinds_keys(entry: dict[str, Any], own: Container[str]) -> None:
    """Name the kind that has a stray key, where suggesting a similar key would mislead."""
    for name, kind in (DEVICE_KINDS.shipped | DEVICE_KINDS.newer).items():
        if keys := [key for key in entry if key in kind.model_fields and key not in own]:
            raise InputError(
                f"unknown key {keys[0]!r} for the kind {entry['kind']}; the kind {name} has it"
            )


def _count(keys: UserKeys) -> int:
    return keys.count if isinstance(keys, CountedUserKeys) else 1


def _parse_charger(entry: dict[str, Any], place: str) -> dict[str, Any]:
    """Parse `sessions` in the form that it has, so that an error speaks of that form alone."""
    sessions = entry.get("sessions", "home")
    is_file = isinstance(sessions, dict) and not sessions.keys().isdisjoint(("file", "charger"))
    for key in ("share", "load_mw", "profile"):
        if entry.get(key):
            raise InputError(f"{place}: a charger has no load of its own, so leave out {key}")
    if is_file and entry.get("count", 1) != 1:
        raise InputError(f"{place}: a file gives one agent for each charger, so leave out count")
    if isinstance(sessions, dict):
        form: Any = SessionFile if is_file else SessionDistribution
        sessions = parse(form, sessions, f"{place}.sessions")
    elif sessions != "home":
        raise InputError(
            f"{place}.sessions: expected home, a distribution's keys, or a file's keys such as "
            f"{{file: site.csv, charger: ...}}, got {sessions!r}"
        )
    return entry | {"sessions": sessions, "load_mw": 0.0}


def build_users(
    entries: list[UserKeys], demand: Demand, profiles: ProfileTable, episodes: Episodes
) -> tuple[User, ...]:
    """Return the agents in order. Those of one entry at one bus share one `Dynamics`."""
    devices = sum(1 if isinstance(keys, Charger) else len(keys.buses) for keys in entries)
    limits.refuse_above(limits.CELLS, devices * episodes.rows.size, "agents times steps")
    fleets, places = {}, []
    for index, keys in enumerate(entries):
        slots = [slot for slot in range(len(keys.buses)) for _ in range(_count(keys))]
        if isinstance(keys, Charger):
            with at(f"users[{index}].sessions"):
                fleets[index] = fleet = build_fleet(keys, episodes, f"users[{index}]")
            if isinstance(fleet.sessions, RecordedSessions):
                slots = [k % len(keys.buses) for k in range(len(fleet.sessions.first) - 1)]
        places += [(index, slot, k) for k, slot in enumerate(slots)]
    limits.refuse_above(limits.AGENTS, len(places), "agents")
    names = _names([entries[index].buses[slot] for index, slot, _ in places])
    series = {name: profiles.actual[episodes.rows, k] for name, k in profiles.columns.items()}

    def build_device(keys: UserKeys, base_mw: float, fleet: Fleet | None) -> Dynamics:
        shape = profiles.actual[episodes.rows, profiles.column(keys.profile, "load")]
        context = DeviceContext(
            base_mw,
            base_mw * shape,
            episodes.step_hours,
            episodes.hour,
            episodes.day,
            episodes.month,
            series,
            episodes.dates,
            episodes.hours_until,
        )
        dynamics = _dynamics(keys, context)
        check_dynamics(dynamics, episodes.labels, episodes.rows.shape[1], episodes.step_hours)
        profiles.column(dynamics.weather, "weather")
        if fleet is None:
            return dynamics
        return replace(dynamics, nominal_mw=fleet.mean_mw[fleet.hours.searchsorted(episodes.hour)])

    firsts: dict[tuple[int, int], tuple[User, float]] = {}
    for name, (index, slot, _) in zip(names, places, strict=True):
        if (index, slot) in firsts:
            continue
        keys, shared = entries[index], index in fleets and slot > 0
        with at(f"users[{index}] ({name})"):
            bus = demand.buses.position(keys.buses[slot])
            base_mw, mvar_per_mw = demand.take(bus, keys)
            dynamics = (
                firsts[index, 0][0].dynamics
                if shared
                else build_device(keys, base_mw, fleets.get(index))
            )
            user = User(
                name,
                keys.kind,
                bus,
                mvar_per_mw,
                dynamics,
                keys.carbon_weight,
                *profiles.factor(keys.price_per_mwh, "price_per_mwh"),
                keys.discomfort_price,
                keys.ignore_chance,
                *profiles.factor(dynamics.export_price_per_mwh, "export_price_per_mwh"),
                fleet=fleets.get(index),
            )
        firsts[index, slot] = user, base_mw
    users = [
        replace(firsts[index, slot][0], name=name, charge_point=k * (index in fleets))
        for name, (index, slot, k) in zip(names, places, strict=True)
    ]
    for index, keys in enumerate(entries):
        if isinstance(keys, Deferrable) and keys.pooled:
            sites = range(bisect_left(places, (index,)), bisect_left(places, (index + 1,)))
            with at(f"users[{index}]"):
                _pool(
                    users, sites, np.array([firsts[places[u][:2]][1] for u in sites]), _count(keys)
                )
    return tuple(users)


def _pool(users: list[User], sites: range, sizes_mw: Floats, count: int) -> None:
    """Join some users into a pool, in which each site holds its share of the state."""
    shares, first = sizes_mw / sizes_mw.sum(), users[sites[0]].dynamics
    for u, share in zip(sites[::count], shares[::count], strict=True):
        for name in ("p_min_mw", "p_max_mw", "state_min", "state_max"):
            own, usual = getattr(users[u].dynamics, name) / share, getattr(first, name) / shares[0]
            if not np.allclose(own, usual, rtol=1e-9):
                raise InputError(f"pooled: the sites' {name} must be in proportion to their sizes")
    pool = tuple(sites) if count == 1 else sites  # a range is hashed and digested in constant time
    for u, share in zip(sites, shares, strict=True):
        users[u] = replace(users[u], pool=pool, pool_share=float(share))


def _dynamics(device: Any, context: DeviceContext) -> Any:
    if device.needs_load and context.base_mw == 0:
        raise InputError("load_mw: expected greater than 0, got 0")
    try:
        return device.dynamics(context)
    except ValueError as error:
        raise InputError(str(error)) from error


def names_by_bus(stem: str, buses: list[str]) -> list[str]:
    """Return names `<stem>_<bus>`, or `<stem>_<bus>_<k>` from k = 1 where a bus has several."""
    totals = Counter(buses)
    seen: Counter[str] = Counter()
    names = []
    for bus in buses:
        seen[bus] += 1
        names.append(f"{stem}_{bus}" if totals[bus] == 1 else f"{stem}_{bus}_{seen[bus]}")
    return names


def _names(buses: list[str]) -> list[str]:
    names = names_by_bus("load", buses)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"users: two agents would be named {repeated[0]}; rename one of the buses")
    return names
