"""Rounds, their shares of alpha, and what a relative tolerance costs."""

from fractions import Fraction

import numpy as np
import pytest
from distributions import Distribution, codes, finish, normal_summary, plausible_misses, results, spread
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from streamci import Estimator, Plan
from streamci.machine import snapshot
from streamci.plan import rule_of
from streamci.report.reporting import report
from streamci.rules.base import Evidence

RULES = {
    "published": {"kurtosis_max": 3, "inflation": 2},
    "tight": {"rule": "tight"},
    "bounded": {"bounds": (-10, 10)},
}


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=25)
@given(
    means=st.lists(st.floats(-5, 5) | st.sampled_from([0, 1e-9, -1e-3]), min_size=1, max_size=6),
    relative=st.sampled_from([0.9, 0.01]),
    absolute=st.sampled_from([0, 1e-3]),
    budget=st.sampled_from([3000, 10**7]),
)
def test_shares_sum_to_at_most_one_whatever_the_rounds_show(rule, means, relative, absolute, budget):
    estimator = Estimator(Plan(rel_tol=relative, abs_tol=absolute, max_samples=budget, **RULES[rule]))
    step = 0
    while estimator.needed:
        estimator.push(spread(estimator.needed, means[step % len(means)], 1))
        step += 1
    result = estimator.result
    assert sum(Fraction(each.share) for each in estimator.state.finished) <= 1
    assert result.n_total <= budget
    assert result.status == "converged" or result.n_total == budget


def test_the_longest_run_of_scouts_leaves_most_of_alpha_to_the_last_round():
    plan = Plan(rel_tol=0.5, max_samples=10**120, **RULES["published"])
    shares = [Fraction(each.share) for each in finish(plan, lambda n, _: spread(n, 0, 1)).state.finished]
    assert len(shares) == 31
    assert sum(shares) == 1
    assert shares[-1] >= Fraction(7, 8)


@pytest.mark.parametrize("rule", ["published", "tight"])
def test_each_round_is_as_wide_as_its_share_demands(rule):
    plan = Plan(rel_tol=0.01, **RULES[rule])
    finished = finish(plan, lambda n, _: spread(n, 0.1, 1)).state.finished
    assert len(finished) > 1
    for each in finished:
        assert each.half_widths[0] >= stats.norm.isf(0.01 * each.share / 2) / each.size**0.5
        assert each.half_widths[0] >= rule_of(plan).half_width(Evidence(1), each.size, each.share) * (1 - 1e-4)


def test_a_scout_that_the_input_cuts_short_keeps_its_small_share():
    estimator = Estimator(Plan(rel_tol=0.01, rule="tight"))
    estimator.push(spread(718, 1, 1))
    n = estimator.needed - 1
    estimator.push(spread(n, 1, 1))
    half_width = report(snapshot.loads(estimator.to_json()), input_ended=True).half_width
    assert half_width == pytest.approx(rule_of(estimator.plan).half_width(Evidence(1), n, 1 / 32))


def test_a_narrowed_round_keeps_its_small_share():
    # Hoeffding's bound is the one in force at a mean of 1/2.
    finished = finish(Plan(rel_tol=0.1, bounds=(0, 1)), lambda n, _: spread(n, 0.5, 0.1)).state.finished
    assert len(finished) > 1
    for each in finished:
        assert each.half_widths[0] ** 2 >= np.log(200 / each.share) / (2 * each.size)


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("mean", [0.3, -0.3])
def test_a_small_mean_under_large_noise_is_covered(rule, mean):
    distribution = Distribution((mean - 1, mean + 1), (0.5, 0.5))
    runs = results(Plan(rel_tol=0.1, alpha=0.2, **RULES[rule]), distribution.summary, 150)
    assert {run.status for run in runs} == {"converged"}
    misses = sum(abs(run.mean - mean) > run.half_width or run.half_width > 0.03 for run in runs)
    assert misses <= plausible_misses(150, 0.2)


@pytest.mark.parametrize("rule", RULES)
def test_a_mean_of_zero_ends_at_the_budget_after_an_early_hint(rule):
    estimator, rng = Estimator(Plan(rel_tol=0.1, max_samples=10**8, **RULES[rule])), np.random.default_rng(0)
    distribution, used = Distribution((-1, 1), (0.5, 0.5)), 0
    while "mean_near_zero" not in codes(estimator):
        used += estimator.needed
        estimator.push(distribution.summary(estimator.needed, rng))
        assert 0 < used < 10**5
    assert "abs_tol" in estimator.warnings[0].message
    result = finish(estimator, distribution.summary, rng).result
    assert (result.status, result.n_total) == ("budget", 10**8)
    assert -0.003 < result.low < 0 < result.high < 0.003


@pytest.mark.parametrize(("mean", "least", "most"), [(0, 0.01, 0.01), (0.1, 0.01, 0.01), (5, 0.04, 0.05)])
def test_the_looser_of_two_tolerances_counts(mean, least, most):
    plan = Plan(abs_tol=0.01, rel_tol=0.01, rule="tight")
    result = finish(plan, lambda n, _: spread(n, mean, 1)).result
    assert result.status == "converged"
    assert least <= result.half_width <= most
    assert result.n_total <= plan.cost_bound(1)


@pytest.mark.parametrize("rule", RULES)
def test_the_cost_bound_pays_for_scouts_that_find_nothing(rule):
    # At this beta the bound leaves next to no room for the pilot's deviation to exceed sigma.
    plan, beta = Plan(abs_tol=0.002, rel_tol=0.1, **RULES[rule]), 1 - 1e-9
    cost = finish(plan, lambda n, _: spread(n, 0, 1)).result.n_total
    assert plan.pilot_size + plan.mean_size(1) < cost <= plan.cost_bound(1, beta)


@pytest.mark.parametrize("value", [0, -2.5])
def test_a_constant_converges(value):
    result = finish(Plan(rel_tol=0.01, rule="tight"), lambda n, _: np.full(n, value)).result
    assert (result.status, result.mean, result.half_width) == ("converged", value, 0.01 * abs(value))


@pytest.mark.slow
@pytest.mark.parametrize(("relative", "clt", "target"), [(0.01, 66_349, 1.6), (0.001, 6_634_897, 1.25)])
def test_the_tight_rules_median_cost(relative, clt, target):
    runs = results(Plan(rel_tol=relative, rule="tight"), normal_summary(1, 1), 41)
    assert clt < np.median([run.n_total for run in runs]) <= target * clt
