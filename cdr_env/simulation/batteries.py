"""The operator's batteries in a step: their part of C-PD, and the execution of its first period."""

from cdr_env.compiled import kernel
from cdr_env.dispatch.problem import Problem
from cdr_env.simulation.model import Model
from cdr_env.simulation.state import State

SPARE_SHARE = 1e-7
"""A battery that could exceed its final energy by less than this share must charge flat out."""


@kernel
def start_batteries(model: Model, state: State) -> None:
    for s in range(len(model.battery)):
        held = state.battery[s]
        held.mw, held.mwh, held.kg = 0.0, model.battery[s].initial_mwh, 0.0


@kernel
def pose_batteries(model: Model, state: State, problem: Problem) -> None:
    """State each battery's limits, with the terminal constraint of ending at its initial energy.

    If only charging flat out reaches that energy, or nothing does, the power is fixed at its limit
    instead. A feasible set without an interior would stall the solvers.
    """
    hours, periods = model.rules.step_hours, state.clock.periods
    for s in range(len(model.battery)):
        battery, held_mwh, charge, discharge = (
            model.battery[s],
            state.battery[s].mwh,
            2 * s,
            2 * s + 1,
        )
        most_mwh = held_mwh
        for _ in range(periods):
            most_mwh = battery.retention * most_mwh + hours * battery.efficiency * battery.charge_mw
        free = most_mwh > battery.initial_mwh + SPARE_SHARE * battery.energy_mwh
        for t in range(periods):
            problem.draw_min_mw[t, charge] = 0.0 if free else battery.charge_mw
            problem.draw_max_mw[t, charge] = battery.charge_mw
            problem.draw_gain[t, charge] = hours * battery.efficiency
            problem.draw_min_mw[t, discharge] = -battery.discharge_mw if free else 0.0
            problem.draw_max_mw[t, discharge] = 0.0
            problem.draw_gain[t, discharge] = hours / battery.efficiency
            problem.draw_price[t, discharge] = -battery.wear_per_mwh
            problem.state_retention[t, s] = battery.retention
            problem.state_min[t, s] = battery.least_mwh if free else -battery.energy_mwh
            problem.state_max[t, s] = battery.energy_mwh if free else 2 * battery.energy_mwh
        problem.state_drift[0, s] = battery.retention * held_mwh
        if free:
            problem.state_min[periods - 1, s] = battery.initial_mwh


@kernel
def open_tanks(model: Model, state: State) -> None:
    """Give the accounts the carbon in each battery. These tanks come after the users' tanks."""
    for s in range(len(model.battery)):
        state.accounts.tanks[0, len(model.storage_users) + s].start_kg = state.battery[s].kg


@kernel
def move_batteries(model: Model, state: State) -> None:
    """Execute the first period of each battery's schedule."""
    for s in range(len(model.battery)):
        battery, tank = model.battery[s], state.accounts.tanks[0, len(model.storage_users) + s]
        held, taken_mw = state.battery[s], state.dispatch.draw_mw[0]
        held.mw = 0.0 - taken_mw[2 * s] - taken_mw[2 * s + 1]
        held.mwh = min(max(tank.end_mwh, battery.least_mwh), battery.energy_mwh)
        held.kg = tank.end_kg
