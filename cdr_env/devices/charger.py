"""Charge points, whose vehicles arrive unannounced. The state is the energy delivered in a stay."""

from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from cdr_env.devices.dynamics import Dynamics
from cdr_env.devices.kind import DeviceContext, DeviceKind, Keys
from cdr_env.readers.series.options import TableOptions

LONGEST_STAY_HOURS = 1000.0


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if any(one > other for one, other in pairwise(values)):
        raise ValueError(f"expected values that never fall, got {list(values)}")
    return values


Quantiles = Annotated[
    tuple[PositiveFloat, ...], Field(min_length=5, max_length=5), AfterValidator(_rising)
]
Extremes = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_rising)]


class ArrivalGroup(Keys):
    """The sessions that begin from one local hour until the next group's."""

    from_hour: int = Field(ge=0, le=23)
    """The local hour at which this group of arrivals begins."""
    stay_hours: Quantiles
    """The quantiles at 10, 25, 50, 75 and 90%."""
    energy_kwh: Quantiles
    """The quantiles at 10, 25, 50, 75 and 90%."""


class SessionDistribution(Keys):
    """Statistics of the sessions that take place at one charger."""

    per_day: float = Field(gt=0, le=24)
    """The mean number of sessions in a day."""
    arrivals: tuple[NonNegativeFloat, ...] = Field(min_length=24, max_length=24)
    """The weight of each local hour from 0 among the arrivals, such as a percentage."""
    groups: list[ArrivalGroup] = Field(min_length=1)
    """Stays and energies by the hour of arrival. The last group runs on past midnight."""
    stay_range_hours: Extremes
    """The shortest and the longest stay."""
    energy_range_kwh: Extremes
    """The least and the most energy."""
    rank_correlation: float = Field(0.0, ge=-1, le=1)
    """Between the stay and the energy, within a group, before the power limit caps the energy."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not any(self.arrivals):
            raise ValueError("arrivals: expected at least one hour with a weight above 0")
        if any(one.from_hour >= other.from_hour for one, other in pairwise(self.groups)):
            raise ValueError("groups: expected each from_hour to be later than the one before")
        if self.stay_range_hours[1] > LONGEST_STAY_HOURS:
            raise ValueError(f"stay_range_hours is over the limit of {LONGEST_STAY_HOURS:,g}")
        for key, extremes in (
            ("stay_hours", "stay_range_hours"),
            ("energy_kwh", "energy_range_kwh"),
        ):
            least, most = getattr(self, extremes)
            for index, group in enumerate(self.groups):
                if getattr(group, key)[0] < least or getattr(group, key)[-1] > most:
                    raise ValueError(f"groups[{index}].{key} lies outside {extremes}")
        return self


def _home() -> SessionDistribution:
    """Return the statistics of 35,377 residential sessions in Norway, from 2018 to 2021.

    The sessions are those of Sørensen et al. (CC BY 4.0). docs/vehicles.md gives the source.
    """
    groups = (
        (0, (5.0, 7.1, 10.9, 14.3, 17.9), (5.6, 7.8, 12.5, 19.8, 29.8)),
        (6, (1.0, 2.0, 4.1, 7.3, 22.2), (2.0, 4.1, 8.3, 15.7, 26.0)),
        (12, (1.0, 2.1, 4.4, 18.6, 25.5), (2.3, 4.0, 7.0, 12.9, 21.9)),
        (15, (1.1, 2.5, 14.1, 17.3, 23.3), (2.6, 4.7, 8.1, 15.4, 24.8)),
        (18, (1.6, 10.0, 12.6, 16.1, 21.2), (2.9, 5.6, 9.4, 16.5, 28.8)),
        (21, (7.1, 9.0, 10.5, 13.9, 18.4), (3.7, 6.9, 11.8, 19.3, 30.6)),
    )
    return SessionDistribution(
        per_day=0.47,
        arrivals=(
            *(2.0, 1.1, 0.7, 0.9, 1.0, 0.4, 0.4, 0.8, 1.4, 1.5, 2.0, 2.8),
            *(3.5, 4.2, 6.2, 9.3, 11.4, 8.8, 7.9, 8.4, 8.4, 7.2, 6.1, 3.5),
        ),
        groups=[ArrivalGroup(from_hour=h, stay_hours=s, energy_kwh=e) for h, s, e in groups],
        stay_range_hours=(0.03, 120),
        energy_range_kwh=(0.06, 88),
        rank_correlation=0.13,  # with the cap at 7.2 kW, this gives the data's 0.3
    )


class SessionFile(Keys, TableOptions):
    """A table with a row for each session. It is replayed on the scenario's dates."""

    file: str
    """A CSV, Excel, ODS, HTML or zip file, or ACN-Data's JSON."""
    charger: str | tuple[str, ...] = ()
    """The column that names the charge point, or several, such as a station and its connector."""
    arrival: str | tuple[str, ...]
    """The column that holds the time of arrival, or the columns that hold its parts."""
    departure: str | tuple[str, ...] = ()
    """The column that holds the time of departure, or the columns that hold its parts."""
    duration: str | None = None
    """The column that holds the length of the stay, in place of `departure`."""
    energy_kwh: str
    """The column that holds the energy delivered, in kWh unless its header says Wh or MWh."""
    extra_ports: bool = False
    """Gives a charger as many agents as it needs for its sessions not to overlap."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.arrival or bool(self.departure) == bool(self.duration):
            raise ValueError("expected the key arrival, and either departure or duration")
        if not (self.charger or self.extra_ports):
            raise ValueError("missing key 'charger'; a log that has none needs extra_ports: true")
        return self


class Charger(DeviceKind):
    """A charge point. A session is unknown until the step in which its vehicle arrives."""

    needs_load: ClassVar[bool] = False

    power_mw: PositiveFloat
    """The largest power of one charge point."""
    sessions: Literal["home"] | SessionDistribution | SessionFile = "home"
    """`home`, a distribution of your own, or a file."""

    @property
    def source(self) -> SessionDistribution | SessionFile:
        return _home() if isinstance(self.sessions, str) else self.sessions

    def dynamics(self, context: DeviceContext) -> Dynamics:
        """Return the model of an empty charger. A session's limits are filled in on arrival."""
        hours = context.step_hours
        return Dynamics(0.0, self.power_mw, 0.0, gain=hours, target=0.0, retention=0.0)
