"""Theorems A and B of the auto rule. Chances of a miss are finite sums, for distributions at the kurtosis bound."""

import functools
import math
import re
import warnings

import numpy as np
import pytest
from distributions import coin, skewed, symmetric, with_outlier
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import ROOT

from streamci.proofs import proved_t
from streamci.proofs.proved_t import fixed_t, running_t

ALPHAS = st.floats(-6, -0.1).map(lambda exponent: 10**exponent)
KURTOSES = st.floats(0.01, 1.5).map(lambda exponent: 10**exponent)
COUNTS = st.floats(1, 12).map(lambda exponent: int(10**exponent))


def chance_of_ever(is_bad, p, length):
    """The chance that is_bad(n, ones) is true at some n up to `length`, by dynamic programming over the ones."""
    alive, lost = np.ones(1), 0.0
    for n in range(1, length + 1):
        alive = np.convolve(alive, [1 - p, p])
        bad = is_bad(n, np.arange(n + 1))
        lost += alive[bad].sum()
        alive[bad] = 0
    return lost


def ever_missing(t_at, p, length):
    def misses(n, ones):
        t, mean = t_at(n), ones / n
        return np.zeros(n + 1, bool) if t == math.inf else (mean - p) ** 2 * (n - 1) > t * t * mean * (1 - mean)

    return chance_of_ever(misses, p, length)


def missing(distribution, n, t):
    """The chance that mean ± t·s/√n misses, summed over the counts of each of two or three values."""
    if t == math.inf:
        return 0.0
    values = np.array([*distribution.values, 0][:3]) - distribution.mean
    chances = [*distribution.chances, 0][:3]
    third = np.arange(stats.binom.isf(1e-15, n, chances[2]) + 1)[:, None]
    second = np.arange(n + 1)
    chance = stats.binom.pmf(third, n, chances[2]) * stats.binom.pmf(second, n - third, chances[1] / sum(chances[:2]))
    counts = (n - second - third, second, third)
    mean = sum(count * value for count, value in zip(counts, values, strict=True)) / n
    variance = sum(count * (value - mean) ** 2 for count, value in zip(counts, values, strict=True)) / (n - 1)
    return float(chance[n * mean**2 > t * t * variance].sum()) + 1e-15


def test_the_sums_agree_with_counting():
    # With t = 0.9, three fair coins miss only if they are all equal; the first two do so half of the time.
    assert missing(coin(0.5), 3, 0.9) == pytest.approx(1 / 4)
    assert ever_missing(lambda n: 0.9 if n > 1 else math.inf, 0.5, 3) == pytest.approx(1 / 2)
    # Two draws of 0, ±1 with chances 1/2, 1/4, 1/4 miss a wide interval only if both are 1 or both are −1.
    assert missing(symmetric(2), 2, 100) == pytest.approx(1 / 8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alpha", "kurtosis", "bets_kurtosis"), [(0.05, 1, 1), (0.05, 3, 3), (0.05, 10, 10), (0.001, 10, 10), (0.05, 12, 3)]
)
def test_the_running_interval_rarely_ever_misses_unless_t_is_cut(alpha, kurtosis, bets_kurtosis):
    p = skewed(kurtosis).chances[1]
    assert ever_missing(lambda n: running_t(n, alpha, kurtosis, bets_kurtosis), p, 2000) <= alpha
    assert ever_missing(lambda n: 0.7 * running_t(n, alpha, kurtosis, bets_kurtosis), p, 2000) > alpha


@pytest.mark.slow
@settings(max_examples=15)
@given(alpha=ALPHAS, kurtosis=KURTOSES, bets_kurtosis=KURTOSES)
def test_the_running_interval_covers(alpha, kurtosis, bets_kurtosis):
    p = skewed(kurtosis).chances[1]
    assert ever_missing(lambda n: running_t(n, alpha, kurtosis, bets_kurtosis), p, 700) <= alpha


@pytest.mark.slow
def test_the_fixed_size_t_is_not_valid_at_every_count():
    assert ever_missing(lambda n: fixed_t(n, 0.2, 2) if n % 20 == 0 else math.inf, skewed(2).chances[1], 2000) > 0.2


@pytest.mark.parametrize("kurtosis", [3, 100])
def test_the_mean_square_rarely_ever_passes_its_ceiling(kurtosis):
    p = skewed(kurtosis).chances[1]

    def passing(cut):
        def is_above(n, ones):
            mean_square = (ones * (1 - p) / p + (n - ones) * p / (1 - p)) / n
            return mean_square - 1 > cut * (proved_t.running_ceiling(n, 0.5, kurtosis) - 1)

        return chance_of_ever(is_above, p, 1000)

    assert passing(1) <= 0.5 < passing(0.02)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    alpha=ALPHAS,
    kurtosis=KURTOSES,
    multiple=st.floats(0.8, 6),
    shape=st.sampled_from([skewed, symmetric, lambda kurtosis: with_outlier(kurtosis, 1e-3)]),
)
def test_the_fixed_size_interval_covers(alpha, kurtosis, multiple, shape):
    n = min(800, 2 + int(multiple * (kurtosis + 3) * math.log(2 / alpha)))
    assert missing(shape(kurtosis), n, fixed_t(n, alpha, kurtosis)) <= alpha


