"""The columns of the tables that are the same in every period. Power is in per unit.

Buses are numbered in elimination order, and a `source` column leads back to the network's order.
"""

from cdr_env.arrays import Record
from cdr_env.dispatch.fast.lanes import Index


class Terms(Record):
    """The scalars of a `System`, in its units."""

    base_mva: float
    emergency_price: float
    emergency_emission: float
    curvature: float


class BusData(Record):
    source: Index
    depth: Index  # in the elimination tree
    g: float  # g + jb is its diagonal entry in the admittance matrix, with all branches in service
    b: float
    vm_min: float
    vm_max: float
    va_start: float
    va_free: float  # 0 at a reference bus, and else 1
    vm_free: float  # 0 where the two limits are equal, and else 1
    rounding: float  # the mismatch that the last digits of the voltages leave


class BranchData(Record):
    """A branch, whose near end is eliminated before its far end."""

    source: Index
    near: Index
    far: Index
    block: Index  # of the matrix, on which it lies
    opens_block: Index  # whether it is the first branch on that block
    turned: Index  # whether its near end is the network's to end
    g_nn: float  # the two-port's admittances g + jb, among the near (n) and the far (f) end
    b_nn: float
    g_nf: float
    b_nf: float
    g_fn: float
    b_fn: float
    g_ff: float
    b_ff: float
    per_rating2: float  # 1 / rating²
    angle_middle: float  # between the limits on the angle difference
    per_half_range: float  # 1 / the distance from there to either limit


class DcLineData(Record):
    branch: Index  # in the network's order
    source: Index  # the from bus
    end: Index  # the to end's row among the generators; the from end's is the one before
    block: Index
    intake: float  # the power sent for each unit that is delivered


class DcEndData(Record):
    branch: Index  # in the network's order
    bus: Index
    p_min: float
    p_max: float
    q_min: float
    q_max: float


class RampData(Record):
    generator: Index


class FlexibleData(Record):
    state: Index
    bus: Index
    border: Index
    active: float  # the load on its bus for each unit of its variable
    reactive: float
    curvature: float  # $/MW²h


class StateData(Record):
    border: Index  # its flexible loads lie on the borders from this one ...
    end_border: Index  # ... up to this one


class BorderData(Record):
    length: Index  # of the path from the elimination tree's root to its bus
