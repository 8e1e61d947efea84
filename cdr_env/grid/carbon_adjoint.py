"""The adjoint of carbon flow (1), for fixed directions of flow.

Let bus i have sources of power P_i and carbon C_i, and receive r_e from bus s over branch e. With
D_i = P_i + Σ r_e, its intensity solves D_i I_i - Σ r_e I_s = C_i. For weights w on the intensities,

    d(Σ w_i I_i) = Σ μ_i (dC_i - I_i dP_i + Σ (I_s - I_i) dr_e)

where μ solves the transposed system, D_i μ_i - Σ r_e μ_j = w_i, with the sum over the branches from
bus i to a bus j. That is carbon flow on the reversed network, so `trace` solves it too.
"""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Ints
from cdr_env.compiled import kernel
from cdr_env.grid.carbon import IDLE_SHARE, Tracer, received, trace


class AdjointWorkspace(NamedTuple):
    distance: Ints  # (buses,): how many branches lie between a bus and one that carries power
    reversed_from: Floats  # (branches,)
    reversed_to: Floats


def make_adjoint_workspace(buses: int, branches: int) -> AdjointWorkspace:
    return AdjointWorkspace(np.zeros(buses, np.int64), np.zeros(branches), np.zeros(branches))


@kernel
def trace_adjoint(
    tracer: Tracer,
    workspace: AdjointWorkspace,
    source_mw: Floats,
    p_from: Floats,
    p_to: Floats,
    on: Floats,
    weights: Floats,
) -> None:
    """Replace the `weights` on a period's intensities by μ, the weights on the sources' carbon."""
    first_end, ends, mix, distance = tracer.first_end, tracer.ends, tracer.mix, workspace.distance
    idle = 0.0
    for power in source_mw:
        idle += IDLE_SHARE * power
    for i in range(len(mix)):
        inflow, passed_on = source_mw[i], 0.0
        for e in range(first_end[i], first_end[i + 1]):
            arriving, delivered = received(ends[e], p_from, p_to), received(ends[e], p_to, p_from)
            inflow += arriving * (arriving > idle)
            passed_on += delivered * (delivered > idle)
        mix[i].power, distance[i] = inflow - passed_on, 0 if inflow > idle else -1
    _pass_on_from_idle_buses(tracer, on, distance, weights)
    for i in range(len(mix)):
        mix[i].carbon = weights[i]
    for b in range(len(p_from)):
        workspace.reversed_from[b], workspace.reversed_to[b] = p_to[b], p_from[b]
    trace(tracer, workspace.reversed_from, workspace.reversed_to, on, weights)
    for i in range(len(mix)):
        weights[i] *= distance[i] == 0


@kernel
def _pass_on_from_idle_buses(tracer: Tracer, on: Floats, distance: Ints, weights: Floats) -> None:
    """A bus without power takes its nearer neighbours' mean intensity, so they share its weight."""
    first_end, ends, furthest, found = tracer.first_end, tracer.ends, -1, True
    while found:
        furthest, found = furthest + 1, False
        for i in range(len(distance)):
            for e in range(first_end[i], first_end[i + 1] if distance[i] < 0 else 0):
                if on[ends[e].branch] and distance[ends[e].neighbour] == furthest:
                    distance[i], found = furthest + 1, True
    for level in range(furthest, 0, -1):
        for i in range(len(distance)):
            if distance[i] == level:
                nearer = 0.0
                for e in range(first_end[i], first_end[i + 1]):
                    nearer += on[ends[e].branch] * (distance[ends[e].neighbour] == level - 1)
                for e in range(first_end[i], first_end[i + 1]):
                    if on[ends[e].branch] and distance[ends[e].neighbour] == level - 1:
                        weights[ends[e].neighbour] += weights[i] / nearer
