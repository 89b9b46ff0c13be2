"""Failure probabilities as finite sums, for distributions on two or three points at the kurtosis bound."""

import functools
import math
import statistics

import pytest
from distributions import (
    Distribution,
    coin,
    exact_failure,
    exact_failure_of_runs,
    pilot_deviations,
    skewed,
    symmetric,
    with_outlier,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from streamci import Plan
from streamci.proofs import tight_lemmas
from streamci.rules import bounded, published, tight

ALPHAS = st.sampled_from([0.3, 0.1, 0.05, 0.01, 1e-3])
RATIOS = st.floats(-0.5, 3.5).map(lambda exponent: 10**exponent)
KURTOSES = st.floats(1.1, 30)


@st.composite
def laws_at(draw, kurtosis):
    shape = draw(st.sampled_from([skewed, symmetric, with_outlier]))
    return shape(kurtosis, draw(st.sampled_from([1e-3, 1e-5, 1e-8]))) if shape is with_outlier else shape(kurtosis)


def plan_for(distribution, ratio, **arguments):
    # The tolerance is kept off the lattice of sample means, where rounding would decide a tie.
    return Plan(abs_tol=distribution.std / ratio * (1 + 1e-7), max_samples=10**15, **arguments)


def affordable(distribution, ratio):
    """A sum over two counts that both grow with n has to stay small."""
    return min(ratio, 2 / math.sqrt(distribution.chances[2])) if len(distribution.values) == 3 else ratio


@pytest.mark.parametrize("distribution", [skewed(7), symmetric(7), with_outlier(7, 1e-3), with_outlier(7, 1e-8)])
def test_the_distributions_sit_at_the_bound(distribution):
    assert distribution.kurtosis == pytest.approx(7)


def test_the_sum_agrees_with_brute_force():
    distribution = Distribution((0.0, 1.0, 3.0), (0.5, 0.3, 0.2))

    class Recipe:
        alpha, pilot_size, abs_tol = 1e-9, 4, 0.41

        def mean_size(self, s):
            return 2 + int(3 * s)

    def samples(n):
        for a in range(n + 1):
            for b in range(n - a + 1):
                counts = a, b, n - a - b
                yield [0] * a + [1] * b + [3] * counts[2], stats.multinomial.pmf(counts, n, distribution.chances)

    expected = sum(
        pilot_chance * chance
        for pilot, pilot_chance in samples(4)
        for second, chance in samples(Recipe().mean_size(statistics.stdev(pilot)))
        if abs(sum(second) / len(second) - 0.9) > 0.41
    )
    assert exact_failure(Recipe(), distribution) == pytest.approx(expected)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.data(), st.sampled_from([0.3, 0.1]), st.floats(1.1, 10), st.floats(1.2, 3), RATIOS)
def test_the_published_rule_covers(data, alpha, kurtosis, inflation, ratio):
    distribution = data.draw(laws_at(kurtosis))
    settings = {"alpha": alpha, "kurtosis_max": kurtosis, "inflation": inflation, "min_mean_size": 1}
    assert exact_failure(plan_for(distribution, affordable(distribution, ratio), **settings), distribution) <= alpha


@pytest.mark.parametrize("ratio", [1, 100, 3000])
def test_the_default_plan_covers(ratio):
    assert exact_failure(plan_for(skewed(10), ratio), skewed(10)) <= 0.01


@pytest.mark.slow
@settings(max_examples=20)
@given(st.data(), ALPHAS, KURTOSES, st.sampled_from([1, 1.5, 4, 10]), RATIOS)
def test_the_tight_rule_covers(data, alpha, kurtosis, pilot_factor, ratio):
    distribution = data.draw(laws_at(kurtosis))
    pilot = int(pilot_factor * tight.least_pilot_size(alpha, kurtosis))
    settings = {"alpha": alpha, "kurtosis_max": kurtosis, "pilot_size": pilot, "min_mean_size": 1}
    assert (
        exact_failure(plan_for(distribution, affordable(distribution, ratio), rule="tight", **settings), distribution)
        <= alpha
    )


@pytest.mark.slow
@pytest.mark.parametrize("kurtosis", [2, 10, 100])
def test_the_tight_rule_spends_most_of_alpha(kurtosis):
    distribution = skewed(kurtosis)
    assert (
        0.0085 <= exact_failure(plan_for(distribution, 3000, rule="tight", kurtosis_max=kurtosis), distribution) <= 0.01
    )


