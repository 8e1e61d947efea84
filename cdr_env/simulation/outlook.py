"""What a planner may know: the operator's problem, and each user's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cdr_env.arrays import Floats, Ints, Records
from cdr_env.compiled import entry, select
from cdr_env.devices.feasible import FeasibleSet
from cdr_env.devices.owner import Owner
from cdr_env.devices.tank import Tank, Tanks, plan_tank
from cdr_env.devices.viability import Corridor, Stage
from cdr_env.dispatch.accounts import Accounts, account
from cdr_env.dispatch.problem import Dispatch, Problem, System, blank_problem
from cdr_env.errors import InputError, check_choice
from cdr_env.scenario.model import Scenario
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.conditions import true_profiles
from cdr_env.simulation.model import Model
from cdr_env.simulation.operator import pose_without_users
from cdr_env.simulation.options import SIGNALS, SIGNALS_IN_DOLLARS
from cdr_env.simulation.state import Device, State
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
    climate_per_mwh: Floats
    """NaN unless a signal or the reward asks for it, or for the marginal emissions."""

    def signal(self, name: str) -> Floats:
        """Return the published forecast of one of `SIGNALS`."""
        in_dollars = check_choice("signal", name, SIGNALS) in SIGNALS_IN_DOLLARS
        values = getattr(self, f"{name}_per_mwh" if in_dollars else f"{name}_kg_per_mwh")
        if np.isnan(values).any():
            raise InputError(f"signal: make the environment with signals=[{name!r}] to follow it")
        return values

    def cost_per_mwh(self, signal: str = "intensity") -> Floats:
        """The coefficients of the user's objective when it follows a published signal."""
        return self.rates(signal, self.signal(signal), self.tank_kg_per_mwh)[0]

    def rates(self, signal: str, values: Floats, tank_kg_per_mwh: Floats) -> tuple[Floats, Floats]:
        """What an import costs and an export earns, in $/MWh, at these values of a signal."""
        if signal in SIGNALS_IN_DOLLARS:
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
    damage_per_kg: float
    """What the climate cost charges for emissions, in $/kg."""
    _storage_users: Ints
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
        tanks = Tank.zeros(len(load_mw), len(self._stored_kg))
        tanks["start_kg"] = self._stored_kg
        for k, u in enumerate(self._storage_users):
            own, loads = self.users[u].feasible, np.array(load_mw[:, u], np.float64)
            _plan_tank(own._corridor, own._state, loads, holds_carbon, tanks, k)
            tanks["bus"][:, k] = self.users[u].bus
        return account(self.system, problem, dispatch, tanks)

    def tank_intensities(self, accounts: Accounts) -> Floats:
        """(T, users) What an export counts as. Nothing, where a tank is all but empty."""
        tanks = accounts.tanks[:, : len(self._storage_users)]
        each = np.zeros((len(accounts.cost), len(self.users)))
        holds = tanks["held_mwh"] > EMPTY_SHARE * tanks["held_mwh"].max(axis=0)
        each[:, self._storage_users] = np.where(holds, tanks["intensity_kg_per_mwh"], 0.0)
        return each

    def device_cost(self, load_mw: Floats) -> float:
        """All users' wear and unmet work, in $."""
        priced = (owner for owner in self.owners if owner.wear_per_mwh or owner.unmet_price)
        return sum(owner.device_cost(load_mw[:, owner.users]) for owner in priced)


@entry
def _plan_tank(
    corridor: Corridor,
    state: float,
    load_mw: Floats,
    holds_carbon: bool,
    tanks: Tanks,
    k: int,
) -> None:
    plan_tank(corridor, state, load_mw, holds_carbon, tanks, k)


@entry
def _pose(model: Model, state: State, profiles: Floats, out: Problem) -> None:
    pose_without_users(model, state, profiles, out)


@entry
def _plan_devices(
    model: Model,
    state: State,
    step: int,
    profiles: Floats,
    devices: Records[Device],
    corridors: Records[Corridor],
    default_mw: Floats,
) -> None:
    for u in range(len(devices)):
        user, need = model.user[u], state.conditions.need[u]
        dynamics = model.device[state.conditions.episode.index, u, step:]
        weather = profiles[:, user.weather_profile]
        plan_device(user, dynamics, weather, need, devices[u], corridors[u], default_mw[u])


