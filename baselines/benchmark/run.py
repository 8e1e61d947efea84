"""Play every policy on every episode that is not stored yet."""

import io
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cdr_env.errors import InputError, check_integer
from cdr_env.scenario.parse import at

from ..policies.registry import PolicySpec
from . import workers as executors
from .cache import ResultCache
from .entries import Entry
from .facts import Facts, find_facts
from .identity import STATED, identify, is_certain
from .jobs import Job, Outcome, make_fresh
from .task import Task


@dataclass(frozen=True, eq=False)
class BenchmarkRun:
    """A task, the rows to play on it, and the folder that caches their results."""

    task: Task
    entries: Sequence[Entry]
    folder: Path
    name: str = ""
    """The task's name in a suite."""
    given: Mapping[PolicySpec, list[Outcome]] = field(default_factory=dict)
    """The outcomes that come with a suite. These policies are not played."""


@dataclass(frozen=True, eq=False)
class Results:
    task: Task
    entries: Sequence[Entry]
    outcomes: dict[PolicySpec, list[Outcome]]
    """Each policy's outcomes, in the order of `task.episodes`."""
    facts: dict[PolicySpec, Facts]
    reused: int
    played_again: list[dict[str, Any]]
    """Of those that had been stored: the `policy`, how many `episodes`, and the `reason`."""
    given: frozenset[PolicySpec] = frozenset()
    """The policies whose outcomes came with a suite."""


def run_benchmark(
    task: Task,
    entries: Sequence[Entry],
    folder: Path,
    workers: int | None = None,
    ray_address: str | None = None,
    fresh: bool = False,
) -> Results:
    """Run one task. `workers` is one per core by default, and 0 means this process."""
    return run_benchmarks([BenchmarkRun(task, entries, folder)], workers, ray_address, fresh)[0]


def run_benchmarks(
    runs: Sequence[BenchmarkRun], workers: int | None, ray_address: str | None, fresh: bool
) -> list[Results]:
    """Run several tasks, which share their workers. With `fresh`, no cached result is used."""
    if ray_address is not None:
        executors.split_address(ray_address)
        if workers is not None:
            raise InputError("--workers: applies to local processes, and not with --ray")
    count = executors.usable_cores() if workers is None else check_integer("--workers", workers, 0)
    rows = [[entry.for_scenario(run.task.scenario) for entry in run.entries] for run in runs]
    made = [_make_jobs(run, rows[place], place) for place, run in enumerate(runs)]
    jobs, caches = [job for own, _ in made for job in own], [ResultCache(r.folder) for r in runs]
    found = ((job, caches[job.task].load(job)) for job in jobs if not fresh)
    done = {job: Outcome(result) for job, result in found if result}
    reused, left = list(done), [job for job in jobs if job not in done]
    print(f"{len(left)} episodes to play, {len(reused)} already stored", file=sys.stderr)
    again = _explain_reuse(reused, left, caches)

    if left:
        tasks = [run.task for run in runs]
        with closing(_start(left, tasks, count, ray_address)) as finished:
            for job, outcome in finished:
                if outcome.result is not None:
                    caches[job.task].save(job, outcome.result)
                else:
                    where = f"episode {job.episode} of {tasks[job.task].scenario.name}"
                    print(f"\r{job.spec.source} failed on {where}", file=sys.stderr)
                done[job] = outcome
                _show_progress(len(done), len(jobs))
    results = []
    for place, (run, (own, facts)) in enumerate(zip(runs, made, strict=True)):
        outcomes = {spec: [done[job] for job in own if job.spec == spec] for spec in facts}
        outcomes.update(run.given)
        kept = sum(job.task == place for job in reused)
        given = frozenset(run.given)
        results.append(Results(run.task, rows[place], outcomes, facts, kept, again[place], given))
    return results


def _make_jobs(
    run: BenchmarkRun, entries: Sequence[Entry], place: int
) -> tuple[list[Job], dict[PolicySpec, Facts]]:
    """List a task's jobs. A policy that cannot play is refused here, before anything is played."""
    task, identities, facts = run.task, {}, {}
    with redirect_stdout(sys.stderr), at(f"task {run.name}") if run.name else nullcontext():
        for spec in dict.fromkeys(spec for entry in entries for spec in entry.specs):
            policy = make_fresh(spec, task.solver)
            if spec not in run.given:
                identities[spec] = identify(task, spec, policy)
            # Only the policies that the user chose are warned of. The tables mark the others.
            with redirect_stderr(io.StringIO() if spec in run.given else sys.stderr):
                facts[spec] = find_facts(spec, policy, task)
    jobs = [
        Job(spec, episode, task.seed, identity, place)
        for episode in task.episodes
        for spec, identity in identities.items()
    ]
    return jobs, facts


def _explain_reuse(
    reused: Sequence[Job], left: Sequence[Job], caches: Sequence[ResultCache]
) -> list[list[dict[str, Any]]]:
    """Say what is taken on a user's word, and what is played again. Return the latter by task."""
    again = [Counter[tuple[str, str]]() for _ in caches]
    for job in left:
        cache = caches[job.task]
        if reason := "--fresh was given" if cache.load(job) else cache.why_again(job):
            again[job.task][job.spec.label, reason] += 1
    notes = [
        f"{name} plays {count} episode{'s' * (count > 1)} again, because {reason}"
        for (name, reason), count in sum(again, Counter[tuple[str, str]]()).items()
    ]
    notes += [
        f"{job.spec.label} reuses what was stored for its {STATED}, {job.identity[STATED]!r}"
        for job in reused
        if STATED in job.identity
    ]
    notes += [
        f'{job.spec.label} is played on every run. To resume instead, give it {STATED} = "1", '
        "and change that with its code or weights"
        for job in left
        if not is_certain(job.identity)
    ]
    for note in dict.fromkeys(notes):
        print(f"note: {note}", file=sys.stderr)
    return [
        [{"policy": name, "episodes": count, "reason": why} for (name, why), count in own.items()]
        for own in again
    ]


def _start(
    jobs: Sequence[Job], tasks: Sequence[Task], workers: int, ray_address: str | None
) -> executors.Finished:
    if ray_address is not None:
        return executors.on_ray(jobs, tasks, ray_address)
    if workers:
        return executors.in_processes(jobs, tasks, workers)
    return executors.in_this_process(jobs, tasks)


def _show_progress(done: int, total: int) -> None:
    """A terminal's line is rewritten. A log gets a line for each twentieth."""
    if sys.stderr.isatty():
        print(f"\r{done} of {total}", end="\n" * (done == total), file=sys.stderr, flush=True)
    elif 20 * done // total > 20 * (done - 1) // total:
        print(f"{done} of {total}", file=sys.stderr, flush=True)
