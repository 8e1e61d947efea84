"""The paper's optimisers, against brute force, HiGHS and SciPy."""

from dataclasses import replace

import numpy as np
import pandapower
import pytest
from scipy.optimize import minimize

import cdr_env
from cdr_baselines.optimisers import kkt as kkt_module
from cdr_baselines.optimisers.certificate import certify
from cdr_baselines.optimisers.iterative import Iterative
from cdr_baselines.optimisers.joint import social_optimum
from cdr_baselines.optimisers.kkt import kkt
from cdr_baselines.optimisers.polytope import Polytope, least_cost
from cdr_baselines.optimisers.response import best_response, best_response_within
from cdr_baselines.optimisers.social import social
from cdr_env.dispatch.dispatcher import Dispatcher

COAL, GAS, WIND_MW, OHM = 1000.0, 400.0, (30.0, 20.0), 2 + 10j


def first_outlook(scenario, episode=0, **options):
    env = cdr_env.parallel_env(scenario, **options)
    env.reset(seed=0, options={"episode": episode})
    return env.outlook()


@pytest.fixture(scope="module")
def paper():
    return first_outlook("paper39")


@pytest.fixture(scope="module")
def mixed():
    """Deferrable, EV and thermostatic users over a winter day."""
    return first_outlook("mixed39", episode=4)


@pytest.fixture(scope="module")
def empty_net():
    return pandapower.create_empty_network(sn_mva=100)


def two_buses(net, coal_price):
    """Coal and wind send over a lossy line to gas and one user, with both voltages held at 1."""
    if net.bus.empty:
        pandapower.create_buses(net, 2, vn_kv=100, name=["1", "2"])
        pandapower.create_ext_grid(net, 0)
        pandapower.create_line_from_parameters(net, 0, 1, 1, OHM.real, OHM.imag, 0, 10)
        pandapower.create_load(net, 1, p_mw=100)
    unit = {"capacity_mw": 200, "q_mvar": [-200, 200]}
    return {
        "network": {"source": net, "voltage_pu": [1.0, 1.0]},
        "time": {"episode_steps": 2},
        "profiles": {"wind": [mw / 200 for mw in WIND_MW], "coal_price": list(coal_price)},
        "fuels": {
            "coal": {"emission_kg_per_mwh": COAL, "cost": [0.1, "coal_price", 0]},
            "gas": {"emission_kg_per_mwh": GAS, "cost": [0.1, 40, 0]},
            "wind": {"emission_kg_per_mwh": 0, "cost": [0, 0, 0]},
        },
        "generators": [
            {"bus": 1, "fuel": "coal", **unit},
            {"bus": 1, "fuel": "wind", "availability": "wind", "must_run": True, **unit},
            {"bus": 2, "fuel": "gas", **unit},
        ],
        "users": [{"kind": "deferrable", "buses": [2]}],
    }


def brute_force(coal_price):
    """The least (cost, first load) with the user at its optimum, and the least without that."""
    voltage = np.exp(-1j * np.linspace(0, 0.16, 16001))
    current = (1 - voltage) / (OHM / 100)
    sent, received = 100 * current.real, 100 * (voltage * current.conj()).real

    def dispatches(period, load):
        """Intensity at the user's bus, which rises with the flow, and cost."""
        coal, gas = sent - WIND_MW[period], load - received
        possible = (coal >= 0) & (gas >= 0)
        coal, gas, share = coal[possible], gas[possible], received[possible] / sent[possible]
        cost = (0.1 * coal + coal_price[period]) * coal + (0.1 * gas + 40) * gas
        intensity = (COAL * coal * share + GAS * gas) / load
        assert (np.diff(intensity) > 0).all()
        return intensity, cost

    bilevel, free = [], []
    for first in np.linspace(50, 150, 401):
        (w1, cost1), (w2, cost2) = dispatches(0, first), dispatches(1, 200 - first)
        free.append((cost1.min() + cost2.min(), first))
        if first == 50:  # any second period that is no dirtier
            second = np.interp(w1, w2, np.minimum.accumulate(cost2), left=np.inf)
        elif first == 150:  # any that is no cleaner
            second = np.interp(w1, w2, np.minimum.accumulate(cost2[::-1])[::-1], right=np.inf)
        else:  # the user must be indifferent
            second = np.interp(w1, w2, cost2, left=np.inf, right=np.inf)
        bilevel.append(((cost1 + second).min(), first))
    return min(bilevel), min(free)


