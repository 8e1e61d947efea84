"""Ramp limits (4g): limits on the change in a generator's P from one period to the next.

Their forces enter the residuals here. Their weights tie periods, and so are left to `coupling`.
"""

from typing import Any

from cdr_env.arrays import Table
from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast.barrier import distance, force, push, weigh
from cdr_env.dispatch.fast.lanes import (
    if_greater,
    lanewise,
    largest,
    maximum,
    one_earlier,
    one_later,
)
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.structure import Structure


def _change(ramp: Table, now: Any, before: Any) -> Any:
    """From each period's predecessor to it, given one value in this pack and in the one before."""
    return if_greater(ramp.applies, 0.0, now - one_earlier(before, now), 0.0)


def _net_force(ramp: Table, after: Table) -> Any:
    """On a generator, from the limits into its period and out of it."""
    return ramp.force - one_later(ramp.force, after.force)


@lanewise
def _place_ramp(ramp: Table, generator: Table, before: Table) -> None:
    ramp.x[0] = _change(ramp, generator.x[0], before.x[0])


@lanewise
def _weigh_ramp(ramp: Table, pack: Table) -> None:
    """A limit is felt unless it is met, with a force within the tolerance of zero."""
    ramp.weight, ramp.force = weigh(ramp, pack, 1e-9)[0], ramp.applies * force(ramp)[0]
    felt = largest(if_greater(distance(ramp), 0.0, ramp.dual * maximum(pack.power, 1.0), 1.0))
    pack.felt = maximum(ramp.applies * felt, pack.felt)


@lanewise
def _push_ramp(ramp: Table, pack: Table) -> None:
    ramp.force = ramp.applies * push(ramp, pack)[0]


@lanewise
def _add_force(ramp: Table, after: Table, generator: Table) -> None:
    generator.residual[0] += _net_force(ramp, after)


@lanewise
def _load_force(ramp: Table, after: Table, generator: Table) -> None:
    generator.dx[0] -= _net_force(ramp, after)


@lanewise
def _recover_ramp(ramp: Table, generator: Table, before: Table) -> None:
    ramp.dx[0] = _change(ramp, generator.dx[0], before.dx[0])


@kernel
def place_ramps(structure: Structure, work: Work) -> None:
    for k in range(work.counts.packs):
        for r in range(len(structure.ramp)):
            g = structure.ramp[r].generator
            _place_ramp(work.ramp[k, r], work.generator[k, g], work.generator[max(k - 1, 0), g])


@inline
def add_ramps(structure: Structure, work: Work) -> None:
    """Add the ramps' forces to the generators' residuals."""
    place_ramps(structure, work)
    for k in range(work.counts.packs - 1, -1, -1):
        _weigh_ramp(work.ramp[k], work.pack[k])
        for r in range(len(structure.ramp)):
            generator = work.generator[k, structure.ramp[r].generator]
            _add_force(work.ramp[k, r], work.ramp[k + 1, r], generator)


@inline
def load_ramps(structure: Structure, work: Work) -> None:
    """Add the ramps' pushes to the generators' right-hand sides."""
    for k in range(work.counts.packs - 1, -1, -1):
        _push_ramp(work.ramp[k], work.pack[k])
        for r in range(len(structure.ramp)):
            generator = work.generator[k, structure.ramp[r].generator]
            _load_force(work.ramp[k, r], work.ramp[k + 1, r], generator)


@inline
def recover_ramps(structure: Structure, work: Work) -> None:
    for k in range(work.counts.packs):
        for r in range(len(structure.ramp)):
            g = structure.ramp[r].generator
            _recover_ramp(work.ramp[k, r], work.generator[k, g], work.generator[max(k - 1, 0), g])
