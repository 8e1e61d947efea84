"""What a scenario's keys mean, on a hand-written three-bus network."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import cdr_env
from cdr_env.errors import InputError
from cdr_env.readers.networks.sources import load_case
from cdr_env.scenario.registry import load_scenario


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network(sn_mva=10)
    grid, town, farm = (pp.create_bus(net, 20, name=name) for name in ("grid", "town", "farm"))
    for ends in ((grid, town), (town, farm)):
        pp.create_line_from_parameters(net, *ends, 2, 0.1, 0.3, 0, 0.4, max_loading_percent=100)
    pp.create_ext_grid(net, grid, min_p_mw=-3, max_p_mw=20, min_q_mvar=-9, max_q_mvar=9)
    pp.create_sgen(net, farm, 2)
    pp.create_load(net, town, 3, 1)
    pp.create_load(net, town, 1, 1)
    pp.create_load(net, farm, 2, 0.5)
    return net


@pytest.fixture(scope="module")
def small(net):
    keys = {
        "network": {"source": load_case(net)},
        "profiles": {"sun": {"daily": [0, 1, 0]}, "price": {"daily": [30, 70]}},
        "fuels": {"grid": {"emission_kg_per_mwh": 400}, "solar": {"emission_kg_per_mwh": 0}},
        "network_generators": [
            {"fuel": "grid", "cost": [1, "price", 5]},
            {"table": "sgen", "fuel": "solar", "cost": [0, 0, 0], "availability": "sun"},
        ],
        "users": [{"kind": "deferrable", "buses": ["town"]}],
    }
    return lambda **overrides: load_scenario(keys, overrides)


def profile(scenario, name):
    return scenario.profiles.actual[:, scenario.profiles.names.index(name)]


def test_a_net_object_serves_as_the_network(small, net):
    assert small(network={"source": net}).network.bus_names == ("grid", "town", "farm")


def test_users_and_fixed_loads_add_up_to_the_networks_load(small):
    scenario = small(
        network={"load_scale": 2},
        fixed_loads={"by_bus": {"farm": "sun"}},
        users=[
            {"kind": "deferrable", "buses": ["town", "farm"], "share": 0.25},
            {"kind": "deferrable", "buses": ["town"], "load_mw": 5, "power_factor": 0.8},
        ],
    )
    assert [user.name for user in scenario.users] == ["load_town_1", "load_farm", "load_town_2"]
    assert [user.dynamics.nominal_mw[0, 0] for user in scenario.users] == [2, 1, 5]
    assert [user.mvar_per_mw for user in scenario.users] == pytest.approx([0.5, 0.25, 0.75])
    fixed = scenario.fixed_loads
    assert np.array([fixed.bus, fixed.p_mw, fixed.q_mvar]).tolist() == [[1, 2], [6, 3], [3, 0.75]]
    assert fixed.profile.tolist() == [0, 1]


def test_an_external_grid_that_can_export_earns_no_negative_emissions(small):
    scenario = small(
        profiles={"carbon": {"daily": [300, 650]}},
        fuels={"grid": {"emission_kg_per_mwh": "carbon"}},
    )
    units = scenario.generators
    buys, sells = units.names.index("ext_grid 0"), units.names.index("ext_grid 0 export")
    assert (units.p_min_mw[buys], units.p_max_mw[buys]) == (0, 20)
    assert (units.p_min_mw[sells], units.p_max_mw[sells]) == (-3, 0)
    factors = units.emission_kg_per_mwh * scenario.profiles.actual[:, units.emission_profile]
    assert factors[:, buys].tolist() == [300] * 12 + [650] * 12
    assert not factors[:, sells].any()
    prices = units.fuel_cost[:, 1] * scenario.profiles.actual[:, units.cost_profile]
    assert prices[:, buys].tolist() == prices[:, sells].tolist() == [30] * 12 + [70] * 12
    assert (units.fuel_cost[:, 2].sum(), units.q_max_mvar.sum()) == (5, 9)
    assert scenario.emergency_kg_per_mwh == 650


def test_a_round_trip_through_the_external_grid_must_cost_something(small):
    linear = {0: {"cost": [0, 50, 0]}}
    with pytest.raises(InputError, match="importing and exporting at once"):
        small(network_generators=linear)
    env = cdr_env.parallel_env(small(network_generators=linear, operator={"carbon_price_per_t": 9}))
    env.reset(seed=0)
    env.step(env.default_actions())
    (period,) = env.history
    assert period.emissions_kg == pytest.approx(400 * (6 + period.losses_mw), rel=1e-5)


def test_a_static_generator_must_run_unless_it_is_freed(small):
    def farm(**keys):
        units = small(network_generators={1: keys}).generators
        index = units.names.index("sgen 0")
        return units.must_run[index], units.p_min_mw[index], units.p_max_mw[index]

    assert farm() == (True, 2, 2)
    assert farm(capacity_mw=3) == (True, 3, 3)
    assert farm(must_run=False) == (False, 0, 2)


def test_no_generator_of_the_network_is_dropped_or_fuelled_unasked(small):
    diesel = [{"bus": "grid", "fuel": "grid", "capacity_mw": 9, "cost": [1, 1, 0]}]
    with pytest.raises(InputError, match="'sgen 0' at bus farm has no fuel"):
        small(network_generators=None, generators=diesel)
    with pytest.raises(InputError, match="no such generator at bus town"):
        small(network_generators={0: {"buses": ["grid", "town"]}})
    only = small(network_generators=[{"keep": False}], generators=diesel * 2)
    assert only.generators.names == ("grid_grid", "grid_grid_2")


def served(source, **keys):
    """The first period, with the network's generators replaced by one at 30 $/MWh."""
    keys |= {
        "network": {"source": source, "voltage_pu": [0.9, 1.1]},
        "time": {"episode_steps": 1},
        "fuels": {"gas": {"emission_kg_per_mwh": 400}},
        "generators": [{"bus": 0, "fuel": "gas", "capacity_mw": 99, "cost": [0, 30, 0]}],
        "users": [{"kind": "deferrable", "buses": [1], "load_mw": 1}],
    }
    env = cdr_env.parallel_env(keys)
    env.reset(seed=0)
    env.step(env.default_actions())
    (period,) = env.history
    assert period.emissions_kg == pytest.approx(400 * period.gen_mw[-1])
    return dict(zip(env.scenario.generators.names, period.gen_mw, strict=True))


