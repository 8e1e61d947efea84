"""Set aside the end of the horizon once it has converged.

A step changes the first period most, so later ones often converge sooner. They can rest while the
others go on, provided that no ramp limit across the cut is felt, then or afterwards.
"""

from cdr_env.arrays import Table
from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast.barrier import TOLERANCE
from cdr_env.dispatch.fast.lanes import LANES
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.ramps import place_ramps
from cdr_env.dispatch.fast.structure import Structure


@inline
def count_packs(periods: int) -> int:
    return (periods + LANES - 1) // LANES


@inline
def work_on(counts: Table, periods: int) -> None:
    counts.periods, counts.packs = periods, count_packs(periods)


@inline
def _is_detached(work: Work, k: int) -> bool:
    """Whether the ramp limits into pack k are met, with forces within the tolerance of zero."""
    detached, limit = True, TOLERANCE / max(work.pack[k].power[0], 1.0)
    for ramp in work.ramp[k]:
        below, above = ramp.x[0, 0] - ramp.bounds[0, 0, 0], ramp.bounds[1, 0, 0] - ramp.x[0, 0]
        lower, upper = ramp.dual[0, 0, 0] * max(below, 1.0), ramp.dual[1, 0, 0] * max(above, 1.0)
        detached &= min(below, above) > 0 and max(lower, upper) < limit
    return detached


@inline
def set_aside(work: Work, unsettled: int) -> None:
    """Cut at the first pack that allows it, after the first `unsettled` periods."""
    for k in range(count_packs(unsettled), work.counts.packs):
        if _is_detached(work, k):
            work_on(work.counts, k * LANES)
            work.pack[k].is_cut[0] = 1.0
            return


@kernel
def take_back(structure: Structure, work: Work) -> bool:
    """Return to the whole horizon. Gives whether the packs set aside still fit the others."""
    counts, first, fits = work.counts, work.counts.packs, True
    work_on(counts, counts.horizon)
    place_ramps(structure, work)
    for k in range(first, counts.packs):
        if work.pack[k].is_cut[0]:
            fits &= _is_detached(work, k)
        work.pack[k].is_cut[0] = 0.0
    return fits
