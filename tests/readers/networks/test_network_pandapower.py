"""pandapower nets as cases, and carbon flow on solved nets. `runpp` is the reference."""

import copy
import json
import subprocess
import sys
from dataclasses import asdict
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from cdr_env.errors import InputError
from cdr_env.readers.networks.bundled import bundled_net
from cdr_env.readers.networks.solved_net import SIGNS, net_carbon_intensity
from cdr_env.readers.networks.sources import load_case

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
FACTORS = {"ext_grid": 400, "gen": {1: 900, 2: 500, 3: 0}, "sgen": 20, "storage": 150, "load": 60}


@cache
def _every_element():
    net = pp.create_empty_network(sn_mva=10)
    for index, vn_kv in [(40, 110), (7, 20), (3, 20), (90, 20), (12, 20), (13, 20), (5, 10)]:
        pp.create_bus(net, vn_kv, index=index, name=f"b{index}")
    pp.create_bus(net, 20, index=60, name="off", in_service=False)
    pp.create_bus(net, 20, index=61, name="spare")
    pp.create_bus(net, 20, index=62, name="b62")
    pp.create_ext_grid(net, 40, vm_pu=1.02, va_degree=10)
    pp.create_transformer(net, 40, 7, "25 MVA 110/20 kV", tap_pos=-2, parallel=2)
    pp.create_transformer3w(net, 40, 90, 5, "63/25/38 MVA 110/20/10 kV", tap_pos=1)
    net.trafo3w["shift_mv_degree"] = 149.0
    for ends, options in [
        ((7, 3), {"parallel": 2, "max_loading_percent": 80}),
        ((7, 3), {}),
        ((3, 90), {}),
        ((7, 90), {"in_service": False}),
        ((7, 12), {}),  # open at bus 12
        ((12, 13), {}),  # beside a closed switch
        ((3, 60), {}),  # to a bus that is out of service
    ]:
        pp.create_line(net, *ends, 2.0, CABLE, **options)
    pp.create_impedance(
        net, 3, 13, 0.01, 0.03, 10, rtf_pu=0.0101, xtf_pu=0.0302, bf_pu=0.002, bt_pu=0.004
    )
    pp.create_switch(net, 12, 4, "l", closed=False)
    pp.create_switch(net, 13, 12, "b")
    pp.create_switch(net, 90, 62, "b", z_ohm=0.5)
    pp.create_switch(net, 3, 61, "b", closed=False)
    pp.create_shunt(net, 3, q_mvar=-0.4, p_mw=0.01, step=2, max_step=3)
    limits = {"min_p_mw": 0, "max_p_mw": 9, "controllable": True}
    pp.create_gen(net, 3, 1, in_service=False, **limits)
    pp.create_gen(net, 13, 2, vm_pu=1.04, name="turbine", **limits)
    pp.create_gen(net, 13, 1, vm_pu=1.04, **limits)
    pp.create_gen(net, 5, 0, vm_pu=1.0)
    net.gen[["min_q_mvar", "max_q_mvar"]] = -50.0, 50.0
    for gen, c1 in [(0, 10), (1, 20), (2, 30)]:
        pp.create_poly_cost(net, gen, "gen", c1, cp2_eur_per_mw2=0.5)
    pp.create_sgen(net, 90, 4, 0.5, scaling=0.5)
    pp.create_sgen(net, 7, -0.1)
    pp.create_storage(net, 5, -1.5, 10)
    pp.create_storage(net, 3, 0.7, 10)
    for bus, p_mw in [(3, 6), (3, 2), (12, 4), (5, 3), (62, 1), (7, -0.8)]:
        pp.create_load(net, bus, p_mw, 0.3, scaling=0.9)
    pp.create_motor(net, 5, 0.5, 0.9, efficiency_percent=95, loading_percent=80)
    pp.create_asymmetric_load(net, 7, p_a_mw=0.1, p_b_mw=0.2, q_c_mvar=0.05)
    pp.create_ward(net, 90, 0.3, 0.1, 0.2, 0.05)
    pp.create_xward(net, 7, 0.2, 0.1, 0.1, 0.02, r_ohm=1, x_ohm=20, vm_pu=1.03)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


@pytest.fixture
def net():
    return copy.deepcopy(_every_element())


