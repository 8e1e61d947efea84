"""The compiled device model against HiGHS, and devices as the environment plays them."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import cdr_env
from cdr_env.devices.feasible import FeasibleSet
from cdr_env.devices.viability import CorridorRow, default_plan, narrow, viable_loads

seeds, lengths = st.integers(0, 10**6), st.integers(1, 14)
EXACT = {"forecast_errors": False}


@numba.njit
def look_ahead(corridor, state, plan):
    narrow(corridor, state, np.nan)
    default_plan(corridor, state, plan, len(plan))
    return viable_loads(corridor[0], state)


def states_of(corridor, state, loads):
    states = []
    for stage, load in zip(corridor, loads, strict=True):
        state = stage["retention"] * state + stage["gain"] * load + stage["drift"]
        states.append(state)
    return np.array(states)


def random_corridor(seed, periods):
    """Any mix of fresh starts, leaks, idle periods and limits, which some schedule meets."""
    generator = np.random.default_rng(seed)
    corridor, pick = CorridorRow.zeros(periods), lambda *values: generator.choice(values, periods)
    corridor["p_min_mw"] = pick(0, 1, 2)
    corridor["p_max_mw"] = corridor["p_min_mw"] + pick(0, 1, 3, 5)
    corridor["nominal_mw"] = pick(0, 1, 2.5)
    corridor["retention"] = pick(0, 0.6, 0.9, 1, 1)
    corridor["gain"] = generator.choice([-1, 1]) * pick(0, 0.5, 1, 2)
    corridor["drift"] = generator.normal(size=periods)
    states = states_of(corridor, 1.0, generator.uniform(corridor["p_min_mw"], corridor["p_max_mw"]))
    corridor["state_min"], corridor["state_max"] = (
        states - pick(0, 1, np.inf),
        states + pick(0, 1, np.inf),
    )
    corridor["target"] = states + pick(0, 2, np.nan, np.nan)
    return corridor


def least(cost, a, b):
    result = linprog(cost, a, b + 1e-9, bounds=(None, None))
    assert result.success
    return result.fun


@given(seeds, lengths)
def test_the_viable_interval_is_exact_and_the_default_plan_is_feasible(seed, periods):
    corridor, plan, first = random_corridor(seed, periods), np.zeros(periods), np.eye(periods)[0]
    a, b = FeasibleSet(corridor.copy(), 1.0).constraints()
    interval = look_ahead(corridor, 1.0, plan)
    assert interval == pytest.approx((least(first, a, b), -least(-first, a, b)), abs=1e-5)
    assert (a @ plan <= b + 1e-9).all()


@given(seeds, lengths)
def test_a_and_b_accept_just_the_schedules_that_keep_the_limits(seed, periods):
    corridor = random_corridor(seed, periods)
    corridor["state_min"] -= 1
    corridor["state_max"] += 1
    a, b = FeasibleSet(corridor, 1.0).constraints()
    for share in np.random.default_rng(seed).uniform(-0.05, 1.05, (10, periods)):
        loads = corridor["p_min_mw"] + share * (corridor["p_max_mw"] - corridor["p_min_mw"])
        states = states_of(corridor, 1.0, loads)
        keeps = (corridor["state_min"] <= states) & (states <= corridor["state_max"])
        keeps &= (corridor["p_min_mw"] <= loads) & (loads <= corridor["p_max_mw"])
        assert (a @ loads <= b).all() == keeps.all()


@given(seeds, lengths, st.sampled_from([1, 10, 1e4]))
def test_the_projection_is_the_nearest_feasible_schedule(seed, periods, size):
    feasible = FeasibleSet(random_corridor(seed, periods), 1.0)
    wish = np.random.default_rng(seed).normal(2, size, periods)
    nearest, (a, b) = feasible.project(wish), feasible.constraints()
    assert (a @ nearest <= b + 1e-7).all()
    away = (nearest - wish) / size  # no feasible direction may lead closer
    assert away @ nearest <= least(away, a, b) + 1e-5
    assert feasible.project(nearest) == pytest.approx(nearest, abs=1e-7)


def test_the_default_plan_follows_the_nominal_shape_within_the_limits():
    corridor, plan = CorridorRow.zeros(4), np.zeros(4)
    corridor[["retention", "gain", "p_min_mw", "p_max_mw"]] = (1, 1, 1, 5)
    corridor[["state_min", "state_max", "target"]] = (-np.inf, np.inf, np.nan)
    corridor["nominal_mw"], corridor["target"][-1] = [0, 1, 2, 10], 12
    look_ahead(corridor, 0.0, plan)
    assert plan == pytest.approx([1, 2, 4, 5])


def test_a_band_that_cannot_be_met_is_approached_as_closely_as_possible():
    corridor, plan = CorridorRow.zeros(3), np.zeros(3)
    corridor[["retention", "gain", "p_max_mw", "state_min", "state_max", "target"]] = (
        1,
        1,
        1,
        0,
        1.5,
        0,
    )
    corridor["drift"][-1] = -4
    assert look_ahead(corridor, 0.0, plan) == (0.5, 1)
    assert states_of(corridor, 0.0, plan)[1:] == pytest.approx([1.5, -1.5])


def play(env, choose, **reset):
    env.reset(**reset)
    infos = []
    while env.agents:
        actions = {agent: choose(env.action_space(agent).shape) for agent in env.agents}
        infos.append(env.step(actions)[-1])
    return np.array([period.user_load_mw for period in env.history]), infos


@pytest.mark.parametrize("action", ["setpoint", "schedule"])
@pytest.mark.parametrize("level", [-1, 1, 7])
def test_no_policy_can_skip_or_exceed_its_energy(action, level):
    env = cdr_env.parallel_env("paper39", action=action)
    loads, infos = play(env, lambda shape: np.full(shape, level), seed=0)
    assert loads.mean(axis=0) == pytest.approx([322, 500, 522, 320, 329, 308.6, 283.5, 1104])
    assert sum(info["load_4"]["correction_mw"] for info in infos) >= 3000 - 1e-6
    assert [period.load_mw[3] for period in env.history] == loads[:, 1].tolist()


@pytest.mark.parametrize(("level", "share"), [(-1, 0.8), (1, 1.1), (0, 1.0)])
def test_a_range_of_energy(level, share):
    env = cdr_env.parallel_env(
        "paper39", overrides={"users": {"all": {"energy_range": [0.8, 1.1]}}}
    )
    loads, _ = play(env, lambda shape: np.full(shape, level), seed=0)
    assert loads[:, 1].mean() == pytest.approx(500 * share)


def test_a_feasible_schedule_passes_unchanged_and_a_broken_promise_is_reported():
    env = cdr_env.parallel_env("paper39", action="schedule")
    env.reset(seed=0)
    plan = np.array([750.0, 250] * 6)
    info = env.step(env.default_actions() | {"load_4": env.action_for("load_4", plan)})[-1][
        "load_4"
    ]
    assert (info["load_mw"], info["correction_mw"], info["announcement_gap_mw"]) == (750, 0, 250)
    plan = np.array([350.0, 650, *plan[3:]])
    info = env.step(env.default_actions() | {"load_4": env.action_for("load_4", plan)})[-1][
        "load_4"
    ]
    assert (info["load_mw"], info["correction_mw"]) == (pytest.approx(350), 0)
    assert info["announcement_gap_mw"] == pytest.approx(100)


def test_a_deadline_past_the_horizon_gets_its_default_share():
    env = cdr_env.parallel_env("paper39", overrides={"time": {"horizon_steps": 4}})
    observations, _ = env.reset(seed=0)
    assert env.outlook().users[1].feasible.project([900, 900, 0, 900]).sum() == pytest.approx(2000)
    assert observations["load_4"][env.observation_names.index("viable_high")] == 1


@pytest.mark.parametrize("action", ["setpoint", "schedule"])
@pytest.mark.parametrize(("episode", "sign"), [(4, 1), (66, -1)], ids=["heating", "cooling"])
def test_mixed39_keeps_its_deadlines_and_bands(action, episode, sign):
    env = cdr_env.parallel_env("mixed39", action=action, overrides=EXACT)
    buildings = [u for u, user in enumerate(env.scenario.users) if user.kind == "thermostatic"]
    env.reset(options={"episode": episode})
    while env.agents:
        env.step(env.default_actions())
    default = env.history

    loads, _ = play(env, lambda shape: -np.ones(shape), options={"episode": episode})
    nominal = np.array([period.user_load_mw for period in default])
    assert loads[:, :6].sum(axis=0) == pytest.approx(nominal[:, :6].sum(axis=0))
    assert not any(period.comfort_violation.any() for period in env.history)
    indoors = np.array([period.device_state[buildings] for period in env.history])
    assert (sign * (indoors[-1] - default[-1].device_state[buildings]) >= -1e-9).all()

    # Equation (3), from the scenario's own keys
    user, profiles = env.scenario.users[buildings[0]], env.scenario.profiles
    outdoors = profiles.actual[
        env.scenario.episode_starts[episode] :, profiles.names.index("temperature")
    ]
    alpha, expected = 1 - np.exp(-1 / 50), [22.0]
    for outdoor, load in zip(outdoors, loads[:, buildings[0]], strict=False):
        heat = sign * alpha * 16 / (0.4 * 320) * load
        expected.append(expected[-1] + alpha * (outdoor - expected[-1]) + heat)
    assert user.name == "load_15"
    assert indoors[:, 0] == pytest.approx(expected[1:])
    assert 19 - 1e-9 <= indoors.min() <= indoors.max() <= 25 + 1e-9


@pytest.mark.parametrize("reward", ["user", "system"])
def test_discomfort_is_reported_and_charged(reward):
    weak = {"users": {2: {"power_range": [0, 0.01]}}}
    env = cdr_env.parallel_env("mixed39", reward=reward, overrides=weak)
    env.reset(seed=0, options={"episode": 4})
    for _ in range(40):
        _, rewards, _, _, infos = env.step(env.default_actions())
    info, period = infos["load_15"], env.history[-1]
    assert info["comfort_violation"] == pytest.approx(19 - period.device_state[6])
    assert info["comfort_violation"] > 1
    charged = {
        "user": 0.04 * info["footprint_kg"] + info["bill"] + 500 * info["comfort_violation"],
        "system": period.cost + 500 * period.comfort_violation.sum(),
    }
    assert -rewards["load_15"] * env.reward_scale == pytest.approx(charged[reward])


@pytest.mark.parametrize("horizon", [1, 4])
def test_a_short_horizon_does_not_let_a_building_end_cold(horizon):
    steady = {"profiles": {"temperature": {"daily": [5.0]}}, "time": {"horizon_steps": horizon}}
    env = cdr_env.parallel_env("mixed39", overrides=EXACT | steady)
    play(env, lambda shape: -np.ones(shape), options={"episode": 20})
    assert min(period.device_state[6] for period in env.history) == pytest.approx(19)
    assert env.history[-1].device_state[6] == pytest.approx(22)


def test_a_horizon_longer_than_the_episode_is_cut():
    short = {"time": {"episode_steps": 3}}
    env = cdr_env.parallel_env("year39", action="schedule", overrides=short)
    env.reset(seed=0)
    for periods in (3, 2, 1):
        assert env.outlook().users[0].default_mw.shape == (periods,)
        assert env.step(env.default_actions())[-1]["load_3"]["correction_mw"] == 0


def test_the_observed_energy_starts_afresh_after_a_deadline():
    env, seen = cdr_env.parallel_env("mixed39"), []
    env.reset(seed=0, options={"episode": 5})
    for _ in range(24):
        seen.append(
            env.step(env.default_actions())[0]["load_3"][env.observation_names.index("state")]
        )
    assert seen[22] > 0.5
    assert seen[23] == -1
