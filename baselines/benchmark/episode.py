"""Play one episode of a benchmark, and note what the tables and figures need."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from cdr_env import LocalPolicy, ParallelEnv, Policy
from cdr_env.simulation.options import SIGNALS
from cdr_env.simulation.readings import executed_signal

from ..deviations import deviation_gains
from ..metrics import series
from ..planner import Planner
from ..play import play
from ..policies.rules import Greedy, Nominal
from .task import Task
from .tracks import check_by_replay, find_track


class _Watched(ParallelEnv):
    """Records observations, actions, each user's signals, and the CPU time between its calls."""

    decision_seconds = 0.0

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Any:
        answer = super().reset(seed, options)
        self.met: dict[str, list[np.ndarray]] = {signal: [] for signal in SIGNALS[1:]}
        self.seen, self.done = [self.batch.observations[0].copy()], list[np.ndarray]()
        self._answered = time.process_time()
        return answer

    def step(self, actions: Mapping[str, Any]) -> Any:
        self.decision_seconds += time.process_time() - self._answered
        self.done.append(self._stack(actions)[0])
        answer = super().step(actions)
        self.seen.append(self.batch.observations[0].copy())
        for signal, values in self.met.items():
            values.append(executed_signal(self.batch, signal)[0])
        self._answered = time.process_time()
        return answer


def measure(task: Task, policy: Policy, episode: int) -> dict[str, Any]:
    """Return `EpisodeResult.as_dict()`, with the time per decision and the values by period."""
    options = {**getattr(policy, "env_options", {}), **task.env_options}
    if type(policy) in (Nominal, Greedy, Planner):  # they read no observation, so theirs may grow
        options["signals"] = SIGNALS
    env = _Watched(task.scenario, **options)
    result = play(env, policy, episode, task.seed)
    not_local = None
    if isinstance(policy, LocalPolicy) and find_track(policy, env).name != "open":
        recorded = np.array(env.seen[:-1]), np.array(env.done)
        not_local = check_by_replay(policy, env, *recorded, first=episode)
    return result.as_dict() | {
        **({"deviation_gain": deviation_gains(task.scenario, result)} if task.deviations else {}),
        "replay_failure": not_local,
        "decision_seconds": env.decision_seconds / len(env.history),
        "course": _course(env),
        "by_signal": _by_signal(env),
    }


def _by_signal(env: _Watched) -> dict[str, dict[str, float]]:
    """Value each agent's net energy at each signal but the intensity, in kg or in $."""
    energy_mwh = env.scenario.step_hours * series(env, "user_load_mw")
    return {
        signal: dict(zip(env.possible_agents, (energy_mwh * values).sum(axis=0), strict=True))
        for signal, values in env.met.items()
    }


def _course(env: ParallelEnv) -> dict[str, Any]:
    """Return totals by period. The intensity is the plain mean over the users' buses."""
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
        **{name: series(env, name).sum(axis=1) for name in ("charge_mw", "export_mw", "stored_kg")},
    }
