"""A scenario's generators: the network's own with fuels assigned, and those that it lists."""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cdr_env.errors import InputError
from cdr_env.grid.case import Case, Unit
from cdr_env.grid.curves import Curve, kinks_of
from cdr_env.names import unknown
from cdr_env.scenario.buses import BusPositions
from cdr_env.scenario.model import Generators
from cdr_env.scenario.parse import at
from cdr_env.scenario.profiles import ProfileTable
from cdr_env.scenario.schema import (
    NetworkGeneratorKeys,
    RampKeys,
    RunningKeys,
    ScenarioKeys,
    UnitKeys,
)

DEFAULT_MVAR_PER_MW = (-0.3, 0.5)
NO_FUEL = "demand"
"""What stands for the fuel of a unit that gives no active power, and was given none."""


class _Row(NamedTuple):
    """One entry of each array of `Generators`, and the curves that its kinks are from."""

    names: str
    fuels: str
    bus: int
    p_min_mw: float
    p_max_mw: float
    q_min_mvar: float
    q_max_mvar: float
    availability_profile: int
    must_run: bool
    ramp_up_mw: float
    ramp_down_mw: float
    fuel_cost: tuple[float, float, float]
    cost_profile: int
    emission_kg_per_mwh: float
    emission_profile: int
    commitment_profile: int
    no_load_kg_per_hour: float = 0.0
    cost_curve: Curve | None = None
    emission_curve: Curve | None = None


def build_generators(
    keys: ScenarioKeys, case: Case, profiles: ProfileTable, carbon_price: tuple[float, int]
) -> Generators:
    """Return the units. `carbon_price` is a constant in $/t, and the profile that it multiplies."""
    rows: list[_Row] = []
    lowest_per_t, highest_per_t = carbon_price[0] * profiles.extremes(carbon_price[1])
    for place, unit, given in [*_kept(keys, case), *_listed(keys, case)]:
        with at(place):
            row = _row(unit, _with_fuel(unit, given, keys), keys, profiles)
            least_kg = row.emission_kg_per_mwh * profiles.extremes(row.emission_profile)[0]
            for part in _split_export(row, least_kg * lowest_per_t > 0):
                rows.append(_with_curves(part, highest_per_t / 1000))
    if not rows:
        raise InputError("generators: expected at least one")
    if repeated := [name for name, n in Counter(row.names for row in rows).items() if n > 1]:
        raise InputError(f"generators: two are named {repeated[0]!r}")
    names, fuels, *columns, _, _ = zip(*rows, strict=True)
    kinks = (kinks_of(g, row.cost_curve, row.emission_curve) for g, row in enumerate(rows))
    generators = Generators(names, fuels, *map(np.array, columns))  # type: ignore[arg-type]
    generators = replace(generators, kinks=tuple(itertools.chain(*kinks)))
    for kink in generators.kinks:
        if kink.emission_kg_per_mwh < 0:  # no forecast of the price may make this kink concave
            profiles.cap(carbon_price[1], -1000 * kink.cost_per_mwh / kink.emission_kg_per_mwh)
    return generators


def dirtiest_kg_per_mwh(keys: ScenarioKeys, units: Generators, profiles: ProfileTable) -> float:
    """Return the largest emission factor that any fuel or generator reaches."""
    factors = list(zip(units.emission_kg_per_mwh, units.emission_profile, strict=True))
    no_load = np.broadcast_to(units.no_load_kg_per_hour, len(factors))
    for g in {*np.flatnonzero(no_load), *(kink.generator for kink in units.kinks)}:
        _, at_mw, _, steps = np.reshape([k for k in units.kinks if k.generator == g], (-1, 4)).T
        mw = np.array([units.p_min_mw[g], *at_mw, units.p_max_mw[g]]).clip(units.p_min_mw[g])
        kg = Curve(no_load[g], units.emission_kg_per_mwh[g], at_mw, steps)(mw)
        factors[g] = np.max(kg[mw > 0] / mw[mw > 0], initial=0.0), 0
    for name, fuel in keys.fuels.items():
        with at(f"fuels.{name}"):
            factors.append(profiles.factor(fuel.emission_kg_per_mwh, "emission_kg_per_mwh"))
    return float(max(factor * profiles.extremes(column)[1] for factor, column in factors))


def _given(keys: RunningKeys) -> dict[str, Any]:
    return {key: value for key, value in keys if key in UnitKeys.model_fields and value is not None}


def kept_units(keys: ScenarioKeys, case: Case) -> Iterator[tuple[Unit, dict[str, Any]]]:
    """Yield the network's units that the scenario keeps, each with the keys that apply to it."""
    replaced = keys.network_generators is None and bool(keys.generators)
    kept = [bool(u.must_run or u.is_demand or u.energy) or not replaced for u in case.units]
    given: list[dict[str, Any]] = [{} for _ in case.units]
    for index, rule in enumerate(keys.network_generators or []):
        with at(f"network_generators[{index}]"):
            for position in _matches(rule, case):
                kept[position] = rule.keep
                given[position] = _override(given[position], _given(rule))
    return itertools.compress(zip(case.units, given, strict=True), kept)


