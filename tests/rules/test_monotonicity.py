"""A harder problem never gets fewer samples."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamci import Plan

RULES = {
    "published": {},
    "tight": {"rule": "tight"},
    "bounded": {"bounds": (-1e3, 1e3), "pilot_size": 10**5},
}
RATIOS = st.floats(-2, 6).map(lambda exponent: 10**exponent)
# From the next double upward, as a fault at a seam between formulas is a small step.
GROWTH = st.floats(-15.6, 1).map(lambda exponent: 1 + 10**exponent)
# The tight rule's grids move with alpha and the kurtosis; spec/proofs/tight-rule.md states this figure.
GRID_TOLERANCE = 0.005


def size(s, **arguments):
    return Plan(**{"abs_tol": 1, "min_mean_size": 1, "max_samples": 10**40} | arguments).mean_size(s)


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@given(s=RATIOS, growth=GROWTH)
def test_in_the_deviation_and_the_tolerance(rule, s, growth):
    base = size(s, **RULES[rule])
    assert size(s * growth, **RULES[rule]) >= base
    assert size(s, abs_tol=1 / growth, **RULES[rule]) >= base


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_in_the_deviation_across_many_seams(rule):
    plan = Plan(abs_tol=1, min_mean_size=1, **RULES[rule])
    sizes = [plan.mean_size(20 * 1.0002**step) for step in range(1500)]
    assert sizes == sorted(sizes)
    assert sizes[0] < sizes[-1]


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["published", pytest.param("tight", marks=pytest.mark.slow), "bounded"])
def test_in_the_deviation_over_its_whole_range(rule):
    """A step raises the size by at most 1%, so no deeper dip can hide between two."""
    plan = Plan(abs_tol=1, min_mean_size=1, max_samples=10**40, **RULES[rule])
    sizes = [plan.mean_size(0.1 * 1.005**step) for step in range(2400)]
    assert sizes == sorted(sizes)
    assert sizes[0] < sizes[-1]


@pytest.mark.parametrize("rule", ["published", "bounded"])
@given(s=RATIOS, alpha=st.floats(1e-10, 0.5), growth=st.floats(1.0001, 10))
def test_in_alpha(rule, s, alpha, growth):
    assert size(s, alpha=alpha / growth, **RULES[rule]) >= size(s, alpha=alpha, **RULES[rule])


@given(RATIOS, st.floats(1, 1e4), GROWTH)
def test_in_the_kurtosis(s, kurtosis, growth):
    assert size(s, kurtosis_max=kurtosis * growth) >= size(s, kurtosis_max=kurtosis)


@pytest.mark.slow
@settings(max_examples=15)
@given(RATIOS, st.floats(1e-6, 0.3), st.floats(1, 1000), st.floats(1.001, 3), st.sampled_from([None, 10**5]))
def test_the_tight_rule_in_alpha_and_the_kurtosis(s, alpha, kurtosis, growth, pilot):
    def tight(alpha, kurtosis):
        return size(s, rule="tight", alpha=alpha, kurtosis_max=kurtosis, pilot_size=pilot)

    least = tight(alpha, kurtosis) * (1 - GRID_TOLERANCE) - 1
    assert tight(alpha / growth, kurtosis) >= least
    assert tight(alpha, kurtosis * growth) >= least
