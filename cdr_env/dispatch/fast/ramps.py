"""Ramp limits (4g): limits on the change in a generator's P from one period to the next.

Their multipliers enter the residuals here. Their weights tie periods, and so are left to `schur`.
"""

from typing import Any

from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast import lanes
from cdr_env.dispatch.fast.barrier import barrier_rhs, distance, net_multiplier, weigh
from cdr_env.dispatch.fast.lanes import if_greater, lanewise, largest, maximum
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.fast.tables import Output, Pack, Ramp


def _change(ramp: Ramp, now: Any, before: Any) -> Any:
    """Return the change since the period before, given a value in this pack and the last."""
    return if_greater(ramp.applies, 0.0, now - lanes.one_earlier(before, now), 0.0)


def _on_generator(ramp: Ramp, after: Ramp) -> Any:
    """Return the multiplier of the limit into a period, less that of the limit out of it."""
    return ramp.multiplier - lanes.one_later(ramp.multiplier, after.multiplier)


@lanewise
def _place_ramp(ramp: Ramp, generator: Output, before: Output) -> None:
    ramp.x[0] = _change(ramp, generator.x[0], before.x[0])


@lanewise
def _weigh_ramp(ramp: Ramp, pack: Pack) -> None:
    """Find the weight and the multiplier. A broken limit counts as active whatever its dual."""
    ramp.weight = weigh(ramp, pack, 1e-9)[0]
    ramp.multiplier = ramp.applies * net_multiplier(ramp)[0]
    activity = largest(if_greater(distance(ramp), 0.0, ramp.dual * maximum(pack.power, 1.0), 1.0))
    pack.ramp_activity = maximum(ramp.applies * activity, pack.ramp_activity)


@lanewise
def _ramp_rhs(ramp: Ramp, pack: Pack) -> None:
    ramp.multiplier = ramp.applies * barrier_rhs(ramp, pack)[0]


@lanewise
def _add_multipliers(ramp: Ramp, after: Ramp, generator: Output) -> None:
    generator.residual[0] += _on_generator(ramp, after)


@lanewise
def _load_multipliers(ramp: Ramp, after: Ramp, generator: Output) -> None:
    generator.dx[0] -= _on_generator(ramp, after)


@lanewise
def _recover_ramp(ramp: Ramp, generator: Output, before: Output) -> None:
    ramp.dx[0] = _change(ramp, generator.dx[0], before.dx[0])


@kernel
def place_ramps(structure: Structure, work: Work) -> None:
    for k in range(work.counts.packs):
        for r, g in enumerate(structure.ramped):
            _place_ramp(work.ramp[k, r], work.generator[k, g], work.generator[max(k - 1, 0), g])


@inline
def add_ramps(structure: Structure, work: Work) -> None:
    """Add the ramps' multipliers to the generators' residuals."""
    place_ramps(structure, work)
    for k in range(work.counts.packs - 1, -1, -1):
        _weigh_ramp(work.ramp[k], work.pack[k])
        add_multipliers(structure, work, k)


@inline
def add_multipliers(structure: Structure, work: Work, k: int) -> None:
    for r, g in enumerate(structure.ramped):
        _add_multipliers(work.ramp[k, r], work.ramp[k + 1, r], work.generator[k, g])


@inline
def load_ramps(structure: Structure, work: Work) -> None:
    """Add the ramps' barrier terms to the generators' right-hand sides."""
    for k in range(work.counts.packs - 1, -1, -1):
        _ramp_rhs(work.ramp[k], work.pack[k])
        for r, g in enumerate(structure.ramped):
            _load_multipliers(work.ramp[k, r], work.ramp[k + 1, r], work.generator[k, g])


@inline
def recover_ramps(structure: Structure, work: Work) -> None:
    for k in range(work.counts.packs):
        for r, g in enumerate(structure.ramped):
            _recover_ramp(work.ramp[k, r], work.generator[k, g], work.generator[max(k - 1, 0), g])
