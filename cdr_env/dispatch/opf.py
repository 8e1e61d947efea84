"""One period of a network as it stands: no carbon price, emergency supply or spill."""

from typing import NamedTuple

import numpy as np

from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.dispatch.problem import Dispatch, Problem, System, blank_problem
from cdr_env.errors import InputError, SolverError
from cdr_env.grid.case import Case
from cdr_env.grid.curves import Curve, kinks_of


class OpfResult(NamedTuple):
    cost: float
    """$/h, or MW if `objective` is "generation"."""
    objective: str
    """What was minimised: "cost", or "generation" for a case without costs."""
    solver: str
    """The one that gave the result: "ipopt" after a fallback."""
    fast_iterations: int
    dispatch: Dispatch


def solve_opf(case: Case, solver: str = "fast") -> OpfResult:
    """Solve the AC optimal power flow of a case.

    Args:
        case: A network with its units and loads, as `load_case` returns it.
        solver: "fast" or "ipopt".

    Returns:
        The least cost and its dispatch.

    Raises:
        InputError: The case has no generator, or no feasible dispatch.
    """
    if not case.units:
        raise InputError("the case has no generator in service")
    system, problem = opf_problem(case)
    dispatcher = Dispatcher(system, solver=solver)
    try:
        dispatch = dispatcher.solve(problem)
    except SolverError as error:
        from cdr_env.dispatch.infeasible import broken_limits  # CasADi is slow to import

        broken = "; ".join(broken_limits(system, problem, [unit.name for unit in case.units]))
        raise InputError(
            "the case appears infeasible: no dispatch meets its limits "
            f"for {problem.load_mw.sum():,.6g} MW of load, with units that give "
            f"{problem.p_min_mw.sum():,.6g} to {problem.p_max_mw.sum():,.6g} MW. "
            + (f"In the nearest one, {broken}" if broken else str(error))
        ) from error
    c2, c1, c0 = problem.fuel_cost[0].T
    p_mw, kinks = dispatch.gen_mw[0], system.kink_table
    above = np.maximum(p_mw[kinks["generator"]] - kinks["at_mw"], 0)
    return OpfResult(
        cost=float(np.sum((c2 * p_mw + c1) * p_mw + c0) + above @ kinks["cost_per_mwh"]),
        objective="cost" if any(unit.has_cost for unit in case.units) else "generation",
        solver=dispatcher.last_solver,
        fast_iterations=dispatcher.last_iterations,
        dispatch=dispatch,
    )


def opf_problem(case: Case) -> tuple[System, Problem]:
    curves = {
        g: Curve.through(unit.cost_curve, unit.name).within(unit.p_min_mw, unit.p_max_mw)
        for g, unit in enumerate(case.units)
        if unit.cost_curve
    }
    system = System(
        network=case.network,
        gen_bus=np.array([unit.bus for unit in case.units], dtype=np.int64),
        ramped=np.zeros(len(case.units), dtype=bool),
        step_hours=1.0,
        carbon_price_per_kg=0.0,
        emergency_price_per_mwh=np.inf,
        emergency_kg_per_mwh=0.0,
        kinks=tuple(kink for g, curve in curves.items() for kink in kinks_of(g, curve)),
    )
    problem = blank_problem(system, 1)
    for load in case.loads:
        problem.load_mw[0, load.bus] += load.p_mw
        problem.load_mvar[0, load.bus] += load.q_mvar
    for limit in ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"):
        getattr(problem, limit)[0] = [getattr(unit, limit) for unit in case.units]
    problem.ramp_up_mw[:] = problem.ramp_down_mw[:] = np.inf
    problem.fuel_cost[0] = [unit.cost or (0.0, 0.0, 0.0) for unit in case.units]
    if not any(unit.has_cost for unit in case.units):  # minimise the dispatchable output
        problem.fuel_cost[0, :, 1] = [not unit.must_run for unit in case.units]
    for g, curve in curves.items():
        problem.fuel_cost[0, g] = 0.0, curve.slope, curve.intercept
    return system, problem
