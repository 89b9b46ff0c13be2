"""What a plan accepts, derives and refuses."""

import copy
import math
import pickle
import re

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamci import Estimator, Plan, PlanError, StreamCIWarning
from streamci.spans import Tolerance


def test_defaults():
    assert attrs.asdict(Plan(abs_tol=0.5), filter=lambda field, _: not field.init) == {
        "abs_tol": 0.5,
        "rel_tol": 0,
        "alpha": 0.01,
        "kurtosis_max": 10,
        "inflation": 1.1,
        "pilot_size": 59_311,
        "min_mean_size": 59_311,
        "max_samples": 10**9,
        "rule": "published",
        "bounds": None,
        "outputs": None,
        "pass_fail": False,
        "on_failure": "stop",
    } | dict.fromkeys(("threshold", "quantile", "ratio", "controls", "baseline"))


@pytest.mark.parametrize("arguments", [{}, {"rule": "tight"}, {"bounds": (0, 1)}, {"rule": "auto"}, {"quantile": 0.9}])
def test_evolving_a_plan_derives_afresh_what_was_not_given(arguments):
    plan = Plan(abs_tol=0.01, **arguments)
    assert attrs.evolve(plan, alpha=0.05) == Plan(abs_tol=0.01, alpha=0.05, **arguments)
    assert pickle.loads(pickle.dumps(plan)) == copy.deepcopy(plan) == Plan(**attrs.asdict(plan)) == plan
    assert len({plan, eval(repr(plan))}) == 1


@pytest.mark.parametrize(
    ("arguments", "rule"),
    [
        ({"abs_tol": 1}, "published"),
        ({"abs_tol": 1, "on_failure": "skip"}, "published"),
        ({"abs_tol": 0.1, "bounds": (0, 1)}, "bounded"),
        ({}, "auto"),
        ({"max_samples": 200}, "auto"),
        ({"abs_tol": 1, "threshold": 0}, "auto"),
        ({"abs_tol": 0.1, "pass_fail": True}, "auto"),
        ({"abs_tol": 1, "quantile": 0.5}, "auto"),
        ({"abs_tol": 1, "ratio": ("a", "b")}, "auto"),
        ({"abs_tol": 1, "outputs": ("a", "b"), "controls": {"b": 0}}, "auto"),
    ],
)
def test_the_rule_that_a_plan_implies(arguments, rule):
    assert Plan(**arguments).rule == rule


@pytest.mark.parametrize(
    ("arguments", "way_out"),
    [
        ({"rule": "tight"}, "Only the auto rule needs none"),
        ({"rule": "tight", "abs_tol": 1, "threshold": 0}, "leave rule out"),
        ({"rule": "auto", "pilot_size": 100}, "leave it out"),
        ({"pass_fail": True, "bounds": (0, 2)}, "leave bounds out"),
        ({"pass_fail": True, "on_failure": 0.5}, "which no sample can be"),
        ({"on_failure": "ignore"}, "'skip'"),
        ({"quantile": 95}, "0.95"),
        ({"quantile": 0.5, "ratio": ("a", "b")}, "one question at a time"),
    ],
)
def test_arguments_that_do_not_go_together(arguments, way_out):
    with pytest.raises(PlanError, match=re.escape(way_out)):
        Plan(**arguments)


def test_a_plan_is_frozen_and_keyword_only():
    with pytest.raises(AttributeError):
        Plan(abs_tol=1).alpha = 0.5
    with pytest.raises(TypeError):
        Plan(1)


