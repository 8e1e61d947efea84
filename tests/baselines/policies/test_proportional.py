"""The rule `proportional`."""

import numpy as np
import pytest

import cdr_env
from cdr_baselines.days import days_of
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_baselines.policies.description import describe
from cdr_baselines.policies.proportional import DEFAULT_GAIN, FORMS, GAINS, Proportional
from cdr_baselines.policies.registry import PolicySpec
from cdr_baselines.studies.gains import choose_gain

SHORT = {"time": {"episode_steps": 6, "horizon_steps": 4}}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("scenario", ["year39", "storage39"])
def test_it_is_the_rule_on_the_published_signal_to_the_episodes_end(scenario, form):
    policy, signal = Proportional(0.7, form), form or "price"
    overrides = SHORT | {"typical_price_per_mwh": 300}
    env = make_env(scenario, policy, overrides=overrides, carbon_damage_per_t=100)
    observations, _ = env.reset(0, {"episode": 130})
    while env.agents:
        outlook, default = env.outlook(), env.default_actions()
        actions = policy.act(env, observations)
        for owner in outlook.owners:
            sites = [outlook.users[u] for u in owner.users]
            mean = np.mean([site.signal(signal) for site in sites])
            size = max(abs(mean), 20 if signal in ("price", "climate") else 200)
            for site in sites:
                wanted = default[site.name] + 0.7 * (mean - site.signal(signal)[0]) / size
                assert actions[site.name] == pytest.approx(wanted.clip(-1, 1), abs=1e-5)
        observations, *_ = env.step(actions)


@pytest.mark.parametrize(
    ("prices", "action"),
    [([0, 0], 0), ([-0.01, 0.01], 0.0005), ([-60, -40], 0.2), ([60, 40], -0.2)],
)
def test_it_draws_more_when_the_price_is_lower_whatever_the_mean(prices, action):
    env = make_env("paper39", Proportional(), overrides={"time": {"horizon_steps": 2}})
    observation, first = (
        np.zeros(len(env.observation_names)),
        env.observation_names.index("price[0]"),
    )
    observation[first : first + 2] = np.array(prices) / 50 - 1
    assert Proportional(1).respond(observation, env, 0) == pytest.approx([action])


def test_only_a_name_with_the_signal_follows_the_intensity(cdr):
    released = make_policy("proportional"), make_policy("proportional", signal="intensity")
    assert [policy.signal for policy in released] == ["price", "price"]
    assert make_policy("proportional+intensity").signal == "intensity"
    assert make_policy("proportional", signal="climate").signal == "climate"
    run = cdr("run", "paper39", "--policy", "proportional", "--signal", "intensity", "--json")
    assert run.json()["signal"] == "price"
    assert "did you mean proportional+intensity?" in run.err


def test_the_search_chooses_the_gains_that_ship():
    gain = choose_gain(cdr_env.load_scenario("feeder33"), "climate")
    assert gain == GAINS["feeder33"][FORMS.index("climate")]


@pytest.mark.parametrize("scenario", ["paper39", *GAINS])
def test_it_saves_on_every_shipped_scenario(scenario):
    splits, costs = cdr_env.load_scenario(scenario).splits, []
    for policy in map(make_policy, ("proportional", "nominal")):
        episode = splits.get("validation", [0])[len(splits.get("validation", ())) // 2]
        costs.append(play(make_env(scenario, policy), policy, episode).total_cost)
    assert costs[0] < costs[1]


@pytest.mark.parametrize(("name", "gain"), [("feeder33", 8), ("x", DEFAULT_GAIN)])
def test_the_gain_goes_by_the_scenarios_name(cdr, tmp_path, name, gain):
    file = tmp_path / f"{name}.yaml"
    file.write_text("extends: feeder33\ntime: {episode_steps: 8, horizon_steps: 8}")
    policy = Proportional(gain)
    cost = cdr("run", file, "--policy", "proportional", "--episode", 1, "--json").json()["cost"]
    assert cost == play(make_env(file, policy), policy, 1).cost


def test_the_days_that_chose_its_gain_are_marked():
    scenario = cdr_env.load_scenario("year39")
    episodes = [scenario.splits[split][0] for split in ("train", "validation", "test")]
    days = {episode: days_of(scenario, [episode]) for episode in episodes}
    overlap = describe(PolicySpec("proportional"), Proportional(), scenario).overlap(days)
    assert overlap == (set(), {episodes[1]})


def test_a_wrong_gain_and_a_missing_price_are_named():
    with pytest.raises(cdr_env.InputError, match="gain: expected a number"):
        Proportional(float("nan"))
    with pytest.raises(cdr_env.InputError, match="signals: proportional needs"):
        play(cdr_env.parallel_env("paper39"), Proportional())
