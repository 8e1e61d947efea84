"""What both solvers take and return. T is the number of periods."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from cdr_env.arrays import Bools, Floats, Ints, Record, Records
from cdr_env.errors import InputError
from cdr_env.grid.curves import Kink
from cdr_env.grid.network import Network

NOISE_PU = 1e-7
"""Output, emergency supply or spill below this is an interior-point residue, and reported as 0."""
LEAST_KINK_PRICE = 1e-9
"""A kink that raises a marginal cost, carbon included, by no more $/MWh than this has no price."""
LONG_SOLVE = "cdr-env: this dispatch is large or stressed, and is taking long; Ctrl-C stops it"
DIFFERENTIABLE = (
    *("gen_mw", "p_from_mw", "p_to_mw", "emergency_mw", "spill_mw", "emergency_mvar"),
    *("draw_mw", "price"),
)
"""The fields of a `Dispatch` that can have weights in a gradient."""


class FlexibleLoad(NamedTuple):
    """A load that the dispatch chooses, and that feeds a state. Below zero, it supplies power."""

    state: int
    bus: int
    mvar_per_mw: float = 0.0
    mw_per_mw: float = 1.0
    """This is 0 for a variable that moves its state without power, such as work left undone."""
    curvature_per_mw2h: float = 0.0
    """The solvers add this to its cost, to make the optimum unique. Accounts do not."""


class SystemData(Record):
    """The scalars of a `System`, in its units, for compiled code."""

    base_mva: float
    hours: float
    emergency_price: float
    emergency_emission: float
    curvature: float
    holds_carbon: bool


@dataclass(frozen=True, eq=False)
class System:
    """The part of the dispatch problem (4), which the paper calls C-PD, that no step changes."""

    network: Network
    gen_bus: Ints
    """(generators,)"""
    ramped: Bools
    """(generators,) Which generators may have a finite ramp limit."""
    step_hours: float
    carbon_price_per_kg: float
    """c_E of (4a) in a blank problem. The solvers read `Problem.carbon_price_per_kg`."""
    emergency_price_per_mwh: float
    """For emergency supply and spill, active and reactive, at any bus. inf forbids them."""
    emergency_kg_per_mwh: float
    """What active emergency supply emits. It pays the carbon price on top of its own."""
    kinks: tuple[Kink, ...] = ()
    """In units' costs and emissions. With the carbon price, none makes the cost less steep."""
    curvature_per_mw2h: float = 0.0
    """The solvers add this to every unit's cost, to make the optimum unique. Accounts do not."""
    draws: tuple[FlexibleLoad, ...] = ()
    """The flexible loads, in the order of their states, which count from 0."""
    stores: int = 0
    """The first states are the operator's stores, in MWh. Store s charges by flexible load 2s,
    and discharges by flexible load 2s + 1."""
    stores_hold_carbon: bool = True
    """If false, what the stores discharge counts as free of carbon."""

    @property
    def n_states(self) -> int:
        return self.draws[-1].state + 1 if self.draws else 0

    @cached_property
    def kink_table(self) -> Records[Kink]:
        columns = np.dtype(list(Kink.__annotations__.items()), align=True)
        return np.array(list(self.kinks), columns)  # type: ignore[return-value]

    @property
    def terms(self) -> SystemData:
        return SystemData.row(
            base_mva=self.network.base_mva,
            hours=self.step_hours,
            emergency_price=self.emergency_price_per_mwh,
            emergency_emission=self.emergency_kg_per_mwh,
            curvature=self.curvature_per_mw2h,
            holds_carbon=self.stores_hold_carbon,
        )


