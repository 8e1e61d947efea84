"""The two kinds of policy that can play the environment."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

if TYPE_CHECKING:
    from cdr_env.envs.parallel import ParallelEnv

Actor = Callable[[np.ndarray], np.ndarray]
"""Maps observations (rows, entries) to actions (rows, 1), with one row for each agent."""


@runtime_checkable
class LocalPolicy(Protocol):
    """Chooses each agent's action from that agent's own observations alone.

    It is never given the environment. It may have `env_options`, as a `Policy` may.
    """

    def actor(self, observation_names: Sequence[str], /) -> Actor:
        """Return a new actor for one episode. The actor may remember earlier steps.

        If this method accepts the keyword `agents`, it gets the names of the rows' agents.
        """


@runtime_checkable
class Policy(Protocol):
    """Chooses every agent's action, with access to the whole environment.

    A policy may also have:

    - `reset(env, seed)`, called after each reset of the environment;
    - `env_options`, the keywords of `parallel_env` that it needs, such as `{"action": "schedule"}`.
    """

    def act(
        self, env: ParallelEnv, observations: Mapping[str, np.ndarray]
    ) -> Mapping[str, np.ndarray]: ...
