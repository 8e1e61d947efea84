"""The environment as the learner sees it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from cdr_env import Scenario
from cdr_env.envs.common import action_box
from cdr_env.envs.sb3 import SlotVecEnv
from cdr_env.envs.vector import CentralVectorEnv, VectorEnv
from cdr_env.errors import InputError

from ..policies.adapter import NetworkAdapter
from ..policies.features import PORTABLE
from .settings import Settings
from .shaping import step_for_corrections

LARGEST_REWARD = 10.0
"""After the gain. One period at the emergency price would otherwise swamp a whole update."""


def make_vector(
    scenario: Scenario, settings: Settings, count: int, threads: int, shaped: bool = False
) -> VectorEnv:
    view = CentralVectorEnv if settings.central else VectorEnv
    keys = {"action", "reward", "signals", "carbon_damage_per_t", "blind"}
    return view(
        count, scenario, threads, "Disabled", shaped=shaped, **settings.model_dump(include=keys)
    )


class ScenarioSlots:
    """One scenario's episodes, with a slot for each agent of each."""

    def __init__(self, scenario: Scenario, settings: Any, count: int, threads: int) -> None:
        announces, self.settings = settings.action == "schedule", settings
        shaped = getattr(settings, "shaped_reward", False) and not announces
        self.envs = make_vector(scenario, settings, count, threads, shaped)
        self.adapter = NetworkAdapter(settings.features, self.envs.observation_names, announces)
        self.agents = 1 if settings.central else len(scenario.users)
        self.slots = count * self.agents
        self._operators = [
            column
            for column, name in enumerate(self.envs.state_names)
            if name.startswith(("fixed_load[", "available["))
        ]

    def inputs(self) -> np.ndarray:
        """For `mappo`, what only the critic reads comes last.

        That is the mean input of the episode's agents, and the operator's forecasts.
        """
        own = self.adapter.inputs(self.envs.observe().reshape(self.slots, -1))
        if not self.settings.has_central_critic:
            return own
        mean = own.reshape(self.envs.num_envs, self.agents, -1).mean(axis=1)
        shared = np.hstack([mean, self.envs.state()[:, self._operators]])
        return np.hstack([own, shared.repeat(self.agents, axis=0)])

    def step(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each slot's reward, and whether its episode ended."""
        batch = self.envs.batch
        actions = self.adapter.actions(outputs).reshape(batch.action_shape)
        if self.settings.shaped_reward and self.adapter.announces:
            uncorrected = self.adapter.actions(0 * outputs).reshape(batch.action_shape)
            rewards = step_for_corrections(batch, actions, uncorrected)
        else:
            batch.step(actions)
            rewards = batch.rewards
        rewards, ended = rewards.reshape(self.slots, -1).mean(axis=1), batch.ended
        if ended.any():  # nothing follows the end, so no learner needs the last observation
            batch.restart(ended)
        return rewards, ended.repeat(self.agents)


class TrainingEnvs(SlotVecEnv):
    """The slots of each scenario in turn. Each scenario has about as many as the others."""

    def __init__(self, scenarios: Sequence[Scenario], settings: Any, threads: int = 1) -> None:
        _check_alike(scenarios, settings)
        self.scenarios, self.settings = scenarios, settings
        users = np.array([len(scenario.users) for scenario in scenarios])
        users = users.clip(1, getattr(settings, "sampled_agents", None))
        counts = np.rint(settings.parallel_episodes * users.mean() / len(users) / users)
        self.groups = [
            ScenarioSlots(scenario, settings, max(int(count), 1), threads)
            for scenario, count in zip(scenarios, counts, strict=True)
        ]
        first, self._ends = self.groups[0], np.cumsum([group.slots for group in self.groups])
        self.episode_steps = max(scenario.episode_steps for scenario in scenarios)
        learners = sum(
            group.envs.num_envs * min(group.agents, int(count))
            for group, count in zip(self.groups, users, strict=True)
        )
        self.batch_steps = learners * self.episode_steps
        """The number of decisions that are learned from in one batch of episodes."""
        self.actor_inputs = first.adapter.size
        inputs = Box(-np.inf, np.inf, first.inputs().shape[1:], np.float32)
        super().__init__(
            int(self._ends[-1]), inputs, action_box(int(users[0]) if settings.central else 1)
        )

    def reset(self) -> np.ndarray:
        """After `seed(s)`, episode i takes s + i."""
        seed = self._seeds[0]
        for group in self.groups:
            group.envs.reset(seed=seed)
            seed = None if seed is None else seed + group.envs.num_envs
        self._reset_seeds()
        return self._inputs()

    def step_async(self, actions: np.ndarray) -> None:
        self._outputs = np.split(actions.astype(float), self._ends[:-1])

    def step_wait(self) -> VecEnvStepReturn:
        steps = [group.step(own) for group, own in zip(self.groups, self._outputs, strict=True)]
        rewards, ended = map(np.concatenate, zip(*steps, strict=True))
        rewards = (self.settings.reward_gain * rewards).clip(-LARGEST_REWARD, LARGEST_REWARD)
        return self._inputs(), rewards.astype(np.float32), ended, [{} for _ in ended]

    def close(self) -> None:
        for group in self.groups:
            group.envs.close()

    def _inputs(self) -> np.ndarray:
        return np.concatenate([group.inputs() for group in self.groups])


def _check_alike(scenarios: Sequence[Scenario], settings: Settings) -> None:
    first, names = scenarios[0], [scenario.name for scenario in scenarios]
    if len(scenarios) > 1 and settings.features not in PORTABLE:
        raise InputError(
            "features: several scenarios need a shared policy, with the setting features: portable"
        )
    for scenario in scenarios[1:]:
        if names.count(scenario.name) > 1:
            raise InputError(f"expected scenarios of different names, got {scenario.name} twice")
        for key in ("step_hours", "horizon_steps"):
            if (own := getattr(scenario, key)) != getattr(first, key):
                raise InputError(
                    f"{scenario.name}: expected the {key} of {first.name}, "
                    f"{getattr(first, key):g}, got {own:g}"
                )
