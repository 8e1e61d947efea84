"""The exact Euclidean projection of a schedule onto those that a device can follow.

Each period has some parts that add to one state, such as the sites of a pool. At the optimum each
part is clip(wish + gain × y), where y is the multiplier of the state equation in that period.
Dynamic programming finds y. Going forward, the state is a rising piecewise linear function of y,
stored as its knots, which each period's state limits cut off at two values of y. Going backward
from y = 0, clipping y to those values gives the optimum.
"""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Record, Records
from cdr_env.compiled import clip, inline, kernel
from cdr_env.devices.viability import Corridor, as_load, effective_limits, effective_power

MANY_PARTS = 32
"""With more parts than this, merging their sorted knots is quicker than inserting each."""


class Part(Record):
    """One variable of the projection, in MW."""

    low: float
    high: float
    gain: float  # the change in the state for each MW
    value: float  # the wish before the projection, and the result after it


class ProjectionWorkspace(NamedTuple):
    parts: Records[Part]  # (periods, parts)
    knots: Floats  # rows for the knots' y and state, for the two cut-offs, and for scratch


def make_projection_workspace(periods: int, parts: int) -> ProjectionWorkspace:
    return ProjectionWorkspace(Part.zeros(periods, parts), np.zeros((5, 2 * periods * parts + 2)))


@kernel
def project_loads(
    corridors: Records[Corridor],
    state: float,
    share: float,
    load_mw: Floats,
    periods: int,
    workspace: ProjectionWorkspace,
) -> None:
    """Replace the loads (sites, T) by the feasible ones that are nearest in effective power.

    The sites have one state between them. `state` and the first site's corridor describe that
    site's `share` of it.
    """
    for t in range(periods):
        for k in range(len(corridors)):
            stage, part = corridors[k, t], workspace.parts[t, k]
            part.low, part.high = effective_limits(stage)
            part.gain, part.value = share * stage.gain, effective_power(stage, load_mw[k, t])
    project(corridors[0, :periods], state, len(corridors), workspace)
    for t in range(periods):
        for k in range(len(corridors)):
            load_mw[k, t] = as_load(corridors[k, t], workspace.parts[t, k].value)


@kernel
def project(corridor: Corridor, state: float, count: int, workspace: ProjectionWorkspace) -> None:
    """Replace the values of the first `count` parts by their Euclidean projection."""
    ys, xs = workspace.knots[0], workspace.knots[1]
    lowest, highest = workspace.knots[2], workspace.knots[3]
    ys[0], xs[0], n = 0.0, state, 1
    for t in range(len(corridor)):
        stage, parts = corridor[t], workspace.parts[t, :count]
        if stage.retention == 0:
            ys[0], n = 0.0, 1
        elif stage.retention != 1:
            for k in range(n):
                ys[k] /= stage.retention
        if count > MANY_PARTS:
            n = _merge_knots(ys, xs, n, parts, workspace.knots[4])
        else:
            for part in parts:
                if _is_free(part):
                    n = _insert(ys, xs, n, (part.low - part.value) / part.gain)
                    n = _insert(ys, xs, n, (part.high - part.value) / part.gain)
        for k in range(n):
            xs[k] = stage.retention * xs[k] + stage.drift
        if count > MANY_PARTS:
            _add_by_slopes(ys[:n], xs, parts, workspace.knots[4])
        else:
            for part in parts:
                for k in range(n):
                    xs[k] += part.gain * _at(part, ys[k])
        lowest[t], highest[t] = -np.inf, np.inf
        if xs[n - 1] > stage.state_max:
            n = _cut_above(ys, xs, n, stage.state_max)
            highest[t] = ys[n - 1]
        if xs[0] < stage.state_min:
            n = _cut_below(ys, xs, n, stage.state_min)
            lowest[t] = ys[0]
    y = 0.0
    for t in range(len(corridor) - 1, -1, -1):
        y = clip(y, lowest[t], highest[t])
        for part in workspace.parts[t, :count]:
            part.value = _at(part, y)
        y *= corridor[t].retention


