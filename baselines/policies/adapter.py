"""Convert observations to a network's inputs and its outputs to actions, in training and play."""

from collections.abc import Sequence

import numpy as np

from cdr_env.errors import InputError

from .announcing import Announcer
from .features import Features
from .observations import ObservationParser

MOST_CORRECTION = 2.0
"""Enough to take an action from one of its limits to the other."""
LEAN_NOW, LEAN_AHEAD = np.array([0, 1, 2]), np.array([4, 9])


class NetworkAdapter:
    """Observations become `size` inputs, and the outputs for those inputs become actions.

    Where the policy `announces`, its one output corrects the first period of the `Announcer`'s
    schedule, and it also reads how that schedule leans.
    """

    def __init__(self, features: str, names: Sequence[str], announces: bool = False) -> None:
        self.features, self.announces = Features(features, names), announces
        self.size = self.features.size
        if announces:
            self.size += len(LEAN_NOW) + len(LEAN_AHEAD)
            self._read, self._announce = ObservationParser(names, "price"), Announcer()
            if "price" not in self._read.signals:
                raise InputError("signals: a policy that announces schedules needs price")

    def inputs(self, observations: np.ndarray) -> np.ndarray:
        if not self.announces:
            return self.features(observations)
        seen = self._read(observations)
        self._schedules, lean = self._announce(seen)
        soon = lean.take(LEAN_NOW, axis=1, mode="clip")
        ahead = seen.mean_gaps(lean).take(LEAN_AHEAD, axis=1, mode="clip")
        return np.concatenate([self.features(observations), soon, ahead], axis=1, dtype=np.float32)

    def actions(self, outputs: np.ndarray) -> np.ndarray:
        if not self.announces:
            return outputs
        schedules = self._schedules.copy()
        schedules[:, :1] += MOST_CORRECTION * outputs
        return schedules
