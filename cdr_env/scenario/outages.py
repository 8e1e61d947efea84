"""A scenario's outages: names become positions, and hours become steps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cdr_env.arrays import Bools, Ints
from cdr_env.errors import InputError
from cdr_env.grid.network import Network
from cdr_env.names import unknown
from cdr_env.scenario.model import Outage, Scenario
from cdr_env.scenario.parse import at
from cdr_env.scenario.schema import OutageKeys

ROUNDING_STEPS = 1e-6
"""An outage that reaches no further than this into a step does not touch it."""


def build_outages(entries: Sequence[OutageKeys], scenario: Scenario) -> tuple[Outage, ...]:
    """Return an `Outage` for each element of each entry, or raise an `InputError` by key."""
    outages: list[Outage] = []
    for index, keys in enumerate(entries):
        with at(f"outages[{index}]"):
            timing = _timing(keys, scenario)
            outages += (replace(timing, element=k, parts=n) for k, n in _elements(keys, scenario))
            if keys.branches and keys.hours:
                _refuse_a_split(outages, scenario)
    return tuple(outages)


def branches_that_cannot_fail(scenario: Scenario) -> list[str]:
    """Return the branches whose random failures never happen, since each would split the grid."""
    network, units = scenario.network, len(scenario.generators.names)
    of_branches = [outage for outage in scenario.outages if outage.element >= units]
    stated = [outage.element - units for outage in of_branches if not outage.repair_chance]
    random = sorted({outage.element - units for outage in of_branches if outage.repair_chance})
    closed = np.setdiff1d(random, open_ended(scenario)).tolist()
    return [network.branch_names[b] for b in closed if b in _splitting(network, [*stated, b])]


def open_ended(scenario: Scenario) -> Ints:
    """Return the branches that end at an open switch. Their outages never split the network."""
    ends = np.array([scenario.network.from_bus, scenario.network.to_bus])
    is_leaf = np.bincount(ends.ravel(), minlength=scenario.network.n_buses) == 1
    return np.flatnonzero((is_leaf & _may_be_cut_off(scenario))[ends].any(axis=0))


def _may_be_cut_off(scenario: Scenario) -> Bools:
    """Return whether each bus is auxiliary and has nothing on it."""
    sites = [user.bus for user in scenario.users] + [battery.bus for battery in scenario.storage]
    used = [*scenario.generators.bus, *scenario.fixed_loads.bus, *sites]
    return scenario.network.is_auxiliary & ~np.isin(np.arange(scenario.network.n_buses), used)


def _timing(keys: OutageKeys, scenario: Scenario) -> Outage:
    """Return an entry's outage, with its element left open."""
    hours, steps = scenario.step_hours, scenario.episode_steps
    if keys.start_hour is not None and keys.hours is not None:
        first = math.floor(min(keys.start_hour / hours + ROUNDING_STEPS, steps))
        end = math.ceil(min((keys.start_hour + keys.hours) / hours - ROUNDING_STEPS, steps))
        if first == steps:
            raise InputError(
                f"start_hour: {keys.start_hour:g} lies outside the episode, which lasts "
                f"{steps * hours:g} hours; it counts from the episode's start"
            )
        return Outage(0, planned=keys.planned, first_step=first, end_step=max(end, first + 1))
    chances = {}
    for event in ("failure", "repair"):
        if (mean := getattr(keys, key := f"mean_hours_to_{event}")) < hours:
            raise InputError(f"{key}: expected at least one step, {hours:g} hours, got {mean:g}")
        chances[f"{event}_chance"] = hours / mean
    return replace(Outage(0, planned=keys.planned), **chances)


def _elements(keys: OutageKeys, scenario: Scenario) -> Iterator[tuple[int, int]]:
    """Yield the `element` and the `parts` of everything that an entry names."""
    units, branches = scenario.generators.names, scenario.network.branch_names
    for name in dict.fromkeys(keys.generators):
        if name in (battery.name for battery in scenario.storage):
            raise InputError(f"generators: {name!r} is a battery, and batteries have no outages")
        if name not in units:
            raise InputError(f"generators: {unknown('generator', name, units)}")
        g = units.index(name)
        yield g, 2 if units[g + 1 : g + 2] == (f"{name} export",) else 1
    for name in dict.fromkeys(keys.branches):
        if name not in branches:
            raise InputError(f"branches: {unknown('branch', name, branches)}")
        yield from ((len(units) + b, 1) for b, other in enumerate(branches) if other == name)


def _refuse_a_split(outages: Sequence[Outage], scenario: Scenario) -> None:
    network, units = scenario.network, len(scenario.generators.names)
    stated = [outage for outage in outages if outage.element >= units and outage.end_step]
    spare_buses, harmless = np.flatnonzero(_may_be_cut_off(scenario)), set(open_ended(scenario))
    for step in sorted({outage.first_step for outage in stated}):
        active = [each for each in stated if each.first_step <= step < each.end_step]
        out = {each.element - units for each in active} - harmless
        # A star point whose windings all share one outage may as well stay on one of them.
        for bus in spare_buses if out else ():
            windings = set(np.flatnonzero((network.from_bus == bus) | (network.to_bus == bus)))
            own = [each for each in active if each.element - units in windings]
            together = len({replace(each, element=0) for each in own}) == 1
            if together and {each.element - units for each in own} == windings:
                out -= set(sorted(windings - harmless)[:1])
        if cut := _splitting(network, list(out)):
            raise InputError(
                f"branches: without {' and '.join(network.branch_names[b] for b in cut)}, the "
                f"network would be split at hour {step * scenario.step_hours:g}"
            )


def _splitting(network: Network, out: list[int]) -> list[int]:
    """Return the AC branches of `out` whose ends no AC branch in service connects."""
    from scipy.sparse import coo_array, csgraph

    is_ac, ends = network.is_ac, np.array([network.from_bus, network.to_bus], np.int32)
    kept = ends[:, is_ac & ~np.isin(np.arange(network.n_branches), out)]
    graph = coo_array((np.ones(kept.shape[1]), tuple(kept)), shape=(network.n_buses,) * 2)
    from_island, to_island = csgraph.connected_components(graph, directed=False)[1][ends]
    return [b for b in sorted(set(out)) if is_ac[b] and from_island[b] != to_island[b]]