@pytest.mark.parametrize(
    ("arguments", "way_out"),
    [
        ({"abs_tol": 0}, "Give a positive tolerance"),
        ({"abs_tol": -1}, "cannot be negative"),
        ({"abs_tol": math.nan}, "finite number"),
        ({"abs_tol": math.inf}, "finite number"),
        ({"abs_tol": "0.1"}, "finite number"),
        ({"abs_tol": True}, "finite number"),
        ({"abs_tol": 10**400}, "too large"),
        ({"abs_tol": (1, 2)}, "Name them with outputs"),
        ({"rel_tol": 1}, "1% is 0.01"),
        ({"alpha": 0}, "such as 0.01"),
        ({"alpha": 1}, "such as 0.01"),
        ({"alpha": 95}, "such as 0.01"),
        ({"inflation": 1}, "above 1"),
        ({"inflation": 0.5}, "above 1"),
        ({"kurtosis_max": 0}, "add 3"),
        ({"kurtosis_max": 0.9}, "add 3"),
        ({"pilot_size": 1}, "≥ 2"),
        ({"pilot_size": 9000.5}, "whole number"),
        ({"min_mean_size": 0}, "≥ 1"),
        ({"max_samples": 59_311}, "raise max_samples"),
        ({"kurtosis_max": 10, "inflation": 1.1, "pilot_size": 59_310}, "leave one out"),
        ({"kurtosis_max": 10, "inflation": 1.1, "pilot_size": 100_000}, "leave one out"),
        ({"rule": "clt"}, "published, tight, bounded"),
        ({"rule": "tight", "inflation": 1.1}, "leave it out"),
        ({"rule": "bounded"}, "needs bounds"),
        ({"bounds": (0, 1), "kurtosis_max": 5}, "leave kurtosis_max out"),
        ({"bounds": (0, 1), "inflation": 1.1}, "leave it out"),
        ({"bounds": (0, 1), "pilot_size": 1}, "0 for no pilot"),
        ({"bounds": (1, 1)}, "below the second"),
        ({"bounds": (0, math.inf)}, "finite number"),
        ({"bounds": (0, 1, 2)}, "a pair"),
        ({"outputs": "cost"}, "list of"),
        ({"outputs": ()}, "list of"),
        ({"outputs": ("a", "a")}, "its own"),
        ({"outputs": ("a", "b"), "abs_tol": (1, 2, 3)}, "3 values for 2"),
        ({"outputs": ("a", "b"), "abs_tol": {"a": 1}}, "tolerance for 'b'"),
        ({"outputs": ("a", "b"), "abs_tol": {"a": 1, "c": 1}}, "'c', but the outputs are a, b"),
    ],
    ids=str,
)
def test_nonsense_is_refused_with_the_way_out(arguments, way_out):
    with pytest.raises(PlanError, match=re.escape(way_out)):
        Plan(**{"abs_tol": 1} | arguments)


@pytest.mark.parametrize("arguments", [{"kurtosis_max": 10}, {}])
def test_the_least_pilot_that_an_error_names_is_the_least(arguments):
    with pytest.raises(PlanError) as refusal:
        Plan(abs_tol=1, pilot_size=5, **arguments)
    least = int(re.search(r"at least ([\d,]*\d)", str(refusal.value))[1].replace(",", ""))
    assert Plan(abs_tol=1, pilot_size=least, **arguments).kurtosis_max >= 1
    with pytest.raises(PlanError):
        Plan(abs_tol=1, pilot_size=least - 1, **arguments)


def test_any_two_fix_the_third():
    assert Plan(abs_tol=1, kurtosis_max=10, pilot_size=59_311).inflation == pytest.approx(1.1, abs=1e-5)
    assert Plan(abs_tol=1, inflation=1.1, pilot_size=59_311).kurtosis_max == pytest.approx(10, abs=1e-3)
    assert Plan(abs_tol=1, kurtosis_max=10, inflation=1.1, pilot_size=59_311) == Plan(abs_tol=1)


@pytest.mark.slow
@given(
    st.floats(1e-12, 0.5),
    st.floats(1, 1e6),
    st.floats(1.0001, 100),
    st.sampled_from(["kurtosis_max", "inflation", "pilot_size"]),
)
def test_a_derived_plan_is_accepted_again_in_full(alpha, kurtosis, inflation, left_out):
    full = Plan(abs_tol=1, alpha=alpha, kurtosis_max=kurtosis, inflation=inflation, max_samples=10**40)
    plan = Plan(**attrs.asdict(full) | {left_out: None})
    assert Estimator.from_json(Estimator(plan).to_json()).plan == plan


def test_numpy_numbers_and_whole_floats_are_taken():
    plan = Plan(abs_tol=np.float32(0.5), max_samples=1e6, pilot_size=np.int64(8192))
    assert Estimator.from_json(Estimator(plan).to_json()).plan == Plan(abs_tol=0.5, max_samples=10**6, pilot_size=8192)


def test_a_confidence_level_given_as_alpha_draws_a_warning():
    with pytest.warns(StreamCIWarning, match="not a confidence level.*alpha=0.01"):
        plan = Plan(abs_tol=1, alpha=0.99)
    assert [warning.code for warning in Estimator(plan).warnings] == ["alpha_large"]


def test_sizes_need_an_absolute_tolerance_and_a_sane_deviation():
    with pytest.raises(PlanError, match="give abs_tol"):
        Plan(rel_tol=0.1).cost_bound(1)
    with pytest.raises(PlanError, match="finite"):
        Plan(abs_tol=1).mean_size(math.nan)
    with pytest.raises(PlanError, match="beta"):
        Plan(abs_tol=1).cost_bound(1, beta=1)


def test_making_a_plan_reads_each_output_s_tolerance_only_a_few_times(monkeypatch):
    readings = []

    class Counted(Tolerance):
        def __iter__(self):
            readings.append(self)
            return super().__iter__()

    monkeypatch.setattr("streamci.plan.Tolerance", Counted)
    Plan(outputs=[f"y{index}" for index in range(1000)])
    assert 1000 <= len(readings) < 10_000
