"""Clopper and Pearson's interval against SciPy's own, and against binomial sums."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamci.proofs.binomial import exact_chance, normal_tail_ends

ALTERNATIVES = {"both": "two-sided", "lower": "greater", "upper": "less"}


@pytest.mark.parametrize("side", ALTERNATIVES)
@pytest.mark.parametrize("alpha", [0.3, 0.05, 1e-6])
@pytest.mark.parametrize(("events", "trials"), [(0, 1), (1, 1), (0, 300), (3, 20), (299, 300), (4321, 10**5)])
def test_agrees_with_binomtest(events, trials, alpha, side):
    peer = stats.binomtest(events, trials, alternative=ALTERNATIVES[side]).proportion_ci(1 - alpha)
    assert exact_chance(events, trials, alpha, side) == pytest.approx((peer.low, peer.high), rel=1e-6, abs=1e-11)


@pytest.mark.parametrize("trials", [40, 10**6, 10**12, 10**15])
@pytest.mark.parametrize("events", [1, 7, 39])
@pytest.mark.parametrize("alpha", [0.05, 1e-12])
def test_ends_are_rounded_outward_and_no_further(events, trials, alpha):
    def at_most(k, p):
        p = mpmath.mpf(p)
        return sum(math.comb(trials, j) * p**j * (1 - p) ** (trials - j) for j in range(k + 1))

    low, high = exact_chance(events, trials, alpha)
    with mpmath.workdps(60):
        assert 0.95 < (1 - at_most(events - 1, low)) / (alpha / 2) <= 1
        assert 0.95 < at_most(events, high) / (alpha / 2) <= 1


@pytest.mark.parametrize(("events", "trials"), [(100_001, 10**6), (10**7, 2 * 10**7), (10**6, 10**12)])
def test_large_counts_are_within_a_thousandth_of_exact(events, trials):
    low, high = exact_chance(events, trials, 0.01)
    slack = (high - low) / 1000
    assert stats.binom.sf(events - 1, trials, low) <= 0.005 < stats.binom.sf(events - 1, trials, low + slack)
    assert stats.binom.cdf(events, trials, high) <= 0.005 < stats.binom.cdf(events, trials, high - slack)


@given(st.integers(2, 3000), st.floats(0, 1), st.floats(1e-9, 0.49))
def test_lemma_12_bounds_both_binomial_tails(trials, place, level):
    events = 1 + round(place * (trials - 2))
    assert stats.binom.sf(events - 1, trials, normal_tail_ends(events - 1, trials, level).low) <= level
    assert stats.binom.cdf(events, trials, normal_tail_ends(events + 1, trials, level).high) <= level


@pytest.mark.parametrize(("cut", "holds"), [(0, True), (0.05, False)])
def test_misses_at_most_alpha_just_outside_every_end(cut, holds):
    trials, counts = 150, np.arange(151)
    low, high = np.array([exact_chance(k, trials, 0.05) for k in counts]).T
    low, high = low + cut * (counts / trials - low), high - cut * (high - counts / trials)
    chances = np.append(low[1:] * (1 - 1e-9), high[:-1] * (1 + 1e-9))[:, None]
    misses = (stats.binom.pmf(counts, trials, chances) * ((chances < low) | (chances > high))).sum(axis=1)
    assert (misses.max() <= 0.05) == holds


@given(st.integers(1, 10**15), st.floats(0, 1), st.floats(1e-12, 0.5))
def test_holds_the_rate_and_widens_as_alpha_falls(trials, rate, alpha):
    events = round(rate * trials)
    narrow, wide = exact_chance(events, trials, alpha), exact_chance(events, trials, alpha / 2)
    assert 0 <= wide.low <= narrow.low <= events / trials <= narrow.high <= wide.high <= 1
