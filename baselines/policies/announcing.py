"""The schedule that a user announces, which a network then corrects in its first period.

With setpoints the operator assumes default plans, so its prices are those of a day on which nobody
responds. A user who announces a response learns what it would do to them. So at each step the
schedule leans a little further toward the periods that are still cheap, and the device replaces
it by the nearest that it can follow. That is a projected gradient step on the system's cost, which
each user takes alone.

Stored policies depend on every number here. They were chosen on the suite's validation days.
"""

import numpy as np

from cdr_env.arrays import Bools, Floats
from cdr_env.errors import InputError

from .observations import Prospects

STRIDE = 0.2
"""The most that a period's action moves in a step. More makes users chase each other."""
FULL_GAP = 0.1
"""The share of the price at which a gap moves it by most of that."""
FIRST_STRIDES = 3
"""The first periods are executed before many steps have been taken."""
MEMORY = 0.92
"""The share of a lean that is kept at each step, since forecasts change."""
MOST_LEAN = 2.0
CYCLE_COST = 0.06
"""The share of the price that a store is taken to lose each way."""
ROOM_STRIDES = 0.5
THRIFT_OF_STORES, THRIFT_OF_ROOMS = 1.0, 4.0
"""Both ask for this much less in every period, and so draw only what their limits demand."""


class Announcer:
    """Holds each user's lean from one step to the next, so give it every step, in order."""

    def __init__(self) -> None:
        self._time_left: np.ndarray = np.zeros((0, 1))
        self._before = self._leans = np.zeros((2, 0, 0))  # between periods, and between sites

    def __call__(self, seen: Prospects) -> tuple[Floats, Floats]:
        """The schedules, and how far they lean. The same step gives the same answer again."""
        begins = seen.entries["time_left"] == 1
        in_time, in_space = self._remember(seen, begins)
        default = seen.entries["default"]
        # A default plan that rushes back to a set point would swing the next periods' prices.
        window = seen.reach | (seen.free & (np.arange(default.shape[1]) == 0))
        calm = np.where((seen.is_store | seen.is_room) & window, seen.later_mean(default), default)

        def centred(series: np.ndarray) -> Floats:
            return _centred(series, window) + _centred(series, seen.free & ~window)

        stride = (
            STRIDE * np.where(begins, FIRST_STRIDES, 1) * np.where(seen.is_room, ROOM_STRIDES, 1)
        )
        level = seen.rate_level()
        cycling = seen.is_store * CYCLE_COST * np.tanh((calm + in_time) / FULL_GAP)
        in_time = in_time - stride * np.tanh((centred(seen.pool_rate) / level + cycling) / FULL_GAP)
        in_space = in_space - stride * np.tanh((seen.rate - seen.pool_rate) / level / FULL_GAP)
        self._leans = np.clip([centred(in_time), in_space], -MOST_LEAN, MOST_LEAN)
        lean = self._leans.sum(axis=0)
        return calm + lean - seen.is_store * THRIFT_OF_STORES - seen.is_room * THRIFT_OF_ROOMS, lean

    def _remember(self, seen: Prospects, begins: Bools) -> Floats:
        """The leans of the step before, moved on by a period."""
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
    """Less its mean over `periods`, and zero in the others."""
    count = np.maximum(periods.sum(axis=1, keepdims=True), 1)
    return periods * (series - (series * periods).sum(axis=1, keepdims=True) / count)
