"""Marginal emissions: the `adjoint` solve for the horizon's emissions."""

from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast.adjoint import DAMPINGS, open_adjoint, solve_adjoint, write_adjoint
from cdr_env.dispatch.fast.lanes import lane_of
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.problem import Dispatch, Problem


@kernel
def write_marginals(
    structure: Structure, work: Work, problem: Problem, periods: int, dispatch: Dispatch
) -> bool:
    """Write `marginal` and `marginal_damage` for the periods that are done. Return if it could."""
    damage, varies = problem.damage_per_kg[0], False
    for t in range(periods):
        varies |= problem.damage_per_kg[t] != damage
    if not _solve(structure, work, problem, False):
        return False
    write_adjoint(structure, work, 1.0, dispatch.marginal)
    if varies and not _solve(structure, work, problem, True):
        return False
    write_adjoint(structure, work, 1.0 if varies else damage, dispatch.marginal_damage)
    return True


@kernel
def _solve(structure: Structure, work: Work, problem: Problem, weighted: bool) -> bool:
    for damping in DAMPINGS:
        open_adjoint(structure, work, not (weighted or damping > 0))
        _load_emissions(structure, work, problem, weighted)
        if solve_adjoint(structure, work, damping):
            return True
    return False


@inline
def _load_emissions(structure: Structure, work: Work, problem: Problem, weighted: bool) -> None:
    largest = 0.0
    for slot in range(work.counts.periods):
        (k, lane), t = lane_of(slot), work.period[slot]
        weight, generator = problem.damage_per_kg[t] if weighted else 1.0, work.generator[k]
        for g in range(problem.p_max_mw.shape[1]):
            generator[g].dx[0, lane] = -weight * problem.emission_kg_per_mwh[t, g]
            largest = max(largest, abs(generator[g].dx[0, lane]))
        for kink in structure.kink:  # at a kink that has a price, the unit does not move
            if generator[kink.generator].x[0, lane] * structure.terms.base_mva > kink.at_mw:
                generator[kink.generator].dx[0, lane] -= weight * kink.emission_kg_per_mwh
        for i in range(work.counts.elastic):
            row = work.emergency[k, i]
            supply_per_price = row.dual[1, 0, lane] * row.per_slack[1, 0, lane]
            emissions = structure.terms.emergency_emission * supply_per_price
            work.bus[k, i].dx[2, lane] = -weight * emissions
    work.counts.adjoint_scale = largest
