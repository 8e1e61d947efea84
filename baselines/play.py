"""Play one episode with a policy, and measure it."""

from typing import Any

import cdr_env
from cdr_env import LocalPolicy, ParallelEnv, Policy
from cdr_env.errors import InputError, check_integer
from cdr_env.policy import playable

from .metrics import EpisodeResult, conditions_met, summarise_planning, system_totals, user_totals
from .planner import Planner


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
    env: ParallelEnv, policy: Policy | LocalPolicy, episode: int | None = None, seed: int = 0
) -> EpisodeResult:
    """Run one episode with a policy. Afterwards `env.history` holds its periods.

    Args:
        env: An environment that suits the policy, as `make_env` returns it.
        policy: A `LocalPolicy` or a `Policy`.
        episode: The episode's number. By default the seed draws one.
        seed: Decides the forecast errors and every other random draw.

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
    if hasattr(policy, "reset"):
        # A seed of its own for each episode, or a random policy would repeat one day's actions.
        policy.reset(env, seed * len(env.scenario.episode_starts) + episode)
    while env.agents:
        observations, *_ = env.step(policy.act(env, observations))

    records = policy.records if isinstance(policy, Planner) else None
    return EpisodeResult(
        scenario=env.scenario.name,
        episode=episode,
        episode_label=env.scenario.episode_labels[episode],
        seed=seed,
        foresight=env.gave_foresight,
        solver=env.options.solver,
        solves=env.solver_stats["solves"] - before["solves"],
        fallbacks=env.solver_stats["fallbacks"] - before["fallbacks"],
        **system_totals(env),
        **user_totals(env),
        **conditions_met(env),
        planning=summarise_planning(records, len(env.history)) if records else None,
    )
