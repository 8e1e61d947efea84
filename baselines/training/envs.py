"""The environment as the learner sees it, and the validation that judges what it learned."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from cdr_env import Scenario
from cdr_env.envs.sb3 import SharedPolicyVecEnv
from cdr_env.envs.vector import CentralVectorEnv, VectorEnv

from ..learned import LearnedPolicy
from .features import Features
from .settings import Settings
from .shaping import step_for_savings

LARGEST_REWARD = 10.0
"""After the gain. One period at the emergency price would otherwise swamp a whole update."""


class TrainingEnv(SharedPolicyVecEnv):
    """Gives features for observations and, with `shaped_reward`, rewards with less noise.

    For `mappo`, each slot's features are followed by what only the critic reads: the mean of the
    features of its episode's agents, and the operator's part of the global state.
    """

    def __init__(self, scenario: Scenario, settings: Settings, threads: int = 1) -> None:
        options: dict[str, Any] = {"reward": settings.reward, "signals": settings.signals}
        super().__init__(scenario, settings.parallel_episodes, threads, settings.central, **options)
        self.settings = settings
        self.features = Features(settings.features, self.observation_names)
        last_users = f"{self._batch.agents[-1]}.{self.observation_names[-1]}"
        self._operators = (
            self._batch.state_names.index(last_users) + 1 if settings.algo == "mappo" else None
        )
        self.observation_space = Box(-np.inf, np.inf, self._observations().shape[1:], np.float32)

    def step_wait(self) -> VecEnvStepReturn:
        batch = self._batch
        if self.settings.shaped_reward:
            rewards = step_for_savings(batch, self._actions)
        else:
            batch.step(self._actions)
            rewards = batch.rewards
        rewards = self.settings.reward_gain * rewards.reshape(self.num_envs, -1).mean(axis=1)
        ended = batch.ended
        if ended.any():  # nothing follows the end, so no learner needs the last observation
            batch.restart(ended)
        rewards = rewards.clip(-LARGEST_REWARD, LARGEST_REWARD).astype(np.float32)
        return self._observations(), rewards, ended.repeat(self._per_episode), self._infos()

    def _observations(self) -> np.ndarray:
        own = self.features(super()._observations())
        if self._operators is None:
            return own
        mean = own.reshape(self._batch.size, self._per_episode, -1).mean(axis=1)
        shared = np.hstack([mean, self._envs.state()[:, self._operators :]])
        return np.hstack([own, shared.repeat(self._per_episode, axis=0)])

    def _infos(self) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]


class Validation:
    """Plays fixed episodes, spread evenly over a split, each with seed 0 and the true reward."""

    def __init__(
        self, scenario: Scenario, settings: Settings, split: str, threads: int = 1
    ) -> None:
        pool = np.array(scenario.splits[split])
        count = min(settings.validation_episodes, len(pool))
        self.episodes = pool[(2 * np.arange(count) + 1) * len(pool) // (2 * count)].tolist()
        view = CentralVectorEnv if settings.central else VectorEnv
        self._envs = view(
            count, scenario, threads, reward=settings.reward, signals=settings.signals
        )

    def __call__(self, policy: LearnedPolicy) -> dict[str, float]:
        """The means per episode that a curve's `Point` holds."""
        envs = self._envs
        seen, _ = envs.reset(seed=[0] * envs.num_envs, options={"episode": self.episodes})
        for _ in range(envs.scenario.episode_steps):
            envs.advance(policy.predict(seen.reshape(-1, seen.shape[-1])))
            seen = envs.observe()
        means = {name: float(total.mean()) for name, total in envs.totals.items()}
        charged = -means["reward"] * len(envs.possible_agents) * envs.reward_scale
        objective = means["total_cost"] if envs.options.reward in ("system", "price") else charged
        shown = ("reward", "cost", "emissions_kg", "footprint_kg")
        return {"objective": objective} | {name: means[name] for name in shown}

    def close(self) -> None:
        self._envs.close()
