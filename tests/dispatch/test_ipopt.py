"""The reference solver, against pandapower, published optima and central differences."""

import pickle
from dataclasses import replace

import casadi as ca
import numpy as np
import pandapower
import pandapower.networks
import pytest

import cdr_env
from cdr_baselines.studies.yardstick import Yardstick
from cdr_env.dispatch import ipopt
from cdr_env.dispatch.accounts import account, imbalance_mva
from cdr_env.dispatch.equations import cost_unit
from cdr_env.dispatch.ipopt import IpoptSolver
from cdr_env.dispatch.opf import opf_problem
from cdr_env.dispatch.problem import Problem
from cdr_env.dispatch.programme import Programme
from cdr_env.errors import SolverError
from cdr_env.readers.networks.sources import load_case


@pytest.fixture(scope="module")
def day():
    env = cdr_env.parallel_env("paper39")
    env.reset(seed=0)
    outlook = env.outlook()
    return outlook.system, outlook.with_loads(outlook.default_mw.copy())


def periods(problem, first, last):
    return Problem(*(array[first:last].copy() for array in problem))


def scaled(problem, factor):
    return problem._replace(load_mw=factor * problem.load_mw, load_mvar=factor * problem.load_mvar)


def with_network(system, **changes):
    return replace(system, network=replace(system.network, **changes))


def loading(network, dispatch):
    """(2, T, branches), as shares of the ratings."""
    voltage = dispatch.vm_pu * np.exp(1j * np.radians(dispatch.va_degree))
    f, t = voltage[:, network.from_bus], voltage[:, network.to_bus]
    powers = f * (network.y_ff * f + network.y_ft * t), t * (network.y_tf * f + network.y_tt * t)
    return np.abs(powers) / network.rating_pu


def test_the_nominal_day_has_the_reference_cost_and_emissions(day, capfd):
    books = account(*day, IpoptSolver(day[0]).solve(day[1]))
    assert books.cost.sum() == pytest.approx(3.47200e6, rel=2e-6)
    assert books.emissions_kg.sum() / 0.45359237e6 == pytest.approx(81.16, abs=0.005)
    assert not books.emergency_cost.any()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("name", "cost"), [("case9", 5296.69), ("case39", 41864.18)])
def test_matpowers_optima_are_found(name, cost):
    system, problem = opf_problem(load_case(f"pandapower:{name}"))
    low, high = (0.9, 1.1) if name == "case9" else (0.94, 1.06)
    everywhere = np.ones(system.network.n_buses)
    system = with_network(system, vm_min_pu=low * everywhere, vm_max_pu=high * everywhere)
    dispatch = IpoptSolver(system).solve(problem)
    assert account(system, problem, dispatch).cost[0] == pytest.approx(cost, abs=0.01)


def test_pandapower_reproduces_a_dispatch_with_taps_shunts_and_a_phase_shift():
    net = pandapower.networks.case14()
    net.trafo.loc[0, "shift_degree"] = 3.0
    net.shunt["p_mw"] = 2.0
    case = load_case(net)
    system, problem = opf_problem(case)
    dispatch = IpoptSolver(system).solve(problem)
    net.gen["p_mw"] = dispatch.gen_mw[0, [unit.table == "gen" for unit in case.units]]
    net.gen["vm_pu"] = dispatch.vm_pu[0, net.gen.bus]
    net.ext_grid["vm_pu"] = dispatch.vm_pu[0, net.ext_grid.bus]
    pandapower.runpp(net, calculate_voltage_angles=True, numba=False)
    assert dispatch.vm_pu[0] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert dispatch.va_degree[0] == pytest.approx(net.res_bus.va_degree.to_numpy(), abs=1e-5)
    flows = np.r_[net.res_line.p_to_mw, net.res_trafo.p_lv_mw]
    assert dispatch.p_to_mw[0] == pytest.approx(flows, abs=1e-4)


