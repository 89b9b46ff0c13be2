"""The betting interval against the wealth computed sample by sample, and its chance of ever missing."""

import math
from fractions import Fraction

import numpy as np
import pytest
from distributions import Distribution, coin
from exact_counts import chance_of_ever_failing, coin_column, column, cut, holds
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from streamci import Moments
from streamci.proofs.bounded_bets import (
    PAIRED_BETS,
    RUNNING_BETS,
    SeenFromBound,
    betting_span,
    fixed_bets,
    least_growth,
    running_chance,
)
from streamci.samples.moments import columns
from streamci.spans import Span

UNIT = Span(0.0, 1.0)
samples = st.lists(st.integers(0, 2**20).map(lambda k: k / 2**20), min_size=1, max_size=60).map(np.array)


def growth(values, mean):
    stakes = RUNNING_BETS.stakes
    return (np.log1p(values[:, None] * stakes) - np.log1p(stakes * mean)).mean(axis=0)


def log_wealth(values, mean):
    return logsumexp(RUNNING_BETS.log_weights + len(values) * growth(values, mean))


def seen_from_zero(values):
    mean = values.mean()
    return SeenFromBound(mean, mean - values.min(), values.max() - mean, values.var())


@given(samples)
def test_lemma_9_is_a_lower_bound(values):
    assert (least_growth(seen_from_zero(values), RUNNING_BETS.stakes) <= growth(values, values.mean()) + 1e-13).all()


def test_lemma_9_is_exact_on_two_points():
    values = np.repeat([0.2, 0.9], [7, 3])
    assert least_growth(seen_from_zero(values), RUNNING_BETS.stakes) == pytest.approx(growth(values, 0.41), abs=1e-10)


@pytest.mark.parametrize("bets", [RUNNING_BETS, PAIRED_BETS, fixed_bets(100, 0.025)])
def test_bets_share_one_unit_of_wealth(bets):
    assert np.exp(bets.log_weights).sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.slow
@given(samples, st.floats(1e-9, 0.9))
def test_every_mean_left_out_has_lost_its_bet(values, alpha):
    low, high = betting_span(columns(Moments.of(values))[0], UNIT, alpha)
    assert low <= values.mean() <= high
    assert low == 0 or log_wealth(values, low) >= math.log(2 / alpha)
    assert high == 1 or log_wealth(1 - values, 1 - high) >= math.log(2 / alpha)


@pytest.mark.parametrize(("events", "trials"), [(3, 10), (40, 4000), (900, 1000)])
def test_no_more_is_kept_than_the_wealth_demands(events, trials):
    values = np.repeat([1.0, 0.0], [events, trials - events])
    span = running_chance(events, trials, 0.05)
    assert (log_wealth(values, span.low), log_wealth(1 - values, 1 - span.high)) == pytest.approx([math.log(40)] * 2)
    assert betting_span(coin_column(events, trials), UNIT, 0.05) == pytest.approx(span, rel=1e-8)


def ever_missing(distribution, alpha, part):
    def is_right(seen):
        return holds(cut(betting_span(seen, UNIT, alpha), seen.mean, part), distribution.mean)

    return chance_of_ever_failing(distribution, 1500, is_right)


@pytest.mark.slow
@pytest.mark.parametrize("distribution", [coin(0.5), coin(0.1), coin(0.995), Distribution((0.3, 1.0), (0.98, 0.02))])
def test_ever_missing_is_rarer_than_alpha(distribution):
    assert 0 < ever_missing(distribution, 0.05, 0) <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize("distribution", [coin(0.5), coin(0.1)])
def test_a_fifth_less_would_miss_too_often(distribution):
    assert ever_missing(distribution, 0.05, 0.2) > 0.05


def test_half_width_for_ten_thousand_trials():
    low, high = running_chance(1000, 10_000, 0.01)
    assert (high - low) / 2 <= 0.0126


@given(samples, st.floats(1e-9, 0.9))
def test_widens_as_alpha_falls_and_one_side_is_nearer(values, alpha):
    seen = columns(Moments.of(values))[0]
    narrow, wide = betting_span(seen, UNIT, alpha), betting_span(seen, UNIT, alpha / 2)
    assert wide.within(narrow) == narrow
    assert betting_span(seen, UNIT, alpha / 2, "lower") == (narrow.low, 1)
    assert betting_span(seen, UNIT, alpha / 2, "upper") == (0, narrow.high)


@pytest.mark.parametrize(("low", "width"), [(1e12, 1.0), (-1e15, 1.0), (0.0, 2.0**-600), (-(2.0**400), 2.0**401)])
@pytest.mark.parametrize("counts", [(1, 0), (2, 1), (700, 300), (10**12, 10**12 + 1)])
def test_other_bounds_only_round_outward(low, width, counts):
    plain = betting_span(column((0.25, 0.75), counts), UNIT, 0.01)
    seen = column((0.25, 0.75), counts)
    moved = seen._replace(
        **{name: low + width * getattr(seen, name) for name in ("mean", "minimum", "maximum")}, std=width * seen.std
    )
    ends = [
        (Fraction(end) - Fraction(low)) / Fraction(width) for end in betting_span(moved, Span(low, low + width), 0.01)
    ]
    blur = 4 * math.ulp(low) / width + 1e-9
    assert plain.low - blur <= ends[0] <= plain.low + 1e-11
    assert plain.high - 1e-11 <= ends[1] <= plain.high + blur
