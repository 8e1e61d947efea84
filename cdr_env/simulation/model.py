"""What is fixed for a batch: a scenario and its options, as read-only tables for compiled code."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cdr_env import limits
from cdr_env.arrays import Floats, Ints, Record, Records
from cdr_env.devices.dynamics import Dynamics
from cdr_env.dispatch.problem import FlexibleLoad, System
from cdr_env.errors import check_choice
from cdr_env.scenario.model import Scenario
from cdr_env.simulation.fleets import Fleets, make_fleets
from cdr_env.simulation.options import SYSTEM_REWARDS, Options
from cdr_env.simulation.outages import OutageModel, make_outage_model
from cdr_env.simulation.scales import observation_scale, reward_scale


class Rules(Record):
    """The scenario's constants, and the options of the view."""

    step_hours: float
    episode_steps: int
    horizon_steps: int
    corridor_steps: int  # the furthest that any device looks ahead
    charged_signal: int  # the row of `Options.charged`
    has_system_reward: bool
    is_shaped: bool
    reward_scale: float
    tariff_scale: float
    damage_per_kg: float
    carbon_price_per_kg: float
    carbon_price_profile: int
    rating_profile: int
    takes_schedules: bool
    uses_fast_solver: bool
    needs_marginal: bool
    tanks_hold_carbon: bool
    shows_tariff: bool  # this and the rest say which optional entries an observation has
    shows_weather: bool
    shows_storage: bool
    shows_export_price: bool
    shows_pool: bool


class SignalTerms(Record):
    """One of `Options.published`, which an agent observes as value / scale - 1 if it is shown."""

    shown: bool
    scale: float
    in_dollars: bool
    taken_as_given: bool  # whether a shaped reward charges it beyond the nominal load alone


class Profile(Record):
    """The forecast error of one profile. See `ForecastError`."""

    step_std: float  # at a lead of one step
    relative: bool
    correlation: float  # between the errors of consecutive periods
    persistence: float  # the share of a published forecast's miss that lasts one more step
    minimum: float
    maximum: float
    load_share: float  # the share of the fixed load that follows this profile


class VariationTerms(Record):
    """The ranges of one profile's scale and offset. The columns are those of the scenario's."""

    profile: int
    scale_low: float
    scale_high: float
    offset_low: float
    offset_high: float


class Generator(Record):
    """One unit. The columns are those of the scenario's `Generators`."""

    p_min_mw: float
    p_max_mw: float
    q_min_mvar: float
    q_max_mvar: float
    ramp_up_mw: float
    ramp_down_mw: float
    emission_kg_per_mwh: float
    no_load_kg_per_hour: float
    availability_profile: int
    cost_profile: int
    emission_profile: int
    commitment_profile: int
    c2: float  # the fuel cost is c2 P² + c1 P + c0, in $/h
    c1: float
    c0: float
    kinks_at_zero: float  # what its kinks at negative outputs add to that cost at 0 MW
    must_run: bool


class FixedLoad(Record):
    bus: int
    p_mw: float
    q_mvar: float
    profile: int


class Agent(Record):
    """One user. The columns without a comment are those of its `User` or its `Dynamics`."""

    bus: int
    mvar_per_mw: float
    carbon_weight: float
    price_per_mwh: float
    price_profile: int
    export_price_per_mwh: float
    export_price_profile: int
    discomfort_price: float
    ignore_chance: float
    need_spread: float
    shortfall_price: float
    shift_cost_per_mwh: float
    unmet_price: float
    discharge_loss: float  # 1 / round_trip - 1
    weather_profile: int  # 0 if the device does not depend on the weather
    device_row: int  # in `Model.device`, which users with the same `Dynamics` share
    first_site: int  # of its pool; a user outside any pool is its own only site
    sites: int
    pool_share: float
    can_discharge: bool
    hold_end: bool


class DevicePeriod(Record):
    """One period of a user's `Dynamics`."""

    p_min_mw: float
    p_max_mw: float
    nominal_mw: float
    retention: float
    gain: float
    drift: float
    weather_gain: float
    target: float
    state_min: float
    state_max: float
    idle_mw: float
    wanted_state: float


class DeviceEpisode(Record):
    """A device's initial state in one episode, and the ranges that scale its observations."""

    initial_state: float
    state_middle: float
    state_half_range: float
    peak_mw: float
    relative_size: float  # its peak over the largest of all users'


class BatteryTerms(Record):
    """One of the operator's batteries. The columns are those of the scenario's `storage`."""

    charge_mw: float
    discharge_mw: float
    energy_mwh: float
    initial_mwh: float
    least_mwh: float
    efficiency: float
    retention: float
    wear_per_mwh: float