def test_each_kind_of_limit_binds_and_holds(day):
    system, problem = day[0], periods(day[1], 3, 6)
    network = system.network
    buses, branches = np.ones(network.n_buses), np.ones(network.n_branches)

    def solve(problem=problem, **changes):
        return IpoptSolver(with_network(system, **changes)).solve(problem)

    halved = solve(rating_pu=network.rating_pu / 2)
    assert loading(network, halved).max(axis=(1, 2)) == pytest.approx([0.5, 0.5], abs=1e-7)
    angle = np.radians(
        solve(angle_min_rad=-0.1 * branches, angle_max_rad=0.08 * branches).va_degree
    )
    across = angle[:, network.from_bus] - angle[:, network.to_bus]
    assert (across.min(), across.max()) == pytest.approx((-0.1, 0.08), abs=1e-7)
    assert solve(va_max_rad=0.05 * buses).va_degree.max() == pytest.approx(np.degrees(0.05))
    slow = problem._replace(
        ramp_up_mw=np.full_like(problem.p_max_mw, 20),
        ramp_down_mw=np.full_like(problem.p_max_mw, 70),
    )
    assert np.diff(solve(slow).gen_mw[:, system.ramped], axis=0).min() == pytest.approx(-70)
    backward = Problem(*(array[::-1] for array in slow))
    assert np.diff(solve(backward).gen_mw[:, system.ramped], axis=0).max() == pytest.approx(20)


def test_a_stressed_grid_gets_emergency_supply_or_spill(day):
    system, problem = day[0], periods(day[1], 0, 2)
    solver, short = IpoptSolver(system), scaled(problem, 2.5)
    dispatch = solver.solve(short)
    assert imbalance_mva(system, short, dispatch) < 1e-4
    assert dispatch.price[..., 0][dispatch.emergency_mw > 0].mean() == pytest.approx(2041.00475)
    forced = problem._replace(p_min_mw=problem.p_max_mw, q_min_mvar=problem.q_max_mvar)
    dispatch = solver.solve(forced)
    assert imbalance_mva(system, forced, dispatch) < 1e-4
    assert dispatch.gen_mw == pytest.approx(problem.p_max_mw)
    assert dispatch.spill_mw.sum() > 1000
    assert dispatch.emergency_mvar.sum() < -1000


def test_an_infeasible_problem_raises(day):
    system, problem = replace(day[0], emergency_price_per_mwh=np.inf), periods(day[1], 0, 1)
    with pytest.raises(SolverError, match="IPOPT found no dispatch"):
        IpoptSolver(system).solve(scaled(problem, 3))
    with pytest.raises(SolverError, match="lower one above"):
        IpoptSolver(system).solve(problem._replace(p_min_mw=problem.p_max_mw + 1))


@pytest.mark.parametrize("first", [{"max_iter": 2}, {"tol": 1e3, "constr_viol_tol": 10.0}])
def test_an_unconverged_attempt_is_followed_by_another(day, monkeypatch, first):
    system, problem = day[0], periods(day[1], 0, 1)
    careless = first | {"compl_inf_tol": 1e3, "dual_inf_tol": 1e3}
    monkeypatch.setattr(ipopt, "ATTEMPTS", (careless, *ipopt.ATTEMPTS))
    assert imbalance_mva(system, problem, IpoptSolver(system).solve(problem)) < 1e-5


def test_a_result_depends_on_its_problem_alone(day, tmp_path, monkeypatch):
    system, problem = day[0], periods(day[1], 0, 2)
    used = IpoptSolver(system)
    used.solve(scaled(problem, 1.3))
    assert len(pickle.dumps(used)) == len(pickle.dumps(IpoptSolver(system)))
    expected = used.solve(problem)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    np.testing.assert_equal(pickle.loads(pickle.dumps(used)).solve(problem), expected)
    assert np.isnan(expected.marginal).all()


