"""One episode of one policy, as a piece of work that any process or machine can do."""

import sys
import traceback
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Any, NamedTuple

from cdr_env import Policy, Scenario, parallel_env
from cdr_env.errors import InputError

from ..optimisers.iterative import Iterative
from ..output import plain
from .entries import Player
from .episode import measure
from .identity import identify


@dataclass(frozen=True, eq=False)
class Job:
    player: Player
    episode: int
    seed: int
    identity: dict[str, Any]
    trial: int = 0
    """Which of the run's trials, and so of its scenarios."""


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


def do(job: Job, scenario: Scenario) -> Outcome:
    """The policy and the environment are made anew, so the order of jobs does not matter."""
    try:
        with redirect_stdout(sys.stderr):  # a user's policy may print
            solver = job.identity["solver"]
            policy = job.player.make(solver)
            _check_same(job, policy)
            return Outcome(plain(measure(scenario, policy, solver, job.episode, job.seed)))
    except (Exception, SystemExit) as error:
        return Outcome(None, f"{type(error).__name__}: {error}", traceback.format_exc())


def _check_same(job: Job, policy: Policy) -> None:
    """Files can change during a run, and another machine can have other code."""
    here = identify(job.identity["scenario"], job.player, policy, job.identity["solver"])
    if changed := [key for key in here if here[key] != job.identity.get(key)]:
        raise InputError(
            "expected the code, files and versions that the benchmark started with, "
            f"but the worker differs in {', '.join(changed)}"
        )
