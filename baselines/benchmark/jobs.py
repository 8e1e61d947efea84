"""Some episodes of one policy, as a piece of work that any process or machine can do."""

import sys
import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cdr_env import ParallelEnv, Scenario, vector_env
from cdr_env.arrays import Floats
from cdr_env.errors import InputError
from cdr_env.policy import call_actor, make_actor
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.history import Recorder
from cdr_env.simulation.measures import Period
from cdr_env.simulation.signal_table import COMPILED

from ..optimisers.iterative import Iterative
from ..play import play
from ..play.deviations import deviation_gains
from ..play.episode import play_together
from ..play.metrics import EpisodeResult, course_of, measure_episode, stacked
from ..play.surprise import measure_surprise
from ..policies.description import Description, describe
from ..policies.registry import PolicySpec
from .cache import identify
from .replay import Recording, replayed_agents
from .task import Task

MOST_EPISODES = 16
MOST_RECORDED = 500_000
"""The number of steps, times the users and the branches, that a batch's history may hold."""


@dataclass(frozen=True, eq=False)
class Job:
    task: str
    spec: PolicySpec
    episodes: Sequence[int]
    identity: dict[str, Any]

    def split(self, most: int) -> list["Job"]:
        """Return the fewest jobs of equal size that have at most so many episodes each."""
        parts = np.array_split(self.episodes, -(-len(self.episodes) // most))
        return [replace(self, episodes=part.tolist()) for part in parts]


class Attempt(NamedTuple):
    """An episode's result, or why there is none."""

    result: dict[str, Any] | None
    error: str = ""
    traceback: str = ""
    recording: Recording | None = None


def batch_size(scenario: Scenario, description: Description) -> int:
    """Return the number of episodes that a policy plays at once."""
    each = scenario.episode_steps * (len(scenario.users) + scenario.network.n_branches)
    return min(max(MOST_RECORDED // each, 1), MOST_EPISODES) if description.has_actor else 1


def warm_up(scenario: Scenario) -> None:
    """Compile or load the compiled code, so that it is charged to no policy's decisions."""
    env = ParallelEnv(scenario)
    env.reset(0)
    Iterative(max_iterations=1)(env.outlook())


def do(tasks: Mapping[str, Task], job: Job) -> list[Attempt] | Attempt:
    """Return each episode's attempt, or the one error that ended the job."""
    try:
        with redirect_stdout(sys.stderr):  # a user's policy may print
            task = tasks[job.task]
            policy = job.spec.make_unplayed(task.solver)
            description = describe(job.spec, policy, task.scenario, **task.env_options)
            here = identify(task, description)
            if changed := [key for key in here if here[key] != job.identity.get(key)]:
                raise InputError(
                    "expected the code, files and versions that the benchmark started with, "
                    f"but the worker differs in {', '.join(changed)}"
                )
            run = _play_actors if description.has_actor else _play_alone
            return list(run(task, job, policy, description))
    except (Exception, SystemExit) as error:
        return Attempt(None, f"{type(error).__name__}: {error}", traceback.format_exc())


def _play_alone(task: Task, job: Job, policy: Any, description: Description) -> Iterator[Attempt]:
    accounted = *COMPILED, *description.signals
    more: dict[str, Any] = {} if description.reads_observations else {"signals": accounted}
    env, seconds, signals = ParallelEnv(task.scenario, **description.env_options | more), [], []

    def note(decision_seconds: float) -> None:
        seconds.append(decision_seconds)
        signals.append(env.batch.state.users.executed_signal[0].copy())

    result = play(env, policy, *job.episodes, task.seed, note)  # type: ignore[call-arg, arg-type]
    yield Attempt(_keys(task, env.batch, result, stacked(env.history), signals, np.mean(seconds)))


def _play_actors(task: Task, job: Job, policy: Any, description: Description) -> Iterator[Attempt]:
    """Play the episodes side by side, each with its own copy of the policy and its own actor."""
    options = description.env_options | {"render_mode": None}
    envs = vector_env(task.scenario, count := len(job.episodes), **options)
    batch, names, seconds = envs.batch, envs.observation_names, np.zeros(count)
    policies = [
        policy,
        *(job.spec.make_unplayed() if job.spec.is_imported else policy for _ in seconds[1:]),
    ]
    actors = [make_actor(each, names, batch.agents) for each in policies]
    watched = np.array([replayed_agents(len(batch.agents), each) for each in job.episodes])
    own, recorder = (np.arange(count)[:, None], watched), Recorder(batch, np.s_[:])
    seen, done, periods, signals = [], [], [], []

    def act(observations: np.ndarray, step: int) -> Floats:
        actions = np.zeros_like(batch.state.users.action)
        for k, actor in enumerate(actors):
            began = time.process_time()
            actions[k] = call_actor(actor, observations[k].copy(), actions.shape[-1])
            seconds[k] += time.process_time() - began
        seen.append(observations[own])
        done.append(actions[own])
        return actions

    def note() -> None:
        periods.append(recorder.last_period())
        signals.append(batch.state.users.executed_signal.copy())

    play_together(envs, act, job.episodes, task.seed, note)
    histories: Any = stacked(periods)
    for k, steps in enumerate(zip(*(np.stack(x, 1) for x in (seen, done, signals)), strict=True)):
        history = Period._make(field[:, k].copy() for field in histories)
        counts = {name: batch.state.tally[name].item(k) for name in ("solves", "fallbacks")}
        measured = counts | measure_episode(batch, k, history)
        result = EpisodeResult(seed=task.seed, foresight=False, planning=None, **measured)
        keys = _keys(task, batch, result, history, steps[2], seconds[k] / len(periods))
        recording = Recording(names, [batch.agents[u] for u in watched[k]], *steps[:2])
        yield Attempt(keys, recording=None if description.track.name == "open" else recording)


def _keys(
    task: Task, batch: Batch, result: EpisodeResult, history: Period, signals: Any, seconds: Any
) -> dict[str, Any]:
    """Return the result as it is stored. `signals` has shape (steps, users, signals)."""
    energy_mwh = task.scenario.step_hours * history.user_load_mw
    return result.as_dict() | {
        **({"deviation_gain": deviation_gains(task.scenario, result)} if task.deviations else {}),
        **(measure_surprise(task.scenario, result) if task.surprise else {}),
        "replay_failure": None,
        "decision_seconds": float(seconds),
        "course": course_of(task.scenario, history),
        "by_signal": {
            signal.name: dict(zip(batch.agents, (energy_mwh * values).sum(0).tolist(), strict=True))
            for signal, values in zip(batch.signals, np.moveaxis(signals, -1, 0), strict=True)
            if signal.name != "intensity"
        },
    }
