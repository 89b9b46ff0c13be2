"""Missing values, failed runs, --where, and the warning about pooled scenarios, in text and JSON alike."""

import json

import numpy as np
import pytest
from format_support import assert_says, quietly, reader_for, refusal, run, warned

from streamci.errors import PlanError
from streamci.formats.options import ReadOptions
from streamci.formats.reader import NoSamplesError


def csv(columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)


def records(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def json_lines(columns):
    return "".join(json.dumps(record) + "\n" for record in records(columns))


def json_array(columns):
    return json.dumps(records(columns))


def as_pandas(columns):
    return json.dumps({name: dict(enumerate(cells)) for name, cells in columns.items()})


every_shape = pytest.mark.parametrize("write", [csv, json_lines, json_array, json.dumps, as_pandas])


@every_shape
def test_a_missing_value_is_refused_with_the_ways_out_or_kept(write):
    text = write({"site": ["a", "b", "c", "d"], "y": [None, 0.5, float("nan"), 3]})
    assert all(flag in refusal(text, column="y") for flag in ("--on-failure skip", "--on-failure NUMBER"))
    assert quietly(text, column="y", keep_missing=True) == [None, 0.5, None, 3]


def test_what_counts_as_missing():
    assert quietly('0.5\nNA\n""\n#DIV/0!\n.\n-nan\n', keep_missing=True) == [0.5, None, None, None, None, None]
    assert quietly("0.5 NA\n3 nan\n", flatten=True, keep_missing=True) == [0.5, None, 3, None]
    assert quietly("y=0.5\ny=nan\ny=\n", extract=r"y=(\S*)", keep_missing=True) == [0.5, None, None]
    assert quietly('{"e": 1}\n{"y": 0.5}\n{"e": 2}\n', column="y", keep_missing=True) == [None, 0.5, None]
    assert_says(refusal('{"e": 1}\n{"e": 2}\n', column="y", keep_missing=True), 1, "'y' is not there")
    for cell in ("inf", "****", "oops", "-"):
        assert_says(refusal(f"0.5\n{cell}\n", keep_missing=True), 2)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("FAILED\n0.5\nrun 3 FAILED\n3\n", {}),
        ("y\nFAILED\n0.5\nFAILED\n3\n", {"flatten": True}),
        ("status,y\nFAILED,0\nok,0.5\nFAILED,0\nok,3\n", {"column": "y"}),
        ("FAILED?,y\nFAILED,0\nno,0.5\nFAILED,0\nno,3\n", {"column": "y"}),
        ("k,y\nb,FAILED\na,FAILED\na,0.5\nFAILED\nb,FAILED\na,3\n", {"column": "y", "where": (("k", "a"),)}),
        ("y=9 FAILED\ny=0.5\nFAILED\ny=3\n", {"extract": r"y=(\S+)"}),
        ('{"y": 0, "s": "FAILED"}\n{"y": 0.5}\nrun FAILED\n{"y": 3}\n', {"column": "y"}),
        ('["FAILED", 0.5, "FAILED", 3]', {}),
    ],
)
def test_a_declared_line_is_one_failed_run(text, options):
    assert quietly(text, failed="FAILED", keep_missing=True, **options) == [None, 0.5, None, 3]
    assert "--on-failure skip" in refusal(text, failed="FAILED", **options)


@pytest.mark.parametrize("options", [{}, {"extract": r"y=(\S+)"}, {"column": "y"}])
def test_every_run_may_have_failed(options):
    assert quietly("start\nFAILED\nFAILED", failed="FAILED", keep_missing=True, **options) == [None, None]


@pytest.mark.parametrize("options", [{}, {"extract": r"y=(\S+)"}])
def test_output_with_no_sample_has_its_own_error(options):
    reader = reader_for(**options)
    with pytest.raises(NoSamplesError):
        [*reader.feed(b"licence expired\n"), *reader.finish()]


@every_shape
def test_where(write):
    text = write({"site": ["a", "b", "a", "a", "C"], "y": [0.5, None, 3, 7, 9], "servers": [2, 2, 2.0, 3, 2]})
    assert quietly(text, column="y", where=(("site", "a"),)) == [0.5, 3, 7]
    assert quietly(text, column="y", where=(("SITE", "a"), ("servers", "2"))) == [0.5, 3]
    assert "holds 'C', 'a', 'b'" in refusal(text, column="y", where=(("site", "c"),))
    assert "'town' is not there" in refusal(text, column="y", where=(("town", "a"),))
    assert "selects by the samples themselves" in refusal(text, column="y", where=(("Y", "3"),))


