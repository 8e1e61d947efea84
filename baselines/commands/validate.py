"""`cdr validate`"""

import sys
from collections.abc import Iterator, Sequence
from typing import Annotated, Any
from warnings import catch_warnings, filterwarnings

import numpy as np
import typer

from cdr_env import Scenario, load_scenario, parallel_env
from cdr_env.names import some
from cdr_env.scenario.model import User
from cdr_env.scenario.outages import branches_that_cannot_fail
from cdr_env.scenario.price_scale import clipped_prices, describe_clipping, observable_range
from cdr_env.scenario.summary import summarise

from ..output import JsonFlag, print_json, print_table

STEADY_KG_PER_MWH = 1.0
"""An intensity that stays within this, and within 1% of the largest, gives no reason to move."""
LEAST_LIKELY_KG_PER_MWH = 1.5
"""No fuel emits this much in kg/kWh, and even wind's life cycle emits more in kg/MWh."""


def command(
    scenario: Annotated[str, typer.Argument(help="A scenario's name or file.")],
    episode: Annotated[int, typer.Option(help="The episode to play, from 0.")] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Check a scenario, play an episode on the default plans, and warn of what looks wrong."""
    with catch_warnings():  # these are reported with the others
        filterwarnings("ignore", ".*typical_price_per_mwh")
        loaded = load_scenario(scenario)
    history = _play(loaded, episode)
    facts = summarise(loaded) | {
        "played_episode": loaded.episode_labels[episode],
        "cost": sum(period.cost for period in history),
        "emissions_kg": sum(period.emissions_kg for period in history),
        "emergency_mwh": loaded.step_hours * sum(period.emergency_mw.sum() for period in history),
    }
    if stores := sum(user.dynamics.is_storage for user in loaded.users):
        facts |= {"stores": stores, "storage_carbon": loaded.storage_carbon}
    if loaded.storage:
        facts |= {"operator_stores": len(loaded.storage), "storage_carbon": loaded.storage_carbon}
    if pools := {user.pool for user in loaded.users if user.pool}:
        facts["pools"] = len(pools)
    if loaded.outages:
        facts["elements_with_outages"] = len({outage.element for outage in loaded.outages})
        facts["branches_that_cannot_fail"] = branches_that_cannot_fail(loaded)
    if loaded.has_device_cost:
        facts["device_cost"] = sum(period.device_cost.sum() for period in history)
    warnings = [*_commitment(loaded), *_stress(loaded, episode, history)]
    warnings += [*_steady_signals(loaded, history), *_doubts(loaded), *_idle_keys(loaded)]
    warnings += [*_clipped_prices(loaded, history), *_small_emission_factors(loaded)]
    if as_json:
        print_json(facts | {"warnings": warnings})
        return
    print_table(f"{scenario} is valid", ["", "Value"], [(k, _text(v)) for k, v in facts.items()])
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _play(scenario: Scenario, episode: int) -> Sequence[Any]:
    env = parallel_env(scenario)
    env.reset(seed=0, options={"episode": episode})
    while env.agents:
        env.step(env.default_actions())
    return env.history


def _commitment(scenario: Scenario) -> Iterator[str]:
    """Yield warnings of hours in any episode in which the committed capacity misses the load."""
    units, loads, actual = scenario.generators, scenario.fixed_loads, scenario.profiles.actual
    if not np.any(units.commitment_profile):
        return
    rows = scenario.episode_starts[:, None] + np.arange(scenario.episode_steps)
    load_mw = (actual[:, loads.profile] @ loads.p_mw)[rows]
    load_mw += scenario.nominal_mw
    on = actual[:, units.commitment_profile]
    highest = on * actual[:, units.availability_profile] * units.p_max_mw
    lowest = np.where(units.must_run, highest, np.minimum(on * units.p_min_mw, highest))
    for sign, limit_mw, fault, verb in (
        (1, highest.sum(axis=1)[rows], "cannot serve the nominal load", "give at most"),
        (-1, lowest.sum(axis=1)[rows], "forces spill at the nominal load", "give at least"),
    ):
        if len(wrong := np.argwhere(sign * (load_mw - limit_mw) > 1e-6)):
            episode, step = wrong[0]
            yield (
                f"the commitment {fault} in {len(wrong):,} periods, first at "
                f"{_when(scenario, episode, step)}: the units that are on {verb} "
                f"{limit_mw[episode, step]:,.6g} MW, for {load_mw[episode, step]:,.6g} MW of load"
            )


def _when(scenario: Scenario, episode: int, step: int) -> str:
    hours = scenario.profiles.hour_of_day[scenario.episode_starts[episode] + step]
    hour, minute = divmod(round(60 * hours), 60)
    return f"{hour:02}:{minute:02} (step {step}) of episode {scenario.episode_labels[episode]}"


def _stress(scenario: Scenario, episode: int, history: Sequence[Any]) -> Iterator[str]:
    first_suspect = "commitment, " if np.any(scenario.generators.commitment_profile) else ""
    for field, what, unit, advice in (
        ("emergency_mw", "emergency supply", "MWh", "capacities, ramps, ratings and voltage_pu"),
        ("spill_mw", "spill", "MWh", "minimum outputs, ramps and the units that must run"),
        ("emergency_mvar", "emergency reactive power", "Mvarh", "q_mvar and voltage_pu"),
    ):
        power = np.abs([getattr(period, field) for period in history])
        if power.any():
            bus = scenario.network.bus_names[power.sum(axis=0).argmax()]
            first = _when(scenario, episode, int(power.any(axis=1).argmax()))
            yield (
                f"the default plans need {what}: {power.sum() * scenario.step_hours:.4g} {unit} in "
                f"{power.any(axis=1).sum()} periods, first at {first}, most at bus {bus}; "
                f"check {first_suspect}{advice}"
            )


def _steady_signals(scenario: Scenario, history: Sequence[Any]) -> Iterator[str]:
    intensities = np.array([period.intensity_kg_per_mwh for period in history])
    is_steady = np.ptp(intensities, axis=0) <= min(STEADY_KG_PER_MWH, 0.01 * intensities.max())
    if steady := [user.name for user in scenario.users if is_steady[user.bus]]:
        yield (
            f"the carbon intensity never varies in this episode for {some(steady)}, so it "
            "gives no reason to move load there"
        )


def _clipped_prices(scenario: Scenario, history: Sequence[Any]) -> Iterator[str]:
    """Yield a warning if observations clip prices in periods without emergency supply or spill."""
    yield from (expected := list(clipped_prices(scenario)))
    lowest, highest = observable_range(scenario.typical_price_per_mwh)
    buses = [user.bus for user in scenario.users]
    prices = [
        price
        for period in history
        if not np.any([period.emergency_mw, period.spill_mw, period.emergency_mvar])
        for price in period.price_per_mwh[buses]
        if not lowest <= price <= highest
    ]
    if prices and not expected:
        what = f"the price at a user's bus reaches {max(prices, key=abs):,.0f} $/MWh, which is"
        yield describe_clipping(what, scenario.typical_price_per_mwh)


def _small_emission_factors(scenario: Scenario) -> Iterator[str]:
    units, peaks = scenario.generators, scenario.profiles.actual.max(axis=0)
    factors = units.emission_kg_per_mwh * peaks[units.emission_profile]
    if (small := (factors > 0) & (factors < LEAST_LIKELY_KG_PER_MWH)).any():
        fuels = ", ".join(dict.fromkeys(np.array(units.fuels)[small]))
        yield (
            f"the emission factor of {fuels} is at most {factors[small].max():.3g} kg/MWh; a "
            "factor below 1, or near it, looks like kg/kWh or t/MWh, so multiply it by 1000 "
            "(in a profile, with scale: 1000)"
        )


def _doubts(scenario: Scenario) -> Iterator[str]:
    units = scenario.generators
    linear = (units.fuel_cost[:, 0] == 0) & (units.p_min_mw < units.p_max_mw)
    if len(set(units.bus[linear])) > 1 and not scenario.curvature_per_mw2h:
        yield (
            f"{linear.sum()} generators have linear costs, so the dispatch and the intensities "
            "may not be unique; give each cost a first term above zero, or set "
            "operator.curvature_per_mw2h"
        )
    missing = [name for name in ("train", "validation", "test") if name not in scenario.splits]
    if missing and len(scenario.episode_labels) > 1:
        yield f"no episode is in {' or '.join(missing)}; give more dates or other time.split_weeks"


def _idle_keys(scenario: Scenario) -> Iterator[str]:
    """Yield warnings about users' keys that are valid, but unlikely to do what was intended."""
    names: dict[str, list[str]] = {}
    alike = {each.dynamics: each for each in scenario.users}  # one user for each device
    found = {device: list(_doubts_of_user(scenario, user)) for device, user in alike.items()}
    for user in scenario.users:
        for doubt in found[user.dynamics]:
            names.setdefault(doubt, []).append(user.name)
    return (f"{some(users)}: {doubt}" for doubt, users in names.items())


def _doubts_of_user(scenario: Scenario, user: User) -> Iterator[str]:
    device, actual = user.dynamics, scenario.profiles.actual
    tariff = user.price_per_mwh * actual[:, user.price_profile]
    export_price = user.export_price_per_mwh * actual[:, user.export_price_profile]
    exports, has_load = np.min(device.p_min_mw) < 0, np.any(device.idle_mw)
    if user.kind == "battery" and not device.can_discharge:
        yield "with export: false and no load of its own, it can never discharge"
    if exports and not has_load and not export_price.any() and tariff.min() >= 0:
        yield (
            "with no load of its own and no export_price_per_mwh, it gains nothing by exporting "
            'under reward="user", the default, and may stay idle; give it a load or an export price'
        )
    if exports and (export_price > tariff).any():
        yield (
            "export_price_per_mwh exceeds price_per_mwh at times; the environment pays it, but "
            "greedy, iterative, kkt and regret count no more than price_per_mwh"
        )
    if not exports and export_price.any():
        yield "it cannot export, so export_price_per_mwh is never paid"
    if device.unmet_price and not np.any(np.greater(device.wanted_state, device.state_min)):
        yield "energy_range lets no work be dropped, so unmet_price_per_mwh is never charged"
    if len(user.pool) == 1:
        yield "a pool of one site has nowhere to move work; list all its buses in one entry"


def _text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(value) or "none"
    if isinstance(value, dict):
        return ", ".join(f"{key} {item}" for key, item in value.items())
    return f"{value:,.2f}" if isinstance(value, float) else str(value)
