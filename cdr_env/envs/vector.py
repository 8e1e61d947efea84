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
    """A Gymnasium vector environment with a further axis for agents.

    Observations have shape (envs, agents, entries), and rewards and each info (envs, agents), in
    the order of `possible_agents`. An episode's agents end together, so `terminated`, `truncated`
    and the infos' masks have shape (envs,).

    Args:
        num_envs: The number of episodes that run at once.
        scenario: A registered name, the path of a scenario file, a mapping, or a `Scenario`.
        threads: The number of threads that share the episodes. It does not change the results.
        autoreset_mode: One of Gymnasium's modes: "NextStep", "SameStep" or "Disabled".
        render_mode: Must be None, since only a single environment renders.
        **options: The keywords of `ParallelEnv`.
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
        """The name of each entry of `state()`."""
        return self.batch.state_names

    @cached_property
    def single_state_space(self) -> Box:
        """The space of one row of `state()`."""
        return observation_box(len(self.state_names))

    @property
    def solver_stats(self) -> dict[str, int]:
        """Counts of `solves`, `iterations`, `retries` and `fallbacks` since construction."""
        return self.batch.solver_stats

    @property
    def draws(self) -> dict[str, Floats]:
        """What the current episodes drew for each profile that has `vary`, each shape (envs,)."""
        return self.batch.draws

    @property
    def totals(self) -> dict[str, Floats]:
        """The totals of each environment's last finished episode, or NaN, each shape (envs,)."""
        return self._totals.last_finished()

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start new episodes.

        Args:
            seed: One seed for each environment, or a number s, which gives environment i s + i.
            options: "episode" is one episode's number for all environments, or one for each.
                "reset_mask", of shape (envs,), is true for the environments to reset.

        Returns:
            The observations and the infos.

        Raises:
            InputError: A seed, an episode or the mask is wrong.
        """
        episode, everyone = wanted_episode(options, "reset_mask"), np.ones(self.num_envs, bool)
        mask = np.asarray((options or {}).get("reset_mask", everyone))
        if mask.shape != everyone.shape or mask.dtype != bool:
            raise InputError(f"reset_mask: expected {self.num_envs} booleans, got {mask}")
        self.batch.reset(seed, episode, mask)
        self._totals.clear(mask)
        super().reset(seed=own_seed(seed))
        return self.observe(), self._infos(mask)

    def step(self, actions: Any) -> tuple[np.ndarray, Floats, Bools, Bools, dict[str, Any]]:
        """Execute one period of every episode.

        Args:
            actions: Shape (envs, agents, 1), or (envs, agents, horizon_steps) for schedules.

        Returns:
            The observations, rewards, terminations, truncations and infos.

        Raises:
            InputError: The actions have the wrong shape or are not finite, or a reset is due.
            SolverError: No solver finds a dispatch.
        """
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
        """Return the global states for a centralised critic, shape (envs, len(state_names))."""
        return self.batch.global_view()

    def close_extras(self, **keywords: Any) -> None:
        """Stop the threads. Gymnasium's `close` calls this.

        Args:
            **keywords: Ignored.
        """
        if hasattr(self, "batch"):  # Gymnasium 1.2 also closes one whose arguments were refused
            self.batch.close()

    # The parts of a step, for views that pack them in another way.

    def advance(self, actions: Floats) -> tuple[Floats, Bools]:
        """Step the episodes, and return the rewards and a mask of those that have ended.

        Args:
            actions: As for `step`, but already a float64 array of the right size.
        """
        batch, next_step = self.batch, self.autoreset_mode == AutoresetMode.NEXT_STEP
        batch.step(actions.reshape(batch.action_shape), batch.ended if next_step else None)
        self._totals.add_step(ended := batch.ended)
        return self._rewards(), ended

    def observe(self) -> np.ndarray:
        """Return a copy of the current observations."""
        return self.batch.observations.copy()

    def info_table(self) -> Floats:
        """Return the infos as one array, which may be a view. Its last axis is `info_names`."""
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
    """Many episodes of `cdr_env/Central-v0`, as `gymnasium.make_vec` returns them.

    It takes the arguments of `VectorEnv` and has its methods, but no array has an axis for agents.
    """

    info_names = CENTRAL_INFO
    _acting = "the central agents"

    def observe(self) -> np.ndarray:
        """Return the global states, which are the central agents' observations."""
        return self.state()

    def info_table(self) -> Floats:
        """Return the central agents' infos, shape (envs, len(info_names))."""
        return central_infos(self.batch)

    def _layout(self) -> tuple[tuple[str, ...], Box]:
        _, agents, entries = self.batch.action_shape
        return self.state_names, action_box(agents * entries)

    def _observation_shape(self) -> tuple[int, ...]:
        return (len(self.state_names),)

    def _rewards(self) -> Floats:
        return self.batch.rewards.mean(axis=1)


def vector_env(scenario: Any = "paper39", num_envs: int = 1, **options: Any) -> VectorEnv:
    """Make an environment that steps many episodes at once, with an axis for agents.

    Args:
        scenario: A registered name, the path of a scenario file, a mapping, or a `Scenario`.
        num_envs: The number of episodes that run at once.
        **options: `threads` and `autoreset_mode` of `VectorEnv`, and the keywords of `ParallelEnv`.

    Returns:
        A `VectorEnv`. Close it to stop its threads.

    Raises:
        InputError: The scenario or an option is wrong.
    """
    return VectorEnv(num_envs, scenario, **options)
