"""The sessions of a group of chargers, drawn or recorded, and the operator's forecast of them.

A drawn session has two correlated normal scores, one for its stay and one for its energy, which
tables turn into hours and MWh. Vehicles arrive only while a charger is free, as a Poisson process
of rate r(t) / (1 - occupancy(t)). So r(t) is the rate of the sessions that take place.
"""

import logging
import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cdr_env import limits
from cdr_env.arrays import Floats, Ints
from cdr_env.devices.charger import Charger, SessionDistribution, SessionFile
from cdr_env.errors import InputError
from cdr_env.readers.series.options import SeriesOptions, TableOptions
from cdr_env.readers.series.timeseries import HOUR, iso
from cdr_env.readers.sessions import SessionLog, read_sessions
from cdr_env.scenario.timeline import Episodes

SLOTS = 288
"""The arrival rate is constant in each of this many parts of a day."""
SCORES = np.linspace(-4.0, 4.0, 161)
"""The normal scores of the tables. The two ends stand for a distribution's extremes."""
QUANTILE_SCORES = (-4.0, -1.2815516, -0.6744898, 0.0, 0.6744898, 1.2815516, 4.0)
MOST_OCCUPIED = 0.95
MOST_CAPPED = 0.25
"""If a larger share of drawn sessions needs full power throughout, a note says so."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class DrawnSessions:
    rate_per_hour: Floats
    """(SLOTS,) The rate of arrivals at a free charger, by the local clock."""
    stay_hours: Floats
    """(24, SCORES) By the hour of arrival."""
    energy_mwh: Floats
    correlation: float
    """Between the two scores."""


@dataclass(frozen=True, eq=False)
class RecordedSessions:
    """Sessions that do not overlap, by charger and then by time, in seconds since 1970."""

    first: Ints
    """(chargers + 1,) The position of each charger's first session."""
    arrival_s: Floats
    departure_s: Floats
    energy_mwh: Floats


@dataclass(frozen=True, eq=False)
class Fleet:
    """What the chargers of one entry of `users` share."""

    power_mw: float
    sessions: DrawnSessions | RecordedSessions
    hours: Floats
    """The local hours at which steps begin, in order."""
    expected_mw: Floats
    """(hours, horizon) One charger's mean uncontrolled load from sessions after the first step."""
    mean_mw: Floats
    """(hours,) One charger's mean uncontrolled load from all sessions."""


def build_fleet(keys: Charger, episodes: Episodes, place: str) -> Fleet:
    """Return an entry's sessions and their forecast. Notes are logged under the name `place`."""
    source = keys.source
    sessions: DrawnSessions | RecordedSessions
    if isinstance(source, SessionFile):
        sessions, notes = _recorded(source, keys.power_mw, episodes)
        start, energy_mwh, weight = _training_sample(sessions, episodes)
        notes += ["no session is in the train split, so the operator expects none"] * (
            not len(start)
        )
    else:
        sessions, notes = _drawn(source, keys.power_mw), []
        start, stay, wanted_mwh, weight = _typical_sample(source, sessions)
        energy_mwh = np.minimum(wanted_mwh, keys.power_mw * stay)
        if (capped := weight @ (energy_mwh < wanted_mwh) / source.per_day) > MOST_CAPPED:
            notes.append(f"{capped:.0%} of the sessions are capped at what power_mw can deliver")
    for note in notes:
        log.warning("%s.sessions: %s", place, note)

    # Charging is a rise in load at its start and a fall at its end, both repeated daily.
    times = np.concatenate([start, start + energy_mwh / keys.power_mw])
    rises_mw, step = keys.power_mw * np.concatenate([weight, -weight]), episodes.step_hours
    hours, horizon = np.unique(episodes.hour), episodes.horizon_steps
    expected_mw, mean_mw = np.zeros((len(hours), horizon)), np.zeros(len(hours))
    for k, hour in enumerate(hours):
        ahead = times - hour - step - np.tile(24 * np.floor((start - hour - step) / 24 + 1e-9), 2)
        for day in range(math.ceil(horizon * step / 24)):
            expected_mw[k, 1:] += _mean_load((ahead + 24 * day) / step, rises_mw, horizon - 1)
        days_before, in_day = np.divmod(times - hour, 24)
        mean_mw[k] = _mean_load(in_day / step, rises_mw, 1)[0] - rises_mw @ days_before
    return Fleet(keys.power_mw, sessions, hours, expected_mw.clip(0), mean_mw.clip(0))


