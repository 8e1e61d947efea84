"""`cdr benchmark` and `cdr signals`."""

import csv
import json
import shutil
import sys
import uuid
from base64 import b64decode
from collections import Counter
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import cdr_env
from cdr_baselines import score
from cdr_baselines.benchmark import cache, jobs
from cdr_baselines.benchmark.design import for_scenario
from cdr_baselines.benchmark.entries import read_entries
from cdr_baselines.learned import Header, LearnedPolicy
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.policies.registry import PolicySpec
from cdr_baselines.report import results as report
from cdr_env import InputError

SHORT = "format: 1\nextends: year39\ntime: {episode_steps: 4, horizon_steps: 4}\n"
LEVEL = """
import os
import numpy as np

class Level:
    benchmark_version = {version!r}

    def act(self, env, observations):
        print("chatter")
        episode = int(env.batch.state.conditions.episode["index"][0])
        {extra}
        return {{agent: np.array([{level}]) for agent in env.agents}}
"""


@pytest.fixture(scope="module")
def scenario_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "short.yaml"
    path.write_text(SHORT)
    return path


@pytest.fixture(scope="module")
def task(scenario_file):
    return for_scenario(cdr_env.load_scenario(scenario_file), None, {}, episodes=3, seed=5).tasks[
        ""
    ]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


@pytest.fixture(autouse=True)
def no_report(monkeypatch, request):
    if "every_output" not in request.node.name:  # the figures take most of a small run's time
        monkeypatch.setattr(report, "make_report", lambda *_: {})


@pytest.fixture
def write_policy(tmp_path):
    """Write the test's own module, as a new process would find it."""
    name = f"mine_{uuid.uuid4().hex}"

    def write(level=0.5, extra="pass", after="", version=1):
        text = LEVEL.format(level=level, extra=extra, version=version)
        (tmp_path / f"{name}.py").write_text(text + after)
        sys.modules.pop(name, None)
        return name

    return write


def benchmark(task, policies, folder, **options):
    """Score as a user would, on the episodes of `task` or on a scenario's."""
    own = {"scenario": task, "episodes": 1}
    if hasattr(task, "seed"):
        own = {"scenario": task.scenario, "episodes": len(task.episodes), "seed": task.seed}
    return score(policies, out=folder, **{"workers": 0} | own | options).summary


def reasons(summary):
    counts = Counter()
    for each in summary["played_again"]:
        counts[each["reason"]] += each["episodes"]
    return counts


def save_weights(path, scenario, bias):
    names = cdr_env.parallel_env(scenario).observation_names
    point = dict.fromkeys(("cpu_seconds", "objective", "reward", "emissions_kg", "footprint_kg"), 1)
    header = Header(
        scenario="short",
        step_hours=1,
        env_options={"action": "setpoint", "signals": ()},
        central=False,
        observation_names=names,
        features="raw",
        activation="tanh",
        output="clip",
        curve=[point | {"seed": 0, "steps": k, "cost": 9 - k} for k in range(3)],
    )
    LearnedPolicy(header, [(np.zeros((1, len(names))), np.array([bias]))]).save(path)


def test_the_figures_are_those_of_the_episodes_played_alone(cdr, scenario_file, task):
    arguments = ["--policies", "greedy+price,social", "--episodes", 3, "--seed", 5, "--workers", 0]
    summary = cdr("benchmark", scenario_file, *arguments, "--json").json()
    assert set(summary["episodes"]) < set(task.scenario.splits["test"])
    cost = {}
    for name, row in summary["policies"].items():
        policy = make_policy("greedy", signal="price") if "+" in name else make_policy(name)
        env = make_env(task.scenario, policy)
        days = [play(env, policy, episode, 5) for episode in summary["episodes"]]
        cost[name] = np.mean([day.cost for day in days])
        footprint_kg = np.mean([sum(day.footprint_kg.values()) for day in days])
        assert (row["cost"], row["footprint_kg"]) == pytest.approx((cost[name], footprint_kg))
        assert row["emissions_kg"] == pytest.approx(np.mean([day.emissions_kg for day in days]))
    greedy, saved = summary["policies"]["greedy+price"], cost["nominal"] - cost["greedy+price"]
    assert greedy["change"]["cost"]["value"] == pytest.approx(-saved / cost["nominal"])
    share = saved / (cost["nominal"] - cost["social"])
    assert greedy["saving_share"]["value"] == pytest.approx(share)


