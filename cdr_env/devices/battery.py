"""Batteries, and fleets of vehicles that feed back. The state is the energy stored, in MWh."""

from datetime import timedelta
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from cdr_env.arrays import Floats
from cdr_env.devices import windows
from cdr_env.devices.dynamics import Dynamics
from cdr_env.devices.kind import DeviceContext, DeviceKind, Keys
from cdr_env.errors import InputError

Share = Annotated[float, Field(ge=0, le=1)]


class Cells(Keys):
    """What every battery has, whether a user or the operator runs it."""

    power_mw: PositiveFloat
    """The largest charging or discharging power, at the battery's terminals."""
    energy_mwh: PositiveFloat
    """The capacity."""
    efficiency: float = Field(0.95, gt=0, le=1)
    """The efficiency of charging, and also of discharging."""
    leak_per_hour: float = Field(0.0, ge=0, lt=1)
    """The share of the stored energy that it loses in an hour."""
    initial_share: Share = 0.5
    """The state of charge at which an episode starts, and the least at which it may end."""
    wear_per_mwh: NonNegativeFloat = 0.0
    """The cost of wear, in $ for each MWh discharged."""
    min_share: Share = 0.0
    """The lowest state of charge, as a share of `energy_mwh`."""
    max_share: Share = 1.0
    """The highest state of charge."""

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        limits = f"{self.min_share:g} and {self.max_share:g}"
        if self.min_share >= self.max_share:
            raise ValueError(f"expected min_share below max_share, got {limits}")
        is_vehicle = getattr(self, "plugged_in", None)
        if not (is_vehicle or self.min_share <= self.initial_share <= self.max_share):
            raise ValueError(
                f"expected initial_share from min_share to max_share, {limits}, "
                f"got {self.initial_share:g}"
            )
        return self

    @property
    def most_mwh(self) -> float:
        return self.max_share * self.energy_mwh

    def retention(self, step_hours: float) -> float:
        return (1 - self.leak_per_hour) ** step_hours

    def check_holds(self, step_hours: float, steps: int = 1) -> None:
        """Raise `InputError` unless charging at full power makes up for the leak."""
        most_added_mwh = np.full((1, steps), self.efficiency * step_hours * self.power_mw)
        terms = self._held(steps, self.retention(step_hours))
        if short_mwh := self._shortfall_mwh(terms, most_added_mwh).max():
            raise InputError(
                "power_mw cannot hold initial_share against leak_per_hour: "
                f"it falls {short_mwh:.4g} MWh short"
            )

    def _held(self, steps: int, kept: float) -> dict[str, Any]:
        level = self.initial_share * self.energy_mwh
        least = np.where(np.arange(steps) == steps - 1, level, self.min_share * self.energy_mwh)
        return {
            "retention": kept,
            "drift": 0.0,
            "initial_state": level,
            "target": level,
            "state_min": least,
        }

    def _shortfall_mwh(self, terms: dict[str, Any], most_added_mwh: Floats) -> Floats:
        """Return by how much charging at full power misses each period's lower limit."""
        retention, drift, least = (
            np.broadcast_to(terms[name], most_added_mwh.shape).T
            for name in ("retention", "drift", "state_min")
        )
        stored, short = terms["initial_state"], np.zeros(least.shape)
        for t, added in enumerate(most_added_mwh.T):
            stored = np.minimum(retention[t] * stored + drift[t] + added, self.most_mwh)
            short[t] = least[t] - stored
        return np.where(short > 1e-11 * self.energy_mwh, short, 0.0).T


