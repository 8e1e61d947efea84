"""pandapower's controllable storage: a unit in one period, and a store in a scenario."""

import numpy as np
import pandapower as pp
import pytest

import cdr_env
from cdr_baselines.play.metrics import stacked
from cdr_env import InputError
from cdr_env.dispatch.opf import solve_opf
from cdr_env.readers.networks.sources import load_case

LIMITS = {"min_p_mw": -6, "max_p_mw": 4, "min_q_mvar": -1, "max_q_mvar": 2}


def network(**cells):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200, min_q_mvar=-99, max_q_mvar=99)
    pp.create_poly_cost(net, 0, "ext_grid", 30)
    pp.create_line_from_parameters(net, 0, 1, 1, 4, 5, 0, 9)
    pp.create_load(net, 1, 50, 10)
    pp.create_storage(net, 1, 0, 10, soc_percent=30, min_e_mwh=2, controllable=True, **LIMITS)
    for column, value in cells.items():
        net.storage[column] = value
    return net


def scenario(net, *rules):
    keys = {
        "network": {"source": net},
        "time": {"episode_steps": 5},
        "profiles": {"price": [60, 10, 20, 90, 50]},
        "fuels": {"grid": {"emission_kg_per_mwh": 400, "cost": [0, "price", 0]}},
        "network_generators": [{"fuel": "grid"}, *rules],
        "users": [{"kind": "deferrable", "buses": [1], "share": 0.1}],
    }
    return cdr_env.load_scenario(keys)


@pytest.mark.parametrize(("price", "given_mw"), [(0, 6), (-45, -4)])
def test_one_period_is_pandapowers(price, given_mw):
    pp.create_poly_cost(net := network(), 0, "storage", price)
    result = solve_opf(load_case(net))
    pp.runopp(net, numba=False)
    assert result.cost == pytest.approx(net.res_cost, rel=1e-4)
    assert result.dispatch.gen_mw[0, 1] == pytest.approx(given_mw, abs=1e-4)


def test_a_scenario_keeps_every_limit_and_the_wear():
    pp.create_pwl_cost(net := network(), 0, "storage", [[-6, 0, -3], [0, 4, 0]])
    env = cdr_env.parallel_env(scenario(net))
    env.reset(seed=0)
    while env.agents:
        env.step(env.default_actions())
    assert stacked(env.history).store_mw[:, 0] == pytest.approx([1, -4, -4, 6, 1], abs=1e-4)
    assert stacked(env.history).store_mwh[:, 0] == pytest.approx([2, 6, 10, 4, 3], abs=1e-4)
    assert stacked(env.history).wear_cost.sum() == pytest.approx(24, abs=1e-3)
    assert stacked(env.history).gen_mvar[:, 1] == pytest.approx(1, abs=1e-3)
    assert not stacked(env.history).gen_mw[:, 1].any()


def test_it_starts_half_way_unless_told_and_can_be_dropped():
    assert scenario(network(soc_percent=np.nan)).storage[0].initial_mwh == pytest.approx(6)
    dropped = scenario(network(), {"table": "storage", "keep": False})
    assert (dropped.storage, dropped.generators.names) == ((), ("ext_grid 0",))
    with pytest.raises(InputError, match="'storage 0' is a store, which takes only keep"):
        scenario(network(), {"names": ["storage 0"], "capacity_mw": 9})


def test_a_starter_scenario_dispatches_it(cdr, tmp_path):
    pp.to_json(network(), str(tmp_path / "net.json"))
    assert cdr("new", tmp_path / "net.json", "-o", tmp_path / "new.yaml").code == 0
    assert cdr("validate", tmp_path / "new.yaml", "--json").json()["operator_stores"] == 1


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"max_e_mwh": np.nan}, "storage 0: controllable storage needs max_e_mwh"),
        ({"min_p_mw": np.nan}, "storage 0: controllable storage needs min_p_mw"),
        ({"min_e_mwh": 10}, "storage 0: min_e_mwh is 10 and max_e_mwh is 10"),
        ({"soc_percent": 10}, "storage 0: soc_percent is 10; expected 20 to 100"),
        ({"min_p_mw": 0}, "'storage 0': min_p_mw must be below 0"),
    ],
)
def test_what_is_no_store_is_refused_by_name(cells, message):
    with pytest.raises(InputError, match=message):
        scenario(network(**cells))


def test_a_cost_that_is_not_wear_is_refused():
    pp.create_poly_cost(net := network(), 0, "storage", -5)
    with pytest.raises(InputError, match="'storage 0': a store's only cost"):
        scenario(net)
