"""An episode's history as labelled pandas tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cdr_env.scenario.model import Scenario
from cdr_env.scenario.summary import MOST_LISTED
from cdr_env.simulation.measures import HISTORY, Period, measures


def history_tables(
    scenario: Scenario, episode: int, history: Sequence[Period]
) -> dict[str, pd.DataFrame]:
    """Return the table `system`, indexed by time, and the others, indexed by time and item.

    With many agents there is also `population`, which sums `user` by time, bus and kind.
    """

    def columns(axis: str, *derived: str) -> dict[str, np.ndarray]:
        names = [*(measure.name for measure in measures(HISTORY, axis)), *derived]
        return {name: np.ravel([getattr(period, name) for period in history]) for name in names}

    times = _times(scenario, episode, len(history))
    tables = {"system": pd.DataFrame(columns("system", "losses_mw"), times)}
    for per, (names, labels) in _items(scenario).items():
        index = pd.MultiIndex.from_arrays(
            [times.repeat(len(names)), _each_period(names, history)], names=["time", per]
        )
        fixed = {key: _each_period(values, history) for key, values in labels.items()}
        tables[per] = pd.DataFrame(fixed | columns(per), index).rename(
            columns={f"{per}_in_service": "in_service"}
        )
    if len(scenario.users) > MOST_LISTED:
        amounts = [m.name for m in measures(HISTORY, "user") if not m.unit.endswith("/MWh")]
        groups = tables["user"].assign(agents=1).groupby(["time", "bus", "kind"], sort=False)
        tables["population"] = groups[["agents", *amounts]].sum()
    return tables


def _times(scenario: Scenario, episode: int, periods: int) -> pd.Index:
    """Return when each period starts. Without dates, time counts from the first midnight."""
    first, step = (
        scenario.episode_starts[episode],
        pd.Timedelta(hours=scenario.step_hours).round("s"),
    )
    if scenario.start is None:
        hour = pd.Timedelta(hours=scenario.profiles.hour_of_day[first]).round("s")
        return pd.timedelta_range(hour, periods=periods, freq=step, name="time")
    # In UTC, where steps are even when the clocks change.
    start = pd.Timestamp(scenario.start_of(episode)).tz_convert("UTC")
    times = pd.date_range(start, periods=periods, freq=step, name="time")
    return times.tz_convert(scenario.start.tzinfo)


def _items(scenario: Scenario) -> dict[str, tuple[Any, dict[str, Any]]]:
    """Return the names of each table's items, and the columns that say what and where they are."""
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
