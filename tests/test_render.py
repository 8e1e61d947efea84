"""Pictures of the network."""

import subprocess
import sys
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from PIL import Image
from scipy.optimize import check_grad
from scipy.spatial.distance import pdist

import cdr_env
from cdr_env import InputError, render


def test_each_bus_has_the_colour_of_its_intensity(monkeypatch):
    figures = []
    canvas = render.FigureCanvasAgg
    monkeypatch.setattr(render, "FigureCanvasAgg", lambda f: figures.append(f) or canvas(f))
    env = gymnasium.make("cdr_env/Central-v0", scenario="paper39", render_mode="rgb_array")
    env.reset(seed=0)
    env.step(np.linspace(-1, 1, 8, dtype=np.float32))
    frame, scenario, period = env.render(), env.unwrapped.scenario, env.unwrapped.history[0]
    assert (frame.shape, frame.dtype) == ((480, 800, 3), np.uint8)

    network, users, *_ = figures[-1].axes
    x, y = network.transData.transform(render.lay_out(scenario.network)).round().astype(int).T
    shown = frame[len(frame) - y - 6, x]  # below the bus's name
    share = period.intensity_kg_per_mwh / scenario.emergency_kg_per_mwh
    assert np.ptp(share) > 0.9
    np.testing.assert_allclose(shown, render.COLOURS(share, bytes=True)[:, :3], atol=10)
    np.testing.assert_allclose(users.containers[1].datavalues, period.user_load_mw)


def test_rendering_works_from_reset_to_the_end_and_changes_nothing():
    options = {"overrides": {"time": {"episode_steps": 2, "horizon_steps": 2}}}
    drawn = cdr_env.parallel_env("year39", render_mode="rgb_array", **options)
    plain = cdr_env.parallel_env("year39", **options)
    with pytest.raises(InputError, match="reset"):
        drawn.render()
    for env in (drawn, plain):
        env.reset(seed=3)
    first = drawn.render()
    for env in (drawn, plain, drawn, plain):
        env.step(env.default_actions())
    assert not np.array_equal(drawn.render(), first)
    assert [period.cost for period in drawn.history] == [period.cost for period in plain.history]
    assert plain.render() is None


@pytest.mark.parametrize(
    ("buses", "branches"),
    [
        (1, []),
        (3, []),
        (6, [(0, 1), (0, 1), (0, 2), (0, 3), (4, 5)]),
        (700, [(k // 2, k) for k in range(1, 700)]),
    ],
)
def test_any_network_gets_a_place_for_each_bus(buses, branches):
    ends = np.array(branches, int).reshape(-1, 2)
    network = replace(
        cdr_env.load_scenario("paper39").network,
        bus_names=("bus",) * buses,
        branch_names=("line",) * len(ends),
        from_bus=ends[:, 0],
        to_bus=ends[:, 1],
    )
    xy = render.lay_out(network)
    assert xy.shape == (buses, 2)
    assert np.isfinite(xy).all()
    assert (pdist(xy) > (0.5 if buses < 10 else 0)).all()


def test_the_gradient_of_stress():
    hops = np.abs(np.arange(4.0) - np.arange(4.0)[:, None])
    start = np.random.default_rng(0).normal(size=8)
    value, gradient = (lambda x, k=k: render._stress(x, hops)[k] for k in range(2))
    assert check_grad(value, gradient, start) < 1e-5


def test_matplotlib_waits_for_the_first_picture_and_pyplot_is_never_used():
    script = """
import sys, cdr_env
env = cdr_env.parallel_env("paper39", render_mode="rgb_array")
env.reset(0)
assert "matplotlib" not in sys.modules
env.render()
assert "matplotlib" in sys.modules and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_gif_has_a_frame_for_each_period_and_the_results_are_the_same(cdr, tmp_path):
    (tmp_path / "short.yaml").write_text(
        "format: 1\nextends: year39\ntime: {episode_steps: 2, horizon_steps: 2}\n"
    )
    run = ["run", tmp_path / "short.yaml", "--policy", "greedy", "--json"]
    assert cdr(*run, "--gif", tmp_path / "day.gif").json() == cdr(*run).json()
    with Image.open(tmp_path / "day.gif") as gif:
        assert (gif.n_frames, gif.size) == (2, (800, 480))
    refused = cdr(*run, "--gif", tmp_path / "missing" / "day.gif")
    assert (refused.code, refused.out) == (2, "")
    assert "--gif" in refused.err


def test_stores_show_their_charge_export_and_carbon(monkeypatch):
    figures = []
    canvas = render.FigureCanvasAgg
    monkeypatch.setattr(render, "FigureCanvasAgg", lambda f: figures.append(f) or canvas(f))
    battery = {"kind": "battery", "buses": [4, 16], "load_mw": 50, "power_mw": 200}
    overrides = {"users": [battery | {"energy_mwh": 2000}]}
    env = cdr_env.parallel_env("paper39", overrides=overrides, render_mode="rgb_array")
    env.reset(seed=0)
    for action in (1.0, -1.0):
        env.step({"load_4": [action], "load_16": [0.5]})
    env.render()
    (_, users, stores, _), period = figures[-1].axes, env.history[-1]
    np.testing.assert_allclose(users.containers[1].datavalues, [-150, 150])
    np.testing.assert_allclose(stores.containers[1].datavalues, period.device_state / 2000)
    first, second = (f"{render._amount(kg / 1000)} t" for kg in period.stored_kg)
    assert period.stored_kg.any()
    assert [text.get_text() for text in stores.texts] == ["-200 MW", first, "+100 MW", second]
