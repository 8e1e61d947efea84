"""Rows with values in the hour that spring's clock change skips."""

import numpy as np

from cdr_env.arrays import Bools, Floats, Ints

from .timeseries import HOUR


def are_copies(wall: Ints, values: Floats, skipped: Bools) -> bool:
    """Whether the `skipped` rows repeat the hour before or after them, as other rows hardly do.

    Some publishers fill the hour so, to give every day as many rows. But a file that keeps no
    summer time has true values there, and those of a dark night repeat too.
    """
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(wall[rows], kind="stable")]
    wall, values, skipped = wall[rows], values[rows], skipped[rows]
    for shift in (HOUR, -HOUR):
        other = np.minimum(np.searchsorted(wall, wall + shift), len(wall) - 1)
        paired = wall[other] == wall + shift
        same = paired & (values[other] == values)
        elsewhere = same[paired & ~skipped & ~skipped[other]]
        if same[skipped].all() and len(elsewhere) >= 12 and elsewhere.mean() <= 0.01:
            return True
    return False


def second_ends(wall: Ints, utc: Ints) -> Bools:
    """Mark the rows that end the skipped hour, where 02:00 and 03:00 are the same instant."""
    order = np.lexsort((wall, utc))
    later = np.zeros(len(wall), dtype=bool)
    later[order[1:]] = (utc[order[1:]] == utc[order[:-1]]) & (np.diff(wall[order]) == HOUR)
    return later
