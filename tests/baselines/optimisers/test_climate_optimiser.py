"""The policy `climate`, against brute force and against the other planners."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cdr_env
from cdr_baselines.optimisers.climate import Climate
from cdr_baselines.optimisers.social import Social
from cdr_baselines.planner import Planner
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_env import InputError
from cdr_env.scenario.model import ForecastError

TWO_BUSES = str(Path(__file__).parents[1] / "two_buses.m")
UNITS = {"wind": (0, 0), "coal": (20, 1000), "gas": (45, 400)}  # $/MWh and kg/MWh


def small_case(seed):
    """Return a lossless scenario, and its climate cost by the merit order for loads (..., T)."""
    generator, periods = np.random.default_rng(seed), 2 + seed % 2
    fixed_mw = generator.uniform(60, 120, periods) if seed > 1 else np.full(periods, 100.0)
    sizes_mw = [generator.uniform(5, 100), generator.uniform(30, 130), 500]
    scenario = {
        "network": {"source": TWO_BUSES},
        "time": {"episode_steps": periods, "step_hours": 1},
        "profiles": {"load": (fixed_mw / 100).tolist()},
        "fixed_loads": {"profile": "load"},
        "operator": {"carbon_price_per_t": 0},
        "fuels": {fuel: {"emission_kg_per_mwh": kg} for fuel, (_, kg) in UNITS.items()},
        "generators": [
            {"bus": 1, "fuel": fuel, "capacity_mw": float(mw), "cost": [0, cost, 0]}
            for (fuel, (cost, _)), mw in zip(UNITS.items(), sizes_mw, strict=True)
        ],
        "users": [{"kind": "deferrable", "buses": [2], "load_mw": 40, "power_range": [0, 2.2]}],
    }

    def climate_cost(load_mw):
        left_mw, total = fixed_mw + load_mw, 0
        for (cost, kg), mw in zip(UNITS.values(), sizes_mw, strict=True):
            total += (cost + 0.19 * kg) * np.minimum(left_mw, mw).sum(axis=-1)
            left_mw = np.maximum(left_mw - mw, 0)
        return total

    return scenario, climate_cost


@pytest.mark.parametrize("seed", range(16))
def test_small_cases_reach_the_saving_that_brute_force_finds(seed):
    scenario, climate_cost = small_case(seed)
    periods, policy = scenario["time"]["episode_steps"], Planner(Climate())
    grid_mw = np.array(list(itertools.product(np.linspace(0, 88, 353), repeat=periods - 1)))
    loads_mw = np.column_stack([grid_mw, 40 * periods - grid_mw.sum(axis=1)])
    loads_mw = loads_mw[(loads_mw[:, -1] >= 0) & (loads_mw[:, -1] <= 88)]
    nominal = climate_cost(np.full(periods, 40.0))
    played = play(make_env(scenario, policy), policy)
    assert played.climate_cost == pytest.approx(climate_cost(played.load_mw["load_2"]), rel=1e-5)
    best_saving = nominal - climate_cost(loads_mw).min()
    assert nominal - played.climate_cost >= 0.99 * best_saving - 1e-6 * nominal


@pytest.mark.parametrize("scenario", ["year39", "cloud73"])
def test_with_exact_forecasts_it_beats_nominal_and_social_and_keeps_its_word(scenario):
    """Foresight alone would not do, since the operator would still ramp on forecasts that err."""
    loaded = cdr_env.load_scenario(scenario)
    given, errors = loaded.profiles, (ForecastError(),) * len(loaded.profiles.errors)
    exact = replace(loaded, profiles=replace(given, predicted=given.actual, errors=errors))
    policies = Planner(Climate()), make_policy("social"), make_policy("nominal")
    day = exact.splits["validation"][8]
    climate, *others = (play(make_env(exact, policy), policy, day) for policy in policies)
    assert all(climate.climate_cost < (1 - 1e-5) * other.climate_cost for other in others)
    assert sum(climate.announcement_error_mwh.values()) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("scenario", ["mixed39", "storage39", "cloud73"])
def test_at_the_carbon_price_the_descent_alone_finds_the_social_optimum(scenario):
    battery = {"bus": 16, "power_mw": 100, "energy_mwh": 400}
    storage = {"storage": [battery]} if scenario == "mixed39" else None
    price = 1000 * cdr_env.load_scenario(scenario).carbon_price_per_kg
    env = cdr_env.parallel_env(scenario, carbon_damage_per_t=price, overrides=storage)
    env.reset(seed=0, options={"episode": env.scenario.splits["validation"][3]})
    outlook = env.outlook()

    def total_cost(load_mw):
        assert outlook.all_owners.project(load_mw) == pytest.approx(load_mw, abs=1e-6)
        return outlook.evaluate(load_mw).cost.sum() + outlook.device_cost(load_mw)

    plans = [Social()(outlook), Climate(starts=())(outlook), Social(method="gradient")(outlook)]
    exact, *descents = (total_cost(outlook.default_mw) - total_cost(p.load_mw) for p in plans)
    assert [plan.method for plan in plans] == ["exact", "gradient", "gradient"]
    assert all(0.98 * exact < saving < 1.001 * exact for saving in descents)


def test_a_user_who_does_not_respond_keeps_its_default_plan():
    users = [{"kind": "deferrable", "buses": [b], "ignore_chance": c} for b, c in ((3, 0), (4, 1))]
    env = cdr_env.parallel_env("paper39", overrides={"users": users})
    env.reset(seed=0)
    moved_mw = np.abs(Climate()(env.outlook()).load_mw - env.outlook().default_mw).sum(axis=0)
    assert moved_mw[0] > 10
    assert moved_mw[1] == 0


@pytest.mark.parametrize("options", [{"effort": 0}, {"effort": np.nan}, {"starts": ["best"]}])
def test_bad_settings_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Climate(**options)


def test_replanning_finds_the_jumps_that_slow_coal_cannot_follow():
    policies = make_policy("nominal"), Planner(Climate()), Planner(Climate(starts=()), True)
    nominal, once, replanned = (play(make_env("year39", p), p, 53).climate_cost for p in policies)
    assert nominal - replanned > 3 * abs(nominal - once)
