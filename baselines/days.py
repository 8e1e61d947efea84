"""The days that episodes cover, and those that a training run sees.

Splits are counted from a scenario's first week, so other dates make other splits. Only the days
themselves can tell whether a policy is tested on what it learned from.
"""

import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pydantic import BaseModel

from cdr_env import Scenario
from cdr_env.errors import InputError
from cdr_env.scenario.digest import digest


class Overlap(NamedTuple):
    """The episodes whose days a policy was trained on, and the others that it was chosen on."""

    trained_on: frozenset[int] = frozenset()
    chosen_on: frozenset[int] = frozenset()


class DaysSeen(BaseModel, frozen=True):
    """As `days_of` names them."""

    trained_on: tuple[str, ...]
    chosen_on: tuple[str, ...]
    """The split whose episodes picked the best of the run's policies."""

    def overlap(self, days: Mapping[int, Sequence[str]]) -> Overlap:
        """Return the episodes that touch these days, given the days of each."""
        trained, chosen = (
            frozenset(episode for episode, own in days.items() if not seen.isdisjoint(own))
            for seen in (set(self.trained_on), set(self.chosen_on))
        )
        return Overlap(trained, chosen - trained)


def count_overlap(*groups: Sequence[Overlap | None]) -> dict[str, int | None]:
    """Count the episodes that any of a task's group has seen. Zero is None if any is unknown."""
    known = [[each for each in group if each is not None] for group in groups]
    counts = (sum(len(set().union(*(o[k] for o in own))) for own in known) for k in (0, 1))
    none = None if any(None in group for group in groups) else 0
    return {f"{key}_episodes": n or none for key, n in zip(Overlap._fields, counts, strict=True)}


def selection_split(scenario: Scenario) -> str:
    """Return the split that selects a run's best policy: validation, or else the training one."""
    splits = scenario.splits
    if not splits.get("train") and (splits.get("test") or splits.get("validation")):
        raise InputError(f"{scenario.name}: it holds episodes out, and has none in its train split")
    return next(name for name in ("validation", "train", "all") if splits.get(name))


def spread_evenly(split_episodes: Sequence[int], count: int) -> tuple[int, ...]:
    """Return the middle episode of each of `count` equal parts of a split."""
    return tuple(
        int(split_episodes[(2 * k + 1) * len(split_episodes) // (2 * count)]) for k in range(count)
    )


def days_seen(*scenarios: Scenario) -> DaysSeen:
    """Return the days that a training run on these scenarios sees."""
    trained_on, chosen_on = set[str](), set[str]()
    for scenario in scenarios:
        splits = scenario.splits
        trained_on.update(days_of(scenario, splits.get("train") or splits["all"]))
        chosen_on.update(days_of(scenario, splits[selection_split(scenario)]))
    return DaysSeen(trained_on=tuple(sorted(trained_on)), chosen_on=tuple(sorted(chosen_on)))


def days_of(scenario: Scenario, episodes: Iterable[int]) -> tuple[str, ...]:
    """Return every local date in `episodes`, or for an undated episode its profiles' digest."""
    days, hours = set(), scenario.step_hours
    for episode in episodes:
        start = scenario.episode_starts[episode]
        rows = slice(start, start + scenario.episode_steps)
        if (first := _first_day(scenario, episode)) is None:
            days.add(digest(scenario.profiles.actual[rows])[:12])
            continue
        clock = scenario.profiles.hour_of_day[rows]
        # Rounding drops the hour by which the clocks may have changed on the way.
        midnights = round((clock[0] + hours * (len(clock) - 1) - clock[-1]) / 24)
        count = midnights + math.ceil(round((clock[-1] + hours) / 24, 6))
        days |= {str(first + datetime.timedelta(k)) for k in range(count)}
    return tuple(sorted(days))


def week_of(scenario: Scenario, episode: int) -> int:
    """Return the week in which `episode` begins. Weeks start on Monday, or at the first step."""
    if (first := _first_day(scenario, episode)) is None:
        return int(scenario.episode_starts[episode] * scenario.step_hours // (7 * 24))
    return (first.toordinal() - 1) // 7


def _first_day(scenario: Scenario, episode: int) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(scenario.episode_labels[episode][:10])
    except ValueError:
        return None
