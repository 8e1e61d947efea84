"""Outages, against pandapower, conservation of carbon, their stated rates, and twin episodes."""

import numpy as np
import pandapower
import pandapower.networks
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import cdr_env
from cdr_baselines.optimisers.kkt import kkt
from cdr_baselines.optimisers.social import Social
from cdr_baselines.play.metrics import stacked
from cdr_env import InputError
from cdr_env.scenario.outages import branches_that_cannot_fail
from cdr_env.simulation.outages import NEVER

PAPER = cdr_env.load_scenario("paper39")
UNITS, BRANCHES = list(PAPER.generators.names), list(PAPER.network.branch_names)
OFTEN = {"mean_hours_to_failure": 60, "mean_hours_to_repair": 8}
STORMY = [{"generators": UNITS, "branches": BRANCHES, **OFTEN}]
ALL_SIGNALS = ["marginal", "price", "average", "climate"]
RING = """function mpc = ring
mpc.version = '2'; mpc.baseMVA = 100; mpc.gen = [];
mpc.bus = [1 3 50 5 0 0 1 1 0 100 1 1.1 0.9; 2 1 90 5 0 0 1 1 0 100 1 1.1 0.9;
           3 1 0 0 0 0 1 1 0 100 1 1.1 0.9; 4 1 10 0 0 0 1 1 0 100 1 1.1 0.9];
mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360; 2 3 0.01 0.1 0 0 0 0 0 0 1 -360 360;
              3 1 0.01 0.1 0 0 0 0 0 0 1 -360 360; 1 4 0.01 0.1 0 0 0 0 0 0 1 -360 360];
mpc.dcline = [1 4 1 0 0 0 0 1 1 2 5 0 0 0 0 0.5 0.01];
"""


def make(outages, scenario="paper39", seed=0, overrides=None, **options):
    overrides = {"outages": outages, **(overrides or {})}
    env = cdr_env.parallel_env(scenario, overrides=overrides, **options)
    env.reset(seed=seed)
    return env


def play(env):
    while env.agents:
        env.step(env.default_actions())
    return env


def drawn(envs):
    """Return which elements are out in the current episodes: (envs, steps, elements)."""
    return envs.batch.state.conditions.outages.known_from != NEVER


@pytest.fixture
def ring(tmp_path):
    """Bus 3 has no load, so it carries no power while either of its branches is out."""
    (tmp_path / "ring.m").write_text(RING)
    return {
        "network": {"source": tmp_path / "ring.m"},
        "time": {"episode_steps": 3},
        "fuels": {"coal": {"emission_kg_per_mwh": 1000}, "gas": {"emission_kg_per_mwh": 400}},
        "generators": [
            {"bus": 1, "fuel": "coal", "capacity_mw": 200, "cost": [0.1, 20, 0]},
            {"bus": 2, "fuel": "gas", "capacity_mw": 200, "cost": [0.2, 20, 0]},
        ],
        "users": [{"kind": "deferrable", "buses": [2]}],
    }


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize("solver", ["fast", "ipopt"])
def test_pandapower_reproduces_a_period_with_a_line_and_a_unit_out(solver):
    out = {"generators": ["coal_35"], "branches": ["line 3"], "start_hour": 2, "hours": 2}
    env = make([out], overrides={"time": {"horizon_steps": 2}}, solver=solver)
    env.step(env.default_actions())
    env.step(env.default_actions())
    period, units = env.history[1], env.scenario.generators
    assert period.gen_mw[5] == period.gen_mvar[5] == period.available_mw[5] == 0
    net = pandapower.networks.case39()
    net.gen["in_service"] = net.load["in_service"] = net.line.loc[3, "in_service"] = False
    p = period.load_mw - np.bincount(units.bus, period.gen_mw, 39)
    q = period.load_mvar - np.bincount(units.bus, period.gen_mvar, 39)
    pandapower.create_loads(net, range(39), p, q)
    net.ext_grid["vm_pu"] = period.vm_pu[30]
    start = {"init_vm_pu": period.vm_pu.round(2), "init_va_degree": period.va_degree.round(1)}
    pandapower.runpp(net, numba=False, tolerance_mva=1e-9, **start)
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(period.vm_pu, abs=1e-7)
    assert net.res_ext_grid.to_numpy() == pytest.approx(0, abs=1e-4)
    sent = np.concatenate([net.res_line.p_from_mw, net.res_trafo.p_hv_mw])
    assert sent == pytest.approx(period.p_from_mw, abs=1e-4)


