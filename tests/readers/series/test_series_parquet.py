"""Parquet's types."""

import subprocess
import sys
import uuid

import numpy as np
import pandas as pd
import pytest

from cdr_env.errors import InputError
from cdr_env.readers.series import read_series

HOURS = pd.date_range("2024-01-01", periods=48, freq="h", tz="UTC")


@pytest.mark.parametrize("name", ["a.parquet", "a.pq"])
@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "-05:00"])
def test_times_that_look_like_ends_need_stamps_under_any_suffix(tmp_path, name, zone):
    ends = pd.date_range("2024-01-01 01:00", periods=48, freq="h", tz=zone)
    pd.DataFrame({"time": ends, "x": range(48)}).to_parquet(tmp_path / name)
    with pytest.raises(InputError, match="--stamps"):
        read_series(tmp_path / name, "x")
    starts = read_series(tmp_path / name, "x", stamps="end").starts
    assert (starts == (ends - pd.Timedelta(hours=1)).values).all()


@pytest.mark.parametrize("frequency", ["15min", "h", "D", "W", "M"])
def test_periods_are_read_by_their_starts(tmp_path, frequency):
    periods = pd.period_range("2024-01-01", periods=10, freq=frequency, name="date")
    pd.DataFrame({"x": range(10)}, periods).to_parquet(tmp_path / "a.parquet")
    series = read_series(tmp_path / "a.parquet", "x", timezone="UTC")
    assert (series.starts == periods.start_time.values).all()
    assert series.end == (periods[-1] + 1).start_time


def test_periods_in_a_process_that_has_not_registered_their_type(tmp_path):
    days = pd.period_range("2024-01-01", periods=10, freq="D", name="date")
    pd.DataFrame({"x": range(10)}, days).to_parquet(tmp_path / "a.parquet")
    code = "from cdr_env.readers.series import read_series as r; "
    code += "print(r('a.parquet', 'x', timezone='UTC').start)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)[:10] == b"2024-01-01"


@pytest.mark.parametrize(
    "values",
    [
        pd.array([True, False] * 24),
        np.array([1, 0] * 24, np.float16),
        pd.Categorical([1.0, 0.0] * 24),
    ],
)
def test_values_of_other_types_beside_columns_that_are_not_text(tmp_path, values):
    unused = {
        "id": [uuid.UUID(int=2**127 + k).bytes for k in range(48)],
        "band": pd.interval_range(0, 48),
        "none": None,
    }
    pd.DataFrame({"time": HOURS, "x": values, **unused}).to_parquet(tmp_path / "a.parquet")
    assert read_series(tmp_path / "a.parquet", "x").values.tolist() == [1, 0] * 24


def test_a_duration_beside_a_date_is_a_time_of_day(tmp_path):
    columns = {"date": HOURS.date, "time": (HOURS - HOURS.normalize()).as_unit("s"), "x": range(48)}
    pd.DataFrame(columns).to_parquet(tmp_path / "a.parquet")
    assert (read_series(tmp_path / "a.parquet", "x", timezone="UTC").starts == HOURS.values).all()
