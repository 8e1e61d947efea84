"""The shipped families of policies, which play each task of a suite with that task's own policy."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from cdr_env import ParallelEnv, Scenario
from cdr_env.errors import check_choice
from cdr_env.simulation.options import DEFAULT_CARBON_DAMAGE_PER_T

from .learned import FAMILIES, FOR_THE_SUITE, LearnedPolicy, load_policy
from .names import PREFIX

TRACK_SIGNALS = {"intensity": (), "informed": ("marginal", "price", "average", "climate")}
"""The signals that the policies of each track observe, beside the intensity."""


def shipped_name(scenario: Scenario, family: str = "shipped") -> str:
    """Return the name of the scenario's own policy, or else of the one trained on all tasks."""
    own = f"{family}-{scenario.name}"
    return own if own in FOR_THE_SUITE and "-" not in scenario.name else f"{family}-all"


class Shipped:
    """Plays each scenario with the policy that `shipped_name` gives.

    Args:
        family: `shipped`, `shipped-intensity` or `shipped-informed`.
    """

    family = "shipped"
    env_options: Mapping[str, Any] = MappingProxyType({"action": "schedule", "signals": ("price",)})

    def __init__(self, family: str = "shipped") -> None:
        self._loaded: dict[str, LearnedPolicy] = {}
        if check_choice("family", family, FAMILIES) != "shipped":
            signals = list(TRACK_SIGNALS[family.removeprefix("shipped-")])
            self.family, self.env_options = family, {"action": "setpoint", "signals": signals}
            if signals:
                self.env_options["carbon_damage_per_t"] = DEFAULT_CARBON_DAMAGE_PER_T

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
