"""Bundles, calls between entries, and the cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import cdr_env
from cdr_env.compiled import Rows, call_at, entries, entry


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


@pytest.fixture
def copy(tmp_path):
    source = Path(cdr_env.__file__).parent
    shutil.copytree(source, tmp_path / "cdr_env", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


@pytest.mark.parametrize(
    ("edited", "changes"),
    [
        ("devices/viability.py", [False, True]),
        ("dispatch/fast/barrier.py", [True, False]),
        ("dispatch/problem.py", [True, True]),
        ("compiled/kernels.py", [True, True]),
        ("render.py", [False, False]),
    ],
)
def test_an_edit_compiles_only_the_parts_that_it_reaches(copy, monkeypatch, edited, changes):
    monkeypatch.setattr(entries, "_ROOT", copy)
    parts = ["cdr_env.dispatch.fast.solve", "cdr_env.simulation.game"]
    before = [entries._source_digest(part) for part in parts]
    with open(copy / "cdr_env" / edited, "a") as file:
        file.write("# an edit\n")
    after = [entries._source_digest(part) for part in parts]
    assert [old != new for old, new in zip(before, after, strict=True)] == changes


def test_without_a_writable_cache_it_compiles_and_says_so(copy):
    for package in list(copy.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()  # a file in a folder's place stops even root
    (copy / "home").touch()
    code = "import cdr_env; print(cdr_env.carbon_intensity(2, [0], [1], [9], [-9], [0], [9], [7]))"
    variables = {"PATH": os.environ["PATH"], "HOME": str(copy / "home")}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=copy, env=variables, capture_output=True, text=True
    )
    assert done.stdout == "[7. 7.]\n"
    assert "NUMBA_CACHE_DIR" in done.stderr
    assert "compiling" in done.stderr
