"""What each episode of a batch comes to, added up as it is played."""

import numpy as np

from cdr_env.arrays import Bools, Floats
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.state import INFO

_OF_THE_SYSTEM = ("cost", "emissions_kg", "emergency_mwh", "spill_mwh", "emergency_mvarh")
_OF_USERS = ("footprint_kg", "bill", "user_cost", "comfort_violation", "device_cost")


class Totals:
    """A step only adds arrays. Names and sums over users wait until they are asked for."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._infos, self._rewards = np.zeros(batch.infos.shape), np.zeros(batch.rewards.shape)
        self._last_infos, self._last_rewards = self._infos + np.nan, self._rewards + np.nan
        self._last_episode = np.full(batch.size, np.nan)

    def add_step(self, ended: Bools) -> None:
        """An episode that was reset in this step adds nothing, since its amounts are zero."""
        self._infos += self._batch.infos
        self._rewards += self._batch.rewards
        if np.count_nonzero(ended):
            self._last_infos[ended] = self._infos[ended]
            self._last_rewards[ended] = self._rewards[ended]
            self._last_episode[ended] = self._batch.info["episode_index"][ended, 0]
            self.clear(ended)

    def clear(self, which: Bools) -> None:
        self._infos[which] = self._rewards[which] = 0.0

    def last_finished(self) -> dict[str, Floats]:
        """(episodes,) NaN in a row that has finished none."""
        sums = dict(zip(INFO, np.moveaxis(self._last_infos, -1, 0), strict=True))
        prices = [user.discomfort_price for user in self._batch.scenario.users]
        totals = {name: sums[name][:, 0].copy() for name in _OF_THE_SYSTEM}
        totals |= {name: sums[name].sum(axis=1) for name in _OF_USERS}
        totals["discomfort"] = (prices * sums["comfort_violation"]).sum(axis=1)
        totals["total_cost"] = totals["cost"] + totals["device_cost"] + totals["discomfort"]
        totals["reward"] = self._last_rewards.mean(axis=1)
        return totals | {"episode_index": self._last_episode.copy()}
