"""The power balance (4b)-(4e): its residuals, and their derivatives by bus.

With δ the near end's angle less the far end's, a branch's flows F = (P_n, Q_n, P_f, Q_f) are

    F = V_n² own_n + V_f² own_f + V_n V_f A(δ),    A = C cos δ + S sin δ,    A'' = -A.

All of it is multiplied by 0 in a period in which the branch is out of service.

The own terms act as shunts, so they are counted with their buses. The rest puts V_n V_f λ·A into
the Lagrangian. That is linear in each V, so a branch's gradient at one end is a row of its
off-diagonal block times the other end's V, and a bus's diagonal block follows from the sum of those
gradients. So a branch adds only four numbers to each of its buses.
"""

import math
from typing import Any

import numpy as np

from cdr_env.dispatch.fast.barrier import barrier_rhs, net_multiplier, weigh
from cdr_env.dispatch.fast.lanes import lanewise, largest, maximum
from cdr_env.dispatch.fast.structure import BranchData, BusData
from cdr_env.dispatch.fast.tables import Block, Bus, Emergency, Flexible, Flow, Output, Pack

PINNED = 1e20
"""The diagonal entry that holds a fixed angle or voltage in place."""
LEAST_SLACK = 1e-7
"""In per unit of voltage. See `barrier.weigh`."""
LEAST_CURVATURE = 1e-6
"""In the matrix alone. A step divides by a variable's curvature, which magnifies rounding."""
LEAST_RAMPED_CURVATURE = 1e-4
"""For a unit that a ramp limit may hold, whose step is then a difference of such quotients."""
FLAT_PRICE, FLAT_DAMPING = 1e-5, 0.1
"""Where power is worth next to nothing, as under curtailment at no cost, losses are too, and any
voltages are optimal. Newton's steps would wander among them, and each would leave a new mismatch.
So a bus whose price is below this share of the typical one gets this damping."""


def cos_sin(angle: Any) -> Any:
    """Return cos and sin to rounding error, by Taylor's series at a quarter of the angle."""
    x = (angle - 2 * math.pi * np.rint(angle * (0.5 / math.pi))) * 0.25
    square, cos, sin = x * x, 0.0, 0.0
    for k in reversed(range(9)):
        cos = cos * square + (-1) ** k / math.factorial(2 * k)
        sin = sin * square + (-1) ** k / math.factorial(2 * k + 1)
    sin = sin * x
    for _ in range(2):
        cos, sin = 1.0 - 2.0 * sin * sin, 2.0 * sin * cos
    return np.array([cos, sin])


def mutual(branch: BranchData, flow: Flow, near: Bus, far: Bus) -> tuple[Any, Any]:
    """Return A and A' of the module's formula."""
    cos = flow.on * (near.phase @ far.phase)
    sin = flow.on * (near.phase[1] * far.phase[0] - near.phase[0] * far.phase[1])
    p_n, q_n = branch.g_nf * cos + branch.b_nf * sin, branch.g_nf * sin - branch.b_nf * cos
    p_f, q_f = branch.g_fn * cos - branch.b_fn * sin, -branch.g_fn * sin - branch.b_fn * cos
    return np.array([p_n, q_n, p_f, q_f]), np.array([-q_n, p_n, q_f, -p_f])


def flows(branch: BranchData, flow: Flow, near: Bus, far: Bus, a: Any) -> Any:
    """Return F, given A."""
    own = np.array([branch.g_nn, -branch.b_nn, branch.g_ff, -branch.b_ff])
    here, there = np.repeat([near.x[1], far.x[1]], 2), np.repeat([far.x[1], near.x[1]], 2)
    return here * (own * np.repeat([flow.on * near.x[1], flow.on * far.x[1]], 2) + a * there)


def limited_values(branch: BranchData, flow: Flow, near: Bus, far: Bus, value: Any) -> Any:
    """Return the three quantities that (4i) and the angle limits hold within ±1, given F."""
    loading = (value * value).reshape(2, 2).sum(axis=1) * flow.per_rating2
    angle = (near.x[0] - far.x[0] - branch.angle_middle) * branch.per_half_range
    return np.array([*loading, flow.on * angle])


def _voltage_factors(bus: Bus) -> Any:
    """Of the derivatives in (θ, V, λP, λQ), all but the one in V keep the factor V."""
    return np.array([bus.x[1], 1.0, bus.x[1], bus.x[1]])


@lanewise
def open_bus(bus: Bus) -> None:
    bus.phase = cos_sin(bus.x[0])
    bus.residual = np.zeros(4)


@lanewise
def clear_block(block: Block) -> None:
    block.value = np.zeros((4, 4))


@lanewise
def add_branch(branch: BranchData, near: Bus, far: Bus, block: Block, flow: Flow) -> None:
    """Add a branch to its block, and its gradients, without their voltage factors, to its buses."""
    a, slope = mutual(branch, flow, near, far)
    value = flows(branch, flow, near, far, a)
    flow.active = value[::2]
    flow.usage = largest(abs(limited_values(branch, flow, near, far, value)))
    prices = np.concatenate([near.x[2:], far.x[2:]])
    priced, priced_slope = prices @ a, prices @ slope
    hessian = np.array(  # at V = 1, with the far end's rows and the near end's columns
        [
            [priced, -priced_slope, -slope[0], -slope[1]],
            [priced_slope, priced, a[0], a[1]],
            [slope[2], a[2], 0.0, 0.0],
            [slope[3], a[3], 0.0, 0.0],
        ]
    )
    near.residual += hessian[1] * far.x[1]
    far.residual += hessian[:, 1] * near.x[1]
    block.value += hessian * np.outer(_voltage_factors(far), _voltage_factors(near))