@kernel
def _merge_knots(ys: Floats, xs: Floats, n: int, parts: Records[Part], new: Floats) -> int:
    """Insert all the parts' knots, from the largest down, by taking them from a heap."""
    left = 0
    for part in parts:
        if _is_free(part):
            new[left] = (part.low - part.value) / part.gain
            new[left + 1], left = (part.high - part.value) / part.gain, left + 2
    for root in range(left // 2 - 1, -1, -1):
        _sift_down(new, root, left)
    old, total = n - 1, n + left
    while left:
        k = old + left
        if old >= 0 and ys[old] > new[0]:
            ys[k], xs[k], old = ys[old], xs[old], old - 1
            continue
        y, x = new[0], xs[k + 1] if old < 0 else xs[old]
        if 0 <= old < n - 1 and ys[k + 1] > ys[old]:
            x += (xs[k + 1] - x) * ((y - ys[old]) / (ys[k + 1] - ys[old]))
        ys[k], xs[k], new[0], left = y, x, new[left - 1], left - 1
        _sift_down(new, 0, left)
    return total


@inline
def _sift_down(heap: Floats, root: int, size: int) -> None:
    value, child = heap[root], 2 * root + 1
    while child < size:
        child += child + 1 < size and heap[child + 1] > heap[child]
        if heap[child] <= value:
            break
        heap[root], root, child = heap[child], child, 2 * child + 1
    heap[root] = value


@kernel
def _add_by_slopes(ys: Floats, xs: Floats, parts: Records[Part], changes: Floats) -> None:
    """Add the parts' effect to the state at every knot, by summing the changes in its slope."""
    added, least_slope = 0.0, np.inf
    for k in range(len(ys)):
        changes[k] = 0.0
    for part in parts:
        added += min(part.gain * part.low, part.gain * part.high)
        if _is_free(part):
            least_slope = min(least_slope, part.gain**2)
            for limit, sign in ((part.low, 1.0), (part.high, -1.0)):
                knot = np.searchsorted(ys, (limit - part.value) / part.gain)
                changes[knot] += sign * part.gain * abs(part.gain)
    slope = 0.0
    for k in range(len(ys)):
        added += slope * (ys[k] - ys[max(k - 1, 0)])
        xs[k], slope = xs[k] + added, slope + changes[k]
        if slope < least_slope / 2:  # only rounding is left, which a long gap would magnify
            slope = 0.0


@inline
def _is_free(part: Part) -> bool:
    return part.gain != 0 and part.low < part.high


@inline
def _at(part: Part, y: float) -> float:
    return clip(part.value + part.gain * y, part.low, part.high)


@inline
def _between(a: Floats, b: Floats, k: int, value: float) -> float:
    """Interpolate `b` where `a` equals `value`, between knots k and k + 1."""
    return b[k] + (b[k + 1] - b[k]) * ((value - a[k]) / (a[k + 1] - a[k]))


@inline
def _insert(ys: Floats, xs: Floats, n: int, y: float) -> int:
    k = n
    while k > 0 and ys[k - 1] > y:
        ys[k], xs[k] = ys[k - 1], xs[k - 1]
        k -= 1
    if k > 0:  # knot k is now a copy of the one after it
        xs[k] = xs[k - 1] if k == n else _between(ys, xs, k - 1, y)
    ys[k] = y
    return n + 1


@inline
def _cut_above(ys: Floats, xs: Floats, n: int, limit: float) -> int:
    k = n - 1
    while k > 0 and xs[k - 1] > limit:
        k -= 1
    if k > 0:
        ys[k], xs[k] = _between(xs, ys, k - 1, limit), limit
    return k + 1


@inline
def _cut_below(ys: Floats, xs: Floats, n: int, limit: float) -> int:
    k = 0
    while k < n - 1 and xs[k + 1] < limit:
        k += 1
    if k < n - 1:
        ys[k], xs[k] = _between(xs, ys, k, limit), limit
    for j in range(k, n):
        ys[j - k], xs[j - k] = ys[j], xs[j]
    return n - k
