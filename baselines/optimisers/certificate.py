"""Whether a plan solves the bi-level problem's constraints, checked without the optimiser's model.

It shows that the plan is feasible and that no user would deviate. It does not show that no cheaper
plan exists: the problem is nonconvex, and an optimum is local.
"""

from dataclasses import dataclass

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.dispatch.accounts import Accounts, imbalance_mva
from cdr_env.dispatch.problem import Dispatch, Problem, System
from cdr_env.grid.network import Network
from cdr_env.simulation.outlook import Outlook

from .polytope import least_cost
from .response import scaled_costs
from .stores import both_ways_mw, stored_mwh

REGRET_SHARE = 1e-4
RESIDUAL_PU = 1e-6
CLEAN_SHARE = 0.01
"""A footprint below this share of a coal-fired one counts as that much, lest regret be 0/0."""


@dataclass(frozen=True)
class Certificate:
    certified: bool
    """IPOPT converged, regret is within `REGRET_SHARE`, and both residuals within `RESIDUAL_PU`."""
    converged: bool
    regret_share: float
    """What users could save at the exactly traced intensities, as a share of their objectives."""
    imbalance_mva: float
    """The largest residual of the power flow equations."""
    violation_pu: float
    """The most by which a limit of the network, a generator, a store or a device is exceeded."""


def certify(
    outlook: Outlook, load_mw: Floats, dispatch: Dispatch, converged: bool = True
) -> Certificate:
    """Check `load_mw` (T, users) with the dispatch that was planned for it."""
    system, problem = outlook.system, outlook.with_loads(load_mw)
    base_mva = system.network.base_mva
    regret_share = _regret_share(outlook, load_mw, outlook.account(load_mw, dispatch))
    imbalance = float(imbalance_mva(system, problem, dispatch))
    violation = max(
        _network_violation_pu(system.network, problem, dispatch),
        _generator_violation_mw(system, problem, dispatch) / base_mva,
        _store_violation_mw(system, problem, dispatch) / base_mva,
        _device_violation_mw(outlook, load_mw) / base_mva,
    )
    feasible = imbalance / base_mva <= RESIDUAL_PU and violation <= RESIDUAL_PU
    certified = converged and feasible and regret_share <= REGRET_SHARE
    return Certificate(certified, converged, regret_share, imbalance, violation)


def loading_pu(network: Network, problem: Problem, dispatch: Dispatch) -> Floats:
    """Return what (4i) compares with `rating_pu`, shape (T, branches).

    That is the apparent power at a branch's more loaded end, over the period's `rating_scale`.
    """
    voltage = dispatch.vm_pu * np.exp(1j * np.radians(dispatch.va_degree))
    v_from, v_to = voltage[:, network.from_bus], voltage[:, network.to_bus]
    return (problem.branch_on / problem.rating_scale[:, None]) * np.maximum(
        np.abs(v_from * (network.y_ff * v_from + network.y_ft * v_to)),
        np.abs(v_to * (network.y_tf * v_from + network.y_tt * v_to)),
    )


def _regret_share(outlook: Outlook, load_mw: Floats, books: Accounts) -> float:
    regret = objective = 0.0
    intensity = books.intensity_kg_per_mwh[:, [user.bus for user in outlook.users]]
    costs = scaled_costs(outlook, "intensity", intensity, outlook.tank_intensities(books))
    by_owner = np.split(costs, outlook.all_owners.first_part[1:-1], axis=1)
    for owner, cost in zip(outlook.owners, by_owner, strict=True):
        values = owner.split(load_mw[:, owner.users])
        regret += max(np.sum(cost * values) - least_cost(cost, *owner.constraints()), 0.0)
        objective += np.abs(cost * values).sum()
    whole = max(objective, CLEAN_SHARE * np.abs(load_mw).sum())
    return float(regret / whole) if whole > 0 else float(regret > 0)


def _network_violation_pu(network: Network, problem: Problem, dispatch: Dispatch) -> float:
    angle = np.radians(dispatch.va_degree)
    difference = angle[:, network.from_bus] - angle[:, network.to_bus]
    allowed = difference.clip(network.angle_min_rad, network.angle_max_rad)
    return max(
        _outside(network.vm_min_pu, dispatch.vm_pu, network.vm_max_pu),
        _outside(network.va_min_rad, angle, network.va_max_rad),
        _outside(0.0, problem.branch_on * np.abs(difference - allowed), 0.0),
        _outside(0.0, loading_pu(network, problem, dispatch), network.rating_pu),
    )


def _generator_violation_mw(system: System, problem: Problem, dispatch: Dispatch) -> float:
    down, up = problem.ramp_down_mw[1:, system.ramped], problem.ramp_up_mw[1:, system.ramped]
    on = problem.branch_on
    of_dc_lines = (
        _outside(low * on[:, line.branch], flow, high * on[:, line.branch])
        for k, line in enumerate(system.network.dc_lines)
        for (low, high), flow in (
            ((line.p_min_mw, line.p_max_mw), dispatch.p_from_mw[:, line.branch]),
            (line.q_from_mvar, dispatch.dc_mvar[:, k, 0]),
            (line.q_to_mvar, dispatch.dc_mvar[:, k, 1]),
        )
    )
    return max(
        *of_dc_lines,
        _outside(problem.p_min_mw, dispatch.gen_mw, problem.p_max_mw),
        _outside(problem.q_min_mvar, dispatch.gen_mvar, problem.q_max_mvar),
        _outside(-down, np.diff(dispatch.gen_mw[:, system.ramped], axis=0), up),
    )


def _store_violation_mw(system: System, problem: Problem, dispatch: Dispatch) -> float:
    outside_mwh = _outside(problem.state_min, stored_mwh(problem, dispatch), problem.state_max)
    return max(
        _outside(problem.draw_min_mw, dispatch.draw_mw, problem.draw_max_mw),
        outside_mwh / system.step_hours,
        float(both_ways_mw(dispatch).max(initial=0.0)),
    )


def _device_violation_mw(outlook: Outlook, load_mw: Floats) -> float:
    nearest = np.hstack([owner.project(load_mw[:, owner.users]) for owner in outlook.owners])
    return float(np.abs(nearest - load_mw).max())


def _outside(lower: Floats | float, value: Floats, upper: Floats | float) -> float:
    return float(np.max(np.maximum(lower - value, value - upper), initial=0.0))
