"""That `cdr speed` measures the right work. Its figures are not tested."""

import pytest

from cdr_baselines.studies import growth, speed


def test_the_command_reports_ratios_to_the_yardstick(cdr, monkeypatch):
    short = {"overrides": {"time": {"horizon_steps": 2}}}
    monkeypatch.setitem(speed.COMPARISONS, "paper39", lambda: speed.views("paper39", **short))
    views = cdr("speed", "--quick", "--rounds", 1, "--json").json()["comparisons"]["paper39"]
    assert list(views) == ["ipopt", "single", "vector"]
    for view in views.values():
        assert view["times_faster"] * view["microseconds"] == pytest.approx(
            views["ipopt"]["microseconds"]
        )
        assert view["fallbacks"] == 0


def test_growth_varies_what_it_says():
    sizes = {
        "horizon": lambda env: env.scenario.horizon_steps,
        "agents": lambda env: len(env.possible_agents),
        "environments": lambda env: env.num_envs,
        "buses": lambda env: env.scenario.network.n_buses,
    }
    for name, size_of in sizes.items():
        runners = growth.GROWTH[name]()
        assert [size_of(runner.env) for runner in runners.values()] == list(runners)
    assert growth.exponent({n: speed.Timing(3 * n**1.5) for n in (2, 5, 9)}) == pytest.approx(1.5)
