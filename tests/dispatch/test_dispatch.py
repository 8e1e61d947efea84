"""The fast solver as the environment uses it, against IPOPT, pandapower and reference values."""

import signal
from dataclasses import replace

import numpy as np
import pandapower
import pandapower.networks
import pytest

import cdr_env
from cdr_baselines.studies.agreement import check_agreement, draw_actions, last_solve
from cdr_env.compiled import select
from cdr_env.dispatch.accounts import account, imbalance_mva
from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.dispatch.ipopt import TIGHT, build_dispatch, read_dispatch
from cdr_env.dispatch.programme import Programme
from cdr_env.envs.common import make_batch

SWINGS = [-1.0, 1.0]
EXPORTERS = {"kind": "battery", "buses": [2, 4], "load_mw": 0, "power_mw": 200, "energy_mwh": 4000}
KG_PER_MLB = 453_592.37


def play(env, level=None, steps=None):
    """All agents act at `level`, which may be a list to cycle through, or by default."""
    env.reset(seed=0)
    while env.agents and len(env.history) != steps:
        if level is None:
            env.step(env.default_actions())
        else:
            env.step(dict.fromkeys(env.agents, np.resize(level, 12)[[len(env.history)]]))
    return env.history


@pytest.fixture(scope="module")
def day():
    """paper39's system, and its problem on the nominal loads."""
    env = cdr_env.parallel_env("paper39")
    env.reset(seed=0)
    return env.outlook().system, last_solve(env.batch)[0]


def test_nominal_play_of_paper39():
    history = play(cdr_env.parallel_env("paper39"))
    assert sum(period.cost for period in history) == pytest.approx(3.47200e6, rel=1e-5)
    assert sum(p.emissions_kg for p in history) / KG_PER_MLB == pytest.approx(81.16, abs=0.005)
    assert sum(p.footprint_kg.sum() for p in history) == pytest.approx(23.17e6, abs=0.005e6)
    assert not any(period.emergency_mw.any() or period.emergency_cost for period in history)


def test_both_solvers_play_the_same_game():
    options = {"overrides": {"time": {"horizon_steps": 3}}, "signals": ["marginal"]}
    fast, ipopt = (
        play(cdr_env.parallel_env("paper39", solver=solver, **options), 0.4, steps=4)
        for solver in ("fast", "ipopt")
    )
    for ours, theirs in zip(fast, ipopt, strict=True):
        assert ours.cost == pytest.approx(theirs.cost, rel=1e-6)
        assert ours.intensity_kg_per_mwh == pytest.approx(theirs.intensity_kg_per_mwh, abs=0.5)
        assert ours.price_per_mwh == pytest.approx(theirs.price_per_mwh, rel=1e-3)
        assert ours.marginal_kg_per_mwh == pytest.approx(theirs.marginal_kg_per_mwh, abs=1)


@pytest.mark.parametrize("style", ["random", "bang-bang", "together"])
@pytest.mark.parametrize(
    ("scenario", "episodes"), [("paper39", 64), ("year39", 32), ("mixed39", 8), ("storage39", 4)]
)
def test_agreement_with_ipopt(scenario, episodes, style):
    found = check_agreement(scenario, style, episodes, samples=2)
    assert found.compared + len(found.stressed_cost_gaps) == 2
    assert found.cost_gap < 1e-5
    assert found.intensity_gap_kg_per_mwh < 0.5
    assert found.imbalance_mva < 1e-5
    assert (found.fallbacks, found.missed_deadlines) == (0, 0)
    assert set(found.other_optima) <= set(found.spilled_cost_gaps)  # see the next test


def test_under_spill_ipopt_confirms_the_local_optimum(day):
    system, problem = day
    low = select(problem, slice(2))
    low = low._replace(p_min_mw=np.minimum(900.0, low.p_max_mw), load_mw=0.5 * low.load_mw)
    fast = Dispatcher(system).solve(low)
    assert fast.spill_mw.any(axis=1).all()
    model = build_dispatch(Programme(2), system)
    arguments, base = model.programme.arguments(low._asdict()), system.network.base_mva
    start = {
        "vm": fast.vm_pu,
        "va": np.radians(fast.va_degree),
        "p_gen": fast.gen_mw / base,
        "q_gen": fast.gen_mvar / base,
        "p_spill": fast.spill_mw / base,
        "q_supply": np.maximum(fast.emergency_mvar, 0) / base,
        "q_spill": np.maximum(-fast.emergency_mvar, 0) / base,
    }
    for name, values in start.items():
        arguments["x0"][model.programme.columns(name)] = values
    near = {"mu_init": 1e-6, "bound_push": 1e-7, "bound_frac": 1e-7, "slack_bound_push": 1e-7}
    solution = model.programme.solve(arguments, TIGHT | near)
    assert solution.converged
    costs = [
        account(system, low, d).cost for d in (fast, read_dispatch(model, arguments, solution))
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)


