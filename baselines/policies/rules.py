"""The simplest baselines: no response, random actions, and each user's own optimum."""

from collections.abc import Mapping

import numpy as np

from cdr_env import ParallelEnv
from cdr_env.arrays import Floats
from cdr_env.simulation.signal_table import SignalLike, find_signal

from ..optimisers.response import follow_signal

Observations = Mapping[str, np.ndarray]


class Nominal:
    """No demand response: every device follows its default plan."""

    def act(self, env: ParallelEnv, observations: Observations) -> dict[str, Floats]:
        return env.default_actions()


class Random:
    """Every action is drawn uniformly from [-1, 1]."""

    def __init__(self) -> None:
        self._generator = np.random.default_rng()

    def reset(self, env: ParallelEnv, seed: int | None) -> None:
        self._generator = np.random.default_rng(seed)

    def act(self, env: ParallelEnv, observations: Observations) -> dict[str, Floats]:
        shapes = {agent: env.action_space(agent).shape for agent in env.agents}
        return {agent: self._generator.uniform(-1, 1, shape) for agent, shape in shapes.items()}


class Greedy:
    """At every step each user solves its own problem (5) on the published signal."""

    def __init__(self, signal: SignalLike = "intensity") -> None:
        self.signal = find_signal(signal).option
        self.env_options = {} if signal == "intensity" else {"signals": [signal]}

    def act(self, env: ParallelEnv, observations: Observations) -> dict[str, Floats]:
        return env.actions_for(follow_signal(env.outlook(), self.signal))
