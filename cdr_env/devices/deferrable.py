"""Deferrable loads, equation (2). The state is the energy delivered since the last deadline."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from cdr_env.arrays import Bools, Floats
from cdr_env.devices.dynamics import Dynamics
from cdr_env.devices.kind import DeviceContext, DeviceKind, Range

Hour = Annotated[float, Field(ge=0, le=24)]


class Deferrable(DeviceKind):
    """A load that needs an amount of energy by each deadline."""

    power_range: Range = (0.5, 1.5)
    """The limits (2b), as multiples of the nominal load."""
    energy_range: NonNegativeFloat | Range = 1.0
    """The energy (2c) by each deadline, as a multiple of the nominal energy: one, or a range."""
    nominal: Literal["flat", "profile"] = "flat"
    """Whether the nominal load is flat at its mean between deadlines, or follows its profile."""
    deadline_hour: Hour | None = None
    """A daily deadline on the local clock. The episode's end is always one."""
    plugged_in: tuple[Hour, Hour] | None = None
    """The local hours [from, to] in which it can draw power. The second is its daily deadline."""
    need_spread: float = Field(0.0, ge=0, lt=1)
    """Each reset scales the energy by one uniform draw from 1 ± this."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if min(self.power_range[0], self._energy_range[0]) < 0:
            raise ValueError("power_range and energy_range cannot be negative")
        if self.plugged_in and self.deadline_hour is not None:
            raise ValueError("plugged_in ends at the deadline, so leave out deadline_hour")
        if self.plugged_in and self.plugged_in[0] % 24 == self.plugged_in[1] % 24:
            raise ValueError("plugged_in needs two different hours; use deadline_hour for all day")
        return self

    @property
    def _energy_range(self) -> tuple[float, float]:
        energy = self.energy_range
        return energy if isinstance(energy, tuple) else (energy, energy)

    def dynamics(self, context: DeviceContext) -> Dynamics:
        opens = self._opens(context)
        window = np.cumsum(opens).reshape(opens.shape) - 1

        def window_sum(values: Floats) -> Floats:
            return np.bincount(window.ravel(), values.ravel())[window]

        plugged = self._plugged_share(context)
        nominal_mw = plugged * context.load_mw
        if self.nominal == "flat":
            nominal_mw = plugged * window_sum(nominal_mw) / np.maximum(window_sum(plugged), 1e-12)
        nominal_mwh = window_sum(nominal_mw) * context.step_hours
        due = np.roll(opens, -1, axis=1)
        least, most = self._energy_range
        return Dynamics(
            p_min_mw=self.power_range[0] * nominal_mw,
            p_max_mw=self.power_range[1] * nominal_mw,
            nominal_mw=nominal_mw,
            gain=context.step_hours,
            retention=np.where(opens, 0.0, 1.0),
            target=np.where(due, np.clip(1.0, least, most) * nominal_mwh, np.nan),
            state_min=np.where(due, least * nominal_mwh, -np.inf),
            state_max=np.where(due, most * nominal_mwh, np.inf),
            need_spread=self.need_spread,
        )

    def _opens(self, context: DeviceContext) -> Bools:
        """(episodes, steps) True in the first period of an episode and after each deadline."""
        deadline_hour = self.plugged_in[1] if self.plugged_in else self.deadline_hour
        deadlines_passed: Floats = np.zeros(context.hour.shape)
        if deadline_hour is not None:
            deadlines_passed = np.floor((context.hour - deadline_hour) / 24 + 1e-9) + context.day
        # A deadline in the hour that the clocks repeat falls due once.
        deadlines_passed = np.maximum.accumulate(deadlines_passed, axis=1)
        return np.diff(deadlines_passed, axis=1, prepend=-np.inf) > 0

    def _plugged_share(self, context: DeviceContext) -> Floats:
        """(episodes, steps) The share of each period that lies in the plug-in window."""
        if self.plugged_in is None:
            return np.ones(context.hour.shape)
        arrival, departure = self.plugged_in
        stay_hours = (departure - arrival) % 24

        def hours_plugged_until(hour: Floats) -> Floats:
            days, since_arrival = np.divmod(hour - arrival, 24)
            return days * stay_hours + np.minimum(since_arrival, stay_hours)

        start, end = context.hour, context.hour + context.step_hours
        hours = hours_plugged_until(end) - hours_plugged_until(start)
        return np.round(hours / context.step_hours, 9)
