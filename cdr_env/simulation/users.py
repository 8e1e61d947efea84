"""The users' side of a step: devices look ahead, turn actions into loads, and move on."""

import math

import numpy as np

from cdr_env.arrays import Floats, Records
from cdr_env.compiled import clip, inline, kernel
from cdr_env.devices.projection import ProjectionWorkspace, project_loads
from cdr_env.devices.tank import EMPTY_MWH, plan_tank
from cdr_env.devices.viability import (
    Corridor,
    CorridorRow,
    default_plan,
    narrow,
    next_state,
    viable_loads,
)
from cdr_env.simulation.chargers import plan_charger, start_sessions
from cdr_env.simulation.conditions import Conditions
from cdr_env.simulation.model import Agent, DeviceEpisode, DevicePeriod, Model
from cdr_env.simulation.random_draws import Purpose, key_for, uniform
from cdr_env.simulation.state import Device, Session, State, Users

ROUNDING = 1e-9
"""A correction or a violation below this share of the quantity is reported as zero."""


@inline
def ranges_of(model: Model, state: State, u: int) -> DeviceEpisode:
    """Return a user's initial state and ranges in this episode."""
    return model.device_episode[state.conditions.episode.index, model.user[u].device_row]


@kernel
def start_devices(model: Model, state: State) -> None:
    for u in range(len(model.user)):
        device = state.users.device[u]
        device.state = device.reference = ranges_of(model, state, u).initial_state
        device.stored_kg, device.stages = 0.0, model.rules.horizon_steps
        for announced in state.users.announced[u]:
            announced.least_mw, announced.most_mw = np.inf, -np.inf
    for u in model.fleets.chargers:
        start_sessions(model, state.conditions.episode, u, state.users.session[u])


@kernel
def plan_devices(model: Model, state: State) -> None:
    """Find each device's corridor, viable interval and default plan for the horizon."""
    users, forecast = state.users, state.forecast[: state.clock.periods]
    planned = users.device, users.session, users.corridor, users.default_mw
    plan_on(model, state.conditions, state.clock.step, forecast, False, *planned)


@kernel
def plan_on(
    model: Model,
    conditions: Conditions,
    step: int,
    profiles: Floats,
    foresight: bool,
    devices: Records[Device],
    sessions: Records[Session],
    corridors: Records[Corridor],
    plans_mw: Floats,
) -> None:
    """Plan every device on some values of the profiles, shape (periods, profiles)."""
    episode = conditions.episode
    for u in range(len(model.user)):
        user, own = model.user[u], (devices[u], corridors[u], plans_mw[u, : len(profiles)])
        if model.fleets.point[u].fleet >= 0:
            plan_charger(model, episode, u, step, sessions[u], *own, foresight)
        else:
            dynamics = model.device[episode.index, user.device_row, step:]
            _plan_device(
                user, dynamics, profiles[:, user.weather_profile], conditions.need[u], *own
            )


@kernel
def _plan_device(
    user: Agent,
    dynamics: Records[DevicePeriod],
    weather: Floats,
    need: float,
    device: Device,
    buffer: Corridor,
    default_mw: Floats,
) -> None:
    """Write one device's corridor into `buffer`, and its default plan into `default_mw`.

    `dynamics` covers all the periods that are left, and `weather` those of the horizon.
    """
    periods = stages = len(default_mw)
    if user.hold_end:
        stages = len(dynamics)
    elif user.weather_profile == 0:  # nothing is uncertain, so look as far as the next deadline
        while stages < len(dynamics) and dynamics[stages].retention > 0:
            stages += 1
    corridor, terminal_state, device.stages = buffer[:stages], np.nan, stages
    if user.hold_end:  # find where default plans all along would end
        _fill_corridor(corridor, dynamics, weather, need, user)
        narrow(corridor, device.reference, np.nan)
        device.next_reference = default_plan(corridor, device.reference, default_mw[:1], 1)
        terminal_state = default_plan(corridor, device.reference, default_mw, stages)
    _fill_corridor(corridor, dynamics, weather, need, user)
    narrow(corridor, device.state, terminal_state)
    device.low_mw, device.high_mw = viable_loads(corridor[0], device.state)

    end, last = default_plan(corridor, device.state, default_mw, periods), corridor[periods - 1]
    if np.isnan(last.target):  # a deadline past the horizon gets its default share within it
        last.state_min = last.state_max = end
    elif stages > periods:
        last.state_min, last.state_max = last.viable_min, last.viable_max
    if user.can_discharge and periods < len(dynamics):  # or each plan would end by emptying it
        last.state_min = end


