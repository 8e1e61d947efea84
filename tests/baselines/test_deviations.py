"""The gain from a unilateral deviation, against brute force and against regret."""

from pathlib import Path

import numpy as np
import pytest

import cdr_env
from cdr_baselines.deviations import deviation_gains
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy

TWO_BUSES = str(Path(__file__).parent / "two_buses.m")


def two_buses(fixed_mw, load_mw, **time):
    """Return a lossless scenario with 90 MW of wind, then 60 MW of coal, and then gas."""
    units = {"wind": (90, 0, 0), "coal": (60, 20, 1000), "gas": (500, 45, 400)}
    return cdr_env.load_scenario(
        {
            "network": {"source": TWO_BUSES},
            "time": {"episode_steps": len(fixed_mw), "step_hours": 1, **time},
            "profiles": {"load": [mw / 100 for mw in fixed_mw]},
            "fixed_loads": {"profile": "load"},
            "operator": {"carbon_price_per_t": 0},
            "fuels": {fuel: {"emission_kg_per_mwh": kg} for fuel, (*_, kg) in units.items()},
            "generators": [
                {"bus": 1, "fuel": fuel, "capacity_mw": mw, "cost": [0, cost, 0]}
                for fuel, (mw, cost, _) in units.items()
            ],
            "users": [
                {"kind": "deferrable", "buses": [2], "load_mw": load_mw, "power_range": [0, 2]}
            ],
        }
    )


def gains_under(policy, scenario):
    policy = make_policy(policy)
    result = play(make_env(scenario, policy), policy)
    return result, deviation_gains(scenario, result)


@pytest.mark.parametrize("policy", ["nominal", "greedy"])
@pytest.mark.parametrize("fixed_mw", [(60, 85), (70, 120, 40), (130, 130), (100, 30, 140)])
def test_the_gain_is_that_of_a_brute_force_search(fixed_mw, policy):
    scenario = two_buses(fixed_mw, 40)
    result, gains = gains_under(policy, scenario)
    axes = np.meshgrid(*[np.linspace(0, 80, 641)] * (len(fixed_mw) - 1))
    loads_mw = np.stack([*axes, 40 * len(fixed_mw) - sum(axes)], axis=-1)
    loads_mw = loads_mw[(loads_mw[..., -1] >= 0) & (loads_mw[..., -1] <= 80)]
    total_mw = loads_mw + fixed_mw
    emissions_kg = 1000 * (total_mw - 90).clip(0, 60) + 400 * (total_mw - 150).clip(0)
    least_kg = (loads_mw * emissions_kg / total_mw).sum(axis=1).min()
    weight, played_kg = scenario.users[0].carbon_weight, result.footprint_kg["load_2"]
    assert gains["load_2"] / weight == pytest.approx(played_kg - least_kg, abs=1e-3 * played_kg)


@pytest.mark.parametrize("horizon_steps", [3, 2, 1])
def test_a_very_small_user_gains_its_regret_at_any_horizon(horizon_steps):
    scenario = two_buses((100, 130, 170), 0.01, horizon_steps=horizon_steps)
    result, gains = gains_under("nominal", scenario)
    assert result.regret["load_2"] > 0
    assert gains["load_2"] == pytest.approx(result.regret["load_2"], rel=2e-3)


def test_small_chargers_gain_their_regret_at_a_short_horizon():
    chargers = {"kind": "charger", "buses": [4], "count": 3, "power_mw": 0.0072}
    overrides = {"time": {"horizon_steps": 4}, "users": [chargers], "forecast_errors": False}
    result, gains = gains_under("nominal", cdr_env.load_scenario("year39", overrides))
    assert max(result.regret.values()) > 0.01
    assert gains == pytest.approx(result.regret, rel=0.05, abs=1e-4)


def test_too_many_agents_are_refused_before_anything_is_played(cdr, tmp_path):
    users = "[{kind: charger, buses: [4], count: 2001, power_mw: 0.007}]"
    (file := tmp_path / "many.yaml").write_text(f"extends: year39\nusers: {users}")
    done = cdr("run", file, "--deviations")
    assert done.code == 2
    assert "2,001 agents, with --deviations, is over the limit of 2,000" in done.err


def test_a_long_search_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("cdr_baselines.output.QUIET_SECONDS", -1)
    gains_under("nominal", two_buses((60, 85), 40))
    assert capsys.readouterr().err == "Deviations: 1 of 1\n"


def test_a_large_user_gains_far_more_than_its_regret():
    scenario = cdr_env.load_scenario("paper39")
    result, gains = gains_under("iterative", scenario)
    footprints_cost = scenario.users[0].carbon_weight * sum(result.footprint_kg.values())
    assert sum(gains.values()) >= 0.048 * footprints_cost > 2 * sum(result.regret.values())
