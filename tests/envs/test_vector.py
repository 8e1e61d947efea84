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
from cdr_baselines.play.metrics import measure_episode
from cdr_baselines.play.metrics import stacked as stacked_periods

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


def stacked(by_agent):
    return np.array(list(by_agent.values()))


def assert_same_view(seen, infos, k, single_seen, single_infos):
    assert np.array_equal(seen[k], stacked(single_seen))
    for u, info in enumerate(single_infos.values()):
        assert {name: infos[name][k, u] for name in info} == info
        assert all(infos[f"_{name}"][k] for name in info)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("scenario", "options"),
    [("mixed39", {}), ("storage39", {"action": "schedule", "reward": "price"})],
)
def test_vector_env_plays_bit_for_bit_as_parallel_envs(mode, scenario, options):
    scenario = cdr_env.load_scenario(scenario, SHORT_DAYS["overrides"])
    envs = cdr_env.vector_env(scenario, num_envs=3, threads=2, autoreset_mode=mode, **options)
    singles = [cdr_env.parallel_env(scenario, **options) for _ in range(3)]
    assert envs.possible_agents == singles[0].possible_agents
    envs.action_space.seed(0)
    first = envs.reset(seed=7)
    for k, single in enumerate(singles):
        assert_same_view(*first, k, *single.reset(seed=7 + k))
    for t in range(14):
        due = [k for k, one in enumerate(singles) if mode.value == "Disabled" and not one.agents]
        for k in due + [1] * (t == 2):  # from then on, the episodes end at different steps
            again = envs.reset(options={"reset_mask": np.arange(3) == k})
            assert_same_view(*again, k, *singles[k].reset())
        actions = envs.action_space.sample()
        seen, rewards, terminated, truncated, infos = envs.step(actions)
        assert seen in envs.observation_space
        assert not truncated.any()
        for k, single in enumerate(singles):
            if single.agents:
                own, paid, *_, info = single.step(dict(zip(single.agents, actions[k], strict=True)))
            else:
                (own, info), paid = single.reset(), dict.fromkeys(single.agents, 0.0)
            assert np.array_equal(rewards[k], stacked(paid))
            assert terminated[k] == (not single.agents)
            if terminated[k] and mode == AutoresetMode.SAME_STEP:
                assert_same_view(infos["final_obs"], infos["final_info"], k, own, info)
                own, info = single.reset()
            assert_same_view(seen, infos, k, own, info)
            assert np.array_equal(envs.state()[k], single.state())
    envs.close()


def test_vector_env_gives_copies_and_names_a_wrong_shape():
    envs = cdr_env.vector_env(num_envs=2)
    envs.reset(seed=0)
    first = envs.step(np.zeros((2, 8, 1)))
    kept = pickle.loads(pickle.dumps(first))
    for shape in [(2, 8), (8, 2, 1), (2, 8, 12)]:
        with pytest.raises(cdr_env.InputError, match=r"agents: expected shape \(2, 8, 1\), got"):
            envs.step(np.zeros(shape))
    copy = pickle.loads(pickle.dumps(envs))
    assert data_equivalence(*(e.step(np.ones((2, 8, 1))) for e in (envs, copy)), exact=True)
    assert data_equivalence(first, kept, exact=True)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("name", ["mixed39", "storage39"])
def test_totals_are_those_of_the_last_finished_episodes_history(mode, name):
    scenario = cdr_env.load_scenario(name, SHORT_DAYS["overrides"])
    envs = cdr_env.vector_env(scenario, 2, autoreset_mode=mode)
    central, single = (
        make(2, scenario=scenario, autoreset_mode=mode),
        cdr_env.parallel_env(scenario),
    )
    actions = np.full(envs.action_space.shape, -0.7)
    for env in (envs, central):
        own = actions.reshape(env.action_space.shape)
        env.reset(seed=0)
        env.step(own)  # an episode that is given up counts for nothing
        env.reset(seed=2)
        assert np.isnan(list(env.totals.values())).all()
        for _ in range(13):
            env.step(own)
    assert data_equivalence(envs.totals, central.totals, exact=True)

    for seed in (3, None):
        episode, reward = single.reset(seed)[1][single.agents[0]]["episode_index"], 0.0
        while single.agents:
            reward += stacked(single.step(dict.fromkeys(single.agents, actions[0, 0]))[1]).mean()
    wanted = measure_episode(single.batch, 0, stacked_periods(single.history))
    wanted |= {"reward": reward, "episode_index": episode}
    wanted = {k: stacked(v).sum() if isinstance(v, dict) else v for k, v in wanted.items()}
    wanted["total_cost"] = wanted["cost"] + wanted["device_cost"] + wanted["discomfort"]
    totals = {key: values[1] for key, values in envs.totals.items() if key != "user_cost"}
    assert totals == pytest.approx({key: wanted[key] for key in totals}, rel=1e-9, abs=1e-6)
    charged = -reward * len(envs.possible_agents) * envs.reward_scale
    assert envs.totals["user_cost"][1] == pytest.approx(charged)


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
    assert shared.totals["cost"][1] == pytest.approx(sum(each.cost for each in single.history))
    assert np.array_equal(infos[8]["terminal_observation"], seen["load_3"])
    assert np.array_equal(observations[8:], list(single.reset()[0].values()))

    wrapped = vec_env.VecNormalize(
        vec_env.VecMonitor(SharedPolicyVecEnv(central=True, **SHORT_DAYS))
    )
    wrapped.reset()
    assert [wrapped.step(np.zeros((1, 8)))[3][0].get("episode") for _ in range(5)][-1]["l"] == 5
