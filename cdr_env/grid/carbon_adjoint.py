"""The adjoint of carbon flow (1), for fixed directions of flow.

Let bus i have sources of power P_i and carbon C_i, and receive r_e from bus s over branch e. With
D_i = P_i + Σ r_e, its intensity solves D_i I_i - Σ r_e I_s = C_i. For weights w on the intensities,

    d(Σ w_i I_i) = Σ μ_i (dC_i - I_i dP_i + Σ (I_s - I_i) dr_e)

where μ solves the transposed system, D_i μ_i - Σ r_e μ_j = w_i, with the sum over the branches from
bus i to a bus j. That is carbon flow on the reversed network, so `trace` solves it too.
"""

from cdr_env.arrays import Floats, Ints
from cdr_env.compiled import kernel
from cdr_env.grid.carbon import IDLE_SHARE, Tracer, received, trace


@kernel
def trace_adjoint(
    tracer: Tracer,
    distance: Ints,
    source_mw: Floats,
    p_from: Floats,
    p_to: Floats,
    on: Floats,
    weights: Floats,
) -> None:
    """Replace the `weights` on a period's intensities by μ, the weights on the sources' carbon.

    Each inflow that `trace` ignores is set to zero in `p_from` or `p_to`: one below the idle
    threshold, or one from a bus without power. `distance` is a workspace for the number of branches
    between each bus and the nearest bus that carries power.
    """
    first_end, ends, mix = tracer.first_end, tracer.ends, tracer.mix
    idle, changed = 0.0, True
    for i in range(len(mix)):
        idle, distance[i] = idle + IDLE_SHARE * source_mw[i], 0
    while changed:  # a bus without power may have been the only one to feed another
        changed = False
        for i in range(len(mix)):
            inflow, passed_on = source_mw[i], 0.0
            for e in range(first_end[i], first_end[i + 1]):
                entering, b = p_from if ends[e].is_from else p_to, ends[e].branch
                if -entering[b] <= idle or distance[ends[e].neighbour] < 0:
                    entering[b] = 0.0
                inflow -= entering[b]
                delivered = received(ends[e], p_to, p_from)
                passed_on += delivered * (delivered > idle)
            mix[i].power = inflow - passed_on
            if inflow <= idle and distance[i] == 0:
                distance[i], changed = -1, True
    _pass_on_from_idle_buses(tracer, on, distance, weights)
    for i in range(len(mix)):
        mix[i].carbon = weights[i]
    trace(tracer, p_to, p_from, on, weights)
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
