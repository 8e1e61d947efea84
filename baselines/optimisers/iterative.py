"""Algorithm 1. The operator knows no device, and a user nothing of the network or of the others."""

from dataclasses import dataclass, replace

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.devices.owner import Owner
from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.errors import InputError, check_choice, check_integer
from cdr_env.simulation.options import SIGNALS
from cdr_env.simulation.outlook import Outlook

from .plan import Plan, default_loads
from .response import best_response, best_response_within, scaled_costs


class Operator:
    """Steps 2 and 3: takes loads, and gives each user its bus's signal and its best load so far."""

    def __init__(self, dispatcher: Dispatcher, outlook: Outlook, signal: str) -> None:
        self._dispatcher, self._signal = dispatcher, signal
        self._with_loads, self._account = outlook.with_loads, outlook.account
        self._tank_intensities = outlook.tank_intensities
        self._bus = np.array([user.bus for user in outlook.users])
        self._per_mw = np.array([(1.0, user.mvar_per_mw) for user in outlook.users])
        self._unpriced_per_kg = outlook.damage_per_kg - outlook.system.carbon_price_per_kg
        self._gen_mw: Floats | float = np.inf
        self.costs: list[float] = []
        self.moved_mw = np.inf
        self.best: Plan

    def dispatch(self, load_mw: Floats, device_cost: float) -> tuple[Floats, Floats]:
        """The signal at each user's bus, and the intensity of its tank: (T, users)."""
        problem = self._with_loads(load_mw)
        dispatch = self._dispatcher.solve(problem, marginal=self._signal in ("marginal", "climate"))
        books = self._account(load_mw, dispatch)
        cost = float(books.cost.sum()) + device_cost
        if self._signal == "climate":  # then the best profile is that of least climate cost
            cost += self._unpriced_per_kg * float(books.emissions_kg.sum())
        if cost < min(self.costs, default=np.inf):
            self.best = Plan(load_mw, books.cost)
        self.costs.append(cost)
        self.moved_mw = float(np.linalg.norm(dispatch.gen_mw - self._gen_mw))
        self._gen_mw = dispatch.gen_mw
        if self._signal == "intensity":
            values = books.intensity_kg_per_mwh[:, self._bus]
        elif self._signal == "average":
            values = np.broadcast_to(books.average_kg_per_mwh[:, None], load_mw.shape)
        else:
            nodal = dispatch.marginal if self._signal == "marginal" else dispatch.price
            if self._signal == "climate":
                nodal = nodal + self._unpriced_per_kg * dispatch.marginal
            values = (nodal[:, self._bus] * self._per_mw).sum(axis=-1)
        return values, self._tank_intensities(books)


class User:
    """Step 4: takes its buses' signals and its own best loads so far, and gives loads."""

    def __init__(self, owner: Owner, outlook: Outlook, signal: str) -> None:
        self.positions = owner.users
        self._owner, self._signal = owner, signal
        self._sites = [outlook.users[u] for u in owner.users]

    def respond(self, values: Floats, tanks: Floats, best_mw: Floats, radius_mw: float) -> Floats:
        cost = scaled_costs(self._owner, self._sites, self._signal, values, tanks)
        default_mw = np.transpose([site.default_mw for site in self._sites])
        free_mw = best_response(self._owner, cost, default_mw)
        if np.linalg.norm(free_mw - best_mw) <= radius_mw:
            return free_mw
        return best_response_within(self._owner, cost, best_mw, radius_mw)


FULL_SIZE_MW = 1000.0
"""In a system with less mean load, the radius and the tolerance shrink in proportion."""


@dataclass(frozen=True)
class Iterative:
    """Alternates between dispatch and users' responses, and gives the cheapest profile found."""

    signal: str = "intensity"
    radius_mw: float = 5e3
    """M of (7), in the Euclidean norm. inf turns the radius off."""
    shrink: float = 1.5
    """α of (7)."""
    tolerance_mw: float = 1.0
    """Stop once the generators' active power moves by no more than this, in the same norm."""
    max_iterations: int = 25
    """The most dispatches to solve."""
    solver: str = "fast"

    def __post_init__(self) -> None:
        check_choice("signal", self.signal, SIGNALS)
        check_integer("max_iterations", self.max_iterations, 1)
        for name in ("radius_mw", "shrink"):
            if not getattr(self, name) > 0:
                raise InputError(f"{name}: expected a positive number, got {getattr(self, name)}")
        if not self.tolerance_mw >= 0:
            raise InputError(f"tolerance_mw: expected 0 or more, got {self.tolerance_mw}")

    def __call__(self, outlook: Outlook, start_mw: Floats | None = None) -> Plan:
        dispatcher = Dispatcher(outlook.system, self.solver)
        operator = Operator(dispatcher, outlook, self.signal)
        owners = (owner for owner in outlook.owners if outlook.users[owner.users[0]].responds)
        users = [User(owner, outlook, self.signal) for owner in owners]
        load_mw = default_loads(outlook) if start_mw is None else start_mw
        scale = min(1.0, outlook.with_loads(load_mw).load_mw.sum(axis=1).mean() / FULL_SIZE_MW)
        for k in range(self.max_iterations):
            signals = operator.dispatch(load_mw, outlook.device_cost(load_mw))
            if operator.moved_mw <= scale * self.tolerance_mw:
                break
            radius_mw = scale * self.radius_mw / k**self.shrink if k else np.inf
            values, tanks, best_mw = *signals, operator.best.load_mw
            load_mw = default_loads(outlook)
            for user in users:
                own = np.s_[:, user.positions]
                load_mw[own] = user.respond(values[own], tanks[own], best_mw[own], radius_mw)
        fallbacks = int(dispatcher.tally["fallbacks"][0])
        return replace(operator.best, cost_by_iteration=tuple(operator.costs), fallbacks=fallbacks)
