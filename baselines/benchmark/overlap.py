"""Which of the episodes that a policy is tested on hold days that it has seen."""

import sys
from collections.abc import Sequence
from typing import NamedTuple

from cdr_env import Policy, Scenario, load_scenario
from cdr_env.errors import InputError

from ..days import DaysSeen, days_of, days_seen
from ..policies.archive import read_archive
from ..policies.fingerprint import changed_parts
from ..policies.learned import BEST, CHECKPOINT, LearnedPolicy
from ..policies.proportional import GAINS, Proportional
from ..policies.registry import POLICIES
from ..policies.shipped import Shipped

FIRST_SCENARIOS = ("paper39", "year39", "mixed39", "feeder33", "grid118")
"""Those of the first release, whose policies hold no record of their days. They never change."""


class Overlap(NamedTuple):
    trained_on: frozenset[int] = frozenset()
    chosen_on: frozenset[int] = frozenset()
    """Without those that it was also trained on."""


def check_overlap(
    name: str, policy: Policy, scenario: Scenario, episodes: Sequence[int]
) -> Overlap | None:
    """Warns of any on standard error. None means that it cannot be known."""
    seen: DaysSeen | None
    policy = policy.of(scenario) if isinstance(policy, Shipped) else policy
    if name == "proportional" and isinstance(policy, Proportional) and scenario.name in GAINS:
        origin, chosen_on = scenario.name, days_seen(load_scenario(scenario.name)).chosen_on
        seen = DaysSeen(trained_on=(), chosen_on=chosen_on)
    elif isinstance(policy, LearnedPolicy):
        origin, seen = policy.header.scenario, policy.header.days or _deduce_days(policy, scenario)
    else:
        return Overlap() if name in POLICIES else None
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
    """The episodes that any of a group has seen. If one member's are unknown, so is a zero."""
    known = [each for each in overlaps if each is not None]
    none = 0 if len(known) == len(overlaps) else None
    return {
        f"{key}_episodes": len(set().union(*(getattr(each, key) for each in known))) or none
        for key in Overlap._fields
    }


def _deduce_days(policy: LearnedPolicy, scenario: Scenario) -> DaysSeen | None:
    """From a shipped scenario in its command, or from a checkpoint of this very scenario."""
    name, file = policy.header.scenario, policy.file
    if name in FIRST_SCENARIOS and policy.header.command.startswith(f"cdr train {name} "):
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
