"""Results at the edges: what they say must still be true."""

import json
import math

import attrs
import numpy as np
import pytest
from scipy import stats

from streamci import Estimator, Plan, PlanError, Result, StreamCIWarning, interval

UNIFORM = np.random.default_rng(0).random(2000)


def pushed(samples, **arguments):
    estimator = Estimator(Plan(**arguments))
    estimator.push(samples)
    return estimator


def test_a_threshold_that_one_end_decides_comes_with_that_end():
    """A 0.999-quantile has no upper end before several thousand samples."""
    result = pushed(UNIFORM, quantile=0.999, threshold=0.5).result
    assert (result.status, result.decision, result.high) == ("converged", "above", math.inf)
    assert 0.5 < result.low < 0.999
    assert "at least 0." in str(result).splitlines()[0]
    assert "With probability at least 99%" in str(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["high"] is None


def test_the_open_side_of_an_interval_promises_no_decision():
    result = interval(np.zeros(100), pass_fail=True, side="lower", threshold=0.1)
    assert (result.status, result.decision) == ("incomplete", None)
    assert "one side can only show that mean is above 0.1" in str(result)
    assert "fresh set" not in str(result)


def test_one_side_meets_no_tolerance_with_a_threshold_either():
    with pytest.raises(PlanError, match="no width"):
        interval(UNIFORM, side="upper", threshold=0.4, abs_tol=0.1)


def test_ties_at_the_threshold_are_not_said_to_be_every_sample():
    result = interval(np.floor(3 * UNIFORM), quantile=0.5, threshold=1)
    assert "No gap: the interval for 0.5-quantile is 1 alone." in str(result)


def test_needed_is_positive_until_the_end_but_no_figure_is_made_up():
    zeros, goal = np.zeros(30), {"pass_fail": True, "rel_tol": 0.1}
    for result in (pushed(zeros, **goal).current, pushed(zeros, pass_fail=True).current, interval(zeros, **goal)):
        assert result.status == "incomplete"
        assert 0 < result.needed <= 30
        assert "more would" not in str(result)
        assert "fresh set" not in str(result)


def test_a_decision_without_the_failed_runs_says_so():
    result = interval(np.where(UNIFORM > 0.9, np.nan, UNIFORM), threshold=0.49, on_failure="skip")
    assert "Decided: The mean is below 0.49 given success." in str(result)


def test_the_budget_is_blamed_for_a_wide_interval_only_if_a_width_was_asked_for():
    assert "wider than asked" in str(pushed(UNIFORM, abs_tol=1e-4, rule="auto", max_samples=300).result)
    assert "wider than asked" not in str(pushed(UNIFORM, threshold=0.5, max_samples=300).result)
    assert "wider than asked" not in str(pushed(np.ones(300), abs_tol=0.1, rule="auto", max_samples=300).result)


@pytest.mark.filterwarnings("ignore::streamci.StreamCIWarning")
def test_an_interval_that_controls_push_beyond_the_bounds_is_not_turned_inside_out():
    rows = {"y": UNIFORM, "c": UNIFORM + 0.1 * UNIFORM[::-1]}
    result = interval(rows, controls={"c": 5}, bounds=(0, 2), kurtosis_max=10)
    assert result.low < result.estimate < result.high
    assert "IN DOUBT" in str(result)


def test_a_result_can_be_rebuilt_from_its_fields_whose_first_are_the_release_s():
    result = interval(UNIFORM, quantile=0.5)
    assert str(Result(**attrs.asdict(result, recurse=False))) == str(result)
    assert attrs.astuple(result)[4:8] == (result.mean, result.low, result.high, result.half_width)
    assert list(result.to_dict()).index("warnings") == 18


def test_large_values_show_no_more_digits_than_small_ones():
    assert str(interval(UNIFORM)).startswith(f"mean = {UNIFORM.mean():.4f} ± ")
    assert str(interval(1e200 * UNIFORM)).startswith(f"mean = {1e200 * UNIFORM.mean():.3e} ± ")


def test_an_estimate_that_has_no_interval_yet_is_marked_in_doubt_too():
    sound = interval(UNIFORM[:12])
    doubted = attrs.evolve(sound, warnings=(StreamCIWarning("workers_differ", "They differ."),))
    first, second, *_ = str(doubted).splitlines()
    assert first == str(sound).splitlines()[0] + "  (IN DOUBT: see below)"
    assert "another model" in second


def test_the_usual_interval_in_text_and_tables_stays_within_the_bounds():
    def usual(result):
        return tuple(result.to_frame().loc[0, ["approximate_low", "approximate_high"]])

    passes = np.array([1, 1, 1, 0, *[1] * 16], dtype=float)
    low, high = stats.ttest_1samp(passes, 0).confidence_interval(0.99)
    assert high > 1
    for result in (interval(passes, pass_fail=True), pushed(passes, bounds=(0, 1)).current):
        assert usual(result) == pytest.approx((low, 1))
        assert "with no guarantee: from 0.806 to 1.000." in str(result)
    assert usual(interval(1 - passes, bounds=(0, 1), side="lower")) == (0, math.inf)
    table = {"kind": ["old"] * 20 + ["new"] * 20, "passed": [*passes, *(1 - passes)]}
    assert usual(interval(table, by="kind", compare=True, pass_fail=True).results[0])[0] == pytest.approx(
        -0.9 - math.hypot(0.05, 0.05)
    )


@pytest.mark.parametrize("assumption", [{"pass_fail": True}, {"bounds": (0, 1)}])
def test_an_early_forecast_under_bounds_is_near_what_the_run_takes(assumption):
    samples = (np.random.default_rng(0).random(10_000) < 0.05).astype(float)
    run = pushed(samples[:400], rule="auto", abs_tol=0.02, **assumption)
    early = run.current
    assert early.forecast == run.forecast
    assert "A guess, which can be far off early on: about" in str(early)
    run.push(samples[400:])
    assert early.forecast == pytest.approx(run.result.n_total - 400, rel=0.3)
