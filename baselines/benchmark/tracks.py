"""Tracks, which say what a policy was given, so that only like results are compared."""

from collections.abc import Iterable
from typing import NamedTuple

from cdr_env import ParallelEnv, Policy

from ..policies.learned import LearnedPolicy
from ..policies.local import ActorPolicy
from ..policies.registry import BASELINES

TRACKS = ("intensity", "informed", "open")
"""From the least information to the most."""


class Track(NamedTuple):
    name: str
    reason: str | None = None
    """Why a policy is in `open`."""


def find_track(policy: Policy, env: ParallelEnv) -> Track:
    """Return the track of a policy that plays `env`, unless its play shows otherwise."""
    is_declared = any(each.is_local and each.factory is type(policy) for each in BASELINES.values())
    if env.options.action != "setpoint":
        return Track("open", "it gives schedules")
    if getattr(policy, "env_options", {}).get("overrides"):
        return Track("open", "it overrides keys of the scenario")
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