@pytest.mark.parametrize("coal_price", [(20, 35), (30, 36), (38, 25), (60, 25)])
def test_kkt_and_social_match_brute_force_on_two_buses(empty_net, coal_price):
    outlook = first_outlook(two_buses(empty_net, coal_price))
    bilevel, free = brute_force(coal_price)
    assert bilevel[0] > free[0] + 1
    for plan, (cost, first_mw) in ((kkt(outlook), bilevel), (social(outlook), free)):
        assert plan.cost.sum() == pytest.approx(cost, rel=1e-5)
        assert plan.load_mw[0, 0] == pytest.approx(first_mw, abs=0.5)


def test_kkt_is_certified_for_every_kind_of_user():
    short = first_outlook("mixed39", 64, overrides={"time": {"horizon_steps": 8}})
    plan = kkt(short)
    assert plan.certificate.certified
    assert social(short).cost.sum() < plan.cost.sum()
    assert (np.abs(plan.load_mw - short.default_mw.copy()).max(axis=0) > 1).all()


def test_kkt_restarts_when_a_rating_that_it_left_out_is_broken(empty_net, monkeypatch):
    scenario = two_buses(empty_net, (20, 35))
    scenario["network"]["ratings_mva"] = {"line 0": 80}
    outlook = first_outlook(scenario)
    expected = kkt(outlook)
    monkeypatch.setattr(kkt_module, "WATCHED_LOADING", 2.0)
    assert next(kkt_module._candidates(outlook, None)).certificate.violation_pu > 0.01
    plan = kkt(outlook)
    assert plan.certificate.certified
    assert plan.cost.sum() == pytest.approx(expected.cost.sum(), rel=1e-4)


def test_kkt_says_so_when_it_cannot_be_certified(empty_net, monkeypatch):
    feeble = (kkt_module.Stage(1e-4, 1e-4, kkt_module.LAST_BARRIER),)
    monkeypatch.setattr(kkt_module, "FINISH", feeble)
    certificate = kkt(first_outlook(two_buses(empty_net, (20, 35)))).certificate
    assert not certificate.certified
    assert certificate.regret_share > 0.01


def test_the_certificate_catches_each_kind_of_fault(empty_net):
    outlook = first_outlook(two_buses(empty_net, (60, 25)))
    load_mw = np.array([[150.0], [50.0]])  # the first period is the cleaner
    dispatch = Dispatcher(outlook.system).solve(outlook.with_loads(load_mw))
    assert certify(outlook, load_mw, dispatch).certified
    assert not certify(outlook, load_mw, dispatch, converged=False).certified

    unbalanced = certify(
        outlook, load_mw, dispatch._replace(gen_mvar=dispatch.gen_mvar + np.eye(3)[2])
    )
    assert unbalanced.imbalance_mva == pytest.approx(1, abs=1e-3)
    smaller = outlook.problem._replace(p_max_mw=dispatch.gen_mw - 2)
    overworked = certify(replace(outlook, problem=smaller), load_mw, dispatch)
    assert overworked.violation_pu == pytest.approx(0.02)
    starved = Dispatcher(outlook.system).solve(outlook.with_loads(load_mw - 3))
    skipped = certify(outlook, load_mw - 3, starved)
    assert skipped.violation_pu == pytest.approx(0.03)
    regretful = certify(outlook, *social_optimum(outlook))
    assert regretful.regret_share > 0.01
    assert not any(each.certified for each in (unbalanced, overworked, skipped, regretful))


