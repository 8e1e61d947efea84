"""The power balance (4b)-(4e) and branch limits (4i): residuals, and their derivatives by bus.

With δ the near end's angle less the far end's, a branch's flows F = (P_n, Q_n, P_f, Q_f) are

    F = V_n² own_n + V_f² own_f + V_n V_f A(δ),    A = C cos δ + S sin δ,    A'' = -A,

so everything about a branch is a function of the three numbers u = (δ, V_n, V_f). `NEAR` and `FAR`
spread a derivative in u over the two buses' (θ, V).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cdr_env.arrays import Table
from cdr_env.dispatch.fast.barrier import force, push, weigh
from cdr_env.dispatch.fast.lanes import lanewise, largest, maximum

NEAR = np.array([[1.0, 0.0], [0.0, 1.0], [0.0, 0.0]])
FAR = np.array([[-1.0, 0.0], [0.0, 0.0], [0.0, 1.0]])
PINNED = 1e20
"""The diagonal entry that holds a fixed angle or voltage in place."""
LEAST_SLACK = 1e-7
"""In per unit of voltage. See `barrier.weigh`."""
LEAST_CURVATURE = 1e-9
"""Keeps a generator with linear cost, far from its limits, from having no curvature at all."""


def cos_sin(angle: Any) -> Any:
    """To rounding error, in arithmetic alone: Taylor's series at a quarter of the angle."""
    x = (angle - 2 * math.pi * np.rint(angle * (0.5 / math.pi))) * 0.25
    square, cos, sin = x * x, 0.0, 0.0
    for k in reversed(range(9)):
        cos = cos * square + (-1) ** k / math.factorial(2 * k)
        sin = sin * square + (-1) ** k / math.factorial(2 * k + 1)
    sin = sin * x
    for _ in range(2):
        cos, sin = 1.0 - 2.0 * sin * sin, 2.0 * sin * cos
    return np.array([cos, sin])


class BranchFlow(NamedTuple):
    value: Any  # F
    jacobian: Any  # (4, 3), in u
    second: Any  # (3, 3, 4), so that `second @ m` is the Hessian of m·F


def branch_flow(branch: Table, near: Table, far: Table) -> BranchFlow:
    vn, vf = near.x[1], far.x[1]
    cos = near.phase @ far.phase
    sin = near.phase[1] * far.phase[0] - near.phase[0] * far.phase[1]
    own_n = np.array([branch.g_nn, -branch.b_nn, 0.0, 0.0])
    own_f = np.array([0.0, 0.0, branch.g_ff, -branch.b_ff])
    p_n, q_n = branch.g_nf * cos + branch.b_nf * sin, branch.g_nf * sin - branch.b_nf * cos
    p_f, q_f = branch.g_fn * cos - branch.b_fn * sin, -branch.g_fn * sin - branch.b_fn * cos
    a, slope = np.array([p_n, q_n, p_f, q_f]), np.array([-q_n, p_n, q_f, -p_f])
    product = vn * vf
    return BranchFlow(
        value=own_n * (vn * vn) + own_f * (vf * vf) + a * product,
        jacobian=np.array(
            [slope * product, own_n * (2.0 * vn) + a * vf, own_f * (2.0 * vf) + a * vn]
        ).T,
        second=np.array(
            [
                [-(a * product), slope * vf, slope * vn],
                [slope * vf, 2.0 * own_n, a],
                [slope * vn, a, 2.0 * own_f],
            ]
        ),
    )


def _limited_values(branch: Table, near: Table, far: Table, flows: Any) -> Any:
    """What (4i) and the angle limits hold within ±1."""
    loading = (flows * flows).reshape(2, 2).sum(axis=1) * branch.per_rating2
    angle = (near.x[0] - far.x[0] - branch.angle_middle) * branch.per_angle_room
    return np.array([*loading, angle])


def _spread(near: Table, far: Table, block: Table, gradient: Any, hessian: Any) -> None:
    near.residual[:2] += gradient @ NEAR
    far.residual[:2] += gradient @ FAR
    near.pivot[:2, :2] += np.tril(NEAR.T @ hessian @ NEAR)
    far.pivot[:2, :2] += np.tril(FAR.T @ hessian @ FAR)
    block.value[:2, :2] += FAR.T @ hessian @ NEAR


@lanewise
def place_phase(bus: Table) -> None:
    bus.phase = cos_sin(bus.x[0])


@lanewise
def start_bus(bus: Table, data: Table, pack: Table) -> None:
    """A bus's own terms: load, shunt and limits. Only the pivot's lower triangle is kept."""
    bus.phase = cos_sin(bus.x[0])
    vm, price, shunt = bus.x[1], bus.x[2:], np.array([data.g, -data.b])
    bus.residual = np.array([0.0, 2.0 * vm * (price @ shunt), *(bus.load + shunt * (vm * vm))])
    bus.residual[1:2] += force(bus)
    pivot = np.diag(np.array([0.0, *weigh(bus, pack, LEAST_SLACK), 0.0, 0.0]))
    pivot[0, 0] += pack.damping + (1.0 - data.va_free) * PINNED
    pivot[1, 1] += pack.damping + (1.0 - data.vm_free) * PINNED + 2.0 * (price @ shunt)
    pivot[3, 3] = (data.vm_free - 1.0) * LEAST_SLACK  # with V pinned, the block may be singular
    pivot[2:, 1] = shunt * (2.0 * vm)
    lower = np.tril_indices(4)
    bus.pivot[lower] = pivot[lower]