def _look_ahead(
    model: Model, state: State, step: int, devices: Records[Device], profiles: Floats
) -> tuple[Floats, list[FeasibleSet]]:
    """Return the default plans (users, T) and feasible sets of devices in these states."""
    corridors = Stage.zeros(len(devices), model.rules["episode_steps"] - step)
    default_mw = np.zeros((len(devices), len(profiles)))
    _plan_devices(model, state, step, profiles, devices, corridors, default_mw)
    pairs = zip(corridors[:, : len(profiles)], devices["state"].tolist(), strict=True)
    return default_mw, [FeasibleSet(*pair) for pair in pairs]


def make_outlook(batch: Batch, foresight: bool) -> Outlook:
    """The outlook of the batch's first episode."""
    model, state = batch.model, select(batch.state, 0)
    step, periods = int(state.clock["step"]), int(state.clock["periods"])
    if not periods:
        raise InputError("outlook: no episode is running; call reset() first")
    forecast = state.forecast[:periods]
    if foresight:
        forecast, batch.gave_foresight = true_profiles(model, state.conditions, step, periods), True
    problem = blank_problem(batch.system, periods)
    _pose(model, state, forecast, problem)
    default_mw, feasible = _look_ahead(model, state, step, state.users.device.copy(), forecast)

    users = []
    for u, user in enumerate(batch.scenario.users):
        intensity, marginal, price, average, climate, tank = state.users.signal[
            u, :, :periods
        ].copy()
        export_price = user.export_price_per_mwh * forecast[:, user.export_price_profile]
        tariff = user.price_per_mwh * forecast[:, user.price_profile]
        users.append(
            UserOutlook(
                name=user.name,
                bus=user.bus,
                mvar_per_mw=user.mvar_per_mw,
                carbon_weight=user.carbon_weight,
                tariff_per_mwh=tariff,
                intensity_kg_per_mwh=intensity,
                marginal_kg_per_mwh=marginal,
                price_per_mwh=price,
                default_mw=default_mw[u],
                feasible=feasible[u],
                average_kg_per_mwh=average,
                export_price_per_mwh=export_price,
                tank_kg_per_mwh=tank,
                responds=user.ignore_chance < 1,
                climate_per_mwh=climate,
            )
        )
    return Outlook(
        batch.system,
        problem,
        tuple(users),
        step,
        batch.scenario.episode_steps - step,
        make_owners(batch.scenario, feasible),
        float(model.rules["damage_per_kg"]),
        model.storage_users,
        np.append(state.users.device["stored_kg"][model.storage_users], state.battery["kg"]),
    )


def make_owners(scenario: Scenario, sets: Sequence[FeasibleSet]) -> tuple[Owner, ...]:
    """From each user's feasible set."""
    owners = []
    for first, user in enumerate(scenario.users):
        if first == min(user.pool, default=first):
            sites, device = range(first, first + (len(user.pool) or 1)), user.dynamics
            corridors: Any = np.array([sets[u]._corridor for u in sites])
            terms = user.pool_share, device.wear_per_mwh, device.unmet_price, scenario.step_hours
            owners.append(Owner(sites, corridors, sets[first]._state, *map(float, terms)))
    return tuple(owners)


def make_hindsight(batch: Batch) -> tuple[FeasibleSet, ...]:
    """What each user of the first episode could have done, had it known the true weather."""
    model, state = batch.model, select(batch.state, 0)
    if state.clock["step"] < batch.scenario.episode_steps:
        raise InputError("hindsight: the episode has not ended")
    truth = true_profiles(model, state.conditions, 0, batch.scenario.episode_steps)
    initial = model.device_episode["initial_state"][state.conditions.episode["index"]]
    devices = Device.table(state=initial, reference=initial)
    return tuple(_look_ahead(model, state, 0, devices, truth)[1])
