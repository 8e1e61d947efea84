"""Check a device's `Dynamics`, so that a faulty kind or an impossible need fails at loading."""

from collections.abc import Sequence

import numpy as np

from cdr_env.arrays import Bools, Floats
from cdr_env.devices.dynamics import Dynamics
from cdr_env.errors import InputError

_FINITE = (
    *("p_min_mw", "p_max_mw", "nominal_mw", "gain", "retention", "drift", "weather_gain"),
    "idle_mw",
)


def check_dynamics(
    dynamics: Dynamics, labels: Sequence[str], steps: int, step_hours: float = 1.0
) -> None:
    """Raise an error if a device is malformed or infeasible. `labels` name the episodes."""
    if not isinstance(dynamics, Dynamics):
        raise InputError(f"expected its kind to give a Dynamics, got {type(dynamics).__name__}")
    fields = (*_FINITE, "target", "state_min", "state_max", "wanted_state")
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
    refuse(table["idle_mw"] < 0, "idle_mw is negative")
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
    if not 0 < dynamics.round_trip <= 1:
        raise InputError(f"round_trip is {dynamics.round_trip}; expected above 0, and at most 1")
    for name in ("wear_per_mwh", "unmet_price", "shift_cost_per_mwh"):
        if not 0 <= getattr(dynamics, name) < np.inf:
            raise InputError(f"{name} is {getattr(dynamics, name)}; expected 0 or more")
    if dynamics.shift_cost_per_mwh and (dynamics.is_storage or table["idle_mw"].any()):
        raise InputError("shift_cost_per_mwh is for a device without storage or an idle load")
    afresh_next = np.roll(table["retention"] == 0, -1, axis=1) | (np.arange(steps) == steps - 1)
    refuse(~np.isnan(table["wanted_state"]) & ~afresh_next, "no fresh start follows wanted_state")
    refuse(np.isinf(table["wanted_state"]), "wanted_state is infinite")
    if dynamics.can_discharge:  # or it could give back more energy, or more carbon, than it took
        store = "p_min_mw is negative or below idle_mw, so the state is the MWh stored, and"
        refuse((lowest < 0) | (initial < 0)[:, None], f"{store} state_min must be 0 or more")
        hours = table["gain"] / step_hours
        wrong = (hours > 1 + 1e-12) | (hours < dynamics.round_trip - 1e-12)
        refuse(wrong, f"{store} gain must be from round_trip × step_hours to step_hours")
    for limit in ("p_min_mw", "p_max_mw"):  # as draws, in which the state is linear
        own_mw = table[limit] - table["idle_mw"]
        table[limit] = np.where(own_mw < 0, own_mw / dynamics.round_trip, own_mw)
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
    """Mark the periods, shape (episodes, steps), in which no reachable state meets the limits."""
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
