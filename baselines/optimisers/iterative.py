"""Algorithm 1. The operator knows no device, and a user nothing of the network or of the others."""

from dataclasses import dataclass, replace

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.errors import InputError, check_integer
from cdr_env.simulation.outlook import Outlook
from cdr_env.simulation.signal_table import SignalLike, find_signal

from .plan import Plan
from .response import best_response, best_response_within, scaled_costs


class Operator:
    """Steps 2 and 3: takes loads, and gives each user its bus's signal and its best load so far."""

    def __init__(self, dispatcher: Dispatcher, outlook: Outlook, signal: SignalLike) -> None:
        self._dispatcher, self._outlook, self._signal = dispatcher, outlook, find_signal(signal)
        self._gen_mw: Floats | float = np.inf
        self.costs: list[float] = []
        self.moved_mw = np.inf
        self.best: Plan

    def dispatch(self, load_mw: Floats, device_cost: float) -> tuple[Floats, Floats]:
        """Dispatch for these loads. Return the users' signals and tank intensities, (T, users)."""
        outlook, problem = self._outlook, self._outlook.with_loads(load_mw)
        dispatch = self._dispatcher.solve(problem, marginal=self._signal.needs_marginal)
        books = outlook.account(load_mw, dispatch)
        cost = float(books.cost.sum()) + device_cost
        if self._signal.counts_damage:  # then the best profile is that of least climate cost
            cost += float(problem.damage_per_kg @ books.emissions_kg)
        if cost < min(self.costs, default=np.inf):
            self.best = Plan(load_mw, books.cost)
        self.costs.append(cost)
        self.moved_mw = float(np.linalg.norm(dispatch.gen_mw - self._gen_mw))
        self._gen_mw = dispatch.gen_mw
        values = outlook.signal(self._signal.option, load_mw, dispatch, books)
        return values, outlook.tank_intensities(books)


def respond(
    outlook: Outlook,
    signal: SignalLike,
    signals: tuple[Floats, Floats],
    best_mw: Floats,
    radius_mw: float,
) -> Floats:
    """Step 4: each owner turns its own buses' signals and its best loads so far into new loads."""
    owners, cost = outlook.all_owners, scaled_costs(outlook, signal, *signals)
    responds = outlook.agents["ignore_chance"] < 1
    load_mw = np.where(
        responds, best_response(owners, cost, outlook.default_mw), outlook.default_mw
    )
    squares = responds * ((load_mw - best_mw) ** 2).sum(axis=0)
    for k in np.flatnonzero(np.sqrt(np.bincount(owners.owner_of_site, squares)) > radius_mw):
        owner, own_cost = outlook.owners[k], cost[:, slice(*owners.first_part[k : k + 2])]
        own = np.s_[:, owner.users]
        load_mw[own] = best_response_within(owner, own_cost, best_mw[own], radius_mw)
    return load_mw


FULL_SIZE_MW = 1000.0
"""In a system with less mean load, the radius and the tolerance shrink in proportion."""


@dataclass(frozen=True)
class Iterative:
    """The paper's Algorithm 1, which alternates between the dispatch and the users' responses.

    It returns the cheapest profile that it found. In a system whose mean load is under 1,000 MW,
    the radius and the tolerance shrink in proportion.

    Args:
        signal: The signal that the users follow.
        radius_mw: M in the Euclidean radius M / k^α of (7). There is no limit at k = 0, or for inf.
        shrink: α in that radius.
        tolerance_mw: Stop once the generators' outputs move by no more than this, in the same norm.
        max_iterations: The largest number of dispatches to solve.
        solver: "fast" or "ipopt".
    """

    signal: SignalLike = "intensity"
    radius_mw: float = 5e3
    shrink: float = 1.5
    tolerance_mw: float = 1.0
    max_iterations: int = 25
    solver: str = "fast"

    def __post_init__(self) -> None:
        find_signal(self.signal)
        check_integer("max_iterations", self.max_iterations, 1)
        for name in ("radius_mw", "shrink"):
            if not getattr(self, name) > 0:
                raise InputError(f"{name}: expected a positive number, got {getattr(self, name)}")
        if not self.tolerance_mw >= 0:
            raise InputError(f"tolerance_mw: expected 0 or more, got {self.tolerance_mw}")

    def __call__(self, outlook: Outlook, start_mw: Floats | None = None) -> Plan:
        dispatcher = Dispatcher(outlook.system, self.solver)
        operator = Operator(dispatcher, outlook, self.signal)
        load_mw = outlook.default_mw.copy() if start_mw is None else start_mw
        scale = min(1.0, outlook.with_loads(load_mw).load_mw.sum(axis=1).mean() / FULL_SIZE_MW)
        for k in range(self.max_iterations):
            signals = operator.dispatch(load_mw, outlook.device_cost(load_mw))
            if operator.moved_mw <= scale * self.tolerance_mw:
                break
            radius_mw = scale * self.radius_mw / k**self.shrink if k else np.inf
            load_mw = respond(outlook, self.signal, signals, operator.best.load_mw, radius_mw)
        fallbacks = int(dispatcher.tally["fallbacks"][0])
        return replace(operator.best, cost_by_iteration=tuple(operator.costs), fallbacks=fallbacks)
