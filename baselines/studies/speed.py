"""Time whole steps under random actions, resets included, beside the IPOPT yardstick.

Machines change speed from moment to moment. So the things to compare take turns, over several
rounds, and each is given its total over all rounds.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium
import numpy as np

import cdr_env
from cdr_env.dispatch.fast.layout import Activity

from .agreement import last_solve
from .yardstick import Yardstick

EXACT = {"forecast_errors": False}
VECTOR_SIZE = 64
SAMPLE_SECONDS = 5e-4


@dataclass
class Timing:
    microseconds: float
    """Per step of one episode: CPU time, or wall time where there are several threads."""
    iterations: float | None = None
    """Per solve."""
    fallbacks: int = 0
    """For the yardstick, its failed solves, which are left out of its time."""


class Runner:
    """Plays episodes, from the seed that it is given, and adds up their time."""

    def __init__(
        self, scenario: Any, envs: int | None = None, threads: int = 1, **options: Any
    ) -> None:
        self.envs, self.clock = envs, time.process_time if threads == 1 else time.perf_counter
        self.env: Any
        if envs is None:
            self.env = cdr_env.parallel_env(scenario, **options)
            shape = (
                len(self.env.possible_agents),
                *self.env.action_space(self.env.possible_agents[0]).shape,
            )
        else:
            keywords = {"scenario": scenario, "threads": threads, **options}
            self.env = gymnasium.make_vec("cdr_env/Central-v0", envs, **keywords)
            shape = self.env.action_space.shape
        self._shape = (self.env.scenario.episode_steps, *shape)
        self.seconds, self.reset_seconds, self.steps = 0.0, 0.0, 0

    def actions(self, seed: int) -> list[Any]:
        drawn = np.random.default_rng(seed).uniform(-1, 1, self._shape).astype(np.float32)
        if self.envs is None:
            return [dict(zip(self.env.possible_agents, step, strict=True)) for step in drawn]
        return list(drawn)

    def play(self, seed: int) -> None:
        actions, start = self.actions(seed), self.clock()
        self.env.reset(seed=seed * (self.envs or 1))
        self.reset_seconds += self.clock() - start
        for action in actions:
            self.env.step(action)
        self.seconds += self.clock() - start
        self.steps += len(actions) * (self.envs or 1)

    def timing(self) -> Timing:
        stats = self.env.solver_stats
        per_solve = stats["iterations"] / stats["solves"]
        return Timing(1e6 * self.seconds / self.steps, per_solve, stats["fallbacks"])


class IpoptRunner(Runner):
    """Times IPOPT alone on the problems that a single environment meets in its steps."""

    def __init__(self, scenario: Any, **options: Any) -> None:
        super().__init__(scenario, **options)
        loaded = self.env.scenario
        buses = [*loaded.fixed_loads.bus, *(user.bus for user in loaded.users)]
        self._yardstick, self._failures = Yardstick(self.env.batch.system, buses), 0

    def play(self, seed: int) -> None:
        self.env.reset(seed=seed)
        problems = [last_solve(self.env.batch)[0]]
        for action in self.actions(seed):
            self.env.step(action)
            problems.append(last_solve(self.env.batch)[0])
        seconds = np.array(self._yardstick.seconds(problems)[1:])  # the reset's solve is on us
        self.seconds += np.nansum(seconds)
        self.steps += int(np.isfinite(seconds).sum())
        self._failures += int(np.isnan(seconds).sum())

    def timing(self) -> Timing:
        return Timing(1e6 * self.seconds / self.steps, None, self._failures)


def take_turns(runners: Mapping[Any, Runner], rounds: int, seconds: float) -> dict[Any, Timing]:
    """In each round, each runner plays new episodes for `seconds`, and at least one."""
    for runner in runners.values():
        runner.env.reset(seed=0)  # loads or compiles the kernels
    seeds = dict.fromkeys(runners, 0)
    for _ in range(rounds):
        for name, runner in runners.items():
            enough = runner.seconds + seconds
            while runner.seconds <= enough:
                runner.play(seeds[name])
                seeds[name] += 1
    for runner in runners.values():
        runner.env.close()
    return {name: runner.timing() for name, runner in runners.items()}


def views(scenario: str, **options: Any) -> dict[str, Runner]:
    return {
        "ipopt": IpoptRunner(scenario, **options),
        "single": Runner(scenario, **options),
        "vector": Runner(scenario, VECTOR_SIZE, **options),
    }


def _setpoint_views(scenario: str, **options: Any) -> dict[str, Runner]:
    return views(scenario, **options) | {
        "vector, 2 threads": Runner(scenario, VECTOR_SIZE, 2, **options),
        "single, marginal and price": Runner(scenario, signals=["marginal", "price"], **options),
    }


COMPARISONS: dict[str, Callable[[], dict[str, Runner]]] = {
    "paper39": lambda: _setpoint_views("paper39"),
    "paper39, schedule": lambda: views("paper39", action="schedule"),
    "year39, exact forecasts": lambda: _setpoint_views("year39", overrides=EXACT),
    "year39, exact forecasts, schedule": lambda: views(
        "year39", overrides=EXACT, action="schedule"
    ),
    "year39": lambda: _setpoint_views("year39"),
    **{name: partial(views, name) for name in ("storage39", "grid118", "rts73", "cloud73")},
}


def time_shares(scenario: Any, seconds: float, **options: Any) -> dict[str, float]:
    """Return the shares of a vector environment's time, under uniform random actions.

    A second thread samples the stage that the solver is in, while the compiled step runs without
    the interpreter's lock. The shares of the stages add up to 1. `resets` cuts across them.
    """
    runner = Runner(scenario, VECTOR_SIZE, **options)
    runner.env.reset(seed=0)
    stages, done = runner.env.batch.state.memory.memo["stage"], threading.Event()
    counts: Counter[Activity] = Counter()

    def sample() -> None:
        while not done.wait(SAMPLE_SECONDS):
            counts[Activity(stages.max())] += 1

    sampler, seed = threading.Thread(target=sample), 0
    sampler.start()
    try:
        while runner.seconds <= seconds:
            runner.play(seed := seed + 1)
    finally:
        done.set()
        sampler.join()
    shares = {stage.name.lower(): counts[stage] / max(counts.total(), 1) for stage in Activity}
    return shares | {"resets": runner.reset_seconds / runner.seconds}
