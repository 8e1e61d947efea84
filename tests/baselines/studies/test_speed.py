"""That `cdr speed` measures the right work. Its figures are not tested."""

import pytest

from cdr_baselines.studies import growth, speed


def test_the_command_divides_the_time_by_the_steps_of_all_episodes(cdr, monkeypatch):
    """On a clock that only resets, steps and IPOPT's solves advance, the figures are known."""
    now = [0.0]

    def advancing(function, seconds):
        def call(*arguments, **keywords):
            now[0] += seconds
            return function(*arguments, **keywords)

        return call

    def views():
        runners = speed.views("paper39", overrides={"time": {"horizon_steps": 2}})
        for runner in runners.values():
            runner.clock, env = lambda: now[0], runner.env
            env.reset, env.step = advancing(env.reset, 0.12), advancing(env.step, 0.03)
        return runners

    # The reset's solve and one that fails must both be left out.
    monkeypatch.setattr(speed.Yardstick, "seconds", lambda *_: [9.0, float("nan")] + [2.0] * 11)
    monkeypatch.setitem(speed.COMPARISONS, "paper39", views)
    found = cdr("speed", "--quick", "--rounds", 1, "--json").json()["comparisons"]["paper39"]
    ratios = {view: each["times_faster"] for view, each in found.items()}
    assert ratios == pytest.approx({"ipopt": 1, "single": 50, "vector": 50 * 64})
    assert found["single"]["microseconds"] == pytest.approx(40_000)
    assert [each["fallbacks"] for each in found.values()] == [1, 0, 0]


def test_only_a_step_with_marginal_emissions_spends_time_on_them():
    plain, both = (speed.time_shares("paper39", 0.2, signals=s) for s in ([], ["marginal"]))
    assert plain["marginal"] == 0 < both["marginal"]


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