def test_workers_give_equal_results_and_a_dead_one_fails_one_episode(
    task, tmp_path, write_policy, capfd
):
    last = task.episodes[-1]
    name = write_policy(extra=f"episode == {last} and os._exit(7)")
    apart = benchmark(task, f"random,{name}:Level", tmp_path / "a", workers=1)["policies"]
    assert capfd.readouterr().out == ""
    here = benchmark(task, "random", tmp_path / "b")["policies"]
    untimed = [rows["random"] | {"decision_seconds": 0} for rows in (apart, here)]
    np.testing.assert_equal(*untimed)
    (failure,) = apart[f"{name}:Level"]["failures"]
    assert (failure["episode"], failure["error"]) == (last, "the worker process ended with code 7")


def test_a_failed_episode_is_reported_and_played_again(cdr, scenario_file, task, write_policy):
    first = task.episodes[0]
    name = write_policy(extra=f"1 / (episode - {first})")
    arguments = ["--policies", f"mine={name}:Level", "--episodes", 3, "--workers", 0]
    run = cdr("benchmark", scenario_file, *arguments, "--json")
    row = run.json()["policies"]["mine"]
    assert (run.code, row["cost"], row["finished"]) == (1, None, 2)
    assert row["change"]["cost"]["episodes"] == 2
    assert "ZeroDivisionError" in row["failures"][0]["traceback"]
    again = cdr("benchmark", scenario_file, *arguments, "--markdown")
    assert "1 episodes to play, 5 already stored" in again.err
    assert "| mine (FAILED 1) | open | played | n/a |" in again.out
    assert "ZeroDivisionError" in again.out


def test_an_interrupted_run_resumes_and_a_damaged_file_is_not_believed(
    task, tmp_path, write_policy, monkeypatch
):
    stop = f"os.getenv('STOP') and episode == {task.episodes[1]}"
    policies = write_policy(extra=f"if {stop}: raise KeyboardInterrupt") + ":Level"
    with monkeypatch.context() as patch:
        patch.setenv("STOP", "1")
        with pytest.raises(KeyboardInterrupt):
            benchmark(task, policies, tmp_path / "store")
    whole = benchmark(task, policies, tmp_path / "store")
    assert whole["reused"] == 4

    cut, edited, swapped, other, *_ = sorted((tmp_path / "store/episodes").rglob("*.json"))
    cut.write_text(cut.read_text()[:100])
    edited.write_text(edited.read_text().replace('"cost":', '"cost":1'))
    swapped.write_text(other.read_text())
    mended = benchmark(task, policies, tmp_path / "store")
    assert mended["reused"] == 3
    assert reasons(mended) == {"the stored file is damaged": 3}
    assert mended["policies"][policies]["cost"] == whole["policies"][policies]["cost"]
    fresh = benchmark(task, policies, tmp_path / "store", fresh=True)
    assert (fresh["reused"], reasons(fresh)) == (0, {"--fresh was given": 6})


def test_a_result_is_reused_only_for_the_same_scenario_seed_and_versions(
    task, scenario_file, tmp_path, monkeypatch
):
    def run(**changes):
        summary = benchmark(task, "nominal", tmp_path, episodes=1, **changes)
        return summary["reused"], *reasons(summary)

    def loaded(**overrides):
        return cdr_env.load_scenario(scenario_file, overrides)

    assert run() == run(seed=6) == (0,)
    assert run(scenario=loaded(description="Other words.")) == (1,)
    for edit in (
        {"users": {"all": {"ignore_chance": 0.5}}},
        {"profiles": {"load": {"scale": 0.9}}},
    ):
        assert run(scenario=loaded(**edit)) == (0, "the scenario changed")
    assert run(carbon_damage_per_t=50.0) == (0, "the carbon damage changed")
    monkeypatch.setitem(cache.versions(), "numba", "0.0")
    assert run() == (0, "a library's version changed")
    monkeypatch.setattr(cache, "code_digest", lambda: "edited")
    assert run() == (0, "cdr-env's code changed")