def test_periods_that_settle_in_different_rounds_give_the_cold_optimum():
    """Swings make some periods hard, and break ramp limits between those and the others."""
    batch, generator = make_batch("year39", 8, signals=["marginal"]), np.random.default_rng(0)
    batch.reset(0)
    cold, compared = Dispatcher(batch.system), 0
    for _ in range(12):
        batch.step(draw_actions(generator, "bang-bang", batch.action_shape))
        for problem, warm in (last_solve(batch, k) for k in range(batch.size)):
            if not warm.spill_mw.any():
                expected, compared = cold.solve(problem, marginal=True), compared + 1
                assert warm.gen_mw == pytest.approx(expected.gen_mw, abs=0.02)
                assert np.median(abs(warm.marginal - expected.marginal)) < 0.01
    assert compared > 80


@pytest.mark.parametrize("share", [0.15, 0.03, 0.005])
def test_linear_costs_with_tight_ramps_need_no_fallback(share):
    costs = {k: {"cost": [0, 20 + 3 * k if k in (1, 3, 5, 6, 8, 9) else 0, 0]} for k in range(10)}
    ramps = {"coal": {"ramp_share_per_hour": share}, "gas": {"ramp_share_per_hour": 2 * share}}
    scenario = cdr_env.load_scenario("year39", {"generators": costs, "fuels": ramps})
    assert check_agreement(scenario, "random", 4, samples=0).fallbacks == 0


@pytest.mark.parametrize("ohm", [1e-5, 1e-6])
def test_a_branch_of_almost_no_impedance_needs_no_fallback(ohm):
    def cost(ohm):
        net = pandapower.networks.case33bw()
        net.line.loc[7, ["r_ohm_per_km", "x_ohm_per_km"]] = 0.0, ohm
        env = cdr_env.parallel_env("feeder33", overrides={"network": {"source": net}})
        total = sum(period.cost for period in play(env))
        assert env.solver_stats["fallbacks"] == 0
        return total

    assert cost(ohm) == pytest.approx(cost(1e-3), rel=1e-6)


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize(
    ("level", "users"),
    [(None, None), (SWINGS, None), ([-0.9, 0.9], [EXPORTERS])],
    ids=["nominal", "stressed", "exports"],
)
def test_pandapower_reproduces_the_flows_and_carbon_is_conserved(level, users):
    env = cdr_env.parallel_env("paper39", overrides=users and {"users": users})
    history, network, units = play(env, level), env.scenario.network, env.scenario.generators
    assert any(period.emergency_cost for period in history) == (level is SWINGS)
    assert (history[6].load_mw.min() < -50) == (users is not None)
    net = pandapower.networks.case39()
    net.gen["in_service"] = net.load["in_service"] = False
    loads = pandapower.create_loads(net, range(39), 0.0)
    for period in history[::3]:
        p = (
            period.load_mw
            + period.spill_mw
            - period.emergency_mw
            - np.bincount(units.bus, period.gen_mw, 39)
        )
        q = period.load_mvar - period.emergency_mvar - np.bincount(units.bus, period.gen_mvar, 39)
        net.load.loc[loads, ["p_mw", "q_mvar"]] = np.transpose([p, q])
        net.ext_grid["vm_pu"] = period.vm_pu[30]
        start = {"init_vm_pu": period.vm_pu.round(1), "init_va_degree": period.va_degree.round()}
        pandapower.runpp(net, numba=False, tolerance_mva=1e-9, **start)
        assert net.res_bus.vm_pu.to_numpy() == pytest.approx(period.vm_pu, abs=1e-7)
        assert net.res_bus.va_degree.to_numpy() == pytest.approx(period.va_degree, abs=1e-5)
        assert net.res_ext_grid.to_numpy() == pytest.approx(0, abs=1e-4)
        sent = np.concatenate([net.res_line.p_from_mw, net.res_trafo.p_hv_mw])
        assert sent == pytest.approx(period.p_from_mw, abs=1e-4)

    for period in history:
        w = period.intensity_kg_per_mwh
        sender = np.where(period.p_from_mw > 0, network.from_bus, network.to_bus)
        both = (period.p_from_mw > 0) & (period.p_to_mw > 0)
        lost = (
            period.p_from_mw * w[sender]
            + period.p_to_mw * w[np.where(both, network.to_bus, sender)]
        )
        used = (period.load_mw + period.spill_mw) @ w
        buses = [user.bus for user in env.scenario.users]
        used += period.export_mw @ (w[buses] - period.export_kg_per_mwh)
        assert 2 * (used + lost.sum()) == pytest.approx(period.emissions_kg, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8, 1.2, 1.5, 2.0])
