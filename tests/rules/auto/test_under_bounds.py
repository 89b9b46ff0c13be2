"""The auto rule under known bounds: coverage by exact sums, and rounds that meet their tolerance."""

import math

import pytest
from distributions import Distribution, coin
from exact_counts import chance_of_missing, coin_column, column, holds, outcomes
from hypothesis import given, settings
from hypothesis import strategies as st

from streamci.rules.auto.assumption import Past
from streamci.rules.auto.bounds import UnderBounds
from streamci.rules.auto.scouting import OUT_OF_REACH
from streamci.samples.moments import Column
from streamci.spans import Tolerance

UNIT = UnderBounds(0.0, 1.0)
RARE_TOP = Distribution((0.2, 0.3, 1.0), (0.7, 0.295, 0.005))
SPIKES = Distribution((0.5, 0.0, 1.0), (0.96, 0.02, 0.02))


def past_of(seen, assumption=UNIT, alpha=0.001):
    return Past(seen, seen, assumption.running(seen, alpha))


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 8, 60, 368, 369, 800])
@pytest.mark.parametrize("distribution", [coin(0.5), coin(0.03), coin(0.999), RARE_TOP, SPIKES])
def test_fixed_size_coverage(distribution, n):
    assert chance_of_missing(distribution, n, lambda seen: UNIT.fixed(seen, 0.05)) <= 0.05


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("n", [40, 1000])
def test_one_side_covers_and_is_no_farther_than_two(n, side):
    assert chance_of_missing(coin(0.1), n, lambda seen: UNIT.fixed(seen, 0.05, side)) <= 0.05
    one, two = UNIT.fixed(coin_column(n // 10, n), 0.05, side), UNIT.fixed(coin_column(n // 10, n), 0.05)
    assert (two.low <= one.low and one.high == 1) if side == "lower" else (one.low == 0 and one.high <= two.high)


@pytest.mark.parametrize(("n", "part"), [(100, 0.4), (5000, 0.1)])
def test_a_shorter_fixed_size_interval_would_miss_too_often(n, part):
    def interval(seen):
        return UNIT.fixed(seen, 0.05)

    assert chance_of_missing(coin(0.5), n, interval) <= 0.05 < chance_of_missing(coin(0.5), n, interval, part)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(1, 500), st.floats(0, 0.5), st.floats(0.5, 1), st.floats(0.001, 0.999), st.sampled_from([0.05, 0.3]))
def test_fixed_size_coverage_on_any_two_points(n, first, second, chance, alpha):
    distribution = Distribution((first, second + 1e-9 * (first == second)), (1 - chance, chance))
    assert chance_of_missing(distribution, n, lambda seen: UNIT.fixed(seen, alpha)) <= alpha


@pytest.mark.slow
@pytest.mark.parametrize("distribution", [coin(0.1), Distribution((0.4, 1.0), (0.99, 0.01))])
def test_the_planned_end_over_every_past_and_round(distribution):
    tolerance, covered = Tolerance(0.03, 0), 0
    for seen, chance in outcomes(distribution, 150, neglect=1e-5):
        past = past_of(seen, alpha=0.005)
        for fresh, each in outcomes(distribution, UNIT.size_round(past, tolerance, 0.045).size, neglect=1e-5):
            span = UNIT.round_span(past, fresh, 0.045)
            assert span.high - span.low <= 0.06
            covered += chance * each * holds(span, distribution.mean)
    assert covered >= 0.95


@settings(max_examples=30)
@given(st.sampled_from([0.0, 1e12, -3e9]), st.integers(1, 10**6), st.integers(1, 10**6), st.floats(1e-3, 0.6))
def test_a_round_meets_its_tolerance_and_a_tighter_one_takes_no_fewer(low, lows, highs, half_width):
    assumption, values = UnderBounds(low, low + 1), (low + 0.25, low + 1)
    past = past_of(column(values, (lows, highs)), assumption)
    size = assumption.size_round(past, Tolerance(half_width, 0), 0.009).size
    ones = size * highs // (lows + highs)
    span = assumption.round_span(past, column(values, (size - ones, ones)), 0.009)
    assert not Tolerance(half_width, 0).estimates_for(span).is_empty
    assert size <= assumption.size_round(past, Tolerance(0.9 * half_width, 0), 0.009).size < OUT_OF_REACH


def test_a_round_nearly_always_meets_a_relative_tolerance():
    tolerance, met = Tolerance(0, 0.1), 0
    for seen, chance in outcomes(coin(0.4), 100, neglect=1e-3):
        past = past_of(seen)
        for fresh, each in outcomes(coin(0.4), UNIT.size_round(past, tolerance, 0.009).size, neglect=1e-4):
            span = UNIT.round_span(past, fresh, 0.009)
            met += chance * each * (not tolerance.estimates_for(span).is_empty)
    assert met > 0.97


def test_a_tolerance_finer_than_the_doubles_is_out_of_reach():
    assumption = UnderBounds(1e12, 1e12 + 1)
    past = past_of(column((1e12, 1e12 + 1), (50, 50)), assumption)
    assert assumption.size_round(past, Tolerance(1e-5, 0), 0.009).size == OUT_OF_REACH


@pytest.mark.parametrize("tolerance", [Tolerance(1e-4, 0), Tolerance(0, 0.1)])
def test_equal_scouts_do_not_settle_the_plan(tolerance):
    scouts = coin_column(0, 24)
    assert UNIT.outlook(scouts, UNIT.running(scouts, 0.001), tolerance, 0.009) is None


def test_no_samples_leave_the_bounds():
    nothing = Column(0, *[math.nan] * 6)
    assert UnderBounds(2, 5).running(nothing, 0.05) == UnderBounds(2, 5).fixed(nothing, 0.05) == (2, 5)


@settings(max_examples=30)
@given(st.integers(0, 10**7), st.integers(1, 10**7), st.sampled_from([0.3, 0.05]))
def test_the_fixed_size_interval_holds_the_mean_and_widens_as_alpha_falls(lows, highs, alpha):
    seen = column((0.1, 0.7), (lows + 1000, highs))
    narrow, wide = UNIT.fixed(seen, alpha), UNIT.fixed(seen, 0.001)
    assert wide.low <= narrow.low <= seen.mean <= narrow.high <= wide.high
