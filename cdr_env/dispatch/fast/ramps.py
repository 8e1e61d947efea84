"""Ramp limits (4g), the only tie between periods, by the Woodbury identity.

Let ΔP₀ be the generators' step with the ramps' weights W left out, E the difference from one
period to the next, and S each period's response of generators to a force on them. The ramps then
pull with y, where

    (W⁻¹ + E S Eᵀ) y = E ΔP₀,    ΔP = ΔP₀ - S Eᵀ y.

S needs only L⁻¹ e for each generator's λP, which is zero off one path of the elimination tree. A
limit whose weight is too small to change the step is left out of the system, though not out of the
residuals, so the system is small and banded, and the optimum is the same.
"""

from typing import Any

import numpy as np

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast.barrier import force, push, weigh
from cdr_env.dispatch.fast.blocks import symmetric
from cdr_env.dispatch.fast.lanes import LANES, lanewise, one_earlier, one_later
from cdr_env.dispatch.fast.layout import Coupling, Work
from cdr_env.dispatch.fast.structure import Structure

NEGLIGIBLE = 0.05
"""The largest share by which leaving a limit out of the system can change a generator's step."""


@inline
def lane_of(t: int) -> tuple[Any, Any]:
    """Period t's pack and lane, unsigned so that they are cheap to index with."""
    return np.uint32(t) // LANES, np.uint32(t) % LANES


def _change(ramp: Table, now: Any, before: Any) -> Any:
    """From each period's predecessor to it, given one value in this pack and in the one before."""
    return ramp.applies * (now - one_earlier(before, now))


def _net_force(ramp: Table, after: Table) -> Any:
    """On a generator, from the limits into its period and out of it."""
    return ramp.force - one_later(ramp.force, after.force)


@lanewise
def _place_ramp(ramp: Table, generator: Table, before: Table) -> None:
    ramp.x[0] = _change(ramp, generator.x[0], before.x[0])


@lanewise
def _weigh_ramp(ramp: Table, pack: Table) -> None:
    ramp.weight, ramp.force = weigh(ramp, pack, 1e-9)[0], ramp.applies * force(ramp)[0]


@lanewise
def _push_ramp(ramp: Table, pack: Table) -> None:
    ramp.force = ramp.applies * push(ramp, pack)[0]


@lanewise
def _clear_force(ramp: Table) -> None:
    ramp.force = 0.0


@lanewise
def _add_force(ramp: Table, after: Table, generator: Table) -> None:
    generator.residual[0] += _net_force(ramp, after)


@lanewise
def _load_force(ramp: Table, after: Table, generator: Table) -> None:
    generator.dx[0] -= _net_force(ramp, after)


@lanewise
def _recover_ramp(ramp: Table, generator: Table, before: Table) -> None:
    ramp.dx[0] = _change(ramp, generator.dx[0], before.dx[0])


@inline
def place_ramps(structure: Structure, work: Work) -> None:
    for k in range(work.counts.packs):
        for r in range(len(structure.ramp)):
            g = structure.ramp[r].generator
            _place_ramp(work.ramp[k, r], work.generator[k, g], work.generator[max(k - 1, 0), g])


@inline
def add_ramps(structure: Structure, work: Work) -> None:
    """Add the ramps' forces to the generators' residuals."""
    place_ramps(structure, work)
    _clear_force(work.ramp[work.counts.packs])
    for k in range(work.counts.packs):
        _weigh_ramp(work.ramp[k], work.pack[k])
    for k in range(work.counts.packs):
        for r in range(len(structure.ramp)):
            generator = work.generator[k, structure.ramp[r].generator]
            _add_force(work.ramp[k, r], work.ramp[k + 1, r], generator)