WINDINGS = ["trafo3w 0 hv", "trafo3w 0 mv", "trafo3w 0 lv"]


def substation(folder, open_winding=False, losses="hv"):
    """Return a net with two three-winding transformers and an open line, and its scenario."""
    net = pandapower.create_empty_network(sn_mva=100)
    pandapower.create_buses(net, 4, [110, 110, 20, 10], min_vm_pu=0.9, max_vm_pu=1.1)
    pandapower.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=300, min_q_mvar=-200, max_q_mvar=200)
    pandapower.create_poly_cost(net, 0, "ext_grid", 30, cp2_eur_per_mw2=0.01)
    for _ in range(2):
        pandapower.create_line(net, 0, 1, 5, "149-AL1/24-ST1A 110.0")
        pandapower.create_transformer3w(net, 1, 2, 3, "63/25/38 MVA 110/20/10 kV")
    pandapower.create_switch(net, 1, 1, "l", closed=False)
    pandapower.create_switch(net, 3, 0, "t3", closed=not open_winding)
    pandapower.create_loads(net, [2, 3], [10, 8])
    pandapower.set_user_pf_options(net, trafo3w_losses=losses)
    pandapower.to_json(net, str(folder / "grid.json"))
    return net, {
        "network": {"source": folder / "grid.json"},
        "time": {"episode_steps": 3},
        "fuels": {"gas": {"emission_kg_per_mwh": 400}},
        "network_generators": [{"fuel": "gas"}],
        "users": [{"kind": "deferrable", "buses": [2], "load_mw": 1}],
    }


@pytest.mark.parametrize("solver", ["fast", "ipopt"])
@pytest.mark.parametrize(
    ("names", "variant"),
    [
        (["line 1"], {}),
        (WINDINGS, {}),
        (WINDINGS, {"open_winding": True}),
        (WINDINGS, {"losses": "star"}),
    ],
)
def test_pandapower_reproduces_an_outage_of_an_auxiliary_bus(tmp_path, solver, names, variant):
    net, scenario = substation(tmp_path, **variant)
    out = {"branches": names, "start_hour": 1, "hours": 1}
    env = make([out], scenario, solver=solver, signals=ALL_SIGNALS)
    env.step(env.default_actions())
    env.step(env.default_actions())
    foreseen = make([out | {"planned": True}], scenario, solver=solver).outlook()
    result, more = (foreseen.evaluate(foreseen.default_mw + mw) for mw in (0, 0.01))
    slope = result.gradient(footprint_kg=1).sum()
    assert slope == pytest.approx(np.sum(more.footprint_kg - result.footprint_kg) / 0.01, rel=1e-4)
    table, index = names[0].split()[:2]
    for period, in_service in zip(play(env).history, (True, False, True), strict=True):
        net[table].loc[int(index), "in_service"] = in_service
        net.load["p_mw"] = period.load_mw[2:4]
        pandapower.runpp(net, numba=False, tolerance_mva=1e-9)
        assert period.vm_pu[:4] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
        supply = net.res_ext_grid.to_numpy()[0]
        assert [*period.gen_mw, *period.gen_mvar] == pytest.approx(supply, abs=1e-5)
        assert period.emergency_mw.sum() == 0
    assert env.solver_stats["fallbacks"] == 0


def test_an_outage_that_cuts_off_more_than_an_empty_auxiliary_bus_is_refused(tmp_path):
    scenario = substation(tmp_path, open_winding=True)[1]
    on_the_end = {"users": [{"kind": "deferrable", "buses": ["line 1 end"], "load_mw": 1}]}
    both = [*WINDINGS, *(name.replace("0", "1") for name in WINDINGS)]
    for names, overrides in ((both, {}), (WINDINGS[:2], {}), (["line 1"], on_the_end)):
        with pytest.raises(InputError, match="would be split"):
            make([{"branches": names, "start_hour": 1, "hours": 1}], scenario, overrides=overrides)


def test_an_open_ended_line_fails_at_random(tmp_path):
    often = {"branches": ["line 0", "line 1"], "mean_hours_to_failure": 1}
    env = play(make([often | {"mean_hours_to_repair": 1}], substation(tmp_path)[1]))
    assert branches_that_cannot_fail(env.scenario) == ["line 0"]
    assert stacked(env.history).branch_in_service[:, :2].all(axis=0).tolist() == [True, False]


