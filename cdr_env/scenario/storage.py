"""The stores that the operator dispatches: the network's own, and those that a scenario lists."""

from collections import Counter

import numpy as np

from cdr_env import limits
from cdr_env.errors import InputError
from cdr_env.grid.case import Case, Unit
from cdr_env.grid.curves import Curve
from cdr_env.scenario.buses import BusPositions
from cdr_env.scenario.generators import kept_units
from cdr_env.scenario.model import OperatorBattery
from cdr_env.scenario.parse import at
from cdr_env.scenario.schema import OperatorBatteryKeys, ScenarioKeys
from cdr_env.scenario.users import names_by_bus

CURVATURE_PER_MWH = 0.05
"""What a store's quadratic cost adds to each MWh at full power, in $."""


def build_storage(
    scenario: ScenarioKeys, case: Case, step_hours: float
) -> tuple[OperatorBattery, ...]:
    buses, entries = BusPositions(case.network), scenario.storage
    stores = [_of_network(unit) for unit, _ in kept_units(scenario, case) if unit.energy]
    names = names_by_bus("store", [keys.bus for keys in entries])
    for index, (keys, name) in enumerate(zip(entries, names, strict=True)):
        with at(f"storage[{index}]"):
            stores.append(_store(keys, keys.name or name, buses.position(keys.bus), step_hours))
    limits.refuse_above(limits.STORES, len(stores), "stores of the operator's")
    for name, count in Counter(store.name for store in stores).items():
        if count > 1:
            raise InputError(f"storage: {count} stores are named {name}; give each its own name")
    return tuple(stores)


def _store(keys: OperatorBatteryKeys, name: str, bus: int, step_hours: float) -> OperatorBattery:
    keys.check_holds(step_hours)
    return OperatorBattery(
        name=name,
        bus=bus,
        charge_mw=keys.power_mw,
        discharge_mw=keys.power_mw,
        energy_mwh=keys.most_mwh,
        least_mwh=keys.min_share * keys.energy_mwh,
        initial_mwh=keys.initial_share * keys.energy_mwh,
        curvature_per_mw2h=CURVATURE_PER_MWH / keys.power_mw,
        efficiency=keys.efficiency,
        retention=keys.retention(step_hours),
        wear_per_mwh=keys.wear_per_mwh,
    )


def _of_network(unit: Unit) -> OperatorBattery:
    """Convert a network's storage unit to a battery, without losses as the file states none."""
    assert unit.energy is not None
    if not unit.p_min_mw < 0 < unit.p_max_mw:
        raise _refusal(unit, "min_p_mw must be below 0 and max_p_mw above it, to run both ways")
    return OperatorBattery(
        name=unit.name,
        bus=unit.bus,
        charge_mw=-unit.p_min_mw,
        discharge_mw=unit.p_max_mw,
        energy_mwh=unit.energy.most_mwh,
        initial_mwh=unit.energy.initial_mwh,
        curvature_per_mw2h=CURVATURE_PER_MWH / max(-unit.p_min_mw, unit.p_max_mw),
        least_mwh=unit.energy.least_mwh,
        wear_per_mwh=_wear_per_mwh(unit),
    )


def _wear_per_mwh(unit: Unit) -> float:
    """Return a storage unit's cost as wear in $/MWh discharged, and refuse any other cost."""
    mw = np.array([unit.p_min_mw, unit.p_min_mw / 2, 0.0, unit.p_max_mw / 2, unit.p_max_mw])
    if unit.cost_curve:
        cost = Curve.through(unit.cost_curve, unit.name)(mw)
    else:
        cost = np.polyval(unit.cost or (0.0,), mw)
    wear = float(cost[-1] / mw[-1])
    if wear < 0 or np.abs(cost - wear * mw.clip(0)).max() > 1e-9 * np.abs(cost).max():
        raise _refusal(unit, "a store's only cost can be a price for each MWh that it discharges")
    return wear


def _refusal(unit: Unit, problem: str) -> InputError:
    return InputError(
        f"network: {unit.name!r}: {problem}. Mend it, or give it keep: false in "
        "network_generators and list your own under storage"
    )
