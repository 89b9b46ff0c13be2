"""The race's guarantee, where a test can fail: each check is also shown to fail for the textbook limit."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from streamci import Plan, best
from streamci.proofs.proved_t import running_t
from streamci.rules.auto.kurtosis import UnderKurtosis
from streamci.studies.design import Design, study_plan
from streamci.studies.judge import Judge
from streamci.studies.standings import Comparison, Standings

pytestmark = pytest.mark.filterwarnings("ignore::streamci.StreamCIWarning")


def use_textbook_limit(monkeypatch):
    def normal_quantile(self, n, alpha, **_):
        return norm.isf(alpha) if n >= 20 else math.inf

    monkeypatch.setattr(UnderKurtosis, "critical_value", normal_quantile)


def test_every_pairs_limit_is_that_of_its_differences_at_its_share_of_alpha():
    rows = 1e9 + np.random.default_rng(1).exponential([1, 2, 3, 4, 5], (300, 5))
    kept = np.array([True, False, True, True, True])
    standings = Standings((0, 1, 2, 3, 4)).after(rows[:100]).only(kept).after(rows[100:, kept])
    limits = standings.limits(Comparison.of(Plan(alpha=0.2), 10, 5))
    differences = rows[:, kept, None] - rows[:, None, kept]
    t = running_t(300, 0.05, 10, one_sided=True)
    expected = differences.mean(axis=0) - t * differences.std(axis=0, ddof=1) / math.sqrt(300)
    assert limits == pytest.approx(expected, rel=1e-9)
    for pair in ((1, 3), (3, 1), (2, 0)):
        column, own = standings.differences(*pair), differences[:, *pair]
        assert (column.mean, column.minimum, column.maximum) == pytest.approx((own.mean(), own.min(), own.max()))


def chance_of_dropping_the_best(plan, sign, last):
    """An exact sum over all paths, with a look after every row.

    The rival less the best has mean 0 and two values, and its kurtosis is just the plan's bound.
    """
    judge = Judge(Design(plan=study_plan(plan), goal="largest"), plan.kurtosis_max, [{"x": 0}, {"x": 1}])
    p = (1 - math.sqrt(1 - 4 / (plan.kurtosis_max + 3))) / 2
    alive = np.ones(1)
    for n in range(1, last + 1):
        alive = np.convolve(alive, [1 - p, p])
        # From the count of jumps that favours the rival most, until one leaves the best in.
        for jumps in np.flatnonzero(alive > 1e-12)[::-sign] if n >= judge.first_count else ():
            rows = np.column_stack([np.zeros(n), sign * ((np.arange(n) < jumps) - p)])
            if 0 not in judge.after_drops(Standings((0, 1)).after(rows))[0].remaining:
                alive[jumps] = 0
            elif 0 < jumps < n:
                break
    return 1 - alive.sum()


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_the_chance_of_ever_dropping_the_best_at_the_bound(sign, monkeypatch):
    plan = Plan(alpha=0.2, kurtosis_max=10)
    assert 1e-4 < chance_of_dropping_the_best(plan, sign, 400) <= 0.2
    use_textbook_limit(monkeypatch)
    assert chance_of_dropping_the_best(plan, sign, 150) > 0.2


def test_a_rare_jump_under_shared_seeds_is_waited_for():
    """The best is behind by a constant in 99 runs of 100, so its first differences are often all equal."""
    judge = Judge(Design(plan=Plan(alpha=0.05), goal="largest"), 10, [{"x": 0}, {"x": 1}])

    def look(n):
        noise = np.random.default_rng(1).normal(size=n)
        return judge.after_drops(Standings((0, 1)).after(np.column_stack([noise - 0.1, noise])))

    first = next(n for n in range(judge.first_count, 2000) if len(look(n)[0].remaining) == 1)
    # The chance of no jump by then, which is a half at the first limit.
    assert 0.99**first < 0.1 < 0.45 < 0.99**judge.first_count
    assert [doubt.code for _, doubt in look(first)[1]] == ["zero_variance"]


def share_of_races_that_miss(trials):
    """The best leads by a hair, and its mean comes from rare jumps up while its rivals' are rare jumps down."""
    p, means, misses = 0.09, [0.02, 0, 0, 0], 0

    def jumping(n, rng, index):
        return means[index] + (1 if index == 0 else -1) * ((rng.random(n) < p) - p) / math.sqrt(p * (1 - p))

    for seed in range(trials):
        plan = Plan(alpha=0.3, abs_tol=0.01, max_samples=480, rule="auto")
        choice = best(jumping, {"index": range(4)}, plan, goal="largest", seed=seed, batch_size=24)
        misses += {"index": 0} not in choice.candidates or means[0] - means[choice.best["index"]] > choice.regret
    return misses / trials


@pytest.mark.slow
def test_seeded_races_with_near_ties_at_a_large_alpha(monkeypatch):
    assert share_of_races_that_miss(40) <= 0.3
    use_textbook_limit(monkeypatch)
    assert share_of_races_that_miss(40) > 0.3
