"""A watched branch's limits on apparent power (4i) and on its angle difference.

Its flows F, as in `balance`, are a function of the three numbers u = (δ, V_n, V_f). `NEAR` and
`FAR` spread a derivative in u over the two buses' (θ, V).
"""

from typing import Any, NamedTuple

import numpy as np

from cdr_env.dispatch.fast.balance import LEAST_SLACK, flows, limited_values, mutual
from cdr_env.dispatch.fast.barrier import barrier_rhs, net_multiplier, weigh
from cdr_env.dispatch.fast.lanes import lanewise
from cdr_env.dispatch.fast.structure import BranchData
from cdr_env.dispatch.fast.tables import Block, Bus, Flow, Pack, Watch

NEAR = np.array([[1.0, 0.0], [0.0, 1.0], [0.0, 0.0]])
FAR = np.array([[-1.0, 0.0], [0.0, 0.0], [0.0, 1.0]])


class BranchFlow(NamedTuple):
    value: Any  # F
    jacobian: Any  # (4, 3), in u
    second: Any  # (3, 3, 4), so that `second @ m` is the Hessian of m·F


def branch_flow(branch: BranchData, flow: Flow, near: Bus, far: Bus) -> BranchFlow:
    (a, slope), vn, vf = mutual(branch, flow, near, far), near.x[1], far.x[1]
    own_n = np.array([branch.g_nn, -branch.b_nn, 0.0, 0.0]) * (2.0 * flow.on)
    own_f = np.array([0.0, 0.0, branch.g_ff, -branch.b_ff]) * (2.0 * flow.on)
    return BranchFlow(
        value=flows(branch, flow, near, far, a),
        jacobian=np.array([slope * (vn * vf), own_n * vn + a * vf, own_f * vf + a * vn]).T,
        second=np.array(
            [
                [-(a * (vn * vf)), slope * vf, slope * vn],
                [slope * vf, own_n, a],
                [slope * vn, a, own_f],
            ]
        ),
    )


@lanewise
def place_watch(branch: BranchData, flow: Flow, near: Bus, far: Bus, watch: Watch) -> None:
    watch.x = limited_values(branch, flow, near, far, branch_flow(branch, flow, near, far).value)
    watch.bounds = np.array([[-1.0] * 3, [1.0] * 3])


@lanewise
def add_watch(
    branch: BranchData, flow: Flow, near: Bus, far: Bus, block: Block, watch: Watch, pack: Pack
) -> None:
    value, jacobian, second = branch_flow(branch, flow, near, far)
    scale = 2.0 * flow.per_rating2
    watch.x = limited_values(branch, flow, near, far, value)
    watch.slope[:2] = (jacobian * (value * scale)[:, None]).reshape(2, 2, 3).sum(axis=1)
    watch.slope[2] = np.array([flow.on * branch.per_half_range, 0.0, 0.0])
    weight = weigh(watch, pack, LEAST_SLACK * abs(watch.slope).sum(axis=1))
    per_flow = np.repeat(net_multiplier(watch)[:2] * scale, 2)
    gradient = net_multiplier(watch) @ watch.slope
    curvature = second @ (per_flow * value) + (jacobian.T * per_flow) @ jacobian
    hessian = curvature + (watch.slope.T * weight) @ watch.slope
    near.residual[:2] += gradient @ NEAR
    far.residual[:2] += gradient @ FAR
    near.pivot[:2, :2] += np.tril(NEAR.T @ hessian @ NEAR)
    far.pivot[:2, :2] += np.tril(FAR.T @ hessian @ FAR)
    block.value[:2, :2] += FAR.T @ hessian @ NEAR


@lanewise
def load_watch(near: Bus, far: Bus, watch: Watch, pack: Pack) -> None:
    gradient = barrier_rhs(watch, pack) @ watch.slope
    near.dx[:2] -= gradient @ NEAR
    far.dx[:2] -= gradient @ FAR


@lanewise
def recover_watch(near: Bus, far: Bus, watch: Watch) -> None:
    watch.dx = watch.slope @ (NEAR @ near.dx[:2] + FAR @ far.dx[:2])
