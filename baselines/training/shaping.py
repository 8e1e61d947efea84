"""Potential-based reward shaping, which lowers the variance of the rewards.

Most of a period's reward is set by the day, whatever the agent does, and the cost of shifting load
shows only hours later. So each reward gains Φ(next state) - Φ(state), where Φ is minus the cost of
the rest of the horizon under the default plan, at the published rates. Over an episode these terms
sum to -Φ(first state), which no action affects, so the best policy stays the same.

`price`, `marginal` and `climate` are derivatives of a system total, and lead to its optimum only if
agents take them as given. So they are charged on the departure from the nominal load alone, which
leaves an agent little to gain from moving its own rate.
"""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.options import SYSTEM_REWARDS
from cdr_env.simulation.rates import all_tariffs
from cdr_env.simulation.signal_table import row_of


class HorizonArrays(NamedTuple):
    """The horizon that starts now, in episodes that began together: (episodes, users, periods)."""

    default_mw: Floats
    nominal_mw: Floats
    tariff_per_mwh: Floats
    signal: Floats
    idle_mw: Floats
    retention: Floats


def horizon_arrays(batch: Batch) -> HorizonArrays:
    users, stages = batch.state.users, batch.state.users.corridor
    tariff = all_tariffs(batch.model.user, batch.state.forecast)[0].swapaxes(1, 2)
    published = users.signal[:, :, row_of(batch.options.charged.name)]
    parts = users.default_mw, stages["nominal_mw"], tariff, published, stages["idle_mw"]
    periods = batch.state.clock["periods"][0]
    return HorizonArrays(*(part[..., :periods].copy() for part in (*parts, stages["retention"])))


def step_for_savings(batch: Batch, actions: Floats) -> Floats:
    """Step episodes that began together, and give the shaped rewards, shape (episodes, users)."""
    if batch.options.reward in SYSTEM_REWARDS:
        return _step_for_system_saving(batch, actions) / batch.reward_scale

    signal, before = batch.options.charged, horizon_arrays(batch)
    as_given = signal.in_dollars or signal.needs_marginal
    periods = before.default_mw.shape[-1]
    batch.step(actions)
    per_hour = _per_hour(batch, before, 0 if as_given else periods)
    per_hour -= _per_hour(batch, horizon_arrays(batch), 0 if as_given else periods - 1)
    if as_given:
        rate = _rate(batch, batch.executed(signal.name)[..., None], before.tariff_per_mwh)
        per_hour += before.nominal_mw[..., 0] * rate[..., 0]
    saved = _shared_in_pools(batch, per_hour) * batch.scenario.step_hours
    return batch.rewards + saved / batch.reward_scale


def step_for_corrections(batch: Batch, schedules: Floats, uncorrected: Floats) -> Floats:
    """Step with `schedules`, and return what each user's plan saves over its uncorrected plan.

    Both are valued at the prices that follow, so this is the user's effect on the system's planned
    cost, to first order. It has nothing to gain from moving the price of the rest of its load.
    """
    before, users = horizon_arrays(batch), batch.scenario.users
    periods = before.signal.shape[-1]
    other_mw = batch.plans_for(uncorrected)[..., :periods]
    batch.step(schedules)
    plan_mw = batch.state.users.plan_mw[..., :periods]
    later_price = horizon_arrays(batch).signal[..., : periods - 1]
    price = np.concatenate([batch.executed("price")[..., None], later_price], axis=-1)
    added_mw = plan_mw - other_mw
    per_hour = (price * added_mw).sum(axis=-1)

    # The present period's wear is in `device_cost`.
    own_out_mw, other_out_mw = np.maximum(before.idle_mw - [plan_mw, other_mw], 0)
    added_out_mw = own_out_mw[..., 1:].sum(axis=-1) - other_out_mw.sum(axis=-1)
    per_hour += added_out_mw * [user.dynamics.wear_per_mwh for user in users]

    # Work that a plan leaves out is still done before the deadline, while there is time.
    in_time = np.minimum.accumulate(before.retention[..., 1:], axis=-1) > 0
    mean_price = (later_price * in_time).sum(axis=-1) / np.maximum(in_time.sum(axis=-1), 1)
    added_work_mw = added_mw[..., 0] + (added_mw[..., 1:] * in_time).sum(axis=-1)
    can_drop = [user.dynamics.unmet_price > 0 for user in users]
    per_hour -= _shared_in_pools(batch, mean_price) * added_work_mw * can_drop

    cost = per_hour * batch.scenario.step_hours + _own_costs(batch)
    return -_shared_in_pools(batch, cost) / batch.reward_scale


def _shared_in_pools(batch: Batch, amounts: Floats) -> Floats:
    """Give each site its pool's mean amount, as the environment does with rewards."""
    for pool in {user.pool for user in batch.scenario.users if user.pool}:
        amounts[:, pool] = amounts[:, pool].mean(axis=1, keepdims=True)
    return amounts


def _own_costs(batch: Batch) -> Floats:
    return batch.info["discomfort"] + batch.info["device_cost"]


def _per_hour(batch: Batch, horizon: HorizonArrays, in_full: int) -> Floats:
    """The default plans at the published rates, less the nominal load after `in_full` periods.

    A period that has just entered the horizon is not counted in full, or every step would be
    charged for one more period of ordinary load.
    """
    load_mw = horizon.default_mw.copy()
    load_mw[..., in_full:] -= horizon.nominal_mw[..., in_full:]
    return (_rate(batch, horizon.signal, horizon.tariff_per_mwh) * load_mw).sum(axis=-1)


def _rate(batch: Batch, signal: Floats, tariff: Floats) -> Floats:
    """What the reward charges per MWh. Arrays have shape (episodes, users, periods)."""
    if batch.options.charged.in_dollars:
        return signal
    return np.array([[user.carbon_weight] for user in batch.scenario.users]) * signal + tariff


def _step_for_system_saving(batch: Batch, actions: Floats) -> Floats:
    """The fall in the operator's planned cost, over the periods that both plans cover."""
    past = int(batch.steps[0] > 0)  # the last plan began a period ago, unless at the reset
    planned = _planned_cost(batch)[:, past:]
    batch.step(actions)
    now = _planned_cost(batch)[:, : max(planned.shape[1], 1)]
    saving = planned.sum(axis=1) - now.sum(axis=1) - _own_costs(batch).sum(axis=1)
    return np.broadcast_to(saving[:, None], batch.rewards.shape)


def _planned_cost(batch: Batch) -> Floats:
    """Return the operator's cost in each period of the last dispatch, as the reward counts it."""
    accounts, solved = batch.state.accounts, np.s_[:, : batch.state.clock["solved_periods"][0]]
    if batch.options.reward == "system":
        return accounts.cost[solved].copy()
    damage = batch.options.carbon_damage_per_t * accounts.emissions_kg / 1000
    return (accounts.cost - accounts.carbon_cost + damage)[solved]
