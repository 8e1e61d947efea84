"""Chargers under any actions, the statistics of their sessions, and what stays unknown."""

import functools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from scipy.stats import spearmanr

import cdr_env
from cdr_baselines.optimisers.polytope import least_cost
from cdr_baselines.play import make_env
from cdr_baselines.play import play as play_policy
from cdr_baselines.play.metrics import stacked
from cdr_baselines.policies import make_policy
from cdr_baselines.studies.agreement import last_solve
from cdr_env.compiled import entry, select
from cdr_env.devices.charger import Charger
from cdr_env.simulation.chargers import move_to_session, start_sessions
from cdr_env.simulation.state import Session

HOME = Charger(power_mw=1).source
FEW = {"users": {0: {"buses": [6, 30], "count": 10, "power_factor": 0.9}}}
COLUMNS = {"charger": "id", "arrival": "in", "departure": "out", "energy_kwh": "kWh"}


@entry
def _list_sessions(model, episode, sessions, out):
    n = 0
    for u in range(len(sessions)):
        start_sessions(model, episode, u, sessions[u])
        move_to_session(model, episode, u, 0, sessions[u])
        while sessions[u].arrival < np.inf:
            out[n, 0], out[n, 1], out[n, 2] = u, sessions[u].arrival, sessions[u].departure
            out[n, 3], n = sessions[u].energy_mwh, n + 1
            move_to_session(model, episode, u, int(np.ceil(sessions[u].departure)), sessions[u])
    return n


def sessions_of(env):
    """Return rows of the user, the arrival and the departure in steps, and the energy in MWh."""
    users, episode = len(env.possible_agents), select(env.batch.state, 0).conditions.episode
    out = np.zeros((users * env.scenario.episode_steps, 4))
    return out[: _list_sessions(env.batch.model, episode, Session.zeros(users), out)]


@functools.cache
def small(action="setpoint", step_hours=1, horizon=24):
    time = {"episode_steps": 48, "horizon_steps": horizon, "last_day": "2016-01-20"}
    overrides = FEW | {"time": time | {"step_hours": step_hours}}
    return cdr_env.parallel_env("cars33", overrides=overrides, action=action)


def play_randomly(env, seed, episode=None, steps=None):
    generator = np.random.default_rng(seed)
    seen = [env.reset(seed, {"episode": episode})]
    while env.agents and len(env.history) != steps:
        drawn = generator.uniform(-1, 1, (len(env.agents), *env.action_space(env.agents[0]).shape))
        drawn = (drawn, np.sign(drawn), np.sign(drawn - 0.9))[seed % 3]
        seen.append(env.step(dict(zip(env.agents, drawn, strict=True))))
    return seen


@settings(max_examples=18)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["setpoint", "schedule"]),
    st.sampled_from([(1, 24), (0.25, 4), (2, 1)]),
)
def test_every_vehicle_leaves_with_its_energy_and_an_empty_charger_draws_nothing(seed, mode, time):
    env = small(mode, *time)
    play_randomly(env, seed)
    load_mw, steps = stacked(env.history).user_load_mw, np.arange(48)
    most_mw = np.zeros(load_mw.shape)
    for user, arrival, departure, energy_mwh in sessions_of(env):
        share = (np.minimum(steps + 1, departure) - np.maximum(steps, arrival)).clip(0)
        assert not most_mw[share > 0, int(user)].any()  # one vehicle in a step
        most_mw[:, int(user)] += 0.0072 * share
        assert time[0] * load_mw[share > 0, int(user)].sum() == pytest.approx(energy_mwh, abs=1e-12)
    assert most_mw.any()
    assert np.all((load_mw >= 0) & (load_mw <= most_mw * (1 + 1e-12)))


def draw_home(chargers, days, step_hours=1):
    steps, users = round(24 * days / step_hours), {0: {"buses": [6], "count": chargers}}
    time = {"episode_steps": steps, "step_hours": step_hours, "start_hour": 0, "horizon_steps": 2}
    env = cdr_env.parallel_env("cars33", overrides={"users": users, "time": time})
    env.reset(seed=0)
    _, arrival, departure, energy_mwh = sessions_of(env).T
    whole = (arrival > 0) & (departure < steps)
    stay = step_hours * (departure - arrival)[whole]
    return np.sum(arrival > 0), step_hours * arrival[whole] % 24, stay, 1000 * energy_mwh[whole]


