"""Chargers in a step: their sessions, their corridors, and the operator's forecast of arrivals.

Each charger holds one session, the next that has not ended. It is found when the one before it
ends, so memory does not grow with an episode's length. Until its vehicle arrives, only foresight
and hindsight read it. Times are in steps from the episode's start.
"""

import math

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.compiled import clip, inline, kernel
from cdr_env.devices.viability import Corridor, CorridorRow, viable_loads
from cdr_env.dispatch.problem import Problem
from cdr_env.scenario.sessions import SCORES, SLOTS
from cdr_env.simulation.conditions import Episode
from cdr_env.simulation.model import Model
from cdr_env.simulation.random_draws import Purpose, derive, key_for, normal, uniform
from cdr_env.simulation.state import Device, Session, State

LOWEST_SCORE, SCORE_STEP = float(SCORES[0]), float(SCORES[1] - SCORES[0])


@kernel
def start_sessions(model: Model, episode: Episode, u: int, session: Session) -> None:
    """Put a charger before its first session. Draws begin days early, to reach a steady state."""
    point = model.fleets.point[u]
    warm_up = model.fleets.terms[point.fleet].warm_up_hours / model.rules.step_hours
    session.position, session.key = point.first, key_for(episode.key, Purpose.SESSION, 0, u)
    session.arrival = session.departure = session.drawn_until = -warm_up


@kernel
def move_to_session(model: Model, episode: Episode, u: int, step: int, session: Session) -> None:
    """Move on to the first session that ends after `step` begins, cut to the episode.

    The part of a stay outside the episode is taken to be uncontrolled. After the last session, the
    arrival and the departure are infinite.
    """
    terms, steps = model.fleets.terms[model.fleets.point[u].fleet], model.rules.episode_steps
    step_mwh = terms.power_mw * model.rules.step_hours
    while session.departure <= step:
        vacated = session.departure
        if terms.peak_rate_per_hour > 0:
            _draw(model, episode, u, session)
            session.arrival = max(session.arrival, np.ceil(vacated))
        else:
            _replay(model, episode, u, session)
        if session.arrival >= steps:
            session.arrival = session.departure = np.inf
        elif session.arrival >= session.departure:  # it left while it waited for the next step
            session.departure = vacated
        else:
            before_mwh = step_mwh * max(-session.arrival, 0.0)
            session.arrival = max(session.arrival, 0.0)
            session.departure = min(session.departure, steps)
            most_mwh = step_mwh * (session.departure - session.arrival)
            session.energy_mwh = clip(session.energy_mwh - before_mwh, 0.0, most_mwh)


@inline
def _replay(model: Model, episode: Episode, u: int, session: Session) -> None:
    if session.position == model.fleets.point[u].end:
        session.arrival = np.inf
        return
    row, step_s = model.fleets.recorded[session.position], np.rint(3600 * model.rules.step_hours)
    start_s = model.fleets.episode_start_s[episode.index]
    session.arrival = (row.arrival_s - start_s) / step_s
    session.departure, session.energy_mwh = (row.departure_s - start_s) / step_s, row.energy_mwh
    session.position += 1


@kernel
def _draw(model: Model, episode: Episode, u: int, session: Session) -> None:
    """Draw the next arrival by thinning a Poisson process of the peak rate, and then its stay."""
    fleets, hours, steps = model.fleets, model.rules.step_hours, model.rules.episode_steps
    fleet = fleets.point[u].fleet
    terms, time = fleets.terms[fleet], session.drawn_until
    while True:
        key = derive(session.key, session.position)
        session.position += 1
        time -= math.log(1.0 - uniform(key)) / (terms.peak_rate_per_hour * hours)
        session.arrival = time
        if time >= steps:
            return
        step = int(max(time, 0.0))
        hour = (model.hour_of_day[episode.first_row + step] + (time - step) * hours) % 24.0
        rate = fleets.rate_per_hour[fleet, int(hour * SLOTS / 24) % SLOTS]
        if uniform(derive(key, 0)) * terms.peak_rate_per_hour < rate:
            break
    score, own = normal(derive(key, 1)), normal(derive(key, 2))
    stay_hours = _at_score(fleets.stay_hours[fleet, int(hour) % 24], score)
    score = terms.correlation * score + math.sqrt(1.0 - terms.correlation**2) * own
    session.energy_mwh = _at_score(fleets.energy_mwh[fleet, int(hour) % 24], score)
    session.departure = session.drawn_until = time + stay_hours / hours


