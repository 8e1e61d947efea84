"""The shipped scenarios, and the commands that list, start and check scenarios."""

import datetime
import json
import runpy
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import cdr_env
from cdr_baselines.play import make_env
from cdr_baselines.play import play as play_policy
from cdr_baselines.policies import make_policy
from cdr_env.devices.kind import DEVICE_KINDS
from cdr_env.readers.yamlfile import read_yaml
from cdr_env.scenario.jsonschema import json_schema
from cdr_env.scenario.registry import load_scenario

ROOT = Path(__file__).parents[2]
SHIPPED = ["paper39", "year39", "mixed39", "feeder33", "grid118"]


def play(scenario, episode):
    env = cdr_env.parallel_env(scenario)
    env.reset(seed=0, options={"episode": episode})
    while env.agents:
        env.step(env.default_actions())
    return env.history


def test_paper39_has_the_papers_factors_and_users():
    scenario = load_scenario("paper39")
    lb_per_kwh = scenario.generators.emission_kg_per_mwh / 453.59237
    assert sorted(lb_per_kwh) == pytest.approx([0] * 4 + [0.97] * 3 + [2.26] * 3)
    flexible_mw = sum(user.dynamics.nominal_mw for user in scenario.users)
    assert flexible_mw + scenario.fixed_loads.p_mw.sum() == pytest.approx(6254.23)
    assert flexible_mw / 6254.23 == pytest.approx(0.59, abs=0.005)
    assert not any(error.std_at_24h for error in scenario.profiles.errors)


def test_a_year39_user_is_flat_at_its_days_mean():
    scenario = load_scenario("year39")
    load = np.loadtxt(ROOT / "configs/data/simbench_2016.csv", delimiter=",", skiprows=1, usecols=1)
    day_mean = load.reshape(366, 24).mean(axis=1, keepdims=True)
    assert scenario.users[1].name == "load_4"
    assert np.allclose(scenario.users[1].dynamics.nominal_mw, 500 * day_mean, rtol=1e-12)


def test_every_farm_of_year39_has_its_own_errors():
    scenario = load_scenario("year39")
    columns = [column for column in scenario.generators.availability_profile if column]
    assert len(set(columns)) == 4
    assert all(scenario.profiles.errors[column].std_at_24h > 0 for column in columns)


