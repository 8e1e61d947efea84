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
from cdr_env.simulation.readings import Ahead, ahead, executed_signal, last_accounts


def step_for_savings(batch: Batch, actions: Floats) -> Floats:
    """Step episodes that began together, and give the shaped rewards, shape (episodes, users)."""
    if batch.options.reward == "system":
        return _step_for_system_saving(batch, actions) / batch.reward_scale

    as_given = batch.options.reward in ("price", "marginal")
    signal = "intensity" if batch.options.reward == "user" else batch.options.reward
    before = ahead(batch, signal)
    periods = before.default_mw.shape[-1]
    batch.step(actions)
    per_hour = _per_hour(batch, before, 0 if as_given else periods)
    per_hour -= _per_hour(batch, ahead(batch, signal), 0 if as_given else periods - 1)
    if as_given:
        rate = _rate(batch, executed_signal(batch, signal)[..., None], before.tariff_per_mwh)
        per_hour += before.nominal_mw[..., 0] * rate[..., 0]
    for pool in {user.pool for user in batch.scenario.users if user.pool}:  # as rewards are shared
        per_hour[:, pool] = per_hour[:, pool].mean(axis=1, keepdims=True)
    return batch.rewards + per_hour * batch.scenario.step_hours / batch.reward_scale


def _per_hour(batch: Batch, horizon: Ahead, in_full: int) -> Floats:
    """The default plans at the published rates, less the nominal load after `in_full` periods.

    A period that has just entered the horizon is not counted in full, or every step would be
    charged for one more period of ordinary load.
    """
    load_mw = horizon.default_mw.copy()
    load_mw[..., in_full:] -= horizon.nominal_mw[..., in_full:]
    return (_rate(batch, horizon.signal, horizon.tariff_per_mwh) * load_mw).sum(axis=-1)


def _rate(batch: Batch, signal: Floats, tariff: Floats) -> Floats:
    """What the reward charges per MWh. Arrays have shape (episodes, users, periods)."""
    if batch.options.reward == "price":
        return signal
    return np.array([[user.carbon_weight] for user in batch.scenario.users]) * signal + tariff


def _step_for_system_saving(batch: Batch, actions: Floats) -> Floats:
    """The fall in the operator's planned cost, over the periods that both plans cover."""
    past = int(batch.steps[0] > 0)  # the last plan began a period ago, unless at the reset
    planned = last_accounts(batch).cost[:, past:]
    batch.step(actions)
    now = last_accounts(batch).cost[:, : max(planned.shape[1], 1)]
    prices = [user.discomfort_price for user in batch.scenario.users]
    saving = planned.sum(axis=1) - now.sum(axis=1) - batch.info["comfort_violation"] @ prices
    saving -= batch.info["device_cost"].sum(axis=1)
    return np.broadcast_to(saving[:, None], batch.rewards.shape)
