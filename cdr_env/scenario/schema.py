"""The keys of a scenario file. A device kind adds its own to those of `UserKeys`."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    WithJsonSchema,
    model_validator,
)

from cdr_env import limits
from cdr_env.devices.battery import Battery, Cells
from cdr_env.devices.kind import Keys, Range
from cdr_env.readers.series.options import SeriesOptions
from cdr_env.scenario.document import PROFILE_SOURCES

Name = Annotated[str, WithJsonSchema({"type": ["string", "integer"]})]
"""YAML reads a name such as 39 as a number."""
Cost = tuple[NonNegativeFloat, float | str, float]
Day = Annotated[datetime.date, Field(ge=datetime.date(1900, 1, 1), le=datetime.date(2200, 1, 1))]
Split = Literal["train", "validation", "test"]

SEASON_OF_WEEKS: tuple[Split, ...] = (
    *("train", "train", "validation", "train", "train", "test"),
    *("train", "train", "validation", "train", "train", "test", "train"),
)


class NetworkKeys(Keys):
    """The network's buses, branches and loads."""

    source: Annotated[Any, WithJsonSchema({"type": "string"})]
    """`pandapower:NAME`, or the path of a pandapower .json or a MATPOWER .m or .mat file."""
    load_scale: NonNegativeFloat = 1.0
    """Multiplies every load of the network."""
    rating_scale: PositiveFloat | str = 1.0
    """Multiplies the network's branch ratings. A profile multiplies `ratings_mva` too."""
    ratings_mva: dict[str, PositiveFloat] = Field(default_factory=dict)
    """Ratings by branch name, such as `{line 3: 250}`, in place of the network's."""
    voltage_pu: Range | None = None
    """`[low, high]` for every bus, including the reference bus. By default the network's."""
    max_angle_degree: float | None = Field(None, gt=0, le=180)
    """The largest angle across any branch, net of its phase shift. By default the network's."""


class TimeKeys(Keys):
    """The length of steps and episodes, and their dates."""

    step_hours: float = Field(1.0, ge=1 / 60, le=24)
    """The length of a period. It must be a whole number of minutes."""
    episode_steps: int = Field(24, ge=1, le=limits.EPISODE_STEPS)
    """The number of periods in an episode."""
    horizon_steps: int | None = Field(None, ge=1, le=limits.HORIZON_STEPS)
    """The periods that the operator plans at once: by default, the whole episode."""
    timezone: str | None = None
    """The local clock, such as Europe/Berlin or UTC+01:00. Needed with profiles from files."""
    start_hour: float = Field(0.0, ge=0, lt=24)
    """The local hour at which the first episode begins."""
    first_day: Day | None = None
    """The first local date. By default the first that every file covers."""
    last_day: Day | None = None
    """The last local date, which is included. By default the last that every file covers."""
    split_weeks: tuple[Split, ...] = Field(SEASON_OF_WEEKS, min_length=1)
    """The split of each week, Monday to Sunday, from the first. The list repeats."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.horizon_steps is None and self.episode_steps > limits.HORIZON_STEPS:
            raise ValueError(f"give horizon_steps, whose limit is {limits.HORIZON_STEPS:,}")
        if abs(self.step_hours * 60 - round(self.step_hours * 60)) > 1e-6:
            raise ValueError("step_hours must be a whole number of minutes, to 8 decimals")
        return self


class OperatorKeys(Keys):
    """The operator's prices and conventions."""

    carbon_price_per_t: NonNegativeFloat | str = 0.0
    """The carbon price in the dispatch, c_E of (4a), in $ per tonne: a number or a profile."""
    emergency_price_per_mwh: PositiveFloat = 2000.0
    """The price of emergency supply and of spill, in $/MWh."""
    storage_carbon: Literal["tank", "at_charge"] = "tank"
    """Whether a battery's export carries the carbon that it charged (`tank`), or none."""
    curvature_per_mw2h: NonNegativeFloat = 0.0
    """Added to every unit's $/MW²h to make the dispatch unique, and left out of reported costs."""


