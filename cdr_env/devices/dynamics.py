"""The one linear model that every kind of device is stated in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cdr_env.arrays import Floats


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A load P with one state x, such as the energy delivered (2) or an indoor temperature (3).

    The model is::

        x[t] = retention[t] x[t-1] + gain[t] P[t] + drift[t] + weather_gain[t] weather[t]
        p_min_mw[t] <= P[t] <= p_max_mw[t]
        state_min[t] <= x[t] <= state_max[t]

    x[t] is the state at the end of period t. Each array broadcasts to (episodes, steps), and is a
    parameter that the user knows at reset. Only `weather` is uncertain.

    Storage is a device that can run below `idle_mw`, and so below zero if it exports. Its state is
    the MWh that it holds. With b = P - idle_mw, the term gain P is then gain b while it charges,
    and gain b / round_trip while it discharges.
    """

    p_min_mw: Floats | float
    """The least load. Below zero, the device can export."""
    p_max_mw: Floats | float
    """The greatest load."""
    nominal_mw: Floats | float
    """The shape of the default plan between two targets."""
    gain: Floats | float
    """The change in the state for each MW drawn during a period."""
    target: Floats | float
    """The states that the default plan aims for, NaN between them. The last period has one.

    A target at each deadline spreads energy over the periods before it. A target in every period
    is a set point.
    """
    retention: Floats | float = 1.0
    """The share of the state that carries over, from 0 to 1. Zero resets it after a deadline."""
    drift: Floats | float = 0.0
    """The change in the state that happens whatever the load."""
    weather_gain: Floats | float = 0.0
    """The change in the state for each unit of `weather`."""
    weather: str | None = None
    """The name of a profile, which the device sees through the operator's forecasts."""
    state_min: Floats | float = -np.inf
    """The least state at the end of each period."""
    state_max: Floats | float = np.inf
    """The greatest state at the end of each period."""
    initial_state: Floats | float = 0.0
    """The state at the episode's start. It broadcasts to (episodes,)."""
    hold_end: bool = False
    """A terminal constraint: a heated room ends at least as warm as under the default plan."""
    need_spread: float = 0.0
    """Each reset scales targets and state limits by one uniform draw from 1 ± this."""
    idle_mw: Floats | float = 0.0
    """The site's own load, which is metered with the device but does not change its state."""
    round_trip: float = 1.0
    """The share of the energy charged that storage gives back."""
    wear_per_mwh: float = 0.0
    """$ for each MWh discharged."""
    export_price_per_mwh: float | str = 0.0
    """A number, or the name of a profile."""
    wanted_state: Floats | float = np.nan
    """In the last period before the state is reset, the state below which work is unmet."""
    unmet_price: float = 0.0
    """The charge in $ for each unit by which the state falls short of `wanted_state`."""
    charge_only: bool = False
    """Whether the state is stored MWh, and is reported so, though the device never discharges."""
    shift_cost_per_mwh: float = 0.0
    """$ for each MWh below `nominal_mw`, which scales with the drawn need. Storage has none."""

    @property
    def shortfall_price(self) -> float:
        """$ for each MWh below the idle load of storage, or below the nominal load of any other."""
        return self.shift_cost_per_mwh or self.wear_per_mwh * self.is_storage

    @cached_property
    def can_discharge(self) -> bool:
        return bool(np.any(np.less(self.p_min_mw, self.idle_mw)))

    @property
    def is_storage(self) -> bool:
        """Whether the device holds energy, and with it carbon."""
        return self.can_discharge or self.charge_only

    is_store = property(lambda self: self.can_discharge)
