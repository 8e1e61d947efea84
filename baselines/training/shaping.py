"""Rewards with less noise: what a step saved against the plan that stood before it.

Most of a period's reward is set by the day, whatever the agent does, and what a shift of load costs
shows only hours later. So each reward gains the fall in a potential: the cost of the rest of the
horizon under the default plan, at the published rates. Over an episode those falls sum to the first
potential, which no action affects, so the best policy stays the same.

`price` and `marginal` are derivatives of a system total, and lead to its optimum only if agents
take them as given. So they are charged on the departure from the nominal load alone, which leaves
an agent little to gain from moving its own rate.
"""

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.options import SIGNALS


def step_for_savings(batch: Batch, actions: Floats) -> Floats:
    """Step episodes that began together, and give the shaped rewards, shape (episodes, users)."""
    scale, reward = batch.world.rules["reward_scale"][0], batch.options.reward
    periods = batch.state.clock["periods"][0]
    if reward == "system":
        return _step_for_system_saving(batch, actions, periods) / scale

    users, as_given = batch.state.users, reward != "user"
    before = _ahead_per_hour(batch, 0 if as_given else periods)
    nominal_mw, tariff = users.corridor["nominal_mw"][..., 0].copy(), _tariffs(batch)[..., :1]
    batch.step(actions)
    per_hour = before - _ahead_per_hour(batch, 0 if as_given else periods - 1)
    if as_given:
        per_hour += nominal_mw * _rate(batch, _executed_signal(batch), tariff)[..., 0]
    return users.reward + per_hour * batch.scenario.step_hours / scale


def _ahead_per_hour(batch: Batch, in_full: int) -> Floats:
    """The default plans at the published rates, less the nominal load after `in_full` periods.

    A period that has just entered the horizon is not counted in full, or every step would be
    charged for one more period of ordinary load.
    """
    users, periods = batch.state.users, batch.state.clock["periods"][0]
    load_mw = users.default_mw[..., :periods].copy()
    load_mw[..., in_full:] -= users.corridor["nominal_mw"][..., in_full:periods]
    followed = "intensity" if batch.options.reward == "user" else batch.options.reward
    rates = _rate(batch, users.signal[:, :, SIGNALS.index(followed)], _tariffs(batch))
    return (rates[..., :periods] * load_mw).sum(axis=-1)


def _tariffs(batch: Batch) -> Floats:
    """(episodes, users, horizon)"""
    user = batch.world.user
    return (user["price_per_mwh"] * batch.state.forecast[..., user["price_profile"]]).swapaxes(1, 2)


def _rate(batch: Batch, signal: Floats, tariff: Floats) -> Floats:
    """What the reward charges per MWh. Arrays have shape (episodes, users, periods)."""
    if batch.options.reward == "price":
        return signal
    return batch.world.user["carbon_weight"][:, None] * signal + tariff


def _executed_signal(batch: Batch) -> Floats:
    """The price or marginal emissions of the period just executed, at each user's power factor."""
    user, dispatch = batch.world.user, batch.state.dispatch
    both = (dispatch.price if batch.options.reward == "price" else dispatch.marginal)[:, 0]
    return (both[:, user["bus"], 0] + user["mvar_per_mw"] * both[:, user["bus"], 1])[..., None]


def _step_for_system_saving(batch: Batch, actions: Floats, periods: int) -> Floats:
    """The fall in the operator's planned cost, over the periods that both plans cover."""
    state = batch.state
    past = int(state.clock["step"][0] > 0)  # the last plan began a period ago, unless at the reset
    both = min(periods, batch.scenario.horizon_steps - past)
    planned = state.accounts.cost[:, past : past + both].sum(axis=1)
    batch.step(actions)
    discomfort = state.users.info["comfort_violation"] @ batch.world.user["discomfort_price"]
    saving = planned - state.accounts.cost[:, : max(both, 1)].sum(axis=1) - discomfort
    return np.broadcast_to(saving[:, None], state.users.reward.shape)
