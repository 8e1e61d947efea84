"""`@cdr_env.signal` and the shipped signal `adjusted`."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest

import cdr_env
from cdr_env import InputError

SHORT = {"time": {"episode_steps": 5, "horizon_steps": 3}}


@cdr_env.signal(unit="kg/MWh")
def traced(grid):
    return grid.intensity_kg_per_mwh


@cdr_env.signal(unit="$/MWh")
def taxed(grid):
    return grid.price_per_mwh + 0.19 * grid.intensity_kg_per_mwh + grid.hour


def marked(function, name="mine", unit="kg/MWh"):
    function.__name__ = name
    return cdr_env.signal(unit=unit)(function)


def columns(env, series):
    return [k for k, name in enumerate(env.observation_names) if name.startswith(f"{series}[")]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("scenario", ["mixed39", "feeder33"])
def test_a_copy_of_the_intensity_gives_its_observations_and_rewards(scenario, mode):
    options = {"overrides": SHORT, "autoreset_mode": mode}
    built_in = cdr_env.vector_env(scenario, 3, **options)
    own = cdr_env.vector_env(scenario, 3, threads=2, signals=[traced], reward=traced, **options)
    built_in.reset(seed=1), own.reset(seed=1)
    generator = np.random.default_rng(0)
    for step in range(14):
        if step == 2:  # from now on the episodes are at different steps
            for each in (built_in, own):
                each.reset(options={"reset_mask": np.array([False, True, False])})
        actions = generator.uniform(-1, 1, own.action_space.shape)
        (seen, rewards, *_), (own_seen, own_rewards, *_) = built_in.step(actions), own.step(actions)
        assert np.array_equal(np.delete(own_seen, columns(own, "traced"), -1), seen)
        assert np.array_equal(
            own_seen[..., columns(own, "traced")], seen[..., columns(own, "intensity")]
        )
        assert own_rewards == pytest.approx(rewards, rel=1e-12)


@pytest.mark.parametrize("name", ["cdr_env/Central-v0", "cdr_env/User-v0"])
def test_single_agent_views_take_it_also_with_ipopt(name):
    options = {"scenario": "year39", "overrides": SHORT, "solver": "ipopt"}
    options |= {"agent": "load_4"} if "User" in name else {}
    envs = [gymnasium.make(name, **options, **more) for more in ({}, {"reward": traced})]
    first, second = ((env.reset(seed=0), env.step(env.action_space.high / 2))[1] for env in envs)
    assert np.array_equal(first[0], second[0])
    assert first[1] == pytest.approx(second[1], rel=1e-12)


def test_the_first_period_of_the_grid_is_the_historys_and_the_last_is_repeated():
    grids = []
    note = marked(lambda grid: grids.append(grid) or 0.0)
    fields = "intensity_kg_per_mwh marginal_kg_per_mwh price_per_mwh load_mw gen_mw available_mw"
    fields = [*fields.split(), "emission_kg_per_mwh", "average_kg_per_mwh", "emissions_kg"]

    def read(grid):
        return {name: getattr(grid, name) for name in (*fields, "hour")} | {
            "w": grid.profile("wind_a")
        }

    env = cdr_env.parallel_env("storage39", signals=[note], overrides=SHORT)
    env.reset(0, {"episode": 7})
    while env.agents:
        env.step(dict.fromkeys(env.agents, np.array([-1.0])))
    assert any(period.export_mw.any() for period in env.history)
    grids = [read(grid) for grid in grids]  # only now, after the state has moved on
    profiles, first = env.scenario.profiles, env.scenario.episode_starts[7]
    for t, (grid, period) in enumerate(zip(grids[1:], env.history, strict=True)):
        for name in fields:
            assert np.array_equal(grid[name][0, 0], np.ravel(getattr(period, name))), name
            assert grid[name].shape[:2] == (1, 3)
            assert not grid[name].flags.writeable
        assert grid["hour"][0, 0, 0] == profiles.hour_of_day[first + t]
        assert grid["w"][0, 0, 0] == profiles.actual[first + t, profiles.names.index("wind_a")]
    assert all((grids[-1][name] == grids[-1][name][:, :1]).all() for name in (*fields, "hour", "w"))


@pytest.mark.parametrize("scenario", ["paper39", "storage39", "rts73"])
def test_with_adjusted_the_loads_accounts_add_up_to_the_emissions(scenario):
    env = cdr_env.parallel_env(scenario, signals=["adjusted"], overrides=SHORT)
    env.reset(0)
    while env.agents:
        env.step({agent: np.array([-0.5]) for agent in env.agents})
        period, nodal = env.history[-1], env.batch.state.nodal_signal[0, 0, 0]
        counted_kg = env.scenario.step_hours * nodal @ period.load_mw
        assert counted_kg == pytest.approx(period.emissions_kg, rel=1e-10)
        assert np.ptp(nodal - period.marginal_kg_per_mwh) < 1e-9


@pytest.mark.parametrize(
    "signal", [*["intensity", "marginal", "price", "average", "climate", "adjusted"], taxed]
)
def test_an_evaluation_of_the_default_plans_gives_the_published_signal(signal):
    env = cdr_env.parallel_env("year39", signals=[signal], overrides=SHORT)
    env.reset(0, {"episode": 40})
    outlook = env.outlook()
    found = outlook.evaluate(outlook.default_mw).signal(signal)
    assert found == pytest.approx(outlook.published(signal)[0], rel=1e-4, abs=0.01)
    assert found[:, 2] == pytest.approx(outlook.users[2].signal(signal), rel=1e-4, abs=0.01)


def test_a_signal_in_dollars_is_charged_and_shaped_as_the_price_is():
    users = [{"kind": "deferrable", "buses": [8], "load_mw": 100, "power_factor": 1}]
    options = {"shaped": True, "overrides": SHORT | {"users": users}}
    again = marked(lambda grid: grid._solved("price")[..., 0], unit="$/MWh")
    envs = [cdr_env.vector_env("year39", reward=each, **options) for each in ("price", again)]
    envs[0].reset(seed=0), envs[1].reset(seed=0)
    for action in (0.9, -0.7, 0.2):
        wanted, found = (env.step(np.full((1, 1, 1), action))[1] for env in envs)
        assert found == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        (lambda grid: np.ones(7), InputError, r"signal mine: expected .* got shape \(7,\)"),
        (lambda grid: None, InputError, "signal mine: expected .* got None"),
        (lambda grid: grid.hour * np.inf, InputError, "signal mine: its value at .* is inf"),
        (lambda grid: grid.lmp, AttributeError, "no lmp; its fields are .*price_per_mwh"),
        (lambda grid: grid.profile("tide"), InputError, "profile: expected"),
    ],
)
def test_after_a_fault_in_the_function_the_environment_needs_a_reset(fault, error, message):
    signal = marked(lambda grid: fault(grid) if grid.hour[0, 0, 0] == 1 else 1.0)
    env = cdr_env.parallel_env("year39", signals=[signal], overrides=SHORT)
    first = env.reset(0, {"episode": 0})[0]
    actions = env.default_actions()
    env.step(actions)
    with pytest.raises(error, match=message):
        env.step(actions)
    with pytest.raises(InputError, match="call reset"):
        env.step(actions)
    assert np.array_equal(env.reset(0, {"episode": 0})[0]["load_4"], first["load_4"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signals": [len]}, "len is no signal; mark it"),
        ({"reward": "math:pi"}, "reward: math:pi is no signal"),
        ({"signals": [marked(lambda grid: 0, "price")]}, "the name price is taken"),
        ({"signals": [traced], "reward": marked(lambda grid: 0, "traced")}, "the same name"),
    ],
)
def test_wrong_signals_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        cdr_env.parallel_env("paper39", **options)


def test_a_copied_environment_goes_on_alike():
    env = cdr_env.parallel_env(
        "year39", signals=[f"{__name__}:taxed"], reward=taxed, overrides=SHORT
    )
    env.reset(0)
    copies, actions = (copy.deepcopy(env), pickle.loads(pickle.dumps(env))), env.default_actions()
    rewards = env.step(actions)[1]
    assert [each.step(actions)[1] for each in copies] == [rewards, rewards]
