"""A scenario's time series, on its timeline."""

import functools
import logging
import os
import re
from collections.abc import Mapping

import numpy as np

from cdr_env import limits
from cdr_env.arrays import Floats
from cdr_env.errors import InputError
from cdr_env.names import unknown
from cdr_env.readers.series import SeriesOptions, TimeSeries, read_series, resample
from cdr_env.readers.series.timeseries import DAY, HOUR
from cdr_env.scenario.model import ForecastError, Profiles, Variation
from cdr_env.scenario.parse import at
from cdr_env.scenario.schema import ProfileKeys, TimeKeys
from cdr_env.scenario.timeline import Timeline, lay_timeline

ONES = "1"
"""The name of column 0."""

# What a profile may hold, by its use, and what to do about values outside that.
_PER_UNIT = "use scale (a factor, or peak) for a file in MW, or clip for stray values"
_USES = {
    "availability": (0.0, 1.0, _PER_UNIT),
    "load": (0.0, 100.0, _PER_UNIT),
    "emission_kg_per_mwh": (0.0, np.inf, "use clip for stray values"),
    "carbon_price_per_t": (0.0, np.inf, "use clip for stray values"),
    "rating_scale": (1e-3, np.inf, "to take a branch out of service, use outages"),
}
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
"""One in quotation marks, which the keys that take only numbers accept too."""

log = logging.getLogger(__name__)


class ProfileTable:
    """Finds profiles' columns by name, and bounds each profile according to its use."""

    def __init__(self, keys: Mapping[str, ProfileKeys], actual: Floats, timeline: Timeline) -> None:
        self.columns = {name: column for column, name in enumerate(keys, start=1)}
        self.names = (ONES, *keys)
        self.actual = actual
        """(timeline, profiles)"""
        self._keys = keys
        self._timeline = timeline
        self._bounds = dict.fromkeys(keys, (-np.inf, np.inf))
        for name, profile in keys.items():
            with at(f"profiles.{name}"):
                self.column(profile.forecast, "forecast")
                if profile.error and profile.error.bounds:
                    self._bound(name, *profile.error.bounds, "widen error.bounds")
                if profile.vary and profile.clip:
                    self._bound(name, *profile.clip, "widen clip")
                if profile.forecast not in (None, name) and keys[str(profile.forecast)].vary:
                    raise InputError(
                        "forecast: expected a profile without vary; put vary on this one"
                    )

    def column(self, name: str | None, use: str) -> int:
        if name is None:
            return 0
        if name not in self.columns:
            raise InputError(f"{use}: {unknown('profile', name, self.columns)}")
        if use == "commitment":
            with at(use):
                self._check_on_or_off(name)
        if use in _USES:
            with at(use):
                self._bound(name, *_USES[use])
        return self.columns[name]

    def factor(self, value: float | str, use: str) -> tuple[float, int]:
        """Return a number or a profile's name as a constant and the column that it multiplies."""
        if isinstance(value, str) and (value in self.columns or not _NUMBER.fullmatch(value)):
            return 1.0, self.column(value, use)
        number, least = float(value), _USES.get(use, (-np.inf,))[0]
        if not (np.isfinite(number) and number >= least):
            raise InputError(f"{use}: {value} is out of range; expected {least:g} to inf")
        return number, 0

    def extremes(self, column: int) -> Floats:
        """Return the lowest and the highest value that a profile can take in any episode."""
        values, name = self.actual[:, column], self.names[column]
        if column and (vary := self._keys[name].vary):
            corners = np.outer([values.min(), values.max()], vary.scale)
            values = np.add.outer(corners, vary.offset).clip(*self._bounds[name])
        return np.array([values.min(), values.max()])

    def cap(self, column: int, highest: float) -> None:
        """Keep a profile's forecasts at or below a value that its `extremes` do not exceed."""
        if column:
            low, high = self._bounds[name := self.names[column]]
            self._bounds[name] = low, min(high, highest)

    def finish(self, with_errors: bool) -> Profiles:
        sources = [0]
        errors = [ForecastError()]
        for name, profile in self._keys.items():
            low, high = self._bounds[name]
            sizes = profile.error.model_dump(exclude={"bounds"}) if profile.error else {}
            sizes["persistence_hours"] = profile.persistence_hours or 0.0
            errors.append(
                ForecastError(**(sizes if with_errors else {}), minimum=low, maximum=high)
            )
            sources.append(self.columns[profile.forecast or name])
        predicted = self.actual
        if with_errors and sources != list(range(len(sources))):
            lows, highs = zip(*((error.minimum, error.maximum) for error in errors), strict=True)
            predicted = np.ascontiguousarray(np.clip(self.actual[:, sources], lows, highs))
        variations = tuple(
            Variation(self.columns[name], *profile.vary.scale, *profile.vary.offset)
            for name, profile in self._keys.items()
            if profile.vary
        )
        return Profiles(
            self.names, self.actual, predicted, tuple(errors), self._timeline.hour, variations
        )

    def _bound(self, name: str, low: float, high: float, advice: str) -> None:
        values = self.actual[:, self.columns[name]]
        if (outside := np.flatnonzero((values < low) | (values > high))).size:
            self._refuse(name, outside[0], f"{low:g} to {high:g}; {advice}")
        old_low, old_high = self._bounds[name]
        self._bounds[name] = max(old_low, low), min(old_high, high)

    def _check_on_or_off(self, name: str) -> None:
        if self._keys[name].error or self._keys[name].forecast:
            raise InputError(f"profile {name!r} is known ahead, so it takes no error or forecast")
        if self._keys[name].vary:
            raise InputError(f"profile {name!r} is 0 or 1, so it cannot vary")
        values = self.actual[:, self.columns[name]]
        if (between := np.flatnonzero(np.minimum(abs(values), abs(values - 1)) > 1e-9)).size:
            self._refuse(name, between[0], "0 or 1 for the whole of each step")
        values[:] = values.round()

    def _refuse(self, name: str, step: int, expected: str) -> None:
        time = self._timeline.local_s[step].astype("datetime64[s]")
        raise InputError(
            f"profile {name!r} is {self.actual[step, self.columns[name]]:g} at "
            f"{time if self._timeline.dated else f'step {step}'}, but expected {expected}"
        )


