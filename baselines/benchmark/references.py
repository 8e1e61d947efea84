"""The results that mark 0 and 1 on a suite's scale, which are stored beside its file."""

import json
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, FiniteFloat

from cdr_env import limits
from cdr_env.atomic import write_atomically
from cdr_env.errors import InputError, SolverError
from cdr_env.readers.text import read_bytes
from cdr_env.scenario.parse import at, parse

from ..play import make_env, play
from .entries import BASELINE, Entry, Player
from .identity import versions
from .jobs import Outcome
from .run import Heat, Results, Trial, run_heats
from .suite import Suite, without_format
from .summary import MEASURES, by_episode

FORMAT = 1
OPTIMUM = "social+replan"
PLAYERS = {BASELINE: Player(BASELINE), OPTIMUM: Player("social", replan=True)}
KEPT = tuple(name for name in MEASURES if name != "decision_seconds")
"""A time from another machine would compare with nothing."""
DIGITS = 10
DRIFT = 1e-5
"""The share by which an episode's cost may differ between machines and releases of the solver."""


class Reference(BaseModel, frozen=True):
    """One task's."""

    scenario_hash: str
    episodes: tuple[int, ...]
    seed: int
    results: dict[str, dict[str, list[FiniteFloat]]]
    """By policy and measure, for each episode."""

    def outcomes(self, name: str, episodes: tuple[int, ...]) -> list[Outcome]:
        """As far as a summary reads them."""
        rest: dict[str, Any] = dict.fromkeys([*MEASURES, "planning"]) | {"foresight": False}
        columns = self.results[name].items()
        return [
            Outcome(rest | {measure: column[place] for measure, column in columns})
            for place in map(self.episodes.index, episodes)
        ]


class References(BaseModel, frozen=True):
    versions: dict[str, str]
    tasks: dict[str, Reference]


def references_file(suite: Suite) -> Path:
    return suite.file.with_suffix(".references.json")


def read_references(suite: Suite, trials: Mapping[str, Trial]) -> References:
    """Refuses them unless they fit these tasks, as they are now."""
    file = references_file(suite)
    try:
        with at(str(file)):
            if not file.exists():
                raise InputError("no such file")
            try:
                keys = json.loads(read_bytes(file, limits.FILE_BYTES))
            except (ValueError, RecursionError) as error:
                raise InputError(f"expected JSON: {error}") from None
            stored = parse(References, without_format(keys, FORMAT))
        for task, trial in trials.items():
            if reason := _misfit(stored.tasks.get(task), trial):
                raise InputError(f"task {task}: the stored references do not fit, as {reason}")
    except InputError as error:
        command = f"cdr references {shlex.quote(suite.source)}"
        raise InputError(f"{error}\nTo make the references again: {command}") from None
    return stored


def make_references(
    suite: Suite, folder: Path, workers: int | None = None, ray_address: str | None = None
) -> Path:
    """The file is replaced only once every episode has finished. They are kept in `folder`."""
    entries = [Entry(name, (player,)) for name, player in PLAYERS.items()]
    heats = [Heat(suite.trial(task), entries, folder / task, task) for task in suite.tasks]
    played = zip(suite.tasks, run_heats(heats, workers, ray_address, fresh=False), strict=True)
    tasks = {task: _reference(task, results) for task, results in played}
    text = json.dumps({"format": FORMAT, "versions": versions(), "tasks": tasks}, indent=1)
    a_line_each = re.sub(r"\[[^]]*]", lambda numbers: "".join(numbers[0].split()), text)
    write_atomically(references_file(suite), a_line_each + "\n")
    return references_file(suite)


def _reference(task: str, results: Results) -> dict[str, Any]:
    trial, stored = results.trial, {}
    for name, player in PLAYERS.items():
        outcomes = results.outcomes[player]
        for episode, outcome in zip(trial.episodes, outcomes, strict=True):
            if outcome.result is None:
                raise SolverError(f"task {task}: {name} failed episode {episode}: {outcome.error}")
        columns = by_episode(results, [player])
        stored[name] = {key: [float(f"{x:.{DIGITS}g}") or 0 for x in columns[key]] for key in KEPT}
        stored[name]["fallbacks"] = [each.result["fallbacks"] for each in outcomes if each.result]
    facts = {"scenario_hash": trial.scenario_hash, "episodes": trial.episodes, "seed": trial.seed}
    return facts | {"results": stored}


def _misfit(stored: Reference | None, trial: Trial) -> str | None:
    if stored is None:
        return "they lack this task"
    if stored.scenario_hash != trial.scenario_hash:
        return "its scenario has changed"
    if (stored.episodes, stored.seed) != (trial.episodes, trial.seed):
        return "its episodes or its seed have changed"
    for name in PLAYERS:
        for measure in (*KEPT, "fallbacks"):
            if len(stored.results.get(name, {}).get(measure, ())) != len(trial.episodes):
                return f"they lack {name}'s {measure} for some episodes"

    # A scenario's digest does not cover the code that plays it.
    policy, episode = PLAYERS[BASELINE].make(trial.solver), trial.episodes[0]
    now = play(make_env(trial.scenario, policy), policy, episode, trial.seed).total_cost
    then = stored.results[BASELINE]["total_cost"][0]
    if abs(now - then) > DRIFT * abs(then):
        return f"{BASELINE} now costs {now:,.2f} $ in episode {episode}, and not {then:,.2f} $"
    return None