class Battery(DeviceKind, Cells):
    """A battery behind a site's meter. The user's load is the site's plus the battery's."""

    needs_load: ClassVar[bool] = False

    export: bool = True
    """Whether it may feed power into the grid. False keeps the meter at or above zero."""
    export_price_per_mwh: float | str = 0.0
    """What an export earns, in $/MWh: a number or a profile."""
    plugged_in: windows.Stay | None = None
    """For vehicles, the local hours `[from, to]` of their stay. They must be away for a step."""
    arrives_with: Share | None = None
    """With `plugged_in`: the state of charge on arrival. That energy holds no carbon."""
    leaves_with: Share | None = None
    """With `plugged_in`: the least state of charge at departure."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [key is not None for key in (self.plugged_in, self.arrives_with, self.leaves_with)]
        if any(given) and not all(given):
            raise ValueError("expected all of plugged_in, arrives_with and leaves_with, or none")
        if self.plugged_in and "initial_share" in self.model_fields_set:
            raise ValueError("vehicles start from arrives_with, so leave out initial_share")
        for key in ("arrives_with", "leaves_with"):
            if (getattr(self, key) or 0) > self.max_share:
                raise ValueError(f"{key} is above max_share, {self.max_share:g}")
        return self

    def dynamics(self, context: DeviceContext) -> Dynamics:
        kept, steps = self.retention(context.step_hours), context.hour.shape[1]
        gain = self.efficiency * context.step_hours
        if self.plugged_in:
            plugged, terms = self._of_vehicles(context, kept)
        else:
            plugged, terms = np.ones(context.hour.shape), self._held(steps, kept)
            self.check_holds(context.step_hours, steps)
        power_mw = self.power_mw * plugged
        p_min_mw = np.maximum(context.load_mw - power_mw, -np.inf if self.export else 0.0)
        return Dynamics(
            p_min_mw=p_min_mw,
            p_max_mw=context.load_mw + power_mw,
            nominal_mw=context.load_mw,
            idle_mw=context.load_mw,
            gain=gain,
            round_trip=self.efficiency**2,
            state_max=self.most_mwh,
            wear_per_mwh=self.wear_per_mwh,
            export_price_per_mwh=self.export_price_per_mwh,
            charge_only=not np.any(p_min_mw < context.load_mw),
            **terms,
        )

    def _of_vehicles(self, context: DeviceContext, kept: float) -> tuple[Floats, dict[str, Any]]:
        """Return the share of each period in which the vehicles are here, and their state's terms.

        The target rises in a straight line from arrival to departure, also where the start or the
        end of an episode cuts a stay.
        """
        assert self.plugged_in is not None
        (arrival, departure), step_hours = self.plugged_in, context.step_hours
        stay_hours = (departure - arrival) % 24
        if step_hours > 24 - stay_hours:
            raise ValueError("plugged_in: the vehicles must be away for at least one whole step")
        arrivals, departures = windows.stays(context, self.plugged_in)
        # A clock change can put a departure and the next arrival in one step. The arrival waits.
        vacated = step_hours * np.ceil(departures[:, :-1] / step_hours - 1e-9)
        arrivals[:, 1:] = np.clip(vacated, arrivals[:, 1:], departures[:, 1:])
        plugged = windows.share_between(context, arrivals, departures)
        hours = step_hours * plugged
        here, opens = hours > 0, windows.opens(context, departure)

        # The part of a stay outside the episode is measured on the clock, where that can tell it.
        before, after = np.zeros((2, *hours.shape))
        end, end_hour = step_hours * hours.shape[1], context.hour[:, -1] + step_hours
        for outside, edge, elapsed, on_clock in (
            (before[:, 0], 0.0, -arrivals, (context.hour[:, 0] - arrival) % 24),
            (after[:, -1], end, departures - end, (departure - end_hour) % 24),
        ):
            is_cut = (arrivals < edge - 1e-9) & (edge + 1e-9 < departures)
            tells = is_cut.any(axis=1) & (on_clock > 1e-9) & (on_clock < stay_hours)
            outside[:] = np.where(tells, on_clock, (elapsed * is_cut).sum(axis=1))
        passed = np.cumsum(before + hours, axis=1)
        passed -= np.maximum.accumulate(np.where(opens, passed - before - hours, 0.0), axis=1)
        whole = np.maximum(windows.window_sum(opens, before + hours + after), 1e-12)
        first, last = self.energy_mwh * np.array([self.arrives_with, self.leaves_with])
        floor = min(first, self.min_share * self.energy_mwh)  # they may arrive below min_share
        last = max(last, floor)

        def line(hours_passed: Floats) -> Floats:
            share = np.round(hours_passed / whole, 12).clip(0, 1)
            return np.where(
                here, ((1 - share) * first + share * last).clip(floor, self.most_mwh), 0
            )

        arrives, start, target = here & (passed - hours < 1e-9), line(passed - hours), line(passed)
        arrives[:, 0] = False  # those are the initial state
        terms = {
            "retention": np.where(here & ~arrives, kept, 0.0),
            "drift": np.where(arrives, kept * first, 0.0),
            "initial_state": start[:, 0],
            "target": target,
            "state_min": np.where(np.roll(opens, -1, axis=1), target, floor * here),
        }
        short_mwh = self._shortfall_mwh(terms, self.efficiency * self.power_mw * hours)
        if short_mwh.any():
            raise ValueError(
                "power_mw cannot reach leaves_with within plugged_in: it falls "
                f"{short_mwh.max():.4g} MWh short{self._blame_clock_change(context, short_mwh)}"
            )
        return plugged, terms

    def _blame_clock_change(self, context: DeviceContext, short_mwh: Floats) -> str:
        """Name the worst night, if only stays that a clock change shortens fall short."""
        assert self.plugged_in is not None
        arrivals, departures = windows.stays(context, self.plugged_in)
        stay = windows.count_passed(context, departures)
        hours = np.take_along_axis(departures - arrivals, stay, axis=1)
        is_usual = hours > (self.plugged_in[1] - self.plugged_in[0]) % 24 - 1e-6
        if context.dates is None or short_mwh[is_usual].any():
            return ""
        worst = np.unravel_index(short_mwh.argmax(), short_mwh.shape)
        is_overnight = self.plugged_in[1] % 24 < self.plugged_in[0] % 24
        morning = context.dates[worst[0]] + timedelta(int(stay[worst]) - 1 + is_overnight)
        eve = morning - timedelta(1)
        month = f" {eve:%B}" if eve.month != morning.month else ""
        return (
            f" on the night of {eve.day}{month} to {morning.day} {morning:%B %Y}, when the clocks "
            f"go forward and that clock change shortens the stay to {hours[worst]:g} hours; raise "
            "power_mw, or give a time.timezone without summer time, such as UTC+1"
        )