@settings(max_examples=60)
@given(
    ALPHAS,
    st.sampled_from(
        [coin(0.5), coin(0.1), coin(1e-3), coin(0.999), Distribution((0.4, 0.5, 1.0), (0.5, 0.499, 0.001))]
    ),
    RATIOS,
    st.sampled_from([None, 0, 2, 50, 1000]),
)
def test_the_bounded_rule_covers(alpha, distribution, ratio, pilot):
    plan = plan_for(
        distribution,
        min(ratio, 3 if len(distribution.values) == 3 else 100),
        alpha=alpha,
        bounds=(0, 1),
        pilot_size=pilot,
    )
    assert exact_failure(plan, distribution) <= alpha


SMALL = {
    "published": {"kurtosis_max": 1.2, "inflation": 2, "min_mean_size": 1},
    "tight": {"kurtosis_max": 1.2, "rule": "tight", "pilot_size": 20, "min_mean_size": 1},
    "bounded": {"bounds": (0, 1), "pilot_size": 0},
}


@pytest.mark.slow
@pytest.mark.parametrize("rule", SMALL)
@pytest.mark.parametrize(("budget", "length"), [(150, math.inf), (10**9, 120)], ids=["budget", "input ends"])
def test_a_run_cut_short_covers(rule, budget, length):
    plan = Plan(abs_tol=1e-3, alpha=0.2, max_samples=budget, **SMALL[rule])
    assert exact_failure_of_runs(plan, coin(0.4), length) <= 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "distribution", "tolerance"),
    [
        ("published", Distribution((-3.0, -4.0), (0.6, 0.4)), 0.1),
        ("tight", Distribution((2.0, 3.0), (0.6, 0.4)), 0.1),
        ("bounded", coin(0.9), 0.25),
    ],
)
def test_a_relative_tolerance_covers_over_every_path(rule, distribution, tolerance):
    assert exact_failure_of_runs(Plan(rel_tol=tolerance, alpha=0.2, **SMALL[rule]), distribution, neglect=3e-5) <= 0.2


@pytest.mark.parametrize("p", [0.002, 0.03, 0.2, 0.97])
def test_narrowing_by_the_bounds_covers(p):
    assert exact_failure_of_runs(Plan(abs_tol=1e-4, alpha=0.05, **SMALL["bounded"]), coin(p), length=1000) <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["published", "tight"])
@pytest.mark.parametrize("beta", [0.3, 0.01])
def test_the_cost_bound_holds(rule, beta):
    distribution = skewed(10)
    plan = plan_for(distribution, 300, rule=rule)
    stds, chances = pilot_deviations(distribution, plan.pilot_size, 1e-9)
    limit = plan.cost_bound(distribution.std, beta) - plan.pilot_size
    assert chances[[plan.mean_size(s) <= limit for s in stds]].sum() >= 1 - beta


def test_the_bounded_cost_bound_holds():
    distribution = coin(0.01)
    plan = plan_for(distribution, 30, bounds=(0, 1), pilot_size=2000)
    stds, chances = pilot_deviations(distribution, plan.pilot_size, 1e-9)
    limit = plan.cost_bound(distribution.std, 0.1) - plan.pilot_size
    assert chances[[plan.mean_size(s) <= limit for s in stds]].sum() >= 0.9


def scaled(function, factor):
    return lambda *arguments: factor * function(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "weaken", "distribution", "ratio", "settings"),
    [
        (tight_lemmas, "critical_values", lambda f: scaled(f, 0.98), skewed(10), 3000, {"rule": "tight"}),
        (tight, "_theta", lambda f: scaled(f, 0.5), skewed(10), 3000, {"rule": "tight"}),
        (published, "mean_size", lambda f: lambda *a: f(*a) * 2 // 3, skewed(10), 3000, {}),
        (published, "pilot_size_for", lambda f: lambda *a: 40, skewed(10), 3000, {}),
        (bounded, "_std_slack", lambda f: scaled(f, 0), coin(0.01), 30, {"bounds": (0, 1), "pilot_size": 100}),
        (bounded, "_rate", lambda f: scaled(f, 1.7), coin(0.5), 30, {"bounds": (0, 1)}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_weakened_rule_fails(monkeypatch, module, name, weaken, distribution, ratio, settings):
    assert exact_failure(plan_for(distribution, ratio, **settings), distribution) <= 0.01
    monkeypatch.setattr(module, name, weaken(getattr(module, name)))
    monkeypatch.setattr(tight, "_factor", functools.cache(tight._factor.__wrapped__))
    assert exact_failure(plan_for(distribution, ratio, **settings), distribution) > 0.01


def test_the_sum_over_paths_fails_for_a_weakened_rule(monkeypatch):
    monkeypatch.setattr(bounded, "_rate", scaled(bounded._rate, 4))
    assert exact_failure_of_runs(Plan(abs_tol=1e-4, alpha=0.05, **SMALL["bounded"]), coin(0.2), length=1000) > 0.05
