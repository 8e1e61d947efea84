"""EnergyPlus weather files, whose format fixes the columns, the clock and the marks of no value."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, islice

import numpy as np

from cdr_env.errors import InputError

from .options import option
from .timeseries import TimeSeries

Row = tuple[int, list[str]]
"""A row's number as an editor shows it, and its cells."""

# The fields after the five of the time, and the value from which each counts as missing.
_FIELDS = {
    "Data Source and Uncertainty Flags": math.inf,
    "Dry Bulb Temperature": 99.9,
    "Dew Point Temperature": 99.9,
    "Relative Humidity": 999,
    "Atmospheric Station Pressure": 999999,
    "Extraterrestrial Horizontal Radiation": 9999,
    "Extraterrestrial Direct Normal Radiation": 9999,
    "Horizontal Infrared Radiation Intensity": 9999,
    "Global Horizontal Radiation": 9999,
    "Direct Normal Radiation": 9999,
    "Diffuse Horizontal Radiation": 9999,
    "Global Horizontal Illuminance": 999900,
    "Direct Normal Illuminance": 999900,
    "Diffuse Horizontal Illuminance": 999900,
    "Zenith Luminance": 99990,
    "Wind Direction": 999,
    "Wind Speed": 999,
    "Total Sky Cover": 99,
    "Opaque Sky Cover": 99,
    "Visibility": 9999,
    "Ceiling Height": 99999,
    "Present Weather Observation": math.inf,
    "Present Weather Codes": math.inf,
    "Precipitable Water": 999,
    "Aerosol Optical Depth": 999,
    "Snow Depth": 999,
    "Days Since Last Snowfall": 99,
    "Albedo": 999,
    "Liquid Precipitation Depth": 999,
    "Liquid Precipitation Quantity": 99,
}
# Marks of no value that true values may exceed.
_INSIDE_RANGE = {"Zenith Luminance": 9999, "Aerosol Optical Depth": 0.999}
_UNNAMED = [""] * 4
"""One column gives the whole time. Four empty ones keep the others in their positions."""
HEADER = ["Time", *_UNNAMED, *_FIELDS]
# These are read at the row's time. So are the wind's direction and the ceiling, but the mean of two
# angles, or of the codes that stand for "no ceiling", would be meaningless.
_INSTANTANEOUS = {
    *("Dry Bulb Temperature", "Dew Point Temperature", "Relative Humidity", "Wind Speed"),
    *("Atmospheric Station Pressure", "Total Sky Cover", "Opaque Sky Cover", "Visibility"),
}


def is_epw(rows: Iterator[Row]) -> bool:
    try:
        return {"LOCATION", "DATA PERIODS"} <= {_keyword(cells) for _, cells in islice(rows, 30)}
    except InputError:
        return False


def epw_rows(source: str, raw: Iterator[Row], year: int | None) -> Iterator[Row]:
    """Yield a header, and then rows that state their intervals in the station's standard time."""
    rows = ((number, cells) for number, cells in raw if "".join(cells).strip())
    zone = _zone(next(cells for _, cells in rows if _keyword(cells) == "LOCATION"))
    number, periods = next((row for row in rows if _keyword(row[1]) == "DATA PERIODS"), (1, []))
    per_hour = _number("".join(periods[2:3]))
    if per_hour not in range(1, 61) or 60 % per_hour:
        raise InputError(
            f"{source}, row {number}: expected a count of rows an hour that divides 60"
        )
    step = 60 // int(per_hour)
    yield number, HEADER
    for (date, hour), group in groupby(rows, key=lambda row: _hour(source, row, year)):
        records = list(group)
        # Writers disagree on the minutes, so the order of the rows places them in their hour.
        minutes = [_number(cells[4]) or (60 if i else 0) for i, (_, cells) in enumerate(records)]
        if len(records) != per_hour or minutes != sorted(minutes):
            disorder = ", out of order" if len(records) == per_hour else ""
            raise InputError(
                f"{source}, row {records[0][0]}: DATA PERIODS states {per_hour:g} row(s) an hour, "
                f"but this hour has {len(records)}{disorder}"
            )
        for start, (number, cells) in zip(range(0, 60, step), records, strict=True):
            end = f"{hour - 1 + (start + step) // 60:02}:{(start + step) % 60:02}"
            time = f"{date} {hour - 1:02}:{start:02}{zone} - {end}"
            values = list(map(_value, _FIELDS, cells[5:]))
            yield number, [time, *_UNNAMED, *values, *cells[5 + len(_FIELDS) :]]


def means_of_readings(
    series: TimeSeries, source: str, header: list[str], column: int
) -> TimeSeries:
    """Give each interval the mean of the readings at its two ends, in an instantaneous EPW field.

    An interval with no reading at its start keeps the one at its end. Other series are unchanged.
    """
    if header[: len(HEADER)] != HEADER or header[column] not in _INSTANTANEOUS:
        return series
    follows = np.diff(series.starts).astype(np.int64) == series.lengths_s[:-1]
    at_start = np.where(np.append(False, follows), np.roll(series.values, 1), series.values)
    note = f"{source}: each value is the mean of the readings at the start and end of its interval"
    return replace(series, values=(at_start + series.values) / 2, notes=(*series.notes, note))


def _keyword(cells: list[str]) -> str:
    return cells[0].strip().upper() if len(cells) > 2 else ""


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan


def _zone(location: list[str]) -> str:
    """Return the UTC offset in the LOCATION line, counting from its end as names hold commas."""
    last = max(i for i, cell in enumerate(location) if cell.strip())
    hours = _number(location[max(8, last - 1)]) if last >= 8 else math.nan
    if not -12 <= hours <= 14:
        return ""
    return "{}{:02}:{:02}".format("-" if hours < 0 else "+", *divmod(round(abs(hours) * 60), 60))


def _hour(source: str, row: Row, year: int | None) -> tuple[str, int]:
    """Return a row's date, and the number of the hour that it lies in."""
    number, cells = row
    parts = [_number(cell) for cell in cells[:4]]
    if len(cells) < 7 or not all(part.is_integer() for part in parts) or not 1 <= parts[3] <= 24:
        raise InputError(
            f"{source}, row {number}: expected a year, a month, a day, an hour from 1 to 24 and "
            f"the weather, found {','.join(cells[:7])[:80]!r}"
        )
    written, month, day, hour = map(int, parts)
    if year is None and written < 1900:
        raise InputError(
            f"{source}, row {number}: the year is {written}; give {option('year', 'YYYY')}"
        )
    return f"{year or written}-{month:02}-{day:02}", hour


def _value(field: str, cell: str) -> str:
    number = _number(cell)
    is_mark = _FIELDS[field] <= number < math.inf or number == _INSIDE_RANGE.get(field)
    return "" if is_mark else cell
