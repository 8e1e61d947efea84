"""Fit a log of charging sessions to a scenario's steps, and account for the energy that is lost."""

import heapq
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cdr_env import limits
from cdr_env.arrays import Floats, Ints
from cdr_env.devices.charger import SessionFile
from cdr_env.errors import InputError
from cdr_env.readers.series.options import SeriesOptions, TableOptions
from cdr_env.readers.series.timeseries import HOUR, iso
from cdr_env.readers.sessions import SessionLog, read_sessions
from cdr_env.scenario.timeline import Episodes

MOST_FAULTY = 0.05
"""A log is refused if a larger share of its rows on the scenario's dates is faulty."""

Losses = defaultdict[str, dict[int, float]]
"""For each reason, the kWh that each affected row loses."""


@dataclass(frozen=True, eq=False)
class RecordedSessions:
    """Sessions that do not overlap, by charger and then by time, in seconds since 1970."""

    first: Ints
    """(chargers + 1,) The position of each charger's first session."""
    arrival_s: Floats
    departure_s: Floats
    energy_mwh: Floats


def replay(
    keys: SessionFile, power_mw: float, episodes: Episodes
) -> tuple[RecordedSessions, list[str]]:
    """Return a file's sessions and the notes on them. A later session never changes an earlier."""
    if episodes.dates is None:
        raise InputError("a file is replayed on the scenario's dates; give time.first_day")
    given = keys.model_dump(include=set(TableOptions.model_fields))
    options = SeriesOptions(column=keys.energy_kwh, **given)
    columns = keys.charger, keys.arrival, keys.duration or keys.departure
    log = read_sessions(Path(keys.file), *columns, options, bool(keys.duration))
    step_s, starts_s = round(episodes.step_hours * HOUR), episodes.utc_s.ravel()
    firsts_s, ends_s = episodes.utc_s[:, 0], episodes.utc_s[:, -1] + step_s
    usable, losses = _select(log, firsts_s[0], ends_s[-1])
    full_kwh = 1000 * power_mw * (log.departure_s - log.arrival_s) / HOUR
    if np.median(log.energy_kwh[usable] / full_kwh[usable]) > 50:
        raise log.table.error(
            "most energies are over 50 times what power_mw can deliver; correct power_mw, or "
            f"if they are in Wh, rename the column to '{keys.energy_kwh} (Wh)'"
        )

    grid_s = starts_s[(np.searchsorted(starts_s, log.departure_s) - 1).clip(0)]
    vacated_s = grid_s + step_s * np.ceil((log.departure_s - grid_s) / step_s)
    names = sorted(set(log.charger) - {None}, key=lambda name: [(len(s), s) for s in name or ()])
    table = np.array([log.arrival_s, log.departure_s, log.energy_kwh / 1000, vacated_s]).T.tolist()
    queues: dict[object, list[list[float]]] = {name: [] for name in names}
    for row in usable:
        queues[log.charger[row]].append([*table[row], row])
    ports = [
        port
        for queue in queues.values()
        for port in _serve(sorted(queue), power_mw, keys.extra_ports, losses)
    ]
    limits.refuse_above(limits.AGENTS, len(ports), "chargers")
    arrival_s, departure_s, energy_mwh, rows = np.array([s for p in ports for s in p]).T.copy()

    # The part of a stay outside every episode is taken to be uncontrolled, and is not delivered.
    edges_s = np.union1d(firsts_s, ends_s)
    cut = np.searchsorted(edges_s, arrival_s, "right") < np.searchsorted(edges_s, departure_s)
    is_played = edges_s[:-1] < ends_s[np.searchsorted(firsts_s, edges_s[:-1], "right") - 1]
    played_s = np.append(0, np.cumsum(np.where(is_played, np.diff(edges_s), 0)))
    charging_s = np.array([arrival_s, arrival_s + energy_mwh / power_mw * HOUR])
    outside_s = np.diff(charging_s - np.interp(charging_s, edges_s, played_s), axis=0)[0]
    cut |= outside_s > 1e-3
    for row, seconds in zip(rows[cut], outside_s[cut].round(3).clip(0), strict=True):
        losses["cut by the start or the end of an episode"][int(row)] = power_mw * seconds / 3.6
    if len(ports) > len(names):
        log.table.note(f"extra_ports made {len(ports):,} agents of {len(names):,} charger(s)")
    if losses:
        log.table.note(f"of {len(table):,} sessions, {_describe(log, losses)}")
    first = np.cumsum([0, *map(len, ports)])
    recorded = RecordedSessions(first, arrival_s, departure_s, energy_mwh)
    return recorded, list(dict.fromkeys(log.table.notes))


