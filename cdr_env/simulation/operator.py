"""The operator's side of a step: state C-PD, equation (4), and execute its first period."""

from cdr_env.arrays import Floats
from cdr_env.compiled import clip, inline, kernel
from cdr_env.dispatch.problem import Problem
from cdr_env.simulation.batteries import pose_batteries
from cdr_env.simulation.conditions import true_value
from cdr_env.simulation.model import Generator, Model
from cdr_env.simulation.outages import in_service, note_service
from cdr_env.simulation.state import State


@kernel
def pose(model: Model, state: State) -> None:
    """Fill `state.problem` from the forecasts and the users' plans."""
    problem = state.problem
    pose_without_users(model, state, state.forecast, state.clock.step, problem)
    note_service(state.conditions.outages, state.clock.step)
    for u in range(len(model.user)):
        user, plan_mw = model.user[u], state.users.plan_mw[u]
        for t in range(state.clock.periods):
            problem.load_mw[t, user.bus] += plan_mw[t]
            problem.load_mvar[t, user.bus] += plan_mw[t] * user.mvar_per_mw


@kernel
def pose_without_users(
    model: Model, state: State, profiles: Floats, seen: int, problem: Problem
) -> None:
    """Fill `problem` from some values of the profiles, shape (periods, profiles).

    It has the outages that the operator knows of when it dispatches step `seen`.
    """
    _pose_fixed_loads(model, state.clock.periods, profiles, problem)
    _pose_network_and_prices(model, state, profiles, seen, problem)
    _pose_generators(model, state, profiles, seen, problem)
    _limit_ramps(state, problem)
    pose_batteries(model, state, problem)


@kernel
def move_generators(model: Model, state: State) -> None:
    """Execute the first period of the dispatch."""
    for g in range(len(model.generator)):
        state.executed_mw[g] = state.dispatch.gen_mw[0, g]


@inline
def available_mw(unit: Generator, profiles: Floats) -> float:
    """Return the most that a unit can give, from one period's values of the profiles."""
    return unit.p_max_mw * (profiles[unit.commitment_profile] * profiles[unit.availability_profile])


@inline
def _pose_fixed_loads(model: Model, periods: int, profiles: Floats, problem: Problem) -> None:
    for t in range(periods):
        for i in range(problem.load_mw.shape[1]):
            problem.load_mw[t, i] = problem.load_mvar[t, i] = 0.0
        for load in model.load:
            problem.load_mw[t, load.bus] += load.p_mw * profiles[t, load.profile]
            problem.load_mvar[t, load.bus] += load.q_mvar * profiles[t, load.profile]


@inline
def _pose_network_and_prices(
    model: Model, state: State, profiles: Floats, seen: int, problem: Problem
) -> None:
    rules, outages, units = model.rules, state.conditions.outages, len(model.generator)
    for t in range(state.clock.periods):
        price = rules.carbon_price_per_kg * profiles[t, rules.carbon_price_profile]
        problem.carbon_price_per_kg[t], problem.damage_per_kg[t] = (
            price,
            rules.damage_per_kg - price,
        )
        problem.rating_scale[t] = profiles[t, rules.rating_profile]
        for b in range(len(model.outages.branch)):
            problem.branch_on[t, b] = in_service(outages, state.clock.step + t, units + b, seen)


@inline
def _pose_generators(
    model: Model, state: State, profiles: Floats, seen: int, problem: Problem
) -> None:
    outages = state.conditions.outages
    for t in range(state.clock.periods):
        step, values = state.clock.step + t, profiles[t]
        for g in range(len(model.generator)):
            unit, works = model.generator[g], in_service(outages, step, g, seen)
            on = works * values[unit.commitment_profile]
            limit_share = on * values[unit.availability_profile] if unit.must_run else on
            problem.p_max_mw[t, g] = problem.available_mw[t, g] = works * available_mw(unit, values)
            problem.p_min_mw[t, g] = min(unit.p_min_mw * limit_share, problem.p_max_mw[t, g])
            problem.q_min_mvar[t, g] = unit.q_min_mvar * limit_share
            problem.q_max_mvar[t, g] = unit.q_max_mvar * limit_share
            # A unit that starts or stops may also jump by its minimum output.
            was_on = true_value(model, state.conditions, step - 1, unit.commitment_profile)
            started = on - was_on * in_service(outages, max(step - 1, 0), g, seen)
            problem.ramp_up_mw[t, g] = unit.ramp_up_mw + unit.p_min_mw * max(started, 0.0)
            problem.ramp_down_mw[t, g] = unit.ramp_down_mw + unit.p_min_mw * max(-started, 0.0)
            problem.no_load_kg_per_hour[t, g] = on * unit.no_load_kg_per_hour
            factor = unit.emission_kg_per_mwh * values[unit.emission_profile]
            problem.emission_kg_per_mwh[t, g] = factor
            problem.fuel_cost[t, g, 0], problem.fuel_cost[t, g, 2] = unit.c2, on * unit.c0
            problem.fuel_cost[t, g, 1] = unit.c1 * values[unit.cost_profile]
            if not works:  # it stops at once from any output, and costs nothing
                problem.ramp_down_mw[t, g] += abs(unit.p_max_mw)
                problem.fuel_cost[t, g, 2] = -unit.kinks_at_zero


@kernel
def _limit_ramps(state: State, problem: Problem) -> None:
    """Fold the ramp from the last executed dispatch into the first period's power limits.

    Where a unit's availability changes faster than it can ramp, the ramp limit is widened just
    enough to keep the problem feasible.
    """
    p_min, p_max = problem.p_min_mw, problem.p_max_mw
    up, down, executed_mw = problem.ramp_up_mw, problem.ramp_down_mw, state.executed_mw
    for g in range(len(executed_mw)):
        if state.clock.step > 0:
            low = clip(executed_mw[g] - down[0, g], p_min[0, g], p_max[0, g])
            p_max[0, g] = clip(executed_mw[g] + up[0, g], p_min[0, g], p_max[0, g])
            p_min[0, g] = low
        low, high = p_min[0, g], p_max[0, g]
        for t in range(1, state.clock.periods):
            down[t, g] = max(down[t, g], low - p_max[t, g])
            up[t, g] = max(up[t, g], p_min[t, g] - high)
            low, high = max(low - down[t, g], p_min[t, g]), min(high + up[t, g], p_max[t, g])
