"""`cdr benchmark --suite` and `cdr references`."""

import csv
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import cdr_env
from cdr_baselines.benchmark import references
from cdr_baselines.benchmark.references import make_references, read_references
from cdr_baselines.benchmark.statistics import mean_share, saving_share
from cdr_baselines.benchmark.suite import read_suite
from cdr_baselines.benchmark.workers import Workers
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.proportional import Proportional
from cdr_baselines.report import results as report

EPISODES = [110, 470, 830]
FILES = {
    "plain.yaml": "extends: year39\ntime: {episode_steps: 4, horizon_steps: 4}",
    "warm.yaml": "extends: mixed39\ntime: {episode_steps: 4, horizon_steps: 4}",
    "small.yaml": f"""
format: 1
tasks:
  plain: {{scenario: plain.yaml, episodes: {EPISODES}, seed: 3}}
  warm: {{scenario: warm.yaml, episodes: {EPISODES}}}
""",
    "by_task.py": """
from cdr_baselines.proportional import Proportional

class Wide:
    def act(self, env, observations):
        wrong = env.scenario.name == "warm"
        return {agent: [0.0] * (1 + wrong) for agent in env.agents}

plain, warm = Proportional(1), Proportional(5)
plain.benchmark_version = 1
""",
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("suite")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    make_references(read_suite(str(folder / "small.yaml")), None, Workers(0))
    return folder


@pytest.fixture
def with_report(made, tmp_path, monkeypatch, cdr):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "by_task", raising=False)
    return lambda *more: cdr("benchmark", "--suite", "small.yaml", "--workers", 0, *more)


@pytest.fixture
def run(with_report, monkeypatch):
    monkeypatch.setattr(report, "make_report", lambda *_: {})
    return with_report


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new, 1))


def test_the_score_is_the_mean_share_of_episodes_played_alone(run):
    summary = run("--policies", "mine=by_task:{task}", "--json").json()
    row, shares = summary["policies"]["mine"], []
    for task, seed, gain in (("plain", 3, 1), ("warm", 0, 5)):
        policies = Proportional(gain), make_policy("nominal"), make_policy("social", replan=True)
        days = [[play(make_env(f"{task}.yaml", p), p, e, seed) for e in EPISODES] for p in policies]
        own, nominal, best = (sum(day.total_cost for day in each) for each in days)
        shares.append((nominal - own) / (nominal - best))
        assert row["tasks"][task]["score"]["value"] == pytest.approx(shares[-1], abs=1e-5)
    assert row["score"]["value"] == pytest.approx(np.mean(shares), abs=1e-5)
    assert row["score"]["low"] < row["score"]["value"] < row["score"]["high"]
    ends = [summary["policies"][name]["score"]["value"] for name in ("nominal", "social+replan")]
    assert ends == [0, 1]


def test_discomfort_counts_in_the_score_and_not_in_the_released_share(run):
    before = run("--json").json()["policies"]
    stored = json.loads(Path("small.references.json").read_text())
    nominal, best = (before[n]["tasks"]["warm"]["total_cost"] for n in ("nominal", "social+replan"))
    for measure in ("discomfort", "total_cost"):  # so that the optimum saves half as much
        stored["tasks"]["warm"]["results"]["social+replan"][measure][-1] += 1.5 * (nominal - best)
    Path("small.references.json").write_text(json.dumps(stored))
    after = run("--json").json()["policies"]
    old, new = (each["proportional"]["tasks"]["warm"] for each in (before, after))
    assert new["score"]["value"] == pytest.approx(2 * old["score"]["value"])
    assert new["saving_share"] == old["saving_share"]


def test_a_comparison_is_the_difference_of_two_scores(run):
    policies = "--policies", "mine=by_task:{task},proportional"
    summary = run(
        *policies, "--compare", "mine,proportional", "--compare", "mine,nominal", "--json"
    )
    rows, (pair, with_baseline) = summary.json()["policies"], summary.json()["comparisons"]
    assert with_baseline["score"] == pytest.approx(rows["mine"]["score"])
    mine, rule = (rows[name] for name in ("mine", "proportional"))
    assert pair["score"]["value"] == pytest.approx(mine["score"]["value"] - rule["score"]["value"])
    ours, theirs = mine["tasks"]["warm"], rule["tasks"]["warm"]
    change = pair["tasks"]["warm"]["change"]["emissions_kg"]["value"]
    assert change == pytest.approx(ours["emissions_kg"] / theirs["emissions_kg"] - 1)
    shown = f"| mine against proportional | {100 * pair['score']['value']:+.1f} ("
    assert shown in Path("runs/benchmark/tables.md").read_text()


