"""The auto rule's intervals and sizes under a kurtosis bound."""

import math

import numpy as np
import pytest
from distributions import likely_counts, miss_chance, skewed
from hypothesis import given, settings
from hypothesis import strategies as st

from streamci.rules.auto.assumption import Past
from streamci.rules.auto.kurtosis import UnderKurtosis
from streamci.samples.moments import Column
from streamci.spans import Span, Tolerance

TEN = UnderKurtosis(10, 10)


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


def column(n, mean=1.0, std=1.0):
    return Column(n, mean, std, math.nan, math.nan, mean - 9 * std, mean + 9 * std)


def past(pilot, mean=1.0, std=1.0, scouts=24):
    return Past(column(pilot, mean, std), column(scouts + pilot, mean, std), Span())


def scouted(assumption, tolerance, alpha, mean=1.0, std=1.0):
    """The count of scouts, and their outlook, when every look sees this mean and deviation."""
    n = 24
    while True:
        scouts = column(n, mean, std)
        if outlook := assumption.outlook(scouts, assumption.running(scouts, alpha / 9), tolerance, alpha):
            return n, outlook
        n += n // 4


def test_the_intervals_are_t_intervals():
    samples = column(1000, mean=5, std=2)
    assert TEN.fixed(samples, 0.05) == pytest.approx(5 + np.array([-2, 2]) * 2.63 / math.sqrt(1000), abs=1e-3)
    assert TEN.running(samples, 0.05) == pytest.approx(5 + np.array([-2, 2]) * 3.9 / math.sqrt(1000), abs=1e-3)


@pytest.mark.parametrize("samples", [column(0, math.nan, math.nan), column(30, std=0), column(500, std=math.inf)])
def test_too_few_or_overflowing_samples_give_no_interval(samples):
    assert TEN.running(samples, 0.05) == TEN.fixed(samples, 0.05) == Span()


@pytest.mark.parametrize("fixed", [True, False])
def test_the_least_count_is_the_first_with_an_interval(fixed):
    first = next(n for n in range(200) if TEN.critical_value(n, 0.05, fixed=fixed) < math.inf)
    assert TEN.least_count(0.05, fixed=fixed) == TEN.least_count(0.05, fixed=fixed, above=40) == first
    assert TEN.least_count(0.05, fixed=fixed, above=500) == 501


@pytest.mark.parametrize(
    ("alpha", "kurtosis", "tolerance", "expected"),
    [
        (0.05, 10, (1 / 2, 0), 151),
        (0.05, 10, (1 / 5, 0), 321),
        (0.05, 10, (1 / 10, 0), 782),
        (0.01, 10, (1 / 10, 0), 1226),
        (0.01, 10, (1 / 100, 0), 74_051),
        (0.01, 100, (1 / 1000, 0), 7_047_868),
        (0.01, 10, (0, 0.01), 80_400),
    ],
)
def test_totals_match_a_separate_computation_when_the_scouts_are_right(alpha, kurtosis, tolerance, expected):
    assumption, tolerance = UnderKurtosis(kurtosis, kurtosis), Tolerance(*tolerance)
    scouts, outlook = scouted(assumption, tolerance, 0.9 * alpha)
    total = scouts + outlook.pilot + assumption.size_round(past(outlook.pilot), tolerance, 0.9 * alpha).size
    assert total == pytest.approx(expected, rel=0.04)
    assert outlook.total == pytest.approx(total, rel=0.02)
    assert assumption.typical_total(1, 1, tolerance, alpha) == pytest.approx(total, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("kurtosis", "spread", "cut"), [(10, 2, 0.2), (10, 10, 0.7), (3, 300, 0.93)])
