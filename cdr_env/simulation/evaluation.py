"""What-if evaluation: the dispatch and the carbon flow for loads that a planner proposes."""

import threading
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cdr_env.arrays import Floats, Ints, Records
from cdr_env.compiled import entry
from cdr_env.devices.tank import Tank, Tanks, plan_tank
from cdr_env.devices.viability import Corridor
from cdr_env.dispatch.accounts import Accountant, Accounts
from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.dispatch.fast.layout import Memory
from cdr_env.dispatch.problem import Dispatch, Problem, System
from cdr_env.errors import InputError, check_choice
from cdr_env.scenario.model import Scenario
from cdr_env.simulation.gradients import load_gradient
from cdr_env.simulation.horizon import Grid, solved_arrays
from cdr_env.simulation.model import Agent
from cdr_env.simulation.signal_table import Signal, SignalLike, find_signal

FIELDS = ("cost", "emissions_kg", "footprint_kg", "intensity_kg_per_mwh", "price_per_mwh", "gen_mw")
"""The fields of an `Evaluation` that have a gradient."""
EMPTY_SHARE = 1e-4
"""A tank with less than this share of its plan's peak energy holds only an optimiser's rounding."""
Setting = tuple[Scenario, int, Floats]
"""For signals: the scenario, the horizon's first row in its profiles, and their forecasts."""


@entry
def _plan_tanks(
    corridors: Records[Corridor], states: Floats, load_mw: Floats, holds_carbon: bool, tanks: Tanks
) -> None:
    for k in range(len(corridors)):
        plan_tank(corridors[k], states[k], load_mw[k], holds_carbon, tanks, k)


def at_users(nodal: Floats, agents: Records[Agent]) -> Floats:
    """Return values (T, buses) or (T, buses, 2) at the users' buses and power factors."""
    own = nodal[:, agents["bus"]]
    return own if own.ndim == 2 else own[..., 0] + agents["mvar_per_mw"] * own[..., 1]


class _Shared:
    """The solver and the workspaces that one thread's evaluators of a system take turns with."""

    def __init__(self, system: System, solver: str) -> None:
        self.dispatcher = Dispatcher(system, solver)
        self.accountant = lru_cache(maxsize=64)(lambda *size: Accountant(system, *size))
        self.last_solved: Dispatch | None = None

    def solve(
        self, problem: Problem, warm_start: Memory | None, shift: int, marginal: bool = False
    ) -> Dispatch:
        self.last_solved = None
        self.dispatcher.restore(warm_start)
        self.last_solved = self.dispatcher.solve(problem, marginal, warm=True, shift=shift)
        return self.last_solved


@lru_cache(maxsize=16)
def _shared(system: System, solver: str, thread: int) -> _Shared:
    return _Shared(system, solver)


