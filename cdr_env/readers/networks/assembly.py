"""The steps that every source shares, from its raw buses and branches to a checked `Case`."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cdr_env.arrays import Bools, Complexes, Floats, Ints
from cdr_env.errors import InputError
from cdr_env.grid.case import Case, Load, Unit
from cdr_env.grid.network import Network
from cdr_env.readers.networks.dc_lines import Link, check_link, with_links

MAX_BUSES = 100_000
UNLIMITED_MW = 1e8
"""Sources write 1e9 or Inf for a power limit that is absent."""
HEADROOM = 10
"""An absent power limit becomes this many times all the power that the case accounts for."""


class Buses(NamedTuple):
    names: Sequence[str]
    vm_min_pu: Floats
    vm_max_pu: Floats
    held_angle_rad: Floats
    """NaN except at slack buses."""
    shunt_pu: Complexes
    xy: Floats
    """NaN where unknown."""


class Branches(NamedTuple):
    """Pi sections, each behind an ideal transformer of `ratio` and `shift_rad` at its from end."""

    names: Any  # an array of strings
    from_bus: Ints
    to_bus: Ints
    z_from_pu: Complexes  # the series impedance, as seen from each end
    z_to_pu: Complexes
    y_from_pu: Complexes  # the admittance to ground at each end
    y_to_pu: Complexes
    ratio: Floats
    shift_rad: Floats
    rating_pu: Floats
    angle_min_rad: Floats
    angle_max_rad: Floats

    def select(self, mask: Bools) -> "Branches":
        columns: list[Any] = [column[mask] for column in self]
        return Branches(*columns)

    def two_ports(self) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Return the admittances y_ff, y_ft, y_tf and y_tt."""
        tap = self.ratio * np.exp(1j * self.shift_rad)
        return (
            (1 / self.z_from_pu + self.y_from_pu) / self.ratio**2,
            -1 / (self.z_from_pu * tap.conj()),
            -1 / (self.z_to_pu * tap),
            1 / self.z_to_pu + self.y_to_pu,
        )


