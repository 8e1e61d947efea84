"""Daily deadlines and plug-in windows, on the local clock.

An event such as an arrival happens once a day, when the clock first reaches its hour. So an event
in the hour that the clocks repeat happens in the first pass, and an event in the hour that they
skip happens as they jump. Arrays have shape (episodes, steps) unless another is stated.
"""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from cdr_env.arrays import Bools, Floats, Ints
from cdr_env.devices.kind import DeviceContext

Hour = Annotated[float, Field(ge=0, le=24)]


def _not_all_day(hours: tuple[float, float]) -> tuple[float, float]:
    if hours[0] % 24 == hours[1] % 24:
        raise ValueError("plugged_in needs two different hours; leave it out for all day")
    return hours


Stay = Annotated[tuple[Hour, Hour], AfterValidator(_not_all_day)]
"""The hours of arrival and departure."""


def _daily(context: DeviceContext, hour: float) -> Floats:
    """Return the hours from each episode's start to a daily event, with shape (episodes, days).

    The first day is the one before the episode begins, and the last one is after it ends.
    """
    clock_hours = hour + 24.0 * np.arange(-1, context.day.max() + 3)
    if context.hours_until is not None:
        return context.hours_until(clock_hours)
    events = []
    for clock in context.hour + 24 * context.day:
        reached = np.maximum.accumulate(clock[:-1]) + context.step_hours
        step = np.searchsorted(reached, clock_hours + 1e-9)
        into_step = (clock_hours - clock[step]).clip(np.where(step, 0, -np.inf))
        events.append(step * context.step_hours + into_step)
    return np.array(events)


def count_passed(context: DeviceContext, events: Floats) -> Ints:
    """Return how many events, of shape (episodes, days), have happened when each period starts."""
    starts = context.step_hours * np.arange(context.hour.shape[1])
    return np.array([np.searchsorted(times, starts + 2.4e-8, side="right") for times in events])


def opens(context: DeviceContext, deadline_hour: float | None) -> Bools:
    """Return True for the first period of an episode and the first after each deadline."""
    passed = np.zeros(context.hour.shape, np.int64)
    if deadline_hour is not None:
        passed = count_passed(context, _daily(context, deadline_hour))
    return np.diff(passed, axis=1, prepend=-1) > 0


def window_sum(opening: Bools, values: Floats) -> Floats:
    """Return, for each period, the sum of the values from one opening to the next."""
    window = np.cumsum(opening).reshape(opening.shape) - 1
    return np.bincount(window.ravel(), values.ravel())[window]


def stays(context: DeviceContext, stay: tuple[float, float]) -> tuple[Floats, Floats]:
    """Return the arrivals and departures in hours from each episode's start, (episodes, days)."""
    arrival, departure = stay[0] % 24, stay[1] % 24
    if departure < arrival:
        departure += 24
    return _daily(context, arrival), _daily(context, departure)


def share_between(context: DeviceContext, arrivals: Floats, departures: Floats) -> Floats:
    """Return the share of each period that lies between an arrival and its departure."""
    edges = context.step_hours * np.arange(context.hour.shape[1] + 1)
    plugged_hours = []
    for times in np.stack([arrivals, departures], axis=-1):
        totals = np.repeat(np.append(0.0, np.cumsum(np.diff(times))), 2)[1:-1]
        plugged_hours.append(np.diff(np.interp(edges, times.ravel(), totals)))
    return np.round(np.array(plugged_hours) / context.step_hours, 9)


def plugged_share(context: DeviceContext, stay: tuple[float, float] | None) -> Floats:
    """Return the share of each period in which a device is plugged in. None means always."""
    if stay is None:
        return np.ones(context.hour.shape)
    return share_between(context, *stays(context, stay))
