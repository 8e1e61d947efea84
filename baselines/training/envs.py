"""The environment as the learner sees it, and the validation that judges what it learned."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from cdr_env import Scenario
from cdr_env.arrays import Floats
from cdr_env.envs.common import make_batch
from cdr_env.envs.sb3 import SharedPolicyVecEnv

from ..learned import LearnedPolicy
from .features import Features
from .settings import Settings

LARGEST_REWARD = 10.0
"""After the gain. One period at the emergency price would otherwise swamp a whole update."""


class TrainingEnv(SharedPolicyVecEnv):
    """Gives features for observations and, with `relative_reward`, what a shift of load gained.

    Most of a period's reward is set by the day, whatever the agent does. The relative reward is
    what the step saved against the default plan over the whole horizon, at the rates published
    after it: the load moved now, less what must be made up later. So the agent takes the rates as
    given, like the users of (2). For the `system` reward it is the fall in the planned cost.
    """

    def __init__(self, scenario: Scenario, settings: Settings, threads: int = 1) -> None:
        options = {"reward": settings.reward, "signals": settings.signals}
        super().__init__(scenario, settings.parallel_episodes, threads, settings.central, **options)
        self.settings = settings
        self.features = Features(settings.features, self.observation_names)
        self.observation_space = Box(-np.inf, np.inf, (self.features.size,), np.float32)

    def step_wait(self) -> VecEnvStepReturn:
        batch = self._batch
        if self.settings.relative_reward:
            rewards = self._step_for_saving() / batch.world.rules["reward_scale"][0]
        else:
            batch.step(self._actions)
            rewards = batch.state.users.reward
        rewards = self.settings.reward_gain * rewards.reshape(self.num_envs, -1).mean(axis=1)
        ended = batch.ended
        if ended.any():  # nothing follows the end, so no learner needs the last observation
            batch.restart(ended)
        rewards = rewards.clip(-LARGEST_REWARD, LARGEST_REWARD).astype(np.float32)
        return self._observations(), rewards, ended.repeat(self._per_episode), self._infos()

    def _observations(self) -> np.ndarray:
        return self.features(super()._observations())

    def _infos(self) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]

    def _step_for_saving(self) -> Floats:
        """Step, and give what that saved in $, shape (episodes, users)."""
        batch, state, user = self._batch, self._batch.state, self._batch.world.user
        step, periods = state.clock["step"][0], state.clock["periods"][0]
        # The last dispatch began a period earlier, unless it was the reset's.
        covered = min(periods, self.scenario.horizon_steps - (step > 0))
        planned = state.accounts.cost[:, int(step > 0) :][:, :covered].sum(axis=1)
        default_mw = state.users.default_mw[..., :periods].copy()
        tariff = user["price_per_mwh"] * state.forecast[:, :periods, user["price_profile"]]

        batch.step(self._actions)
        info = state.users.info
        discomfort = user["discomfort_price"] * info["comfort_violation"]
        if self.options.reward == "system":
            rise = state.accounts.cost[:, :covered].sum(axis=1) - planned + discomfort.sum(axis=1)
            return np.broadcast_to(-rise[:, None], info.shape)
        rest_mw = state.users.default_mw[..., : periods - 1]
        moved_mw = np.concatenate([info["load_mw"][..., None], rest_mw], axis=-1) - default_mw
        per_hour = np.einsum("eut,etu->eu", moved_mw, self._rates_per_mwh(tariff))
        return -per_hour * self.scenario.step_hours - discomfort

    def _rates_per_mwh(self, tariff: Floats) -> Floats:
        """What the reward charges over the horizon just solved, shape (episodes, periods, users)."""
        state, user, reward = self._batch.state, self._batch.world.user, self.options.reward
        where = np.s_[:, : tariff.shape[1], user["bus"]]
        if reward == "user":
            return user["carbon_weight"] * state.accounts.intensity_kg_per_mwh[where] + tariff
        both = (state.dispatch.price if reward == "price" else state.dispatch.marginal)[where]
        signal = both[..., 0] + user["mvar_per_mw"] * both[..., 1]
        return signal if reward == "price" else user["carbon_weight"] * signal + tariff


class Validation:
    """Plays fixed episodes, spread evenly over a split, each with seed 0 and the true reward."""

    def __init__(
        self, scenario: Scenario, settings: Settings, split: str, threads: int = 1
    ) -> None:
        pool = np.array(scenario.splits[split])
        count = min(settings.validation_episodes, len(pool))
        self.episodes = pool[(2 * np.arange(count) + 1) * len(pool) // (2 * count)].tolist()
        options = {"reward": settings.reward, "signals": settings.signals}
        self._batch = make_batch(scenario, count, threads, None, **options)

    def __call__(self, policy: LearnedPolicy) -> dict[str, float]:
        """The means per episode that a curve's `Point` holds."""
        batch, users = self._batch, self._batch.state.users
        batch.reset([0] * batch.size, self.episodes)
        totals = np.zeros(5)
        while batch.running.any():
            own = users.observation.reshape(-1, users.observation.shape[-1])
            actions = policy.predict(batch.global_view() if policy.header.central else own)
            batch.step(actions.reshape(users.action.shape))
            info = users.info
            totals += (
                users.reward.mean(axis=1).sum(),
                info["cost"][:, 0].sum(),
                info["emissions_kg"][:, 0].sum(),
                info["footprint_kg"].sum(),
                (batch.world.user["discomfort_price"] * info["comfort_violation"]).sum(),
            )
        reward, cost, emissions_kg, footprint_kg, discomfort = (totals / batch.size).tolist()
        charged = -reward * len(batch.agents) * float(batch.world.rules["reward_scale"][0])
        return {
            "objective": cost + discomfort
            if batch.options.reward in ("system", "price")
            else charged,
            "reward": reward,
            "cost": cost,
            "emissions_kg": emissions_kg,
            "footprint_kg": footprint_kg,
        }

    def close(self) -> None:
        self._batch.close()
