"""Trained policies, played with NumPy alone."""

import os
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from cdr_env import ParallelEnv
from cdr_env.errors import InputError
from cdr_env.scenario.parse import at, parse

from .training.archive import read_archive, write_archive
from .training.curves import Point, read_curves
from .training.days import DaysSeen
from .training.features import Features, Kind

SHIPPED = ("ppo-user", "ppo-system")
BEST, CHECKPOINT, CURVE = "best.npz", "checkpoint.npz", "curve.csv"
"""The files of a run's folder."""

Layer = tuple[np.ndarray, np.ndarray]
"""Weights (outputs, inputs) and biases (outputs,)."""

_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "clip": lambda x: x.clip(-1, 1),
}


class EnvOptions(BaseModel, frozen=True, extra="forbid"):
    action: Literal["setpoint", "schedule"]
    signals: tuple[Literal["marginal", "price", "average"], ...]


class Header(BaseModel, frozen=True):
    """All that a policy's file holds beside its weights."""

    scenario: str
    step_hours: float
    env_options: EnvOptions
    central: bool
    observation_names: tuple[str, ...]
    features: Kind
    activation: Literal["tanh", "relu"]
    output: Literal["clip", "tanh"]
    command: str = ""
    settings: dict[str, Any] = {}
    steps: int = 0
    """The training steps behind these weights."""
    curve: tuple[Point, ...] = ()
    versions: dict[str, str] = {}
    days: DaysSeen | None = None
    """None in the files of the first release."""


