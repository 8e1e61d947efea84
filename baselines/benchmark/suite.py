"""A suite: a frozen list of tasks, each a scenario with its episodes and its seed."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field

from cdr_env import list_scenarios, load_scenario
from cdr_env.errors import InputError, check_choice, check_integer
from cdr_env.names import unknown
from cdr_env.readers.yamlfile import read_yaml
from cdr_env.scenario.parse import at, parse
from cdr_env.simulation.options import DEFAULT_CARBON_DAMAGE_PER_T, check_damage

from ..formats import without_format
from .task import OBJECTIVES, Task

FORMAT = 1
SHIPPED = Path(str(resources.files("cdr_configs"))) / "suites"
SOLVER = "fast"


class TaskKeys(BaseModel, frozen=True, extra="forbid", strict=True):
    scenario: str | None = None
    """A name, or a path from the suite's folder. By default the task's name."""
    episodes: Annotated[list[int], Field(min_length=1)]
    seed: Annotated[int, Field(ge=0)] = 0


class SuiteKeys(BaseModel, frozen=True, extra="forbid"):
    tasks: Annotated[dict[str, TaskKeys], Field(min_length=1)]
    objective: Any = "cost"
    carbon_damage_per_t: Any = DEFAULT_CARBON_DAMAGE_PER_T


@dataclass(frozen=True, eq=False)
class Suite:
    source: str
    """As the user gave it."""
    file: Path
    tasks: dict[str, TaskKeys]
    objective: str
    carbon_damage_per_t: float

    @property
    def references_file(self) -> Path:
        return self.file.with_suffix(".references.json")

    def choose(self, tasks: str | Sequence[str] | None) -> list[str]:
        """Return the tasks that a list with commas names, in the suite's order, or else all."""
        listed = tasks.split(",") if isinstance(tasks, str) else tasks
        names = list(self.tasks) if listed is None else [str(each).strip() for each in listed]
        for name in names or [""]:
            if name not in self.tasks:
                raise InputError(f"--tasks: {unknown('task', name, self.tasks)}")
        return [name for name in self.tasks if name in names]

    def load_task(self, task: str) -> Task:
        keys = self.tasks[task]
        source = keys.scenario or task
        with at(f"suite {self.source}: task {task}"):
            scenario = load_scenario(
                source if source in list_scenarios() else self.file.parent / source
            )
            for episode, count in Counter(keys.episodes).items():
                check_integer("episodes", episode, 0, len(scenario.episode_starts) - 1)
                if count > 1:
                    raise InputError(f"episodes: {episode} is given twice")
        held = (name for name, own in scenario.splits.items() if set(keys.episodes) <= set(own))
        scoring = self.objective, self.carbon_damage_per_t
        return Task(task, scenario, next(held), tuple(keys.episodes), keys.seed, SOLVER, *scoring)


def read_suite(source: str) -> Suite:
    """Read a suite, given a shipped suite's name or the path of a file."""
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.yaml"), key=lambda p: p.stem)}
    file = shipped.get(source, Path(os.path.expanduser(source)))
    if not os.path.isfile(file):
        raise InputError(
            f"suite: expected {', '.join(shipped)} or the path of a suite's file, got {source!r}"
        )
    keys = read_yaml(file)
    with at(str(file)):
        parsed = parse(SuiteKeys, without_format(keys, FORMAT))
        objective = check_choice("objective", parsed.objective, tuple(OBJECTIVES))
        damage_per_t = check_damage(parsed.carbon_damage_per_t)
        for name in parsed.tasks:  # it names a folder, and goes into --policies
            if not name.replace("-", "").replace("_", "").isalnum():
                raise InputError(f"tasks: expected names of letters, digits, - and _, got {name!r}")
    return Suite(source, file, parsed.tasks, objective, damage_per_t)
