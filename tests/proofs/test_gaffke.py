"""Gaffke's limit against closed forms and exact arithmetic, and its chance of a miss as an exact sum."""

import math
import warnings
from fractions import Fraction

import numpy as np
import pytest
from distributions import Distribution
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from streamci import Moments
from streamci.proofs.gaffke import chance_at_most_zero, lowest_mean, lowest_mean_from_summary
from streamci.rules.auto.bounds import UnderBounds
from streamci.samples.moments import columns

samples = st.lists(st.integers(0, 2**20).map(lambda k: k / 2**20), min_size=1, max_size=40).map(np.array)
levels = st.floats(-9, -0.5).map(lambda exponent: 10**exponent)


def summary_of(values):
    return columns(Moments.of(values))[0]


def by_partial_fractions(values):
    """P(Σ valueᵢ·Eᵢ ≤ 0) for distinct values, in exact arithmetic."""
    values = [Fraction(value) for value in values]
    return sum(math.prod(own / (own - other) for other in values if other != own) for own in values if own < 0)


@given(st.lists(st.integers(-1000, 1000).filter(bool), min_size=1, max_size=50, unique=True))
def test_the_chance_is_that_of_the_closed_form(values):
    assert chance_at_most_zero(np.array(values, float)) == pytest.approx(float(by_partial_fractions(values)), rel=1e-12)


def test_paths_that_are_not_followed_only_raise_the_chance():
    values = np.random.default_rng(1).normal(0.1, 1, 500)
    exact = chance_at_most_zero(values)
    assert exact < chance_at_most_zero(values, 1e-4) < 2 * exact
    assert chance_at_most_zero(values, 1e-15) == pytest.approx(exact, rel=1e-10)


@given(samples.map(lambda values: np.unique(values[values > 0])).filter(len), levels)
def test_the_limit_is_ruled_out_in_exact_arithmetic_and_a_little_more_is_not(values, level):
    def chance(mean):
        return by_partial_fractions([Fraction(value) - Fraction(mean) for value in (0, *values)])

    low = lowest_mean(values, 0.0, level)
    assert chance(low) <= level < chance(low + 1e-6 * values.mean())


@pytest.mark.parametrize(("events", "trials"), [(1, 1), (1, 30), (7, 30), (30, 30), (300, 1000), (9_000, 10_000)])
@pytest.mark.parametrize("level", [0.025, 1e-9])
def test_on_zeros_and_ones_it_is_clopper_and_pearsons(events, trials, level):
    exact = stats.beta.ppf(level, events, trials - events + 1)
    low = lowest_mean(np.repeat([1.0, 0.0], [events, trials - events]), 0.0, level)
    assert 0 <= exact - low <= 1e-6 * (events / trials - exact)


THREE_POINTS = [
    Distribution((0.0, 0.5, 1.0), (0.1, 0.8, 0.1)),
    Distribution((0.0, 0.9, 1.0), (0.15, 0.45, 0.4)),
    Distribution((0.0, 1.0, 30.0), (0.3, 0.68, 0.02)),
    Distribution((0.2, 0.3, 1.0), (0.5, 0.3, 0.2)),
]


def chance_of_missing(distribution, n, level):
    values, chances = distribution
    counts = [(n - second - third, second, third) for second in range(n + 1) for third in range(n + 1 - second)]
    missed = [lowest_mean(np.repeat(values, each), 0.0, level) > distribution.mean for each in counts]
    return stats.multinomial.pmf(counts, n, chances) @ missed


@pytest.mark.slow
@pytest.mark.parametrize("distribution", THREE_POINTS)
@pytest.mark.parametrize(("n", "level"), [(2, 0.3), (5, 0.2), (10, 0.05), (20, 0.05)])
def test_it_misses_no_more_often_than_its_level(distribution, n, level):
    assert chance_of_missing(distribution, n, level) <= level


def test_twice_the_level_would_miss_too_often():
    nearly_a_coin = Distribution((0.0, 0.99, 1.0), (0.4, 0.3, 0.3))
    assert chance_of_missing(nearly_a_coin, 20, 0.05) <= 0.05 < chance_of_missing(nearly_a_coin, 20, 0.1)


@given(samples, levels)
def test_a_summary_and_the_bets_give_lower_limits(values, level):
    low, summary = lowest_mean(values, 0.0, level), summary_of(values)
    from_summary = lowest_mean_from_summary(summary, 0.0, level)
    assert from_summary == 0 or chance_at_most_zero(np.append(0, values) - from_summary) <= level
    assert UnderBounds(0, 1).fixed(summary, level, "lower").low <= low <= values.mean()


def test_a_summary_of_equal_samples_loses_nothing():
    # All ten are 3 with chance (μ/3)¹⁰ at most.
    assert lowest_mean_from_summary(summary_of([3.0] * 10), 0.0, 0.05) == pytest.approx(3 * 0.05**0.1)


@pytest.mark.parametrize(("bound", "unit"), [(1e12, 1.0), (-5.0, 2.0**-40), (0.0, 2.0**-1000), (-(2.0**990), 2.0**990)])
def test_other_units_and_origins_only_round_outward(bound, unit):
    values = np.array([0.125, 0.25, 0.25, 0.875, 1.0])
    low = (Fraction(lowest_mean(bound + unit * values, bound, 0.05)) - Fraction(bound)) / Fraction(unit)
    assert -1e-7 <= lowest_mean(values, 0.0, 0.05) - low <= 1e-7 + 2 * math.ulp(bound) / unit


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([0, 5e-324, 1e-300, 1e-160, 1, 1 + 2**-52, 1e160, 1e300]), min_size=1, max_size=70),
    st.sampled_from([1e-104, 0.05, 1 - 1e-9]),
    st.sampled_from([0.0, -1e300]),
)
def test_extremes_raise_no_warning(values, level, bound):
    with warnings.catch_warnings(action="error"):
        assert bound <= lowest_mean(np.array(values, float), bound, level) <= max(values)
