"""`--deviations` in `cdr run` and `cdr benchmark`."""

import csv
from pathlib import Path

import pytest

import cdr_env
from cdr_baselines.benchmark import jobs
from cdr_baselines.deviations import deviation_gains
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.report import results as report

SHORT = """
extends: year39
time: {episode_steps: 3, horizon_steps: 3}
users: [{kind: deferrable, buses: [4, 16], load_mw: 300, power_range: [0, 2]}]
"""
BENCHMARK = "benchmark", "short.yaml", "--policies", "nominal", "--episodes", 1, "--workers", 0


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "make_report", lambda *_: {})
    Path("short.yaml").write_text(SHORT)


def gains_in(index):
    scenario, policy = cdr_env.load_scenario("short.yaml"), make_policy("nominal")
    return deviation_gains(scenario, play(make_env(scenario, policy), policy, index))


def test_a_run_shows_each_agents_gain(cdr):
    command, gains = ("run", "short.yaml", "--episode", 5), gains_in(5)
    assert cdr(*command, "--deviations", "--json").json()["deviation_gain"] == gains
    assert f"{max(gains.values()):,.2f}" in cdr(*command, "--deviations").out
    assert "deviation_gain" not in cdr(*command, "--json").json()


def test_a_benchmark_searches_only_when_asked_and_stores_the_gain(cdr, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(jobs, "deviation_gains")
        assert cdr(*BENCHMARK, "--json").json()["policies"]["nominal"]["deviation_gain"] is None
    first = cdr(*BENCHMARK, "--deviations", "--json").json()
    assert first["played_again"][0]["reason"] == "--deviations changed"
    gain = sum(gains_in(first["episodes"][0]).values())
    assert first["policies"]["nominal"]["deviation_gain"] == pytest.approx(gain)
    assert gain > 0

    again = cdr(*BENCHMARK, "--deviations", "--markdown")
    assert "0 episodes to play" in again.err
    assert f"| {gain:,.2f} |" in again.out.partition("| deviation gain, ")[2].splitlines()[0]
    for name in ("summary", "episodes"):
        (row,) = csv.DictReader(Path(f"runs/benchmark/{name}.csv").read_text().splitlines())
        assert float(row["deviation_gain"]) == pytest.approx(gain)


@pytest.mark.parametrize("command", ["run", "benchmark"])
def test_an_episode_that_is_too_long_is_refused_before_it_is_played(cdr, command):
    Path("long.yaml").write_text("extends: year39\ntime: {episode_steps: 1008}")
    result = cdr(command, "long.yaml", "--deviations")
    assert result.code == 2
    assert "with --deviations" in result.err
    assert not Path("runs").exists()
