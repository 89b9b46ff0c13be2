"""A result's fields, sentence and HTML."""

import json
from xml.etree import ElementTree

import attrs
import numpy as np
import pytest
from distributions import finish, spread

from streamci import Estimator, Plan, StreamCIWarning, interval
from streamci.machine import snapshot
from streamci.report.reporting import report


def steady(mean, std=1):
    return lambda n, _: spread(n, mean, std)


def unfinished(plan, count):
    estimator = Estimator(plan)
    estimator.push(spread(plan.pilot_size, 9, 1))
    if count:
        estimator.push(spread(count, 2, 1))
    return snapshot.loads(estimator.to_json())


def test_fields():
    result = finish(Plan(abs_tol=0.25), steady(2)).result
    expected = {
        "status": "converged",
        "stage": "done",
        "needed": 0,
        "mean": 2,
        "low": 1.75,
        "high": 2.25,
        "half_width": 0.25,
        "alpha": 0.01,
        "rule": "published",
        "kurtosis_max": 10,
        "sample_kurtosis": pytest.approx(1, abs=1e-4),
        "n_pilot": 59_311,
        "n_mean": 59_311,
        "n_total": 118_622,
        "warnings": [],
    }
    printed = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert {name: printed[name] for name in expected} == expected


def test_a_result_is_frozen_and_not_a_tuple():
    result = finish(Plan(abs_tol=0.25), steady(2)).result
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        result.mean = 0
    with pytest.raises(TypeError):
        _, _ = result


def test_unknown_values_are_null_and_warnings_have_a_code_and_a_message():
    printed = finish(Plan(abs_tol=1), steady(2, 0)).result.to_dict()
    assert printed["sample_kurtosis"] is None
    assert printed["warnings"][0]["code"] == "zero_variance"
    assert "59,311 pilot samples equal 2" in printed["warnings"][0]["message"]


def test_a_run_stopped_by_hand_has_no_interval():
    result = report(unfinished(Plan(abs_tol=0.01), 1000))
    assert (result.status, result.stage, result.mean) == ("incomplete", "mean", 2)
    assert result.low is result.high is result.half_width is None
    assert "no guarantee" in str(result)
    assert "probability" not in str(result)


@pytest.mark.parametrize("rule", ["published", "tight"])
def test_an_input_that_ends_has_the_interval_of_that_budget(rule):
    plan = Plan(abs_tol=0.001, rule=rule)
    result = report(unfinished(plan, 1000), input_ended=True)
    budget = finish(Plan(abs_tol=0.001, rule=rule, max_samples=plan.pilot_size + 1000), steady(2)).result
    assert (result.status, result.needed) == ("incomplete", plan.mean_size(1) - 1000)
    assert (result.low, result.high) == pytest.approx((budget.low, budget.high))
    assert "If the input's length did not depend on its values" in str(result)


def test_an_input_that_ends_with_the_pilot_has_no_interval():
    result = report(unfinished(Plan(abs_tol=0.01), 0), input_ended=True)
    assert result.mean is result.low is result.half_width is None


def test_the_narrowest_round_is_reported():
    estimator = Estimator(Plan(rel_tol=1e-3))
    estimator.push(spread(estimator.needed, 2, 1))
    estimator.push(spread(estimator.needed, 2, 1))
    estimator.push([5.0, 6.0])
    result = report(snapshot.loads(estimator.to_json()), input_ended=True)
    assert result.mean == 2
    assert result.half_width < 0.1


@pytest.mark.parametrize(
    ("mean", "tolerance", "line"),
    [
        (3.14159265, 0.01, "mean = 3.1416 ± 0.01, from 3.1315 to 3.1516"),
        (-12345.678, 50, "mean = -12345.7 ± 50, from -12395.7 to -12295.6"),
        (1, 0.12341, "mean = 1.000 ± 0.124, from 0.876 to 1.124"),
    ],
)
def test_digits_fit_the_tolerance_and_round_outward(mean, tolerance, line):
    assert str(finish(Plan(abs_tol=tolerance), steady(mean)).result).splitlines()[0] == line


@pytest.mark.parametrize(
    ("arguments", "phrases"),
    [
        ({"abs_tol": 0.1}, ["at least 99% ", "independent", "kurtosis at most 10", "118,622 samples"]),
        ({"abs_tol": 0.1, "alpha": 1e-12, "rule": "tight"}, ["at least 99.9999999999% ", "tight rule"]),
        ({"abs_tol": 0.1, "bounds": (-4, 4)}, ["lie in [-4, 4]"]),
        ({"abs_tol": 1e-6}, ["budget ran out", "wider than asked", "WARNING", "[budget_exceeded]"]),
    ],
)
def test_the_sentence_states_the_guarantee_and_its_assumption(arguments, phrases):
    text = str(finish(Plan(**arguments), steady(0)).result)
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert "doubt" not in text


def test_html_is_well_formed_and_escaped_and_shows_warnings():
    plan = Plan(abs_tol=0.5, outputs=("<b>&", "delay"), rule="tight")
    result = finish(plan, lambda n, _: [[1, 2]] * n).result
    page = ElementTree.fromstring(result._repr_html_())
    assert [[cell.text for cell in row] for row in page.iter("tr")][1:] == [
        ["<b>&", "1.000 ± 0.5", "0.500 to 1.500  (IN DOUBT: see below)"],
        ["delay", "2.000 ± 0.5", "1.500 to 2.500  (IN DOUBT: see below)"],
    ]
    assert ["zero_variance" in alert.text for alert in page.iter("strong")] == [True, True]
    assert "put that in doubt" in "".join(page.itertext())


def test_a_frame_has_a_row_for_each_estimate_with_its_own_doubts():
    waits = np.random.default_rng(1).exponential(2, 300)
    with pytest.warns(StreamCIWarning, match="zero_variance"):
        frame = interval({"wait": waits, "lost": np.zeros(300)}, threshold=1).to_frame().set_index("output")
    assert frame["sample_estimate"].to_dict() == {"wait": pytest.approx(waits.mean()), "lost": 0}
    assert frame.loc["wait", "low"] < frame.loc["wait", "approximate_low"] < 2 < frame.loc["wait", "high"]
    assert frame[["decision", "in_doubt", "warnings"]].values.tolist() == [
        ["above", False, ""],
        ["below", True, "zero_variance"],
    ]


def test_a_frame_of_one_estimate_with_no_interval_has_numeric_columns():
    frame = interval([1, 2, 6]).to_frame()
    assert frame[["output", "estimate", "n_total", "status"]].values.tolist() == [["mean", 3, 3, "incomplete"]]
    assert np.isnan(frame["low"].to_numpy()).all()
