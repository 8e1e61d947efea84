"""The sessions of a group of chargers, drawn or recorded, and the operator's forecast of them.

A drawn session has two correlated normal scores, one for its stay and one for its energy, which
tables turn into hours and MWh. Vehicles arrive only while a charger is free, as a Poisson process
of rate r(t) / (1 - occupancy(t)). So r(t) is the rate of the sessions that take place.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Context, Decimal

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.devices.charger import Charger, SessionDistribution, SessionFile
from cdr_env.errors import InputError
from cdr_env.readers.series.timeseries import HOUR
from cdr_env.scenario.replay import RecordedSessions, replay
from cdr_env.scenario.timeline import Episodes

SLOTS = 288
"""The arrival rate is constant in each of this many parts of a day."""
SCORES = np.linspace(-4.0, 4.0, 161)
"""The normal scores of the tables. The two ends stand for a distribution's extremes."""
QUANTILE_SCORES = (-4.0, -1.2815516, -0.6744898, 0.0, 0.6744898, 1.2815516, 4.0)
MOST_OCCUPIED = 0.95
MOST_CAPPED = 0.25
"""If a larger share of drawn sessions needs full power throughout, a note says so."""
MOST_LOST = 0.02
"""If the length of a step loses a larger share of the drawn energy, a note says so."""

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
        sessions, notes = replay(source, keys.power_mw, episodes)
        start, energy_mwh, weight = _training_sample(sessions, episodes)
        if not len(start):
            notes.append("no session is in the train split, so the operator expects none")
    else:
        (sessions, occupancy), notes = _drawn(source, keys.power_mw), []
        start, stay, wanted_mwh, weight = _typical_sample(source, sessions)
        energy_mwh = np.minimum(wanted_mwh, keys.power_mw * stay)
        if (capped := weight @ (energy_mwh < wanted_mwh) / source.per_day) > MOST_CAPPED:
            notes.append(f"{capped:.0%} of the sessions are capped at what power_mw can deliver")
        sample = stay, energy_mwh / keys.power_mw, weight
        if (lost := _share_lost(sessions, occupancy, sample, episodes)) > MOST_LOST:
            notes.append(
                f"steps of {episodes.step_hours:g} h lose about {lost:.0%} of the energy, since a "
                "charger serves one vehicle in a step; give a shorter time.step_hours"
            )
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


def _drawn(keys: SessionDistribution, power_mw: float) -> tuple[DrawnSessions, Floats]:
    """Return the tables to draw from, and the chance that a charger is in use in each slot."""
    from scipy.interpolate import PchipInterpolator  # SciPy is slow to import
    from scipy.special import ndtr

    def table(name: str, extremes: tuple[float, float]) -> Floats:
        knots = [(extremes[0], *getattr(group, name), extremes[1]) for group in keys.groups]
        # The occupancy jumps where a stay equals a lag, so a last bit here can change a scenario's
        # hash. NumPy's log and exp, and SciPy's evaluation of a cubic, differ between machines.
        spline = PchipInterpolator(QUANTILE_SCORES, _exactly(Context.ln, np.array(knots).T))
        piece = np.searchsorted(spline.x[:-1], SCORES, side="right") - 1
        (a, b, c, d), x = spline.c[:, piece], (SCORES - spline.x[piece])[:, None]
        curves = _exactly(Context.exp, d + c * x + b * (x * x) + a * (x * x * x)).T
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
    occupancy = np.minimum(occupancy, MOST_OCCUPIED)
    return DrawnSessions(rate / (1 - occupancy), stays, energies, rho), occupancy


def _exactly(function: Callable[[Context, Decimal], Decimal], values: Floats) -> Floats:
    """Return a function of each value, correctly rounded and so the same on every machine."""
    return np.array([[float(function(Context(30), Decimal(x))) for x in row] for row in values])


def _share_lost(
    drawn: DrawnSessions, occupancy: Floats, sample: tuple[Floats, ...], episodes: Episodes
) -> float:
    """Return the share of the energy that vehicles lose by waiting for the next step.

    A vehicle that arrives at t waits unless the charger has been free since the step began at s,
    which has the chance (1 - occupancy(s)) exp(-∫ rate) / (1 - occupancy(t)). `sample` holds the
    stays, the hours of charging and the weights of `_typical_sample`.
    """
    step, begins = episodes.step_hours, np.unique(episodes.hour)[:, None]
    elapsed = step * (np.arange(24) + 0.5) / 24
    first, slot = ((t * SLOTS / 24).astype(np.int64) % SLOTS for t in (begins, begins + elapsed))
    arrivals = drawn.rate_per_hour[slot] * step / 24
    was_free = (1 - occupancy[first]) * np.exp(arrivals / 2 - arrivals.cumsum(axis=1))
    waits = (1 - was_free / (1 - occupancy[slot])).clip(0)
    stay, needed, weight = (v.reshape(96, -1)[::4][slot * 24 // SLOTS] for v in sample)
    lost = (needed - (stay - (step - elapsed)[:, None]).clip(0)).clip(0)
    return float(np.sum(waits[..., None] * lost * weight) / max(np.sum(needed * weight), 1e-300))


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
