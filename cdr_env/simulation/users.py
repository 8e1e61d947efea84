"""The users' side of a step: devices look ahead, turn actions into loads, and move on."""

import math

import numpy as np

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import clip, inline, kernel
from cdr_env.devices.projection import project
from cdr_env.devices.viability import default_plan, narrow, next_state, viable_loads
from cdr_env.simulation.random_draws import Purpose, key_for, uniform
from cdr_env.simulation.state import Users
from cdr_env.simulation.world import World

ROUNDING = 1e-9
"""A correction or a violation below this share of the quantity is reported as zero."""


@kernel
def start_devices(world: World, clock: Table, users: Users) -> None:
    for u in range(len(world.user)):
        device, draw = users.device[u], uniform(key_for(clock.key, Purpose.NEED, 0, u))
        device.need = 1.0 + world.user[u].need_spread * (2.0 * draw - 1.0)
        device.state = device.reference = world.setting[clock.episode, u].initial_state


@kernel
def plan_devices(world: World, clock: Table, forecast: Floats, users: Users) -> None:
    """Find each device's corridor, viable interval and default plan for the horizon."""
    for u in range(len(world.user)):
        user, ahead = world.user[u], world.device[clock.episode, u, clock.step :]
        weather = forecast[: clock.periods, user.weather_profile]
        default_mw = users.default_mw[u, : clock.periods]
        plan_device(user, ahead, weather, users.device[u], users.corridor[u], default_mw)


@kernel
def plan_device(
    user: Table, ahead: Table, weather: Floats, device: Table, room: Table, default_mw: Floats
) -> None:
    """`ahead` holds the dynamics of all the periods left, and `weather` those of the horizon."""
    periods = stages = len(default_mw)
    if user.hold_end:
        stages = len(ahead)
    elif user.weather_profile == 0:  # nothing is uncertain, so look on to the next fresh start
        while stages < len(ahead) and ahead[stages].retention > 0:
            stages += 1
    corridor, held_end, device.stages = room[:stages], np.nan, stages
    if user.hold_end:
        _fill(corridor, ahead, weather, device.need)
        narrow(corridor, device.reference, np.nan)
        device.next_reference = default_plan(corridor, device.reference, default_mw[:1], 1)
        held_end = default_plan(corridor, device.reference, default_mw, stages)
    _fill(corridor, ahead, weather, device.need)
    narrow(corridor, device.state, held_end)
    device.low_mw, device.high_mw = viable_loads(corridor[0], device.state)

    end, last = default_plan(corridor, device.state, default_mw, periods), corridor[periods - 1]
    if np.isnan(last.target):  # a deadline past the horizon gets its default share within it
        last.state_min = last.state_max = end
    elif stages > periods:
        last.state_min, last.state_max = last.viable_min, last.viable_max


@kernel
def _fill(corridor: Table, ahead: Table, weather: Floats, need: float) -> None:
    """Past the forecast, its last value stands in, and limits that depend on it do not count."""
    for t in range(len(corridor)):
        stage, given = corridor[t], ahead[t]
        stage.p_min_mw, stage.p_max_mw = given.p_min_mw, given.p_max_mw
        stage.nominal_mw, stage.retention, stage.gain = (
            given.nominal_mw,
            given.retention,
            given.gain,
        )
        stage.drift = given.drift + given.weather_gain * weather[min(t, len(weather) - 1)]
        stage.state_min, stage.state_max = need * given.state_min, need * given.state_max
        stage.target = need * given.target
        if t >= len(weather) and given.weather_gain != 0:
            stage.state_min, stage.state_max = -np.inf, np.inf


@inline
def _asked_mw(stage: Table, action: float) -> float:
    return stage.p_min_mw + (action + 1.0) / 2.0 * (stage.p_max_mw - stage.p_min_mw)


@kernel
def apply_actions(world: World, clock: Table, users: Users, knots: Floats) -> None:
    """Turn each action into a feasible plan for the horizon."""
    for u in range(len(world.user)):
        device, info, action = users.device[u], users.info[u], users.action[u]
        corridor, plan = users.corridor[u, : device.stages], users.plan_mw[u, : clock.periods]
        draw = uniform(key_for(clock.key, Purpose.IGNORE, clock.step, u))
        info.ignored, squares = draw < world.user[u].ignore_chance, 0.0
        if info.ignored or not clock.stepping:
            for t in range(len(plan)):
                plan[t] = users.default_mw[u, t]
        elif world.rules.schedules:
            for t in range(len(plan)):
                plan[t] = _asked_mw(corridor[t], action[t])
            project(corridor, device.state, plan, knots)
            plan[0] = clip(plan[0], device.low_mw, device.high_mw)
            for t in range(len(plan)):
                squares += (plan[t] - _asked_mw(corridor[t], action[t])) ** 2
        else:
            plan[0] = clip(_asked_mw(corridor[0], action[0]), device.low_mw, device.high_mw)
            state = next_state(corridor[0], device.state, plan[0])
            default_plan(corridor[1:], state, plan[1:], len(plan) - 1)
            squares = (plan[0] - _asked_mw(corridor[0], action[0])) ** 2
        peak = world.setting[clock.episode, u].peak_mw
        info.correction_mw = _above_rounding(math.sqrt(squares), peak)
        info.announcement_gap_mw = _above_rounding(abs(plan[0] - device.announced_mw), peak)


@kernel
def move_devices(world: World, clock: Table, users: Users) -> None:
    """Execute the plans' first period."""
    for u in range(len(world.user)):
        device, given = users.device[u], world.device[clock.episode, u, clock.step]
        device.state = next_state(users.corridor[u, 0], device.state, users.plan_mw[u, 0])
        device.reference = device.next_reference
        low, high = device.need * given.state_min, device.need * given.state_max
        room = world.setting[clock.episode, u].state_room
        outside = _above_rounding(max(low - device.state, device.state - high), room)
        users.info[u].comfort_violation = outside * world.rules.step_hours


@inline
def _above_rounding(amount: float, size: float) -> float:
    return amount if amount > ROUNDING * size else 0.0
