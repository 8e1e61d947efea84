"""What the commands report of stores and device costs."""

import csv
from pathlib import Path

import numpy as np
import pytest

import cdr_env
from cdr_baselines.play import make_env, play
from cdr_baselines.play.metrics import stacked
from cdr_baselines.policies import make_policy

HOUSES = """
extends: paper39
time: {horizon_steps: 4}
profiles:
  temperature: {daily: [-10]}
  tariff: {daily: [20, 90]}
users:
  - {kind: thermostatic, buses: [8], mode: heat, lift_c: 5, discomfort_price: 100}
"""
STORES = (
    HOUSES
    + """\
  - {kind: battery, buses: [4], load_mw: 50, power_mw: 300, energy_mwh: 1200, wear_per_mwh: 2,
     carbon_weight: 0.04, price_per_mwh: tariff, export_price_per_mwh: tariff}
  - {kind: deferrable, pooled: true, buses: [16, 27], load_mw: 200, energy_range: [0.8, 1],
     unmet_price_per_mwh: 10}
"""
)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("houses.yaml").write_text(HOUSES + "  - {kind: deferrable, buses: [4, 20]}")
    Path("stores.yaml").write_text(STORES)


def played(scenario, name, **options):
    policy = make_policy(name, **options)
    env = make_env(scenario, policy, signals=["marginal"])
    play(env, policy)
    return env


@pytest.mark.parametrize(("scenario", "counted"), [("stores.yaml", True), ("houses.yaml", False)])
def test_shares_count_users_own_costs_only_where_devices_have_one(cdr, scenario, counted):
    arguments = ["--policies", "greedy,social", "--workers", 0, "-o", "out", "--json"]
    summary = cdr("benchmark", scenario, *arguments).json()
    assert summary["saving_of"] == ("total_cost" if counted else "cost")
    rows, cost = summary["policies"], {}
    for name, row in rows.items():
        env = played(scenario, name)
        device_cost = stacked(env.history).device_cost.sum()
        discomfort = 100 * stacked(env.history).comfort_violation[:, 0].sum()
        assert discomfort > 0
        assert (row["device_cost"], row["discomfort"]) == pytest.approx((device_cost, discomfort))
        assert row["export_mwh"] == pytest.approx(
            -2 * stacked(env.history).user_load_mw.clip(max=0).sum()
        )
        cost[name] = stacked(env.history).cost.sum() + counted * (device_cost + discomfort)
        assert row[summary["saving_of"]] == pytest.approx(cost[name], rel=1e-9)
    share = (cost["nominal"] - cost["greedy"]) / (cost["nominal"] - cost["social"])
    assert rows["greedy"]["saving_share"]["value"] == pytest.approx(share)
    assert (rows["greedy"]["device_cost"] > 0) == counted

    page = Path("out/report.html").read_text(encoding="utf-8")
    for words in ("device cost, $", "total cost, %", "exported, MWh", 'alt="Stores in'):
        assert (words in page) == counted
    with open("out/episodes.csv", newline="", encoding="utf-8") as file:
        header, _, greedy, _ = csv.reader(file)
    assert header.index("error") == 17  # a released column keeps its place
    assert float(greedy[header.index("device_cost")]) == rows["greedy"]["device_cost"]


def test_a_run_shows_device_costs_and_stores(cdr):
    env = played("stores.yaml", "greedy", signal="average")
    shown = cdr("run", "stores.yaml", "--policy", "greedy", "--signal", "average").out
    for value in (stacked(env.history).device_cost.sum(), 2 * stacked(env.history).export_mw.sum()):
        assert value > 0
        assert f"{value:,.2f}" in shown


def test_signals_gives_a_batterys_own_accounts_beside_the_systems_emissions(cdr):
    arguments = ["--only", "battery", "--no-tariffs", "--workers", 0, "--json"]
    summary = cdr("signals", "stores.yaml", *arguments).json()
    assert summary["followers"] == {"battery": ["load_4"]}
    users = {0: {"ignore_chance": 1}, 2: {"ignore_chance": 1}}
    users[1] = {"price_per_mwh": 0, "export_price_per_mwh": 0}
    scenario = cdr_env.load_scenario("stores.yaml", {"users": users})

    def accounts(env):
        mwh, emissions_kg = (
            2 * stacked(env.history).user_load_mw[:, 1],
            stacked(env.history).emissions_kg,
        )
        average = emissions_kg / 2 / stacked(env.history).gen_mw.sum(axis=1)
        return np.array(
            [mwh @ average, stacked(env.history).footprint_kg[:, 1].sum(), sum(emissions_kg)]
        )

    idle = played(scenario, "nominal")
    for name in ("greedy", "iterative"):
        row, env = summary["policies"][f"{name}+average"], played(scenario, name, signal="average")
        found = [*row["reported"].values(), row["mean_change"]["emissions_kg"]]
        assert [each["value"] for each in found] == pytest.approx(accounts(env) - accounts(idle))
        assert found[0]["value"] < -1000
    assert summary["policies"]["greedy+marginal"]["reported"]["by_signal"]["value"] < 0
    assert "--only: expected one of" in cdr("signals", "stores.yaml", "--only", "cars").err


def test_iterative_plans_no_move_for_a_user_who_never_responds():
    scenario = cdr_env.load_scenario("paper39", {"users": {"all": {"ignore_chance": 1}}})
    policy = make_policy("iterative")
    result = play(make_env(scenario, policy), policy)
    assert result.planning.planned_cost == pytest.approx(result.cost)


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ("1: {load_mw: 0, export: false}", "load_4: with export: false and no load"),
        ("1: {load_mw: 0, export_price_per_mwh: 0}", "load_4: with no load of its own"),
        ("1: {export_price_per_mwh: 50}", "load_4: export_price_per_mwh exceeds"),
        ("1: {export: false}", "load_4: it cannot export"),
        ("2: {energy_range: 1}", "load_16, load_27: energy_range lets no work be dropped"),
        ("2: {buses: [16]}", "load_16: a pool of one site"),
    ],
)
def test_validate_warns_of_keys_that_do_nothing(cdr, keys, warning):
    Path("mine.yaml").write_text(f"extends: stores.yaml\nusers: {{{keys}}}")
    before, after = (
        cdr("validate", f"{name}.yaml", "--json").json() for name in ("stores", "mine")
    )
    assert (before["stores"], before["pools"]) == (1, 1)
    assert not any(each.startswith("load_") for each in before["warnings"])
    assert any(each.startswith(warning) for each in after["warnings"])


def test_the_starters_commented_users_play(cdr):
    text = cdr("new", "case9").out
    head, users = text.replace("# tariff:", "tariff:").split("\nusers:")
    lines = (line.replace("# ", "", 1) if line.strip()[:1] == "#" and "Sizes" not in line else line
             for line in users.splitlines())  # fmt: skip
    Path("mine.yaml").write_text(f"{head}\nusers:" + "\n".join(lines))
    facts = cdr("validate", "mine.yaml", "--json").json()
    assert (facts["stores"], facts["pools"], facts["device_cost"]) == (2, 1, 0)
