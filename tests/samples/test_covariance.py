"""Covariances, ratios and control coefficients against exact arithmetic and brute force."""

import functools
import itertools
import json
import math
import operator
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamci import SampleError
from streamci.samples.covariance import Covariance, coefficients, delta_method, fieller, ratio, remainder_std
from streamci.spans import Span

NOISE = np.random.default_rng(2).exponential(size=(200, 4))
PAIRS = np.column_stack([NOISE[:, 0] + 2 * NOISE[:, 1], NOISE[:, 1]])
AWKWARD = {
    "plain": PAIRS,
    "offset": PAIRS + 1e12,
    "huge": PAIRS * 1e298,
    "tiny": PAIRS * 1e-300,
    "far apart": PAIRS * [1e150, -1e-150],
    "growing": PAIRS * np.logspace(-100, 100, len(PAIRS))[:, None] ** [1, 0],
}
VALUES = st.sampled_from([0.0, 1.0, 0.1, 5e-324, 1e300]) | st.floats(-1e300, 1e300)


def merged(rows, size):
    return functools.reduce(operator.add, (Covariance.of(rows[at : at + size]) for at in range(0, len(rows), size)))


def exact(rows):
    return np.array([[Fraction(value) for value in row] for row in np.asarray(rows).tolist()])


def accepts(rows, r, t):
    """Whether the t-interval for the mean of a − r·b holds 0, in exact arithmetic."""
    differences, n = exact(rows) @ [1, -Fraction(r)], len(rows)
    mean = differences.sum() / n
    return mean**2 * n * (n - 1) <= Fraction(t) ** 2 * ((differences - mean) ** 2).sum()


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("size", [1, 7, 200])
def test_ratio_and_slope_match_exact_arithmetic(name, size):
    summary, rows = merged(AWKWARD[name], size), exact(AWKWARD[name])
    means = rows.sum(axis=0) / len(rows)
    a, b = (rows - means).T
    assert summary.count == len(rows)
    assert summary.means == pytest.approx([float(mean) for mean in means], rel=2e-15, abs=0)
    assert ratio(summary) == pytest.approx(float(means[0] / means[1]), rel=2e-15, abs=0)
    if name != "far apart":
        assert coefficients(summary) == pytest.approx([float(a @ b / (b @ b))], rel=1e-13, abs=0)


def test_an_offset_costs_the_mean_no_digits():
    saved = merged(AWKWARD["offset"], 1).saved()
    mean = Fraction(saved["mean"][0]) + Fraction(saved["residue"][0])
    assert abs(mean - exact(AWKWARD["offset"])[:, 0].sum() / len(PAIRS)) < 1e-14


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("size", [1, 200])
def test_fiellers_ends_are_where_acceptance_ends(name, size):
    rows = AWKWARD[name]
    span = fieller(merged(rows, size), 3.0)
    step = max(1e-9 * (span.high - span.low), 2 * math.ulp(span.high))
    points = [span.low, span.low + step, span.high - step, span.high]
    assert [accepts(rows, r, 3.0) for r in points] == [False, True, True, False]


@pytest.mark.parametrize("shift", [0, 0.5, 0.8, 1, 1.2, 3])
def test_fiellers_set_by_brute_force(shift):
    """The denominator's mean passes through 0 as the shift grows."""
    a, b = PAIRS[:30, 0], PAIRS[:30, 1] - shift
    grid = np.tan(np.linspace(-1.5707, 1.5707, 2001))
    differences = a - grid[:, None] * b
    accepted = np.abs(differences.mean(axis=1)) <= 2.5 * stats.sem(differences, axis=1)
    span = fieller(Covariance.of(np.column_stack([a, b])), 2.5)
    if accepted[0] or accepted[-1]:
        assert span == Span()
    else:
        assert (((span.low <= grid) & (grid <= span.high)) == accepted).all()


