"""The single environments: the libraries' checkers, and what those checkers miss."""

import copy
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, state_test

import cdr_configs
import cdr_env
from cdr_baselines.policies import make_policy
from cdr_env import InputError

SHIPPED = sorted(path.stem for path in Path(cdr_configs.__file__).parent.glob("*.yaml"))
ALL_SIGNALS = ["marginal", "price", "average"]


def random_actions(env, generator):
    return {a: generator.uniform(-1, 1, env.action_space(a).shape) for a in env.possible_agents}


def trajectory(env, seed=None, steps=None):
    """Everything that the environment gives from here on, as bytes."""
    seen = [] if seed is None else [env.reset(seed=seed)]
    while env.agents and len(env.history) != steps:
        seen.append(
            (env.step(random_actions(env, np.random.default_rng(len(env.history)))), env.state())
        )
    return repr_exactly([seen, env.history])


def repr_exactly(value):
    with np.printoptions(floatmode="unique", threshold=sys.maxsize):
        return repr(value)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("scenario", SHIPPED)
@pytest.mark.parametrize("action", ["setpoint", "schedule"])
def test_the_checkers_of_pettingzoo_and_gymnasium(scenario, action):
    options = {"scenario": scenario, "action": action}
    parallel_api_test(cdr_env.parallel_env(**options), num_cycles=80)
    parallel_seed_test(lambda: cdr_env.parallel_env(**options), num_cycles=3)
    api_test(cdr_env.env(**options), num_cycles=3)
    state_test(cdr_env.env(**options), cdr_env.parallel_env(**options), num_cycles=2)
    for name in ("cdr_env/Central-v0", "cdr_env/User-v0"):
        check_env(gymnasium.make(name, **options).unwrapped, skip_render_check=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("scenario", SHIPPED)
@pytest.mark.parametrize("action", ["setpoint", "schedule"])
def test_the_checker_of_stable_baselines3(scenario, action):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    for name in ("cdr_env/Central-v0", "cdr_env/User-v0"):
        checker.check_env(gymnasium.make(name, scenario=scenario, action=action).unwrapped)


@pytest.mark.parametrize("kind", ["parallel", "aec"])
def test_pettingzoo_makes_the_registered_environment(kind):
    env = pettingzoo.make(kind, "cdr_env/Users-v0", scenario="mixed39")
    assert env.unwrapped.scenario.name == "mixed39"


@pytest.mark.parametrize("scenario", ["paper39", "year39", "mixed39"])
def test_a_used_environment_plays_as_a_new_one(scenario):
    uncertain = {"users": {0: {"ignore_chance": 0.2, "need_spread": 0.1}}}
    new, used = (
        cdr_env.parallel_env(scenario, signals=ALL_SIGNALS, overrides=uncertain) for _ in "ab"
    )
    used.reset(seed=9)
    for _ in range(9):
        used.step(dict.fromkeys(used.agents, np.ones(1)))
    expected = trajectory(new, seed=3, steps=12)
    assert trajectory(used, seed=3, steps=12) == expected
    assert trajectory(used, seed=4, steps=12) != expected


def test_resets_without_a_seed_go_on_from_the_last_seed():
    env, runs = cdr_env.parallel_env("year39"), []
    for _ in range(2):
        env.reset(seed=5)
        runs.append([int(env.reset()[1]["load_3"]["episode_index"]) for _ in range(12)])
    assert runs[0] == runs[1]
    assert len(set(runs[0])) > 6
    assert set(runs[0]) <= set(env.scenario.splits["train"])


def test_every_view_plays_the_same_episode():
    parallel, aec = cdr_env.parallel_env("year39"), cdr_env.env("year39")
    central = gymnasium.make("cdr_env/Central-v0", scenario="year39")
    user = gymnasium.make("cdr_env/User-v0", scenario="year39", agent="load_4")
    for env in (parallel, aec, central, user):
        env.reset(seed=11)
    for level in np.linspace(-1, 1, 24):
        actions = parallel.default_actions() | {"load_4": np.array([level])}
        observations, rewards, *_ = parallel.step(actions)
        for action in actions.values():
            aec.step(action)
        state, mean, *_ = central.step(np.concatenate(list(actions.values())))
        observation, reward, ended, truncated, _ = user.step(actions["load_4"])
        assert np.array_equal(state, parallel.state())
        assert np.array_equal(observation, observations["load_4"])
        assert (reward, mean) == (rewards["load_4"], pytest.approx(np.mean(list(rewards.values()))))
    assert (ended, truncated) == (True, False)
    assert len({repr_exactly(env.unwrapped.history) for env in (parallel, aec, central, user)}) == 1


def test_gymnasiums_episode_statistics_wrap_it():
    env = gymnasium.wrappers.RecordEpisodeStatistics(gymnasium.make("cdr_env/User-v0"))
    env.reset(seed=0)
    assert [env.step(np.zeros(1, np.float32))[-1] for _ in range(12)][-1]["episode"]["l"] == 12


def test_the_other_users_follow_their_policy():
    env = gymnasium.make("cdr_env/User-v0", agent="load_3", others=make_policy("greedy"))
    env.reset(seed=0)
    env.step(np.zeros(1, np.float32))
    loads = env.unwrapped.history[0].user_load_mw
    assert loads[0] == 322
    assert abs(loads[1] - 500) == pytest.approx(250)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_as_the_original_does(clone):
    env = cdr_env.parallel_env("mixed39", action="schedule")
    trajectory(env, seed=1, steps=5)
    saved = clone(env)
    assert trajectory(env, steps=9) == trajectory(saved, steps=9)
    for view in (
        cdr_env.env(),
        gymnasium.make("cdr_env/Central-v0"),
        gymnasium.make("cdr_env/User-v0"),
    ):
        view.reset(seed=0)
        assert clone(view).unwrapped.scenario.name == "paper39"


def test_another_process_goes_on_from_a_pickle_with_no_heavy_import():
    env = cdr_env.parallel_env("year39")
    trajectory(env, seed=2, steps=3)
    program = (
        "import pickle, sys; env = pickle.load(sys.stdin.buffer); env.step(env.default_actions());"
        "heavy = {'torch', 'matplotlib', 'ray', 'cdr_baselines'} & set(sys.modules);"
        "print(env.history[-1].cost.hex(), *heavy)"
    )
    child = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(env), capture_output=True, check=True
    )
    env.step(env.default_actions())
    assert child.stdout.decode().split() == [env.history[-1].cost.hex()]