def test_a_policy_that_goes_by_the_scenarios_name_is_not_reused_under_another(
    tmp_path, write_policy
):
    mine = write_policy(level="0.5 * (env.scenario.name == 'feeder33')") + ":Level"

    def run(name, folder):
        keys = {"name": name, "time": {"episode_steps": 8, "horizon_steps": 8}}
        scenario = cdr_env.load_scenario("feeder33", keys)
        summary = benchmark(scenario, f"proportional,{mine}", tmp_path / folder, split="all")
        return [row["cost"] for row in summary["policies"].values()], reasons(summary)

    (first, _), (resumed, why), (fresh, _) = run("feeder33", "a"), run("x", "a"), run("x", "b")
    assert resumed == fresh
    assert np.equal(first, fresh).tolist() == [True, False, False]
    assert why == {"its parameters changed": 1, "the scenario's name changed": 1}


def test_every_source_file_counts_wherever_it_is_installed(tmp_path, monkeypatch):
    for package in ("cdr_env", "cdr_baselines"):
        found = cache.resources.files(package)
        shutil.copytree(found, package, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(cache.resources, "files", tmp_path.joinpath)
    digests = [cache.code_digest.__wrapped__()]
    for name in ("cdr_env/dispatch/ipopt.py", "cdr_baselines/optimisers/kkt.py"):
        Path(name).write_text("edited = True")
        digests.append(cache.code_digest.__wrapped__())
    assert len(set(digests)) == 3
    monkeypatch.undo()
    assert cache.code_digest.__wrapped__() == digests[0]


def test_a_users_policy_is_reused_only_under_the_version_that_it_states(
    task, tmp_path, write_policy, monkeypatch, capfd
):
    def run(level, version):
        monkeypatch.setenv("LEVEL", str(level))  # no look at its code or files could see this
        name = write_policy(level="float(os.environ['LEVEL'])", version=version)
        summary = benchmark(task, f"mine={name}:Level", tmp_path / "store")
        return summary["policies"]["mine"]["cost"], summary["reused"], reasons(summary)

    low, *_ = run(-0.5, None)
    assert 'give it benchmark_version = "1"' in capfd.readouterr().err
    high, *rest = run(0.5, None)
    assert high != low
    assert rest == [3, {"it states no benchmark_version": 3}]
    assert "plays 3 episodes again, because it states no" in capfd.readouterr().err

    assert run(-0.5, "a")[:2] == (low, 3)
    assert run(0.5, "b") == (high, 3, {"its benchmark_version changed": 3})
    assert run(-0.5, "a") == (low, 6, {})
    assert "reuses what was stored for its benchmark_version, 'a'" in capfd.readouterr().err
    with pytest.raises(InputError, match="benchmark_version: expected a text or a whole number"):
        run(0.5, True)


def test_an_older_releases_episodes_are_read_and_kept(tmp_path):
    """The stored file stands for users' own, and is never written again."""
    shutil.copytree(Path(__file__).parent / "episodes-format1", tmp_path / "store/episodes")
    (old,) = (tmp_path / "store/episodes").rglob("*.json")
    before = old.read_bytes()
    summary = benchmark("paper39", "nominal", tmp_path / "store")
    assert reasons(summary) == {"another release stored its results": 1}
    assert old.read_bytes() == before
    then = json.loads(before)["result"]["cost"]
    assert summary["policies"]["nominal"]["cost"] == pytest.approx(then)


def test_a_shared_instance_starts_each_episode_afresh_and_foresight_is_noticed(
    task, tmp_path, write_policy
):
    extra = "self.n = getattr(self, 'n', 0) + 1; env.outlook(foresight=True)"
    name = write_policy(level="1 / self.n", extra=extra, after="shared = Level()")
    rows = benchmark(task, f"a={name}:Level,b={name}:shared", tmp_path)["policies"]
    assert rows["a"]["cost"] == rows["b"]["cost"]
    assert rows["a"]["foresight"]
    assert "TRUE FUTURE" in rows["a"]["knows"]
    assert not rows["nominal"]["foresight"]


def test_a_group_has_its_members_mean_and_spread(task, tmp_path):
    for seed, bias in enumerate((-0.5, 0.1, 0.4)):
        save_weights(tmp_path / f"seed{seed}.npz", task.scenario, bias)
    rows = benchmark(task, "ppo=seed*.npz,one=seed1.npz", tmp_path / "store")["policies"]
    costs = [member["cost"] for member in rows["ppo"]["members"].values()]
    assert costs[1] == rows["one"]["cost"] != costs[0]
    assert rows["ppo"]["cost"] == pytest.approx(np.mean(costs))
    spread = {"std": np.std(costs, ddof=1), "min": min(costs), "max": max(costs)}
    assert rows["ppo"]["spread"]["cost"] == pytest.approx(spread)

    save_weights(tmp_path / "seed1.npz", task.scenario, -0.5)
    retrained = benchmark(task, "one=seed1.npz", tmp_path / "store")
    assert (retrained["reused"], retrained["policies"]["one"]["cost"]) == (3, costs[0])
    assert reasons(retrained) == {"its file changed": 3}
    with pytest.raises(InputError, match="does not fit"):
        benchmark("paper39", "seed1.npz", tmp_path / "store")


def test_an_uncertified_solve_is_listed(task, tmp_path, monkeypatch):
    good = {"certified": True, "converged": True}
    good |= {"regret_share": 0.0, "imbalance_mva": 1e-9, "violation_pu": 0.0}
    found, real = [good, good | {"certified": False, "regret_share": 0.02}, good], jobs._keys

    def certified(own, batch, result, *rest):
        later = found[task.episodes.index(result.episode)]
        return real(own, batch, result, *rest) | {
            "planning": {"certificates": {"0": good, "2": later}}
        }

    monkeypatch.setattr(jobs, "_keys", certified)
    row = benchmark(task, "nominal", tmp_path)["policies"]["nominal"]
    assert (row["certified"], row["kkt_solves"]) == (5, 6)
    label = task.scenario.episode_labels[task.episodes[1]]
    miss = f"| nominal | {task.episodes[1]} ({label}) | 2 | yes | 2.0000 |"
    assert miss in (tmp_path / "tables.md").read_text().partition("not certified")[2]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_in_every_output(cdr, scenario_file, task, tmp_path):
    name = r"@<em>[red]$\x$|"
    save_weights(tmp_path / "=1.npz", task.scenario, 0.2)
    arguments = ["--policies", f"{name}==1.npz", "--episodes", 2, "--workers", 0, "-o", "out"]
    assert name in cdr("benchmark", scenario_file, *arguments).out
    with open("out/episodes.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert (rows[-1]["policy"], rows[-1]["source"]) == (f"'{name}", "'=1.npz")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    costs = [float(row["cost"]) for row in rows[2:]]
    assert np.mean(costs) == summary["policies"][name]["cost"]
    assert r"| @\<em\>\[red\]\$\\x\$\| |" in (tmp_path / "out/tables.md").read_text()

    page = Page((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert name in page.texts
    assert "Learning curves" in page.texts
    images = [b64decode(found["src"].split(",")[1]) for tag, found in page.tags if tag == "img"]
    assert sorted(images) == sorted(file.read_bytes() for file in Path("out/figures").iterdir())
    assert {"em", "script", "link", "a"}.isdisjoint(tag for tag, _ in page.tags)
    assert [found["src"][:5] for tag, found in page.tags if tag == "img"] == ["data:"] * 4


def test_options_are_read_from_names_and_flags(task, tmp_path):
    (tmp_path / "lr=1+replan").mkdir()
    listed = "iterative+price+replan, social,lr=1+replan,nominal"
    assert read_entries(listed, task, foresight=True) == {
        "iterative+price+replan": (PolicySpec("iterative", "price", True, True),),
        "social": (PolicySpec("social", foresight=True),),
        "lr=1+replan": (PolicySpec("lr=1+replan"),),
        "nominal": (PolicySpec("nominal"),),
    }
    scenario = cdr_env.load_scenario("paper39")
    assert for_scenario(scenario, "social+replan,social", {}).reference == "social"
    assert for_scenario(scenario, "kkt,social+replan", {}).reference == "social+replan"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policies", "gredy"], "expected nominal"),
        (["--policies", "greedy,"], "between commas"),
        (["--policies", "greedy,greedy"], "twice"),
        (["--policies", "greedy+replan"], "not to greedy"),
        (["--policies", "social+replna"], "after each +"),
        (["--policies", "greedy+price+marginal"], "one signal"),
        (["--policies", "a=runs/*"], "no file or folder matches"),
        (["--policies", "nominal=greedy"], "is kept"),
        (["--policies", "greedy", "--replan"], "none is listed"),
        (["--reference", "kkt"], "--reference"),
        (["--compare", "greedy"], "--compare: expected two rows"),
        (["--compare", "greedy,kkt"], "--compare: expected one of nominal, greedy"),
        (["--objective", "carbon"], "--objective: expected one of cost, climate"),
        (["--carbon-damage-per-t", -1], "--carbon-damage-per-t: expected a finite number"),
        (["--carbon-damage-per-t", "nan"], "--carbon-damage-per-t: expected a finite number"),
        (["--split", "test"], "--split"),
        (["--episodes", 0], "--episodes"),
        (["--workers", -1], "--workers"),
        (["--ray", "local"], "HOST:PORT"),
        (["--ray", ""], "HOST:PORT"),
        (["--json", "--markdown"], "not both"),
        (["--set", "users"], "--set: expected a key, = and a value"),
        (["--set", "users.all.shar=1"], "did you mean 'share'?"),
        (["--set", "time=[", "--set", "a=1"], "--set time, line"),
        (["--set", "time=3", "--set", "time.step_hours=1"], "time is already replaced"),
        (["--sweep", "users.all.share="], "--sweep: expected one key with a list"),
        (["--sweep", "users.all.share=1,1"], "--sweep: expected values that differ"),
    ],
)
def test_bad_options_are_refused_before_anything_is_played(cdr, tmp_path, arguments, message):
    run = cdr("benchmark", "paper39", *arguments)
    assert (run.code, run.out) == (2, "")
    assert message in run.err
    assert not list(tmp_path.rglob("*.json"))


def test_days_seen_in_training_are_reported_in_every_output(cdr, tmp_path):
    summer = "extends: year39\ntime: {first_day: 2016-06-01, last_day: 2016-08-31}"
    (tmp_path / "summer.yaml").write_text(summer)
    arguments = ["--policies", "ppo-user", "--episodes", 2, "--workers", 0, "-o", "out", "--json"]
    run = cdr("benchmark", "summer.yaml", *arguments)
    counts = [row["trained_on_episodes"] for row in run.json()["policies"].values()]
    assert counts == [0, 2]
    assert "warning: ppo-user was trained on days of 2 of these 2 episodes" in run.err
    assert "| ppo-user (TRAINED ON 2) |" in (tmp_path / "out/tables.md").read_text()
    with open("out/summary.csv", newline="", encoding="utf-8") as file:
        assert [row["trained_on_episodes"] for row in csv.DictReader(file)] == ["0", "2"]

    episode = run.json()["episodes"][0]
    alone = cdr("run", "summer.yaml", "--policy", "ppo-user", "--episode", episode, "--json")
    assert alone.json()["trained_on_episodes"] == 1
    assert "trained on days of this episode" in alone.err


def test_signals_counts_the_days_that_each_makes_worse(cdr, scenario_file, task):
    arguments = ["--episodes", 3, "--seed", 5, "--workers", 0, "-o", "out"]
    rows = cdr("signals", scenario_file, *arguments, "--json").json()["policies"]
    assert len(rows) == 11

    def emissions_kg(policy):
        env = make_env(task.scenario, policy)
        return np.array([play(env, policy, episode, 5).emissions_kg for episode in task.episodes])

    nominal = emissions_kg(make_policy("nominal"))
    for signal in ("intensity", "marginal"):
        change = emissions_kg(make_policy("greedy", signal=signal)) - nominal
        row = rows[f"greedy+{signal}"]
        assert row["change_by_episode"]["emissions_kg"] == pytest.approx(change)
        assert row["episodes_worse"]["emissions_kg"] == (change > 1e-6 * nominal.mean()).sum()
    assert imread("out/signals.png").std() > 0.05
