import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdr_env.errors import InputError
from cdr_env.readers.series import TimeSeries, resample

START = np.datetime64("2021-01-01T00:00:00")
MINUTE = np.timedelta64(60, "s")


def series(starts, lengths, values):
    """Times are in minutes."""
    return TimeSeries(START + np.array(starts) * MINUTE, 60 * np.array(lengths), np.array(values))


@given(
    st.lists(st.tuples(st.integers(1, 200), st.floats(-1e3, 1e3)), min_size=1, max_size=20),
    st.sampled_from([1, 5, 15, 60, 120]),
    st.booleans(),
)
def test_means_match_those_taken_minute_by_minute(rows, step, energy):
    lengths, values = map(np.array, zip(*rows, (120, 1.0), strict=True))
    by_minute = np.repeat(values * 60 / lengths if energy else values, lengths)
    expected = by_minute[: len(by_minute) // step * step].reshape(-1, step).mean(axis=1)
    result = resample(series(lengths.cumsum() - lengths, lengths, values), step / 60, energy=energy)
    assert result.values == pytest.approx(expected, abs=1e-9)
    assert (result.starts == START + np.arange(len(expected)) * step * MINUTE).all()


def test_a_finer_step_repeats_values_exactly():
    hourly = series([0, 60], [60, 60], [0.1, 0.7])
    assert resample(hourly, 1 / 3).values.tolist() == [0.1] * 3 + [0.7] * 3


def test_a_straight_line_bridges_a_gap():
    gapped = series([0, 180], [60, 60], [1.0, 4.0])
    assert resample(gapped, 1).values == pytest.approx([1, 2, 3, 4])
    assert resample(gapped, 1, start=START + 30 * MINUTE, steps=1).values == pytest.approx([1.375])


@pytest.mark.parametrize(
    ("step", "window", "message"),
    [
        (3, {}, "does not cover"),
        (1, {"steps": 3}, "does not cover"),
        (1, {"start": START - MINUTE}, "does not cover"),
        (0, {}, "whole number of seconds"),
        (float("nan"), {}, "whole number of seconds"),
    ],
)
def test_refusals(step, window, message):
    with pytest.raises(InputError, match=message):
        resample(series([0, 60], [60, 60], [1.0, 2.0]), step, **window)