def _select(log: SessionLog, start_s: int, end_s: int) -> tuple[list[int], Losses]:
    """Return the rows to replay, and what the others lose. Refuse a log with too many faults."""
    losses, faults, usable = Losses(dict), Losses(dict), []
    outside = (log.departure_s <= start_s) | (log.arrival_s >= end_s)
    times_s = np.array([log.arrival_s, log.departure_s])
    on_dates = ((start_s <= times_s) & (times_s < end_s)).sum(axis=0) > 0
    for row, (problem, kwh) in enumerate(zip(log.problem, log.energy_kwh, strict=True)):
        if log.is_faulty[row] and on_dates[row]:
            faults[f"with {problem}"][row] = kwh
        if problem or outside[row]:
            losses[f"dropped for {problem}" if problem else "outside the scenario's dates"][row] = (
                kwh
            )
        else:
            usable.append(row)
    if (faulty := np.sum(log.is_faulty & on_dates)) > MOST_FAULTY * on_dates.sum():
        raise log.table.error(
            f"{faulty:,} of the {on_dates.sum():,} rows on the scenario's dates are faulty, which "
            f"is over {MOST_FAULTY:.0%}: {_describe(log, faults)}; correct or delete those rows, "
            "or list a placeholder under `missing`"
        )
    if not usable:
        raise log.table.error(
            f"no complete session from {iso(start_s)} to {iso(end_s)}; its arrivals run from "
            f"{iso(int(times_s[0].min()))} to {iso(int(times_s[0].max()))}: "
            + _describe(log, losses)
        )
    return usable, losses


def _serve(
    queue: list[list[float]], power_mw: float, extra_ports: bool, losses: Losses
) -> list[list[tuple[float, ...]]]:
    """Return each port's (arrival, departure, MWh, row) at one charger, and add to `losses`."""
    ports: list[list[tuple[float, ...]]] = [[]]
    free = [(-np.inf, 0)]  # a heap of the time from which each port is free, and its number
    for arrival_s, departure_s, mwh, vacated_s, position in queue:
        if extra_ports and arrival_s < free[0][0]:
            heapq.heappush(free, (-np.inf, len(ports)))
            ports.append([])
        (free_s, port), row = free[0], int(position)
        start_s = max(arrival_s, free_s)
        most_mwh = power_mw * max(departure_s - start_s, 0) / HOUR
        kept_mwh, capped_mwh = min(mwh, most_mwh), power_mw * (departure_s - arrival_s) / HOUR
        if start_s < departure_s and mwh > capped_mwh * (1 + 1e-9):
            losses["capped at the energy that power_mw can deliver"][row] = 1000 * (
                mwh - capped_mwh
            )
            mwh = capped_mwh
        if arrival_s < free_s:
            is_busy = arrival_s < ports[port][-1][1]
            cause = "an earlier stay" if is_busy else "the step in which the last one left"
            fate = "cut" if start_s < departure_s else "dropped"
            losses[f"{fate} for overlapping {cause}"][row] = 1000 * (mwh - kept_mwh)
        if start_s < departure_s:
            ports[port].append((start_s, departure_s, kept_mwh, row))
            heapq.heapreplace(free, (vacated_s, port))
    return ports


def _describe(log: SessionLog, losses: Losses) -> str:
    """Return for each reason the number of rows, the energy lost, and the first row."""
    return "; ".join(
        f"{len(rows):,} {reason} ({round(np.nansum(list(rows.values())), 3):,.10g} kWh lost, first "
        f"in {log.table.place(min(rows)).removeprefix(f'{log.table.source}, ')})"
        for reason, rows in losses.items()
    )
