"""Bad samples are refused with their position, and change nothing."""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from streamci import Estimator, Moments, Plan, SampleError

# Samples pushed beforehand, to reach each stage of a plan with a pilot of 100 and a round of 100.
STAGES = {"planning": 0, "variance": 50, "across the pilot's end": 99, "mean": 150, "across the end": 199, "done": 200}


def started(count, **arguments):
    estimator = Estimator(Plan(abs_tol=10, rule="tight", pilot_size=100, **arguments))
    estimator.push(np.random.default_rng(0).random((count, len(arguments.get("outputs", "y")))))
    return estimator


def assert_refused(estimator, batch, message):
    before, needed = estimator.to_json(), estimator.needed
    with pytest.raises(SampleError, match=message):
        estimator.push(batch)
    assert (estimator.to_json(), estimator.needed) == (before, needed)


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ([0.5, 0.25, math.nan], "index 2 .* nan"),
        (np.array([0.5, 0.25, -np.inf, np.nan], dtype=np.float32), "index 2 .* -inf"),
        (math.inf, "index 0 .* inf"),
        ([0.5, 1e301], "index 1 .* beyond"),
        ([0.5, 10**400], "index 1 .* does not fit"),
        (np.ma.array([1.0, 2.0, 3.0], mask=[0, 0, 1]), "index 2 .* masked"),
        ([0.5, 0.25, 1j], "index 2 .* not a real number"),
        (np.array([1 + 0j]), "index 0 .* not a real number"),
        ([0.5, "0.25"], "index 1 .* not a real number"),
        ("0.5", "not a real number"),
        ([0.5, None], "index 1 .* None"),
        (np.array([1], dtype="timedelta64[s]"), "not a real number"),
        (np.zeros((3, 2)), r"shape \(3, 2\)"),
        (np.zeros((2, 1, 1)), r"shape \(2, 1, 1\)"),
        ([[1.0], [1.0], [1.0, 2.0]], "index 2"),
        (Moments.of([[1.0, 2.0]]), "2 outputs"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_batch_is_refused_in_every_stage(stage, batch, message):
    assert_refused(started(STAGES[stage]), batch, message)


def test_the_position_counts_from_the_start_of_a_long_batch():
    batch = np.zeros(2**20 + 100_000)
    batch[-7] = math.nan
    assert_refused(Estimator(Plan(abs_tol=1, pilot_size=2**21)), batch, f"index {len(batch) - 7} ")


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize(
    ("batch", "message"),
    [([0, 1, 1.0000001], "index 2 .* outside"), (-1e-300, "outside"), (Moments.of([2.0]), "outside")],
)
def test_a_sample_outside_the_bounds_is_refused(stage, batch, message):
    assert_refused(started(STAGES[stage], bounds=(0, 1)), batch, message)


@pytest.mark.parametrize("value", [math.nan, 2, -0.5])
def test_a_bad_number_among_lone_ones_is_refused_at_once(value):
    estimator = Estimator(Plan(abs_tol=0.01, bounds=(0, 1), pilot_size=1000))
    for index in range(300):
        estimator.push(index % 2)
    with pytest.raises(SampleError):
        estimator.push(value)
    assert (estimator.needed, estimator.state.pilot.mean) == (700, 0.5)


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ([[1, 2], [3, math.nan]], "index 1 .* column 1"),
        (np.ma.array([[1, 2], [3, 4]], mask=[[0, 0], [1, 0]]), "index 1 .* masked"),
        ([[1, 2], np.ma.array([3, 4], mask=[0, 1])], "index 1 .* masked"),
        ([1, 2, 3, 4], r"\(n, 2\)"),
        (1.0, r"\(n, 2\)"),
        (np.zeros((2, 5)), r"\(n, 2\)"),
    ],
)
def test_bad_rows_are_refused(batch, message):
    assert_refused(started(50, outputs=("a", "b")), batch, message)


def test_a_summary_that_crosses_a_stage_is_refused():
    assert_refused(started(99), Moments.of([1, 2]), "needs only 1 more")


@pytest.mark.parametrize(
    "batch",
    [
        (1, 2),
        range(1, 3),
        [Fraction(1), Decimal(2)],
        [True, 2.0],
        np.array([[1], [2]], dtype=">u2"),
        np.array([1.0, 9.0, 2.0])[::2],
        np.ma.array([1, 2], mask=False),
        Moments.of([1, 2]),
    ],
    ids=lambda batch: type(batch).__name__,
)
def test_real_numbers_are_taken_in_any_container(batch):
    estimator = started(0)
    assert estimator.push(batch) == 98
    assert estimator.state.pilot.mean == 1.5
