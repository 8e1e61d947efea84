"""`cdr_baselines.score`, `--set` and `--sweep`."""

import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdr_env
from cdr_baselines import score
from cdr_baselines.benchmark import jobs
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.report import results as report

SHORT = {"extends": "year39", "time": {"episode_steps": 4, "horizon_steps": 4}}
SCRIPT = """
import numpy as np
from cdr_baselines import score

GAIN = 0.3

class Lean:
    def actor(self, names):
        now = names.index("intensity[0]")
        return lambda seen: np.tanh(-GAIN * seen[:, [now]])

for workers in (0, 2):
    table = score([Lean()], scenario="paper39", workers=workers).table.set_index("policy")
    print(table.loc["Lean", "track"], table.loc["Lean", "cost"])
"""


class Lean:
    def __init__(self, gain=0.3, fails_at=None):
        self.gain, self.fails_at, self.episodes = gain, fails_at, 0

    def actor(self, names):
        self.episodes += 1
        now, hour = names.index("intensity[0]"), names.index("hour_cos")

        def act(seen):
            assert seen[0, hour] != self.fails_at
            return np.tanh(-self.gain * self.episodes * seen[:, [now]])

        return act


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def quick(policies, **options):
    return score(policies, **{"scenario": SHORT, "episodes": 3, "workers": 0} | options)


def by_hand(make, episodes, scenario=SHORT, **options):
    env = make_env(scenario, make(), **options)
    return [play(env, make(), episode) for episode in episodes]


def test_objects_are_scored_as_they_play_alone_and_nothing_is_changed_or_left(tmp_path):
    mine = Lean()
    results = quick({"mine": mine, "both": [Lean(0.1), "greedy"]})
    days = by_hand(Lean, results.summary["episodes"])
    own = results.episodes.query("policy == 'mine'")
    assert own["cost"].tolist() == [day.cost for day in days]
    assert own["regret"].tolist() == pytest.approx([sum(day.regret.values()) for day in days])
    rows = results.summary["policies"]
    assert (rows["mine"]["track"], len(rows["both"]["members"])) == ("intensity", 2)
    assert (mine.episodes, list(tmp_path.iterdir())) == (0, [])


@pytest.mark.parametrize("scenario", ["storage39", "outage73"])
def test_a_batch_stores_what_each_episode_gives_alone(scenario, monkeypatch):
    monkeypatch.setattr(report, "make_report", lambda *_: {})
    options = {"scenario": scenario, "overrides": {"time": SHORT["time"]}, "out": "out"}
    episodes = quick([Lean()], **options).summary["episodes"]
    stored = [json.loads(file.read_text()) for file in Path("out/episodes").rglob("*.json")]
    own = {
        s["result"]["episode"]: s["result"] for s in stored if "benchmark_version" in s["identity"]
    }
    for day in by_hand(Lean, episodes, scenario, overrides=options["overrides"]):
        assert day.as_dict().items() <= own[day.episode].items()


def test_an_episode_that_fails_in_a_batch_fails_alone():
    episodes = quick("nominal").summary["episodes"]
    env = cdr_env.parallel_env(SHORT)
    first = [env.reset(0, {"episode": each})[0]["load_3"][1] for each in episodes]
    assert first.count(first[1]) == 1
    row = quick([Lean(fails_at=first[1])]).summary["policies"]["Lean"]
    assert (row["finished"], [each["episode"] for each in row["failures"]]) == (2, [episodes[1]])


def test_the_size_of_a_batch_changes_nothing(monkeypatch):
    together = quick([Lean()]).episodes
    monkeypatch.setattr(jobs, "MOST_EPISODES", 1)
    untimed = (
        each.drop(columns="decision_seconds") for each in (together, quick([Lean()]).episodes)
    )
    pd.testing.assert_frame_equal(*untimed, check_exact=True)


