"""The batched TorchRL environment. Importing this module imports torch."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from tensordict import TensorDict, TensorDictBase
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from cdr_env.envs.vector import vector_env
from cdr_env.errors import InputError, check_integer
from cdr_env.simulation.observations import BOUND

GROUP = "agents"
_ENDS = ("done", "terminated", "truncated")


class TorchRLEnv(EnvBase):
    """A TorchRL environment with a batch size of (num_envs,).

    The group "agents" holds `observation`, `action`, `reward` and `info`. The root holds `state`,
    the flags of an episode's end, and `totals`, which are zero until the step that ends it.
    `reset(episode=...)` chooses the episodes.

    Args:
        scenario: A registered name, the path of a scenario file, a mapping, or a `Scenario`.
        num_envs: The number of episodes that run at once.
        seed: At the first reset, environment i takes this number plus i.
        device: The device of the tensors. The simulation itself runs on the CPU.
        **options: `threads`, and the keywords of `ParallelEnv`.
    """

    def __init__(
        self,
        scenario: Any = "paper39",
        num_envs: int = 1,
        *,
        seed: int | None = None,
        device: torch.device | str = "cpu",
        **options: Any,
    ) -> None:
        if "autoreset_mode" in options:
            raise InputError("autoreset_mode: TorchRL resets its environments itself")
        envs = vector_env(scenario, num_envs, autoreset_mode=AutoresetMode.DISABLED, **options)
        super().__init__(device=device, batch_size=(envs.num_envs,))
        self.envs, self.scenario = envs, envs.scenario
        self.observation_names, self.state_names = envs.observation_names, envs.state_names
        self.group_map = {GROUP: envs.possible_agents}
        self._no_totals = {name: np.zeros(envs.num_envs) for name in envs.totals}
        self._make_specs()
        self._set_seed(seed)

    def close(self, *, raise_if_closed: bool = True) -> None:
        """Stop the threads, and close the environment.

        Args:
            raise_if_closed: Passed on to TorchRL's `close`.
        """
        self.envs.close()
        super().close(raise_if_closed=raise_if_closed)

    def _make_specs(self) -> None:
        size, agents, entries = self.envs.batch.action_shape

        def grouped(**specs: Any) -> Composite:
            return Composite({GROUP: Composite(specs, shape=(size, agents))}, shape=(size,))

        def numbers(names: Any, *shape: int) -> Composite:
            specs = {name: Unbounded((*shape, 1), dtype=torch.float32) for name in names}
            return Composite(specs, shape=shape)

        def within(bound: float, *shape: int) -> Bounded:
            return Bounded(-bound, bound, shape, dtype=torch.float32)

        observed = grouped(
            observation=within(BOUND, size, agents, len(self.observation_names)),
            info=numbers(self.envs.info_names, size, agents),
        )
        observed["state"] = within(BOUND, size, len(self.state_names))
        observed["totals"] = numbers(self._no_totals, size)
        self.observation_spec = observed
        self.action_spec = grouped(action=within(1.0, size, agents, entries))
        self.reward_spec = grouped(reward=Unbounded((size, agents, 1), dtype=torch.float32))
        flags = {name: Categorical(2, (size, 1), dtype=torch.bool) for name in _ENDS}
        self.done_spec = Composite(flags, shape=(size,))

    def _set_seed(self, seed: int | None) -> None:
        """At its next reset, environment i takes seed + i."""
        self._seeds = [
            None if seed is None else check_integer("seed", seed, 0) + k
            for k in range(self.envs.num_envs)
        ]

    def _reset(
        self, tensordict: TensorDictBase | None = None, episode: Any = None, **options: Any
    ) -> TensorDictBase:
        asked = None if tensordict is None else tensordict.get("_reset", None)
        mask = np.ones(self.envs.num_envs, bool) if asked is None else asked.cpu().numpy().ravel()
        self.envs.reset(
            seed=self._seeds, options=options | {"episode": episode, "reset_mask": mask}
        )
        self._seeds = [None if used else s for s, used in zip(self._seeds, mask, strict=True)]
        return self._seen(self.envs.batch.ended)

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        if (stepped := tensordict.get("_step", None)) is not None and not stepped.all():
            raise InputError("_step: the environments of a batch step together")
        if (actions := tensordict.get((GROUP, "action"), None)) is None:
            raise InputError(f"actions: expected the key {(GROUP, 'action')}")
        _, rewards, ended, _, _ = self.envs.step(actions.detach().cpu().double().numpy())
        return self._seen(ended).set((GROUP, "reward"), self._tensor(rewards[..., None]))

    def _seen(self, ended: np.ndarray) -> TensorDict:
        envs, totals = self.envs, self._no_totals
        if ended.any():
            totals = {name: np.where(ended, total, 0.0) for name, total in envs.totals.items()}
        infos = dict(zip(envs.info_names, np.moveaxis(envs.info_table(), -1, 0), strict=True))
        group = {"observation": self._tensor(envs.observe()), "info": self._columns(infos)}
        done = torch.tensor(ended[:, None], device=self.device)
        seen = {
            GROUP: TensorDict(group, envs.batch.action_shape[:2], self.device),
            "state": self._tensor(envs.state()),
            "totals": self._columns(totals),
        }
        flags = dict(zip(_ENDS, (done, done.clone(), torch.zeros_like(done)), strict=True))
        return TensorDict(seen | flags, self.batch_size, self.device)

    def _columns(self, columns: Mapping[str, np.ndarray]) -> dict[str, torch.Tensor]:
        return {name: self._tensor(column[..., None]) for name, column in columns.items()}

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array.astype(np.float32)).to(self.device)
