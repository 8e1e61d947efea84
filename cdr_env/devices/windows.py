"""Daily deadlines and plug-in windows, on the local clock. Arrays have shape (episodes, steps)."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from cdr_env.arrays import Bools, Floats
from cdr_env.devices.kind import DeviceContext

Hour = Annotated[float, Field(ge=0, le=24)]


def _not_all_day(hours: tuple[float, float]) -> tuple[float, float]:
    if hours[0] % 24 == hours[1] % 24:
        raise ValueError("plugged_in needs two different hours; leave it out for all day")
    return hours


Stay = Annotated[tuple[Hour, Hour], AfterValidator(_not_all_day)]
"""The hours of arrival and departure."""


def opens(context: DeviceContext, deadline_hour: float | None) -> Bools:
    """True in the first period of an episode and after each deadline. Each begins a window."""
    deadlines_passed: Floats = np.zeros(context.hour.shape)
    if deadline_hour is not None:
        deadlines_passed = np.floor((context.hour - deadline_hour) / 24 + 1e-9) + context.day
    # A deadline in the hour that the clocks repeat falls due once.
    deadlines_passed = np.maximum.accumulate(deadlines_passed, axis=1)
    return np.diff(deadlines_passed, axis=1, prepend=-np.inf) > 0


def window_sum(opening: Bools, values: Floats) -> Floats:
    """In each period, the sum over its window."""
    window = np.cumsum(opening).reshape(opening.shape) - 1
    return np.bincount(window.ravel(), values.ravel())[window]


def plugged_share(context: DeviceContext, stay: tuple[float, float] | None) -> Floats:
    """The share of each period that lies in the stay."""
    if stay is None:
        return np.ones(context.hour.shape)
    arrival, departure = stay
    stay_hours = (departure - arrival) % 24

    def hours_plugged_until(hour: Floats) -> Floats:
        days, since_arrival = np.divmod(hour - arrival, 24)
        return days * stay_hours + np.minimum(since_arrival, stay_hours)

    start, end = context.hour, context.hour + context.step_hours
    hours = hours_plugged_until(end) - hours_plugged_until(start)
    return np.round(hours / context.step_hours, 9)
