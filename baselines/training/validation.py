"""Judge what a run has learned."""

from collections.abc import Sequence

import numpy as np

from cdr_env import Scenario
from cdr_env.envs.vector import VectorEnv
from cdr_env.simulation.options import SYSTEM_REWARDS

from ..days import selection_split, spread_evenly
from ..play.episode import play_together
from ..policies.learned import LearnedPolicy
from .envs import make_vector
from .settings import Settings

OBJECTIVES = {
    **dict.fromkeys(("price", "system"), "total_cost"),
    **dict.fromkeys(("climate", "system_climate"), "climate_cost"),
}
"""The total that selects the best policy. For other rewards it is what they charge all users."""
SHOWN = ("reward", "cost", "emissions_kg", "footprint_kg")


class Validation:
    """Plays fixed episodes, spread evenly over a split, each with seed 0 and the true reward."""

    def __init__(self, scenarios: Sequence[Scenario], settings: Settings, threads: int = 1) -> None:
        self._vectors = []
        for scenario in scenarios:
            split_episodes = scenario.splits[selection_split(scenario)]
            count = min(settings.validation_episodes, len(split_episodes))
            episodes = spread_evenly(split_episodes, count)
            self._vectors.append((make_vector(scenario, settings, count, threads), episodes))

    def __call__(self, policy: LearnedPolicy) -> dict[str, float]:
        """The means per episode that a curve's `CurvePoint` holds, and their means over scenarios.

        Objectives are first brought to the size of the first scenario's, so that each counts.
        """
        played = [_play(policy, *each) for each in self._vectors]
        sizes = [_dollars(envs) * envs.scenario.episode_steps for envs, _ in self._vectors]
        for means, size in zip(played, sizes, strict=True):
            means["objective"] *= sizes[0] / size
        return {name: float(np.mean([means[name] for means in played])) for name in played[0]}

    def close(self) -> None:
        for envs, _ in self._vectors:
            envs.close()


def _play(policy: LearnedPolicy, envs: VectorEnv, episodes: Sequence[int]) -> dict[str, float]:
    act = policy.actor(envs.observation_names)
    totals = play_together(envs, lambda seen, _: act(seen.reshape(-1, seen.shape[-1])), episodes)
    means = {name: float(total.mean()) for name, total in totals.items()}
    charged = -means["reward"] * _dollars(envs)
    objective = means[total] if (total := OBJECTIVES.get(str(envs.options.reward))) else charged
    return {"objective": objective} | {name: means[name] for name in SHOWN}


def _dollars(envs: VectorEnv) -> float:
    """Return the cost, in $, that a reward of -1 for every agent stands for."""
    is_shared = envs.options.reward in SYSTEM_REWARDS
    return envs.reward_scale * (1 if is_shared else len(envs.possible_agents))
