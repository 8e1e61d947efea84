from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("stable_baselines3", reason="needs the train extra")
pytest.importorskip("tensorboard", reason="needs the train extra")

import torch

import cdr_env
from cdr_baselines.learned import load_policy
from cdr_baselines.play import make_env, play
from cdr_baselines.policies.archive import read_archive
from cdr_baselines.training import adjoint
from cdr_baselines.training.adjoint import DeviceStep, step_devices
from cdr_baselines.training.envs import TrainingEnvs
from cdr_baselines.training.run import make_learner, train
from cdr_baselines.training.settings import make_settings
from cdr_env import InputError
from cdr_env.simulation.batch import Batch

TINY = {"parallel_episodes": 2, "validation_episodes": 2, "hidden": [8]}


def played(scenario, actions):
    """Play one episode in each environment, all on the same training day."""
    envs = cdr_env.vector_env(scenario, actions.shape[1], reward="climate")
    envs.reset(seed=[0] * envs.num_envs, options={"episode": envs.scenario.splits["train"][3]})
    batch, steps, load_mw, own_cost = envs.batch, [], [], 0.0
    for each in actions:
        steps.append(step_devices(batch, each[..., None]))
        load_mw.append(batch.info["load_mw"].copy())
        own_cost += batch.info["device_cost"].sum(axis=1)
    return batch, DeviceStep(*map(np.stack, zip(*steps, strict=True))), np.array(load_mw), own_cost


@pytest.mark.parametrize("name", ["mixed39", "storage39"])
def test_the_gradient_matches_finite_differences_if_only_limits_make_up_for_a_change(
    name, monkeypatch
):
    """Fixed actions do not react to the state, which is the backward pass without flexibility."""
    days = {"time": {"episode_steps": 24}}
    scenario, generator = cdr_env.load_scenario(name, overrides=days), np.random.default_rng(0)
    users = len(scenario.users)
    actions = generator.uniform(-0.7, 0.7, (24, 1, users)).repeat(users + 1, axis=1)
    actions[generator.integers(0, 6, users), np.arange(users) + 1, np.arange(users)] += 1e-5
    batch, steps, load_mw, own_cost = played(scenario, actions)

    signal = generator.uniform(50, 250, actions[:, :1].shape).repeat(users + 1, axis=1)
    cost = (signal * load_mw).sum(axis=(0, 2)) + own_cost
    reacts = steps.corrected | ~steps.had_choice
    monkeypatch.setattr(adjoint, "LEAST_FLEXIBILITY", 1e-7)
    rigid = steps._replace(signal=signal, action=np.where(reacts, 0.0, 1.0))
    gradient = adjoint.load_gradient(batch, rigid)[:, 0]
    asked_mw = (actions[:, 1:] - actions[:, :1]) * (steps.range_mw * ~reacts)[:, :1] / 2
    predicted = (gradient[:, None] * asked_mw).sum(axis=(0, 2))
    assert np.count_nonzero(predicted) >= users - 2
    assert predicted == pytest.approx(cost[1:] - cost[0], rel=1e-3, abs=1e-5)


def test_a_deferrable_load_compares_the_present_with_the_mean_of_the_later_periods():
    batch, steps, _, _ = played(cdr_env.load_scenario("year39"), np.zeros((24, 1, 8)))
    gradient = adjoint.load_gradient(batch, steps)
    assert gradient[5] == pytest.approx(steps.signal[5] - steps.signal[6:].mean(axis=0))


@pytest.mark.parametrize("track", ["blind", "intensity", "informed"])
def test_a_track_learns_and_its_policy_is_scored_in_that_track(cdr, tmp_path, track):
    (file := tmp_path / "mine.yaml").write_text("validation_episodes: 4")
    command = "train", "year39", "--track", track, "--settings", file, "--out", tmp_path / "run"
    result = cdr(*command, "--steps", 12_000, "--json").json()
    assert result["best"]["objective"] < 0.99 * result["curve"][0]["objective"]
    assert f"--track {track} " in result["command"]

    policy = load_policy(tmp_path / "run")
    env = make_env("year39", policy)
    costs = [
        play(env, policy, day).climate_cost for day in env.scenario.splits["validation"][7::14]
    ]
    assert np.mean(costs) == pytest.approx(result["best"]["objective"], rel=1e-5)
    options = ["--split", "validation", "--episodes", 1, "--workers", 0, "-o", tmp_path, "--json"]
    rows = cdr("benchmark", "year39", "--policies", f"mine={tmp_path / 'run'}", *options).json()
    assert rows["policies"]["mine"]["track"] == track

    other = "intensity" if track == "informed" else "informed"
    assert "signals" in cdr("train", "year39", "--track", other, "--out", tmp_path / "run").err


def test_it_resumes_exactly_and_plays_training_days_alone(tmp_path, monkeypatch):
    scenario, days, reset = cdr_env.load_scenario("year39"), [], Batch.reset
    few = {"steps": 768, "checkpoint_steps": 384, "sampled_agents": 4}
    settings = make_settings(track="intensity", **TINY | few | {"validation_episodes": 1})

    def interrupt(done, total, curve):
        if done > 500:
            raise KeyboardInterrupt

    def note_days(batch, *arguments, **keywords):
        reset(batch, *arguments, **keywords)
        if batch.size == TINY["parallel_episodes"]:
            days.extend(batch.info["episode_index"][:, 0])

    monkeypatch.setattr(Batch, "reset", note_days)
    with pytest.raises(KeyboardInterrupt):
        train(scenario, settings, tmp_path / "broken", report=interrupt)
    for name in ("broken", "whole"):
        train(scenario, settings, tmp_path / name)
    np.testing.assert_equal(
        *(read_archive(tmp_path / name / "checkpoint.npz")[1] for name in ("broken", "whole"))
    )
    assert len(set(days)) >= 8
    assert set(days) <= set(scenario.splits["train"])


def test_ppo_on_a_track_gets_the_reward_and_none_of_its_signal():
    settings = make_settings(track="intensity", algo="mappo")
    assert (settings.reward, settings.signals, settings.action) == ("climate", (), "setpoint")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"track": "open"}, "track: expected"),
        ({"track": "intensity", "signals": ["price"]}, "the track intensity needs none"),
        ({"track": "informed", "signals": []}, "the track informed needs at least one"),
        ({"track": "informed", "algo": "ppo", "central": True}, "central: the track informed"),
        ({"track": "informed", "action": "schedule"}, "action: the track informed"),
        ({"track": "intensity", "reward": "user"}, "reward: .*climate"),
    ],
)
def test_settings_that_leave_the_track_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        make_settings(**keys)


@pytest.mark.parametrize(("version", "fused"), [("2.3.1", False), ("2.13.0+cpu", True)])
def test_the_optimiser_is_fused_only_where_torch_can_do_so(monkeypatch, version, fused):
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)(version))
    settings = make_settings(algo="adjoint")
    model = make_learner(TrainingEnvs([cdr_env.load_scenario("paper39")], settings)).model
    assert model.policy.optimizer.defaults["fused"] == fused


def test_shipped_settings_are_found_by_name_unless_a_file_has_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert make_settings(Path("many_agents"), track="intensity").sampled_agents == 250
    with pytest.raises(cdr_env.InputError, match=r"no such file; .*many_agents"):
        make_settings(Path("few_agents"))
    Path("many_agents").write_text("sampled_agents: 7")
    assert make_settings(Path("many_agents"), track="intensity").sampled_agents == 7
