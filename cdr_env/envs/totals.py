"""Sum each episode's costs and emissions while a batch runs."""

import numpy as np

from cdr_env.arrays import Bools, Floats
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.measures import OUTCOME_NAMES, TOTALS, measures


class Totals:
    """Running sums by episode. Sums over users are left until they are read, to keep steps fast."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._outcomes, self._rewards = (
            np.zeros(batch.outcomes.shape),
            np.zeros(batch.rewards.shape),
        )
        self._last_outcomes, self._last_rewards = self._outcomes + np.nan, self._rewards + np.nan
        self._last_episode = np.full(batch.size, np.nan)
        self._last_draws = {name: np.full(batch.size, np.nan) for name in batch.draws}

    def add_step(self, ended: Bools) -> None:
        """Add the step just taken. An episode that was reset instead has amounts of zero."""
        self._outcomes += self._batch.outcomes
        self._rewards += self._batch.rewards
        if np.count_nonzero(ended):
            self._last_outcomes[ended] = self._outcomes[ended]
            self._last_rewards[ended] = self._rewards[ended]
            self._last_episode[ended] = self._batch.info["episode_index"][ended, 0]
            for name, values in self._batch.draws.items():
                self._last_draws[name][ended] = values[ended]
            self.clear(ended)

    def clear(self, which: Bools) -> None:
        self._outcomes[which] = self._rewards[which] = 0.0

    def last_finished(self) -> dict[str, Floats]:
        """Return each total by environment. It is NaN until that one has finished an episode."""
        sums = dict(zip(OUTCOME_NAMES, np.moveaxis(self._last_outcomes, -1, 0), strict=True))
        totals = {each.name: sums[each.name][:, 0].copy() for each in measures(TOTALS, "system")}
        totals |= {each.name: sums[each.name].sum(axis=1) for each in measures(TOTALS, "user")}
        totals["reward"] = self._last_rewards.mean(axis=1)
        totals |= {name: values.copy() for name, values in self._last_draws.items()}
        return totals | {"episode_index": self._last_episode.copy()}
