"""The rule for samples in a known range."""

import math

import mpmath
import numpy as np
import pytest
from distributions import coin, finish, miss_chance, pilot_deviations, results, tally
from hypothesis import given
from hypothesis import strategies as st

from streamci import Estimator, Plan
from streamci.machine import snapshot
from streamci.report.reporting import report
from streamci.rules.base import Evidence
from streamci.rules.bounded import Bounded

Z_SQUARED = 6.634897


def bennett_size(t, variance, level):
    with mpmath.workdps(60):
        u = mpmath.mpf(t) / variance
        return mpmath.log(2 / level) / max(2 * mpmath.mpf(t) ** 2, variance * ((1 + u) * mpmath.log1p(u) - u))


@pytest.mark.parametrize("tolerance", [0.3, 0.1])
def test_a_loose_tolerance_skips_the_pilot_for_hoeffdings_size(tolerance):
    estimator = Estimator(Plan(abs_tol=10 * tolerance, bounds=(-3, 7)))
    assert (estimator.plan.rule, estimator.plan.pilot_size, estimator.plan.kurtosis_max) == ("bounded", 0, None)
    assert estimator.needed == math.ceil(math.log(200) / (2 * tolerance**2))


@given(st.floats(-9, -0.1), st.floats(0, 0.5), st.integers(2, 10**9), st.floats(-12, -0.5))
def test_a_size_is_bennetts_at_the_maurer_pontil_bound(log_t, std, pilot, log_alpha):
    t, alpha = 10**log_t, 10**log_alpha
    variance = min(0.5, std + math.sqrt(2 * math.log(10 / alpha) / (pilot - 1))) ** 2
    exact = bennett_size(t, variance, 0.9 * alpha)
    assert exact <= Bounded(alpha, 0, 1, pilot).size(Evidence(std), t, 1) <= exact * 1.0001 + 1


@pytest.mark.parametrize(
    ("low", "high", "variance"), [(-1, 0.01, 0.0099), (0.9, 0.95, 0.09), (0.1, 0.2, 0.16), (0.3, 0.6, 0.25)]
)
def test_an_interval_limits_the_variance(low, high, variance):
    size = Bounded(0.01, 5, 7, 0).size(Evidence(math.nan, 5 + 2 * low, 5 + 2 * high), 2e-3, 0.25)
    assert 1 <= size / bennett_size(1e-3, variance, 0.0025) <= 1.001


@pytest.mark.parametrize("p", [0.5, 0.05, 0.001])
@pytest.mark.parametrize("n", [2, 30, 5000])
def test_the_pilot_understates_the_deviation_within_its_share(p, n):
    rule, (stds, chances) = Bounded(0.1, 0, 1, n), pilot_deviations(coin(p), n, 1e-9)
    assert chances[[rule._variance(Evidence(s)) >= p * (1 - p) for s in stds]].sum() >= 0.99


@pytest.mark.parametrize("p", [0.5, 0.05, 1e-4])
@pytest.mark.parametrize("n", [1, 30, 10**6])
def test_a_half_width_holds_at_the_true_variance(p, n):
    half_width = Bounded(0.01, 0, 1, 0).half_width(Evidence(math.nan, p, p), n, 1)
    assert miss_chance(coin(p), n, half_width) <= 0.01


def test_narrowing_stops_where_the_interval_supports_its_own_variance():
    estimator = Estimator(Plan(abs_tol=1e-5, bounds=(0, 1), pilot_size=0))
    estimator.push(tally((0, 1), (99_900, 100)))
    result = report(snapshot.loads(estimator.to_json()), input_ended=True)
    needs = bennett_size(result.half_width, result.high * (1 - result.high), 0.01)
    assert 0.99e5 <= needs <= 1e5


def test_a_pilot_of_zeros_does_not_fool_it():
    result = finish(Plan(abs_tol=1e-4, bounds=(0, 1)), lambda n, _: tally([0], [n])).result
    assert (result.mean, result.low, result.high, result.warnings) == (0, 0, 1e-4, ())
    # Or a coin that shows 1 with chance 1e-4 would give this run more often than alpha.
    assert (1 - 1e-4) ** result.n_total <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("p", "tolerance", "half_width", "target"),
    [(0.01, {"abs_tol": 1e-4}, 1e-4, 2.1), (1e-4, {"rel_tol": 0.1}, 1e-5, 5.5)],
)
def test_median_cost(p, tolerance, half_width, target):
    runs = results(Plan(bounds=(0, 1), **tolerance), coin(p).summary, 41)
    clt = Z_SQUARED * p * (1 - p) / half_width**2
    assert clt < np.median([run.n_total for run in runs]) <= target * clt
    assert all(run.status == "converged" and run.half_width <= half_width for run in runs)