@lanewise
def add_emergency(emergency: Table, bus: Table, pack: Table) -> None:
    """The force of the limits on λ is supply less spill, so it enters the balance with a minus."""
    bus.residual[2:] -= force(emergency)
    bus.pivot[2:, 2:] -= np.diag(weigh(emergency, pack, 1e-9))


@lanewise
def clear_block(block: Table) -> None:
    block.value = np.zeros((4, 4))


@lanewise
def add_branch(branch: Table, near: Table, far: Table, block: Table, flow: Table) -> None:
    value, jacobian, second = branch_flow(branch, near, far)
    prices = np.concatenate([near.x[2:], far.x[2:]])
    near.residual[2:] += value[:2]
    far.residual[2:] += value[2:]
    near.pivot[2:, :2] += jacobian[:2] @ NEAR
    far.pivot[2:, :2] += jacobian[2:] @ FAR
    block.value[2:, :2] += jacobian[2:] @ NEAR
    block.value[:2, 2:] += (jacobian[:2] @ FAR).T
    _spread(near, far, block, prices @ jacobian, second @ prices)
    limited = _limited_values(branch, near, far, value)
    flow.active, flow.usage = value[::2], largest(abs(limited))


@lanewise
def open_branch(branch: Table, near: Table, far: Table, block: Table, flow: Table) -> None:
    """`add_branch` for the first branch on a block."""
    block.value = np.zeros((4, 4), object)
    add_branch.formula(branch, near, far, block, flow)


@lanewise
def place_watch(branch: Table, near: Table, far: Table, watch: Table) -> None:
    watch.x = _limited_values(branch, near, far, branch_flow(branch, near, far).value)
    watch.bounds = np.array([[-1.0] * 3, [1.0] * 3])


@lanewise
def add_watch(
    branch: Table, near: Table, far: Table, block: Table, watch: Table, pack: Table
) -> None:
    """A watched branch's limits."""
    value, jacobian, second = branch_flow(branch, near, far)
    scale = 2.0 * branch.per_rating2
    watch.x = _limited_values(branch, near, far, value)
    watch.slope[:2] = (jacobian * (value * scale)[:, None]).reshape(2, 2, 3).sum(axis=1)
    watch.slope[2] = np.array([branch.per_angle_room, 0.0, 0.0])
    per_flow = np.repeat(force(watch)[:2] * scale, 2)
    hessian = second @ (per_flow * value) + (jacobian.T * per_flow) @ jacobian
    hessian += (
        watch.slope.T * weigh(watch, pack, LEAST_SLACK * abs(watch.slope).sum(axis=1))
    ) @ watch.slope
    _spread(near, far, block, force(watch) @ watch.slope, hessian)


@lanewise
def add_generator(generator: Table, bus: Table, pack: Table) -> None:
    """Eliminate the generator, whose step is give × (Δλ + its right-hand side)."""
    quadratic, linear = generator.cost
    marginal_cost = np.array([2.0 * quadratic * generator.x[0] + linear, 0.0])
    curvature = np.array([2.0 * quadratic, 0.0]) + weigh(generator, pack, 0.0) + LEAST_CURVATURE
    generator.residual = marginal_cost + force(generator) - bus.x[2:]
    generator.give = generator.free / curvature
    bus.residual[2:] -= generator.x
    bus.pivot[2:, 2:] -= np.diag(generator.give)


@lanewise
def check_bus(bus: Table, data: Table, pack: Table) -> None:
    """Stationarity is relative to the bus's price, as its rounding error is."""
    stationarity = largest(abs(bus.residual[:2]) * np.array([data.va_free, data.vm_free]))
    price = largest(abs(bus.x[2:]))
    pack.price = maximum(price, pack.price)
    pack.checksum += bus.residual.sum()
    scale = 100.0 + 100.0 * pack.power * price
    mismatch = largest(abs(bus.residual[2:]))
    pack.error = maximum(maximum(stationarity / scale, mismatch / pack.power), pack.error)


@lanewise
def check_generator(generator: Table, pack: Table) -> None:
    stationarity = largest(abs(generator.residual) * generator.free)
    pack.error = maximum(stationarity * pack.power * 0.1, pack.error)
    pack.checksum += generator.residual.sum()


# The right-hand side is built in `dx`, and solved in place.


@lanewise
def load_bus(bus: Table, pack: Table) -> None:
    bus.dx = -bus.residual
    bus.dx[1:2] -= push(bus, pack)


@lanewise
def load_emergency(emergency: Table, bus: Table, pack: Table) -> None:
    bus.dx[2:] += push(emergency, pack)


@lanewise
def load_generator(generator: Table, pack: Table) -> None:
    generator.dx = -generator.residual - push(generator, pack)


@lanewise
def load_watch(near: Table, far: Table, watch: Table, pack: Table) -> None:
    gradient = push(watch, pack) @ watch.slope
    near.dx[:2] -= gradient @ NEAR
    far.dx[:2] -= gradient @ FAR


@lanewise
def fold_generator(generator: Table, bus: Table) -> None:
    bus.dx[2:] += generator.give * generator.dx


@lanewise
def recover_generator(generator: Table, bus: Table) -> None:
    generator.dx = generator.give * (generator.dx + bus.dx[2:])


@lanewise
def recover_emergency(emergency: Table, bus: Table) -> None:
    emergency.dx = bus.dx[2:]


@lanewise
def recover_watch(near: Table, far: Table, watch: Table) -> None:
    watch.dx = watch.slope @ (NEAR @ near.dx[:2] + FAR @ far.dx[:2])
