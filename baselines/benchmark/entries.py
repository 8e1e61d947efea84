"""The rows of a benchmark, read from a list such as `nominal,social+replan,ppo=runs/seed*`."""

import glob
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cdr_env import Scenario
from cdr_env.errors import InputError

from ..policies import PLANNERS
from ..policies.registry import PolicySpec, read_spec

BASELINE = "nominal"
TASK = "{task}"
"""In a suite it stands for each task's name, so that a row's policy can differ by task."""


@dataclass(frozen=True)
class Entry:
    """One row: a policy, or a group of them, such as the seeds of one training command."""

    name: str
    specs: tuple[PolicySpec, ...]

    def for_scenario(self, scenario: Scenario) -> "Entry":
        return Entry(self.name, tuple(spec.for_scenario(scenario) for spec in self.specs))


def read_entries(
    policies: str, replan: bool = False, foresight: bool = False, task: str = TASK
) -> list[Entry]:
    """Read `--policies`, and add the baseline if it is missing. The flags apply to planners."""
    groups: dict[str, list[PolicySpec]] = {}
    for item in policies.split(","):
        name, specs = _read_item(item.strip(), task)
        for spec in specs:
            if spec.source in PLANNERS:
                spec = replace(
                    spec, replan=spec.replan or replan, foresight=spec.foresight or foresight
                )
            if spec in groups.setdefault(name, []):
                raise InputError(f"--policies: {spec.source} is given twice as {name}")
            groups[name].append(spec)

    sources = {spec.source for specs in groups.values() for spec in specs}
    for flag, given in {"replan": replan, "foresight": foresight}.items():
        if given and sources.isdisjoint(PLANNERS):
            raise InputError(f"--{flag}: applies to {', '.join(PLANNERS)}, and none is listed")
    if BASELINE not in groups:
        groups = {BASELINE: [PolicySpec(BASELINE)], **groups}
    if groups[BASELINE] != [PolicySpec(BASELINE)]:
        raise InputError(f"--policies: the name {BASELINE} is kept for the policy of that name")
    for name, specs in groups.items():
        if len({spec.label.removeprefix(spec.source) for spec in specs}) > 1:
            raise InputError(f"--policies: expected the same options for every member of {name}")
    return [Entry(name, tuple(specs)) for name, specs in groups.items()]


def with_reference(entries: Sequence[Entry], reference: PolicySpec) -> list[Entry]:
    """Return the rows with the baseline's first and that of `reference` last."""
    rows, last = {entry.name: entry for entry in entries}, Entry(reference.label, (reference,))
    if rows.pop(last.name, last) != last:
        raise InputError(f"--policies: the name {last.name} is kept for the suite's reference")
    return [rows.pop(BASELINE), *rows.values(), last]


def _read_item(item: str, task: str) -> tuple[str, list[PolicySpec]]:
    """Read `[name=]policy[+option...]`. A path that exists is taken whole, whatever it contains."""
    name, equals, rest = item.partition("=")
    if not equals or os.path.exists(item) or "/" in name or os.sep in name:
        name = rest = item
    if not name or not rest:
        raise InputError(f"--policies: expected policy or name=policy between commas, got {item!r}")
    spec = read_spec(rest.replace(TASK, task))
    if os.path.exists(spec.source) or not glob.has_magic(spec.source):
        return name, [spec]
    paths = sorted(glob.glob(os.path.expanduser(spec.source)))
    if not paths:
        raise InputError(f"--policies: no file or folder matches {spec.source}")
    paths = [os.path.join(os.curdir, p) if PolicySpec(p).baseline else p for p in paths]
    return name, [replace(spec, source=path) for path in paths]
