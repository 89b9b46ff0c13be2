"""Lemmas 5 to 7 of spec/proofs/auto-rule.md, each against a computation that shares nothing with it."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from streamci.proofs import kurtosis_bets
from streamci.proofs.proved_t import running_bets


def price(lam, theta, kurtosis):
    with np.errstate(all="ignore"):
        return float(kurtosis_bets.price(np.array([lam]), np.array([theta]), kurtosis)[0])


def worst_log_mean(lam, theta, kurtosis):
    """The largest ln E exp(λX − θX²) over distributions on a fine grid, by linear programming."""
    g = math.sqrt(kurtosis - 1)
    rare = (g + math.sqrt(g * g + 4)) / 2
    half = np.concatenate([np.linspace(0, 2 * rare, 250), [1, rare, 1 / rare]])
    x = np.concatenate([-half, half])
    gain = np.expm1(lam * x - theta * x * x)
    found = optimize.linprog(-gain, A_ub=[x**4], b_ub=[kurtosis], A_eq=[x**0, x, x**2], b_eq=[1, 0, 1])
    assert found.success
    return math.log1p(-found.fun)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    peak=st.floats(0, 3), theta=st.floats(-2.5, 0.5).map(lambda exponent: 10**exponent), kurtosis=st.floats(1.05, 100)
)
def test_each_price_covers_the_worst_distribution(peak, theta, kurtosis):
    # The exponent is at most λ²/(4θ), which must stay within the solver's range.
    lam = 2 * math.sqrt(peak * theta)
    worst, g = worst_log_mean(lam, theta, kurtosis), math.sqrt(kurtosis - 1)
    lams, thetas = np.array([lam]), np.array([theta])
    with np.errstate(all="ignore"):
        bennett = kurtosis_bets.bennett_bound(lams, thetas, g)
        quartics = kurtosis_bets.quartic_bound(lams, thetas, g, -g * np.linspace(0, 1.5, 7)[:, None])
    assert not np.any(np.append(bennett, quartics) < worst - 1e-7)


@pytest.mark.parametrize("kurtosis", [2, 10, 100])
@pytest.mark.parametrize("scale", [1, 0.5, 0.2])
def test_a_fair_cut_takes_a_price_under_the_worst_distribution(kurtosis, scale):
    lam, theta = scale / math.sqrt(kurtosis), scale**2 / (2 * kurtosis)
    assert (
        price(lam, theta, kurtosis) - 0.2 * theta < worst_log_mean(lam, theta, kurtosis) <= price(lam, theta, kurtosis)
    )


@pytest.mark.parametrize("kurtosis", [2, 10, 100])
def test_a_bet_on_small_squares_is_priced_exactly(kurtosis):
    assert price(0, 0.3, kurtosis) == pytest.approx(worst_log_mean(0, 0.3, kurtosis), abs=1e-4)


@pytest.mark.parametrize("kurtosis", [1, 1.001, 10, 1e6])
def test_rounding_never_lowers_a_price(kurtosis):
    """Tiny bets are priced by sums that nearly cancel, and a price is multiplied by n."""
    with np.errstate(all="ignore"):
        ladder = running_bets(kurtosis, kurtosis).first(240)
    with localcontext(prec=120):
        g, root = Decimal(kurtosis - 1).sqrt(), Decimal(kurtosis + 3).sqrt()
        low, high = (g - root) / 2, (g + root) / 2
        for lam, theta, _, psi in zip(*(map(Decimal, each) for each in ladder), strict=True):
            for signed in (lam, -lam):
                at_low, at_high = ((signed * x - theta * x * x).exp() for x in (low, high))
                assert ((high * at_low - low * at_high) / root).ln() <= psi


def log_wealth(ladder, n, s, q):
    return special.logsumexp(ladder.log_weight + ladder.lam * s - ladder.theta * q - n * ladder.psi)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "level", "kurtosis"), [(30, 0.05, 3), (100, 0.01, 10), (10**4, 1e-9, 10), (10**12, 0.5, 1e4), (50, 0.1, 1)]
)
def test_the_ratio_is_just_above_all_that_the_wealth_accepts(n, level, kurtosis):
    with np.errstate(all="ignore"):
        ladder, most = running_bets(kurtosis, kurtosis).first(120), 50.0 * n
        least, bound = (
            kurtosis_bets.least_squares_sum(ladder, n, level),
            kurtosis_bets.largest_ratio(ladder, n, level, most),
        )
    assert log_wealth(ladder, n, 0, least) + math.log(level) >= 0

    def excess(s, q):
        return log_wealth(ladder, n, s, q) + math.log(level)

    accepted = [q for q in np.geomspace(least / 10, most, 200) if excess(0, q) < 0]
    assert least < accepted[0] < 1.1 * least
    largest = max(optimize.brentq(excess, 0, 100 * math.sqrt(q), args=(q,)) / math.sqrt(q) for q in accepted)
    assert largest <= bound <= 1.01 * largest


def test_there_is_no_ratio_while_equal_samples_are_plausible():
    with np.errstate(all="ignore"):
        assert kurtosis_bets.largest_ratio(running_bets(10, 10), 20, 0.05, 1000.0) == math.inf
