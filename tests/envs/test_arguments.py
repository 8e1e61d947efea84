"""Seeds, episodes and actions in the forms that libraries hand them over."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest

import cdr_env
from cdr_env import InputError

VIEWS = {
    "central": lambda: gymnasium.make("cdr_env/Central-v0", scenario="year39").unwrapped,
    "user": lambda: gymnasium.make("cdr_env/User-v0", scenario="year39").unwrapped,
    "vector": lambda: gymnasium.make_vec("cdr_env/Central-v0", 2, scenario="year39"),
}
each_view = pytest.mark.parametrize("make", VIEWS.values(), ids=VIEWS)


@each_view
@pytest.mark.parametrize("form", [lambda day: day, np.float32, np.array])
def test_a_reported_episode_can_be_asked_for_again(make, form):
    env = make()
    day = env.reset(seed=0)[1]["episode_index"]
    assert np.all(env.reset(options={"episode": form(day)})[1]["episode_index"] == day)
    for wrong in (1.5, np.nan, True, "3"):
        with pytest.raises(InputError, match="episode: expected an integer"):
            env.reset(options={"episode": wrong})


@each_view
@pytest.mark.parametrize("seed", [np.array(3), np.uint8(3)])
def test_a_seed_may_be_an_array_without_dimensions(make, seed):
    env = make()
    assert np.array_equal(env.reset(seed=seed)[0], env.reset(seed=3)[0])
    with pytest.raises(InputError, match="seed: expected an integer"):
        env.reset(seed=np.array(3.5))


@each_view
@pytest.mark.filterwarnings("error")
def test_half_precision_actions_are_checked_like_others(make):
    env = make()
    rewards = []
    for dtype in (np.float16, np.float64):
        env.reset(seed=0)
        rewards.append(env.step(np.full(env.action_space.shape, 0.25, dtype))[1])
    assert np.array_equal(*rewards)
    with pytest.raises(InputError, match="finite"):
        env.step(np.full(env.action_space.shape, np.inf, np.float16))


@each_view
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_play_their_own_days_unless_seeded(make, duplicate):
    env = make()

    def days():
        return {str(duplicate(env).reset()[1]["episode_index"]) for _ in range(5)}

    assert len(days()) > 1
    env.reset(seed=0)
    assert len(days()) == 1


def test_sb3_options_go_by_episode_or_by_slot():
    pytest.importorskip("stable_baselines3")
    from cdr_env.envs.sb3 import SharedPolicyVecEnv

    envs = SharedPolicyVecEnv(cdr_env.load_scenario("year39"), 2)
    seven, nine = {"episode": 7}, {"episode": 9}
    for options in ([seven, nine], [seven] * 8 + [{}] * 7 + [nine]):
        envs.set_options(options)
        envs.reset()
        assert [info["episode_index"] for info in envs.reset_infos] == [7] * 8 + [9] * 8
    for options, message in (([seven] * 3, "per slot, 16, got 3"), ([seven, nine] * 8, "slots of")):
        envs.set_options(options)
        with pytest.raises(InputError, match=message):
            envs.reset()
