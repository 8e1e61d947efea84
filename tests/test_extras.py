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
    assert all(reward < 0 for reward in rewards)
    buses = re.findall(r"policy load_(\d+): \d+ weights", run.out)
    assert buses == ["3", "4", "8", "15", "16", "24", "29", "39"]


def test_torchrl_lowers_the_footprint(monkeypatch, capsys):
    need("torchrl")
    example = run_example("torchrl_shared_policy.py", monkeypatch)
    before, after = map(float, re.findall(r"(?:before|after): (\d+) t", capsys.readouterr().out))
    assert after < 0.97 * before
    played_kg = sum(period.footprint_kg.sum() for period in example["game"].history)
    assert after == pytest.approx(played_kg / 1000, abs=1)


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
