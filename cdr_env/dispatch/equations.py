"""The variables, constraints and objective of (4), one function each. Power is in per unit."""

from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from cdr_env.arrays import Complexes, Ints
from cdr_env.dispatch.problem import LEAST_KINK_PRICE, Problem, System, blank_problem
from cdr_env.dispatch.programme import Expression, Programme, Subproblem
from cdr_env.grid.network import Network

PRICE_UNIT = 100.0
"""The $/MWh that count as one in the objective, so that the multipliers are of order one."""


class Power(NamedTuple):
    p: Expression
    q: Expression


class Voltage(NamedTuple):
    magnitude: Expression
    angle: Expression


class Flows(NamedTuple):
    """The power that enters each branch."""

    at_from: Power
    at_to: Power


class EmergencyPower(NamedTuple):
    """Per bus, and never negative."""

    supply: Power
    spill: Power


class Formulation(NamedTuple):
    """C-PD as a programme, with the expressions of one period that results are read from."""

    system: System
    programme: Programme
    data: Problem
    voltage: Voltage
    gen: Power
    emergency: EmergencyPower
    flows: Flows
    dc_injections: Expression
    draws: Expression
    unit_emissions: Expression
    emissions_kg_per_hour: Expression


def gather(bus: Ints, buses: int, values: Expression) -> Expression:
    """Return the sum of `values` at each bus."""
    pattern = ca.Sparsity.triplet(buses, len(bus), bus.tolist(), list(range(len(bus))))
    return ca.mtimes(ca.DM(pattern, 1.0), values)


def total(values: Expression) -> Expression:
    return ca.sum1(values)


def pick(values: Expression, positions: np.ndarray) -> Expression:
    """Return rows of `values`, with the right shape even for one row or none."""
    return values[positions.tolist(), :]


def parameter_problem(period: Subproblem, system: System) -> Problem:
    """Declare one period of a `Problem` as parameters, in the problem's own units."""
    fields = blank_problem(system)._asdict().items()
    return Problem(*(period.parameter(name, blank.size) for name, blank in fields))


def variable_voltage(period: Subproblem, network: Network) -> Voltage:
    """Declare the voltages, with their limits (4h)."""
    low, high, flat = network.vm_min_pu, network.vm_max_pu, network.va_start_rad
    magnitude = period.variable("vm", network.n_buses, low, high, np.clip(1.0, low, high))
    low = np.where(network.is_reference, flat, network.va_min_rad)
    high = np.where(network.is_reference, flat, network.va_max_rad)
    return Voltage(magnitude, period.variable("va", network.n_buses, low, high, flat))


def variable_generation(period: Subproblem, system: System, data: Problem) -> Power:
    """Declare the generators' outputs, with their limits (4f)."""
    count, base = len(system.gen_bus), system.network.base_mva
    p_min, p_max = data.p_min_mw / base, data.p_max_mw / base
    q_min, q_max = data.q_min_mvar / base, data.q_max_mvar / base
    return Power(
        period.variable("p_gen", count, p_min, p_max, (p_min + p_max) / 2),
        period.variable("q_gen", count, q_min, q_max, ca.fmin(ca.fmax(0, q_min), q_max)),
    )


def variable_above_kinks(
    period: Subproblem, system: System, data: Problem, gen: Power
) -> Expression:
    """Return max(P - at_mw, 0) for each kink. With a price, that is a variable held above both."""
    kinks = system.kink_table
    if not len(kinks):
        return period.variable("above_kink", 0, 0.0, np.inf)
    past = pick(gen.p, kinks["generator"]) - kinks["at_mw"] / system.network.base_mva
    price = data.carbon_price_per_kg * kinks["emission_kg_per_mwh"] + kinks["cost_per_mwh"]
    priced = price > LEAST_KINK_PRICE
    above = period.variable("above_kink", len(kinks), 0.0, _where(priced, np.inf, 0.0))
    period.constrain("kink", _where(priced, 0.0, -np.inf), above - past, np.inf)
    return above + (1 - priced) * ca.fmax(past, 0)


