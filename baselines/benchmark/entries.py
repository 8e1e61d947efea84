"""The rows of a benchmark, read from a list such as `nominal,social+replan,ppo=runs/seed*`."""

import glob
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from cdr_env.errors import InputError
from cdr_env.scenario.parse import at

from ..policies import PLANNERS
from ..policies.imported import Snapshot
from ..policies.registry import PolicySpec, read_spec
from .task import BASELINE, Task

Entries = dict[str, tuple[PolicySpec, ...]]
"""Each row's policy by the row's name, or its group, such as the seeds of one training command."""


def read_entries(policies: Any, task: Task, **flags: Any) -> Entries:
    """Read `--policies`, and add the baseline if it is missing. The flags apply to planners."""
    rows, given = Entries(), {flag: is_on for flag, is_on in flags.items() if is_on}
    for name, policy in _named(policies, task):
        for spec in _read_policy(policy, name, task):
            spec = replace(spec, **given) if spec.source in PLANNERS else spec
            if any(spec.label == other.label for other in rows.setdefault(name, ())):
                raise InputError(f"--policies: {spec.source} is given twice as {name}")
            rows[name] += (spec,)
        if len({spec.label.removeprefix(spec.source) for spec in rows.get(name, ())}) != 1:
            raise InputError(f"--policies: expected the same options for every member of {name}")
    if given and not any(spec.source in PLANNERS for specs in rows.values() for spec in specs):
        raise InputError(f"--{min(given)}: applies to {', '.join(PLANNERS)}, and none is listed")
    if rows.get(BASELINE.label, (BASELINE,)) != (BASELINE,):
        raise InputError(f"--policies: the name {BASELINE.label} is kept for the baseline")
    return rows if BASELINE.label in rows else {BASELINE.label: (BASELINE,)} | rows


def with_reference(entries: Entries, reference: PolicySpec) -> Entries:
    """Return the rows with the baseline's first and that of `reference` last."""
    rows = {BASELINE.label: (BASELINE,)} | entries
    if rows.pop(reference.label, (reference,)) != (reference,):
        raise InputError(
            f"--policies: the name {reference.label} is kept for the suite's reference"
        )
    return rows | {reference.label: (reference,)}


def _named(policies: Any, task: Task) -> Iterable[tuple[str, Any]]:
    """Return each row's name with its policy. A path that exists is taken whole."""
    if isinstance(policies, Mapping):
        if task.name in policies:
            raise InputError(f"policies: put a mapping by task under a row's name, not {task.name}")
        return ((str(name), policy) for name, policy in policies.items())
    if isinstance(policies, str):
        policies = [item.strip() for item in policies.split(",")]
    named = []
    for item in policies if isinstance(policies, list | tuple) else [policies]:
        if not isinstance(item, str | os.PathLike):
            named.append((getattr(item, "__name__", type(item).__name__), item))
            continue
        name, equals, rest = (item := os.fspath(item)).partition("=")
        if not equals or os.path.exists(item) or "/" in name or os.sep in name:
            name = rest = item
        if not name or not rest:
            raise InputError(
                f"--policies: expected policy or name=policy between commas, got {item!r}"
            )
        named.append((name, rest))
    return named


def _read_policy(policy: Any, name: str, task: Task) -> Iterator[PolicySpec]:
    """Yield the members of a row in one task. In a text, `{task}` stands for the task's name."""
    if isinstance(policy, Mapping):
        if (key := task.name or task.scenario.name) not in policy:
            raise InputError(f"policies: {name} has no policy for {key}")
        yield from _read_policy(policy[key], name, task)
    elif isinstance(policy, list | tuple):
        for k, member in enumerate(policy):
            yield from _read_policy(member, f"{name}[{k}]", task)
    elif not isinstance(policy, str | os.PathLike):
        with at(f"policy {name}"):  # its name tells it from other instances of its class
            source = f"{getattr(policy, '__name__', type(policy).__name__)} as {name}"
            yield PolicySpec(source, given=Snapshot(policy))
    else:
        spec = read_spec(os.fspath(policy).replace("{task}", task.name or "{task}"))
        if os.path.exists(spec.source) or not glob.has_magic(spec.source):
            yield spec
        elif not (paths := sorted(glob.glob(os.path.expanduser(spec.source)))):
            raise InputError(f"--policies: no file or folder matches {spec.source}")
        else:
            paths = [os.path.join(os.curdir, p) if PolicySpec(p).baseline else p for p in paths]
            yield from (replace(spec, source=path) for path in paths)
