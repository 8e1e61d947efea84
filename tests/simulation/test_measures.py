"""The table of measures, and the measures that need more than one period."""

import numpy as np
import pytest

import cdr_env
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.policies.planner import carry_on


class Announcer:
    """Executes the default plan, but announces half of it for the period `lead` steps ahead."""

    def __init__(self, lead):
        self.lead, self.env_options, self.told = lead, {"action": "schedule"}, []

    def act(self, env, observations):
        outlook = env.outlook()
        default_mw = np.column_stack([user.default_mw for user in outlook.users])
        told_mw = default_mw.copy()
        told_mw[self.lead : self.lead + 1] *= 0.5
        told_mw = carry_on(outlook, told_mw[: min(self.lead + 1, len(told_mw) - 4) or 1], told_mw)
        self.told.append(told_mw)
        return {u.name: env.action_for(u.name, told_mw[:, k]) for k, u in enumerate(outlook.users)}


@pytest.mark.parametrize("lead", [1, 3])
@pytest.mark.parametrize("horizon", [24, 7])
def test_a_false_announcement_shows_however_far_ahead_it_lies(lead, horizon):
    policy = Announcer(lead)
    env = make_env("year39", policy, overrides={"time": {"horizon_steps": horizon}})
    result = play(env, policy, episode=10)
    load_mw = np.transpose(list(result.load_mw.values()))
    gap_mw, error_mw = np.zeros((2, *load_mw.shape))
    for step, told_mw in enumerate(policy.told):
        later = slice(step + 1, step + len(told_mw))
        missed_mw = np.abs(told_mw[1:] - load_mw[later])
        error_mw[later] = np.maximum(error_mw[later], missed_mw)
        gap_mw[later][:1] = missed_mw[:1]
    assert error_mw.sum() > 1000
    assert list(result.announcement_error_mwh.values()) == pytest.approx(error_mw.sum(axis=0))
    recorded_mw = [period.announcement_gap_mw for period in env.history[1:]]
    np.testing.assert_allclose(recorded_mw, gap_mw[1:], atol=1e-5)


def test_a_plan_that_is_kept_has_no_announcement_error():
    policy = make_policy("social")
    result = play(make_env("paper39", policy), policy)
    assert sum(result.announcement_error_mwh.values()) == pytest.approx(0, abs=1e-4)


def test_totals_and_results_agree_on_every_measure_that_both_have():
    envs, policy = cdr_env.vector_env("storage39", 1), make_policy("random")
    env, actions = cdr_env.parallel_env("storage39"), []
    act = policy.act
    policy.act = lambda *given: actions.append(act(*given)) or actions[-1]
    result = play(env, policy, episode=3, seed=5).as_dict()
    envs.reset(seed=5, options={"episode": 3})
    for action in actions:
        envs.step(np.array([list(action.values())]))
    shared = envs.totals.keys() & result.keys()
    assert shared >= {"cost", "total_cost", "discomfort", "emergency_mvarh", "footprint_kg"}
    for name in shared:
        total = sum(result[name].values()) if isinstance(result[name], dict) else result[name]
        assert envs.totals[name][0] == pytest.approx(total, rel=1e-12, abs=1e-9), name
    own_costs = sum(result["device_cost"].values()) + sum(result["discomfort"].values())
    assert own_costs > 0
    assert result["total_cost"] == pytest.approx(result["cost"] + own_costs, rel=1e-12)
