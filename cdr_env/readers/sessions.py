"""Read a table of charging sessions, with the readers of time series."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Bools, Floats, Ints

from .series.clock import NEVER, to_utc
from .series.columns import TimeColumns, find_time_columns
from .series.dates import read_days
from .series.joining import read_download
from .series.numbers import read_numbers
from .series.options import SeriesOptions
from .series.reader import described
from .series.stamps import Stamps, drop_untimed, read_written
from .series.table import Table
from .series.timeseries import DAY, iso
from .series.zones import zones_in
from .text import fold

ColumnNames = str | tuple[str, ...]
"""The column that holds a time, or the columns that hold its parts."""


class SessionLog(NamedTuple):
    """The rows of a file, in its order. Times are in seconds since 1970."""

    charger: list[str]
    arrival_s: Ints
    departure_s: Floats  # NaN where a row has none
    energy_kwh: Floats  # likewise
    notes: list[str]


def read_sessions(
    path: Path, charger: str, arrival: ColumnNames, departure: ColumnNames, options: SeriesOptions
) -> SessionLog:
    """Read the named columns, and the energies from `options.column`.

    A time in the hour that the clocks repeat is read as the first pass, unless that would put a
    departure before its arrival. Raises `InputError`, which names the row where there is one.
    """
    table = read_download(path, options)
    names, energies = table.find(charger), table.find(options.column)
    start, end = (_time_in(table, energies, time, options) for time in (arrival, departure))
    arrivals, departures = drop_untimed(table, start, energies), read_written(table, end)
    for index in (index for index, row in enumerate(departures) if not row):
        cell = table.rows[index][end.columns[-1]].strip()
        if any(map(str.isdigit, cell)) and cell not in options.missing:
            raise table.error(f"the departure {cell[:80]!r} is not a date and time", index)
    energy_kwh = read_numbers(table, energies, {names, *start.columns, *end.columns}, options)
    if (negative := energy_kwh < 0).any():
        raise table.error("the energy is negative", int(negative.argmax()))

    # Both columns settle the order of day and month. Irregular times say nothing of clock changes.
    both, ended = replace(table), np.array([row is not None for row in departures])
    both.keep(2 * list(range(len(arrivals))))
    written = arrivals + [row or first for row, first in zip(departures, arrivals, strict=True)]
    unzoned = options.model_copy(update={"timezone": None})
    midnights = DAY * read_days(both, written, start.label, unzoned).reshape(2, -1)

    def instants(side: int, time: TimeColumns, present: Bools, which: int) -> Ints:
        clocks = [clock for _, clock in written[side * len(ended) :][: len(ended)]]
        seconds = np.array([clock.seconds for clock in clocks], np.int64)
        zones = [clock.zone for clock in clocks]
        stamps = Stamps(midnights[side], seconds, 0 * seconds, zones, fold=which)
        distinct = np.where(present, np.arange(len(ended)), np.nan)  # so that none is a copy
        return to_utc(table, time, stamps, distinct, options)

    if not zones_in(end.label):  # a header may state the zone only once
        end = replace(end, label=start.label)
    arrival_s = instants(0, start, np.ones_like(ended), 0)
    first_s, second_s = (instants(1, end, ended, which) for which in (0, 1))
    ended &= (arrival_s != NEVER) & (first_s != NEVER)
    departure_s = np.where(ended, np.where(first_s < arrival_s, second_s, first_s), np.nan)
    if (early := departure_s < arrival_s).any():
        index = int(early.argmax())
        leaves, comes = iso(int(departure_s[index])), iso(arrival_s[index])
        raise table.error(f"the departure, {leaves}, is before the arrival, {comes}", index)
    chargers = [cell.strip().removesuffix(".0") for cell in table.cells(names)]
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(chargers):
        if (first := spellings.setdefault(fold(name).rstrip("."), name)) != name:
            table.note(
                f"the chargers {first!r} and {name!r} are two agents, despite their likeness"
            )
            break
    return SessionLog(chargers, arrival_s, departure_s, energy_kwh, [*dict.fromkeys(table.notes)])


def _time_in(
    table: Table, energies: int, names: ColumnNames, options: SeriesOptions
) -> TimeColumns:
    named = options.model_copy(update={"time_column": names})
    time = find_time_columns(table, energies, named)[0]
    if not any(row[1].seconds for row in read_written(table, time) if row):
        raise table.error(f"{names!r} has no times of day; name its columns as [date, time]")
    return described(table, time)
