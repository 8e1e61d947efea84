"""The quick way through a Parquet file gives what reading it as text gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdr_env.errors import InputError
from cdr_env.readers.series import SeriesOptions, read_series
from cdr_env.readers.series.typed import read_typed

FLAWS = {
    "gap": lambda table: table.drop(index=3),
    "missing": lambda table: table.assign(load=table["load"].where(table.index != 3)),
    "no time": lambda table: table.assign(time=table["time"].where(table.index != 3)),
    "placeholder": lambda table: table.assign(load=table["load"].where(table.index != 3, -9999)),
    "backwards": lambda table: table[::-1],
    "ends": lambda table: table.rename(columns={"time": "interval_end"}),
    "no zone": lambda table: table.assign(time=table["time"].dt.tz_localize(None)),
    "single": lambda table: table.astype({"load": "float32"}),
}


def outcome(path):
    try:
        series = read_series(path, "load")
    except InputError as error:
        return str(error).replace(path.name, "")
    return series.starts.tolist(), series.lengths_s.tolist(), series.values.tolist()


@settings(max_examples=60)
@given(
    st.sampled_from([None] * 8 + list(FLAWS)),
    st.sampled_from(["UTC", "Europe/Berlin", "-08:00"]),
    st.sampled_from(["5min", "1h", "24h"]),
    st.sampled_from(["ms", "us", "ns"]),
    st.sampled_from([float, np.int8]),
    st.integers(0, 1000),
)
def test_both_ways_agree(tmp_path_factory, flaw, zone, step, unit, kind, seed):
    times = pd.date_range("2024-03-30 22:00", periods=9, freq=step, tz=zone, unit=unit)
    values = np.random.default_rng(seed).uniform(-99, 99, 9).astype(kind)
    table = pd.DataFrame({"time": times, "other": 1.0, "load": values})
    quick = tmp_path_factory.mktemp("typed") / "load.parquet"
    for path in (quick, quick.with_suffix(".bin")):
        (FLAWS[flaw](table.astype({"load": float})) if flaw else table).to_parquet(
            path, index=False
        )
    assert (read_typed(quick, SeriesOptions(column="load")) is None) == (flaw is not None)
    assert outcome(quick) == outcome(quick.with_suffix(".bin"))


def test_a_cut_file_is_refused_by_name(tmp_path):
    (tmp_path / "cut.parquet").write_bytes(b"PAR1 and nothing else")
    with pytest.raises(InputError, match=r"cut\.parquet"):
        read_series(tmp_path / "cut.parquet", "load")