@inline
def load_ramps(structure: Structure, work: Work) -> None:
    """Add the ramps' pushes to the generators' right-hand sides."""
    _clear_force(work.ramp[work.counts.packs])
    for k in range(work.counts.packs):
        _push_ramp(work.ramp[k], work.pack[k])
    for k in range(work.counts.packs):
        for r in range(len(structure.ramp)):
            generator = work.generator[k, structure.ramp[r].generator]
            _load_force(work.ramp[k, r], work.ramp[k + 1, r], generator)


@kernel
def factorise_ramps(structure: Structure, work: Work) -> int:
    """Factorise W⁻¹ + E S Eᵀ, once each period's own system is. Gives its negative pivots."""
    links, band, response = work.coupling.links, work.coupling.band, work.coupling.response
    count = work.counts.links = _choose_links(structure, work)
    for k in range(work.counts.packs):
        _find_responses(structure, work, k)
    for a in range(count):
        t, r = links[a].period, links[a].ramp
        for b in range(links[a].first, a + 1):
            before, now = response[t - 1, r, links[b].ramp], response[t, r, links[b].ramp]
            band[a, a - b] = before + now if links[b].period == t else -before
        band[a, 0] += 1.0 / work.ramp[t // LANES, r].weight[t % LANES]
    return factorise_band(links[:count], band)


@inline
def _matters(work: Work, t: int, r: int, g: int) -> bool:
    (k, lane), (k0, lane0) = lane_of(t), lane_of(t - 1)
    give = work.generator[k, g].give[0, lane] + work.generator[k0, g].give[0, lane0]
    return work.ramp[k, r].weight[lane] * give > NEGLIGIBLE


@inline
def _choose_links(structure: Structure, work: Work) -> int:
    links, involved = work.coupling.links, work.coupling.involved
    for k in range(work.counts.packs):
        for r in range(len(structure.ramp)):
            involved[k, r] = False
    count = first_before = 0
    for t in range(1, work.counts.periods):
        first_now = count
        for r in range(len(structure.ramp)):
            if _matters(work, t, r, structure.ramp[r].generator):
                links[count].period, links[count].ramp, links[count].first = t, r, first_before
                involved[t // LANES, r] = involved[(t - 1) // LANES, r] = True
                count += 1
        first_before = first_now
    return count


@lanewise
def _clear_reach(reach: Table) -> None:
    reach.column = np.zeros(4)


@lanewise
def _start_reach(reach: Table, generator: Table) -> None:
    reach.column[2] = generator.give[0]


@lanewise
def _scale_reach(reach: Table, bus: Table) -> None:
    reach.scaled = symmetric(bus.pivot) @ reach.column


@lanewise
def _extend_reach(block: Table, reach: Table, later: Table) -> None:
    later.column -= block.value @ reach.column


@lanewise
def _add_response(reach: Table, other: Table, pack: Table) -> None:
    pack.response += reach.column @ other.scaled


@inline
def _find_responses(structure: Structure, work: Work, k: int) -> None:
    """S = give + give K⁻¹ give, among the generators that links involve in pack k."""
    involved, reach, response = work.coupling.involved, work.coupling.reach, work.coupling.response
    pack = work.pack[k]
    for r in range(len(structure.ramp)):
        if not involved[k, r]:
            continue
        length, generator = structure.ramp[r].length, work.generator[k, structure.ramp[r].generator]
        _clear_reach(reach[k, r, :length])
        _start_reach(reach[k, r, length - 1], generator)
        for depth in range(length - 1, -1, -1):
            i = structure.path[r, depth]
            _scale_reach(reach[k, r, depth], work.bus[k, i])
            for e in range(structure.first_block[i], structure.first_block[i + 1]):
                above = structure.bus[structure.block_row[e]].depth
                _extend_reach(work.block[k, e], reach[k, r, depth], reach[k, r, above])
        for q in range(r + 1):
            if involved[k, q]:
                for lane in range(LANES):
                    pack.response[lane] = generator.give[0, lane] if q == r else 0.0
                _add_response(reach[k, r, : structure.shared[r, q]], reach[k, q], pack)
                for lane in range(LANES):
                    t = k * LANES + lane
                    response[t, r, q] = response[t, q, r] = pack.response[lane]


@kernel
def factorise_band(links: Table, band: Floats) -> int:
    """L D Lᵀ in place, with D⁻¹ in column 0. Gives the number of negative pivots."""
    negatives = 0
    for a in range(len(links)):
        first = links[a].first
        for b in range(first, a):
            for c in range(first, b):
                band[a, a - b] -= band[a, a - c] * band[b, b - c]
        pivot = band[a, 0]
        for b in range(first, a):
            entry = band[a, a - b]
            band[a, a - b] *= band[b, 0]
            pivot -= entry * band[a, a - b]
        band[a, 0] = 1.0 / pivot
        negatives += pivot < 0
    return negatives


@kernel
def solve_band(links: Table, band: Floats) -> None:
    """Solve for `links.value` in place."""
    for a in range(len(links)):
        for b in range(links[a].first, a):
            links[a].value -= band[a, a - b] * links[b].value
    for a in range(len(links)):
        links[a].value *= band[a, 0]
    for a in range(len(links) - 1, -1, -1):
        for b in range(links[a].first, a):
            links[b].value -= band[a, a - b] * links[a].value


@lanewise
def _start_free_step(ramp: Table, generator: Table) -> None:
    ramp.free_step, ramp.pull = generator.give[0] * generator.dx[0], 0.0


@lanewise
def _add_free_step(reach: Table, bus: Table, ramp: Table) -> None:
    ramp.free_step += reach.scaled @ bus.dx


@lanewise
def _pull_generator(ramp: Table, generator: Table) -> None:
    generator.dx[0] -= ramp.pull


@lanewise
def _pull_bus(reach: Table, bus: Table, ramp: Table) -> None:
    bus.dx -= reach.column * ramp.pull


@inline
def couple(structure: Structure, work: Work) -> None:
    """Between forward and backward substitution, add the pull y to the right-hand sides."""
    coupling: Coupling = work.coupling
    links = coupling.links[: work.counts.links]
    for k in range(work.counts.packs):
        for r in range(len(structure.ramp)):
            if coupling.involved[k, r]:
                _start_free_step(work.ramp[k, r], work.generator[k, structure.ramp[r].generator])
                for depth in range(structure.ramp[r].length):
                    bus = work.bus[k, structure.path[r, depth]]
                    _add_free_step(coupling.reach[k, r, depth], bus, work.ramp[k, r])
    for link in links:
        (k, lane), (k0, lane0), r = lane_of(link.period), lane_of(link.period - 1), link.ramp
        link.value = work.ramp[k, r].free_step[lane] - work.ramp[k0, r].free_step[lane0]
    solve_band(links, coupling.band)
    for link in links:
        (k, lane), (k0, lane0), r = lane_of(link.period), lane_of(link.period - 1), link.ramp
        work.ramp[k, r].pull[lane] += link.value
        work.ramp[k0, r].pull[lane0] -= link.value
    for k in range(work.counts.packs):
        for r in range(len(structure.ramp)):
            if coupling.involved[k, r]:
                _pull_generator(work.ramp[k, r], work.generator[k, structure.ramp[r].generator])
                for depth in range(structure.ramp[r].length):
                    bus = work.bus[k, structure.path[r, depth]]
                    _pull_bus(coupling.reach[k, r, depth], bus, work.ramp[k, r])


@inline
def recover_ramps(structure: Structure, work: Work) -> None:
    """A link's step comes from its pull, since a large weight would magnify rounding in E ΔP."""
    for k in range(work.counts.packs):
        for r in range(len(structure.ramp)):
            g = structure.ramp[r].generator
            _recover_ramp(work.ramp[k, r], work.generator[k, g], work.generator[max(k - 1, 0), g])
    for link in work.coupling.links[: work.counts.links]:
        k, lane = lane_of(link.period)
        ramp = work.ramp[k, link.ramp]
        ramp.dx[0, lane] = link.value / ramp.weight[lane]