def variable_dc_flows(
    period: Subproblem, network: Network, data: Problem, flows: Flows
) -> tuple[Flows, Expression]:
    """Return the flows with those of the DC lines, and the lines' reactive injections."""
    lines, base = network.dc_lines, network.base_mva
    if not lines:
        period.variable("p_dc", 0, 0.0, 0.0)
        return flows, period.variable("q_dc", 0, 0.0, 0.0)
    branch, p_min, p_max, loss, share = (
        np.array([getattr(line, name) for line in lines])
        for name in ("branch", "p_min_mw", "p_max_mw", "loss_mw", "loss_share")
    )
    q_min, q_max = np.reshape([(line.q_from_mvar, line.q_to_mvar) for line in lines], (-1, 2)).T
    on, ends_on = pick(data.branch_on, branch) / base, pick(data.branch_on, branch.repeat(2)) / base
    sent = period.variable("p_dc", len(lines), on * p_min, on * p_max)
    injected = period.variable("q_dc", 2 * len(lines), ends_on * q_min, ends_on * q_max)
    place = partial(gather, branch, network.n_branches)
    delivered = sent * (1 - share) - on * loss
    at_from = Power(flows.at_from.p + place(sent), flows.at_from.q - place(injected[0::2]))
    at_to = Power(flows.at_to.p - place(delivered), flows.at_to.q - place(injected[1::2]))
    return Flows(at_from, at_to), injected


def variable_emergency(
    period: Subproblem, system: System, only_supply_at: Ints | None
) -> EmergencyPower:
    """Declare all four kinds at every bus, or active supply alone at the given buses."""
    buses = system.network.n_buses
    nowhere = np.arange(0)
    everywhere = np.arange(buses) if np.isfinite(system.emergency_price_per_mwh) else nowhere

    def variable(name: str, at: Ints) -> Expression:
        return gather(at, buses, period.variable(name, len(at), 0.0, np.inf))

    active = everywhere if only_supply_at is None else np.intersect1d(everywhere, only_supply_at)
    other = everywhere if only_supply_at is None else nowhere
    return EmergencyPower(
        Power(variable("p_supply", active), variable("q_supply", other)),
        Power(variable("p_spill", other), variable("q_spill", other)),
    )


def variable_flexible_loads(
    period: Subproblem, system: System, data: Problem
) -> tuple[Expression, Power]:
    """Declare the flexible loads and their states. Return them, and the load that each bus gets."""
    base, draws = system.network.base_mva, system.draws
    low, high = data.draw_min_mw / base, data.draw_max_mw / base
    drawn = period.variable("draw", len(draws), low, high, (low + high) / 2)
    if not draws:
        return drawn, Power(0.0, 0.0)
    period.variable("state", system.n_states, data.state_min / base, data.state_max / base)
    _, bus, reactive, active, curvature = map(np.array, zip(*draws, strict=True))
    period.minimise(total((data.draw_price + curvature * base * drawn) * drawn) / PRICE_UNIT)
    at_bus = partial(gather, bus, system.network.n_buses)
    return drawn, Power(at_bus(drawn * active), at_bus(drawn * reactive))


def expression_load(system: System, data: Problem, *chosen: Power) -> Power:
    base, (active, reactive) = system.network.base_mva, map(sum, zip(*chosen, strict=True))
    return Power(data.load_mw / base + active, data.load_mvar / base + reactive)


def expression_flows(network: Network, data: Problem, voltage: Voltage) -> Flows:
    """Return the flows (4b) and (4c) of a two-port: S = V conj(y_own V + y_other V_other)."""
    v_from, v_to = (pick(voltage.magnitude, end) for end in (network.from_bus, network.to_bus))
    angle = _angle_difference(network, voltage)
    both = data.branch_on * v_from * v_to
    real, imaginary = both * ca.cos(angle), both * ca.sin(angle)

    def entering(v: Expression, own: Complexes, other: Complexes, imaginary: Expression) -> Power:
        squared = data.branch_on * v**2
        return Power(
            squared * own.real + real * other.real + imaginary * other.imag,
            imaginary * other.real - real * other.imag - squared * own.imag,
        )

    return Flows(
        entering(v_from, network.y_ff, network.y_ft, imaginary),
        entering(v_to, network.y_tt, network.y_tf, -imaginary),
    )


def expression_unit_emissions(
    data: Problem, system: System, gen: Power, above_kinks: Expression
) -> Expression:
    """Return each generator's emissions, in kg/MWh times per unit."""
    kinks, count = system.kink_table, len(system.gen_bus)
    straight = data.emission_kg_per_mwh * gen.p
    bent = gather(kinks["generator"], count, kinks["emission_kg_per_mwh"] * above_kinks)
    return straight + bent + data.no_load_kg_per_hour / system.network.base_mva


def expression_emissions(system: System, of_units: Expression, extra: EmergencyPower) -> Expression:
    """Return the system's emissions, in kg/h."""
    of_emergency = system.emergency_kg_per_mwh * total(extra.supply.p)
    return system.network.base_mva * (total(of_units) + of_emergency)


