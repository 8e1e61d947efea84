"""The gradient of a weighted sum of a dispatch's fields: the `adjoint` solve for any weights.

No factorisation outlives a solve, so the matrix is built again from the solution in the memory.
This is an entry of its own, which a program that takes no gradient never compiles.
"""

from cdr_env.arrays import Floats
from cdr_env.compiled import entry, inline
from cdr_env.dispatch.fast import adjoint
from cdr_env.dispatch.fast.branch_limits import FAR, NEAR, branch_flow
from cdr_env.dispatch.fast.lanes import lane_of, lanewise
from cdr_env.dispatch.fast.layout import Memory, Work
from cdr_env.dispatch.fast.loading import load_problem
from cdr_env.dispatch.fast.memory import open_memory
from cdr_env.dispatch.fast.rounds import list_pending
from cdr_env.dispatch.fast.start import recall
from cdr_env.dispatch.fast.structure import BranchData, Structure
from cdr_env.dispatch.fast.tables import Bus, Flow
from cdr_env.dispatch.problem import Dispatch, Problem


@entry
def gradient(
    structure: Structure,
    work: Work,
    memory: Memory,
    problem: Problem,
    weights: Dispatch,
    derivative: Floats,
) -> bool:
    """Fill `derivative` for the problem whose optimum `memory` holds. Return whether it could."""
    periods = memory.memo.periods
    stressed = open_memory(work, memory, periods, 0)
    for b in work.watched_branch[: work.counts.watched]:
        memory.near_limit[b] = True  # as it was
    list_pending(work, periods)
    load_problem(structure, work, problem, memory.memo, stressed)
    recall(structure, work, memory, 0.0, False)
    for t in range(periods):
        work.status[t].pending = False
    per_price = memory.memo.price * memory.memo.power / structure.terms.base_mva
    for damping in adjoint.DAMPINGS:
        adjoint.open_adjoint(structure, work, False)
        work.counts.adjoint_scale = 0.0
        for t in range(periods):
            _load_weights(structure, work, weights, t, per_price)
        for k in range(work.counts.packs):
            for b in range(len(structure.branch)):
                branch = structure.branch[b]
                near, far = work.bus[k, branch.near], work.bus[k, branch.far]
                _load_flow(branch, work.flow[k, b], near, far)
        if adjoint.solve_adjoint(structure, work, damping):
            adjoint.stiffen_branch_limits(structure, work)
            adjoint.write_adjoint(structure, work, 1.0, derivative)
            return True
    return False


@inline
def _noted(work: Work, weight: float) -> float:
    """Return minus a weight, and keep track of the largest."""
    work.counts.adjoint_scale = max(work.counts.adjoint_scale, abs(weight))
    return -weight


@inline
def _load_weights(
    structure: Structure, work: Work, weights: Dispatch, t: int, per_price: float
) -> None:
    """Put one period's -∇f in `dx`, and minus the weights of its flows in `Flow.active`."""
    k, lane = lane_of(t)
    for i in range(len(structure.bus)):
        for j in range(2):
            weight = weights.price[t, structure.bus[i].source, j] * per_price
            work.bus[k, i].dx[2 + j, lane] = -weight
    for i in range(work.counts.elastic):
        row, source, dx = work.emergency[k, i], structure.bus[i].source, work.bus[k, i].dx
        for side in range(2):  # the lower limit's dual is spill, and the upper limit's supply
            active = weights.emergency_mw[t, source] if side else -weights.spill_mw[t, source]
            for j, weight in enumerate((active, weights.emergency_mvar[t, source])):
                per_step = row.dual[side, j, lane] * row.per_slack[side, j, lane]
                dx[2 + j, lane] += _noted(work, weight) * per_step
    for g in range(weights.gen_mw.shape[1]):
        work.generator[k, g].dx[0, lane] = _noted(work, weights.gen_mw[t, g])
    for j in range(len(structure.flexible)):
        work.flexible[k, j].dx[0, lane] = _noted(work, weights.draw_mw[t, j])
    for line in structure.dc_line:
        weight = line.intake * weights.p_from_mw[t, line.branch] - weights.p_to_mw[t, line.branch]
        work.generator[k, line.end].dx[0, lane] = _noted(work, weight)
    for b in range(len(structure.branch)):
        branch, active = structure.branch[b], work.flow[k, b].active
        active[0, lane] = active[1, lane] = 0.0
        if branch.source < weights.p_from_mw.shape[1]:
            active[branch.turned, lane] = _noted(work, weights.p_from_mw[t, branch.source])
            active[branch.turned ^ 1, lane] = _noted(work, weights.p_to_mw[t, branch.source])


@lanewise
def _load_flow(branch: BranchData, flow: Flow, near: Bus, far: Bus) -> None:
    slope = flow.active @ branch_flow(branch, flow, near, far).jacobian[::2]
    near.dx[:2] += slope @ NEAR
    far.dx[:2] += slope @ FAR
