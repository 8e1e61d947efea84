"""The columns of the tables that Newton's method works on. Each row holds `LANES` periods.

Power is in per unit, and cost is scaled so that a typical bus's load costs about one. The net
multiplier of a limited variable is the dual of its upper limit less the dual of its lower limit.
"""

from cdr_env.dispatch.fast.lanes import LaneRecord, Lanes, shaped


class Limited(LaneRecord):
    """A vector of variables of which some have a lower and an upper limit.

    A subclass gives the vector's `size` and the count of its entries with `limits`. The columns
    about limits have shape (2, limits), with the lower side first.
    """

    x: Lanes
    dx: Lanes  # the right-hand side of Newton's equations, and after the solve their solution
    bounds: Lanes
    slack: Lanes
    dual: Lanes
    per_slack: Lanes  # 1 / slack, capped
    second_order: Lanes  # Δslack × Δdual of Mehrotra's predictor
    full_step: Lanes  # (2, 2, limits): what a full step does to the slacks, and to the duals

    def __init_subclass__(cls, size: int, limits: int) -> None:
        sides = dict.fromkeys(["bounds", "slack", "dual", "per_slack", "second_order"], (2, limits))
        super().__init_subclass__(x=(size,), dx=(size,), **sides, full_step=(2, 2, limits))


class Bus(Limited, size=4, limits=1):
    """x = (θ, V, λP, λQ), of which V is limited."""

    residual: Lanes = shaped(4)
    pivot: Lanes = shaped(4, 4)  # the lower triangle of the bus's diagonal block
    load: Lanes = shaped(2)
    shunt: Lanes = shaped(2)  # the P and Q that its own admittance takes at V = 1
    phase: Lanes = shaped(2)  # cos θ and sin θ
    energised: Lanes  # at an auxiliary bus, 1 if any of its branches is in service, and else 0


class Emergency(Limited, size=2, limits=2):
    """x = a bus's (λP, λQ). The emergency price limits them, and the duals are spill and supply."""


class Output(Limited, size=2, limits=2):
    """x = (P, Q)."""

    residual: Lanes = shaped(2)
    inverse_curvature: Lanes = shaped(2)  # of the cost and the barrier together
    free: Lanes = shaped(2)  # 0 where the two limits are equal, and else 1
    cost: Lanes = shaped(2)  # the quadratic and the linear coefficient
    least_curvature: Lanes = shaped(2)


class KinkPrice(Limited, size=1, limits=1):
    """x = what a kink adds to its generator's marginal cost, from 0 to the kink's whole price."""

    at: Lanes  # the output at which it lies
    residual: Lanes
    stiffness: Lanes  # the curvature that it adds to its generator


class Ramp(Limited, size=1, limits=1):
    """x = the change in a generator's P since the period before."""

    applies: Lanes  # 0 where the period before is not in the slot before
    weight: Lanes
    multiplier: Lanes  # the net multiplier, or the barrier's right-hand side while that is loaded


class Flexible(Limited, size=1, limits=1):
    """x = the power of a flexible load."""

    residual: Lanes
    inverse_curvature: Lanes
    free: Lanes
    cost: Lanes = shaped(2)
    gain: Lanes  # scaled so that the largest gain into a state is 1


class Level(Limited, size=3, limits=1):
    """x = (Σ gain v + drift, the state, the multiplier ν of its equation). The state is limited."""

    retention: Lanes
    drift: Lanes
    free: Lanes
    weight: Lanes
    residual: Lanes  # of stationarity in the state
    mismatch: Lanes  # of the state's equation
    retained_multiplier: Lanes  # retention × ν


class Watch(Limited, size=3, limits=3):
    """x = a watched branch's |S|² over its rating squared at each end, and its angle difference."""

    slope: Lanes = shaped(3, 3)  # the Jacobian of x in (δ, V_near, V_far)
    missing: Lanes = shaped(3)  # q of `adjoint.stiffen_branch_limits`