def _kept(keys: ScenarioKeys, case: Case) -> Iterator[tuple[str, Unit, dict[str, Any]]]:
    for unit, unit_keys in kept_units(keys, case):
        place = f"network_generators: {unit.name!r} at bus {case.network.bus_names[unit.bus]}"
        if unit.energy:  # its active power is a store's, and its reactive power a unit's
            if unit.q_min_mvar or unit.q_max_mvar:
                yield place, replace(unit, p_min_mw=0, p_max_mw=0, cost=None, cost_curve=None), {}
            continue
        only_takes = unit.is_demand and unit_keys.get("capacity_mw", unit.p_max_mw) <= 0
        if "fuel" not in unit_keys and not only_takes:
            raise InputError(
                f"{place} has no fuel; expected an entry such as "
                f"{{table: {unit.table}, fuel: {next(iter(keys.fuels))}}}, or one with keep: false"
            )
        yield place, unit, unit_keys


def _matches(rule: NetworkGeneratorKeys, case: Case) -> list[int]:
    buses = BusPositions(case.network)
    names = dict.fromkeys(unit.name for unit in case.units)
    tables = dict.fromkeys(unit.table for unit in case.units)
    if rule.table is not None and rule.table not in tables:
        raise InputError(unknown("table", rule.table, tables))
    if strays := [name for name in rule.names or [] if name not in names]:
        raise InputError(unknown("generator", strays[0], names))
    stores = {unit.name for unit in case.units if unit.energy} if _given(rule) else set()
    if named := stores.intersection(rule.names or []):
        raise InputError(
            f"{min(named)!r} is a store, which takes only keep; to change it, give it keep: false "
            "and list your own under storage"
        )
    wanted = {buses.position(name): name for name in rule.buses or []}
    found = [
        position
        for position, unit in enumerate(case.units)
        if (rule.buses is None or unit.bus in wanted)
        and (rule.names is None or unit.name in rule.names)
        and rule.table in (None, unit.table)
        and not (unit.energy and stores)
    ]
    if empty := wanted.keys() - {case.units[position].bus for position in found}:
        raise InputError(f"the network has no such generator at bus {wanted[min(empty)]}")
    if not found:
        raise InputError("it matches none of the network's generators")
    return found


def _listed(keys: ScenarioKeys, case: Case) -> Iterator[tuple[str, Unit, dict[str, Any]]]:
    buses = BusPositions(case.network)
    seen: Counter[str] = Counter()
    for index, generator in enumerate(keys.generators):
        place = f"generators[{index}]"
        with at(place):
            bus = buses.position(generator.bus)
        name = f"{generator.fuel}_{generator.bus}"
        seen[name] += 1
        name = generator.name or (name if seen[name] == 1 else f"{name}_{seen[name]}")
        capacity_mw = generator.capacity_mw
        q_min, q_max = (share * capacity_mw for share in DEFAULT_MVAR_PER_MW)
        yield place, Unit(name, "", bus, 0.0, capacity_mw, q_min, q_max), _given(generator)


def _with_fuel(unit: Unit, given: dict[str, Any], keys: ScenarioKeys) -> dict[str, Any]:
    if "fuel" not in given:
        return {"fuel": NO_FUEL, "emission_kg_per_mwh": 0} | given
    if given["fuel"] not in keys.fuels:
        raise InputError(unknown("fuel", given["fuel"], keys.fuels))
    return _override(_given(keys.fuels[given["fuel"]]), given)