def test_every_load_from_a_fifth_to_double_has_a_dispatch(share):
    env = cdr_env.parallel_env("paper39", overrides={"network": {"load_scale": share}})
    history = play(env, -1.0)
    assert env.solver_stats["fallbacks"] == 0
    assert imbalance_mva(env.batch.system, *last_solve(env.batch)) < 1e-5
    assert share < 2 or sum(period.emergency_mw.sum() for period in history) > 1000


def test_executed_periods_keep_ramps_that_differ_up_and_down():
    ramps = {"fuels": {"coal": {"ramp_share_per_hour": {"up": 0.02, "down": 0.05}}}}
    history = play(cdr_env.parallel_env("paper39", overrides=ramps), 0.5)
    change = np.diff([period.gen_mw[[1, 5, 8]] for period in history], axis=0)
    assert (change.min(), change.max()) == pytest.approx((-100, 40), abs=1e-3)


def test_a_ramp_limit_gives_way_to_availability():
    slow = {"fuels": {"solar": {"ramp_share_per_hour": 0.01}}, "time": {"horizon_steps": 2}}
    slow["profiles"] = {"solar": [1.0] * 6 + [0.0] * 6}
    history = play(cdr_env.parallel_env("paper39", overrides=slow))
    assert history[5].gen_mw[2] > 100
    assert history[6].gen_mw[2] == 0


def tightened(system, problem, limit):
    network = system.network
    changes = {
        "rating": {"rating_pu": network.rating_pu * 0.55},
        "bus angle": {"va_min_rad": np.full(39, -0.2), "va_max_rad": np.full(39, 0.25)},
        "branch angle": {"angle_min_rad": np.full(46, -0.15), "angle_max_rad": np.full(46, 0.2)},
        "voltage": {
            "vm_min_pu": np.r_[1.0, network.vm_min_pu[1:]],
            "vm_max_pu": np.r_[1.0, np.full(38, 1.03)],
        },
    }
    hours = type(problem)(*(array[3:8] for array in problem))
    return replace(system, network=replace(network, **changes.get(limit, {}))), hours


@pytest.mark.parametrize("limit", ["rating", "bus angle", "branch angle", "voltage"])
def test_each_kind_of_limit_binds_as_in_ipopt(day, limit):
    costs = {}
    for name, solver, which in [
        ("free", "fast", None),
        ("fast", "fast", limit),
        ("ipopt", "ipopt", limit),
    ]:
        system, problem = tightened(*day, which)
        dispatcher = Dispatcher(system, solver)
        costs[name] = account(system, problem, dispatcher.solve(problem)).cost.sum()
        assert dispatcher.last_solver == solver
    assert costs["fast"] == pytest.approx(costs["ipopt"], rel=1e-7)
    assert costs["fast"] > costs["free"] * 1.0001


@pytest.mark.parametrize(("limit", "share"), [(None, 1.0), ("rating", 1.0), (None, 1.8)],
                         ids=["ramp-bound", "congested", "emergency"])  # fmt: skip
def test_price_and_marginal_match_central_differences(day, limit, share):
    system, problem = tightened(*day, limit)
    problem = problem._replace(load_mw=problem.load_mw * share)
    dispatcher = Dispatcher(system)
    dispatch = dispatcher.solve(problem, marginal=True)
    assert np.isclose(np.abs(np.diff(dispatch.gen_mw[:, [1, 5, 8]], axis=0)), 300).any()
    assert dispatch.emergency_mw.any() == (share > 1)

    def totals(t, bus, extra_mw):
        moved = problem._replace(load_mw=problem.load_mw.copy(), load_mvar=problem.load_mvar.copy())
        moved.load_mw[t, bus] += extra_mw
        moved.load_mvar[t, bus] += 0.3 * extra_mw
        accounts = account(system, moved, dispatcher.solve(moved))
        return np.array([accounts.cost.sum(), accounts.emissions_kg.sum()]) / system.step_hours

    for t in range(5):
        for bus in (2, 3, 15, 28, 38):
            slopes = (totals(t, bus, 0.05) - totals(t, bus, -0.05)) / 0.1
            signals = np.array([dispatch.price[t, bus], dispatch.marginal[t, bus]]) @ [1, 0.3]
            assert signals == pytest.approx(slopes, rel=0.01, abs=0.1)


def test_wind_at_bus_3_hides_a_coal_margin():
    first = play(cdr_env.parallel_env("paper39", signals=["marginal"]), steps=1)[0]
    assert first.intensity_kg_per_mwh[2] == pytest.approx(0, abs=1e-3)
    assert first.marginal_kg_per_mwh[2] == pytest.approx(1039, abs=0.5)


