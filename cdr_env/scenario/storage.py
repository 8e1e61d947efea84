"""The stores that the operator dispatches."""

from collections import Counter

from cdr_env import limits
from cdr_env.errors import InputError
from cdr_env.grid.case import Case
from cdr_env.scenario.buses import Buses
from cdr_env.scenario.model import Store
from cdr_env.scenario.parse import at
from cdr_env.scenario.schema import StoreKeys
from cdr_env.scenario.users import names_by_bus

CURVATURE_PER_MWH = 0.05
"""What a store's quadratic cost adds to each MWh at full power, in $."""


def build_storage(entries: list[StoreKeys], case: Case, step_hours: float) -> tuple[Store, ...]:
    buses, stores = Buses(case.network), []
    names = names_by_bus("store", [keys.bus for keys in entries])
    for index, (keys, name) in enumerate(zip(entries, names, strict=True)):
        with at(f"storage[{index}]"):
            stores.append(_store(keys, keys.name or name, buses.position(keys.bus), step_hours))
    limits.refuse_above(limits.STORES, len(stores), "stores in storage")
    for name, count in Counter(store.name for store in stores).items():
        if count > 1:
            raise InputError(f"storage: {count} stores are named {name}; give each its own name")
    return tuple(stores)


def _store(keys: StoreKeys, name: str, bus: int, step_hours: float) -> Store:
    try:
        keys.check_holds(step_hours)
    except ValueError as error:
        raise InputError(str(error)) from error
    return Store(
        name=name,
        bus=bus,
        charge_mw=keys.power_mw,
        discharge_mw=keys.power_mw,
        energy_mwh=keys.energy_mwh,
        initial_mwh=keys.initial_share * keys.energy_mwh,
        curvature_per_mw2h=CURVATURE_PER_MWH / keys.power_mw,
        efficiency=keys.efficiency,
        retention=keys.retention(step_hours),
        wear_per_mwh=keys.wear_per_mwh,
    )
