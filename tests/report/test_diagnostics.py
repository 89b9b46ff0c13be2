"""Each warning fires when it should. test_simulated_coverage.py has how rarely they fire otherwise."""

import re

import numpy as np
import pytest
from distributions import codes, coin, finish, results, spread
from scipy import signal

from streamci import Estimator, Plan

KURTOSIS_RULES = {"published": {}, "tight": {"rule": "tight"}}
RULES = KURTOSIS_RULES | {"bounded": {"bounds": (-100, 100), "pilot_size": 1000}}


def two_stages(plan, first, second):
    estimator, rng = Estimator(plan), np.random.default_rng(0)
    estimator.push(first(estimator.needed, rng))
    return codes(estimator), finish(estimator, second, rng).result


def message(result, code):
    [text] = [warning.message for warning in result.warnings if warning.code == code]
    return text


def normal(n, rng):
    return rng.normal(size=n)


def spiky(n, rng):
    """Deviation 1 and kurtosis near 100."""
    return rng.permutation(np.where(np.arange(n) % 100 == 0, 10.0, 0) * rng.choice([-1, 1], n))


@pytest.mark.parametrize("rule", KURTOSIS_RULES)
@pytest.mark.parametrize("in_pilot", [True, False])
def test_kurtosis_exceeded_in_either_stage_suggests_a_bound(rule, in_pilot):
    early, result = two_stages(Plan(abs_tol=0.1, **RULES[rule]), *((spiky, normal) if in_pilot else (normal, spiky)))
    assert early == ({"kurtosis_exceeded"} if in_pilot else set())
    text = message(result, "kurtosis_exceeded")
    assert 100 < float(re.search(r"new run with kurtosis_max=(\d+)", text)[1]) < 300
    assert "bounds" not in text


@pytest.mark.parametrize(
    ("arguments", "factor"),
    [({}, 1.15), ({"rule": "tight"}, 1.6), ({"bounds": (-4, 4), "pilot_size": 10**5}, 1.4)],
)
def test_variance_exceeded(arguments, factor):
    def outcome(later):
        plan = Plan(abs_tol=0.01, **arguments)
        return codes(two_stages(plan, lambda n, _: spread(n, 0, 1), lambda n, _: spread(n, 0, later))[1])

    assert outcome(factor) == {"variance_exceeded"}
    assert outcome(1.09) == outcome(0.5) == set()


@pytest.mark.parametrize("rule", KURTOSIS_RULES)
@pytest.mark.parametrize(("value", "points_to_bounds"), [(0, True), (1, True), (0.2345, False)])
def test_zero_variance(rule, value, points_to_bounds):
    early, result = two_stages(Plan(abs_tol=0.1, **RULES[rule]), *[lambda n, _: np.full(n, value)] * 2)
    assert early == codes(result) == {"zero_variance"}
    assert ("bounds=(0, 1)" in message(result, "zero_variance")) == points_to_bounds
    assert result.mean == value


def test_a_rare_event_points_to_the_bounded_rule():
    [result] = results(Plan(abs_tol=1e-3), coin(1e-3).draw, 1)
    assert "bounds=(0, 1)" in message(result, "kurtosis_exceeded")


def test_a_rare_event_that_the_pilot_missed_shows_later():
    _, result = two_stages(Plan(abs_tol=0.1, rule="tight"), lambda n, _: np.zeros(n), spiky)
    assert codes(result) == {"zero_variance", "variance_exceeded", "kurtosis_exceeded"}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("coefficient", [0.3, -0.3, 0.95])
def test_a_markov_chain_is_correlated(rule, coefficient):
    def chain(n, rng):
        return signal.lfilter([1], [1, -coefficient], rng.normal(size=n))

    early, result = two_stages(Plan(abs_tol=2, **RULES[rule]), chain, chain)
    assert "correlated_samples" in early
    found = float(re.search(r"correlation (\S+)\)", message(result, "correlated_samples"))[1])
    assert found == pytest.approx(coefficient, abs=0.1)


def test_the_waits_of_one_queue_are_correlated_even_when_pushed_one_by_one():
    estimator, rng, wait = Estimator(Plan(abs_tol=1, rule="tight")), np.random.default_rng(0), 0.0
    while estimator.push(wait):
        wait = max(0.0, wait + rng.exponential(0.5) - rng.exponential(1))
    assert "correlated_samples" in codes(estimator.result)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"abs_tol": 0.1}, set()),
        ({"abs_tol": 1e-3}, {"tolerance_too_fine"}),
        ({"rel_tol": 1e-15}, {"tolerance_too_fine"}),
        ({"abs_tol": 1e-4, "max_samples": 10**8}, {"tolerance_too_fine", "budget_exceeded"}),
    ],
)
def test_a_tolerance_near_the_resolution_of_a_double(arguments, expected):
    assert codes(finish(Plan(**arguments), lambda n, _: spread(n, 1e12, 1)).result) == expected


def test_equal_samples_are_doubted_at_a_planned_count_before_the_first_running_interval():
    run = Estimator(Plan(max_samples=100))
    run.push(np.zeros(100))
    assert (run.result.low, run.result.high) == (0, 0)
    assert [warning.code for warning in run.result.warnings] == ["zero_variance"]