def test_a_stated_outage_covers_every_step_that_it_touches():
    out = [
        {"generators": ["gas_33"], "start_hour": 3.5, "hours": 2.5},
        {"branches": ["line 3"], "start_hour": 20, "hours": 99},
    ]
    tables = play(make(out)).history_tables()
    for table, name, hours in (("generator", "gas_33", [2, 4]), ("branch", "line 3", [20, 22])):
        rows = tables[table].query("not in_service").index
        assert [(time.seconds / 3600, item) for time, item in rows] == [(h, name) for h in hours]


@pytest.mark.parametrize("planned", [False, True])
def test_a_unit_stops_at_once_and_comes_back_as_after_a_start(planned):
    unit = {1: {"min_mw": 100, "cost": [0.001, -30, 500], "ramp_share_per_hour": 0.05}}
    out = {"generators": ["coal_31"], "start_hour": 4, "hours": 2, "planned": planned}
    env = play(make([out], overrides={"generators": unit}))
    assert stacked(env.history).gen_mw[:5, 1] == pytest.approx([1000, 1000, 0, 200, 300], abs=1e-3)
    gen_mw, (c2, c1, c0) = env.history[2].gen_mw, env.scenario.generators.fuel_cost.T
    assert c0.sum() == 500
    assert env.history[2].fuel_cost == pytest.approx(2 * (c2 * gen_mw + c1) @ gen_mw)


def test_a_unit_that_can_export_is_out_in_both_directions_and_costs_nothing(ring):
    curve = [[-100, -3000], [-20, -700], [0, 100], [100, 9000]]
    ring["generators"][1] |= {"min_mw": -100, "capacity_mw": 100, "cost": None, "cost_curve": curve}
    ring["generators"][0]["cost"] = [0.01, 20, 0]
    env = play(make([{"generators": ["gas_2"], "start_hour": 1, "hours": 1}], ring))
    assert env.history[0].gen_mw[2] < -20
    coal_mw, *others = env.history[1].gen_mw
    assert others == [0, 0]
    assert env.history[1].fuel_cost == pytest.approx((0.01 * coal_mw + 20) * coal_mw)


def test_an_idle_bus_is_not_joined_to_its_neighbour_over_a_branch_that_is_out(ring):
    outlook = make([{"branches": ["branch 3"], "start_hour": 0, "hours": 3}], ring).outlook()
    result, weights = outlook.evaluate(outlook.default_mw), [0, 0, 1, 0]
    intensity = result.intensity_kg_per_mwh
    assert (intensity[:, 2] == intensity[:, 1]).all()
    assert (intensity[:, 0] > intensity[:, 1]).all()
    up, down = (outlook.evaluate(outlook.default_mw + h).intensity_kg_per_mwh for h in (0.1, -0.1))
    gradient = result.gradient(intensity_kg_per_mwh=weights)[:, 0]
    assert gradient == pytest.approx((up - down)[:, 2] / 0.2, rel=1e-4)


def test_a_dc_line_can_be_out_but_is_no_path_for_an_ac_branch(ring):
    env = play(make([{"branches": ["dcline 1"], "start_hour": 1, "hours": 1}], ring))
    assert (stacked(env.history).p_from_mw[:, 4] > 1.9).tolist() == [True, False, True]
    assert env.history[1].p_to_mw[4] == 0
    with pytest.raises(InputError, match="without branch 4, the network would be split"):
        make([{"branches": ["branch 4"], "start_hour": 1, "hours": 1}], ring)
    envs = cdr_env.vector_env(
        ring | {"outages": [{"branches": ["branch 4", "dcline 1"], **OFTEN}]}, 50
    )
    envs.reset(seed=0)
    assert np.flatnonzero(drawn(envs).any(axis=(0, 1))).tolist() == [2 + 4]


def seen_by_anyone(env):
    outlook = env.outlook()
    result = outlook.evaluate(outlook.default_mw)
    shown = env.batch.observations, env.batch.infos, env.batch.rewards, env.state()
    planned = *outlook.problem, outlook.published("climate")[0], result.intensity_kg_per_mwh
    past = env.history[-1] if env.history else ()
    return np.concatenate([np.ravel(part) for part in (*shown, *planned, *past)])


