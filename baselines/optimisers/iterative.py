"""Algorithm 1. The operator knows no device, and a user nothing of the network or of the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.dispatch.accounts import account
from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.dispatch.problem import Problem
from cdr_env.errors import InputError, check_choice, check_integer
from cdr_env.simulation.options import SIGNALS
from cdr_env.simulation.outlook import Outlook, UserOutlook

from .plan import Plan, default_loads
from .response import best_response, best_response_within, cost_scale


class Operator:
    """Steps 2 and 3: takes loads, and gives each user its bus's signal and its best load so far."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        with_loads: Callable[[Floats], Problem],
        connections: Sequence[tuple[int, float]],
        signal: str,
    ) -> None:
        """`connections` holds each user's bus and Mvar per MW."""
        self._dispatcher, self._with_loads, self._signal = dispatcher, with_loads, signal
        self._bus = np.array([bus for bus, _ in connections])
        self._per_mw = np.array([(1.0, mvar_per_mw) for _, mvar_per_mw in connections])
        self._gen_mw: Floats | float = np.inf
        self.costs: list[float] = []
        self.moved_mw = np.inf
        self.best: Plan

    def dispatch(self, load_mw: Floats) -> Floats:
        """The signal at each user's bus, (T, users)."""
        problem = self._with_loads(load_mw)
        dispatch = self._dispatcher.solve(problem, marginal=self._signal == "marginal")
        books = account(self._dispatcher.system, problem, dispatch)
        if books.cost.sum() < min(self.costs, default=np.inf):
            self.best = Plan(load_mw, books.cost)
        self.costs.append(float(books.cost.sum()))
        self.moved_mw = float(np.linalg.norm(dispatch.gen_mw - self._gen_mw))
        self._gen_mw = dispatch.gen_mw
        if self._signal == "intensity":
            return books.intensity_kg_per_mwh[:, self._bus]
        nodal = dispatch.marginal if self._signal == "marginal" else dispatch.price
        return (nodal[:, self._bus] * self._per_mw).sum(axis=-1)


class User:
    """Step 4: takes its bus's signal and its own best load so far, and gives a load."""

    def __init__(self, own: UserOutlook, signal: str) -> None:
        self._own, self._signal = own, signal

    def respond(self, values: Floats, best_mw: Floats, radius_mw: float) -> Floats:
        own = self._own
        if self._signal == "price":
            cost = values
        else:
            cost = own.carbon_weight * values + own.tariff_per_mwh
        cost = cost / cost_scale(own, self._signal)
        free_mw = best_response(own.feasible, cost, own.default_mw)
        if np.linalg.norm(free_mw - best_mw) <= radius_mw:
            return free_mw
        return best_response_within(own.feasible, cost, best_mw, radius_mw)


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
        connections = [(user.bus, user.mvar_per_mw) for user in outlook.users]
        operator = Operator(dispatcher, outlook.with_loads, connections, self.signal)
        users = [User(user, self.signal) for user in outlook.users]
        load_mw = default_loads(outlook) if start_mw is None else start_mw
        scale = min(1.0, outlook.with_loads(load_mw).load_mw.sum(axis=1).mean() / FULL_SIZE_MW)
        for k in range(self.max_iterations):
            signals = operator.dispatch(load_mw)
            if operator.moved_mw <= scale * self.tolerance_mw:
                break
            radius_mw = scale * self.radius_mw / k**self.shrink if k else np.inf
            messages = zip(users, signals.T, operator.best.load_mw.T, strict=True)
            load_mw = np.column_stack(
                [user.respond(values, best, radius_mw) for user, values, best in messages]
            )
        fallbacks = int(dispatcher.tally["fallbacks"][0])
        return replace(operator.best, cost_by_iteration=tuple(operator.costs), fallbacks=fallbacks)