def test_emergency_supply_is_summed_and_set_against_the_baselines(run):
    stored = json.loads(Path("small.references.json").read_text())
    for task, name, mwh in (("plain", "nominal", 2), ("warm", "social+replan", 7)):
        stored["tasks"][task]["results"][name]["emergency_mwh"] = [mwh, 0, mwh]
    Path("small.references.json").write_text(json.dumps(stored))
    row = run("--policies", "nominal", "--json").json()["policies"]["social+replan"]
    assert (row["emergency_mwh"], row["added_emergency_mwh"]) == pytest.approx((14, 10))


def test_references_without_announcement_gaps_open_and_give_the_same_score(run):
    before = run("--json").json()["policies"]
    stored = json.loads(Path("small.references.json").read_text())
    for columns in (c for task in stored["tasks"].values() for c in task["results"].values()):
        del columns["announcement_gap_mwh"], columns["announcement_error_mwh"]
    Path("small.references.json").write_text(json.dumps(stored))
    after = run("--json").json()["policies"]
    assert before["social+replan"]["announcement_gap_mwh"] > 0
    assert after["social+replan"]["announcement_gap_mwh"] is None
    assert after["proportional"]["score"] == before["proportional"]["score"]

    policy = make_policy("proportional")
    games = [(f"{t}.yaml", e, seed) for t, seed in (("plain", 3), ("warm", 0)) for e in EPISODES]
    days = [play(make_env(file, policy), policy, *rest) for file, *rest in games]
    gap_mwh = sum(sum(day.announcement_gap_mwh.values()) for day in days)
    assert after["proportional"]["announcement_gap_mwh"] == pytest.approx(gap_mwh)
    assert f"| {gap_mwh:,.0f} |" in Path("runs/benchmark/tables.md").read_text()


def test_it_resumes_what_states_a_version_and_plays_no_reference(run):
    arguments = "--policies", "by_task:{task},nominal,social+replan", "--json"
    assert "6 episodes to play" in run(*arguments).err
    second = run(*arguments)
    assert "3 episodes to play, 3 already stored" in second.err
    assert "by_task:warm is played on every run. To resume instead, give it bench" in second.err
    assert [each["task"] for each in second.json()["played_again"]] == ["warm"]


def test_a_failed_task_is_named_and_leaves_no_score(run):
    result = run("--policies", "by_task:Wide,proportional", "--json")
    failed, whole = (result.json()["policies"][name] for name in ("by_task:Wide", "proportional"))
    assert result.code == 1
    assert failed["score"] is failed["tasks"]["warm"]["score"] is None
    assert None not in (failed["tasks"]["plain"]["score"]["value"], whole["score"]["value"])
    assert {each["task"] for each in failed["failures"]} == {"warm"}
    assert "expected shape (1,), got (2,)" in Path("runs/benchmark/tables.md").read_text()


@pytest.mark.parametrize("part", [("--tasks", "warm"), ("--episodes", 2)])
def test_a_part_scores_its_tasks_and_not_the_suite(run, cdr, part):
    summary = run(*part, "--json").json()
    row, episodes = summary["policies"]["proportional"], summary["tasks"]["warm"]["episodes"]
    assert (summary["whole"], row["score"]) == (False, None)
    policy = make_policy("nominal")
    costs = [play(make_env("warm.yaml", policy), policy, each).cost for each in episodes]
    assert summary["policies"]["nominal"]["tasks"]["warm"]["cost"] == pytest.approx(np.mean(costs))
    assert np.isfinite(row["tasks"]["warm"]["score"]["value"])


