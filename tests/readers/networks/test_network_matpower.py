"""MATPOWER files as cases."""

import contextlib
import re
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from cdr_env.errors import InputError
from cdr_env.grid.case import Load, Unit
from cdr_env.readers.networks import assembly, sources
from cdr_env.readers.networks.matlab import read_script
from cdr_env.readers.networks.sources import load_case

CASE = """function mpc = tiny
% Zürich's test case; it isn't real
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    30 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    7 1 90 30 2 19 1 1 0 230 1 1.05 0.95;  % [a comment
    12 2 -5 1 0 0 1 1 0 230 1 1.1 0.9;
    99 4 0 0 0 0 1 1 0 230 1 1.1 0.9;
];
%{
mpc.baseMVA = 1;
%}
mpc.gen = [
    30 0 0 Inf -Inf 1 100 1 200 10;
    12 0 0 50 -50 1 100 0 80 0;
    12, 0, 0, 40, -40, ... a condenser
        1, 100, 1, 0, 0
];
mpc.branch = [
    30 7 0.01 0.1 0.2 0 0 0 0 0 1 -360 360;
    7 12 0 0.2 0.1 150 0 0 0.95 30 1 0 0;
    30 7 0.01 0.1 0 0 0 0 0 0 0 -360 360;
    30 7 0.02 0.3 0 0 0 0 0 0 1 0 20;
    12 99 0.01 0.1 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [2 0 0 4 0 0.1 20 5; 1 0 0 2 0 0 80 900; 2 0 0 2 3 1 0 0];
mpc.bus_name = {'50% [a'; 'it''s'; 'c'; 'd'};
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("cases") / "tiny.m"

    def read(text=CASE, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return load_case(path)

    return read


def test_buses_units_and_loads(read):
    case = read()
    assert case.network.bus_names == ("30", "7", "12")
    assert case.network.shunt_pu[1] == 0.02 + 0.19j
    assert case.loads == (Load("load 7", 1, 90, 30),)
    slack, condenser, negative_load = case.units
    assert (slack.p_min_mw, slack.p_max_mw, slack.cost) == (10, 200, (0.1, 20, 5))
    assert 1000 < slack.q_max_mvar < 1e5
    assert condenser == Unit("gen 3", "gen", 2, 0, 0, -40, 40, (0, 3, 1))
    assert negative_load == Unit("load 12", "load", 2, 5, 5, -1, -1, must_run=True)


def test_branches(read):
    grid = read().network
    assert grid.branch_names == ("branch 1", "branch 2", "branch 4")
    np.testing.assert_equal(grid.rating_pu, [np.inf, 1.5, np.inf])
    np.testing.assert_equal(grid.angle_min_rad, [-np.inf, -np.inf, 0])
    np.testing.assert_allclose(np.degrees(grid.angle_max_rad), [np.inf, np.inf, 20])
    np.testing.assert_allclose(np.degrees(grid.va_start_rad), [0, 0, -30])
    # With both ends of the series impedance at 1 pu, only the charging draws power.
    voltage = np.array([0.95 * np.exp(1j * np.radians(30)), 1])
    current = np.array([[grid.y_ff[1], grid.y_ft[1]], [grid.y_tf[1], grid.y_tt[1]]]) @ voltage
    np.testing.assert_allclose(voltage * current.conj(), [-0.05j, -0.05j], atol=1e-12)


def test_each_island_has_one_reference_and_further_slack_angles_are_held(read):
    text = CASE.replace("12 2 -5 1 0 0 1 1 0", "12 3 -5 1 0 0 1 1 -28")
    joined, split = read(text).network, read(text.replace("0.95 30 1", "0.95 30 0")).network
    assert joined.is_reference.tolist() == [True, False, False]
    assert joined.va_min_rad[2] == joined.va_max_rad[2] == np.radians(-28)
    assert split.is_reference.tolist() == [True, False, True]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "cp850"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(read, encoding, line_end):
    np.testing.assert_equal(asdict(read(CASE.replace("\n", line_end), encoding)), asdict(read()))


def test_the_unit_conversions_of_distribution_cases_are_applied(read):
    case = read(
        CASE
        + """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        [F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
        Vbase = mpc.bus(1, BASE_KV) * 1e3;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / 1e8);
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
        mpc.bus(2, QD) = mpc.bus(2, PD) * sin(acos(0.8));"""
    )
    assert (case.loads[0].p_mw, case.loads[0].q_mvar) == pytest.approx((0.09, 0.054))
    assert case.network.y_ft[0] == pytest.approx(-529 / (0.01 + 0.1j))


@pytest.mark.parametrize(
    "call",
    [
        "[~, ~, ~, ~, ~, ~, ~, ~, PMAX] = idx_gen",
        "[GEN_BUS ~ ~ QMAX ~,~,MBASE, ...\n ~ PMAX, ~] = idx_gen()",
    ],
)
def test_a_tilde_skips_an_output(read, call):
    assert read(f"{CASE}{call}; mpc.gen(1, PMAX) = 50;").units[0].p_max_mw == 50


SOLVED_VERSION_1 = """baseMVA = 100; bus = [1 3 0 0 0 0 1 1 0 20 1 1 1; 2 1 9 3 0 0 1 1 0 20 1 2 0];
gen = [1 9 3 30 -30 1 100 1 50 0 0 4.5 0 0];
branch = [1 2 0 0.2 0 0 0 0 0 0 1 9 3 -9 -3 0 0];
areas = [1 1]; gencost = [2 0 0 2 30 0];
"""
IN_A_STRUCT = re.sub(r"(\w+ =)", r"mpc.\1", SOLVED_VERSION_1)


@pytest.mark.parametrize(
    "text",
    [
        SOLVED_VERSION_1,
        "function [baseMVA, bus, gen, branch, areas, gencost] = old\n" + SOLVED_VERSION_1,
        "function [baseMVA, bus, gen, branch, area, costs] = old\nscale = 2;"
        + SOLVED_VERSION_1.replace("areas", "area").replace("gencost", "costs"),
        IN_A_STRUCT,
        IN_A_STRUCT + "mpc.version = '1';",
    ],
    ids=range(5),
)
def test_the_solution_in_a_version_1_case_is_not_taken_for_limits(read, tmp_path, text):
    fields = {name.removeprefix("mpc."): value for name, value in read_script(text).items()}
    savemat(tmp_path / "old.mat", fields)
    for case in (read(text), load_case(tmp_path / "old.mat")):
        assert case.units == (Unit("gen 1", "gen", 0, 0, 50, -30, 30, (0, 30, 0)),)
        assert np.isinf([case.network.angle_min_rad, case.network.angle_max_rad]).all()


def test_angle_limits_that_matpower_would_not_read_are_noted(read, caplog):
    assert np.isinf(read(CASE.replace("mpc.version = '2';", "")).network.angle_max_rad).all()
    assert "add mpc.version = '2'" in caplog.text


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "if true, mpc.baseMVA = 1; end",
        "mpc.bus(2, :) = [];",
        "mpc.bus(0, 3) = 1;",
        "mpc.bus(1:2, 3) = 1;",
        "mpc.bus(:, [3 4]) = mpc.bus(:, [3 4]) * mpc.bus([1 2], [3 4]);",
        "mpc.baseMVA = 2^3^2;",
        "mpc.baseMVA = [1 2]';",
        "disp('hello')",
        "[a(1), PG] = idx_gen;",
        "x = __import__('math');",
    ],
)
def test_other_statements_are_refused_with_their_line(read, statement):
    with pytest.raises(InputError, match=r"tiny\.m: line 29: the statement"):
        read(CASE + statement)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("99 4 0 0", "99 4 3 0", "load 99 at bus 99: islanded"),
        ("0.95 30 1", "0.95 30 0", "gen 3 at bus 12, load 12 at bus 12: islanded"),
        ("99 4", "7 4", "bus row 4: its bus number is used twice"),
        ("12 99", "12 98", "branch row 5: bus 98 does not exist"),
        ("7 1 90 30", "7 1 90", "line 7: 12 columns; expected 13"),
        ("7 1 90", "7 1 9O", "line 7: expected a number"),
        ("7 1 90", "7 1 NaN", "bus row 2: pd is NaN"),
        ("1.05 0.95", "0.95 1.05", "bus 7: no voltage"),
        ("0.02 0.3", "0 0", "branch 4: no impedance"),
        ("4 0 0.1", "4 1 0.1", "gencost row 1: cubic"),
        ("1 0 0];", "1 0 0" + "; 2 0 0 2 1 0 0 0" * 3 + "];", "row 4.*reactive"),
        ("40, -40, ... a condenser\n        1, 100, 1, 0, 0", "0 -4 1 100 1 0 -9", "power factor"),
        ("mpc.version", "mpc.dcline = [30 7 1 10]; mpc.version", "dcline has 4 columns"),
        ("mpc.version", "mpc.reserves.req = 60; mpc.version", "reserves.req: this extension"),
        ("mpc.gen =", "other.gen =", "mpc.gen is missing"),
        ("'d'};", "'d';", "line 28: the brackets"),
    ],
)
def test_faults_are_named(read, old, new, message):
    assert old in CASE
    with pytest.raises(InputError, match=message):
        read(CASE.replace(old, new))


@given(st.integers(0, len(CASE)), st.integers(0, 9), st.text("0-.;[]()'%e\n =:", max_size=3))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, start, length, insert):
    with contextlib.suppress(InputError):
        grid = read(CASE[:start] + insert + CASE[start + length :]).network
        assert np.isfinite(grid.y_ft).all()
        assert grid.is_reference.any()


@pytest.mark.parametrize("in_struct", [True, False])
def test_a_mat_file_gives_the_same_case(read, tmp_path, in_struct):
    fields = {name.removeprefix("mpc."): value for name, value in read_script(CASE).items()}
    savemat(tmp_path / "tiny.mat", {"mpc": fields} if in_struct else fields, do_compression=True)
    np.testing.assert_equal(asdict(load_case("tiny.mat", tmp_path)), asdict(read()))


def test_limits_on_size(read, tmp_path, monkeypatch):
    monkeypatch.setattr(assembly, "MAX_BUSES", 3)
    with pytest.raises(InputError, match="4 buses; expected 1 to 3"):
        read()
    monkeypatch.setattr(sources, "MAX_FILE_BYTES", 500)
    with pytest.raises(InputError, match="size limit"):
        read()
    savemat(tmp_path / "big.mat", {"bus": np.zeros((100, 13))}, do_compression=True)
    with pytest.raises(InputError, match="unpacked, the file is over"):
        load_case(tmp_path / "big.mat")


@pytest.mark.parametrize(
    ("name", "message"),
    [("case.mat", "not a readable MAT"), ("case.p", "expected pandapower:"), ("no.m", "no such")],
)
def test_other_files_are_refused(tmp_path, name, message):
    for stored in ("case.mat", "case.p"):
        (tmp_path / stored).write_text(CASE)
    with pytest.raises(InputError, match=message):
        load_case(name, tmp_path)
