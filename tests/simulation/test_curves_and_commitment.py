"""A small scenario with cost and emission curves, DC lines and a unit that starts and stops."""

import json

import numpy as np
import pytest

import cdr_env
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_env import InputError, render
from cdr_env.dispatch.dispatcher import Dispatcher

# Bus 4 is an island, whose DC line can reverse.
NETWORK = """mpc.version = '2'; mpc.baseMVA = 100; mpc.gen = [];
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 60 9 0 0 1 1 0 110 1 1.1 0.9
           3 1 80 9 0 0 1 1 0 110 1 1.1 0.9; 4 3 30 5 0 0 1 1 0 110 1 1.1 0.9];
mpc.branch = [1 2 0.02 0.05 0 0 0 0 0 0 1 0 0; 2 3 0.03 0.08 0 0 0 0 0 0 1 0 0];
mpc.dcline = [1 3 1 0 0 0 0 1 1 0 50 -10 10 -10 10 1 0.03
              2 4 1 0 0 0 0 1 1 -20 20 0 0 0 0 0.2 0];
"""
ON = [0, 1, 1, 1, 0, 0]
COAL = {
    "bus": 1, "fuel": "coal", "capacity_mw": 190, "min_mw": 30,
    "cost_curve": [[30, 900], [80, 1900], [190, 5200]],
    "emission_curve": [[30, 36_000], [80, 81_000], [190, 191_000]],
}  # fmt: skip
GAS = {
    "bus": 3, "fuel": "gas", "capacity_mw": 80, "min_mw": 20, "commitment": "gas_on",
    "ramp_share_per_hour": 0.125,
    "cost_curve": [[20, 700], [35, 1000], [80, 2575]],
    "emission_curve": [[20, 11_000], [35, 16_250], [80, 34_250]],
}  # fmt: skip


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    path = tmp_path_factory.mktemp("network") / "linked.m"
    path.write_text(NETWORK)
    return {
        "network": {"source": str(path)},
        "time": {"episode_steps": 6},
        "operator": {"carbon_price_per_t": 20},
        "profiles": {
            "load": [0.6, 0.8, 1.0, 1.1, 0.9, 0.5],
            "wind": [0.9, 0.2, 0.1, 0.3, 0.6, 1.0],
            "gas_on": ON,
        },
        "fuels": {
            name: {"emission_kg_per_mwh": kg}
            for name, kg in [("coal", 1000), ("gas", 500), ("wind", 0)]
        },
        "generators": [
            COAL,
            GAS,
            {"bus": 4, "fuel": "gas", "capacity_mw": 60, "cost": [0.5, 10, 0]},
            {"bus": 2, "fuel": "wind", "capacity_mw": 40, "cost": [0.01, 0, 0],
             "availability": "wind"},
        ],
        "fixed_loads": {"profile": "load"},
        "users": [{"kind": "deferrable", "buses": [3, 4], "share": 0.4, "carbon_weight": 0.04}],
    }  # fmt: skip


def played(keys, overrides=None, **options):
    env = cdr_env.parallel_env(cdr_env.load_scenario(keys, overrides), **options)
    env.reset(seed=0)
    generator = np.random.default_rng(0)
    while env.agents:
        env.step({agent: generator.uniform(-1, 1, 1) for agent in env.agents})
    return env


def on_curve(unit, key, mw):
    return np.interp(mw, *np.transpose(unit[key]), left=0) if mw > 1 else 0.0


@pytest.mark.parametrize("solver", ["fast", "ipopt"])
def test_a_unit_has_its_minimum_and_its_no_load_terms_only_while_it_is_on(keys, solver):
    overrides = {"operator": {"curvature_per_mw2h": 1e-3}}
    for period, on in zip(played(keys, overrides, solver=solver).history, ON, strict=True):
        coal, gas, turbine, wind = period.gen_mw
        assert not period.emergency_mw.any()
        assert gas >= 20 if on else (gas, period.available_mw[1]) == (0, 0)
        assert on or period.gen_mvar[1] == pytest.approx(0, abs=1e-6)
        cost, kg = (
            on_curve(COAL, key, coal) + on_curve(GAS, key, gas)
            for key in ("cost_curve", "emission_curve")
        )
        assert period.fuel_cost == pytest.approx(
            cost + (0.5 * turbine + 10) * turbine + wind**2 / 100
        )
        assert period.emissions_kg == pytest.approx(kg + 500 * turbine)
        assert period.gen_mw @ period.emission_kg_per_mwh == pytest.approx(period.emissions_kg)


def test_a_ramp_limit_counts_from_the_minimum_output_at_a_start_and_a_stop(keys):
    gas_mw = [period.gen_mw[1] for period in played(keys).history]
    assert gas_mw == pytest.approx([0, 30, 40, 30, 0, 0], abs=1e-4)


def test_a_stop_that_the_horizon_hides_overrides_the_ramp_limit(keys):
    history = played(keys, {"time": {"horizon_steps": 1}}).history
    assert history[3].gen_mw[1] > 35
    assert (history[4].gen_mw[1], history[4].spill_mw.sum()) == (0, 0)


def test_carbon_is_conserved_over_dc_lines(keys):
    env = played(keys)
    network = env.scenario.network
    for period in env.history:
        entering = np.array([period.p_from_mw, period.p_to_mw])
        at_ends = period.intensity_kg_per_mwh[[network.from_bus, network.to_bus]]
        senders = np.average(at_ends, axis=0, weights=entering.clip(0))
        taken = period.load_mw @ period.intensity_kg_per_mwh + entering.sum(axis=0) @ senders
        assert taken == pytest.approx(period.emissions_kg, rel=1e-7)
        assert entering.sum(axis=0)[2:] == pytest.approx([1 + 0.03 * entering[0, 2], 0.2])
    reversing = [period.p_from_mw[3] for period in env.history]
    assert min(reversing) < -1 < 1 < max(reversing)