def test_drawn_home_sessions_match_their_statistics():
    count, hour, stay, energy_kwh = draw_home(600, 360)
    assert count > 100_000
    assert count / 600 / 360 == pytest.approx(0.47, rel=0.02)
    assert energy_kwh.mean() == pytest.approx(12.7, rel=0.1)
    assert spearmanr(stay, energy_kwh)[0] == pytest.approx(0.3, abs=0.1)
    assert 100 * np.bincount(hour.astype(int)) / len(hour) == pytest.approx(HOME.arrivals, abs=1)
    group = np.digitize(hour, [each.from_hour for each in HOME.groups]) - 1
    for k, each in enumerate(HOME.groups):
        for drawn, stated in ((stay, each.stay_hours), (energy_kwh, each.energy_kwh)):
            found = np.percentile(drawn[group == k], [10, 25, 50, 75, 90])
            assert found == pytest.approx(stated, rel=0.1)


@pytest.mark.parametrize("step_hours", [0.25, 1, 2])
def test_a_note_gives_the_energy_that_short_sessions_lose_to_long_steps(caplog, step_hours):
    group = {"stay_hours": [0.3, 0.4, 0.55, 0.7, 0.9], "energy_kwh": [10, 16, 24, 32, 42]}
    sessions = {"per_day": 10, "arrivals": [0] * 6 + [1] * 16 + [0] * 2}
    sessions |= {"groups": [group | {"from_hour": 0}]}
    sessions |= {"stay_range_hours": [0.1, 2], "energy_range_kwh": [2, 80]}
    users = {0: {"buses": [6], "count": 100, "power_mw": 0.15, "sessions": sessions}}
    time = {"step_hours": step_hours, "episode_steps": round(24 * 30 / step_hours)}
    time |= {"horizon_steps": 2, "last_day": "2016-02-01"}
    env = cdr_env.parallel_env("cars33", overrides={"users": users, "time": time})
    env.reset(seed=0)
    expected_mwh = 100 * 30 * 24 * env.scenario.users[0].fleet.mean_mw.mean()
    lost = 100 * (1 - sessions_of(env)[:, 3].sum() / expected_mwh)
    noted = [int(share) for share in re.findall(r"lose about (\d+)%", caplog.text)]
    assert noted == ([pytest.approx(lost, abs=2)] if lost > 2 else [])
    assert bool(noted) == (step_hours >= 1)


def test_the_forecast_of_arrivals_is_the_mean_uncontrolled_load():
    """An episode also starts in the steady state, with the load that is usual at its hour."""
    env = cdr_env.parallel_env("cars33", overrides={"users": {0: {"count": 1000}}})
    env.reset(seed=0)
    known, truth = env.outlook(), env.outlook(foresight=True)
    later_mw = truth.default_mw.sum(axis=1) - known.default_mw.sum(axis=1)
    fleet = env.scenario.users[0].fleet
    assert later_mw == pytest.approx(20_000 * fleet.expected_mw[12], abs=0.6)
    assert later_mw.sum() == pytest.approx(20_000 * fleet.expected_mw[12].sum(), rel=0.03)
    assert known.default_mw[0].sum() == pytest.approx(env.scenario.nominal_mw[0, 0], rel=0.15)


def test_an_outlook_shows_the_problem_that_the_step_solves():
    env = small("schedule")
    play_randomly(env, 0, steps=7)
    outlook = env.outlook()
    env.step(env.default_actions())
    solved, expected = last_solve(env.batch)[0], outlook.with_loads(outlook.default_mw)
    assert solved.load_mw == pytest.approx(expected.load_mw, abs=1e-12)
    assert solved.load_mvar == pytest.approx(expected.load_mvar, abs=1e-12)


def test_draws_depend_on_neither_the_actions_nor_the_batch():
    env, envs = small(), cdr_env.vector_env(small().scenario, 2)
    limits = [k for k, name in enumerate(env.observation_names) if name.startswith("p_max")]
    alone = [list(seen[0].values()) for seen in play_randomly(env, 4)]
    together = [envs.reset(seed=3)[0][1]]
    together += [envs.step(np.ones(envs.action_space.shape))[0][1] for _ in range(48)]
    assert np.array_equal(np.array(alone)[..., limits], np.array(together)[..., limits])


def replaying(path, rows, **options):
    path.write_text("id,in,out,kWh\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    sessions = {"file": str(path), "timezone": "UTC+1", **COLUMNS}
    users = [{"kind": "charger", "buses": [6, 30], "power_mw": 0.01, "sessions": sessions}]
    time = {"first_day": "2016-01-04", "last_day": "2016-01-17", "split_weeks": ["train", "test"]}
    return cdr_env.parallel_env("cars33", overrides={"users": users, "time": time}, **options)


def random_rows(seed, overlap=False):
    generator, rows = np.random.default_rng(seed), []
    for charger in range(3):
        time = np.datetime64("2016-01-04T12:00")
        while time < np.datetime64("2016-01-15"):
            arrival = time + generator.integers(-200 if overlap else 60, 600)
            time = arrival + (minutes := generator.integers(10, 1500))
            rows.append((charger, arrival, time, round(generator.uniform(0, minutes / 6.1), 2)))
    return rows


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_default_plans_deliver_a_files_total_energy(tmp_path_factory, seed):
    rows = random_rows(seed)
    env, total_mwh = replaying(tmp_path_factory.mktemp("file") / "site.csv", rows), 0.0
    assert env.possible_agents == ["load_6_1", "load_30", "load_6_2"]
    for episode in range(13):
        env.reset(0, {"episode": episode})
        while env.agents:
            env.step(env.default_actions())
        total_mwh += stacked(env.history).user_load_mw.sum()
    assert 1000 * total_mwh == pytest.approx(sum(row[3] for row in rows), rel=1e-12)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(0, 15))
