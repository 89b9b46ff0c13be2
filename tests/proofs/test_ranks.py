"""Ranks against SciPy's quantile test, and their coverage by exact sums."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy import stats

from streamci.proofs.ranks import estimate_rank, fixed_ranks, least_count, running_ranks, usual_ranks

ALTERNATIVES = {"both": "two-sided", "lower": "greater", "upper": "less"}
remembered_ranks = functools.cache(running_ranks)


def cut(ranks, n, p, share):
    """Each closed end moved this share of the way to the rank n·p."""
    low, high = ranks
    return low and round(low + share * (n * p - low)), high if high > n else round(high - share * (high - n * p))


def ever_misses(p, alpha, last, side="both", share=0.0):
    """For a continuous distribution, where the number of samples under the quantile is binomial."""
    alive = np.ones(1)
    for n in range(1, last + 1):
        alive = np.convolve(alive, [1 - p, p])
        low, high = cut(remembered_ranks(n, p, alpha, side), n, p, share)
        alive[:low] = alive[high:] = 0
    return 1 - alive.sum()


def ever_misses_with_ties(p, alpha, last, under, at, share=0.0):
    """The state is the number of samples under the quantile, and the number at or under it."""
    alive = np.ones((1, 1))
    for n in range(1, last + 1):
        before, alive = alive, np.zeros((n + 1, n + 1))
        alive[1:, 1:] += under * before
        alive[:-1, 1:] += at * before
        alive[:-1, :-1] += (1 - under - at) * before
        low, high = cut(remembered_ranks(n, p, alpha, "both"), n, p, share)
        alive[high:, :] = alive[:, :low] = 0
    return 1 - alive.sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("p", "alpha", "side"), [(0.5, 0.05, "both"), (0.95, 0.01, "both"), (0.01, 0.3, "both"), (0.9, 0.05, "upper")]
)
def test_running_ranks_seldom_ever_miss_but_would_if_cut(p, alpha, side):
    assert ever_misses(p, alpha, 4000, side) <= alpha < ever_misses(p, alpha, 4000, side, share=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("p", "under", "at"), [(0.5, 0.5, 0.2), (0.5, 0.3, 0.2), (0.5, 0.495, 0.01), (0.8, 0.8, 0.2)])
def test_running_ranks_seldom_ever_miss_a_tied_quantile_but_would_if_cut(p, under, at):
    misses = functools.partial(ever_misses_with_ties, p, 0.05, 300, under, at)
    assert misses() <= 0.05 < misses(share=0.5)


@pytest.mark.parametrize(("n", "p", "alpha"), [(100, 0.5, 0.05), (2000, 0.95, 0.01), (10**9, 0.999, 0.05)])
def test_fixed_ranks_cover_but_would_not_if_cut(n, p, alpha):
    def misses(low, high):
        return stats.binom.cdf(low - 1, n, p) + stats.binom.sf(high - 1, n, p)

    ranks = fixed_ranks(n, p, alpha)
    assert misses(*ranks) <= alpha < misses(*cut(ranks, n, p, 0.15))


@pytest.mark.slow
@pytest.mark.parametrize("side", ALTERNATIVES)
@pytest.mark.parametrize("tied", [False, True])
def test_fixed_intervals_are_scipys(side, tied):
    rng = np.random.default_rng(0)
    # With p = 1/2 and α = 1/4, some binomial tails equal the level exactly. A tail that equals it only to the
    # last digit, such as 0.01³ at α = 10⁻⁶, may be rounded either way.
    for n, p, alpha in itertools.product([1, 2, 3, 7, 58, 59, 1000], [0.01, 0.5, 0.95], [0.25, 0.05, 3e-6]):
        samples = rng.poisson(3, n).astype(float) if tied else rng.normal(size=n)
        theirs = stats.quantile_test(samples, p=p, alternative=ALTERNATIVES[side]).confidence_interval(1 - alpha)
        expected = np.where(np.isnan(theirs), [-math.inf, math.inf], theirs)
        padded = np.concatenate([[-math.inf], np.sort(samples), [math.inf]])
        assert padded[list(fixed_ranks(n, p, alpha, side))].tolist() == expected.tolist(), (n, p, alpha)


@pytest.mark.parametrize("ranks", [running_ranks, fixed_ranks, usual_ranks])
@pytest.mark.parametrize("side", ALTERNATIVES)
def test_ranks_are_in_order_whatever_the_arguments(ranks, side):
    for n, p, alpha in itertools.product([0, 1, 5, 10**4, 10**13], [1e-300, 1e-9, 0.5, 1 - 1e-16], [1e-300, 0.05, 0.4]):
        low, high = ranks(n, p, alpha, side)
        assert 0 <= low <= high <= n + 1
        assert low == 0 or side != "upper"
        assert high == n + 1 or side != "lower"


def test_running_ranks_enclose_the_fixed_ones_and_the_estimate():
    for n, p in itertools.product([1, 20, 300, 10**5, 10**12], [0.001, 0.5, 0.95]):
        (far_low, far_high), (low, high) = running_ranks(n, p, 0.05), fixed_ranks(n, p, 0.05)
        assert far_low <= low <= estimate_rank(n, p) <= high <= far_high


def test_usual_ranks_are_the_textbook_ones():
    # 50 ∓ 1.96·5 rounds to 40 and 60, and 950 + 1.645·6.89 to 961. A high rank is one more than its count.
    assert usual_ranks(100, 0.5, 0.05) == (40, 61)
    assert usual_ranks(1000, 0.95, 0.05, "upper") == (0, 962)


def test_the_estimate_inverts_the_empirical_distribution_function():
    for n, p in itertools.product([1, 2, 9, 64, 1001], [0.001, 0.25, 0.5, 0.95]):
        assert estimate_rank(n, p) == np.quantile(np.arange(1, n + 1), p, method="inverted_cdf")
    assert estimate_rank(100, 0.07) == estimate_rank(100, np.float64(0.07)) == 7


@pytest.mark.parametrize(
    ("p", "alpha", "side", "count"),
    [(0.95, 0.05, "upper", 59), (0.05, 0.05, "lower", 59), (0.99, 0.01, "upper", 459), (0.5, 0.05, "both", 6)],
)
def test_least_fixed_count_is_the_first_with_p_to_the_n_under_the_level(p, alpha, side, count):
    assert least_count(p, alpha, fixed=True, side=side) == count


@pytest.mark.parametrize("p", [0.02, 0.5, 0.95])
def test_running_ranks_close_at_the_least_count_and_stay_closed(p):
    least = least_count(p, 0.05, fixed=False)
    closed = [n for n in range(2 * least) if (ranks := running_ranks(n, p, 0.05))[0] > 0 and ranks[1] <= n]
    assert closed == list(range(least, 2 * least))


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.05, 0.01])
@pytest.mark.parametrize("p", [0.5, 0.95, 0.99])
@pytest.mark.parametrize("usual_count", [500, 10**5, 10**7])
def test_a_run_to_a_tolerance_takes_under_three_times_the_usual_count(alpha, p, usual_count):
    """Uniform samples, counted in fine cells about the quantile, with a look after every 5% more."""
    rng, runs = np.random.default_rng(1), 100
    tolerance = stats.norm.isf(alpha / 2) * math.sqrt(p * (1 - p) / usual_count)
    edges = np.concatenate([[0], np.clip(p + tolerance * np.linspace(-3, 3, 241), 0, 1), [1]])
    centres = (edges[1:] + edges[:-1]) / 2
    counts = np.zeros((runs, len(centres)), dtype=int)
    lows, highs, stops = np.full(runs, -np.inf), np.full(runs, np.inf), np.zeros(runs)
    n, look = 0, usual_count // 2
    while not stops.all():
        counts += rng.multinomial(look - n, np.diff(edges), size=runs)
        n, look = look, math.ceil(1.05 * look)
        low, high = running_ranks(n, p, alpha)
        lows = np.maximum(lows, centres[(counts.cumsum(axis=1) < low).sum(axis=1)])
        if high <= n:
            highs = np.minimum(highs, centres[(counts.cumsum(axis=1) < high).sum(axis=1)])
        stops[(stops == 0) & (highs - lows <= 2 * tolerance)] = n
    assert usual_count < stops.mean() < 3 * usual_count
