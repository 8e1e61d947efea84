"""Play one episode with a policy, or many at once with one function."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import cdr_env
from cdr_env import LocalPolicy, ParallelEnv, Policy
from cdr_env.arrays import Floats
from cdr_env.envs.vector import VectorEnv
from cdr_env.errors import InputError, check_integer
from cdr_env.policy import playable

from ..policies.planner import Planner
from .metrics import EpisodeResult, measure_episode, stacked, summarise_planning


def make_env(scenario: Any, policy: Policy | LocalPolicy, **options: Any) -> ParallelEnv:
    """Make the environment that a policy needs.

    Args:
        scenario: A registered name, the path of a scenario file, a mapping, or a `Scenario`.
        policy: The policy, whose `env_options` become keywords of `parallel_env`.
        **options: Further keywords of `parallel_env`, which override the policy's.

    Returns:
        A `ParallelEnv`.
    """
    return cdr_env.parallel_env(scenario, **{**getattr(policy, "env_options", {}), **options})


def play(
    env: ParallelEnv,
    policy: Policy | LocalPolicy,
    episode: int | None = None,
    seed: int = 0,
    after_step: Callable[[float], None] | None = None,
) -> EpisodeResult:
    """Run one episode with a policy. Afterwards `env.history` holds its periods.

    Args:
        env: An environment that suits the policy, as `make_env` returns it.
        policy: A `LocalPolicy` or a `Policy`.
        episode: The episode's number. By default the seed draws one.
        seed: Decides the forecast errors and every other random draw.
        after_step: Called after each step, with the CPU seconds that the policy took for it.

    Returns:
        The episode's totals, with an attribute for each key that `cdr run --json` reports.

    Raises:
        InputError: The policy does not suit the environment, or gives a wrong action.
    """
    policy = playable(policy)
    wanted = getattr(policy, "env_options", {}).get("action", env.options.action)
    if wanted != env.options.action:
        raise InputError(f"action: the policy needs {wanted!r}, got {env.options.action!r}")
    seed = check_integer("seed", seed, 0)
    before = env.solver_stats
    observations, infos = env.reset(seed, {"episode": episode})
    episode = int(infos[env.agents[0]]["episode_index"])
    began = time.process_time()
    if hasattr(policy, "reset"):
        # A seed of its own for each episode, or a random policy would repeat one day's actions.
        policy.reset(env, seed * len(env.scenario.episode_starts) + episode)
    while env.agents:
        actions = policy.act(env, observations)
        seconds = time.process_time() - began
        observations, *_ = env.step(actions)
        if after_step:
            after_step(seconds)
        began = time.process_time()

    records = policy.records if isinstance(policy, Planner) else None
    return EpisodeResult(
        seed=seed,
        foresight=env.gave_foresight,
        planning=summarise_planning(records, len(env.history)) if records else None,
        solves=env.solver_stats["solves"] - before["solves"],
        fallbacks=env.solver_stats["fallbacks"] - before["fallbacks"],
        **measure_episode(env.batch, 0, stacked(env.history)),
    )


def play_together(
    envs: VectorEnv,
    act: Callable[[np.ndarray, int], Floats],
    episodes: Sequence[int],
    seed: int = 0,
    after_step: Callable[[], None] = lambda: None,
) -> dict[str, Floats]:
    """Play one episode in each environment, and return their `totals`.

    `act` maps the observations of all the environments, and the step's number, to their actions.
    """
    envs.reset(seed=[seed] * envs.num_envs, options={"episode": episodes})
    for step in range(envs.scenario.episode_steps):
        envs.advance(act(envs.observe(), step))
        after_step()
    return envs.totals
