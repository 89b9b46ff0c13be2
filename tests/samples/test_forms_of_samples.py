"""Iterators, lists of dicts and dicts of Series give what the same samples give as an array."""

import itertools

import numpy as np
import pandas as pd
import pytest

from streamci import Estimator, Plan, SampleError, interval

RNG = np.random.default_rng(1)
OLD = RNG.normal(10, 3, 300)
NEW = OLD + RNG.normal(0.1, 0.1, 300)
DAYS = [
    {"new": new, "old": old} if at % 2 else {"old": old, "new": new}
    for at, (old, new) in enumerate(zip(OLD, NEW, strict=True))
]
PAIRED = {"outputs": ("old", "new"), "baseline": "old"}


def pushed(batch, **arguments):
    estimator = Estimator(Plan(**arguments))
    estimator.push(batch)
    return estimator.current


@pytest.mark.parametrize("answer", [interval, pushed])
def test_iterators_and_lists_of_dicts(answer):
    for batch in iter(OLD), (x for x in OLD.tolist()), dict(enumerate(OLD)).values(), [{"old": x} for x in OLD]:
        assert answer(batch) == answer(OLD)
    expected = answer(np.column_stack([OLD, NEW]), **PAIRED)
    for batch in DAYS, iter(DAYS), zip(OLD, NEW, strict=True), [day | {"note": "text"} for day in DAYS]:
        assert answer(batch, **PAIRED) == expected


def test_the_keys_name_the_outputs():
    assert interval(iter(DAYS))["new"].estimate == pytest.approx(NEW.mean())
    assert interval(DAYS, ratio=("new", "old")).estimate == pytest.approx(NEW.sum() / OLD.sum())


def test_none_or_nan_among_dicts_is_a_failed_run():
    result = interval([np.nan, *DAYS, None], on_failure="skip")
    assert (result.n_failed, result.estimate) == (2, pytest.approx((OLD.mean(), NEW.mean())))
    with pytest.raises(SampleError, match=r"index 300 .*on_failure='skip'"):
        interval([*DAYS, None])


@pytest.mark.parametrize(
    ("batch", "diagnosis"),
    [
        ([*DAYS, {"old": 1}], "index 300 .*not 'new'"),
        ([*DAYS, (1, 2)], "index 300 .*others are dicts"),
        ([*DAYS, {"old": 1, "new": "2"}], "index 300 .*not a real number"),
        (itertools.repeat(1.0), "may have no end"),
        (iter([]), "no sample"),
        ({1.0, 2.0}, "not a real number"),
    ],
)
def test_what_cannot_be_read_is_refused(batch, diagnosis):
    with pytest.raises(SampleError, match=diagnosis):
        interval(batch)


@pytest.mark.parametrize("answer", [interval, pushed])
def test_series_are_paired_by_their_index(answer):
    old, new = pd.Series(OLD), pd.Series(NEW)
    expected = answer(np.column_stack([OLD, NEW]), **PAIRED)
    assert answer({"old": old, "new": new.sample(frac=1, random_state=1)}, **PAIRED) == expected
    assert answer({"old": old, "new": new.set_axis(range(300, 600))}, **PAIRED) == expected
    for columns in {"old": old[1:], "new": new[:-1]}, {"old": old.set_axis([0, *range(299)]), "new": new}:
        with pytest.raises(SampleError, match="different indexes"):
            answer(columns, **PAIRED)


def test_an_array_beside_series_in_two_orders_is_refused():
    with pytest.raises(SampleError, match="different indexes"):
        interval({"old": pd.Series(OLD), "new": pd.Series(NEW)[::-1], "other": OLD})