@settings(max_examples=8)
@given(
    st.integers(0, 2**32),
    st.integers(1, 5),
    st.sampled_from([{"generators": ["gas_39"]}, {"branches": ["line 3"]}]),
)
def test_nothing_that_anyone_sees_depends_on_an_outage_that_is_still_unknown(seed, step, element):
    background = {"generators": UNITS[:6], **OFTEN}
    trip = element | {"start_hour": 2 * step, "hours": 4}
    calm, tripping = (
        make(outages, seed=seed, signals=ALL_SIGNALS)
        for outages in ([background], [trip, background])
    )
    rng = np.random.default_rng(seed)
    for _ in range(step + 1):
        np.testing.assert_array_equal(seen_by_anyone(calm), seen_by_anyone(tripping))
        actions = {agent: rng.uniform(-1, 1, 1) for agent in calm.agents}
        calm.step(actions)
        tripping.step(actions)
    assert not np.array_equal(calm.batch.observations, tripping.batch.observations)


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_an_outlook_has_the_random_outages_that_have_begun_and_foresight_has_all(seed):
    def is_out(problem):
        return np.hstack([problem.q_max_mvar == 0, problem.branch_on == 0])

    env, known = make(STORMY, seed=seed), []
    foreseen = is_out(env.outlook(foresight=True).problem)
    while env.agents:
        known.append(is_out(env.outlook().problem))
        env.step(env.default_actions())
    out = ~np.hstack(
        [stacked(env.history).generator_in_service, stacked(env.history).branch_in_service]
    )
    np.testing.assert_array_equal(foreseen, out)
    for step, shown in enumerate(known):
        last = max(step - 1, 0)
        np.testing.assert_array_equal(shown, np.logical_and.accumulate(out[last:])[step - last :])


def test_planned_outages_are_known_at_reset_and_reveal_no_unplanned_ones():
    planned = {"branches": BRANCHES, "planned": True, **OFTEN}
    for seed in range(3):
        alone, both = (make(outages, seed=seed) for outages in ([planned], [planned, *STORMY]))
        expected = alone.outlook(foresight=True).problem.branch_on
        np.testing.assert_array_equal(alone.outlook().problem.branch_on, expected)
        known_from = both.batch.state.conditions.outages.known_from[0, :, len(UNITS) :]
        unaffected = known_from[0] == NEVER
        assert ((known_from == 0) == (expected == 0))[:, unaffected].all()


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_carbon_is_conserved_under_outages(seed):
    env, rng = make(STORMY, seed=seed), np.random.default_rng(seed)
    network = env.scenario.network
    while env.agents:
        env.step({agent: rng.uniform(-1, 1, 1) for agent in env.agents})
        period = env.history[-1]
        w, ends = period.intensity_kg_per_mwh, (period.p_from_mw, period.p_to_mw)
        at_from, at_to = w[network.from_bus], w[network.to_bus]
        lost = ends[0] @ np.where(ends[0] > 0, at_from, at_to)
        lost += ends[1] @ np.where(ends[1] > 0, at_to, at_from)
        taken = w @ (period.load_mw + period.spill_mw)
        assert 2 * (taken + lost) == pytest.approx(period.emissions_kg, rel=1e-6)
    assert env.solver_stats["fallbacks"] == 0


@settings(max_examples=4)
@given(st.integers(0, 2**32))
def test_draws_do_not_depend_on_the_actions_the_batch_or_the_threads(seed):
    varied = {"profiles": {"load": {"vary": {"scale": [0.9, 1.1]}}}, "time": {"horizon_steps": 2}}
    envs = cdr_env.vector_env("paper39", 3, threads=2, overrides=varied | {"outages": STORMY})
    env = make(STORMY, seed=seed + 2, overrides=varied)
    envs.reset(seed=seed)
    for _ in range(2):  # the second episode follows other actions in each
        for _ in range(12):
            envs.step(np.ones(envs.action_space.shape))
        play(env)
        out = ~np.hstack(
            [stacked(env.history).generator_in_service, stacked(env.history).branch_in_service]
        )
        np.testing.assert_array_equal(drawn(envs)[2], out)
        assert not np.array_equal(drawn(envs)[1], out)
        assert env.draws["load.scale"] == envs.draws["load.scale"][2] != envs.draws["load.scale"][1]
        assert envs.totals["load.scale"][2] == env.draws["load.scale"]
        envs.step(np.ones(envs.action_space.shape))
        env.reset()


def many_draws(outages, episodes):
    overrides = {"outages": outages, "time": {"horizon_steps": 1}}
    envs = cdr_env.vector_env("paper39", episodes, overrides=overrides)
    envs.reset(seed=0)
    return drawn(envs)