def test_a_polytope_is_the_same_set_with_equalities_joined(mixed):
    generator = np.random.default_rng(0)
    for user in mixed.users:
        a, b = user.feasible.constraints()
        rows, bounds, equal = Polytope.of(a, b).one_sided()
        both = np.vstack([rows, -rows[equal]]), np.r_[bounds, -bounds[equal]]
        for cost in generator.normal(size=(3, a.shape[1])):
            assert least_cost(cost, *both) == pytest.approx(least_cost(cost, a, b), abs=1e-5)
    industry = Polytope.of(*mixed.users[0].feasible.constraints())
    assert industry.rows.tolist() == [[1.0] * 24]
    assert industry.row_lower == industry.row_upper


def respond(function, user, cost, *more):
    return function(user.feasible._alone(), cost[:, None], user.default_mw[:, None], *more)[:, 0]


def test_a_best_response_is_the_optimum_that_highs_finds(mixed):
    generator = np.random.default_rng(1)
    for user in mixed.users:
        a, b = user.feasible.constraints()
        for cost in generator.uniform(-0.2, 1, size=(5, a.shape[1])):
            load_mw = respond(best_response, user, cost)
            assert (a @ load_mw - b).max() < 1e-5
            assert cost @ load_mw == pytest.approx(least_cost(cost, a, b), rel=1e-6, abs=1e-3)


@pytest.mark.parametrize("level", [0.0, 0.44])
def test_noise_in_a_constant_signal_is_a_tie(paper, level):
    user = paper.users[0]
    cost = level + np.random.default_rng(2).uniform(-1e-5, 1e-5, 12)
    assert respond(best_response, user, cost) == pytest.approx(user.default_mw)
    cost[0] += 1e-3
    shares = respond(best_response, user, cost) / user.default_mw
    assert shares == pytest.approx([0.5] + [1 + 0.5 / 11] * 11)


@pytest.mark.parametrize("agent", [0, 4, 7])
def test_a_response_within_a_radius_solves_the_cone_programme(mixed, agent):
    user, radius = mixed.users[agent], 150.0
    cost, centre = np.random.default_rng(agent).uniform(size=24), user.default_mw
    a, b = user.feasible.constraints()
    limits = [
        {"type": "ineq", "fun": lambda x: b + 1e-7 - a @ x, "jac": lambda x: -a},
        {"type": "ineq", "fun": lambda x: radius - np.sum((x - centre) ** 2) / radius},
    ]
    reference = minimize(lambda x: cost @ x, centre, jac=lambda x: cost, constraints=limits)
    load_mw = respond(best_response_within, user, cost, radius)
    assert np.linalg.norm(load_mw - centre) == pytest.approx(radius)
    assert cost @ load_mw == pytest.approx(reference.fun, rel=1e-5)


def test_iterative_gives_its_best_profile_and_oscillates_without_the_radius(paper):
    damped, free = Iterative()(paper), Iterative(radius_mw=np.inf)(paper)
    assert len(damped.cost_by_iteration) == 25
    assert damped.cost.sum() == min(damped.cost_by_iteration) < damped.cost_by_iteration[-1]
    assert np.ptp(damped.cost_by_iteration[-6:]) < 2e3 < 1e4 < np.ptp(free.cost_by_iteration[-6:])
    assert len(Iterative(tolerance_mw=500)(paper).cost_by_iteration) < 25
    again = Iterative(max_iterations=1)(paper, damped.load_mw)
    assert again.cost.sum() == pytest.approx(damped.cost.sum())


def test_iterative_serves_the_aim_of_its_signal(paper):
    def emissions_kg(plan):
        dispatch = Dispatcher(paper.system).solve(paper.with_loads(plan.load_mw))
        return np.sum(dispatch.gen_mw * paper.problem.emission_kg_per_mwh)

    plans = {signal: Iterative(signal)(paper) for signal in ("intensity", "marginal", "price")}
    assert min(plans, key=lambda signal: plans[signal].cost.sum()) == "price"
    assert emissions_kg(plans["marginal"]) < emissions_kg(plans["intensity"])


@pytest.mark.parametrize(
    "wrong",
    [
        {"signal": "cheap"},
        {"radius_mw": 0},
        {"shrink": np.nan},
        {"tolerance_mw": -1},
        {"max_iterations": 0},
    ],
)
def test_iterative_refuses_wrong_settings(wrong):
    with pytest.raises(cdr_env.InputError, match=next(iter(wrong))):
        Iterative(**wrong)