def test_workers_play_each_task_and_a_group_is_reported(with_report):
    policies = "--policies", "both=proportional,both=nominal,proportional"
    rows = with_report(*policies, "--workers", 1, "--json").json()["policies"]
    alone = with_report("--json", "-o", "alone").json()["policies"]["proportional"]["score"]
    assert rows["proportional"]["score"] == alone
    assert rows["both"]["member_scores"] == [alone["value"], 0]
    assert rows["both"]["score"]["value"] == pytest.approx(alone["value"] / 2)
    page = Path("runs/benchmark/report.html").read_text()
    assert all(text in page for text in ("at a glance", f"{100 * alone['value']:.1f}", "price"))
    with open("alone/summary.csv", newline="") as file:
        cells = [row for row in csv.DictReader(file) if row["policy"] == "proportional"]
    assert np.mean([float(row["score"]) for row in cells]) == pytest.approx(alone["value"])


@pytest.mark.parametrize(
    ("file", "old", "new", "reason"),
    [
        (
            "warm.yaml",
            "horizon_steps: 4",
            "horizon_steps: 3",
            "task warm: the stored references do not fit, as its scenario",
        ),
        ("small.yaml", "seed: 3", "seed: 4", "its episodes or its seed have changed"),
        ("small.yaml", "  warm:", "  other:", "they lack this task"),
        ("small.references.json", '"total_cost": [', '"total_cost": [1', "nominal now costs"),
        ("small.references.json", '"bill": [', '"bill": [1,', "lack nominal's bill"),
        ("small.references.json", '"format": 1', '"format": 2', "format 2 is newer"),
        ("small.references.json", "{", "", "expected JSON"),
    ],
)
def test_references_that_do_not_fit_are_refused(run, file, old, new, reason):
    edit(file, old, new)
    result = run()
    assert result.code == 2
    assert reason in result.err
    assert "cdr references small.yaml" in result.err


def test_the_command_makes_them_again(run, cdr):
    before = run("--policies", "nominal", "--json").json()["suite_hash"]
    edit("small.yaml", "seed: 3", "seed: 4")
    assert cdr("references", "small.yaml", "--workers", 0).code == 0
    assert run("--policies", "nominal", "--json").json()["suite_hash"] != before
    assert json.loads(Path("small.references.json").read_text())["tasks"]["plain"]["seed"] == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--suite", "v0"], "suite: expected v1, v2, v2-validation or the path"),
        (["--suite", "plain.yaml"], "plain.yaml: format: expected 1"),
        (["--tasks", "worm"], "unknown task 'worm'; did you mean 'warm'?"),
        (["--policies", "ppo-user"], "task plain: policy ppo-user, trained on year39, does not"),
        (["--policies", "runs/{task}.npz"], "task plain: runs/plain.npz: no such file"),
        (["--policies", "social+replan=greedy"], "is kept for the suite's reference"),
        (["--seed", 0], "--seed: a suite fixes it"),
        (["--set", "name=x"], "--set: a suite fixes it"),
        (["--sweep", "name=x,y"], "--sweep: a suite fixes it"),
        (["year39"], "a scenario or --suite, and not both"),
    ],
)
def test_bad_input_is_named_before_anything_is_played(run, arguments, message):
    result = run(*arguments)
    assert (result.code, Path("runs").exists()) == (2, False)
    assert message in result.err


def test_v1_is_the_test_splits_and_its_references_fit():
    suite = read_suite("v1")
    tasks = {task: suite.load_task(task) for task in suite.tasks}
    assert " ".join(tasks) == "year39 mixed39 storage39 feeder33 grid118 rts73 cloud73"
    for task, stored in read_references(suite, tasks).tasks.items():
        assert stored.episodes == cdr_env.load_scenario(task).splits["test"]
        nominal, best = (sum(each["total_cost"]) for each in stored.results.values())
        assert best < 0.99 * nominal


@pytest.mark.parametrize("name", ["mixed39", "rts73"])
def test_v1_references_give_the_climate_cost_at_any_damage(name):
    suite = read_suite("v1")
    task = replace(suite.load_task(name), carbon_damage_per_t=70.0)
    stored = read_references(suite, {}).tasks[name].columns("nominal", task)
    policy = make_policy("nominal")
    played = play(make_env(name, policy, carbon_damage_per_t=70), policy, task.episodes[0])
    assert stored["climate_cost"][0] == pytest.approx(played.climate_cost, rel=1e-6)


