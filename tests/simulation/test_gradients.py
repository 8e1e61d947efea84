"""The gradient of an evaluation, against central differences and against IPOPT's."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import cdr_env
from cdr_env import InputError
from cdr_env.simulation.evaluation import FIELDS

CHECK = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "check_gradients.py"))
compare, outlook_and_loads = CHECK["compare"], CHECK["outlook_and_loads"]


def small_scenario(seed):
    """Return a random scenario on nine buses, with ramps and three batteries."""
    uniform = np.random.default_rng(seed).uniform
    battery = {"power_mw": uniform(10, 30), "energy_mwh": uniform(60, 90), "leak_per_hour": 0.01}
    return {
        "network": {"source": "pandapower:case9"},
        "time": {"episode_steps": 6, "step_hours": [0.5, 1, 2][seed % 3]},
        "profiles": {"load": uniform(0.5, 1.1, 6).tolist()},
        "fixed_loads": {"profile": "load"},
        "operator": {
            "carbon_price_per_t": 20,
            "storage_carbon": ["tank", "at_charge"][seed % 4 == 3],
        },
        "fuels": {"any": {"emission_kg_per_mwh": 0}},
        "generators": [
            {
                "bus": bus,
                "fuel": "any",
                "emission_kg_per_mwh": uniform(0, 1000),
                "capacity_mw": uniform(150, 250),
                "cost": [uniform(0.02, 0.2), uniform(5, 30), 0],
                "ramp_share_per_hour": uniform(0.12, 0.4),
            }
            for bus in (1, 2, 3)
        ],
        "storage": [{"bus": 7, "wear_per_mwh": 1, **battery}],
        "users": [
            {"kind": "deferrable", "buses": [5, 9], "share": 0.3},
            {"kind": "battery", "buses": [4], "load_mw": 0, **battery},
            {"kind": "battery", "buses": [6], "load_mw": 8, **battery},
        ],
    }


def check(cases):
    error, gap = np.array([pair for case in cases for pair in case.values()]).T
    smooth = gap <= 1e-4
    assert smooth.mean() > 0.5
    assert error[smooth].max() <= 1e-4


@pytest.mark.parametrize("scenario", cdr_env.list_scenarios())
def test_shipped_scenarios_match_central_differences(scenario):
    env = cdr_env.parallel_env(scenario)
    check([compare(*outlook_and_loads(env, seed), seed) for seed in (0, 1, 3)])


def test_random_small_scenarios_match_central_differences():
    cases = []
    for seed in range(12):
        outlook, load_mw = outlook_and_loads(cdr_env.parallel_env(small_scenario(seed)), seed)
        load_mw[:, 2:] += 8 * np.cos(2 * np.arange(len(load_mw)))[:, None]  # charge, then export
        cases.append(compare(outlook, load_mw, seed))
    check(cases)


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_the_two_solvers_agree(seed):
    """These cases lie clear of any kink, near which the barrier blurs what IPOPT gives."""
    envs = (cdr_env.parallel_env(small_scenario(seed), solver=each) for each in ("fast", "ipopt"))
    (fast, load_mw), (ipopt, _) = (outlook_and_loads(env, 4 * seed) for env in envs)
    results = fast.evaluate(load_mw), ipopt.evaluate(load_mw)
    for name in FIELDS:
        weights = np.random.default_rng(seed).normal(size=getattr(results[0], name).shape)
        one, other = (result.gradient(**{name: weights}) for result in results)
        assert np.linalg.norm(one - other) <= 1e-3 * np.linalg.norm(other), name


def test_the_published_signals_are_cases_of_the_gradient():
    env = cdr_env.parallel_env("year39", signals=["climate"])
    env.reset(seed=0)
    outlook = env.outlook()
    result = outlook.evaluate(outlook.default_mw)
    for signal, weights in {
        "marginal": {"emissions_kg": 1},
        "price": {"cost": 1},
        "climate": {"cost": 1, "emissions_kg": 0.19 - 0.04},
    }.items():
        assert result.gradient(**weights) == pytest.approx(outlook.published(signal)[0], abs=0.05)


def test_the_gradient_is_finite_where_there_is_no_derivative():
    env = cdr_env.parallel_env(small_scenario(0))
    env.reset(seed=0)
    outlook = env.outlook()
    for load_mw in (outlook.default_mw, 0 * outlook.default_mw, 40 * outlook.default_mw):
        assert np.isfinite(outlook.evaluate(load_mw).gradient(**dict.fromkeys(FIELDS, 1))).all()


def test_torch_checks_the_gradient_of_a_batch():
    torch = pytest.importorskip("torch")
    from cdr_env.autograd import evaluate

    scenario = small_scenario(1) | {"storage": []}
    envs = [cdr_env.parallel_env(scenario, overrides={"time": {"horizon_steps": 2}}) for _ in "ab"]
    outlooks, loads = zip(*map(outlook_and_loads, envs, (1, 2)), strict=True)
    load_mw = torch.tensor(np.array(loads), requires_grad=True)
    assert torch.autograd.gradcheck(lambda mw: evaluate(outlooks, mw), load_mw, eps=1e-3, atol=1e-3)
    assert evaluate(outlooks, load_mw.float()).footprint_kg.dtype == torch.float32
    for given, message in {
        (outlooks, load_mw[:1]): r"load_mw: expected shape \(2, 2, 4\)",
        (outlooks, load_mw.long()): "load_mw: expected a floating-point tensor",
        (outlooks, load_mw * np.nan): "load_mw: expected finite",
        (outlooks[0], load_mw): "outlooks: expected a list",
    }.items():
        with pytest.raises(InputError, match=message):
            evaluate(*given)