def read_profiles(keys: Mapping[str, ProfileKeys], time: TimeKeys) -> tuple[Timeline, ProfileTable]:
    if ONES in keys:
        raise InputError(f"profiles: the name {ONES!r} is reserved; choose another")
    series = {name: _read_file(name, keys[name]) for name in keys if keys[name].file is not None}
    _log_notes(series)
    spans_s = {name: (_seconds(one.start), _seconds(one.end)) for name, one in series.items()}
    listed_steps = next((len(one.values) for one in keys.values() if one.values), None)
    with at("time"):
        timeline = lay_timeline(time, spans_s, listed_steps)
    steps = len(timeline.local_s)
    limits.refuse_above(limits.CELLS, steps * len(keys), "profiles times steps")
    actual = np.ones((steps, 1 + len(keys)))
    # A published forecast shares its profile's peak, or scaling would change its errors.
    peak_from = {one.forecast: name for name, one in keys.items() if one.scale == "peak"}
    for column, (name, profile) in enumerate(keys.items(), start=1):
        with at(f"profiles.{name}"):
            values = _on_timeline(profile, series.get(name), timeline)
            if profile.scale == "peak":
                owner = peak_from.get(name, name)
                values = values / _peak(keys[owner], series.get(owner))
            else:
                values = values * profile.scale
        values = values + profile.offset
        actual[:, column] = np.clip(values, *profile.clip) if profile.clip else values
    return timeline, ProfileTable(keys, actual, timeline)


def _seconds(time: np.datetime64) -> int:
    return int(time.astype("datetime64[s]").astype(np.int64))


def _read_file(name: str, keys: ProfileKeys) -> TimeSeries:
    path = str(keys.file)
    options = keys.model_dump_json(include=set(SeriesOptions.model_fields))
    status = os.stat(path) if os.path.exists(path) else None
    with at(f"profiles.{name}"):
        return _read_once(path, options, status and (status.st_ctime_ns, status.st_size))


def _log_notes(series: Mapping[str, TimeSeries]) -> None:
    """Log each of the reader's notes once, with the names of all profiles that it concerns."""
    names: dict[str, list[str]] = {}
    for name, one in series.items():
        for note in one.notes:
            names.setdefault(note, []).append(name)
    for note, sharing in names.items():
        log.warning("profiles.%s: %s", ", ".join(sharing), note)


@functools.lru_cache(maxsize=64)
def _read_once(path: str, options: str, version: object) -> TimeSeries:
    """Read a series, with a cache. `version` changes when the file does."""
    return read_series(path, SeriesOptions.model_validate_json(options))


def _on_timeline(keys: ProfileKeys, series: TimeSeries | None, timeline: Timeline) -> Floats:
    steps = len(timeline.local_s)
    if series is not None:
        runs = np.split(
            timeline.utc_s, np.flatnonzero(np.diff(timeline.utc_s) != timeline.step_s) + 1
        )
        means = functools.partial(resample, series, timeline.step_s / HOUR, energy=keys.energy)
        return np.concatenate(
            [means(start=run[0].astype("datetime64[s]"), steps=len(run)).values for run in runs]
        )
    if keys.daily is not None:
        return _daily_means(np.array(keys.daily), timeline)
    values = np.array(keys.values)
    if len(values) != steps:
        raise InputError(
            f"expected one value for each of the {steps:,} steps, got {len(values):,}; "
            "write a pattern that repeats as {daily: [...]}"
        )
    return values


def _daily_means(values: Floats, timeline: Timeline) -> Floats:
    """Return each step's mean of a pattern that divides the local day equally."""
    edges_s = np.linspace(0, 2 * DAY, 2 * len(values) + 1)
    integral = np.concatenate([[0], np.cumsum(np.tile(values, 2))]) * DAY / len(values)
    start_s = timeline.local_s % DAY
    before, after = np.interp([start_s, start_s + timeline.step_s], edges_s, integral)
    return np.clip((after - before) / timeline.step_s, values.min(), values.max())


def _peak(keys: ProfileKeys, series: TimeSeries | None) -> float:
    """Return the largest value in the source data, whatever the step and the dates chosen."""
    if series is None:
        peak = max(keys.values or keys.daily or [0.0])
    else:
        peak = (series.values * (HOUR / series.lengths_s) if keys.energy else series.values).max()
    if peak <= 0:
        raise InputError("scale: peak needs a value above zero")
    return peak