def by_name(elements):
    return {element.name: element for element in elements}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trafo3w_losses": "star", "trafo_model": "pi"},
        {"trafo3w_losses": "lv", "switch_rx_ratio": 0.5},
        {"calculate_voltage_angles": False},
        {"enforce_p_lims": True, "enforce_q_lims": True},
        {"voltage_depend_loads": False},
    ],
    ids=str,
)
def test_the_case_reproduces_the_power_flow_of_every_element(net, options):
    net.sgen.loc[0, ["max_p_mw", "min_q_mvar"]] = 3, 0.7
    net.load["const_z_p_percent"] = 40.0 * ("voltage_depend_loads" in options)
    pp.set_user_pf_options(net, **options)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    case = load_case(net)
    grid = case.network
    admittance = np.diag(grid.shunt_pu)
    f, t = grid.from_bus, grid.to_bus
    for cells, y in [
        ((f, f), grid.y_ff),
        ((f, t), grid.y_ft),
        ((t, f), grid.y_tf),
        ((t, t), grid.y_tt),
    ]:
        np.add.at(admittance, cells, y)

    def phasor(vm_pu, va_degree):
        return vm_pu * np.exp(1j * np.radians(va_degree))

    known = {net.bus.name[i]: phasor(r.vm_pu, r.va_degree) for i, r in net.res_bus.iterrows()}
    known["xward 0 end"] = phasor(*net.res_xward.loc[0, ["vm_internal_pu", "va_internal_degree"]])
    voltage = np.array([known.get(name, np.nan) for name in grid.bus_names])
    inner = np.isnan(voltage)  # nothing is connected to these, so their currents sum to zero
    voltage[inner] = np.linalg.solve(
        admittance[inner][:, inner], -admittance[inner][:, ~inner] @ voltage[~inner]
    )
    surplus = -grid.base_mva * voltage * np.conj(admittance @ voltage)
    for load in case.loads:
        surplus[load.bus] -= complex(load.p_mw, load.q_mvar)
    for unit in case.units:
        if unit.table in ("gen", "ext_grid"):
            index = 1 if unit.name == "turbine" else int(unit.name.split()[1])
            surplus[unit.bus] += complex(*net[f"res_{unit.table}"].loc[index, ["p_mw", "q_mvar"]])
        elif unit.table == "xward":
            surplus[unit.bus] = surplus[unit.bus].real
        else:
            surplus[unit.bus] += complex(unit.p_max_mw, unit.q_max_mvar)
    assert np.abs(surplus).max() < 1e-7
    assert np.abs(np.angle(voltage / np.exp(1j * grid.va_start_rad))).max() < 0.1


def test_buses_keep_their_order_and_fused_ones_become_aliases(net):
    grid = load_case(net).network
    assert grid.bus_names[:7] == ("b40", "b7", "b3", "b90", "b12", "b5", "b62")
    assert set(grid.bus_names[7:]) == {
        "xward 0 end",
        "trafo3w 0 hv end",
        "line 4 end",
        "line 6 end",
    }
    assert grid.bus_aliases == {"b13": 4}
    assert (grid.from_bus != grid.to_bus).all()
    net.bus.loc[7, "name"] = "b3"
    assert load_case(net).network.bus_names[:3] == ("40", "7", "3")


def test_limits_and_costs_come_from_the_nets_own_tables(net):
    pp.create_load(net, 3, 1, controllable=True, min_p_mw=0.5, max_p_mw=2, name="mill")
    pp.create_poly_cost(net, net.load.index[-1], "load", -50, cp2_eur_per_mw2=3)
    case = load_case(net)
    units, grid = by_name(case.units), case.network
    assert (units["turbine"].cost, units["gen 2"].cost) == ((0.5, 20, 0), (0.5, 30, 0))
    assert (units["mill"].p_min_mw, units["mill"].p_max_mw) == (-2, -0.5)
    assert units["mill"].cost == (3, 50, 0)
    fixed = {name: (u.p_min_mw, u.p_max_mw) for name, u in units.items() if u.must_run}
    assert fixed == {
        "gen 3": (0, 0),
        "sgen 0": (2, 2),
        "load 5": (0.8 * 0.9,) * 2,
        "storage 0": (1.5, 1.5),
        "xward 0 source": (0, 0),
    }
    assert 100 < units["ext_grid 0"].p_max_mw == -units["ext_grid 0"].p_min_mw < 1e4
    assert grid.vm_min_pu[0] == grid.vm_max_pu[0] == 1.02
    assert grid.rating_pu[0] * 10 == pytest.approx(0.8 * 2 * 0.362 * 20 * 3**0.5)
    assert np.isinf(grid.rating_pu[1:]).all()


