import os
import runpy
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("stable_baselines3", reason="needs the train extra")
pytest.importorskip("tensorboard", reason="needs the train extra")

from filelock import FileLock
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import cdr_env
from cdr_baselines.learned import LearnedPolicy, learning_curves, load_policy
from cdr_baselines.play import make_env, play
from cdr_baselines.policies.archive import read_archive
from cdr_baselines.policies.curves import read_curves
from cdr_baselines.training.envs import TrainingEnvs
from cdr_baselines.training.run import make_learner, train
from cdr_baselines.training.settings import make_settings
from cdr_env import InputError
from cdr_env.atomic import write_atomically

TINY = {"parallel_episodes": 2, "validation_episodes": 2, "hidden": [8], "batch_size": 32}


def assert_same_learner(first, second):
    ours, theirs = (read_archive(folder / "checkpoint.npz")[1] for folder in (first, second))
    np.testing.assert_equal(ours, theirs)
    curves = [[(p.steps, p.objective) for p in learning_curves(f)] for f in (first, second)]
    assert curves[0] == curves[1]


def load_example(name):
    return runpy.run_path(str(Path(__file__).parents[3] / "examples" / name))


def test_both_ppo_examples_learn_a_local_policy_in_a_few_seconds():
    plain = load_example("ppo_in_one_file.py")
    tables = [
        plain["main"](plain["Settings"](task="year39", iterations=15)),
        load_example("train_ppo.py")["main"](steps=20_000),
    ]
    for table in tables:
        assert table.track["ppo"] == "intensity"
        assert table.score["ppo"] > 0.1  # an untrained network scores 0


def test_a_clone_of_the_optimum_saves_cost_on_days_it_has_not_seen():
    example = load_example("clone_the_optimum.py")
    cost = example["main"](days=12, updates=400, test_days=8)
    assert cost["clone"] < cost["nominal"]


def test_a_run_learns_and_keeps_the_policy_that_validated_best(cdr, tmp_path):
    file, folder = tmp_path / "mine.yaml", tmp_path / "run"
    file.write_text("parallel_episodes: 4\nvalidation_episodes: 4\ncheckpoint_steps: 3000\n")
    options = ["--reward", "price", "--steps", 9000, "--settings", file, "--out", folder]
    result = cdr("train", "year39", *options, "--json").json()
    costs = [point["cost"] for point in result["curve"]]
    assert result["best"]["cost"] == min(costs) < 0.99 * costs[0]

    assert cdr("export", folder, tmp_path / "mine.npz").code == 0
    policy = load_policy(tmp_path / "mine.npz")
    env = make_env("year39", policy)
    played = [play(env, policy, day).cost for day in env.scenario.splits["validation"][7::14]]
    assert np.mean(played) == pytest.approx(min(costs), rel=1e-6)

    labels, splits, days = env.scenario.episode_labels, env.scenario.splits, policy.header.days
    assert days.trained_on == tuple(labels[day] for day in splits["train"])
    assert days.chosen_on == tuple(labels[day] for day in splits["validation"])

    assert read_curves(folder / "curve.csv") == learning_curves(folder)
    logged = EventAccumulator(str(folder / "tensorboard")).Reload().Scalars("validation/cost")
    assert [event.value for event in logged] == pytest.approx(costs)


def test_learning_draws_training_days_alone():
    scenario = cdr_env.load_scenario("year39")
    env = TrainingEnvs([scenario], make_settings(**TINY))
    assert env.groups[0].envs.batch.model.split_episodes.tolist() == list(scenario.splits["train"])


