"""Play one episode of a benchmark, and note what the tables and figures need."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from cdr_env import ParallelEnv, Policy, Scenario

from ..metrics import series
from ..play import play


class _Watched(ParallelEnv):
    """Notes the CPU time that passes between its own calls."""

    decision_seconds = 0.0

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Any:
        answer = super().reset(seed, options)
        self._answered = time.process_time()
        return answer

    def step(self, actions: Mapping[str, Any]) -> Any:
        self.decision_seconds += time.process_time() - self._answered
        answer = super().step(actions)
        self._answered = time.process_time()
        return answer


def measure(
    scenario: Scenario, policy: Policy, solver: str, episode: int, seed: int
) -> dict[str, Any]:
    """`EpisodeResult.as_dict()`, with the time per decision and the episode's course."""
    env = _Watched(scenario, **{**getattr(policy, "env_options", {}), "solver": solver})
    result = play(env, policy, episode, seed)
    return result.as_dict() | {
        "decision_seconds": env.decision_seconds / len(env.history),
        "course": _course(env),
    }


def _course(env: ParallelEnv) -> dict[str, Any]:
    """By period. The intensity is the plain mean over the users' buses."""
    fuels, gen_mw = env.scenario.generators.fuels, series(env, "gen_mw")
    buses = [user.bus for user in env.scenario.users]
    return {
        "mw_by_fuel": {
            fuel: gen_mw[:, np.array(fuels) == fuel].sum(axis=1) for fuel in dict.fromkeys(fuels)
        },
        "emergency_mw": series(env, "emergency_mw").sum(axis=1),
        "load_mw": series(env, "load_mw").sum(axis=1),
        "flexible_mw": series(env, "user_load_mw").sum(axis=1),
        "intensity_kg_per_mwh": series(env, "intensity_kg_per_mwh")[:, buses].mean(axis=1),
    }
