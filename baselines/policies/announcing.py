"""The announcing rule: a fixed rule by which each user announces a schedule.

Under setpoint actions the operator assumes default plans, so it publishes the prices of a day on
which nobody responds. A user who announces a response sees its effect on the next prices. At each
step, the rule shifts the user's schedule a little further toward the periods that are still cheap,
and the device projects that schedule onto its feasible set. This is a projected gradient step on
the system's cost, which each user takes alone. The accumulated shift is called the lean.

Stored policies depend on every number here. They were chosen on the suite's validation days.
"""

from collections.abc import Sequence
from types import MappingProxyType

import numpy as np

from cdr_env.arrays import Bools, Floats
from cdr_env.errors import InputError
from cdr_env.policy import Actor

from .observations import ObservationParser, ParsedObservation

STRIDE = 0.2
"""The largest change in a period's action per step. With more, users' responses oscillate."""
FULL_GAP = 0.1
"""The relative price gap at which the change reaches tanh(1) of `STRIDE`."""
FIRST_STRIDES = 3
"""The first step is this much larger, since early periods are executed after few steps."""
MEMORY = 0.92
"""The share of a lean that is kept at each step, since forecasts change."""
MOST_LEAN = 2.0
CYCLE_COST = 0.06
"""The share of the price that a store is taken to lose each way."""
THERMOSTATIC_STRIDES = 0.5
STORAGE_OFFSET, THERMOSTATIC_OFFSET = 1.0, 4.0
"""These are subtracted from every action, so that the device uses only the energy it must."""


class Announcing:
    """The announcing rule as a local policy, with no network to correct its schedules."""

    env_options = MappingProxyType({"action": "schedule", "signals": ("price",)})

    def actor(self, observation_names: Sequence[str]) -> Actor:
        if "price[0]" not in observation_names:
            raise InputError("signals: announcing needs ['price']")
        parse, announce = ObservationParser(observation_names, "price"), Announcer()
        return lambda observations: announce(parse(observations))[0]


class Announcer:
    """Holds each user's lean from one step to the next, so give it every step, in order."""

    def __init__(self) -> None:
        self._time_left: np.ndarray = np.zeros((0, 1))
        self._before = self._leans = np.zeros((2, 0, 0))  # between periods, and between sites

    def __call__(self, seen: ParsedObservation) -> tuple[Floats, Floats]:
        """Return the schedules and their leans. A repeated step gives the same answer again."""
        begins = seen.entries["time_left"] == 1
        in_time, in_space = self._remember(seen, begins)
        default = seen.entries["default"]
        # A default plan that rushes back to a set point would swing the next periods' prices.
        window = seen.reach | (seen.free & (np.arange(default.shape[1]) == 0))
        calm = np.where(
            (seen.is_storage | seen.is_thermostatic) & window, seen.later_mean(default), default
        )

        def centred(series: np.ndarray) -> Floats:
            return _centred(series, window) + _centred(series, seen.free & ~window)

        stride = (
            STRIDE
            * np.where(begins, FIRST_STRIDES, 1)
            * np.where(seen.is_thermostatic, THERMOSTATIC_STRIDES, 1)
        )
        level = seen.rate_level()
        cycling = seen.is_storage * CYCLE_COST * np.tanh((calm + in_time) / FULL_GAP)
        in_time = in_time - stride * np.tanh((centred(seen.pool_rate) / level + cycling) / FULL_GAP)
        in_space = in_space - stride * np.tanh((seen.rate - seen.pool_rate) / level / FULL_GAP)
        self._leans = np.clip([centred(in_time), in_space], -MOST_LEAN, MOST_LEAN)
        lean = self._leans.sum(axis=0)
        return (
            calm
            + lean
            - seen.is_storage * STORAGE_OFFSET
            - seen.is_thermostatic * THERMOSTATIC_OFFSET,
            lean,
        )

    def _remember(self, seen: ParsedObservation, begins: Bools) -> Floats:
        """Return the leans of the previous step, shifted by one period."""
        time_left = seen.entries["time_left"]
        if time_left.shape != self._time_left.shape:
            if len(self._time_left) and not begins.all():
                raise InputError(
                    f"observations: expected the {len(self._time_left)} rows of the step before, "
                    f"since the policy remembers its schedules; got {len(time_left)}"
                )
            self._time_left = np.full(time_left.shape, -np.inf)
            self._before = self._leans = np.zeros((2, *seen.rate.shape))
        moved_on = MEMORY * np.concatenate([self._leans[..., 1:], self._leans[..., -1:]], axis=-1)
        later, again = time_left < self._time_left, time_left == self._time_left
        self._before, self._time_left = later * moved_on + again * self._before, time_left
        return self._before


def _centred(series: np.ndarray, periods: Bools) -> Floats:
    """Return `series` minus its mean over `periods`, and zero in the other periods."""
    count = np.maximum(periods.sum(axis=1, keepdims=True), 1)
    return periods * (series - (series * periods).sum(axis=1, keepdims=True) / count)
