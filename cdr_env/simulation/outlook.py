"""What a planner may know: the operator's problem, and each user's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cdr_env.arrays import Floats, Ints, Table
from cdr_env.compiled import entry, select
from cdr_env.devices.feasible import FeasibleSet
from cdr_env.devices.owner import Owner
from cdr_env.devices.tank import TANK, plan_tank
from cdr_env.devices.viability import STAGE
from cdr_env.dispatch.accounts import Accounts, account
from cdr_env.dispatch.problem import Dispatch, Problem, System, blank_problem
from cdr_env.errors import InputError, check_choice
from cdr_env.scenario.model import Scenario
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.model import World
from cdr_env.simulation.operator import pose
from cdr_env.simulation.options import SIGNALS
from cdr_env.simulation.state import State
from cdr_env.simulation.storage import pose_storage
from cdr_env.simulation.users import plan_device

EMPTY_SHARE = 1e-4
"""Of the most that a plan stores. The intensity of less than this is an optimiser's rounding."""


@dataclass(frozen=True, eq=False)
class UserOutlook:
    """One user's problem (2) or (3) over the horizon. Arrays have shape (T,)."""

    name: str
    bus: int
    mvar_per_mw: float
    carbon_weight: float
    tariff_per_mwh: Floats
    intensity_kg_per_mwh: Floats
    marginal_kg_per_mwh: Floats
    """NaN unless a signal or the reward asks for it."""
    price_per_mwh: Floats
    default_mw: Floats
    feasible: FeasibleSet
    average_kg_per_mwh: Floats
    export_price_per_mwh: Floats
    tank_kg_per_mwh: Floats
    responds: bool
    """False if it follows its default plan whatever it is told."""

    def signal(self, name: str) -> Floats:
        if check_choice("signal", name, SIGNALS) == "price":
            return self.price_per_mwh
        if np.isnan(values := getattr(self, f"{name}_kg_per_mwh")).any():
            raise InputError("signal: make the environment with signals=['marginal'] to follow it")
        return values

    def cost_per_mwh(self, signal: str = "intensity") -> Floats:
        """The coefficients of the user's objective when it follows a published signal."""
        return self.rates(signal, self.signal(signal), self.tank_kg_per_mwh)[0]

    def rates(self, signal: str, values: Floats, tank_kg_per_mwh: Floats) -> tuple[Floats, Floats]:
        """What an import costs and an export earns, in $/MWh, at these values of a signal."""
        if signal == "price":
            return values, values
        credited = tank_kg_per_mwh if signal == "intensity" else values
        return capped_rates(
            self.carbon_weight, values, credited, self.tariff_per_mwh, self.export_price_per_mwh
        )


def capped_rates(
    weight: float | Floats, carbon: Floats, credited: Floats, tariff: Floats, export_price: Floats
) -> tuple[Floats, Floats]:
    """An export is credited with no more than an import costs, so that (5) is convex."""
    exports = weight * np.minimum(credited, carbon) + np.minimum(export_price, tariff)
    return weight * carbon + tariff, exports


@dataclass(frozen=True, eq=False)
class Outlook:
    """The horizon that starts now. It is a copy, and does not change as the episode goes on."""

    system: System
    problem: Problem
    """C-PD with the fixed loads and the operator's stores alone."""
    users: tuple[UserOutlook, ...]
    step: int
    steps_left: int
    owners: tuple[Owner, ...]
    """Who decides: each pool, and each user outside one."""
    _stores: Ints
    _stored_kg: Floats
    """In the users' stores, and then in the operator's."""

    def with_loads(self, load_mw: Floats) -> Problem:
        """C-PD with the users' loads, shape (T, users), added."""
        active, reactive = self.problem.load_mw.copy(), self.problem.load_mvar.copy()
        if np.shape(load_mw) != (shape := (len(active), len(self.users))):
            raise InputError(f"load_mw: expected shape {shape}, got {np.shape(load_mw)}")
        for user, load in zip(self.users, np.transpose(load_mw), strict=True):
            active[:, user.bus] += load
            reactive[:, user.bus] += load * user.mvar_per_mw
        return self.problem._replace(load_mw=active, load_mvar=reactive)

    def account(self, load_mw: Floats, dispatch: Dispatch) -> Accounts:
        """The costs and the carbon of a dispatch for these loads, stores included."""
        problem, holds_carbon = self.with_loads(load_mw), self.system.stores_hold_carbon
        tanks = np.zeros((len(load_mw), len(self._stored_kg)), TANK)
        tanks["start_kg"] = self._stored_kg
        for k, u in enumerate(self._stores):
            own, loads = self.users[u].feasible, np.array(load_mw[:, u], np.float64)
            _plan_tank(own._corridor, own._state, loads, holds_carbon, tanks, k)
            tanks["bus"][:, k] = self.users[u].bus
        return account(self.system, problem, dispatch, tanks)

    def tank_intensities(self, accounts: Accounts) -> Floats:
        """(T, users) What an export counts as. Nothing, where a tank is all but empty."""
        tanks = accounts.tanks[:, : len(self._stores)]
        each = np.zeros((len(accounts.cost), len(self.users)))
        holds = tanks["held_mwh"] > EMPTY_SHARE * tanks["held_mwh"].max(axis=0)
        each[:, self._stores] = np.where(holds, tanks["intensity_kg_per_mwh"], 0.0)
        return each

    def device_cost(self, load_mw: Floats) -> float:
        """All users' wear and unmet work, in $."""
        priced = (owner for owner in self.owners if owner.wear_per_mwh or owner.unmet_price)
        return sum(owner.device_cost(load_mw[:, owner.users]) for owner in priced)


