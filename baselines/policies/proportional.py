"""A rule with one parameter, which a learned policy has to beat."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from types import MappingProxyType

import numpy as np

from cdr_env import ParallelEnv, Scenario
from cdr_env.arrays import Floats
from cdr_env.errors import InputError
from cdr_env.simulation.scales import observation_scale

GAINS = {
    "year39": 1.5,
    "mixed39": 2.0,
    "storage39": 1.5,
    "feeder33": 8.0,
    "grid118": 1.25,
    "rts73": 5.0,
    "cloud73": 5.0,
}
"""The best on each scenario's validation days, by `scripts/choose_gains.py`."""
DEFAULT_GAIN = 2.0
LEAST_MEAN_PER_MWH = 20.0
"""A mean price nearer to zero counts as this much, so that a few cents move little load."""


class Proportional:
    """action = default + gain × (mean price over the horizon - price now) / |that mean|.

    Each user reads its own observation alone. A pool's site takes the mean over all the pool's
    sites, so that work moves between buses as it does between hours. Without a `gain`, it is the
    one chosen for the scenario of that name, or else `DEFAULT_GAIN`.
    """

    env_options = MappingProxyType({"signals": ("price",)})

    def __init__(self, gain: float | None = None) -> None:
        if gain is not None and not (isinstance(gain, Real) and 0 <= gain < math.inf):
            raise InputError(f"gain: expected a number of at least 0, got {gain!r}")
        self.gain = gain

    def gain_for(self, scenario: Scenario) -> float:
        """Return the gain that was given, or else the one chosen for a scenario of this name."""
        return GAINS.get(scenario.name, DEFAULT_GAIN) if self.gain is None else self.gain

    def act(self, env: ParallelEnv, observations: Mapping[str, np.ndarray]) -> dict[str, Floats]:
        scenario, gain = env.scenario, self.gain_for(env.scenario)
        periods = min(scenario.horizon_steps, scenario.episode_steps - len(env.history))
        rows = np.array([observations[agent] for agent in env.agents])
        actions = respond(
            rows, env.observation_names, periods, gain, observation_scale(scenario, "price")
        )
        return dict(zip(env.agents, actions, strict=True))


def respond(
    observations: np.ndarray, names: Sequence[str], periods: int, gain: float, scale: float
) -> Floats:
    """Actions (..., 1) for observations (..., names), whose horizon has `periods` left."""
    if "price[0]" not in names:
        raise InputError("signals: proportional needs ['price']")

    def read(series: str, count: int) -> Floats:
        first = names.index(f"{series}[0]")
        return observations[..., first : first + count].astype(float)

    ahead = read("pool_price" if "pool_price[0]" in names else "price", periods)
    mean = scale * (ahead.mean(axis=-1, keepdims=True) + 1)
    now = scale * (read("price", 1) + 1)
    cheapness = (mean - now) / np.maximum(np.abs(mean), LEAST_MEAN_PER_MWH)
    return np.clip(read("default", 1) + gain * cheapness, -1, 1)
