"""The social optimum on the fast solver, against the same problem stated apart for IPOPT."""

import numpy as np
import pytest

import cdr_env
from cdr_baselines.optimisers.social import Social
from cdr_baselines.play import play
from cdr_baselines.policies import make_policy
from cdr_env.dispatch.accounts import imbalance_mva
from cdr_env.dispatch.dispatcher import Dispatcher


def total(outlook, plan):
    return plan.cost.sum() + outlook.device_cost(plan.load_mw)


@pytest.mark.parametrize("name", ["year39", "mixed39", "storage39", "feeder33", "cloud73"])
def test_cold_and_warm_plans_cost_what_ipopts_do(name):
    env = cdr_env.parallel_env(name, action="schedule", overrides={"time": {"horizon_steps": 6}})
    env.reset(seed=1)
    social = Social()
    for step in range(18):
        outlook = env.outlook()
        plan = social(outlook, outlook.default_mw.copy() if step else None)
        assert plan.fallbacks == 0
        if step in (0, 17):
            expected = total(outlook, Social("ipopt")(outlook))
            assert total(outlook, plan) == pytest.approx(expected, rel=1e-6)
        pairs = zip(outlook.users, plan.load_mw.T, strict=True)
        infos = env.step({user.name: env.action_for(user.name, mw) for user, mw in pairs})[-1]
        assert max(abs(info["correction_mw"]) for info in infos.values()) < 1e-5


def test_an_episode_does_not_depend_on_those_played_before_it():
    env, policy = (
        cdr_env.parallel_env("year39", action="schedule"),
        make_policy("social", replan=True),
    )
    first, _, again = (play(env, policy, episode).cost for episode in (40, 200, 40))
    assert first == again


def test_at_a_negative_price_a_battery_does_not_burn_energy(monkeypatch):
    battery = {"kind": "battery", "buses": [4], "load_mw": 0, "power_mw": 300, "energy_mwh": 600}
    subsidised = {k: {"cost": [0.001, -80, 0], "capacity_mw": 9000} for k in (0, 7)}
    overrides = {"users": [battery], "generators": subsidised, "network": {"load_scale": 0.3}}
    env = cdr_env.parallel_env("paper39", action="schedule", overrides=overrides)
    env.reset(seed=0)
    outlook, found, solve = env.outlook(), [], Dispatcher.solve
    assert (outlook.users[0].price_per_mwh < 0).all()
    monkeypatch.setattr(
        Dispatcher, "solve", lambda *a, **k: found.append(solve(*a, **k)) or found[0]
    )
    plan = Social()(outlook)
    assert np.abs(plan.load_mw).max() > 100
    # Had it charged and discharged at once, the loads that are played would not fit its dispatch.
    dispatch = found[0]._replace(draw_mw=found[0].draw_mw[:, :0])
    assert imbalance_mva(outlook.system, outlook.with_loads(plan.load_mw), dispatch) < 1e-3
