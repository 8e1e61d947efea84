"""From a device's keys to its `Dynamics`, and the checks on those."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

from cdr_env.devices.deferrable import Deferrable
from cdr_env.devices.dynamics import Dynamics
from cdr_env.devices.kind import DeviceContext
from cdr_env.devices.thermostatic import Thermostatic
from cdr_env.errors import InputError
from cdr_env.scenario.feasibility import check_dynamics

SPRING = [0, 1, *range(3, 48)]
AUTUMN = [0, 1, 2, *range(2, 47)]


def context(clock, step_hours=1.0, shape=1.0, month=None):
    """A user of 10 MW. `clock` is in local hours since the first midnight."""
    day, hour = np.divmod(np.array([clock], dtype=float), 24)
    months = None if month is None else np.broadcast_to(month, hour.shape)
    load_mw = 10 * np.broadcast_to(np.asarray(shape, dtype=float), hour.shape)
    return DeviceContext(10.0, load_mw, step_hours, hour, day.astype(int), months, {})


def deadlines(dynamics):
    return {step: mwh for step, mwh in enumerate(dynamics.target[0]) if not np.isnan(mwh)}


def test_the_episodes_end_is_the_only_deadline_by_default():
    dynamics = Deferrable().dynamics(context(range(0, 48, 2), step_hours=2))
    assert deadlines(dynamics) == {23: 480}
    assert dynamics.state_min[0, -1] == dynamics.state_max[0, -1] == 480
    assert (dynamics.p_min_mw == 5).all()
    assert (dynamics.p_max_mw == 15).all()


@pytest.mark.parametrize(
    ("energy", "expected"),
    [((0.9, 1.2), (36, 40, 48)), ((0.6, 0.8), (24, 32, 32)), (1.25, (50, 50, 50))],
)
def test_the_target_is_the_energy_in_range_nearest_the_nominal(energy, expected):
    dynamics = Deferrable(energy_range=energy).dynamics(context(range(4)))
    found = dynamics.state_min[0, -1], dynamics.target[0, -1], dynamics.state_max[0, -1]
    assert found == pytest.approx(expected)


def test_a_flat_nominal_load_is_the_mean_between_deadlines():
    days = context([0, 12, 24, 36], step_hours=12, shape=[1, 3, 2, 6])
    flat = Deferrable(deadline_hour=0).dynamics(days)
    shaped = Deferrable(deadline_hour=24, nominal="profile").dynamics(days)
    assert flat.nominal_mw.tolist() == [[20, 20, 40, 40]]
    assert shaped.nominal_mw.tolist() == [[10, 30, 20, 60]]
    assert deadlines(flat) == deadlines(shaped) == {1: 480, 3: 960}
    assert flat.retention.tolist() == [[0, 1, 0, 1]]


def test_a_window_across_midnight_is_prorated_where_the_episode_cuts_it():
    dynamics = Deferrable(plugged_in=(18, 7)).dynamics(context(range(48)))
    assert deadlines(dynamics) == {6: 70, 30: 130, 47: 60}
    plugged = [*range(7), *range(18, 31), *range(42, 48)]
    assert np.flatnonzero(dynamics.p_max_mw).tolist() == plugged


def test_a_period_partly_in_the_window_has_that_share_of_its_limits():
    dynamics = Deferrable(plugged_in=(9, 14.5)).dynamics(context(range(0, 24, 4), step_hours=4))
    assert dynamics.nominal_mw.tolist() == [[0, 0, 7.5, 6.25, 0, 0]]
    assert deadlines(dynamics) == {3: 55, 5: 0}


@pytest.mark.parametrize(
    ("clock", "hour", "steps"),
    [
        (SPRING, 24, [22, 46]),
        (AUTUMN, 24, [24, 47]),
        (SPRING, 2, [1, 24, 46]),
        (AUTUMN, 2, [1, 26, 47]),
        (AUTUMN, 3, [3, 27, 47]),
    ],
)
def test_each_deadline_falls_due_once_when_the_clocks_change(clock, hour, steps):
    assert list(deadlines(Deferrable(deadline_hour=hour).dynamics(context(clock)))) == steps


def test_a_deadline_within_the_repeated_hour_falls_due_once():
    half_hours = context([1.5, 2, 2.5, 2, 2.5, 3], step_hours=0.5)
    assert list(deadlines(Deferrable(deadline_hour=2.5).dynamics(half_hours))) == [1, 5]


@given(
    arrival=st.integers(0, 95),
    stay=st.integers(1, 95),
    step_hours=st.sampled_from([0.25, 1, 2, 3]),
    start=st.integers(0, 23),
)
def test_two_days_need_the_energy_of_two_stays(arrival, stay, step_hours, start):
    device = Deferrable(plugged_in=(arrival / 4, (arrival + stay) / 4 % 24))
    dynamics = device.dynamics(context(start + np.arange(0, 48, step_hours), step_hours))
    check_dynamics(dynamics, ["0"], round(48 / step_hours))
    assert np.nansum(dynamics.target) == pytest.approx(2 * 10 * stay / 4)


@pytest.mark.parametrize("step_hours", [0.25, 1, 3])
@pytest.mark.parametrize(("mode", "sign"), [("heat", 1), ("cool", -1)])
def test_a_building_follows_its_differential_equation_at_any_step(step_hours, mode, sign):
    building = Thermostatic(time_constant_hours=8, lift_c=12, mode=mode)
    dynamics = building.dynamics(context([0], step_hours))
    indoor_c = dynamics.initial_state
    for _ in range(round(6 / step_hours)):
        indoor_c = dynamics.retention * indoor_c + dynamics.gain * 7 + dynamics.weather_gain * 15
    exact = solve_ivp(lambda _, c: (15 - c + sign * 12 * 0.7) / 8, (0, 6), [22], rtol=1e-10)
    assert indoor_c.item() == pytest.approx(exact.y[0, -1], rel=1e-6)


@pytest.mark.parametrize(("months", "sign"), [([5, 6], 1), ([9, 10], -1)])
def test_an_episode_keeps_the_season_in_which_it_began(months, sign):
    dynamics = Thermostatic().dynamics(context([23, 24], month=months))
    assert (np.sign(dynamics.gain) == sign).all()


SOUND = Dynamics(0.0, 2.0, 1.0, 1.0, target=np.array([np.nan, 2.0]))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"gain": np.ones(3)}, r"gain: expected numbers that broadcast to \(1, 2\)"),
        ({"initial_state": np.ones(2)}, "initial_state: expected"),
        ({"drift": np.array([0, np.nan])}, "drift is not finite, at step 1 of episode Monday"),
        ({"p_max_mw": np.inf}, "p_max_mw is not finite"),
        ({"p_min_mw": -1.0}, "negative"),
        ({"p_min_mw": 3.0}, "above p_max_mw"),
        ({"retention": 1.1}, "retention"),
        ({"target": np.array([1.0, np.nan])}, "last period has no target"),
        ({"state_max": 1.0}, "target is outside"),
        ({"state_min": np.nan}, "state_min"),
        ({"weather_gain": 0.1}, "without weather"),
        ({"need_spread": 1.0}, "need_spread"),
    ],
)
def test_faulty_dynamics_are_refused(fault, message):
    check_dynamics(SOUND, ["Monday"], 2)
    with pytest.raises(InputError, match=message):
        check_dynamics(replace(SOUND, **fault), ["Monday"], 2)


@given(seed=st.integers(0, 10**6))
def test_state_limits_are_refused_exactly_when_highs_finds_no_schedule(seed):
    random = np.random.default_rng(seed)
    retention, gain, drift, middle = random.uniform([0, -1, -1, -1], 1, (4, 4)).T
    limits = {"state_min": middle - 0.6, "state_max": middle + 0.6}
    dynamics = Dynamics(0.2, 2.0, 1.0, gain, middle, retention, drift, **limits)
    balance = np.hstack([-np.diag(gain), np.eye(4) - np.diag(retention[1:], -1)])
    bounds = [(0.2, 2)] * 4 + list(zip(*limits.values(), strict=True))
    if linprog(np.zeros(8), A_eq=balance, b_eq=drift, bounds=bounds).success:
        check_dynamics(dynamics, ["0"], 4)
    else:
        with pytest.raises(InputError, match="cannot deliver"):
            check_dynamics(dynamics, ["0"], 4)


@pytest.mark.parametrize("power_range", [(0.8, 2), (0, 1.2)])
def test_a_spread_may_reach_the_power_limits_but_not_pass_them(power_range):
    def check(spread):
        device = Deferrable(power_range=power_range, need_spread=spread)
        check_dynamics(device.dynamics(context(range(24))), ["0"], 24)

    check(0.2)
    with pytest.raises(InputError, match=r"with need_spread 0\.201"):
        check(0.201)
