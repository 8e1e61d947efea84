import shutil
from pathlib import Path

import pytest

from cdr_baselines.days import Overlap, count_overlap, days_of, days_seen
from cdr_baselines.policies import make_policy
from cdr_baselines.policies.description import describe
from cdr_baselines.policies.learned import SHIPPED, LearnedPolicy, load_policy
from cdr_baselines.policies.registry import PolicySpec
from cdr_env import load_scenario

CHECKPOINT = Path(__file__).parents[1] / "training" / "checkpoints" / "ppo-format1.npz"


def counts(policy, scenario, split="test"):
    days = {episode: days_of(scenario, [episode]) for episode in scenario.splits[split]}
    overlap = describe(PolicySpec("it"), policy, scenario).overlap(days)
    return tuple(count_overlap([overlap]).values())


def with_header(**changes):
    policy = load_policy("ppo-user")
    return LearnedPolicy(policy.header.model_copy(update=changes), policy.layers)


def narrowed(first_day, last_day, **time):
    return load_scenario("year39", {"time": {"first_day": first_day, "last_day": last_day, **time}})


@pytest.mark.parametrize("name", SHIPPED)
def test_the_shipped_policies_saw_the_train_and_validation_days_of_year39(name, capfd):
    policy, year = load_policy(name), load_scenario("year39")
    assert counts(policy, year) == (0, 0)
    assert not capfd.readouterr().err
    assert counts(policy, year, "all") == (254, 56)
    assert counts(policy, narrowed("2016-06-01", "2016-08-31")) == (14, 0)


def test_a_record_goes_before_the_scenarios_name(tmp_path):
    summer = narrowed("2016-06-01", "2016-08-31")
    with_header(days=days_seen(summer)).save(tmp_path / "summer.npz")
    policy = load_policy(tmp_path / "summer.npz")
    assert counts(policy, summer) == (0, 0)
    assert counts(policy, load_scenario("year39"), "all")[0] == len(summer.splits["train"])


@pytest.mark.parametrize(
    ("time", "first", "last"),
    [
        ({}, 26, 26),
        ({"start_hour": 6}, 26, 27),
        ({"episode_steps": 72}, 26, 28),
        ({"episode_steps": 72, "step_hours": 1 / 3}, 26, 26),
        ({"episode_steps": 4, "horizon_steps": 4, "start_hour": 22}, 26, 27),
        ({"episode_steps": 48, "timezone": "Europe/Berlin"}, 26, 28),  # the 27th has 23 hours
    ],
)
def test_an_episode_has_every_date_that_it_touches(time, first, last):
    scenario = narrowed("2016-03-26", "2016-03-31", **time)
    assert days_of(scenario, [0]) == tuple(f"2016-03-{day}" for day in range(first, last + 1))


def test_an_episode_without_a_date_is_known_by_its_profiles():
    policy = with_header(days=days_seen(load_scenario("paper39")))
    dearer = load_scenario("paper39", {"operator": {"carbon_price_per_t": 50}})
    calmer = load_scenario("paper39", {"profiles": {"wind": {"scale": 0.5}}})
    assert counts(policy, dearer, "all") == (1, 0)
    assert counts(policy, calmer, "all") == (0, 0)


def test_a_file_without_a_record_is_unknown_unless_its_checkpoint_fits(tmp_path, capfd):
    paper, checkpoint = load_scenario("paper39"), load_policy(CHECKPOINT)
    assert counts(checkpoint, paper, "all") == (1, 0)
    assert counts(checkpoint, load_scenario("year39")) == (None, None)
    assert "holds no record of its training days" in capfd.readouterr().err

    checkpoint.save(tmp_path / "best.npz")
    assert counts(load_policy(tmp_path), paper, "all") == (None, None)
    shutil.copy(CHECKPOINT, tmp_path / "checkpoint.npz")
    assert counts(load_policy(tmp_path), paper, "all") == (1, 0)

    namesake = with_header(command="cdr train mine/year39.yaml --algo ppo")
    assert counts(namesake, load_scenario("year39")) == (None, None)
    assert counts(make_policy("nominal"), paper, "all") == (None, None)  # as a user's own policy


def test_a_group_has_seen_what_any_member_has():
    members = [Overlap(frozenset({1, 2})), Overlap(frozenset({2, 3}))]
    assert count_overlap(members) == {"trained_on_episodes": 3, "chosen_on_episodes": 0}
    assert count_overlap([*members, None]) == {"trained_on_episodes": 3, "chosen_on_episodes": None}
