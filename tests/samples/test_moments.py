"""Summaries against exact rational arithmetic."""

import functools
import itertools
import math
import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamci import Moments, SampleError
from streamci.samples.moments import columns

NOISE = np.random.default_rng(1).exponential(size=400)


def exact(values):
    """Mean, deviation, kurtosis and 1 − Σ(Δy)²/2Σ(y − mean)²."""
    values = [Fraction(value) for value in np.asarray(values).tolist()]
    n, mean = len(values), sum(values) / len(values)
    m2, m4 = (sum((value - mean) ** power for value in values) for power in (2, 4))
    steps = sum((b - a) ** 2 for a, b in itertools.pairwise(values))
    std = mpmath.sqrt(mpmath.mpf(m2.numerator) / m2.denominator / (n - 1))
    return float(mean), float(std), float(n * m4 / m2**2), float(1 - steps / (2 * m2))


def assert_exact(summary, values):
    mean, std, kurtosis, correlation = exact(values)
    assert summary.count == len(values)
    assert abs(summary.mean - mean) <= math.ulp(mean) + 1e-14 * std
    assert summary.std == pytest.approx(std, rel=1e-12, abs=0)
    assert summary.kurtosis == pytest.approx(kurtosis, rel=1e-10)
    assert columns(summary)[0].correlation == pytest.approx(correlation, abs=1e-10)


def merged(parts):
    return functools.reduce(operator.add, map(Moments.of, parts))


CASES = {
    "plain": NOISE,
    "1e12 ± 1": 1e12 + np.sign(NOISE - 1),
    "1e12 + noise": 1e12 + NOISE,
    "last digit": 1 + np.round(NOISE) * 2.0**-52,
    "1e150": 1e150 * NOISE,
    "1e-150": 1e-150 * NOISE,
    "-1e299": -1e299 * NOISE,
    "1e-305": 1e-305 * NOISE,
    "tiny then huge": np.concatenate([1e-150 * NOISE, 1e150 * NOISE]),
    "float32": (1000 + NOISE).astype(np.float32),
    "float16": (1000 * NOISE).astype(np.float16),
    "int8": (np.minimum(NOISE, 2) * 120 - 120).astype(np.int8),
    "int64": (NOISE * 2**48).astype(np.int64),
    "bool": NOISE > 1,
}


@pytest.mark.slow
@pytest.mark.parametrize("parts", [1, 7, 400])
@pytest.mark.parametrize("case", CASES)
def test_moments_are_exact_however_they_are_batched(case, parts):
    assert_exact(merged(np.array_split(CASES[case], parts)), CASES[case])


@pytest.mark.slow
@given(
    st.lists(st.floats(-1e150, 1e150, allow_subnormal=False), min_size=2, max_size=30).filter(
        lambda values: max(values) - min(values) > 1e-290
    ),
    st.data(),
)
def test_any_split_merges_to_the_exact_moments(values, data):
    first, second, third = np.split(values, sorted(data.draw(st.tuples(*[st.integers(0, len(values))] * 2))))
    assert_exact(merged([first, second, third]), values)
    assert_exact(Moments.of(first).merge(merged([second, third])), values)


@pytest.mark.parametrize("value", [0.2345, 0.1, -1e150, 1e-150, 1e300, 0.0])
@pytest.mark.parametrize("parts", [1, 13])
def test_a_constant_has_its_own_mean_and_no_variance(value, parts):
    summary = merged(np.array_split(np.full(100_003, value), parts))
    assert (summary.mean, summary.variance) == (value, 0)
    assert math.isnan(summary.kurtosis)


@pytest.mark.parametrize("n", [8_191, 8_193, 32_768, 32_769, 2**20 + 5])
def test_long_batches_match_the_closed_form_for_a_ramp(n):
    summary = Moments.of(1e12 + np.arange(n))
    assert summary.mean == 1e12 + (n - 1) / 2
    assert summary.variance == pytest.approx(n * (n + 1) / 12, rel=1e-12)
    assert summary.kurtosis == pytest.approx(0.6 * (3 * n * n - 7) / (n * n - 1), rel=1e-11)
    assert columns(summary)[0].correlation == pytest.approx(1 - 6 / (n * (n + 1)), abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "outputs"), [(11_000, 3), (200, 1000)])
def test_columns_of_different_scales_keep_their_digits(rows, outputs):
    samples = np.random.default_rng(2).normal(size=(rows, outputs))
    samples[:, :3] = samples[:, :3] * [1e-150, 1e150, 1] + [0, 0, 1e12]
    summary = Moments.of(samples)
    for index in range(3):
        assert columns(summary)[index][1:5] == pytest.approx(exact(samples[:, index]), rel=1e-10, abs=0)


def test_the_callers_array_is_left_alone():
    samples = 1e150 * NOISE
    Moments.of(samples)
    assert (samples == 1e150 * NOISE).all()


SUMS = {"count": 4, "mean": 3, "m2": 14, "m3": 18, "m4": 98, "minimum": 1, "maximum": 6}


def test_sums_from_elsewhere_merge_like_their_samples():
    summary = Moments.from_sums(**SUMS) + Moments.of([10, 0])
    assert (summary.mean, summary.std, summary.kurtosis) == pytest.approx(exact([1, 2, 3, 6, 10, 0])[:3])


@pytest.mark.parametrize(
    "change",
    [
        {"m2": 14 / 4, "m3": 18 / 4, "m4": 98 / 4},
        {"m2": 50, "m3": 252, "m4": 1394},
        {"m2": 0},
        {"m2": -14},
        {"m4": math.nan},
        {"mean": 7},
        {"minimum": 6, "maximum": 1},
        {"count": 0},
        {"count": 4.5},
        {"mean": [3, 3]},
    ],
    ids=str,
)
def test_impossible_sums_are_refused(change):
    with pytest.raises(SampleError, match="summary"):
        Moments.from_sums(**SUMS | change)


def test_summaries_of_different_widths_do_not_merge():
    with pytest.raises(SampleError, match="2 outputs"):
        Moments.of([1, 2]).merge(Moments.of([[1, 2]]))
