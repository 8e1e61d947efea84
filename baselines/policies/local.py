"""Play local policies, in which each agent acts on its own observation alone, and check them."""

import inspect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from cdr_env import LocalPolicy, ParallelEnv, Policy
from cdr_env.arrays import Floats
from cdr_env.errors import InputError, as_plain
from cdr_env.policy import Actor

REPLAYED_AGENTS = 4
REPLAY_TOLERANCE = 1e-4


class ActorPolicy:
    """Plays a local policy, with a new actor in each episode. The policy never gets `env`."""

    def __init__(self, local: LocalPolicy) -> None:
        self.actor, self.env_options = local.actor, getattr(local, "env_options", {})
        self.benchmark_version = getattr(local, "benchmark_version", None)
        self._actor: Actor | None = None

    def reset(self, env: ParallelEnv, seed: int | None = None) -> None:
        self._actor = None

    def act(self, env: ParallelEnv, observations: Mapping[str, np.ndarray]) -> dict[str, Floats]:
        agents = env.possible_agents
        if self._actor is None or not env.history:
            self._actor = _make_actor(self, env.observation_names, agents)
        rows = np.array([observations[agent] for agent in agents])
        actions = _call(self._actor, rows, env.action_space(agents[0]).shape[0])
        return dict(zip(agents, actions, strict=True))


def playable(policy: Policy | LocalPolicy) -> Policy:
    """Return `policy` if it has an `act`, and otherwise a policy that plays its actors."""
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, LocalPolicy):
        return ActorPolicy(policy)
    raise InputError(
        "expected a policy with a method actor(observation_names) or a method "
        f"act(env, observations), got {type(policy).__name__}"
    )


def check_by_replay(
    policy: LocalPolicy, env: ParallelEnv, observations: np.ndarray, actions: Floats, first: int
) -> str | None:
    """Feed a few agents' recorded observations, each alone, to a new actor, and compare actions.

    Arguments:
        policy: the policy that played an episode of `env`.
        observations: what its agents saw, shape (steps, agents, entries).
        actions: what they did, shape (steps, agents, 1).
        first: the index of the first agent to replay. The others are spread evenly from there.

    Returns:
        Why the policy is not local, or None if every action was repeated.
    """
    agents = env.possible_agents
    spread = (first + k * len(agents) // REPLAYED_AGENTS for k in range(REPLAYED_AGENTS))
    for u in sorted({index % len(agents) for index in spread}):
        alone = f"replayed alone, {agents[u]}"
        try:
            actor = _make_actor(policy, env.observation_names, agents[u : u + 1])
            for step, (seen, done) in enumerate(zip(observations, actions, strict=True)):
                gap = np.abs(_call(actor, seen[u : u + 1], done.shape[-1]) - done[u]).max()
                if not gap <= REPLAY_TOLERANCE:
                    return (
                        f"{alone} acted differently at step {step}, by {gap:.2g}, so the actor "
                        "mixes agents' rows or is not deterministic"
                    )
        except Exception as error:
            return f"{alone} made the actor raise {type(error).__name__}: {error}"
    return None


def _make_actor(policy: LocalPolicy, names: Sequence[str], agents: Sequence[str]) -> Actor:
    keywords: dict[str, Any] = {}
    with suppress(TypeError, ValueError):  # it takes no such keyword
        inspect.signature(policy.actor).bind(names, agents=agents)
        keywords["agents"] = list(agents)
    actor = policy.actor(names, **keywords)
    if not callable(actor):
        raise InputError(f"actor: expected it to return a function, got {type(actor).__name__}")
    return actor


def _call(actor: Actor, rows: np.ndarray, entries: int) -> Floats:
    answer, wanted = actor(rows), f"actor: expected actions of shape {(len(rows), entries)}"
    try:
        actions = np.array(as_plain(answer), float)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}, got a {type(answer).__name__} that is no array") from None
    if actions.shape != (len(rows), entries):
        raise InputError(f"{wanted}, one row for each agent, got {actions.shape}")
    return actions
