"""The rows of a benchmark, from which every table, figure and file is made."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Ints
from cdr_env.errors import InputError, check_choice

from ..days import count_overlap
from ..play.surprise import SURPRISES
from ..policies.description import STATED, TRACKS
from .design import Design
from .run import Columns, Plays, play_all
from .statistics import Estimate, make_blocks, mean_share, relative_change, saving_share
from .task import BASELINE, Task
from .workers import Workers

COMPARED = ("cost", "emissions_kg", "footprint_kg", "total_cost", "climate_cost")


class Scale(NamedTuple):
    """What the rows of one task are measured against."""

    task: Task
    baseline: Columns
    reference: Columns | None
    score_of: str
    blocks: Ints


class TaskRow:
    """A policy on one task, or the mean of a group of policies in each episode."""

    def __init__(self, members: Sequence[Plays], scale: Scale) -> None:
        self.members, self.scale, self.columns = members, scale, _mean_columns(members)

    @cached_property
    def changes(self) -> dict[str, Estimate]:
        """The relative change from the baseline in each of `COMPARED`."""
        return self.changes_from(self.scale.baseline)

    def change(self, measure: str) -> Estimate:
        return relative_change(
            self.columns[measure], self.scale.baseline[measure], self.scale.blocks
        )

    def changes_from(self, other: Columns) -> dict[str, Estimate]:
        return {m: relative_change(self.columns[m], other[m], self.scale.blocks) for m in COMPARED}

    def mean(self, measure: str) -> float:
        """Return the mean per episode. A failure leaves none, as the rest compare with nothing."""
        return float(self.columns[measure].mean())

    def added(self, measure: str) -> float:
        """Return the mean amount beyond the baseline's."""
        return float(np.mean(self.columns[measure] - self.scale.baseline[measure]))

    def costs(self, measure: str, other: "TaskRow | None") -> tuple[Floats, Floats, Floats]:
        """Return its costs, those that count as 0, and those that count as 1.

        A difference of scores is a share too: the saving over `other`, over the reference's.
        """
        assert self.scale.reference is not None
        zero, one = self.scale.baseline[measure], self.scale.reference[measure]
        if other is not None:
            zero, one = other.columns[measure], other.columns[measure] - (zero - one)
        return self.columns[measure], zero, one

    def share(self, measure: str, other: "TaskRow | None" = None) -> Estimate | None:
        if self.scale.reference is None:
            return None
        return saving_share(*self.costs(measure, other), self.scale.blocks)

    def score(self, other: "TaskRow | None" = None) -> Estimate | None:
        """Return its score, less that of `other` if given. A failed episode leaves none."""
        has_failed = np.isnan(self.mean("cost") + (other or self).mean("cost"))
        return None if has_failed else self.share(self.scale.score_of, other)

    @cached_property
    def truthful(self) -> "TaskRow":
        """The row as it would be if its loads had been announced. Its lead is its surprise."""
        row = copy(self)
        row.columns = {
            name: row.columns[name] + row.columns[key] for key, name in SURPRISES.items()
        }
        return row

    def split(self) -> list["TaskRow"]:
        """Return a row for each member."""
        return [TaskRow([plays], self.scale) for plays in self.members]


def _mean_columns(members: Sequence[Plays]) -> Columns:
    return {m: np.mean([plays.columns[m] for plays in members], axis=0) for m in members[0].columns}