def constraint_power_balance(period: Subproblem, model: Formulation, load: Power) -> None:
    """State the balance (4d) and (4e), with load positive so that the multipliers are prices.

    An auxiliary bus that is cut off has nothing to balance, so its two rows fix its voltage.
    """
    network, voltage = model.system.network, model.voltage
    buses = network.n_buses
    ends = np.concatenate([network.from_bus, network.to_bus])
    in_service = gather(ends, buses, ca.repmat(model.data.branch_on, 2))
    cut_off = (in_service == 0) * network.is_auxiliary
    middle_pu = (network.vm_min_pu + network.vm_max_pu) / 2
    from_flat = voltage.angle - network.va_start_rad, voltage.magnitude - middle_pu
    squared = (1 - cut_off) * voltage.magnitude**2
    shunt = Power(squared * network.shunt_pu.real, -squared * network.shunt_pu.imag)
    for part, name in enumerate(("p_balance", "q_balance")):
        sent = gather(network.from_bus, buses, model.flows.at_from[part])
        sent += gather(network.to_bus, buses, model.flows.at_to[part])
        taken = load[part] + shunt[part] + model.emergency.spill[part]
        made = gather(model.system.gen_bus, buses, model.gen[part]) + model.emergency.supply[part]
        period.constrain(name, 0.0, sent + taken - made + cut_off * from_flat[part], 0.0)


def constraint_ramps(programme: Programme, system: System) -> None:
    """State the ramp limits (4g)."""
    output, up, down = (
        pick(programme.over_time(name), np.flatnonzero(system.ramped))
        for name in ("p_gen", "ramp_up_mw", "ramp_down_mw")
    )
    if programme.periods > 1 and system.ramped.any():
        base, rise = system.network.base_mva, output[:, 1:] - output[:, :-1]
        programme.links.constrain("ramp", -down[:, 1:] / base, rise, up[:, 1:] / base)


def constraint_states(programme: Programme, system: System) -> None:
    if system.draws:
        names = ("state", "state_retention", "state_drift", "draw", "draw_gain")
        state, retention, drift, drawn, gain = map(programme.over_time, names)
        fed = gather(np.array([draw.state for draw in system.draws]), system.n_states, gain * drawn)
        before = ca.horzcat(ca.SX(system.n_states, 1), state[:, :-1])
        change = retention * before + fed + drift / system.network.base_mva - state
        programme.links.constrain("state", 0.0, change, 0.0)


def constraint_angle_difference(period: Subproblem, model: Formulation) -> None:
    network = model.system.network
    low, high = network.angle_min_rad, network.angle_max_rad
    limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    angle = pick(_angle_difference(network, model.voltage), limited)
    on = pick(model.data.branch_on, limited)
    lower, upper = _where(on, low[limited], -np.inf), _where(on, high[limited], np.inf)
    period.constrain("angle", lower, angle, upper)


def constraint_thermal_limit(period: Subproblem, model: Formulation) -> None:
    """State the thermal limits (4i) at both ends, as shares of the rating."""
    network = model.system.network
    rated = np.flatnonzero(np.isfinite(network.rating_pu))
    for name, end in zip(("loading_from", "loading_to"), model.flows, strict=True):
        loading = pick(end.p**2 + end.q**2, rated) / network.rating_pu[rated] ** 2
        period.constrain(name, -np.inf, loading, model.data.rating_scale**2)


def objective_cost(period: Subproblem, model: Formulation, above_kinks: Expression) -> None:
    """State the cost (4a), in units of `cost_unit`."""
    system, data, gen = model.system, model.data, model.gen
    base = system.network.base_mva
    quadratic, linear, constant = (data.fuel_cost[power::3] for power in range(3))
    quadratic += system.curvature_per_mw2h
    per_hour = total(quadratic * (base * gen.p) ** 2 + linear * (base * gen.p) + constant)
    per_hour += base * total(system.kink_table["cost_per_mwh"] * above_kinks)
    per_hour += data.carbon_price_per_kg * model.emissions_kg_per_hour
    if np.isfinite(system.emergency_price_per_mwh):
        used = total(ca.vertcat(*model.emergency.supply, *model.emergency.spill))
        per_hour += system.emergency_price_per_mwh * base * used
    period.minimise(per_hour * system.step_hours / cost_unit(system))


def cost_unit(system: System) -> float:
    """Return the amount in $ that counts as one in the objective."""
    return PRICE_UNIT * system.network.base_mva * system.step_hours


def _where(condition: Expression, if_true: Expression, if_false: float) -> Expression:
    """Choose a bound for each row, by a condition on the parameters."""
    if not condition.numel():
        return condition
    return ca.if_else(condition, if_true, if_false)


def _angle_difference(network: Network, voltage: Voltage) -> Expression:
    return pick(voltage.angle, network.from_bus) - pick(voltage.angle, network.to_bus)
