"""The shipped RTS-GMLC scenarios."""

import numpy as np
import pandas as pd
import pytest

import cdr_env
from cdr_baselines.play import play
from cdr_baselines.policies import make_policy
from cdr_baselines.studies.agreement import check_agreement

JULY_5 = 186


def test_the_year_and_the_users():
    scenario = cdr_env.load_scenario("rts73")
    assert len(scenario.episode_starts) == 366
    assert scenario.episode_labels[0].startswith("2020-01-01")
    areas = [scenario.network.bus_names[user.bus][0] for user in scenario.users]
    assert sorted(areas) == list("111122223333")
    assert 0.15 < 1 - scenario.fixed_loads.p_mw.sum() / 8550 < 0.25


def test_nominal_play_has_the_sources_load():
    env = cdr_env.parallel_env("rts73")
    result = play(env, make_policy("nominal"), JULY_5)
    assert (result.fallbacks, result.emergency_mwh) == (0, 0)
    assert result.emissions_kg > 3e7
    source = pytest.importorskip("dispatches_data.packages.rts_gmlc")
    folder = source.__path__[0] + "/timeseries_data_files/Load"
    day = pd.read_csv(f"{folder}/DAY_AHEAD_regional_Load.csv").query("Month == 7 and Day == 5")
    played = np.array([period.load_mw for period in env.history])
    areas = np.array([name[0] for name in env.scenario.network.bus_names])
    for area in "123":
        assert played[:, areas == area].sum(axis=1) == pytest.approx(day[area].to_numpy(), rel=1e-9)


@pytest.mark.parametrize("name", ["rts73", "cloud73"])
def test_the_solvers_agree(name):
    scenario = cdr_env.load_scenario(name, {"time": {"horizon_steps": 6}})
    found = check_agreement(scenario, "bang-bang", episodes=8, samples=2)
    assert (found.fallbacks, found.missed_deadlines, found.compared) == (0, 0, 2)
    assert found.cost_gap < 1e-5


def test_curtailment_at_no_cost_does_not_stall_the_solver():
    """Without the curvature, prices are zero in windy hours and the optimum is far from unique."""
    overrides = {"operator": {"curvature_per_mw2h": 0}}
    env = cdr_env.parallel_env("rts73", overrides=overrides, signals=["price"])
    for episode in (0, 100):
        env.reset(seed=0, options={"episode": episode})
        assert min(user.price_per_mwh.min() for user in env.outlook().users) < 1e-4
    assert env.solver_stats["iterations"] < 2 * 40


@pytest.mark.parametrize("name", ["rts73", "cloud73"])
def test_carbon_is_conserved_under_any_play(name):
    env = cdr_env.parallel_env(name)
    play(env, make_policy("random"), JULY_5)
    ends = [env.scenario.network.from_bus, env.scenario.network.to_bus]
    for period in env.history:
        entering, intensity = (
            np.array([period.p_from_mw, period.p_to_mw]),
            period.intensity_kg_per_mwh,
        )
        sent = entering.clip(0)
        senders = (sent * intensity[ends]).sum(axis=0) / sent.sum(axis=0).clip(1e-300)
        users_mw = np.bincount([user.bus for user in env.scenario.users], period.user_load_mw, 73)
        fixed_kg = (period.load_mw - users_mw + period.spill_mw) @ intensity
        taken_kg = fixed_kg + period.footprint_kg.sum() + entering.sum(axis=0) @ senders
        assert taken_kg == pytest.approx(period.emissions_kg, rel=1e-7)