def _mean_load(steps: Floats, rises_mw: Floats, count: int) -> Floats:
    """Return the mean over each of `count` steps of a load that rises at these times."""
    whole = steps.clip(0, count).astype(np.int64)
    before = np.bincount(whole, rises_mw * (steps - whole), count + 1)
    return (np.bincount(whole, rises_mw, count + 1).cumsum() - before)[:count]


def _drawn(keys: SessionDistribution, power_mw: float) -> DrawnSessions:
    from scipy.interpolate import PchipInterpolator  # SciPy is slow to import
    from scipy.special import ndtr

    def table(name: str, extremes: tuple[float, float]) -> Floats:
        knots = [(extremes[0], *getattr(group, name), extremes[1]) for group in keys.groups]
        curves = np.exp(PchipInterpolator(QUANTILE_SCORES, np.log(knots), axis=1)(SCORES))
        firsts = [group.from_hour for group in keys.groups]
        return curves[np.searchsorted(firsts, np.arange(24), side="right") - 1]

    stays, slot = table("stay_hours", keys.stay_range_hours), np.arange(SLOTS)
    rate = np.repeat(keys.arrivals, SLOTS // 24) * keys.per_day / sum(keys.arrivals)
    lags = np.arange(SLOTS * math.ceil(stays.max() / 24 + 1)) * 24 / SLOTS
    remains = np.array([np.interp(lags, stay, ndtr(-SCORES), 1, 0) for stay in stays])
    remains[:, 0] /= 2  # half of a slot's own arrivals come before its middle
    by_lag = remains.reshape(24, -1, SLOTS).sum(axis=1)
    occupancy = by_lag[slot * 24 // SLOTS, (slot[:, None] - slot) % SLOTS] @ rate * 24 / SLOTS
    if (busiest := occupancy[rate > 0].max()) > MOST_OCCUPIED:
        raise InputError(
            f"per_day: with these stays a charger would be in use {busiest:.0%} of the time at an "
            f"hour when vehicles arrive; expected at most {MOST_OCCUPIED:.0%}"
        )

    # The stated energies were delivered, so they must hold after the cap at power × stay. Energy x
    # therefore goes to the score z at which P(score > z and stay > x / power) = P(energy > x).
    rho = 2 * math.sin(math.pi / 6 * keys.rank_correlation)
    middles, spread = (SCORES[1:] + SCORES[:-1]) / 2, max(1 - rho**2, 1e-12) ** 0.5
    above = np.diff(ndtr(SCORES)) * ndtr((rho * middles - SCORES[:, None]) / spread)
    energies = table("energy_kwh", keys.energy_range_kwh) / 1000
    for stay, row in zip(stays, energies, strict=True):
        long_enough = ((stay[1:] - row[:, None] / power_mw) / (np.diff(stay) + 1e-12)).clip(0, 1)
        shares = zip(ndtr(-SCORES), long_enough @ above.T, strict=True)
        scores = [np.interp(-share, -joint, SCORES) for share, joint in shares]
        row[:] = np.interp(SCORES, np.maximum.accumulate(scores), row)
    return DrawnSessions(rate / (1 - np.minimum(occupancy, MOST_OCCUPIED)), stays, energies, rho)


def _typical_sample(keys: SessionDistribution, drawn: DrawnSessions) -> list[Floats]:
    """Return a grid of arrival hours, stays and energies, and each point's sessions per day."""
    start = (np.arange(96)[:, None, None] + 0.5) / 4
    hour, own = start.astype(np.int64), SCORES[::8]
    score = drawn.correlation * own[:, None] + math.sqrt(1 - drawn.correlation**2) * own
    density = np.exp(-(own[:, None] ** 2 + own**2) / 2)
    weight = np.array(keys.arrivals)[hour] * density
    energy_mwh = np.array([np.interp(score, SCORES, row) for row in drawn.energy_mwh])
    stay, energy_mwh = drawn.stay_hours[hour.ravel(), ::8, None], energy_mwh[hour.ravel()]
    grid = np.broadcast_arrays(start, stay, energy_mwh, weight * keys.per_day / weight.sum())
    return [values.ravel() for values in grid]


def _training_sample(recorded: RecordedSessions, episodes: Episodes) -> list[Floats]:
    """Return the train split's arrival hours and energies, and their weights per charger-day."""
    train, step_s = list(episodes.splits.get("train", ())), episodes.step_hours * HOUR
    starts_s = np.append(-np.inf, episodes.utc_s[train])
    step = np.searchsorted(starts_s, recorded.arrival_s, side="right") - 1
    inside = (into_s := recorded.arrival_s - starts_s[step]) < step_s
    hour = episodes.hour[train].ravel()[step[inside] - 1] + into_s[inside] / HOUR
    charger_days = (len(recorded.first) - 1) * (len(starts_s) - 1) * episodes.step_hours / 24
    return [hour, recorded.energy_mwh[inside], np.ones(len(hour)) / charger_days]


def _recorded(
    keys: SessionFile, power_mw: float, episodes: Episodes
) -> tuple[RecordedSessions, list[str]]:
    """Read a file, and mend its sessions. No session is changed because of a later one."""
    if episodes.dates is None:
        raise InputError("a file is replayed on the scenario's dates; give time.first_day")
    rows = _read(keys)
    names = sorted(set(rows.charger) - {""}, key=lambda name: (len(name), name))
    limits.refuse_above(limits.AGENTS, len(names), "chargers")
    positions = {name: k for k, name in enumerate(names)}
    charger = np.array([positions.get(name, -1) for name in rows.charger])
    step_s = round(episodes.step_hours * HOUR)
    starts_s, counts = episodes.utc_s.ravel(), Counter[str]()
    firsts_s, ends_s = episodes.utc_s[:, 0], episodes.utc_s[:, -1] + step_s
    usable = np.ones(len(charger), bool)
    for fault, wrong in {
        "dropped for lack of a charger": charger < 0,
        "dropped for lack of a departure": np.isnan(rows.departure_s),
        "dropped for lack of an energy": np.isnan(rows.energy_kwh),
        "dropped for a stay of no length": rows.departure_s == rows.arrival_s,
        "outside the scenario's dates": (rows.departure_s <= firsts_s[0])
        | (rows.arrival_s >= ends_s[-1]),
    }.items():
        counts[fault], usable = int(np.sum(wrong & usable)), usable & ~wrong
    if not usable.any():
        raise InputError(
            f"file: {keys.file} has no complete session from {iso(firsts_s[0])} to "
            f"{iso(ends_s[-1])}; its arrivals run from {iso(rows.arrival_s.min())} to "
            f"{iso(rows.arrival_s.max())}"
        )

    grid_s = starts_s[(np.searchsorted(starts_s, rows.departure_s) - 1).clip(0)]
    vacated_s = grid_s + step_s * np.ceil((rows.departure_s - grid_s) / step_s)
    table = np.array([charger, rows.arrival_s, rows.departure_s, rows.energy_kwh / 1000, vacated_s])
    kept, last, left_s, free_s = [], -1, 0.0, 0.0
    for own, arrival_s, departure_s, mwh, next_step_s in sorted(table.T[usable].tolist()):
        if own == last and arrival_s < free_s:
            cause = (
                "an earlier stay" if arrival_s < left_s else "the step in which the last one left"
            )
            counts[f"{'cut' if free_s < departure_s else 'dropped'} for overlapping {cause}"] += 1
        if (start_s := max(arrival_s, free_s) if own == last else arrival_s) < departure_s:
            most_mwh = power_mw * (departure_s - start_s) / HOUR
            counts["capped at the energy that power_mw can deliver"] += mwh > most_mwh * (1 + 1e-9)
            kept.append((own, start_s, departure_s, min(mwh, most_mwh)))
            last, left_s, free_s = own, departure_s, next_step_s
    owner, arrivals_s, departures_s, energy_mwh = np.array(kept).T.copy()
    edges_s = np.union1d(firsts_s, ends_s)
    cut = np.searchsorted(edges_s, arrivals_s, "right") < np.searchsorted(edges_s, departures_s)
    counts["cut by the start or the end of an episode"] = int(cut.sum())
    first = np.searchsorted(owner, np.arange(len(names) + 1))
    changes = "; ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    summary = [f"{keys.file}: of {len(charger):,} sessions, {changes}"] * bool(changes)
    return RecordedSessions(first, arrivals_s, departures_s, energy_mwh), rows.notes + summary


def _read(keys: SessionFile) -> SessionLog:
    given = keys.model_dump(include=set(TableOptions.model_fields))
    options = SeriesOptions(column=keys.energy_kwh, **given)
    return read_sessions(Path(keys.file), keys.charger, keys.arrival, keys.departure, options)
