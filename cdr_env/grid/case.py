"""A network with what is connected to it, as a source gives them."""

from dataclasses import dataclass
from typing import NamedTuple

from cdr_env.arrays import Floats
from cdr_env.grid.network import Network


class Energy(NamedTuple):
    """A battery's energy limits and its present energy."""

    least_mwh: float
    initial_mwh: float
    most_mwh: float


@dataclass(frozen=True)
class Unit:
    """Something that injects power. An output below zero is an export or a consumption."""

    name: str
    table: str
    """Where the source lists it: "gen", "ext_grid", "sgen", "storage", "load", ..."""
    bus: int
    p_min_mw: float
    p_max_mw: float
    q_min_mvar: float
    q_max_mvar: float
    cost: tuple[float, float, float] | None = None
    """$/MW²h, $/MWh and $/h, or None where the source gives no cost."""
    must_run: bool = False
    """The source fixes its active power, so `p_min_mw` equals `p_max_mw`."""
    cost_curve: tuple[tuple[float, float], ...] | None = None
    """In place of `cost`: the points (MW, $/h) of a convex piecewise linear one."""
    energy: Energy | None = None
    """Of a store whose power can be set. One period has no length, so only a scenario reads it."""

    @property
    def has_cost(self) -> bool:
        return self.cost is not None or self.cost_curve is not None

    @property
    def is_demand(self) -> bool:
        """Whether it is a load whose power can be set. MATPOWER lists those as generators."""
        only_takes = self.p_min_mw < 0 == self.p_max_mw and self.table != "ext_grid"
        return only_takes or self.p_max_mw < 0 or (self.table == "load" and not self.must_run)


@dataclass(frozen=True)
class Load:
    """A fixed demand. `p_mw` is never negative: a load that injects is a must-run `Unit`."""

    name: str
    bus: int
    p_mw: float
    q_mvar: float


@dataclass(frozen=True, eq=False)
class Case:
    """What is in service. Buses are positions in `network`, and every unit's limits are finite."""

    network: Network
    units: tuple[Unit, ...]
    loads: tuple[Load, ...]
    bus_xy: Floats | None = None
    """(buses, 2) Coordinates for drawing."""
    shift_rad: Floats | float = 0.0
    """(branches,) The phase shifts, which the network holds only within its admittances."""


def fixed_demand(
    name: str,
    table: str,
    bus: int,
    p_mw: float,
    q_mvar: float,
) -> Load | Unit:
    """Return a load, or a must-run unit if it injects power, whose carbon must be traced."""
    if p_mw >= 0:
        return Load(name, bus, p_mw, q_mvar)
    return Unit(name, table, bus, -p_mw, -p_mw, -q_mvar, -q_mvar, must_run=True)
