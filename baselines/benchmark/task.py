"""A task: the scenario, episodes and seed on which every policy of a benchmark is tested."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cdr_env import Scenario
from cdr_env.dispatch.dispatcher import SOLVERS
from cdr_env.errors import InputError, check_choice, check_integer
from cdr_env.scenario.digest import scenario_digest
from cdr_env.simulation.options import DEFAULT_CARBON_DAMAGE_PER_T

from ..days import spread_evenly
from ..deviations import check_searchable


@dataclass(frozen=True, eq=False)
class Task:
    scenario: Scenario
    split: str
    episodes: tuple[int, ...]
    seed: int
    solver: str
    objective: str = "cost"
    carbon_damage_per_t: float = DEFAULT_CARBON_DAMAGE_PER_T
    deviations: bool = False
    """Whether each episode is searched for what an owner could gain by deviating alone."""

    def __post_init__(self) -> None:
        if self.deviations:
            check_searchable(self.scenario)

    @cached_property
    def scenario_hash(self) -> str:
        return scenario_digest(self.scenario)

    @property
    def env_options(self) -> dict[str, object]:
        """The options of the environment that the benchmark sets, whatever a policy asks for."""
        return {"solver": self.solver, "carbon_damage_per_t": self.carbon_damage_per_t}


def make_task(
    scenario: Scenario,
    split: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    solver: str = "fast",
    **scoring: Any,
) -> Task:
    """Check the options. The split is `test` by default, or `all` if the scenario has none.

    `scoring` may give the task's `objective`, `carbon_damage_per_t` and `deviations`.
    """
    if split is None:
        split = "test" if scenario.splits.get("test") else "all"
    split_episodes = scenario.splits[check_choice("--split", split, tuple(scenario.splits))]
    if not split_episodes:
        raise InputError(f"--split: {scenario.name} has no episodes in {split}")
    chosen = spread_over(split_episodes, episodes, split)
    seed, solver = check_integer("--seed", seed, 0), check_choice("--solver", solver, SOLVERS)
    return Task(scenario, split, chosen, seed, solver, **scoring)


def spread_over(episodes: Sequence[int], wanted: int | None, name: str) -> tuple[int, ...]:
    """Choose `wanted` of the episodes of the split or task `name`, evenly spread, or all."""
    count = len(episodes) if wanted is None else check_integer("--episodes", wanted, 1)
    if count > len(episodes):
        print(f"note: {name} has only {len(episodes)} of the {count} episodes", file=sys.stderr)
    return spread_evenly(episodes, min(count, len(episodes)))
