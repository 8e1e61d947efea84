"""The fast solver's parts, against complex power, finite differences and dense algebra."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdr_env.dispatch.fast import (
    active_set,
    balance,
    barrier,
    blocks,
    branch_limits,
    dc_lines,
    kinks,
)
from cdr_env.dispatch.fast.lanes import LANES
from cdr_env.dispatch.fast.tables import Bus, KinkPrice, Output, Pack

seeds = st.integers(0, 10**6)


def lane_of(row, lane=0):
    """One period of a table's row, as a formula sees it."""
    return SimpleNamespace(**{name: row[name][..., lane].copy()[()] for name in row.dtype.names})


def differences(function, x, step=1e-6):
    """The Jacobian, with the variable last."""
    columns = [(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))]
    return np.stack(columns, axis=-1)


@given(st.floats(-50, 50))
def test_cos_and_sin(angle):
    assert balance.cos_sin(angle) == pytest.approx([np.cos(angle), np.sin(angle)], abs=1e-14)


def random_branch(generator):
    y = generator.normal(size=4) + 1j * generator.normal(size=4)
    parts = {f"g_{n}": v.real for n, v in zip(["nn", "nf", "fn", "ff"], y, strict=True)}
    parts |= {f"b_{n}": v.imag for n, v in zip(["nn", "nf", "fn", "ff"], y, strict=True)}
    limits = {"per_rating2": 0.3, "angle_middle": 0.1, "per_half_range": 2.0}
    return SimpleNamespace(**parts, **limits), y.reshape(2, 2)


def in_service():
    return SimpleNamespace(on=1.0, per_rating2=0.3)


def bus_at(x):
    zeros = {"residual": np.zeros(4, object), "pivot": np.zeros((4, 4), object)}
    return SimpleNamespace(x=x, phase=balance.cos_sin(x[0]), **zeros)


@given(seeds)
def test_branch_flows_and_their_derivatives(seed):
    generator = np.random.default_rng(seed)
    (branch, y), u = random_branch(generator), generator.uniform(0.5, 1.5, 3)

    def flow(u):
        return branch_limits.branch_flow(
            branch, in_service(), bus_at([u[0] + 0.3, u[1]]), bus_at([0.3, u[2]])
        )

    voltage = np.array([u[1] * np.exp(1j * u[0]), u[2]])
    assert flow(u).value == pytest.approx((voltage * (y @ voltage).conj()).view(float))
    assert flow(u).jacobian == pytest.approx(differences(lambda v: flow(v).value, u), abs=1e-7)
    second = differences(lambda v: flow(v).jacobian, u).transpose(1, 2, 0)
    assert flow(u).second == pytest.approx(second, abs=1e-7)


def loose_limits(dual):
    return {"dual": dual, "slack": np.full(dual.shape, 1e15), "bounds": np.zeros(dual.shape)}


def assemble(branch, x, dual):
    """The residuals and the matrix of two buses without load, and a watched branch between them."""
    near, far, block = bus_at(x[:4]), bus_at(x[4:]), SimpleNamespace()
    pack = SimpleNamespace(gap=0.0, error=0.0, damping=0.0, power=1e9, least_slack=1e-7)
    watch = SimpleNamespace(slope=np.zeros((3, 3)), **loose_limits(dual))
    balance.open_branch.formula(branch, near, far, block, in_service())
    for bus, g, b in [(near, branch.g_nn, branch.b_nn), (far, branch.g_ff, branch.b_ff)]:
        vars(bus).update(
            load=np.zeros(2), shunt=np.array([g, -b]), **loose_limits(np.zeros((2, 1)))
        )
        balance.close_bus.formula(bus, SimpleNamespace(va_free=1, vm_free=1), pack)
    branch_limits.add_watch.formula(branch, in_service(), near, far, block, watch, pack)
    lower = np.block([[near.pivot, np.zeros((4, 4))], [block.value, far.pivot]]).astype(float)
    return np.concatenate([near.residual, far.residual]).astype(float), blocks.symmetric(lower)