@pytest.mark.parametrize("stress", ["congested", "ramp-bound", "short"])
def test_price_and_marginal_emissions_match_central_differences(day, stress):
    system, problem = day[0], periods(day[1], 3, 6)
    if stress == "congested":
        system = with_network(system, rating_pu=system.network.rating_pu / 2)
    problem = scaled(problem, 1.8 if stress == "short" else 1)
    solver = IpoptSolver(system)
    dispatch = solver.solve(problem, marginal=True)
    assert {
        "congested": loading(system.network, dispatch).max() > 1 - 1e-7,
        "ramp-bound": np.isclose(-np.diff(dispatch.gen_mw, axis=0), problem.ramp_down_mw[1:]).any(),
        "short": dispatch.emergency_mw.any(),
    }[stress]

    def totals(at, change):
        loads = np.stack([problem.load_mw, problem.load_mvar], axis=-1)
        loads[at] += change
        moved = problem._replace(load_mw=loads[..., 0], load_mvar=loads[..., 1])
        books = account(system, moved, solver.solve(moved))
        return np.array([books.cost.sum(), books.emissions_kg.sum()])

    for at in [(0, 2, 0), (1, 15, 0), (2, 28, 0), (1, 7, 1)]:
        slopes = (totals(at, 0.05) - totals(at, -0.05)) / 0.1 / system.step_hours
        assert (dispatch.price[at], dispatch.marginal[at]) == pytest.approx(slopes, 1e-3, 1e-2)


def test_assembled_derivatives_equal_those_of_the_whole_programme():
    programme = Programme(3)
    weight = programme.period.parameter("weight", 1)
    own = programme.period.variable("own", 2, -1, 1)
    programme.period.minimise(weight * ca.sin(own[0] * own[1]))
    programme.period.constrain("circle", 0, ca.sumsqr(own), 1)
    shared, over_time = programme.links.variable("shared", 1, 0, 1), programme.over_time("own")
    programme.links.minimise(shared**2 * over_time[0, 0] * over_time[1, 2])
    programme.links.constrain("link", 0, shared * over_time[0, :], 1)

    x, p, lam = ca.MX.sym("x", 7), ca.MX.sym("p", 3), ca.MX.sym("lam", 6)
    f, g = programme.nlp(x, p)
    hessian = ca.triu(ca.hessian(0.7 * f + ca.dot(lam, g), x)[0])
    whole = ca.Function("whole", [x, p, lam], [ca.gradient(f, x), ca.jacobian(g, x), hessian])
    x, p, lam = (np.random.default_rng(size).normal(size=size) for size in (7, 3, 6))
    gradient, jacobian, hessian = programme.derivatives.values()
    assembled = gradient(x, p)[1], jacobian(x, p)[1], hessian(x, p, 0.7, lam)
    for ours, theirs in zip(assembled, whole(x, p, lam), strict=True):
        assert ours.full() == pytest.approx(theirs.full())


def test_the_yardstick_solves_the_same_problems_and_gains_from_its_warm_start(day):
    system, problem = day
    spans = [(0, 3), (0, 3), (1, 4), (2, 4), (3, 4)]  # the reset, a receding horizon, the end
    problems = [periods(problem, *span) for span in spans]
    yardstick = Yardstick(system, np.flatnonzero(problem.load_mw[0]))
    assert np.isfinite(yardstick.seconds(problems)).all()
    for each, solution in zip(problems, yardstick.solutions, strict=True):
        cost = account(system, each, IpoptSolver(system).solve(each)).cost.sum()
        assert solution.objective * cost_unit(system) == pytest.approx(cost, rel=1e-5)
    iterations = [solution.iterations for solution in yardstick.solutions]
    assert max(iterations[1], *iterations[3:]) < iterations[0] / 2


def test_the_yardstick_gives_no_time_for_a_failed_solve(day):
    system, problem = day[0], periods(day[1], 0, 1)
    needs_spill = scaled(problem, 0.2)._replace(p_min_mw=problem.p_max_mw)
    seconds = Yardstick(system, [3]).seconds([problem, needs_spill, problem])
    assert np.isnan(seconds).tolist() == [False, True, False]