@pytest.mark.slow
@pytest.mark.parametrize("factor", [3, 0.1, -1e-7, 1 / 3])
@pytest.mark.parametrize("jitter", [0, 1e-15, 1e-9])
@pytest.mark.parametrize("size", [1, 200])
def test_proportional_columns_give_a_narrow_interval_that_leaves_out_nothing(factor, jitter, size):
    rows = np.column_stack([factor * NOISE[:, 0] * (1 + jitter * NOISE[:, 1]), NOISE[:, 0]])
    span = fieller(merged(rows, size), 3.0)
    assert span.low < factor < span.high < span.low + 1e-6 * abs(factor)
    assert not accepts(rows, span.low, 3.0)
    assert not accepts(rows, span.high, 3.0)


@given(st.lists(st.tuples(VALUES, VALUES), min_size=2, max_size=6), st.integers(1, 6))
def test_any_pairs_give_an_interval_around_their_ratio_and_can_be_saved(rows, size):
    summary = merged(np.array(rows), size)
    assert Covariance.restored(json.loads(json.dumps(summary.saved(), allow_nan=False))) == summary
    assert all(map(math.isfinite, coefficients(summary)))
    # Near the smallest double a mean has no digits left to be right in.
    has_digits = not any(0 < abs(value) < 1e-290 for row in rows for value in row)
    if (span := fieller(summary, 1.5)).is_finite and has_digits:
        a, b = exact(rows).sum(axis=0)
        assert span.low <= a / b <= span.high
        assert not accepts(rows, Fraction(span.low) - Fraction(1, 10**400), 1.5)
        assert not accepts(rows, Fraction(span.high) + Fraction(1, 10**400), 1.5)


def test_fieller_covers_but_would_not_if_cut():
    """Sums over every outcome of 40 draws from three pairs.

    a − 2b is −1, 0 or 1 and symmetric, so by Hoeffding's inequality |S| > x√Q has chance at most 2·exp(−x²/2).
    """
    n, alpha, pairs, chances = 40, 0.05, np.array([[1.0, 1], [4, 2], [7, 3]]), [0.3, 0.4, 0.3]
    x = math.sqrt(2 * math.log(2 / alpha))
    t = x * math.sqrt((n - 1) / (n - x * x))
    outcomes = [(i, j, n - i - j) for i, j in itertools.product(range(n + 1), repeat=2) if i + j <= n]
    lows, highs = np.array([fieller(Covariance.of(np.repeat(pairs, each, axis=0)), t) for each in outcomes]).T
    weights, trim = stats.multinomial.pmf(outcomes, n, chances), 0.2 * (highs - lows)
    assert weights[(lows > 2) | (highs < 2)].sum() <= alpha < weights[(lows + trim > 2) | (highs - trim < 2)].sum()


def test_the_delta_method_is_the_textbook_one():
    a, b = PAIRS.T
    r = a.mean() / b.mean()
    reach = 2 * stats.sem(a - r * b) / b.mean()
    assert delta_method(Covariance.of(PAIRS), 2.0) == pytest.approx((r - reach, r + reach), rel=1e-12)


@pytest.mark.parametrize("rows", [np.empty((0, 2)), [[1, 0]], [[1, -1], [2, 1]], [[0, 0], [0, 0]]])
def test_a_denominator_of_zero_gives_nothing(rows):
    summary = Covariance.of(rows)
    assert math.isnan(ratio(summary))
    assert fieller(summary, 2.0) == delta_method(summary, 2.0) == Span()


def test_no_interval_from_one_sample_or_without_a_t_or_beyond_the_doubles():
    overflowing = Covariance.of(PAIRS * [1e200, 1e-200])
    assert ratio(overflowing) == math.inf
    for summary, t in [(Covariance.of([[1, 2]]), 2.0), (Covariance.of(PAIRS), math.inf), (overflowing, 2.0)]:
        assert fieller(summary, t) == delta_method(summary, t) == Span()


def test_constant_columns_give_their_ratio_rounded_outward():
    low, high = fieller(Covariance.of([[1, 3]] * 5), 2.0)
    assert low < Fraction(1, 3) < high == math.nextafter(low, 1)


def regression(target, controls):
    return np.linalg.lstsq(np.column_stack([controls, np.ones(len(target))]), target)[0][:-1]