@pytest.mark.parametrize(
    ("distribution", "n", "alpha", "cut"),
    [
        (skewed(10), 200, 0.01, 0.6),
        (skewed(10), 1000, 0.05, 0.7),
        (skewed(10), 10**5, 0.05, 0.93),
        (symmetric(3), 1000, 0.05, 0.8),
        (with_outlier(10, 1e-3), 2000, 0.05, 0.75),
    ],
)
def test_the_fixed_size_interval_covers_unless_t_is_cut(distribution, n, alpha, cut):
    t = fixed_t(n, alpha, distribution.kurtosis)
    assert missing(distribution, n, t) <= alpha < missing(distribution, n, cut * t)


@pytest.mark.parametrize("t_of", [fixed_t, running_t])
@given(alpha=ALPHAS, kurtosis=KURTOSES)
@settings(max_examples=25)
def test_there_is_no_interval_while_all_samples_may_well_be_equal(t_of, alpha, kurtosis):
    n = int(math.log(alpha) / math.log(skewed(kurtosis).chances[0]))
    assert t_of(n, alpha, kurtosis) == math.inf


def ratio(t, n):
    """t as a bound on |S|/√Q, where the grids' errors are small even as t becomes infinite."""
    return math.sqrt(n / (1 + (n - 1) / t**2))


@pytest.mark.slow
@pytest.mark.parametrize("t_of", [fixed_t, running_t])
@settings(max_examples=100)
@given(n=COUNTS, alpha=ALPHAS, kurtosis=KURTOSES, factor=st.floats(1, 3))
def test_asking_more_or_assuming_less_never_narrows_beyond_the_grids_error(t_of, n, alpha, kurtosis, factor):
    least = 0.99 * ratio(t_of(n, alpha, kurtosis), n)
    assert ratio(t_of(n, alpha / factor, kurtosis), n) >= least
    # A run keeps its bets when its kurtosis bound is raised.
    raised = (
        fixed_t(n, alpha, kurtosis * factor) if t_of is fixed_t else running_t(n, alpha, kurtosis * factor, kurtosis)
    )
    assert ratio(raised, n) >= least


@pytest.mark.parametrize("alpha", [1e-12, 0.05, 1 - 1e-9])
@pytest.mark.parametrize("kurtosis", [1, 1 + 1e-12, 10, 1e6, 1e9])
def test_extremes_raise_no_warning_and_stay_above_the_normal_quantile(alpha, kurtosis):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fixed_t(1, alpha, kurtosis) == running_t(0, alpha, kurtosis) == math.inf
        for n in (2, 1000, 10**15):
            assert stats.norm.isf(alpha / 2) < fixed_t(n, alpha, kurtosis) <= running_t(n, alpha, kurtosis)
        assert running_t(10**15, alpha, kurtosis) < 9


def test_the_running_bets_are_those_that_saved_runs_began_with():
    with np.errstate(all="ignore"):
        ladder = proved_t.running_bets(50, 4)
    assert ladder.lam[:4] == pytest.approx([0.7, 0, 0.5, 0])
    assert ladder.theta[:4] == pytest.approx([0.245, 0.7, 0.125, 0.5])
    first = 1 - (11.2 / 12.2) ** 2
    assert np.exp(ladder.log_weight[:2]) == pytest.approx([0.425 * first, 0.15 * first])
    assert 0.999 < np.exp(ladder.log_weight) @ np.where(ladder.lam > 0, 2, 1) <= 1


# Worked out separately from the same theorems, with other weights and grids, at n = 50, 100, 200, 500, 10³, 10⁴, 10⁶.
@pytest.mark.parametrize(
    ("t_of", "alpha", "kurtosis", "expected"),
    [
        (fixed_t, 0.05, 3, [4.00, 3.36, 2.81, 2.47, 2.32, 2.08, 1.98]),
        (fixed_t, 0.05, 10, [math.inf, 4.90, 3.73, 2.97, 2.63, 2.18, 1.99]),
        (fixed_t, 0.01, 10, [math.inf, 9.30, 4.97, 4.10, 3.54, 2.85, 2.61]),
        (running_t, 0.05, 3, [5.28, 4.27, 3.96, 3.81, 3.76, 3.80, 3.94]),
        (running_t, 0.05, 10, [math.inf, 7.27, 4.78, 4.07, 3.90, 3.78, 3.92]),
        (running_t, 0.01, 10, [math.inf, 24.4, 6.26, 4.84, 4.52, 4.24, 4.35]),
    ],
)
def test_the_values_match_a_separate_computation(t_of, alpha, kurtosis, expected):
    found = [t_of(n, alpha, kurtosis) for n in (50, 100, 200, 500, 1000, 10**4, 10**6)]
    assert found == pytest.approx(expected, rel=0.03)


def test_the_manual_has_the_present_values():
    page = (ROOT / "spec/proofs/auto-rule.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| ([\d.]+) \| (\d+) \| `(\w+_t)`(, one side)? \| (.*) \|$", page, re.MULTILINE)
    assert len(rows) == 10
    for alpha, kurtosis, name, one_side, cells in rows:
        t_of = functools.partial(getattr(proved_t, name), one_sided=bool(one_side))
        found = [t_of(n, float(alpha), float(kurtosis)) for n in (50, 100, 200, 500, 1000, 10**4, 10**6)]
        assert [f"{t:.2f}" if t < math.inf else "\N{EN DASH}" for t in found] == cells.split(" | ")