@given(seeds)
def test_the_residuals_and_the_matrix_are_the_derivatives_of_the_lagrangian(seed):
    generator = np.random.default_rng(seed)
    (branch, y), dual = random_branch(generator), generator.uniform(0, 1, (2, 3))

    def lagrangian(x):
        voltage = x[1::4] * np.exp(1j * x[::4])
        power = voltage * (y @ voltage).conj()
        angle = (x[0] - x[4] - branch.angle_middle) * branch.per_half_range
        limited = np.array([*abs(power) ** 2 * branch.per_rating2, angle])
        return x[2::4] @ power.real + x[3::4] @ power.imag + (dual[1] - dual[0]) @ limited

    x = generator.uniform(0.5, 1.5, 8)
    residual, matrix = assemble(branch, x, dual)
    assert residual == pytest.approx(differences(lagrangian, x), abs=1e-6)
    assert matrix == pytest.approx(differences(lambda v: assemble(branch, v, dual)[0], x), abs=1e-6)


@numba.njit
def invert(bus, pack):
    blocks.invert_pivot(bus[0], pack[0])


@given(seeds)
def test_pivots_are_inverted_and_their_inertia_counted_in_every_lane(seed):
    generator = np.random.default_rng(seed)
    bus, pack = Bus.zeros(1), Pack.zeros(1)
    plain = [blocks.symmetric(generator.normal(size=(4, 4))) for _ in range(LANES)]
    scale = 10.0 ** generator.integers(-6, 7, 4)
    bus["pivot"][0] = np.stack([np.tril(matrix * np.outer(scale, scale)) for matrix in plain], -1)
    invert(bus, pack)
    for lane, matrix in enumerate(plain):
        inverse = blocks.symmetric(lane_of(bus[0], lane).pivot) * np.outer(scale, scale)
        assert inverse @ matrix == pytest.approx(np.eye(4), abs=1e-8)
        assert pack["negatives"][0, lane] == (np.linalg.eigvalsh(matrix) < 0).sum()


@given(seeds)
def test_the_barrier_step_solves_its_equations_and_finds_the_steepest_fall(seed):
    generator = np.random.default_rng(seed)
    row, pack = lane_of(np.zeros((), Output.dtype)), lane_of(np.zeros((), Pack.dtype))
    row.x, row.dx, row.bounds = (
        generator.normal(size=2),
        generator.normal(size=2),
        np.array([[-1.0], [1]]),
    )
    row.slack, row.dual = generator.uniform(0.1, 1, (2, 2, 2))
    weight = barrier.weigh(row, pack, 0.0)
    barrier.measure_predictor.formula(row, pack)
    d_slack = np.array([1 + row.x + row.dx, 1 - row.x - row.dx]) - row.slack
    second_order = d_slack * -row.dual * (1 + d_slack / row.slack)  # Δs Δz, aiming at s z = 0
    pack.aim, pack.correction_weight, pack.max_decrease = 0.2, 1.0, np.zeros(2)
    push = barrier.barrier_rhs(row, pack)
    barrier.measure_step.formula(row, pack)

    d_slack, d_dual = (-row.full_step * [row.slack, row.dual]).astype(float)
    assert row.slack + d_slack == pytest.approx(np.array([1 + row.x + row.dx, 1 - row.x - row.dx]))
    product = row.slack * row.dual + row.slack * d_dual + row.dual * d_slack
    assert product == pytest.approx((0.2 - second_order).astype(float))
    assert d_dual[1] - d_dual[0] == pytest.approx((push + weight * row.dx).astype(float))
    decreases = [max(0, (-d_slack / row.slack).max()), max(0, (-d_dual / row.dual).max())]
    assert pack.max_decrease.astype(float) == pytest.approx(decreases)