@pytest.mark.parametrize(("cp2", "cp0", "noted"), [(0, 0, False), (3, 0, True), (0, 7, True)])
def test_a_loads_cost_that_runopp_reads_otherwise_is_noted(net, caplog, cp2, cp0, noted):
    load = pp.create_load(net, 3, 1, controllable=True, min_p_mw=0.5, max_p_mw=2)
    pp.create_poly_cost(net, load, "load", -50, cp0_eur=cp0, cp2_eur_per_mw2=cp2)
    assert by_name(load_case(net).units)["load 6"].cost == (cp2, 50, cp0)
    assert ("load 6: the cost" in caplog.text and "runopp negates" in caplog.text) == noted


def test_the_cost_of_a_removed_element_is_skipped_with_a_note(net, caplog):
    before = load_case(net).units
    pp.create_poly_cost(net, 8, "ext_grid", 5)
    assert load_case(net).units == before
    assert "poly_cost 3: skipped" in caplog.text


@pytest.mark.parametrize("add", [pp.create_sgen, lambda n, bus, p: pp.create_sgens(n, [bus], p)])
def test_adding_an_sgen_leaves_the_others_fixed_though_their_flags_were_empty(net, add):
    for flag in ("controllable", "reactive_capability_curve"):
        net.sgen[flag] = np.full(2, np.nan, dtype=object)  # as in SimBench
    add(net, 3, 0.25)
    units = by_name(load_case(net).units)
    assert [(units[n].p_min_mw, units[n].must_run) for n in ("sgen 0", "sgen 2")] == [
        (2, True),
        (0.25, True),
    ]


def test_a_stray_flag_on_an_sgen_with_limits_is_refused_unless_it_has_a_cost(net):
    net.sgen.loc[0, ["controllable", "reactive_capability_curve", "max_p_mw"]] = True, True, 3
    with pytest.raises(InputError, match=r"sgen 0: .* Set controllable as you mean it"):
        load_case(net)
    pp.create_poly_cost(net, 0, "sgen", 5)
    assert not by_name(load_case(net).units)["sgen 0"].must_run


def test_loading_leaves_the_net_unchanged(net):
    before = pp.to_json(net)
    load_case(net)
    assert pp.to_json(net) == before


def set_cell(table, index, column, value):
    def change(net):
        net[table].loc[index, column] = value

    return change


def share_the_slack(net):
    pp.set_user_pf_options(net, distributed_slack=True)
    net.gen["slack_weight"] = 1.0


