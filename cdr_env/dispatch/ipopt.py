"""C-PD, equation (4), stated in CasADi and solved by IPOPT: the reference and the fallback."""

import sys
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from cdr_env.arrays import Floats, Ints
from cdr_env.dispatch import equations as eq
from cdr_env.dispatch.problem import LONG_SOLVE, NOISE_PU, Dispatch, Problem, System
from cdr_env.dispatch.programme import Expression, Programme, Solution
from cdr_env.dispatch.sensitivity import Sensitivity
from cdr_env.errors import SolverError

RESIDUAL_PU = 1e-7
"""The most by which a result may miss a constraint."""
MANY_VARIABLES = 50_000
"""IPOPT takes ten seconds or more on a larger problem, so the user is told."""

TIGHT = {
    "tol": 1e-9,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_compl_inf_tol": 1e-8,
    "bound_relax_factor": 0.0,
    "honor_original_bounds": "yes",
    "max_iter": 500,
}
ATTEMPTS: tuple[dict[str, Any], ...] = (
    TIGHT,
    TIGHT | {"mu_strategy": "adaptive", "bound_relax_factor": 1e-10},
    TIGHT | {"mu_init": 10.0, "bound_relax_factor": 1e-9, "mumps_pivtol": 1e-2, "max_iter": 3000},
)
NO_FLEXIBLE_LOAD = eq.Power(0.0, 0.0)


def build_dispatch(
    programme: Programme,
    system: System,
    flexible: eq.Power = NO_FLEXIBLE_LOAD,
    only_supply_at: Ints | None = None,
) -> eq.Formulation:
    """State (4a)-(4i) in `programme`, whose parameters are then the fields of a `Problem`.

    `flexible` is further load per bus, in terms of variables that the caller has declared.
    `only_supply_at` leaves out all emergency variables but active supply at those buses.
    """
    period, network = programme.period, system.network
    data = eq.parameter_problem(period, system)

    voltage = eq.variable_voltage(period, network)
    gen = eq.variable_generation(period, system, data)
    above_kinks = eq.variable_above_kinks(period, system, data, gen)
    emergency = eq.variable_emergency(period, system, only_supply_at)
    draws, drawn = eq.variable_flexible_loads(period, system, data)

    load = eq.expression_load(system, data, flexible, drawn)
    ac_flows = eq.expression_flows(network, data, voltage)
    flows, dc = eq.variable_dc_flows(period, network, data, ac_flows)
    of_units = eq.expression_unit_emissions(data, system, gen, above_kinks)
    emissions = eq.expression_emissions(system, of_units, emergency)
    read = voltage, gen, emergency, flows, dc, draws, of_units, emissions
    model = eq.Formulation(system, programme, data, *read)

    eq.objective_cost(period, model, above_kinks)
    eq.constraint_power_balance(period, model, load)
    eq.constraint_ramps(programme, system)
    eq.constraint_states(programme, system)
    eq.constraint_angle_difference(period, model)
    eq.constraint_thermal_limit(period, model)
    return model


