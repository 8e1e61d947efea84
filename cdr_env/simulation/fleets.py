"""What is fixed about a scenario's chargers, as tables for compiled code."""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Ints, Record, Records
from cdr_env.scenario.model import Scenario
from cdr_env.scenario.sessions import SCORES, SLOTS, DrawnSessions


class FleetTerms(Record):
    power_mw: float
    peak_rate_per_hour: float  # 0 if its sessions are recorded
    correlation: float
    warm_up_hours: float  # how long before an episode its draws begin, from an empty charger


class ChargePoint(Record):
    """One user. Only `fleet` has a meaning for a user that is no charger."""

    fleet: int  # -1 for such a user
    first: int  # its rows of `Fleets.recorded`
    end: int


class Recorded(Record):
    arrival_s: float
    departure_s: float
    energy_mwh: float


class Fleets(NamedTuple):
    """The first axis of `terms` and of the arrays after it is the fleet. See `Fleet`."""

    point: Records[ChargePoint]
    chargers: Ints  # the positions of the users that are chargers
    recorded: Records[Recorded]
    episode_start_s: Floats  # since 1970
    hour_row: Ints  # (timeline,): each step's row of `expected_mw`
    terms: Records[FleetTerms]
    rate_per_hour: Floats
    stay_hours: Floats
    energy_mwh: Floats
    expected_mw: Floats


def make_fleets(scenario: Scenario) -> Fleets:
    fleets = {user.fleet: None for user in scenario.users if user.fleet}
    hours = next(iter(fleets)).hours if fleets else np.zeros(1)
    terms, rates = FleetTerms.zeros(len(fleets)), np.zeros((len(fleets), SLOTS))
    stays, energies = np.zeros((2, len(fleets), 24, len(SCORES)))
    expected_mw = np.zeros((len(fleets), len(hours), scenario.horizon_steps))
    recorded, places = [Recorded.zeros(0)], {}
    for k, fleet in enumerate(fleets):
        own, first = fleet.sessions, None
        terms["power_mw"][k], expected_mw[k] = fleet.power_mw, fleet.expected_mw
        if isinstance(own, DrawnSessions):
            rates[k], stays[k], energies[k] = own.rate_per_hour, own.stay_hours, own.energy_mwh
            terms[k] = fleet.power_mw, rates[k].max(), own.correlation, stays[k].max() + 72
        else:
            first = own.first + sum(map(len, recorded))
            recorded.append(Recorded.table(**{c: getattr(own, c) for c in Recorded.columns()}))
        places[fleet] = k, first
    point = ChargePoint.table(fleet=np.full(len(scenario.users), -1))
    for u, user in enumerate(scenario.users):
        if user.fleet:
            k, first = places[user.fleet]
            point[u] = k, *((0, 0) if first is None else first[user.charge_point :][:2])
    starts = map(scenario.start_of, range(len(scenario.episode_starts)))
    return Fleets(
        point=point,
        chargers=np.flatnonzero(point["fleet"] >= 0),
        recorded=np.concatenate(recorded, out=Recorded.zeros(sum(map(len, recorded)))),
        episode_start_s=np.array([start.timestamp() if start else 0.0 for start in starts]),
        hour_row=np.searchsorted(hours, scenario.profiles.hour_of_day),
        terms=terms,
        rate_per_hour=rates,
        stay_hours=stays,
        energy_mwh=energies,
        expected_mw=expected_mw,
    )
