"""The users' side of a step: devices look ahead, turn actions into loads, and move on."""

import math

import numpy as np

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import clip, inline, kernel
from cdr_env.devices.projection import Room, project_loads
from cdr_env.devices.tank import EMPTY_MWH, plan_tank
from cdr_env.devices.viability import default_plan, narrow, next_state, viable_loads
from cdr_env.simulation.model import World
from cdr_env.simulation.random_draws import Purpose, key_for, uniform
from cdr_env.simulation.state import Users

ROUNDING = 1e-9
"""A correction or a violation below this share of the quantity is reported as zero."""


@kernel
def start_devices(world: World, clock: Table, users: Users) -> None:
    for u in range(len(world.user)):
        device, owner = users.device[u], world.user[u].first_site
        device.stored_kg, draw = 0.0, uniform(key_for(clock.key, Purpose.NEED, 0, owner))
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
        _fill(corridor, ahead, weather, device.need, user.stretch)
        narrow(corridor, device.reference, np.nan)
        device.next_reference = default_plan(corridor, device.reference, default_mw[:1], 1)
        held_end = default_plan(corridor, device.reference, default_mw, stages)
    _fill(corridor, ahead, weather, device.need, user.stretch)
    narrow(corridor, device.state, held_end)
    device.low_mw, device.high_mw = viable_loads(corridor[0], device.state)

    end, last = default_plan(corridor, device.state, default_mw, periods), corridor[periods - 1]
    if np.isnan(last.target):  # a deadline past the horizon gets its default share within it
        last.state_min = last.state_max = end
    elif stages > periods:
        last.state_min, last.state_max = last.viable_min, last.viable_max
    if user.is_store and periods < len(ahead):  # or each plan would end by emptying it
        last.state_min = end


@kernel
def _fill(corridor: Table, ahead: Table, weather: Floats, need: float, stretch: float) -> None:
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
        stage.target, stage.wanted_state = need * given.target, need * given.wanted_state
        stage.idle_mw, stage.stretch = given.idle_mw, stretch
        if t >= len(weather) and given.weather_gain != 0:
            stage.state_min, stage.state_max = -np.inf, np.inf


@inline
def _asked_mw(stage: Table, action: float) -> float:
    width = stage.p_max_mw - stage.p_min_mw
    load_mw = stage.p_min_mw + (action + 1.0) / 2.0 * width
    return load_mw if abs(load_mw - stage.idle_mw) > 1e-14 * width else stage.idle_mw


@kernel
def apply_actions(world: World, clock: Table, users: Users, room: Room) -> None:
    """Turn the actions into feasible plans for the horizon, an owner's sites at a time."""
    first, asked = 0, clock.periods if world.rules.schedules else 1
    while first < len(world.user):
        user, end = world.user[first], first + world.user[first].sites
        draw = uniform(key_for(clock.key, Purpose.IGNORE, clock.step, first))
        ignored = draw < user.ignore_chance
        acts = clock.stepping and not ignored
        for u in range(first, end):
            for t in range(asked if acts else clock.periods):
                stage, default_mw = users.corridor[u, t], users.default_mw[u, t]
                users.plan_mw[u, t] = _asked_mw(stage, users.action[u, t]) if acts else default_mw
        if acts:
            if world.rules.schedules:
                corridors, plans = users.corridor[first:end], users.plan_mw[first:end]
                state = users.device[first].state
                project_loads(corridors, state, user.pool_share, plans, clock.periods, room)
            _keep_viable(users, first, end)
        for u in range(first, end):
            if acts and not world.rules.schedules:
                device, plan = users.device[u], users.plan_mw[u, 1 : clock.periods]
                state = next_state(users.corridor[u, 0], device.state, _own_mw(world, users, u))
                default_plan(users.corridor[u, 1 : device.stages], state, plan, len(plan))
            users.info[u].ignored = ignored
            _note_departures(world, clock, users, u, asked if acts else 0)
        first = end


@inline
def _keep_viable(users: Users, first: int, end: int) -> None:
    """Clip the sum of some sites' first loads. They share the correction by the room each has."""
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
def _own_mw(world: World, users: Users, u: int) -> float:
    """The load that moves a device's state: its own, or its share of its pool's."""
    user, total = world.user[u], 0.0
    for site in range(user.first_site, user.first_site + user.sites):
        total += users.plan_mw[site, 0]
    return user.pool_share * total


@inline
def _note_departures(world: World, clock: Table, users: Users, u: int, asked: int) -> None:
    info, plan, squares = users.info[u], users.plan_mw[u], 0.0
    for t in range(asked):
        squares += (plan[t] - _asked_mw(users.corridor[u, t], users.action[u, t])) ** 2
    peak = world.setting[clock.episode, u].peak_mw
    info.correction_mw = _above_rounding(math.sqrt(squares), peak)
    info.announcement_gap_mw = _above_rounding(abs(plan[0] - users.device[u].announced_mw), peak)


@kernel
def plan_tanks(world: World, clock: Table, users: Users, tanks: Table) -> None:
    for k in range(len(world.stores)):
        u, holds_carbon = world.stores[k], world.rules.tanks_hold_carbon
        plan, device = users.plan_mw[u, : clock.periods], users.device[u]
        plan_tank(users.corridor[u], device.state, plan, holds_carbon, tanks, k)
        tanks[0, k].start_kg = device.stored_kg
        for t in range(clock.periods):
            tanks[t, k].bus = world.user[u].bus


@kernel
def move_devices(world: World, clock: Table, users: Users, tanks: Table) -> None:
    """Execute the plans' first period."""
    hours = world.rules.step_hours
    for u in range(len(world.user)):
        device, given = users.device[u], world.device[clock.episode, u, clock.step]
        stage, info = users.corridor[u, 0], users.info[u]
        device.state = next_state(stage, device.state, _own_mw(world, users, u))
        device.reference = device.next_reference
        low, high = device.need * given.state_min, device.need * given.state_max
        room = world.setting[clock.episode, u].state_room
        outside = _above_rounding(max(low - device.state, device.state - high), room)
        info.comfort_violation = outside * hours
        unmet = _above_rounding(stage.wanted_state - device.state, room)
        info.device_cost = world.user[u].unmet_price * unmet
    for k in range(len(world.stores)):
        u, tank = world.stores[k], tanks[0, k]
        device, stage, info = users.device[u], users.corridor[u, 0], users.info[u]
        if info.comfort_violation == 0:  # so that rounding never shows as an overfull store
            given = world.device[clock.episode, u, clock.step]
            low, high = device.need * given.state_min, device.need * given.state_max
            device.state = clip(device.state, low, high)
        info.charge_mw, info.export_mw = users.plan_mw[u, 0] - stage.idle_mw, tank.export_mw
        info.stored_mwh, info.export_kg_per_mwh = device.state, tank.intensity_kg_per_mwh
        info.stored_kg = device.stored_kg = tank.end_kg if device.state > EMPTY_MWH else 0.0
        info.device_cost += world.user[u].wear_per_mwh * hours * max(-info.charge_mw, 0.0)


@inline
def _above_rounding(amount: float, size: float) -> float:
    return amount if amount > ROUNDING * size else 0.0