class Model(NamedTuple):
    """Everything that the episodes of a batch share."""

    rules: Rules
    signal: Records[SignalTerms]
    split_episodes: Ints  # the episodes that a reset draws from
    episode_start: Ints  # (episodes,): the row of the timeline at which each begins
    hour_of_day: Floats  # (timeline,)
    actual: Floats  # (timeline, profiles); read these two through `conditions`
    predicted: Floats
    profile: Records[Profile]
    variation: Records[VariationTerms]
    outages: OutageModel
    generator: Records[Generator]
    load: Records[FixedLoad]
    user: Records[Agent]
    storage_users: Ints  # the positions of the users that have a tank
    device: Records[Records[Records[DevicePeriod]]]  # (episodes, distinct devices, steps)
    device_episode: Records[Records[DeviceEpisode]]  # (episodes, distinct devices)
    fleets: Fleets
    battery: Records[BatteryTerms]


def make_system(scenario: Scenario) -> System:
    """Return the part of C-PD that is the same at every step of a scenario."""
    generators = scenario.generators
    mean_price_factor = float(scenario.profiles.actual[:, scenario.carbon_price_profile].mean())
    return System(
        network=scenario.network,
        gen_bus=generators.bus,
        ramped=np.isfinite(generators.ramp_up_mw) | np.isfinite(generators.ramp_down_mw),
        step_hours=scenario.step_hours,
        carbon_price_per_kg=scenario.carbon_price_per_kg * mean_price_factor,
        emergency_price_per_mwh=scenario.emergency_price_per_mwh,
        emergency_kg_per_mwh=scenario.emergency_kg_per_mwh,
        kinks=generators.kinks,
        curvature_per_mw2h=scenario.curvature_per_mw2h,
        draws=tuple(
            FlexibleLoad(s, battery.bus, curvature_per_mw2h=battery.curvature_per_mw2h)
            for s, battery in enumerate(scenario.storage)
            for _ in ("charge", "discharge")
        ),
        stores=len(scenario.storage),
        stores_hold_carbon=scenario.storage_carbon == "tank",
    )


def make_model(scenario: Scenario, options: Options) -> Model:
    split = options.split or ("train" if scenario.splits.get("train") else "all")
    check_choice("split", split, tuple(name for name, days in scenario.splits.items() if days))
    devices, rows = scenario.devices()
    device, user = _devices(scenario, devices), _users(scenario, rows)
    signals, damage = options.published, options.carbon_damage_per_t
    return Model(
        rules=_rules(scenario, options, user, _corridor_steps(scenario, devices, device)),
        signal=SignalTerms.table(
            in_dollars=[each.in_dollars for each in signals],
            taken_as_given=[each.in_dollars or each.needs_marginal for each in signals],
            shown=[each in options.shown for each in signals],
            scale=[observation_scale(scenario, each.option, damage) for each in signals],
        ),
        split_episodes=np.array(scenario.splits[split], np.int64),
        episode_start=np.array(scenario.episode_starts, np.int64),
        hour_of_day=np.array(scenario.profiles.hour_of_day, np.float64),
        actual=np.array(scenario.profiles.actual, np.float64, order="C"),
        predicted=np.array(scenario.profiles.predicted, np.float64, order="C"),
        profile=_profiles(scenario),
        variation=VariationTerms.table(**_columns(VariationTerms, scenario.profiles.variations)),
        outages=make_outage_model(scenario),
        generator=_generators(scenario),
        load=FixedLoad.table(**vars(scenario.fixed_loads)),
        user=user,
        storage_users=np.flatnonzero([each.dynamics.is_storage for each in scenario.users]),
        device=device,
        device_episode=_device_episodes(devices, device),
        fleets=make_fleets(scenario),
        battery=BatteryTerms.table(**_columns(BatteryTerms, scenario.storage)),
    )


def _columns(record: type[Record], items: Sequence[Any]) -> dict[str, list[Any]]:
    """Collect the attributes of `items` that `record` has columns for."""
    names = (name for name in record.columns() if all(hasattr(item, name) for item in items[:1]))
    return {name: [getattr(item, name) for item in items] for name in names}