@kernel
def _fill_corridor(
    corridor: Corridor,
    dynamics: Records[DevicePeriod],
    weather: Floats,
    need: float,
    user: Agent,
) -> None:
    """Copy the dynamics into the corridor, with the weather and the episode's need filled in.

    Past the forecast its last value stands in, and state limits that depend on it are dropped.
    """
    for t in range(len(corridor)):
        stage, given = corridor[t], dynamics[t]
        stage.p_min_mw, stage.p_max_mw = given.p_min_mw, given.p_max_mw
        stage.nominal_mw, stage.idle_mw = given.nominal_mw, given.idle_mw
        stage.retention, stage.gain = given.retention, given.gain
        stage.drift = given.drift + given.weather_gain * weather[min(t, len(weather) - 1)]
        stage.state_min, stage.state_max = need * given.state_min, need * given.state_max
        stage.target, stage.wanted_state = need * given.target, need * given.wanted_state
        stage.discharge_loss = user.discharge_loss
        stage.unshifted_mw = need * given.nominal_mw if user.shift_cost_per_mwh else 0.0
        if t >= len(weather) and given.weather_gain != 0:
            stage.state_min, stage.state_max = -np.inf, np.inf


@kernel
def follow_default_plans(model: Model, state: State) -> None:
    for u in range(len(model.user)):
        for t in range(state.clock.periods):
            state.users.plan_mw[u, t] = state.users.default_mw[u, t]


@kernel
def act(model: Model, state: State, workspace: ProjectionWorkspace) -> None:
    """Turn the actions into feasible plans for the horizon, for one owner's sites at a time."""
    clock, users, schedules = state.clock, state.users, model.rules.takes_schedules
    first, entries = 0, clock.periods if schedules else 1
    while first < len(model.user):
        user, end = model.user[first], first + model.user[first].sites
        key = key_for(state.conditions.episode.key, Purpose.IGNORE, clock.step, first)
        ignored = uniform(key) < user.ignore_chance
        for u in range(first, end):
            for t in range(clock.periods if ignored else entries):
                stage, default_mw = users.corridor[u, t], users.default_mw[u, t]
                users.plan_mw[u, t] = (
                    default_mw if ignored else _asked_mw(stage, users.action[u, t])
                )
        if not ignored:
            if schedules:
                corridors, plans = users.corridor[first:end], users.plan_mw[first:end]
                now = users.device[first].state
                project_loads(corridors, now, user.pool_share, plans, clock.periods, workspace)
            _keep_viable(users, first, end)
        total_mw = 0.0
        for u in range(first, end):
            total_mw += users.plan_mw[u, 0]
        for u in range(first, end):
            device = users.device[u]
            device.own_mw = model.user[u].pool_share * total_mw
            if not ignored and not schedules:  # the default plan from the new state follows
                later_mw = users.plan_mw[u, 1 : clock.periods]
                after = next_state(users.corridor[u, 0], device.state, device.own_mw)
                stages = users.corridor[u, 1 : device.stages]
                default_plan(stages, after, later_mw, min(len(later_mw), len(stages)))
                for t in range(len(stages), len(later_mw)):  # a charger is empty by then
                    later_mw[t] = 0.0
            users.outcome[u].ignored = ignored
            _note_deviations(model, state, u, 0 if ignored else entries)
        first = end


@inline
def _asked_mw(stage: CorridorRow, action: float) -> float:
    width = stage.p_max_mw - stage.p_min_mw
    load_mw = stage.p_min_mw + (action + 1.0) / 2.0 * width
    return load_mw if abs(load_mw - stage.idle_mw) > 1e-14 * width else stage.idle_mw


@inline
def _keep_viable(users: Users, first: int, end: int) -> None:
    """Clip the sum of some sites' first loads to its viable interval.

    The sites share the correction in proportion to their distances from their power limits.
    """
    total = low = high = least = most = 0.0
    for u in range(first, end):
        stage, device = users.corridor[u, 0], users.device[u]
        users.plan_mw[u, 0] = clip(users.plan_mw[u, 0], stage.p_min_mw, stage.p_max_mw)
        total, low, high = total + users.plan_mw[u, 0], low + device.low_mw, high + device.high_mw
        least, most = least + stage.p_min_mw, most + stage.p_max_mw
    viable = clip(total, low, high)
    if end == first + 1:
        users.plan_mw[first, 0] = viable
    elif viable != total:
        moved = (viable - total) / ((most if viable > total else least) - total)
        for u in range(first, end):
            stage = users.corridor[u, 0]
            limit = stage.p_max_mw if viable > total else stage.p_min_mw
            load_mw = users.plan_mw[u, 0] + moved * (limit - users.plan_mw[u, 0])
            users.plan_mw[u, 0] = clip(load_mw, stage.p_min_mw, stage.p_max_mw)


