"""The history as pandas tables, and as the files of `cdr run`."""

import numpy as np
import pandas as pd
import pytest

import cdr_env

WITH_A_STORE = """
extends: year39
time: {last_day: 2016-01-05, episode_steps: 4}
storage: [{bus: 16, power_mw: 200, energy_mwh: 400, efficiency: 1}]
"""


def played(scenario, episode=0, **options):
    env = cdr_env.parallel_env(scenario, **options)
    env.reset(seed=0, options={"episode": episode})
    while env.agents:
        env.step(env.default_actions())
    return env


@pytest.fixture
def file(tmp_path):
    (tmp_path / "mine.yaml").write_text(WITH_A_STORE)
    return tmp_path / "mine.yaml"


def test_every_field_is_in_one_table_under_its_labels(file):
    env = played(file, 3)
    tables, scenario, period = env.history_tables(), env.scenario, env.history[2]
    numbers = {name: table.select_dtypes("number") for name, table in tables.items()}
    columns = [column for table in numbers.values() for column in table]
    flags = [f"{name}_in_service" for name, table in tables.items() if "in_service" in table]
    assert sorted(columns + flags) == sorted([*period._fields, "losses_mw"])
    time = tables["system"].index[2]
    assert time.isoformat() == "2016-01-01T14:00:00+01:00"
    for table in numbers.values():
        for column in table:
            np.testing.assert_array_equal(table[column].loc[time], getattr(period, column))
    assert tables["user"].loc[(time, "load_15"), "bus"] == "15"
    assert tables["generator"].loc[time].index.tolist() == list(scenario.generators.names)


def test_power_balances_at_each_bus_by_its_label(file):
    tables = played(file, 3).history_tables()

    def at_buses(name, column, bus="bus"):
        summed = tables[name].groupby(["time", bus])[column].sum().rename_axis(["time", "bus"])
        return summed.reindex(tables["bus"].index, fill_value=0.0)

    supply = at_buses("generator", "gen_mw") + at_buses("store", "store_mw")
    sent = at_buses("branch", "p_from_mw", "from_bus") + at_buses("branch", "p_to_mw", "to_bus")
    taken = tables["bus"].eval("load_mw + spill_mw - emergency_mw")
    assert tables["store"]["store_mw"].abs().max() > 1
    assert (supply - sent - taken).abs().max() < 1e-2


@pytest.mark.parametrize(
    ("day", "hours"), [("2016-03-27", [0, 1, 3, 4, 5]), ("2016-10-30", [0, 1, 2, 2, 3])]
)
def test_times_follow_the_clocks_when_they_change(day, hours):
    scenario = cdr_env.load_scenario("year39", {"time": {"timezone": "Europe/Berlin"}})
    env = cdr_env.parallel_env(scenario)
    env.reset(seed=0, options={"episode": scenario.episode_labels.index(day)})
    for _ in hours:
        env.step(env.default_actions())
    times = env.history_tables()["system"].index
    assert (str(times[0].date()), times.hour.tolist(), times.is_unique) == (day, hours, True)


def test_without_dates_time_counts_from_midnight_and_tables_may_be_empty():
    assert all(table.empty for table in cdr_env.parallel_env().history_tables().values())
    tables = played("paper39").history_tables()
    assert tables["system"].index.tolist() == [pd.Timedelta(hours=h) for h in range(0, 24, 2)]
    assert tables["store"].empty


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_cdr_run_writes_them(cdr, file, tmp_path, kind):
    folder = tmp_path / "new" / "day"
    words = ["--episode", 3, "--history", folder, "--history-format", kind, "--json"]
    result = cdr("run", file, *words).json()
    read = pd.read_csv if kind == "csv" else pd.read_parquet
    tables = {path.stem: read(path) for path in folder.glob(f"*.{kind}")}
    assert sorted(tables) == ["branch", "bus", "generator", "store", "system", "user"]
    assert tables["system"]["cost"].sum() == pytest.approx(result["cost"], rel=1e-12)
    footprints = tables["user"].groupby("user")["footprint_kg"].sum().to_dict()
    assert footprints == pytest.approx(result["footprint_kg"], rel=1e-12)
    assert str(tables["bus"].reset_index()["time"][0]) == "2016-01-01 12:00:00+01:00"


def test_cdr_run_names_a_bad_folder_or_format(cdr, file, tmp_path):
    for words, message in [
        (["--history", file], "--history: expected a folder"),
        (["--history", tmp_path, "--history-format", "xls"], "--history-format: expected one of"),
        (["--history-format", "parquet"], "--history-format: it needs --history"),
    ]:
        refused = cdr("run", "paper39", *words)
        assert refused.code == 2
        assert message in refused.err