class ErrorKeys(Keys):
    """Random errors in a profile's forecasts. Their variance grows in proportion to lead time."""

    std_at_24h: NonNegativeFloat
    """The standard deviation of a forecast made a day ahead."""
    relative: bool = False
    """Whether `std_at_24h` is a share of the value. Otherwise it is in the profile's unit."""
    correlation_hours: PositiveFloat = 6.0
    """Errors for periods this far apart have a correlation of about 1/e."""
    bounds: Range | None = None
    """Forecasts stay within these, as well as within what the profile's use allows."""


class VaryKeys(Keys):
    """In each episode, a profile becomes scale × value + offset. Both are drawn uniformly."""

    scale: Range = (1.0, 1.0)
    """`[low, high]` for the factor."""
    offset: Range = (0.0, 0.0)
    """`[low, high]` for the offset, in the profile's unit."""


class ProfileKeys(Keys, SeriesOptions):
    """A time series, given by exactly one of `values`, `daily` and `file`.

    `column`, `energy` and the options of `cdr profile`, such as `timezone`, apply only to a file.
    """

    values: list[float] | None = Field(None, min_length=1)
    """One value for each step of the scenario. A bare list means this."""
    daily: list[float] | None = Field(None, min_length=1)
    """Values for equal parts of every local day, such as 24 hourly ones. Steps take their mean."""
    file: str | None = None
    """A CSV, EPW, Excel, ODS, HTML, Parquet or zip file. It is resampled to the scenario's step."""
    column: str = ""
    """The values' column: its name, or its position as in '#3'."""
    energy: bool = False
    """Whether the file gives an amount per interval, such as MWh, rather than a rate."""
    scale: float | Literal["peak"] = 1.0
    """A factor, or `peak` to divide by the largest value in the file or list."""
    offset: float = 0.0
    """What is added after `scale`, in the profile's unit."""
    clip: Range | None = None
    """`[low, high]`, applied after `scale` and `offset`."""
    vary: VaryKeys | None = None
    """Ranges for a further scale and offset, which each reset draws."""
    forecast: str | None = None
    """Another profile, which is the published forecast of this one."""
    persistence_hours: PositiveFloat | None = None
    """Corrects `forecast` by its present error, with a weight that falls to 1/e this far ahead."""
    error: ErrorKeys | None = None
    """Random errors of its forecasts."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(getattr(self, key) is not None for key in PROFILE_SOURCES) != 1:
            raise ValueError("expected exactly one of file, values and daily")
        if self.file is not None and not self.column:
            raise ValueError("expected column, to say which to read from the file")
        if self.persistence_hours and self.forecast is None:
            raise ValueError("persistence_hours applies only with a forecast")
        strays = self.model_fields_set & {"energy", *SeriesOptions.model_fields}
        if self.file is None and strays:
            raise ValueError(f"{min(strays)} applies only to a file")
        return self


class RampKeys(Keys):
    """Separate ramp limits for the two directions. One that is left out is unlimited."""

    up: PositiveFloat | None = None
    """The largest rise in an hour, as a share of capacity."""
    down: PositiveFloat | None = None
    """The largest fall in an hour, as a share of capacity."""


class RunningKeys(Keys):
    """Keys that a fuel gives to its generators, unless they give their own."""

    emission_kg_per_mwh: NonNegativeFloat | str | None = None
    """The emission factor: a number or a profile. By default the fuel's."""
    cost: Cost | None = None
    """`[a, b, c]` for a cost of a P² + b P + c in $/h, with P in MW. `b` may be a profile."""
    ramp_share_per_hour: PositiveFloat | RampKeys | None = None
    """The largest change in an hour, as a share of capacity. By default there is no limit."""


class FuelKeys(RunningKeys):
    """A fuel, whose keys apply to each of its generators that does not give its own."""

    emission_kg_per_mwh: NonNegativeFloat | str
    """The emission factor: a number or a profile."""