def test_a_failed_fast_solve_goes_to_ipopt_and_is_counted():
    envs = [cdr_env.parallel_env("paper39", overrides={"time": {"horizon_steps": 2}}) for _ in "ab"]
    for env in envs:
        env.reset(seed=0)
    envs[1].batch._structure.branch["g_nf"][5] = np.nan
    sound, broken = (env.step(env.default_actions())[-1]["load_4"] for env in envs)
    assert (sound["fallback"], broken["fallback"]) == (0, 1)
    assert envs[1].solver_stats["fallbacks"] == 1
    assert broken["cost"] == pytest.approx(sound["cost"], rel=1e-6)


def test_an_impossible_problem_is_an_error_and_not_a_dispatch(day):
    system, problem = tightened(*day, None)
    problem = type(problem)(*(array[:1] for array in problem._replace(load_mw=5 * problem.load_mw)))
    with pytest.raises(cdr_env.SolverError):
        Dispatcher(replace(system, emergency_price_per_mwh=np.inf)).solve(problem)
    with pytest.raises(cdr_env.InputError, match="load_mvar"):
        Dispatcher(system).solve(problem._replace(load_mvar=np.zeros((1, 3))))


def test_reactive_emergency_supply_shows_in_info():
    env = cdr_env.parallel_env("paper39", overrides={"network": {"voltage_pu": [0.99, 1.01]}})
    env.reset(seed=0)
    info = env.step(env.default_actions())[-1]["load_3"]
    assert info["emergency_mvarh"] > 100
    used = info["emergency_mwh"] + info["spill_mwh"] + info["emergency_mvarh"]
    assert 2000 * used == pytest.approx(env.history[0].emergency_cost)


def is_lane_table(part):
    return isinstance(part, np.ndarray) and bool(part.dtype.names and part.dtype[0].shape)


@pytest.mark.parametrize("scenario", ["paper39", "year39"])
def test_a_solve_reads_nothing_that_an_earlier_one_left_in_the_working_tables(scenario):
    tight, results = {"network": {"rating_scale": 1.6}}, []
    for rubbish in (0.0, np.nan):
        batch = make_batch(scenario, 1, overrides=tight, signals=["marginal"])
        generator, seen = np.random.default_rng(0), []
        workspace = batch._make_workspace()
        batch._make_workspace, work = lambda workspace=workspace: workspace, workspace.solver
        tables = [part for part in (*work, *work.schur) if is_lane_table(part)] + [work.schur.band]
        for seed in range(30):
            batch.reset(seed)
            while batch.running[0]:
                for table in tables:
                    table.view(np.float64)[...] = rubbish
                batch.step(draw_actions(generator, "bang-bang", (1, 8, 1)))
                seen.append(batch.state.users.observation.copy())
        results.append((np.array(seen).tobytes(), batch.solver_stats))
    assert results[0] == results[1]


@pytest.mark.parametrize(("load", "least_mw"), [(0.5, 900), (0.6, 800), (0.8, 900)])
def test_a_day_of_heavy_spill_needs_no_fallback(day, load, least_mw):
    system, problem = day
    low = problem._replace(load_mw=load * problem.load_mw)
    low = low._replace(p_min_mw=np.minimum(least_mw, low.p_max_mw))
    dispatcher = Dispatcher(system)
    assert dispatcher.solve(low).spill_mw.any()
    assert dispatcher.last_solver == "fast"


def test_the_merit_order_lets_active_set_steps_settle_on_cost_curves():
    """Without it, these steps take 19 iterations each."""
    batch, generator = make_batch("rts73", 4), np.random.default_rng(0)
    batch.reset(0)
    before = batch.solver_stats["iterations"]
    for _ in range(24):
        batch.step(draw_actions(generator, "random", batch.action_shape))
    assert (batch.solver_stats["iterations"] - before) / (4 * 24) < 14


def test_the_starter_for_1354_buses_needs_no_emergency_supply(cdr, tmp_path):
    assert cdr("new", "case1354pegase", "-o", tmp_path / "big.yaml").code == 0
    env = cdr_env.parallel_env(tmp_path / "big.yaml", overrides={"time": {"horizon_steps": 4}})
    assert not any(period.emergency_cost for period in play(env))
    assert env.solver_stats["fallbacks"] == 0


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
@pytest.mark.parametrize("solver", ["fast", "ipopt"])
def test_ctrl_c_stops_a_solve_before_its_end(day, solver):
    system, problem = day
    dispatcher, repeats = Dispatcher(system, solver), 400 if solver == "fast" else 4
    long = type(problem)(*(np.concatenate([array] * repeats) for array in problem))
    dispatcher.solve(long)
    whole, previous = (
        dispatcher.last_iterations,
        signal.signal(signal.SIGVTALRM, signal.default_int_handler),
    )
    before = dispatcher.tally["iterations"][0]
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.03)
        with pytest.raises(KeyboardInterrupt):
            dispatcher.solve(long)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert solver == "ipopt" or 0 < dispatcher.tally["iterations"][0] - before < whole