def test_a_killed_and_interrupted_run_ends_as_an_unbroken_one(cdr, tmp_path, monkeypatch):
    file = tmp_path / "tiny.yaml"
    file.write_text(str(TINY | {"checkpoint_steps": 384}))
    words = ["train", "paper39", "--steps", "3840", "--settings", str(file), "--out"]
    script = "from cdr_baselines.cli import main; main()"
    command = [sys.executable, "-c", script, *words, tmp_path / "broken"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        validations = (line for line in process.stderr if line.startswith("step"))
        next(validations), next(validations)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert 384 <= load_policy(tmp_path / "broken" / "checkpoint.npz").header.steps < 3840

    with monkeypatch.context() as patch:  # Ctrl-C in the middle of a write
        patch.setattr(os, "fsync", lambda _: signal.default_int_handler(signal.SIGINT, None))
        stopped = cdr(*words, tmp_path / "broken")
    assert stopped.code == 130
    assert "The same command resumes" in stopped.err
    assert "Resuming" in cdr(*words, tmp_path / "broken").err
    assert "no validation split" in cdr(*words, tmp_path / "whole").err
    assert_same_learner(tmp_path / "broken", tmp_path / "whole")


@pytest.mark.parametrize(
    ("algo", "central"), [("sac", False), ("sac", True), ("ppo", True), ("mappo", False)]
)
def test_every_learner_resumes_exactly_and_plays(tmp_path, algo, central):
    batch = 24 if central else 192
    own = {"buffer_size": 2 * batch, "gradient_steps": 1} if algo == "sac" else {}
    steps = {"steps": 4 * batch, "checkpoint_steps": batch}
    settings = make_settings(algo=algo, central=central, **TINY, **steps, **own)
    scenario = cdr_env.load_scenario("paper39")

    def interrupt(done, total, curve):
        if done > 3.5 * batch:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(scenario, settings, tmp_path / "broken", report=interrupt)
    train(scenario, settings, tmp_path / "broken", threads=2)
    train(scenario, settings, tmp_path / "whole")
    assert_same_learner(tmp_path / "broken", tmp_path / "whole")

    latest = load_policy(tmp_path / "whole" / "checkpoint.npz")
    cost = play(make_env(scenario, latest), latest).cost
    assert cost == pytest.approx(latest.header.curve[-1].cost, rel=1e-6)

    env = TrainingEnvs([scenario], settings)
    learner = make_learner(env)
    model, adapter = learner.model, env.groups[0].adapter
    for weight in model.policy.parameters():
        weight.detach().normal_(0, 0.5)
    inputs = env.reset()
    seen = env.groups[0].envs.observe().reshape(env.num_envs, -1)
    theirs = adapter.actions(model.predict(inputs, deterministic=True)[0])
    ours = LearnedPolicy(latest.header, learner.layers()).predict(seen)
    assert ours == pytest.approx(theirs, abs=1e-4)

    if central:
        fewer = {"users": {"all": {"buses": [3, 4]}}}
        with pytest.raises(InputError, match=r"reads load_8\.size"):
            play(make_env("paper39", latest, overrides=fewer), latest)


@pytest.mark.parametrize("hidden", [[8], []])
def test_mappo_trains_and_exports_one_policy_for_stores_and_pools(cdr, tmp_path, hidden):
    (file := tmp_path / "tiny.yaml").write_text(str(TINY | {"hidden": hidden}))
    (short := tmp_path / "short.yaml").write_text(
        "extends: storage39\ntime: {last_day: 2016-01-06}"
    )
    options = ["--algo", "mappo", "--reward", "price", "--steps", 1, "--settings", file]
    result = cdr("train", short, *options, "--out", tmp_path / "run", "--json").json()
    assert result["curve"][0]["objective"] != result["curve"][1]["objective"]
    assert cdr("export", tmp_path / "run", tmp_path / "mine.npz").code == 0
    policy = load_policy(tmp_path / "mine.npz")
    env = make_env(short, policy)
    days = env.scenario.splits[result["selection_split"]]
    days = [days[len(days) // 4], days[3 * len(days) // 4]]
    costs = [play(env, policy, day).total_cost for day in days]
    assert np.mean(costs) == pytest.approx(result["best"]["objective"], rel=1e-6)


@pytest.mark.parametrize("reward", ["climate", "system_climate"])
def test_a_climate_reward_selects_by_climate_cost_at_the_runs_damage(cdr, tmp_path, reward):
    (file := tmp_path / "tiny.yaml").write_text(str(TINY))
    command = "train", "paper39", "--reward", reward, "--settings", file, "--out", tmp_path / "run"
    best = cdr(*command, "--steps", 1, "--carbon-damage-per-t", 400, "--json").json()["best"]
    played = cdr("run", "paper39", "--policy", tmp_path / "run", "--json").json()
    by_hand = played["total_cost"] - played["carbon_cost"] + 0.4 * played["emissions_kg"]
    assert (best["objective"], played["climate_cost"]) == pytest.approx((by_hand, by_hand))
    assert load_policy(tmp_path / "run").env_options["signals"] == ["climate"]
    assert "carbon_damage_per_t was 400" in cdr(*command, "--carbon-damage-per-t", 100).err
    for wrong in (-1, "nan"):
        assert "carbon_damage_per_t: expected" in cdr(*command, "--carbon-damage-per-t", wrong).err


def test_one_policy_learns_from_several_scenarios_and_plays_another(cdr, tmp_path):
    (file := tmp_path / "tiny.yaml").write_text(str(TINY | {"checkpoint_steps": 1}))
    days = {
        "mixed39": "{last_day: 2016-01-03}",
        "feeder33": "{first_day: 2016-07-01, last_day: 2016-07-01}",
    }
    for name, time in days.items():
        (tmp_path / f"{name}.yaml").write_text(f"extends: {name}\nname: my_{name}\ntime: {time}")
    both = [tmp_path / f"{name}.yaml" for name in days]
    options = ["--algo", "mappo", "--settings", file, "--out", tmp_path / "run", "--json"]
    first = cdr("train", *both, *options, "--steps", 1).json()
    policy = load_policy(tmp_path / "run")
    assert policy.header.days.trained_on == ("2016-01-01", "2016-01-02", "2016-01-03", "2016-07-01")
    costs = [play(make_env(each, policy), policy).cost for each in both]
    assert np.mean(costs) == pytest.approx(first["best"]["cost"], rel=1e-6)
    assert play(make_env("storage39", policy), policy, 0).total_cost > 0

    assert len(cdr("train", *both, *options, "--steps", 2000).json()["curve"]) == 3
    assert (
        "trained on my_mixed39, my_feeder33, and not on my_feeder33, my"
        in cdr("train", *both[::-1], *options).err
    )
    assert "another run" in cdr("train", both[0], *options).err


def test_the_central_critic_sees_its_own_episodes_other_agents_and_the_actor_does_not():
    settings = make_settings(algo="mappo", **TINY)
    env = TrainingEnvs([cdr_env.load_scenario("paper39")], settings)
    policy = make_learner(env).model.policy

    def judged(other_agents_action):
        env.seed(0), env.reset()
        actions = np.zeros((16, 1))
        actions[3] = other_agents_action
        return env.step(actions)[0]

    before, after, own = judged(0.0), judged(1.0), env.actor_inputs
    assert np.array_equal(before[8:], after[8:])
    assert np.array_equal(after[0, 2 * own :], env.groups[0].envs.state()[0, -2 * 12 :])
    after[0, :own] = before[0, :own]
    inputs = policy.obs_to_tensor(np.array([before[0], after[0]]))[0]
    values, actions = policy.predict_values(inputs), policy.get_distribution(inputs).mode()
    assert abs(values[0] - values[1]) > 1e-4
    assert actions[0] == actions[1]


def test_a_run_resumes_with_its_stored_settings_whatever_the_defaults(cdr, tmp_path):
    scenario = cdr_env.load_scenario("paper39")
    unusual = make_settings(algo="mappo", reward="price", steps=192, gamma=0.9, **TINY)
    train(scenario, unusual, tmp_path)
    result = cdr("train", "paper39", "--steps", 384, "--out", tmp_path, "--json").json()
    assert result["settings"] == unusual.model_dump(mode="json") | {"steps": 384}
    assert [point["steps"] for point in result["curve"]] == [0, 192, 384]
    for option, value in [("--seed", 1), ("--algo", "sac"), ("--reward", "user")]:
        assert "another run" in cdr("train", "paper39", option, value, "--out", tmp_path).err


def test_a_folder_takes_more_steps_and_no_other_run(tmp_path):
    scenario, settings = cdr_env.load_scenario("paper39"), make_settings(**TINY, steps=192)
    train(scenario, settings, tmp_path)
    longer = make_settings(**TINY, steps=384)
    assert [p.steps for p in train(scenario, longer, tmp_path).header.curve] == [0, 192, 384]
    before = (tmp_path / "checkpoint.npz").read_bytes()
    dearer = cdr_env.load_scenario("paper39", {"operator": {"carbon_price_per_t": 50}})
    for other, message in (
        ((scenario, make_settings(**TINY, seed=1)), "seed was 0 and is now 1"),
        ((dearer, longer), "differed in carbon_price_per_kg"),
        ((scenario, settings), "already past 192 steps"),
    ):
        with pytest.raises(InputError, match=message):
            train(*other, tmp_path)
    with FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="another process"):
        train(scenario, longer, tmp_path)
    assert (tmp_path / "checkpoint.npz").read_bytes() == before


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_a_checkpoint_of_the_first_format_still_resumes(tmp_path, algo):
    """These files stand for users' own, and are never written again."""
    stored = Path(__file__).parent / "checkpoints" / f"{algo}-format1.npz"
    shutil.copy(stored, tmp_path / "checkpoint.npz")
    old, scenario = load_policy(stored), cdr_env.load_scenario("paper39")
    cost = play(make_env(scenario, old), old).cost
    assert cost == pytest.approx(old.header.curve[-1].cost, rel=1e-5)
    settings = make_settings(**old.header.settings | {"steps": 576})
    assert [point.steps for point in train(scenario, settings, tmp_path).header.curve] == [
        0,
        384,
        576,
    ]


def test_a_checkpoint_of_the_first_format_is_guarded_in_full_once_it_has_resumed(tmp_path, caplog):
    stored = Path(__file__).parent / "checkpoints" / "ppo-format1.npz"
    shutil.copy(stored, tmp_path / "checkpoint.npz")
    settings = make_settings(**load_policy(stored).header.settings)
    scenario = cdr_env.load_scenario("paper39")
    with pytest.raises(InputError, match="differed in carbon_price_per_kg"):
        train(replace(scenario, carbon_price_per_kg=1.0), settings, tmp_path)
    with pytest.raises(InputError, match="action was 'setpoint' and is now 'schedule'"):
        train(scenario, make_settings(reward="price", action="schedule"), tmp_path)
    train(scenario, settings, tmp_path)
    assert "recorded only a scenario's numbers" in caplog.text
    assert all(load_policy(tmp_path / name).header.days for name in ("best.npz", "checkpoint.npz"))
    np.testing.assert_equal(read_archive(tmp_path / "checkpoint.npz")[1], read_archive(stored)[1])
    with pytest.raises(InputError, match="differed in episode_labels"):
        train(replace(scenario, episode_labels=("another",)), settings, tmp_path)


def test_a_run_does_not_resume_under_other_weather(tmp_path):
    def heated(temperature, **keys):
        user = {"kind": "thermostatic", "buses": [15], "share": 0.4, "mode": "heat", **keys}
        profiles = {"cold": {"daily": [2, 6]}, "mild": {"daily": [15, 17]}}
        users = [user | {"temperature": temperature}]
        return cdr_env.load_scenario("paper39", {"profiles": profiles, "users": users})

    settings = make_settings(**TINY, steps=24)
    train(heated("cold", ignore_chance=0.1), settings, tmp_path)
    with pytest.raises(InputError, match=r"differed in users\.dynamics\.weather"):
        train(heated("mild", ignore_chance=0.1), settings, tmp_path)
    with pytest.raises(InputError, match=r"differed in users\.ignore_chance"):
        train(heated("cold"), settings, tmp_path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "file", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(tmp_path / "file", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("yes", ["true", "yes", "1"])
def test_a_central_agent_gets_its_own_settings_however_that_is_spelled(tmp_path, yes):
    (file := tmp_path / "mine.yaml").write_text(f"central: {yes}")
    assert make_settings(file) == make_settings(central=True)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("learning_rat: 0.1", [], "mine.yaml: learning_rat: unknown key"),
        ("tau: 0.1", [], "mine.yaml: tau: unknown key"),
        ("gamma: 2", [], "mine.yaml: gamma: expected less than or equal to 1"),
        ("format: 2", [], "mine.yaml: format: expected 1"),
        ("- 1", [], "mine.yaml: expected settings"),
        ("seed: 1", ["--algo", "dqn"], "error: algo: expected one of ppo, sac"),
        ("central: true", ["--algo", "mappo"], "error: central: mappo trains an actor for each"),
        ("seed: 1", ["--action", "schedule"], "error: action: schedules follow the price"),
        ("signals: []", ["--algo", "mappo"], "error: action: schedules follow the price"),
        ("action: schedule", ["--central", "--reward", "price"], "not with central"),
        ("features: portable", ["--central"], "error: features: portable are one user's"),
        ("seed: 1", ["year39"], "year39: expected the step_hours of paper39, 2, got 1"),
        ("seed: 1", ["paper39"], "got paper39 twice"),
        ("features: summary", ["year39"], "error: features: several scenarios need a shared"),
        ("seed: 1", ["--reward", "cost"], "error: reward: expected 'user'"),
        ("seed: 1", ["--steps", 0], "error: steps: expected greater"),
    ],
)
def test_bad_settings_are_named_before_anything_is_written(cdr, tmp_path, text, options, message):
    (file := tmp_path / "mine.yaml").write_text(text)
    result = cdr("train", "paper39", "--settings", file, "--out", tmp_path / "run", *options)
    assert result.code == 2
    assert message in result.err
    assert not (tmp_path / "run").exists()
