"""One episode of one policy, as a piece of work that any process or machine can do."""

import copy
import sys
import traceback
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from cdr_env import Policy, Scenario, parallel_env
from cdr_env.errors import InputError

from ..optimisers.iterative import Iterative
from ..output import plain
from ..policies.registry import PolicySpec
from .episode import measure
from .identity import identify
from .task import Task


@dataclass(frozen=True, eq=False)
class Job:
    spec: PolicySpec
    episode: int
    seed: int
    identity: dict[str, Any]
    task: int = 0
    """The index of its task among those that are being run."""


class Outcome(NamedTuple):
    """A result in JSON's types, or why there is none."""

    result: dict[str, Any] | None
    error: str = ""
    traceback: str = ""


def warm_up(scenario: Scenario) -> None:
    """Compile or load the compiled code, so that it is charged to no policy's decisions."""
    env = parallel_env(scenario)
    env.reset(0)
    Iterative(max_iterations=1)(env.outlook())


def make_fresh(spec: PolicySpec, solver: str) -> Policy:
    """Make a policy that remembers no episode, even if a module holds one instance of it."""
    policy = spec.make(solver)
    if spec.is_imported:
        with suppress(Exception):  # not everything can be copied
            return copy.deepcopy(policy)
    return policy


def do(job: Job, task: Task) -> Outcome:
    """Play a job with a new policy and environment, so that the order of jobs does not matter."""
    try:
        with redirect_stdout(sys.stderr):  # a user's policy may print
            policy = make_fresh(job.spec, task.solver)
            _check_same(job, identify(task, job.spec, policy))
            return Outcome(plain(measure(task, policy, job.episode)))
    except (Exception, SystemExit) as error:
        return Outcome(None, f"{type(error).__name__}: {error}", traceback.format_exc())


def _check_same(job: Job, here: dict[str, Any]) -> None:
    """Refuse the job if a file has changed during the run, or this machine has other code."""
    if changed := [key for key in here if here[key] != job.identity.get(key)]:
        raise InputError(
            "expected the code, files and versions that the benchmark started with, "
            f"but the worker differs in {', '.join(changed)}"
        )
