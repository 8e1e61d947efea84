"""Every quantity that is reported of an executed period.

`MEASURES` is the one table behind an agent's `info`, the `history`, the `totals` of a vector
environment and the result of an episode.
"""

from collections import namedtuple
from enum import Enum, Flag, auto
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Record


class Reported(Flag):
    """Where a measure appears."""

    INFO = auto()
    HISTORY = auto()
    TOTALS = auto()


class Reduction(Enum):
    """How the values of an episode's periods become one figure."""

    SUM = auto()
    ENERGY = auto()  # hours × the positive part, from MW to MWh
    ABSOLUTE_ENERGY = auto()  # hours × the magnitude
    LAST = auto()


class Measure(NamedTuple):
    name: str
    unit: str
    axis: str  # it has one value for each of these, or just one for the "system"
    reported: Reported
    reduction: Reduction | None = None  # None if the result of an episode leaves it out
    title: str = ""  # what tables call that result

    @property
    def total(self) -> "Measure":
        """The measure as the result of an episode has it, such as `spill_mwh` for `spill_mw`."""
        if self.reduction in (Reduction.ENERGY, Reduction.ABSOLUTE_ENERGY):
            return self._replace(name=f"{self.name}h", unit=f"{self.unit}h")
        return self

    def reduce(self, values: Floats, step_hours: float) -> Floats:
        """Reduce an episode's values over their first axis, which is time."""
        if self.reduction == Reduction.LAST:
            return values[-1]
        if self.reduction == Reduction.SUM:
            return values.sum(axis=0)
        power = values.clip(0) if self.reduction == Reduction.ENERGY else np.abs(values)
        return step_hours * power.sum(axis=0)


INFO, HISTORY, TOTALS = Reported
SUM, ENERGY, ABSOLUTE_ENERGY, LAST = Reduction

