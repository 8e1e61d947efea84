"""Potential-based reward shaping: each step is rewarded for what it saves against the default plan.

Most of a period's reward is set by the day, whatever the agent does, and the cost of shifting load
shows only hours later. So each reward gains Φ(next state) - Φ(state), where Φ is minus the cost of
the rest of the horizon under the default plan, at the published rates. Over an episode these terms
sum to -Φ(first state), which no action affects, so the best policy stays the same.

A marginal signal leads to the system's optimum only if agents take it as given. So it is charged on
the departure from the nominal load alone, which leaves an agent little to gain from moving it.
"""

from cdr_env.compiled import inline, kernel
from cdr_env.simulation.model import Agent, Model
from cdr_env.simulation.rates import tariffs
from cdr_env.simulation.rewards import share_in_pools
from cdr_env.simulation.signals import CLIMATE
from cdr_env.simulation.state import State


@kernel
def shape_rewards(model: Model, state: State) -> None:
    """Shape the rewards of the step just taken, and note the potential of the new state."""
    if model.rules.is_shaped and model.rules.has_system_reward:
        _reward_planned_saving(model, state)
    elif model.rules.is_shaped:
        for u in range(len(model.user)):
            saved = model.rules.step_hours * _saving_per_hour(model, state, u)
            state.users.reward[u] += saved / model.rules.reward_scale
        share_in_pools(model, state.users.reward)


@inline
def _saving_per_hour(model: Model, state: State, u: int) -> float:
    """Return the fall in what the default plan would cost over the horizon, in $/h.

    A period that has just entered the horizon counts less its nominal load, or every step would be
    charged for one more period of ordinary load.
    """
    user, users, device = model.user[u], state.users, state.users.device[u]
    signal, saving = model.rules.charged_signal, device.default_cost
    as_given = model.signal[signal].taken_as_given
    if as_given:
        tariff = users.outcome[u].tariff_per_mwh
        saving += device.nominal_mw * _rate(model, user, users.executed_signal[u, signal], tariff)
    device.default_cost, device.nominal_mw = 0.0, users.corridor[u, 0].nominal_mw
    for t in range(state.clock.periods):
        rate = _rate(model, user, users.signal[u, signal, t], tariffs(user, state.forecast[t])[0])
        nominal_mw = users.corridor[u, t].nominal_mw
        device.default_cost += rate * (users.default_mw[u, t] - as_given * nominal_mw)
        if not as_given and t == state.clock.solved_periods - 1:
            saving += rate * nominal_mw
    return saving - device.default_cost


@inline
def _rate(model: Model, user: Agent, signal: float, tariff: float) -> float:
    in_dollars = model.signal[model.rules.charged_signal].in_dollars
    return signal if in_dollars else user.carbon_weight * signal + tariff


@inline
def _reward_planned_saving(model: Model, state: State) -> None:
    """Reward the fall in the operator's planned cost, over the periods that both plans cover."""
    clock, accounts, users = state.clock, state.accounts, state.users
    saving, covered, executed = (
        clock.planned_cost,
        clock.planned_periods,
        clock.step - clock.solved_step,
    )
    clock.planned_cost, clock.planned_periods = 0.0, clock.solved_periods - executed
    for t in range(clock.solved_periods):
        cost = accounts.cost[t]
        if model.rules.charged_signal == CLIMATE:
            cost += model.rules.damage_per_kg * accounts.emissions_kg[t] - accounts.carbon_cost[t]
        saving -= cost * (t < max(covered, 1))
        clock.planned_cost += cost * (t >= executed)
    own_costs = users.outcome[0].total_cost - users.outcome[0].cost
    for u in range(len(model.user)):
        users.reward[u] = (saving - own_costs) / model.rules.reward_scale