def test_the_planned_end_covers_unless_its_half_width_is_cut(kurtosis, spread, cut):
    """An exact sum over the pilot and the round, on the two-point distribution at the bound."""
    assumption, distribution, alpha = UnderKurtosis(kurtosis, kurtosis), skewed(kurtosis), 0.05
    tolerance = Tolerance(distribution.std / spread, 0)
    n = scouted(assumption, tolerance, alpha, std=distribution.std)[1].pilot
    ones, chances = likely_counts(n, distribution.mean, 1e-6)
    pasts = [past(n, k / n, math.sqrt(k * (n - k) / (n * (n - 1)))) for k in ones]
    sizes = [assumption.size_round(each, tolerance, alpha).size for each in pasts]
    widths = np.array([assumption.round_span(p, column(m, 0), alpha).high for p, m in zip(pasts, sizes, strict=True)])
    assert chances @ miss_chance(distribution, sizes, widths) + 2e-6 <= alpha
    assert chances @ miss_chance(distribution, sizes, cut * widths) > alpha


@pytest.mark.slow
@settings(max_examples=60)
@given(alpha=powers(-12, -0.01), kurtosis=powers(0, 6), goal=powers(-6, 3), std=powers(-1, 1), factor=powers(0, 1))
def test_a_round_barely_meets_its_tolerance_and_grows_as_that_shrinks(alpha, kurtosis, goal, std, factor):
    assumption, tolerance = UnderKurtosis(kurtosis, kurtosis), Tolerance(goal, 0)
    before = past(scouted(assumption, tolerance, alpha)[1].pilot, std=std)
    size = assumption.size_round(before, tolerance, alpha).size
    assert assumption.round_span(before, column(size, 0), alpha).high <= goal
    assert assumption.round_span(before, column(size - 1, 0), alpha).high > goal
    assert assumption.size_round(before, Tolerance(goal / factor, 0), alpha).size >= size


def test_no_end_is_planned_from_equal_scouts():
    assert TEN.outlook(past(10_000, std=0).pilot, Span(7, 7), Tolerance(0.01, 0), 0.045) is None
    assert TEN.typical_total(0, 0, Tolerance(0, 0.1), 0.05) == TEN.least_count(0.005, fixed=False)


def test_a_large_kurtosis_bound_or_a_long_run_takes_more_scouts():
    assert scouted(TEN, Tolerance(0.2, 0), 0.045)[0] == 24
    assert scouted(TEN, Tolerance(0.001, 0), 0.045)[0] >= 200
    assert scouted(UnderKurtosis(1000, 1000), Tolerance(0.2, 0), 0.045)[0] >= 100


def test_a_relative_tolerance_scouts_until_the_mean_is_clear_of_zero():
    assert scouted(TEN, Tolerance(0, 0.5), 0.045, mean=-0.01)[0] >= (4 / 0.01) ** 2
    assert TEN.outlook(column(10**9, mean=0), Span(-1, 1), Tolerance(0, 0.5), 0.045) is None
    assert scouted(TEN, Tolerance(0.2, 0.5), 0.045, mean=0)[0] == 24


@pytest.mark.parametrize("mean", [-3, 0.3, 50])
def test_a_relative_round_allows_for_a_mean_two_standard_errors_too_large(mean):
    tolerance = Tolerance(0, 0.01)
    before = past(scouted(TEN, tolerance, 0.045, mean)[1].pilot, mean)
    truth = math.copysign(abs(mean) - 2 / math.sqrt(before.everything.n), mean)
    span = TEN.round_span(before, column(TEN.size_round(before, tolerance, 0.045).size, truth), 0.045)
    assert not tolerance.estimates_for(span).is_empty


@pytest.mark.parametrize(
    ("before", "tolerance"),
    [
        (past(200), Tolerance(1e-300, 0)),
        (past(200, mean=0), Tolerance(0, 0.1)),
        (past(200, std=math.inf), Tolerance(1, 0)),
        (past(10), Tolerance(1, 0)),
    ],
)
def test_a_hopeless_round_exceeds_every_budget(before, tolerance):
    assert TEN.size_round(before, tolerance, 0.05).size > 2**64


def test_a_pilot_too_small_for_the_theorem_gives_no_interval():
    assert TEN.round_span(past(10, std=0), column(1000), 0.05) == Span()
