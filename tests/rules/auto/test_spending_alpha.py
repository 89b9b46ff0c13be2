"""What the auto rule's guarantee rests on: a running interval at every look, shares that sum to alpha, fixed bets."""

import bisect
import collections

import numpy as np
import pytest
from scipy import stats

from streamci import Estimator, Moments, Plan
from streamci.proofs.proved_t import running_t
from streamci.rules.auto.bounds import UnderBounds
from streamci.rules.auto.kurtosis import UnderKurtosis
from streamci.rules.auto.pass_fail import PassFail

NORMAL = np.random.default_rng(1).normal(size=3000)


def after_events(events, trials, **arguments):
    estimator = Estimator(Plan(pass_fail=True, **arguments))
    estimator.push(Moments.from_counts(events=events, trials=trials))
    return estimator.current


def test_the_exact_chance_that_any_look_misses_is_under_alpha():
    """With Clopper and Pearson's interval at each of these looks, it would be over alpha."""
    alpha, chances, before = 0.2, np.ones(1), 0
    for count in 16 * 2 ** np.arange(9):
        chances = np.convolve(chances, stats.binom.pmf(np.arange(count - before + 1), count - before, 0.5))
        first = bisect.bisect(
            range(count + 1), False, key=lambda k, n=count: after_events(k, n, alpha=alpha).high >= 0.5
        )
        last = bisect.bisect(range(count + 1), False, key=lambda k, n=count: after_events(k, n, alpha=alpha).low > 0.5)
        chances[:first], chances[last:], before = 0, 0, count
    assert 1 - chances.sum() <= alpha


def test_under_a_kurtosis_bound_a_look_has_the_t_that_holds_at_every_count():
    estimator = Estimator(Plan(kurtosis_max=5))
    estimator.push(NORMAL)
    assert estimator.current.half_width / stats.sem(NORMAL) == pytest.approx(running_t(3000, 0.01, 5, 5))


def test_a_fixed_count_is_clopper_and_pearson_with_nine_tenths_of_alpha():
    result = after_events(30, 200, max_samples=200)
    assert (result.low, result.high) == pytest.approx(tuple(stats.binomtest(30, 200).proportion_ci(1 - 0.009)))


@pytest.mark.parametrize(
    "arguments",
    [
        {"abs_tol": 0.05},
        {"abs_tol": 0.05, "outputs": ("a", "b")},
        {"abs_tol": 0.001, "max_samples": 500},
        {"max_samples": 500},
        {"abs_tol": 0.05, "bounds": (0, 1)},
        {"abs_tol": 0.05, "pass_fail": True},
        {"rel_tol": 0.2, "pass_fail": True},
    ],
    ids=str,
)
def test_the_running_interval_and_the_planned_end_spend_alpha_between_them(arguments, monkeypatch):
    spent = collections.defaultdict(set)

    def watch(kind, name, position):
        method = getattr(kind, name)

        def watched(*given, **named):
            spent["running" if name == "running" else "end"].add(named.get("alpha") or given[position])
            return method(*given, **named)

        monkeypatch.setattr(kind, name, watched)

    for kind in (UnderKurtosis, UnderBounds, PassFail):
        for name, position in {"running": 2, "fixed": 2, "round_span": 3, "stopped_span": 4}.items():
            if hasattr(kind, name):
                watch(kind, name, position)
    plan, rng = Plan(rule="auto", **arguments), np.random.default_rng(1)
    estimator, outputs = Estimator(plan), len(plan.outputs or [None])
    while estimator.needed:
        estimator.push(rng.random((estimator.needed, outputs)) < 0.3)
    assert estimator.result.low is not None
    assert outputs * (max(spent["running"]) + max(spent["end"])) == pytest.approx(plan.alpha)


@pytest.mark.parametrize("is_resumed", [False, True])
def test_raising_the_kurtosis_bound_keeps_the_bets_that_the_run_began_with(is_resumed):
    """Bets chosen after seeing the samples would be a second chance for them to mislead."""
    estimator = Estimator(Plan(kurtosis_max=3))
    estimator.push(NORMAL[:2000])
    estimator.refine(kurtosis_max=30)
    estimator = Estimator.from_json(estimator.to_json()) if is_resumed else estimator
    estimator.push(NORMAL[2000:])
    kept, chosen_afresh = running_t(3000, 0.01, 30, 3), running_t(3000, 0.01, 30, 30)
    assert kept != pytest.approx(chosen_afresh)
    assert estimator.current.half_width / stats.sem(NORMAL) == pytest.approx(kept)
