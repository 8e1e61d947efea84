"""The errors that this package raises on purpose."""

from numbers import Integral
from typing import Any


class InputError(ValueError):
    """A scenario, file, option or action is wrong. The message says where and what was expected."""


class SolverError(RuntimeError):
    """Neither the fast solver nor IPOPT found a dispatch that passes the residual check."""


def check_choice(name: str, value: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise InputError(f"{name}: expected one of {', '.join(choices)}, got {value!r}")
    return value


def as_plain(value: Any) -> Any:
    """An array or a tensor as lists, or as a number if it has no dimensions."""
    return value.tolist() if hasattr(value, "tolist") else value


def check_integer(name: str, value: Any, least: int, most: int | None = None) -> int:
    value = as_plain(value)
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        wanted = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{name}: expected an integer {wanted}, got {value!r}")
    return int(value)
