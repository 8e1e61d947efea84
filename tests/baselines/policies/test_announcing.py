import numpy as np
import pytest

import cdr_env
from cdr_baselines.learned import LearnedPolicy, load_policy
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.policies.adapter import NetworkAdapter
from cdr_env import InputError

OPTIONS = {"action": "schedule", "signals": ["price"]}


def uncorrected(adapter, seen):
    rows = seen.reshape(-1, seen.shape[-1])
    adapter.inputs(rows)
    return adapter.actions(np.zeros((len(rows), 1))).reshape(*seen.shape[:2], -1)


def schedules_of_an_episode(envs, adapter, episodes, twice=False):
    seen, schedules = envs.reset(seed=[0] * len(episodes), options={"episode": episodes})[0], []
    for _ in range(envs.scenario.episode_steps):
        schedules.append([uncorrected(adapter, seen) for _ in range(1 + twice)][-1])
        seen = envs.step(schedules[-1])[0]
    return np.array(schedules)


@pytest.mark.parametrize("scenario", ["year39", "mixed39", "storage39"])
def test_announcing_alone_gets_most_of_the_optimums_saving(scenario):
    envs = cdr_env.vector_env(scenario, 3, **OPTIONS)
    episodes = list(envs.scenario.splits["validation"][1::4][:3])
    schedules_of_an_episode(envs, NetworkAdapter("raw", envs.observation_names, True), episodes)
    nominal, best = (
        sum(play(make_env(scenario, policy), policy, each).total_cost for each in episodes)
        for policy in (make_policy("nominal"), make_policy("social", replan=True))
    )
    assert 0.8 < (nominal - envs.totals["total_cost"].sum()) / (nominal - best) < 1.02


def test_the_memory_holds_a_rows_own_episode_and_each_step_once():
    one, two = (cdr_env.vector_env("year39", count, **OPTIONS) for count in (1, 2))
    adapter = NetworkAdapter("portable", one.observation_names, True)
    alone = schedules_of_an_episode(one, adapter, [20])
    assert np.array_equal(schedules_of_an_episode(one, adapter, [20], twice=True), alone)
    assert np.array_equal(schedules_of_an_episode(two, adapter, [5, 20])[:, 1:], alone)

    one.reset(seed=0)
    with pytest.raises(InputError, match="the 16 rows of the step before"):
        uncorrected(adapter, one.step(alone[0])[0])


def test_the_named_rule_is_a_network_that_corrects_nothing():
    trained = load_policy("shipped-all")
    *hidden, (weight, bias) = trained.layers
    zero = LearnedPolicy(trained.header, [*hidden, (0 * weight, 0 * bias)])
    rule, short = make_policy("announcing"), {"time": {"episode_steps": 24}}
    env = make_env("storage39", rule, overrides=short, signals=["price", "climate"])
    for episode in (20, 21):
        assert play(env, rule, episode).load_mw == play(env, zero, episode).load_mw


def test_it_needs_the_price():
    with pytest.raises(InputError, match="needs price"):
        NetworkAdapter("portable", cdr_env.vector_env("paper39").observation_names, True)
