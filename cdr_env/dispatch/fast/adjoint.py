"""The derivative of a function f of the optimum, with respect to every bus's load.

The matrix K of the optimality conditions is symmetric. So one solve of K u = -∇f gives the
derivative for every bus and period, in the entries of u that belong to the prices.

`blocks` never pivots. Where the optimum is not unique, as when two units share a reactive load at
no cost, one bus's pivot is all but singular. Eliminating it adds a huge term of rank one to its
neighbour's, whose inverse then has no correct digit. Newton's method recovers from a poor step, but
a derivative would simply be wrong. So the residual of every solve is checked. If it is too large,
the solution is refined. If that stalls, K is factorised again with its voltages damped, and
refinement then removes the damping's bias.

The rows of generators, flexible loads and the Schur complement are solved for the factor as it is,
so any error shows in the buses' rows.
"""

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast import tables
from cdr_env.dispatch.fast.balance import LEAST_SLACK, add_emergency, hold_if_cut_off
from cdr_env.dispatch.fast.blocks import symmetric
from cdr_env.dispatch.fast.branch_limits import FAR, NEAR
from cdr_env.dispatch.fast.lanes import LANES, lane_of, lanewise, largest, maximum
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.newton import eliminate_units, linearise, solve_loaded
from cdr_env.dispatch.fast.structure import BusData, DcLineData, FlexibleData, Structure
from cdr_env.dispatch.fast.tables import Block, Bus, BusAdjoint, Pack

DAMPINGS = (0.0, 1e-4, 1e-6, 1e-2)
"""What is added to the diagonal for each angle and voltage, in each attempt."""
REFINEMENTS, STIFFENINGS = 12, 2
PROXIMAL = 1e-3
"""The share of the least curvatures and of a voltage's least slack that K keeps."""
RESIDUAL = 1e-6
"""The largest relative residual of an accepted solution."""


@lanewise
def _reopen_bus(bus: Bus, data: BusData, pack: Pack) -> None:
    """Take the units out of the pivot, and let a voltage limit that binds be stiffer."""
    least = pack.proximal * LEAST_SLACK
    capped = (bus.dual * bus.per_slack).sum()
    bus.pivot[1, 1] += (bus.dual / maximum(bus.slack, least)).sum() - capped
    bus.pivot[2, 2] = bus.pivot[3, 2] = 0.0
    bus.pivot[3, 3] = (data.vm_free - 1.0) * least


@lanewise
def _keep_pivot(bus: Bus, adjoint: BusAdjoint) -> None:
    lower = np.tril_indices(4)
    adjoint.pivot[lower] = bus.pivot[lower]


@lanewise
def _keep_block(block: Block, kept: Block) -> None:
    kept.value = block.value


@lanewise
def _clear_step(row: tables.Limited) -> None:
    row.dx = np.zeros(len(row.dx))


@kernel
def open_adjoint(structure: Structure, work: Work, linearised: bool) -> None:
    """Build K, and clear the tables' `dx`. The caller then puts -∇f there.

    K is Newton's matrix without the terms that only steady the steps, which would bias a
    derivative. `linearised` says that the tables still hold that matrix, not yet factorised.
    """
    for k in range(work.counts.packs):
        for lane in range(LANES):
            linearised &= work.pack[k].damping[lane] == 0
            work.pack[k].damping[lane], work.pack[k].proximal[lane] = 0.0, PROXIMAL
    if not linearised:
        linearise(structure, work)
    for k in range(work.counts.packs):
        bus, block = work.bus[k], work.block[k]
        _reopen_bus(bus, structure.bus, work.pack[k])
        add_emergency(work.emergency[k, : work.counts.elastic], bus, work.pack[k])
        for i in structure.auxiliary:
            hold_if_cut_off(bus[i], structure.bus[i])
        _keep_pivot(bus, work.adjoint[k])
        for line in structure.dc_line:
            block[line.block].value[2, 2] = 0.0
        for branch in structure.branch:
            _keep_block(block[branch.block], work.kept_block[k, branch.block])
        eliminate_units(structure, work, k)
        _clear_step((bus, work.generator[k], work.flexible[k], work.state[k]))


