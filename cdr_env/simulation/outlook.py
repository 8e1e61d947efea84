"""What a planner may know: the operator's problem, and each user's own."""

from dataclasses import dataclass

import numpy as np

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import entry, select
from cdr_env.devices.feasible import FeasibleSet
from cdr_env.devices.viability import STAGE
from cdr_env.dispatch.problem import Problem, System, blank_problem
from cdr_env.errors import InputError, check_choice
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.market import pose
from cdr_env.simulation.options import SIGNALS
from cdr_env.simulation.state import State
from cdr_env.simulation.users import plan_device
from cdr_env.simulation.world import World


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

    def cost_per_mwh(self, signal: str = "intensity") -> Floats:
        """The coefficients of the user's objective when it follows a published signal."""
        if check_choice("signal", signal, SIGNALS) == "price":
            return self.price_per_mwh
        carbon = self.intensity_kg_per_mwh if signal == "intensity" else self.marginal_kg_per_mwh
        if np.isnan(carbon).any():
            raise InputError("signal: make the environment with signals=['marginal'] to follow it")
        return self.carbon_weight * carbon + self.tariff_per_mwh


@dataclass(frozen=True, eq=False)
class Outlook:
    """The horizon that starts now. It is a copy, and does not change as the episode goes on."""

    system: System
    problem: Problem
    """C-PD with the fixed loads alone."""
    users: tuple[UserOutlook, ...]
    step: int
    steps_left: int

    def with_loads(self, load_mw: Floats) -> Problem:
        """C-PD with the users' loads, shape (T, users), added."""
        active, reactive = self.problem.load_mw.copy(), self.problem.load_mvar.copy()
        if np.shape(load_mw) != (shape := (len(active), len(self.users))):
            raise InputError(f"load_mw: expected shape {shape}, got {np.shape(load_mw)}")
        for user, load in zip(self.users, np.transpose(load_mw), strict=True):
            active[:, user.bus] += load
            reactive[:, user.bus] += load * user.mvar_per_mw
        return self.problem._replace(load_mw=active, load_mvar=reactive)


@entry
def _pose(world: World, clock: Table, forecast: Floats, executed_mw: Floats, out: Problem) -> None:
    pose(world, clock[0], forecast, executed_mw, out)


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
    _pose(world, batch.state.clock, forecast, state.executed_mw, problem)

    users = []
    for u, user in enumerate(batch.scenario.users):
        device = state.users.device[u : u + 1].copy()
        default_mw, feasible = _plan_user(world, state, u, step, device, forecast)
        intensity, marginal, price = state.users.signal[u, :, :periods].copy()
        tariff = user.price_per_mwh * forecast[:, user.price_profile]
        terms = user.name, user.bus, user.mvar_per_mw, user.carbon_weight
        users.append(UserOutlook(*terms, tariff, intensity, marginal, price, default_mw, feasible))
    return Outlook(batch.system, problem, tuple(users), step, batch.scenario.episode_steps - step)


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
