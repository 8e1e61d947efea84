"""What the users are charged for an executed period, and the rewards that follow from it."""

from cdr_env.arrays import Floats
from cdr_env.compiled import inline, kernel
from cdr_env.simulation.measures import Outcome
from cdr_env.simulation.model import Agent, Model
from cdr_env.simulation.rates import tariffs
from cdr_env.simulation.signals import CLIMATE, INTENSITY
from cdr_env.simulation.state import State


@kernel
def charge_users(model: Model, state: State) -> None:
    """Write each user's outcome and reward for the horizon's first period."""
    rules, users, accounts, own_costs = model.rules, state.users, state.accounts, 0.0
    for u in range(len(model.user)):
        outcome = users.outcome[u]
        outcome.load_mw = users.plan_mw[u, 0]
        outcome.intensity_kg_per_mwh = users.executed_signal[u, INTENSITY]
        _charge_user(model.user[u], state.forecast[0], rules.step_hours, outcome)
        own_costs += _own_cost(outcome)
    for u in range(len(model.user)):
        outcome = users.outcome[u]
        outcome.cost, outcome.emissions_kg = accounts.cost[0], accounts.emissions_kg[0]
        outcome.emergency_mwh, outcome.spill_mwh = accounts.emergency_mwh[0], accounts.spill_mwh[0]
        outcome.emergency_mvarh = accounts.emergency_mvarh[0]
        outcome.total_cost = outcome.cost + own_costs
        damage = rules.damage_per_kg * outcome.emissions_kg
        outcome.climate_cost = outcome.total_cost - accounts.carbon_cost[0] + damage
        charge = _reward_charge(model, model.user[u], users.executed_signal[u], outcome)
        users.reward[u] = -charge / rules.reward_scale
    if not rules.has_system_reward:
        share_in_pools(model, users.reward)


@inline
def _charge_user(user: Agent, profiles: Floats, hours: float, outcome: Outcome) -> None:
    """Write a user's footprint, its bill, and its objective (2a) with its own costs added."""
    export_mwh = outcome.export_mw * hours
    import_mwh = outcome.load_mw * hours + export_mwh
    credit_kg = export_mwh * outcome.export_kg_per_mwh
    outcome.footprint_kg = import_mwh * outcome.intensity_kg_per_mwh - credit_kg
    outcome.tariff_per_mwh, outcome.export_price_per_mwh = tariffs(user, profiles)
    outcome.bill = import_mwh * outcome.tariff_per_mwh - export_mwh * outcome.export_price_per_mwh
    outcome.discomfort = user.discomfort_price * outcome.comfort_violation
    carbon_cost = user.carbon_weight * outcome.footprint_kg
    outcome.user_cost = carbon_cost + outcome.bill + _own_cost(outcome)


@inline
def _own_cost(outcome: Outcome) -> float:
    return outcome.discomfort + outcome.device_cost


@inline
def _reward_charge(model: Model, user: Agent, signal: Floats, outcome: Outcome) -> float:
    """Return the amount in $ that the chosen reward charges a user."""
    charged, energy_mwh = model.rules.charged_signal, outcome.load_mw * model.rules.step_hours
    if model.rules.has_system_reward:
        return outcome.climate_cost if charged == CLIMATE else outcome.total_cost
    if charged == INTENSITY:
        return outcome.user_cost
    if model.signal[charged].in_dollars:
        return energy_mwh * signal[charged] + _own_cost(outcome)
    return user.carbon_weight * energy_mwh * signal[charged] + outcome.bill + _own_cost(outcome)


@inline
def share_in_pools(model: Model, reward: Floats) -> None:
    """Give each site its pool's mean reward, to prevent free-riding."""
    for first in range(len(reward)):
        if model.user[first].first_site == first and model.user[first].sites > 1:
            sites, mean = range(first, first + model.user[first].sites), 0.0
            for u in sites:
                mean += reward[u] / len(sites)
            for u in sites:
                reward[u] = mean