@kernel
def solve_adjoint(structure: Structure, work: Work, damping: float) -> bool:
    """Solve into `work.adjoint`. Return whether the periods that are done pass the check."""
    for k in range(work.counts.packs):
        for lane in range(LANES):
            work.pack[k].damping[lane] = damping
        _begin(work.bus[k], structure.bus, work.adjoint[k], work.pack[k])
    error = np.inf
    for refinement in range(REFINEMENTS):
        solve_loaded(structure, work, refinement == 0)
        for k in range(work.counts.packs):
            _update_residuals(structure, work, k)
        error, before = _relative_residual(work), error
        if error <= RESIDUAL or not error < 0.8 * before:
            break
        for k in range(work.counts.packs):
            _clear_step((work.generator[k], work.flexible[k], work.state[k]))
            _load_residual(work.bus[k], structure.bus, work.adjoint[k])
    return error <= RESIDUAL


@kernel
def stiffen_branch_limits(structure: Structure, work: Work) -> None:
    """Correct an accepted solution for the cap on the weights of binding branch limits.

    A limit with slope S has the weight z / s, which `add_watch` caps at W, since more would drown
    the factor in rounding. So the change in the limit's multiplier is W S u + q, where K leaves out
    q = (1 - W s / z) (W S u + q). The method of multipliers iterates on q with the same factor.
    """
    for done in range(STIFFENINGS if work.counts.watched else 0):
        for k in range(work.counts.packs):
            bus, adjoint = work.bus[k], work.adjoint[k]
            _clear_step((bus, work.generator[k], work.flexible[k], work.state[k]))
            for w in range(work.counts.watched):
                branch, watch = structure.branch[work.watched_branch[w]], work.watch[k, w]
                if not done:
                    watch.missing[:] = 0.0
                i, j = branch.near, branch.far
                _load_missing(watch, bus[i], bus[j], adjoint[i], adjoint[j])
        solve_loaded(structure, work, False)
        for k in range(work.counts.packs):
            _subtract_pivot(work.bus[k], work.adjoint[k])


@lanewise
def _load_missing(
    watch: tables.Watch, near: Bus, far: Bus, at_near: BusAdjoint, at_far: BusAdjoint
) -> None:
    moved = watch.slope @ (NEAR @ at_near.solution[:2] + FAR @ at_far.solution[:2])
    multiplier = (watch.dual * watch.per_slack).sum(axis=0) * moved + watch.missing
    change = (1.0 - watch.slack * watch.per_slack).sum(axis=0) * multiplier - watch.missing
    watch.missing += change
    near.dx[:2] -= change @ watch.slope @ NEAR
    far.dx[:2] -= change @ watch.slope @ FAR


@lanewise
def _begin(bus: Bus, data: BusData, adjoint: BusAdjoint, pack: Pack) -> None:
    adjoint.residual, adjoint.solution, adjoint.size = bus.dx, np.zeros(4), largest(abs(bus.dx[2:]))
    bus.pivot[0, 0] += pack.damping
    bus.pivot[1, 1] += pack.damping
    bus.pivot[3, 3] -= pack.damping * (1.0 - data.vm_free) * 1e-3  # as in `balance.close_bus`


@lanewise
def _subtract_pivot(bus: Bus, adjoint: BusAdjoint) -> None:
    adjoint.residual -= symmetric(adjoint.pivot) @ bus.dx
    adjoint.solution += bus.dx


@lanewise
def _subtract_block(
    block: Block, near: Bus, far: Bus, at_near: BusAdjoint, at_far: BusAdjoint
) -> None:
    at_far.residual -= block.value @ near.dx
    at_near.residual -= far.dx @ block.value


