"""Reading scenario files: YAML, extends, overrides, the registry, errors and limits."""

import pickle
import sys

import numpy as np
import pytest

from cdr_env.devices.deferrable import Deferrable
from cdr_env.devices.kind import DEVICE_KINDS, register_device_kind
from cdr_env.errors import InputError
from cdr_env.readers.yamlfile import read_yaml
from cdr_env.scenario import registry
from cdr_env.scenario.registry import list_scenarios, load_scenario, register_scenario


@pytest.fixture(autouse=True)
def _forget_registrations(monkeypatch):
    monkeypatch.setattr(registry._SCENARIOS, "registered", {})
    monkeypatch.setattr(DEVICE_KINDS, "registered", {})


@pytest.fixture
def write(tmp_path):
    def write(text, name="mine.yaml", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return path

    return write


def test_extends_merges_mappings_and_takes_the_files_name(write):
    scenario = load_scenario(write("extends: paper39\noperator: {carbon_price_per_t: 1e2}"))
    assert (scenario.name, scenario.description) == ("mine", "")
    assert (scenario.carbon_price_per_kg, scenario.emergency_price_per_mwh) == (0.1, 2000)


def test_a_list_is_replaced_whole_or_changed_by_position():
    replaced = load_scenario("paper39", {"users": [{"kind": "deferrable", "buses": np.array([4])}]})
    assert [user.name for user in replaced.users] == ["load_4"]
    changes = {1: {"capacity_mw": 7}, 2: None, "all": {"capacity_mw": 5}}
    changed = load_scenario("paper39", {"generators": changes}).generators
    assert changed.p_max_mw.tolist() == [5, 7] + [5] * 7
    assert "solar_32" not in changed.names


def test_null_removes_a_key_and_overrides_leave_the_shipped_scenario_alone():
    free = load_scenario("paper39", {"fuels": {"coal": {"ramp_share_per_hour": None}}})
    assert free.generators.ramp_up_mw[1] == np.inf
    assert load_scenario("paper39").generators.ramp_up_mw[1] == 300


def test_paths_are_relative_to_the_file_that_gives_them(write, monkeypatch, tmp_path):
    rows = "".join(f"2024-03-01T{hour:02}:00Z,{hour // 2 + 1}\n" for hour in range(24))
    write("time,mw\n" + rows, "base/data/load.csv")
    write(
        "extends: paper39\ntime: {timezone: UTC}\n"
        r"profiles: {load: {file: data\load.csv, column: mw, scale: peak}}",
        "base/base.yaml",
    )
    write("extends: ../base/base.yaml", "study/mine.yaml")
    monkeypatch.chdir(tmp_path)
    scenario = load_scenario("study/mine.yaml")
    assert scenario.profiles.actual[:, 1] == pytest.approx(np.arange(1, 13) / 12)

    write("time,mw\n" + rows.replace(",12\n", ",240\n"), "base/data/load.csv")
    assert load_scenario("study/mine.yaml").profiles.actual[0, 1] == pytest.approx(1 / 240)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore::UnicodeWarning")
def test_files_saved_on_windows_read_the_same(write, encoding):
    path = write("extends: paper39\r\ndescription: Zürich, 20 °C\r\n", encoding=encoding)
    assert load_scenario(path).description == "Zürich, 20 °C"


def test_scalars_mean_what_they_look_like(write):
    found = read_yaml(write("[NO, on, 010, 7:30, 1e3, -2, .5, true, ~, 2016-01-01, 1_0]"))
    assert found == ["NO", "on", "010", "7:30", 1000.0, -2, 0.5, True, None, "2016-01-01", "1_0"]
    assert read_yaml(write("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}"))["b"] == {"x": 1, "y": 3}


def aliases(levels):
    lines = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 10)}]" for n in range(levels)]
    return "\n".join(["a0: &a0 [1]", *lines])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found nothing"),
        ("- 1", "found a list"),
        ("name: [a\n", "line 2"),
        ("time:\n\tstep_hours: 1", "line 2: .* has a tab"),
        ("name:\xa0x\ntime:\n  step_hours: 1", "line 2: .* before has a no-break space"),
        ("name: a\ntime: {}\nname: b", "line 3: key 'name' is repeated from line 1"),
        ("format: 2\nnovelty: 1", "reads format 1, not 2; upgrade"),
        ("name: !!python/name:os.getcwd", "takes no ! tags"),
        ("a: &a [*a]", "contains itself"),
        pytest.param("[" * 21 + "]" * 21, "nesting is over the limit", id="deep"),
        pytest.param(aliases(12), "over the limit of 500,000 values", id="aliases"),
        pytest.param("#" * 5_000_001, "over the size limit", id="large"),
        ("extends: mine.yaml", "extends itself"),
        ("extends: yaer39", "did you mean 'year39'"),
        ("extends: other.yaml", "other.yaml: no such file"),
        ("name: bare", "missing key 'network'"),
    ],
)
def test_a_bad_file_is_refused_by_name(write, text, message):
    with pytest.raises(InputError, match=rf"(?s)mine\.yaml.*{message}"):
        load_scenario(write(text))


