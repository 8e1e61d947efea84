"""The baselines where the operator has stores."""

import numpy as np
import pytest

import cdr_env
from cdr_baselines.optimisers.certificate import certify
from cdr_baselines.optimisers.joint import social_optimum
from cdr_baselines.optimisers.social import Social
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.studies.agreement import last_solve
from cdr_baselines.studies.yardstick import Yardstick
from cdr_env.dispatch.accounts import imbalance_mva

STORAGE = [{"bus": bus, "power_mw": 300, "energy_mwh": 1200, "wear_per_mwh": 2} for bus in (4, 16)]


def run(name, storage=STORAGE):
    policy = make_policy(name)
    return play(make_env("paper39", policy, overrides={"storage": storage}), policy)


def started(**overrides):
    env = cdr_env.parallel_env("paper39", overrides={"storage": STORAGE} | overrides)
    env.reset(seed=0)
    return env


def test_no_policy_beats_the_social_optimum_and_plans_come_true():
    results = {name: run(name) for name in ("nominal", "greedy", "iterative", "social", "kkt")}
    assert min(results, key=lambda name: results[name].cost) == "social"
    assert results["nominal"].cost < run("nominal", []).cost
    assert results["kkt"].planning.certificates[0].certified
    assert Social("ipopt")(started().outlook()).cost.sum() == pytest.approx(
        results["social"].planning.planned_cost, rel=1e-5
    )
    for result in results.values():
        parts = result.fuel_cost, result.carbon_cost, result.emergency_cost, result.wear_cost
        assert result.wear_cost > 0
        assert result.cost == pytest.approx(sum(parts))
        assert min(result.regret.values()) > -1e-3


def test_the_joint_model_burns_no_power_under_spill():
    must_run = {0: {"must_run": True, "availability": None, "capacity_mw": 9000}}
    outlook = started(generators=must_run, time={"horizon_steps": 3}).outlook()
    load_mw, dispatch = social_optimum(outlook)
    assert dispatch.spill_mw.any()
    assert not (dispatch.draw_mw[:, 0::2] * dispatch.draw_mw[:, 1::2]).any()
    assert imbalance_mva(outlook.system, outlook.with_loads(load_mw), dispatch) < 1e-3


def test_the_certificate_sees_a_store_that_does_both():
    env = started()
    outlook, dispatch = env.outlook(), last_solve(env.batch)[1]
    assert certify(outlook, outlook.default_mw.copy(), dispatch).violation_pu < 1e-6
    dispatch.draw_mw[np.abs(dispatch.draw_mw[:, :2]).sum(axis=1).argmin(), :2] += 5, -5
    assert certify(outlook, outlook.default_mw.copy(), dispatch).violation_pu >= 0.05


def test_the_yardstick_starts_warm():
    env = started(time={"horizon_steps": 4})
    problems = [last_solve(env.batch)[0]]
    while env.agents:
        env.step(env.default_actions())
        problems.append(last_solve(env.batch)[0])
    yardstick = Yardstick(env.batch.system, np.flatnonzero(problems[0].load_mw[0]))
    assert np.isfinite(yardstick.seconds(problems)).all()
    assert yardstick.solutions[1].iterations < yardstick.solutions[0].iterations
