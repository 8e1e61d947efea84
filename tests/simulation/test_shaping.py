"""The options `shaped` and `blind`."""

import gymnasium
import numpy as np
import pytest

import cdr_env
from cdr_env.simulation.options import REWARDS

WITH_TARIFFS = {"users": {"all": {"price_per_mwh": 30, "carbon_weight": 0.1}}}
SIGNALS = ["marginal", "price", "average", "climate"]


def play(env, actions, day=150):
    """Return the rewards in $, shape (steps, users), and the outlook at the reset."""
    env.reset(0, {"episode": day})
    outlook = env.outlook()
    steps = (env.step(dict(zip(env.agents, each, strict=True)))[1] for each in actions)
    return env.reward_scale * np.array([list(rewards.values()) for rewards in steps]), outlook


@pytest.mark.parametrize("reward", REWARDS)
def test_the_shaped_return_exceeds_the_plain_one_by_what_the_manual_says(reward):
    actions = np.random.default_rng(0).uniform(-1, 1, (24, 8, 1))
    options = {"reward": reward, "signals": SIGNALS, "overrides": WITH_TARIFFS}
    env = cdr_env.parallel_env("year39", **options)
    plain, outlook = play(env, actions)
    shaped, _ = play(cdr_env.parallel_env("year39", shaped=True, **options), actions)
    if reward.startswith("system"):
        planned = outlook.climate_cost(outlook.default_mw, reward == "system_climate")
        wanted = np.full(8, planned.climate_cost.sum())
    elif reward in ("user", "average"):
        signal = reward.replace("user", "intensity")
        wanted = [user.cost_per_mwh(signal) @ user.default_mw for user in outlook.users]
    else:  # these users' default plans are their nominal loads, and they have no costs of their own
        load_mw = np.array([period.user_load_mw for period in env.history])
        wanted = (-plain / load_mw * outlook.default_mw).sum(axis=0)
    assert (shaped - plain).sum(axis=0) == pytest.approx(wanted, rel=1e-6)


def test_at_a_short_horizon_it_keeps_the_difference_between_two_plays_of_equal_signals():
    """The users are too small to move a signal, so the entering periods count alike in both."""
    users = [{"kind": "deferrable", "buses": [8, 16], "load_mw": 1e-3, "pooled": True}]
    options = {"overrides": {"time": {"horizon_steps": 5}, "users": users}}
    both = np.random.default_rng(0).uniform(-1, 1, (2, 24, 2, 1))
    plain, shaped = (
        [
            play(cdr_env.parallel_env("year39", shaped=on, **options), each)[0].sum(0)
            for each in both
        ]
        for on in (False, True)
    )
    assert np.abs(plain[0] - plain[1]).min() > 0.01
    assert shaped[0] - shaped[1] == pytest.approx(plain[0] - plain[1], rel=0.02)


@pytest.mark.parametrize("reward", ["climate", "user", "system_climate"])
def test_episodes_at_different_steps_are_shaped_as_each_is_alone(reward):
    options = {
        "reward": reward,
        "shaped": True,
        "overrides": {"time": {"episode_steps": 6, "horizon_steps": 4}},
    }
    envs = cdr_env.vector_env("storage39", 2, threads=2, **options)
    central = gymnasium.make("cdr_env/Central-v0", scenario="storage39", **options)
    single, generator = cdr_env.parallel_env("storage39", **options), np.random.default_rng(0)
    envs.reset(seed=0)
    for _ in range(2):
        envs.step(generator.uniform(-1, 1, envs.action_space.shape))
    envs.reset(seed=[None, 7], options={"reset_mask": np.array([False, True])})
    single.reset(7), central.reset(seed=7)
    while single.agents:
        actions = generator.uniform(-1, 1, envs.action_space.shape)
        alone = single.step(dict(zip(single.agents, actions[1], strict=True)))[1]
        assert envs.step(actions)[1][1].tolist() == list(alone.values())
        assert central.step(actions[1].ravel())[1] == pytest.approx(np.mean(list(alone.values())))


@pytest.mark.parametrize("scenario", ["year39", "storage39", "cloud73", "cars33"])
def test_a_blind_agent_sees_the_same_whatever_the_emission_factors(scenario):
    fuels = cdr_env.load_scenario(scenario).generators.fuels
    dirtier = {
        "fuels": {fuel: {"emission_kg_per_mwh": 700 + 9 * k} for k, fuel in enumerate(fuels)}
    }
    envs = [cdr_env.vector_env(scenario, blind=True, overrides=each) for each in (None, dirtier)]
    envs.append(cdr_env.vector_env(scenario))
    names, generator = envs[2].observation_names, np.random.default_rng(0)
    kept = [k for k, name in enumerate(names) if "intensity" not in name]
    assert envs[0].observation_names == tuple(names[k] for k in kept)
    seen = [env.reset(seed=3)[0] for env in envs]
    for _ in range(8):
        assert np.array_equal(seen[0], seen[1])
        assert np.array_equal(seen[0], seen[2][..., kept])
        assert np.array_equal(envs[0].state(), envs[2].state())
        assert not np.array_equal(envs[0].state(), envs[1].state())
        actions = generator.uniform(-1, 1, envs[0].action_space.shape)
        seen = [env.step(actions)[0] for env in envs]
    assert seen[0] in envs[0].observation_space


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shaped": True, "action": "schedule"}, "shaped: it works with action='setpoint'"),
        ({"shaped": "no"}, "shaped: expected True or False"),
        ({"blind": True, "signals": ["price"]}, "signals: a blind agent observes none"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(cdr_env.InputError, match=message):
        cdr_env.parallel_env("paper39", **options)