def user(**keys):
    return {"users": {0: keys}}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"netwrok": {}}, "netwrok: unknown key 'netwrok'; did you mean 'network'"),
        ({"time": {"step_hour": 1}}, "time.step_hour: .* did you mean 'step_hours'"),
        ({"fuels": {"gas": {"ramp_share_per_hour": {"upp": 1}}}}, "did you mean 'up'"),
        ({"profiles": {"load": {"error": {"std_at_24": 1}}}}, "did you mean 'std_at_24h'"),
        ({"generators": {3: {"fuel": "gass"}}}, r"generators\[3\]: .* did you mean 'gas'"),
        ({"generators": {3: {"bus": 40}}}, "unknown bus '40'"),
        ({"generators": {3: {"cost": None}}}, "expected cost"),
        ({"generators": {3: {"cost": [1, 2]}}}, r"generators\[3\].cost: expected more values"),
        ({"generators": {3: {"capacity_mw": np.nan}}}, "capacity_mw: expected a finite number"),
        ({"generators": {3: {"capacity_mw": True}}}, "capacity_mw: expected a number"),
        ({"generators": {3: {"min_mw": 901}}}, "above the capacity"),
        ({"generators": {3: {"min_mw": -5}}}, "export takes no ramp"),
        ({"generators": {10: {}}}, r"by position \(0 to 9, or all\)"),
        ({"network": {"voltage_pu": [1.1, 0.9]}}, r"voltage_pu: expected \[low, high\]"),
        ({"network": {"source": 39}}, "network: .*expected"),
        ({"network": {"source": {"bus": []}}}, "network: .*expected"),
        ({"network": {"voltage_pu": [94, 106]}}, "per unit"),
        ({"network": {"ratings_mva": {"line 99": 1}}}, "unknown branch"),
        ({"time": {"horizon_steps": 10**6}}, "horizon_steps: 1000000 is over the limit"),
        ({"time": {"episode_steps": 13}}, "an episode needs 13 steps"),
        ({"time": {"timezone": "Europe/Atlantis"}}, "unknown time zone"),
        (
            {"time": {"step_hours": 1, "first_day": "1900-01-01", "last_day": "2200-01-01"}},
            "over the limit",
        ),
        ({"time": {"first_day": "0001-01-01"}}, "first_day"),
        ({"time": {"first_day": "01/03/2024"}}, "first_day: expected a date as year-month-day"),
        (
            {"profiles": {"wind": [0.5] * 11}},
            "profiles.wind: expected one value for each of the 12",
        ),
        ({"profiles": {"wind": [500] * 12}}, "'wind' is 500 at step 0, but expected 0 to 1"),
        ({"profiles": {"load": [-1] * 12}}, "fixed_loads: load: profile 'load' is -1"),
        ({"profiles": {"load": {"file": "a.csv"}}}, "expected column"),
        ({"profiles": {"load": {"stamps": "end"}}}, "stamps applies only to a file"),
        (user(power_rang=[0, 1]), r"users\[0\].power_rang: .* did you mean 'power_range'"),
        (user(kind="deferable"), "did you mean 'deferrable'"),
        (user(price_per_mwh="tariff"), "unknown profile 'tariff'"),
        (user(buses=[2]), r"\(load_2\): its bus has no load"),
        (user(buses=[3, 3]), r"\(load_3_2\): .* add up to 2"),
        (user(buses=[3] * 20001), "20,001 agents is over the limit"),
        (user(share=0.5, load_mw=1), "not both"),
        (user(energy_range=2), r"\(load_3\): its power limits cannot deliver"),
        (user(need_spread=0.6), r"\(load_3\): with need_spread 0.6"),
        (user(plugged_in=[18, 7], deadline_hour=3), "leave out deadline_hour"),
        (user(kind="thermostatic"), "seasons need dates"),
        (user(kind="thermostatic", mode="heat"), "unknown profile 'temperature'"),
    ],
)
def test_a_bad_key_is_refused_with_its_place(overrides, message):
    with pytest.raises(InputError, match=f"(?s)^paper39 with overrides: .*{message}"):
        load_scenario("paper39", overrides)


