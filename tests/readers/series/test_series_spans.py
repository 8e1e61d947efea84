"""Rows that state their ends, and rows that state no time at all."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdr_env.errors import InputError
from cdr_env.readers.series import read_series


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("spans") / "a.csv"

    def read(*lines, timezone="UTC", **options):
        path.write_text("\n".join(lines) + "\n")
        return read_series(path, "x", timezone=timezone, **options)

    return read


@given(
    hours=st.lists(st.integers(4, 60), min_size=2, max_size=9),
    day=st.sampled_from(["2024-03-29", "2024-05-06", "2024-10-25"]),
)
def test_blocks_of_any_length_leave_no_gap(read, hours, day):
    edges = pd.Timestamp(day) + pd.to_timedelta(np.cumsum([0, *hours]), "h")
    edges += pd.to_timedelta(1 * (edges.hour == 2), "h")  # the hour that is skipped or repeated
    rows = (f"{start},{end},{k}" for k, (start, end) in enumerate(pairwise(edges)))
    series = read("Start,End,x", *rows, timezone="Europe/Berlin")
    utc = edges.tz_localize("Europe/Berlin").values.astype("datetime64[s]")
    assert (series.starts == utc[:-1]).all()
    assert (series.lengths_s == np.diff(utc).astype(int)).all()


@pytest.mark.parametrize(
    ("header", "rows", "hours"),
    [
        ("Date,Start,End", ["2024-05-06,07:00,21:00", "2024-05-06,21:00,07:00"], [14, 10]),
        ("Date,Time", ["2024-05-06,00:00 - 07:00", "2024-05-06,07:00 - 24:00"], [7, 17]),
        ("Start,End", ["2024-01-01,2024-01-31", "2024-02-01,2024-02-03"], [744, 72]),
        ("Start,End", ["2024-01-01,2024-02-01", "2024-02-01,2024-02-03"], [744, 48]),
        ("Date,Start,End", ["2024-05-06,00:00,08:00", "2024-05-06,10:00,12:00"], [8, 2]),
    ],
)
def test_a_row_lasts_until_its_stated_end(read, header, rows, hours):
    series = read(f"{header},x", *(f"{row},1" for row in rows))
    assert (series.lengths_s / 3600).tolist() == hours


@pytest.mark.parametrize(
    "second",
    [
        "2024-05-06 20:00,2024-05-06 21:00",
        "2024-05-07 06:00,2024-05-09 06:00",
        "2024-05-06 18:00,2024-05-06 19:00",
    ],
)
def test_rows_that_overlap_are_refused_and_named(read, second):
    with pytest.raises(InputError, match=r"overlap: row 2 lasts until 2024-05-07T07.* row 3 "):
        read("Start,End,x", "2024-05-06 18:00,2024-05-07 07:00,4", f"{second},8", duplicates="sum")


@pytest.mark.parametrize(
    ("head", "row", "year", "zone", "first"),
    [
        (["x,other"], "{0},9", 2030, "UTC-5", "2030-01-01T05"),
        (["x"], "{0}", 2030, "America/New_York", "2030-01-01T05"),
        (["Hour;x", "h;MW"], "{1};{0}", 2028, "Australia/Sydney", "2027-12-31T14"),
    ],
)
def test_a_year_of_rows_without_times_is_in_standard_time(read, head, row, year, zone, first):
    hours = np.arange(8784 if year == 2028 else 8760)
    lines = [*head, *(row.format(k % 7, k + 1) for k in hours)]
    series = read(*lines, year=year, timezone=zone)
    assert (series.starts == np.datetime64(first) + hours).all()
    assert (series.values == hours % 7).all()
    with pytest.raises(InputError, match="--year"):
        read(*lines, year=2028 + 2030 - year)


@pytest.mark.parametrize("first", [["100,NEM12,202406030900,A,B"], []])
def test_meter_data_in_nem12_is_refused_by_name(read, first):
    with pytest.raises(InputError, match="NEM12 format, which is not read"):
        read(*first, "200,XXXXXXXXXX,x,x,x,N1,M,kWh,30,", "300,20240601" + ",0.1" * 48 + ",A,,,,")
