"""What a dispatch costs and emits, and whose carbon it is. The same for both solvers."""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Ints, Records
from cdr_env.compiled import clip, entry, inline, kernel
from cdr_env.devices.tank import Tank, Tanks, close_tank, open_tank, plan_period
from cdr_env.dispatch import problem as problems
from cdr_env.dispatch.problem import Dispatch, Problem, System, SystemData
from cdr_env.errors import InputError
from cdr_env.grid.carbon import Tracer, make_tracer, trace
from cdr_env.grid.curves import Kink


class Accounts(NamedTuple):
    """The costs and the carbon of a dispatch. Arrays have shape (T,). Money is in $."""

    cost: Floats  # the period's term of (4a): the sum of the next four
    fuel_cost: Floats
    carbon_cost: Floats
    emergency_cost: Floats  # for emergency supply and spill, active and reactive
    wear_cost: Floats  # of the operator's stores
    emissions_kg: Floats
    emergency_mwh: Floats
    spill_mwh: Floats
    emergency_mvarh: Floats  # reactive supply and spill
    average_kg_per_mwh: Floats  # emissions over generation, which stores' exports are not
    intensity_kg_per_mwh: Floats  # (T, buses)
    emission_kg_per_mwh: Floats  # (T, generators): emissions over output, or else the first slope
    tanks: Tanks  # (T, stores): the users', planned beforehand, and then the operator's


class Ledger(NamedTuple):
    """A system as the accounts need it. It holds a tracer, so each thread needs its own."""

    terms: SystemData
    gen_bus: Ints
    store_bus: Ints
    kinks: Records[Kink]
    tracer: Tracer


def make_ledger(system: System) -> Ledger:
    network = system.network
    tracer = make_tracer(network.n_buses, network.from_bus, network.to_bus, network.n_buses)
    return Ledger(
        system.terms,
        np.array(system.gen_bus, np.int64),
        np.array([draw.bus for draw in system.draws[: 2 * system.stores : 2]], np.int64),
        system.kink_table,
        tracer,
    )


def blank_accounts(system: System, stores: int, *leading: int) -> Accounts:
    """Return zeros, with `leading` in the place of T. `stores` counts all storage devices."""
    shapes = [()] * 10 + [(system.network.n_buses,), system.gen_bus.shape]
    arrays = [np.zeros((*leading, *shape)) for shape in shapes]
    return Accounts._make([*arrays, Tank.zeros(*leading, stores)])


@kernel
def settle_accounts(
    ledger: Ledger, problem: Problem, dispatch: Dispatch, periods: int, out: Accounts
) -> None:
    """Cost the dispatch and trace its carbon, in time order because storage holds carbon."""
    terms, mix = ledger.terms, ledger.tracer.mix
    emergency_price = terms.emergency_price if np.isfinite(terms.emergency_price) else 0.0
    for t in range(periods):
        supply = spill = reactive = 0.0
        for i in range(len(mix)):
            mix[i].power = dispatch.emergency_mw[t, i]
            mix[i].carbon = dispatch.emergency_mw[t, i] * terms.emergency_emission
            supply += dispatch.emergency_mw[t, i]
            spill += dispatch.spill_mw[t, i]
            reactive += abs(dispatch.emergency_mvar[t, i])
        emissions, generation = supply * terms.emergency_emission, supply
        fuel = _run_generators(ledger, problem, dispatch, t, out.emission_kg_per_mwh[t])
        for g in range(len(ledger.gen_bus)):
            output, factor = dispatch.gen_mw[t, g], out.emission_kg_per_mwh[t, g]
            if output > 0:
                mix[ledger.gen_bus[g]].power += output
                mix[ledger.gen_bus[g]].carbon += output * factor
                emissions += output * factor
                generation += output
        out.wear_cost[t] = terms.hours * _run_stores(ledger, problem, dispatch, t, out.tanks)
        for k in range(out.tanks.shape[1]):
            tank = out.tanks[t, k]
            open_tank(tank, out.tanks[t - 1, k].end_kg if t else tank.start_kg)
            mix[tank.bus].power += tank.export_mw
            mix[tank.bus].carbon += tank.export_mw * tank.intensity_kg_per_mwh
        p_from, p_to = dispatch.p_from_mw[t], dispatch.p_to_mw[t]
        trace(ledger.tracer, p_from, p_to, problem.branch_on[t], out.intensity_kg_per_mwh[t])
        for tank in out.tanks[t]:
            close_tank(tank, out.intensity_kg_per_mwh[t, tank.bus])
        out.average_kg_per_mwh[t] = emissions / generation if generation > 0 else 0.0
        out.emissions_kg[t] = terms.hours * emissions
        out.emergency_mwh[t], out.spill_mwh[t] = terms.hours * supply, terms.hours * spill
        out.emergency_mvarh[t] = terms.hours * reactive
        out.fuel_cost[t] = terms.hours * fuel
        out.carbon_cost[t] = problem.carbon_price_per_kg[t] * out.emissions_kg[t]
        out.emergency_cost[t] = terms.hours * emergency_price * (supply + spill + reactive)
        out.cost[t] = out.fuel_cost[t] + out.carbon_cost[t] + out.emergency_cost[t]
        out.cost[t] += out.wear_cost[t]


