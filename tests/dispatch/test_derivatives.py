"""Marginal emissions and gradients on random grids, against IPOPT and central differences."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cdr_env import InputError
from cdr_env.dispatch.accounts import account
from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.dispatch.problem import (
    DIFFERENTIABLE,
    FlexibleLoad,
    System,
    blank_dispatch,
    blank_problem,
)
from cdr_env.grid.curves import Kink
from cdr_env.grid.network import DcLine
from cdr_env.readers.networks.sources import load_case

case_named = cache(load_case)
STEP_MW = 0.003


def random_grid(seed, periods=1, rich=False):
    """Units at random buses. A rich grid adds kinks, a store, a DC line and an outage."""
    rng = np.random.default_rng(seed)
    case = case_named("pandapower:" + ("case14", "case14", "case9", "case30")[seed % 4])
    network, units = case.network, int(rng.integers(4, 8))
    load = np.zeros((network.n_buses, 2))
    for each in case.loads:
        load[each.bus] += each.p_mw, each.q_mvar
    size = rng.uniform(0.5, 1.5, units) * 1.8 * load[:, 0].sum() / units
    more = {}
    if rich:
        ends = rng.choice(network.n_buses, 2, replace=False)
        added = dict.fromkeys(["y_ff", "y_ft", "y_tf", "y_tt"], 0) | {"rating_pu": np.inf}
        added |= {"from_bus": ends[0], "to_bus": ends[1]}
        added |= {"angle_min_rad": -np.inf, "angle_max_rad": np.inf}
        network = replace(
            network,
            **{name: np.append(getattr(network, name), value) for name, value in added.items()},
            branch_names=(*network.branch_names, "link"),
            dc_lines=(DcLine(network.n_branches, 1, 40, 0.2, 0.002, (-3, 3), (-3, 3)),),
        )
        store = FlexibleLoad(0, int(rng.integers(network.n_buses)), curvature_per_mw2h=0.05)
        kinks = tuple(Kink(g, size[g] * rng.uniform(0.2, 0.6), 4.0, 60.0) for g in range(3))
        more = {"kinks": kinks, "draws": (store,)}
    buses = rng.choice(network.n_buses, units)
    system = System(network, buses, np.ones(units, bool), 1.0, 0.02, 2000.0, 1000.0, **more)
    problem, level = blank_problem(system, periods), rng.uniform(0.6, 1.1, (periods, 1))
    problem.load_mw[:], problem.load_mvar[:] = level * load[:, 0], level * load[:, 1]
    problem.p_max_mw[:], problem.q_min_mvar[:], problem.q_max_mvar[:] = size, -size, size
    problem.ramp_up_mw[:] = problem.ramp_down_mw[:] = 0.15 * size
    problem.emission_kg_per_mwh[:] = rng.choice([0, 450, 950], units)
    problem.fuel_cost[..., 0] = rng.uniform(0.002, 0.08, units)
    problem.fuel_cost[..., 1] = rng.uniform(0, 45, units)
    if rich:
        problem.draw_min_mw[:], problem.draw_max_mw[:], problem.draw_gain[:] = -20, 20, 1
        problem.state_retention[:], problem.state_drift[0], problem.state_max[:] = 0.99, 5, 30
        problem.branch_on[1, 1] = problem.branch_on[-1, -1] = 0
        problem.carbon_price_per_kg[:] = rng.uniform(0, 0.05, periods)
        problem.damage_per_kg[:] = 0.19 - problem.carbon_price_per_kg
    return system, problem, rng


def moved(problem, direction):
    return problem._replace(
        load_mw=problem.load_mw + direction[..., 0], load_mvar=problem.load_mvar + direction[..., 1]
    )


def check_marginal(seed):
    """Where IPOPT differs most, the result lies between the one-sided differences."""
    system, problem, _ = random_grid(seed)
    dispatcher = Dispatcher(system)
    marginal = dispatcher.solve(problem, marginal=True).marginal
    gaps = abs(marginal - Dispatcher(system, "ipopt").solve(problem, marginal=True).marginal)
    at, direction = np.unravel_index(gaps.argmax(), gaps.shape), np.zeros_like(gaps)
    direction[at] = 0.01
    problems = [moved(problem, side * direction) for side in (-1, 0, 1)]
    emissions = [account(system, each, dispatcher.solve(each)).emissions_kg[0] for each in problems]
    low, high = sorted(np.diff(emissions) / 0.01)
    assert low - 0.1 < marginal[at] < high + 0.1
    assert dispatcher.tally["fallbacks"] == 0
    return gaps.max(), high - low


@pytest.mark.parametrize("seed", [0, 1, 2, 15, 33, 63, 96, 100, 112, 113, 137, 159])
def test_marginal_emissions_on_random_grids(seed):
    """From seed 15 on, the matrix is all but singular, or a pinned voltage makes it stiff."""
    assert check_marginal(seed)[0] < 0.5


def gradient_errors(seed, load_scale=1.0, least_share=0.0):
    """By field: the gaps to IPOPT and to a central difference, over the gradient's norm."""
    system, problem, rng = random_grid(seed, periods=5, rich=True)
    problem = problem._replace(
        load_mw=load_scale * problem.load_mw, p_min_mw=least_share * problem.p_max_mw
    )
    direction = rng.normal(size=(*problem.load_mw.shape, 2))
    direction /= np.linalg.norm(direction)
    fast, ipopt = Dispatcher(system), Dispatcher(system, "ipopt")
    here, start = fast.solve(problem), fast.save()
    ipopt.solve(problem)
    weights, gradients = {}, {}
    for name in DIFFERENTIABLE:
        weights[name] = rng.normal(size=getattr(here, name).shape)
        both = blank_dispatch(system, 5)._replace(**{name: weights[name]})
        gradients[name] = fast.gradient(both), ipopt.gradient(both)
    sides = []
    for step in (STEP_MW, -STEP_MW):
        fast.restore(start)
        sides.append((fast.solve(moved(problem, step * direction), warm=True), step))
    errors = {}
    for name, (ours, theirs) in gradients.items():
        up, down = (
            (weights[name] * (getattr(side, name) - getattr(here, name))).sum() / step
            for side, step in sides
        )
        gaps = np.linalg.norm(ours - theirs), (ours * direction).sum() - (up + down) / 2
        errors[name] = np.abs(gaps) / max(np.linalg.norm(ours), 0.01)
    assert fast.tally["fallbacks"] == 0
    return errors, here


