"""One end of an interval, under each assumption. Chances of a miss are exact sums."""

import math

import numpy as np
import pytest
from distributions import coin, skewed
from exact_counts import chance_of_ever_failing, coin_column, column, cut, holds
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from scipy.special import logsumexp

from streamci import Moments
from streamci.proofs.bounded_bets import PAIRED_BETS, betting_span, lowest_paired_difference
from streamci.proofs.proved_t import berry_esseen_limits, fixed_t, running_t
from streamci.questions.base import IntervalSpec
from streamci.rules.auto.bounds import PairedPassFail, UnderBounds
from streamci.rules.auto.kurtosis import UnderKurtosis
from streamci.rules.auto.pass_fail import PassFail
from streamci.rules.auto.rule import assumption_for
from streamci.samples.moments import columns
from streamci.spans import Span

TEN = UnderKurtosis(10, 10)
SIGNS = (1.0, -1.0, 0.0)
COUNTS = st.tuples(*[st.integers(0, 400)] * 3).filter(any)


def ever_missing(assumption, distribution, alpha, side, part=0.0):
    def is_right(seen):
        span = assumption.running(seen, alpha, side)
        return holds(cut(span, seen.mean, part), distribution.mean)

    return chance_of_ever_failing(distribution, 1500, is_right)


def t_ever_missing(t_at, p):
    """The chance that the lower limit is ever above the chance p of a coin, in 1,500 throws."""
    alive = np.ones(1)
    for n in range(1, 1501):
        alive, mean = np.convolve(alive, [1 - p, p]), np.arange(n + 1) / n
        if (t := t_at(n)) < math.inf:
            alive[mean - t * np.sqrt(mean * (1 - mean) / (n - 1)) > p] = 0
    return 1 - alive.sum()


def t_missing(t, n, p):
    mean = np.arange(n + 1) / n
    return stats.binom.pmf(np.arange(n + 1), n, p)[mean - t * np.sqrt(mean * (1 - mean) / (n - 1)) > p].sum()


@pytest.mark.parametrize(
    ("alpha", "first", "expected"),
    [(0.05, 69, [6.22, 4.33, 3.77, 3.63, 3.58]), (0.05 / 9, 103, [math.inf, 6.39, 4.84, 4.51, 4.23])],
)
def test_the_running_t_matches_a_separate_computation(alpha, first, expected):
    found = [TEN.critical_value(n, alpha, fixed=False, side="lower") for n in (100, 200, 500, 1000, 10**4)]
    assert found == pytest.approx(expected, rel=0.015)
    assert TEN.least_count(alpha, fixed=False, side="lower") == pytest.approx(first, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "kurtosis", "bets_kurtosis"), [(0.05, 10, 10), (0.3, 3, 3), (0.005, 12, 3)])
def test_the_running_limit_rarely_ever_misses_unless_t_is_cut(alpha, kurtosis, bets_kurtosis):
    def t_at(n):
        return running_t(n, alpha, kurtosis, bets_kurtosis, one_sided=True)

    rare, common = sorted(skewed(kurtosis).chances)
    assert max(t_ever_missing(t_at, rare), t_ever_missing(t_at, common)) <= alpha
    assert t_ever_missing(lambda n: 0.6 * t_at(n), common) > alpha


@pytest.mark.parametrize("alpha", [0.3, 0.05, 0.001])
@pytest.mark.parametrize("kurtosis", [1, 3, 10])
def test_the_fixed_size_limit_covers_at_the_bound(alpha, kurtosis):
    for n in (8, 20, 52, 70, 100, 150, 400, 3000, 10**5):
        t = fixed_t(n, alpha, kurtosis, one_sided=True)
        assert stats.norm.isf(alpha) < t <= fixed_t(n, alpha, kurtosis)
        assert t == math.inf or max(t_missing(t, n, p) for p in skewed(kurtosis).chances) <= alpha


@pytest.mark.parametrize(("n", "most", "part"), [(100, 4.2, 0.5), (10**6, 1.7, 0.97)])
def test_the_fixed_size_t_is_small_and_cannot_be_much_smaller(n, most, part):
    t = fixed_t(n, 0.05, 10, one_sided=True)
    assert t <= most
    assert t_missing(part * t, n, skewed(10).chances[0]) > 0.05


