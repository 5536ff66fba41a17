"""The intervals, against the spread of a mean over many fresh tables of users."""

import numpy as np
import pytest
import scipy.stats

from beamsel.suite.intervals import Deviations, half_width

TABLES = 150


def draws(rng, quality, table):
    """200 channels of 8 users. As under zero-forcing, the weak users set a channel's rate."""
    users = rng.random((200, len(quality))).argsort(1)[:, :8]
    rates = 1 / (1 / quality[users]).mean(1) + rng.normal(0, 0.05, 200)
    return rates.mean(), Deviations(rates - rates.mean(), users, table)


@pytest.mark.slow
@pytest.mark.parametrize("cases", [1, 3])
def test_the_interval_is_that_over_fresh_users(cases):
    rng = np.random.default_rng(0)
    means, widths, independent = [], [], []
    for _ in range(TABLES):
        quality = rng.uniform(0.3, 1, 150)
        of_cases, deviations = zip(*(draws(rng, quality, "city") for _ in range(cases)), strict=True)
        means.append(np.mean(of_cases))
        widths.append(half_width(deviations))
        independent.append(half_width([Deviations(each.values) for each in deviations]))
    true = 1.96 * np.std(means)
    assert np.mean(widths) == pytest.approx(true, rel=0.15) and np.mean(independent) < true / 2


def test_without_reuse_it_is_students_interval():
    values = np.random.default_rng(1).normal(size=200)
    _, upper = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    assert half_width([Deviations(values - values.mean())]) == pytest.approx(upper - values.mean())


def test_cases_with_tables_of_their_own_are_independent():
    rng = np.random.default_rng(2)
    cases = [draws(rng, rng.uniform(0.3, 1, 150), table)[1] for table in ("Munich", "Paris")]
    apart = [half_width([each]) for each in cases]
    assert half_width(cases) == pytest.approx(np.hypot(*apart) / 2, rel=0.01)
