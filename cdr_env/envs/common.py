"""What the views share: making the batch, spaces, and checks on what callers pass in."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from cdr_env.arrays import Floats
from cdr_env.errors import InputError, as_plain, check_choice
from cdr_env.scenario.registry import load_scenario
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.observations import BOUND
from cdr_env.simulation.options import Options
from cdr_env.simulation.state import INFO

_RATES = ("intensity_kg_per_mwh", "tariff_per_mwh", "export_kg_per_mwh", "export_price_per_mwh")
CENTRAL_INFO = tuple(name for name in INFO if name not in _RATES)
_CENTRAL = np.array([INFO.index(name) for name in CENTRAL_INFO])
_IS_SHARED = np.arange(len(INFO)) >= INFO.index("cost")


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


def wanted_episode(options: Mapping[str, Any] | None) -> Any:
    """Other keys pass unread: wrappers and PettingZoo's own tests send theirs."""
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"options: expected a mapping such as {{'episode': 0}}, got {options!r}")
    return None if options is None else options.get("episode")


def own_seed(seed: Any) -> int | None:
    """For Gymnasium's `np_random`, which takes a plain integer only."""
    return seed if isinstance(seed := as_plain(seed), int) else None


def check_render_mode(render_mode: str | None) -> str | None:
    return None if render_mode is None else check_choice("render_mode", render_mode, ("rgb_array",))


def central_infos(batch: Batch) -> Floats:
    """(episodes, len(CENTRAL_INFO)) The system's figures, and the sums of the users'."""
    infos = batch.infos
    return np.where(_IS_SHARED, infos[:, 0], infos.sum(axis=1)).take(_CENTRAL, axis=1)
