"""The base class of every kind of device, and the registry of kinds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Annotated, ClassVar, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, field_validator

from cdr_env.arrays import Floats, Ints
from cdr_env.devices.dynamics import Dynamics
from cdr_env.errors import InputError
from cdr_env.names import Registry


def ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"expected [low, high], but {pair[0]:g} is above {pair[1]:g}")
    return pair


Range = Annotated[tuple[float, float], AfterValidator(ordered)]
"""`[low, high]`."""


class Keys(BaseModel):
    """A mapping in a scenario file. Unknown keys and numbers that are not finite are errors."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_not_one(cls, value: object, info: ValidationInfo) -> object:
        expected = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and bool not in (expected, *get_args(expected)):
            raise ValueError(f"expected a number or other value, not {str(value).lower()}")
        return value


@dataclass(frozen=True, eq=False)
class DeviceContext:
    """What one user knows at reset. Arrays have shape (episodes, steps)."""

    base_mw: float
    """The user's size: its share of the network's load at its bus, or its own `load_mw`."""
    load_mw: Floats
    """`base_mw` times the user's profile."""
    step_hours: float
    """The length of a period."""
    hour: Floats
    """The local clock at the start of each step."""
    day: Ints
    """Local days since the one on which the episode began."""
    month: Ints | None
    """From 1 to 12, or None in a scenario without dates."""
    profiles: Mapping[str, Floats]
    """The profiles' true values. Uncertain weather must go by name, in `Dynamics.weather`."""
    dates: tuple[date, ...] | None = None
    """The local date on which each episode begins, or None in a scenario without dates."""
    hours_until: Callable[[Floats], Floats] | None = None
    """A function from n local times to the hours until the clock first reaches them.

    It takes times as 24 × `day` + `hour`, and returns hours from each episode's start, with shape
    (episodes, n). It is None if the clocks change only between steps.
    """


class DeviceKind(Keys, ABC):
    """The base of every kind of device. Its fields are its keys in a scenario's `users`."""

    needs_load: ClassVar[bool] = True
    """Whether a `load_mw` of 0 is refused, as it must be for a kind that is sized by it."""

    @abstractmethod
    def dynamics(self, context: DeviceContext) -> Dynamics:
        """Describe one user's device as a linear model.

        Args:
            context: The user's size and profile, and the clock, for every episode.

        Returns:
            The device's limits, state equation and targets.

        Raises:
            ValueError: The keys do not fit the context. Loading reports this as an `InputError`.
        """


DEVICE_KINDS: Registry[type[DeviceKind]] = Registry("device kind", "cdr_env.device_kinds")


def register_device_kind(name: str, kind: type[DeviceKind]) -> None:
    """Let scenarios in this process use a new kind of device.

    Args:
        name: The value of the key `kind` that selects it.
        kind: A subclass of `DeviceKind`.

    Raises:
        InputError: `kind` is no such class, or `name` is "deferrable" or "thermostatic".
    """
    if not (isinstance(kind, type) and issubclass(kind, DeviceKind)):
        raise InputError(f"device kind {name!r}: expected a subclass of DeviceKind, got {kind!r}")
    DEVICE_KINDS.add(name, kind)
