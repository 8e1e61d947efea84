"""Play an episode's loads again as truthful schedules, which cannot surprise the operator."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cdr_env import ParallelEnv, Scenario
from cdr_env.arrays import Floats

from ..policies.planner import carry_on
from .episode import play
from .metrics import EpisodeResult

FOLLOWED = 1e-6
"""A device that misses its loads by less than this share of their peak has followed them."""
SURPRISES = {
    f"surprise_{name}": name for name in ("cost", "total_cost", "climate_cost", "emissions_kg")
}
"""The names of the amounts by which the replay's totals exceed the first play's."""


def measure_surprise(scenario: Scenario, result: EpisodeResult) -> dict[str, Any]:
    """Return `SURPRISES`, or else `surprise_reason`, which says why there are none."""
    options = {key: getattr(result, key) for key in ("solver", "carbon_damage_per_t")}
    env = ParallelEnv(scenario, action="schedule", **options)
    again, missed = play_loads(env, result, np.transpose([*result.load_mw.values()]))
    if missed.max() > FOLLOWED:
        device = f"{env.possible_agents[missed.argmax()]} misses its loads by {missed.max():.2%}"
        where = f"in episode {result.episode} of {scenario.name}"
        return {"surprise_reason": f"{where}, {device} as a schedule, as it may at a short horizon"}
    return {key: getattr(again, name) - getattr(result, name) for key, name in SURPRISES.items()}


def play_loads(
    env: ParallelEnv, result: EpisodeResult, load_mw: Floats
) -> tuple[EpisodeResult, Floats]:
    """Play loads (steps, users) in the episode of `result`.

    Returns:
        The new result, and the most by which each device missed a load, as a share of its peak.
    """
    again = play(env, _Follow(load_mw), result.episode, result.seed)
    taken_mw = np.transpose([*again.load_mw.values()])
    peak_mw = np.abs([taken_mw, load_mw]).max(axis=(0, 1))
    return again, np.abs(taken_mw - load_mw).max(axis=0) / np.where(peak_mw > 0, peak_mw, 1)


class _Follow:
    """Plays given loads. With schedules, it announces them as far as the devices allow."""

    def __init__(self, load_mw: Floats) -> None:
        self.load_mw = load_mw

    def act(self, env: ParallelEnv, observations: Mapping[str, np.ndarray]) -> dict[str, Floats]:
        schedule = self.load_mw[len(env.history) :][: env.scenario.horizon_steps]
        if env.options.action == "schedule":
            schedule = carry_on(env.outlook(), schedule[:1], schedule)
        return env.actions_for(schedule)
