"""The one path through a benchmark, for Python and for the command."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cdr_env.errors import InputError, check_choice
from cdr_env.simulation.options import check_damage

from .benchmark.design import for_scenario, for_suite
from .benchmark.rows import Scoreboard
from .benchmark.suite import SOLVER, read_suite
from .benchmark.task import OBJECTIVES
from .benchmark.workers import Workers
from .report.results import Results
from .report.summary import scenario_summary, suite_summary


def score(
    policies: Any = None,
    *,
    suite: str | os.PathLike[str] | None = None,
    tasks: str | Sequence[str] | None = None,
    scenario: Any = None,
    overrides: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    split: str | None = None,
    seed: int | None = None,
    solver: str = SOLVER,
    reference: str | None = None,
    episodes: int | None = None,
    objective: str | None = None,
    carbon_damage_per_t: float | None = None,
    replan: bool = False,
    foresight: bool = False,
    deviations: bool = False,
    surprise: bool = False,
    compare: Sequence[str | Sequence[str]] = (),
    workers: int | None = None,
    ray: str | None = None,
    out: str | os.PathLike[str] | None = None,
    fresh: bool = False,
) -> Results:
    """Play policies on the same episodes and compare them, as `cdr benchmark` does.

    Args:
        policies: A list of policies, or a mapping from each row's name to its policy. A policy is
            a name or an object, which is copied and never changed. In a mapping it may also be a
            mapping from task to policy, or a list whose mean makes the row.
        suite: "v2", "v2-validation", "v1" or a suite's file. Give this or `scenario`.
        tasks: The suite's tasks to play. The default is all.
        scenario: A name, a file, a mapping of keys or a `Scenario`. The next six apply only to it.
        overrides: Changes to the scenario. A key may be a dotted path, such as "users.all.share".
        sweep: One such key, with a list of values. Each value makes a task.
        split: The default is "test", or "all" if the scenario has no test split.
        seed: Fixes the forecast errors and every other draw. The default is 0.
        solver: "fast" or "ipopt".
        reference: The row that scores 100%. The default is `social`, or `climate+replan`.
        episodes: Play only this many of each task, evenly spread.
        objective: "cost" or "climate". The default is the suite's, or else "cost".
        carbon_damage_per_t: What the climate cost charges for a tonne of CO2. The default is 190 $.
        replan: Whether every planner plans again at every step.
        foresight: Whether every planner is given the true future.
        deviations: Whether to search for what each owner could gain by deviating alone.
        surprise: Whether to measure how much of each score is lost if loads are announced.
        compare: Pairs of rows to compare episode by episode, each as "A,B" or ("A", "B").
        workers: The number of processes. The default is one for each core, and 0 uses this one.
        ray: The "HOST:PORT" of a running Ray cluster to play on.
        out: A folder for the report and the episodes, from which a run resumes. By default no
            file is written.
        fresh: Whether to play again what that folder holds.

    Returns:
        The results. An episode that failed is listed in them, and raises nothing.

    Raises:
        InputError: An option or a policy is wrong. Nothing has been played then.
    """
    flags, options = {"replan": replan, "foresight": foresight}, dict[str, Any](episodes=episodes)
    options |= {"deviations": deviations, "surprise": surprise}
    if objective is not None:
        options["objective"] = check_choice("--objective", objective, tuple(OBJECTIVES))
    if carbon_damage_per_t is not None:
        options["carbon_damage_per_t"] = check_damage(carbon_damage_per_t, "--carbon-damage-per-t")
    own = {"split": split, "seed": seed, "reference": reference, "overrides": overrides}
    own |= {"sweep": sweep, "solver": None if solver == SOLVER else solver}
    given: dict[str, Any] = {key: value for key, value in own.items() if value is not None}
    players, folder = Workers(workers, ray), None if out is None else Path(out)
    if (suite is None) == (scenario is None):
        raise InputError("expected a scenario or --suite, and not both; --tasks narrows a suite")
    if suite is not None and given:
        option = min(given).replace("overrides", "set")
        raise InputError(f"--{option}: a suite fixes it, so expected none with --suite")
    if suite is not None:
        design = for_suite(read_suite(os.fspath(suite)), policies, flags, tasks=tasks, **options)
    elif tasks is None:
        design = for_scenario(scenario, policies, flags, **options | given)
    else:
        raise InputError("--tasks: applies to a suite, and not to a scenario")
    board = Scoreboard(design, players, folder, fresh, compare)
    results = Results(board, scenario_summary if "" in design.tasks else suite_summary)
    if folder is not None:
        results.write(folder)
    return results
