"""The simplest baselines: no response, random actions, and each user's own optimum."""

from collections.abc import Mapping

import numpy as np

from cdr_env import ParallelEnv
from cdr_env.arrays import Floats
from cdr_env.errors import check_choice
from cdr_env.simulation.options import SIGNALS

from ..optimisers.response import best_response, scaled_costs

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

    def __init__(self, signal: str = "intensity") -> None:
        self.signal = check_choice("signal", signal, SIGNALS)
        self.env_options = {} if signal == "intensity" else {"signals": [signal]}

    def act(self, env: ParallelEnv, observations: Observations) -> dict[str, Floats]:
        outlook, actions = env.outlook(), {}
        for owner in outlook.owners:
            sites = [outlook.users[u] for u in owner.users]
            columns = [(s.signal(self.signal), s.tank_kg_per_mwh, s.default_mw) for s in sites]
            values, tanks, default_mw = np.moveaxis(np.array(columns), 0, -1)
            cost = scaled_costs(owner, sites, self.signal, values, tanks)
            for site, load_mw in zip(sites, best_response(owner, cost, default_mw).T, strict=True):
                actions[site.name] = env.action_for(site.name, load_mw)
        return actions