@pytest.mark.parametrize(("worth", "taken_mw"), [(None, 4), (20, 4), (40, 6)])
def test_listed_generators_leave_a_controllable_load_and_a_charging_store(worth, taken_mw):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0, max_p_mw=0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 0.1, 0, 1)
    pp.create_load(net, 1, 5, controllable=True, min_p_mw=4, max_p_mw=6)
    pp.create_storage(net, 1, 2, 10)
    if worth:
        pp.create_poly_cost(net, 0, "load", -worth)
    assert served(net) == pytest.approx({"load 0": -taken_mw, "gas_0": taken_mw + 3}, abs=1e-5)
    dropped = served(net, network_generators=[{"keep": False}])
    assert dropped == pytest.approx({"gas_0": 3}, abs=1e-5)


def test_listed_generators_leave_matpowers_dispatchable_loads(tmp_path):
    (tmp_path / "case.m").write_text("""mpc.version = '2'; mpc.baseMVA = 100;
        mpc.bus = [0 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 1 1 0 0 0 0 1 1 0 20 1 1.1 0.9];
        mpc.gen = [0 0 0 9 -9 1 100 1 50 -50; 1 0 0 0 0 1 100 1 0 -7; 1 0 0 0 0 1 100 1 -2 -3];
        mpc.branch = [0 1 0 0.01 0 0 0 0 0 0 1];
        mpc.gencost = [2 0 0 2 1 0; 2 0 0 2 40 0; 2 0 0 2 20 0];""")
    expected = {"gen 2": -7, "gen 3": -2, "gas_0": 10}
    assert served(tmp_path / "case.m") == pytest.approx(expected, abs=1e-5)


def test_a_quoted_number_is_a_number_unless_a_profile_has_that_name(small):
    quoted = {
        "fuels": {"grid": {"emission_kg_per_mwh": "450.5"}},
        "network_generators": {0: {"cost": ["1", "-2e1", "5"]}},
        "users": {0: {"price_per_mwh": "12"}},
    }
    scenario = small(**quoted)
    assert scenario.generators.emission_kg_per_mwh[0] == 450.5
    assert scenario.generators.fuel_cost[0].tolist() == [1, -20, 5]
    assert scenario.users[0].price_per_mwh == 12
    named = small(**quoted, profiles={"12": {"daily": [7]}})
    assert named.profiles.names[named.users[0].price_profile] == "12"
    for wrong in ("-1", "1e999"):
        with pytest.raises(InputError, match=f"{wrong} is out of range"):
            small(fuels={"grid": {"emission_kg_per_mwh": wrong}})


def test_ramps_may_differ_and_scale_with_the_step(small):
    ramps = {"table": "ext_grid", "min_mw": 0, "ramp_share_per_hour": {"up": 0.1, "down": 0.3}}
    units = small(time={"step_hours": 0.5}, network_generators={0: ramps}).generators
    ramps_mw = dict(zip(units.names, np.c_[units.ramp_up_mw, units.ramp_down_mw], strict=True))
    assert ramps_mw["ext_grid 0"].tolist() == [1, 3]
    assert ramps_mw["sgen 0"].tolist() == [np.inf, np.inf]


def test_network_limits(small):
    limits = {"rating_scale": 2, "ratings_mva": {"line 1": 5}, "max_angle_degree": 30}
    network = small(network=limits | {"voltage_pu": [0.9, 1.05]}).network
    assert network.rating_pu * 10 == pytest.approx([2 * np.sqrt(3) * 20 * 0.4, 5])
    assert np.r_[-network.angle_min_rad, network.angle_max_rad] == pytest.approx(np.pi / 6)
    assert (set(network.vm_min_pu), set(network.vm_max_pu)) == ({0.9}, {1.05})


