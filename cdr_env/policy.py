"""The two kinds of policy that can play the environment."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.errors import InputError, as_plain

if TYPE_CHECKING:
    from cdr_env.envs.parallel import ParallelEnv

Actor = Callable[[np.ndarray], np.ndarray]
"""Maps observations (rows, entries) to actions (rows, 1), with one row for each agent."""


@runtime_checkable
class LocalPolicy(Protocol):
    """A policy that chooses each agent's action from that agent's own observations alone.

    Any object with a method `actor` is one. It is never given the environment. It may have
    `env_options`, the keywords of `parallel_env` that it needs, such as `{"signals": ["price"]}`.
    """

    def actor(self, observation_names: Sequence[str], /) -> Actor:
        """Return a new actor for one episode.

        If this method accepts the keyword `agents`, it also gets the names of the rows' agents.

        Args:
            observation_names: The name of each entry of an observation.

        Returns:
            A function from observations, shape (agents, entries), to actions, shape (agents, 1).
            It may remember earlier steps.
        """


@runtime_checkable
class Policy(Protocol):
    """A policy that chooses every agent's action, with access to the whole environment.

    Any object with a method `act` is one. It may also have:

    - `reset(env, seed)`, called after each reset of the environment;
    - `env_options`, the keywords of `parallel_env` that it needs, such as `{"action": "schedule"}`.
    """

    def act(
        self, env: ParallelEnv, observations: Mapping[str, np.ndarray]
    ) -> Mapping[str, np.ndarray]:
        """Return every agent's action for this step, by name.

        Args:
            env: The running environment.
            observations: The current observations, by agent.
        """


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
            self._actor = make_actor(self, env.observation_names, agents)
        rows = np.array([observations[agent] for agent in agents])
        actions = call_actor(self._actor, rows, env.action_space(agents[0]).shape[0])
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


def make_actor(policy: LocalPolicy, names: Sequence[str], agents: Sequence[str]) -> Actor:
    """Return a new actor for the rows of `agents`, whose observations have these `names`."""
    keywords: dict[str, Any] = {}
    with suppress(TypeError, ValueError):  # it takes no such keyword
        inspect.signature(policy.actor).bind(names, agents=agents)
        keywords["agents"] = list(agents)
    actor = policy.actor(names, **keywords)
    if not callable(actor):
        raise InputError(f"actor: expected it to return a function, got {type(actor).__name__}")
    return actor


def call_actor(actor: Actor, rows: np.ndarray, entries: int) -> Floats:
    """Return the actions for `rows`. Raises `InputError` unless each row gets `entries`."""
    answer, wanted = actor(rows), f"actor: expected actions of shape {(len(rows), entries)}"
    try:
        actions = np.array(as_plain(answer), float)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}, got a {type(answer).__name__} that is no array") from None
    if actions.shape != (len(rows), entries):
        raise InputError(f"{wanted}, one row for each agent, got {actions.shape}")
    return actions
