"""Tracks, which say what a policy was given, so that only like results are compared."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cdr_env import LocalPolicy, ParallelEnv, Policy
from cdr_env.arrays import Floats
from cdr_env.policy import ActorPolicy, call_actor, make_actor

from ..policies.learned import LearnedPolicy
from ..policies.registry import BASELINES

TRACKS = ("intensity", "informed", "open")
"""From the least information to the most."""
REPLAYED_AGENTS = 4
REPLAY_TOLERANCE = 1e-4


class Track(NamedTuple):
    name: str
    reason: str | None = None
    """Why a policy is in `open`."""


def find_track(policy: Policy, env: ParallelEnv) -> Track:
    """Return the track of a policy that plays `env`, unless its play shows otherwise."""
    is_declared = any(each.is_local and each.factory is type(policy) for each in BASELINES.values())
    if env.options.action != "setpoint":
        return Track("open", "it gives schedules")
    if not (is_declared or acts_through_actor(policy)):
        return Track("open", "it is given the environment")
    return Track("informed" if env.options.signals else "intensity")


def acts_through_actor(policy: Policy) -> bool:
    """Return whether only this package's code stands between a policy's actor and the agents."""
    if isinstance(policy, LearnedPolicy) and not policy.header.central:
        methods = (getattr(method, "__func__", None) for method in (policy.act, policy.reset))
        return tuple(methods) == (LearnedPolicy.act, LearnedPolicy.reset)
    return type(policy) is ActorPolicy


def widest(tracks: Iterable[Track]) -> dict[str, str | None]:
    """Return a row's keys for the first of the tracks that gives the most information."""
    track = max(tracks, key=lambda each: TRACKS.index(each.name))
    return {"track": track.name, "track_reason": track.reason}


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
            actor = make_actor(policy, env.observation_names, agents[u : u + 1])
            for step, (seen, done) in enumerate(zip(observations, actions, strict=True)):
                gap = np.abs(call_actor(actor, seen[u : u + 1], done.shape[-1]) - done[u]).max()
                if not gap <= REPLAY_TOLERANCE:
                    return (
                        f"{alone} acted differently at step {step}, by {gap:.2g}, so the actor "
                        "mixes agents' rows or is not deterministic"
                    )
        except Exception as error:
            return f"{alone} made the actor raise {type(error).__name__}: {error}"
    return None
