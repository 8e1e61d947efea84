"""An episode's history as labelled pandas tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cdr_env.scenario.model import Scenario
from cdr_env.simulation.history import Period

_FIELDS = {
    "bus": (
        *("load_mw", "load_mvar", "vm_pu", "va_degree", "intensity_kg_per_mwh", "emergency_mw"),
        *("spill_mw", "emergency_mvar", "price_per_mwh", "marginal_kg_per_mwh"),
    ),
    "generator": ("gen_mw", "gen_mvar", "available_mw", "emission_kg_per_mwh"),
    "branch": ("p_from_mw", "p_to_mw"),
    "user": (
        *("user_load_mw", "footprint_kg", "tariff_per_mwh", "bill", "comfort_violation"),
        *("correction_mw", "device_state", "device_cost", "charge_mw", "export_mw", "stored_kg"),
        *("export_kg_per_mwh", "export_price_per_mwh"),
    ),
    "store": ("store_mw", "store_mwh", "store_kg"),
}
_SYSTEM = (*(name for name, kind in Period.__annotations__.items() if kind is float), "losses_mw")


def history_tables(
    scenario: Scenario, episode: int, history: Sequence[Period]
) -> dict[str, pd.DataFrame]:
    """`system` is indexed by time, and each of the others by time and the name of its item."""

    def columns(names: Sequence[str]) -> dict[str, np.ndarray]:
        return {name: np.ravel([getattr(period, name) for period in history]) for name in names}

    times = _times(scenario, episode, len(history))
    tables = {"system": pd.DataFrame(columns(_SYSTEM), times)}
    for per, (names, labels) in _items(scenario).items():
        index = pd.MultiIndex.from_arrays(
            [times.repeat(len(names)), _each_period(names, history)], names=["time", per]
        )
        fixed = {key: _each_period(values, history) for key, values in labels.items()}
        tables[per] = pd.DataFrame(fixed | columns(_FIELDS[per]), index)
    return tables


def _times(scenario: Scenario, episode: int, periods: int) -> pd.Index:
    """When each period starts. Without dates, that is counted from the episode's first midnight."""
    first, step = (
        scenario.episode_starts[episode],
        pd.Timedelta(hours=scenario.step_hours).round("s"),
    )
    if scenario.start is None:
        hour = pd.Timedelta(hours=scenario.profiles.hour_of_day[first]).round("s")
        return pd.timedelta_range(hour, periods=periods, freq=step, name="time")
    # In UTC, where steps are even when the clocks change.
    start = pd.Timestamp(scenario.start).tz_convert("UTC") + first * step
    times = pd.date_range(start, periods=periods, freq=step, name="time")
    return times.tz_convert(scenario.start.tzinfo)


def _items(scenario: Scenario) -> dict[str, tuple[Any, dict[str, Any]]]:
    """The names of each table's items, and the columns that say what and where they are."""
    network, units = scenario.network, scenario.generators
    buses, users, stores = np.array(network.bus_names), scenario.users, scenario.storage
    ends = {"from_bus": buses[network.from_bus], "to_bus": buses[network.to_bus]}
    return {
        "bus": (buses, {}),
        "generator": (units.names, {"bus": buses[units.bus], "fuel": units.fuels}),
        "branch": (network.branch_names, ends),
        "user": (
            [user.name for user in users],
            {"bus": [buses[user.bus] for user in users], "kind": [user.kind for user in users]},
        ),
        "store": ([store.name for store in stores], {"bus": [buses[s.bus] for s in stores]}),
    }


def _each_period(labels: Any, history: Sequence[Period]) -> np.ndarray:
    return np.tile(np.array(labels, str), len(history))
