"""A scenario as the simulation sees it: checked, resolved and in arrays.

Whatever varies in time is a constant times a profile. A field named `*_profile` holds the profile's
column in `Profiles.actual`. Column 0 is all ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from cdr_env.arrays import Bools, Floats, Ints
from cdr_env.devices.dynamics import Dynamics
from cdr_env.grid.curves import Kink
from cdr_env.grid.network import Network

if TYPE_CHECKING:
    from cdr_env.scenario.sessions import Fleet


@dataclass(frozen=True)
class ForecastError:
    """The error of one profile's forecasts. Its variance grows in proportion to lead time."""

    std_at_24h: float = 0.0
    relative: bool = False
    """Whether the error is a share of the value, or in the profile's own unit."""
    correlation_hours: float = 6.0
    """Errors for periods this far apart have a correlation of about 1/e."""
    minimum: float = float("-inf")
    maximum: float = float("inf")
    persistence_hours: float = 0.0
    """The time in which the present miss of a published forecast fades to 1/e."""


@dataclass(frozen=True)
class Variation:
    """The ranges from which each episode draws a scale and an offset for one profile."""

    profile: int
    scale_low: float
    scale_high: float
    offset_low: float
    offset_high: float


@dataclass(frozen=True, eq=False)
class Profiles:
    """Time series on the scenario's timeline, one row per step."""

    names: tuple[str, ...]
    actual: Floats
    """(timeline, profiles) What happens."""
    predicted: Floats
    """(timeline, profiles) What forecasts scatter around: a published forecast, or `actual`."""
    errors: tuple[ForecastError, ...]
    hour_of_day: Floats
    """(timeline,) The local clock at the start of each step."""
    variations: tuple[Variation, ...] = ()


@dataclass(frozen=True, eq=False)
class Generators:
    """Everything that injects power. Arrays have shape (generators,)."""

    names: tuple[str, ...]
    fuels: tuple[str, ...]
    bus: Ints
    p_min_mw: Floats
    p_max_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats
    availability_profile: Ints
    """Scales `p_max_mw`, and lowers `p_min_mw` where that would exceed it."""
    must_run: Bools
    """Availability scales all four limits, as for a static generator or a negative load."""
    ramp_up_mw: Floats
    """Per step, inf for none."""
    ramp_down_mw: Floats
    fuel_cost: Floats
    """(generators, 3): $/MW²h, $/MWh, $/h."""
    cost_profile: Ints
    """Scales the $/MWh term."""
    emission_kg_per_mwh: Floats
    """Zero for a unit whose output can be negative."""
    emission_profile: Ints
    commitment_profile: Ints | int = 0
    """1 while it is on. Scales its limits, and the cost and emissions that it has at no load."""
    no_load_kg_per_hour: Floats | float = 0.0
    kinks: tuple[Kink, ...] = ()
    """Where the terms in $/MWh and kg/MWh above, which are those of its first segment, change."""


@dataclass(frozen=True, eq=False)
class FixedLoads:
    """The loads that no agent controls. Arrays have shape (loads,). `p_mw` is never negative."""

    bus: Ints
    p_mw: Floats
    q_mvar: Floats
    profile: Ints


@dataclass(frozen=True, eq=False)
class User:
    """One agent: a device at a bus, and the terms of its objective (2a)."""

    name: str
    kind: str
    bus: int
    mvar_per_mw: float
    """η of (4e)."""
    dynamics: Dynamics
    carbon_weight: float
    """c_e, in $/kg."""
    price_per_mwh: float
    price_profile: int = 0
    discomfort_price: float = 0.0
    """$ per hour and per unit by which the state leaves its limits."""
    ignore_chance: float = 0.0
    """The chance, in each period, of following the default plan whatever the action."""
    export_price_per_mwh: float = 0.0
    export_price_profile: int = 0
    pool: Sequence[int] = ()
    """For a site of a pool, the positions of all its sites, which follow one another."""
    pool_share: float = 1.0
    """Its share of the pool's size. Its `dynamics` are that share of the pool's."""
    fleet: "Fleet | None" = None
    """For a charger, its sessions. Its `dynamics.nominal_mw` is then the mean uncontrolled load."""
    charge_point: int = 0
    """Its position among the fleet's chargers."""


