"""What a training run needs of an algorithm, for any of Stable-Baselines3's kind."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Literal

import numpy as np
import torch

from ..policies.learned import Layer
from .envs import TrainingEnvs


class Learner:
    """Learns in rounds, and moves its state to and from plain arrays. A subclass makes `model`."""

    output: ClassVar[Literal["clip", "tanh"]] = "clip"
    """The function that takes the network's last layer to an action."""

    def __init__(self, env: TrainingEnvs, settings: Any) -> None:
        activation = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}[settings.activation]
        network = {"net_arch": list(settings.hidden), "activation_fn": activation}
        self.env, self.log_interval = env, 1
        self.model = self._make_model(settings, network)

    def learn(self, steps: int, seed: int, on_step: Callable[..., bool]) -> None:
        """Learn from this many more decisions, in fresh episodes."""
        self.model.set_random_seed(seed)
        self.model.set_env(self.env, force_reset=True)
        self.model.learn(steps, on_step, self.log_interval, reset_num_timesteps=False)

    def layers(self) -> list[Layer]:
        """Return the network that gives the most likely action."""
        linear = [module for module in self._actor() if isinstance(module, torch.nn.Linear)]
        return [(_array(module.weight), _array(module.bias)) for module in linear]

    def state(self) -> dict[str, np.ndarray]:
        """Return every weight, and the optimisers' moments."""
        arrays = {f"weights.{name}": _array(tensor) for name, tensor in self._tensors().items()}
        for name, optimiser in self._optimisers().items():
            for index, moments in optimiser.state_dict()["state"].items():
                arrays |= {f"{name}.{index}.{key}": _array(value) for key, value in moments.items()}
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name, tensor in self._tensors().items():
            tensor.detach().copy_(torch.from_numpy(arrays[f"weights.{name}"]))
        for name, optimiser in self._optimisers().items():
            moments: dict[int, dict[str, torch.Tensor]] = {}
            for key in (key for key in arrays if key.startswith(f"{name}.")):
                _, index, part = key.split(".")
                moments.setdefault(int(index), {})[part] = torch.tensor(arrays[key])
            optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})

    def _make_model(self, settings: Any, network: dict[str, Any]) -> Any:
        raise NotImplementedError

    def _actor(self) -> Iterable[torch.nn.Module]:
        return *self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net

    def _tensors(self) -> dict[str, torch.Tensor]:
        return dict(self.model.policy.state_dict())

    def _optimisers(self) -> dict[str, Any]:
        return {"optimiser": self.model.policy.optimizer}


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().numpy().copy()