@lanewise
def _add_generator(generator: tables.Output, adjoint: BusAdjoint) -> None:
    adjoint.residual[2:] += generator.dx
    adjoint.size += abs(generator.dx).sum()


@lanewise
def _subtract_dc_line(line: DcLineData, end: tables.Output, adjoint: BusAdjoint) -> None:
    adjoint.residual[2] -= line.intake * end.dx[0]


@lanewise
def _subtract_flexible(data: FlexibleData, flexible: tables.Flexible, adjoint: BusAdjoint) -> None:
    adjoint.residual[2:] -= np.array([data.active, data.reactive]) * flexible.dx[0]


@lanewise
def _clear_measures(pack: Pack) -> None:
    pack.adjoint, pack.checksum = np.zeros(3), 0.0


@lanewise
def _measure(adjoint: BusAdjoint, data: BusData, pack: Pack) -> None:
    """A residual of stationarity moves the derivative by about itself over the bus's admittance."""
    stationarity = largest(abs(adjoint.residual[:2]) * np.array([data.va_free, data.vm_free]))
    stationarity *= maximum(1.0 / (abs(data.g) + abs(data.b) + 0.1), 0.01)
    balance = largest(abs(adjoint.residual[2:])) - 1e-9 * adjoint.size
    measures = np.array([largest(abs(adjoint.solution[2:])), stationarity, balance])
    pack.adjoint = maximum(measures, pack.adjoint)
    pack.checksum += adjoint.residual.sum()


@lanewise
def _load_residual(bus: Bus, data: BusData, adjoint: BusAdjoint) -> None:
    bus.dx = adjoint.residual * np.array([data.va_free, data.vm_free, 1.0, 1.0])


@inline
def _update_residuals(structure: Structure, work: Work, k: int) -> None:
    """Subtract K times the step just found from the residuals, and add the step to the solution."""
    bus, adjoint = work.bus[k], work.adjoint[k]
    _subtract_pivot(bus, adjoint)
    for branch in structure.branch:
        if branch.opens_block:
            block, i, j = work.kept_block[k, branch.block], branch.near, branch.far
            _subtract_block(block, bus[i], bus[j], adjoint[i], adjoint[j])
    for g in range(len(structure.generator_bus)):
        _add_generator(work.generator[k, g], adjoint[structure.generator_bus[g]])
    for line in structure.dc_line:
        _subtract_dc_line(line, work.generator[k, line.end], adjoint[line.source])
    for j, data in enumerate(structure.flexible):
        _subtract_flexible(data, work.flexible[k, j], adjoint[data.bus])
    _clear_measures(work.pack[k])
    _measure(adjoint, structure.bus, work.pack[k])


@inline
def _relative_residual(work: Work) -> float:
    """Return the largest residual over the largest derivative, in the solver's scales."""
    size = error = 0.0
    for slot in range(work.counts.periods):
        if not work.status[work.period[slot]].pending:
            k, lane = lane_of(slot)
            pack = work.pack[k]
            if not np.isfinite(pack.checksum[lane]):
                return np.inf
            size = max(size, pack.adjoint[0, lane])
            error = max(error, pack.adjoint[1, lane], pack.adjoint[2, lane] / pack.power[lane] ** 2)
    return error / max(size, work.counts.adjoint_scale) if error else 0.0


@kernel
def write_adjoint(structure: Structure, work: Work, factor: float, derivative: Floats) -> None:
    """Write the solution times `factor` into an array of shape (T, buses, 2)."""
    for slot in range(work.counts.periods):
        (k, lane), t = lane_of(slot), work.period[slot]
        for i in range(0 if work.status[t].pending else len(structure.bus)):
            source, solution = structure.bus[i].source, work.adjoint[k, i].solution
            derivative[t, source, 0] = factor * solution[2, lane]
            derivative[t, source, 1] = factor * solution[3, lane]
