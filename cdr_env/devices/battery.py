"""Batteries, and fleets of vehicles that feed back. The state is the energy stored, in MWh."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from cdr_env.arrays import Floats
from cdr_env.devices import windows
from cdr_env.devices.dynamics import Dynamics
from cdr_env.devices.kind import DeviceContext, DeviceKind, Keys

Share = Annotated[float, Field(ge=0, le=1)]


class Cells(Keys):
    """What every battery has, whether a user or the operator runs it."""

    power_mw: PositiveFloat
    """The most that it charges or discharges, at its terminals."""
    energy_mwh: PositiveFloat
    efficiency: float = Field(0.95, gt=0, le=1)
    """Each way."""
    leak_per_hour: float = Field(0.0, ge=0, lt=1)
    """The share of the stored energy that it loses in an hour."""
    initial_share: Share = 0.5
    """Of `energy_mwh`. An episode starts with this, and ends with at least this."""
    wear_per_mwh: NonNegativeFloat = 0.0
    """$ for each MWh discharged."""

    def retention(self, step_hours: float) -> float:
        return (1 - self.leak_per_hour) ** step_hours

    def check_holds(self, step_hours: float, steps: int = 1) -> None:
        """Charging flat out must make up for the leak."""
        most_added_mwh = np.full((1, steps), self.efficiency * step_hours * self.power_mw)
        course = self._held(steps, self.retention(step_hours))
        self._check_reach(course, most_added_mwh, "hold initial_share against leak_per_hour")

    def _held(self, steps: int, kept: float) -> dict[str, Any]:
        level = self.initial_share * self.energy_mwh
        least = np.where(np.arange(steps) == steps - 1, level, 0.0)
        return {
            "retention": kept,
            "drift": 0.0,
            "initial_state": level,
            "target": level,
            "state_min": least,
        }

    def _check_reach(self, course: dict[str, Any], most_added_mwh: Floats, goal: str) -> None:
        """Charging flat out must meet every lower limit."""
        retention, drift, least = (
            np.broadcast_to(course[name], most_added_mwh.shape).T
            for name in ("retention", "drift", "state_min")
        )
        stored = course["initial_state"]
        for t, added in enumerate(most_added_mwh.T):
            stored = np.minimum(retention[t] * stored + drift[t] + added, self.energy_mwh)
            if (short := (least[t] - stored).max()) > 1e-11 * self.energy_mwh:
                raise ValueError(f"power_mw cannot {goal}: it falls {short:.4g} MWh short")


class Battery(DeviceKind, Cells):
    """A battery behind a site's meter. The user's load is the site's plus the battery's."""

    needs_load: ClassVar[bool] = False

    export: bool = True
    """False keeps the meter at or above zero."""
    export_price_per_mwh: float | str = 0.0
    """A number or a profile."""
    plugged_in: windows.Stay | None = None
    """For vehicles, the local hours [from, to] in which they are here."""
    arrives_with: Share | None = None
    """The share of `energy_mwh` that vehicles bring. It holds no carbon."""
    leaves_with: Share | None = None
    """The least share with which they leave."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [key is not None for key in (self.plugged_in, self.arrives_with, self.leaves_with)]
        if any(given) and not all(given):
            raise ValueError("expected all of plugged_in, arrives_with and leaves_with, or none")
        if self.plugged_in and "initial_share" in self.model_fields_set:
            raise ValueError("vehicles start from arrives_with, so leave out initial_share")
        return self

    def dynamics(self, context: DeviceContext) -> Dynamics:
        power_mw = self.power_mw * windows.plugged_share(context, self.plugged_in)
        kept, steps = self.retention(context.step_hours), context.hour.shape[1]
        gain = self.efficiency * context.step_hours
        if self.plugged_in:
            course = self._of_vehicles(context, kept)
            self._check_reach(course, gain * power_mw, "reach leaves_with within plugged_in")
        else:
            course = self._held(steps, kept)
            self.check_holds(context.step_hours, steps)
        p_min_mw = context.load_mw - power_mw
        return Dynamics(
            p_min_mw=p_min_mw if self.export else np.maximum(p_min_mw, 0.0),
            p_max_mw=context.load_mw + power_mw,
            nominal_mw=context.load_mw,
            idle_mw=context.load_mw,
            gain=gain,
            round_trip=self.efficiency**2,
            state_max=self.energy_mwh,
            wear_per_mwh=self.wear_per_mwh,
            export_price_per_mwh=self.export_price_per_mwh,
            **course,
        )

    def _of_vehicles(self, context: DeviceContext, kept: float) -> dict[str, Any]:
        """The target is a line from arrival to departure, also where an episode's edge cuts it."""
        assert self.plugged_in is not None
        (arrival, departure), step_hours = self.plugged_in, context.step_hours
        stay_hours = (departure - arrival) % 24
        if step_hours > 24 - stay_hours:
            raise ValueError("plugged_in: the vehicles must be away for at least one whole step")
        hours = step_hours * windows.plugged_share(context, self.plugged_in)
        here, opens = hours > 0, windows.opens(context, departure)

        before, after = np.zeros((2, *hours.shape))  # of a stay, outside the episode
        before[:, 0] = (context.hour[:, 0] - arrival) % 24
        after[:, -1] = (departure - context.hour[:, -1] - step_hours) % 24
        for outside in (before, after):
            outside[(outside >= stay_hours) | ~here] = 0.0
        passed = np.cumsum(before + hours, axis=1)
        passed -= np.maximum.accumulate(np.where(opens, passed - before - hours, 0.0), axis=1)
        whole = np.maximum(windows.window_sum(opens, before + hours + after), 1e-12)
        first, last = self.energy_mwh * np.array([self.arrives_with, self.leaves_with])

        def line(hours_passed: Floats) -> Floats:
            share = np.round(hours_passed / whole, 12).clip(0, 1)
            return np.where(
                here, np.minimum((1 - share) * first + share * last, self.energy_mwh), 0
            )

        arrives, start, target = here & (passed - hours < 1e-9), line(passed - hours), line(passed)
        arrives[:, 0] = False  # those are the initial state
        return {
            "retention": np.where(here & ~arrives, kept, 0.0),
            "drift": np.where(arrives, kept * first, 0.0),
            "initial_state": start[:, 0],
            "target": target,
            "state_min": np.where(np.roll(opens, -1, axis=1), target, 0.0),
        }