@dataclass(eq=False)
class Evaluator:
    """Evaluates loads over one horizon. `Outlook.evaluate` is its public face."""

    system: System
    solver: str
    problem: Problem  # without the users' loads
    agents: Records[Agent]
    storage_users: Ints
    corridors: Records[Corridor]  # of the storage users
    stored_mwh: Floats
    stored_kg: Floats  # in the users' tanks, and then in the operator's
    warm_start: Memory | None
    shift: int  # the periods by which the horizon has moved on since the warm start
    setting: Setting

    @property
    def shared(self) -> _Shared:
        return _shared(self.system, self.solver, threading.get_ident())

    def checked(self, load_mw: ArrayLike) -> Floats:
        """Return the loads as a new array. Raises `InputError` for a wrong shape or value."""
        shape = len(self.problem.load_mw), len(self.agents)
        try:
            loads = np.array(load_mw, np.float64)
        except (TypeError, ValueError, RuntimeError):
            raise InputError(f"load_mw: expected numbers of shape {shape}") from None
        if loads.shape != shape:
            raise InputError(f"load_mw: expected shape {shape}, got {loads.shape}")
        if not np.isfinite(loads).all():
            t, u = np.argwhere(~np.isfinite(loads))[0]
            raise InputError(f"load_mw: expected finite numbers, got {loads[t, u]} at [{t}, {u}]")
        return loads

    def at_buses(self, values: Floats) -> Floats:
        """Sum the users' values (T, users) by bus, to shape (T, buses)."""
        shape = self.problem.load_mw.shape
        sums = np.bincount(self._cells, values.ravel(), shape[0] * shape[1])
        return sums.astype(np.float64, copy=False).reshape(shape)

    @cached_property
    def _cells(self) -> Ints:
        periods, buses = self.problem.load_mw.shape
        return (buses * np.arange(periods)[:, None] + self.agents["bus"]).ravel()

    def pose(self, load_mw: Floats) -> Problem:
        problem = Problem._make([array.copy() for array in self.problem])
        problem.load_mw[...] += self.at_buses(load_mw)
        problem.load_mvar[...] += self.at_buses(load_mw * self.agents["mvar_per_mw"])
        return problem

    def account(self, load_mw: Floats, problem: Problem, dispatch: Dispatch) -> Accounts:
        tanks, storage = Tank.zeros(len(load_mw), len(self.stored_kg)), self.storage_users
        tanks["start_kg"] = self.stored_kg
        if len(storage):
            own_mw, holds_carbon = load_mw.T[storage].copy(), self.system.stores_hold_carbon
            _plan_tanks(self.corridors, self.stored_mwh, own_mw, holds_carbon, tanks)
            tanks["bus"][:, : len(storage)] = self.agents["bus"][storage]
        return self.shared.accountant(*tanks.shape)(problem, dispatch, tanks)

    def signal(
        self, signal: Signal, problem: Problem, dispatch: Dispatch, accounts: Accounts
    ) -> Floats:
        """Return a signal's values for a dispatch, shape (T, users)."""
        scenario, first_row, forecast = self.setting
        arrays = solved_arrays(problem, dispatch, accounts, forecast)
        arrays = {name: array[None] for name, array in arrays.items()}
        solved = np.array([[0], [first_row], [len(forecast)]])
        grid = Grid(scenario, self.agents[self.storage_users], arrays, *solved)
        return at_users(signal.at_buses(grid)[0, : len(forecast)], self.agents)

    def tank_intensities(self, accounts: Accounts) -> Floats:
        tanks = accounts.tanks[:, : len(self.storage_users)]
        each = np.zeros((len(tanks), len(self.agents)))
        holds = tanks["held_mwh"] > EMPTY_SHARE * tanks["held_mwh"].max(axis=0)
        each[:, self.storage_users] = np.where(holds, tanks["intensity_kg_per_mwh"], 0.0)
        return each

    def evaluate(self, load_mw: ArrayLike, marginal: bool = False) -> "Evaluation":
        loads = self.checked(load_mw)
        problem, shared = self.pose(loads), self.shared
        start, dispatcher = (self.warm_start, self.shift), shared.dispatcher
        dispatch = shared.solve(problem, *start, marginal)
        self.warm_start, self.shift = dispatcher.save(), 0
        accounts = self.account(loads, problem, dispatch)
        return Evaluation(
            cost=accounts.cost.copy(),
            emissions_kg=accounts.emissions_kg.copy(),
            intensity_kg_per_mwh=accounts.intensity_kg_per_mwh.copy(),
            gen_mw=dispatch.gen_mw.copy(),
            fell_back=dispatcher.last_solver != self.solver,
            _solved=Solved(self, loads, problem, dispatch, accounts, start),
        )

    def climate_cost(self, load_mw: ArrayLike, unpriced_per_kg: Floats) -> "ClimateCost":
        loads, dispatcher = self.checked(load_mw), self.shared.dispatcher
        problem = self.pose(loads)._replace(damage_per_kg=unpriced_per_kg)
        counts = bool(unpriced_per_kg.any())
        dispatch = self.shared.solve(problem, self.warm_start, self.shift, counts)
        self.warm_start, self.shift = dispatcher.save(), 0
        accounts = self.account(loads, problem, dispatch)
        nodal = dispatch.price + dispatch.marginal_damage if counts else dispatch.price
        return ClimateCost(
            cost=accounts.cost,
            climate_cost=accounts.cost + unpriced_per_kg * accounts.emissions_kg,
            signal=at_users(nodal, self.agents),
            fell_back=dispatcher.last_solver != self.solver,
        )


class ClimateCost(NamedTuple):
    """What an optimiser needs of one dispatch. The users' own costs are left out."""

    cost: Floats  # (T,)
    climate_cost: Floats  # (T,)
    signal: Floats  # (T, users): the `climate` signal, in $/MWh
    fell_back: bool


