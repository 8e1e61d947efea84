"""The gradient of an evaluation, against central differences and against IPOPT's."""

import numpy as np
import pytest

import cdr_env
from cdr_baselines.studies.gradients import compare, outlook_and_loads
from cdr_env import InputError
from cdr_env.simulation.evaluation import FIELDS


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
    check([compare(*outlook_and_loads(env, seed), seed) for seed in range(4)])


@pytest.mark.parametrize(
    ("scenario", "seed", "name", "cell"),
    [
        pytest.param("grid118", 2, "intensity_kg_per_mwh", (5, 2), id="beside an idle branch"),
        pytest.param("rts73", 18, "price_per_mwh", (18, 53), id="rated at both ends"),
    ],
)
def test_one_entry_matches_its_central_difference(scenario, seed, name, cell):
    outlook, load_mw = outlook_and_loads(cdr_env.parallel_env(scenario), seed)
    step_mw = np.random.default_rng(seed).normal(size=load_mw.shape)
    step_mw *= 0.005 / np.linalg.norm(step_mw)
    here, up, down = (outlook.evaluate(load_mw + k * step_mw) for k in (0, 1, -1))
    weights = np.zeros_like(getattr(here, name))
    weights[cell] = 1
    tally = outlook._evaluator.shared.dispatcher.tally
    fallbacks, rise = tally["fallbacks"].item(), getattr(up, name) - getattr(down, name)
    gradient = here.gradient(**{name: weights})
    assert np.sum(gradient * step_mw) == pytest.approx(rise[cell] / 2, rel=2e-4)
    assert tally["fallbacks"] == fallbacks


def test_loads_that_no_device_can_follow_match_central_differences():
    """A battery is overdrawn and then refilled, or a bus without a source sends out power."""
    scenario = small_scenario(1) | {"storage": []}
    outlook, load_mw = outlook_and_loads(cdr_env.parallel_env(scenario), 0)
    overdrawn_mw, negative_mw = load_mw.copy(), load_mw.copy()
    overdrawn_mw[:, 2] = [20, -90, 10, 60, -10, -5]
    negative_mw[:, 0] = -200
    for loads in (overdrawn_mw, negative_mw):
        errors = compare(outlook, loads, 0, 1e-5)
        assert max(errors[name][0] for name in ("footprint_kg", "intensity_kg_per_mwh")) <= 1e-4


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


@pytest.fixture
def torch_cost():
    """Return torch, the cost as a function of the loads, some loads, and the slope in NumPy."""
    torch = pytest.importorskip("torch")
    from cdr_env.autograd import evaluate

    env = cdr_env.parallel_env("storage39", overrides={"time": {"horizon_steps": 2}})
    outlook, load_mw = outlook_and_loads(env, 0)
    slope = torch.tensor(outlook.evaluate(load_mw).gradient(cost=1)[None])
    loads = torch.tensor(load_mw[None], requires_grad=True)
    return torch, lambda mw: evaluate([outlook], mw).cost.sum(), loads, slope


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:The .grad attribute")
def test_torch_gives_first_derivatives_in_reverse_mode(torch_cost):
    torch, cost, load_mw, slope = torch_cost

    def gradient(mw):
        return torch.autograd.grad(cost(mw), mw)[0]

    value = cost(edited := load_mw + 0)
    edited += 100
    for found in (
        torch.autograd.grad(value, load_mw, create_graph=True)[0],
        torch.func.grad(cost)(load_mw),
        torch.autograd.functional.jacobian(cost, load_mw),
        torch.compile(gradient, backend="eager")(load_mw),
    ):
        torch.testing.assert_close(found, slope, rtol=1e-4, atol=1e-4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_torch_refuses_every_other_derivative(torch_cost):
    torch, cost, load_mw, slope = torch_cost
    functional, forward_ad = torch.autograd.functional, torch.autograd.forward_ad

    def penalty():
        value = cost(load_mw)
        (value + torch.autograd.grad(value, load_mw, create_graph=True)[0].norm()).backward()

    def forward_mode():
        with forward_ad.dual_level():
            cost(forward_ad.make_dual(load_mw, slope))

    for attempt in (
        penalty,
        forward_mode,
        lambda: functional.jvp(cost, load_mw, slope),
        lambda: functional.hvp(cost, load_mw, slope),
        lambda: functional.hessian(cost, load_mw),
        lambda: torch.func.jvp(cost, (load_mw,), (slope,)),
        lambda: torch.func.grad(lambda mw: torch.func.grad(cost)(mw).sum())(load_mw),
        lambda: torch.func.jacrev(cost)(load_mw),
        lambda: torch.func.hessian(cost)(load_mw),
        lambda: torch.func.vmap(cost)(load_mw[None]),
    ):
        with pytest.raises(NotImplementedError, match="only first derivatives in reverse mode"):
            attempt()


def test_torch_refuses_a_dtype_that_a_result_overflows(torch_cost):
    _, cost, load_mw, _ = torch_cost
    with pytest.raises(InputError, match=r"overflows torch\.float16"):
        cost(load_mw.half())
    assert cost(load_mw.bfloat16()).item() == pytest.approx(cost(load_mw).item(), rel=0.01)
