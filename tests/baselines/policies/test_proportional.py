"""The rule `proportional`."""

import numpy as np
import pytest

import cdr_env
from cdr_baselines.benchmark.facts import check_overlap
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.policies.proportional import DEFAULT_GAIN, GAINS, Proportional, respond
from cdr_baselines.policies.registry import PolicySpec

SHORT = {"time": {"episode_steps": 6, "horizon_steps": 4}}


@pytest.mark.parametrize("scenario", ["year39", "storage39"])
def test_it_is_the_rule_on_the_published_prices_to_the_episodes_end(scenario):
    policy = Proportional(gain=0.7)
    env = make_env(scenario, policy, overrides=SHORT)
    observations, _ = env.reset(0, {"episode": 130})
    while env.agents:
        outlook, default = env.outlook(), env.default_actions()
        actions = policy.act(env, observations)
        for owner in outlook.owners:
            sites = [outlook.users[u] for u in owner.users]
            mean = np.mean([site.signal("price") for site in sites])
            for site in sites:
                wanted = default[site.name] + 0.7 * (mean - site.signal("price")[0]) / mean
                assert actions[site.name] == pytest.approx(wanted.clip(-1, 1), abs=1e-5)
        observations, *_ = env.step(actions)


@pytest.mark.parametrize(
    ("prices", "action"),
    [([0, 0], 0), ([-0.01, 0.01], 0.0005), ([-60, -40], 0.2), ([60, 40], -0.2)],
)
def test_it_draws_more_when_the_price_is_lower_whatever_the_mean(prices, action):
    observation = np.array([0, *(np.array(prices) / 50 - 1)])
    names = ("default[0]", "price[0]", "price[1]")
    assert respond(observation, names, 2, gain=1, scale=50) == pytest.approx([action])


@pytest.mark.parametrize("scenario", ["paper39", *GAINS])
def test_it_saves_on_every_shipped_scenario(scenario):
    splits, costs = cdr_env.load_scenario(scenario).splits, []
    for policy in map(make_policy, ("proportional", "nominal")):
        episode = splits.get("validation", [0])[len(splits.get("validation", ())) // 2]
        costs.append(play(make_env(scenario, policy), policy, episode).total_cost)
    assert costs[0] < costs[1]


@pytest.mark.parametrize(("name", "gain"), [("feeder33", GAINS["feeder33"]), ("x", DEFAULT_GAIN)])
def test_the_gain_goes_by_the_scenarios_name(cdr, tmp_path, name, gain):
    file = tmp_path / f"{name}.yaml"
    file.write_text("extends: feeder33\ntime: {episode_steps: 8, horizon_steps: 8}")
    policy = Proportional(gain)
    cost = cdr("run", file, "--policy", "proportional", "--episode", 1, "--json").json()["cost"]
    assert cost == play(make_env(file, policy), policy, 1).cost


def test_the_days_that_chose_its_gain_are_marked():
    scenario = cdr_env.load_scenario("year39")
    episodes = [scenario.splits[split][0] for split in ("train", "validation", "test")]
    overlap = check_overlap(PolicySpec("proportional"), Proportional(), scenario, episodes)
    assert overlap == (set(), {episodes[1]})


def test_a_wrong_gain_and_a_missing_price_are_named():
    with pytest.raises(cdr_env.InputError, match="gain: expected a number"):
        Proportional(float("nan"))
    with pytest.raises(cdr_env.InputError, match="signals: proportional needs"):
        play(cdr_env.parallel_env("paper39"), Proportional())
