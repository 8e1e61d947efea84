"""The settings of a run: the tuned or stored ones, then a user's file, then the options."""

import os
from collections.abc import Mapping
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from cdr_env.errors import InputError, check_choice
from cdr_env.readers.yamlfile import read_yaml
from cdr_env.scenario.parse import at, parse
from cdr_env.simulation.options import DEFAULT_CARBON_DAMAGE_PER_T, REWARDS, SYSTEM_REWARDS
from cdr_env.simulation.signal_table import OPTIONAL_SIGNALS

from ..formats import OLDER_SETTINGS
from ..policies.features import PORTABLE, Kind
from ..policies.learned import SignalName, load_policy
from ..policies.names import CHECKPOINT

SHIPPED = Path(str(resources.files("cdr_configs"))) / "training"
TRACK_SIGNALS = {
    "blind": (),
    "intensity": (),
    "informed": ("marginal", "price", "average", "climate"),
}
"""The signals that the policies of each track observe, beside the intensity."""

Count = Annotated[int, Field(ge=1, strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]


class Settings(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """The keys that all algorithms take. The files in `cdr_configs/training` explain them."""

    learner: ClassVar[str]
    """The algorithm's `Learner`, as `module:class` in this package."""
    based_on: ClassVar[tuple[str, ...]] = ()
    """The algorithms whose tuned settings its own file changes."""
    has_central_critic: ClassVar[bool] = False

    format: Literal[1]
    algo: str
    reward: Literal[REWARDS]  # type: ignore[valid-type]
    signals: tuple[SignalName, ...]
    carbon_damage_per_t: Annotated[float, Field(ge=0, strict=True)] = DEFAULT_CARBON_DAMAGE_PER_T
    blind: bool = False
    central: bool
    action: Literal["setpoint", "schedule"] = "setpoint"
    seed: Annotated[int, Field(ge=0, lt=2**32, strict=True)]
    steps: Count
    checkpoint_steps: Count
    parallel_episodes: Count
    validation_episodes: Count
    features: Kind
    hidden: tuple[Count, ...]
    activation: Literal["tanh", "relu"]
    learning_rate: Positive
    batch_size: Annotated[int, Field(ge=2, strict=True)]


class RewardSettings(Settings, frozen=True):
    """The keys of the algorithms that learn from rewards."""

    shaped_reward: bool
    reward_gain: Positive
    gamma: Share


class PpoSettings(RewardSettings, frozen=True):
    learner = "ppo:PpoLearner"
    n_epochs: Count
    gae_lambda: Share
    clip_range: Positive
    ent_coef: Annotated[float, Field(ge=0, strict=True)]
    log_std_init: Annotated[float, Field(ge=-10, le=2, strict=True)]


class MappoSettings(PpoSettings, frozen=True):
    based_on, has_central_critic = ("ppo",), True


class SacSettings(RewardSettings, frozen=True):
    learner = "sac:SacLearner"
    buffer_size: Count
    gradient_steps: Count
    tau: Share
    ent_coef_init: Positive


class AdjointSettings(Settings, frozen=True):
    learner = "adjoint:AdjointLearner"
    reward: Literal["climate"]
    central: Literal[False]
    action: Literal["setpoint"] = "setpoint"
    sampled_agents: Count
    weight_decay: Annotated[float, Field(ge=0, strict=True)]
    step_size: Positive
    action_noise: Share
    replayed_batches: Count
    n_epochs: Count


ALGORITHMS: dict[str, type[Settings]] = {
    "ppo": PpoSettings,
    "sac": SacSettings,
    "mappo": MappoSettings,
    "adjoint": AdjointSettings,
}


def make_settings(
    file: Path | None = None, run: Path | None = None, track: str | None = None, **options: Any
) -> Settings:
    """Combine the tuned settings, a user's `file` and `options`, ignoring options that are None.

    If the folder `run` has a checkpoint, its settings stand in for the tuned ones. A `track`
    selects that track's signals, setpoints, the reward `climate` and the algorithm `adjoint`, where
    the file and the options do not choose others that the track allows.
    """
    own, stored = {} if file is None else _own(file), {} if run is None else _stored(run)
    chosen = {key: value for key, value in options.items() if value is not None}
    asked = own | chosen
    if track is not None:
        asked = _on_track(check_choice("track", track, tuple(TRACK_SIGNALS)), stored, asked)
    algo = check_choice("algo", (stored | asked).get("algo", "ppo"), tuple(ALGORITHMS))
    tuned = _tuned(algo, asked)
    if stored.get("algo") == algo:
        tuned |= stored
    parse(ALGORITHMS[algo], tuned | {"signals": []} | chosen)  # so that the file is not blamed
    with at(str(file)):
        settings = parse(ALGORITHMS[algo], tuned | asked)
    if stored.get("algo") == algo and (changes := changed_keys(stored, settings)):
        raise InputError(f"{run}: this is another run: {'; '.join(changes)}. Choose another folder")
    return _check_together(settings)


def changed_keys(stored: Mapping[str, Any], settings: Settings) -> list[str]:
    """Describe how `settings` differ from a checkpoint's, apart from the number of steps."""
    before = OLDER_SETTINGS | dict(stored)
    return [
        f"{key} was {before[key]!r} and is now {value!r}"
        for key, value in settings.model_dump(mode="json").items()
        if key != "steps" and before.get(key, value) != value
    ]


def _on_track(track: str, stored: dict[str, Any], asked: dict[str, Any]) -> dict[str, Any]:
    """Add a track's settings to those that were asked for, and refuse any that leave the track."""
    fixed = {"action": "setpoint", "central": False, "blind": track == "blind"}
    keys: dict[str, Any] = {"algo": "adjoint", "reward": "climate", "signals": TRACK_SIGNALS[track]}
    keys = fixed | {key: stored.get(key, value) for key, value in keys.items()} | asked
    for key in (key for key, value in fixed.items() if keys[key] != value):
        raise InputError(f"{key}: the track {track} needs {fixed[key]!r}, got {keys[key]!r}")
    if bool(keys["signals"]) != bool(TRACK_SIGNALS[track]):
        wanted = "at least one" if TRACK_SIGNALS[track] else "none"
        raise InputError(f"signals: the track {track} needs {wanted}, got {keys['signals']!r}")
    return keys


def _tuned(algo: str, asked: dict[str, Any]) -> dict[str, Any]:
    files = (SHIPPED / f"{name}.yaml" for name in (*ALGORITHMS[algo].based_on, algo))
    tuned = {key: value for file in files for key, value in _read(file).items()}
    for_central, for_schedules = tuned.pop("when_central", {}), tuned.pop("when_schedule", {})
    reward = asked.get("reward", tuned["reward"])
    signal = SYSTEM_REWARDS.get(str(reward), reward)
    tuned["signals"] = [signal] if signal in OPTIONAL_SIGNALS and not asked.get("blind") else []
    if reward != "price":
        tuned["action"] = "setpoint"
    with suppress(ValidationError):  # it is named when the whole is parsed
        if TypeAdapter(bool).validate_python(asked.get("central", False)):
            return tuned | for_central
    return tuned | for_schedules if (tuned | asked)["action"] == "schedule" else tuned


def _check_together(settings: Settings) -> Settings:
    """Refuses keys that are each valid, and do not go together."""
    if settings.central and settings.has_central_critic:
        raise InputError("central: mappo trains an actor for each user; use --algo ppo")
    if settings.central and settings.blind:
        raise InputError("blind: a central agent reads the global state, which has the intensities")
    if settings.central and settings.features in PORTABLE:
        raise InputError(
            f"features: {settings.features} are one user's, so a central agent needs summary or raw"
        )
    if settings.action == "schedule":
        if settings.central:
            raise InputError("action: each user announces its own schedule, so not with central")
        if settings.reward != "price" or "price" not in settings.signals:
            raise InputError("action: schedules follow the price, so need it as reward and signal")
    return settings


def _stored(run: Path) -> dict[str, Any]:
    if not os.path.exists(path := run / CHECKPOINT):
        return {}
    stored = load_policy(path).header.settings
    with at(f"{path}: settings"):
        parse(ALGORITHMS[check_choice("algo", stored.get("algo", ""), tuple(ALGORITHMS))], stored)
    return stored


def _own(file: Path) -> dict[str, Any]:
    """Read a user's file of settings or, if there is none, the shipped file of that name."""
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.yaml"))}
    if os.path.isfile(file):
        return _read(file)
    if str(file) not in shipped:
        raise InputError(f"{file}: no such file; the shipped settings are {', '.join(shipped)}")
    keys = _read(shipped[str(file)])
    return {key: value for key, value in keys.items() if not key.startswith("when_")}


def _read(file: Path) -> dict[str, Any]:
    keys = read_yaml(file)
    if not isinstance(keys, Mapping):
        raise InputError(f"{file}: expected settings such as 'learning_rate: 0.001'")
    return dict(keys)
