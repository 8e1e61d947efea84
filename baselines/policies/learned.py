"""Trained policies, played with NumPy alone."""

import os
import zipfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from cdr_env import ParallelEnv
from cdr_env.errors import InputError
from cdr_env.scenario.parse import at, parse

from ..days import DaysSeen
from .archive import read_archive, write_archive
from .curves import Point, read_curves
from .features import Kind
from .misfits import lacking, misfits, without_spare_signals
from .wiring import Wiring

SHIPPED = ("ppo-user", "ppo-system")
FOLDER = Path(str(resources.files("cdr_configs"))) / "policies"
FOR_THE_SUITE = tuple(sorted(path.stem for path in FOLDER.glob("shipped-*.npz")))
BEST, CHECKPOINT, CURVE = "best.npz", "checkpoint.npz", "curve.csv"
"""The files of a run's folder."""

Layer = tuple[np.ndarray, np.ndarray]
"""Weights (outputs, inputs) and biases (outputs,)."""
Actor = Callable[[np.ndarray], np.ndarray]
"""Maps observations (rows, entries) to actions (rows, entries)."""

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
    announces: bool = False
    """Whether the network corrects a schedule, and does not give the action itself."""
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
        self._wiring = Wiring(header.features, header.observation_names, header.announces)
        _check_layers(self.layers, self._wiring.size)
        self._actors: dict[ParallelEnv | None, Actor] = {}
        self._fitted: tuple[object, ...] = ()

    def predict(self, observations: np.ndarray) -> np.ndarray:
        """Actions (rows, entries) for observations (rows, len(header.observation_names)).

        A policy that announces remembers each row's schedule, so give it every step in order.
        """
        return self._through(self._wiring, self.header.observation_names, slice(None), observations)

    def actor(self, names: Sequence[str]) -> Actor:
        """Like `predict`, for observations with these names, and with a memory of its own."""
        header, read = self.header, list(self.header.observation_names)
        if header.features == "portable":
            read = without_spare_signals(header, names)
        first_periods = [f"{signal}[0]" for signal in header.env_options.signals]
        if reasons := lacking(read + first_periods * (not header.central), names):
            raise InputError(f"{self.name}: {reasons[0]}")
        column = {name: k for k, name in enumerate(names)}
        wiring = Wiring(header.features, read, header.announces)
        _check_layers(self.layers, wiring.size)
        return partial(self._through, wiring, names, np.array([column[name] for name in read]))

    def reset(self, env: ParallelEnv, seed: int | None = None) -> None:
        """Raises `InputError`, with the reason, if the policy does not fit `env`."""
        self._actors.pop(env, None)
        self._actor_in(env)

    def act(
        self, env: ParallelEnv, observations: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        actor, agents = self._actor_in(env), env.possible_agents
        rows = [env.state()] if self.header.central else [observations[agent] for agent in agents]
        actions = actor(np.array(rows))
        return dict(zip(agents, actions.reshape(len(agents), -1), strict=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        write_archive(Path(path), self.header.model_dump(), layer_arrays(self.layers))

    def _actor_in(self, env: ParallelEnv) -> Actor:
        """One that remembers belongs to its environment, since a policy may play several."""
        names = env.state_names if self.header.central else env.observation_names
        layout = names, env.options.action, env.scenario.step_hours
        key = env if self.header.announces else None
        if layout != self._fitted or key not in self._actors:
            if reasons := misfits(self.header, len(self.layers[-1][1]), env, names):
                raise InputError(
                    f"{self.name}, trained on {self.header.scenario}, does not fit "
                    f"{env.scenario.name}: {'; '.join(reasons)}"
                )
            playing = {each: actor for each, actor in self._actors.items() if each and each.agents}
            self._actors, self._fitted = {key: self.actor(names)} | playing, layout
        return self._actors[key]

    def _through(
        self, wiring: Wiring, names: Sequence[str], columns: Any, observations: np.ndarray
    ) -> np.ndarray:
        if observations.shape[-1:] != (len(names),):
            raise InputError(
                f"{self.name}: expected observations of shape (rows, {len(names)}), got "
                f"{observations.shape}; for another scenario's, use actor(observation_names)"
            )
        values = wiring.inputs(observations[..., columns])
        for weight, bias in self.layers[:-1]:
            values = _FUNCTIONS[self.header.activation](values @ weight.T + bias)
        weight, bias = self.layers[-1]
        return wiring.actions(_FUNCTIONS[self.header.output](values @ weight.T + bias))


def is_learned(name: str) -> bool:
    """Whether `name` is that of a shipped policy, or looks like the path of a file or a run."""
    if name in SHIPPED + FOR_THE_SUITE or os.path.exists(name):
        return True
    return name.endswith(".npz") or ("/" in name and ":" not in name)


def is_stored(path: str | os.PathLike[str]) -> bool:
    """Whether a user keeps a policy there. It wins over a name that the first release lacked."""
    return zipfile.is_zipfile(path) or os.path.isfile(os.path.join(path, BEST))


def policy_file(source: str | os.PathLike[str]) -> Path:
    """The file behind a shipped name or a run's folder. Of `SHIPPED`, a name wins over a path."""
    if source in SHIPPED or (source in FOR_THE_SUITE and not is_stored(source)):
        return FOLDER / f"{source}.npz"
    if source == "shipped" and not is_stored(source):
        raise InputError(f"shipped is several policies; name one of {', '.join(FOR_THE_SUITE)}")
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
