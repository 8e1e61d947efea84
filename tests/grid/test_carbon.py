import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdr_env import InputError, carbon_intensity


def random_flows(seed, n):
    """Lossy flows on a random graph with cycles, and the generation and load that balance them."""
    generator = np.random.default_rng(seed)
    ends = np.array([generator.choice(n, 2, replace=False) for _ in range(2 * n)]).T
    sent = generator.uniform(1, 100, 2 * n)
    received = sent * generator.uniform(-0.05, 1, 2 * n)  # below zero, both ends send
    backward = generator.random(2 * n) < 0.5
    p_from, p_to = np.where(backward, -received, sent), np.where(backward, sent, -received)
    export = np.bincount(ends[0], p_from, n) + np.bincount(ends[1], p_to, n)
    supply = np.maximum(export, 0) + generator.uniform(0.1, 20, n)
    return *ends, p_from, p_to, supply, supply - export, generator.uniform(0, 1000, n)


@given(st.integers(0, 10**6), st.integers(2, 25))
def test_equation_1_holds_and_carbon_is_conserved(seed, n):
    from_bus, to_bus, p_from, p_to, supply, load, factor = random_flows(seed, n)
    intensity = carbon_intensity(n, from_bus, to_bus, p_from, p_to, range(n), supply, factor)

    inflow = np.zeros((n, n))
    np.add.at(inflow, (to_bus, from_bus), np.maximum(-p_to, 0))
    np.add.at(inflow, (from_bus, to_bus), np.maximum(-p_from, 0))
    dense = np.linalg.solve(np.diag(supply + inflow.sum(axis=1)) - inflow, supply * factor)
    assert intensity == pytest.approx(dense, rel=1e-9)

    lost = np.maximum(p_from, 0) @ intensity[from_bus] + np.maximum(p_to, 0) @ intensity[to_bus]
    lost -= inflow.sum(axis=0) @ intensity
    assert load @ intensity + lost == pytest.approx(supply @ factor, rel=1e-9)


def test_published_intensities_of_north_america(outside_data):
    cases = json.loads((outside_data / "gridemissions_us_2018.json").read_text())["cases"]
    assert len(cases) == 3
    for case in cases:
        position = {name: k for k, name in enumerate(case["nodes"])}
        senders, receivers, flow = zip(*case["flows_from_to_mw"], strict=True)
        supply = np.array(case["generation_mw"])
        ends = [[position[name] for name in names] for names in (senders, receivers)]
        factor = case["generation_co2_kg_per_h"] / supply
        buses = range(len(supply))
        intensity = carbon_intensity(
            len(supply), *ends, flow, -np.array(flow), buses, supply, factor
        )
        assert intensity == pytest.approx(case["expected_intensity_kg_per_mwh"], abs=1e-8)


def test_an_inflow_counts_at_the_receiving_end():
    intensity = carbon_intensity(2, [0], [1], [100], [-90], [0, 1], [100, 10], [1000, 0])
    assert intensity == pytest.approx([1000, 900])


@pytest.mark.parametrize("noise", [0, 1e-9, -1e-9])
def test_a_bus_without_power_takes_its_neighbours_mean_whatever_the_noise(noise):
    flows = np.array([noise, -noise, noise])  # 0 - 2 - 1, and 2 - 3; bus 4 is an island
    supply = [100, 100, abs(noise)]
    intensity = carbon_intensity(
        5, [0, 1, 2], [2, 2, 3], flows, -flows, [0, 1, 2], supply, [800, 200, 0]
    )
    assert intensity.tolist() == [800, 200, 500, 500, 0]


def test_power_that_only_circulates_has_its_neighbours_intensity():
    flows = np.array([0.0, 5, 5, 5])
    intensity = carbon_intensity(4, [0, 1, 2, 3], [1, 2, 3, 1], flows, -flows, [0], [10], [700])
    assert intensity.tolist() == [700] * 4


def test_a_generator_that_consumes_is_a_load():
    intensity = carbon_intensity(2, [0], [1], [50], [-50], [0, 1], [50, -20], [400, 1000])
    assert intensity.tolist() == [400, 400]


@pytest.mark.parametrize(
    ("position", "value", "named"),
    [(0, 0, "n_buses"), (1, [2], "from_bus"), (2, [0.5], "to_bus"), (3, [np.nan], "p_from_mw"),
     (4, [1, 2], "p_to_mw"), (5, [-1], "gen_bus"), (7, ["coal"], "emission_factor")],
)  # fmt: skip
def test_bad_input_is_named(position, value, named):
    arguments = [2, [0], [1], [1], [-1], [0], [1], [100]]
    arguments[position] = value
    with pytest.raises(InputError, match=named):
        carbon_intensity(*arguments)


def test_a_very_long_feeder_needs_no_dense_matrix():
    n, flows = 200_000, np.ones(199_999)
    intensity = carbon_intensity(n, range(n - 1), range(1, n), flows, -flows, [0], [1], [300])
    assert (intensity == 300).all()