class Row:
    """A policy, or a group of them, on some tasks. With `has_mean`, those make a whole suite."""

    def __init__(self, name: str, tasks: Mapping[str, TaskRow], has_mean: bool = False) -> None:
        self.name, self.tasks, self._has_mean = name, tasks, has_mean
        self.members = members = [plays for own in tasks.values() for plays in own.members]
        self.is_stored = all(plays.stored is not None for plays in members)
        self.replans = any(plays.spec.replan for plays in members)
        self.had_foresight = any(plays.had_foresight for plays in members)
        self.track = max((plays.track for plays in members), key=lambda t: TRACKS.index(t.name))
        known = ("; ".join(dict.fromkeys(p.knows for p in own.members)) for own in tasks.values())
        self.knows = "; or ".join(dict.fromkeys(known))
        self.failures = [each for plays in members for each in plays.failures]
        self.certificates = [each for plays in members for each in plays.certificates]
        self.seen = count_overlap(*([p.overlap for p in own.members] for own in tasks.values()))

    @property
    def identity(self) -> dict[str, str | None]:
        """The digests and the stated versions of its policies, with commas between several."""
        described = [plays.description for plays in self.members]
        found = {
            "policy_digest": [each.digest for each in described],
            STATED: [each.identity.get(STATED) for each in described],
        }
        distinct = {
            k: dict.fromkeys(str(x) for x in own if x is not None) for k, own in found.items()
        }
        return {key: ", ".join(own) or None for key, own in distinct.items()}

    @property
    def truthful(self) -> "Row":
        return Row(self.name, {name: own.truthful for name, own in self.tasks.items()})

    @property
    def surprise_reason(self) -> str | None:
        """Why it has no surprise, although that was asked for."""
        reasons = (each.get("surprise_reason") for plays in self.members for each in plays.results)
        return next(filter(None, reasons), None)

    def on(self, task: str) -> "Row":
        return Row(self.name, {task: self.tasks[task]})

    def score(self, other: "Row | None" = None) -> Estimate | None:
        """Return the mean of its tasks' scores, less that of `other` if given."""
        if not self._has_mean:
            return None
        parts = [
            (
                *own.costs(own.scale.score_of, other.tasks[n] if other else None),
                own.scale.task.weeks,
            )
            for n, own in self.tasks.items()
        ]
        return score if np.isfinite((score := mean_share(parts)).value) else None

    def total(self, measure: str) -> float:
        """Return the sum over all episodes."""
        return sum(own.mean(measure) * len(own.scale.blocks) for own in self.tasks.values())

    def added(self, measure: str) -> float:
        return sum(own.added(measure) * len(own.scale.blocks) for own in self.tasks.values())

    def mean_change(self, measure: str) -> float:
        """Return the mean over tasks of the relative change from the baseline."""
        changes = [own.changes[measure].value for own in self.tasks.values()]
        return np.nan if self.failures else float(np.mean(changes))

    def member_scores(self) -> list[float]:
        """Return the score of each task's first member, and so on, if the groups are alike."""
        groups = [own.split() for own in self.tasks.values()]
        if len(groups[0]) == 1 or len(set(map(len, groups))) > 1 or not self.score():
            return []
        teams = (dict(zip(self.tasks, team, strict=True)) for team in zip(*groups, strict=True))
        return [score.value for team in teams if (score := Row(self.name, team, True).score())]


class Scoreboard:
    """Plays a design, and holds its rows. `compare` lists pairs of rows, each as `A,B`."""

    def __init__(
        self,
        design: Design,
        workers: Workers,
        out: Path | None,
        fresh: bool = False,
        compare: Sequence[Any] = (),
    ) -> None:
        self.design, names = design, tuple(next(iter(design.rows.values())))
        self._pairs = [
            _read_pair(text, names) for text in ([compare] if isinstance(compare, str) else compare)
        ]
        groups = design.rows
        self.plays = list({p: 0 for own in groups.values() for row in own.values() for p in row})
        play_all(self.plays, workers, out, fresh)
        rows: dict[str, dict[str, TaskRow]] = {name: {} for name in names}
        for name, task in design.tasks.items():
            baseline = _mean_columns(groups[name][BASELINE.label])
            reference = _mean_columns(groups[name][design.reference]) if design.reference else None
            scale = Scale(task, baseline, reference, design.score_of, make_blocks(task.weeks))
            for row, members in groups[name].items():
                rows[row][name] = TaskRow(members, scale)
        self.rows = {name: Row(name, tasks, design.has_mean) for name, tasks in rows.items()}
        self.baseline = self.rows[BASELINE.label]

    @cached_property
    def ranked(self) -> list[Row]:
        """The rows, best first: by the mean of their tasks' scores, or else by their cost."""

        def loss(row: Row) -> float:
            scores = [(own.score() or Estimate()).value for own in row.tasks.values()]
            value = -np.mean(scores) if self.design.reference else row.total(self.design.score_of)
            return float(value) if np.isfinite(value) else np.inf

        return sorted(self.rows.values(), key=loss)

    @cached_property
    def contenders(self) -> list[Row]:
        """The ranked rows without the two that score 0 and 1."""
        ends = self.baseline.name, self.design.reference
        return [row for row in self.ranked if row.name not in ends]

    @cached_property
    def best_stored(self) -> dict[str, Row]:
        """The best of the stored contenders in each track."""
        return {row.track.name: row for row in reversed(self.contenders) if row.is_stored}

    @property
    def pairs(self) -> list[tuple[Row, Row]]:
        """The rows to compare: by default each played one with the next, and with each stored."""
        played = [row for row in self.contenders if not (row.is_stored or row.failures)]
        usual = [*pairwise(played), *product(played, (r for r in self.contenders if r.is_stored))]
        return [(self.rows[name], self.rows[other]) for name, other in self._pairs] or usual


def _read_pair(text: str | Sequence[str], names: tuple[str, ...]) -> list[str]:
    rows = [name.strip() for name in text.split(",")] if isinstance(text, str) else list(text)
    if len(rows) != 2 or rows[0] == rows[1]:
        raise InputError(f"--compare: expected two rows with a comma between, got {text!r}")
    return [check_choice("--compare", row, names) for row in rows]
