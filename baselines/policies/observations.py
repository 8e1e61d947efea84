"""Parse users' observations into named arrays that have the same form in every scenario."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Bools
from cdr_env.errors import InputError
from cdr_env.simulation.observations import DEVICE, TIME
from cdr_env.simulation.signal_table import OPTIONAL_SIGNALS

LEAST_RATE = 0.4
"""As a divisor, a mean rate counts as at least this share of the signal's observation scale."""


class ParsedObservation(NamedTuple):
    """Arrays have shape (users, horizon), or (users, 1). What a scenario lacks is zero."""

    entries: dict[str, np.ndarray]
    rate: np.ndarray
    """The signal to follow. By default the first shown of climate, price, others and intensity."""
    pool_rate: np.ndarray
    is_storage: Bools
    is_thermostatic: Bools
    """Whether the device depends on the weather."""
    free: Bools
    """The periods in which the device has a choice."""
    reach: Bools
    """The later periods to which load can shift: those before the deadline or the departure."""

    def mean_gaps(self, series: np.ndarray) -> np.ndarray:
        """Return, in column h, the mean of series[k] - series[0] over reachable k up to h."""
        gaps = np.where(self.reach, series - series[:, :1], 0).cumsum(axis=1)
        return gaps / np.maximum(self.reach.cumsum(axis=1, dtype=np.float32), 1)

    def later_mean(self, series: np.ndarray) -> np.ndarray:
        """Return the mean over the reachable periods, or the present value if there are none."""
        return series[:, :1] + self.mean_gaps(series)[:, -1:]

    def rate_level(self) -> np.ndarray:
        """Return the size of the mean rate, by which gaps between periods are divided."""
        return np.maximum(np.abs(self.later_mean(self.pool_rate) + 1), LEAST_RATE)


class ObservationParser:
    """Maps observations (users, names) to their `ParsedObservation`."""

    def __init__(self, names: Sequence[str], rate: str | None = None) -> None:
        stems = [name.partition("[")[0] for name in names]
        self.horizon = stems.count("p_max")
        self.signals = tuple(signal for signal in OPTIONAL_SIGNALS if signal in stems)
        preferred = ("climate", "price", *self.signals, "intensity")
        self._rate = rate or next((name for name in preferred if name in stems), "intensity")
        self._columns = {stem: np.flatnonzero(np.array(stems) == stem) for stem in stems}
        series = {"default", "p_max"} | ({"intensity"} & set(stems))  # a blind agent has none
        widths = dict.fromkeys((*TIME, *DEVICE), 1) | dict.fromkeys(series, max(self.horizon, 1))
        if any(stems.count(stem) != width for stem, width in widths.items()):
            raise InputError("observation_names: expected the names of a user's observation")

    def __call__(self, observations: np.ndarray) -> ParsedObservation:
        none = np.zeros((len(observations), self.horizon), np.float32)
        entries = dict.fromkeys(("intensity", "tariff", "export_price", "weather", "p_min"), none)
        entries |= {"tank_intensity": none[:, :1]}
        entries |= {stem: observations[:, columns] for stem, columns in self._columns.items()}

        free, ahead = entries["p_max"] > entries["p_min"], np.arange(self.horizon)
        wait = np.rint((entries["time_to_target"] + 1) / 2 * self.horizon)
        stays = np.cumsum(~free & (ahead > 0), axis=1) == 0
        return ParsedObservation(
            entries,
            rate=entries[self._rate],
            pool_rate=entries.get(f"pool_{self._rate}", entries[self._rate]),
            is_storage=(entries["tank_intensity"] != 0) | (entries["p_min"][:, :1] < 0),
            is_thermostatic=(entries["weather"] != 0).any(axis=1, keepdims=True),
            free=free,
            reach=stays & (ahead > 0) & ((ahead <= wait) | (wait == 0)),
        )