class UnitKeys(RunningKeys):
    fuel: str | None = None
    """The name of one of `fuels`. Every generator that is kept needs one."""
    capacity_mw: NonNegativeFloat | None = None
    """The largest output. By default the network's."""
    min_mw: float | None = None
    """The least output: by default the network's, or 0. Below zero, the unit can take power."""
    q_mvar: Range | None = None
    """`[low, high]` for reactive power: by default the network's, or -0.3 to 0.5 × capacity."""
    availability: str | None = None
    """A profile from 0 to 1 that scales the capacity."""
    must_run: bool | None = None
    """Whether it always produces all that is available, with no ramp limit."""
    commitment: str | None = None
    """A profile that is 1 while the unit is on, and 0 while it is off."""
    cost_curve: list[tuple[float, float]] | None = None
    """In place of `cost`: the points [MW, $/h] of a convex curve."""
    emission_curve: list[tuple[float, NonNegativeFloat]] | None = None
    """In place of `emission_kg_per_mwh`: points [MW, kg/h], at the same MW as any cost curve's."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        for curve, plain in (("cost_curve", "cost"), ("emission_curve", "emission_kg_per_mwh")):
            if getattr(self, curve) is not None and getattr(self, plain) is not None:
                raise ValueError(f"expected {curve} or {plain}, not both")
        return self


class GeneratorKeys(UnitKeys):
    """A generator that the network file does not have."""

    bus: Name
    """The bus at which it connects."""
    fuel: str
    """The name of one of `fuels`."""
    capacity_mw: NonNegativeFloat
    """The largest output."""
    name: Name | None = None
    """By default `<fuel>_<bus>`."""


class NetworkGeneratorKeys(UnitKeys):
    """Keys for the network's generators that match `buses`, `names` and `table`, where given."""

    buses: list[Name] | None = None
    """Selects the generators at these buses."""
    names: list[Name] | None = None
    """Selects the generators with these names."""
    table: str | None = None
    """Selects the generators in one table of the network, such as `gen`, `ext_grid` or `sgen`."""
    keep: bool = True
    """False removes the selected generators."""


class FixedLoadKeys(Keys):
    """The loads that no agent controls."""

    profile: str | None = None
    """A profile that multiplies their active and reactive power."""
    by_bus: dict[str, str] = Field(default_factory=dict)
    """Other profiles for some buses that have a load, such as `{4: factory}`."""


class UserKeys(Keys):
    kind: str
    """The kind of device. Each kind adds keys of its own."""
    buses: list[Name] = Field(min_length=1)
    """There is one agent at each, or `count` agents."""
    share: float | None = Field(None, gt=0, le=1)
    """The share of the bus's load that becomes the user's base load. By default all of it."""
    load_mw: NonNegativeFloat | None = None
    """A base load on top of the bus's load, in place of `share`. It may be 0 for a battery."""
    profile: str | None = None
    """A profile that multiplies the base load. The user knows its values at reset."""
    power_factor: float | None = Field(None, gt=0, le=1)
    """The lagging power factor. By default that of the bus's load, or 1 with `load_mw`."""
    carbon_weight: NonNegativeFloat = 1.0
    """The price of the user's footprint, c_e of (2a), in $/kg. With a tariff, try 0.04."""
    price_per_mwh: float | str = 0.0
    """The user's tariff in $/MWh: a number or a profile."""
    discomfort_price: NonNegativeFloat = 0.0
    """The charge in $ per hour and per unit, such as °C, by which the state leaves its limits."""
    ignore_chance: float = Field(0.0, ge=0, le=1)
    """The probability, in each period, that the user ignores its action for its default plan."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.share is not None and self.load_mw is not None:
            raise ValueError("expected share or load_mw, not both")
        return self


class CountedUserKeys(UserKeys):
    """The keys of every user, unless its kind has a key `count` of its own."""

    count: int = Field(1, ge=1)
    """The number of agents at each bus. They divide `share`, and other sizes are each agent's."""


