"""What an agent observes: the time, its own device, and forecasts for its own bus."""

import math

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.compiled import clip, inline, kernel
from cdr_env.devices.viability import CorridorRow
from cdr_env.simulation.chargers import urgency
from cdr_env.simulation.model import Model
from cdr_env.simulation.options import Options
from cdr_env.simulation.rates import tariffs
from cdr_env.simulation.signals import INTENSITY
from cdr_env.simulation.state import State
from cdr_env.simulation.users import ranges_of

BOUND = 5.0
"""Observations are about within ±1. Rare values, such as an emergency price, are cut at ± this."""

TIME = ("hour_sin", "hour_cos", "time_left")
DEVICE = ("size", "gain_sign", "state", "time_to_target", "viable_low", "viable_high")
UNSEEN_IF_BLIND = ("intensity[", "pool_intensity[", "tank_intensity")
N_SCALARS = len(TIME) + len(DEVICE)


def observation_names(model: Model, options: Options) -> tuple[str, ...]:
    rules, signals = model.rules, [signal.name for signal in options.shown]
    series = [
        *("intensity", "default", "p_max"),
        *(name for name in ("tariff", "weather") if rules[f"shows_{name}"]),
        *signals[1:],
        *(["p_min"] if rules["shows_storage"] else []),
        *(["export_price"] if rules["shows_export_price"] else []),
        *(f"pool_{name}" for name in signals if rules["shows_pool"]),
    ]
    forecasts = (f"{name}[{h}]" for name in series for h in range(rules["horizon_steps"]))
    return (*TIME, *DEVICE, *forecasts, *(["tank_intensity"] if rules["shows_storage"] else []))


@kernel
def write_observations(model: Model, state: State) -> None:
    """Write each agent's observation, and the entries of its `info` that a reset also has.

    Entries for periods past the episode's end are zero.
    """
    rules, clock, episode = model.rules, state.clock, state.conditions.episode
    ended = not clock.periods  # the timeline may then have no further row
    hour = model.hour_of_day[episode.first_row + clock.step - ended] + ended * rules.step_hours
    angle = 2.0 * math.pi / 24.0 * hour
    sine, cosine = math.sin(angle), math.cos(angle)
    for u in range(len(model.user)):
        out, outcome = state.users.observation[u], state.users.outcome[u]
        for k in range(len(out)):
            out[k] = 0.0
        out[0], out[1], out[2] = sine, cosine, 1.0 - 2.0 * clock.step / rules.episode_steps
        _write_device(model, state, u, out)
        _write_forecasts(model, state, u, out)
        outcome.fallback = clock.solved_by_ipopt and rules.uses_fast_solver
        outcome.episode_index = episode.index


@inline
def _write_device(model: Model, state: State, u: int, out: Floats) -> None:
    user, device, corridor = model.user[u], state.users.device[u], state.users.corridor[u]
    ranges, periods = ranges_of(model, state, u), state.clock.periods
    out[3], out[4] = 2.0 * ranges.relative_size - 1.0, np.sign(corridor[0].gain)
    starts_afresh = periods and corridor[0].retention == 0
    now = (corridor[0].drift if user.can_discharge else 0.0) if starts_afresh else device.state
    centred = now / state.conditions.need[u] - ranges.state_middle
    out[5] = bounded(centred / ranges.state_half_range)
    wait = 0
    while periods and wait < device.stages - 1 and np.isnan(corridor[wait].target):
        wait += 1
    if model.fleets.point[u].fleet >= 0:
        needed_share, wait = urgency(model, state, u)
        out[5] = 1.0 - 2.0 * needed_share
    if periods:
        out[6] = bounded(2.0 * wait / model.rules.horizon_steps - 1.0)
        out[7] = _as_action(corridor[0], device.low_mw)
        out[8] = _as_action(corridor[0], device.high_mw)
    if user.can_discharge:
        held = device.stored_kg / device.state if device.state > 0 and not starts_afresh else 0
        out[len(out) - 1] = scaled_signal(model, INTENSITY, held)


@inline
def _write_forecasts(model: Model, state: State, u: int, out: Floats) -> None:
    """Write the series over the horizon, in the order of `observation_names`."""
    rules, user, users, horizon = model.rules, model.user[u], state.users, model.rules.horizon_steps
    peak_mw = ranges_of(model, state, u).peak_mw
    for h in range(state.clock.periods):
        stage, profiles, at = users.corridor[u, h], state.forecast[h], N_SCALARS + h
        at = _put(out, at, horizon, scaled_signal(model, INTENSITY, users.signal[u, INTENSITY, h]))
        at = _put(out, at, horizon, _as_action(stage, users.default_mw[u, h]))
        at = _put(out, at, horizon, stage.p_max_mw / peak_mw)
        tariff, export_price = tariffs(user, profiles)
        if rules.shows_tariff:
            at = _put(out, at, horizon, tariff / rules.tariff_scale - 1.0)
        if rules.shows_weather:
            celsius = profiles[user.weather_profile] if user.weather_profile else 15.0
            at = _put(out, at, horizon, (celsius - 15.0) / 20.0)
        for s in range(INTENSITY + 1, len(model.signal)):
            if model.signal[s].shown:
                at = _put(out, at, horizon, scaled_signal(model, s, users.signal[u, s, h]))
        if rules.shows_storage:
            at = _put(out, at, horizon, stage.p_min_mw / peak_mw)
        if rules.shows_export_price:
            at = _put(out, at, horizon, export_price / rules.tariff_scale - 1.0)
        for s in range(len(model.signal) if rules.shows_pool else 0):
            if model.signal[s].shown and u > user.first_site:  # the first site has found the mean
                at = _put(out, at, horizon, users.observation[user.first_site, at])
            elif model.signal[s].shown:
                total = 0.0
                for site in range(u, u + user.sites):
                    total += users.signal[site, s, h]
                at = _put(out, at, horizon, scaled_signal(model, s, total / user.sites))


@inline
def _put(out: Floats, at: int, horizon: int, value: float) -> int:
    """Write one entry of a series, and return the place of the same period in the next series."""
    out[at] = bounded(value)
    return at + horizon


@inline
def _as_action(stage: CorridorRow, load_mw: float) -> float:
    width = stage.p_max_mw - stage.p_min_mw
    return 2.0 * (load_mw - stage.p_min_mw) / width - 1.0 if width > 0 else 0.0


@inline
def bounded(value: float) -> float:
    return clip(value, -BOUND, BOUND)


@inline
def scaled_signal(model: Model, signal: int, value: float) -> float:
    return bounded(value / model.signal[signal].scale - 1.0)
