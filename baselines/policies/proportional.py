"""The proportional rule, which has one parameter, and which a learned policy has to beat."""

import math
from collections.abc import Mapping
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np

from cdr_env import ParallelEnv, Scenario
from cdr_env.arrays import Floats
from cdr_env.envs.vector import VectorEnv
from cdr_env.errors import InputError
from cdr_env.simulation.scales import observation_scale
from cdr_env.simulation.signal_table import SignalLike, find_signal

FORMS = (None, "intensity", "marginal", "price", "average", "climate")
"""None is the bare `proportional`, which follows the price."""
GAINS: dict[str, tuple[float, ...]] = {
    "year39": (1.5, 2, 1.5, 1.25, 1.5, 1.25),
    "mixed39": (2, 1, 1.25, 1.25, 1, 1.25),
    "storage39": (1.5, 12, 0.5, 1.5, 1.5, 1.25),
    "feeder33": (8, 32, 12, 8, 6, 12),
    "grid118": (1.25, 256, 1, 1.25, 2, 1),
    "rts73": (5, 4, 2, 1.5, 3, 2.5),
    "cloud73": (5, 2.5, 2, 1.5, 3, 4),
    "outage73": (3, 2.5, 1, 1.25, 2, 1),
    "cars33": (256, 128, 32, 256, 12, 24),
}
"""For each of `FORMS`, the best gain on the scenario's validation days (`scripts/choose_gains.py`).

The bare form's gain gave the least total cost, and the others' the least climate cost.
"""
DEFAULT_GAIN = 2.0
LEAST_MEAN_PER_MWH, LEAST_MEAN_KG_PER_MWH = 20.0, 200.0
"""A mean nearer to zero counts as this much, so that tiny differences move little load."""


class Proportional:
    """A rule that draws more than the default plan while a signal is below its mean.

    The action is `default + gain × (mean - now) / |mean|`, where the mean is over the horizon. A
    pool's site takes the mean over all the pool's sites, so that work moves between buses too.

    Args:
        gain: By default, the gain that was tuned for the scenario of that name, or else 2.
        signal: The signal to follow, with a default gain that was tuned for climate cost. Without
            it, the rule follows the price, with a gain that was tuned for total cost.

    Raises:
        InputError: The gain is negative or not finite, or the signal is unknown.
    """

    signal: SignalLike = "price"
    _form: SignalLike | None = None
    env_options: Mapping[str, Any] = MappingProxyType({"signals": ("price",)})

    def __init__(self, gain: float | None = None, signal: SignalLike | None = None) -> None:
        if gain is not None and not (isinstance(gain, Real) and 0 <= gain < math.inf):
            raise InputError(f"gain: expected a number of at least 0, got {gain!r}")
        self.gain = gain
        if signal is not None:
            self.signal = self._form = find_signal(signal).option
            self.env_options = {"signals": (self.signal,)}

    def gain_for(self, scenario: Scenario) -> float:
        """Return the gain that was given, or else the one chosen for a scenario of this name."""
        tuned = dict[Any, float](zip(FORMS, GAINS.get(scenario.name, ()), strict=False))
        return tuned.get(self._form, DEFAULT_GAIN) if self.gain is None else self.gain

    def act(self, env: ParallelEnv, observations: Mapping[str, np.ndarray]) -> dict[str, Floats]:
        rows = np.array([observations[agent] for agent in env.agents])
        return dict(zip(env.agents, self.respond(rows, env, len(env.history)), strict=True))

    def respond(self, observations: np.ndarray, env: ParallelEnv | VectorEnv, step: int) -> Floats:
        """Return actions (..., 1) for the observations (..., entries) of `env` at this step."""
        scenario, names, signal = env.scenario, env.observation_names, find_signal(self.signal).name
        if f"{signal}[0]" not in names:
            raise InputError(f"signals: proportional needs [{signal!r}]")

        def read(series: str, count: int) -> Floats:
            first = names.index(f"{series}[0]")
            return observations[..., first : first + count].astype(float)

        periods = min(scenario.horizon_steps, scenario.episode_steps - step)
        ahead = read(f"pool_{signal}" if f"pool_{signal}[0]" in names else signal, periods)
        scale = observation_scale(scenario, self.signal, env.options.carbon_damage_per_t)
        mean, now = scale * (ahead.mean(axis=-1, keepdims=True) + 1), scale * (read(signal, 1) + 1)
        least = LEAST_MEAN_PER_MWH if find_signal(self.signal).in_dollars else LEAST_MEAN_KG_PER_MWH
        cheapness = (mean - now) / np.maximum(np.abs(mean), least)
        return np.clip(read("default", 1) + self.gain_for(scenario) * cheapness, -1, 1)
