"""Each lemma of spec/proofs/tight-rule.md alone, against exact sums and against its formula in high precision."""

import math

import mpmath
import numpy as np
import pytest
from distributions import miss_chance, pilot_deviations, skewed, symmetric, with_outlier
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from streamci.proofs import tight_lemmas as lemmas

LEVELS = np.array([0.9, 0.5, 0.1, 0.01, 1e-3, 1e-5, 1e-8])
TAIL_LEMMAS = [lemmas.moment_bound, lemmas.truncation_bound, lemmas.smoothing_bound]


def distributions(kurtosis):
    return skewed(kurtosis), symmetric(kurtosis), with_outlier(kurtosis, 1e-4), with_outlier(kurtosis, 1e-7)


def bounds(lemma, levels, eta):
    with np.errstate(all="ignore"):
        return lemma(levels, eta)


@pytest.mark.parametrize("kurtosis", [1.2, 3, 30])
@pytest.mark.parametrize("n", [2, 3, 9, 60])
def test_lemma_1_bounds_the_laplace_transform(kurtosis, n):
    for distribution in distributions(kurtosis):
        stds, chances = pilot_deviations(distribution, n, 1e-15)
        for theta in (0.01, 0.5, 3, 50):
            exact = np.dot(chances, np.exp(-theta * (stds / distribution.std) ** 2))
            assert exact <= lemmas.pilot_laplace_bound(theta, n, kurtosis) * (1 + 1e-12)


@pytest.mark.parametrize("theta", [0.1, 1, 10])
def test_lemma_1_is_attained_by_two_tosses_of_a_fair_coin(theta):
    assert lemmas.pilot_laplace_bound(theta, 2, 1) == pytest.approx((1 + math.exp(-2 * theta)) / 2)


@given(st.floats(1e-13, 0.4), st.integers(2, 10**6), st.floats(1, 1000))
def test_lemma_1_is_inverted_on_the_safe_side(target, n, kurtosis):
    theta = lemmas.pilot_laplace_inverse(target, n, kurtosis)
    with mpmath.workdps(50):
        m, w = n // 2, (mpmath.mpf(kurtosis) + 3) / 2
        if theta == math.inf:
            assert (1 - 1 / w) ** m > target * (1 - 1e-6)
        else:
            assert target * (1 - 1e-6) < (1 - (1 - mpmath.exp(-theta * w / m)) / w) ** m <= target


@pytest.mark.parametrize("lemma", TAIL_LEMMAS)
@pytest.mark.parametrize("kurtosis", [1.2, 10, 300])
def test_tail_lemmas_hold_for_discrete_distributions(lemma, kurtosis):
    checked = 0
    for n in (1, 7, 100, 3_000, 200_000):
        a = bounds(lemma, LEVELS, (kurtosis + 3) / n)
        known = np.isfinite(a)
        for distribution in distributions(kurtosis) if known.any() else ():
            tails = miss_chance(distribution, n, a[known] * distribution.std / math.sqrt(n) * (1 - 1e-12))
            assert (tails <= LEVELS[known] + 1e-13).all()
            checked += known.sum()
    assert checked >= 20


@pytest.mark.parametrize("lemma", TAIL_LEMMAS)
@pytest.mark.parametrize("eta", [1e-16, 1e-8, 1e-3, 1, 1e6])
def test_tail_lemmas_hold_in_the_normal_limit(lemma, eta):
    levels = np.geomspace(1e-100, 0.999, 50)
    assert (bounds(lemma, levels, eta) >= stats.norm.isf(levels / 2)).all()


def test_lemma_2_by_hand():
    # Chebyshev's 1/p is the smaller at p = 1/2, and Cantelli's 1 + √(4·9) at p = 1/10.
    assert lemmas.moment_bound(np.array([0.5, 0.1]), 2) ** 2 == pytest.approx([2, 7])


