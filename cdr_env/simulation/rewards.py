"""What the users are charged for an executed period, and the rewards that follow from it."""

from cdr_env.arrays import Floats
from cdr_env.compiled import inline, kernel
from cdr_env.simulation.measures import Outcome
from cdr_env.simulation.model import Agent, Model, Rules
from cdr_env.simulation.options import REWARDS
from cdr_env.simulation.signals import AVERAGE, CLIMATE, INTENSITY, MARGINAL, PRICE
from cdr_env.simulation.state import State

USER_REWARD, SYSTEM_REWARD, MARGINAL_REWARD, PRICE_REWARD, AVERAGE_REWARD = range(5)
CLIMATE_REWARD, SYSTEM_CLIMATE_REWARD = range(5, len(REWARDS))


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
        charge = _reward_charge(rules, model.user[u], users.executed_signal[u], outcome)
        users.reward[u] = -charge / rules.reward_scale
    if rules.reward != SYSTEM_REWARD and rules.reward != SYSTEM_CLIMATE_REWARD:
        _share_in_pools(model, users.reward)


@inline
def _charge_user(user: Agent, profiles: Floats, hours: float, outcome: Outcome) -> None:
    """Write a user's footprint, its bill, and its objective (2a) with its own costs added."""
    export_mwh = outcome.export_mw * hours
    import_mwh = outcome.load_mw * hours + export_mwh
    credit_kg = export_mwh * outcome.export_kg_per_mwh
    outcome.footprint_kg = import_mwh * outcome.intensity_kg_per_mwh - credit_kg
    outcome.tariff_per_mwh = user.price_per_mwh * profiles[user.price_profile]
    outcome.export_price_per_mwh = user.export_price_per_mwh * profiles[user.export_price_profile]
    outcome.bill = import_mwh * outcome.tariff_per_mwh - export_mwh * outcome.export_price_per_mwh
    outcome.discomfort = user.discomfort_price * outcome.comfort_violation
    carbon_cost = user.carbon_weight * outcome.footprint_kg
    outcome.user_cost = carbon_cost + outcome.bill + _own_cost(outcome)


@inline
def _own_cost(outcome: Outcome) -> float:
    return outcome.discomfort + outcome.device_cost


@inline
def _reward_charge(rules: Rules, user: Agent, signal: Floats, outcome: Outcome) -> float:
    """Return the amount in $ that the chosen reward charges a user."""
    energy_mwh = outcome.load_mw * rules.step_hours
    if rules.reward == USER_REWARD:
        return outcome.user_cost
    if rules.reward == SYSTEM_REWARD:
        return outcome.total_cost
    if rules.reward == SYSTEM_CLIMATE_REWARD:
        return outcome.climate_cost
    if rules.reward == PRICE_REWARD:
        return energy_mwh * signal[PRICE] + _own_cost(outcome)
    if rules.reward == CLIMATE_REWARD:
        return energy_mwh * signal[CLIMATE] + _own_cost(outcome)
    kg_per_mwh = signal[MARGINAL if rules.reward == MARGINAL_REWARD else AVERAGE]
    return user.carbon_weight * energy_mwh * kg_per_mwh + outcome.bill + _own_cost(outcome)


@inline
def _share_in_pools(model: Model, reward: Floats) -> None:
    """Give each site its pool's mean reward, to prevent free-riding."""
    for first in range(len(reward)):
        if model.user[first].first_site == first and model.user[first].sites > 1:
            sites, mean = range(first, first + model.user[first].sites), 0.0
            for u in sites:
                mean += reward[u] / len(sites)
            for u in sites:
                reward[u] = mean