def _rules(
    scenario: Scenario, options: Options, user: Records[Agent], corridor_steps: int
) -> Rules:
    return Rules.row(
        step_hours=scenario.step_hours,
        episode_steps=scenario.episode_steps,
        horizon_steps=scenario.horizon_steps,
        corridor_steps=corridor_steps,
        charged_signal=options.published.index(options.charged),
        has_system_reward=options.reward in SYSTEM_REWARDS,
        is_shaped=options.shaped,
        reward_scale=reward_scale(scenario, options),
        damage_per_kg=options.carbon_damage_per_t / 1000,
        carbon_price_per_kg=scenario.carbon_price_per_kg,
        carbon_price_profile=scenario.carbon_price_profile,
        rating_profile=scenario.rating_profile,
        tariff_scale=2 * observation_scale(scenario, "price"),
        takes_schedules=options.action == "schedule",
        uses_fast_solver=options.solver == "fast",
        needs_marginal=options.needs_marginal,
        tanks_hold_carbon=scenario.storage_carbon == "tank",
        shows_tariff=user["price_per_mwh"].any(),
        shows_weather=user["weather_profile"].any(),
        shows_storage=user["can_discharge"].any(),
        shows_export_price=user["export_price_per_mwh"].any(),
        shows_pool=(user["sites"] > 1).any(),
    )


def _profiles(scenario: Scenario) -> Records[Profile]:
    def decay_per_step(hours: float) -> float:
        return float(np.exp(-scenario.step_hours / hours)) if hours > 0 else 0.0

    errors, loads = scenario.profiles.errors, scenario.fixed_loads
    load_mw = np.bincount(loads.profile.astype(np.int64), loads.p_mw, len(errors))
    return Profile.table(
        **_columns(Profile, errors),
        step_std=[error.std_at_24h * np.sqrt(scenario.step_hours / 24) for error in errors],
        correlation=[decay_per_step(error.correlation_hours) for error in errors],
        persistence=[decay_per_step(error.persistence_hours) for error in errors],
        load_share=load_mw / (loads.p_mw.sum() or 1.0),
    )


def _generators(scenario: Scenario) -> Records[Generator]:
    units = scenario.generators
    given = {name: value for name, value in vars(units).items() if name in Generator.columns()}
    table = Generator.table(
        **given, **dict(zip(("c2", "c1", "c0"), units.fuel_cost.T, strict=True))
    )
    for kink in units.kinks:
        table["kinks_at_zero"][kink.generator] += kink.cost_per_mwh * max(-kink.at_mw, 0.0)
    return table


def _users(scenario: Scenario, device_rows: Ints) -> Records[Agent]:
    users, profiles = scenario.users, scenario.profiles.names
    devices = [user.dynamics for user in users]
    return Agent.table(
        **_columns(Agent, devices) | _columns(Agent, users),  # a user has its export price resolved
        discharge_loss=[1 / device.round_trip - 1 for device in devices],
        weather_profile=[profiles.index(each.weather) if each.weather else 0 for each in devices],
        device_row=device_rows,
        first_site=[user.pool[0] if user.pool else u for u, user in enumerate(users)],
        sites=[len(user.pool) or 1 for user in users],
    )


def _devices(scenario: Scenario, devices: list[Dynamics]) -> Records:
    device = DevicePeriod.zeros(len(scenario.episode_starts), len(devices), scenario.episode_steps)
    for k, dynamics in enumerate(devices):
        for name in DevicePeriod.columns():
            device[name][:, k] = getattr(dynamics, name)
    return device


def _corridor_steps(scenario: Scenario, devices: list[Dynamics], device: Records) -> int:
    """Return the horizon plus the longest wait for a fresh start, but no more than an episode."""
    steps, horizon = np.arange(scenario.episode_steps), scenario.horizon_steps
    wait = (steps - np.maximum.accumulate(steps * (device["retention"] == 0), axis=2)).max()
    ahead = len(steps) if any(each.hold_end for each in devices) else horizon + wait
    ahead = max(horizon, min(ahead, len(steps)))
    limits.refuse_above(limits.CELLS, len(scenario.users) * ahead, "agents times steps ahead")
    return ahead


def _device_episodes(devices: list[Dynamics], device: Records) -> Records:
    initial = np.zeros(device.shape[:2])
    for k, dynamics in enumerate(devices):
        initial[:, k] = dynamics.initial_state
    marks = [initial[..., None], device["target"], device["state_min"], device["state_max"]]
    states = np.concatenate(marks, axis=2)
    states[np.isinf(states)] = np.nan
    low, high = np.nanmin(states, axis=2), np.nanmax(states, axis=2)
    peak = np.maximum(device["p_max_mw"], -device["p_min_mw"]).max(axis=2)
    return DeviceEpisode.table(
        initial_state=initial,
        state_middle=(low + high) / 2,
        state_half_range=np.where(high > low, (high - low) / 2, 1.0),
        peak_mw=np.where(peak > 0, peak, 1.0),
        relative_size=peak / np.maximum(peak.max(axis=1, keepdims=True), 1e-12),
    )