def name_a_curve(net):
    net.sgen.loc[0, ["reactive_capability_curve", "id_q_capability_characteristic"]] = True, 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda n: pp.create_load(n, 61, 1), "load 6 at bus spare: islanded"),
        (lambda n: pp.create_load(n, 60, 1), "load 6 at bus off: islanded"),
        (lambda n: pp.create_sgen(n, 61, 1), "sgen 2 at bus spare: islanded"),
        (lambda n: pp.create_svc(n, 3, 1, -10, 1, 130), "svc 0: FACTS"),
        (lambda n: pp.create_poly_cost(n, 0, "load", 5), "load 0: a cost on a fixed demand"),
        (lambda n: pp.create_poly_cost(n, 3, "gen", 5), "gen 3 has a cost, so it needs max_p_mw"),
        (lambda n: pp.create_ext_grid(n, 40, vm_pu=1.0), "ext_grid 1: vm_pu"),
        (lambda n: n.update(pump=pd.DataFrame({"bus": [3]})), "pump 0: elements of the table"),
        (lambda n: n.update(f_hz=None), "f_hz is None"),
        (lambda n: n.update(sn_mva=0), "sn_mva is 0"),
        (lambda n: pp.set_user_pf_options(n, tdpf=True), "tdpf"),
        (lambda n: pp.set_user_pf_options(n, ac=False), "ac: this power flow option"),
        (share_the_slack, "gen 3: .* distributed_slack"),
        (name_a_curve, "sgen 0: reactive capability curves"),
        (set_cell("poly_cost", 1, "et", "gens"), "poly_cost 1: et is 'gens'"),
        (set_cell("poly_cost", 1, "cq1_eur_per_mvar", 1), "gen 1: costs of reactive power"),
        (set_cell("load", 1, "const_z_p_percent", 30), "load 1: voltage-dependent"),
        (set_cell("storage", 0, "controllable", True), "storage 0: controllable storage"),
        (set_cell("load", 2, "p_mw", np.nan), "load 2: p_mw is None"),
        (set_cell("load", 2, "bus", 999), "load 2: its bus does not exist"),
        (set_cell("line", 1, "length_km", 0), "line 1: no impedance"),
        (set_cell("line", 1, "x_ohm_per_km", np.nan), "line 1: a parameter is missing"),
        (set_cell("gen", 2, "min_p_mw", 10), "gen 2: a lower power limit"),
        (set_cell("ext_grid", 0, "in_service", False), "no external grid"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(net, change, message):
    change(net)
    with pytest.raises(InputError, match=message):
        load_case(net)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_json_file_gives_the_case_of_its_net(net, tmp_path, encoding):
    (tmp_path / "net.json").write_text(pp.to_json(net), encoding=encoding)
    read, direct = load_case("net.json", tmp_path), load_case(net)
    assert (list(by_name(read.units)), read.loads) == (list(by_name(direct.units)), direct.loads)
    assert read.network.bus_names == direct.network.bus_names
    np.testing.assert_allclose(read.network.y_ft, direct.network.y_ft, rtol=1e-12)


@pytest.mark.parametrize("version", [pp.__format_version__, "3.0.0"])
def test_a_controller_in_a_file_is_refused_by_name_unless_it_is_off(net, tmp_path, version):
    loads = load_case(net).loads
    net.format_version = version
    pp.control.ContinuousTapControl(net, 0, 1.0, in_service=False)
    pp.to_json(net, tmp_path / "net.json")
    assert load_case(tmp_path / "net.json").loads == loads
    net.controller["in_service"] = True
    pp.to_json(net, tmp_path / "net.json")
    with pytest.raises(InputError, match=r"net\.json: controller 0: controllers"):
        load_case(tmp_path / "net.json")


def tagged(module, name, content, **options):
    return {"_module": module, "_class": name, "_object": content, **options}


def as_net(content):
    return tagged("pandapower.auxiliary", "pandapowerNet", content)


def as_table(cell):
    content = json.dumps({"columns": ["name"], "index": [0], "data": [[cell]]})
    return tagged("pandas.core.frame", "DataFrame", content, orient="split")


PROBE = tagged("cdr_probe", "Probe", "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(PROBE), "cdr_probe"),
        (json.dumps(as_net({"bus": as_table(PROBE)})), "cdr_probe"),
        (json.dumps(as_net(json.dumps({"bus": as_table([PROBE])}))), "cdr_probe"),
        (json.dumps(as_net({"name": json.dumps(PROBE)})), "cdr_probe"),
        (json.dumps(as_net({"x": PROBE})).replace("_module", r"\u005fmodule"), "cdr_probe"),
        (json.dumps(as_net({"x": tagged("numpy", "load", "x.npy")})), "numpy.load"),
        (json.dumps(as_net({"bus": tagged("pandas", "DataFrame", "/net.json")})), "not valid JSON"),
        (json.dumps(as_net({"bus": as_table(1) | {"engine": "pyarrow"}})), "option 'engine'"),
        ("[" * 60 + "]" * 60, "nested deeper"),
        ("[" * 5000, "nested deeper"),
        ("{}", "expected a network"),
    ],
    ids=range(11),
)
def test_a_json_file_cannot_choose_what_is_imported(tmp_path, monkeypatch, text, message):
    (tmp_path / "cdr_probe.py").write_text("class Probe: ...")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_case(tmp_path / "net.json")
    assert "cdr_probe" not in sys.modules


@pytest.mark.parametrize(
    "name", ["case_39", "runpp", "from_json", "sorted_from_json", "os", "../x"]
)
def test_only_networks_follow_the_prefix(name):
    with pytest.raises(InputError, match="bundles no such network"):
        load_case(f"pandapower:{name}")