def listing(names: Iterable[object], most: int = 5) -> str:
    """Return the first few of `names` as text for a message."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def refuse(names: Iterable[object], problem: str) -> None:
    """Raise if there is anything in `names`."""
    if named := listing(names):
        raise InputError(f"{named}: {problem}")


def check_bus_count(n_buses: int) -> None:
    if not 0 < n_buses <= MAX_BUSES:
        raise InputError(f"the network has {n_buses:,} buses; expected 1 to {MAX_BUSES:,}")


def assemble(
    base_mva: float,
    buses: Buses,
    branches: Branches,
    elements: Sequence[Unit | Load],
    links: Sequence[Link],
    aliases: dict[str, int],
) -> Case:
    """Check what is in service, and leave out the buses that nothing energises or uses."""
    _check_branches(branches)
    _check_elements(elements)
    for link in links:
        check_link(link)
    ends = [(link.name, bus) for link in links for bus in (link.from_bus, link.to_bus)]
    units = [e for e in elements if isinstance(e, Unit)]
    supplied = {*(unit.bus for unit in units), *(bus for _, bus in ends)}
    if all(unit.must_run for unit in units):  # a scenario is to list the generators
        supplied = set(range(len(buses.names)))
    va_start_rad, is_reference = _walk_islands(buses, branches, supplied)
    live = ~np.isnan(va_start_rad)
    acting = [*((e.name, e.bus) for e in elements if any(_powers(e))), *ends]
    refuse(
        (f"{name} at bus {buses.names[bus]}" for name, bus in acting if not live[bus]),
        "islanded, with no path to a slack bus that has supply. Connect it or switch it off",
    )
    if not live.any():
        raise InputError("the network has no slack bus with a generator or an external grid")
    _check_buses(buses, live)

    position = np.cumsum(live) - 1
    branches = branches.select(live[branches.from_bus])
    shunt_pu, branches = _fold_loops(buses.shunt_pu, branches)
    y_ff, y_ft, y_tf, y_tt = branches.two_ports()
    also_held = ~np.isnan(buses.held_angle_rad) & ~is_reference
    va_start_rad = np.where(also_held, buses.held_angle_rad, va_start_rad)
    branches = _in_turn(branches, va_start_rad)
    network = Network(
        base_mva=base_mva,
        bus_names=tuple(name for name, kept in zip(buses.names, live, strict=True) if kept),
        vm_min_pu=buses.vm_min_pu[live],
        vm_max_pu=buses.vm_max_pu[live],
        va_min_rad=np.where(also_held, buses.held_angle_rad, -np.inf)[live],
        va_max_rad=np.where(also_held, buses.held_angle_rad, np.inf)[live],
        is_reference=is_reference[live],
        va_start_rad=va_start_rad[live],
        shunt_pu=shunt_pu[live],
        branch_names=tuple(map(str, branches.names)),
        from_bus=position[branches.from_bus],
        to_bus=position[branches.to_bus],
        y_ff=y_ff,
        y_ft=y_ft,
        y_tf=y_tf,
        y_tt=y_tt,
        rating_pu=branches.rating_pu,
        angle_min_rad=branches.angle_min_rad,
        angle_max_rad=branches.angle_max_rad,
        bus_aliases={name: int(position[bus]) for name, bus in aliases.items() if live[bus]},
    )
    kept = [replace(e, bus=int(position[e.bus])) for e in elements if live[e.bus]]
    loads = tuple(e for e in kept if isinstance(e, Load))
    units = [e for e in kept if isinstance(e, Unit)]
    finite = _stand_in([*units, *loads], network)
    network = with_links(network, links, position, finite)
    return Case(
        network,
        tuple(_with_finite_limits(unit, finite) for unit in units),
        loads,
        _complete_xy(buses.xy[live], network),
        np.pad(branches.shift_rad, (0, len(links))),
    )


def _powers(element: Unit | Load) -> tuple[float, ...]:
    if isinstance(element, Load):
        return element.p_mw, element.q_mvar
    return element.p_min_mw, element.p_max_mw, element.q_min_mvar, element.q_max_mvar


def _check_branches(branches: Branches) -> None:
    model = np.column_stack(
        [branches.z_from_pu, branches.z_to_pu, branches.y_from_pu, branches.y_to_pu]
    )
    finite = np.isfinite(model).all(axis=1) & np.isfinite(branches.ratio + branches.shift_rad)
    for wrong, problem in [
        (~finite, "a parameter is missing or is not a finite number"),
        ((model[:, :2] == 0).any(axis=1), "no impedance. Give it one, or merge its two buses"),
        (branches.ratio <= 0, "the tap ratio must be positive"),
        (~(branches.rating_pu > 0), "the rating must be positive"),
        (~(branches.angle_min_rad <= branches.angle_max_rad), "the angle limits are reversed"),
    ]:
        refuse(branches.names[wrong], problem)


def _check_buses(buses: Buses, live: Bools) -> None:
    names = np.array([f"bus {name}" for name in buses.names], dtype=object)
    ordered = (buses.vm_min_pu <= buses.vm_max_pu) & (buses.vm_max_pu > 0)
    finite = np.isfinite(buses.shunt_pu)
    refuse(names[live & ~ordered], "no voltage lies between the lower and the upper limit")
    refuse(names[live & ~finite], "a shunt is missing a value or is not finite")


def _check_elements(elements: Sequence[Unit | Load]) -> None:
    for element in elements:
        if isinstance(element, Load):
            finite = np.isfinite(_powers(element)).all()
        else:
            lower, upper = np.reshape(_powers(element), (2, 2)).T
            if (lower > upper).any():
                raise InputError(f"{element.name}: a lower power limit is above the upper one")
            finite = (lower < np.inf).all() and (upper > -np.inf).all()
            finite &= np.isfinite(element.cost or 0).all()
        if not finite:
            raise InputError(f"{element.name}: a power or a cost is missing or is not finite")


def _walk_islands(buses: Buses, branches: Branches, supplied: set[int]) -> tuple[Floats, Bools]:
    """Return flat-start angles, NaN at buses without supply, and a mask of reference buses."""
    neighbours: list[list[tuple[int, float]]] = [[] for _ in buses.names]
    for i, j, shift in zip(branches.from_bus, branches.to_bus, branches.shift_rad, strict=True):
        neighbours[i].append((j, -shift))
        neighbours[j].append((i, shift))
    angle_rad = np.full(len(buses.names), np.nan)
    is_reference = np.zeros(len(buses.names), dtype=bool)
    for slack in np.flatnonzero(~np.isnan(buses.held_angle_rad)).tolist():
        if not np.isnan(angle_rad[slack]):
            continue
        island, queue = {slack: buses.held_angle_rad[slack]}, deque([slack])
        while queue:
            bus = queue.popleft()
            for other, turn in neighbours[bus]:
                if other not in island:
                    island[other] = math.remainder(island[bus] + turn, math.tau)
                    queue.append(other)
        if not supplied.isdisjoint(island):
            angle_rad[list(island)] = list(island.values())
            is_reference[slack] = True
    return angle_rad, is_reference


def _in_turn(branches: Branches, va_start_rad: Floats) -> Branches:
    """Add whole turns to shifts and angle limits, since the flat start wraps at ±180°."""
    start_rad = va_start_rad[branches.from_bus] - va_start_rad[branches.to_bus]

    def turns(angle_rad: Floats) -> Floats:
        return math.tau * np.round((start_rad - angle_rad) / math.tau)

    limits = np.array([branches.angle_min_rad, branches.angle_max_rad])
    low, high = limits + turns(np.ma.masked_invalid(limits).mean(axis=0).filled(0.0))
    shift_rad = branches.shift_rad + turns(branches.shift_rad)
    return branches._replace(shift_rad=shift_rad, angle_min_rad=low, angle_max_rad=high)


def _fold_loops(shunt_pu: Complexes, branches: Branches) -> tuple[Complexes, Branches]:
    """Turn each branch whose two ends a switch has joined into a shunt."""
    is_loop = branches.from_bus == branches.to_bus
    loops, shunt_pu = branches.select(is_loop), shunt_pu.copy()
    np.add.at(shunt_pu, loops.from_bus, np.sum(loops.two_ports(), axis=0))
    return shunt_pu, branches.select(~is_loop)


def _stand_in(elements: Sequence[Unit | Load], network: Network) -> Callable[[float], float]:
    """Return a function that replaces a missing power limit by a large finite one."""
    stated = sum(abs(power) for e in elements for power in _powers(e) if abs(power) < UNLIMITED_MW)
    charging_pu = np.abs(network.y_ff - network.y_ft * network.y_tf / network.y_tt)
    idle = network.base_mva * (np.abs(network.shunt_pu).sum() + charging_pu.sum())
    ceiling = float(HEADROOM * max(stated + idle, 1.0))
    return lambda limit: float(limit if abs(limit) < UNLIMITED_MW else np.copysign(ceiling, limit))


def _with_finite_limits(unit: Unit, finite: Callable[[float], float]) -> Unit:
    p_min, p_max, q_min, q_max = map(finite, _powers(unit))
    return replace(unit, p_min_mw=p_min, p_max_mw=p_max, q_min_mvar=q_min, q_max_mvar=q_max)


def _complete_xy(xy: Floats, network: Network) -> Floats | None:
    """Put each bus without coordinates at a neighbour's. None if some island has none at all."""
    xy[~np.isfinite(xy.sum(axis=1))] = np.nan
    ends = np.concatenate([network.from_bus, network.to_bus])
    others = np.concatenate([network.to_bus, network.from_bus])
    while (unknown := np.isnan(xy[:, 0])).any():
        reached = unknown[ends] & ~unknown[others]
        if not reached.any():
            return None
        xy[ends[reached]] = xy[others[reached]]
    return xy
