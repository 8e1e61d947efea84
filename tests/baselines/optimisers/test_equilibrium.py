"""`equilibrium`, the cost of shifting, who gains, and users' signals in a benchmark."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import cdr_env
from cdr_baselines import score
from cdr_baselines.optimisers.equilibrium import Equilibrium
from cdr_baselines.optimisers.social import Social
from cdr_baselines.play import make_env, play
from cdr_baselines.play.metrics import stacked
from cdr_baselines.policies import make_policy

SHORT = {"time": {"episode_steps": 6, "horizon_steps": 6}}
TWO_BUSES = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.05 0.95; 2 1 40 0 0 0 1 1 0 230 1 1.05 0.95];
mpc.gen = [1 0 0 100 -100 1 100 1 300 0];
mpc.branch = [1 2 0.001 0.01 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.01 20 0];
"""
MINE = """
import cdr_env

@cdr_env.signal(unit="kg/MWh")
def traced(grid):
    return grid.intensity_kg_per_mwh
"""


def outlook_of(scenario, episode=0, **overrides):
    env = cdr_env.parallel_env(scenario, overrides=overrides)
    env.reset(0, {"episode": episode})
    return env.outlook()


def test_on_the_price_it_reaches_the_social_optimum():
    """This is the first welfare theorem."""
    names = "nominal", "social", "equilibrium+price"
    none, best, found = (play(make_env("paper39", p), p).cost for p in map(make_policy, names))
    assert (none - found) / (none - best) > 0.98


def test_on_two_buses_and_two_periods_it_finds_the_fixed_point_of_a_brute_force_search(tmp_path):
    (tmp_path / "two.m").write_text(TWO_BUSES)
    wind = {
        "bus": 1,
        "fuel": "wind",
        "capacity_mw": 60,
        "cost": [1e-3, 0, 0],
        "availability": "wind",
    }
    outlook = outlook_of(
        {
            "network": {"source": str(tmp_path / "two.m")},
            "time": {"episode_steps": 2, "step_hours": 1},
            "profiles": {"wind": [1.0, 0.6]},
            "fuels": {"coal": {"emission_kg_per_mwh": 1000}, "wind": {"emission_kg_per_mwh": 0}},
            "generators": [
                {"bus": 1, "fuel": "coal", "capacity_mw": 300, "cost": [0.01, 20, 0]},
                wind,
            ],
            "users": [{"kind": "deferrable", "buses": [2], "load_mw": 60, "power_range": [0, 2]}],
        }
    )
    first_mw = np.linspace(0, 120, 481)
    first, second = np.transpose(
        [outlook.evaluate([[x], [120 - x]]).intensity_kg_per_mwh[:, 1] for x in first_mw]
    )
    regret = np.where(
        first > second, first_mw * (first - second), (120 - first_mw) * (second - first)
    )
    assert 65 < first_mw[regret.argmin()] < 115  # neither the default plan nor a limit
    plan = Equilibrium()(outlook)
    assert plan.load_mw[0, 0] == pytest.approx(first_mw[regret.argmin()], abs=0.25)
    assert plan.gap < 0.01


@pytest.mark.parametrize("scenario", ["mixed39", "storage39", "cloud73", "cars33"])
def test_every_kind_of_device_gets_a_feasible_plan_with_a_small_gap(scenario):
    outlook = outlook_of(scenario, 20)
    plan = Equilibrium()(outlook)
    assert outlook.all_owners.project(plan.load_mw) == pytest.approx(plan.load_mw, abs=1e-6)
    assert plan.gap < 0.05 < Equilibrium(rounds=1)(outlook).gap


def shifting(cost, **keys):
    user = {"kind": "deferrable", "buses": [8, 16], "share": 0.5, "need_spread": 0.2}
    return SHORT | {"users": [user | {"shift_cost_per_mwh": cost} | keys]}


KINDS = [{}, {"pooled": True, "energy_range": [0.8, 1], "unmet_price_per_mwh": 30}]


@pytest.mark.parametrize("keys", KINDS)
def test_with_a_cost_of_shifting_social_agrees_with_ipopt(keys):
    outlook = outlook_of("year39", 100, **shifting(0.5, **keys))
    plans = Social()(outlook), Social("ipopt")(outlook)
    fast, ipopt = (plan.cost.sum() + outlook.device_cost(plan.load_mw) for plan in plans)
    assert outlook.device_cost(plans[0].load_mw) > 10
    assert fast == pytest.approx(ipopt, rel=1e-6)
    dear = outlook_of("year39", 100, **shifting(1000, **keys))
    assert Social()(dear).load_mw == pytest.approx(dear.default_mw, abs=1e-2)


@pytest.mark.parametrize("keys", KINDS)
@pytest.mark.parametrize("name", ["greedy", "iterative", "equilibrium", "climate", "kkt"])
def test_no_optimiser_shifts_load_at_a_cost_above_any_gain(name, keys):
    policy = make_policy(name)
    overrides = shifting(5000, **keys) | {"time": {"episode_steps": 3, "horizon_steps": 3}}
    result = play(make_env("year39", policy, overrides=overrides), policy, 803)
    assert sum(result.device_cost.values()) < 5000 * 0.01