class Flow(LaneRecord):
    """What every branch carries, watched or not."""

    active: Lanes = shaped(2)  # the power that enters it at the near and the far end
    on: Lanes  # 1 in service and 0 out
    per_rating2: Lanes  # 1 / rating², with the period's scale
    usage: Lanes  # of its tightest limit, where 1 is the limit


class Block(LaneRecord):
    """A block below the diagonal of a period's matrix, and then of its factor L."""

    value: Lanes = shaped(4, 4)


class BusAdjoint(LaneRecord):
    """What checking and refining an adjoint solve needs of a bus. See `adjoint`."""

    pivot: Lanes = shaped(4, 4)  # `Bus.pivot` before any elimination
    residual: Lanes = shaped(4)
    size: Lanes  # the sum of the magnitudes that enter the residuals of its balance
    solution: Lanes = shaped(4)


class Offer(LaneRecord):
    """A unit's supply curve, for `merit_order`. Before kinks and limits it is a straight line."""

    base: Lanes  # its output at the last price
    per_price: Lanes  # its slope
    weight: Lanes  # the change in its price for each unit of π
    bounds: Lanes = shaped(2)
    start: Lanes  # the output that was recalled
    output: Lanes  # at the present π
    slope: Lanes  # of that in π


class PriceSearch(LaneRecord):
    """The search of `merit_order` for π."""

    shift: Lanes  # π
    needed: Lanes  # Σ λ Δload
    supplied: Lanes  # Σ λ ΔP
    ends: Lanes = shaped(2)  # the last π that supplied too little, and too much
    slope: Lanes  # of `supplied` in π


class Border(LaneRecord):
    """A variable that ties a period to its neighbours. See `borders`."""

    column: Lanes = shaped(2)  # its entries in the rows of its bus's λP and λQ
    diagonal: Lanes
    step: Lanes  # if no multiplier acted on it
    multiplier: Lanes  # the step in the sum of the multipliers that act on it


class Reach(LaneRecord):
    """One bus's part of L⁻¹ times a border's column, and of D⁻¹ times that."""

    column: Lanes = shaped(4)
    scaled: Lanes = shaped(4)


class Pack(LaneRecord):
    """The numbers that belong to a period as a whole."""

    power: Lanes  # a typical bus's load
    error: Lanes  # the largest scaled residual
    checksum: Lanes  # the sum of the residuals, which shows a NaN where a maximum may not
    price: Lanes  # the largest |λ|
    unwatched: Lanes  # the count of branches that should be watched, and are not
    gap: Lanes  # the sum of slack × dual
    damping: Lanes  # added to the Hessian's diagonal
    negatives: Lanes  # the count of negative eigenvalues
    aim: Lanes  # the slack × dual that the step aims for
    correction_weight: Lanes  # of Mehrotra's second-order correction
    second_order: Lanes  # the predictor's sum of Δslack × Δdual
    max_decrease: Lanes = shaped(2)  # the largest share by which a full step lowers a slack, a dual
    length: Lanes = shaped(2)  # of the step, for slacks and for duals
    floor: Lanes = shaped(2)  # the least share of its value that a slack, and a dual, keeps
    ramp_activity: Lanes  # the largest dual among the ramp limits into this period
    proximal: Lanes  # the factor on the least curvatures, which steady the steps
    worst: Lanes = shaped(2)  # `max_decrease` among the limits on voltages alone
    least_slack: Lanes  # that a voltage limit counts as having in the matrix
    adjoint: Lanes = shaped(3)  # an adjoint solve's largest Δλ and its two relative residuals
    carbon_price: Lanes  # $/kg
    per_price: Lanes  # the solver's price of 1 $/MWh
    per_scale2: Lanes  # 1 / the square of the factor on thermal ratings
    response: Lanes  # an entry of the Schur complement while it is being summed