def test_a_daily_pattern_keeps_its_energy_at_any_step(small):
    scenario = small(time={"step_hours": 6, "episode_steps": 4, "start_hour": 3})
    assert profile(scenario, "sun") == pytest.approx([1 / 6, 1, 1 / 6, 0])
    assert profile(scenario, "price") == pytest.approx([30, 50, 70, 50])


@pytest.mark.parametrize(
    ("days", "starts", "hours"),
    [
        (("2024-03-30", "2024-04-01"), [0, 24, 47], [0, 1, 3, 4]),
        (("2024-10-26", "2024-10-28"), [0, 24, 49], [0, 1, 2, 2]),
    ],
)
def test_episodes_begin_at_local_midnight_across_a_clock_change(small, days, starts, hours):
    scenario = small(time={"timezone": "Europe/Berlin", "first_day": days[0], "last_day": days[1]})
    assert scenario.episode_starts.tolist() == starts
    assert scenario.episode_labels[::2] == days
    assert scenario.profiles.hour_of_day[24:28].tolist() == hours


def test_an_episode_that_the_clocks_push_into_another_split_is_in_neither(small):
    time = {"timezone": "Europe/Berlin", "first_day": "2024-03-30", "last_day": "2024-04-01"}
    splits = small(time=time | {"split_weeks": ["train", "test"]}).splits
    assert splits == {"train": (0,), "test": (2,), "all": (0, 1, 2)}


@pytest.fixture
def meter(tmp_path):
    """Quarter-hours from 21:00 on 1 January to 03:00 on the 4th."""
    time = pd.date_range("2024-01-01 21:00", "2024-01-04 02:45", freq="15min")
    table = pd.DataFrame({"time": time, "mwh": time.day * 0.25, "expected": time.day * 0.5})
    table.to_csv(tmp_path / "meter.csv", index=False)
    return {"file": tmp_path / "meter.csv", "column": "mwh", "timezone": "UTC"}


def test_a_file_sets_the_days_and_keeps_its_energy(small, meter):
    scenario = small(time={"timezone": "UTC"}, profiles={"meter": meter | {"energy": True}})
    assert scenario.episode_labels == ("2024-01-02", "2024-01-03")
    assert profile(scenario, "meter") == pytest.approx([2] * 24 + [3] * 24 + [4] * 3)
    with pytest.raises(InputError, match="expected timezone"):
        small(profiles={"meter": meter})
    with pytest.raises(InputError, match="meter: 2024-01-01 21:00 to 2024-01-04 03:00"):
        small(time={"timezone": "UTC", "first_day": "2024-01-01"}, profiles={"meter": meter})


def test_a_published_forecast_shares_its_profiles_scale_and_bounds(small, meter):
    sun = meter | {"scale": "peak", "forecast": "published", "error": {"std_at_24h": 0.1}}
    published = meter | {"column": "expected", "scale": "peak"}
    keys = {"time": {"timezone": "UTC"}, "profiles": {"sun": sun, "published": published}}
    scenario = small(**keys)
    assert profile(scenario, "published") == pytest.approx(2 * profile(scenario, "sun"))
    assert profile(scenario, "sun")[0] == 0.5
    assert (scenario.profiles.predicted[:, 1] == 1).all()
    error = scenario.profiles.errors[1]
    assert (error.std_at_24h, error.minimum, error.maximum) == (0.1, 0, 1)

    exact = small(**keys, forecast_errors=False).profiles
    assert (exact.predicted == exact.actual).all()
    assert not any(error.std_at_24h for error in exact.errors)


def test_a_profile_for_a_bus_without_load_is_refused(small):
    with pytest.raises(InputError, match=r"by_bus\.grid: this bus has no load"):
        small(fixed_loads={"by_bus": {"grid": "sun"}})


def test_profiles_that_share_a_file_log_its_note_once(small, tmp_path, caplog):
    path = tmp_path / "both.csv"
    times = pd.date_range("2021-01-01", periods=24, freq="h", tz="UTC")
    pd.DataFrame({"a": 0.5, "b": 30}, index=times).to_csv(path)
    keys = {"file": str(path), "timezone": "Europe/Berlin"}
    profiles = {"sun": keys | {"column": "a"}, "price": keys | {"column": "b"}}
    small(time={"timezone": "UTC"}, profiles=profiles)
    (message,) = caplog.messages
    assert message.startswith(f"profiles.sun, price: {path}: the times state their own zone")


def test_a_network_in_place_of_a_scenario_points_to_cdr_new(net, tmp_path):
    pp.to_json(net, tmp_path / "grid.json")
    (tmp_path / "case.m").write_text("% A case\nfunction mpc = case\n")
    for source in (net, tmp_path / "grid.json", tmp_path / "case.m"):
        with pytest.raises(InputError, match=r"a network, not a scenario.*cdr new"):
            load_scenario(source)