@pytest.mark.slow
@pytest.mark.parametrize(("level", "eta"), [(0.01, 1e-4), (1e-6, 1e-5), (1e-3, 0.1), (1e-12, 1e-9), (0.3, 2)])
def test_lemma_3_is_close_above_the_best_of_its_formula(level, eta):
    share, t = np.linspace(0.002, 0.998, 499)[:, None], np.geomspace(0.01, 12, 2000)
    y = np.minimum(t * (eta / (share * level)) ** 0.25, 600)
    r = np.exp(y) * stats.gamma.cdf(y, 4) / y**4
    best = ((np.log(2 / ((1 - share) * level)) + t**2 / 2 + t**3 * eta**0.5 / 6 + t**4 * eta * r) / t).min()
    assert best * (1 - 1e-4) <= bounds(lemmas.truncation_bound, np.array([level]), eta)[0] <= 1.1 * best


def envelope(t, eta):
    """Lemma 4's lo(t) and hi(t), as the page defines them."""
    x, hi = eta * t * t / 8, math.exp(min(0, -t * t / 2 + eta * t**4 / 24))
    omega = math.sqrt(eta) * t**3 / (6 * (1 - x)) if x < 1 else math.inf
    return (math.exp(4 / eta * math.log1p(-x)) * math.cos(omega) if omega <= math.pi / 2 else -hi), hi


def smoothing_integral(delta, eta):
    def integrand(log_t):
        t = math.exp(log_t)
        (lo, hi), g = envelope(t, eta), math.exp(-t * t / 2)
        return max(hi - g, g - lo) * math.exp(-((delta * t) ** 2) / 2) * min(40 * t, 1)

    log_t = np.linspace(math.log(1e-4), math.log(20 / delta), 6000)
    return 2 / math.pi * integrate.trapezoid([integrand(each) for each in log_t], log_t)


@pytest.mark.parametrize("kurtosis", [1.2, 10, 300])
@pytest.mark.parametrize("n", [1, 20, 5_000])
def test_lemma_4_encloses_the_characteristic_function(kurtosis, n):
    t = np.geomspace(0.01, 30 * math.sqrt(n), 300)
    lo, hi = np.array([envelope(each, (kurtosis + 3) / n) for each in t]).T
    for distribution in distributions(kurtosis):
        standard = (np.array(distribution.values) - distribution.mean) / distribution.std
        real = ((np.exp(1j * np.outer(t / math.sqrt(n), standard)) @ distribution.chances) ** n).real
        assert (lo - 1e-11 <= real).all()
        assert (real <= hi + 1e-11).all()


@pytest.mark.parametrize("eta", [1e-8, 1e-5, 1e-3, 0.1, 5])
def test_lemma_4_error_is_a_close_upper_sum(eta):
    deltas = math.sqrt(eta) * np.array([0.6, 1.3, 3])
    for delta, upper in zip(deltas, bounds(lemmas.smoothing_error, deltas, eta), strict=True):
        assert 1 <= upper / smoothing_integral(delta, eta) <= 1.25


@pytest.mark.slow
@pytest.mark.parametrize(("level", "eta"), [(0.01, 1e-4), (0.3, 1e-2), (1e-4, 1e-7)])
def test_lemma_4_is_close_above_the_best_of_its_formula(level, eta):
    h, best = np.linspace(0, 4, 401), math.inf
    for delta in math.sqrt(eta) * np.geomspace(0.6, 3, 23):
        room = np.maximum(level * stats.norm.cdf(h) - smoothing_integral(delta, eta), 0)
        best = min(best, (stats.norm.isf(room / 2) * math.hypot(1, delta) + h * delta).min())
    assert best <= bounds(lemmas.smoothing_bound, np.array([level]), eta)[0] <= 1.01 * best


def test_a_nan_is_no_bound(monkeypatch):
    for name in ("truncation_bound", "smoothing_bound"):
        monkeypatch.setattr(lemmas, name, lambda levels, eta: levels * math.nan)
    assert lemmas.critical_values(np.array([0.1]), 2) ** 2 == pytest.approx([7])
    assert lemmas.critical_values(np.array([math.nan]), 2) == [math.inf]
