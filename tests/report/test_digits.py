"""A printed figure never contradicts its field."""

import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamci import interval
from streamci.report.digits import Precision

LENGTHS = st.floats(1e-9, 1e9)


def test_a_far_end_takes_no_digits_from_the_estimate_or_the_near_end():
    assert Precision.of(15.63, 14.85, 30_000, "both").estimate(15.63) == "15.63"
    assert Precision.of(15.63, 14.85, 30_000, "both").ends(14.85, 30_000) == "from 14.85 to 30000"
    assert Precision.of(15.63, 15.63, 30_000, "both").ends(15.63, 30_000) == "from 15.63 to 30000"


def test_both_intervals_of_a_quantile_keep_their_digits_beside_timeouts():
    latencies = np.random.default_rng(1).permutation(np.r_[np.linspace(10, 16, 192), [30_000] * 8])
    result = interval(latencies, quantile=0.95)
    first, *_, usual = (
        list(map(float, re.findall(r"(?:=|from|to) ([\d.]*\d)", line))) for line in str(result).splitlines()
    )
    assert np.allclose(first, [result.estimate, result.low, 30_000], atol=0.01, rtol=0)
    assert np.allclose(usual, result.approximate, atol=0.01, rtol=0)


@given(st.floats(-1e9, 1e9), LENGTHS | st.just(0), LENGTHS, st.booleans(), LENGTHS)
def test_figures_keep_their_order_their_sign_and_their_side_of_the_threshold(centre, one, other, flip, gap):
    low, high = (centre - other, centre + one) if flip else (centre - one, centre + other)
    threshold = low - gap
    precision = Precision.of(centre, low, high, "both", threshold)
    first, last = map(float, precision.ends(low, high).split()[1::2])
    shown = [first, float(precision.estimate(centre)), last]
    assert first <= low <= high <= last
    assert shown == sorted(shown)
    assert np.sign(shown).tolist() == np.sign([low, centre, high]).tolist()
    assert (first > threshold) == (low > threshold)