@pytest.mark.parametrize("scenario", ["paper39", "year39", "mixed39", "feeder33"])
@pytest.mark.parametrize("level", [-1.0, 1.0])
def test_observations_and_infos_keep_their_form_under_extreme_actions(scenario, level):
    env = cdr_env.parallel_env(scenario, signals=ALL_SIGNALS)
    steps = [env.reset(seed=0)]
    while env.agents:
        steps.append(env.step(dict.fromkeys(env.agents, np.array([level]))))
        assert env.state_space.contains(env.state())
    for observations, *_, infos in steps:
        for agent in env.possible_agents:
            assert env.observation_space(agent).contains(observations[agent])
            assert infos[agent].keys() == steps[0][1][agent].keys()
            assert np.isfinite(list(infos[agent].values())).all()
    assert len(set(env.observation_names)) == len(observations[agent])


def test_the_state_holds_what_its_names_say():
    env = cdr_env.parallel_env("paper39")  # its forecasts come true
    env.reset(seed=0)
    observations, *_ = env.step(env.default_actions())
    seen = dict(zip(env.state_names, env.state(), strict=True))
    while env.agents:
        env.step(env.default_actions())
    (first, *later), units = env.history, env.scenario.generators
    for agent, observation in observations.items():
        for name, value in zip(env.observation_names, observation, strict=True):
            assert seen.get(f"{agent}.{name}", seen.get(name)) == value
    outputs = [seen[f"{name}.output"] for name in units.names]
    assert outputs == pytest.approx(2 * first.gen_mw / units.p_max_mw - 1, abs=1e-6)
    load_mw = [period.load_mw.sum() - period.user_load_mw.sum() for period in later]
    shares = {
        "fixed_load": load_mw / env.scenario.fixed_loads.p_mw.sum(),
        "available": [period.available_mw.sum() / units.p_max_mw.sum() for period in later],
    }
    for name, share in shares.items():
        series = [seen[f"{name}[{h}]"] for h in range(12)]
        assert series == pytest.approx([*(2 * np.array(share) - 1), 0.0], abs=1e-6)


@pytest.mark.parametrize("scenario", SHIPPED)
def test_the_state_counts_the_power_that_is_available(scenario):
    env = cdr_env.parallel_env(scenario)
    env.reset(seed=0)
    shown, outlook = dict(zip(env.state_names, env.state(), strict=True)), env.outlook()
    env.step(env.default_actions())
    capacity_mw = np.abs(env.scenario.generators.p_max_mw).sum()
    shown_mw = [(shown[f"available[{h}]"] + 1) / 2 * capacity_mw for h in range(12)]
    assert shown_mw[0] == pytest.approx(env.history[0].available_mw.sum(), rel=1e-6)
    assert shown_mw == pytest.approx(outlook.problem.p_max_mw[:12].sum(axis=1), rel=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        cdr_env.parallel_env,
        cdr_env.env,
        cdr_env.vector_env,
        lambda: gymnasium.make("cdr_env/Central-v0"),
        lambda: gymnasium.make("cdr_env/User-v0"),
    ],
)
def test_a_reset_option_that_does_nothing_is_a_warning(make):
    env = make()
    with pytest.warns(UserWarning, match="reset ignores the options 'episodes': it takes only"):
        env.reset(seed=0, options={"episodes": 0})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env.reset(seed=0, options={"episode": 0})


