"""`--surprise`, in a benchmark and in stored references."""

import json

import numpy as np
import pytest

import cdr_env
from cdr_baselines import score

TIME = {"episode_steps": 6, "horizon_steps": 6}
OPTIONS = {"episodes": 2, "surprise": True, "workers": 0, "objective": "climate"}


class Jump:
    """Draws its least power and then its most, without any signal."""

    env_options = {"blind": True}  # noqa: RUF012

    def actor(self, names):
        left = names.index("time_left")
        return lambda seen: -np.sign(seen[:, [left]] - 0.1)


def climate_cost_twice(scenario, episode):
    """Play `Jump`, and then its loads as schedules, with nothing of the benchmark's."""
    first = cdr_env.parallel_env(scenario, blind=True)
    seen, act = first.reset(0, {"episode": episode})[0], Jump().actor(first.observation_names)
    while first.agents:
        seen = first.step(dict(zip(seen, act(np.array([*seen.values()])), strict=True)))[0]
    load_mw = np.array([period.user_load_mw for period in first.history])
    second = cdr_env.parallel_env(scenario, action="schedule")
    second.reset(0, {"episode": episode})
    while second.agents:
        second.step(second.actions_for(load_mw[len(second.history) :]))
    return [sum(period.climate_cost for period in env.history) for env in (first, second)]


def test_surprise_is_the_score_less_that_of_the_same_loads_announced():
    scenario = cdr_env.load_scenario("year39", {"time": TIME})
    results = score(
        {"jump": Jump(), "ref": "climate"}, scenario=scenario, reference="ref", **OPTIONS
    )
    rows, episodes = results.summary["policies"], results.episodes.query("policy == 'jump'").episode
    played, announced = np.mean([climate_cost_twice(scenario, e) for e in episodes], axis=0)
    possible = rows["nominal"]["climate_cost"] - rows["ref"]["climate_cost"]
    found = rows["jump"]["surprise"]
    assert abs(found["value"]) > 0.01
    assert found["value"] == pytest.approx((announced - played) / possible, rel=1e-6)
    assert found["low"] < found["value"] < found["high"]
    assert results.table.set_index("policy").surprise["jump"] == found["value"]
    assert rows["jump"]["track"] == "blind"


def test_a_replay_that_a_device_cannot_follow_gives_a_reason_and_no_figure():
    short = {"time": TIME | {"horizon_steps": 1}}
    row = score([Jump()], scenario="year39", overrides=short, **OPTIONS).summary["policies"]["Jump"]
    assert row["surprise"] is None
    assert "misses its loads" in row["surprise_reason"]
    assert row["score"] is not None


def test_stored_rows_gain_their_surprise_and_keep_their_costs(cdr, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.yaml").write_text(json.dumps({"extends": "year39", "time": TIME}))
    (tmp_path / "s.yaml").write_text("format: 1\ntasks: {a: {scenario: a.yaml, episodes: [9, 90]}}")
    store, file = ("references", "s.yaml", "--workers", 0), tmp_path / "s.references.json"
    assert cdr(*store, "--policies", "nominal,social+replan,random").code == 0
    before = json.loads(file.read_text())
    costs = before["tasks"]["a"]["results"]["random"]["cost"]
    costs[0] += 1  # as another machine might have stored it
    file.write_text(json.dumps(before))
    assert score(suite="s.yaml", workers=0).summary["policies"]["random"]["surprise"] is None

    assert cdr(*store, "--policies", "random", "--surprise").code == 0
    assert json.loads(file.read_text())["tasks"]["a"]["results"]["random"]["cost"] == costs
    rows = score({"again": "random"}, suite="s.yaml", workers=0, surprise=True).summary["policies"]
    assert rows["random"]["surprise"] == pytest.approx(rows["again"]["surprise"], rel=1e-5)
    assert "surprise" in cdr("benchmark", "--suite", "s.yaml", "--workers", 0).out
