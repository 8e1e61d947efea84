"""Play every policy on every episode that is not stored yet."""

import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, nullcontext, redirect_stdout
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from cdr_env import Scenario
from cdr_env.dispatch.dispatcher import SOLVERS
from cdr_env.errors import InputError, check_choice, check_integer
from cdr_env.scenario.digest import scenario_digest
from cdr_env.scenario.parse import at

from ..days import spread_evenly
from ..play import make_env
from ..policies.learned import LearnedPolicy
from . import workers as pools
from .entries import Entry, Player, for_scenario
from .identity import STATED, identify, is_certain
from .jobs import Job, Outcome
from .overlap import Overlap, check_overlap
from .store import Store


@dataclass(frozen=True, eq=False)
class Trial:
    """What every policy is put through."""

    scenario: Scenario
    split: str
    episodes: tuple[int, ...]
    seed: int
    solver: str

    @cached_property
    def scenario_hash(self) -> str:
        return scenario_digest(self.scenario)


class Heat(NamedTuple):
    """A trial, those who play it, and where their results are kept."""

    trial: Trial
    entries: Sequence[Entry]
    folder: Path
    task: str = ""
    """Its name in a suite."""


@dataclass(frozen=True, eq=False)
class Results:
    trial: Trial
    entries: Sequence[Entry]
    outcomes: dict[Player, list[Outcome]]
    """In the order of `trial.episodes`."""
    reused: int
    played_again: list[dict[str, Any]]
    """Of those that had been stored: the `policy`, how many `episodes`, and the `reason`."""
    overlaps: dict[Player, Overlap | None]


def make_trial(
    scenario: Scenario,
    split: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    solver: str = "fast",
) -> Trial:
    """The split is `test` by default, or `all` without one. Fewer episodes are spread evenly."""
    if split is None:
        split = "test" if scenario.splits.get("test") else "all"
    pool = scenario.splits[check_choice("--split", split, tuple(scenario.splits))]
    if not pool:
        raise InputError(f"--split: {scenario.name} has no episodes in {split}")
    chosen = spread_over(pool, episodes, split)
    seed, solver = check_integer("--seed", seed, 0), check_choice("--solver", solver, SOLVERS)
    return Trial(scenario, split, chosen, seed, solver)


def spread_over(pool: Sequence[int], episodes: int | None, name: str) -> tuple[int, ...]:
    count = len(pool) if episodes is None else check_integer("--episodes", episodes, 1)
    if count > len(pool):
        print(f"note: {name} has only {len(pool)} of the {count} episodes", file=sys.stderr)
        count = len(pool)
    return spread_evenly(pool, count)


def run_benchmark(
    trial: Trial,
    entries: Sequence[Entry],
    folder: Path,
    workers: int | None = None,
    ray_address: str | None = None,
    fresh: bool = False,
) -> Results:
    """Results are kept in `folder`. `workers` is one per core by default, and 0 is this process."""
    heat = Heat(trial, for_scenario(entries, trial.scenario), folder)
    (results,) = run_heats([heat], workers, ray_address, fresh)
    return results


def run_heats(
    heats: Sequence[Heat], workers: int | None, ray_address: str | None, fresh: bool
) -> list[Results]:
    """Several benchmarks, which share their workers."""
    if ray_address is not None:
        pools.split_address(ray_address)
        if workers is not None:
            raise InputError("--workers: applies to local processes, and not with --ray")
    count = pools.usable_cores() if workers is None else check_integer("--workers", workers, 0)
    made = [_make_jobs(heat, place) for place, heat in enumerate(heats)]
    jobs, stores = [job for own, _ in made for job in own], [Store(heat.folder) for heat in heats]
    found = ((job, stores[job.trial].load(job)) for job in jobs if not fresh)
    done = {job: Outcome(result) for job, result in found if result}
    reused, left = list(done), [job for job in jobs if job not in done]
    print(f"{len(left)} episodes to play, {len(reused)} already stored", file=sys.stderr)
    again = _explain_reuse(reused, left, stores)

    if left:
        scenarios = [heat.trial.scenario for heat in heats]
        with closing(_start(left, scenarios, count, ray_address)) as finished:
            for job, outcome in finished:
                if outcome.result is not None:
                    stores[job.trial].save(job, outcome.result)
                else:
                    where = f"episode {job.episode} of {scenarios[job.trial].name}"
                    print(f"\r{job.player.source} failed on {where}", file=sys.stderr)
                done[job] = outcome
                _show_progress(len(done), len(jobs))
    results = []
    for place, (heat, (own, overlaps)) in enumerate(zip(heats, made, strict=True)):
        outcomes = {each: [done[job] for job in own if job.player == each] for each in overlaps}
        kept = sum(job.trial == place for job in reused)
        results.append(Results(heat.trial, heat.entries, outcomes, kept, again[place], overlaps))
    return results


def _make_jobs(heat: Heat, place: int) -> tuple[list[Job], dict[Player, Overlap | None]]:
    """A policy that cannot be made is refused here, before anything is played."""
    trial, identities, overlaps = heat.trial, {}, {}
    players = dict.fromkeys(player for entry in heat.entries for player in entry.players)
    with redirect_stdout(sys.stderr), at(f"task {heat.task}") if heat.task else nullcontext():
        for player in players:
            policy = player.make(trial.solver)
            identities[player] = identify(trial.scenario_hash, player, policy, trial.solver)
            env = make_env(trial.scenario, policy, solver=trial.solver)
            if isinstance(policy, LearnedPolicy):
                policy.reset(env)  # refuses a scenario that it does not fit
            overlaps[player] = check_overlap(player.source, policy, trial.scenario, trial.episodes)
    jobs = [
        Job(player, episode, trial.seed, identities[player], place)
        for episode in trial.episodes
        for player in players
    ]
    return jobs, overlaps


def _explain_reuse(
    reused: Sequence[Job], left: Sequence[Job], stores: Sequence[Store]
) -> list[list[dict[str, Any]]]:
    """Say what is taken on a user's word, and what is played again. Gives the latter, by trial."""
    again = [Counter[tuple[str, str]]() for _ in stores]
    for job in left:
        store = stores[job.trial]
        if reason := "--fresh was given" if store.load(job) else store.why_again(job):
            again[job.trial][job.player.label, reason] += 1
    notes = [
        f"{name} plays {count} episode{'s' * (count > 1)} again, because {reason}"
        for (name, reason), count in sum(again, Counter[tuple[str, str]]()).items()
    ]
    notes += [
        f"{job.player.label} reuses what was stored for its {STATED}, {job.identity[STATED]!r}"
        for job in reused
        if STATED in job.identity
    ]
    notes += [
        f'{job.player.label} is played on every run. To resume instead, give it {STATED} = "1", '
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
    jobs: Sequence[Job], scenarios: Sequence[Scenario], workers: int, ray_address: str | None
) -> pools.Finished:
    if ray_address is not None:
        return pools.on_ray(jobs, scenarios, ray_address)
    if workers:
        return pools.in_processes(jobs, scenarios, workers)
    return pools.in_this_process(jobs, scenarios)


def _show_progress(done: int, total: int) -> None:
    """A terminal's line is rewritten. A log gets a line for each twentieth."""
    if sys.stderr.isatty():
        print(f"\r{done} of {total}", end="\n" * (done == total), file=sys.stderr, flush=True)
    elif 20 * done // total > 20 * (done - 1) // total:
        print(f"{done} of {total}", file=sys.stderr, flush=True)
