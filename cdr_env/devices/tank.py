"""The carbon in a store, which mixes as water does in a tank.

The idea is from Chen, Sun, Shi and Li, "Carbon-Aware Optimal Power Flow"; the equations are our
own. Charging adds carbon at the bus's intensity. Whatever leaves, by leaking, discharging or
driving away, leaves at the tank's intensity, and energy that drifts in brings none. The energies
follow from the loads alone, so the carbon is linear in the intensities, with the coefficients of a
`TANK` row.
"""

import numpy as np

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import clip, inline, kernel
from cdr_env.devices.viability import as_draw, next_state

EMPTY_MWH = 1e-9
"""A tank with less is empty, and its intensity is taken as 0."""
TANK = np.dtype(
    [
        ("bus", "i8"),
        ("export_mw", "f8"),
        ("held_mwh", "f8"),  # before it charges or discharges
        ("per_mwh", "f8"),  # its intensity, for each kg that it held at the period's start
        ("kept", "f8"),  # the share of those kg that it holds at the end
        ("added_mwh", "f8"),  # what charging adds
        ("end_mwh", "f8"),
        ("start_kg", "f8"),  # given in the first period; this and the rest are traced
        ("intensity_kg_per_mwh", "f8"),
        ("end_kg", "f8"),
    ]
)


@kernel
def plan_tank(
    corridor: Table, state: float, load_mw: Floats, holds_carbon: bool, tanks: Table, k: int
) -> None:
    """Fill column k of `tanks`, which has a row for each period."""
    for t in range(len(load_mw)):
        stage = corridor[t]
        held = max(stage.retention * state, 0.0) + max(stage.drift, 0.0)
        added = stage.gain * as_draw(stage, load_mw[t])
        state = next_state(stage, state, load_mw[t])
        plan_period(tanks[t, k], stage.retention, held, added, state, load_mw[t], holds_carbon)


@inline
def plan_period(
    tank: Table,
    retention: float,
    held_mwh: float,
    added_mwh: float,
    end_mwh: float,
    load_mw: float,
    holds_carbon: bool,
) -> None:
    """`added_mwh` is below zero while it discharges, and `load_mw` while it exports."""
    tank.export_mw, tank.held_mwh, tank.end_mwh = max(-load_mw, 0.0), held_mwh, end_mwh
    tank.per_mwh = retention / held_mwh if held_mwh > EMPTY_MWH else 0.0
    tank.added_mwh = clip(added_mwh, 0.0, max(end_mwh, 0.0)) if holds_carbon else 0.0
    tank.kept = tank.per_mwh * clip(end_mwh - max(added_mwh, 0.0), 0.0, held_mwh)


@inline
def open_tank(tank: Table, start_kg: float) -> None:
    tank.start_kg, tank.intensity_kg_per_mwh = start_kg, start_kg * tank.per_mwh


@inline
def close_tank(tank: Table, bus_kg_per_mwh: float) -> None:
    tank.end_kg = tank.kept * tank.start_kg + tank.added_mwh * bus_kg_per_mwh
