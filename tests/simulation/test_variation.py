"""Profiles that vary by episode, and carbon prices and ratings that follow profiles."""

import numpy as np
import pytest

import cdr_env
from cdr_baselines.optimisers.iterative import Iterative
from cdr_baselines.play.metrics import stacked
from cdr_env import InputError

PRICES = [0, 10, 20, 300, 80, 40, 0, 150, 60, 30, 90, 250]
BY_PERIOD = {"profiles": {"carbon": PRICES}, "operator": {"carbon_price_per_t": "carbon"}}
BENT = {"cost": None, "cost_curve": [[0, 0], [500, 10_000], [1000, 30_000]]}
BENT["emission_curve"] = [[0, 0], [500, 500_000], [1000, 900_000]]
"""This unit's cost is convex up to a carbon price of 100 $/t."""


def play(scenario, overrides, seed=0, **options):
    env = cdr_env.parallel_env(scenario, overrides=overrides, **options)
    env.reset(seed=seed, options={"episode": 0})
    rows = []
    while env.agents:
        rows.append(np.append(env.state(), env.outlook(foresight=True).problem.load_mw.sum()))
        env.step(env.default_actions())
    return env, np.array(rows)


def test_a_varied_episode_is_that_of_a_scenario_with_its_draws_written_in():
    """The truth, a published forecast and its random errors all follow, within the bounds."""
    wind, published = np.linspace(0.1, 0.9, 12), np.linspace(0.3, 0.8, 12)
    keys = {"values": wind, "forecast": "published", "error": {"std_at_24h": 0.1}}
    vary = {"vary": {"scale": [1.3, 1.5], "offset": [-0.3, -0.2]}}
    env, seen = play("paper39", {"profiles": {"wind": keys | vary, "published": published}})
    scale, offset = env.draws["wind.scale"], env.draws["wind.offset"]
    fixed = {"scale": scale, "offset": offset, "clip": [0, 1]}
    written = {"wind": keys | fixed, "published": {"values": published} | fixed}
    twin, expected = play("paper39", {"profiles": written})
    assert seen == pytest.approx(expected, abs=1e-6)
    available = stacked(env.history).available_mw[:, 0] / 2600
    assert available == pytest.approx((scale * wind + offset).clip(0, 1))
    assert available[0] == 0
    assert stacked(env.history).cost == pytest.approx(stacked(twin.history).cost)


def test_draws_are_uniform_and_leave_the_users_nominal_load_alone():
    profiles = {"load": {"vary": {"scale": [0.9, 1.1], "offset": [0, 0.1]}}}
    envs = cdr_env.vector_env(
        "year39", 300, overrides={"profiles": profiles, "time": {"horizon_steps": 1}}
    )
    assert np.isnan(envs.draws["load.scale"]).all()
    envs.reset(seed=0, options={"episode": 7})
    shares = (envs.draws["load.scale"] - 0.9) / 0.2, envs.draws["load.offset"] / 0.1
    assert np.abs(np.sort(shares) - np.linspace(0, 1, 300)).max() < 0.1
    assert abs(np.corrcoef(shares)[0, 1]) < 0.2
    assert not np.ptp(envs.batch.state.users.default_mw, axis=0).any()


def test_emergency_supply_is_as_dirty_as_the_highest_draw():
    changes = {"profiles": {"coal": {"daily": [1000], "vary": {"scale": [1, 1.2]}}}}
    changes["fuels"] = {"coal": {"emission_kg_per_mwh": "coal"}}
    assert cdr_env.load_scenario("paper39", changes).emergency_kg_per_mwh == 1200