@given(seeds)
def test_eliminating_a_kink_gives_newtons_step_for_its_own_conditions(seed):
    generator = np.random.default_rng(seed)
    curvature, price, at, slope = generator.uniform(0.1, 2, 4)

    def conditions(v):
        output, force, slack, dual = v[0], v[1], v[2:4], v[4:]
        stationarity = [curvature * output + slope + force, output - at - (dual[1] - dual[0])]
        return np.concatenate([stationarity, slack - [force, price - force], slack * dual])

    v = generator.uniform(0.1, 1, 6)
    kink, unit, pack = (
        lane_of(np.zeros((), kind)) for kind in (KinkPrice.dtype, Output.dtype, Pack.dtype)
    )
    kink.x, kink.slack, kink.dual = v[1:2].copy(), v[2:4, None], v[4:, None]
    kink.at, kink.bounds, pack.power = at, np.array([[0], [price]]), 1.0
    unit.x[0], unit.residual[0], unit.inverse_curvature[0] = (
        v[0],
        curvature * v[0] + slope,
        curvature,
    )
    kinks.add_kink.formula(kink, unit, pack)
    unit.dx = -unit.residual
    kinks.load_kink.formula(kink, unit, pack)
    unit.dx[0] /= unit.inverse_curvature[0]
    kinks.recover_kink.formula(kink, unit)
    expected = np.linalg.solve(differences(conditions, v), -conditions(v))
    assert [unit.dx[0], kink.dx[0]] == pytest.approx(expected[:2], abs=1e-6)


@given(seeds)
def test_eliminating_a_dc_line_gives_newtons_step_for_both_its_buses(seed):
    generator = np.random.default_rng(seed)
    line = SimpleNamespace(intake=generator.uniform(1, 1.2))
    rest = blocks.symmetric(generator.uniform(-1, 1, (8, 8))) - 9 * np.eye(8)
    curvature, v = generator.uniform(0.1, 2, 2), generator.normal(size=10)

    def lagrangian(v):
        """In the unknowns of the from bus and the to bus, and the P and Q that are delivered."""
        balances = v[2] * line.intake * v[8] - v[6:8] @ v[8:]
        return (v[:8] @ rest @ v[:8] + curvature @ v[8:] ** 2) / 2 + balances

    def gradient(v):
        return differences(lagrangian, v, 1.0)  # exact, as it is quadratic

    source, sink = (
        SimpleNamespace(x=v[own], residual=rest[own] @ v[:8], pivot=rest[own, own].copy())
        for own in (slice(4), slice(4, 8))
    )
    end = SimpleNamespace(
        x=v[8:], residual=curvature * v[8:], inverse_curvature=curvature, free=1.0
    )
    block = SimpleNamespace(value=rest[4:, :4].copy())
    balance.add_generator.formula(end, sink)
    dc_lines.add_dc_line.formula(line, end, source, block)
    for row in (source, sink, end):
        row.dx = -row.residual
    balance.fold_generator.formula(end, sink)
    dc_lines.fold_dc_line.formula(line, end, source)
    matrix = np.block([[source.pivot, block.value.T], [block.value, sink.pivot]])
    source.dx, sink.dx = np.linalg.solve(matrix, np.r_[source.dx, sink.dx]).reshape(2, 4)
    dc_lines.recover_dc_line.formula(line, end, source)
    balance.recover_generator.formula(end, sink)
    expected = np.linalg.solve(differences(gradient, v, 1.0), -gradient(v))
    assert np.r_[source.dx, sink.dx, end.dx] == pytest.approx(expected, abs=1e-9)


@given(seeds)
def test_the_active_set_guess_keeps_its_difference_and_lies_on_the_curve(seed):
    generator = np.random.default_rng(seed)
    row, pack = lane_of(np.zeros((), Output.dtype)), lane_of(np.zeros((), Pack.dtype))
    row.bounds, row.x = np.array([[-1.0, -2], [1, 2]]), generator.uniform(-0.9, 0.9, 2)
    row.dx, pack.aim, pack.length[0] = generator.normal(size=2), 1e-10, 1.0
    row.slack, row.dual = barrier.distance(row), generator.uniform(0, 0.1, (2, 2))
    before = (
        barrier.net_multiplier(row)
        + barrier.weigh(row, pack, 0.0) * row.dx
        + barrier.barrier_rhs(row, pack)
    )
    active_set.measure.formula(row, pack)
    slack, dual = row.full_step.astype(float)
    assert dual[1] - dual[0] == pytest.approx(before.astype(float))
    active_set.take_step.formula(row, pack)
    assert slack == pytest.approx(barrier.distance(row))
    c = active_set.COMPLIANCE * np.array([4, 16])
    assert (row.slack - c * row.dual).astype(float) == pytest.approx(slack - c * dual)
    assert (row.slack * row.dual).astype(float) == pytest.approx(
        np.full((2, 2), 1e-10), rel=1e-9, abs=0
    )