@pytest.mark.parametrize(
    ("seed", "load_scale", "least_share", "used"),
    [
        *[(seed, 1.0, 0.0, "draw_mw") for seed in (0, 2, 5)],
        (1, 2.2, 0.0, "emergency_mw"),
        (1, 1.0, 0.5, "spill_mw"),
        (1, 1.0, 0.0, "emergency_mvar"),
    ],
)
def test_gradients_match_ipopt_and_central_differences(seed, load_scale, least_share, used):
    errors, dispatch = gradient_errors(seed, load_scale, least_share)
    assert getattr(dispatch, used).any()
    assert {name: each for name, each in errors.items() if each.max() > 1e-4} == {}


@pytest.mark.parametrize("solver", ["fast", "ipopt"])
def test_marginal_damage_weighs_each_periods_emissions(solver):
    system, problem, rng = random_grid(0, periods=5, rich=True)
    dispatcher, direction = Dispatcher(system, solver), rng.normal(size=(5, 14, 2))
    dispatch = dispatcher.solve(problem, marginal=True)
    up, down = (
        account(system, each, dispatcher.solve(each)).emissions_kg @ problem.damage_per_kg
        for each in (moved(problem, STEP_MW * direction), moved(problem, -STEP_MW * direction))
    )
    expected = (up - down) / (2 * STEP_MW)
    assert (dispatch.marginal_damage * direction).sum() == pytest.approx(expected, rel=1e-4)
    level = dispatcher.solve(problem._replace(damage_per_kg=np.full(5, 0.15)), marginal=True)
    assert level.marginal_damage == pytest.approx(0.15 * dispatch.marginal, abs=1e-6)
    assert np.isnan(dispatcher.solve(problem).marginal_damage).all()


def test_a_solve_that_fails_its_check_is_left_to_ipopt_and_counted():
    system, problem, _ = random_grid(0, periods=5, rich=True)
    dispatcher, weights = Dispatcher(system), blank_dispatch(system, 5)
    weights.gen_mw[:, 0] = 1
    dispatcher.solve(problem)
    expected = dispatcher.gradient(weights)
    dispatcher._structure.branch["g_nf"][5] = np.nan
    assert dispatcher.gradient(weights) == pytest.approx(expected, abs=1e-4)
    assert dispatcher.tally["fallbacks"] == 1


def test_a_gradient_refuses_what_it_cannot_use():
    system, problem, _ = random_grid(0)
    dispatcher, blank = Dispatcher(system), blank_dispatch(system, 1)
    with pytest.raises(InputError, match="call solve"):
        dispatcher.gradient(blank)
    dispatcher.solve(problem)
    for name, bad in [
        ("gen_mw", np.ones(3)),
        ("price", blank.price + np.nan),
        ("vm_pu", blank.vm_pu + 1),
    ]:
        with pytest.raises(InputError, match=name):
            dispatcher.gradient(blank._replace(**{name: bad}))


def test_a_restored_start_repeats_a_solve_exactly_and_leaves_the_gradient_alone():
    system, problem, _ = random_grid(0, periods=5, rich=True)
    dispatcher, weights = Dispatcher(system), blank_dispatch(system, 5)
    weights.p_from_mw[:] = 1
    dispatcher.solve(problem)
    start, higher = dispatcher.save(), problem._replace(load_mw=1.05 * problem.load_mw)
    first, iterations = dispatcher.solve(higher, warm=True), dispatcher.last_iterations
    gradient = dispatcher.gradient(weights)
    dispatcher.restore(start)
    np.testing.assert_equal(dispatcher.gradient(weights), gradient)
    np.testing.assert_equal(dispatcher.solve(higher, warm=True), first)
    assert dispatcher.last_iterations == iterations > 0
