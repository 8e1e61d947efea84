import copy
import json
import pickle
import shutil

import numpy as np
import pytest

import cdr_env
from cdr_baselines import score
from cdr_baselines.benchmark.suite import read_suite
from cdr_baselines.days import days_of
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.policies.features import SMALL_GAP, Features
from cdr_baselines.policies.learned import FOR_THE_SUITE, load_policy, policy_file
from cdr_baselines.policies.shipped import Shipped
from cdr_env import InputError

SUITE = read_suite("v1")


@pytest.mark.parametrize("task", SUITE.tasks)
def test_it_has_seen_no_test_day_and_beats_the_rule(task):
    scenario, shipped = cdr_env.load_scenario(task), make_policy("shipped")
    assert shipped.of(scenario).header.scenario == task
    for policy in (shipped.of(scenario), load_policy("shipped-all")):
        seen = policy.header.days.trained_on + policy.header.days.chosen_on
        assert set(seen).isdisjoint(days_of(scenario, SUITE.tasks[task].episodes))
        assert policy.env_options == {"action": "schedule", "signals": ["price"]}

    pool = scenario.splits["validation"]
    ours, rule = (
        sum(
            play(make_env(scenario, each), each, day).total_cost
            for day in pool[2 :: len(pool) // 3]
        )
        for each in (shipped, make_policy("proportional"))
    )
    assert ours < rule


def test_another_scenario_gets_the_policy_of_all_tasks_if_it_fits():
    shipped = make_policy("shipped")
    env = make_env("year39", shipped, overrides={"name": "mine"})
    assert play(env, shipped, 20).cost == play(env, load_policy("shipped-all"), 20).cost
    with pytest.raises(InputError, match=r"shipped-all.*does not fit paper39: its steps last 1 h"):
        play(make_env("paper39", shipped), shipped)
    with pytest.raises(InputError, match="name one of shipped-all, shipped-cloud73"):
        load_policy("shipped")
    assert sum(name.count("-") == 1 for name in FOR_THE_SUITE) == len(SUITE.tasks) + 1


@pytest.mark.parametrize("task", read_suite("v2").tasks)
@pytest.mark.parametrize(("track", "signal"), [("intensity", "intensity"), ("informed", "climate")])
def test_a_tracks_policy_has_seen_no_test_day_and_beats_the_rule(task, track, signal):
    scenario, family = cdr_env.load_scenario(task), make_policy(f"shipped-{track}")
    policy, days = family.of(scenario), scenario.splits["validation"]
    assert (policy.header.scenario, policy.env_options) == (task, family.env_options)
    for each in (policy, load_policy(f"shipped-{track}-all")):
        seen = each.header.days.trained_on + each.header.days.chosen_on
        assert set(seen).isdisjoint(days_of(scenario, scenario.splits["test"]))
    ours, rule = (
        sum(play(env, each, day).climate_cost for day in days[2 :: len(days) // 3])
        for each in (family, make_policy(f"proportional+{signal}"))
        for env in [make_env(scenario, each)]
    )
    assert ours < rule


@pytest.mark.parametrize(
    ("family", "track"), [("shipped-blind", "blind"), ("ppo-intensity", "intensity")]
)
def test_the_yardsticks_have_seen_no_test_day_and_their_stored_rows_repeat(family, track):
    summary = score(family, suite="v2", episodes=1, workers=0).summary
    row, stored = summary["policies"][family], read_suite("v2").references_file.read_text()
    assert (row["track"], row["stored"]) == (track, False)
    assert row["trained_on_episodes"] == row["chosen_on_episodes"] == 0
    for task, own in json.loads(stored)["tasks"].items():
        k = own["episodes"].index(summary["tasks"][task]["episodes"][0])
        wanted = own["results"][family]["climate_cost"][k]
        assert row["tasks"][task]["climate_cost"] == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("track", ["intensity", "informed"])
def test_a_tracks_family_passes_the_replay_and_plays_a_scenario_that_is_no_task(
    cdr, tmp_path, track
):
    options = ["--split", "validation", "--episodes", 2, "--workers", 0, "-o", tmp_path, "--json"]
    for scenario in ("storage39", "feeder33"):
        result = cdr("benchmark", scenario, "--policies", f"shipped-{track}", *options).json()
        row = result["policies"][f"shipped-{track}"]
        assert (row["track"], row["trained_on_episodes"]) == (track, 0)
        assert row["change"]["climate_cost"]["value"] < 0
    with pytest.raises(InputError, match=f"name one of shipped-{track}-all, shipped-{track}-"):
        load_policy(f"shipped-{track}")


def test_memory_features_recall_each_row_and_forget_at_a_reset():
    env = cdr_env.parallel_env("year39")
    names, seen = env.observation_names, [env.reset(0, {"episode": 20})[0]]
    seen += [env.step(env.default_actions())[0] for _ in range(3)]
    seen = np.array([list(each.values()) for each in seen])
    features, now = Features("memory", names), seen[:, :, names.index("intensity[0]")]
    inputs = np.array([features(each) for each in seen])
    recalled = inputs[3, :, Features("portable", names).size :]
    forecast = seen[2, :, names.index("intensity[1]")]
    gaps = np.array([forecast, now[2], now[1], now[0]]) - now[3]
    assert np.sinh(2 * recalled[:, :4].T) * SMALL_GAP == pytest.approx(gaps, abs=1e-5)
    np.testing.assert_array_equal(recalled[:, 6], now.max(axis=0))
    np.testing.assert_array_equal(features(seen[0]), inputs[0])


@pytest.mark.parametrize("name", ["shipped-all", "shipped-intensity-all"])
def test_each_environment_has_its_own_memory_and_a_copy_keeps_it(name):
    policy = load_policy(name)
    games = [("year39", 20), ("year39", 21), ("feeder33", 20)]
    alone = [play(make_env(name, policy), policy, day).cost for name, day in games]
    envs = [make_env(name, policy) for name, _ in games]
    seen = [env.reset(0, {"episode": day})[0] for env, (_, day) in zip(envs, games, strict=True)]
    for step in range(24):
        if step == 8:
            envs, policy = copy.deepcopy((envs, policy))
        if step == 16:
            envs, policy = pickle.loads(pickle.dumps((envs, policy)))
        seen = [env.step(policy.act(env, own))[0] for env, own in zip(envs, seen, strict=True)]
    assert [sum(each.cost for each in env.history) for env in envs] == pytest.approx(
        alone, rel=1e-12
    )


def test_a_reset_forgets_an_episode_that_was_cut_short():
    used, fresh = load_policy("shipped-year39"), load_policy("shipped-year39")
    env = make_env("year39", used)
    env.step(used.act(env, env.reset(0, {"episode": 20})[0]))
    env.reset(0, {"episode": 21}), used.reset(env)
    seen = env.step(env.default_actions())[0]
    np.testing.assert_equal(used.act(env, seen), fresh.act(env, seen))


def test_an_actor_plays_a_vector_with_further_signals_as_the_policy_plays_one():
    policy = load_policy("shipped-all")
    envs = cdr_env.vector_env("cloud73", 2, action="schedule", signals=["price", "average"])
    act, seen = (
        policy.actor(envs.observation_names),
        envs.reset(seed=[0, 0], options={"episode": [3, 4]})[0],
    )
    for _ in range(24):
        seen = envs.step(act(np.concatenate(seen)).reshape(envs.action_space.shape))[0]
    alone = play(make_env("cloud73", policy), policy, 4).total_cost
    assert envs.totals["total_cost"][1] == pytest.approx(alone, rel=1e-5)
    with pytest.raises(InputError, match=r"\(rows, 105\).*use actor"):
        policy.predict(seen[0])
    with pytest.raises(InputError, match=r"it reads price\[0\]"):
        policy.actor(cdr_env.vector_env("year39").observation_names)


def test_the_benchmark_knows_which_file_it_plays(cdr, tmp_path):
    options = ["--episodes", 1, "--workers", 0, "-o", tmp_path, "--json", "--policies", "shipped"]
    row = cdr("benchmark", "feeder33", "--split", "validation", *options).json()["policies"][
        "shipped"
    ]
    assert (row["trained_on_episodes"], row["chosen_on_episodes"]) == (0, 1)
    assert row["knows"].endswith("price signal, and the schedule that it last announced")
    row = cdr("benchmark", "--suite", "v1", "--tasks", "feeder33", *options).json()["policies"][
        "shipped"
    ]
    assert (row["chosen_on_episodes"], row["tasks"]["feeder33"]["finished"]) == (0, 1)
    assert (
        cdr("run", "feeder33", "--policy", "shipped", "--json").json()["trained_on_episodes"] == 1
    )


@pytest.mark.parametrize("name", ["shipped", "proportional", "shipped-year39"])
def test_a_users_run_hides_a_built_in_policy_unless_the_name_has_the_prefix(
    name, cdr, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).mkdir()
    assert make_policy(name).env_options["signals"]
    shutil.copy(policy_file("ppo-user"), tmp_path / name / "best.npz")
    assert make_policy(name).header == load_policy("ppo-user").header
    assert make_policy(f"cdr_baselines:{name}").env_options["signals"]
    assert Shipped().of(cdr_env.load_scenario("year39")).header.announces
    options = ["--episodes", 1, "--workers", 0, "--json", "--policies", name]
    assert (
        cdr("benchmark", "year39", *options).json()["policies"][name]["knows"]
        == "its own observations"
    )