@lanewise
def open_branch(branch: BranchData, near: Bus, far: Bus, block: Block, flow: Flow) -> None:
    """Do `add_branch` for the first branch on a block, which overwrites the block."""
    block.value = np.zeros((4, 4), object)
    add_branch.formula(branch, near, far, block, flow)


@lanewise
def close_bus(bus: Bus, data: BusData, pack: Pack) -> None:
    """Turn the branches' sums into the residual and the pivot's lower triangle.

    Adds the bus's own terms: load, shunt and limits.
    """
    vm, sums, shunt = bus.x[1], bus.residual, bus.shunt
    gradient, curvature = sums * _voltage_factors(bus), 2.0 * (bus.x[2:] @ shunt)
    pivot = np.zeros((4, 4), object)
    worthless = maximum(1.0 - abs(bus.x[2]) * pack.power * (1.0 / FLAT_PRICE), 0.0)
    damping = pack.damping + FLAT_DAMPING * worthless
    pivot[0, 0] = damping + (1.0 - data.va_free) * PINNED - vm * gradient[1]
    pivot[1:, 0] = sums[0], -gradient[3], gradient[2]
    pivot[2:, 1] = sums[2:] + shunt * (2.0 * vm)
    pivot[1, 1] = damping + (1.0 - data.vm_free) * PINNED + curvature
    pivot[1:2, 1] += weigh(bus, pack, pack.least_slack)
    pivot[3, 3] = (data.vm_free - 1.0) * LEAST_SLACK  # with V pinned, the block may be singular
    lower = np.tril_indices(4)
    bus.pivot[lower] = pivot[lower]
    bus.residual = gradient + np.array([0.0, vm * curvature, *(bus.load + shunt * (vm * vm))])
    bus.residual[1:2] += net_multiplier(bus)


@lanewise
def add_emergency(emergency: Emergency, bus: Bus, pack: Pack) -> None:
    """Add supply less spill, which is the net multiplier of the limits on λ, to the balance."""
    bus.residual[2:] -= net_multiplier(emergency)
    bus.pivot[2:, 2:] -= np.diag(weigh(emergency, pack, 1e-9))


@lanewise
def hold_if_cut_off(bus: Bus, data: BusData) -> None:
    """Give a bus that is cut off, whose rows would be zero, a flat voltage and prices of zero."""
    weight = (1.0 - bus.energised) * np.array([1.0, 1.0, -1.0, -1.0])
    flat = np.array([data.va_start, (data.vm_min + data.vm_max) * 0.5, 0.0, 0.0])
    bus.residual += weight * (bus.x - flat)
    bus.pivot[np.diag_indices(4)] += weight


@lanewise
def open_generator(generator: Output, pack: Pack) -> None:
    """Start the residual. Until `add_generator`, `inverse_curvature` holds the curvature itself."""
    quadratic, linear = generator.cost
    marginal_cost = np.array([2.0 * quadratic * generator.x[0] + linear, 0.0])
    curvature = maximum(np.array([2.0 * quadratic, 0.0]), generator.least_curvature * pack.proximal)
    curvature += weigh(generator, pack, 0.0)
    generator.residual = marginal_cost + net_multiplier(generator)
    generator.inverse_curvature = curvature


@lanewise
def add_generator(generator: Output, bus: Bus) -> None:
    """Eliminate the generator, whose step is (Δλ + its right-hand side) / curvature."""
    generator.residual -= bus.x[2:]
    generator.inverse_curvature = generator.free / generator.inverse_curvature
    bus.residual[2:] -= generator.x
    bus.pivot[2:, 2:] -= np.diag(generator.inverse_curvature)


@lanewise
def check_bus(bus: Bus, data: BusData, pack: Pack) -> None:
    """Add the bus's residuals to its period's error.

    Stationarity is relative to the bus's price, as its rounding error is. A branch of almost no
    impedance leaves a mismatch that no voltages in double precision remove.
    """
    stationarity = largest(abs(bus.residual[:2]) * np.array([data.va_free, data.vm_free]))
    price = largest(abs(bus.x[2:]))
    pack.price = maximum(price, pack.price)
    pack.checksum += bus.residual.sum()
    scale = 100.0 + 100.0 * pack.power * price
    mismatch = largest(abs(bus.residual[2:])) - data.rounding
    pack.error = maximum(maximum(stationarity / scale, mismatch / pack.power), pack.error)


@lanewise
def check_generator(generator: Output, pack: Pack) -> None:
    stationarity = largest(abs(generator.residual) * generator.free)
    pack.error = maximum(stationarity * pack.power * 0.1, pack.error)
    pack.checksum += generator.residual.sum()


# The right-hand side is built in `dx`, and solved in place.


@lanewise
def load_bus(bus: Bus, pack: Pack) -> None:
    bus.dx = -bus.residual
    bus.dx[1:2] -= barrier_rhs(bus, pack)


@lanewise
def load_emergency(emergency: Emergency, bus: Bus, pack: Pack) -> None:
    bus.dx[2:] += barrier_rhs(emergency, pack)


@lanewise
def load_unit(unit: Output | Flexible, pack: Pack) -> None:
    unit.dx = -unit.residual - barrier_rhs(unit, pack)


@lanewise
def fold_generator(generator: Output, bus: Bus) -> None:
    bus.dx[2:] += generator.inverse_curvature * generator.dx


@lanewise
def recover_generator(generator: Output, bus: Bus) -> None:
    generator.dx = generator.inverse_curvature * (generator.dx + bus.dx[2:])


@lanewise
def recover_emergency(emergency: Emergency, bus: Bus) -> None:
    emergency.dx = bus.dx[2:]
