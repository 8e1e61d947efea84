"""Play every policy on every episode that is not stored yet."""

import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cdr_env import Scenario
from cdr_env.dispatch.dispatcher import SOLVERS
from cdr_env.errors import InputError, check_choice, check_integer
from cdr_env.scenario.digest import scenario_digest

from ..learned import LearnedPolicy
from ..play import make_env
from . import workers as pools
from .entries import Entry, Player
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
    count = len(pool) if episodes is None else check_integer("--episodes", episodes, 1)
    if count > len(pool):
        print(f"note: {split} has only {len(pool)} of the {count} episodes", file=sys.stderr)
        count = len(pool)
    chosen = tuple(int(pool[(2 * k + 1) * len(pool) // (2 * count)]) for k in range(count))
    seed, solver = check_integer("--seed", seed, 0), check_choice("--solver", solver, SOLVERS)
    return Trial(scenario, split, chosen, seed, solver)


def run_benchmark(
    trial: Trial,
    entries: Sequence[Entry],
    folder: Path,
    workers: int | None = None,
    ray_address: str | None = None,
    fresh: bool = False,
) -> Results:
    """Results are kept in `folder`. `workers` is one per core by default, and 0 is this process."""
    if ray_address is not None:
        pools.split_address(ray_address)
        if workers is not None:
            raise InputError("--workers: applies to local processes, and not with --ray")
    count = pools.usable_cores() if workers is None else check_integer("--workers", workers, 0)
    players = list(dict.fromkeys(player for entry in entries for player in entry.players))
    (jobs, overlaps), store = _make_jobs(trial, players), Store(folder)
    done = {job: Outcome(result) for job in jobs if not fresh and (result := store.load(job))}
    reused, left = len(done), [job for job in jobs if job not in done]
    print(f"{len(left)} episodes to play, {reused} already stored", file=sys.stderr)
    again = _explain_reuse(list(done), left, store)

    if left:
        with closing(_start(left, trial.scenario, count, ray_address)) as finished:
            for job, outcome in finished:
                if outcome.result is not None:
                    store.save(job, outcome.result)
                done[job] = outcome
                _show_progress(job, outcome, len(done), len(jobs))
    outcomes = {player: [done[job] for job in jobs if job.player == player] for player in players}
    return Results(trial, entries, outcomes, reused, again, overlaps)


def _make_jobs(
    trial: Trial, players: Sequence[Player]
) -> tuple[list[Job], dict[Player, Overlap | None]]:
    """A policy that cannot be made is refused here, before anything is played."""
    scenario, identities, overlaps = scenario_digest(trial.scenario), {}, {}
    with redirect_stdout(sys.stderr):
        for player in players:
            policy = player.make(trial.solver)
            identities[player] = identify(scenario, player, policy, trial.solver)
            env = make_env(trial.scenario, policy, solver=trial.solver)
            if isinstance(policy, LearnedPolicy):
                policy.reset(env)  # refuses a scenario that it does not fit
            overlaps[player] = check_overlap(player.source, policy, trial.scenario, trial.episodes)
    jobs = [
        Job(player, episode, trial.seed, identities[player])
        for episode in trial.episodes
        for player in players
    ]
    return jobs, overlaps


def _explain_reuse(
    reused: Sequence[Job], left: Sequence[Job], store: Store
) -> list[dict[str, Any]]:
    """Say what is taken on a user's word, and what is played again. Gives the latter."""
    reasons = Counter(
        (job.player.label, "--fresh was given" if store.load(job) else store.why_again(job))
        for job in left
    )
    again = {key: count for key, count in reasons.items() if key[1]}
    notes = [
        f"{name} plays {count} episode{'s' * (count > 1)} again, because {reason}"
        for (name, reason), count in again.items()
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
        {"policy": name, "episodes": count, "reason": reason}
        for (name, reason), count in again.items()
    ]


def _start(
    jobs: Sequence[Job], scenario: Scenario, workers: int, ray_address: str | None
) -> pools.Finished:
    if ray_address is not None:
        return pools.on_ray(jobs, scenario, ray_address)
    if workers:
        return pools.in_processes(jobs, scenario, workers)
    return pools.in_this_process(jobs, scenario)


def _show_progress(job: Job, outcome: Outcome, done: int, total: int) -> None:
    """A terminal's line is rewritten. A log gets a line for each twentieth."""
    if outcome.result is None:
        print(f"\r{job.player.source} failed on episode {job.episode}", file=sys.stderr)
    if sys.stderr.isatty():
        print(f"\r{done} of {total}", end="\n" * (done == total), file=sys.stderr, flush=True)
    elif 20 * done // total > 20 * (done - 1) // total:
        print(f"{done} of {total}", file=sys.stderr, flush=True)
