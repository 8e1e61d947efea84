"""Thermostatically controlled loads, equation (3). The state is the indoor temperature in °C."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from cdr_env.arrays import Bools
from cdr_env.devices.dynamics import Dynamics
from cdr_env.devices.kind import DeviceContext, DeviceKind, Range


class Thermostatic(DeviceKind):
    """Buildings that are heated or cooled to stay within a comfort band.

    α and β of (3b) are the exact solution, over one step, of

        time_constant_hours dT/dt = outdoor - T ± lift_c P / base_mw

    so the same keys mean the same buildings at any step length.
    """

    temperature: str = "temperature"
    """The profile of the outdoor temperature, in °C."""
    comfort_c: Range = (20.0, 24.0)
    """`[low, high]` for the indoor temperature (3c), in °C."""
    set_point_c: float | None = None
    """Where each episode starts and what the default plan tracks: by default, the band's middle."""
    time_constant_hours: PositiveFloat = 30.0
    """Without power, the gap to the outdoor temperature falls to 1/e in this time."""
    lift_c: PositiveFloat = 15.0
    """The gap to the outdoor temperature that the user's base load holds in the steady state."""
    power_range: Range = (0.0, 2.0)
    """`[low, high]` for the power (2b), as multiples of the user's base load."""
    mode: Literal["seasonal", "heat", "cool"] = "seasonal"
    """`seasonal` cools in episodes that begin in `cooling_months`, and heats in the others."""
    cooling_months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = (6, 7, 8, 9)
    """The months in which `seasonal` cools, with January as 1."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        coolest, warmest = self.comfort_c
        if self.set_point_c is not None and not coolest <= self.set_point_c <= warmest:
            raise ValueError(f"set_point_c must lie within comfort_c, {coolest:g} to {warmest:g}")
        return self

    def dynamics(self, context: DeviceContext) -> Dynamics:
        if np.any(context.load_mw != context.base_mw):
            raise ValueError("a thermostatic load follows the weather, so leave out profile")
        alpha = -np.expm1(-context.step_hours / self.time_constant_hours)
        beta = alpha * self.lift_c / context.base_mw
        set_point_c = sum(self.comfort_c) / 2 if self.set_point_c is None else self.set_point_c
        return Dynamics(
            p_min_mw=self.power_range[0] * context.base_mw,
            p_max_mw=self.power_range[1] * context.base_mw,
            nominal_mw=context.base_mw,
            gain=np.where(self._cools(context), -beta, beta),
            retention=1 - alpha,
            weather=self.temperature,
            weather_gain=alpha,
            target=set_point_c,
            initial_state=set_point_c,
            state_min=self.comfort_c[0],
            state_max=self.comfort_c[1],
            hold_end=True,
        )

    def _cools(self, context: DeviceContext) -> Bools:
        """Return whether each episode cools, (episodes, 1). Using the weather would reveal it."""
        if self.mode != "seasonal":
            return np.full((len(context.hour), 1), self.mode == "cool")
        if context.month is None:
            raise ValueError("seasons need dates: give time.first_day, or set mode to heat or cool")
        return np.isin(context.month[:, :1], self.cooling_months)