class IpoptSolver:
    """Solves each problem from a flat start, so that a result depends on its problem alone."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._models: dict[int, eq.Formulation] = {}
        self._last: tuple[eq.Formulation, Mapping[str, Floats], Solution]

    def __reduce__(self) -> tuple:
        return type(self), (self.system,)

    def solve(self, problem: Problem, marginal: bool = False) -> Dispatch:
        """Return the optimal dispatch. Raises `SolverError` if no attempt converges."""
        periods = len(problem.load_mw)
        if periods not in self._models:
            self._models[periods] = build_dispatch(Programme(periods), self.system)
        model = self._models[periods]
        arguments = model.programme.arguments(problem._asdict())
        solution = solve_tightly(model.programme, arguments)
        self._last = model, arguments, solution
        dispatch = read_dispatch(*self._last)
        if marginal:
            sensitivity = Sensitivity(model.programme, arguments, solution)
            per_mwh = model.emissions_kg_per_hour / self.system.network.base_mva
            damage, rows = model.data.damage_per_kg * per_mwh, _balance_rows(model)
            dispatch.marginal[...] = sensitivity.of(per_mwh)[rows]
            dispatch.marginal_damage[...] = sensitivity.of(damage)[rows]
        return dispatch

    def gradient(self, weights: Dispatch) -> Floats:
        """Do `Dispatcher.gradient` for the problem last solved."""
        model, arguments, solution = self._last
        supply, spill = model.emergency
        fields = {
            "gen_mw": model.gen.p,
            "p_from_mw": model.flows.at_from.p,
            "p_to_mw": model.flows.at_to.p,
            "emergency_mw": supply.p,
            "spill_mw": spill.p,
            "emergency_mvar": supply.q - spill.q,
            "draw_mw": model.draws,
        }
        rows, on_multipliers = _balance_rows(model), np.zeros(len(solution.g))
        on_multipliers[rows] = weights.price * eq.PRICE_UNIT / self.system.network.base_mva
        on_fields = np.hstack([getattr(weights, name) for name in fields])
        sensitivity = Sensitivity(model.programme, arguments, solution)
        return sensitivity.of(ca.vertcat(*fields.values()), on_fields, on_multipliers)[rows]


def solve_tightly(programme: Programme, arguments: Mapping[str, Floats]) -> Solution:
    """Return the result of the first of `ATTEMPTS` that converges and passes the residual check."""
    lower = np.concatenate([arguments["lbx"], arguments["lbg"]])
    upper = np.concatenate([arguments["ubx"], arguments["ubg"]])
    if not np.all(lower <= upper):
        raise SolverError("the dispatch has a limit that is NaN, or a lower one above its upper")
    if len(arguments["x0"]) > MANY_VARIABLES:
        print(LONG_SOLVE, file=sys.stderr)
    failures = []
    for options in ATTEMPTS:
        solution = programme.solve(arguments, options)
        values = np.concatenate([solution.x, solution.g])
        residual = np.max(np.maximum(lower - values, values - upper))
        if solution.converged and residual <= RESIDUAL_PU:
            return solution
        failures.append(f"{solution.status} (residual {residual:.1e} pu)")
    raise SolverError(f"IPOPT found no dispatch: {', then '.join(failures)}")


def read_dispatch(
    model: eq.Formulation, arguments: Mapping[str, Floats], solution: Solution
) -> Dispatch:
    """Return a solution in MW and degrees, without marginal emissions."""
    base = model.system.network.base_mva

    def value(expression: Expression) -> Floats:
        return model.programme.evaluate(expression, solution.x, arguments["p"])

    def above_noise(expression: Expression) -> Floats:
        power = value(expression)
        return base * np.where(np.abs(power) < NOISE_PU, 0.0, power)

    supply, spill = model.emergency
    price = eq.PRICE_UNIT * solution.lam_g[_balance_rows(model)]
    return Dispatch(
        vm_pu=value(model.voltage.magnitude),
        va_degree=np.degrees(value(model.voltage.angle)),
        emergency_mw=above_noise(ca.fmax(supply.p - spill.p, 0)),
        spill_mw=above_noise(ca.fmax(spill.p - supply.p, 0)),
        emergency_mvar=above_noise(supply.q - spill.q),
        gen_mw=above_noise(model.gen.p),
        gen_mvar=base * value(model.gen.q),
        p_from_mw=base * value(model.flows.at_from.p),
        p_to_mw=base * value(model.flows.at_to.p),
        price=price,
        marginal=np.full_like(price, np.nan),
        dc_mvar=base * value(model.dc_injections).reshape(len(price), -1, 2),
        draw_mw=above_noise(model.draws),
        marginal_damage=np.full_like(price, np.nan),
    )


def _balance_rows(model: eq.Formulation) -> np.ndarray:
    """Return the positions of the power balances among the constraints: (T, buses, 2)."""
    return np.stack([model.programme.rows(name) for name in ("p_balance", "q_balance")], axis=-1)