@inline
def _note_deviations(model: Model, state: State, u: int, entries: int) -> None:
    """Record how far a user's plan lies from its action, and its load from its announcements."""
    users, squares = state.users, 0.0
    outcome, plan_mw = users.outcome[u], users.plan_mw[u]
    for t in range(entries):
        squares += (plan_mw[t] - _asked_mw(users.corridor[u, t], users.action[u, t])) ** 2
    peak_mw = ranges_of(model, state, u).peak_mw
    outcome.correction_mw = _above_rounding(math.sqrt(squares), peak_mw)
    gap_mw = abs(plan_mw[0] - users.device[u].announced_mw)
    outcome.announcement_gap_mw = _above_rounding(gap_mw, peak_mw)
    announced = users.announced[u, state.clock.step % model.rules.horizon_steps]
    error_mw = max(plan_mw[0] - announced.least_mw, announced.most_mw - plan_mw[0])
    outcome.announcement_error_mw = _above_rounding(error_mw, peak_mw)


@kernel
def note_announcements(model: Model, state: State) -> None:
    """Remember the loads that the last dispatch assumed for the periods still to come.

    A reset's dispatch does not count toward `announced`, since none of it is executed.
    """
    clock, users, horizon = state.clock, state.users, model.rules.horizon_steps
    executed, first = clock.step - clock.solved_step, clock.solved_step % horizon
    covered = executed < clock.solved_periods
    for u in range(len(model.user)):
        plan_mw, ranges = users.plan_mw[u], users.announced[u]
        users.device[u].announced_mw = plan_mw[executed] if covered else users.default_mw[u, 0]
        ranges[first].least_mw, ranges[first].most_mw = np.inf, -np.inf
        for t in range(1, clock.solved_periods if executed else 0):
            announced = ranges[first + t if first + t < horizon else first + t - horizon]
            announced.least_mw = min(announced.least_mw, plan_mw[t])
            announced.most_mw = max(announced.most_mw, plan_mw[t])


@kernel
def plan_tanks(model: Model, state: State) -> None:
    """Give the accounts the energy that each storage user plans to hold, and its carbon now."""
    users, tanks, periods = state.users, state.accounts.tanks, state.clock.periods
    for k in range(len(model.storage_users)):
        u, holds_carbon = model.storage_users[k], model.rules.tanks_hold_carbon
        plan_mw, device = users.plan_mw[u, :periods], users.device[u]
        plan_tank(users.corridor[u], device.state, plan_mw, holds_carbon, tanks, k)
        tanks[0, k].start_kg = device.stored_kg
        for t in range(periods):
            tanks[t, k].bus = model.user[u].bus


@kernel
def move_devices(model: Model, state: State) -> None:
    """Execute the first period of each plan."""
    users, hours = state.users, model.rules.step_hours
    for u in range(len(model.user)):
        device, stage, outcome = users.device[u], users.corridor[u, 0], users.outcome[u]
        device.state = next_state(stage, device.state, device.own_mw)
        device.reference = device.next_reference
        low, high = _state_limits(model, state, u)
        half_range = ranges_of(model, state, u).state_half_range
        outside = _above_rounding(max(low - device.state, device.state - high), half_range)
        outcome.comfort_violation = outside * hours
        unmet = _above_rounding(stage.wanted_state - device.state, half_range)
        outcome.device_cost = model.user[u].unmet_price * unmet
        below_mw = stage.idle_mw + stage.unshifted_mw - users.plan_mw[u, 0]
        outcome.device_cost += model.user[u].shortfall_price * hours * max(below_mw, 0.0)
    for k in range(len(model.storage_users)):
        u, tank = model.storage_users[k], state.accounts.tanks[0, k]
        device, outcome = users.device[u], users.outcome[u]
        if outcome.comfort_violation == 0:  # so that rounding never shows as an overfull battery
            device.state = clip(device.state, *_state_limits(model, state, u))
        outcome.charge_mw = users.plan_mw[u, 0] - users.corridor[u, 0].idle_mw
        outcome.export_mw, outcome.export_kg_per_mwh = tank.export_mw, tank.intensity_kg_per_mwh
        outcome.stored_mwh = device.state
        outcome.stored_kg = device.stored_kg = tank.end_kg if device.state > EMPTY_MWH else 0.0


@inline
def _state_limits(model: Model, state: State, u: int) -> tuple[float, float]:
    """Return a device's limits in this period. Those in its corridor may have been relaxed."""
    given = model.device[state.conditions.episode.index, model.user[u].device_row, state.clock.step]
    return state.conditions.need[u] * given.state_min, state.conditions.need[u] * given.state_max


@inline
def _above_rounding(amount: float, size: float) -> float:
    return amount if amount > ROUNDING * size else 0.0
