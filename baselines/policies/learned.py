"""Load and play trained policies, without torch."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from pydantic import BaseModel

from cdr_env import ParallelEnv
from cdr_env.errors import InputError
from cdr_env.policy import Actor
from cdr_env.scenario.parse import at, parse
from cdr_env.simulation.signal_table import OPTIONAL_SIGNALS

from ..days import DaysSeen
from .adapter import NetworkAdapter
from .archive import read_archive, write_archive
from .curves import CurvePoint, read_curves
from .features import PORTABLE, Kind
from .misfits import lacking, misfits, without_spare_signals
from .names import BEST, PREFIX, resolve_name

FAMILIES = ("shipped", "shipped-intensity", "shipped-informed", "shipped-blind", "ppo-intensity")
"""Each of these names stands for one policy for each task of a suite, and one for all others."""
SHIPPED = ("ppo-user", "ppo-system")
FOLDER = Path(str(resources.files("cdr_configs"))) / "policies"
FOR_THE_SUITE = tuple(
    sorted(path.stem for path in FOLDER.glob("*.npz") if path.stem not in SHIPPED)
)

Layer = tuple[np.ndarray, np.ndarray]
"""Weights (outputs, inputs) and biases (outputs,)."""

_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "clip": lambda x: x.clip(-1, 1),
}


SignalName: TypeAlias = Literal[OPTIONAL_SIGNALS]  # type: ignore[valid-type]


class EnvOptions(BaseModel, frozen=True, extra="forbid"):
    action: Literal["setpoint", "schedule"]
    signals: tuple[SignalName, ...]
    blind: bool = False


class Header(BaseModel, frozen=True):
    """Everything that a policy's file holds beside its weights."""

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
    curve: tuple[CurvePoint, ...] = ()
    versions: dict[str, str] = {}
    days: DaysSeen | None = None
    """The days that training and validation covered. Older files have no such record."""


class LearnedPolicy:
    """A feed-forward network that each user applies to its own observation.

    A central policy reads `env.state()` instead, and sets every load. Both are deterministic.

    Arguments:
        header: how the network was trained, and what it reads.
        layers: the weights and biases of each layer, from the input to the output.
        name: what error messages call the policy.
        file: the file that it was loaded from, if any.

    Raises:
        InputError: if the layers do not fit each other or the header.
    """

    def __init__(
        self,
        header: Header,
        layers: Sequence[Layer],
        name: str = "the policy",
        file: Path | None = None,
    ) -> None:
        self.header, self.layers, self.name, self.file = header, list(layers), name, file
        self.env_options = header.env_options.model_dump(mode="json", exclude_defaults=True)
        if "climate" in header.env_options.signals and "carbon_damage_per_t" in header.settings:
            self.env_options["carbon_damage_per_t"] = header.settings["carbon_damage_per_t"]
        self._adapter = NetworkAdapter(header.features, header.observation_names, header.announces)
        _check_layers(self.layers, self._adapter.size)
        self._actors: dict[ParallelEnv | None, Actor] = {}
        self._fitted: tuple[object, ...] = ()

    def predict(self, observations: np.ndarray) -> np.ndarray:
        """Return actions (rows, entries) for observations (rows, len(header.observation_names)).

        A policy that announces or has `memory` features remembers each row, so give it every step
        in order.
        """
        return self._through(
            self._adapter, self.header.observation_names, slice(None), observations
        )

    def actor(self, names: Sequence[str]) -> Actor:
        """Return a function like `predict`, with its own memory, for observations so named."""
        header, read = self.header, list(self.header.observation_names)
        if header.features in PORTABLE:
            read = without_spare_signals(header, names)
        is_seeing = not (header.central or header.env_options.blind)
        signals = ("intensity", *header.env_options.signals) if is_seeing else ()
        if reasons := lacking(read + [f"{signal}[0]" for signal in signals], names):
            raise InputError(f"{self.name}: {reasons[0]}")
        column = {name: k for k, name in enumerate(names)}
        adapter = NetworkAdapter(header.features, read, header.announces)
        _check_layers(self.layers, adapter.size)
        return partial(self._through, adapter, names, np.array([column[name] for name in read]))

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
        """Return the actor for `env`. An actor with memory serves one environment only."""
        names = env.state_names if self.header.central else env.observation_names
        layout = names, env.options.action, env.scenario.step_hours
        key = env if self.header.announces or self.header.features == "memory" else None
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
        self, adapter: NetworkAdapter, names: Sequence[str], columns: Any, observations: np.ndarray
    ) -> np.ndarray:
        if observations.shape[-1:] != (len(names),):
            raise InputError(
                f"{self.name}: expected observations of shape (rows, {len(names)}), got "
                f"{observations.shape}; for another scenario's, use actor(observation_names)"
            )
        values = adapter.inputs(observations[..., columns])
        for weight, bias in self.layers[:-1]:
            values = _FUNCTIONS[self.header.activation](values @ weight.T + bias)
        weight, bias = self.layers[-1]
        return adapter.actions(_FUNCTIONS[self.header.output](values @ weight.T + bias))


def looks_like_path(name: str) -> bool:
    """Return whether `name` could be the path of a policy's file or of a run's folder."""
    return os.path.exists(name) or name.endswith(".npz") or ("/" in name and ":" not in name)


def policy_file(source: str | os.PathLike[str]) -> Path:
    """Return the file behind a shipped policy's name, a run's folder or a file's path."""
    if isinstance(source, str):
        source = resolve_name(source, (*FAMILIES, *SHIPPED, *FOR_THE_SUITE))
    if source in SHIPPED + FOR_THE_SUITE:
        return FOLDER / f"{source}.npz"
    if source in FAMILIES:
        members = ", ".join(name for name in FOR_THE_SUITE if name.rpartition("-")[0] == source)
        raise InputError(f"{source} is several policies; name one of {members}")
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path) and not (path / BEST).exists():
        raise InputError(f"{path}: expected the folder of a training run, with a file {BEST}")
    return path / BEST if os.path.isdir(path) else path


def load_policy(source: str | os.PathLike[str]) -> LearnedPolicy:
    """Load a trained policy.

    Arguments:
        source: a shipped policy's name, a policy's file, a checkpoint (for its latest policy) or a
            run's folder (for its best).

    Raises:
        InputError: if the file is missing, damaged or of a newer format.
    """
    path, name = policy_file(source), f"policy {str(source).removeprefix(PREFIX)}"
    header, arrays = read_archive(path, "layer.")
    with at(str(path)):
        return LearnedPolicy(parse(Header, header), read_layers(arrays), name, path)


def learning_curves(source: str | os.PathLike[str]) -> list[CurvePoint]:
    """Return the validation results of the run that made the policy `load_policy(source)`.

    For `ppo-user` and `ppo-system`, they cover every seed that was trained.
    """
    path = policy_file(source)
    if path.parent == FOLDER and path.stem in SHIPPED:
        return read_curves(path.with_suffix(".csv"))
    return list(load_policy(path).header.curve)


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
