"""How scenarios may be given, and how runs are divided among them."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamci import Plan, PlanError, Study
from streamci.studies.scenarios import listed, seed_of
from streamci.studies.shares import shares

ROWS = [{"a": 1, "b": "x"}, {"a": 1, "b": "y"}, {"a": 2, "b": "x"}, {"a": 2, "b": "y"}]


@pytest.mark.parametrize(
    "given_as",
    [{"a": np.arange(1, 3), "b": ("x", "y")}, ROWS, iter(ROWS), pd.DataFrame(ROWS), pl.DataFrame(ROWS)],
    ids=["grid", "list", "iterator", "pandas", "polars"],
)
def test_every_form_gives_plain_dicts_with_the_last_name_changing_fastest(given_as):
    scenarios = listed(given_as)
    assert list(scenarios) == ROWS
    assert type(scenarios[0]["a"]) is int


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ({"a": [2, 2.0]}, "a=2.0 is given twice"),
        ([{"a": 1, "b": 2}, {"b": 2, "a": 1}], "given twice"),
        ([{"a": 1}, {"a": 2, "b": 3}], "Only one of scenarios 1 and 2 has 'b'"),
        ({"a": "xy"}, r"Put it in \[ \]"),
        ({"a": {1, 2}}, "list of values"),
        ({"a": []}, "no values for 'a'"),
        ({}, "no scenarios"),
        ([1, 2], "list of dicts"),
        ({"f": [min, max]}, "give it a name as text"),
        ({"a": [1.0, float("nan")]}, "cannot be saved"),
        ({"seed": [1, 2]}, "uses the name 'seed'"),
        ({"wait": [1, 2]}, "both a parameter and an output"),
        ({name: range(100) for name in "abcdef"}, "at most 10,000 scenarios"),
        ({"a": itertools.count()}, "at most 10,000 scenarios"),
    ],
)
def test_bad_scenarios_are_refused_at_once(scenarios, message):
    with pytest.raises(PlanError, match=message):
        Study(Plan(abs_tol=1, outputs=["wait"]), scenarios)


def test_a_scenarios_seed_follows_from_its_parameters_alone():
    # The first six bytes of: printf '1 {"a":2,"b":[0.5,"x"]}' | sha256sum
    assert seed_of(1, {"b": (0.5, "x"), "a": 2.0}) == 0x9AD86FFAC909
    assert len({seed_of(1, {"a": 2}), seed_of(2, {"a": 2}), seed_of(1, {"a": "2"}), seed_of(1, {"b": 2})}) == 4


def test_a_caller_that_changes_a_list_does_not_change_the_scenario():
    study = Study(Plan(abs_tol=1), [{"rates": [1, 2]}])
    study.ask(1)[0].scenario["rates"].append(3)
    assert study.ask(1)[0].scenario == study.current.scenarios[0] == {"rates": [1, 2]}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(0, 80),
    st.lists(st.tuples(st.integers(0, 30), st.sampled_from([1, 2, 8]), st.integers(0, 30)), min_size=1, max_size=5),
)
def test_shares_are_those_of_dealing_one_at_a_time(total, each):
    held, weights, most = zip(*each, strict=True)
    added = [0] * len(each)
    for _ in range(total):
        if able := [i for i in range(len(each)) if added[i] < most[i]]:
            added[min(able, key=lambda i: (held[i] + added[i] + 1) / weights[i])] += 1
    assert shares(total, held, weights, most) == added
