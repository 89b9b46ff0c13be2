"""A repeated stretch is noticed anywhere, however the samples are batched; samples with few values are left alone."""

import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamci.watches import repeats
from streamci.watches.stretches import MARK_LENGTH, REACH, StretchWatch, symbols

STREAM = np.random.default_rng(5).normal(size=REACH + 3000)
STREAM.flags.writeable = False
KINDS = {
    "doubles": lambda x: x,
    "float32": lambda x: x.astype(np.float32).astype(float),
    "two decimals": lambda x: x.round(2) + 5,
    "whole numbers": lambda x: (10 * x).round() + 100,
    "large offset": lambda x: 1e12 + x,
    "rows": lambda x: np.column_stack([np.ones(len(x)), x, x > 0]),
}


def watched(samples, cuts=(), reload=False):
    watch, rows = StretchWatch(), np.reshape(samples, (len(samples), -1)).astype(float)
    for begin, end in itertools.pairwise([0, *sorted(cuts), len(rows)]):
        watch = watch.after(rows[begin:end], begin)
        if reload:
            watch = StretchWatch.restored(json.loads(json.dumps(watch.saved())))
    return watch


def with_repeat(first, second, length):
    return np.concatenate([STREAM[:second], STREAM[first : first + length]])


@pytest.mark.parametrize("kind", KINDS)
def test_a_hundred_samples_are_noticed_at_every_phase_of_the_stride(kind):
    for first in range(80):
        second = first + 100 + first % 3 * 31
        assert second + MARK_LENGTH <= watched(KINDS[kind](with_repeat(first, second, 100))).found <= second + 100


@settings(max_examples=25)
@given(st.integers(0, 99_800), st.integers(0, 99_800))
def test_a_hundred_samples_are_noticed_anywhere_in_a_hundred_thousand(a, b):
    assert watched(with_repeat(min(a, b), max(a, b) + 100, 100)).found > max(a, b) + 100


@settings(max_examples=15)
@given(st.integers(100_000, REACH - 2000), st.floats(0, 1))
def test_later_a_stretch_of_one_sample_in_500_is_noticed(second, where):
    length = second // 500
    assert watched(with_repeat(int(where * (second - length)), second, length)).found > second


def test_zeros_are_passed_over():
    payoffs = with_repeat(1000, 9000, 6000)
    assert watched(payoffs * (payoffs > 2)).found > 9000


def test_samples_beyond_the_reach_are_not_looked_at():
    assert watched(with_repeat(500, REACH, 3000)) == watched(STREAM[:REACH])


@pytest.mark.slow
@settings(max_examples=60)
@given(st.integers(0, 900), st.integers(0, 130), st.lists(st.integers(0, 1100), max_size=30), st.floats(-3, 0))
def test_batches_and_restarts_change_nothing(first, length, cuts, floor):
    samples = with_repeat(first, 1100, length)
    samples = samples * (samples > floor)
    cuts = [*cuts, *range(1100, len(samples))]
    assert watched(samples, cuts, reload=True) == watched(samples, cuts) == watched(samples)


@pytest.mark.parametrize("cuts", [[100_099], [100_100], [100_101, 200_200], range(0, 250_000, 7777)])
def test_nor_do_they_where_the_stride_doubles(cuts):
    assert watched(STREAM[:250_000], cuts, reload=True) == watched(STREAM[:250_000], cuts) == watched(STREAM[:250_000])


@pytest.mark.parametrize("period", [7, 13, 24, 25, 77])
def test_a_mark_is_compared_only_with_later_samples(period):
    """The bound on false alarms needs that. The first mark is of samples 30 to 53."""
    expected = next(end for end in itertools.count(53 + MARK_LENGTH) if (end - 53) % period == 0)
    assert watched(np.resize(STREAM[:period], 400)).found == expected


@pytest.mark.parametrize("faces", [(0, 1), (-1, 1), (1, 2, 3, 4, 5, 6), (0, 1, 2, 3, 4, 5, 6)])
def test_coins_and_dice_cannot_ring_it(faces):
    draws = np.random.default_rng(0).choice(faces, 20_000)
    for samples in (np.tile(draws, 2), np.resize(faces, 1000)):
        assert (watched(samples).saved()["marks"], watched(samples).found) == ("", None)


@pytest.mark.parametrize(
    "draw",
    [
        lambda n, rng: rng.normal(size=n),
        lambda n, rng: rng.integers(1, 8, n),
        lambda n, rng: rng.poisson(4, n),
        lambda n, rng: rng.geometric(0.3, n),
        lambda n, rng: np.maximum(rng.normal(size=n), 0.2),
        lambda n, rng: rng.integers(2, size=(n, 4)),
        lambda n, rng: np.sort(rng.normal(size=n).round(4)),
    ],
    ids=["normal", "7 values", "poisson", "geometric", "mostly one value", "rows of coins", "sorted"],
)
def test_independent_samples_pass_in_bounded_space(draw):
    watch = watched(draw(REACH, np.random.default_rng(1)))
    assert watch.saved()["marks"]
    assert not watch.warnings
    assert len(json.dumps(watch.saved())) < 42_000


def test_the_most_that_is_saved():
    assert 41_000 < len(json.dumps(watched(STREAM[:100_099]).saved())) < 42_000


@given(st.lists(st.lists(st.integers(1, 12), min_size=24, max_size=24), min_size=1, max_size=5))
def test_surprises_are_the_likelihood_of_the_observed_frequencies(rows):
    expected = [-math.log2(math.prod(row.count(each) / 24 for each in row)) for row in rows]
    assert repeats.surprises(np.array(rows, dtype=np.uint8)) == pytest.approx(expected, abs=1e-9)


def test_a_symbol_does_not_depend_on_the_arrays_layout():
    rows = STREAM[:600].reshape(-1, 3)
    assert symbols(np.asfortranarray(rows)) == symbols(rows) == b"".join(symbols(row[None]) for row in rows)
    assert symbols(rows[::2, 1:2]) == symbols(rows[:, 1:2].copy())[::2]
