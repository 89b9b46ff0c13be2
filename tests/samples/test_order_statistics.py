"""Windows and selection against sorting all the samples."""

import base64
import copy
import json
import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamci import SampleError
from streamci.proofs.ranks import running_ranks
from streamci.samples import order_statistics
from streamci.samples.order_statistics import Window, select
from streamci.spans import Span

VALUES = st.sampled_from([-0.0, 0.0, 1.0, 2.0, 5e-324]) | st.floats(allow_nan=False, allow_infinity=False)
TEN = Window().after(np.arange(1.0, 11))


def padded(samples):
    """Indexed by rank."""
    return [-math.inf, *sorted(samples), math.inf]


def through_json(window):
    return Window.restored(json.loads(json.dumps(window.saved(), allow_nan=False)))


def packed(numbers, kind):
    return base64.b64encode(np.array(numbers, dtype=kind).tobytes()).decode()


@pytest.mark.slow
@given(st.lists(st.lists(VALUES, max_size=12), max_size=6), st.data())
def test_a_window_gives_the_intersection_of_its_intervals(batches, data):
    window, samples, limits = Window(), [], Span()
    for batch in batches:
        samples += batch
        with mock.patch.object(order_statistics, "_LEAST_BACKLOG", 4):
            window = window.after(np.array(batch))
        by_rank = padded(samples)
        for rank in range(1, len(samples) + 1):
            assert window.value(rank) == limits.clip(by_rank[rank])
        low = data.draw(st.integers(0, len(samples)))
        high = data.draw(st.integers(max(low, 1), len(samples) + 1))
        expected = limits.within(Span(by_rank[low], by_rank[high]))
        assert window.contradicts(low, high) == expected.is_empty
        assert through_json(window) == window
        if not expected.is_empty:
            assert window.span(low, high) == expected
            window, limits = window.narrowed(low, high), expected
        assert (window.count, window.limits) == (len(samples), limits)


@given(st.lists(VALUES, max_size=20))
def test_batches_make_no_difference(samples):
    singly = start = Window().after(np.array([-1.0, 0.5, 2.0, 3.0])).narrowed(1, 3)
    for value in reversed(samples):
        singly = singly.after(np.array([value]))
    assert singly.saved() == start.after(np.array(samples)).saved()


def test_a_window_is_a_value():
    samples = np.array([3.0, 1.0])
    first = Window().after(samples)
    left, right = first.after(np.array([0.0])), first.after(np.array([9.0]))
    samples[:] = 7
    assert [window.span(1, window.count) for window in (first, left, right)] == [(1, 3), (0, 3), (1, 9)]
    assert left != right
    assert math.isnan(Window().value(1))


def test_a_window_of_many_small_batches_can_be_copied():
    window = Window()
    for value in np.arange(1000.0):
        window = window.after(value[None])
    assert copy.deepcopy(window) == window


@pytest.mark.parametrize(("stray", "ranks", "nearest"), [(20.0, (40, 70), 7), (-20.0, (40, 70), 4)])
def test_a_contradiction_is_remembered_and_stops_the_window_growing(stray, ranks, nearest):
    window = TEN.narrowed(4, 7).after(np.full(100, stray))
    assert window.contradicts(*ranks)
    assert window.span(*ranks) == (4, 7)
    lost = through_json(window.narrowed(*ranks).after(np.linspace(4, 7, 10_000)))
    assert lost.contradicts(0, lost.count + 1)
    assert lost.narrowed(5000, 5001) == lost
    assert (lost.count, lost.span(5000, 5001), lost.value(5000)) == (10_110, (4, 7), nearest)
    assert len(json.dumps(lost.saved())) < 200


@pytest.mark.parametrize("tied", [False, True])
def test_what_is_kept_grows_like_the_square_root(tied):
    rng, window = np.random.default_rng(3), Window()
    while window.count < 2_000_000:
        batch = rng.normal(size=100 + window.count // 4)
        window = window.after(batch.round(1) if tied else batch)
        window = window.narrowed(*running_ranks(window.count, 0.5, 0.05))
        assert len(base64.b64decode(window.saved()["values"])) / 8 <= (15 if tied else 5 * math.sqrt(window.count))
    assert window.limits.low <= 0 <= window.limits.high


def test_the_ranks_of_a_billion_samples_enclose_under_ten_megabytes():
    low, high = running_ranks(10**9, 0.5, 1e-6)
    # Half as many again may come before the window is next narrowed.
    kept = Window().after(np.arange(1.5 * (high - low)))
    assert len(json.dumps(kept.saved())) < 10**7


@pytest.mark.parametrize(
    "change",
    [
        {"count": 5},
        {"count": 10.0},
        {"count": 2**70},
        {"under": -1},
        {"under": True},
        {"low": None},
        {"high": None},
        {"low": 4.5},
        {"low": "4"},
        {"high": math.nan},
        {"values": "not base64"},
        {"values": "AAAA"},
        {"values": None},
        {"values": packed([4, 6, 5, 7], "<f8")},
        {"values": packed([4, math.nan, 6, 7], "<f8")},
        {"counts": packed([1, 1, 1], "<i8")},
        {"counts": packed([1, 0, 1, 1], "<i8")},
        {"counts": packed([2**62] * 4, "<i8")},
        {"lost_at": 4.0},
        {"more": 1},
    ],
    ids=str,
)
def test_a_damaged_window_is_refused(change):
    with pytest.raises((ValueError, TypeError)):
        Window.restored(TEN.narrowed(4, 7).saved() | change)


@pytest.mark.slow
@given(st.lists(st.lists(VALUES, max_size=15), max_size=5), st.integers(0, 8))
def test_selection_with_hardly_any_memory(blocks, held):
    by_rank = padded(value for block in blocks for value in block)
    with mock.patch.multiple(order_statistics, _HELD_VALUES=held, _BINS=16, _PIECE_VALUES=4):
        assert select(lambda: map(np.array, blocks), range(len(by_rank))) == by_rank


SHAPES = {
    "normal": lambda noise: noise,
    "sorted": np.sort,
    "tied": np.round,
    "constant": np.ones_like,
    "offset": lambda noise: 1e12 + noise,
    "every magnitude": lambda noise: np.sign(noise) * 10 ** np.clip(100 * noise[::-1], -320, 300),
    "neighbours and an outlier": lambda noise: np.append(1 + (noise[1:] > 0) * 2.0**-52, -1e300),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("n", "most_passes"), [(1000, 1), (1_500_000, 4)])
def test_selection_takes_few_passes(shape, n, most_passes):
    samples = SHAPES[shape](np.random.default_rng(4).normal(size=n))
    ranks = [n, 1, n // 2, n // 2, n // 2 + 1, *range(7, n, n // 7)]
    passes = mock.Mock(side_effect=lambda: iter(np.array_split(samples, 3)))
    assert select(passes, ranks) == np.sort(samples)[np.array(ranks) - 1].tolist()
    assert passes.call_count <= most_passes


@pytest.mark.parametrize("second", [np.arange(101.0), np.arange(100.0) + 1e6], ids=["longer", "rewritten"])
def test_samples_that_change_between_passes_are_refused(second):
    passes = mock.Mock(side_effect=[[np.arange(100.0)], [second]])
    with mock.patch.object(order_statistics, "_HELD_VALUES", 10), pytest.raises(SampleError, match="changed"):
        select(passes, [50])
