"""A scenario and its options as read-only tables for compiled code, shared by all episodes."""

from typing import Any, NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Ints, Table
from cdr_env.dispatch.problem import Draw, System
from cdr_env.errors import check_choice
from cdr_env.scenario.model import Scenario
from cdr_env.simulation.options import REWARDS, Options

TYPICAL_KG_PER_MWH = 500.0
TYPICAL_PRICE_PER_MWH = 50.0
"""With the above, the fixed scales of observations and rewards. Being fixed, they leak no data."""

DEVICE_COLUMNS = (
    *("p_min_mw", "p_max_mw", "nominal_mw", "retention", "gain", "drift", "weather_gain"),
    *("target", "state_min", "state_max", "idle_mw", "wanted_state"),
)
STORAGE_COLUMNS = (
    *("charge_mw", "discharge_mw", "energy_mwh", "initial_mwh", "least_mwh"),
    *("efficiency", "retention", "wear_per_mwh"),
)


class World(NamedTuple):
    rules: Table  # one row
    pool: Ints  # the episodes that a reset draws from
    episode_start: Ints
    hour_of_day: Floats
    actual: Floats  # (timeline, profiles)
    predicted: Floats
    profile: Table
    generator: Table
    load: Table
    user: Table
    stores: Ints  # the users that are stores
    device: Table  # (episodes, users, steps): the users' `Dynamics`
    setting: Table  # (episodes, users): what holds for a whole episode
    storage: Table  # the operator's stores


def make_system(scenario: Scenario) -> System:
    generators = scenario.generators
    return System(
        network=scenario.network,
        gen_bus=generators.bus,
        ramped=np.isfinite(generators.ramp_up_mw) | np.isfinite(generators.ramp_down_mw),
        step_hours=scenario.step_hours,
        carbon_price_per_kg=scenario.carbon_price_per_kg,
        emergency_price_per_mwh=scenario.emergency_price_per_mwh,
        emergency_kg_per_mwh=scenario.emergency_kg_per_mwh,
        kinks=generators.kinks,
        curvature_per_mw2h=scenario.curvature_per_mw2h,
        draws=tuple(
            Draw(s, store.bus, curvature_per_mw2h=store.curvature_per_mw2h)
            for s, store in enumerate(scenario.storage)
            for _ in ("charge", "discharge")
        ),
        stores=len(scenario.storage),
        stores_hold_carbon=scenario.storage_carbon == "tank",
    )


def make_world(scenario: Scenario, options: Options) -> World:
    split = options.split or ("train" if scenario.splits.get("train") else "all")
    check_choice("split", split, tuple(name for name, pool in scenario.splits.items() if pool))
    device, user = _devices(scenario), _users(scenario)
    errors, loads, units = scenario.profiles.errors, scenario.fixed_loads, scenario.generators
    rules = _table(
        step_hours=[float(scenario.step_hours)],
        episode_steps=[scenario.episode_steps],
        horizon_steps=[scenario.horizon_steps],
        schedules=[options.action == "schedule"],
        fast=[options.solver == "fast"],
        reward=[REWARDS.index(options.reward)],
        reward_scale=[_reward_scale(scenario, options.reward, device)],
        marginal=[options.needs_marginal],
        shows_marginal=["marginal" in options.signals],
        shows_price=["price" in options.signals],
        shows_average=["average" in options.signals],
        shows_store=[bool(user["is_store"].any())],
        shows_export_price=[bool(user["export_price_per_mwh"].any())],
        shows_pool=[bool((user["sites"] > 1).any())],
        tanks_hold_carbon=[scenario.storage_carbon == "tank"],
        shows_tariff=[bool(user["price_per_mwh"].any())],
        shows_weather=[bool(user["weather_profile"].any())],
    )
    return World(
        rules=rules.reshape(()),
        pool=np.array(scenario.splits[split], np.int64),
        episode_start=np.array(scenario.episode_starts, np.int64),
        hour_of_day=np.array(scenario.profiles.hour_of_day, np.float64),
        actual=np.array(scenario.profiles.actual, np.float64, order="C"),
        predicted=np.array(scenario.profiles.predicted, np.float64, order="C"),
        profile=_table(
            step_std=_floats(e.std_at_24h * np.sqrt(scenario.step_hours / 24) for e in errors),
            relative=[bool(e.relative) for e in errors],
            correlation=_floats(_correlation(scenario, e.correlation_hours) for e in errors),
            persistence=_floats(_correlation(scenario, e.persistence_hours) for e in errors),
            minimum=_floats(e.minimum for e in errors),
            maximum=_floats(e.maximum for e in errors),
            load_share=_shares(loads.profile, loads.p_mw, len(errors)),
            capacity_share=_shares(units.availability_profile, units.p_max_mw, len(errors)),
        ),
        generator=_generators(scenario),
        load=_table(
            bus=_ints(loads.bus),
            p_mw=_floats(loads.p_mw),
            q_mvar=_floats(loads.q_mvar),
            profile=_ints(loads.profile),
        ),
        user=user,
        stores=np.flatnonzero(user["is_store"]).astype(np.int64),
        device=device,
        setting=_settings(scenario, device),
        storage=_table(
            **{key: _floats(getattr(s, key) for s in scenario.storage) for key in STORAGE_COLUMNS}
        ),
    )


def _floats(values: Any) -> Floats:
    return np.fromiter(values, np.float64)


