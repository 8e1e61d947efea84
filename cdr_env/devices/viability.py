"""What a device can still do: its viable states and loads, and its default plan.

A corridor is a table with one stage per period from now on. It holds the device's `Dynamics` with
the weather filled in, and what follows from them and from the present state.
"""

import numpy as np

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import clip, inline, kernel

STAGE = np.dtype(
    [
        (name, "f8")
        for name in (
            *("p_min_mw", "p_max_mw", "nominal_mw", "retention", "gain", "drift", "target"),
            *("state_min", "state_max"),  # given way where they cannot be met
            *("viable_min", "viable_max"),  # the states from which all later limits can be met
        )
    ]
)


@inline
def next_state(stage: Table, state: float, load_mw: float) -> float:
    return stage.retention * state + stage.gain * load_mw + stage.drift


@inline
def _effects(stage: Table) -> tuple[float, float]:
    """The least and the most that a period can add to the state that it retains."""
    one, other = stage.gain * stage.p_min_mw, stage.gain * stage.p_max_mw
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
    coasting = next_state(stage, state, 0.0)
    one, other = (
        (stage.viable_min - coasting) / stage.gain,
        (stage.viable_max - coasting) / stage.gain,
    )
    return (
        clip(min(one, other), stage.p_min_mw, stage.p_max_mw),
        clip(max(one, other), stage.p_min_mw, stage.p_max_mw),
    )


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
        load_mw = clip(scale * _shape(corridor[t]), low, high)
        state = next_state(corridor[t], state, load_mw)
        if t < len(plan_mw):
            plan_mw[t] = load_mw
    return state


@inline
def _shape(stage: Table) -> float:
    """A period without nominal load is used only once the others are full."""
    return max(stage.nominal_mw, 1e-12 * stage.p_max_mw)


@kernel
def _scale_for_target(stages: Table, state: float) -> float:
    """The factor on the nominal load that, within the power limits, ends nearest the target.

    The end state is monotone and piecewise linear in the factor. So step from the present piece
    toward the target, but no further than the next kink, until a step falls short of one.
    """
    target, scale, steers = stages[len(stages) - 1].target, 0.0, False
    while not np.isnan(target):
        end, slope, kink = state, 0.0, np.inf
        for stage in stages:
            shape = _shape(stage)
            end = next_state(stage, end, clip(scale * shape, stage.p_min_mw, stage.p_max_mw))
            slope *= stage.retention
            if shape > 0:
                starts, stops = stage.p_min_mw / shape, stage.p_max_mw / shape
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
    return scale if steers else 1.0
