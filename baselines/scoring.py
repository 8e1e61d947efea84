"""The one path through a benchmark."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cdr_env import load_scenario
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
    suite: str | None = None,
    scenario: Any = None,
    tasks: str | None = None,
    objective: str | None = None,
    carbon_damage_per_t: float | None = None,
    replan: bool = False,
    foresight: bool = False,
    compare: Sequence[str] = (),
    episodes: int | None = None,
    deviations: bool = False,
    workers: int | None = None,
    ray: str | None = None,
    out: Path | None = None,
    fresh: bool = False,
    **fixed: Any,
) -> Results:
    flags, scoring = {"replan": replan, "foresight": foresight}, dict[str, Any]()
    if objective is not None:
        scoring["objective"] = check_choice("--objective", objective, tuple(OBJECTIVES))
    if carbon_damage_per_t is not None:
        scoring["carbon_damage_per_t"] = check_damage(carbon_damage_per_t, "--carbon-damage-per-t")
    fixed = {k: v for k, v in fixed.items() if v is not None and (k, v) != ("solver", SOLVER)}
    if (suite is None) == (scenario is None):
        raise InputError("expected a scenario or --suite, and not both; --tasks narrows a suite")
    if suite is not None and fixed:
        raise InputError(f"--{min(fixed)}: a suite fixes it, so expected none with --suite")
    if suite is not None:
        design = for_suite(
            read_suite(suite), policies, flags, episodes, deviations, tasks, **scoring
        )
    elif tasks is None:
        design = for_scenario(
            load_scenario(scenario), policies, flags, episodes, deviations, **scoring, **fixed
        )
    else:
        raise InputError("--tasks: applies to a suite, and not to a scenario")
    board = Scoreboard(design, Workers(workers, ray), out, fresh, compare)
    results = Results(board, scenario_summary if suite is None else suite_summary)
    if out is not None:
        results.write(out)
    return results
