"""Stable-Baselines3's SAC. It updates after each step, from the second batch of episodes on."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC

from .learner import Learner

KEYS = {"learning_rate", "gamma", "batch_size", "seed", "buffer_size", "gradient_steps", "tau"}
REPLAY = ("observations", "next_observations", "actions", "rewards", "dones")


class SacLearner(Learner):
    output = "tanh"

    def state(self) -> dict[str, np.ndarray]:
        replay = self.model.replay_buffer
        arrays = {f"replay.{name}": getattr(replay, name)[: replay.size()] for name in REPLAY}
        return super().state() | arrays | {"replay.position": np.array(replay.pos)}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        super().restore(arrays)
        replay, filled = self.model.replay_buffer, len(arrays["replay.dones"])
        for name in REPLAY:
            getattr(replay, name)[:filled] = arrays[f"replay.{name}"]
        replay.pos, replay.full = int(arrays["replay.position"]), filled == replay.buffer_size

    def _make_model(self, settings: Any, network: dict[str, Any]) -> SAC:
        self.log_interval = self.env.num_envs  # SAC counts episodes, and not updates
        own = settings.model_dump(include=KEYS) | {"ent_coef": f"auto_{settings.ent_coef_init}"}
        own["learning_starts"] = self.env.num_envs * self.env.episode_steps
        return SAC("MlpPolicy", self.env, device="cpu", policy_kwargs=network, **own)

    def _actor(self) -> Iterable[torch.nn.Module]:
        return *self.model.actor.latent_pi, self.model.actor.mu

    def _tensors(self) -> dict[str, torch.Tensor]:
        return super()._tensors() | {"log_ent_coef": self.model.log_ent_coef}

    def _optimisers(self) -> dict[str, Any]:
        return {
            "actor_optimiser": self.model.actor.optimizer,
            "critic_optimiser": self.model.critic.optimizer,
            "entropy_optimiser": self.model.ent_coef_optimizer,
        }
