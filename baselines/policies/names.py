"""Decide whether a name means a built-in policy, or one that a user has stored under that name."""

import os
import zipfile
from collections.abc import Iterable

from cdr_env.errors import check_choice

BEST, CHECKPOINT, CURVE = "best.npz", "checkpoint.npz", "curve.csv"
"""The files in the folder of a training run."""
PREFIX = "cdr_baselines:"
"""A name with this prefix always means the built-in policy."""
NEVER_HIDDEN = (
    *("nominal", "random", "greedy", "iterative", "kkt", "social"),
    *("ppo-user", "ppo-system"),
)
"""These names have always been built in. Do not add to them: a user's run may have any other."""


def resolve_name(name: str, built_in: Iterable[str]) -> str:
    """Return a name in `built_in` if `name` means that policy, and otherwise a text that is none.

    A user's trained policy hides a built-in one of the same name, so that a release which adds a
    name does not change what an existing command plays.
    """
    names = tuple(built_in)
    if name.startswith(PREFIX):
        return check_choice("policy", name.removeprefix(PREFIX), names)
    if name not in names or name in NEVER_HIDDEN:
        return name
    is_stored = zipfile.is_zipfile(name) or os.path.isfile(os.path.join(name, BEST))
    return os.path.join(os.curdir, name) if is_stored else name
