"""Files that have rows in the hour that the clocks skip."""

import numpy as np
import pandas as pd
import pytest

from cdr_env.errors import InputError
from cdr_env.readers.series import read_series

PARIS = {"timezone": "Europe/Paris"}


def save(path, values, minutes=60, header="t"):
    times = pd.date_range("2019-03-31", periods=len(values), freq=f"{minutes}min")
    times += pd.Timedelta(minutes=minutes * (header == "end"))
    pd.DataFrame({header: times, "v": values}).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("header", ["t", "end"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("copied", [1, 2])
def test_copies_of_the_hour_before_or_after_are_left_out(tmp_path, header, minutes, copied):
    true = np.arange(23 * 60 // minutes).reshape(23, -1)
    path = save(tmp_path / "f.csv", np.insert(true, 2, true[copied], 0).ravel(), minutes, header)
    series = read_series(path, "v", **PARIS)
    assert series.values.tolist() == true.ravel().tolist()
    assert (series.start, series.end) == tuple(np.array(["2019-03-30T23", "2019-03-31T22"], "M8"))
    assert f"left out {60 // minutes} row(s)" in series.notes[0]


@pytest.mark.parametrize(
    "values", [list(range(24)), [0] * 7 + list(range(1, 12)) + [0] * 6, [1, 2, 3, 3, 4]]
)
def test_values_that_may_be_true_need_the_option(tmp_path, values):
    path = save(tmp_path / "f.csv", values)
    with pytest.raises(InputError, match=r"row 4.*--skipped-hour drop.*--timezone"):
        read_series(path, "v", **PARIS)
    series = read_series(path, "v", skipped_hour="drop", **PARIS)
    assert series.values.tolist() == values[:2] + values[3:]
