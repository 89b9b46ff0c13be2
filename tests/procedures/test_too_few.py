"""Too few samples are named before they are drawn, with what they can prove. The advice is followed to check it."""

import re
import warnings

import numpy as np
import pytest

from streamci import Estimator, Plan, StreamCIWarning, estimate, interval

GOALS = [{}, {"threshold": 0.5}, {"abs_tol": 1e-3, "rule": "auto"}]


def uniform(n):
    return np.random.default_rng(1).random(n)


def codes(warned):
    return [warning.code for warning in warned]


def finished(plan):
    run, rng = Estimator(plan), np.random.default_rng(1)
    while run.needed:
        run.push(rng.random(run.needed))
    return run.result


def largest_kurtosis(result):
    return float(re.search(r"kurtosis is at most ([\d.]+) \(--kurtosis-max", str(result))[1])


def test_a_small_budget_is_named_before_the_first_run():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        seen = []
        result = estimate(lambda n, rng: seen.append(len(caught)) or rng.random(n), Plan(max_samples=50), seed=1)
    assert codes(each.message for each in caught) == ["budget_too_small"]
    assert seen[0] == 1
    assert (result.n_total, result.low, result.warnings) == (50, None, ())


@pytest.mark.parametrize("asked", [*GOALS, {"quantile": 0.9}, {"quantile": 0.9, "threshold": 0.9}])
def test_the_count_that_is_named_is_the_first_with_an_interval(asked):
    (warning,) = Estimator(Plan(max_samples=20, **asked)).warnings
    least = int(re.search(r"at least (\d+)", warning.message)[1])
    short, enough = Plan(max_samples=least - 1, **asked), Plan(max_samples=least, **asked)
    assert codes(Estimator(short).warnings) == ["budget_too_small"]
    assert finished(short).low is None
    assert Estimator(enough).warnings == ()
    assert finished(enough).low is not None


@pytest.mark.parametrize("asked", [{"bounds": (0, 1)}, {"pass_fail": True}])
def test_no_budget_is_too_small_within_bounds(asked):
    assert Estimator(Plan(max_samples=1, **asked)).warnings == ()


@pytest.mark.parametrize("goal", GOALS)
def test_a_new_run_under_the_kurtosis_that_is_named_has_an_interval(goal):
    kurtosis = largest_kurtosis(finished(Plan(max_samples=50, **goal)))
    assert finished(Plan(max_samples=50, kurtosis_max=kurtosis, **goal)).low is not None
    assert finished(Plan(max_samples=50, kurtosis_max=kurtosis + 0.1, **goal)).low is None


@pytest.mark.parametrize("side", ["both", "upper"])
@pytest.mark.parametrize("count", [15, 50])
def test_samples_in_hand_support_the_kurtosis_that_is_named_and_no_more(count, side):
    result = interval(uniform(count), side=side)
    assert "must be known beforehand" in str(result)
    assert "within a known range (--bounds)" in str(result)
    assert interval(uniform(count), side=side, kurtosis_max=largest_kurtosis(result)).high is not None
    assert interval(uniform(count), side=side, kurtosis_max=largest_kurtosis(result) + 0.1).high is None


@pytest.mark.parametrize(("count", "has_median"), [(5, False), (6, True)])
def test_the_median_is_offered_only_if_it_has_an_interval(count, has_median):
    # The median lies outside n samples with chance 2/2ⁿ.
    assert ("the median" in str(interval(uniform(count), alpha=0.05))) == has_median


def test_one_side_needs_fewer_samples():
    needed = interval(uniform(30), side="lower").needed
    assert needed < interval(uniform(30)).needed
    assert interval(uniform(30 + needed), side="lower").low is not None
    assert interval(uniform(29 + needed), side="lower").low is None


@pytest.mark.parametrize("side", ["both", "lower", "upper"])
def test_equal_samples_are_doubted_on_either_side(side):
    with pytest.warns(StreamCIWarning, match="missed a rare event"):
        assert codes(interval(np.zeros(200), side=side).warnings) == ["zero_variance"]
