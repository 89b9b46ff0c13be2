"""Lemmas 10 and 11 against exact sums."""

import math

import numpy as np
import pytest
from distributions import Distribution, coin, miss_chance
from exact_counts import chance_of_ever_failing
from hypothesis import given, settings
from hypothesis import strategies as st

from streamci.proofs.bounded_sums import bennett_reach, largest_variance, mean_reach
from streamci.spans import Span


def ever_too_low(distribution, part):
    """With the mean known, so that the bound has no slack from elsewhere; `part` comes off its margin."""
    known, truth = Span(distribution.mean, distribution.mean), distribution.std**2

    def is_right(seen):
        variance = seen.std**2 * (1 - 1 / seen.n) if seen.n > 1 else 0
        bound = largest_variance(seen.n, seen.mean, variance, known, 0.05)
        return truth <= bound - part * max(0, bound - variance)

    return chance_of_ever_failing(distribution, 3000, is_right)


@pytest.mark.slow
@pytest.mark.parametrize("distribution", [Distribution((0.1, 1.0), (0.98, 0.02)), Distribution((0.5, 0.0), (0.9, 0.1))])
def test_lemma_10_holds_at_every_count_and_half_its_margin_would_not(distribution):
    assert 0 < ever_too_low(distribution, 0) <= 0.05 < ever_too_low(distribution, 0.5)


@given(st.integers(1, 10**9), st.floats(0, 1), st.floats(0, 1), st.floats(0, 1), st.floats(0, 0.25))
def test_lemma_10_grows_as_less_is_known_of_the_mean(count, mean, truth, doubt, variance):
    wider = Span(max(0, truth - doubt), min(1, truth + doubt))
    exact = largest_variance(count, mean, variance, Span(truth, truth), 0.01)
    assert exact <= largest_variance(count, mean, variance, wider, 0.01) * (1 + 1e-12)


@given(st.floats(1e-9, 1e7), st.floats(1e-12, 0.5))
def test_bennett_reach_solves_bennetts_inequality(spread, level):
    u = bennett_reach(spread, level) / spread
    assert spread * ((1 + u) * math.log1p(u) - u) == pytest.approx(math.log(2 / level), rel=1e-6)


@pytest.mark.parametrize("level", [0.05, 0.001])
@pytest.mark.parametrize("n", [5, 100, 3000, 10**6])
def test_lemma_11_holds_for_every_smaller_variance(n, level):
    for bound in (0.25, 0.01, 3 / (n + 12)):
        reach = mean_reach(n, bound, level)
        for variance in bound * np.geomspace(0.01, 1, 12):
            assert miss_chance(coin(0.5 - math.sqrt(0.25 - variance)), n, reach) <= level
            if n <= 3000:
                spikes = Distribution((0.5, 0.0, 1.0), (1 - 3.9 * variance, 1.95 * variance, 1.95 * variance))
                assert miss_chance(spikes, n, reach) <= level


def test_lemma_11_would_fail_with_a_twentieth_less():
    assert miss_chance(coin(0.01), 10**6, 0.95 * mean_reach(10**6, 0.0099, 0.05)) > 0.05


@settings(max_examples=40)
@given(st.integers(1, 10**8), st.floats(0, 0.25), st.floats(0.5, 1))
def test_lemma_11_is_monotone(n, variance, part):
    reach = mean_reach(n, variance, 0.05)
    assert mean_reach(n, part * variance, 0.05) <= reach * (1 + 1e-12)
    assert mean_reach(math.ceil(n / part), variance, 0.05) <= reach * (1 + 1e-12)
    assert reach <= mean_reach(n, variance, 0.01)