class Problem(NamedTuple):
    """One instance of C-PD, for given loads.

    The ramp from the dispatch last executed is already folded into the first row of `p_min_mw` and
    `p_max_mw`, so solvers ignore the first row of the ramp limits. Power limits are finite, and may
    be equal. A ramp limit may be infinite.

    At the end of period t, a state is retention × its last value + Σ gain × flexible load + drift.
    The first period's drift includes what is retained from before it. No state is both fed and
    drained at once.

    A branch that is out of service has no flow, charging, loss or limit, and a DC line that is out
    injects no reactive power either. The branches in service must keep each island connected,
    except that an auxiliary bus with nothing on it may lose all its branches.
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
    draw_min_mw: Floats  # (T, flexible loads)
    draw_max_mw: Floats
    draw_gain: Floats
    draw_price: Floats  # $/MWh, part of (4a)
    state_retention: Floats  # (T, states)
    state_drift: Floats
    state_min: Floats  # may be infinite
    state_max: Floats
    branch_on: Floats  # (T, branches): 1 in service and 0 out, for AC branches and DC lines alike
    rating_scale: Floats  # (T,): a positive factor on every thermal rating
    carbon_price_per_kg: Floats  # (T,): c_E of (4a), under which every unit's cost is convex
    damage_per_kg: Floats  # (T,): the weights of `Dispatch.marginal_damage`; not part of (4a)
    available_mw: Floats  # (T, generators): `p_max_mw` before any ramp limit; only reported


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
    draw_mw: Floats  # (T, flexible loads)
    marginal_damage: Floats  # like `marginal`, for Σ `damage_per_kg` × emissions, in $


def blank_problem(system: System, *leading: int) -> Problem:
    """Return a problem with the axes `leading` in the place of T.

    Every branch is in service at its rating, the carbon price is the system's, and the rest is 0.
    """
    gens = len(system.gen_bus)
    of_generators = "p_min_mw p_max_mw q_min_mvar q_max_mvar ramp_up_mw ramp_down_mw"
    shapes = {
        "load_mw load_mvar": (system.network.n_buses,),
        f"{of_generators} emission_kg_per_mwh no_load_kg_per_hour available_mw": (gens,),
        "fuel_cost": (gens, 3),
        "draw_min_mw draw_max_mw draw_gain draw_price": (len(system.draws),),
        "state_retention state_drift state_min state_max": (system.n_states,),
        "branch_on": (system.network.n_branches,),
        "rating_scale carbon_price_per_kg damage_per_kg": (),
    }
    problem = Problem(**_zeros(shapes, leading))
    problem.branch_on[...] = problem.rating_scale[...] = 1.0
    problem.carbon_price_per_kg[...] = system.carbon_price_per_kg
    return problem


def blank_dispatch(system: System, *leading: int) -> Dispatch:
    """Return zeros, and NaN for the marginal fields, with the axes `leading` in the place of T."""
    network = system.network
    shapes = {
        "vm_pu va_degree emergency_mw spill_mw emergency_mvar": (network.n_buses,),
        "gen_mw gen_mvar": (len(system.gen_bus),),
        "p_from_mw p_to_mw": (network.n_branches,),
        "price marginal marginal_damage": (network.n_buses, 2),
        "dc_mvar": (len(network.dc_lines), 2),
        "draw_mw": (len(system.draws),),
    }
    dispatch = Dispatch(**_zeros(shapes, leading))
    dispatch.marginal[...] = dispatch.marginal_damage[...] = np.nan
    return dispatch


def _zeros(shapes: Mapping[str, tuple[int, ...]], leading: tuple[int, ...]) -> dict[str, Floats]:
    """Return an array for each name. A key of `shapes` lists the names that share a shape."""
    return {
        name: np.zeros(leading + shape) for names, shape in shapes.items() for name in names.split()
    }


Arrays = TypeVar("Arrays", Problem, Dispatch)


def copy_periods(source: Arrays, target: Arrays, periods: int) -> None:
    """Copy into the first periods of `target`, checking shapes: compiled code checks no index."""
    for name, array, whole in zip(target._fields, source, target, strict=True):
        part = whole[:periods]
        if np.shape(array) != part.shape:
            raise InputError(f"{name}: expected shape {part.shape}, got {np.shape(array)}")
        part[...] = array
