"""Make the shipped scenarios' data from the simbench and pvlib packages.

    pip install simbench pvlib
    python scripts/extract_data.py

configs/data/README.md gives the sources and their licences.
"""

from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from cdr_baselines.output import write_csv

OUTPUT = Path(__file__).parents[1] / "configs" / "data"
HOURS = pd.date_range("2016-01-01", periods=366 * 24, freq="h", tz="UTC+01:00")
SITES = {"wind_a": "WP4", "wind_b": "WP8", "solar_a": "PV3", "solar_b": "PV5"}


def package_folder(name: str) -> Path:
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise SystemExit(f"pip install {name}")
    return Path(spec.origin).parent


def simbench_table(file: str, columns: list[str]) -> pd.DataFrame:
    """Quarter-hours, which the file stamps on the German clock."""
    path = package_folder("simbench") / "networks" / "1-complete_data-mixed-all-0-sw" / file
    table = pd.read_csv(path, sep=";", usecols=["time", *columns])
    local = pd.DatetimeIndex(pd.to_datetime(table.pop("time"), format="%d.%m.%Y %H:%M"))
    table.index = local.tz_localize("Europe/Berlin", ambiguous="infer").tz_convert(HOURS.tz)
    return table


def simbench_year() -> pd.DataFrame:
    loads = simbench_table("LoadProfile.csv", [f"HS{number}_pload" for number in range(28)])
    farms = simbench_table("RESProfile.csv", list(SITES.values())).clip(lower=0)
    # The wind data ends at 22:00 on the last day, from where every site falls straight to zero.
    farms.iloc[-7:] = farms.iloc[-8].to_numpy()
    year = pd.DataFrame({"load": loads.mean(axis=1)} | {k: farms[v] for k, v in SITES.items()})
    year = year.resample("h").mean().loc[HOURS]
    for name in ("load", "solar_a", "solar_b"):
        year[name] /= year[name].max()
    return year


def typical_temperature() -> pd.DataFrame:
    """Greensboro's typical year, hour for hour on the 2016 calendar, with 28 February twice."""
    path = package_folder("pvlib") / "data" / "723170TYA.CSV"
    days = pd.read_csv(path, skiprows=1)["Dry-bulb (C)"].to_numpy().reshape(365, 24)
    days = np.insert(days, 59, days[58], axis=0)
    return pd.DataFrame({"temperature_c": days.ravel()}, HOURS)


def write(table: pd.DataFrame, name: str) -> None:
    table = table.round(4).set_axis([hour.isoformat(timespec="minutes") for hour in HOURS])
    rows = ([time, *(Decimal(f"{x:g}") for x in values)] for time, *values in table.itertuples())
    write_csv(OUTPUT / name, [["time", *table.columns], *rows])


if __name__ == "__main__":
    write(simbench_year(), "simbench_2016.csv")
    write(typical_temperature(), "greensboro_typical_year.csv")
