"""The states and loads from which a device can still meet its limits, and its default plan.

A corridor is a table with one `CorridorRow` for each period from now on. It holds the device's
`Dynamics` with the weather filled in, and the interval of viable states at the end of each period.
A state is viable if some loads lead from it through all the later limits.

A device's effective power is its load less the site's own, divided by the round-trip efficiency
while it discharges. The state is linear in the effective power, which rises with the load. So
intervals of loads and of effective powers map onto each other exactly. For a load without storage
the two are the same.
"""

import numpy as np

from cdr_env.arrays import Floats, Record, Records
from cdr_env.compiled import clip, inline, kernel


class CorridorRow(Record):
    """One period of a corridor. The columns without a comment are those of `Dynamics`."""

    p_min_mw: float
    p_max_mw: float
    nominal_mw: float
    retention: float
    gain: float
    drift: float  # includes the weather's term
    target: float
    idle_mw: float
    unshifted_mw: float  # the load below which shifting has a cost, or else 0
    discharge_loss: float  # 1 / round_trip - 1
    wanted_state: float
    state_min: float  # relaxed where it cannot be met
    state_max: float
    viable_min: float  # the states from which all later limits can be met
    viable_max: float


Corridor = Records[CorridorRow]


@inline
def effective_power(stage: CorridorRow, load_mw: float) -> float:
    """Return the power that moves the state when the meter shows `load_mw`."""
    own_mw = load_mw - stage.idle_mw
    return own_mw + stage.discharge_loss * min(own_mw, 0.0)


@inline
def as_load(stage: CorridorRow, effective_mw: float) -> float:
    """Invert `effective_power`, and clip the load to its limits."""
    own_mw = effective_mw if effective_mw >= 0 else effective_mw / (1.0 + stage.discharge_loss)
    return clip(stage.idle_mw + own_mw, stage.p_min_mw, stage.p_max_mw)


@inline
def effective_limits(stage: CorridorRow) -> tuple[float, float]:
    return effective_power(stage, stage.p_min_mw), effective_power(stage, stage.p_max_mw)


@inline
def next_state(stage: CorridorRow, state: float, load_mw: float) -> float:
    return stage.retention * state + stage.gain * effective_power(stage, load_mw) + stage.drift


@inline
def _state_change_limits(stage: CorridorRow) -> tuple[float, float]:
    """Return the least and the most that a period can add to the retained state."""
    low, high = effective_limits(stage)
    one, other = stage.gain * low, stage.gain * high
    return stage.drift + min(one, other), stage.drift + max(one, other)


@kernel
def narrow(corridor: Corridor, state: float, terminal_state: float) -> None:
    """Find the viable states. With one state and linear dynamics, these intervals are exact.

    A limit that cannot be met is relaxed to the nearest reachable state, earliest period first.
    `terminal_state`, unless it is NaN, is a terminal constraint: a heated room ends at least that
    warm, and a cooled one at most that warm, if that is feasible.
    """
    low = high = state
    for stage in corridor:
        least, most = _state_change_limits(stage)
        low, high = stage.retention * low + least, stage.retention * high + most
        stage.state_min, stage.state_max = min(stage.state_min, high), max(stage.state_max, low)
        low, high = max(low, stage.state_min), min(high, stage.state_max)
        stage.viable_min, stage.viable_max = low, high

    last = corridor[len(corridor) - 1]
    if last.gain > 0 and terminal_state > low:
        last.state_min = last.viable_min = min(terminal_state, high)
    if last.gain < 0 and terminal_state < high:
        last.state_max = last.viable_max = max(terminal_state, low)

    for t in range(len(corridor) - 1, 0, -1):
        stage, before = corridor[t], corridor[t - 1]
        if stage.retention > 0:
            least, most = _state_change_limits(stage)
            low, high = before.viable_min, before.viable_max
            before.viable_min = clip((stage.viable_min - most) / stage.retention, low, high)
            before.viable_max = clip((stage.viable_max - least) / stage.retention, low, high)


@inline
def viable_loads(stage: CorridorRow, state: float) -> tuple[float, float]:
    """Return the interval of loads that lead from `state` to a viable state."""
    if stage.gain == 0:
        return stage.p_min_mw, stage.p_max_mw
    unforced = stage.retention * state + stage.drift
    one = (stage.viable_min - unforced) / stage.gain
    other = (stage.viable_max - unforced) / stage.gain
    return as_load(stage, min(one, other)), as_load(stage, max(one, other))


@kernel
def default_plan(corridor: Corridor, state: float, plan_mw: Floats, periods: int) -> float:
    """Scale the nominal load to hit each target in turn, staying viable.

    Returns the state after `periods`, and writes as many of the loads as `plan_mw` holds.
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
def _shape(stage: CorridorRow) -> float:
    """Return the nominal effective power. A period with none is used once the others are full."""
    low, high = effective_limits(stage)
    return max(stage.nominal_mw - stage.idle_mw, 1e-12 * max(high, -low))


@inline
def _scale_for_target(stages: Corridor, state: float) -> float:
    """Return the factor on the nominal power that ends nearest the target, within the limits."""
    scale = _walk_to_target(stages, state, 1.0)
    if not scale > 0:
        downward = _walk_to_target(stages, state, -1.0)
        scale = -downward if downward >= 0 else scale
    return 1.0 if np.isnan(scale) else scale


@kernel
def _walk_to_target(stages: Corridor, state: float, direction: float) -> float:
    """Search for the factor's size in one direction. Returns NaN if the factor has no effect.

    The end state is monotone and piecewise linear in the factor. So step from the present piece
    toward the target, but no further than the next kink, until a step falls short of one.
    """
    target, scale, steers = stages[len(stages) - 1].target, 0.0, False
    while not np.isnan(target):
        end, slope, kink = state, 0.0, np.inf
        for stage in stages:
            shape, (low, high) = direction * _shape(stage), effective_limits(stage)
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
