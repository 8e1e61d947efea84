"""The signals that the operator publishes for each user, from the dispatch that it last solved.

Published signals are forecasts, which agents and planners act on. Footprints and rewards are
settled by the executed period's own values, which are kept apart in `executed_signal`.
"""

from cdr_env.arrays import Floats
from cdr_env.compiled import inline, kernel
from cdr_env.simulation.model import Model
from cdr_env.simulation.signal_table import row_of
from cdr_env.simulation.state import State

INTENSITY, MARGINAL, PRICE = row_of("intensity"), row_of("marginal"), row_of("price")
AVERAGE, CLIMATE = row_of("average"), row_of("climate")


@kernel
def publish_signals(model: Model, state: State) -> None:
    """Write the signals for the horizon that starts now.

    After a step, the period that enters the horizon has not been solved, and repeats the one before
    it.
    """
    clock, signal = state.clock, state.users.signal
    executed, last = clock.step - clock.solved_step, clock.solved_periods - 1
    for u in range(len(model.user)):
        for h in range(clock.periods):
            _write_signals(model, state, u, min(h + executed, last), signal[u, :, h])
    for k in range(len(model.storage_users)):
        for h in range(clock.periods):
            tank = state.accounts.tanks[min(h + executed, last), k]
            state.users.tank_kg_per_mwh[model.storage_users[k], h] = tank.intensity_kg_per_mwh


@kernel
def note_executed_signals(model: Model, state: State) -> None:
    for u in range(len(model.user)):
        _write_signals(model, state, u, 0, state.users.executed_signal[u])


@inline
def _write_signals(model: Model, state: State, u: int, t: int, out: Floats) -> None:
    """Write the signals of solved period t at a user's bus, and at its power factor."""
    dispatch, bus, eta = state.dispatch, model.user[u].bus, model.user[u].mvar_per_mw
    out[INTENSITY] = state.accounts.intensity_kg_per_mwh[t, bus]
    out[MARGINAL] = dispatch.marginal[t, bus, 0] + eta * dispatch.marginal[t, bus, 1]
    out[PRICE] = dispatch.price[t, bus, 0] + eta * dispatch.price[t, bus, 1]
    out[AVERAGE] = state.accounts.average_kg_per_mwh[t]
    unpriced = dispatch.marginal_damage[t, bus, 0] + eta * dispatch.marginal_damage[t, bus, 1]
    out[CLIMATE] = out[PRICE] + unpriced
    for k in range(len(state.nodal_signal)):
        out[len(out) - len(state.nodal_signal) + k] = state.nodal_signal[k, t, bus]
