"""The settings of a run: the tuned or stored ones, then a user's file, then the options."""

import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from cdr_env.errors import InputError, check_choice
from cdr_env.readers.yamlfile import read_yaml
from cdr_env.scenario.parse import at, parse
from cdr_env.simulation.options import SIGNALS

from ..learned import CHECKPOINT, load_policy
from .features import Kind

Count = Annotated[int, Field(ge=1, strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]


class Settings(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """The keys that all algorithms take. The files in `cdr_configs/training` explain them."""

    format: Literal[1]
    algo: str
    reward: Literal["user", "system", "marginal", "price", "average"]
    signals: tuple[Literal["marginal", "price", "average"], ...]
    central: bool
    seed: Annotated[int, Field(ge=0, lt=2**32, strict=True)]
    steps: Count
    checkpoint_steps: Count
    parallel_episodes: Count
    validation_episodes: Count
    features: Kind
    shaped_reward: bool
    reward_gain: Positive
    hidden: tuple[Count, ...]
    activation: Literal["tanh", "relu"]
    learning_rate: Positive
    gamma: Share
    batch_size: Annotated[int, Field(ge=2, strict=True)]


class PpoSettings(Settings, frozen=True):
    n_epochs: Count
    gae_lambda: Share
    clip_range: Positive
    ent_coef: Annotated[float, Field(ge=0, strict=True)]
    log_std_init: Annotated[float, Field(ge=-10, le=2, strict=True)]


class SacSettings(Settings, frozen=True):
    buffer_size: Count
    gradient_steps: Count
    tau: Share
    ent_coef_init: Positive


ALGORITHMS: dict[str, type[Settings]] = {
    "ppo": PpoSettings,
    "sac": SacSettings,
    "mappo": PpoSettings,
}


def make_settings(file: Path | None = None, run: Path | None = None, **options: Any) -> Settings:
    """Options that are None count as not given.

    If the folder `run` has a checkpoint, its settings stand in for the tuned ones.
    """
    own, stored = {} if file is None else _read(file), {} if run is None else _stored(run)
    chosen = {key: value for key, value in options.items() if value is not None}
    asked = own | chosen
    algo = check_choice("algo", (stored | asked).get("algo", "ppo"), tuple(ALGORITHMS))
    tuned = _read(Path(str(resources.files("cdr_configs"))) / "training" / f"{algo}.yaml")
    for_central = tuned.pop("when_central", None)
    if asked.get("central") is True:
        if for_central is None:
            raise InputError(f"central: {algo} trains an actor for each user; use --algo ppo")
        tuned |= for_central
    reward = asked.get("reward", tuned["reward"])
    tuned["signals"] = ["price"] if reward == "system" else [reward] * (reward in SIGNALS[1:])
    if stored.get("algo") == algo:
        tuned |= stored
    parse(ALGORITHMS[algo], tuned | {"signals": []} | chosen)  # so that the file is not blamed
    with at(str(file)):
        return parse(ALGORITHMS[algo], tuned | asked)


def _stored(run: Path) -> dict[str, Any]:
    if not os.path.exists(path := run / CHECKPOINT):
        return {}
    stored = load_policy(path).header.settings
    with at(f"{path}: settings"):
        parse(ALGORITHMS[check_choice("algo", stored.get("algo", ""), tuple(ALGORITHMS))], stored)
    return stored


def _read(file: Path) -> dict[str, Any]:
    keys = read_yaml(file)
    if not isinstance(keys, Mapping):
        raise InputError(f"{file}: expected settings such as 'learning_rate: 0.001'")
    return dict(keys)
