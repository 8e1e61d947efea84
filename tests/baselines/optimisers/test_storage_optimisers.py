"""The baselines on stores and pools. The reference costs are from a separate IPOPT model."""

import numpy as np
import pytest

import cdr_env
from cdr_baselines.optimisers.polytope import least_cost
from cdr_baselines.optimisers.response import best_response
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy

SITES = {"buses": [4, 16, 27]}
BATTERY = SITES | {"kind": "battery", "load_mw": 100, "power_mw": 300, "energy_mwh": 1200}
POOL = SITES | {"kind": "deferrable", "pooled": True, "load_mw": 200}
DROPPING = POOL | {"energy_range": [0.8, 1], "carbon_weight": 0.1}


def run(users, name, overrides=None, **options):
    policy = make_policy(name, **options)
    scenario = cdr_env.load_scenario("paper39", {"users": users, **(overrides or {})})
    return play(make_env(scenario, policy), policy)


@pytest.mark.parametrize(
    ("user", "policy", "cost", "wear"),
    [
        (BATTERY, "nominal", 3_168_889, 0),
        (BATTERY, "social", 3_063_833, 0),
        (BATTERY | {"wear_per_mwh": 5}, "social", 3_065_745, 15_586),
        (BATTERY | {"export": False}, "social", 3_070_584, 0),
        (POOL, "nominal", 3_645_883, 0),
        (POOL, "social", 3_569_797, 0),
    ],
)
def test_reference_costs(user, policy, cost, wear):
    result = run([user], policy)
    assert result.cost == pytest.approx(cost, rel=1e-6)
    assert sum(result.device_cost.values()) == pytest.approx(wear, rel=1e-4)
    assert result.planning is None or result.planning.planned_cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize(("price", "dropped"), [(5, 0.2), (500, 0)])
@pytest.mark.parametrize("policy", ["greedy", "iterative", "social"])
def test_work_is_dropped_only_where_that_is_cheaper(policy, price, dropped):
    user = DROPPING | {"unmet_price_per_mwh": price, "price_per_mwh": 20}
    paid = sum(run([user], policy).device_cost.values())
    assert paid == pytest.approx(price * dropped * 600 * 24, abs=1)


def test_kkt_is_certified_with_stores_and_a_pool():
    users = [
        BATTERY | {"buses": [4, 16], "wear_per_mwh": 2},
        DROPPING | {"unmet_price_per_mwh": 40},
    ]
    result = run(users, "kkt")
    assert result.planning.certificates[0].certified
    best, kkt, nominal = (
        each.cost + sum(each.device_cost.values())
        for each in (run(users, "social"), result, run(users, "nominal"))
    )
    assert best < kkt < nominal


@pytest.mark.parametrize("signal", ["intensity", "average", "marginal", "price"])
def test_following_a_signal_with_replanning_keeps_every_limit(signal):
    users = [BATTERY | {"buses": [4]}, POOL]
    short = {"time": {"horizon_steps": 4}}
    result = run(users, "iterative", short, signal=signal, replan=True)
    assert not any(result.comfort_violation.values())
    assert result.charge_mwh["load_4_1"] > 0
    assert min(result.regret.values()) > -1e-3


def test_a_stores_regret_is_the_arbitrage_that_it_missed():
    tariff = {"profiles": {"tariff": [20.0] * 6 + [80.0] * 6}}
    user = BATTERY | {"buses": [4], "load_mw": 0, "carbon_weight": 0, "wear_per_mwh": 5}
    user |= {"price_per_mwh": "tariff", "export_price_per_mwh": 500}  # counted at the tariff
    profit = 600 * 0.95 * (80 - 5) - 600 / 0.95 * 20
    assert run([user], "nominal", tariff).regret["load_4"] == pytest.approx(profit)
    assert run([user], "greedy", tariff).regret["load_4"] == pytest.approx(0, abs=1e-2)


@pytest.mark.parametrize("which", [0, 3, 4])
def test_a_best_response_is_the_optimum_that_highs_finds_or_a_feasible_repair(which):
    env, generator = cdr_env.parallel_env("storage39"), np.random.default_rng(which)
    env.reset(seed=0)
    outlook = env.outlook()
    owner = outlook.owners[which]
    default_mw = np.transpose([outlook.users[u].default_mw for u in owner.users])
    for least in (0, 0, -200):
        imports = generator.uniform(least, 250, default_mw.shape)
        cost = owner.rates(imports, imports - generator.uniform(0, 30, imports.shape)) / 100
        load_mw = best_response(owner, cost, default_mw)
        assert owner.project(load_mw) == pytest.approx(load_mw, abs=1e-4)
        if least == 0:
            best = least_cost(cost, *owner.constraints())
            assert np.sum(cost * owner.split(load_mw)) == pytest.approx(best, rel=1e-6)