@inline
def _run_stores(
    ledger: Ledger, problem: Problem, dispatch: Dispatch, t: int, tanks: Tanks
) -> float:
    """Plan the operator's tanks for a period, and give their wear in $/h."""
    wear, first = 0.0, tanks.shape[1] - len(ledger.store_bus)
    for s in range(len(ledger.store_bus)):
        tank, retention = tanks[t, first + s], problem.state_retention[t, s]
        held = problem.state_drift[t, s] + (retention * tanks[t - 1, first + s].end_mwh if t else 0)
        added = load_mw = 0.0
        for j in range(2 * s, 2 * s + 2):
            load_mw += dispatch.draw_mw[t, j]
            added += problem.draw_gain[t, j] * dispatch.draw_mw[t, j]
            wear += problem.draw_price[t, j] * dispatch.draw_mw[t, j]
        end = clip(held + added, problem.state_min[t, s], problem.state_max[t, s])
        plan_period(tank, retention, held, added, end, load_mw, ledger.terms.holds_carbon)
        tank.bus = ledger.store_bus[s]
    return wear


@inline
def _run_generators(
    ledger: Ledger, problem: Problem, dispatch: Dispatch, t: int, factor: Floats
) -> float:
    """Fill in each unit's emission factor, and give the cost of fuel in $/h."""
    fuel, gen_mw = 0.0, dispatch.gen_mw[t]
    for g in range(len(factor)):
        cost, factor[g] = problem.fuel_cost[t, g], problem.emission_kg_per_mwh[t, g]
        fuel += (cost[0] * gen_mw[g] + cost[1]) * gen_mw[g] + cost[2]
        if problem.no_load_kg_per_hour[t, g] != 0 and gen_mw[g] > 0:
            factor[g] += problem.no_load_kg_per_hour[t, g] / gen_mw[g]
    for kink in ledger.kinks:
        above = gen_mw[kink.generator] - kink.at_mw
        if above > 0:
            fuel += kink.cost_per_mwh * above
            if kink.emission_kg_per_mwh != 0:
                factor[kink.generator] += kink.emission_kg_per_mwh * above / gen_mw[kink.generator]
    return fuel


@entry
def fill_accounts(
    ledger: Ledger, problem: Problem, dispatch: Dispatch, periods: int, out: Accounts
) -> None:
    settle_accounts(ledger, problem, dispatch, periods, out)


class Accountant:
    """Settles the accounts of many dispatches of one system, with little overhead for each."""

    def __init__(self, system: System, periods: int, stores: int) -> None:
        if stores < system.stores:
            raise InputError(f"tanks: expected at least {system.stores} columns, got {stores}")
        self.ledger, self.accounts = make_ledger(system), blank_accounts(system, stores, periods)
        self.problem = problems.blank_problem(system, periods)
        self.dispatch, self.periods = problems.blank_dispatch(system, periods), periods
        self._fill = fill_accounts.bind(
            self.ledger, self.problem, self.dispatch, periods, self.accounts
        )

    def __call__(self, problem: Problem, dispatch: Dispatch, tanks: Tanks) -> Accounts:
        problems.copy_periods(problem, self.problem, self.periods)
        problems.copy_periods(dispatch, self.dispatch, self.periods)
        self.accounts.tanks[...] = tanks
        self._fill()
        return Accounts._make([array.copy() for array in self.accounts])


def account(
    system: System, problem: Problem, dispatch: Dispatch, tanks: Tanks | None = None
) -> Accounts:
    """Return the accounts of a dispatch.

    Where storage exports, the intensities depend on its `tanks`. For the operator's batteries, only
    the first period's `start_kg` is read from them, and it is zero if `tanks` is left out.
    """
    periods = len(problem.load_mw)
    tanks = Tank.zeros(periods, system.stores) if tanks is None else tanks
    return Accountant(system, periods, tanks.shape[1])(problem, dispatch, tanks)


def imbalance_mva(system: System, problem: Problem, dispatch: Dispatch) -> float:
    """Return the largest mismatch of (4d) and (4e), computed without either solver."""
    network = system.network
    voltage = dispatch.vm_pu * np.exp(1j * np.radians(dispatch.va_degree))
    on = problem.branch_on
    v_from, v_to = on * voltage[:, network.from_bus], on * voltage[:, network.to_bus]
    current = network.shunt_pu * voltage
    np.add.at(current.T, network.from_bus, (network.y_ff * v_from + network.y_ft * v_to).T)
    np.add.at(current.T, network.to_bus, (network.y_tf * v_from + network.y_tt * v_to).T)
    injection = dispatch.emergency_mw - dispatch.spill_mw - problem.load_mw
    injection = injection + 1j * (dispatch.emergency_mvar - problem.load_mvar)
    np.add.at(injection.T, system.gen_bus, (dispatch.gen_mw + 1j * dispatch.gen_mvar).T)
    for draw, mw in zip(system.draws, dispatch.draw_mw.T, strict=True):
        injection[:, draw.bus] -= mw * (draw.mw_per_mw + 1j * draw.mvar_per_mw)
    for k, line in enumerate(network.dc_lines):
        sent = dispatch.p_from_mw[:, line.branch]
        delivered = sent * (1 - line.loss_share) - on[:, line.branch] * line.loss_mw
        injection[:, network.from_bus[line.branch]] += 1j * dispatch.dc_mvar[:, k, 0] - sent
        injection[:, network.to_bus[line.branch]] += 1j * dispatch.dc_mvar[:, k, 1] + delivered
    return float(np.abs(network.base_mva * voltage * current.conj() - injection).max())
