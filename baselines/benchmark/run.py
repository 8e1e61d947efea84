"""Play every policy on every episode that is not stored yet."""

import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import closing, nullcontext, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.errors import InputError
from cdr_env.scenario.parse import at

from ..days import Overlap
from ..formats import DEVICE_MEASURES, FIRST_MEASURES, LATER_MEASURES
from ..output import progress
from ..play.metrics import TOTALS
from ..play.surprise import SURPRISES
from ..policies.description import STATED, Description, Track, check_fit, describe
from ..policies.registry import PolicySpec
from .cache import ResultCache, identify
from .jobs import Attempt, Job, batch_size
from .process import Process
from .replay import find_failures
from .task import Task
from .workers import Workers

RELEASED = (*FIRST_MEASURES, "decision_seconds", *DEVICE_MEASURES, *LATER_MEASURES)
MEASURES = tuple(dict.fromkeys([*RELEASED, *TOTALS]))
COUNTS = ("fallbacks", "generator_outage_hours", "branch_outage_hours")
GAP = "gap"
"""The mean of `Planning.gap` over an episode's plans."""

Columns = dict[str, Floats]
"""Each measure by episode, summed over users. NaN stands for what failed or was not measured."""


class Incident(NamedTuple):
    """A failed episode, or a plan's certificate. `details` has the keys of either."""

    task: str
    policy: str
    episode: int
    episode_label: str
    details: dict[str, Any]


@dataclass(eq=False)
class Plays:
    """One policy's episodes of one task."""

    task: Task
    spec: PolicySpec
    description: Description
    overlap: Overlap | None
    stored: Columns | None
    """The results that came with a suite. The policy then makes no attempt."""
    attempts: dict[int, Attempt] = field(default_factory=dict)
    """By episode."""
    reused: int = 0
    played_again: Counter[str] = field(default_factory=Counter)
    """For each reason, the number of cached episodes that were not used."""

    @property
    def results(self) -> list[dict[str, Any]]:
        """Each episode's result, which is empty if it failed or came with a suite."""
        none = Attempt(None)
        return [self.attempts.get(episode, none).result or {} for episode in self.task.episodes]

    @cached_property
    def columns(self) -> Columns:
        names = *MEASURES, *COUNTS, *SURPRISES
        columns = {
            name: np.array([_total(each.get(name)) for each in self.results]) for name in names
        }
        gaps = [(each.get("planning") or {}).get(GAP) or {0: np.nan} for each in self.results]
        columns[GAP] = np.array([np.mean([*own.values()]) for own in gaps])
        return columns | (self.stored or {})

    @property
    def had_foresight(self) -> bool:
        return self.spec.foresight or any(result.get("foresight") for result in self.results)

    @property
    def knows(self) -> str:
        has_peeked = self.had_foresight and not self.spec.foresight
        return self.description.knows + ("; saw THE TRUE FUTURE" if has_peeked else "")

    @property
    def track(self) -> Track:
        for result in self.results:
            if failure := result.get("replay_failure"):
                return Track("open", f"in episode {result['episode']}, {failure}")
        return self.description.track

    @property
    def failures(self) -> list[Incident]:
        return [
            self._incident(episode, error=error, traceback=traceback)
            for episode, (result, error, traceback, _) in sorted(self.attempts.items())
            if result is None
        ]

    @property
    def certificates(self) -> list[Incident]:
        return [
            self._incident(result["episode"], step=int(step), **certificate)
            for result in self.results
            for step, certificate in (result.get("planning") or {}).get("certificates", {}).items()
        ]

    def _incident(self, episode: int, **details: Any) -> Incident:
        label = self.task.scenario.episode_labels[episode]
        return Incident(self.task.name, self.spec.source, episode, label, details)


Jobs = dict[Job, tuple[Plays, ResultCache]]


def _total(value: Any) -> float:
    return float(np.array(list(value.values()) if isinstance(value, dict) else value, float).sum())


