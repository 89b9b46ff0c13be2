"""What `interval` makes of a few samples within one bound or two."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from streamci import Moments, Plan, PlanError, SampleError, interval
from streamci.api.in_hand import InHand
from streamci.rules.auto import by_value

pytestmark = pytest.mark.filterwarnings("ignore::streamci.StreamCIWarning")

TEN = np.arange(1, 11) / 20
AT_LEAST_ZERO = {"bounds": (0, math.inf), "side": "lower", "alpha": 0.05}


def ends(samples, **arguments):
    result = interval(samples, **arguments)
    return result.low, result.high


def pairs(wins, losses, ties):
    return np.repeat([[0, 1], [1, 0], [1, 1]], [wins, losses, ties], axis=0)


def test_the_values_match_a_separate_computation():
    assert ends(TEN, bounds=(0, 1), alpha=0.05) == pytest.approx((0.160926, 0.508756), abs=1e-6)
    assert ends(TEN, **AT_LEAST_ZERO) == pytest.approx((0.174806, math.inf), abs=1e-6)
    assert ends(-TEN, bounds=(-math.inf, 0), side="upper", alpha=0.05) == pytest.approx(
        (-math.inf, -0.174806), abs=1e-6
    )
    paired = ends(pairs(20, 6, 194), pass_fail=True, outputs=("a", "b"), baseline="a", alpha=0.05)
    assert paired == pytest.approx((0.014678, 0.114754), abs=1e-6)


def test_zeros_and_ones_within_bounds_get_clopper_and_pearsons_interval():
    exact = stats.binomtest(7, 30).proportion_ci(0.99)
    assert ends(np.arange(30) < 7, bounds=(0, 1)) == pytest.approx(exact, rel=1e-6)


def test_several_outputs_share_alpha():
    result = interval({"a": TEN, "b": TEN**2}, bounds=(0, 1), alpha=0.1)
    assert (result["b"].low, result["b"].high) == ends(TEN**2, bounds=(0, 1), alpha=0.05)


def test_order_and_skipped_runs_change_nothing():
    samples = np.random.default_rng(1).random(50)
    mixed = [*samples[:20][::-1], math.nan, *samples[20:]]
    assert ends(mixed, bounds=(0, 1), on_failure="skip") == ends(samples, bounds=(0, 1))


@pytest.mark.parametrize("summarised", [slice(0, 10), slice(0, 4)])
def test_a_summary_keeps_the_wider_interval(summarised):
    in_hand = InHand({"bounds": (0, 1), "alpha": 0.05}, "both")
    in_hand.add(Moments.of(TEN[summarised]))
    in_hand.add(TEN[summarised.stop :])
    result = in_hand.result()
    in_hand.close()
    assert (result.low, result.high) == pytest.approx((0.128, 0.552), abs=1e-3)


@pytest.mark.parametrize("limit", ["MOST_SAMPLES", "MOST_VALUES"])
@pytest.mark.parametrize("arguments", [{"bounds": (0, 1)}, AT_LEAST_ZERO])
def test_the_count_alone_switches_to_the_summary(monkeypatch, limit, arguments):
    monkeypatch.setattr(by_value, limit, 9)
    assert ends(TEN, **arguments) == ends(Moments.of(TEN), **arguments)
    assert ends(TEN[:9], **arguments)[0] > ends(Moments.of(TEN[:9]), **arguments)[0] > 0


@pytest.mark.slow
@settings(max_examples=40)
@given(
    n=st.sampled_from([1, 3, 30, 150, 400, 1000]),
    shape=st.tuples(*[st.sampled_from([0.01, 0.3, 2, 500])] * 2),
    alpha=st.sampled_from([1e-6, 0.05, 0.5]),
    side=st.sampled_from(["both", "lower", "upper"]),
)
def test_it_is_no_wider_than_the_interval_from_a_summary(n, shape, alpha, side):
    samples = np.random.default_rng(n).beta(*shape, n)
    low, high = ends(samples, bounds=(0, 1), alpha=alpha, side=side)
    outer_low, outer_high = ends(Moments.of(samples), bounds=(0, 1), alpha=alpha, side=side)
    assert outer_low <= low <= high <= outer_high


def test_one_run_and_one_bound_give_markovs_inequality():
    result = interval([40.0], **AT_LEAST_ZERO, threshold=1)
    assert (result.low, result.decision, result.kurtosis_max) == (pytest.approx(2), "above", None)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["bounds"] == [0, None]


def test_a_summary_with_one_bound_mirrors():
    low, _ = ends(Moments.of(TEN), **AT_LEAST_ZERO)
    assert ends(Moments.of(-TEN), bounds=(-math.inf, 0), side="upper", alpha=0.05) == (-math.inf, -low)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bounds": (0, math.inf)}, "no upper limit without the samples' upper bound.*side='lower'"),
        ({"bounds": (0, math.inf), "side": "upper"}, "no upper limit"),
        ({"bounds": (-math.inf, 1), "side": "lower"}, "no lower limit.*--side upper"),
        ({"bounds": (-math.inf, math.inf), "side": "lower"}, "finite"),
        ({"bounds": (math.nan, math.inf), "side": "lower"}, "finite"),
        ({"bounds": (math.inf, math.inf), "side": "lower"}, "finite"),
        ({**AT_LEAST_ZERO, "outputs": ("a", "b"), "baseline": "a"}, "both bounds"),
    ],
)
def test_a_missing_bound_is_named(arguments, words):
    with pytest.raises(PlanError, match=words):
        interval(TEN, **arguments)


def test_a_run_refuses_one_bound():
    with pytest.raises(PlanError, match="both bounds"):
        Plan(bounds=(0, math.inf), threshold=1)


@pytest.mark.parametrize(("value", "words"), [(-1, r"\[0, inf\]"), (math.inf, "is inf"), (1e305, "larger units")])
def test_one_bound_still_checks_the_samples(value, words):
    with pytest.raises(SampleError, match=words):
        interval([1, value], **AT_LEAST_ZERO)


def test_one_bound_goes_with_skipping_a_kurtosis_bound_or_a_quantile():
    at_most_one = {"bounds": (-math.inf, 1), "side": "upper"}
    assert ends([*TEN, math.nan], **at_most_one, on_failure="skip") == ends(TEN, **at_most_one)
    waits = np.random.default_rng(1).exponential(size=90)
    low, high = ends(waits, kurtosis_max=10)
    assert low < 0
    assert ends(waits, bounds=(0, math.inf), kurtosis_max=10) == (0, high)
    assert ends(waits, bounds=(0, math.inf), quantile=0.5) == ends(waits, quantile=0.5)
