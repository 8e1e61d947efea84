"""The record of an executed period."""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.compiled import select
from cdr_env.simulation.batch import Batch


class Period(NamedTuple):
    """Buses are in the network's order, generators and users in the scenario's. Money is in $."""

    # Per bus
    load_mw: Floats  # net of users' exports, and without the operator's stores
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
    cost: float  # the period's term of (4a): the sum of the next three, and `wear_cost`
    fuel_cost: float
    carbon_cost: float
    emergency_cost: float
    emissions_kg: float
    average_kg_per_mwh: float
    # Per user again. All but the first are zero for a user that is not a store.
    device_cost: Floats  # wear, and unmet work
    charge_mw: Floats  # below zero while it discharges
    export_mw: Floats
    stored_kg: Floats  # at the period's end
    export_kg_per_mwh: Floats  # its tank's intensity in the period
    export_price_per_mwh: Floats
    # Per store of the operator's
    store_mw: Floats  # above zero while it discharges
    store_mwh: Floats  # at the period's end
    store_kg: Floats
    wear_cost: float  # of them all

    @property
    def losses_mw(self) -> float:
        """In branches and shunts."""
        supply = self.gen_mw.sum() + self.emergency_mw.sum() + self.store_mw.sum()
        return float(supply - self.load_mw.sum() - self.spill_mw.sum())


class Recorder:
    """Copies out the period that a batch's first episode has just executed."""

    def __init__(self, batch: Batch) -> None:
        self._batch, state = batch, select(batch.state, 0)
        first = select(state.problem, 0)._asdict() | select(state.dispatch, 0)._asdict()
        for name in ("intensity_kg_per_mwh", "emission_kg_per_mwh"):
            first[name] = getattr(state.accounts, name)[0]
        info, device = state.users.info, state.users.device
        own = {name: info[name] for name in info.dtype.names}
        views = own | first | {"user_load_mw": own["load_mw"], "device_state": device["state"]}
        views |= {f"store_{name}": state.storage[name] for name in state.storage.dtype.names}
        totals = (name for name, kind in Period.__annotations__.items() if kind is float)
        self._totals = {name: getattr(state.accounts, name) for name in totals}
        self._views = {n: views[n] for n in Period._fields if n in views and n not in self._totals}
        self._signals = {
            "price_per_mwh": first["price"].T,
            "marginal_kg_per_mwh": first["marginal"].T,
        }
        units = batch.world.generator
        self._capacity_mw, self._profile = units["p_max_mw"], units["availability_profile"]
        self._commitment = units["commitment_profile"]
        self._episode, self._step = batch.state.clock["episode"], batch.state.clock["step"]

    def __reduce__(self) -> tuple:
        return type(self), (self._batch,)  # copies of the views would not follow the state

    def last_period(self) -> Period:
        fields = {name: view.copy() for name, view in self._views.items()}
        load_mw, load_mvar, world = fields["load_mw"], fields["load_mvar"], self._batch.world
        if len(world.stores):  # the power factor is that of what the bus consumes
            bus, export_mw = world.user["bus"], fields["export_mw"]
            load_mw = load_mw + np.bincount(bus, export_mw, len(load_mw))
            export_mvar = export_mw * world.user["mvar_per_mw"]
            load_mvar = load_mvar + np.bincount(bus, export_mvar, len(load_mw))
        eta = np.divide(load_mvar, load_mw, out=np.zeros(len(load_mw)), where=load_mw > 1e-12)
        for name, (active, reactive) in self._signals.items():
            fields[name] = active + eta * reactive
        for name, totals in self._totals.items():
            fields[name] = totals.item(0)
        truth = world.actual[world.episode_start[self._episode[0]] + self._step[0] - 1]
        available = truth[self._profile] * truth[self._commitment]
        return Period(available_mw=self._capacity_mw * available, **fields)
