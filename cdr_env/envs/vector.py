"""The native Gymnasium vector environments: every user an agent, or one agent for them all."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from cdr_env.arrays import Bools, Floats
from cdr_env.envs.common import (
    CENTRAL_INFO,
    action_box,
    as_action,
    central_infos,
    make_batch,
    observation_box,
    own_seed,
    wanted_episode,
)
from cdr_env.envs.totals import Totals
from cdr_env.errors import InputError, check_choice
from cdr_env.simulation.measures import INFO_NAMES


class VectorEnv(gymnasium.vector.VectorEnv):
    """Many episodes of `ParallelEnv`, stepped in one compiled call per thread.

    Actions and observations have shape (envs, agents, entries), and rewards and infos
    (envs, agents), in the order of `possible_agents`. An episode's agents end together, so
    `terminated` and `truncated` have shape (envs,).

    With `reset(seed=s)`, environment i plays as a single one with seed s + i. The reset options
    are `episode`, one for all or one each, and Gymnasium's `reset_mask`.
    """

    info_names: tuple[str, ...] = INFO_NAMES
    _acting = "the agents"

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
        self.batch = batch = make_batch(scenario, num_envs, threads, **options)
        self.num_envs, self.scenario, self.options = batch.size, batch.scenario, batch.options
        self.possible_agents, self.reward_scale = list(batch.agents), batch.reward_scale
        self.observation_names, self.single_action_space = self._layout()
        self.single_observation_space = observation_box(*self._observation_shape())
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._action_shape = (self.num_envs, *self.single_action_space.shape)
        self._info_keys = (*self.info_names, *(f"_{name}" for name in self.info_names))
        self._totals = Totals(batch)

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.batch.state_names

    @cached_property
    def single_state_space(self) -> Box:
        return observation_box(len(self.state_names))

    @property
    def solver_stats(self) -> dict[str, int]:
        return self.batch.solver_stats

    @property
    def draws(self) -> dict[str, Floats]:
        """(envs,) What the current episodes drew for each profile that has `vary`."""
        return self.batch.draws

    @property
    def totals(self) -> dict[str, Floats]:
        """(envs,) Of the episode that each environment last finished, and NaN before its first."""
        return self._totals.last_finished()

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        episode, everyone = wanted_episode(options, "reset_mask"), np.ones(self.num_envs, bool)
        mask = np.asarray((options or {}).get("reset_mask", everyone))
        if mask.shape != everyone.shape or mask.dtype != bool:
            raise InputError(f"reset_mask: expected {self.num_envs} booleans, got {mask}")
        self.batch.reset(seed, episode, mask)
        self._totals.clear(mask)
        super().reset(seed=own_seed(seed))
        return self.observe(), self._infos(mask)

    def step(self, actions: Any) -> tuple[np.ndarray, Floats, Bools, Bools, dict[str, Any]]:
        rewards, ended = self.advance(as_action(self._acting, actions, self._action_shape))
        everyone = np.ones(self.num_envs, bool)
        final: dict[str, Any] = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and ended.any():
            last = np.fromiter(self.observe(), object, self.num_envs)
            final = {"final_obs": np.where(ended, last, None), "final_info": self._infos(ended)}  # type: ignore[call-overload]
            final |= {"_final_obs": ended.copy(), "_final_info": ended.copy()}
            self.batch.restart(ended)
        return self.observe(), rewards, ended, ~everyone, self._infos(everyone) | final

    def state(self) -> np.ndarray:
        """(envs, entries) The global view, for centralised critics."""
        return self.batch.global_view()

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "batch"):  # Gymnasium 1.2 also closes one whose arguments were refused
            self.batch.close()

    # The parts of a step, for views that pack them in another way.

    def advance(self, actions: Floats) -> tuple[Floats, Bools]:
        """Gives the rewards, and which episodes have ended."""
        batch, next_step = self.batch, self.autoreset_mode == AutoresetMode.NEXT_STEP
        batch.step(actions.reshape(batch.action_shape), batch.ended if next_step else None)
        self._totals.add_step(ended := batch.ended)
        return self._rewards(), ended

    def observe(self) -> np.ndarray:
        return self.batch.observations.copy()

    def info_table(self) -> Floats:
        """Its last axis is that of `info_names`. It may be a view."""
        return self.batch.infos

    def _layout(self) -> tuple[tuple[str, ...], Box]:
        return self.batch.observation_names, action_box(*self.batch.action_shape[1:])

    def _observation_shape(self) -> tuple[int, ...]:
        return self.batch.observations.shape[1:]

    def _rewards(self) -> Floats:
        return self.batch.rewards.copy()

    def _infos(self, mask: Bools) -> dict[str, Any]:
        columns = np.ascontiguousarray((self.info_table().T * mask).swapaxes(1, -1))
        masks = mask[None].repeat(len(columns), axis=0)
        return dict(zip(self._info_keys, [*columns, *masks], strict=True))


class CentralVectorEnv(VectorEnv):
    """Many episodes of `cdr_env/Central-v0`. No array has an axis for agents."""

    info_names = CENTRAL_INFO
    _acting = "the central agents"

    def observe(self) -> np.ndarray:
        return self.state()

    def info_table(self) -> Floats:
        return central_infos(self.batch)

    def _layout(self) -> tuple[tuple[str, ...], Box]:
        _, agents, entries = self.batch.action_shape
        return self.state_names, action_box(agents * entries)

    def _observation_shape(self) -> tuple[int, ...]:
        return (len(self.state_names),)

    def _rewards(self) -> Floats:
        return self.batch.rewards.mean(axis=1)


def vector_env(scenario: Any = "paper39", num_envs: int = 1, **options: Any) -> VectorEnv:
    """Many episodes at once, with an axis for agents.

    It takes `threads`, `autoreset_mode` and the options of `ParallelEnv`. See `VectorEnv`.
    """
    return VectorEnv(num_envs, scenario, **options)
