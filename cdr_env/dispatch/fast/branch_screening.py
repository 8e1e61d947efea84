"""Which branches' limits enter Newton's equations.

Most branches stay far from their limits, which then have no say in the optimum. Every branch is
checked at every point, and is watched from the moment that it comes near a limit in any period. So
a solution always meets all of them.
"""

from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast.barrier import move_inside
from cdr_env.dispatch.fast.branch_limits import place_watch
from cdr_env.dispatch.fast.lanes import LANES, if_greater, lanewise
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.fast.tables import Flow, Pack

NEAR_LIMIT = 0.8
"""A branch above this usage, where 1 is the limit, is watched from the start of the next solve."""
AT_LIMIT = 0.9
"""A branch above this usage is watched at once."""


@inline
def _usage(work: Work, b: int) -> float:
    most = 0.0
    for k in range(work.counts.packs):
        for lane in range(LANES):  # a padding lane stays where the last period started
            if work.flow[k, b].usage[lane] > most:
                most = work.flow[k, b].usage[lane]
    return most


@lanewise
def _count(flow: Flow, pack: Pack) -> None:
    pack.unwatched += if_greater(flow.usage, AT_LIMIT, 1.0, 0.0)


@lanewise
def _discount(flow: Flow, pack: Pack) -> None:
    pack.unwatched -= if_greater(flow.usage, AT_LIMIT, 1.0, 0.0)


@inline
def must_watch_more(work: Work) -> bool:
    counts, crowded = work.counts, 0.0
    for k in range(counts.packs):
        _count(work.flow[k], work.pack[k])
        for w in range(counts.watched):
            _discount(work.flow[k, work.watched_branch[w]], work.pack[k])
        for lane in range(LANES):
            crowded += work.pack[k].unwatched[lane]
    return crowded > 0


@kernel
def watch_more(structure: Structure, work: Work) -> None:
    counts = work.counts
    for b in range(len(structure.branch)):
        if work.is_watched[b] or _usage(work, b) <= AT_LIMIT:
            continue
        branch, w = structure.branch[b], counts.watched
        work.is_watched[b], work.watched_branch[w], counts.watched = True, b, w + 1
        for k in range(counts.packs):
            for lane in range(LANES):
                for j in range(3):
                    work.watch[k, w].dual[1, j, lane] = 0.0
            near, far = work.bus[k, branch.near], work.bus[k, branch.far]
            place_watch(branch, work.flow[k, b], near, far, work.watch[k, w])
            move_inside(work.watch[k, w], work.pack[k])
