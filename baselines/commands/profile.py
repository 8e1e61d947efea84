"""`cdr profile`: show what is read from a time series file."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from cdr_env.errors import InputError

from ..output import JsonFlag, print_json


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def command(
    file: Annotated[
        Path, typer.Argument(help="A CSV, EPW, Excel, ODS, HTML, Parquet or zip file.")
    ],
    column: Annotated[str, _option("NAME", "The values' column, or its position as in '#3'.")],
    where: Annotated[
        list[str] | None, _option("COLUMN=VALUE", "Keep only these rows. May be repeated.")
    ] = None,
    time_column: Annotated[
        list[str] | None, _option("NAME", "The time's column. Repeat it for a time in parts.")
    ] = None,
    timezone: Annotated[
        str | None, _option("ZONE", "The zone of times that state none: Europe/Berlin, UTC-7.")
    ] = None,
    stamps: Annotated[
        str | None, _option("start|end", "Which end of its interval a row's time marks.")
    ] = None,
    date_order: Annotated[
        str | None, _option("dmy|mdy|ymd", "The order in a date such as 01/02/2024.")
    ] = None,
    decimal: Annotated[
        str | None, _option("point|comma", "The decimal mark in a number such as 1.234.")
    ] = None,
    missing: Annotated[
        list[str] | None, _option("TEXT", "A cell that means 'no value'. May be repeated.")
    ] = None,
    duplicates: Annotated[
        str | None, _option("first|last|mean|sum", "What to make of two values for one time.")
    ] = None,
    max_gap_hours: Annotated[
        float | None, _option("HOURS", "The longest gap to accept. By default 3.")
    ] = None,
    year: Annotated[
        int | None, _option("YYYY", "The year for a typical year, or for dates that have none.")
    ] = None,
    sheet: Annotated[
        str | None, _option("NAME", "A workbook's sheet, or the number of an HTML table.")
    ] = None,
    encoding: Annotated[str | None, _option("NAME", "A text file's encoding: cp1250.")] = None,
    json: JsonFlag = False,
    member: Annotated[
        str | None, _option("PATTERN", "The files to read in a zip archive: '*_load.csv'.")
    ] = None,
    skipped_hour: Annotated[
        str | None, _option("drop", "Leave out rows in the hour that the clocks skip.")
    ] = None,
) -> None:
    """Print a time series as it is read, before resampling: CSV with interval starts in UTC."""
    from cdr_env.readers.series import read_series

    options = {
        "where": _conditions(where or []),
        "time_column": time_column,
        "timezone": timezone,
        "stamps": stamps,
        "date_order": date_order,
        "decimal": decimal,
        "missing": missing,
        "duplicates": duplicates,
        "max_gap_hours": max_gap_hours,
        "year": year,
        "skipped_hour": skipped_hour,
        "member": member,
        "sheet": sheet,
        "encoding": encoding,
    }
    given = {name: value for name, value in options.items() if value is not None}
    series = read_series(file, column, **given)
    times = [f"{start}Z" for start in series.starts.astype(str)]
    for note in series.notes:
        print(f"note: {note}", file=sys.stderr)
    if json:
        lengths, notes = series.lengths_s, series.notes
        print_json({"time": times, "value": series.values, "length_s": lengths, "notes": notes})
    else:
        rows = zip(times, series.values.tolist(), strict=True)
        print("\n".join(["time,value", *(f"{time},{value}" for time, value in rows)]))


def _conditions(where: list[str]) -> dict[str, str]:
    conditions: dict[str, str] = {}
    for condition in where:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where {condition!r}: expected COLUMN=VALUE")
        if conditions.setdefault(name, value) != value:
            raise InputError(f"--where gives two values for {name!r}, and no row can have both")
    return conditions
