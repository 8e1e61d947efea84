"""Deferrable loads, equation (2). The state is the energy delivered since the last deadline."""

from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from cdr_env.devices import windows
from cdr_env.devices.dynamics import Dynamics
from cdr_env.devices.kind import DeviceContext, DeviceKind, Range


class Deferrable(DeviceKind):
    """A load that needs an amount of energy by each deadline."""

    power_range: Range = (0.5, 1.5)
    """`[low, high]` for the power (2b), as multiples of the nominal load."""
    energy_range: NonNegativeFloat | Range = 1.0
    """The energy (2c) by each deadline, as a multiple of the nominal energy, or `[low, high]`."""
    nominal: Literal["flat", "profile"] = "flat"
    """Whether the nominal load is flat at its mean between deadlines, or follows its profile."""
    deadline_hour: windows.Hour | None = None
    """A daily deadline on the local clock. The episode's end is always one."""
    plugged_in: windows.Stay | None = None
    """The local hours `[from, to]` in which it can draw power. `to` is its daily deadline."""
    need_spread: float = Field(0.0, ge=0, lt=1)
    """Each reset multiplies the energy by one uniform draw from 1 ± this."""
    pooled: bool = False
    """Whether its agents are the sites of one owner, and share one energy need."""
    unmet_price_per_mwh: NonNegativeFloat = 0.0
    """$ for each MWh of the nominal energy that is not delivered by its deadline."""
    shift_cost_per_mwh: NonNegativeFloat = 0.0
    """$ for each MWh by which a period's load falls below its nominal load."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if min(self.power_range[0], self._energy_range[0]) < 0:
            raise ValueError("power_range and energy_range cannot be negative")
        if self.plugged_in and self.deadline_hour is not None:
            raise ValueError("plugged_in ends at the deadline, so leave out deadline_hour")
        return self

    @property
    def _energy_range(self) -> tuple[float, float]:
        energy = self.energy_range
        return energy if isinstance(energy, tuple) else (energy, energy)

    def dynamics(self, context: DeviceContext) -> Dynamics:
        opens = windows.opens(
            context, self.plugged_in[1] if self.plugged_in else self.deadline_hour
        )
        window_sum = partial(windows.window_sum, opens)
        plugged = windows.plugged_share(context, self.plugged_in)
        nominal_mw = plugged * context.load_mw
        if self.nominal == "flat":
            nominal_mw = plugged * window_sum(nominal_mw) / np.maximum(window_sum(plugged), 1e-12)
        nominal_mwh = window_sum(nominal_mw) * context.step_hours
        due = np.roll(opens, -1, axis=1)
        least, most = self._energy_range
        if nominal_mwh.any() and (least > self.power_range[1] or most < self.power_range[0]):
            raise ValueError(
                "its power limits cannot deliver the energy that it needs: power_range "
                f"{list(self.power_range)} and energy_range {[least, most]} do not overlap"
            )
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
            wanted_state=np.where(due, nominal_mwh, np.nan) if self.unmet_price_per_mwh else np.nan,
            unmet_price=self.unmet_price_per_mwh,
            shift_cost_per_mwh=self.shift_cost_per_mwh,
        )
