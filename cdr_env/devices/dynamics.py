"""The one linear model that every kind of device is stated in."""

from dataclasses import dataclass

import numpy as np

from cdr_env.arrays import Floats


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A load P with one state x, such as the energy delivered (2) or an indoor temperature (3).

        x[t] = retention[t] x[t-1] + gain[t] P[t] + drift[t] + weather_gain[t] weather[t]
        p_min_mw[t] <= P[t] <= p_max_mw[t]
        state_min[t] <= x[t] <= state_max[t]

    x[t] is the state at the end of period t. Each array broadcasts to (episodes, steps), and is a
    parameter that the user knows at reset. Only `weather` is uncertain. The viable intervals, the
    projection of schedules and the A and b of (5) all follow from these.
    """

    p_min_mw: Floats | float
    """Not negative."""
    p_max_mw: Floats | float
    nominal_mw: Floats | float
    """The shape of the default plan between two targets."""
    gain: Floats | float
    target: Floats | float
    """The states that the default plan aims for, NaN between them. The last period has one.

    A target at each deadline spreads energy over the periods before it. A target in every period
    is a set point.
    """
    retention: Floats | float = 1.0
    """From 0 to 1. Zero starts afresh, as after a deadline."""
    drift: Floats | float = 0.0
    weather_gain: Floats | float = 0.0
    weather: str | None = None
    """The name of a profile, which the device sees through the operator's forecasts."""
    state_min: Floats | float = -np.inf
    state_max: Floats | float = np.inf
    initial_state: Floats | float = 0.0
    """Broadcasts to (episodes,)."""
    hold_end: bool = False
    """End the episode no further toward the state of less consumption than the default plan."""
    need_spread: float = 0.0
    """Each reset scales targets and state limits by one uniform draw from 1 ± this."""
