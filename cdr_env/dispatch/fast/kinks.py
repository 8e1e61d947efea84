"""Kinks in units' costs: terms price × max(P - at, 0).

Such a term adds f, from 0 to the price, to its unit's marginal cost. So f is a variable with
limits, whose duals are how far P lies below and above the kink, and its equation is

    P - at = net_multiplier(f),    Δf = (ΔP + residual - barrier_rhs) / weight.

Eliminating Δf adds 1 / weight to the unit's curvature: nothing away from the kink, and without
bound at it. The unit keeps its one row, with its limits and its ramps. Here the slacks are prices
and the duals are powers, so each takes the other's step length.
"""

from cdr_env.dispatch.fast.barrier import barrier_rhs, net_multiplier, weigh
from cdr_env.dispatch.fast.lanes import lanewise, maximum
from cdr_env.dispatch.fast.tables import KinkPrice, Output, Pack

LEAST_WEIGHT = 1e-13


@lanewise
def add_kink(kink: KinkPrice, generator: Output, pack: Pack) -> None:
    kink.stiffness = 1.0 / (weigh(kink, pack, 0.0)[0] + LEAST_WEIGHT)
    kink.residual = generator.x[0] - kink.at - net_multiplier(kink)[0]
    pack.error = maximum(abs(kink.residual) / pack.power, pack.error)
    generator.residual[0] += kink.x[0]
    generator.inverse_curvature[0] += kink.stiffness


@lanewise
def load_kink(kink: KinkPrice, generator: Output, pack: Pack) -> None:
    kink.dx[0] = kink.stiffness * (kink.residual - barrier_rhs(kink, pack)[0])
    generator.dx[0] -= kink.dx[0]


@lanewise
def recover_kink(kink: KinkPrice, generator: Output) -> None:
    kink.dx[0] += kink.stiffness * generator.dx[0]
