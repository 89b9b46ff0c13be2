"""Whole runs under bounds and for pass/fail, through the estimator."""

import numpy as np
import pytest
from distributions import plausible_misses

from streamci import Estimator, Moments, Plan
from streamci.rules.auto.bounds import UnderBounds
from streamci.rules.auto.pass_fail import PassFail
from streamci.spans import Tolerance


def run(plan, draw):
    estimator = Estimator(plan)
    while estimator.needed:
        estimator.push(draw(estimator.needed))
    return estimator.result


def coin_runs(plan, p, runs):
    rng = np.random.default_rng(0)
    return [run(plan, lambda n: Moments.from_counts(events=rng.binomial(n, p), trials=n)) for _ in range(runs)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pass_fail", "p", "absolute", "relative", "times_clt"),
    [
        (True, 0.002, 0, 0.1, 1.15),
        (True, 0.5, 0.01, 0, 1.15),
        (True, 0.1, 0.01, 0, 1.8),
        (True, 0.01, 1e-4, 0, 1.25),
        (False, 0.01, 1e-4, 0, 1.4),
    ],
)
def test_the_cost_is_near_the_central_limit_theorems_and_as_foretold(pass_fail, p, absolute, relative, times_clt):
    stated = {"pass_fail": True} if pass_fail else {"bounds": (0, 1)}
    results = coin_runs(Plan(rule="auto", alpha=0.01, abs_tol=absolute, rel_tol=relative, **stated), p, 7)
    median, tolerance, sigma = (
        np.median([r.n_total for r in results]),
        Tolerance(absolute, relative),
        (p - p * p) ** 0.5,
    )
    assert {result.status for result in results} == {"converged"}
    assert median <= times_clt * (2.5758 * sigma / tolerance.at(p)) ** 2
    assumption = PassFail() if pass_fail else UnderBounds(0, 1)
    assert assumption.typical_total(sigma, p, tolerance, 0.01) == pytest.approx(median, rel=0.08)


@pytest.mark.slow
def test_runs_that_stop_at_a_number_of_events_cover():
    results = coin_runs(Plan(rel_tol=0.3, alpha=0.3, pass_fail=True), 0.05, 100)
    assert sum(not result.low <= 0.05 <= result.high for result in results) <= plausible_misses(100, 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("stated", [{"pass_fail": True}, {"bounds": (0, 1)}])
@pytest.mark.parametrize("p", [0, 1])
def test_samples_that_never_vary_end_soon(stated, p):
    (result,) = coin_runs(Plan(rule="auto", abs_tol=1e-4, alpha=0.05, **stated), p, 1)
    assert result.status == "converged"
    assert result.low <= p <= result.high
    # No rule can stop before ln(1/α)/(2ε), about 15,000.
    assert 15_000 < result.n_total < 100_000
    assumption = PassFail() if "pass_fail" in stated else UnderBounds(0, 1)
    assert assumption.typical_total(0, p, Tolerance(1e-4, 0), 0.05) == pytest.approx(result.n_total, rel=0.05)


def test_bounds_far_from_zero():
    rng = np.random.default_rng(0)
    plan = Plan(rule="auto", abs_tol=0.01, alpha=0.01, bounds=(1e12, 1e12 + 1))
    result = run(plan, lambda n: 1e12 + rng.random(n))
    assert result.status == "converged"
    assert result.low <= 1e12 + 0.5 <= result.high <= result.low + 0.02
    assert result.n_total < 2.5 * (2.5758 / 0.01) ** 2 / 12
