"""Which generators and branches are out of service in an episode, and since when that is known.

An element is a generator or a branch, and the generators come first. A reset draws all the outages
of an episode. Each period of an outage records the step whose dispatch first knows of it, and
`in_service` hides the outage from anyone who has not seen that dispatch.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdr_env.arrays import Bools, Ints, Record, Records
from cdr_env.compiled import inline, kernel
from cdr_env.scenario.model import Scenario
from cdr_env.scenario.outages import open_ended
from cdr_env.simulation.random_draws import Purpose, derive, key_for, uniform

NEVER = 2**31 - 1
FORESIGHT = NEVER - 1
"""A step by which every outage is known."""


class OutageRow(Record):
    """The columns are those of the scenario's `Outage`."""

    element: int
    parts: int
    planned: bool
    first_step: int
    end_step: int
    failure_chance: float
    repair_chance: float


class Branch(Record):
    from_bus: int
    to_bus: int
    connects: bool  # false for a DC line or an open-ended branch, which no island depends on


class OutageModel(NamedTuple):
    """A scenario's outages. Without any, the tables are empty and the sizes but the last are 0."""

    stated: Records[OutageRow]
    random: Records[OutageRow]
    branch: Records[Branch]
    sizes: Ints  # the numbers of steps, buses and elements


class Outages(NamedTuple):
    """The outages of one episode."""

    known_from: NDArray[np.int32]  # (steps, elements), and `NEVER` for an element in service
    in_service: Bools  # (elements,), in the first period of the last dispatch
    repaired: Ints  # (random,): the step in which each came back; this and the rest serve the draw
    reserved: Bools  # (elements,): those with a stated or a planned outage
    parent: Ints  # (buses,): a union-find forest


def make_outage_model(scenario: Scenario) -> OutageModel:
    network, used = scenario.network, bool(scenario.outages)
    rows = OutageRow.table(
        **{name: [getattr(each, name) for each in scenario.outages] for name in OutageRow.columns()}
    )
    connects = network.is_ac & ~np.isin(np.arange(network.n_branches), open_ended(scenario))
    branches = Branch.table(from_bus=network.from_bus, to_bus=network.to_bus, connects=connects)
    elements = len(scenario.generators.names) + network.n_branches
    sizes = np.array([used * scenario.episode_steps, used * network.n_buses, elements])
    is_random = rows["repair_chance"] > 0
    return OutageModel(rows[~is_random], rows[is_random], branches[: used * len(branches)], sizes)


def make_outages(model: OutageModel, size: int) -> Outages:
    steps, buses, elements = model.sizes
    return Outages(
        known_from=np.full((size, steps, elements), NEVER, np.int32),
        in_service=np.ones((size, elements), bool),
        repaired=np.zeros((size, len(model.random)), np.int64),
        reserved=np.zeros((size, elements), bool),
        parent=np.zeros((size, buses), np.int64),
    )


@inline
def in_service(outages: Outages, step: int, element: int, seen: int) -> bool:
    """Return whether an element works in a step, as far as the dispatch of step `seen` knows."""
    return len(outages.known_from) == 0 or outages.known_from[step, element] > seen


@kernel
def note_service(outages: Outages, step: int) -> None:
    for element in range(len(outages.in_service) if len(outages.known_from) else 0):
        outages.in_service[element] = in_service(outages, step, element, step)


@kernel
def draw_outages(model: OutageModel, key: np.uint64, outages: Outages) -> None:
    """Draw the planned outages before the unplanned ones, so that they reveal nothing of those."""
    known_from = outages.known_from
    for step in range(len(known_from)):
        for element in range(known_from.shape[1]):
            known_from[step, element], outages.reserved[element] = NEVER, False
    for outage in model.stated:
        _take_out(outages, outage, outage.first_step, outage.end_step)
    for planned in (True, False):
        for step in range(len(known_from)):
            for element in range(known_from.shape[1]):
                outages.reserved[element] |= known_from[step, element] != NEVER
        for step in range(len(known_from)):
            for k in range(len(model.random)):
                if model.random[k].planned == planned:
                    _draw_failure(model, key_for(key, Purpose.FAILURE, step, k), outages, k, step)


@inline
def _draw_failure(model: OutageModel, key: np.uint64, outages: Outages, k: int, step: int) -> None:
    """Move one two-state Markov chain on by a step. A failure comes with its repair time."""
    outage, chance = model.random[k], model.random[k].failure_chance
    if step == 0:  # start from the stationary distribution
        outages.repaired[k], chance = -1, chance / (chance + outage.repair_chance)
    if step <= outages.repaired[k] or uniform(key) >= chance:
        return
    if _would_split(model, outages, outage.element, step):
        return
    end = step + 1
    while end < len(outages.known_from) and uniform(derive(key, end)) >= outage.repair_chance:
        end += 1
    outages.repaired[k] = end
    _take_out(outages, outage, step, end)


@kernel
def _take_out(outages: Outages, outage: OutageRow, first_step: int, end_step: int) -> None:
    known_from, known = outages.known_from, 0 if outage.planned else first_step
    for step in range(first_step, end_step):
        for element in range(outage.element, outage.element + outage.parts):
            known_from[step, element] = min(known_from[step, element], known)


@kernel
def _would_split(model: OutageModel, outages: Outages, element: int, step: int) -> bool:
    """Return whether an AC branch's ends have no other path that is in service and not reserved."""
    parent, units = outages.parent, len(outages.reserved) - len(model.branch)
    if element < units or not model.branch[element - units].connects:
        return False
    for bus in range(len(parent)):
        parent[bus] = bus
    for other in range(units, len(outages.reserved)):
        branch, works = model.branch[other - units], outages.known_from[step, other] == NEVER
        if branch.connects and works and other != element and not outages.reserved[other]:
            parent[_root(parent, branch.from_bus)] = _root(parent, branch.to_bus)
    failing = model.branch[element - units]
    return _root(parent, failing.from_bus) != _root(parent, failing.to_bus)


@kernel
def _root(parent: Ints, bus: int) -> int:
    while parent[bus] != bus:
        parent[bus] = parent[parent[bus]]
        bus = parent[bus]
    return bus
