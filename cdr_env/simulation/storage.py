"""The operator's stores in a step: their part of C-PD, and their first period."""

from cdr_env.arrays import Table
from cdr_env.compiled import kernel
from cdr_env.dispatch.problem import Dispatch, Problem
from cdr_env.simulation.model import World

SPARE_SHARE = 1e-7
"""Of a store's size. With less to spare at the horizon's end, it charges flat out."""


@kernel
def pose_storage(world: World, periods: int, held: Table, problem: Problem) -> None:
    """Each horizon ends with the initial energy, or as near to it as charging flat out comes.

    That one schedule is stated by pinning it, since limits that leave no room stall a solver.
    """
    hours = world.rules.step_hours
    for s in range(len(world.storage)):
        store, reach_mwh, charge, discharge = world.storage[s], held[s].mwh, 2 * s, 2 * s + 1
        for _ in range(periods):
            reach_mwh = store.retention * reach_mwh + hours * store.efficiency * store.charge_mw
        free = reach_mwh > store.initial_mwh + SPARE_SHARE * store.energy_mwh
        for t in range(periods):
            problem.draw_min_mw[t, charge] = 0.0 if free else store.charge_mw
            problem.draw_max_mw[t, charge] = store.charge_mw
            problem.draw_gain[t, charge] = hours * store.efficiency
            problem.draw_min_mw[t, discharge] = -store.discharge_mw if free else 0.0
            problem.draw_max_mw[t, discharge] = 0.0
            problem.draw_gain[t, discharge] = hours / store.efficiency
            problem.draw_price[t, discharge] = -store.wear_per_mwh
            problem.state_retention[t, s] = store.retention
            problem.state_min[t, s] = store.least_mwh if free else -store.energy_mwh
            problem.state_max[t, s] = store.energy_mwh if free else 2 * store.energy_mwh
        problem.state_drift[0, s] = store.retention * held[s].mwh
        if free:
            problem.state_min[periods - 1, s] = store.initial_mwh


@kernel
def start_storage(world: World, held: Table) -> None:
    for s in range(len(held)):
        held[s].mw, held[s].mwh, held[s].kg = 0.0, world.storage[s].initial_mwh, 0.0


@kernel
def move_storage(world: World, dispatch: Dispatch, tanks: Table, held: Table) -> None:
    """Execute the first period. The operator's tanks follow the users'."""
    for s in range(len(held)):
        store, tank = world.storage[s], tanks[0, len(world.stores) + s]
        held[s].mw = 0.0 - dispatch.draw_mw[0, 2 * s] - dispatch.draw_mw[0, 2 * s + 1]
        held[s].mwh = min(max(tank.end_mwh, store.least_mwh), store.energy_mwh)
        held[s].kg = tank.end_kg