def test_too_many_buses_are_refused(monkeypatch):
    monkeypatch.setattr("cdr_env.limits.BUSES", 38)
    with pytest.raises(InputError, match="39 buses is over the limit"):
        load_scenario({"extends": "paper39"})


def test_a_registered_name_works_from_any_folder(write, monkeypatch, tmp_path):
    write("extends: paper39\ntime: {horizon_steps: 3}", "study/file.yaml")
    monkeypatch.chdir(tmp_path / "study")
    register_scenario("ours", "file.yaml")
    monkeypatch.chdir(tmp_path)
    assert "ours" in list_scenarios()
    assert load_scenario("ours").name == "ours"
    assert load_scenario({"extends": "ours"}).horizon_steps == 3
    with pytest.raises(InputError, match="shipped"):
        register_scenario("paper39", "study/file.yaml")


def test_a_loaded_scenario_is_shared_read_only_and_pickles():
    scenario = load_scenario("paper39")
    assert load_scenario("paper39") is scenario is load_scenario(scenario)
    for array in (scenario.profiles.actual, scenario.users[0].dynamics.target):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    assert (pickle.loads(pickle.dumps(scenario)).profiles.actual == scenario.profiles.actual).all()
    with pytest.raises(InputError, match="already loaded"):
        load_scenario(scenario, {"forecast_errors": False})


def test_a_kind_may_not_reuse_a_key_of_all_users():
    class Clashing(Deferrable):
        share: float = 2

    register_device_kind("clashing", Clashing)
    with pytest.raises(InputError, match="its key 'share'"):
        load_scenario("paper39", user(kind="clashing"))


def test_installed_packages_add_scenarios_and_kinds(write, monkeypatch, tmp_path):
    write("Name: pumps\nVersion: 1\n", "pumps-1.dist-info/METADATA")
    write(
        "[cdr_env.scenarios]\npumped = pumps:SCENARIO\nbroken = pumps:ABSENT\n"
        "failing = pumps:fail\n"
        "[cdr_env.device_kinds]\npump = pumps:Pump\n",
        "pumps-1.dist-info/entry_points.txt",
    )
    write(
        "from cdr_env.devices.deferrable import Deferrable\n"
        "class Pump(Deferrable): pass\n"
        "def fail(): raise OSError('no data')\n"
        "SCENARIO = {'extends': 'paper39', 'users': [{'kind': 'pump', 'buses': [4]}]}\n",
        "pumps.py",
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert "pumped" in list_scenarios()
    assert "pumps" not in sys.modules
    assert [user.kind for user in load_scenario("pumped").users] == ["pump"]
    with pytest.raises(InputError, match="entry point pumps:ABSENT failed"):
        load_scenario("broken")
    with pytest.raises(InputError, match=r"'failing': its function failed.*no data"):
        load_scenario("failing")
