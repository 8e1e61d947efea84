import numpy as np
import pytest
from scipy import stats

from cdr_baselines.benchmark.statistics import make_blocks, relative_change, saving_share
from cdr_baselines.days import week_of
from cdr_env import load_scenario

WEEKS = np.arange(8).repeat(7)


def blocks_of(scenario, episodes):
    return make_blocks(np.array([week_of(scenario, episode) for episode in episodes]))


def days(generator, weeks):
    """Costs of the baseline, a policy and the reference. Savings are skewed and come in spells."""
    spell = generator.normal(size=(3, weeks)).repeat(7, axis=1)
    day = generator.normal(size=spell.shape)
    baseline = 100 * np.exp(0.2 * spell[0] + 0.1 * day[0])
    saving = 2 * np.exp(0.6 * spell[1] + 0.5 * day[1])
    return baseline, baseline - saving * (0.6 + 0.2 * spell[2] + 0.3 * day[2]), baseline - saving


def test_eight_weeks_cover_the_year():
    generator, covered = np.random.default_rng(0), []
    for _ in range(40):
        year = baseline, cost, reference = np.array(days(generator, 52))
        change = cost.sum() / baseline.sum() - 1
        share = (baseline - cost).sum() / (baseline - reference).sum()
        for _ in range(50):
            drawn = year.reshape(3, 52, 7)[:, generator.choice(52, 8, replace=False)]
            baseline, cost, reference = drawn.reshape(3, -1)
            first = relative_change(cost, baseline, WEEKS)
            second = saving_share(cost, baseline, reference, WEEKS)
            covered.append([e.low <= x <= e.high for e, x in ((first, change), (second, share))])
    of_changes, of_shares = np.mean(covered, axis=0)
    assert 0.93 <= of_changes <= 0.97
    assert 0.93 <= of_shares <= 0.99


@pytest.mark.parametrize("sign", [1, -1])
def test_a_changes_interval_is_that_of_scipys_resamples_studentised(sign):
    baseline, cost, _ = sign * np.array(days(np.random.default_rng(1), 8))
    found = relative_change(cost, baseline, WEEKS)
    weekly = [each.reshape(8, 7).sum(axis=1) for each in (cost - baseline, abs(baseline))]

    def ratio_and_error(a, b):
        ratio = a.mean(axis=-1) / b.mean(axis=-1)
        return ratio, stats.sem(a - ratio[..., None] * b, axis=-1) / b.mean(axis=-1)

    def t(a, b, axis):
        ratio, error = ratio_and_error(a, b)
        return (ratio - value) / error

    value, error = ratio_and_error(*weekly)
    generator = np.random.default_rng(0)
    ends = stats.bootstrap(weekly, t, paired=True, method="percentile", random_state=generator)
    assert found.value == pytest.approx(value)
    multiples = [(value - getattr(found, end)) / error for end in ("high", "low")]
    assert multiples == pytest.approx(ends.confidence_interval, rel=0.08)


def test_two_blocks_have_students_interval_and_no_change_has_no_width():
    baseline, values = np.full(2, 100.0), np.array([97.0, 99.0])
    found = relative_change(values, baseline, np.arange(2))
    expected = stats.ttest_1samp(values / baseline - 1, 0).confidence_interval()
    assert (found.low, found.high) == pytest.approx(expected)
    same = relative_change(values, values, np.arange(2))
    assert same == (0, 0, 0, 2)


def test_a_share_of_equal_savings_has_students_interval():
    baseline, cost, _ = days(np.random.default_rng(2), 8)
    found = saving_share(cost, baseline, baseline - 3, WEEKS)
    weekly = (baseline - cost).reshape(8, 7).mean(axis=1) / 3
    expected = stats.ttest_1samp(weekly, 0).confidence_interval()
    assert (found.low, found.high) == pytest.approx(expected)


def test_failed_episodes_are_left_out_of_both_sides():
    baseline, cost, reference = days(np.random.default_rng(3), 8)
    cost[:9] = np.nan
    rest = saving_share(cost[9:], baseline[9:], reference[9:], WEEKS[9:])
    assert saving_share(cost, baseline, reference, WEEKS) == rest
    assert rest.episodes == 47
    nothing = relative_change(cost[:9], baseline[:9], WEEKS[:9])
    np.testing.assert_equal(list(nothing), [np.nan, np.nan, np.nan, 0])


def test_what_the_episodes_cannot_bound_is_unknown():
    baseline, blocks = np.full(4, 100.0), np.arange(4)
    assert np.isnan(saving_share(baseline - 1, baseline, baseline + 1, blocks).value)
    doubtful = saving_share(baseline - 1, baseline, baseline - [9, -1, -2, -2], blocks)
    assert doubtful.value == 1
    assert np.isnan(doubtful.low)
    assert np.isnan(relative_change(baseline - 1, baseline, 0 * blocks).low)


def test_days_of_one_week_are_one_block_however_they_are_chosen():
    year = load_scenario("year39")
    test = year.splits["test"]
    assert blocks_of(year, test).tolist() == WEEKS.tolist()
    assert blocks_of(year, test[::2]).tolist() == WEEKS[::2].tolist()
    assert np.bincount(blocks_of(year, year.splits["all"])).tolist() == [3, *[7] * 51, 6]
    assert blocks_of(year, test[:3]).tolist() == [0, 1, 2]
