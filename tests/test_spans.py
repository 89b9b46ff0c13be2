"""An interval allows for the rounding of its own mean."""

import numpy as np
import pytest
from scipy import stats

from streamci import Estimator, Moments, Plan, interval
from streamci.spans import Span

START, STEP, CHANCE = 17 * 10**17, 17_408, 0.5005


def timestamps(late, count):
    """The summary of START + STEP × a 0/1 sample, where doubles are 256 apart."""
    return Moments.of(np.random.default_rng(0).permutation(START + STEP * (np.arange(count) < late)))


def holds(result):
    return int(result.low) - START <= STEP * CHANCE <= int(result.high) - START


def test_the_exact_chance_of_missing_a_mean_of_timestamps_is_under_alpha():
    count = 10_000
    lates = np.arange(4700, 5300)
    held = [holds(interval(timestamps(late, count))) for late in lates]
    assert 1 - stats.binom.pmf(lates, count, CHANCE) @ held < 0.01


@pytest.mark.parametrize("rule", ["auto", "tight"])
def test_a_run_s_ends_lie_beyond_the_doubles_next_to_its_mean(rule):
    estimator, rng = Estimator(Plan(abs_tol=200, rule=rule, max_samples=200_000)), np.random.default_rng(1)
    while estimator.needed:
        estimator.push(START + STEP * (rng.random(estimator.needed) < CHANCE))
    assert estimator.result.high - estimator.result.low >= 4 * 256


def test_equal_samples_and_ordinary_ones_are_not_widened():
    assert Span.around(1e18, 0) == (1e18, 1e18)
    assert Span.around(2, 0.25) == (1.75, 2.25)
    assert Span.around(2.0**60, 1) == (2.0**60 - 384, 2.0**60 + 512)
