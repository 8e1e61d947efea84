"""The ties between periods, as one banded system. Its unknowns are called links.

With each period's own system eliminated, its `ports` take the step z - S y, where y pulls on them.
A ramp limit of weight W pulls on its generator in two periods, with opposite signs, and a state
pulls with Δν on each of its ports. With E for those signs, and A for retention[t] x[t-1] - x[t]:

    (W⁻¹ + E S Eᵀ) y - A Δx = E z + missed,    -Aᵀ y - D Δx = the residual of x.

W⁻¹ is zero in a state's row, and D holds the weights of the states' limits. Eliminating Δx first
would divide by D, which is all but zero. In the order of time, y before Δx, no pivot is a
difference.

A ramp limit whose weight is too small to change the step is left out of the system, though not out
of the residuals, so the system is small, and the optimum is the same.
"""

from cdr_env.arrays import Table
from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast import ports
from cdr_env.dispatch.fast.band import factorise_band, solve_band
from cdr_env.dispatch.fast.lanes import LANES, lane_of
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.structure import Structure

RAMP, WORTH, LEVEL = range(3)
"""A link is a ramp's pull, a state's Δν, or its Δx."""
NEGLIGIBLE = 0.05
"""The largest share by which leaving a limit out of the system can change a generator's step."""
LEAST_GIVE = 1e-13
"""Keeps a state's row regular when all of its draws are pinned."""


@inline
def _matters(work: Work, slot: int, r: int, g: int) -> bool:
    (k, lane), (k0, lane0) = lane_of(slot), lane_of(slot - 1)
    give = work.generator[k, g].give[0, lane] + work.generator[k0, g].give[0, lane0]
    return work.ramp[k, r].applies[lane] * work.ramp[k, r].weight[lane] * give > NEGLIGIBLE


@inline
def _set(link: Table, kind: int, slot: int, row: int, first: int, port: int, end: int) -> None:
    link.kind, link.slot, link.row, link.first = kind, slot, row, first
    link.port, link.end_port = port, end


@inline
def _choose_links(structure: Structure, work: Work) -> int:
    links, involved = work.coupling.links, work.coupling.involved
    ramps, states = len(structure.ramp), len(structure.state)
    for k in range(work.counts.packs):
        for p in range(len(structure.port)):
            involved[k, p] = p >= ramps
    count = first_before = 0
    for slot in range(work.counts.periods):
        first_now = count
        for r in range(ramps if slot else 0):
            if _matters(work, slot, r, structure.ramp[r].generator):
                _set(links[count], RAMP, slot, r, first_before, r, r + 1)
                involved[slot // LANES, r] = involved[(slot - 1) // LANES, r] = True
                count += 1
        for s in range(states):
            data, first = structure.state[s], max(first_now - states + s, 0) if slot else 0
            _set(links[count + s], WORTH, slot, s, first, data.port, data.end_port)
            _set(links[count + states + s], LEVEL, slot, s, count + s, 0, 0)
        count += 2 * states
        work.coupling.is_linked[slot], first_before = count > first_now, first_now
    return count


@inline
def _entry(work: Work, link: Table, other: Table) -> float:
    """Of E S Eᵀ, where `other` is not the later link."""
    total, response = 0.0, work.coupling.response
    now = 1.0 if link.slot == other.slot else 0.0
    before = 0.0 if link.kind != RAMP else now if other.kind == RAMP and now else now - 1.0
    for p in range(link.port, link.end_port):
        for q in range(other.port, other.end_port):
            if now:
                total += response[link.slot, p, q]
            if before:
                total += before * response[link.slot - 1, p, q]
    return total


@inline
def _fill_band(work: Work) -> None:
    links, band, states = work.coupling.links, work.coupling.band, work.state.shape[1]
    for a in range(work.counts.links):
        link = links[a]
        k, lane = lane_of(link.slot)
        for b in range(link.first, a + 1):
            band[a, a - b] = _entry(work, link, links[b])
        if link.kind == RAMP:
            band[a, 0] += 1.0 / work.ramp[k, link.row].weight[lane]
        elif link.kind == LEVEL:
            band[a, 0], band[a, states] = -work.state[k, link.row].weight[lane], 1.0
        else:
            band[a, 0] += LEAST_GIVE
            if link.slot:
                band[a, a - link.first] = -work.state[k, link.row].retention[lane]


@kernel
def couple(structure: Structure, work: Work, refactorise: bool) -> None:
    """Between forward and backward substitution, find the pulls and apply them."""
    coupling, counts = work.coupling, work.counts
    if refactorise:
        counts.links = _choose_links(structure, work)
    links = coupling.links[: counts.links]
    if not len(links):
        return
    for k in range(counts.packs):
        ports.open_ports(structure, work, k)
        if refactorise:
            ports.find_responses(structure, work, k)
        ports.find_free_steps(structure, work, k)
    if refactorise:
        _fill_band(work)
        factorise_band(links, coupling.band)
    for link in links:
        _gather(work, link)
    solve_band(links, coupling.band)
    for link in links:
        _scatter(work, link)
    for k in range(counts.packs):
        ports.apply_pulls(structure, work, k)


@inline
def _gather(work: Work, link: Table) -> None:
    (k, lane), port = lane_of(link.slot), work.coupling.port
    if link.kind == RAMP:
        k0, lane0 = lane_of(link.slot - 1)
        link.value = -port[k0, link.port].step[lane0]
    else:
        link.value = work.state[k, link.row].dx[1 if link.kind == LEVEL else 2, lane]
    for p in range(link.port, link.end_port):
        link.value += port[k, p].step[lane]


@inline
def _scatter(work: Work, link: Table) -> None:
    (k, lane), port = lane_of(link.slot), work.coupling.port
    if link.kind == RAMP:
        k0, lane0 = lane_of(link.slot - 1)
        port[k0, link.port].pull[lane0] -= link.value
    else:
        work.state[k, link.row].dx[1 if link.kind == LEVEL else 2, lane] = link.value
    for p in range(link.port, link.end_port):
        port[k, p].pull[lane] += link.value


@inline
def recover_links(work: Work) -> None:
    """A linked ramp's step is from its pull, since a large weight would magnify rounding in ΔP."""
    for link in work.coupling.links[: work.counts.links]:
        if link.kind == RAMP:
            k, lane = lane_of(link.slot)
            ramp = work.ramp[k, link.row]
            ramp.dx[0, lane] = link.value / ramp.weight[lane]


@inline
def count_excess(work: Work) -> int:
    """The negative eigenvalues of the whole system, beyond one for each equation.

    A negative pivot here, other than the one that each Δx has, makes up for one in a period's own.
    """
    total = 0
    for slot in range(work.counts.periods):
        k, lane = lane_of(slot)
        own = int(work.pack[k].negatives[lane]) - 2 * work.bus.shape[1] + work.state.shape[1]
        work.status[work.period[slot]].excess, total = own, total + own
    for a in range(work.counts.links):
        if work.coupling.band[a, 0] < 0:
            work.status[work.period[work.coupling.links[a].slot]].excess -= 1
            total -= 1
    return total
