"""Which limits keep one period from having a dispatch.

Every limit may be broken at a price, and the sum is minimised. A sum of absolute excesses leaves
most of them at zero, so the few that remain are the ones to name.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from cdr_env.arrays import Floats
from cdr_env.dispatch.equations import Formulation, pick
from cdr_env.dispatch.ipopt import TIGHT, build_dispatch
from cdr_env.dispatch.problem import Problem, System
from cdr_env.dispatch.programme import Expression, Programme, Subproblem

NOISE = 1e-5
"""A priced excess below this is the solver's residue."""


class _Limits(NamedTuple):
    """One kind of limit."""

    kind: str
    unit: str
    owners: Sequence[str]
    value: Expression
    lower: Floats
    upper: Floats
    price: Floats | float
    """Of one unit of excess."""
    shown: Callable[[float], float] = float
    """From a value to `unit`."""


def broken_limits(system: System, problem: Problem, unit_names: Sequence[str]) -> list[str]:
    """Describe the worst violation of each kind of limit in the least infeasible dispatch."""
    programme = Programme(1)
    kinds = list(_kinds(build_dispatch(programme, system), problem, unit_names))
    _free(programme.period)
    for limits in kinds:
        _price_excess(programme.period, limits)
    arguments = programme.arguments(problem._asdict())
    solution = programme.solve(arguments, TIGHT | {"tol": 1e-8, "bound_relax_factor": 1e-10})
    if not solution.converged:
        return []
    values = (programme.evaluate(k.value, solution.x, arguments["p"])[0] for k in kinds)
    return list(filter(None, map(_worst, kinds, values)))


def _kinds(model: Formulation, problem: Problem, units: Sequence[str]) -> Iterator[_Limits]:
    """Yield the kinds of limit. 1% of the load, 0.1 pu, 10° and half a rating cost the same."""
    network, base = model.system.network, model.system.network.base_mva
    on = problem.branch_on[0]
    per_mw = 100 / max(problem.load_mw.sum(), base / 100)
    low, high = problem.p_min_mw[0], problem.p_max_mw[0]
    yield _Limits("active power", "MW", units, base * model.gen.p, low, high, per_mw)
    low, high = problem.q_min_mvar[0], problem.q_max_mvar[0]
    yield _Limits("reactive power", "Mvar", units, base * model.gen.q, low, high, per_mw)

    if lines := network.dc_lines:  # cheaper, or the units at their ends would share the blame
        names = [network.branch_names[line.branch] for line in lines]
        sent = base * pick(model.flows.at_from.p, np.array([line.branch for line in lines]))
        in_service = on[[line.branch for line in lines]]
        least, most = in_service * np.transpose([(line.p_min_mw, line.p_max_mw) for line in lines])
        yield _Limits("transfer", "MW", names, sent, least, most, per_mw / 2)
        ends = [f"{name} at its {end} bus" for name in names for end in ("from", "to")]
        least, most = np.reshape([(d.q_from_mvar, d.q_to_mvar) for d in lines], (-1, 2)).T
        least, most = least * in_service.repeat(2), most * in_service.repeat(2)
        injected = base * model.dc_injections
        yield _Limits("reactive injection", "Mvar", ends, injected, least, most, per_mw / 2)

    buses = [f"bus {name}" for name in network.bus_names]
    per_pu = np.full(len(buses), 10.0)
    # Raising a source's voltage would hide the buses that are too far from it.
    per_pu[model.system.gen_bus[low < high]] *= 2 * len(buses)
    low, high = network.vm_min_pu, network.vm_max_pu
    yield _Limits("voltage", "pu", buses, model.voltage.magnitude, low, high, per_pu)

    degrees = model.voltage.angle * (180 / np.pi)
    across = pick(degrees, network.from_bus) - pick(degrees, network.to_bus)
    low, high = np.degrees([network.angle_min_rad, network.angle_max_rad])
    low, high = np.where(on, low, -np.inf), np.where(on, high, np.inf)
    yield _Limits("angle", "degrees", network.branch_names, across, low, high, 0.1)

    ends = [f"{name} at its {end} bus" for end in ("from", "to") for name in network.branch_names]
    squared = base**2 * ca.vertcat(*(end.p**2 + end.q**2 for end in model.flows))
    rating_mva = base * network.rating_pu * problem.rating_scale[0]
    low, high = np.full(len(ends), -np.inf), np.tile(rating_mva, 2) ** 2
    yield _Limits("flow", "MVA", ends, squared, low, high, 1 / high, np.sqrt)


def _free(period: Subproblem) -> None:
    """Remove all limits except the power balance and the slack buses' angles."""
    period.objective = ca.SX(0)
    period.constraints = {k: v for k, v in period.constraints.items() if k.endswith("_balance")}
    period.variables["above_kink"] = period.variables["above_kink"]._replace(upper=0.0)
    for name in ("vm", "p_gen", "q_gen", "p_dc", "q_dc"):
        lower = 0.0 if name == "vm" else -np.inf
        period.variables[name] = period.variables[name]._replace(lower=lower, upper=np.inf)


def _price_excess(period: Subproblem, limits: _Limits) -> None:
    rows = np.flatnonzero(np.isfinite(limits.lower) | np.isfinite(limits.upper))
    price = np.broadcast_to(limits.price, len(limits.owners))[rows]
    over, under = (period.variable(limits.kind + side, len(rows), 0.0, np.inf) for side in "+-")
    within = pick(limits.value, rows) * price - over + under
    period.constrain(limits.kind, limits.lower[rows] * price, within, limits.upper[rows] * price)
    period.minimise(ca.sum1(over + under))


def _worst(limits: _Limits, values: Floats) -> str:
    nearest = np.clip(values, limits.lower, limits.upper)
    excess = np.abs(values - nearest) * limits.price
    if not (broken := np.count_nonzero(excess > NOISE)):
        return ""
    at = int(np.argmax(excess))
    value, limit = limits.shown(values[at]), limits.shown(nearest[at])
    among = f" (the worst of {broken})" if broken > 1 else ""
    return (
        f"the {limits.kind} of {limits.owners[at]} is {value:,.6g} {limits.unit}, "
        f"{'above' if value > limit else 'below'} its limit of {limit:,.6g}{among}"
    )
