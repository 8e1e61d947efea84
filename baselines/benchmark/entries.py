"""The rows of a benchmark, read from a list such as `nominal,social+replan,ppo=runs/seed*`."""

import glob
import os
from dataclasses import replace

from cdr_env.errors import InputError

from ..policies import PLANNERS
from ..policies.registry import PolicySpec, read_spec
from .task import BASELINE

TASK = "{task}"
"""In a suite it stands for each task's name, so that a row's policy can differ by task."""

Entries = dict[str, tuple[PolicySpec, ...]]
"""Each row's policy by the row's name, or its group, such as the seeds of one training command."""


def read_entries(policies: str, task: str, **flags: bool) -> Entries:
    """Read `--policies`, and add the baseline if it is missing. The flags apply to planners."""
    rows, given = Entries(), {flag: True for flag, is_on in flags.items() if is_on}
    for item in policies.split(","):
        name, specs = _read_item(item.strip(), task)
        for spec in (replace(s, **given) if s.source in PLANNERS else s for s in specs):  # type: ignore[arg-type]
            if spec in rows.setdefault(name, ()):
                raise InputError(f"--policies: {spec.source} is given twice as {name}")
            rows[name] += (spec,)
        if len({spec.label.removeprefix(spec.source) for spec in rows[name]}) > 1:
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