@inline
def _at_score(table: Floats, score: float) -> float:
    place = clip((score - LOWEST_SCORE) / SCORE_STEP, 0.0, len(table) - 1.0)
    k = min(int(place), len(table) - 2)
    return table[k] + (place - k) * (table[k + 1] - table[k])


@kernel
def plan_charger(
    model: Model,
    episode: Episode,
    u: int,
    step: int,
    session: Session,
    device: Device,
    corridor: Corridor,
    default_mw: Floats,
    foresight: bool,
) -> None:
    """Write a charger's corridor and its default plan, for the periods of `default_mw`.

    `device.stages` counts the first periods, past which the corridor is that of an empty charger.
    With `foresight` later vehicles are filled in too, and `session` moves on past them.
    """
    hours, periods = model.rules.step_hours, len(default_mw)
    power_mw = model.fleets.terms[model.fleets.point[u].fleet].power_mw
    for t in range(min(device.stages, len(corridor))):
        _leave_empty(corridor[t], hours)
    for t in range(periods):
        default_mw[t] = 0.0
    device.stages = 0
    for t in range(periods if foresight else 1):
        move_to_session(model, episode, u, step + t, session)
        if t >= device.stages and session.arrival < step + t + 1:
            delivered = device.state if session.arrival < step else 0.0
            stay = corridor[t:periods]
            device.stages = t + _fill_stay(
                stay, default_mw[t:], step + t, session, power_mw, delivered
            )
    device.low_mw, device.high_mw = viable_loads(corridor[0], device.state)


@inline
def _leave_empty(stage: CorridorRow, hours: float) -> None:
    stage.p_max_mw = stage.nominal_mw = stage.retention = stage.target = 0.0
    stage.gain, stage.wanted_state = hours, np.nan
    stage.state_min, stage.state_max, stage.viable_min, stage.viable_max = -np.inf, np.inf, 0.0, 0.0


@inline
def _fill_stay(
    corridor: Corridor,
    default_mw: Floats,
    step: int,
    session: Session,
    power_mw: float,
    delivered_mwh: float,
) -> int:
    """Fill the periods of a stay that has begun, and return their number.

    Every period's target is the whole energy, so the default plan is full power until done. A stay
    that outlasts the corridor gets at least its even share of the remaining energy within it.
    """
    periods = min(int(np.ceil(session.departure)) - step, len(corridor))
    first, energy_mwh = max(session.arrival, step), session.energy_mwh
    hours, needed_mwh, state = corridor[0].gain, energy_mwh - delivered_mwh, delivered_mwh
    for t in range(periods):
        stage, end = corridor[t], min(step + t + 1.0, session.departure)
        stage.p_max_mw = stage.nominal_mw = power_mw * (end - max(step + t, first))
        stage.retention, stage.target = 1.0 * (session.arrival < step + t), energy_mwh
        default_mw[t] = clip((energy_mwh - state) / hours, 0.0, stage.p_max_mw)
        state = min(state + hours * stage.p_max_mw, energy_mwh)
        least_mwh = energy_mwh - power_mw * hours * (session.departure - end)
        stage.viable_min, stage.viable_max = clip(least_mwh, delivered_mwh, state), state
    last, share = corridor[periods - 1], (step + periods - first) / (session.departure - first)
    last.state_min = min(delivered_mwh + needed_mwh * min(share, 1.0), state)
    last.state_max = energy_mwh
    return periods


@inline
def urgency(model: Model, state: State, u: int) -> tuple[float, int]:
    """Return the share of the rest of a stay that is needed at full power, and its later steps."""
    session, device, step = state.users.session[u], state.users.device[u], state.clock.step
    if not (device.stages and state.clock.periods):
        return 0.0, 0
    needed_mwh = session.energy_mwh - state.users.corridor[u, 0].retention * device.state
    hours = (session.departure - max(session.arrival, step)) * model.rules.step_hours
    most_mwh = hours * model.fleets.terms[model.fleets.point[u].fleet].power_mw
    return clip(needed_mwh / most_mwh, 0.0, 1.0), int(np.ceil(session.departure)) - step - 1


@kernel
def expect_arrivals(model: Model, state: State, problem: Problem) -> None:
    """Add the operator's forecast for the vehicles that have not arrived to the loads."""
    fleets = model.fleets
    row = fleets.hour_row[state.conditions.episode.first_row + state.clock.step]
    for u in fleets.chargers:
        user, expected_mw = model.user[u], fleets.expected_mw[fleets.point[u].fleet, row]
        for t in range(1, state.clock.periods):
            problem.load_mw[t, user.bus] += expected_mw[t]
            problem.load_mvar[t, user.bus] += expected_mw[t] * user.mvar_per_mw
