"""The `portable` features, against what the scenario and the operator say."""

import numpy as np
import pytest

import cdr_env
from cdr_baselines.policies.features import SMALL_GAP, Features
from cdr_baselines.policies.observations import ObservationParser
from cdr_env import InputError
from cdr_env.simulation.observations import DEVICE, TIME


def observed(price, p_max, wait):
    series = {"intensity": 0 * price, "default": 0 * price, "p_max": p_max, "price": price / 50 - 1}
    entries = dict.fromkeys(TIME + DEVICE, 0.0) | {"time_to_target": 2 * wait / len(price) - 1}
    entries |= {f"{name}[{h}]": x for name, row in series.items() for h, x in enumerate(row)}
    return list(entries), np.float32([[*entries.values()]])


@pytest.mark.parametrize(
    ("wait", "p_max", "reach"),
    [
        (3, [1] * 5, [1, 2, 3]),
        (0, [1] * 5, [1, 2, 3, 4]),
        (4, [1, 1, 1, 0, 1], [1, 2]),
        (4, [0, 1, 1, 1, 0], [1, 2, 3]),
    ],
)
def test_a_device_trades_until_its_deadline_or_until_it_leaves(wait, p_max, reach):
    names, seen = observed(np.ones(5), p_max, wait)
    assert np.flatnonzero(ObservationParser(names)(seen).reach).tolist() == reach


def test_the_course_of_the_price_is_that_of_a_worked_example():
    names, seen = observed(np.array([40.0, 50, 60, 70, 20, 100, 5]), [1] * 7, wait=5)
    *course, cheapness, mean = Features("portable", names)(seen)[0, -17:]
    means, highest, lowest = [10, 15, 10, 20, 20, 20, 20], [30, 60, 60], [0, -20, -20]
    wanted = np.array([*means, 0, 20, *highest, *lowest]) / 60
    assert SMALL_GAP * np.sinh(2 * np.array(course)) == pytest.approx(wanted, abs=1e-5)
    assert (cheapness, mean) == pytest.approx((2 * 20 / 60, 60 / 50 - 1), abs=1e-5)


@pytest.mark.parametrize("horizon", [1, 6])
@pytest.mark.parametrize("scenario", ["storage39", "mixed39", "year39"])
def test_every_scenario_has_the_same_inputs_and_its_kinds_are_told_apart(scenario, horizon):
    overrides = {"time": {"last_day": "2016-01-03", "horizon_steps": horizon}}
    envs = cdr_env.vector_env(scenario, signals=["price"], overrides=overrides)
    features, seen = Features("portable", envs.observation_names), envs.reset(seed=0)[0][0]
    kinds = [
        [u.dynamics.is_storage, bool(u.dynamics.weather), bool(u.pool)] for u in envs.scenario.users
    ]
    assert features.size == 80
    envs.action_space.seed(0)
    for _ in range(envs.scenario.episode_steps):
        assert features(seen)[:, 14:17].tolist() == kinds
        assert np.abs(features(seen)).max() <= 5
        seen = envs.step(envs.action_space.sample())[0][0]


@pytest.mark.parametrize(
    ("scenario", "series"), [("storage39", "export_price"), ("mixed39", "weather")]
)
def test_what_a_users_cost_depends_on_is_read_ahead(scenario, series):
    envs = cdr_env.vector_env(scenario)
    features, seen = Features("portable", envs.observation_names), envs.reset(seed=0)[0][0]
    changed = seen.copy()
    changed[:, envs.observation_names.index(f"{series}[3]")] *= 2
    assert np.abs(features(changed) - features(seen)).max() > 0.01


def test_other_names_are_refused():
    with pytest.raises(InputError, match="names of a user's observation"):
        Features("portable", cdr_env.vector_env("paper39").state_names)