def task_of(generator, weeks):
    saving = generator.uniform(5, 15, len(weeks))
    baseline = np.full(len(weeks), 100.0)
    return (
        baseline - saving * generator.uniform(size=len(weeks)),
        baseline,
        baseline - saving,
        weeks,
    )


def test_tasks_on_the_same_weeks_are_resampled_together():
    task = task_of(np.random.default_rng(0), np.arange(8).repeat(3))
    alone, together = saving_share(*task), mean_share([task, task])
    apart = mean_share([task, (*task[:3], task[3] + 100)])
    assert together == pytest.approx(alone._replace(episodes=48))
    assert apart.high - apart.low < (alone.high - alone.low) / np.sqrt(2)


def test_equal_weeks_give_students_interval_of_the_weekly_mean_share():
    shares = np.random.default_rng(1).uniform(size=(3, 8))
    baseline, weekly = np.full(8, 100.0), shares.mean(axis=0)
    found = mean_share([(baseline - 10 * s, baseline, baseline - 10, np.arange(8)) for s in shares])
    wanted = stats.t.interval(0.95, 7, weekly.mean(), stats.sem(weekly))
    assert (found.low, found.high) == pytest.approx(wanted)


def test_stored_baselines_join_a_report_without_being_played(run, cdr):
    alone = run("--policies", "proportional,greedy", "--json", "-o", "alone").json()
    for added in ("greedy", "random,proportional+marginal"):
        result = cdr("references", "small.yaml", "--policies", added, "--workers", 0)
        assert f"{6 * len(added.split(','))} episodes to play" in result.err
    assert "0 episodes to play" in run().err
    result = run("--policies", "proportional", "--json")
    rows, pairs = result.json()["policies"], result.json()["comparisons"]
    assert "6 episodes to play" in result.err
    assert [name for name, row in rows.items() if not row["stored"]] == ["proportional"]
    stored, played = rows["greedy"], alone["policies"]["greedy"]
    assert (stored["track"], stored["knows"]) == (played["track"], played["knows"])
    assert stored["score"] == pytest.approx(played["score"], abs=1e-5)
    differences = {pair["other"]: pair["score"]["value"] for pair in pairs}
    assert differences.keys() == {"greedy", "random", "proportional+marginal"}
    for name, difference in differences.items():
        assert rows[name]["score"]["value"] + difference == pytest.approx(
            alone["policies"]["proportional"]["score"]["value"]
        )
    tonnes = sum(
        3 * (own["emissions_kg"] - rows["nominal"]["tasks"][task]["emissions_kg"]) / 1000
        for task, own in rows["greedy"]["tasks"].items()
    )
    scores = Path("runs/benchmark/tables.md").read_text()
    assert f"| {tonnes:+,.0f} (" in scores.partition("| greedy |")[2].splitlines()[0]
    renamed = run("--policies", "greedy=proportional", "--json").json()["policies"]
    assert renamed["greedy"]["score"] == rows["proportional"]["score"]


def test_a_stored_row_is_left_out_when_what_decided_its_play_has_changed(run, cdr):
    make = "references", "small.yaml", "--workers", 0, "--tasks", "plain", "--policies"
    part = "--tasks", "plain", "--policies", "nominal", "--json"
    assert cdr(*make, "greedy+climate,proportional").code == 0
    assert {"greedy+climate", "proportional"} < run(*part).json()["policies"].keys()
    other = run(*part, "--carbon-damage-per-t", 0)
    assert list(other.json()["policies"]) == ["nominal", "proportional", "social+replan"]
    assert "greedy+climate is left out, because the carbon damage changed" in other.err

    edit("plain.yaml", "extends: year39", "extends: year39\nname: rts73")  # which has other gains
    assert "proportional is left out, because its parameters changed" in run(*part).err

    edit("small.yaml", "format: 1", "format: 1\ncarbon_damage_per_t: 50")
    before = run(*part).json()["policies"]["social+replan"]["tasks"]["plain"]
    assert "greedy+climate is left out" in cdr(*make, "random").err
    after = run(*part).json()["policies"]
    assert list(after) == ["nominal", "random", "social+replan"]
    own = after["social+replan"]["tasks"]["plain"]
    assert own["climate_cost"] == pytest.approx(before["climate_cost"], rel=1e-9)


