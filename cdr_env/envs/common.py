"""What the views share: making the batch, spaces, and checks on what callers pass in."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from cdr_env.arrays import Floats
from cdr_env.errors import InputError, as_plain, check_choice
from cdr_env.scenario.registry import load_scenario
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.measures import INFO_MEASURES, INFO_NAMES
from cdr_env.simulation.observations import BOUND
from cdr_env.simulation.options import Options

CENTRAL_INFO = tuple(each.name for each in INFO_MEASURES if not each.unit.endswith("/MWh"))
"""The central agent's `info` leaves out the rates, since they do not add up over users."""
_CENTRAL = np.array([INFO_NAMES.index(name) for name in CENTRAL_INFO])
_IS_SHARED = np.array([each.axis == "system" for each in INFO_MEASURES])


def make_batch(
    scenario: Any,
    size: int = 1,
    threads: int = 1,
    overrides: Mapping[str, Any] | None = None,
    **options: Any,
) -> Batch:
    checked = Options.checked(**options)
    return Batch(load_scenario(scenario, overrides), checked, size, threads)


def action_box(*shape: int) -> Box:
    return Box(-1.0, 1.0, shape, np.float32)


def observation_box(*shape: int) -> Box:
    return Box(-BOUND, BOUND, shape, np.float32)


def as_action(name: str, action: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.asarray(action)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"action of {name}: expected numbers of shape {shape}, got {action!r}")
    if array.shape != shape:
        raise InputError(f"action of {name}: expected shape {shape}, got {array.shape}")
    return array.astype(np.float64, copy=False)


def wanted_episode(options: Mapping[str, Any] | None, *also_known: str) -> Any:
    """Return the episode that the options of a reset ask for, or None.

    An unknown key is a warning and not an error, since PettingZoo's API test sends one.
    """
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"options: expected a mapping such as {{'episode': 0}}, got {options!r}")
    known = ("episode", *also_known)
    if unknown := ", ".join(repr(key) for key in options or () if key not in known):
        warnings.warn(
            f"reset ignores the options {unknown}: it takes only {' and '.join(known)}. Give any "
            "other option when you make the environment",
            stacklevel=3,
        )
    return None if options is None else options.get("episode")


def own_seed(seed: Any) -> int | None:
    """Return the seed for Gymnasium's `np_random`, which takes only a plain integer."""
    return seed if isinstance(seed := as_plain(seed), int) else None


def check_render_mode(render_mode: str | None) -> str | None:
    return None if render_mode is None else check_choice("render_mode", render_mode, ("rgb_array",))


def central_infos(batch: Batch) -> Floats:
    """Return the system's figures and the sums of the users': (episodes, len(CENTRAL_INFO))."""
    infos = batch.infos
    return np.where(_IS_SHARED, infos[:, 0], infos.sum(axis=1)).take(_CENTRAL, axis=1)
