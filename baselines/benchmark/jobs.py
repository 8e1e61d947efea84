"""One episode of one policy, as a piece of work that any process or machine can do."""

import copy
import sys
import traceback
from collections.abc import Mapping
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cdr_env import ParallelEnv, Policy, Scenario
from cdr_env.errors import InputError
from cdr_env.simulation.signal_table import OPTIONAL_SIGNALS

from ..optimisers.iterative import Iterative
from ..output import plain
from ..play import play
from ..play.deviations import deviation_gains
from ..play.metrics import course_of, series
from ..policies.description import Description, describe
from ..policies.registry import PolicySpec
from .cache import identify
from .replay import check_by_replay
from .task import Task


@dataclass(frozen=True, eq=False)
class Job:
    task: str
    spec: PolicySpec
    episode: int
    identity: dict[str, Any]


class Attempt(NamedTuple):
    """An episode's result in JSON's types, or why there is none."""

    result: dict[str, Any] | None
    error: str = ""
    traceback: str = ""


def warm_up(scenario: Scenario) -> None:
    """Compile or load the compiled code, so that it is charged to no policy's decisions."""
    env = ParallelEnv(scenario)
    env.reset(0)
    Iterative(max_iterations=1)(env.outlook())


def resolve(spec: PolicySpec, task: Task) -> tuple[Policy, Description]:
    """Make and describe a policy that remembers no episode, even if a module holds one instance."""
    policy = spec.make(task.solver)
    if spec.is_imported:
        with suppress(Exception):  # not everything can be copied
            policy = copy.deepcopy(policy)
    return policy, describe(spec, policy, task.scenario, **task.env_options)


def do(tasks: Mapping[str, Task], job: Job) -> Attempt:
    """Play a job with a new policy and environment, so that the order of jobs does not matter."""
    try:
        with redirect_stdout(sys.stderr):  # a user's policy may print
            policy, description = resolve(job.spec, task := tasks[job.task])
            here = identify(task, description)
            if changed := [key for key in here if here[key] != job.identity.get(key)]:
                raise InputError(
                    "expected the code, files and versions that the benchmark started with, "
                    f"but the worker differs in {', '.join(changed)}"
                )
            return Attempt(plain(_measure(task, policy, description, job.episode)))
    except (Exception, SystemExit) as error:
        return Attempt(None, f"{type(error).__name__}: {error}", traceback.format_exc())


def _measure(task: Task, policy: Any, description: Description, episode: int) -> dict[str, Any]:
    """Return `EpisodeResult.as_dict()`, with the time per decision and the values by period."""
    more: dict[str, Any] = {} if description.reads_observations else {"signals": OPTIONAL_SIGNALS}
    env, steps = ParallelEnv(task.scenario, **description.env_options | more), []

    def note(observations: Mapping[str, np.ndarray], seconds: float) -> None:
        signals = [env.batch.executed(signal)[0] for signal in OPTIONAL_SIGNALS]
        actions = env.batch.state.users.action[0].copy()
        steps.append((list(observations.values()), actions, signals, seconds))

    result = play(env, policy, episode, task.seed, note)
    seen, done, signals, seconds = map(np.array, zip(*steps, strict=True))
    is_replayed = description.has_actor and description.track.name != "open"
    energy_mwh = task.scenario.step_hours * series(env, "user_load_mw")
    return result.as_dict() | {
        **({"deviation_gain": deviation_gains(task.scenario, result)} if task.deviations else {}),
        "replay_failure": check_by_replay(policy, env, seen, done, episode)
        if is_replayed
        else None,
        "decision_seconds": seconds.mean(),
        "course": course_of(env),
        "by_signal": {
            signal: dict(zip(env.possible_agents, (energy_mwh * values).sum(axis=0), strict=True))
            for signal, values in zip(OPTIONAL_SIGNALS, signals.swapaxes(0, 1), strict=True)
        },
    }
