"""Outages, ratings and carbon prices that differ by period, against systems built with them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import cdr_env
from cdr_baselines.studies.agreement import last_solve
from cdr_env.compiled import select
from cdr_env.dispatch.dispatcher import SOLVERS, Dispatcher
from cdr_env.dispatch.infeasible import broken_limits
from cdr_env.dispatch.opf import opf_problem
from cdr_env.grid.curves import Kink
from cdr_env.grid.network import DcLine
from cdr_env.readers.networks.sources import load_case

OF_BRANCHES = "from_bus to_bus y_ff y_ft y_tf y_tt rating_pu angle_min_rad angle_max_rad".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def day():
    """paper39, with angle limits that the ends of a branch that is out may exceed."""
    env = cdr_env.parallel_env("paper39")
    env.reset(seed=0)
    system, limit = env.outlook().system, np.full(46, 0.35)
    network = replace(system.network, angle_min_rad=-limit, angle_max_rad=limit)
    return replace(system, network=network), last_solve(env.batch)[0]


def without(network, branch):
    changes = {name: np.delete(getattr(network, name), branch) for name in OF_BRANCHES}
    names = network.branch_names[:branch] + network.branch_names[branch + 1 :]
    return replace(network, **changes, branch_names=names, dc_lines=())


def is_connected(network):
    ends = np.ones(network.n_branches), (network.from_bus, network.to_bus)
    return connected_components(coo_array(ends, shape=[network.n_buses] * 2))[0] == 1


def removable(network):
    return [b for b in range(network.n_branches) if is_connected(without(network, b))]


def assert_same(dispatch, expected):
    for name in ("gen_mw", "emergency_mw", "spill_mw"):
        assert getattr(dispatch, name) == pytest.approx(getattr(expected, name), abs=0.01)
    assert dispatch.price[..., 0] == pytest.approx(expected.price[..., 0], rel=1e-4, abs=0.01)


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_branch_outage_equals_a_network_without_the_branch(day, solver):
    system, problem = day[0], select(day[1], slice(5, 6))
    dispatcher, branches = Dispatcher(system, solver), removable(system.network)
    assert len(branches) == 35
    for branch in branches:
        out = problem._replace(branch_on=1.0 * (np.arange(46) != branch)[None])
        dispatch = dispatcher.solve(out, marginal=True, warm=True)
        smaller = Dispatcher(replace(system, network=without(system.network, branch)))
        expected = smaller.solve(problem._replace(branch_on=np.ones((1, 45))), marginal=True)
        assert_same(dispatch, expected)
        assert dispatch.marginal[..., 0] == pytest.approx(expected.marginal[..., 0], abs=0.5)
        flows = np.insert(expected.p_from_mw, branch, 0, axis=1)
        assert dispatch.p_from_mw == pytest.approx(flows, abs=0.05)
        assert dispatch.p_from_mw[0, branch] == dispatch.p_to_mw[0, branch] == 0
    assert dispatcher.tally["fallbacks"] == 0


def test_warm_starts_survive_changes_of_topology(day):
    (system, problem), rng = day, np.random.default_rng(0)
    dispatcher, cold, branches = Dispatcher(system), Dispatcher(system), removable(system.network)
    for _ in range(40):
        on = np.ones((12, 46))
        on[np.arange(12), rng.choice(branches, 12)] = rng.integers(2, size=12)
        changed = problem._replace(branch_on=on)
        dispatch = dispatcher.solve(changed, warm=True)
        assert dispatch.gen_mw == pytest.approx(cold.solve(changed).gen_mw, abs=0.05)
    assert dispatcher.tally["fallbacks"] == 0


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_dc_line_that_is_out_has_no_flow_loss_or_reactive_power(day, solver):
    system, problem = replace(day[0], ramped=np.zeros(10, bool)), select(day[1], slice(4, 6))
    row = zip(OF_BRANCHES, [1, 15, 0, 0, 0, 0, np.inf, -np.inf, np.inf], strict=True)
    network = replace(
        system.network,
        **{name: np.append(getattr(system.network, name), value) for name, value in row},
        branch_names=(*system.network.branch_names, "link"),
        dc_lines=(DcLine(46, 50, 200, 3.0, 0.01, (5, 30), (-30, -5)),),
    )
    on = np.ones((2, 47))
    on[1, 46] = 0
    dispatch = Dispatcher(replace(system, network=network), solver).solve(
        problem._replace(branch_on=on)
    )
    assert dispatch.p_from_mw[0, 46] > 49.99
    assert not np.any([dispatch.p_from_mw[1, 46], dispatch.p_to_mw[1, 46], *dispatch.dc_mvar[1, 0]])
    assert_same(select(dispatch, 1), select(Dispatcher(system).solve(problem), 1))


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_period_has_its_own_ratings_and_carbon_price(day, solver):
    """Some kinks have a price only with carbon, and the last period needs emergency supply."""
    kinks = tuple(Kink(g, 300.0, 2.0 * (g == 1), 200.0) for g in (1, 5, 8))
    system = replace(day[0], ramped=np.zeros(10, bool), kinks=kinks, carbon_price_per_kg=0.0)
    scales, prices = np.array([1.0, 0.5, 0.7, 1.0]), np.array([0.0, 0.02, 0.3, 0.1])
    problem = select(day[1], slice(3, 7))._replace(rating_scale=scales, carbon_price_per_kg=prices)
    problem = problem._replace(load_mw=problem.load_mw * [[1], [1], [1], [3]])
    dispatch = Dispatcher(system, solver).solve(problem)
    for t, (scale, price) in enumerate(zip(scales, prices, strict=True)):
        one = select(problem, slice(t, t + 1))
        one = one._replace(rating_scale=np.ones(1), carbon_price_per_kg=np.zeros(1))
        one = one._replace(fuel_cost=one.fuel_cost.copy())
        one.fuel_cost[..., 1] += price * one.emission_kg_per_mwh
        built = replace(
            system,
            network=replace(system.network, rating_pu=scale * system.network.rating_pu),
            kinks=tuple(k._replace(cost_per_mwh=k.cost_per_mwh + 200 * price) for k in kinks),
        )
        if t < 3:
            assert_same(select(dispatch, slice(t, t + 1)), Dispatcher(built).solve(one))
    short = dispatch.price[3, dispatch.emergency_mw[3] > 0, 0]
    assert short.mean() == pytest.approx(2000 + 0.1 * system.emergency_kg_per_mwh)


def test_values_that_no_solver_can_use_are_refused(day):
    system, problem = replace(day[0], kinks=(Kink(1, 300.0, 5.0, -100.0),)), day[1]
    for name, value in [("branch_on", 0.5), ("rating_scale", 0), ("carbon_price_per_kg", 0.06)]:
        bad = problem._replace(**{name: np.full_like(getattr(problem, name), value)})
        with pytest.raises(cdr_env.InputError, match=name):
            Dispatcher(system).solve(bad)


def test_the_broken_limits_are_those_of_the_period():
    case = load_case("pandapower:case9")
    system, problem = opf_problem(case)
    names = [unit.name for unit in case.units]
    assert broken_limits(system, problem, names) == []
    problem.branch_on[0, 1], problem.rating_scale[0] = 0, 0.3
    assert "above its limit of" in " ".join(broken_limits(system, problem, names))
    assert case.network.branch_names[1] + " at" not in " ".join(
        broken_limits(system, problem, names)
    )
