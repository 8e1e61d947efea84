"""From a scenario's document to the arrays that the simulation reads."""

import warnings
from dataclasses import fields, is_dataclass, replace

import numpy as np

from cdr_env.scenario.buses import build_case
from cdr_env.scenario.document import Document
from cdr_env.scenario.generators import build_generators, dirtiest_kg_per_mwh
from cdr_env.scenario.model import Scenario
from cdr_env.scenario.outages import build_outages
from cdr_env.scenario.parse import at, parse
from cdr_env.scenario.price_scale import clipped_prices
from cdr_env.scenario.profiles import read_profiles
from cdr_env.scenario.schema import ScenarioKeys
from cdr_env.scenario.storage import build_storage
from cdr_env.scenario.timeline import cut_episodes
from cdr_env.scenario.users import Demand, build_users, parse_users


def build_scenario(document: Document) -> Scenario:
    keys = parse(ScenarioKeys, document)
    user_keys = parse_users(keys.users)
    timeline, profiles = read_profiles(keys.profiles, keys.time)
    with at("time"):
        episodes = cut_episodes(timeline, keys.time)
    with at("network"):
        rating_scale, rating_profile = profiles.factor(keys.network.rating_scale, "rating_scale")
        case = build_case(keys.network, rating_scale)
    with at("operator"):
        carbon_price = profiles.factor(keys.operator.carbon_price_per_t, "carbon_price_per_t")
    generators = build_generators(keys, case, profiles, carbon_price)
    emergency_kg_per_mwh = dirtiest_kg_per_mwh(keys, generators, profiles)
    demand = Demand(case)
    users = build_users(user_keys, demand, profiles, episodes)
    with at("fixed_loads"):
        fixed_loads = demand.fixed_loads(keys.fixed_loads, profiles)
    scenario = Scenario(
        name=keys.name,
        description=keys.description.strip(),
        network=case.network,
        generators=generators,
        fixed_loads=fixed_loads,
        users=users,
        profiles=profiles.finish(keys.forecast_errors),
        step_hours=episodes.step_hours,
        episode_steps=keys.time.episode_steps,
        horizon_steps=keys.time.horizon_steps or keys.time.episode_steps,
        episode_starts=episodes.rows[:, 0].copy(),
        episode_labels=episodes.labels,
        splits=episodes.splits,
        carbon_price_per_kg=carbon_price[0] / 1000,
        carbon_price_profile=carbon_price[1],
        rating_profile=rating_profile,
        emergency_price_per_mwh=keys.operator.emergency_price_per_mwh,
        emergency_kg_per_mwh=emergency_kg_per_mwh,
        storage_carbon=keys.operator.storage_carbon,
        curvature_per_mw2h=keys.operator.curvature_per_mw2h,
        storage=build_storage(keys, case, episodes.step_hours),
        start=timeline.start,
        episode_shifts_s=episodes.shifts_s,
        typical_price_per_mwh=keys.typical_price_per_mwh,
    )
    scenario = replace(scenario, outages=build_outages(keys.outages, scenario))
    _freeze(scenario, set())
    for message in clipped_prices(scenario):
        warnings.warn(f"{scenario.name}: {message}", stacklevel=1)
    return scenario


def _freeze(value: object, seen: set[int]) -> None:
    """Make every array read-only, since environments share one scenario."""
    if id(value) in seen:
        return
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple):
        for item in value:
            _freeze(item, seen)
    elif is_dataclass(value):
        for field in fields(value):
            _freeze(getattr(value, field.name), seen)