def test_a_class_from_an_unguarded_script_plays_in_workers():
    Path("study.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "study.py"], capture_output=True, text=True, check=True)
    here, apart = done.stdout.splitlines()
    assert here == apart
    assert here.startswith("intensity 3")


def test_importing_the_package_imports_nothing_else():
    code = (
        "import sys, cdr_baselines; print([m for m in sys.modules if m.startswith(('cdr', 'num'))])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert {"cdr_env", "numpy"}.isdisjoint(eval(printed))


def test_a_mapping_gives_each_task_its_own_policy():
    gains = {"year39": 0.1, "rts73": 0.5}
    mine = {task: Lean(gain) for task, gain in gains.items()}
    results = score({"mine": mine}, suite="v2-validation", tasks=list(gains), episodes=1, workers=0)
    for task, gain in gains.items():
        (day,) = by_hand(lambda g=gain: Lean(g), results.summary["tasks"][task]["episodes"], task)
        assert results.summary["policies"]["mine"]["tasks"][task]["cost"] == day.cost


def test_a_sweep_makes_a_task_of_each_value_and_the_command_agrees(cdr):
    Path("short.yaml").write_text(json.dumps(SHORT))
    changes = "--set", "operator.carbon_price_per_t=10", "--sweep", "users.all.share=0.25,1"
    options = "--policies", "greedy", "--episodes", 1, "--workers", 0, "-o", "out"
    printed = cdr("benchmark", "short.yaml", *changes, *options, "--json").json()
    own = {
        "overrides": {"operator.carbon_price_per_t": 10},
        "sweep": {"users.all.share": [0.25, 1]},
    }
    results = quick(["greedy"], episodes=1, **own)
    row = results.summary["policies"]["greedy"]
    assert (list(row["tasks"]), row["score"]) == (
        ["users.all.share=0.25", "users.all.share=1"],
        None,
    )
    for (task, found), share in zip(row["tasks"].items(), (0.25, 1), strict=True):
        overrides = {"operator": {"carbon_price_per_t": 10}, "users": {"all": {"share": share}}}
        episodes = printed["tasks"][task]["episodes"]
        (day,) = by_hand(lambda: make_policy("greedy"), episodes, overrides=overrides)
        assert found["cost"] == printed["policies"]["greedy"]["tasks"][task]["cost"] == day.cost
    assert Path("out/figures/sweep.svg").exists()
    written = pd.read_csv("out/summary.csv", float_precision="round_trip")
    assert written["cost"].tolist() == results.table["cost"].tolist()
    assert list(written) == list(results.table)


def test_each_row_says_which_policy_made_it():
    mine = Lean()
    mine.benchmark_version = "weights-1f"
    summary = quick({"mine": mine, "a": "greedy", "b": "greedy+price"}, episodes=1).summary
    rows = summary["policies"]
    assert (rows["mine"]["benchmark_version"], rows["mine"]["policy_digest"]) == (
        "weights-1f",
        None,
    )
    assert len({rows[name]["policy_digest"] for name in ("a", "b", "nominal", "mine")}) == 4
    assert len(summary["source_digest"]) == 64


def test_two_instances_of_one_version_never_share_their_episodes(monkeypatch):
    monkeypatch.setattr(report, "make_report", lambda *_: {})
    monkeypatch.setattr(Lean, "benchmark_version", 1, raising=False)
    for reused in (0, 3):
        summary = quick({"a": Lean(0.1), "b": Lean(0.9)}, episodes=1, out="out").summary
        assert summary["reused"] == reused
        assert summary["policies"]["a"]["cost"] != summary["policies"]["b"]["cost"]


def with_attributes(**attributes):
    vars(policy := Lean()).update(attributes)
    return policy


@pytest.mark.parametrize(
    ("policies", "options", "message"),
    [
        ([Lean(), Lean()], {}, "Lean as Lean is given twice"),
        ([3], {}, "expected a policy with a method actor"),
        ([lambda seen: seen], {}, "expected to need no arguments"),
        ({"mine": {"rts73": Lean()}}, {}, "mine has no policy for"),
        ({"mine": with_attributes(lock=threading.Lock())}, {}, "policy mine: it cannot be copied"),
        ([with_attributes(env_options={"overrides": SHORT})], {}, "env_options: .* to --set"),
        ([with_attributes(env_options={"signal": "price"})], {}, "env_options: option: expected"),
        (["greedy"], {"episodes": 0}, "--episodes: expected an integer"),
        (["greedy"], {"sweep": {"a": [1], "b": [2]}}, "--sweep: expected one key"),
        (["greedy"], {"overrides": "a=1"}, "overrides: expected a mapping"),
        (["greedy"], {"scenario": None}, "expected a scenario or --suite"),
    ],
)
def test_bad_input_is_named(policies, options, message):
    with pytest.raises(cdr_env.InputError, match=message):
        quick(policies, **options)


def test_a_session_that_moves_by_seconds_is_played_again(monkeypatch):
    monkeypatch.setattr(report, "make_report", lambda *_: {})
    keys = {"file": "log.csv", "charger": "id", "arrival": "in", "departure": "out"}
    user = {
        "kind": "charger",
        "buses": [4],
        "power_mw": 0.35,
        "sessions": keys | {"energy_kwh": "kWh"},
    }
    time = {"first_day": "2016-01-31", "last_day": "2016-02-01", "split_weeks": ["train", "test"]}
    scenario = {"extends": "year39", "users": [user], "time": time}
    found = []
    for second in (0, 5):
        row = f"a,2016-02-01T19:55:{second:02}Z,2016-02-01T22:00:00Z,50"
        Path("log.csv").write_text(f"id,in,out,kWh\n{row}\n")
        found.append(quick("nominal", scenario=scenario, episodes=1, out="out").summary)
    assert found[0]["scenario_hash"] == found[1]["scenario_hash"]
    assert found[1]["played_again"][0]["reason"] == "the times of the scenario's sessions changed"
