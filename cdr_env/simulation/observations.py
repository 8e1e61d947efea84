"""What an agent sees: the time, its own device, and forecasts for its own bus."""

import math

import numpy as np

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import clip, inline, kernel
from cdr_env.devices.tank import EMPTY_MWH
from cdr_env.scenario.model import Scenario
from cdr_env.simulation.model import TYPICAL_KG_PER_MWH, TYPICAL_PRICE_PER_MWH, World
from cdr_env.simulation.operator import AVERAGE, INTENSITY, MARGINAL, PRICE
from cdr_env.simulation.options import SIGNALS
from cdr_env.simulation.state import Users

BOUND = 5.0
"""Observations are about within ±1. Rare values, such as an emergency price, are cut at ± this."""

TIME = ("hour_sin", "hour_cos", "time_left")
DEVICE = ("size", "gain_sign", "state", "time_to_target", "viable_low", "viable_high")
STORE = ("stored", "tank_intensity")
N_SCALARS = len(TIME) + len(DEVICE)


def observation_names(world: World) -> tuple[str, ...]:
    rules = world.rules
    signals = ["intensity", *(name for name in SIGNALS[1:] if rules[f"shows_{name}"])]
    series = [
        *("intensity", "default", "p_max"),
        *(name for name in ("tariff", "weather") if rules[f"shows_{name}"]),
        *signals[1:],
        *["p_min"] * bool(rules["shows_store"]),
        *["export_price"] * bool(rules["shows_export_price"]),
        *(f"pool_{name}" for name in signals if rules["shows_pool"]),
    ]
    forecasts = (f"{name}[{h}]" for name in series for h in range(rules["horizon_steps"]))
    return (*TIME, *DEVICE, *forecasts, *["tank_intensity"] * bool(rules["shows_store"]))


@inline
def _as_action(stage: Table, load_mw: float) -> float:
    width = stage.p_max_mw - stage.p_min_mw
    return 2.0 * (load_mw - stage.p_min_mw) / width - 1.0 if width > 0 else 0.0


@inline
def _put(out: Floats, at: int, stride: int, shown: bool, value: float) -> int:
    if shown:
        out[at] = clip(value, -BOUND, BOUND)
    return at + stride * shown


@inline
def _is_shown(rules: Table, signal: int) -> bool:
    hidden = (signal == MARGINAL and not rules.shows_marginal) or (
        signal == PRICE and not rules.shows_price
    )
    return not hidden and (signal != AVERAGE or rules.shows_average)


@inline
def _scaled(signal: int, value: float) -> float:
    return value / (TYPICAL_PRICE_PER_MWH if signal == PRICE else TYPICAL_KG_PER_MWH) - 1.0


@inline
def _pool_mean(user: Table, users: Users, signal: int, h: int) -> float:
    total = 0.0
    for site in range(user.first_site, user.first_site + user.sites):
        total += users.signal[site, signal, h]
    return total / user.sites