@pytest.mark.parametrize("solver", ["fast", "ipopt"])
def test_the_climate_signal_is_the_derivative_of_climate_cost_under_prices_by_period(solver):
    env = cdr_env.parallel_env("paper39", overrides=BY_PERIOD, signals=["climate"], solver=solver)
    env.reset(seed=0)
    outlook, unpriced_per_kg = env.outlook(), (190 - np.array(PRICES)) / 1000
    signal = outlook.published("climate")[0]
    for t, u in ((0, 0), (2, 3), (3, 7), (10, 5)) if solver == "fast" else ((2, 3),):
        step = np.zeros_like(signal)
        step[t, u] = 0.1
        up, down = (outlook.evaluate(outlook.default_mw + way * step) for way in (1, -1))
        rise = (up.cost - down.cost).sum() + unpriced_per_kg @ (up.emissions_kg - down.emissions_kg)
        assert signal[t, u] == pytest.approx(rise / 0.4, rel=1e-3)
    gradient = outlook.evaluate(outlook.default_mw).gradient(cost=1, emissions_kg=unpriced_per_kg)
    assert gradient / 2 == pytest.approx(signal, rel=1e-4)


def test_each_period_pays_its_own_carbon_price():
    env = play("paper39", BY_PERIOD)[0]
    tonnes = stacked(env.history).emissions_kg / 1000
    assert stacked(env.history).carbon_cost == pytest.approx(PRICES * tonnes)
    assert stacked(env.history).climate_cost == pytest.approx(
        stacked(env.history).fuel_cost + 190 * tonnes
    )
    env.reset(seed=0)
    plan = Iterative("climate", max_iterations=1)(env.outlook())
    assert plan.cost_by_iteration[0] == pytest.approx(
        stacked(play("paper39", BY_PERIOD)[0].history).climate_cost.sum(), rel=1e-6
    )


def test_a_profile_of_ratings_acts_as_the_same_number_does():
    by_profile = {"profiles": {"rating": {"daily": [1.2]}}, "network": {"rating_scale": "rating"}}
    costs = [
        stacked(play("paper39", changes)[0].history).cost
        for changes in (by_profile, {"network": {"rating_scale": 1.2}}, {})
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)
    assert costs[0].sum() > 1.01 * costs[2].sum()


def test_no_forecast_of_the_carbon_price_makes_a_cost_concave():
    carbon = {"daily": [95], "error": {"std_at_24h": 200}}
    changes = BY_PERIOD | {"profiles": {"carbon": carbon}, "generators": {1: BENT}}
    env = cdr_env.parallel_env("paper39", overrides=changes)
    prices = []
    for seed in range(4):
        env.reset(seed=seed)
        prices += list(env.outlook().problem.carbon_price_per_kg)
    assert (min(prices), max(prices)) == pytest.approx((0, 0.1))


@pytest.mark.parametrize(
    ("profile", "changes", "message"),
    [
        ({"vary": {"scale": [2, 1]}}, {}, r"profiles.p.vary.scale: expected \[low, high\]"),
        ({"vary": {}, "forecast": "load"}, {"profiles": {"load": {"vary": {}}}}, "p: forecast: "),
        ({"vary": {}}, {"generators": {1: {"commitment": "p"}}}, "commitment: .* cannot vary"),
        ({"offset": -1}, {"network": {"rating_scale": "p"}}, "network: rating_scale: profile 'p'"),
        ({}, {"network": {"rating_scale": 0}}, "rating_scale: .*expected"),
        ({"scale": -1}, {"operator": {"carbon_price_per_t": "p"}}, "carbon_price_per_t: profile"),
        ({}, {"operator": {"carbon_price_per_t": -1}}, "carbon_price_per_t: .*expected"),
        ({}, {"operator": {"carbon_price_per_t": "q"}}, "carbon_price_per_t: unknown profile"),
        (
            {"vary": {"scale": [50, 120]}},
            {"operator": {"carbon_price_per_t": "p"}, "generators": {1: BENT}},
            "not convex at 500 MW; operator.carbon_price_per_t reaches 120, and may be at most 100",
        ),
    ],
)
def test_bad_conditions_are_refused_by_key(profile, changes, message):
    profiles = {"p": {"daily": [1]} | profile} | changes.get("profiles", {})
    with pytest.raises(InputError, match=message):
        cdr_env.load_scenario("paper39", changes | {"profiles": profiles})