def _ints(values: Any) -> Ints:
    return np.fromiter(values, np.int64)


def _table(**columns: Any) -> Table:
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    dtype = np.dtype([(name, array.dtype) for name, array in arrays.items()], align=True)
    table = np.zeros(next(iter(arrays.values())).shape, dtype)
    for name, array in arrays.items():
        table[name] = array
    return table


def _correlation(scenario: Scenario, hours: float) -> float:
    """Between the errors of two periods in a row."""
    return float(np.exp(-scenario.step_hours / hours)) if hours > 0 else 0.0


def _shares(profile: Ints, size: Floats, profiles: int) -> Floats:
    """How much of some things' total size follows each profile."""
    return np.bincount(_ints(profile), size, profiles) / (np.abs(size).sum() or 1.0)


def _generators(scenario: Scenario) -> Table:
    source = scenario.generators
    limits = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "ramp_up_mw", "ramp_down_mw")
    emissions = ("emission_kg_per_mwh", "no_load_kg_per_hour")
    profiles = ("availability_profile", "cost_profile", "emission_profile", "commitment_profile")

    def column(name: str) -> Any:
        return np.broadcast_to(getattr(source, name), len(source.names))

    return _table(
        **{name: _floats(column(name)) for name in (*limits, *emissions)},
        **{name: _ints(column(name)) for name in profiles},
        **{f"c{2 - k}": _floats(source.fuel_cost[:, k]) for k in range(3)},
        must_run=np.asarray(source.must_run, bool),
    )


def _users(scenario: Scenario) -> Table:
    users, names = scenario.users, scenario.profiles.names
    terms = ("mvar_per_mw", "carbon_weight", "price_per_mwh", "discomfort_price", "ignore_chance")
    of_device = ("need_spread", "wear_per_mwh", "unmet_price")
    return _table(
        **{name: _floats(getattr(user, name) for user in users) for name in terms},
        **{name: _floats(getattr(user.dynamics, name) for user in users) for name in of_device},
        stretch=_floats(1 / user.dynamics.round_trip - 1 for user in users),
        export_price_per_mwh=_floats(user.export_price_per_mwh for user in users),
        export_price_profile=_ints(user.export_price_profile for user in users),
        # A user outside any pool is its own only site.
        first_site=_ints(min(user.pool, default=u) for u, user in enumerate(users)),
        sites=_ints(len(user.pool) or 1 for user in users),
        pool_share=_floats(user.pool_share for user in users),
        is_store=[user.dynamics.is_store for user in users],
        bus=_ints(user.bus for user in users),
        price_profile=_ints(user.price_profile for user in users),
        weather_profile=_ints(
            names.index(user.dynamics.weather) if user.dynamics.weather else 0 for user in users
        ),
        hold_end=[bool(user.dynamics.hold_end) for user in users],
    )


def _devices(scenario: Scenario) -> Table:
    shape = (len(scenario.episode_starts), len(scenario.users), scenario.episode_steps)
    device = np.zeros(shape, [(name, "f8") for name in DEVICE_COLUMNS])
    for u, user in enumerate(scenario.users):
        for name in DEVICE_COLUMNS:
            device[name][:, u] = getattr(user.dynamics, name)
    return device


def _settings(scenario: Scenario, device: Table) -> Table:
    """Each device's first state, and the ranges that its observations are scaled by."""
    initial = np.zeros(device.shape[:2])
    for u, user in enumerate(scenario.users):
        initial[:, u] = user.dynamics.initial_state
    marks = [initial[..., None], device["target"], device["state_min"], device["state_max"]]
    states = np.concatenate(marks, axis=2)
    states[np.isinf(states)] = np.nan
    low, high = np.nanmin(states, axis=2), np.nanmax(states, axis=2)
    peak = np.maximum(device["p_max_mw"], -device["p_min_mw"]).max(axis=2)
    return _table(
        initial_state=initial,
        state_middle=(low + high) / 2,
        state_room=np.where(high > low, (high - low) / 2, 1.0),
        peak_mw=np.where(peak > 0, peak, 1.0),
        share=peak / np.maximum(peak.max(axis=1, keepdims=True), 1e-12),
    )


def _reward_scale(scenario: Scenario, reward: str, device: Table) -> float:
    """What a typical period would cost at typical rates, in $, to one significant digit."""
    means, loads = np.abs(scenario.profiles.predicted).mean(axis=0), scenario.fixed_loads
    nominal_mw = device["nominal_mw"].mean(axis=(0, 2))
    for u, user in enumerate(scenario.users):
        if user.dynamics.is_store:  # a quarter of its range, since it may have no load of its own
            nominal_mw[u] += np.mean(device["p_max_mw"][:, u] - device["p_min_mw"][:, u]) / 4
    if reward == "system":
        per_hour = TYPICAL_PRICE_PER_MWH * (nominal_mw.sum() + loads.p_mw @ means[loads.profile])
    elif reward == "price":
        per_hour = TYPICAL_PRICE_PER_MWH * nominal_mw.mean()
    else:
        rates = [
            user.carbon_weight * TYPICAL_KG_PER_MWH
            + abs(user.price_per_mwh) * means[user.price_profile]
            for user in scenario.users
        ]
        per_hour = np.mean(nominal_mw * rates)
    return float(f"{per_hour * scenario.step_hours:.0e}") or 1.0
