"""What a benchmark states about a policy: what it knows, and which test days it has seen."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cdr_env import Policy, Scenario, load_scenario
from cdr_env.errors import InputError

from ..days import DaysSeen, days_of, days_seen
from ..play import make_env
from ..policies.archive import read_archive
from ..policies.fingerprint import changed_parts
from ..policies.learned import LearnedPolicy
from ..policies.names import BEST, CHECKPOINT
from ..policies.proportional import GAINS
from ..policies.registry import PolicySpec
from ..policies.shipped import Shipped
from .task import Task
from .tracks import Track, acts_through_actor, find_track

UNRECORDED_SCENARIOS = ("paper39", "year39", "mixed39", "feeder33", "grid118")
"""The scenarios that shipped before policies recorded their training days. They never change."""
_SIGNALS = {
    "intensity": "its bus's intensity",
    "marginal": "its bus's marginal emissions",
    "price": "its bus's price",
    "average": "the system's average intensity",
    "climate": "its bus's marginal climate cost",
}


class Overlap(NamedTuple):
    trained_on: frozenset[int] = frozenset()
    chosen_on: frozenset[int] = frozenset()
    """Without those that it was also trained on."""


class Facts(NamedTuple):
    """What is known of a policy before it plays a task."""

    knows: str
    overlap: Overlap | None
    trained_file: Path | None
    track: Track


def find_facts(spec: PolicySpec, policy: Policy, task: Task) -> Facts:
    """Describe a policy. Raises `InputError` if its options or its network do not fit the task."""
    env, file = make_env(task.scenario, policy, **task.env_options), None
    signals = "".join(f", with the {name} signal" for name in env.options.signals)
    knows = "its observations, and whatever it asks of the environment"
    if acts_through_actor(policy):
        knows = f"its own observations{signals}"
    if spec.baseline and spec.baseline.knows:
        knows = spec.baseline.knows.format(signal=_SIGNALS[spec.followed_signal or "intensity"])
    if isinstance(policy, LearnedPolicy):
        policy.reset(env)
        if not spec.is_imported:
            header, file = policy.header, policy.file
            knows = ("the global state" if header.central else "its own observations") + signals
            knows += ", and the schedule that it last announced" * header.announces
    overlap = check_overlap(spec, policy, task.scenario, task.episodes)
    return Facts(knows, overlap, file, find_track(policy, env))


def check_overlap(
    spec: PolicySpec, policy: Policy, scenario: Scenario, episodes: Sequence[int]
) -> Overlap | None:
    """Return the episodes whose days a policy has seen, and warn of them. None means unknown."""
    seen: DaysSeen | None
    name, policy = spec.label, policy.of(scenario) if isinstance(policy, Shipped) else policy
    if spec.baseline and spec.baseline.is_tuned and scenario.name in GAINS:
        origin, chosen_on = scenario.name, days_seen(load_scenario(scenario.name)).chosen_on
        seen = DaysSeen(trained_on=(), chosen_on=chosen_on)
    elif isinstance(policy, LearnedPolicy):
        origin, seen = policy.header.scenario, policy.header.days or _deduce_days(policy, scenario)
    else:
        return Overlap() if spec.baseline else None
    if seen is None:
        _warn(
            f"{name} holds no record of its training days, so it may have seen these. To add one, "
            "give its cdr train command again on its run's folder"
        )
        return None
    trained, chosen = (
        frozenset(each for each in episodes if not days.isdisjoint(days_of(scenario, [each])))
        for days in (set(seen.trained_on), set(seen.chosen_on))
    )
    overlap = Overlap(trained, chosen - trained)
    for verb, found in zip(("trained", "chosen"), overlap, strict=True):
        if found:
            some = f"{len(found)} of these {len(episodes)} episodes"
            _warn(
                f"{name} was {verb} on days of {some if len(episodes) > 1 else 'this episode'} "
                f"(in {origin}), so this is no test on unseen days"
            )
    return overlap


def count_overlap(overlaps: Sequence[Overlap | None]) -> dict[str, int | None]:
    """Count the episodes that any of a group has seen. Zero becomes None if any is unknown."""
    known = [each for each in overlaps if each is not None]
    none = 0 if len(known) == len(overlaps) else None
    return {
        f"{key}_episodes": len(set().union(*(getattr(each, key) for each in known))) or none
        for key in Overlap._fields
    }


def _deduce_days(policy: LearnedPolicy, scenario: Scenario) -> DaysSeen | None:
    """Infer the days from the shipped scenario in its command, or from its run's checkpoint."""
    name, file = policy.header.scenario, policy.file
    if name in UNRECORDED_SCENARIOS and policy.header.command.startswith(f"cdr train {name} "):
        return days_seen(load_scenario(name))
    if file is None:
        return None
    try:
        keys, _ = read_archive(file.with_name(CHECKPOINT) if file.name == BEST else file, "header")
        return None if changed_parts(keys, scenario) else days_seen(scenario)
    except InputError:  # it is a policy alone
        return None


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)