def test_a_bundled_network_is_cached_exactly_and_then_needs_no_pandapower(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    fresh, cached = load_case("pandapower:case39"), load_case("pandapower:case39")
    np.testing.assert_equal(asdict(cached), asdict(fresh))
    assert (cached.units, cached.network.bus_names) == (fresh.units, fresh.network.bus_names)
    assert fresh.network.bus_names == tuple(str(n) for n in range(1, 40))
    assert fresh.bus_xy.shape == (39, 2)
    code = (
        "import sys; from cdr_env.grid.sources import load_case; load_case('pandapower:case39');"
        "sys.exit('pandapower' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    (file,) = tmp_path.rglob("*.json")
    file.write_text("{")
    assert load_case("pandapower:case39").units == fresh.units


def test_a_randomly_drawn_network_is_always_the_same():
    first, second = (bundled_net("create_kerber_landnetz_kabel_1") for _ in range(2))
    assert first.line.equals(second.line)


def carbon_balance_kg(net, intensity, factors):
    """What all elements emit, and what all elements and branches take from their buses."""
    emitted = taken = 0.0
    for table, sign in SIGNS.items():
        for index, p_mw in (sign * net[f"res_{table}"].p_mw).items():
            factor = factors.get(table)
            if p_mw > 1e-9:
                emitted += p_mw * (factor[index] if isinstance(factor, dict) else factor)
            elif p_mw < 0:
                taken -= p_mw * intensity[net[table].bus[index]]
    for table, ends in [
        ("line", {"from": "from_bus", "to": "to_bus"}),
        ("impedance", {"from": "from_bus", "to": "to_bus"}),
        ("trafo", {"hv": "hv_bus", "lv": "lv_bus"}),
        ("trafo3w", {"hv": "hv_bus", "mv": "mv_bus", "lv": "lv_bus"}),
        ("switch", {"from": "bus", "to": "element"}),
    ]:
        for index in net[table].query("z_ohm > 0").index if table == "switch" else net[table].index:
            p_mw = net[f"res_{table}"].loc[index, [f"p_{side}_mw" for side in ends]].to_numpy()
            senders = net[table].loc[index, list(ends.values())][p_mw > 1e-9]
            if len(senders):
                taken += p_mw.sum() * np.average(intensity[senders], weights=p_mw[p_mw > 1e-9])
    return emitted, taken


@pytest.mark.parametrize("sgen_mw", [4, 60])
def test_carbon_is_conserved_whether_the_grid_imports_or_exports(net, sgen_mw):
    net.sgen.loc[0, "p_mw"] = sgen_mw
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    exports = net.res_ext_grid.p_mw[0] < 0
    assert exports == (sgen_mw == 60)
    factors = {table: f for table, f in FACTORS.items() if table != "ext_grid" or not exports}
    intensity = net_carbon_intensity(net, factors)
    emitted, taken = carbon_balance_kg(net, intensity, factors)
    assert taken == pytest.approx(emitted, rel=1e-7)
    assert intensity.index.equals(net.bus.index)
    assert intensity[12] == intensity[13]
    assert list(intensity.index[intensity.isna()]) == [60, 61]


def test_one_factor_for_everything_is_every_buss_intensity(net):
    intensity = net_carbon_intensity(net, dict.fromkeys(FACTORS, 300))
    np.testing.assert_allclose(intensity.dropna(), 300)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"storage": {}}, "storage 0: injects power"),
        ({"load": np.nan}, "load 5: injects power"),
        ({"gen": pd.Series({1: 900})}, "gen 2: injects power"),
        ({"gen": {8: 1}}, "no such gen"),
        ({"gens": 1}, "'gens'.*expected one of"),
        ({"sgen": "solar"}, "expected one number"),
    ],
)
def test_a_missing_or_misplaced_factor_is_an_error(net, change, message):
    with pytest.raises(InputError, match=message):
        net_carbon_intensity(net, FACTORS | change)


def test_a_net_without_current_results_is_an_error(net):
    pp.create_load(net, 3, 1)
    with pytest.raises(InputError, match="res_load does not match"):
        net_carbon_intensity(net, FACTORS)
    net.converged = False
    with pytest.raises(InputError, match="converged"):
        net_carbon_intensity(net, FACTORS)
