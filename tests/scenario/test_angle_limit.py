"""`max_angle_degree` beside phase shifts and slack buses, against pandapower's power flow."""

import numpy as np
import pandapower as pp
import pytest

import cdr_env
from cdr_env.dispatch.opf import solve_opf
from cdr_env.readers.networks.sources import load_case


def grid(branches, slack_degrees):
    """Branches are (from, to, shift). The load is at bus 2, so the dispatch has no freedom."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 1 + max(max(ends) for *ends, _ in branches), 110)
    for bus, va_degree in slack_degrees.items():
        pp.create_ext_grid(net, bus, va_degree=va_degree, min_p_mw=-500, max_p_mw=500)
    for *ends, shift in branches:
        pp.create_transformer_from_parameters(net, *ends, 100, 110, 110, 1, 12, 0, 0, shift)
    pp.create_load(net, 2, 60, 5)
    return net


def as_matpower(branches, slack_degrees, folder, angle_limits="0 0"):
    """The same network."""
    buses = [
        f"{bus} 3 0 0 0 0 1 1 {slack_degrees[bus]} 110 1 1 1"
        if bus in slack_degrees
        else f"{bus} 1 {60 * (bus == 2)} {5 * (bus == 2)} 0 0 1 1 0 110 1 2 0"
        for bus in range(1 + max(max(ends) for *ends, _ in branches))
    ]
    units = [f"{bus} 0 0 500 -500 1 100 1 500 -500" for bus in slack_degrees]
    x_pu = np.sqrt(0.12**2 - 0.01**2)
    rows = [f"{i} {j} 0.01 {x_pu} 0 0 0 0 1 {shift} 1 {angle_limits}" for i, j, shift in branches]
    (folder / "grid.m").write_text(f"""mpc.version = '2'; mpc.baseMVA = 100;
        mpc.bus = [{";".join(buses)}];
        mpc.gen = [{";".join(units)}];
        mpc.branch = [{";".join(rows)}];""")
    return folder / "grid.m"


GRIDS = {
    "loop with a shifter": ([(0, 1, 20), (1, 2, 0), (0, 2, 0)], {0: 0}),
    "shifter beside a line": ([(0, 1, 0), (1, 0, 6), (1, 2, 0)], {0: 0}),
    "two slack buses": ([(0, 1, 0), (1, 2, 0), (2, 3, 0)], {0: 0, 3: -12}),
    "shifts past half a turn": ([(0, 1, 150), (1, 2, 150), (1, 2, -208)], {0: 0}),
    "slack past half a turn": ([(0, 1, 0), (1, 2, 330)], {0: 200}),
}


def first_period(source, solver="fast", **network):
    keys = {
        "network": {"source": source, **network},
        "time": {"episode_steps": 1},
        "fuels": {"grid": {"emission_kg_per_mwh": 400, "cost": [0.01, 30, 0]}},
        "network_generators": [{"fuel": "grid"}],
        "users": [{"kind": "deferrable", "buses": [load_case(source).network.bus_names[2]]}],
    }
    env = cdr_env.parallel_env(keys, solver=solver)
    env.reset(seed=0)
    env.step(env.default_actions())
    return env.history[0]


def widest(va_degree, branches):
    across = [va_degree[i] - va_degree[j] - shift for i, j, shift in branches]
    return np.abs((np.array(across) + 180) % 360 - 180).max()


@pytest.mark.parametrize("solver", ["fast", "ipopt"])
@pytest.mark.parametrize("name", GRIDS)
def test_the_limit_binds_exactly_where_the_power_flow_passes_it(name, solver, tmp_path):
    branches, slacks = GRIDS[name]
    net = grid(branches, slacks)
    pp.runpp(net, numba=False, init_va_degree=np.degrees(load_case(net).network.va_start_rad))
    reached = widest(net.res_bus.va_degree, branches)
    for source in (net, as_matpower(branches, slacks, tmp_path)):
        loose = first_period(source, solver, max_angle_degree=reached + 0.01)
        assert widest(loose.va_degree, branches) == pytest.approx(reached, abs=1e-4)
        assert loose.emergency_mw.sum() == loose.spill_mw.sum() == 0
        tight = first_period(source, solver, max_angle_degree=0.9 * reached)
        assert widest(tight.va_degree, branches) == pytest.approx(0.9 * reached, abs=1e-4)
        assert tight.cost > loose.cost


@pytest.mark.parametrize(
    ("name", "forced"), [("loop with a shifter", 6.667), ("two slack buses", 4)]
)
def test_a_limit_that_no_dispatch_can_meet_is_refused(name, forced):
    with pytest.raises(cdr_env.InputError, match=f"max_angle_degree: .* {forced}° across"):
        first_period(grid(*GRIDS[name]), max_angle_degree=3)


@pytest.mark.parametrize("solver", ["fast", "ipopt"])
def test_a_files_own_limits_hold_where_angles_wrap(tmp_path, solver):
    branches = [(0, 1, 150), (1, 2, 150)]
    result = solve_opf(load_case(as_matpower(branches, {0: 0}, tmp_path, "140 160")), solver)
    net = grid(branches, {0: 0})
    pp.runpp(net, numba=False)
    assert result.solver == solver
    assert result.dispatch.va_degree[0] == pytest.approx(net.res_bus.va_degree.to_numpy(), abs=1e-4)
