"""Check a device's `Dynamics`, so that a faulty kind or an impossible need fails at loading."""

from collections.abc import Sequence

import numpy as np

from cdr_env.arrays import Bools, Floats
from cdr_env.devices.dynamics import Dynamics
from cdr_env.errors import InputError

_FINITE = ("p_min_mw", "p_max_mw", "nominal_mw", "gain", "retention", "drift", "weather_gain")


def check_dynamics(dynamics: Dynamics, labels: Sequence[str], steps: int) -> None:
    """`labels` name the episodes."""
    if not isinstance(dynamics, Dynamics):
        raise InputError(f"expected its kind to give a Dynamics, got {type(dynamics).__name__}")
    fields = (*_FINITE, "target", "state_min", "state_max")
    table = {name: _broadcast(dynamics, name, (len(labels), steps)) for name in fields}
    initial = _broadcast(dynamics, "initial_state", (len(labels),))

    def refuse(wrong: Bools, problem: str) -> None:
        if wrong.any():
            episode, step = np.argwhere(wrong)[0]
            raise InputError(f"{problem}, at step {step} of episode {labels[episode]}")

    for name in _FINITE:
        refuse(~np.isfinite(table[name]), f"{name} is not finite")
    refuse(~np.isfinite(initial)[:, None], "initial_state is not finite")
    target, lowest, highest = table["target"], table["state_min"], table["state_max"]
    refuse(table["p_min_mw"] < 0, "the least power, p_min_mw, is negative")
    refuse(table["nominal_mw"] < 0, "nominal_mw is negative")
    refuse(table["p_min_mw"] > table["p_max_mw"], "p_min_mw is above p_max_mw")
    refuse((table["retention"] < 0) | (table["retention"] > 1), "retention is not from 0 to 1")
    refuse(~(lowest <= highest), "expected state_min at or below state_max")
    refuse(np.isposinf(lowest) | np.isneginf(highest), "a state limit is infinite the wrong way")
    refuse(np.isinf(target), "target is infinite")
    refuse((target < lowest) | (target > highest), "target is outside the state limits")
    refuse(np.isnan(target) & (np.arange(steps) == steps - 1), "the last period has no target")
    if not 0 <= dynamics.need_spread < 1:
        raise InputError(f"need_spread is {dynamics.need_spread}; expected from 0 to below 1")
    if dynamics.weather is not None:
        return
    refuse(table["weather_gain"] != 0, "weather_gain is given without weather")
    problem = "its power limits cannot deliver the energy or state that it needs"
    refuse(_out_of_reach(table, initial, 1.0), problem)
    if spread := dynamics.need_spread:
        for scale in (1 - spread, 1 + spread):
            refuse(_out_of_reach(table, initial, scale), f"with need_spread {spread:g}, {problem}")


def _broadcast(dynamics: Dynamics, name: str, shape: tuple[int, ...]) -> Floats:
    value = getattr(dynamics, name)
    try:
        return np.broadcast_to(np.asarray(value, dtype=float), shape)
    except (TypeError, ValueError):
        found = getattr(value, "shape", type(value).__name__)
        raise InputError(
            f"{name}: expected numbers that broadcast to {shape}, got {found}"
        ) from None


def _out_of_reach(table: dict[str, Floats], initial: Floats, scale: float) -> Bools:
    """(episodes, steps) Where the states that can be reached all miss the scaled limits."""
    ends = table["gain"] * table["p_min_mw"], table["gain"] * table["p_max_mw"]
    least, most = np.minimum(*ends) + table["drift"], np.maximum(*ends) + table["drift"]
    lowest, highest = scale * table["state_min"], scale * table["state_max"]
    low, high = np.empty((2, *least.shape))
    low_before = high_before = initial
    for step, retention in enumerate(table["retention"].T):
        low_before = np.maximum(retention * low_before + least[:, step], lowest[:, step])
        high_before = np.minimum(retention * high_before + most[:, step], highest[:, step])
        low[:, step], high[:, step] = low_before, high_before
    return low - high > 1e-11 * (1 + np.abs(high))
