"""EnergyPlus weather files."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from cdr_env import load_scenario
from cdr_env.errors import InputError
from cdr_env.readers.series import read_series

DRY_BULB = "Dry Bulb Temperature"
REST = "1.0,80,100000,0,1415,280,0,0,0,0,0,0,0,200,4.0,8,6,15.0,600,9,999999999,0,0.06,0,88,0,0,0"


def epw(days, minutes=(60,), zone="1.0"):
    """The dry bulb temperature rises by a tenth of a degree in each row."""
    times = [(day, hour, minute) for day in days for hour in range(1, 25) for minute in minutes]
    rows = (f"{d},{h},{m},?9?9,{n / 10},{REST}" for n, (d, h, m) in enumerate(times))
    head = [f"LOCATION,Town,-,XXX,TMY,000000,50.0,5.0,{zone},10.0", 'COMMENTS 1,"made up; a test"']
    return "\n".join([*head, f"DATA PERIODS,1,{len(minutes)},Data,Sunday, 1/ 1,12/31", *rows])


def means(count):
    """Of `epw`'s temperature over each interval. The first has no reading at its start."""
    return np.maximum(np.arange(count) - 0.5, 0) / 10


@pytest.fixture
def read(tmp_path):
    def read(text, column=DRY_BULB, **options):
        (tmp_path / "town.epw").write_text(text)
        return read_series(tmp_path / "town.epw", column, **options)

    return read


@pytest.mark.parametrize("minutes", [(60,), (0,), (30, 60), (15, 30, 45, 0), (0, 15, 30, 45)])
@pytest.mark.parametrize("zone", ["1.0", "-3.5", "5.75", "0"])
def test_rows_end_their_intervals_in_standard_time(read, minutes, zone):
    series = read(epw(["2021,3,28", "2021,3,29"], minutes, zone), timezone="Europe/Paris")
    first = pd.Timestamp("2021-03-28") - pd.Timedelta(hours=float(zone))
    times = pd.date_range(first, periods=48 * len(minutes), freq=f"{60 // len(minutes)}min")
    assert (series.starts == times.values).all()
    assert set(series.lengths_s) == {3600 // len(minutes)}
    assert series.values == pytest.approx(means(len(times)))


def test_fields_keep_their_positions_also_when_a_spreadsheet_saved_the_file(read):
    text = epw(["2021,1,1"])
    assert read(text, "#7").values[5] == 0.45
    assert read(text, "#22").values[0] == read(text, "wind speed").values[0] == 4
    assert read(text.replace(",", ";").replace(".", ",")).values[5] == 0.45


def test_a_typical_year_and_leap_days(read):
    typical, leap = epw(["1996,2,28", "1987,3,1"]), epw(["1996,2,28", "1996,2,29", "1987,3,1"])
    assert read(typical, year=2019).end == np.datetime64("2019-03-01T23")
    assert len(read(leap, year=2020).values) == 72
    for text, year, cause in [
        (typical, None, "for a typical year, give --year"),
        (typical, 2020, "with no 29 February"),
        (leap, 2019, "row 28: 29 February is not a date in 2019"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(text, year=year)


def test_each_field_has_its_own_mark_of_no_value(read):
    text = epw(["2021,1,1"]).replace("?9?9,0.5,1.0,80", "?9?9,99.9,1.0,99.9")
    series = read(text)
    assert series.values[4:6].tolist() == [0.35, 0.6]
    assert "1 gap(s)" in series.notes[0]
    assert read(text, "Relative Humidity").values[5] == (80 + 99.9) / 2
    with pytest.raises(InputError, match="has no values"):
        read(text.replace(",0.06,", ",0.999,"), "Aerosol Optical Depth")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("PERIODS,1,1", "PERIODS,1,2", "row 4.*states 2 row.*has 1"),
        ("PERIODS,1,1", "PERIODS,1,7", "row 3.*divides 60"),
        ("2021,1,1,1,", "2021,1,1,0,", "row 4.*hour from 1 to 24"),
        ("2021,", "0,", "--year"),
        ("2021,", "2300,", "2300 is outside the limit of 1900 to 2200"),
        ("?9,0.5,", "?9,inf,", "row 9.*not a number"),
        ("5.0,1.0,10.0", "5.0,,10.0", "--timezone"),
    ],
)
def test_what_breaks_the_format_is_refused(read, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(epw(["2021,1,1"]).replace(old, new))


@pytest.mark.parametrize("column", [DRY_BULB, "#7"])
def test_the_files_that_come_with_it_in_a_zip_archive_are_passed_over(tmp_path, column):
    with zipfile.ZipFile(tmp_path / "town.zip", "w") as archive:
        archive.writestr("town.epw", epw(["2021,1,1"]))
        archive.writestr("town.stat", f" {DRY_BULB}\tJan\tFeb\n\tMaximum\t9.1\t12.0\n")
        archive.writestr("town.pvsyst", "Year,Month,Day,Hour,Minute,GHI,DHI\n2021,1,1,1,30,0,0\n")
    series = read_series(tmp_path / "town.zip", column)
    assert series.values == pytest.approx(means(24))
    assert "passed over 'town.pvsyst', 'town.stat'" in " ".join(series.notes)


def test_in_a_scenario(tmp_path):
    with zipfile.ZipFile(tmp_path / "town.zip", "w") as archive:
        archive.writestr("town.epw", epw(["1995,1,1"], zone="0"))
        archive.writestr("other.epw", epw(["1995,1,1"]))
    (tmp_path / "town.yaml").write_text(
        "extends: paper39\ntime: {timezone: UTC}\nprofiles:\n"
        f"  air: {{file: town.zip, member: town.epw, column: {DRY_BULB}, year: 2019}}\n"
    )
    profiles = load_scenario(tmp_path / "town.yaml").profiles
    assert profiles.actual[:4, profiles.names.index("air")] == pytest.approx([0.025, 0.2, 0.4, 0.6])


def test_radiation_is_already_over_its_hour(read):
    text = epw(["2021,1,1"]).replace("?9,0.5,1.0,80,100000,0,1415,280,0", "?9,0.5,1,80,1,0,1,1,300")
    assert read(text, "Global Horizontal Radiation").values[4:7].tolist() == [0, 300, 0]


def test_a_file_over_the_limit_is_refused_before_any_row_is_converted(read, monkeypatch):
    monkeypatch.setattr("cdr_env.readers.series.sheets.MAX_CELLS", 500)
    with pytest.raises(InputError, match="over the limit of 500 cells"):
        read(epw(["2021,1,1"]).replace("2021,1,1,1,", "2021,1,1,0,"))
