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


class Part(Record):
    """One variable of the projection, in MW."""

    low: float
    high: float
    gain: float  # the change in the state for each MW
    value: float  # the wish before the projection, and the result after it


class ProjectionWorkspace(NamedTuple):
    parts: Records[Part]  # (periods, parts)
    knots: Floats  # rows for the knots' y and state, and for the two cut-offs


def make_projection_workspace(periods: int, parts: int) -> ProjectionWorkspace:
    return ProjectionWorkspace(Part.zeros(periods, parts), np.zeros((4, 2 * periods * parts + 2)))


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
    ys, xs, lowest, highest = (
        workspace.knots[0],
        workspace.knots[1],
        workspace.knots[2],
        workspace.knots[3],
    )
    ys[0], xs[0], n = 0.0, state, 1
    for t in range(len(corridor)):
        stage, parts = corridor[t], workspace.parts[t, :count]
        if stage.retention == 0:
            ys[0], n = 0.0, 1
        elif stage.retention != 1:
            for k in range(n):
                ys[k] /= stage.retention
        for part in parts:
            if part.gain != 0 and part.low < part.high:
                n = _insert(ys, xs, n, (part.low - part.value) / part.gain)
                n = _insert(ys, xs, n, (part.high - part.value) / part.gain)
        for k in range(n):
            xs[k] = stage.retention * xs[k] + stage.drift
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
