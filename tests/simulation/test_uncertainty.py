"""Forecast errors and uncertain users, and that nothing sees the future."""

import numpy as np
import pytest

import cdr_env
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_env.envs.common import make_batch

UNCERTAIN = {"users": {"all": {"ignore_chance": 0.3, "need_spread": 0.2}}}


@pytest.fixture(scope="module")
def errors():
    """(step, sample, lead) errors of mixed39's temperature, whose horizon recedes."""
    batch = make_batch("mixed39", 400, overrides={"time": {"horizon_steps": 7}})
    batch.reset(0, 10)
    profiles, seen = batch.scenario.profiles, []
    column = profiles.names.index("temperature")
    for step in range(9):
        truth = profiles.actual[batch.scenario.episode_starts[10] + step :, column][:7]
        seen.append(batch.state.forecast[..., column] - truth)
        batch.step(np.zeros((400, 8, 1)))
    return np.array(seen)


@pytest.mark.parametrize("step", [0, 8])
def test_errors_are_unbiased_and_grow_from_zero_with_lead_time(errors, step):
    assert not errors[step, :, 0].any()
    assert errors[step].std(axis=0) == pytest.approx(1.5 * np.sqrt(np.arange(7) / 24), rel=0.12)
    assert np.abs(errors[step].mean(axis=0)).max() < 0.12


def test_errors_are_correlated_in_time_and_revised_as_a_period_nears(errors):
    def correlation(a, b):
        return np.corrcoef(a, b)[0, 1]

    for step in (0, 8):
        assert correlation(errors[step, :, 4], errors[step, :, 5]) == pytest.approx(
            np.exp(-1 / 12), abs=0.06
        )
    revision = errors[7, :, 5] - errors[8, :, 4]
    assert revision.std() == pytest.approx(1.5 / np.sqrt(24), rel=0.12)
    assert abs(correlation(revision, errors[8, :, 4])) < 0.15  # it removes error and adds none


def test_forecasts_keep_their_physical_bounds():
    env = cdr_env.parallel_env("year39")
    capacity, wrong = env.scenario.generators.p_max_mw, 0.0
    for seed in range(20):
        env.reset(seed=seed)
        forecast, truth = (
            env.outlook().problem.p_max_mw,
            env.outlook(foresight=True).problem.p_max_mw,
        )
        assert ((forecast >= 0) & (forecast <= capacity)).all()
        assert not forecast[:, [2, 4]][truth[:, [2, 4]] == 0].any()
        assert np.array_equal(forecast[0], truth[0])
        wrong = max(wrong, np.abs(forecast - truth).max())
    assert wrong > 200


def with_future(changed_from, **keys):
    """A short mixed day with published forecasts, whose truth departs from them at some step."""
    published = {"load": 0.8, "wind": 0.5, "solar": 0.3, "temperature": 5.0, "tariff": 50.0}
    profiles = {}
    for name, level in published.items():
        values = level * np.array([1, 0.9, 1.1, 1.2, 0.8, 1])
        truth = values * np.where(np.arange(6) < changed_from, 1, 0.7)
        profiles[f"{name}_ahead"] = values.tolist()
        profiles[name] = {"values": truth.tolist(), "forecast": f"{name}_ahead",
                          "error": {"std_at_24h": 0.1, "relative": True}, **keys}  # fmt: skip
    terms = {"price_per_mwh": "tariff", "carbon_weight": 0.04}
    users = [
        {"kind": "deferrable", "buses": [4], **terms},
        {"kind": "thermostatic", "mode": "heat", "buses": [15], **terms},
    ]
    time = {"episode_steps": 6, "horizon_steps": 4}
    return cdr_env.load_scenario("paper39", {"time": time, "profiles": profiles, "users": users})


def first_steps(scenario, name, **policy_options):
    policy = make_policy(name, **policy_options)
    env = make_env(scenario, policy, signals=["marginal", "price"])
    observations, seen = env.reset(seed=0)[0], []
    getattr(policy, "reset", lambda *_: None)(env, 0)
    for _ in range(3):
        actions = policy.act(env, observations)
        seen.append(np.concatenate([*observations.values(), env.state(), *actions.values()]))
        observations = env.step(actions)[0]
    return np.array(seen), observations["load_15"]


