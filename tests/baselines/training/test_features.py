"""The `extended` features, against what the scenario and the operator say."""

import numpy as np
import pytest

import cdr_env
from cdr_baselines.training.features import SMALL_GAP, Features


def added(names, seen):
    """What `extended` has beyond `summary`, which it begins with."""
    summary, extended = (Features(kind, names)(seen) for kind in ("summary", "extended"))
    assert np.array_equal(extended[:, : summary.shape[1]], summary)
    return extended[:, summary.shape[1] :]


def test_the_gaps_are_those_of_a_worked_example():
    rates = [400, 500, 600, 700, 300, 200, 1000, 900, 50]
    entries = {"state": 0.5, "time_to_target": 1.0}
    entries |= {f"intensity[{h}]": rate / 500 - 1 for h, rate in enumerate(rates)}
    entries |= {f"default[{h}]": 0.0 for h in range(9)}
    entries |= {f"p_max[{h}]": float(h < 8) for h in range(9)}  # so the last rate does not count
    entries |= {f"pool_intensity[{h}]": 450 / 500 - 1 for h in range(9)}
    *gaps, in_pool = added(list(entries), np.float32([[*entries.values()]]))[0]
    # A quarter of the state is empty, and the nearest to that quantile of the later rates is 500.
    wanted = [100 / 500, 200 / 600, 150 / 550, 200 / 600, 50 / 500]
    assert SMALL_GAP * np.sinh(2 * np.array(gaps)) == pytest.approx(wanted, rel=1e-4)
    assert in_pool == 1


@pytest.mark.parametrize("horizon", [1, 6])
def test_the_flags_tell_the_kinds_apart_and_all_stay_finite(horizon):
    overrides = {"time": {"last_day": "2016-01-03", "horizon_steps": horizon}}
    envs = cdr_env.vector_env("storage39", signals=["price"], overrides=overrides)
    seen, users = envs.reset(seed=0)[0][0], envs.scenario.users
    kinds = [[user.dynamics.is_store, bool(user.pool)] for user in users]
    assert added(envs.observation_names, seen)[:, -2:].tolist() == kinds
    assert np.any(kinds, axis=0).all()
    for _ in range(envs.scenario.episode_steps):
        own = added(envs.observation_names, envs.step(envs.action_space.sample())[0][0])
        central = added(envs.state_names, envs.state())
        assert np.abs(own).max() < 5
        assert np.sort(central.ravel()) == pytest.approx(np.sort(own.ravel()), abs=1e-6)
