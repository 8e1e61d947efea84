"""What it takes to play the environment."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

if TYPE_CHECKING:
    from cdr_env.envs.parallel import ParallelEnv


@runtime_checkable
class Policy(Protocol):
    """Chooses every agent's action.

    A policy may also have:

    - `reset(env, seed)`, called after each reset of the environment;
    - `env_options`, the keywords of `parallel_env` that it needs, such as `{"action": "schedule"}`.
    """

    def act(
        self, env: ParallelEnv, observations: Mapping[str, np.ndarray]
    ) -> Mapping[str, np.ndarray]: ...
