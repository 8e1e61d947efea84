"""A task: the scenario, episodes and seed on which every policy of a benchmark is tested."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cdr_env import Scenario
from cdr_env.arrays import Ints
from cdr_env.errors import check_integer
from cdr_env.scenario.digest import scenario_digest, sessions_digest
from cdr_env.simulation.options import DEFAULT_CARBON_DAMAGE_PER_T

from ..days import days_of, spread_evenly, week_of
from ..play.deviations import check_searchable
from ..policies.registry import PolicySpec

BASELINE = PolicySpec("nominal")
"""The policy that scores 0."""


class Objective(NamedTuple):
    measure: str
    """The measure in which a suite's scores count savings."""
    reference: PolicySpec
    """The policy that scores 1 in a suite."""
    policies: str
    """What is played on a scenario if no policies are listed."""
    suite_policies: str


_RULES = "proportional+intensity,proportional+climate"
OBJECTIVES = {
    "cost": Objective(
        "total_cost", PolicySpec("social", replan=True), "greedy,iterative,social", "proportional"
    ),
    "climate": Objective("climate_cost", PolicySpec("climate", replan=True), _RULES, _RULES),
}


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    """A scenario's one task has no name."""
    scenario: Scenario
    split: str
    episodes: tuple[int, ...]
    seed: int
    solver: str
    objective: str = "cost"
    carbon_damage_per_t: float = DEFAULT_CARBON_DAMAGE_PER_T
    deviations: bool = False
    """Whether each episode is searched for what an owner could gain by deviating alone."""
    surprise: bool = False
    """Whether each episode's loads are played again as truthful schedules."""

    def __post_init__(self) -> None:
        if self.deviations:
            check_searchable(self.scenario)

    @cached_property
    def scenario_hash(self) -> str:
        return scenario_digest(self.scenario)

    @cached_property
    def sessions_hash(self) -> str | None:
        return sessions_digest(self.scenario)

    @cached_property
    def days(self) -> dict[int, tuple[str, ...]]:
        return {episode: days_of(self.scenario, [episode]) for episode in self.episodes}

    @cached_property
    def weeks(self) -> Ints:
        return np.array([week_of(self.scenario, episode) for episode in self.episodes])

    @property
    def env_options(self) -> dict[str, Any]:
        """The options of the environment that the benchmark sets, whatever a policy asks for."""
        return {"solver": self.solver, "carbon_damage_per_t": self.carbon_damage_per_t}

    @property
    def saving_of(self) -> str:
        """The objective's measure, which leaves out the users' costs where devices have none."""
        is_plain = self.objective == "cost" and not self.scenario.has_device_cost
        return "cost" if is_plain else OBJECTIVES[self.objective].measure


def spread_over(episodes: Sequence[int], wanted: int | None, name: str) -> tuple[int, ...]:
    """Choose `wanted` of the episodes of the split or task `name`, evenly spread, or all."""
    count = len(episodes) if wanted is None else check_integer("--episodes", wanted, 1)
    if count > len(episodes):
        print(f"note: {name} has only {len(episodes)} of the {count} episodes", file=sys.stderr)
    return spread_evenly(episodes, min(count, len(episodes)))
