"""CSV files keep users' text as text."""

import csv
import json
import re
from pathlib import Path

import pytest

from cdr_baselines.output import write_csv

ROOT = Path(__file__).parents[2]


def read(path, **options):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file, **options))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-a", "@a", " =1", "\t1", "\r1", "\n=1"])
def test_a_formula_gets_an_apostrophe_and_a_negative_number_does_not(tmp_path, text):
    write_csv(tmp_path / "a.csv", [[text, "b", "c"], [-1.5, None, float("nan")]])
    assert read(tmp_path / "a.csv") == [[f"'{text}", "b", "c"], ["-1.5", "", ""]]


@pytest.mark.parametrize("text", ["a\rb", "a\nb", 'a,"b', "a;=1", "é"])
def test_other_text_stays_whole_in_its_cell(tmp_path, text):
    write_csv(tmp_path / "a.csv", [[text], [text]])
    assert read(tmp_path / "a.csv") == read(tmp_path / "a.csv", delimiter=";") == [[text]] * 2


def test_a_runs_history_holds_names_as_text(cdr, tmp_path):
    stores = [{"bus": 4, "name": n, "power_mw": 10, "energy_mwh": 40} for n in ("=1+1", "a\rb")]
    (file := tmp_path / "s.yaml").write_text(json.dumps({"extends": "paper39", "storage": stores}))
    assert cdr("run", file, "--history", tmp_path).code == 0
    header, *rows = read(tmp_path / "store.csv")
    assert [row[header.index("store")] for row in rows] == ["'=1+1", "a\rb"] * 12


def test_no_other_code_writes_csv():
    files = [f for name in ("cdr_env", "baselines", "scripts") for f in (ROOT / name).rglob("*.py")]
    writes = re.compile(r"to_csv\(|csv\.(Dict)?[wW]riter|savetxt")
    assert [f.name for f in files if writes.search(f.read_text("utf-8"))] == ["output.py"]
