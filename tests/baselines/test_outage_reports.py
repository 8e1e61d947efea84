"""The commands and the picture show an episode's outages and draws."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import cdr_env
from cdr_env import render

FAILING = """
extends: paper39
time: {horizon_steps: 2}
profiles: {load: {vary: {scale: [0.9, 0.9]}}}
outages:
  - {generators: [coal_35], branches: [line 3], start_hour: 2, hours: 3}
  - {branches: [trafo 0], mean_hours_to_failure: 2, mean_hours_to_repair: 99}
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "failing.yaml").write_text(FAILING)
    return tmp_path / "failing.yaml"


def test_the_commands_report_outages_and_draws(cdr, file):
    assert cdr("validate", file, "--json").json()["branches_that_cannot_fail"] == ["trafo 0"]
    result = cdr("run", file, "--json").json()
    assert result["generator_outage_hours"] == {"coal_35": 4}
    assert result["branch_outage_hours"] == {"line 3": 4}
    assert result["draws"] == {"load.scale": 0.9, "load.offset": 0}
    shown = cdr("run", file).out
    assert all(name in shown for name in ("coal_35", "line 3", "load.scale"))


def test_the_report_shows_outages(cdr, file, tmp_path):
    options = "--policies", "greedy", "--workers", 0, "-o", tmp_path, "--json"
    outages = cdr("benchmark", file, *options).json()["outages"]
    assert outages["branch"] == {"episodes": 1, "hours": 4}
    assert "episodes with an outage" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_picture_marks_an_outage_once_it_has_begun(file):
    env, marked = cdr_env.parallel_env(file, render_mode="rgb_array"), []
    env.reset(seed=0)
    for _ in range(2):
        env.step(env.default_actions())
        marked.append(
            (env.render() == np.round(np.multiply(to_rgb(render.OUT), 255))).all(-1).any()
        )
    assert marked == [False, True]


def test_a_unit_that_can_export_is_out_once(cdr, tmp_path):
    outage = "{generators: [ext_grid 0], start_hour: 11, hours: 3}"
    (file := tmp_path / "s.yaml").write_text(f"extends: feeder33\noutages: [{outage}]")
    assert cdr("run", file, "--json").json()["generator_outage_hours"] == {"ext_grid 0": 3}