# Users may unpack a period by position, so a new measure of the history goes after the others.
MEASURES = (
    Measure("load_mw", "MW", "bus", HISTORY),  # net of users' exports
    Measure("load_mvar", "Mvar", "bus", HISTORY),
    Measure("vm_pu", "pu", "bus", HISTORY),
    Measure("va_degree", "°", "bus", HISTORY),
    Measure("intensity_kg_per_mwh", "kg/MWh", "bus", HISTORY),
    Measure("emergency_mw", "MW", "bus", HISTORY, ENERGY, "emergency supply"),
    Measure("spill_mw", "MW", "bus", HISTORY, ENERGY, "spill"),
    Measure("emergency_mvar", "Mvar", "bus", HISTORY, ABSOLUTE_ENERGY, "reactive emergency"),
    Measure("price_per_mwh", "$/MWh", "bus", HISTORY),  # at the power factor of the bus's load
    Measure("marginal_kg_per_mwh", "kg/MWh", "bus", HISTORY),  # likewise; NaN unless asked for
    Measure("gen_mw", "MW", "generator", HISTORY),
    Measure("gen_mvar", "Mvar", "generator", HISTORY),
    Measure("available_mw", "MW", "generator", HISTORY),
    Measure("emission_kg_per_mwh", "kg/MWh", "generator", HISTORY),
    Measure("p_from_mw", "MW", "branch", HISTORY),  # entering the branch
    Measure("p_to_mw", "MW", "branch", HISTORY),
    Measure("user_load_mw", "MW", "user", HISTORY),  # the next row, under a name of its own
    Measure("load_mw", "MW", "user", INFO),
    Measure("intensity_kg_per_mwh", "kg/MWh", "user", INFO),
    Measure("footprint_kg", "kg", "user", INFO | HISTORY | TOTALS, SUM, "footprint"),
    Measure("tariff_per_mwh", "$/MWh", "user", INFO | HISTORY),
    Measure("bill", "$", "user", INFO | HISTORY | TOTALS, SUM, "bill"),
    Measure("user_cost", "$", "user", INFO | TOTALS),  # (2a) and the user's own costs
    Measure(
        "comfort_violation", "h × state", "user", INFO | HISTORY | TOTALS, SUM, "comfort violation"
    ),
    Measure("correction_mw", "MW", "user", INFO | HISTORY),
    Measure("ignored", "", "user", INFO),
    Measure("device_state", "state", "user", HISTORY),  # at the period's end
    Measure("cost", "$", "system", INFO | HISTORY | TOTALS, SUM, "cost"),
    Measure("fuel_cost", "$", "system", HISTORY, SUM, "fuel cost"),
    Measure("carbon_cost", "$", "system", HISTORY, SUM, "carbon cost"),
    Measure("emergency_cost", "$", "system", HISTORY, SUM, "emergency cost"),
    Measure("emissions_kg", "kg", "system", INFO | HISTORY | TOTALS, SUM, "emissions"),
    Measure("average_kg_per_mwh", "kg/MWh", "system", HISTORY),
    Measure("device_cost", "$", "user", INFO | HISTORY | TOTALS, SUM, "device cost"),
    Measure("charge_mw", "MW", "user", INFO | HISTORY, ENERGY, "charged"),
    Measure("export_mw", "MW", "user", INFO | HISTORY, ENERGY, "exported"),
    Measure("stored_mwh", "MWh", "user", INFO),  # at the period's end
    Measure("stored_kg", "kg", "user", INFO | HISTORY, LAST, "carbon stored at the end"),
    Measure("export_kg_per_mwh", "kg/MWh", "user", INFO | HISTORY),
    Measure("export_price_per_mwh", "$/MWh", "user", INFO | HISTORY),
    Measure("store_mw", "MW", "store", HISTORY),  # the operator's; positive while discharging
    Measure("store_mwh", "MWh", "store", HISTORY),  # at the period's end
    Measure("store_kg", "kg", "store", HISTORY),
    Measure("wear_cost", "$", "system", HISTORY, SUM, "operator's wear"),
    Measure("emergency_mwh", "MWh", "system", INFO | TOTALS),
    Measure("spill_mwh", "MWh", "system", INFO | TOTALS),
    Measure("emergency_mvarh", "Mvarh", "system", INFO | TOTALS),
    Measure("fallback", "", "system", INFO),
    Measure("episode_index", "", "system", INFO),
    Measure("announcement_gap_mw", "MW", "user", INFO | HISTORY, ENERGY, "announcement gap"),
    Measure("announcement_error_mw", "MW", "user", HISTORY, ENERGY, "announcement error"),
    Measure("discomfort", "$", "user", HISTORY | TOTALS, SUM, "discomfort"),
    Measure("total_cost", "$", "system", HISTORY | TOTALS, SUM, "total cost"),
    Measure("climate_cost", "$", "system", HISTORY | TOTALS, SUM, "climate cost"),
    Measure("generator_in_service", "", "generator", HISTORY),  # `in_service` in the tables
    Measure("branch_in_service", "", "branch", HISTORY),
)


def measures(reported: Reported, *axes: str) -> tuple[Measure, ...]:
    """Return the measures that appear in any of these places, and have one of `axes` if given."""
    return tuple(m for m in MEASURES if m.reported & reported and m.axis in (axes or (m.axis,)))


INFO_MEASURES = measures(INFO, "user") + measures(INFO, "system")
INFO_NAMES = tuple(measure.name for measure in INFO_MEASURES)
OUTCOME_NAMES = (*INFO_NAMES, "announcement_error_mw", "discomfort", "total_cost", "climate_cost")


class Outcome(Record):
    """What a step writes for one user: its `info`, and then the other measures that it settles."""

    __annotations__ = dict.fromkeys(OUTCOME_NAMES, float)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> float: ...
        def __setattr__(self, name: str, value: float) -> None: ...


class Period(namedtuple("Period", [measure.name for measure in measures(HISTORY)])):  # type: ignore[misc]
    """The record of one executed period, with a field for each measure of the history.

    A measure of the system is a float, and any other is an array. Buses and branches are in the
    network's order, and generators, users and the operator's batteries in the scenario's.
    """

    __slots__ = ()

    if TYPE_CHECKING:

        def __init__(self, **fields: Any) -> None: ...
        def __getattr__(self, name: str) -> Any: ...

    @property
    def losses_mw(self) -> Any:
        """Return the active power lost in branches and shunts."""
        supply = self.gen_mw.sum(-1) + self.emergency_mw.sum(-1) + self.store_mw.sum(-1)
        return supply - self.load_mw.sum(-1) - self.spill_mw.sum(-1)
