"""Users made by `count`, large pools, and the limits on a battery's state of charge."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cdr_env
from cdr_baselines.optimisers.polytope import least_cost
from cdr_baselines.play.metrics import stacked
from cdr_env import InputError
from cdr_env.devices.deferrable import Deferrable
from cdr_env.devices.kind import DEVICE_KINDS
from cdr_env.devices.projection import MANY_PARTS
from cdr_env.scenario.digest import scenario_digest

CELLS = {"power_mw": 300, "energy_mwh": 1000, "min_share": 0.2, "max_share": 0.8}
BATTERY = CELLS | {"kind": "battery", "buses": [4], "load_mw": 0}
VEHICLES = BATTERY | {"plugged_in": [4, 20], "leaves_with": 0.7}
POOL = {"kind": "deferrable", "pooled": True, "buses": [3, 8, 29], "share": 0.4}


def make(users, action="setpoint", **overrides):
    return cdr_env.parallel_env("paper39", overrides={"users": users, **overrides}, action=action)


def play(env, action):
    env.reset(seed=0)
    while env.agents:
        env.step({agent: action(env.action_space(agent).shape) for agent in env.agents})
    return env


def test_count_divides_a_share_and_repeats_every_other_size():
    users = [{"kind": "deferrable", "buses": [3, 8], "share": 0.5}, BATTERY | {"load_mw": 5}]
    counted = make([entry | {"count": 2} for entry in users])
    listed = [users[0] | {"buses": [3, 3, 8, 8], "share": 0.25}, users[1] | {"buses": [4, 4]}]
    apart = make(listed)
    assert scenario_digest(counted.scenario) == scenario_digest(apart.scenario)
    assert counted.batch.model.device.shape[1] == 3
    loads = [
        stacked(play(env, np.random.default_rng(0).standard_normal).history).user_load_mw
        for env in (counted, apart)
    ]
    assert np.array_equal(*loads)


def test_a_kind_with_its_own_key_count_keeps_it(monkeypatch):
    class Pumps(Deferrable):
        count: int

    monkeypatch.setitem(DEVICE_KINDS.newer, "pumps", Pumps)
    assert make([{"kind": "pumps", "buses": [3], "count": 4}]).possible_agents == ["load_3"]


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_a_large_pools_projection_is_the_nearest_schedule(seed):
    """By HiGHS, no feasible schedule lies further from the projection toward the wish."""
    terms = {"count": MANY_PARTS // 3 + 1, "energy_range": [0.9, 1], "deadline_hour": 10}
    env, generator = make([POOL | terms]), np.random.default_rng(seed)
    env.reset(seed=0)
    outlook = env.outlook()
    (pool,), shape = outlook.owners, outlook.default_mw.shape
    wish = outlook.default_mw * (generator.normal(1, 1, shape) + generator.normal())
    found, (a, b) = pool.project(wish), pool.constraints()
    assert np.all(a @ found.ravel() <= b + 1e-8)
    assert least_cost(found - wish, a, b) == pytest.approx(np.sum((found - wish) * found), rel=1e-9)


@pytest.mark.parametrize("action", ["setpoint", "schedule"])
def test_batteries_stay_within_their_limits_and_reach_them(action):
    users = [BATTERY, *(VEHICLES | {"arrives_with": share} for share in (0.1, 0.5))]
    stored = [
        stacked(
            play(make(users, action), lambda shape, a=sign: np.full(shape, a)).history
        ).device_state
        for sign in (-1.0, 1.0)
    ]
    here = np.concatenate([each[2:10] for each in stored])  # the steps are two hours long
    limits = np.array([[200, 100, 200], [800] * 3])
    assert here == pytest.approx(here.clip(*limits), abs=1e-9)
    if action == "setpoint":  # a projected schedule spreads its correction, and may stay inside
        assert np.percentile(here, [0, 100], axis=0) == pytest.approx(limits)


def test_the_operators_battery_has_the_same_limits():
    env = play(make([POOL], storage=[CELLS | {"bus": 4, "efficiency": 1}]), np.zeros)
    stored = stacked(env.history).store_mwh
    assert (stored.min(), stored.max()) == pytest.approx((200, 800), abs=1e-3)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (BATTERY | {"min_share": 0.9}, "expected min_share below max_share, got 0.9 and 0.8"),
        (BATTERY | {"min_share": 0.6}, "expected initial_share from min_share to max_share"),
        (VEHICLES | {"arrives_with": 0.9}, "arrives_with is above max_share"),
    ],
)
def test_limits_that_contradict_are_refused(entry, message):
    with pytest.raises(InputError, match=rf"users\[0\]: {message}"):
        make([entry])


def test_a_population_is_summarised_by_bus_and_kind():
    small = {"power_mw": 3, "energy_mwh": 10, "buses": [4, 8], "count": 20}
    env = play(make([BATTERY | small, POOL | {"count": 10}]), np.ones)
    tables = env.history_tables()
    first = tables["population"].loc[tables["system"].index[0]]
    assert first["agents"].to_dict() == {
        **{(bus, "battery"): 20 for bus in ("4", "8")},
        **{(bus, "deferrable"): 10 for bus in ("3", "8", "29")},
    }
    assert first["user_load_mw"].sum() == pytest.approx(env.history[0].user_load_mw.sum())


def test_cdr_run_lists_a_population_by_bus_and_kind(cdr):
    rows = [line for line in cdr("run", "cars33").out.splitlines() if "charger (50)" in line]
    bills = [float(row.split()[4]) for row in rows]
    assert len(rows) == 20
    assert sum(bills) == pytest.approx(
        sum(cdr("run", "cars33", "--json").json()["bill"].values()), abs=0.1
    )