@dataclass(frozen=True, eq=False)
class Solved:
    """Everything behind one `Evaluation`."""

    evaluator: Evaluator
    load_mw: Floats
    problem: Problem
    dispatch: Dispatch
    accounts: Accounts
    start: tuple[
        Memory | None, int
    ]  # the solver's warm start and shift, to repeat the solve exactly

    @cached_property
    def export_mw(self) -> Floats:
        """What each user's storage sends out through its meter, shape (T, users)."""
        storage, exports = self.evaluator.storage_users, np.zeros(self.load_mw.shape)
        exports[:, storage] = self.accounts.tanks["export_mw"][:, : len(storage)]
        return exports

    @cached_property
    def consumed_mw(self) -> Floats:
        """Each bus's load before users' exports are netted, or inf if it has none: (T, buses)."""
        consumed_mw = self.problem.load_mw + self.evaluator.at_buses(self.export_mw)
        return np.where(consumed_mw > 1e-12, consumed_mw, np.inf)

    @cached_property
    def mvar_per_mw(self) -> Floats:
        """The power factor of what each bus consumes, shape (T, buses)."""
        exported_mvar = self.export_mw * self.evaluator.agents["mvar_per_mw"]
        return (self.problem.load_mvar + self.evaluator.at_buses(exported_mvar)) / self.consumed_mw

    def nodal_gradient(self, weights: Dispatch) -> Floats:
        """Return `Dispatcher.gradient` here, after solving again if another solve has followed."""
        shared = self.evaluator.shared
        if shared.last_solved is not self.dispatch:
            shared.solve(self.problem, *self.start)
            shared.last_solved = self.dispatch
        return shared.dispatcher.gradient(weights)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The dispatch and the carbon flow for some loads. The fields are those of `history`.

    Each array is an independent copy, so editing one changes neither another nor the gradient.

    Attributes:
        cost: Each period's term of (4a) in $, shape (T,). It leaves out the users' own costs.
        emissions_kg: The system's emissions, shape (T,).
        footprint_kg: Each user's footprint, shape (T, users).
        intensity_kg_per_mwh: The traced intensities, shape (T, buses).
        price_per_mwh: The nodal prices at the power factor of each bus's load, shape (T, buses).
        gen_mw: The generators' output, shape (T, generators).
        tank_kg_per_mwh: The intensity of each user's exports, shape (T, users).
        fell_back: Whether the fast solver left this dispatch to IPOPT.
    """

    cost: Floats
    emissions_kg: Floats
    intensity_kg_per_mwh: Floats
    gen_mw: Floats
    fell_back: bool
    _solved: Solved = field(repr=False)

    @cached_property
    def footprint_kg(self) -> Floats:
        solved, evaluator = self._solved, self._solved.evaluator
        storage, tanks = evaluator.storage_users, solved.accounts.tanks
        at_bus = solved.accounts.intensity_kg_per_mwh[:, evaluator.agents["bus"]]
        kg_per_hour = (solved.load_mw + solved.export_mw) * at_bus
        kg_per_hour[:, storage] -= (tanks["export_mw"] * tanks["intensity_kg_per_mwh"])[
            :, : len(storage)
        ]
        return evaluator.system.step_hours * kg_per_hour

    @cached_property
    def price_per_mwh(self) -> Floats:
        price = self._solved.dispatch.price
        return price[..., 0] + self._solved.mvar_per_mw * price[..., 1]

    @cached_property
    def tank_kg_per_mwh(self) -> Floats:
        return self._solved.evaluator.tank_intensities(self._solved.accounts)

    def signal(self, signal: SignalLike) -> Floats:
        """Return the signal that these loads would cause at the users' buses, shape (T, users).

        Args:
            signal: A shipped signal's name, or a signal of your own.

        Raises:
            InputError: The signal is unknown, or its function gives wrong values.
        """
        found, solved = find_signal(signal), self._solved
        dispatch = solved.dispatch
        if found.needs_marginal and np.isnan(dispatch.marginal).any():
            dispatch = solved.evaluator.shared.solve(solved.problem, *solved.start, marginal=True)
        return solved.evaluator.signal(found, solved.problem, dispatch, solved.accounts)

    def gradient(self, **weights: ArrayLike) -> Floats:
        """Differentiate the sum of weights × fields with respect to the users' loads.

        Where a limit is just binding, a flow is zero or a battery is at rest, there is no
        derivative. The result is then finite, but need not be the slope of either side.

        Args:
            **weights: For any of the fields, weights that broadcast to its shape. For example,
                `cost=1, emissions_kg=0.19`.

        Returns:
            The derivative for each MW of each user's load in each period, shape (T, users).

        Raises:
            InputError: A field is unknown, or its weights do not fit it or are not finite.
            SolverError: Neither solver finds an accurate derivative.
        """
        checked = {}
        for name, given in weights.items():
            shape = getattr(self, check_choice("gradient", name, FIELDS)).shape
            try:
                checked[name] = np.broadcast_to(np.asarray(given, np.float64), shape)
            except (TypeError, ValueError, RuntimeError):
                raise InputError(f"{name}: expected weights that broadcast to {shape}") from None
            if not np.isfinite(checked[name]).all():
                raise InputError(f"{name}: expected finite weights")
        return load_gradient(self._solved, checked)