def test_with_a_cost_of_shifting_regret_agrees_with_highs():
    env = cdr_env.parallel_env("year39", overrides=shifting(2.0))
    env.reset(0, {"episode": 100})
    users = env.outlook().users
    result, history = play(env, make_policy("random"), 100), stacked(env.history)
    for u, user in enumerate(users):
        load_mw, nominal_mw = history.user_load_mw[:, u], user.default_mw
        rates = user.carbon_weight * history.intensity_kg_per_mwh[:, user.bus]
        rates += history.tariff_per_mwh[:, u]
        shifted = 2.0 * np.maximum(nominal_mw - load_mw, 0).sum()
        assert result.device_cost[user.name] == pytest.approx(shifted)
        (a, b), one = user.feasible.constraints(), np.eye(6)
        rows = np.block([[a, 0 * a], [-one, -one]])  # the loads, and then their shortfalls
        best = linprog([*rates, *[2.0] * 6], rows, [*b, *-nominal_mw]).fun
        assert result.regret[user.name] == pytest.approx(rates @ load_mw + shifted - best, rel=1e-6)


def test_a_cost_of_shifting_changes_no_observation_and_no_scale():
    free, dear = (cdr_env.vector_env("year39", overrides=shifting(cost)) for cost in (0, 9))
    assert np.array_equal(free.reset(seed=0)[0], dear.reset(seed=0)[0])
    assert np.array_equal(*(env.step(-np.ones((1, 2, 1)))[0] for env in (free, dear)))
    assert free.reward_scale == dear.reward_scale


def test_the_users_and_the_others_accounts_add_up_to_those_of_all_load():
    policy = make_policy("greedy")
    env = make_env("year39", policy, overrides=SHORT)
    result, history = play(env, policy, 100), stacked(env.history)
    traced_kg = result.others_footprint_kg + sum(result.footprint_kg.values())
    assert traced_kg == pytest.approx(np.sum(history.load_mw * history.intensity_kg_per_mwh))
    assert 0.95 * result.emissions_kg < traced_kg < result.emissions_kg  # losses carry the rest
    prices = history.price_per_mwh[:, [user.bus for user in env.scenario.users]]
    assert result.user_payment == pytest.approx(np.sum(prices * history.user_load_mw))
    paid = np.sum(history.price_per_mwh * history.load_mw)
    assert result.user_payment + result.others_payment == pytest.approx(paid)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_signals.py").write_text(MINE)
    (tmp_path / "short.yaml").write_text(json.dumps({"extends": "year39", **SHORT}))
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "my_signals", raising=False)
    return tmp_path


def test_every_follower_takes_a_users_signal_and_resumes_only_with_a_version(folder):
    names = ["greedy+{}", "iterative+{}", "proportional+{}", "equilibrium+{}+replan"]
    policies = [name.format(s) for s in ("intensity", "my_signals:traced") for name in names]
    options = {"scenario": "short.yaml", "episodes": 1, "workers": 0, "out": folder / "out"}
    rows = score(policies, **options).summary["policies"]
    for built_in, own in zip(policies[:4], policies[4:], strict=True):
        assert rows[own]["cost"] == pytest.approx(rows[built_in]["cost"], rel=1e-6)
        assert rows[own]["track"] == "open"
    assert rows[policies[-1]]["gap"] == pytest.approx(rows[policies[3]]["gap"])
    assert rows[policies[0]]["gap"] is None
    assert score(policies[4], **options).summary["reused"] == 1  # nominal alone
    sys.modules["my_signals"].traced.benchmark_version = 1
    assert [score(policies[4], **options).summary["reused"] for _ in range(2)] == [1, 2]


def test_stored_references_never_name_a_users_signal(folder, cdr):
    (folder / "s.yaml").write_text("format: 1\ntasks: {a: {scenario: short.yaml, episodes: [9]}}")
    store, file = ("references", "s.yaml", "--workers", 0), folder / "s.references.json"
    assert "not shipped" in cdr(*store, "--policies", "greedy+my_signals:traced").err
    assert cdr(*store, "--policies", "nominal,social+replan,greedy").code == 0
    file.write_text(file.read_text().replace('"greedy"', '"greedy+my_signals:traced"'))
    assert list(score("nominal", suite="s.yaml", workers=0).summary["policies"]) == [
        "nominal",
        "social+replan",
    ]
    assert "my_signals" not in sys.modules


def test_cdr_signals_sweeps_a_users_signal(folder, cdr):
    options = (
        "--signals",
        "intensity,my_signals:traced",
        "--policies",
        "equilibrium",
        "--episodes",
        2,
    )
    sweep = "--sweep", "users.all.share=0.25,1", "--workers", 0, "--json"
    built_in, own = (
        row["tasks"]
        for name, row in cdr("signals", "short.yaml", *options, *sweep).json()["policies"].items()
        if name != "nominal"
    )
    for task in ("users.all.share=0.25", "users.all.share=1"):
        wanted = built_in[task]["mean_change"]["footprint_kg"]["value"]
        assert own[task]["reported"]["by_signal"]["value"] == pytest.approx(wanted, rel=1e-4)
    assert (folder / "runs/signals/signals.png").stat().st_size > 10_000


def test_the_example_learns_a_blend_that_beats_the_price():
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "learn_a_signal.py"))
    learned, of_price, results = example["main"](days=2, trials=5, scored_days=1)
    assert learned < of_price
    assert results.summary["policies"]["blend"]["failures"] == []