@pytest.mark.parametrize(
    "peek",
    [
        lambda env: env.outlook(foresight=True),
        lambda env: copy.copy(env).outlook(foresight=True),
        copy.deepcopy,
        pickle.dumps,
        lambda env: copy.deepcopy(env.batch),
    ],
)
def test_whatever_reveals_the_true_future_marks_the_episode(peek):
    env = cdr_env.parallel_env("year39")
    env.reset(seed=0)
    env.outlook()
    assert not env.gave_foresight
    peek(env)
    assert env.gave_foresight
    env.reset(seed=0)
    assert not env.gave_foresight


def test_observations_hold_what_their_names_say():
    env = cdr_env.parallel_env("mixed39", signals=ALL_SIGNALS)
    env.reset(seed=0)
    observations, *_ = env.step(env.default_actions())
    seen, user = (
        dict(zip(env.observation_names, observations["load_15"], strict=True)),
        env.outlook().users[6],
    )

    def series(name):
        return np.array([seen[f"{name}[{h}]"] for h in range(24)])

    assert 500 * (series("intensity") + 1) == pytest.approx(user.intensity_kg_per_mwh, abs=1e-3)
    assert 500 * (series("marginal") + 1) == pytest.approx(user.marginal_kg_per_mwh, abs=1e-3)
    assert 50 * (series("price") + 1) == pytest.approx(user.price_per_mwh, abs=1e-4)
    assert 100 * (series("tariff") + 1) == pytest.approx(user.tariff_per_mwh, abs=1e-4)
    assert seen["default[0]"] == pytest.approx(env.default_actions()["load_15"][0], abs=1e-6)
    assert (seen["hour_sin"], seen["time_left"]) == pytest.approx((np.sin(np.pi / 12), 1 - 2 / 72))
    solved = env.batch.state.accounts.intensity_kg_per_mwh[0, :, user.bus]
    assert user.intensity_kg_per_mwh.tolist() == [*solved[1:], solved[-1]]


@pytest.mark.parametrize("reward", ["user", "system", "marginal", "price"])
def test_rewards_are_the_periods_charges(reward):
    env = cdr_env.parallel_env("mixed39", reward=reward)
    env.reset(seed=0)
    rewards, period = env.step(env.default_actions())[1], env.history[0]
    load, tariff = period.load_mw[3], period.tariff_per_mwh[1]
    charges = {
        "user": load * (0.04 * period.intensity_kg_per_mwh[3] + tariff),
        "marginal": load * (0.04 * period.marginal_kg_per_mwh[3] + tariff),
        "price": load * period.price_per_mwh[3],
        "system": period.fuel_cost + 0.04 * period.emissions_kg,
    }
    assert -rewards["load_4"] * env.reward_scale == pytest.approx(charges[reward])
    assert np.isnan(period.marginal_kg_per_mwh).all() == (reward != "marginal")


@pytest.mark.parametrize(
    "bad", [[np.nan], [np.inf], [0.0, 0.0], 0.5, ["high"], None, [[0], [1, 2]]]
)
def test_a_bad_action_names_its_agent_and_changes_nothing(bad):
    env, untouched, aec = (
        cdr_env.parallel_env("year39"),
        cdr_env.parallel_env("year39"),
        cdr_env.env(),
    )
    for each in (env, untouched):
        trajectory(each, seed=0, steps=2)
    with pytest.raises(InputError, match="load_8"):
        env.step(env.default_actions() | {"load_8": bad})
    assert trajectory(env, steps=4) == trajectory(untouched, steps=4)
    aec.reset()
    with pytest.raises(InputError, match="load_3"):
        aec.step(bad)
    assert aec.agent_selection == "load_3"


def test_calls_out_of_turn_and_wrong_agents_are_refused():
    env = cdr_env.parallel_env()
    for call in (lambda: env.step({}), env.outlook, env.hindsight, env.default_actions):
        with pytest.raises(InputError, match="episode"):
            call()
    env.reset()
    with pytest.raises(InputError, match="none for load_4"):
        env.step({"load_3": [0.0]})
    with pytest.raises(InputError, match="load_5"):
        env.step(env.default_actions() | {"load_5": [0.0]})
    with pytest.raises(InputError, match="episode: expected an integer from 0 to 0"):
        env.reset(options={"episode": 1})
    with pytest.raises(InputError, match="seed"):
        env.reset(seed=-1)


@pytest.mark.parametrize(
    "options",
    [{"action": "plan"}, {"reward": "carbon"}, {"solver": "dc"}, {"signals": "price"},
     {"signals": ["lmp"]}, {"split": "test"}, {"render_mode": "human"}, {"rewards": "user"}],
)  # fmt: skip
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        cdr_env.parallel_env("paper39", **options)
