"""The one linear model that every kind of device is stated in."""

from dataclasses import dataclass
from functools import cached_property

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

    Storage is a device that can run below `idle_mw`, and so below zero if it exports. Its state is
    the MWh that it holds. With b = P - idle_mw, the term gain P is then gain b while it charges,
    and gain b / round_trip while it discharges.
    """

    p_min_mw: Floats | float
    """Below zero, the device can export."""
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
    """A terminal constraint: a heated room ends at least as warm as under the default plan."""
    need_spread: float = 0.0
    """Each reset scales targets and state limits by one uniform draw from 1 ± this."""
    idle_mw: Floats | float = 0.0
    """The site's own load, which passes the device by."""
    round_trip: float = 1.0
    """The share of the energy charged that storage gives back."""
    wear_per_mwh: float = 0.0
    """$ for each MWh discharged."""
    export_price_per_mwh: float | str = 0.0
    """A number, or the name of a profile."""
    wanted_state: Floats | float = np.nan
    """In the last period before a fresh start, the state below which `unmet_price` is charged."""
    unmet_price: float = 0.0
    """$ for each unit of state."""
    charge_only: bool = False
    """Whether the state is stored MWh, and is reported so, though the device never discharges."""

    @cached_property
    def can_discharge(self) -> bool:
        return bool(np.any(np.less(self.p_min_mw, self.idle_mw)))

    @property
    def is_storage(self) -> bool:
        """Whether the device holds energy, and with it carbon."""
        return self.can_discharge or self.charge_only

    is_store = property(lambda self: self.can_discharge)
