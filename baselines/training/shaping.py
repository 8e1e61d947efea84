"""The reward of a policy that corrects an announced schedule."""

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.signal_table import row_of


def step_for_corrections(batch: Batch, schedules: Floats, uncorrected: Floats) -> Floats:
    """Step with `schedules`, and return what each user's plan saves over its uncorrected plan.

    Both are valued at the prices that follow, so this is the user's effect on the system's planned
    cost, to first order. It has nothing to gain from moving the price of the rest of its load. The
    episodes must have begun together.
    """
    users, periods = batch.scenario.users, batch.state.clock["periods"][0]
    before = batch.state.users.corridor[..., :periods].copy()
    other_mw = batch.plans_for(uncorrected)[..., :periods]
    batch.step(schedules)
    plan_mw = batch.state.users.plan_mw[..., :periods]
    later_price = batch.state.users.signal[:, :, row_of("price"), : periods - 1]
    price = np.concatenate([batch.executed("price")[..., None], later_price], axis=-1)
    added_mw = plan_mw - other_mw
    per_hour = (price * added_mw).sum(axis=-1)

    # The present period's wear is in `device_cost`.
    free_mw = before["idle_mw"] + before["unshifted_mw"]
    own_out_mw, other_out_mw = np.maximum(free_mw - [plan_mw, other_mw], 0)
    added_out_mw = own_out_mw[..., 1:].sum(axis=-1) - other_out_mw.sum(axis=-1)
    per_hour += added_out_mw * [user.dynamics.shortfall_price for user in users]

    # Work that a plan leaves out is still done before the deadline, while there is time.
    in_time = np.minimum.accumulate(before["retention"][..., 1:], axis=-1) > 0
    mean_price = (later_price * in_time).sum(axis=-1) / np.maximum(in_time.sum(axis=-1), 1)
    added_work_mw = added_mw[..., 0] + (added_mw[..., 1:] * in_time).sum(axis=-1)
    can_drop = [user.dynamics.unmet_price > 0 for user in users]
    per_hour -= _shared_in_pools(batch, mean_price) * added_work_mw * can_drop

    own_costs = batch.info["discomfort"] + batch.info["device_cost"]
    cost = per_hour * batch.scenario.step_hours + own_costs
    return -_shared_in_pools(batch, cost) / batch.reward_scale


def _shared_in_pools(batch: Batch, amounts: Floats) -> Floats:
    """Give each site its pool's mean amount, as the environment does with rewards."""
    for pool in {user.pool for user in batch.scenario.users if user.pool}:
        amounts[:, pool] = amounts[:, pool].mean(axis=1, keepdims=True)
    return amounts
