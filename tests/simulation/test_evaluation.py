"""What-if evaluation and its gradient, against played episodes and central differences."""

import copy
import pickle

import numpy as np
import pytest

import cdr_env
from cdr_env import InputError
from cdr_env.simulation.evaluation import FIELDS

BATTERIES = {"storage": [{"bus": 16, "power_mw": 200, "energy_mwh": 600, "wear_per_mwh": 2}]}
SHORT = {"time": {"horizon_steps": 6}}


def outlook_after(steps, scenario, **options):
    """Return an environment some random steps into an episode, its outlook, and feasible loads."""
    env, generator = cdr_env.parallel_env(scenario, **options), np.random.default_rng(steps)
    env.reset(seed=1)
    for _ in range(steps):
        env.step({a: generator.uniform(-0.3, 0.5, env.action_space(a).shape) for a in env.agents})
    outlook = env.outlook()
    stages = outlook.all_owners.corridors.T
    spread_mw = 0.1 * (stages["p_max_mw"] - stages["p_min_mw"])
    wish_mw = outlook.default_mw + spread_mw * generator.normal(size=stages.shape)
    return env, outlook, outlook.all_owners.project(wish_mw)


@pytest.mark.parametrize(
    ("scenario", "overrides"), [("paper39", BATTERIES), ("storage39", {}), ("cloud73", {})]
)
def test_an_evaluation_is_what_the_step_then_executes(scenario, overrides):
    env, outlook, load_mw = outlook_after(5, scenario, action="schedule", overrides=overrides)
    untouched, result = copy.deepcopy(env), outlook.evaluate(load_mw)
    for each in (env, untouched):
        each.step(env.actions_for(load_mw) if each is env else untouched.actions_for(load_mw))
    for name in FIELDS:
        played = getattr(env.history[-1], name)
        assert getattr(result, name)[0] == pytest.approx(played, rel=1e-6, abs=1e-4), name
        np.testing.assert_array_equal(played, getattr(untouched.history[-1], name))


def test_a_later_evaluation_starts_from_the_one_before():
    _, outlook, load_mw = outlook_after(2, "year39")
    dispatcher, iterations = outlook._evaluator.shared.dispatcher, []
    for _ in range(2):
        outlook.evaluate(1.3 * load_mw)
        iterations.append(dispatcher.last_iterations)
    assert iterations[1] < iterations[0] / 2


def test_an_evaluation_does_not_depend_on_other_outlooks():
    env, outlook, load_mw = outlook_after(2, "year39")
    first = outlook.evaluate(load_mw)
    gradient = first.gradient(footprint_kg=1)
    env.outlook().evaluate(0.5 * load_mw)
    np.testing.assert_array_equal(first.gradient(footprint_kg=1), gradient)
    for again in (env.outlook(), pickle.loads(pickle.dumps(env.outlook()))):
        np.testing.assert_array_equal(again.evaluate(load_mw).gen_mw, first.gen_mw)


@pytest.mark.parametrize("edited", FIELDS)
def test_editing_a_field_changes_no_other_field_and_no_gradient(edited):
    env, outlook, load_mw = outlook_after(2, "storage39", overrides=SHORT)
    kept, changed = env.outlook().evaluate(load_mw), outlook.evaluate(load_mw)
    for array in (getattr(changed, edited), *outlook.problem):
        array /= 1000
    for name in set(FIELDS) - {edited}:
        np.testing.assert_array_equal(getattr(changed, name), getattr(kept, name))
    weights = dict.fromkeys(FIELDS, 1)
    np.testing.assert_array_equal(changed.gradient(**weights), kept.gradient(**weights))


def test_editing_what_an_outlook_returns_changes_nothing_else():
    def read(outlook):
        user = outlook.users[0]
        yield from (user.default_mw, user.tariff_per_mwh, user.export_price_per_mwh)
        yield from (user.signal("price"), user.cost_per_mwh("price"), user.feasible.p_max_mw)
        yield from (*outlook.published("price"), *outlook.with_loads(load_mw))
        yield from outlook.rates("price", load_mw, load_mw)
        yield from (outlook.owners[0].corridors["p_max_mw"], user.price_per_mwh)
        yield outlook.all_owners.corridors["p_max_mw"]
        yield from outlook.problem

    env, outlook, load_mw = outlook_after(2, "storage39", overrides=SHORT)
    expected = [array.copy() for array in read(env.outlook())]
    for array in (outlook.default_mw, outlook.tariff_per_mwh, outlook.export_price_per_mwh):
        array += 1
    for array, original in zip(read(outlook), expected, strict=True):
        np.testing.assert_array_equal(array, original)
        array += 1


@pytest.mark.parametrize(
    ("load_mw", "message"),
    [
        (np.ones((8, 12)), r"load_mw: expected shape \(12, 8\), got \(8, 12\)"),
        (np.where(np.eye(12, 8, 3), np.nan, 1), r"load_mw: expected finite numbers, got nan at"),
        (np.full((12, 8), np.inf), "load_mw: expected finite numbers"),
        ("much", "load_mw: expected numbers"),
    ],
)
def test_bad_loads_are_refused_and_leave_the_outlook_usable(load_mw, message):
    _, outlook, good_mw = outlook_after(0, "paper39")
    with pytest.raises(InputError, match=message):
        outlook.evaluate(load_mw)
    assert np.isfinite(outlook.evaluate(good_mw).cost).all()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"voltage": 1}, "gradient: expected one of cost, .* got 'voltage'"),
        (
            {"footprint_kg": np.ones(12)},
            r"footprint_kg: expected weights that broadcast to \(12, 8",
        ),
        ({"cost": np.nan}, "cost: expected finite weights"),
    ],
)
def test_bad_weights_are_refused_by_name(weights, message):
    _, outlook, load_mw = outlook_after(0, "paper39")
    with pytest.raises(InputError, match=message):
        outlook.evaluate(load_mw).gradient(**weights)