def _override(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """Merge two sets of keys. A curve and the plain key that it stands for replace each other."""
    pairs = ({"cost", "cost_curve"}, {"emission_kg_per_mwh", "emission_curve"})
    replaced = {key for pair in pairs if pair & new.keys() for key in pair}
    return {key: value for key, value in old.items() if key not in replaced} | new


def _row(unit: Unit, given: dict[str, Any], keys: ScenarioKeys, profiles: ProfileTable) -> _Row:
    must_run = given.get("must_run", unit.must_run)
    p_max_mw = float(given.get("capacity_mw", unit.p_max_mw))
    p_min_mw = p_max_mw if must_run else min(unit.p_min_mw, 0) if unit.must_run else unit.p_min_mw
    p_min_mw = float(given.get("min_mw", p_min_mw))
    if must_run and p_min_mw != p_max_mw:
        raise InputError("min_mw does not apply to a unit that must run; add must_run: false")
    if p_min_mw > p_max_mw:
        raise InputError(f"min_mw is {p_min_mw:g}, above the capacity of {p_max_mw:g} MW")
    if "commitment" in given and p_min_mw < 0:
        raise InputError("commitment does not apply to a unit that can take power")
    given = _override({"cost": unit.cost, "cost_curve": unit.cost_curve}, given)
    cost, points, emission_points = map(given.get, ("cost", "cost_curve", "emission_curve"))
    if cost is None and points is None and not must_run and given["fuel"] != NO_FUEL:
        raise InputError("expected cost: [$/MW²h, $/MWh, $/h], here or in its fuel")
    if points and emission_points and [p[0] for p in points] != [p[0] for p in emission_points]:
        raise InputError("emission_curve: expected its points at the same MW as the cost curve's")
    quadratic, linear, constant = cost or (0.0, 0.0, 0.0)
    linear, cost_profile = profiles.factor(linear, "cost")
    q_min_mvar, q_max_mvar = given.get("q_mvar", (unit.q_min_mvar, unit.q_max_mvar))
    ramp = None if must_run else given.get("ramp_share_per_hour")
    shares = (ramp.up, ramp.down) if isinstance(ramp, RampKeys) else (ramp, ramp)
    per_share_mw = p_max_mw * keys.time.step_hours
    up, down = (share * per_share_mw if share and p_max_mw > 0 else np.inf for share in shares)
    return _Row(
        unit.name,
        given["fuel"],
        unit.bus,
        p_min_mw,
        p_max_mw,
        float(q_min_mvar),
        float(q_max_mvar),
        profiles.column(given.get("availability"), "availability"),
        must_run,
        up,
        down,
        (float(quadratic), linear, float(constant)),
        cost_profile,
        *profiles.factor(given.get("emission_kg_per_mwh", 0.0), "emission_kg_per_mwh"),
        profiles.column(given.get("commitment"), "commitment"),
        cost_curve=None if points is None else Curve.through(points, "cost_curve"),
        emission_curve=None
        if emission_points is None
        else Curve.through(emission_points, "emission_curve", convex=False),
    )


def _with_curves(row: _Row, carbon_price_per_kg: float) -> _Row:
    """Cut the curves to the unit's range, and put their first segments in the plain terms."""
    least_mw = min(row.p_min_mw, 0.0) if row.availability_profile else row.p_min_mw
    span = min(least_mw, 0.0), max(row.p_max_mw, 0.0)  # it is at 0 while it is off
    if row.cost_curve is not None:
        cost = row.cost_curve.within(*span)
        row = row._replace(fuel_cost=(0.0, cost.slope, cost.intercept), cost_curve=cost)
    if row.emission_curve is not None:
        curve = row.emission_curve.within(*span)
        ends = np.array([least_mw, row.p_max_mw])
        if least_mw <= 0 and abs(curve.intercept) > 1e-9 * abs(curve(ends)[1]):
            raise InputError(
                "emission_curve: the unit can be on at 0 MW, where its intensity needs 0 kg/h; "
                "start the curve at [0, 0], or give it a min_mw and no availability"
            )
        no_load = curve.intercept if least_mw > 0 else 0.0
        if (curve._replace(intercept=no_load)(ends) < -1e-6).any():
            raise InputError("emission_curve: it falls below zero within the unit's limits")
        row = row._replace(
            emission_kg_per_mwh=curve.slope, no_load_kg_per_hour=no_load, emission_curve=curve
        )
    for kink in kinks_of(0, row.cost_curve, row.emission_curve):
        if kink.cost_per_mwh + carbon_price_per_kg * kink.emission_kg_per_mwh < 0:
            raise InputError(
                f"emission_curve: with carbon's price, the cost is not convex at {kink.at_mw:g} "
                f"MW; operator.carbon_price_per_t reaches {1000 * carbon_price_per_kg:g}, and may "
                f"be at most {-1000 * kink.cost_per_mwh / kink.emission_kg_per_mwh:g}"
            )
    return row


def _split_export(row: _Row, pays_for_carbon: bool) -> list[_Row]:
    """Split a unit that can both import and export in two, so that exports emit nothing."""
    if row.p_min_mw >= 0:
        return [row]
    clean = row._replace(emission_kg_per_mwh=0.0, emission_profile=0, emission_curve=None)
    if row.p_max_mw <= 0:
        return [clean]
    if np.isfinite([row.ramp_up_mw, row.ramp_down_mw]).any():
        raise InputError(
            "a unit that can export takes no ramp limit; give it min_mw: 0, or a fuel without one"
        )
    curve = row.cost_curve
    bends = row.fuel_cost[0] > 0 or (curve is not None and curve.steps[curve.at_mw == 0].any())
    if not bends and not pays_for_carbon:
        raise InputError(
            "importing and exporting at once would cost it nothing, which leaves its emissions "
            "open; give its cost a first term above zero, or give it min_mw: 0"
        )
    export = clean._replace(
        names=f"{row.names} export",
        p_max_mw=0.0,
        q_min_mvar=0.0,
        q_max_mvar=0.0,
        availability_profile=0,
        fuel_cost=(*row.fuel_cost[:2], 0.0),
        cost_curve=curve and curve._replace(intercept=curve.intercept - curve(np.zeros(1))[0]),
    )
    return [row._replace(p_min_mw=0.0), export]
