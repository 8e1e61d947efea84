"""What a device can still do: its viable states and loads, and its default plan.

A corridor is a table with one stage per period from now on. It holds the device's `Dynamics` with
the weather filled in, and what follows from them and from the present state.

A device's draw is its load as the state feels it: without the site's own, and stretched by the
losses while it discharges. It rises with the load, and the state is linear in it. So intervals of
loads and of draws map onto each other exactly. For a plain load the two are the same.
"""

import numpy as np

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import clip, inline, kernel

STAGE = np.dtype(
    [
        (name, "f8")
        for name in (
            *("p_min_mw", "p_max_mw", "nominal_mw", "retention", "gain", "drift", "target"),
            *("idle_mw", "stretch", "wanted_state"),  # stretch is 1 / round_trip - 1
            *("state_min", "state_max"),  # given way where they cannot be met
            *("viable_min", "viable_max"),  # the states from which all later limits can be met
        )
    ]
)


@inline
def as_draw(stage: Table, load_mw: float) -> float:
    own_mw = load_mw - stage.idle_mw
    return own_mw + stage.stretch * min(own_mw, 0.0)


@inline
def as_load(stage: Table, draw_mw: float) -> float:
    """The inverse of `as_draw`, within the power limits."""
    own_mw = draw_mw if draw_mw >= 0 else draw_mw / (1.0 + stage.stretch)
    return clip(stage.idle_mw + own_mw, stage.p_min_mw, stage.p_max_mw)


@inline
def draws(stage: Table) -> tuple[float, float]:
    return as_draw(stage, stage.p_min_mw), as_draw(stage, stage.p_max_mw)


@inline
def next_state(stage: Table, state: float, load_mw: float) -> float:
    return stage.retention * state + stage.gain * as_draw(stage, load_mw) + stage.drift


@inline
def _effects(stage: Table) -> tuple[float, float]:
    """The least and the most that a period can add to the state that it retains."""
    low, high = draws(stage)
    one, other = stage.gain * low, stage.gain * high
    return stage.drift + min(one, other), stage.drift + max(one, other)


@kernel
def narrow(corridor: Table, state: float, held_end: float) -> None:
    """Find the viable states. With one state and linear dynamics, these intervals are exact.

    A limit that cannot be met gives way to the nearest state that can be reached, earliest first.
    Unless `held_end` is NaN, the last state may not lie beyond it on the side of less consumption.
    """
    low = high = state
    for stage in corridor:
        least, most = _effects(stage)
        low, high = stage.retention * low + least, stage.retention * high + most
        stage.state_min, stage.state_max = min(stage.state_min, high), max(stage.state_max, low)
        low, high = max(low, stage.state_min), min(high, stage.state_max)
        stage.viable_min, stage.viable_max = low, high

    last = corridor[len(corridor) - 1]
    if last.gain > 0 and held_end > low:
        last.state_min = last.viable_min = min(held_end, high)
    if last.gain < 0 and held_end < high:
        last.state_max = last.viable_max = max(held_end, low)

    for t in range(len(corridor) - 1, 0, -1):
        stage, before = corridor[t], corridor[t - 1]
        if stage.retention > 0:
            least, most = _effects(stage)
            low, high = before.viable_min, before.viable_max
            before.viable_min = clip((stage.viable_min - most) / stage.retention, low, high)
            before.viable_max = clip((stage.viable_max - least) / stage.retention, low, high)


@inline
def viable_loads(stage: Table, state: float) -> tuple[float, float]:
    """The interval of loads that lead from `state` to a viable one."""
    if stage.gain == 0:
        return stage.p_min_mw, stage.p_max_mw
    coasting = stage.retention * state + stage.drift
    one, other = (
        (stage.viable_min - coasting) / stage.gain,
        (stage.viable_max - coasting) / stage.gain,
    )
    return as_load(stage, min(one, other)), as_load(stage, max(one, other))


@kernel
def default_plan(corridor: Table, state: float, plan_mw: Floats, periods: int) -> float:
    """Scale the nominal load to hit each target in turn, staying viable.

    Gives the state after `periods`, and writes as many of the loads as `plan_mw` holds.
    """
    end, scale = 0, 1.0
    for t in range(periods):
        if t == end:
            while end < len(corridor) - 1 and np.isnan(corridor[end].target):
                end += 1
            end += 1
            scale = _scale_for_target(corridor[t:end], state)
        low, high = viable_loads(corridor[t], state)
        load_mw = clip(as_load(corridor[t], scale * _shape(corridor[t])), low, high)
        state = next_state(corridor[t], state, load_mw)
        if t < len(plan_mw):
            plan_mw[t] = load_mw
    return state


@inline
def _shape(stage: Table) -> float:
    """The nominal draw. A period without any is used only once the others are full."""
    low, high = draws(stage)
    return max(stage.nominal_mw - stage.idle_mw, 1e-12 * max(high, -low))


@inline
def _scale_for_target(stages: Table, state: float) -> float:
    """The factor on the nominal draw that, within the power limits, ends nearest the target."""
    scale = _walk_to_target(stages, state, 1.0)
    if not scale > 0:
        downward = _walk_to_target(stages, state, -1.0)
        scale = -downward if downward >= 0 else scale
    return 1.0 if np.isnan(scale) else scale


@kernel
def _walk_to_target(stages: Table, state: float, way: float) -> float:
    """How far the factor goes from zero this way, up or down. NaN if that steers nothing.

    The end state is monotone and piecewise linear in the factor. So step from the present piece
    toward the target, but no further than the next kink, until a step falls short of one.
    """
    target, scale, steers = stages[len(stages) - 1].target, 0.0, False
    while not np.isnan(target):
        end, slope, kink = state, 0.0, np.inf
        for stage in stages:
            shape, (low, high) = way * _shape(stage), draws(stage)
            end = stage.retention * end + stage.gain * clip(scale * shape, low, high) + stage.drift
            slope *= stage.retention
            if shape != 0:
                starts, stops = min(low / shape, high / shape), max(low / shape, high / shape)
                if starts > scale:
                    kink = min(kink, starts)
                elif stops > scale:
                    kink, slope = min(kink, stops), slope + stage.gain * shape
        if slope != 0:
            steers, step = True, max((target - end) / slope, 0.0)
            if scale + step <= kink:
                return scale + step
        if kink == np.inf:
            break
        scale = kink
    return scale if steers else np.nan