@pytest.mark.parametrize(
    ("name", "steps", "test_days"), [("year39", 24, 56), ("mixed39", 72, 36), ("year39", 120, 10)]
)
def test_splits_share_no_week(name, steps, test_days):
    scenario = load_scenario(name, {"time": {"episode_steps": steps, "horizon_steps": steps}})
    weeks = set()
    for split in ("train", "validation", "test"):
        first = [
            datetime.date.fromisoformat(scenario.episode_labels[n]) for n in scenario.splits[split]
        ]
        days = [day + datetime.timedelta(n) for day in first for n in range(steps // 24)]
        own_weeks = {day.isocalendar()[:2] for day in days}
        assert not own_weeks & weeks
        weeks |= own_weeks
        assert steps > 72 or {day.month % 12 // 3 for day in days} == {0, 1, 2, 3}
    assert len(days) >= test_days


@pytest.mark.parametrize("name", SHIPPED)
def test_costs_are_strictly_convex_and_default_plans_need_no_emergency_supply(name):
    scenario = load_scenario(name)
    assert (scenario.generators.fuel_cost[:, 0] > 0).all()
    peak_row = scenario.profiles.actual[:, scenario.profiles.names.index("load")].argmax()
    episode = int(np.searchsorted(scenario.episode_starts, peak_row, side="right") - 1)
    assert not any(period.emergency_mw.any() for period in play(scenario, episode))


@pytest.mark.parametrize("day", ["2016-03-27", "2016-10-30"])
def test_the_days_on_which_the_clocks_change_play(day):
    time = {"first_day": day, "episode_steps": 30, "horizon_steps": 6}
    scenario = load_scenario("mixed39", {"time": time})
    history = play(scenario, 0)
    hours = 23 if "-03-" in day else 25
    load = scenario.profiles.actual[:hours, scenario.profiles.names.index("load")]
    bus_4_mwh = sum(period.load_mw[3] for period in history[:hours])
    assert bus_4_mwh == pytest.approx(500 * load.sum())


def test_a_few_lines_put_mixed39_on_two_years_of_texas(outside_data, tmp_path):
    file = json.dumps(str(outside_data / "ercot_2020_2021.csv"))
    (tmp_path / "texas.yaml").write_text(f"""
        extends: mixed39
        time: {{timezone: America/Chicago}}
        profiles:
          load: {{file: &ercot {file}, column: load}}
          wind_a: &wind {{file: *ercot, column: wind}}
          wind_b: *wind
          solar_a: &solar {{file: *ercot, column: solar}}
          solar_b: *solar
          temperature: {{file: *ercot, column: temperature_c}}
        """)
    scenario = load_scenario(tmp_path / "texas.yaml")
    assert (scenario.episode_labels[0], len(scenario.episode_labels)) == ("2020-01-01", 243)
    freeze = scenario.episode_labels.index("2021-02-15")
    temperature_c = scenario.profiles.actual[:, scenario.profiles.names.index("temperature")]
    assert temperature_c[scenario.episode_starts[freeze] :][:72].min() < -15
    for episode in (freeze, scenario.episode_labels.index("2020-08-13")):
        costs = [period.cost for period in play(scenario, episode)]
        assert np.isfinite(costs).sum() == 72


def test_scenarios_lists_what_ships(cdr):
    listed = {facts["name"]: facts for facts in cdr("scenarios", "--json").json()["scenarios"]}
    assert [listed[name]["buses"] for name in SHIPPED] == [39, 39, 39, 33, 118]
    assert listed["grid118"]["agents"] >= 30
    assert "feeder33" in cdr("scenarios").out


def test_the_shipped_schema_is_current():
    """Renew it with `cdr schema > configs/scenario.schema.json`."""

    def keys(schema):
        parts = {"": schema, **schema["$defs"]}
        return {
            name: list(part.get("anyOf", [part])[0]["properties"]) for name, part in parts.items()
        }

    shipped = json.loads((ROOT / "configs/scenario.schema.json").read_text())
    assert keys(shipped) == keys(json_schema(["deferrable", "thermostatic", "battery", "charger"]))


def test_an_editor_accepts_the_shipped_files_and_marks_a_wrong_key(cdr):
    jsonschema = pytest.importorskip("jsonschema")
    editor = jsonschema.Draft202012Validator(cdr("schema").json())
    for name in SHIPPED:
        editor.validate(json.loads(json.dumps(read_yaml(ROOT / f"configs/{name}.yaml"))))
    assert not editor.is_valid({"time": {"step_hour": 1}})
    assert not editor.is_valid({"time": {"step_hours": 25}})
    assert not editor.is_valid({"users": [{"kind": "thermostatic", "plugged_in": [18, 7]}]})


def test_a_starter_file_is_valid_as_it_stands(cdr, tmp_path, monkeypatch):
    net = pn.case9()
    net.bus["name"] = [f'[bold]Süd "{n}": #{n}' for n in range(9)]
    net.poly_cost = net.poly_cost.iloc[:1]
    monkeypatch.chdir(tmp_path)
    pp.to_json(net, "grid.json")
    assert cdr("new", "grid.json", "-o", "study/mine.yaml").code == 0
    result = cdr("validate", "study/mine.yaml", "--json").json()
    assert (result["buses"], result["agents"], result["emergency_mwh"]) == (9, 3, 0)
    assert load_scenario("study/mine.yaml").users[0].name == 'load_[bold]Süd "4": #4'
    again = cdr("new", "grid.json", "-o", "study/mine.yaml")
    assert (again.code, "exists" in again.err) == (2, True)


def test_validate_warns_of_emergency_supply_and_of_a_steady_signal(cdr, tmp_path):
    (warning,) = cdr("validate", "paper39", "--json").json()["warnings"]
    assert "never varies in this episode for load_3" in warning
    (tmp_path / "short.yaml").write_text("extends: paper39\nnetwork: {load_scale: 2}")
    result = cdr("validate", tmp_path / "short.yaml")
    assert (result.code, "need emergency supply" in result.err) == (0, True)


def test_validate_names_a_wrong_key_without_a_traceback(cdr, tmp_path):
    (tmp_path / "typo.yaml").write_text("extends: paper39\ntime: {horizon: 3}")
    result = cdr("validate", tmp_path / "typo.yaml")
    assert (result.code, result.out) == (2, "")
    assert "did you mean 'horizon_steps'" in result.err


@pytest.mark.parametrize("name", ["random", "greedy", "social"])
def test_the_example_device_is_played_within_its_tank(name, monkeypatch):
    monkeypatch.setattr(DEVICE_KINDS, "registered", {})
    example = runpy.run_path(str(ROOT / "examples/new_device.py"))
    policy = make_policy(name)
    env = make_env(example["SCENARIO"], policy)
    result = play_policy(env, policy)
    stored_hours = 4 + 2 * np.cumsum([period.load_mw[7] / 522 - 1 for period in env.history])
    assert -1e-6 < stored_hours.min() < stored_hours.max() < 8 + 1e-6
    assert stored_hours[-1] == pytest.approx(4)
    if name == "social":
        assert result.cost < sum(period.cost for period in play(example["SCENARIO"], 0))


def test_new_takes_a_bundled_network_by_its_bare_name(cdr, tmp_path):
    assert cdr("new", "case39", "-o", tmp_path / "mine.yaml").code == 0
    assert load_scenario(tmp_path / "mine.yaml").network.n_buses == 39
