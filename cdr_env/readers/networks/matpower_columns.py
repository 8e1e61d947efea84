"""The columns of MATPOWER's matrices that are read, in their order in a case file."""

from cdr_env.arrays import Record


class BusRow(Record):
    """A row of `mpc.bus`."""

    number: float
    kind: float
    pd: float
    qd: float
    gs: float
    bs: float
    area: float
    vm: float
    va: float
    base_kv: float
    zone: float
    vmax: float
    vmin: float


class GenRow(Record):
    """A row of `mpc.gen`."""

    bus: float
    pg: float
    qg: float
    qmax: float
    qmin: float
    vg: float
    mbase: float
    status: float
    pmax: float
    pmin: float
    pc1: float
    pc2: float


class BranchRow(Record):
    """A row of `mpc.branch`."""

    from_bus: float
    to_bus: float
    r: float
    x: float
    b: float
    rate_a: float
    rate_b: float
    rate_c: float
    ratio: float
    angle: float
    status: float
    angmin: float
    angmax: float


class DcLineRow(Record):
    """A row of `mpc.dcline`."""

    from_bus: float
    to_bus: float
    status: float
    pf: float
    pt: float
    qf: float
    qt: float
    vf: float
    vt: float
    pmin: float
    pmax: float
    qminf: float
    qmaxf: float
    qmint: float
    qmaxt: float
    loss0: float
    loss1: float