@kernel
def observe(world: World, clock: Table, forecast: Floats, users: Users) -> None:
    """Entries for periods past the episode's end are zero."""
    rules, horizon = world.rules, world.rules.horizon_steps
    first_hour = world.hour_of_day[
        world.episode_start[clock.episode] + clock.step - (not clock.periods)
    ]
    angle = 2.0 * math.pi / 24.0 * (first_hour + (not clock.periods) * rules.step_hours)
    for u in range(len(world.user)):
        user, setting, device = world.user[u], world.setting[clock.episode, u], users.device[u]
        out, corridor, signal = users.observation[u], users.corridor[u], users.signal[u]
        for k in range(len(out)):
            out[k] = 0.0
        out[0], out[1] = math.sin(angle), math.cos(angle)
        out[2] = 1.0 - 2.0 * clock.step / rules.episode_steps
        out[3], out[4] = 2.0 * setting.share - 1.0, np.sign(corridor[0].gain)
        starts_afresh = clock.periods and corridor[0].retention == 0
        now = (corridor[0].drift if user.is_store else 0.0) if starts_afresh else device.state
        state = (now / device.need - setting.state_middle) / setting.state_room
        out[5] = clip(state, -BOUND, BOUND)
        if clock.periods:
            wait = 0
            while wait < device.stages - 1 and np.isnan(corridor[wait].target):
                wait += 1
            out[6] = min(2.0 * wait / horizon - 1.0, BOUND)
            out[7] = _as_action(corridor[0], device.low_mw)
            out[8] = _as_action(corridor[0], device.high_mw)
        for h in range(clock.periods):
            stage, at = corridor[h], N_SCALARS + h
            tariff = user.price_per_mwh * forecast[h, user.price_profile]
            weather = (
                (forecast[h, user.weather_profile] - 15.0) / 20.0 if user.weather_profile else 0.0
            )
            at = _put(out, at, horizon, True, _scaled(INTENSITY, signal[INTENSITY, h]))
            at = _put(out, at, horizon, True, _as_action(stage, users.default_mw[u, h]))
            at = _put(out, at, horizon, True, stage.p_max_mw / setting.peak_mw)
            at = _put(
                out, at, horizon, rules.shows_tariff, tariff / (2 * TYPICAL_PRICE_PER_MWH) - 1.0
            )
            at = _put(out, at, horizon, rules.shows_weather, weather)
            for s in (MARGINAL, PRICE, AVERAGE):
                if _is_shown(rules, s):
                    at = _put(out, at, horizon, True, _scaled(s, signal[s, h]))
            if rules.shows_store:
                at = _put(out, at, horizon, True, stage.p_min_mw / setting.peak_mw)
            if rules.shows_export_price:
                paid = user.export_price_per_mwh * forecast[h, user.export_price_profile]
                at = _put(out, at, horizon, True, paid / (2 * TYPICAL_PRICE_PER_MWH) - 1.0)
            for s in range(len(SIGNALS) if rules.shows_pool else 0):
                if _is_shown(rules, s):
                    at = _put(out, at, horizon, True, _scaled(s, _pool_mean(user, users, s, h)))
        if user.is_store:
            held = device.stored_kg / device.state if device.state > 0 and not starts_afresh else 0
            _put(out, len(out) - 1, 0, True, _scaled(INTENSITY, held))


def state_names(scenario: Scenario, names: tuple[str, ...]) -> tuple[str, ...]:
    own = (f"{user.name}.{name}" for user in scenario.users for name in names[len(TIME) :])
    outputs = (f"{name}.output" for name in scenario.generators.names)
    horizon = range(scenario.horizon_steps)
    forecasts = (f"{name}[{h}]" for name in ("fixed_load", "available") for h in horizon)
    held = (f"{store.name}.{name}" for store in scenario.storage for name in STORE)
    return (*TIME, *own, *outputs, *forecasts, *held)


@inline
def _as_share(share: float) -> float:
    return clip(2.0 * share - 1.0, -BOUND, BOUND)


@kernel
def observe_all(
    world: World,
    clock: Table,
    own: np.ndarray,
    executed_mw: Floats,
    forecast: Floats,
    out: np.ndarray,
) -> None:
    """The global view: the time, every agent's `own` entries, and the operator's.

    The operator's are each generator's last output, and the forecasts of total fixed load and of
    total available power, as shares of their nameplate sums.
    """
    at, horizon = 0, len(forecast)
    for u in range(len(own)):
        for k in range(len(TIME) if u else 0, own.shape[1]):
            out[at] = own[u, k]
            at += 1
    for g in range(len(executed_mw)):
        unit = world.generator[g]
        out[at] = _as_share(executed_mw[g] / max(unit.p_max_mw, -unit.p_min_mw, 1e-9))
        at += 1
    for h in range(horizon):
        load = available = 0.0
        for p in range(len(world.profile)):
            load += world.profile[p].load_share * forecast[h, p]
            available += world.profile[p].capacity_share * forecast[h, p]
        out[at + h] = _as_share(load) if h < clock.periods else 0.0
        out[at + horizon + h] = _as_share(available) if h < clock.periods else 0.0


@kernel
def observe_storage(world: World, held: Table, out: np.ndarray) -> None:
    """The global view's last entries: how full each of the operator's stores is, and of what."""
    at = len(out) - len(STORE) * len(held)
    for s in range(len(held)):
        intensity = held[s].kg / held[s].mwh if held[s].mwh > EMPTY_MWH else 0.0
        at = _put(out, at, 1, True, _as_share(held[s].mwh / world.storage[s].energy_mwh))
        at = _put(out, at, 1, True, _scaled(INTENSITY, intensity))