@pytest.mark.parametrize("solver", ["fast", "ipopt"])
def test_price_and_marginal_are_the_derivatives_of_cost_and_emissions(keys, solver):
    env = cdr_env.parallel_env(keys, solver=solver, signals=["marginal"])
    env.reset(seed=0)
    outlook = env.outlook()
    dispatcher = Dispatcher(outlook.system)
    default_mw = np.transpose([user.default_mw for user in outlook.users])

    def totals(load_mw):
        accounts = outlook.account(load_mw, dispatcher.solve(outlook.with_loads(load_mw)))
        return np.array([accounts.cost.sum(), accounts.emissions_kg.sum()])

    for t, u in np.ndindex(default_mw.shape):
        step, user = np.zeros(default_mw.shape), outlook.users[u]
        step[t, u] = 0.02
        slopes = (totals(default_mw + step) - totals(default_mw - step)) / 0.04
        assert [user.price_per_mwh[t], user.marginal_kg_per_mwh[t]] == pytest.approx(slopes, 1e-3)
    assert dispatcher.tally["fallbacks"] == 0


def test_every_optimiser_handles_them(keys):
    results = {}
    for name in ("nominal", "iterative", "kkt", "social"):
        policy = make_policy(name)
        results[name] = play(make_env(cdr_env.load_scenario(keys), policy), policy)
    assert results["social"].planning.planned_cost == pytest.approx(results["social"].cost, 1e-6)
    assert results["kkt"].planning.certificates[0].certified
    assert results["social"].cost <= min(result.cost for result in results.values()) + 1e-3
    assert results["social"].cost < 0.999 * results["nominal"].cost
    assert sum(results["iterative"].regret.values()) < sum(results["nominal"].regret.values())


def test_dc_lines_are_dashed_in_the_picture(keys, monkeypatch):
    figures, canvas = [], render.FigureCanvasAgg
    monkeypatch.setattr(render, "FigureCanvasAgg", lambda f: figures.append(f) or canvas(f))
    played(keys, render_mode="rgb_array").render()
    styles = figures[0].axes[0].collections[0].get_linestyles()
    assert [dashes is not None for _, dashes in styles] == [False, False, True, True]


def gas(**changes):
    return {"generators": {1: changes}}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (gas(cost_curve=[[20, 700], [35, 2000], [80, 2575]]), r"\[1\]: cost_curve: .* not convex"),
        (
            gas(cost_curve=[[35, 1000], [20, 700]], emission_curve=None),
            "cost_curve: .* out of order",
        ),
        (gas(emission_curve=[[20, 9], [80, 90]]), "emission_curve: .* same MW"),
        (gas(emission_curve=[[20, 9e3], [35, 3e4], [80, 31e3]]), "with carbon's price, .* 35 MW"),
        (gas(min_mw=0), "emission_curve: the unit can be on at 0 MW"),
        (gas(cost=[0, 1, 0]), "cost_curve or cost, not both"),
        (gas(commitment="wind"), "commitment: profile 'wind' is 0.9 at step 0, .* 0 or 1"),
        ({"profiles": {"gas_on": {"daily": [0, 1] * 24}}}, "'gas_on' is 0.5 at step 0"),
        ({"profiles": {"gas_on": {"values": ON, "forecast": "wind"}}}, "no error or forecast"),
        ({"network": {"ratings_mva": {"dcline 1": 5}}}, "dcline 1 is a DC line"),
    ],
)
def test_bad_input_is_refused_by_name(keys, overrides, message):
    with pytest.raises(InputError, match=message):
        cdr_env.load_scenario(keys, overrides)


def test_a_commitment_that_changes_within_a_step_is_refused_with_its_time(keys, tmp_path):
    rows = "".join(f"2024-03-01 {hour:02}:00,{int(hour >= 7)}\n" for hour in range(24))
    (tmp_path / "on.csv").write_text(f"time,gas\n{rows}")
    on = {"file": str(tmp_path / "on.csv"), "column": "gas", "timezone": "UTC"}
    dated = keys | {"profiles": {"load": {"daily": [1]}, "wind": {"daily": [1]}, "gas_on": on}}
    assert (
        cdr_env.load_scenario(dated, {"time": {"timezone": "UTC"}}).profiles.actual[:, 3].sum()
        == 17
    )
    with pytest.raises(InputError, match=r"'gas_on' is 0\.5 at 2024-03-01T06:00"):
        cdr_env.load_scenario(dated, {"time": {"timezone": "UTC", "step_hours": 2}})


def test_validate_finds_the_first_hour_that_a_commitment_cannot_serve(cdr, keys, tmp_path):
    def warnings(**profiles):
        changed = keys | {"time": {"episode_steps": 3}, "profiles": keys["profiles"] | profiles}
        (tmp_path / "mine.yaml").write_text(json.dumps(changed))
        found = cdr("validate", tmp_path / "mine.yaml", "--json").json()["warnings"]
        return [warning for warning in found if "commitment" in warning]

    assert not warnings()
    (short,) = warnings(load=[0.6, 0.8, 1, 2.1, 2, 2])
    assert "cannot serve the nominal load in 2 periods, first at 04:00 (step 1) of episode" in short
    assert "at most 274 MW, for 296 MW" in short
    (spilt,) = warnings(load=[0.6, 0.8, 1, 0.01, 1, 1])
    assert "forces spill at the nominal load in 1 periods, first at 03:00" in spilt
