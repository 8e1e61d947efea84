"""The Stable-Baselines3 vector environment. Importing this module imports torch."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cdr_env.arrays import Floats
from cdr_env.envs.common import action_box, as_action, observation_box, wanted_episode
from cdr_env.envs.vector import CentralVectorEnv, VectorEnv
from cdr_env.errors import InputError, as_plain
from cdr_env.simulation.options import Options


class SlotVecEnv(VecEnv):
    """A `VecEnv` whose environments ("slots") are parts of one object, and share its attributes."""

    render_mode = None

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return this object's attribute, once for each slot.

        Args:
            attr_name: The attribute's name.
            indices: The slots. The default is all.
        """
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of this object, and so of all slots.

        Args:
            attr_name: The attribute's name.
            value: Its new value.
            indices: Ignored.
        """
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Raise `NotImplementedError`, since slots have no methods of their own.

        Args:
            method_name: Ignored.
            *args: Ignored.
            indices: Ignored.
            **kwargs: Ignored.
        """
        raise NotImplementedError("the slots are not separate environments, and have no methods")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Return False for each slot, since slots cannot be wrapped.

        Args:
            wrapper_class: Ignored.
            indices: The slots. The default is all.
        """
        return [False for _ in self._get_indices(indices)]


class SharedPolicyVecEnv(SlotVecEnv):
    """A Stable-Baselines3 `VecEnv` in which all users share one policy.

    Each agent of each episode is one of its environments, or "slots". The slots run through the
    agents of the first episode, and then through those of the next. `set_options` takes one entry
    for each episode or for each slot.

    Args:
        scenario: A registered name, the path of a scenario file, a mapping, or a `Scenario`.
        episodes: The number of episodes that run at once.
        threads: The number of threads that share the episodes.
        central: Whether each whole episode is one slot, as in `cdr_env/Central-v0`.
        overrides: A mapping of scenario keys to change, as in `load_scenario`.
        **options: The other keywords of `ParallelEnv`.
    """

    def __init__(
        self,
        scenario: Any = "paper39",
        episodes: int = 1,
        threads: int = 1,
        central: bool = False,
        overrides: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        view, options = (
            CentralVectorEnv if central else VectorEnv,
            asdict(Options.checked(**options)),
        )
        self._envs = envs = view(
            episodes, scenario, threads, "Disabled", overrides=overrides, **options
        )
        self._batch = batch = envs.batch
        self.scenario, self.options, self.central = envs.scenario, envs.options, central
        self.observation_names = envs.observation_names
        self._per_episode = 1 if central else len(batch.agents)
        self._actions: np.ndarray = np.zeros(0)
        slots = episodes * self._per_episode
        actions = action_box(batch.state.users.action.size // slots)
        super().__init__(slots, observation_box(len(self.observation_names)), actions)

    @property
    def draws(self) -> dict[str, Floats]:
        """What the current episodes drew for each profile with `vary`, each shape (episodes,)."""
        return self._envs.draws

    @property
    def totals(self) -> dict[str, Floats]:
        """The totals of the last finished episodes, or NaN, each of shape (episodes,)."""
        return self._envs.totals

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the seeds of the next reset, and return each slot's.

        Args:
            seed: Episode i takes this number plus i.
        """
        self._seeds = [
            s and s - k + k // self._per_episode for k, s in enumerate(super().seed(as_plain(seed)))
        ]
        return self._seeds

    def reset(self) -> np.ndarray:
        """Start new episodes, and return the observations, shape (slots, entries)."""
        seeds, episodes = self._seeds[:: self._per_episode], self._wanted_episodes()
        self._envs.reset(seed=seeds, options={"episode": episodes})
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._infos()
        return self._observations()

    def step_async(self, actions: np.ndarray) -> None:
        """Store the actions for `step_wait`. A wrong shape raises `InputError`.

        Args:
            actions: One row for each slot, such as shape (slots, 1) for users' setpoints.
        """
        shape = self._batch.action_shape
        flat = (self.num_envs, int(np.prod(shape)) // self.num_envs)
        self._actions = as_action("the agents", actions, flat).reshape(shape)

    def step_wait(self) -> VecEnvStepReturn:
        """Execute one period, and return each slot's observation, reward, done flag and info."""
        rewards, ended = self._envs.advance(self._actions)
        observations, infos = self._observations(), self._infos()
        if ended.any():  # episodes start together and are equally long, so all have ended
            for info, last in zip(infos, observations, strict=True):
                info |= {"terminal_observation": last, "TimeLimit.truncated": False}
            self._batch.restart(ended)
            observations, self.reset_infos = self._observations(), self._infos()
        dones = ended.repeat(self._per_episode)
        return observations, rewards.ravel().astype(np.float32), dones, infos

    def close(self) -> None:
        """Stop the threads."""
        self._batch.close()

    def _wanted_episodes(self) -> list[Any]:
        """`set_options` takes one entry for each episode, or for each slot."""
        wanted, size = [wanted_episode(options) for options in self._options], self._batch.size
        if len(wanted) not in (size, self.num_envs):
            raise InputError(
                f"set_options: expected one entry per episode, {size}, or per slot, "
                f"{self.num_envs}, got {len(wanted)}"
            )
        episodes = []
        for k, slots in enumerate(np.arange(len(wanted)).reshape(size, -1)):
            named = [as_plain(wanted[slot]) for slot in slots if wanted[slot] is not None]
            if any(episode != named[0] for episode in named):
                raise InputError(f"set_options: the slots of episode {k} name episodes {named}")
            episodes.append(named[0] if named else None)
        return episodes

    def _observations(self) -> np.ndarray:
        return self._envs.observe().reshape(self.num_envs, -1)

    def _infos(self) -> list[dict[str, Any]]:
        names, rows = self._envs.info_names, self._envs.info_table().reshape(self.num_envs, -1)
        return [dict(zip(names, row, strict=True)) for row in rows.tolist()]
