"""The climate cost, its signal and its rewards."""

import gymnasium
import numpy as np
import pytest

import cdr_env
from cdr_baselines.play import play
from cdr_baselines.policies import make_policy
from cdr_env import InputError


def test_the_climate_cost_swaps_the_carbon_price_for_the_damage_and_leaves_the_dispatch():
    results = [
        play(cdr_env.parallel_env("storage39", **damage), make_policy("random"), episode=3)
        for damage in ({}, {"carbon_damage_per_t": 0}, {"carbon_damage_per_t": np.float32(40)})
    ]
    for result, damage in zip(results, (190, 0, 40), strict=True):
        assert (result.carbon_damage_per_t, result.cost) == (damage, results[0].cost)
        own_costs = sum(result.device_cost.values()) + sum(result.discomfort.values())
        without_carbon = result.fuel_cost + result.emergency_cost + result.wear_cost + own_costs
        expected = without_carbon + damage * result.emissions_kg / 1000
        assert result.climate_cost == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("scenario", ["mixed39", "cloud73"])
def test_the_climate_rewards_are_the_periods_charges(scenario):
    options = {"carbon_damage_per_t": 120, "signals": ["climate"]}
    own, shared = (
        cdr_env.parallel_env(scenario, reward=reward, **options)
        for reward in ("climate", "system_climate")
    )
    for env in (own, shared):
        env.reset(seed=0)
    seen = own.outlook().users
    actions = own.default_actions()  # the first step then repeats the reset's dispatch
    rewards, period = own.step(actions)[1], own.history[0]
    charges = period.user_load_mw * [user.climate_per_mwh[0] for user in seen]
    charges += period.device_cost + period.discomfort
    assert -own.reward_scale * sum(rewards.values()) == pytest.approx(charges.sum(), rel=1e-4)
    for reward in shared.step(actions)[1].values():
        assert -shared.reward_scale * reward == pytest.approx(period.climate_cost, rel=1e-9)


def test_the_climate_signal_is_observed_on_a_scale_that_follows_the_damage():
    for damage, scale in ((190, 145), (2000, 1050)):
        env = cdr_env.parallel_env("year39", signals=["climate"], carbon_damage_per_t=damage)
        observations, user = env.reset(seed=0)[0], env.outlook().users[2]
        first = env.observation_names.index("climate[0]")
        expected = user.price_per_mwh + (damage - 40) / 1000 * user.marginal_kg_per_mwh
        shown = scale * (observations[user.name][first : first + 24] + 1)
        assert shown == pytest.approx(expected, abs=1e-6 * scale)


def test_vectors_total_the_climate_cost():
    envs = gymnasium.make_vec("cdr_env/Central-v0", 2, reward="system_climate")
    envs.reset(seed=0)
    returns = sum(envs.step(np.zeros((2, 8)))[1] for _ in range(12))
    assert -envs.reward_scale * returns == pytest.approx(envs.totals["climate_cost"])


@pytest.mark.parametrize("damage", [-1, np.nan, np.inf, "190", None, True, [190, 20]])
def test_a_damage_that_is_no_price_is_refused_by_name(damage):
    with pytest.raises(InputError, match="carbon_damage_per_t: expected a finite number"):
        cdr_env.parallel_env(carbon_damage_per_t=damage)
