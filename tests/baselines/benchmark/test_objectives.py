"""`cdr benchmark --objective climate`, for a scenario and for a suite."""

import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.proportional import Proportional
from cdr_baselines.report import results as report

EPISODES = [110, 470]
SUITE = f"format: 1\ntasks:\n  short: {{scenario: short.yaml, episodes: {EPISODES}}}\n"


@pytest.fixture
def run(cdr, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "make_report", lambda *_: {})
    Path("short.yaml").write_text("extends: year39\ntime: {episode_steps: 4, horizon_steps: 4}")
    Path("suite.yaml").write_text(SUITE)
    return lambda *more: cdr("benchmark", *more, "--workers", 0, "--json")


def score_by_hand(policy, episodes, damage_per_t):
    costs = []
    for each in (policy, make_policy("nominal"), make_policy("climate", replan=True)):
        env = make_env("short.yaml", each, carbon_damage_per_t=damage_per_t)
        days = [play(env, each, episode) for episode in episodes]
        costs.append(
            sum(d.total_cost - d.carbon_cost + damage_per_t * d.emissions_kg / 1000 for d in days)
        )
    own, nominal, best = costs
    assert best < 0.9999 * nominal
    return (nominal - own) / (nominal - best)


def test_every_row_is_scored_at_the_benchmarks_damage_against_the_planner(run, monkeypatch):
    rule = Proportional(1, "climate")
    rule.env_options = {"signals": ["climate"], "carbon_damage_per_t": 0}
    monkeypatch.setitem(sys.modules, "mine", SimpleNamespace(rule=rule))
    options = "--objective", "climate", "--carbon-damage-per-t", 300, "--policies", "mine:rule"
    summary = run("short.yaml", "--episodes", 2, *options).json()
    row = summary["policies"]["mine:rule"]
    assert (summary["reference"], summary["saving_of"]) == ("climate+replan", "climate_cost")
    assert row["score"] == row["saving_share"]
    assert row["score"]["value"] == pytest.approx(score_by_hand(rule, summary["episodes"], 300))
    tables = Path("runs/benchmark/tables.md").read_text()
    assert f"{100 * row['change']['emissions_kg']['value']:+.2f}%) | +0.0 |" in tables
    assert "carbon at 300" in tables


def test_a_suites_climate_references_hold_only_for_their_damage(run, cdr):
    suite = "--suite", "suite.yaml", "--policies", "proportional+climate"
    played = run(*suite, "--objective", "climate", "--carbon-damage-per-t", 100).json()
    wanted = score_by_hand(make_policy("proportional+climate"), EPISODES, 100)

    Path("suite.yaml").write_text(SUITE + "objective: climate\ncarbon_damage_per_t: 100")
    assert cdr("references", "suite.yaml", "--workers", 0).code == 0
    stored = run(*suite, "-o", "other")
    assert "2 episodes to play" in stored.err
    for summary in (played, stored.json()):
        score = summary["policies"]["proportional+climate"]["score"]["value"]
        assert score == pytest.approx(wanted, abs=1e-5)
    assert stored.json()["suite_hash"] == played["suite_hash"]
    assert run(*suite, "--carbon-damage-per-t", 50).json()["suite_hash"] != played["suite_hash"]

    for keys, message in (
        ("objective: climate", "not made for its carbon_damage_per_t"),
        ("objective: carbon", "suite.yaml: objective: expected one of cost, climate"),
        ("carbon_damage_per_t: -1", "suite.yaml: carbon_damage_per_t: expected a finite"),
        ("carbon_damage_per_t: .inf", "carbon_damage_per_t: expected a finite"),
        ("", "they lack social+replan"),
    ):
        Path("suite.yaml").write_text(SUITE + keys)
        result = run(*suite)
        assert (result.code, message in result.err) == (2, True), result.err
