"""Bundles, and calls between entries."""

from typing import NamedTuple

import numpy as np
import pytest

from cdr_env.compiled import Rows, call_at, entry


class Inner(NamedTuple):
    row: np.ndarray
    cube: np.ndarray


class Outer(NamedTuple):
    line: np.ndarray
    inner: Inner


@entry
def _fill(outer, value):
    outer.inner.row.total = outer.line.sum() + outer.inner.cube[1, 2, 3] + outer.inner.cube.size
    outer.inner.cube[1, 0, :] = value
    return value > 0


@entry
def _fill_one(rows, index, address):
    return call_at(address, rows[index], 2.5)


def test_compiled_code_reads_and_writes_one_row_of_a_bundle_through_another_entry():
    cube = np.arange(72.0).reshape(3, 2, 3, 4)
    whole = Outer(np.arange(6).reshape(3, 2), Inner(np.zeros(3, [("total", "f8")]), cube.copy()))
    assert _fill_one(Rows(whole), 2, _fill.address(Rows(whole)[0], 0.0))
    assert whole.inner.row["total"].tolist() == [0, 0, 4 + 5 + 71 + 24]
    cube[2, 1, 0] = 2.5
    assert (whole.inner.cube == cube).all()


def test_an_array_with_gaps_is_refused():
    with pytest.raises(TypeError, match="contiguous"):
        _fill(Outer(np.arange(6)[::2], Inner(np.zeros(1), np.zeros(1))), 1.0)
