"""The native Gymnasium vector environment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cdr_env.envs.common import (
    action_box,
    as_action,
    central_infos,
    make_batch,
    observation_box,
    own_seed,
    wanted_episode,
)
from cdr_env.errors import InputError, check_choice


class CentralVectorEnv(VectorEnv):
    """Many episodes of `cdr_env/Central-v0`, stepped in one compiled call per thread.

    With `reset(seed=s)`, environment i plays as a single one with seed s + i. The reset options
    are `episode`, one for all or one each, and Gymnasium's `reset_mask`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = "paper39",
        threads: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **options: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode: only a single environment renders")
        mode: Any = getattr(autoreset_mode, "value", autoreset_mode)
        check_choice("autoreset_mode", mode, tuple(known.value for known in AutoresetMode))
        self.autoreset_mode = AutoresetMode(mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode}
        self._batch = batch = make_batch(scenario, num_envs, threads, **options)
        self.num_envs, self.scenario = batch.size, batch.scenario
        self.single_action_space = action_box(batch.state.users.action[0].size)
        self.single_observation_space = observation_box(len(batch.state_names))
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    @property
    def solver_stats(self) -> dict[str, int]:
        return self._batch.solver_stats

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        episode, everyone = wanted_episode(options), np.ones(self.num_envs, bool)
        mask = np.asarray((options or {}).get("reset_mask", everyone))
        if mask.shape != everyone.shape or mask.dtype != bool:
            raise InputError(f"reset_mask: expected {self.num_envs} booleans, got {mask}")
        self._batch.reset(seed, episode, mask)
        super().reset(seed=own_seed(seed))
        return self._batch.global_view(), self._infos(mask)

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        batch, users = self._batch, self._batch.state.users
        joint = as_action("the central agents", actions, (self.num_envs, users.action[0].size))
        next_step = self.autoreset_mode == AutoresetMode.NEXT_STEP
        batch.step(joint.reshape(users.action.shape), batch.ended if next_step else None)
        rewards, ended, everyone = (
            users.reward.mean(axis=1),
            batch.ended,
            np.ones(self.num_envs, bool),
        )
        final: dict[str, Any] = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and ended.any():
            last = np.fromiter(batch.global_view(), object, self.num_envs)
            final = {"final_obs": np.where(ended, last, None), "final_info": self._infos(ended)}  # type: ignore[call-overload]
            final |= {"_final_obs": ended.copy(), "_final_info": ended.copy()}
            batch.restart(ended)
        return batch.global_view(), rewards, ended, ~everyone, self._infos(everyone) | final

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_batch"):  # Gymnasium 1.2 also closes one whose arguments were refused
            self._batch.close()

    def _infos(self, mask: np.ndarray) -> dict[str, Any]:
        infos = {name: value * mask for name, value in central_infos(self._batch).items()}
        return infos | {f"_{name}": mask.copy() for name in infos}