@dataclass(frozen=True)
class OperatorBattery:
    """A battery that the operator dispatches, at unity power factor."""

    name: str
    bus: int
    charge_mw: float
    """The largest charging power, at the battery's terminals."""
    discharge_mw: float
    energy_mwh: float
    initial_mwh: float
    """An episode starts with this, and each horizon ends with at least this."""
    curvature_per_mw2h: float
    """A small quadratic cost that makes the schedule unique. Reported costs leave it out."""
    least_mwh: float = 0.0
    efficiency: float = 1.0
    """The efficiency of charging, and also of discharging."""
    retention: float = 1.0
    """The share of its energy that does not leak in a step."""
    wear_per_mwh: float = 0.0


@dataclass(frozen=True)
class Outage:
    """One element's stated outage, or its random failures if `repair_chance` is above zero."""

    element: int
    """A position among the generators, followed by the branches."""
    parts: int = 1
    """This is 2 for a unit whose exports are the next generator."""
    planned: bool = False
    first_step: int = 0
    end_step: int = 0
    """The first step in which it is back in service."""
    failure_chance: float = 0.0
    """This and `repair_chance` are the probabilities for one step."""
    repair_chance: float = 0.0


@dataclass(frozen=True, eq=False)
class Scenario:
    """A power system, its users and its episodes. Get one from `load_scenario`.

    It is read-only. The attributes below are public, and the others may change between releases.

    Attributes:
        name: The name that results carry.
        description: One sentence about the scenario.
        step_hours: The length of a period.
        episode_steps: The number of periods in an episode.
        horizon_steps: The largest number of periods that the operator plans at once.
        episode_labels: A label for each episode, such as the date on which it begins.
        splits: The episodes' numbers under "all", and under "train", "validation" and "test" if
            the scenario has those splits.
        users: One record for each agent, with its `name`, `kind` and `dynamics`.
        profiles: The time series. They hold the true future, so a policy must not read them.
    """

    name: str
    description: str
    network: Network
    generators: Generators
    fixed_loads: FixedLoads
    users: tuple[User, ...]
    profiles: Profiles
    step_hours: float
    episode_steps: int
    horizon_steps: int
    episode_starts: Ints
    """(episodes,) The row of the timeline at which each episode begins."""
    episode_labels: tuple[str, ...]
    """Such as the date on which each begins."""
    splits: Mapping[str, tuple[int, ...]]
    """The episodes of `train`, `validation` and `test`, where the scenario has them, and `all`."""
    carbon_price_per_kg: float
    emergency_price_per_mwh: float
    emergency_kg_per_mwh: float
    """The dirtiest fuel's factor."""
    storage_carbon: str = "tank"
    curvature_per_mw2h: float = 0.0
    storage: tuple[OperatorBattery, ...] = ()
    start: datetime | None = None
    """When a timeline with dates begins, in its time zone. It only labels results."""
    typical_price_per_mwh: float = 50.0
    """The scale of the prices and tariffs in agents' observations."""
    episode_shifts_s: Ints | int = 0
    """(episodes,) An episode begins at `start` + its first row × the step + this many seconds.

    It is zero unless a clock change moves the local start time by a fraction of a step.
    """
    outages: tuple[Outage, ...] = ()
    carbon_price_profile: int = 0
    """Scales `carbon_price_per_kg`."""
    rating_profile: int = 0
    """Scales every branch rating."""

    def start_of(self, episode: int) -> datetime | None:
        """Return the local time at which an episode begins, or None if there are no dates.

        Args:
            episode: The episode's number, from 0.
        """
        if self.start is None:
            return None
        shift_s = np.broadcast_to(self.episode_shifts_s, self.episode_starts.shape)[episode]
        elapsed_s = self.episode_starts[episode] * round(3600 * self.step_hours) + shift_s
        return datetime.fromtimestamp(self.start.timestamp() + elapsed_s, self.start.tzinfo)

    def devices(self) -> tuple[list[Dynamics], Ints]:
        """Return the users' distinct `Dynamics`, and the position of each user's among them."""
        rows: dict[Dynamics, int] = {}
        own = [rows.setdefault(user.dynamics, len(rows)) for user in self.users]
        return list(rows), np.array(own, np.int64)

    @property
    def nominal_mw(self) -> Floats:
        """Return the sum of the users' nominal loads. It broadcasts to (episodes, steps)."""
        devices, rows = self.devices()
        return np.asarray(
            sum(n * d.nominal_mw for n, d in zip(np.bincount(rows), devices, strict=True))
        )

    @property
    def has_stores(self) -> bool:
        """Whether any user's device is a battery or other storage."""
        return any(user.dynamics.is_storage for user in self.users)

    @property
    def has_device_cost(self) -> bool:
        devices = (user.dynamics for user in self.users)
        return any(d.wear_per_mwh or d.unmet_price or d.shift_cost_per_mwh for d in devices)
