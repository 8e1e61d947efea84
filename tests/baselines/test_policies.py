"""Policies as played, `cdr run` and `cdr reproduce`."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

import cdr_env
from cdr_baselines.optimisers import kkt
from cdr_baselines.play import make_env, play
from cdr_baselines.play.metrics import stacked
from cdr_baselines.policies import make_policy

SHORT = {"time": {"episode_steps": 4, "horizon_steps": 3}}


def played(scenario, name, episode=0, seed=0, overrides=None, **options):
    policy = make_policy(name, **options)
    env = make_env(scenario, policy, overrides=overrides)
    return play(env, policy, episode, seed), env, policy


def test_the_papers_study_meets_the_reference_values(cdr, tmp_path):
    study = cdr("reproduce", "-o", tmp_path / "new", "--json").json()
    costs = {name: result["cost"] for name, result in study["policies"].items()}
    assert costs["nominal"] == pytest.approx(3.47200e6, rel=1e-5)
    assert costs["social"] <= 3.1808e6 < costs["kkt"] <= 3.209e6 < costs["iterative"] <= 3.28e6
    planning = study["policies"]["kkt"]["planning"]
    assert planning["certificates"]["0"]["certified"]
    assert planning["certificates"]["0"]["regret_share"] < 1e-4
    assert planning["planned_cost"] > costs["kkt"]  # the plan bends the dispatch, and play does not
    assert study["policies"]["social"]["planning"]["planned_cost"] == pytest.approx(costs["social"])
    verdicts = {claim["statement"]: claim["holds"] for claim in study["claims"]}
    assert verdicts["Emissions fall (paper: 70.08 → 68.34 Mlb)"]
    assert not verdicts["Nothing is curtailed at 12:00"]
    assert len(set(study["figures"])) == 7
    assert all(imread(path).std() > 0.05 for path in study["figures"])


def test_reproduce_refuses_a_file_for_a_folder(cdr, tmp_path):
    (tmp_path / "taken").touch()
    result = cdr("reproduce", "-o", tmp_path / "taken")
    assert result.code == 2
    assert "--output" in result.err


def test_totals_balance_and_regret_is_what_shifting_would_save():
    result, env, _ = played("paper39", "nominal")
    assert result.cost == pytest.approx(
        result.fuel_cost + result.carbon_cost + result.emergency_cost
    )
    assert result.carbon_cost == pytest.approx(0.04 * result.emissions_kg)
    assert result.losses_mwh == pytest.approx(
        2 * (stacked(env.history).p_from_mw + stacked(env.history).p_to_mw).sum(), rel=1e-5
    )
    clean = np.isin(env.scenario.generators.fuels, ["wind", "solar"])
    available_mwh = 2 * (5200 * 7.05 + 4000 * 3.46)  # the sums of the two profiles
    used_mwh = 2 * stacked(env.history).gen_mw[:, clean].sum()
    assert result.curtailment_mwh == pytest.approx(available_mwh - used_mwh, abs=0.01)
    intensity = np.sort(stacked(env.history).intensity_kg_per_mwh[:, 7])
    assert result.load_mw["load_8"] == pytest.approx([522] * 12)
    assert result.footprint_kg["load_8"] == pytest.approx(2 * 522 * intensity.sum())
    assert result.regret["load_8"] == pytest.approx(522 * (intensity[6:] - intensity[:6]).sum())
    assert (result.solver, result.solves, result.fallbacks, result.planning) == (
        "fast",
        13,
        0,
        None,
    )


def test_greedy_lowers_regret_and_leaves_an_indifferent_user_alone():
    greedy, nominal = played("paper39", "greedy")[0], played("paper39", "nominal")[0]
    assert sum(greedy.regret.values()) < 0.6 * sum(nominal.regret.values())
    assert greedy.load_mw["load_3"][0] == pytest.approx(322)
    assert greedy.load_mw["load_8"][0] == pytest.approx(261)


@pytest.mark.parametrize(
    ("signal", "field"), [("marginal", "marginal_kg_per_mwh"), ("price", "price_per_mwh")]
)
def test_greedy_loads_the_periods_with_the_lowest_signal(signal, field):
    policy = make_policy("greedy", signal=signal)
    env = make_env("paper39", policy, action="schedule")
    action = policy.act(env, env.reset(seed=0)[0])["load_8"]
    order = np.argsort(getattr(env.outlook().users[2], field))
    assert action[order] == pytest.approx([1] * 6 + [-1] * 6)


def test_random_play_is_fixed_by_seed_and_episode():
    policy = make_policy("random")
    env = make_env("year39", policy, overrides=SHORT)

    def shares(episode, seed):
        load_mw = np.array(play(env, policy, episode, seed).load_mw["load_4"])
        return (load_mw / load_mw.mean()).round(9).tolist()

    assert shares(1, 0) == shares(1, 0)
    assert shares(1, 0) not in (shares(1, 1), shares(2, 0))
    assert play(env, policy).solves == 5


@pytest.mark.parametrize("episode", [4, 64])
def test_a_plan_is_played_unchanged_while_the_horizon_recedes(episode):
    result, env, policy = played("mixed39", "iterative", episode, foresight=True)
    assert [record.step for record in policy.records] == [0, 24, 48]
    planned_mw = np.vstack([record.plan.load_mw for record in policy.records])
    assert stacked(env.history).user_load_mw[:, :6] == pytest.approx(planned_mw[:, :6], abs=1e-3)
    assert result.foresight
    assert result.planning.planned_cost == pytest.approx(result.cost, rel=0.01)
    assert min(result.regret.values()) > 0
    assert result.bill["load_3"] == pytest.approx(
        stacked(env.history).tariff_per_mwh[:, 0] @ result.load_mw["load_3"]
    )


@pytest.mark.parametrize("name", ["iterative", "social", "kkt"])
def test_replanning_plans_every_step_from_the_last_plan(name):
    overrides = {"time": {"episode_steps": 3, "horizon_steps": 2}}
    result, _, policy = played("year39", name, 3, overrides=overrides, replan=True)
    assert [record.step for record in policy.records] == [0, 1, 2]
    first_periods = sum(record.plan.cost[0] for record in policy.records)
    assert result.planning.planned_cost == pytest.approx(first_periods)
    assert result.cost == pytest.approx(first_periods, rel=0.02)
    assert not result.planning.uncertified_steps


@pytest.mark.parametrize(
    ("name", "foresight"),
    [("greedy", False), ("iterative", False), ("social", False), ("kkt", False), ("social", True)],
)
def test_only_foresight_sees_the_true_future(name, foresight):
    scenario = cdr_env.load_scenario("year39", SHORT)
    actual = scenario.profiles.actual.copy()
    actual[scenario.episode_starts[3] + 1, scenario.profiles.names.index("load")] *= 0.6
    changed = replace(scenario, profiles=replace(scenario.profiles, actual=actual))

    def first_actions(each):
        policy = make_policy(name, foresight=foresight)
        env = make_env(each, policy)
        return np.array([*policy.act(env, env.reset(0, {"episode": 3})[0]).values()])

    assert np.array_equal(first_actions(scenario), first_actions(changed)) != foresight


def test_play_refuses_an_environment_of_the_wrong_action_mode():
    with pytest.raises(cdr_env.InputError, match="needs 'schedule'"):
        play(cdr_env.parallel_env("paper39"), make_policy("social"))


def test_run_prints_one_json_object(cdr):
    result = cdr(
        "run", "year39", "--policy", "greedy", "--episode", 7, "--seed", 2, "--json"
    ).json()
    expected = played("year39", "greedy", 7, 2)[0]
    assert (result["episode"], result["episode_label"]) == (7, "2016-01-08")
    for key in ("cost", "emissions_kg", "emergency_mwh", "footprint_kg", "load_mw"):
        assert result[key] == getattr(expected, key)


@pytest.fixture
def short_file(tmp_path):
    path = tmp_path / "short.yaml"
    path.write_text("extends: year39\ntime: {episode_steps: 2, horizon_steps: 2}\n")
    return path


def test_run_names_its_solver_and_marks_foresight(cdr, short_file):
    out = cdr("run", short_file, "--policy", "kkt", "--solver", "ipopt", "--foresight").out
    for phrase in ("WITH FORESIGHT", "ipopt, 3 solves, 0 fell back", "Certified: 1 of 1", "local"):
        assert phrase in out


def test_run_warns_of_a_failed_certificate(cdr, short_file, monkeypatch):
    monkeypatch.setattr(kkt, "APPROACH", kkt.APPROACH[:1])
    monkeypatch.setattr(kkt, "OTHER_APPROACH", kkt.APPROACH)
    monkeypatch.setattr(kkt, "FINISH", (kkt.Stage(0.0, 1e-2, kkt.LAST_BARRIER),))
    result = cdr("run", short_file, "--policy", "kkt", "--episode", 3, "--json")
    assert "steps [0] failed their certificate" in result.err
    assert not result.json()["planning"]["certificates"]["0"]["certified"]


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    (tmp_path / "own_policies.py").write_text(
        "class Early:\n"
        "    env_options = {'action': 'schedule'}\n"
        "    def act(self, env, observations):\n"
        "        print('thinking')\n"
        "        hurry = 1.0 if len(env.history) < 6 else -1.0\n"
        "        return {agent: [hurry] + [-hurry / 11] * 11 for agent in env.agents}\n"
        "ready = Early()\n"
        "def make(): return Early()\n"
        "def needs(size): return Early()\n"
        "number = 3\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("own_policies", None)


@pytest.mark.parametrize("name", ["Early", "ready", "make"])
def test_run_plays_a_users_own_policy(cdr, own_module, name):
    result = cdr("run", "paper39", "--policy", f"own_policies:{name}", "--json").json()
    assert result["load_mw"]["load_4"][0] == pytest.approx(750)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--policy best", "expected nominal, random"),
        ("--policy absent:Early", "No module named 'absent'"),
        ("--policy own_policies:Late", "has no Late"),
        ("--policy own_policies:needs", "no arguments"),
        ("--policy own_policies:number", "method act"),
        ("--policy ./own_policies.py:Early", "expected module:object"),
        ("--policy greedy --replan", "replan: applies to"),
        ("--policy greedy --foresight", "foresight: applies to"),
        ("--policy kkt --signal price", "signal: applies to"),
        ("--policy greedy --signal cheap", "signal: expected"),
        ("--carbon-damage-per-t inf", "--carbon-damage-per-t: expected"),
        ("--solver slow", "solver: expected"),
        ("--episode 1", "episode: expected"),
        ("--seed -1", "seed: expected"),
    ],
)
def test_run_refuses_bad_input(cdr, own_module, arguments, message):
    result = cdr("run", "paper39", *arguments.split())
    assert (result.code, result.out) == (2, "")
    assert message in result.err
