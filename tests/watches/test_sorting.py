"""Which blocks are taken for sorted, against counting their orders exactly."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamci.watches.sorting import looks_sorted


@given(st.lists(st.integers(1, 30), max_size=20), st.booleans())
def test_a_monotone_column_is_sorted_if_its_order_is_rare(copies, falling):
    column = np.repeat(np.arange(len(copies), dtype=float), copies)[:: -1 if falling else 1]
    orders = math.factorial(sum(copies)) // math.prod(map(math.factorial, copies))
    assert looks_sorted(column[:, None]) == (orders > 2 * 2**40)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ([0] * 990 + [1] * 10, True),
        ([0] * 999 + [1], False),
        ([5] * 1000, False),
        (range(15), False),
        (range(16), True),
    ],
)
def test_where_luck_ends(column, expected):
    assert looks_sorted(np.array(column, dtype=float)[:, None]) is expected


@pytest.mark.parametrize("place", [0, 63, 64, 65, 319, 320, 50_001, 99_998])
def test_one_step_down_anywhere_is_not_sorted(place):
    column = np.arange(100_000.0)
    column[[place, place + 1]] = column[[place + 1, place]]
    assert not looks_sorted(column[:, None])


def test_one_sorted_column_is_enough():
    rows = np.random.default_rng(0).normal(size=(500, 3))
    assert not looks_sorted(rows)
    assert looks_sorted(rows[np.argsort(-rows[:, 1])])
