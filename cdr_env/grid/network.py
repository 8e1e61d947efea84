"""The passive network: buses, branches and their limits."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cdr_env.arrays import Bools, Complexes, Floats, Ints


@dataclass(frozen=True)
class DcLine:
    """It takes P at its from bus, and delivers P - loss_mw - loss_share P at its to bus.

    One with a `loss_share` cannot reverse, since that formula would then create power.
    """

    branch: int
    """Its position among the branches, where it has no admittance, rating or angle limit."""
    p_min_mw: float
    p_max_mw: float
    loss_mw: float = 0.0
    loss_share: float = 0.0
    q_from_mvar: tuple[float, float] = (0.0, 0.0)
    """The finite limits on what each end injects into its bus."""
    q_to_mvar: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Network:
    """A bus-branch model in per unit on `base_mva`, with angles in radians.

    A branch is a two-port, which covers lines, taps, phase shifters and iron losses alike. The
    currents that enter it are `y_ff V_f + y_ft V_t` and `y_tf V_f + y_tt V_t`. An absent limit is
    infinite. No branch joins a bus to itself.
    """

    base_mva: float

    # Per bus, shape (buses,)
    bus_names: tuple[str, ...]
    vm_min_pu: Floats
    vm_max_pu: Floats
    va_min_rad: Floats
    va_max_rad: Floats
    is_reference: Bools
    """True at one bus of each island, whose angle is held at `va_start_rad`."""
    va_start_rad: Floats
    """A flat start: the reference angle, turned by the phase shifts on the way to each bus."""
    shunt_pu: Complexes
    """Admittance to ground."""

    # Per branch, shape (branches,)
    branch_names: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    y_ff: Complexes
    y_ft: Complexes
    y_tf: Complexes
    y_tt: Complexes
    rating_pu: Floats
    """The limit (4i) on apparent power, at both ends."""
    angle_min_rad: Floats
    """With `angle_max_rad`, the limits on the from bus's angle minus the to bus's."""
    angle_max_rad: Floats

    bus_aliases: Mapping[str, int] = field(default_factory=dict)
    """Positions of the source's buses that closed switches fused into another."""
    dc_lines: tuple[DcLine, ...] = ()

    @property
    def n_buses(self) -> int:
        return len(self.bus_names)

    @property
    def n_branches(self) -> int:
        return len(self.branch_names)

    @property
    def is_auxiliary(self) -> Bools:
        """Whether a reader added each bus, such as a star point or an open end, shape (buses,).

        Such a bus is named after a branch. The names are read so that no digest needs a new field.
        """
        added = {f"{branch} end" for branch in self.branch_names}
        return np.array([name.rstrip("'") in added for name in self.bus_names])

    @property
    def is_ac(self) -> Bools:
        """Whether each branch is an AC branch, shape (branches,)."""
        return ~np.isin(np.arange(self.n_branches), [line.branch for line in self.dc_lines])
