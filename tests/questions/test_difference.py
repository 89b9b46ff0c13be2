"""A against B through the library."""

import numpy as np
import pytest
from question_support import PROBLEMS, holds, pushed

from streamci import Moments, Plan, PlanError, SampleError, StreamCIWarning, compare, interval

SIGN = Plan(threshold=0, alpha=0.05)


def old(n, rng):
    return rng.exponential(5, n)


def new(n, rng):
    return rng.exponential(5, n) + rng.normal(1, 1, n)


def fails_below(chance):
    return lambda n, rng: rng.random(n) < chance


@pytest.mark.parametrize(
    ("a", "b", "decision", "word"), [(old, new, "above", "larger"), (new, old, "below", "smaller")]
)
def test_a_plain_difference_is_decided_within_130_pairs(a, b, decision, word):
    result = compare(a, b, SIGN, paired=True, seed=1)
    assert (result.status, result.decision) == ("converged", decision)
    assert result.n_total <= 130
    assert f"b has a {word} mean than a" in str(result)


@pytest.mark.slow
def test_paired_runs_share_a_seed_for_one_sample_and_others_share_none():
    calls = {"a": [], "b": []}

    def recording(name):
        def sampler(n, rng):
            calls[name].append((n, rng.random()))
            return rng.random(n) + (name == "b") * rng.normal(size=n)

        return sampler

    compare(recording("a"), recording("b"), Plan(max_samples=200), paired=True, seed=1)
    assert calls["a"] == calls["b"]
    assert ({n for n, _ in calls["a"]}, len(set(calls["a"]))) == ({1}, 200)
    calls = {"a": [], "b": []}
    compare(recording("a"), recording("b"), Plan(max_samples=200), seed=1)
    assert not set(calls["a"]) & set(calls["b"])


def test_no_difference_ends_at_the_tolerance_and_says_so():
    result = compare(old, old, Plan(threshold=0, abs_tol=1, kurtosis_max=15), seed=1)
    assert (result.status, result.decision, holds(result, 0)) == ("converged", None, True)
    assert "Too close to call" in str(result)


@pytest.mark.slow
def test_equal_means_are_seldom_told_apart_but_would_be_by_the_usual_interval():
    """The difference is nearly always a little over 0 and now and then far under, with a kurtosis of 10."""
    plan, wrong = Plan(outputs=("a", "b"), baseline="a", threshold=0, alpha=0.1, max_samples=1000), np.zeros(2)
    for seed in range(60):
        rng = np.random.default_rng(seed)
        differences, shared = 0.084 - (rng.random(1000) < 0.084), rng.random(1000)
        n = np.arange(1, 1001)
        means = differences.cumsum() / n
        usual = means**2 * (n - 1) > 1.645**2 * ((differences**2).cumsum() / n - means**2)
        result = pushed(plan, np.column_stack([shared, shared + differences])).result
        wrong += [result.decision is not None, usual[80:].any()]
    assert wrong[0] <= 0.1 * 60 < wrong[1]


def test_pass_fail_pairs_that_seldom_differ_need_no_kurtosis():
    result = compare(fails_below(0.1), fails_below(0.11), Plan(threshold=0, pass_fail=True), paired=True, seed=1)
    assert (result.decision, result.kurtosis_max, result.warnings) == ("above", None, ())
    assert holds(result, 0.01)


@pytest.mark.slow
def test_pairs_that_never_differ_keep_room_for_a_rare_jump_or_warn():
    same = fails_below(0.1)
    result = compare(same, same, Plan(threshold=0, abs_tol=0.02, pass_fail=True, alpha=0.05), paired=True, seed=1)
    # Were b worse with chance `high`, this many equal pairs would be rarer than alpha/2.
    assert (1 - result.high) ** result.n_total < 0.025
    assert result.warnings == ()
    with pytest.warns(StreamCIWarning, match="rare event.*pass_fail"):
        compare(same, same, SIGN, paired=True, seed=1)


def test_each_variant_is_set_against_the_baseline_with_its_share_of_alpha():
    rows = np.random.default_rng(0).normal([1, 0, -1], size=(300, 3))
    result = interval(rows, outputs=("x", "base", "y"), baseline="base", threshold=0, alpha=0.1)
    assert (result.outputs, result.decision) == (("x", "y"), ("above", "below"))
    alone = interval(rows[:, 2] - rows[:, 1], alpha=0.05)
    assert (result["y"].low, result["y"].high) == pytest.approx((alone.low, alone.high))


def test_bounds_are_those_of_the_outputs_and_not_of_their_difference():
    rows = np.random.default_rng(0).uniform(10, 11, (300, 2))
    result = interval(rows, bounds=(10, 11), **PROBLEMS["difference"].question)
    alone = interval(rows[:, 1] - rows[:, 0], bounds=(-1, 1))
    assert (result.low, result.high) == pytest.approx((alone.low, alone.high))


@pytest.mark.slow
def test_a_pair_is_skipped_if_either_run_fails():
    def fragile(n, rng):
        u = rng.random(n)
        return np.where(u < 0.5, 3 * u, np.nan)

    result = compare(lambda n, rng: rng.random(n), fragile, Plan(abs_tol=0.05, on_failure="skip"), paired=True, seed=1)
    assert holds(result, 2 * 0.25)
    assert result.failure_rate[0] < 0.5 < result.failure_rate[1]


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
def test_workers_and_a_checkpoint_change_nothing(paired, tmp_path):
    options = {"paired": paired, "seed": 1}
    alone = compare(old, new, SIGN, **options)
    assert compare(old, new, SIGN, workers=2, checkpoint=tmp_path / "run.json", **options) == alone
    assert compare(old, new, SIGN, checkpoint=tmp_path / "run.json", **options) == alone


def test_refusals():
    with pytest.raises(PlanError, match="Ask one question at a time"):
        compare(old, new, Plan(quantile=0.5))
    with pytest.raises(PlanError, match="one of two or more outputs"):
        Plan(outputs=("a", "b"), baseline="c")
    with pytest.raises(SampleError, match="needs the samples themselves"):
        compare(old, lambda n, rng: Moments.of(new(n, rng)), SIGN)


def test_columns_that_are_large_and_vary_little_are_not_taken_for_equal():
    runs = 1e15 + np.random.default_rng(1).normal(size=(500, 2))
    assert interval(runs, outputs=("a", "b"), baseline="a").warnings == ()
