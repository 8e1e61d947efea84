"""What both solvers take and give. T is the number of periods."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from cdr_env.arrays import Bools, Floats, Ints, Table
from cdr_env.errors import InputError
from cdr_env.grid.curves import Kink
from cdr_env.grid.network import Network

NOISE_PU = 1e-7
"""Output, emergency supply or spill below this is an interior-point residue, and reported as 0."""


class Draw(NamedTuple):
    """A load that the dispatch chooses, and that feeds a state. Below zero, it gives power."""

    state: int
    bus: int
    mvar_per_mw: float = 0.0
    mw_per_mw: float = 1.0
    """0 for one that moves its state without power, as work left undone does."""
    curvature_per_mw2h: float = 0.0
    """The solvers add this to its cost, to make the optimum unique. Accounts do not."""


@dataclass(frozen=True, eq=False)
class System:
    """The part of C-PD that is the same at every step."""

    network: Network
    gen_bus: Ints
    """(generators,)"""
    ramped: Bools
    """(generators,) Which generators may have a finite ramp limit."""
    step_hours: float
    carbon_price_per_kg: float
    """c_E of (4a)."""
    emergency_price_per_mwh: float
    """For emergency supply and spill, active and reactive, at any bus. inf forbids them."""
    emergency_kg_per_mwh: float
    """What active emergency supply emits. It pays the carbon price on top of its own."""
    kinks: tuple[Kink, ...] = ()
    """In units' costs and emissions. With the carbon price, none makes the cost less steep."""
    curvature_per_mw2h: float = 0.0
    """The solvers add this to every unit's cost, to make the optimum unique. Accounts do not."""
    draws: tuple[Draw, ...] = ()
    """In the order of their states, which count from 0."""
    stores: int = 0
    """The first states are the operator's stores, in MWh. Store s charges by draw 2s, and
    discharges by draw 2s + 1."""
    stores_hold_carbon: bool = True
    """Or else what they discharge is free of it."""

    @property
    def n_states(self) -> int:
        return self.draws[-1].state + 1 if self.draws else 0

    @cached_property
    def kink_table(self) -> Table:
        """The kinks, with `price`, the whole step in $/MWh. Those at which that is 0 come last."""
        floats = [(name, "f8") for name in (*Kink._fields[1:], "price")]
        table = np.array([(*kink, 0.0) for kink in self.kinks], [("generator", "i8"), *floats])
        price = table["cost_per_mwh"] + self.carbon_price_per_kg * table["emission_kg_per_mwh"]
        table["price"] = np.where(price > 1e-9, price, 0.0)
        return table[np.argsort(table["price"] == 0, kind="stable")]


class Problem(NamedTuple):
    """One instance of C-PD, for given loads.

    The ramp from the dispatch last executed is already folded into the first row of `p_min_mw` and
    `p_max_mw`, so solvers ignore the first row of the ramp limits. Power limits are finite, and may
    be equal. A ramp limit may be infinite.

    At the end of period t, a state is retention × its last value + Σ gain × draw + drift. The first
    period's drift includes what is retained from before it. No state is both fed and drained at
    once.
    """

    load_mw: Floats  # (T, buses)
    load_mvar: Floats
    p_min_mw: Floats  # (T, generators)
    p_max_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats
    ramp_up_mw: Floats  # the largest rise from the period before
    ramp_down_mw: Floats  # the largest fall, as a positive number
    emission_kg_per_mwh: Floats
    fuel_cost: Floats  # (T, generators, 3): $/MW²h, $/MWh, $/h
    no_load_kg_per_hour: Floats  # (T, generators)
    draw_min_mw: Floats  # (T, draws)
    draw_max_mw: Floats
    draw_gain: Floats
    draw_price: Floats  # $/MWh, part of (4a)
    state_retention: Floats  # (T, states)
    state_drift: Floats
    state_min: Floats  # may be infinite
    state_max: Floats


class Dispatch(NamedTuple):
    """An optimum of a `Problem`."""

    vm_pu: Floats  # (T, buses)
    va_degree: Floats
    emergency_mw: Floats  # supply, never negative
    spill_mw: Floats  # never negative
    emergency_mvar: Floats  # supply minus spill
    gen_mw: Floats  # (T, generators)
    gen_mvar: Floats
    p_from_mw: Floats  # (T, branches), entering the branch
    p_to_mw: Floats
    price: Floats  # (T, buses, 2): the horizon's cost per MWh and per Mvarh of load, $
    marginal: Floats  # (T, buses, 2): the same for its emissions, kg; NaN unless asked for
    dc_mvar: Floats  # (T, DC lines, 2): what each end injects
    draw_mw: Floats  # (T, draws)


def blank_problem(system: System, *leading: int) -> Problem:
    """Zeros, with `leading` in the place of T."""
    buses, gens = system.network.n_buses, len(system.gen_bus)
    shapes = [(buses,)] * 2 + [(gens,)] * 7 + [(gens, 3), (gens,)]
    shapes += [(len(system.draws),)] * 4 + [(system.n_states,)] * 4
    return Problem(*(np.zeros((*leading, *shape)) for shape in shapes))


def blank_dispatch(system: System, *leading: int) -> Dispatch:
    """Zeros, and NaN for `marginal`, with `leading` in the place of T."""
    buses, gens, branches = system.network.n_buses, len(system.gen_bus), system.network.n_branches
    shapes = [(buses,)] * 5 + [(gens,)] * 2 + [(branches,)] * 2 + [(buses, 2)] * 2
    shapes += [(len(system.network.dc_lines), 2), (len(system.draws),)]
    dispatch = Dispatch(*(np.zeros((*leading, *shape)) for shape in shapes))
    dispatch.marginal[...] = np.nan
    return dispatch


Arrays = TypeVar("Arrays", Problem, Dispatch)


def copy_like(source: Arrays, blank: Arrays) -> Arrays:
    """Copy into `blank`, checking shapes, since compiled code checks no index."""
    for name, array, target in zip(blank._fields, source, blank, strict=True):
        if np.shape(array) != target.shape:
            raise InputError(f"{name}: expected shape {target.shape}, got {np.shape(array)}")
        target[...] = array
    return blank
