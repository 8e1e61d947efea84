"""The schedule nearest to a wished one that a device can follow, exactly.

At the optimum each load is clip(wish + gain × y), where y is the value of a unit of state in that
period. Going forward, the state is a rising piecewise linear function of y, kept as its knots,
which each period's state limits cut off at two values of y. Going backward from y = 0, clipping y
to those values gives the optimum.
"""

import numpy as np

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import clip, inline, kernel


def make_knots(periods: int) -> Floats:
    """Room for `project`: rows for the knots' y and state, and for the two cut-offs."""
    return np.zeros((4, 2 * periods + 2))


@kernel
def project(corridor: Table, state: float, load_mw: Floats, knots: Floats) -> None:
    """Replace `load_mw` by its Euclidean projection on the corridor's power and state limits."""
    ys, xs, lowest, highest = knots[0], knots[1], knots[2], knots[3]
    ys[0], xs[0], n = 0.0, state, 1
    for t in range(len(load_mw)):
        stage, wish = corridor[t], load_mw[t]
        if stage.retention == 0:
            ys[0], n = 0.0, 1
        elif stage.retention != 1:
            for k in range(n):
                ys[k] /= stage.retention
        if stage.gain != 0 and stage.p_min_mw < stage.p_max_mw:
            n = _insert(ys, xs, n, (stage.p_min_mw - wish) / stage.gain)
            n = _insert(ys, xs, n, (stage.p_max_mw - wish) / stage.gain)
        for k in range(n):
            load = clip(wish + stage.gain * ys[k], stage.p_min_mw, stage.p_max_mw)
            xs[k] = stage.retention * xs[k] + stage.gain * load + stage.drift
        lowest[t], highest[t] = -np.inf, np.inf
        if xs[n - 1] > stage.state_max:
            n = _cut_above(ys, xs, n, stage.state_max)
            highest[t] = ys[n - 1]
        if xs[0] < stage.state_min:
            n = _cut_below(ys, xs, n, stage.state_min)
            lowest[t] = ys[0]
    y = 0.0
    for t in range(len(load_mw) - 1, -1, -1):
        stage, y = corridor[t], clip(y, lowest[t], highest[t])
        load_mw[t] = clip(load_mw[t] + stage.gain * y, stage.p_min_mw, stage.p_max_mw)
        y *= stage.retention


@inline
def _between(a: Floats, b: Floats, k: int, value: float) -> float:
    """`b` where `a` equals `value`, between knots k and k + 1."""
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