@pytest.mark.parametrize("n", [2000, 10**5])
def test_the_sum_rarely_passes_its_berry_esseen_limit(n):
    levels = np.array([0.04, 0.2, 0.9])
    for p in skewed(10).chances:
        most = n * p + berry_esseen_limits(levels, n, 10) * math.sqrt(n * p * (1 - p))
        assert (stats.binom.sf(np.ceil(most) - 1, n, p) <= levels).all()


@pytest.mark.parametrize("fixed", [False, True])
def test_a_limit_is_the_mean_less_its_critical_value_in_standard_errors(fixed):
    seen = coin_column(60, 200)
    reach = TEN.critical_value(200, 0.05, fixed=fixed, side="lower") * seen.std / math.sqrt(200)
    assert IntervalSpec(TEN, 0.05, fixed, "lower").span(seen) == pytest.approx((0.3 - reach, math.inf))
    assert IntervalSpec(TEN, 0.05, fixed, "upper").span(seen) == pytest.approx((-math.inf, 0.3 + reach))


@pytest.mark.parametrize("assumption", [UnderBounds(0, 1), PassFail()])
def test_under_bounds_one_side_has_all_of_alpha(assumption):
    seen = coin_column(60, 200)
    low, high = assumption.running(seen, 0.1)
    assert assumption.running(seen, 0.05, "lower") == (low, 1)
    assert assumption.running(seen, 0.05, "upper") == (0, high)


@pytest.mark.slow
@pytest.mark.parametrize(("p", "side"), [(0.5, "lower"), (0.9, "lower"), (0.1, "upper")])
def test_under_bounds_one_side_rarely_ever_misses_unless_it_is_cut(p, side):
    assert ever_missing(UnderBounds(0, 1), coin(p), 0.05, side) <= 0.05
    assert ever_missing(UnderBounds(0, 1), coin(p), 0.05, side, part=0.25) > 0.05


@given(COUNTS, st.floats(1e-9, 0.9))
def test_the_paired_limit_is_where_the_wealth_reaches_its_goal(counts, alpha):
    values = np.repeat(SIGNS, counts)
    low, high = PairedPassFail().running(columns(Moments.of(values))[0], alpha, "lower")
    stakes, log_weights = PAIRED_BETS
    factors = np.log1p(np.outer(values + 1, stakes) / 2) - np.log1p(stakes * (low + 1) / 2)
    excess = logsumexp(log_weights + factors.sum(axis=0)) + math.log(alpha)
    assert -1 <= low <= values.mean() <= high == 1
    assert low == -1 or 0 <= excess < 1e-3
    assert PairedPassFail().running(columns(Moments.of(-values))[0], alpha, "upper") == (-1, -low)


@pytest.mark.parametrize("counts", [(1, 0, 0), (3, 1, 10**9 - 4), (4 * 10**8, 5 * 10**8 + 1, 1), (10**9 - 1, 0, 1)])
def test_the_counts_are_read_back_from_a_summary(counts):
    expected = lowest_paired_difference(*counts[:2], sum(counts), 0.05)
    assert PairedPassFail().running(column(SIGNS, counts), 0.05, "lower").low == expected


def test_the_counts_give_more_than_a_summary_and_both_sides_stay_as_they_were():
    seen, paired = column(SIGNS, (20, 6, 194)), assumption_for(None, None, Span(-1.0, 1.0), pass_fail=True)
    assert betting_span(seen, Span(-1, 1), 0.05, "lower", PAIRED_BETS).low < paired.running(seen, 0.05, "lower").low
    assert paired.running(seen, 0.05) == UnderBounds(-1, 1).running(seen, 0.05)
    assert 0 < paired.running(column(SIGNS, (2 * 10**11, 10**11, 10**12)), 0.05, "lower").low < 1 / 13


@pytest.mark.slow
@pytest.mark.parametrize(("win", "loss"), [(0.5, 0.5), (0.1, 0.1), (0.05, 0.3)])
def test_the_paired_limit_rarely_ever_misses(win, loss):
    def chance(level):
        alive = np.ones((1, 1))
        for n in range(1, 81):
            alive = signal.convolve2d(alive, [[1 - win - loss, win], [loss, 0]])
            for losses, row in enumerate(alive):
                # The limit rises with the wins, so the first count that passes ends the search.
                for wins in np.flatnonzero(row > 1e-8)[::-1].tolist():
                    if lowest_paired_difference(wins, losses, n, level) <= win - loss:
                        break
                    row[wins] = 0
        return 1 - alive[alive > 1e-8].sum()

    assert chance(0.2) <= 0.2 < chance(0.8)
