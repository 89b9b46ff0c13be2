"""The tight rule as a whole: its cost, its theorem's conditions, and how it fails."""

import math

import numpy as np
import pytest
from distributions import miss_chance, pilot_deviations, skewed, spread
from scipy import stats

from streamci import Estimator, Plan, PlanError
from streamci.proofs import tight_lemmas
from streamci.rules import tight
from streamci.rules.base import Evidence


@pytest.fixture
def _fresh_factors():
    tight._factor.cache_clear()
    yield
    tight._factor.cache_clear()


@pytest.mark.parametrize(
    ("kurtosis", "ratio", "published_total", "tight_total"),
    [
        (2, 100, 135_490, 70_787),
        (10, 10, 118_622, 1_575),
        (10, 100, 290_800, 72_841),
        (10, 1000, 10_225_150, 7_022_825),
        (100, 100, 1_304_834, 81_217),
        (100, 1000, 18_185_918, 7_125_384),
        (1000, 100, 13_166_958, 139_855),
    ],
)
def test_cost_table(kurtosis, ratio, published_total, tight_total):
    def total(rule):
        plan = Plan(abs_tol=1, kurtosis_max=kurtosis, rule=rule)
        return plan.pilot_size + plan.mean_size(ratio)

    assert total("published") == published_total
    assert total("tight") == pytest.approx(tight_total, rel=0.02)


@pytest.mark.parametrize(("alpha", "kurtosis", "pilot"), [(0.01, 10, 718), (0.01, 10, 68), (0.2, 2, 30)])
def test_the_allowance_averages_at_most_alpha(alpha, kurtosis, pilot):
    distribution = skewed(kurtosis)
    u, q = tight.allowance(alpha, kurtosis, pilot)
    stds, chances = pilot_deviations(distribution, pilot, 1e-12)
    spent = np.append(1, q)[np.searchsorted(u, (stds / distribution.std) ** 2, side="right")]
    assert 0.4 * alpha <= np.dot(chances, spent) <= alpha


def test_a_cell_gets_the_allowance_of_its_upper_end():
    u, q = tight.allowance(0.01, 10, 718)
    theta = math.log(1.5) / u[0]
    assert 1.5 * (1 - (1 - math.exp(-theta * 6.5 / 359)) / 6.5) ** 359 == pytest.approx(0.006)
    assert q == pytest.approx(0.004 + 1.5 * np.exp(-theta * np.append(u[1:], math.inf)))


@pytest.mark.parametrize("share", [1, 1 / 32])
@pytest.mark.parametrize("n", [1, 50, 10**4, 10**7])
def test_each_pilot_outcome_misses_within_its_allowance(n, share):
    distribution, rule = skewed(10), tight.Tight(0.01, 10, 718)
    u, q = tight.allowance(0.01, 10, 718)
    half_widths = [rule.half_width(Evidence(distribution.std * math.sqrt(each)), n, share) for each in u]
    assert (miss_chance(distribution, n, np.array(half_widths)) <= share * q).all()


@pytest.mark.parametrize("ratio", [0.01, 1, 30, 1e4, 1e9])
def test_size_and_half_width_are_inverse(ratio):
    rule = tight.Tight(0.01, 10, 718)
    n = rule.size(Evidence(ratio), 1, 1)
    assert rule.half_width(Evidence(ratio), n, 1) <= 1 + 1e-9
    assert n == 1 or rule.half_width(Evidence(ratio), int(0.97 * n), 1) > 1


def test_a_pilot_that_is_too_small_is_refused_with_the_minimum():
    # The least even n with (1 − 2/13)^(n/2) < 0.4·alpha.
    least = 2 * math.ceil(math.log(0.004) / math.log(11 / 13))
    with pytest.raises(PlanError, match=f"at least {least} "):
        Plan(abs_tol=1, rule="tight", pilot_size=least - 1)
    assert Plan(abs_tol=1, rule="tight", pilot_size=least).mean_size(100) > 66_349


@pytest.mark.parametrize("alpha", [1e-12, 1e-100])
@pytest.mark.parametrize("ratio", [1, 1e6, 1e30])
def test_an_extreme_alpha_never_gives_less_than_the_clt(alpha, ratio):
    plan = Plan(abs_tol=1, alpha=alpha, rule="tight", min_mean_size=1)
    assert plan.mean_size(ratio) > (stats.norm.isf(alpha / 2) * ratio) ** 2


@pytest.mark.parametrize("rule", ["published", "tight"])
def test_overflow_gives_a_size_beyond_any_budget(rule):
    assert Plan(abs_tol=1e-300, rule=rule).mean_size(1e300) > 10**300


@pytest.mark.usefixtures("_fresh_factors")
def test_nan_gives_a_size_beyond_any_budget(monkeypatch):
    rule = tight.Tight(0.01, 10, 718)
    assert rule.size(Evidence(math.nan), 1, 1) > 10**300
    tight._factor.cache_clear()
    monkeypatch.setattr(tight_lemmas, "critical_values", lambda levels, eta: levels * math.nan)
    assert rule.size(Evidence(1.0), 1, 1) > 10**300
    assert rule.half_width(Evidence(1.0), 1000, 1) == math.inf


def test_a_saved_run_keeps_its_size_when_the_rule_is_tuned(monkeypatch):
    estimator = Estimator(Plan(abs_tol=0.01, rule="tight"))
    needed = estimator.push(spread(718, 0, 1))
    monkeypatch.setattr(tight, "_factor", lambda rule, size, share: 1.0)
    monkeypatch.setattr(tight, "default_pilot_size", lambda alpha, kurtosis: 100)
    resumed = Estimator.from_json(estimator.to_json())
    assert (resumed.needed, resumed.plan.pilot_size) == (needed, 718)
    resumed.push(spread(needed, 0, 1))
    assert resumed.result.half_width == 0.01
