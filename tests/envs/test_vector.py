"""The native vector environments, against single ones."""

import multiprocessing
import pickle
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import cdr_env

SHORT_DAYS = {
    "scenario": "mixed39",
    "overrides": {"time": {"episode_steps": 5, "horizon_steps": 3}},
}


def make(size=3, **options):
    return gymnasium.make_vec("cdr_env/Central-v0", size, **options)


def rollout(env, steps=13, seed=7):
    generator, seen = np.random.default_rng(0), [env.reset(seed=seed)]
    for _ in range(steps):
        seen.append(
            env.step(np.sign(generator.normal(size=env.action_space.shape)).astype(np.float32))
        )
        if env.metadata["autoreset_mode"] == AutoresetMode.DISABLED and seen[-1][2].any():
            for mask in ([True, False, True], [False, True, False]):
                seen.append(env.reset(options={"reset_mask": np.array(mask)}))
    return seen


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("options", [SHORT_DAYS, {"action": "schedule", "reward": "system"}])
def test_it_plays_bit_for_bit_as_gymnasiums_own_loop_over_single_environments(mode, options):
    native = make(autoreset_mode=mode, threads=2, **options)
    looped = make(vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **options)
    assert type(native).__module__ == "cdr_env.envs.vector"
    for ours, theirs in zip(rollout(native), rollout(looped), strict=True):
        assert data_equivalence(ours, theirs, exact=True)
    native.close()


def test_a_stressed_episode_leaves_the_others_as_they_were():
    costs = []
    for level in (0.0, -1.0):
        env = make(scenario="paper39")
        env.reset(seed=0)
        swings = level * np.resize([1, -1], 12)
        infos = [env.step(np.outer([0.2, swing, -0.2], np.ones(8)))[-1] for swing in swings]
        costs.append(np.array([info["cost"] for info in infos]))
    assert sum(info["emergency_mwh"][1] + info["spill_mwh"][1] for info in infos) > 0
    assert np.array_equal(costs[0][:, ::2], costs[1][:, ::2])


def rollout_into(env, queue):
    queue.put(rollout(env))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("method", ["spawn"] + ["fork"] * (sys.platform == "linux"))
def test_a_worker_plays_as_its_parent_does_after_threads_have_run(method):
    env, context = make(threads=2, **SHORT_DAYS), multiprocessing.get_context(method)
    expected, queue = rollout(env), context.Queue()
    worker = context.Process(target=rollout_into, args=(env, queue), daemon=True)
    worker.start()
    assert data_equivalence(queue.get(timeout=120), expected, exact=True)
    worker.join()


def test_episodes_can_be_named_and_bad_input_is_refused():
    env = make(scenario="year39")
    assert env.reset(options={"episode": [5, 6, 300]})[1]["episode_index"].tolist() == [5, 6, 300]
    actions = np.zeros((3, 8))
    actions[2, 1] = np.nan
    for call, message in [
        (lambda: env.step(actions), "load_4 in environment 2"),
        (lambda: env.step(actions[:2]), "shape"),
        (lambda: env.reset(seed=[1, 2]), "seed"),
        (lambda: make(threads=0), "threads"),
        (lambda: make().step(np.zeros((3, 8))), "reset"),
    ]:
        with pytest.raises(cdr_env.InputError, match=message):
            call()


def test_the_sb3_slots_are_the_agents_of_single_environments():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    from cdr_env.envs.sb3 import SharedPolicyVecEnv

    shared = pickle.loads(pickle.dumps(SharedPolicyVecEnv(episodes=2, **SHORT_DAYS)))
    single, generator = cdr_env.parallel_env(**SHORT_DAYS), np.random.default_rng(0)
    shared.seed(0)
    assert np.array_equal(shared.reset()[8:], list(single.reset(seed=1)[0].values()))
    for _ in range(5):
        actions = generator.uniform(-1, 1, (16, 1))
        observations, rewards, dones, infos = shared.step(actions)
        seen, own_rewards, _, _, own_infos = single.step(
            dict(zip(single.agents, actions[8:], strict=True))
        )
        assert rewards[8:] == pytest.approx(list(own_rewards.values()))
        assert own_infos["load_3"].items() <= infos[8].items()
    assert dones.dtype == bool
    assert dones.all()
    assert np.array_equal(infos[8]["terminal_observation"], seen["load_3"])
    assert np.array_equal(observations[8:], list(single.reset()[0].values()))

    wrapped = vec_env.VecNormalize(
        vec_env.VecMonitor(SharedPolicyVecEnv(central=True, **SHORT_DAYS))
    )
    wrapped.reset()
    assert [wrapped.step(np.zeros((1, 8)))[3][0].get("episode") for _ in range(5)][-1]["l"] == 5
