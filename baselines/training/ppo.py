"""Stable-Baselines3's PPO, and MAPPO, whose actor is blind to its critic's further inputs."""

from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor

from cdr_env.errors import InputError

from .learner import Learner

KEYS = {"learning_rate", "gamma", "seed", "n_epochs", "gae_lambda", "clip_range", "ent_coef"}


class PpoLearner(Learner):
    """It updates after each batch of episodes."""

    def _make_model(self, settings: Any, network: dict[str, Any]) -> PPO:
        policy: type = ActorCriticPolicy
        steps = self.env.episode_steps
        network["log_std_init"] = settings.log_std_init
        if settings.has_central_critic:
            policy, network["actor_inputs"] = CentralCriticPolicy, self.env.actor_inputs
        own = settings.model_dump(include=KEYS)
        own["batch_size"] = _even_batch(self.env.num_envs * steps, settings.batch_size)
        return PPO(policy, self.env, n_steps=steps, device="cpu", policy_kwargs=network, **own)


def _even_batch(samples: int, wanted: int) -> int:
    """The divisor of `samples` nearest to `wanted`: a short last minibatch is a noisy update."""
    if samples < 2:
        raise InputError("parallel_episodes: PPO needs at least two samples in a batch of episodes")
    sizes = (size for size in range(2, samples + 1) if samples % size == 0)
    return min(sizes, key=lambda size: abs(size - wanted))


class CentralCriticPolicy(ActorCriticPolicy):
    """The critic reads every input, and the actor the first `actor_inputs`."""

    def __init__(self, *arguments: Any, actor_inputs: int, **keywords: Any) -> None:
        self.actor_inputs = actor_inputs
        super().__init__(*arguments, **keywords)

    def _build_mlp_extractor(self) -> None:
        super()._build_mlp_extractor()
        actor = MlpExtractor(self.actor_inputs, self.net_arch, self.activation_fn, self.device)
        # Without hidden layers, the action layer reads the actor's inputs directly.
        self.mlp_extractor.latent_dim_pi = actor.latent_dim_pi
        self.mlp_extractor.policy_net = torch.nn.Sequential(
            _First(self.actor_inputs), *actor.policy_net
        )


class _First(torch.nn.Module):
    def __init__(self, count: int) -> None:
        super().__init__()
        self.count = count

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return inputs[..., : self.count]