@pytest.mark.parametrize(("failure", "repair"), [(60, 8), (5, 2), (20, 30)])
def test_failures_and_repairs_have_the_stated_means(failure, repair):
    means = {"mean_hours_to_failure": failure, "mean_hours_to_repair": repair}
    out = many_draws([{"generators": UNITS, **means}], 600)[..., : len(UNITS)]
    before, after = out[:, :-1], out[:, 1:]
    for events, chance in (
        (after[~before], 2 / failure),
        (~after[before], 2 / repair),
        (out[:, 0], repair / (failure + repair)),
        (out[:, -1], repair / (failure + repair)),
        (out[:, 5, 0] & out[:, 5, 1], (repair / (failure + repair)) ** 2),
    ):
        assert abs(events.mean() - chance) <= 4 * np.sqrt(chance * (1 - chance) / events.size)


def test_random_failures_never_split_the_network():
    stated = {"branches": ["line 3"], "start_hour": 20, "hours": 2}
    outages = [
        stated,
        {"branches": BRANCHES, "planned": True, **OFTEN, "mean_hours_to_failure": 400},
        *STORMY,
    ]
    out, network = many_draws(outages, 80)[..., len(UNITS) :].reshape(-1, 46), PAPER.network
    for on in ~np.unique(out, axis=0):
        ends = network.from_bus[on], network.to_bus[on]
        assert connected_components(coo_array((on[on], ends), shape=(39, 39)))[0] == 1
    scenario = cdr_env.load_scenario("paper39", {"outages": outages})
    assert branches_that_cannot_fail(scenario) == np.array(BRANCHES)[~out.any(axis=0)].tolist()


def test_the_optimisers_agree_and_are_certified_with_an_outage_and_derated_lines():
    out = {"branches": ["line 3"], "generators": ["gas_33"], "start_hour": 2, "hours": 2}
    changes = {"time": {"horizon_steps": 3}, "network": {"rating_scale": "rating"}}
    changes["profiles"] = {"rating": [1.5, 1.8] * 6}
    outlook = make([out | {"planned": True}], overrides=changes).outlook()
    fast, ipopt = (Social(solver)(outlook).cost.sum() for solver in ("fast", "ipopt"))
    assert fast == pytest.approx(ipopt, rel=1e-6)
    assert kkt(outlook).certificate.certified


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"generators": ["coal_3"]}, "generators: unknown generator 'coal_3'.*coal_3"),
        ({"branches": ["line 99"]}, "branches: unknown branch 'line 99'"),
        ({"branches": ["line 0", "line 1"]}, "branches: without line 0 and line 1, .* at hour 4"),
        ({"start_hour": 24}, "start_hour: 24 lies outside the episode"),
        ({"start_hour": -1}, "start_hour: expected greater than or equal to 0"),
        ({"hours": -2}, "hours: expected greater than 0"),
        ({"hours": None}, "expected either start_hour and hours, or mean_hours"),
        (OFTEN, "expected either start_hour and hours, or mean_hours"),
        ({"generators": []}, "expected the names of some generators or branches"),
        (
            OFTEN | {"start_hour": None, "hours": None, "mean_hours_to_repair": 1},
            "mean_hours_to_repair: expected at least one step, 2 hours",
        ),
    ],
)
def test_a_bad_outage_is_refused_by_key(keys, message):
    with pytest.raises(InputError, match=rf"outages\[0\][.:] ?{message}"):
        make([{"generators": ["coal_31"], "start_hour": 4, "hours": 2} | keys])


def test_stated_outages_split_the_network_only_if_they_overlap():
    first, second = ({"branches": [f"line {k}"], "start_hour": 4 * k, "hours": 4} for k in (0, 1))
    make([first, second])
    with pytest.raises(InputError, match=r"outages\[1\]: branches: without line 0 and line 1"):
        make([first | {"hours": 4.1}, second])


def test_outage73_has_the_rates_of_its_source():
    """The source's tables give 365 MW out on average, and 41.2 + 0.22 branch outages a year."""
    scenario = cdr_env.load_scenario("outage73")
    capacity_mw, out_mw, per_year = scenario.generators.p_max_mw, 0, 0
    for each in scenario.outages:
        if each.element < len(capacity_mw):
            share = each.failure_chance / (each.failure_chance + each.repair_chance)
            out_mw += share * capacity_mw[each.element]
        else:
            per_year += 8760 * each.failure_chance
    assert (out_mw, per_year) == pytest.approx((365, 41.42), rel=3e-3)
    assert branches_that_cannot_fail(scenario) == ["branch 52", "branch 90"]
