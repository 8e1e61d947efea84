"""Stable-Baselines3's learners: make one, and move its state to and from plain arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC

from cdr_env.errors import InputError

from ..policies.learned import Layer
from .adjoint import Adjoint
from .critic import CentralCriticPolicy
from .envs import TrainingEnvs
from .settings import AdjointSettings, PpoSettings, SacSettings, Settings

Model = PPO | SAC | Adjoint
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones")


def make_model(env: TrainingEnvs, settings: Settings) -> Model:
    """PPO updates after each batch of episodes. SAC does after each step, from the second batch."""
    activation = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}[settings.activation]
    network: dict[str, Any] = {"net_arch": list(settings.hidden), "activation_fn": activation}
    if isinstance(settings, AdjointSettings):
        return Adjoint(env, settings, network)
    common = settings.model_dump(include={"learning_rate", "gamma", "batch_size", "seed"})
    common |= {"policy": "MlpPolicy", "env": env, "device": "cpu", "policy_kwargs": network}
    episode_steps = env.episode_steps
    if isinstance(settings, SacSettings):
        return SAC(
            **common,
            **settings.model_dump(include={"buffer_size", "gradient_steps", "tau"}),
            ent_coef=f"auto_{settings.ent_coef_init}",
            learning_starts=env.num_envs * episode_steps,
        )
    assert isinstance(settings, PpoSettings)
    network["log_std_init"] = settings.log_std_init
    if settings.algo == "mappo":
        common["policy"], network["actor_inputs"] = CentralCriticPolicy, env.actor_inputs
    samples = env.num_envs * episode_steps
    common["batch_size"] = _even_batch(samples, settings.batch_size)
    own = settings.model_dump(include={"n_epochs", "gae_lambda", "clip_range", "ent_coef"})
    return PPO(**common, **own, n_steps=episode_steps)


def _even_batch(samples: int, wanted: int) -> int:
    """The divisor of `samples` nearest to `wanted`: a short last minibatch is a noisy update."""
    if samples < 2:
        raise InputError("parallel_episodes: PPO needs at least two samples in a batch of episodes")
    sizes = (size for size in range(2, samples + 1) if samples % size == 0)
    return min(sizes, key=lambda size: abs(size - wanted))


def actor_layers(model: Model) -> list[Layer]:
    """The network that gives the most likely action."""
    if isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
    else:
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    return [(_array(module.weight), _array(module.bias)) for module in linear]


def learner_state(model: Model) -> dict[str, np.ndarray]:
    """Every weight, the optimisers' moments, and SAC's replay buffer."""
    arrays = {f"weights.{name}": _array(tensor) for name, tensor in _tensors(model).items()}
    for name, optimiser in _optimisers(model).items():
        for index, moments in optimiser.state_dict()["state"].items():
            arrays |= {f"{name}.{index}.{key}": _array(value) for key, value in moments.items()}
    if isinstance(model, SAC) and (replay := model.replay_buffer) is not None:
        arrays |= {f"replay.{name}": getattr(replay, name)[: replay.size()] for name in _REPLAY}
        arrays["replay.position"] = np.array(replay.pos)
    return arrays


def restore_learner(model: Model, arrays: Mapping[str, np.ndarray]) -> None:
    for name, tensor in _tensors(model).items():
        tensor.detach().copy_(torch.from_numpy(arrays[f"weights.{name}"]))
    for name, optimiser in _optimisers(model).items():
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for key in arrays:
            if key.startswith(f"{name}."):
                _, index, part = key.split(".")
                moments.setdefault(int(index), {})[part] = torch.tensor(arrays[key])
        optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})
    if isinstance(model, SAC) and (replay := model.replay_buffer) is not None:
        filled = len(arrays["replay.dones"])
        for name in _REPLAY:
            getattr(replay, name)[:filled] = arrays[f"replay.{name}"]
        replay.pos, replay.full = int(arrays["replay.position"]), filled == replay.buffer_size


def _tensors(model: Model) -> dict[str, torch.Tensor]:
    tensors = dict(model.policy.state_dict())
    if isinstance(model, SAC) and model.log_ent_coef is not None:
        tensors["log_ent_coef"] = model.log_ent_coef
    return tensors


def _optimisers(model: Model) -> dict[str, Any]:
    if not isinstance(model, SAC):
        return {"optimiser": model.policy.optimizer}
    return {
        "actor_optimiser": model.actor.optimizer,
        "critic_optimiser": model.critic.optimizer,
        "entropy_optimiser": model.ent_coef_optimizer,
    }


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().numpy().copy()