class OperatorBatteryKeys(Cells):
    """A battery that the operator dispatches."""

    bus: Name
    """The bus at which it connects."""
    name: Name | None = None
    """By default `store_<bus>`, with `_1`, `_2`, ... where a bus has several."""

    @model_validator(mode="before")
    @classmethod
    def _not_a_users(cls, keys: Any) -> Any:
        """Refuse a user's key by name, where suggesting a similar key would mislead."""
        of_users = {*Battery.model_fields, *CountedUserKeys.model_fields} - {
            "buses",
            *cls.model_fields,
        }
        if isinstance(keys, dict) and (strays := of_users & keys.keys()):
            raise ValueError(f"{min(strays)} applies only to a battery under users")
        return keys


class OutageKeys(Keys):
    """Takes elements out of service, at a stated time or at random."""

    generators: list[Name] = Field(default_factory=list)
    """The generators' names, as in the tables of `history`."""
    branches: list[Name] = Field(default_factory=list)
    """The names of lines, transformers and DC lines."""
    start_hour: NonNegativeFloat | None = None
    """The start of a stated outage, in hours from the start of each episode."""
    hours: PositiveFloat | None = None
    """The length of a stated outage. It covers every step that it touches."""
    mean_hours_to_failure: PositiveFloat | None = None
    """In place of `start_hour` and `hours`: each element fails at random, independently."""
    mean_hours_to_repair: PositiveFloat | None = None
    """The mean length of a random outage. Both means must be at least one step."""
    planned: bool = False
    """Whether the operator knows of it at reset, or only once it has begun."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.generators or self.branches):
            raise ValueError("expected the names of some generators or branches")
        stated, random = ["start_hour", "hours"], ["mean_hours_to_failure", "mean_hours_to_repair"]
        if [key for key in stated + random if getattr(self, key) is not None] not in (
            stated,
            random,
        ):
            raise ValueError(f"expected either {' and '.join(stated)}, or {' and '.join(random)}")
        return self


class ScenarioKeys(Keys):
    """A cdr-env scenario."""

    format: Literal[1] = 1
    """The version of the file format."""
    extends: str | None = None
    """The name or file of a scenario to start from. The other keys then change it."""
    name: Name = "scenario"
    """The name in results. A scenario from a file takes the file's name by default."""
    description: str = ""
    """One sentence, for `cdr scenarios` and `cdr validate`."""
    network: NetworkKeys
    """The buses, branches and loads."""
    time: TimeKeys = Field(default_factory=TimeKeys.model_construct)
    """The steps, the episodes, the horizon and the splits."""
    operator: OperatorKeys = Field(default_factory=OperatorKeys)
    """The carbon price, and the operator's other settings."""
    profiles: dict[str, ProfileKeys] = Field(default_factory=dict, max_length=limits.PROFILES)
    """Named time series, which other keys refer to."""
    forecast_errors: bool = True
    """False makes every forecast exact, including published ones."""
    typical_price_per_mwh: PositiveFloat = 50.0
    """The scale of prices in observations. Agents cannot tell apart prices above 6 times this."""
    fuels: dict[str, FuelKeys] = Field(min_length=1)
    """Named fuels, with their emission factors."""
    generators: list[GeneratorKeys] = Field(default_factory=list)
    """These replace the network's own, or add to them if `network_generators` is given."""
    network_generators: list[NetworkGeneratorKeys] | None = None
    """Keeps the network's generators and gives them fuels. Later entries win over earlier ones."""
    storage: list[OperatorBatteryKeys] = Field(default_factory=list)
    """Batteries that the operator dispatches with the generators."""
    outages: list[OutageKeys] = Field(default_factory=list)
    """When generators and branches are out of service."""
    fixed_loads: FixedLoadKeys = Field(default_factory=FixedLoadKeys)
    """The profiles of the loads that no agent controls."""
    users: list[dict[str, Any]] = Field(min_length=1)
    """The agents and their devices."""
