"""Real downloads, against totals that were worked out without this reader."""

import numpy as np
import pytest

from cdr_env.readers.series import read_series

SMARD = "Photovoltaik [MWh] Berechnete Auflösungen"
NODE = ["--where", "NODE=NP15SLAK_5_N001", "--where", "LMP_TYPE=LMP"]
EIA = ("eia930_balance.csv", "Demand Forecast (MW)")
EIA_RESULT = (9, "2020-07-01T05", 8981)
CAISO_RESULT = (721, "2019-11-01T07", 30191.83266)
ENTSOE = ("entsoe_load_ch_2019.csv", "Actual Total Load [MW] - BZN|CH")
CHICAGO = ["--timezone", "America/Chicago"]
ERCOT = ("ercot_load_20141102_dst.csv", "TOTAL")
NSRDB = ("nsrdb_psm3_2017.csv", "Temperature")


@pytest.mark.parametrize(
    ("file", "column", "flags", "count", "first", "total"),
    [
        (*ENTSOE, [], 8760, "2018-12-31T23", 63_405_431),
        (*ENTSOE, ["--timezone", "Europe/Zurich"], 8760, "2018-12-31T23", 63_405_431),
        (
            *("smard_wind_pv_forecast_2023.csv", SMARD, ["--timezone", "Europe/Berlin"]),
            *(8760, "2022-12-31T23", 55_481_932.25),
        ),
        (*ERCOT, CHICAGO, 25, "2014-11-02T05", 734_920.31),
        (*ERCOT, [*CHICAGO, "--time-column", "OperDay"], 25, "2014-11-02T05", 734_920.31),
        (*ERCOT, [*CHICAGO, "--stamps", "end"], 25, "2014-11-02T05", 734_920.31),
        ("caiso_oasis_dam_lmp_201911.csv", "MW", NODE, *CAISO_RESULT),
        ("caiso_oasis_dam_lmp_201911.csv", "MW", [*NODE, "--stamps", "end"], *CAISO_RESULT),
        (*NSRDB, [], 1997, "2017-01-01T07", -11_105.6),
        (*NSRDB, ["--timezone", "Etc/GMT+7"], 1997, "2017-01-01T07", -11_105.6),
        (*EIA, [], *EIA_RESULT),
        (*EIA, CHICAGO, *EIA_RESULT),
        (*EIA, [*CHICAGO, "--time-column", "Local Time at End of Hour"], *EIA_RESULT),
    ],
)
def test_downloads(cdr, outside_data, file, column, flags, count, first, total):
    result = cdr("profile", outside_data / "downloads" / file, "--column", column, *flags)
    assert result.code == 0, result.err
    times, values = zip(*(line.split(",") for line in result.out.splitlines()[1:]), strict=True)
    assert (len(times), times[0]) == (count, f"{first}:00:00Z")
    assert sum(map(float, values)) == pytest.approx(total, abs=1e-5)
    assert len(set(np.diff(np.array([time[:-1] for time in times], "datetime64[s]")))) == 1


def test_two_years_of_texas_match_pandas(outside_data):
    import pandas as pd

    path = outside_data / "ercot_2020_2021.csv"
    series, frame = read_series(path, "wind"), pd.read_csv(path)
    assert (series.starts == pd.to_datetime(frame.time, utc=True).values).all()
    assert series.values == pytest.approx(frame.wind.to_numpy(), abs=1e-15)
    assert series.notes == ()
