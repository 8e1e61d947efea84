import copy

import numpy as np
import pytest

from cdr_baselines.studies.agreement import last_accounts
from cdr_baselines.training.shaping import step_for_corrections
from cdr_env import InputError
from cdr_env.envs.common import make_batch


@pytest.mark.parametrize(
    ("scenario", "user"), [("year39", 2), ("mixed39", 7), ("storage39", 1), ("cloud73", 4)]
)
def test_a_corrections_reward_is_what_it_saves_the_operators_plan(scenario, user):
    """The second episode corrects one user: a load, a room, a battery, a site of a pool."""
    batch = make_batch(scenario, 2, action="schedule", reward="price")
    batch.reset([0, 0], [2, 2])
    uncorrected = np.random.default_rng(0).uniform(-0.3, 0.3, batch.action_shape[1:]) * np.ones(
        (2, 1, 1)
    )
    schedules, idle_mw = uncorrected.copy(), batch.state.users.corridor["idle_mw"][..., :24].copy()
    uncorrected[:, user, 0], schedules[:, user, 0] = -0.2, (-0.2, -0.21)
    rewards = step_for_corrections(batch, schedules, uncorrected) * batch.reward_scale

    own = batch.scenario.users[user]
    wear = own.dynamics.wear_per_mwh * np.maximum(idle_mw - batch.state.users.plan_mw, 0)[
        :, user
    ].sum(axis=1)
    cost = last_accounts(batch).cost.sum(axis=1) + wear
    assert abs(cost[0] - cost[1]) > 0.1
    assert rewards[1].sum() == pytest.approx(cost[0] - cost[1], rel=0.03)
    assert rewards[0] == pytest.approx(0, abs=1e-9)
    assert np.flatnonzero(np.abs(rewards[1]) > 1e-9).tolist() == list(own.pool or [user])


@pytest.mark.parametrize("scenario", ["storage39", "cloud73"])
def test_work_moved_between_sites_earns_the_gap_in_their_prices(scenario):
    batch = make_batch(scenario, 2, action="schedule", reward="price")
    batch.reset([0, 0], [20, 20])
    pool = next(user.pool for user in batch.scenario.users if user.pool)
    uncorrected = batch.actions_for(batch.state.users.default_mw)
    schedules = uncorrected.copy()
    schedules[1, pool[:2], 0] += 0.01, -0.01
    rewards = step_for_corrections(batch, schedules, uncorrected) * batch.reward_scale
    cost = last_accounts(batch).cost.sum(axis=1)
    assert rewards[1].sum() == pytest.approx(cost[0] - cost[1], rel=0.03)


def test_work_left_out_is_charged_as_unmet_only_at_its_deadline():
    batch = make_batch("storage39", 1, action="schedule", reward="price")
    batch.reset(0, 2)
    site, rewards = batch.scenario.users[-1], []
    for hour in range(24):
        uncorrected = batch.actions_for(batch.state.users.default_mw)
        schedules = uncorrected.copy()
        schedules[0, -1, 0] -= 0.1 * (hour in (0, 23))  # 10 MWh
        saved = step_for_corrections(batch, schedules, uncorrected)[0, site.pool].sum()
        rewards.append(saved * batch.reward_scale / 10)
        if hour == 0:
            price = np.append(
                batch.state.users.executed_signal[0, -1, 2],
                batch.state.users.signal[0, site.pool, 2, :23],
            )
    assert rewards[0] == pytest.approx(price[0] - price[1:].mean())
    assert rewards[23] == pytest.approx(batch.state.users.executed_signal[0, -1, 2] - 150)


@pytest.mark.parametrize("action", ["setpoint", "schedule"])
def test_asking_for_plans_gives_those_of_a_step_and_changes_nothing(action):
    batch, generator = make_batch("storage39", 2, action=action), np.random.default_rng(0)
    with pytest.raises(InputError, match="call reset"):
        batch.plans_for(np.zeros(batch.action_shape))
    batch.reset(0)
    actions, before = generator.uniform(-2, 2, batch.action_shape), copy.deepcopy(batch)
    plans_mw = batch.plans_for(actions)
    for part, kept in zip(
        (batch.state.clock, *batch.state.users),
        (before.state.clock, *before.state.users),
        strict=True,
    ):
        assert part.tobytes() == kept.tobytes()
    batch.step(actions)
    assert np.array_equal(plans_mw, batch.state.users.plan_mw)
