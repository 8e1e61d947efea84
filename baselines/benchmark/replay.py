"""Check by replay that a policy chose each agent's actions from that agent's observations alone.

A few agents' recorded observations are fed, each alone, to a copy of the policy that has not
played. A user's code may keep state on its class or its module, so it is replayed in a new process.
"""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cdr_env.policy import call_actor, make_actor

from ..policies.registry import PolicySpec

REPLAYED_AGENTS = 4
REPLAY_TOLERANCE = 1e-4


class Recording(NamedTuple):
    """What some agents saw and did in one episode. Arrays have shape (steps, agents, entries)."""

    observation_names: Sequence[str]
    agents: Sequence[str]
    observations: np.ndarray
    actions: np.ndarray


def replayed_agents(agents: int, episode: int) -> list[int]:
    """Return the positions of evenly spread agents, which change from episode to episode."""
    return sorted(
        {(episode + k * agents // REPLAYED_AGENTS) % agents for k in range(REPLAYED_AGENTS)}
    )


def find_failures(spec: PolicySpec, recordings: Sequence[Recording]) -> list[str | None]:
    """Return, for each recording, why the policy is not local, or None if it repeated itself."""
    unplayed = spec.make_unplayed()

    def make() -> Any:
        with suppress(Exception):  # not everything can be copied
            return copy.deepcopy(unplayed) if spec.is_imported else unplayed
        return spec.make()

    # Backwards, so that state which outlives an episode builds up otherwise than it did in play.
    return [_replay(make, recording) for recording in recordings[::-1]][::-1]


def _replay(make: Callable[[], Any], recording: Recording) -> str | None:
    names, agents, observations, actions = recording
    for u, agent in enumerate(agents):
        try:
            actor = make_actor(make(), names, [agent])
            again = [call_actor(actor, seen[[u]], actions.shape[-1])[0] for seen in observations]
        except Exception as error:
            return f"replayed alone, {agent} made the actor raise {type(error).__name__}: {error}"
        gaps = np.abs(again - actions[:, u]).max(axis=1)
        for step in np.flatnonzero(~(gaps <= REPLAY_TOLERANCE)):
            return (
                f"replayed alone, {agent} acted differently at step {step}, by {gaps[step]:.2g}, "
                "so the actor mixes agents' rows or is not deterministic, or recalls other episodes"
            )
    return None
