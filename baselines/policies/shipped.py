"""The shipped families of policies, which play each task of a suite with that task's own policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cdr_env import ParallelEnv, Scenario
from cdr_env.errors import check_choice

from .learned import FAMILIES, FOR_THE_SUITE, LearnedPolicy, load_policy
from .names import PREFIX


def shipped_name(scenario: Scenario, family: str = "shipped") -> str:
    """Return the name of the scenario's own policy, or else of the one trained on all tasks."""
    own = f"{family}-{scenario.name}"
    return own if own in FOR_THE_SUITE and "-" not in scenario.name else f"{family}-all"


class Shipped:
    """Plays each scenario with the policy that `shipped_name` gives.

    Args:
        family: One of `FAMILIES`.
    """

    def __init__(self, family: str = "shipped") -> None:
        self.family = check_choice("family", family, FAMILIES)
        self.env_options: Mapping[str, Any] = load_policy(f"{PREFIX}{family}-all").env_options
        self._loaded: dict[str, LearnedPolicy] = {}

    def of(self, scenario: Scenario) -> LearnedPolicy:
        if scenario.name not in self._loaded:
            self._loaded[scenario.name] = load_policy(PREFIX + shipped_name(scenario, self.family))
        return self._loaded[scenario.name]

    def reset(self, env: ParallelEnv, seed: int | None = None) -> None:
        self.of(env.scenario).reset(env, seed)

    def act(
        self, env: ParallelEnv, observations: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        return self.of(env.scenario).act(env, observations)
