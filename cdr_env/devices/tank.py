"""The carbon held in storage, which mixes as water does in a tank.

The idea is from Chen, Sun, Shi and Li, "Carbon-Aware Optimal Power Flow"; the equations are our
own. Charging adds carbon at the bus's intensity. Whatever leaves, by leaking, discharging or
driving away, leaves at the tank's intensity, and energy that drifts in brings none. The energies
follow from the loads alone, so the carbon is linear in the intensities, with the coefficients of a
`Tank` row.
"""

from cdr_env.arrays import Floats, Record, Records
from cdr_env.compiled import clip, inline, kernel
from cdr_env.devices.viability import Corridor, effective_power, next_state

EMPTY_MWH = 1e-9
"""A tank with less is empty, and its intensity is taken as 0."""


class Tank(Record):
    """One storage device in one period."""

    bus: int
    export_mw: float
    held_mwh: float  # before it charges or discharges
    per_mwh: float  # its intensity, for each kg that it held at the period's start
    kept: float  # the share of those kg that it still holds at the period's end
    added_mwh: float  # what charging adds
    end_mwh: float
    start_kg: float  # given in the first period; the accounts trace this and the next two
    intensity_kg_per_mwh: float
    end_kg: float


Tanks = Records[Records[Tank]]
"""Shape (periods, storage devices)."""


@kernel
def plan_tank(
    corridor: Corridor,
    state: float,
    load_mw: Floats,
    holds_carbon: bool,
    tanks: Tanks,
    k: int,
) -> None:
    """Fill column k of `tanks`, which has a row for each period."""
    for t in range(len(load_mw)):
        stage = corridor[t]
        held = max(stage.retention * state, 0.0) + max(stage.drift, 0.0)
        added = stage.gain * effective_power(stage, load_mw[t])
        state = next_state(stage, state, load_mw[t])
        plan_period(tanks[t, k], stage.retention, held, added, state, load_mw[t], holds_carbon)


@inline
def plan_period(
    tank: Tank,
    retention: float,
    held_mwh: float,
    added_mwh: float,
    end_mwh: float,
    load_mw: float,
    holds_carbon: bool,
) -> None:
    """Fill in one `Tank`. A negative `added_mwh` discharges, and a negative `load_mw` exports."""
    tank.export_mw, tank.held_mwh, tank.end_mwh = max(-load_mw, 0.0), held_mwh, end_mwh
    tank.per_mwh = retention / held_mwh if held_mwh > EMPTY_MWH else 0.0
    tank.added_mwh = clip(added_mwh, 0.0, max(end_mwh, 0.0)) if holds_carbon else 0.0
    tank.kept = tank.per_mwh * clip(end_mwh - max(added_mwh, 0.0), 0.0, held_mwh)


@inline
def open_tank(tank: Tank, start_kg: float) -> None:
    tank.start_kg, tank.intensity_kg_per_mwh = start_kg, start_kg * tank.per_mwh


@inline
def close_tank(tank: Tank, bus_kg_per_mwh: float) -> None:
    tank.end_kg = tank.kept * tank.start_kg + tank.added_mwh * bus_kg_per_mwh
