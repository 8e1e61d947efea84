"""Formulas compiled for SIMD lanes, against NumPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdr_env.dispatch.fast.lanes import (
    LANES,
    LaneRecord,
    Lanes,
    lanewise,
    one_earlier,
    one_later,
    shaped,
)


class Square(LaneRecord):
    value: Lanes = shaped(6, 6)


class Series(LaneRecord):
    value: Lanes
    earlier: Lanes
    later: Lanes


@lanewise
def overwrite(row):
    row.value = row.value.T - 2.0 * row.value[::-1] @ row.value


@lanewise
def shift(before, now, after):
    now.earlier, now.later = one_earlier(before.value, now.value), one_later(now.value, after.value)


@numba.njit
def run(squares, series):
    overwrite(squares)
    shift(series[0], series[1], series[2])


@given(st.integers(0, 10**6))
def test_a_formula_reads_the_values_that_it_overwrites(seed):
    squares = Square.zeros(3)
    squares["value"] = np.random.default_rng(seed).normal(size=squares["value"].shape)
    old = np.moveaxis(squares["value"], -1, 0).copy()
    run(squares, Series.zeros(3))
    expected = old.swapaxes(-1, -2) - 2.0 * old[..., ::-1, :] @ old
    assert np.moveaxis(squares["value"], -1, 0) == pytest.approx(expected)


def test_neighbouring_periods_are_found_across_packs():
    series = Series.zeros(3)
    series["value"] = np.arange(3 * LANES).reshape(3, LANES)
    run(Square.zeros(1), series)
    assert series[1]["earlier"].tolist() == list(range(LANES - 1, 2 * LANES - 1))
    assert series[1]["later"].tolist() == list(range(LANES + 1, 2 * LANES + 1))