def test_two_commands_that_overlap_both_keep_their_rows(run, monkeypatch):
    suite, play_all = read_suite("small.yaml"), references.play_all

    def while_playing(*arguments, **keywords):
        monkeypatch.setattr(references, "play_all", play_all)
        make_references(suite, None, Workers(0), "random", "plain")
        play_all(*arguments, **keywords)

    monkeypatch.setattr(references, "play_all", while_playing)
    make_references(suite, None, Workers(0), "proportional", "plain")
    rows = json.loads(suite.references_file.read_text())["tasks"]["plain"]["results"]
    assert list(rows) == ["nominal", "social+replan", "random", "proportional"]


@pytest.mark.parametrize(("old", "new"), [('"format": 1', '"format": 2'), ("{", ""), ("seed", "x")])
def test_a_file_that_cannot_be_read_is_never_replaced(run, cdr, old, new):
    edit("small.references.json", old, new)
    before = Path("small.references.json").read_bytes()
    result = cdr("references", "small.yaml", "--policies", "random", "--workers", 0)
    assert (result.code, "move that file aside" in result.err) == (2, True)
    assert Path("small.references.json").read_bytes() == before


def test_the_default_output_is_one_short_table_with_whole_names(run, cdr):
    cdr("references", "small.yaml", "--workers", 0, "--policies", "proportional+marginal")
    name = "a-name-that-is-far-too-long-for-any-column-" * 3
    policies = "--policies", f"{name}=proportional"
    summary, lines = run(*policies, "--json").json(), run(*policies).out.splitlines()
    assert len(lines) < 16
    place = next(k for k, line in enumerate(lines) if line.startswith(f"{name} *"))
    assert f" {100 * summary['policies'][name]['score']['value']:.1f} (" in lines[place]
    lead = f"{100 * summary['comparisons'][0]['score']['value']:+.1f}"
    assert lines[place + 1].split()[:3] == ["less", "proportional+marginal", lead]
    assert lines[-1].endswith("report.html")
    assert ["policy", "track", "plain", "warm"] in map(
        str.split, run("--episodes", 2).out.split("\n")
    )


def test_stored_baselines_never_outlive_their_task(run, cdr):
    make = "references", "small.yaml", "--workers", 0
    assert cdr(*make, "--policies", "by_task:plain").code == 2
    cdr(*make, "--policies", "random")
    edit("small.yaml", "seed: 3", "seed: 4")
    cdr(*make, "--policies", "nominal,social+replan", "--tasks", "plain")
    assert "random" not in run("--policies", "nominal", "--json").json()["policies"]
    assert "random" in run("--tasks", "warm", "--json").json()["policies"]
    cdr(*make)
    assert "random" in run("--json").json()["policies"]
    edit("small.references.json", '"random"', '"of-a-later-release"')
    assert list(run("--tasks", "plain", "--policies", "nominal", "--json").json()["policies"]) == [
        "nominal",
        "social+replan",
    ]


@pytest.mark.parametrize(("name", "split"), [("v2", "test"), ("v2-validation", "validation")])
def test_v2_is_a_whole_split_and_its_stored_rules_repeat(name, split):
    suite = read_suite(name)
    tasks = {task: suite.load_task(task) for task in suite.tasks}
    assert " ".join(tasks) == "year39 mixed39 storage39 rts73 cloud73 outage73 cars33"
    stored = read_references(suite, tasks)
    rows = [spec.label for spec in stored.rows(tasks)]
    for task, own in stored.tasks.items():
        assert (own.episodes, set(own.results)) == (tasks[task].scenario.splits[split], set(rows))
        costs = {row: np.array(columns["climate_cost"]) for row, columns in own.results.items()}
        saving = np.mean(costs["nominal"] - costs["climate+replan"])
        assert saving > 0.01 * costs["nominal"].mean()
        for row in (row for row in rows if row.startswith(("proportional+int", "shipped-"))):
            policy = make_policy(row)  # new gains or weights need `cdr references --policies`
            again = play(make_env(task, policy), policy, own.episodes[0]).climate_cost
            assert again == pytest.approx(costs[row][0], abs=0.01 * saving), (task, row)
