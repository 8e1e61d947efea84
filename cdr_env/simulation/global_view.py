"""The global state that a central agent or critic sees. It is computed only when it is read."""

import numpy as np
from numpy.typing import NDArray

from cdr_env.compiled import Rows, entry, inline, kernel
from cdr_env.devices.tank import EMPTY_MWH
from cdr_env.scenario.model import Scenario
from cdr_env.simulation.model import Model
from cdr_env.simulation.observations import TIME, bounded, scaled_signal
from cdr_env.simulation.operator import available_mw
from cdr_env.simulation.outages import in_service
from cdr_env.simulation.signals import INTENSITY
from cdr_env.simulation.state import State


def state_names(scenario: Scenario, observation_names: tuple[str, ...]) -> tuple[str, ...]:
    entries = observation_names[len(TIME) :]
    own = (f"{user.name}.{name}" for user in scenario.users for name in entries)
    outputs = (f"{name}.output" for name in scenario.generators.names)
    horizon = range(scenario.horizon_steps)
    forecasts = (f"{name}[{h}]" for name in ("fixed_load", "available") for h in horizon)
    held = (f"{b.name}.{name}" for b in scenario.storage for name in ("stored", "tank_intensity"))
    return (*TIME, *own, *outputs, *forecasts, *held)


@entry
def write_global_views(model: Model, batch: Rows[State], out: NDArray[np.float32]) -> None:
    """Write one row of `out` for each episode, in the order of `state_names`."""
    for k in range(len(out)):
        observation, at = batch[k].users.observation, 0
        for u in range(len(observation)):
            for position in range(len(TIME) if u else 0, observation.shape[1]):
                out[k, at] = observation[u, position]
                at += 1
        _write_operators_entries(model, batch[k], out[k, at:])


@kernel
def _write_operators_entries(model: Model, state: State, out: NDArray[np.float32]) -> None:
    """Write the outputs, the forecasts of load and of available power, and the batteries' state.

    Each is a share of its nameplate value, mapped onto ±1.
    """
    at, horizon, capacity_mw = len(model.generator), model.rules.horizon_steps, 0.0
    for g in range(len(model.generator)):
        unit = model.generator[g]
        out[g] = _centred(state.executed_mw[g] / max(unit.p_max_mw, -unit.p_min_mw, 1e-9))
        capacity_mw += abs(unit.p_max_mw)
    for h in range(horizon):
        load_share = total_mw = 0.0
        for p in range(len(model.profile)):
            load_share += model.profile[p].load_share * state.forecast[h, p]
        within, outages = h < state.clock.periods, state.conditions.outages
        for g in range(len(model.generator) if within else 0):
            if in_service(outages, state.clock.step + h, g, state.clock.solved_step):
                total_mw += available_mw(model.generator[g], state.forecast[h])
        out[at + h] = _centred(load_share) if within else 0.0
        out[at + horizon + h] = _centred(total_mw / (capacity_mw or 1.0)) if within else 0.0
    at += 2 * horizon
    for s in range(len(model.battery)):
        held = state.battery[s]
        intensity = held.kg / held.mwh if held.mwh > EMPTY_MWH else 0.0
        out[at + 2 * s] = _centred(held.mwh / model.battery[s].energy_mwh)
        out[at + 2 * s + 1] = scaled_signal(model, INTENSITY, intensity)


@inline
def _centred(share: float) -> float:
    return bounded(2.0 * share - 1.0)