def test_where_keeps_a_thousand_apart_from_one():
    text = 'n,y\n1,0.5\n"1,000",9\n"1,0",3\n'
    assert quietly(text, column="y", where=(("n", "1"),)) == [0.5, 3]
    assert quietly(text, column="y", where=(("n", "1,000"),)) == [9]


def test_where_takes_a_date_for_its_midnight():
    text = "day,y\n2024-01-02 00:00:00,0.5\n2024-01-02 00:00:01,9\n2024-01-02T00:00:00.000,3\n"
    assert quietly(text, column="y", where=(("day", "2024-01-02"),)) == [0.5, 3]


def test_where_leaves_one_column_to_read_and_notices_another_header():
    assert quietly("k,y\na,0.5\nb,9\n", where=(("k", "a"),)) == [0.5]
    assert_says(refusal("k,x,y\na,9,0.5\nk,y,x\na,0.5,9\n", column="y", where=(("k", "a"),)), 3, "header")
    assert quietly(f"k,y\n{2**60},0.5\n{2**60 + 1},9\n", where=(("k", str(2**60)),)) == [0.5]


@every_shape
@pytest.mark.parametrize("order", [np.repeat, np.tile])
def test_pooled_scenarios_give_a_warning_that_names_where(write, order):
    rng, policy = np.random.default_rng(1), order(["old", "new one"], 30)
    y = (rng.normal(size=60) + 3 * (policy == "old")).tolist()
    text = write(
        {"rep": list(range(60)), "y": y, "site": rng.choice(list("abc"), 60).tolist(), "policy": policy.tolist()}
    )
    values, warnings = warned(text, column="y")
    assert values == y
    assert "--where 'policy=new one'" in warnings["pooled_groups"]
    assert len(quietly(text, column="y", where=(("policy", "old"),))) == 30


@pytest.mark.slow
@pytest.mark.parametrize("write", [csv, json_lines, as_pandas])
def test_a_scenario_that_starts_late_in_a_long_file_is_seen(write):
    y = np.random.default_rng(2).normal(size=40_000) + (np.arange(40_000) >= 30_000)
    reader = reader_for(column="y")
    run(reader, write({"policy": ["a"] * 30_000 + ["b"] * 10_000, "y": y.tolist()}))
    assert [warning.code for warning in reader.warnings] == ["pooled_groups"]


@pytest.mark.slow
@pytest.mark.parametrize("draw", ["normal", "lognormal", "rare"])
def test_groups_with_equal_means_give_no_warning(draw):
    rng = np.random.default_rng(3)
    for rows in [8, 30, 300] * 40:
        y = {"normal": rng.normal(size=rows), "lognormal": rng.lognormal(0, 2, rows), "rare": rng.random(rows) < 0.05}
        reader = reader_for(column="y")
        run(reader, csv({"a": rng.integers(2, size=rows), "b": rng.geometric(0.5, rows), "y": y[draw] * 1.0}))
        assert "pooled_groups" not in [warning.code for warning in reader.warnings]


def test_the_description_of_released_options_is_unchanged():
    assert json.dumps(ReadOptions(columns=("y",), keep_missing=True, decimal=",").description()) == '[["y"], null]'
    later = [{}, {"where": (("k", "a"),)}, {"where": (("k", "b"),)}, {"failed": "x"}, {"sheet": "x"}, {"dataset": "x"}]
    assert len({json.dumps(ReadOptions(**options).description()) for options in later}) == len(later)


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"failed": "("}, "--failed"),
        ({"failed": ""}, "--failed"),
        ({"where": (("k", "a"), ("k", "b"))}, "--where"),
        ({"where": (("k", "a"),), "flatten": True}, "--where"),
        ({"failed": "x", "format": "float64"}, "--failed"),
    ],
)
def test_options_that_make_no_sense(options, flag):
    with pytest.raises(PlanError, match=flag):
        ReadOptions(**options)