class LearnedPolicy:
    """A feed-forward network that each user applies to its own observation.

    A central one reads `env.state()` and sets every load. Neither draws random numbers.
    """

    def __init__(
        self,
        header: Header,
        layers: Sequence[Layer],
        name: str = "the policy",
        file: Path | None = None,
    ) -> None:
        self.header, self.layers, self.name, self.file = header, list(layers), name, file
        self.env_options = header.env_options.model_dump(mode="json")
        self._features = Features(header.features, header.observation_names)
        _check_layers(self.layers, self._features.size)
        self._fitted: tuple[object, ...] = ()
        self._columns = np.zeros(0, int)

    def predict(self, observations: np.ndarray) -> np.ndarray:
        """Actions (rows, entries) for observations (rows, len(header.observation_names))."""
        values = self._features(observations)
        for weight, bias in self.layers[:-1]:
            values = _FUNCTIONS[self.header.activation](values @ weight.T + bias)
        weight, bias = self.layers[-1]
        return _FUNCTIONS[self.header.output](values @ weight.T + bias)

    def reset(self, env: ParallelEnv, seed: int | None = None) -> None:
        """Raises `InputError`, with the reason, if the policy does not fit `env`."""
        names = env.state_names if self.header.central else env.observation_names
        layout = names, env.options.action, env.scenario.step_hours
        if layout == self._fitted:
            return
        if reasons := self._misfits(env, names):
            raise InputError(
                f"{self.name}, trained on {self.header.scenario}, does not fit "
                f"{env.scenario.name}: {'; '.join(reasons)}"
            )
        column = {name: k for k, name in enumerate(names)}
        self._columns = np.array([column[name] for name in self.header.observation_names])
        self._fitted = layout

    def act(
        self, env: ParallelEnv, observations: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        self.reset(env)
        agents = env.possible_agents
        rows = [env.state()] if self.header.central else [observations[agent] for agent in agents]
        actions = self.predict(np.array(rows)[:, self._columns])
        return dict(zip(agents, actions.reshape(len(agents), -1), strict=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        write_archive(Path(path), self.header.model_dump(), layer_arrays(self.layers))

    def _misfits(self, env: ParallelEnv, names: Sequence[str]) -> list[str]:
        header, reasons = self.header, []
        if (action := header.env_options.action) != env.options.action:
            reasons.append(f"it needs action={action!r}, got {env.options.action!r}")
        if header.step_hours != env.scenario.step_hours:
            reasons.append(
                f"its steps last {header.step_hours:g} h, not {env.scenario.step_hours:g}"
            )
        if not set(header.env_options.signals) <= set(env.options.signals):
            reasons.append(f"it needs signals={list(header.env_options.signals)}")
        horizon = len(
            {name.rpartition("[")[2] for name in header.observation_names if "p_max[" in name}
        )
        if horizon != env.scenario.horizon_steps:
            reasons.append(f"its horizon is {horizon} steps, not {env.scenario.horizon_steps}")
        if reasons:
            return reasons

        # A further signal changes nothing for the user. A tariff or weather makes another task.
        spare = set(env.options.signals) - set(header.env_options.signals)
        known, given = _stems(header.observation_names), _stems(names)
        if missing := [stem for stem in known if stem not in given]:
            reasons.append(f"it reads {_some(missing)}, which the scenario does not have")
        if new := [s for s in given if s not in known and s.rpartition(".")[2] not in spare]:
            reasons.append(f"it has never seen {_some(new)}")
        return reasons or self._misfits_in_detail(env, names)

    def _misfits_in_detail(self, env: ParallelEnv, names: Sequence[str]) -> list[str]:
        agents, offered = env.possible_agents, set(names)
        if missing := [name for name in self.header.observation_names if name not in offered]:
            return [f"it reads {_some(missing)}, which the scenario does not have"]
        wanted = env.action_space(agents[0]).shape[0] * (len(agents) if self.header.central else 1)
        if (outputs := len(self.layers[-1][1])) != wanted:
            return [f"it has {outputs} outputs, not {wanted}"]
        read = [name for name in self.header.observation_names if name.endswith(".size")]
        if read != [name for name in names if name.endswith(".size")]:
            return ["its users are in another order"]
        return []


def is_learned(name: str) -> bool:
    """Whether `name` is that of a shipped policy, or looks like the path of a file or a run."""
    if name in SHIPPED or os.path.exists(name):
        return True
    return name.endswith(".npz") or ("/" in name and ":" not in name)


def policy_file(source: str | os.PathLike[str]) -> Path:
    """The file behind a shipped name or a run's folder. A name wins over a path."""
    if source in SHIPPED:
        return Path(str(resources.files("cdr_configs"))) / "policies" / f"{source}.npz"
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path) and not (path / BEST).exists():
        raise InputError(f"{path}: expected the folder of a training run, with a file {BEST}")
    return path / BEST if os.path.isdir(path) else path


def load_policy(source: str | os.PathLike[str]) -> LearnedPolicy:
    """A shipped name, a policy's file, a checkpoint (its latest policy) or a run (its best)."""
    path = policy_file(source)
    header, arrays = read_archive(path, "layer.")
    with at(str(path)):
        return LearnedPolicy(parse(Header, header), read_layers(arrays), f"policy {source}", path)


def learning_curves(source: str | os.PathLike[str]) -> list[Point]:
    """The validations of the run behind a policy, and for a shipped one those of every seed."""
    if source in SHIPPED:
        return read_curves(policy_file(source).with_suffix(".csv"))
    return list(load_policy(source).header.curve)


def layer_arrays(layers: Sequence[Layer], prefix: str = "layer") -> dict[str, np.ndarray]:
    return {
        f"{prefix}.{k}.{part}": array
        for k, layer in enumerate(layers)
        for part, array in zip(("weight", "bias"), layer, strict=True)
    }


def read_layers(arrays: Mapping[str, np.ndarray], prefix: str = "layer") -> list[Layer]:
    count = max((sum(name.startswith(f"{prefix}.") for name in arrays) + 1) // 2, 1)
    try:
        return [
            (arrays[f"{prefix}.{k}.weight"], arrays[f"{prefix}.{k}.bias"]) for k in range(count)
        ]
    except KeyError as error:
        raise InputError(f"the array {error} is missing") from None


def _check_layers(layers: Sequence[Layer], inputs: int) -> None:
    for k, (weight, bias) in enumerate(layers):
        if bias.ndim != 1 or weight.shape != (len(bias), inputs):
            raise InputError(
                f"layer {k}: expected weights of shape (n, {inputs}) and biases of shape (n,), "
                f"got {weight.shape} and {bias.shape}"
            )
        if not all(part.dtype.kind == "f" and np.isfinite(part).all() for part in (weight, bias)):
            raise InputError(f"layer {k}: expected finite floating-point numbers")
        inputs = len(bias)


def _stems(names: Sequence[str]) -> dict[str, None]:
    return dict.fromkeys(name.partition("[")[0] for name in names)


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