@entry
def _plan_tank(
    corridor: Table, state: float, load_mw: Floats, holds_carbon: bool, tanks: Table, k: int
) -> None:
    plan_tank(corridor, state, load_mw, holds_carbon, tanks, k)


@entry
def _pose(
    world: World, clock: Table, forecast: Floats, executed_mw: Floats, storage: Table, out: Problem
) -> None:
    pose(world, clock[0], forecast, executed_mw, out)
    pose_storage(world, clock[0].periods, storage, out)


@entry
def _plan(
    user: Table, ahead: Table, weather: Floats, device: Table, room: Table, default_mw: Floats
) -> None:
    plan_device(user[0], ahead, weather, device[0], room, default_mw)


def _plan_user(
    world: World, state: State, u: int, step: int, device: Table, forecast: Floats
) -> tuple[Floats, FeasibleSet]:
    """A device's default plan and feasible set over the forecast's periods."""
    ahead = world.device[state.clock["episode"], u, step:]
    room, default_mw = np.zeros(len(ahead), STAGE), np.zeros(len(forecast))
    weather = forecast[:, world.user["weather_profile"][u]].copy()
    _plan(world.user[u : u + 1], ahead, weather, device, room, default_mw)
    return default_mw, FeasibleSet(room[: len(forecast)], float(device["state"][0]))


def make_outlook(batch: Batch, foresight: bool) -> Outlook:
    """The outlook of the batch's first episode."""
    world, state = batch.world, select(batch.state, 0)
    step, periods = int(state.clock["step"]), int(state.clock["periods"])
    if not periods:
        raise InputError("outlook: no episode is running; call reset() first")
    now = world.episode_start[state.clock["episode"]] + step
    forecast = world.actual[now : now + periods] if foresight else state.forecast[:periods]
    problem = blank_problem(batch.system, periods)
    _pose(world, batch.state.clock, forecast, state.executed_mw, state.storage, problem)

    users = []
    for u, user in enumerate(batch.scenario.users):
        device = state.users.device[u : u + 1].copy()
        default_mw, feasible = _plan_user(world, state, u, step, device, forecast)
        intensity, marginal, price, average, tank = state.users.signal[u, :, :periods].copy()
        export_price = user.export_price_per_mwh * forecast[:, user.export_price_profile]
        tariff = user.price_per_mwh * forecast[:, user.price_profile]
        terms = user.name, user.bus, user.mvar_per_mw, user.carbon_weight
        rates = tariff, intensity, marginal, price
        more = average, export_price, tank, user.ignore_chance < 1
        users.append(UserOutlook(*terms, *rates, default_mw, feasible, *more))
    return Outlook(
        batch.system,
        problem,
        tuple(users),
        step,
        batch.scenario.episode_steps - step,
        make_owners(batch.scenario, [user.feasible for user in users]),
        world.stores,
        np.append(state.users.device["stored_kg"][world.stores], state.storage["kg"]),
    )


def make_owners(scenario: Scenario, sets: Sequence[FeasibleSet]) -> tuple[Owner, ...]:
    """From each user's feasible set."""
    owners = []
    for first, user in enumerate(scenario.users):
        if first == min(user.pool, default=first):
            sites, device = range(first, first + (len(user.pool) or 1)), user.dynamics
            corridors = np.array([sets[u]._corridor for u in sites])
            terms = user.pool_share, device.wear_per_mwh, device.unmet_price, scenario.step_hours
            owners.append(Owner(sites, corridors, sets[first]._state, *map(float, terms)))
    return tuple(owners)


def make_hindsight(batch: Batch) -> tuple[FeasibleSet, ...]:
    """What each user of the first episode could have done, had it known the true weather."""
    world, state = batch.world, select(batch.state, 0)
    if state.clock["step"] < batch.scenario.episode_steps:
        raise InputError("hindsight: the episode has not ended")
    episode = state.clock["episode"]
    truth = world.actual[world.episode_start[episode] :][: batch.scenario.episode_steps]
    devices = state.users.device.copy()
    devices["state"] = devices["reference"] = world.setting["initial_state"][episode]
    return tuple(
        _plan_user(world, state, u, 0, devices[u : u + 1], truth)[1] for u in range(len(devices))
    )
