"""`shipped`: for each of the suite's scenarios, the policy that did best on its validation days."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from cdr_env import ParallelEnv, Scenario

from .learned import FOR_THE_SUITE, LearnedPolicy, load_policy
from .names import PREFIX


def shipped_name(scenario: Scenario) -> str:
    """Return the name of the scenario's own policy, or else of the one trained on all tasks."""
    own = f"shipped-{scenario.name}"
    return own if own in FOR_THE_SUITE else "shipped-all"


class Shipped:
    """Plays each scenario with the policy that `shipped_name` gives."""

    env_options = MappingProxyType({"action": "schedule", "signals": ("price",)})

    def __init__(self) -> None:
        self._loaded: dict[str, LearnedPolicy] = {}

    def of(self, scenario: Scenario) -> LearnedPolicy:
        if scenario.name not in self._loaded:
            self._loaded[scenario.name] = load_policy(PREFIX + shipped_name(scenario))
        return self._loaded[scenario.name]

    def reset(self, env: ParallelEnv, seed: int | None = None) -> None:
        self.of(env.scenario).reset(env, seed)

    def act(
        self, env: ParallelEnv, observations: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        return self.of(env.scenario).act(env, observations)
