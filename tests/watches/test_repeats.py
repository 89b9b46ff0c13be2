"""A source that starts over is refused; one that only has few values is not."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamci import Estimator, Plan, SampleError
from streamci.watches import repeats

STREAM = np.random.default_rng(5).normal(size=2000)
PLAN = Plan(abs_tol=1e-3, rule="tight")


@pytest.mark.slow
@settings(max_examples=60)
@given(st.integers(16, 1500), st.integers(1, 400), st.booleans())
@example(703, 1, False)
def test_a_restart_is_refused_wherever_the_batches_end(restart, batch_size, reload):
    stream, estimator, taken = np.concatenate([STREAM[:restart], STREAM]), Estimator(PLAN), 0
    batch_size = max(batch_size, restart // 20)
    while taken + batch_size < restart + 16:
        estimator.push(stream[taken : taken + batch_size])
        taken += batch_size
    before = estimator.to_json()
    if reload:
        estimator = Estimator.from_json(before)
    # The repeat's first sample is named, unless an earlier batch or the pilot ends within the repeat.
    named = max(restart, taken, PLAN.pilot_size if PLAN.pilot_size < restart + 16 else 0)
    with pytest.raises(SampleError, match=f"index {named - taken} .* old seed"):
        estimator.push(stream[taken : taken + batch_size])
    assert estimator.to_json() == before


@pytest.mark.parametrize("restart", [16, 100, 515, 710, 1000])
def test_a_restart_is_refused_among_lone_numbers_and_a_new_seed_goes_on(restart):
    estimator = Estimator(PLAN)
    for value in [*STREAM[:restart].tolist(), *STREAM[:15].tolist()]:
        needed = estimator.push(value)
    with pytest.raises(SampleError, match="old seed"):
        estimator.push(float(STREAM[15]))
    assert estimator.push(0.5) == needed - 1


@pytest.mark.parametrize(
    "stream",
    [np.maximum(STREAM - 1, 0), STREAM.astype(np.float32), STREAM.round(2), STREAM.reshape(-1, 2)],
    ids=["mostly zero", "float32", "two decimals", "rows"],
)
def test_other_kinds_of_continuous_data_are_recognised(stream):
    estimator = Estimator(Plan(abs_tol=1, outputs=("a", "b") if stream.ndim == 2 else None))
    estimator.push(stream)
    with pytest.raises(SampleError, match="old seed"):
        estimator.push(stream)


@pytest.mark.parametrize(
    "draw",
    [
        lambda n, rng: np.zeros(n),
        lambda n, rng: rng.random(n) < 0.5,
        lambda n, rng: rng.integers(1, 7, n) / 7,
        lambda n, rng: rng.integers(16, size=n),
        lambda n, rng: rng.poisson(20, n),
        lambda n, rng: rng.normal(size=n) * (rng.random(n) < 0.001),
        lambda n, rng: rng.integers(2, size=(n, 5)),
    ],
    ids=["constant", "coin", "die", "16 values", "poisson", "rare event", "rows of coins"],
)
def test_discrete_data_are_not_refused(draw):
    for seed in range(5):
        samples = draw(200_000, np.random.default_rng(seed))
        estimator = Estimator(Plan(abs_tol=1, pilot_size=10**6, outputs=list("abcde") if samples.ndim == 2 else None))
        assert estimator.push(samples) == 800_000


def test_surprise_bounds_the_chance_under_any_distribution():
    sequence = [0, 0, 1, 2, 0, 1]
    distributions = [(a, b, 1 - a - b) for a, b in itertools.product(np.arange(1, 60) / 60, repeat=2) if a + b < 1]
    assert max(math.prod(distribution[value] for value in sequence) for distribution in distributions) == pytest.approx(
        2 ** -repeats.surprise(sequence)
    )


@given(st.lists(st.integers(0, 40), max_size=200))
def test_an_opening_that_arms_the_guard_has_64_bits(start):
    guard = repeats.ReplayGuard().after(np.array([*start, *range(100, 116)], dtype=float)[:, None], 0)
    assert guard.armed
    assert repeats.surprise(guard.opening) >= 64
