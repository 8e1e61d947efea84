"""MAPPO's policy: Stable-Baselines3's own, with an actor that is blind to the critic's inputs."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor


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
