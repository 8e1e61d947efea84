"""The record of an executed period."""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.state import INFO


class Period(NamedTuple):
    """Buses are in the network's order, generators and users in the scenario's. Money is in $."""

    # Per bus
    load_mw: Floats
    load_mvar: Floats
    vm_pu: Floats
    va_degree: Floats
    intensity_kg_per_mwh: Floats
    emergency_mw: Floats
    spill_mw: Floats
    emergency_mvar: Floats  # supply less spill
    price_per_mwh: Floats  # at the power factor of the bus's load in this period
    marginal_kg_per_mwh: Floats  # likewise; NaN unless a signal or the reward asks for it
    # Per generator
    gen_mw: Floats
    gen_mvar: Floats
    available_mw: Floats
    emission_kg_per_mwh: Floats
    # Per branch: the power that enters it at each end
    p_from_mw: Floats
    p_to_mw: Floats
    # Per user
    user_load_mw: Floats
    footprint_kg: Floats
    tariff_per_mwh: Floats
    bill: Floats
    comfort_violation: Floats  # hours × how far the state is outside its limits
    correction_mw: Floats
    device_state: Floats  # at the period's end
    # Scalars
    cost: float  # the period's term of (4a): the sum of the next three
    fuel_cost: float
    carbon_cost: float
    emergency_cost: float
    emissions_kg: float

    @property
    def losses_mw(self) -> float:
        """In branches and shunts."""
        supply = self.gen_mw.sum() + self.emergency_mw.sum()
        return float(supply - self.load_mw.sum() - self.spill_mw.sum())


_USER_COLUMNS = [
    INFO.index(name)
    for name in (
        "load_mw",
        "footprint_kg",
        "tariff_per_mwh",
        "bill",
        "comfort_violation",
        "correction_mw",
    )
]


def last_period(batch: Batch) -> Period:
    """The period that the batch's first episode has just executed."""
    state, units = batch.state, batch.world.generator
    problem, dispatch, accounts = state.problem, state.dispatch, state.accounts
    load_mw, load_mvar = problem.load_mw[0, 0].copy(), problem.load_mvar[0, 0].copy()
    eta = np.divide(load_mvar, load_mw, out=np.zeros(len(load_mw)), where=load_mw > 0)
    price, marginal = dispatch.price[0, 0], dispatch.marginal[0, 0]
    clock = state.clock[0]
    truth = batch.world.actual[batch.world.episode_start[clock["episode"]] + clock["step"] - 1]
    user_load, footprint, tariff, bill, violation, correction = batch.infos[0].T[_USER_COLUMNS]
    return Period(
        load_mw=load_mw,
        load_mvar=load_mvar,
        vm_pu=dispatch.vm_pu[0, 0].copy(),
        va_degree=dispatch.va_degree[0, 0].copy(),
        intensity_kg_per_mwh=accounts.intensity_kg_per_mwh[0, 0].copy(),
        emergency_mw=dispatch.emergency_mw[0, 0].copy(),
        spill_mw=dispatch.spill_mw[0, 0].copy(),
        emergency_mvar=dispatch.emergency_mvar[0, 0].copy(),
        price_per_mwh=price[:, 0] + eta * price[:, 1],
        marginal_kg_per_mwh=marginal[:, 0] + eta * marginal[:, 1],
        gen_mw=dispatch.gen_mw[0, 0].copy(),
        gen_mvar=dispatch.gen_mvar[0, 0].copy(),
        available_mw=units["p_max_mw"] * truth[units["availability_profile"]],
        emission_kg_per_mwh=problem.emission_kg_per_mwh[0, 0].copy(),
        p_from_mw=dispatch.p_from_mw[0, 0].copy(),
        p_to_mw=dispatch.p_to_mw[0, 0].copy(),
        user_load_mw=user_load,
        footprint_kg=footprint,
        tariff_per_mwh=tariff,
        bill=bill,
        comfort_violation=violation,
        correction_mw=correction,
        device_state=state.users.device["state"][0].copy(),
        cost=accounts.cost.item(0),
        fuel_cost=accounts.fuel_cost.item(0),
        carbon_cost=accounts.carbon_cost.item(0),
        emergency_cost=accounts.emergency_cost.item(0),
        emissions_kg=accounts.emissions_kg.item(0),
    )
