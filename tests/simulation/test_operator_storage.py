"""The operator's stores, against HiGHS, IPOPT, pandapower, finite differences and conservation."""

import functools
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import cdr_env
from cdr_baselines.play.metrics import stacked
from cdr_baselines.studies.agreement import last_accounts, last_solve
from cdr_env import InputError
from cdr_env.dispatch.accounts import account, imbalance_mva
from cdr_env.dispatch.dispatcher import SOLVERS, Dispatcher
from cdr_env.scenario.digest import part_digests

STORE = {"bus": 16, "power_mw": 300, "energy_mwh": 1200, "wear_per_mwh": 2}
STORES = [
    STORE,
    STORE | {"bus": 4, "efficiency": 0.9, "leak_per_hour": 0.01, "initial_share": 1},
    STORE | {"bus": 4, "efficiency": 1, "wear_per_mwh": 0, "initial_share": 0},
]
PRICES = [31.0, 12, 18, 55, 90, 24, 70, 41]


def two_buses(store, **keys):
    """A lossless line, so that the dispatch is a linear programme."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200, min_q_mvar=-99, max_q_mvar=99)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 5, 0, 9)
    pp.create_load(net, 1, 50)
    return {
        "network": {"source": net},
        "time": {"episode_steps": len(PRICES), "step_hours": 0.5},
        "profiles": {"price": PRICES},
        "fuels": {"grid": {"emission_kg_per_mwh": 400, "cost": [0, "price", 0]}},
        "network_generators": [{"fuel": "grid"}],
        "storage": [{"bus": 1, "power_mw": 20, "energy_mwh": 24} | store],
        "users": [{"kind": "deferrable", "buses": [1], "share": 0.1}],
    } | keys


def play(env, seed=None):
    """On the default plans, or by the seed on uniform or bang-bang actions."""
    generator = np.random.default_rng(seed)
    env.reset(seed=seed or 0)
    while env.agents:
        drawn = generator.uniform(-1, 1, (len(env.agents), 1))
        actions = dict(zip(env.agents, np.sign(drawn) if (seed or 0) % 2 else drawn, strict=True))
        env.step(env.default_actions() if seed is None else actions)
        yield env.history[-1]


@functools.cache
def with_a_users_battery(convention):
    battery = {"kind": "battery", "buses": [16, 8], "share": 0.5, "power_mw": 400}
    overrides = {
        "storage": STORES,
        "users": [battery | {"energy_mwh": 900}],
        "time": {"horizon_steps": 10, "last_day": "2016-01-20"},
        "operator": {"storage_carbon": convention},
    }
    return cdr_env.parallel_env("year39", overrides=overrides)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_schedule_is_that_of_a_linear_programme(solver):
    store = {"efficiency": 0.9, "leak_per_hour": 0.04, "wear_per_mwh": 3}
    list(play(env := cdr_env.parallel_env(two_buses(store), solver=solver)))
    t, kept, prices = np.arange(len(PRICES)), 0.96**0.5, np.array(PRICES)
    carried, left = 0.5 * np.tril(kept ** (t[:, None] - t)), 12 * kept ** (t + 1)
    stored = np.hstack([0.9 * carried, -carried / 0.9])
    least = np.where(t == t[-1], 12, 0)
    limits = np.vstack([stored, -stored]), np.r_[24 - left, left - least]
    best = linprog(0.5 * np.r_[prices, 3 - prices], *limits, bounds=(0, 20))
    charge, discharge = best.x.reshape(2, -1)
    assert stacked(env.history).store_mw[:, 0] == pytest.approx(discharge - charge, abs=1e-3)
    assert stacked(env.history).store_mwh[:, 0] == pytest.approx(left + stored @ best.x, abs=1e-3)
    assert stacked(env.history).wear_cost == pytest.approx(1.5 * discharge, abs=1e-3)
    assert stacked(env.history).cost.sum() == pytest.approx(25 * prices.sum() + best.fun, rel=1e-6)
    assert stacked(env.history).losses_mw == pytest.approx(0, abs=1e-5)
    assert env.solver_stats["fallbacks"] == 0


@pytest.mark.parametrize("solver", SOLVERS)
def test_under_spill_no_store_charges_and_discharges_at_once(solver):
    must_run = {"bus": 1, "fuel": "grid", "capacity_mw": 80, "must_run": True}
    scenario = two_buses({"efficiency": 0.8}, generators=[must_run])
    env = cdr_env.parallel_env(scenario, solver=solver)
    for _ in play(env):
        charge, discharge = last_solve(env.batch)[1].draw_mw.T
        assert not (charge * discharge).any()
    mw = stacked(env.history).store_mw[:, 0]
    added = 0.5 * np.where(mw > 0, -mw / 0.8, -mw * 0.8)
    assert stacked(env.history).store_mwh[:, 0] == pytest.approx(12 + added.cumsum(), abs=1e-4)
    assert stacked(env.history).spill_mw.sum(axis=1) == pytest.approx(30 + mw, abs=1e-4)
    assert env.history[-1].store_mwh == pytest.approx(24, abs=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_end_that_is_out_of_reach_gives_way(solver):
    env = cdr_env.parallel_env(two_buses({"power_mw": 2, "efficiency": 1}), solver=solver)
    env.reset(seed=0)
    env.batch.state.battery["mwh"] = 1.0
    while env.agents:
        env.step(env.default_actions())
    assert stacked(env.history).store_mwh[:, 0] == pytest.approx(np.arange(2, 10))


def test_the_solvers_agree():
    env, compared = with_a_users_battery("tank"), 0
    system = env.batch.system
    ipopt = Dispatcher(system, "ipopt")
    for step, _ in enumerate(play(env, 2)):
        ours = last_accounts(env.batch)
        if step % 4 == 0 and not ours.emergency_cost.any():
            problem, dispatch = last_solve(env.batch)
            theirs = account(system, problem, ipopt.solve(problem), ours.tanks[0])
            assert ours.cost.sum() == pytest.approx(theirs.cost.sum(), rel=1e-5)
            assert imbalance_mva(system, problem, dispatch) < 1e-4
            compared += np.abs(dispatch.draw_mw).max() > 50
    assert compared >= 3


def test_the_quadratic_cost_hardly_moves_the_optimum():
    env = cdr_env.parallel_env("paper39", overrides={"storage": STORES})
    env.reset(seed=0)
    system, (problem, dispatch) = env.batch.system, last_solve(env.batch)
    draws = tuple(draw._replace(curvature_per_mw2h=0.0) for draw in system.draws)
    exact = Dispatcher(replace(system, draws=draws), "ipopt").solve(problem)
    ours, least = (account(system, problem, each).cost.sum() for each in (dispatch, exact))
    assert ours == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_signals_are_the_derivatives_of_cost_and_emissions(solver):
    overrides = {"storage": [STORE], "time": {"horizon_steps": 6}}
    env = cdr_env.parallel_env("paper39", overrides=overrides)
    env.reset(seed=0)
    system, problem = env.batch.system, last_solve(env.batch)[0]
    dispatcher, curvature = Dispatcher(system, solver), system.draws[0].curvature_per_mw2h
    dispatch = dispatcher.solve(problem, marginal=True)
    power = np.abs(dispatch.draw_mw.sum(axis=1))
    (free,) = np.nonzero((power > 1) & (power < 299))

    def totals(t, mw):
        moved = problem._replace(load_mw=problem.load_mw.copy())
        moved.load_mw[t, 15] += mw
        books = account(system, moved, solved := dispatcher.solve(moved))
        stated = 2 * curvature * np.sum(solved.draw_mw**2)
        return np.array([books.cost.sum() + stated, books.emissions_kg.sum()])

    for t in (free[0], free[-1]):
        price, marginal = (totals(t, 0.25) - totals(t, -0.25)) / (2 * 0.5)
        assert dispatch.price[t, 15, 0] == pytest.approx(price, rel=1e-4)
        assert dispatch.marginal[t, 15, 0] == pytest.approx(marginal, abs=0.5)


def test_a_power_flow_reproduces_a_period():
    scenario = two_buses({})
    net = scenario["network"]["source"]
    net.line["r_ohm_per_km"] = 4.0
    periods = list(play(cdr_env.parallel_env(scenario)))
    pp.create_storage(net, 1, 0, 24)
    for period, sign in ((periods[1], -1), (periods[4], 1)):
        assert sign * period.store_mw[0] > 10
        net.storage["p_mw"], net.load["p_mw"] = -period.store_mw, period.load_mw[1]
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu.to_numpy() == pytest.approx(period.vm_pu, abs=1e-7)
        assert net.res_ext_grid.p_mw.to_numpy() == pytest.approx(period.gen_mw, abs=1e-5)
        assert net.res_line.pl_mw.sum() == pytest.approx(period.losses_mw, abs=1e-5)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["tank", "at_charge"]))
def test_energy_and_carbon_are_conserved(seed, convention):
    env = with_a_users_battery(convention)
    network, users = env.scenario.network, [user.bus for user in env.scenario.users]
    buses, eta, kept = [15, 3, 3], np.array([0.95, 0.9, 1]), np.array([1, 0.99, 1])
    mwh, kg = np.array([600.0, 1200, 0]), np.zeros(3)
    for period in play(env, seed):
        w, fixed_mw = period.intensity_kg_per_mwh, period.load_mw.copy()
        charge, discharge = (-period.store_mw).clip(0), period.store_mw.clip(0)
        tank = np.divide(kg, mwh, out=np.zeros(3), where=mwh > 1e-9)
        assert period.store_mwh == pytest.approx(
            kept * mwh + eta * charge - discharge / eta, abs=1e-3
        )
        added = eta * charge * w[buses] * (convention == "tank")
        assert period.store_kg == pytest.approx(kept * kg + added - discharge / eta * tank, abs=1)
        mwh, kg = period.store_mwh, period.store_kg
        assert ((mwh >= 0) & (mwh <= 1200) & (kg >= 0) & (charge + discharge <= 300)).all()

        np.subtract.at(fixed_mw, users, period.user_load_mw)
        ends = np.array([period.p_from_mw, period.p_to_mw])
        at_ends = w[[network.from_bus, network.to_bus]]
        used = np.sum(ends * np.where(ends > 0, at_ends, at_ends[::-1]))
        used += (fixed_mw + period.spill_mw) @ w + period.footprint_kg.sum()
        used += charge @ w[buses] - discharge @ tank
        assert used == pytest.approx(period.emissions_kg, rel=1e-6, abs=1e-3)
    assert (mwh >= np.array([600, 1200, 0]) - 1e-3).all()
    assert stacked(env.history).store_mw.max() > 1
    assert env.solver_stats["fallbacks"] == 0


def test_only_the_global_state_and_the_frame_show_the_stores():
    plain = cdr_env.parallel_env("paper39", render_mode="rgb_array")
    env = cdr_env.parallel_env("paper39", overrides={"storage": STORES}, render_mode="rgb_array")
    list(play(env)), list(play(plain))
    assert env.observation_names == plain.observation_names
    assert env.state_names[:-6] == plain.state_names
    seen, last = dict(zip(env.state_names, env.state(), strict=True)), env.history[-1]
    assert seen["store_4_1.stored"] == pytest.approx(1)
    intensity = last.store_kg[0] / last.store_mwh[0]
    assert seen["store_16.tank_intensity"] == pytest.approx(intensity / 500 - 1, abs=1e-6)
    green = [(each.render() == (0x00, 0x9E, 0x73)).all(axis=-1).any() for each in (env, plain)]
    assert green == [True, False]
    assert not [part for part in part_digests(plain.scenario) if part.startswith("storage")]
    assert "storage.energy_mwh" in part_digests(env.scenario)


@pytest.mark.parametrize(
    ("stores", "message"),
    [
        ([STORE | {"bus": 99}], r"storage\[0\]: unknown bus '99'"),
        ([STORE | {"export": False}], r"storage\[0\]: export applies only to a battery under"),
        ([STORE | {"plugged_in": [18, 7]}], "plugged_in applies only"),
        ([STORE | {"carbon_weight": 1}], "carbon_weight applies only"),
        ([STORE | {"buses": [4]}], "unknown key 'buses'"),
        ([STORE | {"power_mw": 0}], r"storage\[0\].power_mw: expected greater than 0"),
        ([STORE | {"efficiency": 95}], r"storage\[0\].efficiency"),
        ([STORE | {"leak_per_hour": 0.9}], r"storage\[0\]: power_mw cannot hold initial_share"),
        ([{"bus": 4, "power_mw": 1}], "missing key 'energy_mwh'"),
        ([STORE | {"name": "a"}] * 2, "2 stores are named a"),
        ([STORE] * 201, "over the limit of 200"),
    ],
)
def test_bad_keys_are_refused_by_name(stores, message):
    with pytest.raises(InputError, match=message):
        cdr_env.load_scenario("paper39", {"storage": stores})