def prepare(task: Task, spec: PolicySpec, stored: Columns | None = None) -> Plays:
    """Describe a policy for a task. Raises `InputError` if it cannot play it."""
    with redirect_stdout(sys.stderr), at(f"task {task.name}") if task.name else nullcontext():
        policy = spec.make_unplayed(task.solver)
        description = describe(spec, policy, task.scenario, **task.env_options)
        if stored is None:
            check_fit(policy, description, task.scenario)
    # Only the policies that the user chose are warned of. The tables mark the others.
    return Plays(task, spec, description, description.overlap(task.days, stored is None), stored)


def play_all(wanted: Iterable[Plays], workers: Workers, out: Path | None, fresh: bool) -> None:
    """Fill in the attempts of these plays. They are cached in the folder `out`, if it is given."""
    try:
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--output: expected a folder to write to, but {error}") from None
    jobs, every = Jobs(), [p for p in wanted if p.stored is None]
    for plays in every:
        task, identity = plays.task, identify(plays.task, plays.description)
        cache = ResultCache(out and out / "episodes" / quote(task.name, "="), identity, task.seed)
        found = {episode: not fresh and cache.load(episode) for episode in task.episodes}
        plays.attempts = {episode: Attempt(result) for episode, result in found.items() if result}
        plays.reused, left = len(plays.attempts), [e for e in found if e not in plays.attempts]
        plays.played_again.update(filter(None, map(cache.why_again, left)))
        if left:
            job, size = (
                Job(task.name, plays.spec, left, identity),
                batch_size(task.scenario, plays.description),
            )
            jobs |= dict.fromkeys(job.split(size), (plays, cache))
    _explain(sum(len(job.episodes) for job in jobs), every, out is not None)
    with closing(Process(lambda: find_failures)) as new_process:
        while jobs:
            jobs = _play_jobs(jobs, workers, new_process)


def _play_jobs(jobs: Jobs, workers: Workers, new_process: Process) -> Jobs:
    """Play, check and store the jobs. Return the episodes of failed batches, to play each alone."""
    again, tasks = Jobs(), {job.task: plays.task for job, (plays, _) in jobs.items()}
    with closing(workers.run(list(jobs), tasks)) as finished:
        for job, done in progress(finished, "Batches of episodes", len(jobs)):
            plays, cache = jobs[job]
            if not isinstance(done, Attempt):
                failures = _check_by_replay(job.spec, done, new_process)
                for episode, (result, *_), failure in zip(
                    job.episodes, done, failures, strict=True
                ):
                    plays.attempts[episode] = Attempt(
                        kept := (result or {}) | {"replay_failure": failure}
                    )
                    cache.save(episode, kept)
            elif len(job.episodes) > 1:
                again |= dict.fromkeys(job.split(1), jobs[job])
            else:
                plays.attempts[job.episodes[0]] = done
                where = f"episode {job.episodes[0]} of {plays.task.scenario.name}"
                print(f"{job.spec.source} failed on {where}", file=sys.stderr)
    return again


def _check_by_replay(spec: PolicySpec, done: list[Attempt], new_process: Process) -> list[Any]:
    if not (recordings := [attempt.recording for attempt in done if attempt.recording]):
        return [None for _ in done]
    with redirect_stdout(sys.stderr):
        with suppress(ChildProcessError):  # a new process may be unable to import the policy
            if spec.is_imported:
                return new_process(spec, recordings)
        return find_failures(spec, recordings)


def _explain(left: int, every: list[Plays], is_cached: bool) -> None:
    """Say what is played, what is played again, and what is taken on a user's word."""
    print(
        f"{left} episodes to play, {sum(p.reused for p in every)} already stored", file=sys.stderr
    )
    again, notes = Counter[tuple[str, str]](), []
    for plays in every:
        name, version = plays.spec.label, plays.description.identity.get(STATED, "")
        again.update({(name, reason): count for reason, count in plays.played_again.items()})
        if version is None and is_cached:
            advice = f'give it {STATED} = "1", and change that with its code or weights'
            notes.append(f"{name} is played on every run. To resume instead, {advice}")
        elif version != "" and plays.reused:
            notes.append(f"{name} reuses what was stored for its {STATED}, {version!r}")
    notes += [f"{name} plays {n} episodes again, because {why}" for (name, why), n in again.items()]
    for note in dict.fromkeys(notes):
        print(f"note: {note}", file=sys.stderr)