def test_later_sessions_change_nothing_that_comes_before_them(tmp_path_factory, seed, steps):
    rows, path = random_rows(seed, overlap=True), tmp_path_factory.mktemp("file") / "site.csv"
    unknown_from = np.datetime64("2016-01-12T13:00") + 60 * steps
    seen = []
    for kept in (rows, [row for row in rows if row[1] < unknown_from]):
        env = replaying(path, kept, signals=["price", "marginal"], reward="price")
        played, outlook = play_randomly(env, seed, 8, steps), env.outlook()
        planned = outlook.problem.load_mw, outlook.default_mw, outlook.all_owners.parts.tolist()
        seen.append((played, env.state(), planned))
    assert 8 in env.scenario.splits["test"]
    np.testing.assert_equal(*seen)


def test_a_session_by_hand(tmp_path):
    """It needs 25 kWh at up to 10 kW, from 13:30 to 17:15. The next vehicle waits until 18:00."""
    rows = [("a", "2016-01-04 13:30", "2016-01-04 17:15", 25)]
    env = replaying(
        tmp_path / "site.csv", [*rows, ("a", "2016-01-04 17:30", "2016-01-04 19:00", 4)]
    )
    entries = ("state", "time_to_target", "p_max[0]", "p_max[4]", "p_max[5]")
    places = [env.observation_names.index(name) for name in entries]
    empty = env.reset(0, {"episode": 0})[0]["load_6"]
    assert empty[places].tolist() == [1, -1, 0, 0, 0]
    arrived = env.step({"load_6": [-1.0]})[0]["load_6"]
    assert arrived[places] == pytest.approx([1 - 2 * 25 / 37.5, 2 * 4 / 24 - 1, 0.5, 0.25, 0])
    assert 1000 * env.outlook().default_mw[:6, 0] == pytest.approx([5, 10, 10, 0, 0, 0])
    for _ in range(7):
        env.step({"load_6": [-1.0]})
    expected_kw = [0, 0, 2.5, 10, 10, 2.5, 4, 0]
    assert 1000 * stacked(env.history).user_load_mw[:, 0] == pytest.approx(expected_kw)


@pytest.mark.parametrize("name", ["greedy", "proportional", "social", "iterative"])
def test_baselines_beat_uncontrolled_charging(name):
    scenario, costs = cdr_env.load_scenario("cars33", FEW), []
    for policy in map(make_policy, ("nominal", name)):
        result = play_policy(make_env(scenario, policy), policy, episode=20)
        costs.append((result.total_cost, np.sum(list(result.load_mw.values()))))
    assert costs[1][0] < costs[0][0]
    assert costs[1][1] == pytest.approx(costs[0][1])


def test_regret_agrees_with_highs():
    env = small()
    result = play_policy(env, make_policy("random"), seed=1)
    rates = (
        0.04
        * stacked(env.history).intensity_kg_per_mwh[:, [user.bus for user in env.scenario.users]]
    )
    rates, load_mw = rates + stacked(env.history).tariff_per_mwh, stacked(env.history).user_load_mw
    for u, (regret, own) in enumerate(zip(result.regret.values(), env.hindsight(), strict=True)):
        best = least_cost(rates[:, u], *own.constraints())
        assert regret == pytest.approx(rates[:, u] @ load_mw[:, u] - best, abs=1e-7)
    assert max(result.regret.values()) > 0.1


def test_pettingzoos_checkers_pass():
    scenario = cdr_env.load_scenario("cars33", {"users": {0: {"buses": [6], "count": 3}}})
    parallel_api_test(cdr_env.parallel_env(scenario), 30)
    parallel_seed_test(lambda: cdr_env.parallel_env(scenario), 30)
    api_test(cdr_env.env(scenario), 30)


def test_cars33_copes_with_uncontrolled_charging_but_not_with_a_rush():
    envs = cdr_env.vector_env("cars33", 2)
    emergency = []
    for rush in (False, True):
        envs.reset(seed=0, options={"episode": [20, 110]})[0]
        for step in range(24):  # the cheapest hours begin at 02:00
            envs.step(np.full(envs.action_space.shape, -1.0 if rush and step < 14 else 1))
        emergency.append(envs.totals["emergency_mwh"])
    assert not emergency[0].any()
    assert emergency[1].all()