@pytest.mark.parametrize("scales", [[1, 1, 1], [1e-200, 1, 1e200]])
def test_coefficients_are_those_of_least_squares_at_any_scale(scales):
    target, controls = NOISE @ [0.1, 1, -2, 3], NOISE[:, 1:]
    summary = merged(np.column_stack([target, controls * scales]), 9)
    assert np.multiply(coefficients(summary), scales) == pytest.approx(regression(target, controls), rel=1e-12)


def test_three_dozen_controls():
    rows = np.random.default_rng(5).normal(size=(300, 37)).cumsum(axis=1)[:, ::-1]
    assert coefficients(merged(rows, 50)) == pytest.approx(regression(rows[:, 0], rows[:, 1:]), abs=1e-11)


def test_useless_controls_get_nothing_and_repeated_ones_share():
    target, control = PAIRS.T
    rounding = np.where(target > 2, 0.1 + 0.2, 0.3)
    summary = Covariance.of(np.column_stack([target, np.full(200, 7), rounding, control, 1 - 10 * control]))
    (slope,) = regression(target, control)
    assert coefficients(summary) == pytest.approx([0, 0, slope / 2, -slope / 20])
    assert remainder_std(summary) == pytest.approx(remainder_std(Covariance.of(PAIRS)))


@pytest.mark.parametrize("n", [2, 4, 5])
def test_too_few_samples_fit_nothing(n):
    summary = Covariance.of(NOISE[:n])
    assert coefficients(summary) == (0, 0, 0)
    assert remainder_std(summary) == pytest.approx(NOISE[:n, 0].std(ddof=1))


def test_a_perfect_control_leaves_next_to_nothing():
    assert 0 < remainder_std(Covariance.of(NOISE[:, :1] * [3, 1])) < 1e-6
    assert remainder_std(Covariance.of(PAIRS * [0, 1])) == 0
    assert math.isnan(remainder_std(Covariance.empty(2)))


def test_the_remainder_is_on_average_what_fresh_samples_will_show():
    """With 6 controls and 20 samples, the plain residual variance would be less than half of it."""
    rng, slopes = np.random.default_rng(6), np.arange(6.0)
    guessed, left = [], []
    for _ in range(800):
        controls = rng.normal(size=(20, 6))
        summary = Covariance.of(np.column_stack([controls @ slopes + rng.normal(size=20), controls]))
        guessed.append(remainder_std(summary) ** 2)
        left.append(1 + ((coefficients(summary) - slopes) ** 2).sum())
    assert np.mean(guessed) == pytest.approx(np.mean(left), rel=0.05)


def test_joining():
    summary = Covariance.of(PAIRS)
    assert Covariance.empty(2) + summary == summary + Covariance.empty(2) == summary != summary + summary
    assert Covariance.restored(Covariance.empty(3).saved()) == Covariance.empty(3)
    with pytest.raises(SampleError, match="3 outputs cannot join one of 2"):
        summary + Covariance.empty(3)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1e301])
def test_a_bad_sample_is_named(bad):
    with pytest.raises(SampleError, match=r"index 1 .* in column 0"):
        Covariance.of([[1, 2], [bad, 3]])


@pytest.mark.parametrize(
    "change",
    [
        {"count": 0},
        {"count": -1},
        {"count": 200.0},
        {"mean": [1.0]},
        {"mean": [math.nan, 1.0]},
        {"mean": [1e6, 1.0]},
        {"mean": ["1", "1"]},
        {"residue": [0.5, 0.0]},
        {"minimum": None},
        {"products": []},
        {"products": 3},
        {"products": [[1.0, 0.5], [0.4, 1.0]]},
        {"products": [[1.0, 2.0], [2.0, 1.0]]},
        {"products": [[0.0, 0.0], [0.0, 0.0]]},
        {"more": 1},
    ],
    ids=str,
)
def test_a_damaged_covariance_is_refused(change):
    with pytest.raises((ValueError, TypeError)):
        Covariance.restored(Covariance.of(PAIRS).saved() | change)