@pytest.mark.parametrize("name", ["nominal", "greedy", "iterative", "social", "kkt"])
def test_the_true_future_changes_no_observation_and_no_action_until_it_comes(name):
    options = {} if name in ("nominal", "greedy") else {"replan": True}
    same, changed = (first_steps(with_future(step), name, **options) for step in (6, 3))
    assert np.array_equal(same[0], changed[0])
    assert not np.array_equal(same[1], changed[1])


def test_persistence_sees_no_future_either():
    same, changed = (
        first_steps(with_future(step, persistence_hours=5), "greedy") for step in (6, 3)
    )
    assert np.array_equal(same[0], changed[0])
    assert not np.array_equal(same[1], changed[1])


@pytest.mark.parametrize("hours", [None, 3])
def test_persistence_fades_the_present_miss_into_a_published_forecast(hours):
    ahead, truth = np.array([0.2, 0.9, 0.5, 0.1, 0.4, 0.3]), np.array([0.8, 0.3, 0.6, 0, 1, 0.5])
    wind = {"values": truth.tolist(), "forecast": "ahead", "persistence_hours": hours}
    profiles = {"wind": wind, "ahead": ahead.tolist(), "load": [0.8] * 6, "solar": [0.0] * 6}
    time = {"step_hours": 2, "episode_steps": 6, "horizon_steps": 4}
    batch = make_batch("paper39", 1, overrides={"time": time, "profiles": profiles})
    batch.reset(0)
    for now in range(3):
        fading = np.exp(-2 * np.arange(4) / hours) if hours else np.arange(4) == 0
        expected = (ahead[now : now + 4] + fading * (truth - ahead)[now]).clip(0, 1)
        column = batch.scenario.profiles.names.index("wind")
        assert batch.state.forecast[0, :, column] == pytest.approx(expected, abs=1e-12)
        batch.step(np.zeros((1, 8, 1)))


def test_foresight_does_see_it():
    same, changed = (first_steps(with_future(step), "social", foresight=True) for step in (6, 3))
    assert not np.array_equal(same[0][0], changed[0][0])


def test_every_policy_meets_the_same_weather_errors_and_users():
    met = []
    for level in (-1.0, 0.6):
        env = cdr_env.parallel_env("year39", overrides=UNCERTAIN)
        env.reset(seed=4, options={"episode": 100})
        forecasts, ignored = [], []
        while env.agents:
            problem = env.outlook().problem
            forecasts += [problem.load_mw.ravel(), problem.p_max_mw[1:].ravel()]
            infos = env.step(dict.fromkeys(env.agents, np.array([level])))[-1]
            ignored += [info["ignored"] for info in infos.values()]
        met.append((np.concatenate(forecasts), ignored, sum(p.user_load_mw for p in env.history)))
    assert np.array_equal(met[0][0], met[1][0])
    assert met[0][1] == met[1][1]
    assert np.mean(met[0][1]) == pytest.approx(0.3, abs=0.1)
    assert met[0][2] == pytest.approx(met[1][2])


def test_an_uncertain_user_follows_its_default_plan_and_has_its_own_need():
    env, needs = cdr_env.parallel_env("paper39", overrides=UNCERTAIN), []
    for seed in range(30):
        env.reset(seed=seed)
        default_mw = env.outlook().users[1].default_mw[0]
        info = env.step(dict.fromkeys(env.agents, np.ones(1)))[-1]["load_4"]
        assert info["load_mw"] == pytest.approx(default_mw if info["ignored"] else 750)
        needs.append(default_mw / 500)
    assert 0.8 <= min(needs) < 0.87 < 1.13 < max(needs) <= 1.2


def test_any_policy_that_looks_at_the_future_is_marked():
    class Peeking:
        def act(self, env, observations):
            env.outlook(foresight=True)
            return env.default_actions()

    env = cdr_env.parallel_env("paper39")
    assert play(env, Peeking()).foresight
    assert not play(env, make_policy("nominal")).foresight


def test_a_plan_made_with_foresight_is_played_as_planned():
    policy = make_policy("social", foresight=True)
    scenario = cdr_env.load_scenario("mixed39", {"time": {"episode_steps": 12}})
    env = make_env(scenario, policy)
    play(env, policy, episode=120)
    played = np.array([period.user_load_mw for period in env.history])
    assert played[:6] == pytest.approx(policy.records[0].plan.load_mw[:6], abs=0.01)
