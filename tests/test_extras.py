"""Ray, RLlib, TorchRL and Minari. Each test skips without its library."""

import json
import re
import runpy
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from isolated_ray import ADDRESS, run_beside_ray

import cdr_env

pytestmark = pytest.mark.extras

EXAMPLES = Path(__file__).parents[1] / "examples"
BENCHMARK = ["benchmark", "year39", "--episodes", 2, "--policies", "random,iterative", "--json"]


def need(*libraries):
    if missing := [name for name in libraries if not find_spec(name)]:
        pytest.skip(f"not installed: {', '.join(missing)}")


def run_example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


@pytest.fixture(scope="module")
def on_ray(tmp_path_factory):
    """One cluster serves both tests, since it is slow to start."""
    need("ray")
    cdr = [sys.executable, "-c", "from cdr_baselines.cli import main; main()"]
    commands = {"benchmark": [*cdr, *BENCHMARK, "--ray", ADDRESS]}
    if find_spec("tree") and find_spec("torch"):  # RLlib's own needs
        example = [sys.executable, EXAMPLES / "rllib_policy_per_agent.py", ADDRESS]
        commands["rllib"] = [*example, "--iterations", 2, "--steps", 48]
    answers = run_beside_ray(commands.values(), tmp_path_factory.mktemp("ray"))
    return {
        name: SimpleNamespace(code=code, out=out, err=err)
        for name, (code, out, err) in zip(commands, answers, strict=True)
    }


def test_a_ray_cluster_gives_the_local_results(on_ray, cdr, tmp_path):
    assert on_ray["benchmark"].code == 0, on_ray["benchmark"].err
    remote = json.loads(on_ray["benchmark"].out)
    local = cdr(*BENCHMARK, "--workers", 0, "-o", tmp_path).json()
    for summary in (remote, local):
        for row in summary["policies"].values():
            assert row.pop("decision_seconds") > 0
    assert remote == local


def test_rllib_trains_a_policy_for_each_agent(on_ray):
    need("tree", "torch")
    run = on_ray["rllib"]
    assert run.code == 0, run.err
    rewards = [float(text) for text in re.findall(r"iteration \d: reward (\S+)", run.out)]
    assert len(rewards) == 2
    assert all(0 < abs(reward) < 20 for reward in rewards)  # unshaped, a return is about -48
    buses = re.findall(r"policy load_(\d+): \d+ weights", run.out)
    assert buses == ["3", "4", "8", "15", "16", "24", "29", "39"]


def test_torchrl_lowers_the_footprint(monkeypatch, capsys):
    need("torchrl")
    example = run_example("torchrl_shared_policy.py", monkeypatch)
    before, after = map(float, re.findall(r"(?:before|after): (\d+) t", capsys.readouterr().out))
    assert after < 0.97 * before
    played_kg = example["play"](example["ExplorationType"].DETERMINISTIC)[0]
    played_kg = played_kg["next", "agents", "info", "footprint_kg"].sum().item()
    assert after == pytest.approx(played_kg / 1000, abs=1)


def torchrl_env(size=3, **options):
    need("torchrl")
    from cdr_env.envs.torchrl import TorchRLEnv

    short = {"time": {"episode_steps": 5, "horizon_steps": 3}}
    return TorchRLEnv("mixed39", size, overrides=short, **options)


@pytest.mark.parametrize(("size", "action"), [(1, "setpoint"), (3, "schedule")])
def test_torchrl_passes_its_own_check(size, action):
    env = torchrl_env(size, action=action)
    env.check_env_specs()
    env.check_env_specs(break_when_any_done="both")


def test_torchrl_collects_what_single_environments_play():
    env = torchrl_env(seed=4)
    from torchrl.collectors import Collector

    collector = Collector(env, env.rand_action, frames_per_batch=30, total_frames=30)
    collector.set_seed(4)
    collector.reset()
    for k, steps in enumerate(next(iter(collector))):
        single = cdr_env.parallel_env(env.scenario)
        for t, step in enumerate(steps):
            if not single.agents:
                seen, _ = single.reset(None if t else 4 + k)
            assert np.array_equal(step["agents", "observation"], list(seen.values()))
            actions = dict(zip(single.agents, step["agents", "action"].numpy(), strict=True))
            seen, rewards, _, _, infos = single.step(actions)
            after, done = step["next"], not single.agents
            assert np.array_equal(after["state"], single.state())
            assert np.array_equal(after["agents", "reward"][:, 0], np.float32([*rewards.values()]))
            assert after["agents", "info", "bill"][0] == np.float32(infos["load_3"]["bill"])
            assert (after["done"], after["terminated"], after["truncated"]) == (done, done, False)
            cost = sum(period.cost for period in single.history)
            assert after["totals", "cost"].item() == pytest.approx(done * cost)
    collector.shutdown()


def test_torchrl_resets_some_episodes_and_names_bad_actions():
    env = torchrl_env(seed=0)
    import torch

    stepped = env.step_mdp(env.rand_step(env.reset(episode=[5, 6, 7])))
    stepped["_reset"] = torch.tensor([[False], [True], [False]])
    mixed = env.reset(stepped, episode=9)
    assert mixed["agents", "info", "episode_index"][:, 0, 0].tolist() == [5, 9, 7]
    assert env.envs.batch.steps.tolist() == [1, 0, 1]
    with pytest.raises(cdr_env.InputError, match=r"expected shape \(3, 8, 1\), got \(3, 8\)"):
        env.step(mixed.set(("agents", "action"), torch.zeros(3, 8)))
    with pytest.raises(cdr_env.InputError, match="expected the key"):
        env.step(env.reset())


@pytest.mark.filterwarnings("ignore::UserWarning")  # Minari would like an author and a link
def test_a_minari_data_set_replays_to_its_own_rewards(monkeypatch, tmp_path):
    need("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    run_example("minari_record_optimiser.py", monkeypatch, "--episodes", "2")
    import minari

    dataset = minari.load_dataset("cdr/year39/social-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (2, 48)
    env, recorded = dataset.recover_environment(), dataset[1]
    observation, _ = env.reset(seed=1)
    np.testing.assert_array_equal(observation, recorded.observations[0])
    rewards = [env.step(action)[1] for action in recorded.actions]
    np.testing.assert_array_equal(rewards, recorded.rewards)
