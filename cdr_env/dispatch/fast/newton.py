"""Newton's equations for the whole horizon: build them, factorise them, solve them."""

from cdr_env.arrays import Records
from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast import balance, branch_limits, dc_lines, kinks, schur, states
from cdr_env.dispatch.fast.blocks import factorise, substitute_backward, substitute_forward
from cdr_env.dispatch.fast.lanes import lanewise
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.ramps import add_ramps, load_ramps, recover_ramps
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.fast.tables import Pack


@inline
def limits(work: Work, k: int) -> tuple[Records, ...]:
    """Return every table of pack k that has limits."""
    emergency = work.emergency[k, : work.counts.elastic]
    watch = work.watch[k, : work.counts.watched]
    units = work.generator[k], work.kink[k], work.ramp[k], work.flexible[k], work.state[k]
    return (work.bus[k], *units, emergency, watch)


@lanewise
def _clear_sums(pack: Pack) -> None:
    pack.error = pack.checksum = pack.gap = pack.negatives = 0.0
    pack.price = pack.unwatched = pack.ramp_activity = 0.0


@kernel
def linearise(structure: Structure, work: Work) -> None:
    """Compute the residuals and the matrix at the current point."""
    for k in range(work.counts.packs):
        pack, bus, block = work.pack[k], work.bus[k], work.block[k]
        _clear_sums(pack)
        balance.open_bus(bus)
        for e in structure.fill:
            balance.clear_block(block[e])
        for b in range(len(structure.branch)):
            branch = structure.branch[b]
            near, far = bus[branch.near], bus[branch.far]
            if branch.opens_block:
                balance.open_branch(branch, near, far, block[branch.block], work.flow[k, b])
            else:
                balance.add_branch(branch, near, far, block[branch.block], work.flow[k, b])
        balance.close_bus(bus, structure.bus, pack)
        balance.add_emergency(work.emergency[k, : work.counts.elastic], bus, pack)
        for i in structure.auxiliary:
            balance.hold_if_cut_off(bus[i], structure.bus[i])
        for w in range(work.counts.watched):
            b, watch = work.watched_branch[w], work.watch[k, w]
            branch, flow = structure.branch[b], work.flow[k, b]
            near, far = bus[branch.near], bus[branch.far]
            branch_limits.add_watch(branch, flow, near, far, block[branch.block], watch, pack)
        eliminate_units(structure, work, k)
        balance.check_bus(bus, structure.bus, pack)
    states.close_states(work)
    add_ramps(structure, work)
    for k in range(work.counts.packs):
        balance.check_generator(work.generator[k], work.pack[k])


@kernel
def eliminate_units(structure: Structure, work: Work, k: int) -> None:
    """Add the generators, DC lines and flexible loads of pack k to the rows of the prices."""
    pack, bus, generator = work.pack[k], work.bus[k], work.generator[k]
    balance.open_generator(generator, pack)
    for j in range(len(structure.kink)):
        kinks.add_kink(work.kink[k, j], generator[structure.kink[j].generator], pack)
    for g in range(len(structure.generator_bus)):
        balance.add_generator(generator[g], bus[structure.generator_bus[g]])
    for line in structure.dc_line:
        dc_lines.add_dc_line(line, generator[line.end], bus[line.source], work.block[k, line.block])
    states.add_flexible_loads(structure, work, k)


@kernel
def load_residuals(structure: Structure, work: Work) -> None:
    """Put the right-hand side of a step toward `pack.aim` in the tables' `dx`."""
    for k in range(work.counts.packs):
        pack, bus = work.pack[k], work.bus[k]
        balance.load_bus(bus, pack)
        balance.load_emergency(work.emergency[k, : work.counts.elastic], bus, pack)
        balance.load_unit((work.generator[k], work.flexible[k]), pack)
        states.load_state(work.state[k], pack)
        for j in range(len(structure.kink)):
            kinks.load_kink(work.kink[k, j], work.generator[k, structure.kink[j].generator], pack)
        for w in range(work.counts.watched):
            branch = structure.branch[work.watched_branch[w]]
            branch_limits.load_watch(bus[branch.near], bus[branch.far], work.watch[k, w], pack)
    load_ramps(structure, work)


@kernel
def solve_loaded(structure: Structure, work: Work, refactorise: bool) -> bool:
    """Turn the right-hand side in `dx` into the step. `refactorise` once after each `linearise`.

    Returns whether the step leads toward a minimum rather than a saddle. It does if the matrix has
    one negative eigenvalue for each equation, and no other.
    """
    for k in range(work.counts.packs):
        for g in range(len(structure.generator_bus)):
            balance.fold_generator(work.generator[k, g], work.bus[k, structure.generator_bus[g]])
        for line in structure.dc_line:
            dc_lines.fold_dc_line(line, work.generator[k, line.end], work.bus[k, line.source])
        for j, data in enumerate(structure.flexible):
            states.fold_flexible(data, work.flexible[k, j], work.bus[k, data.bus])
        if refactorise:
            factorise(structure, work.bus[k], work.block[k], work.pack[k])
        else:
            substitute_forward(structure, work.bus[k], work.block[k])
    schur.solve_coupled(structure, work, refactorise)
    for k in range(work.counts.packs - 1, -1, -1):  # the last is still in the cache
        bus = work.bus[k]
        substitute_backward(structure, bus, work.block[k])
        balance.recover_emergency(work.emergency[k, : work.counts.elastic], bus)
        for line in structure.dc_line:
            dc_lines.recover_dc_line(line, work.generator[k, line.end], bus[line.source])
        for g in range(len(structure.generator_bus)):
            balance.recover_generator(work.generator[k, g], bus[structure.generator_bus[g]])
        for j in range(len(structure.kink)):
            kinks.recover_kink(work.kink[k, j], work.generator[k, structure.kink[j].generator])
        for j, data in enumerate(structure.flexible):
            flexible, state = work.flexible[k, j], work.state[k, data.state]
            states.recover_flexible(data, flexible, bus[data.bus], state)
        for w in range(work.counts.watched):
            branch = structure.branch[work.watched_branch[w]]
            branch_limits.recover_watch(bus[branch.near], bus[branch.far], work.watch[k, w])
    recover_ramps(structure, work)
    schur.recover_ramp_steps(work)
    return not refactorise or schur.count_excess(work) <= 0
