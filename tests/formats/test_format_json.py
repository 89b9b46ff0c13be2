"""JSON Lines and JSON arrays, as Python's json module writes them."""

import json

import pytest
from format_support import assert_says, outcome, read, refusal

WAITS = [7.5, -2.5e-107, 3, 0.1]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def indented(records):
    return json.dumps(records, indent=2)


@pytest.mark.parametrize("write", [lines, json.dumps, indented])
@pytest.mark.parametrize(
    ("record", "column"),
    [
        (lambda wait: wait, ()),
        (str, ()),
        (lambda wait: {"wait": wait}, ()),
        (lambda wait: {"note": 'a "]}, é', "Wait": wait, "log": [1, None]}, "wait"),
        (lambda wait: {"rep": 1, "stats": {"wait": wait}}, "stats.wait"),
        (lambda wait: [0.5, wait], "2"),
    ],
)
def test_records_in_lines_or_in_an_array(write, record, column):
    assert read(write([record(wait) for wait in WAITS]), column=column) == WAITS


def test_keys_may_come_in_any_order():
    assert read(lines([{"a": 1, "b": 2}, {"c": 0, "b": 4, "a": 3}]), column=["a", "b"]) == [1, 2, 3, 4]


def test_comments_above_json():
    assert read(f"# clinic\n\n// seed 42\n{WAITS}") == read(f"# clinic\n{lines(WAITS)}", format="json") == WAITS
    assert_says(refusal('# clinic\n\n{"y": 0.5}\n{"y": null}\n'), 4, "missing")


def test_truth_values():
    assert read("[true, false, true]") == [1, 0, 1]


def test_a_list_inside_an_object():
    text = indented({"model": {"wait": [9, 9]}, "wait": WAITS, "seed": 4})
    assert read(text, column="wait") == WAITS
    assert_says(refusal(json.dumps({"wait": WAITS})), 1, "--dataset 'wait'")
    assert read(text, dataset="wait") == WAITS


def test_nested_lists_need_flatten():
    for text in (json.dumps([WAITS[:2], WAITS[2:]]), lines([WAITS[:2], WAITS[2:]])):
        assert read(text, flatten=True) == WAITS
        assert "--flatten" in refusal(text)


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ('{"y": null}', "missing"),
        ('{"y": NaN}', "missing"),
        ('{"y": -Infinity}', "infinite"),
        ('{"y": 1e999}', "infinite"),
        ('{"y": "oops"}', "not a number"),
        ('{"y": [1]}', "a list"),
        ('{"x": 1}', "'y' is missing"),
        ('{"y": 1, "y": 2}', "repeated"),
        ('{"y": 1,, }', "not valid JSON"),
    ],
)
def test_a_bad_record_stops_the_reading_at_its_line(record, cause):
    values, error = outcome(f'{{"y": 0.5}}\n\n{record}\n{{"y": 0.25}}\n')
    assert values == [0.5]
    assert_says(error, 3, cause)


@pytest.mark.parametrize("text", ["[0.5, 0.25", '{"y": 0.5}\n{"y": 0.25', '[{"y": 0.5},'])
def test_json_that_breaks_off_gives_no_half_value(text):
    values, error = outcome(text)
    assert values == [0.5]
    assert "breaks off" in error


def test_a_hole_in_an_array():
    assert_says(refusal("[0.5,\n0.25,\n,\n0.75]"), 3, "a value is expected")


def test_decimal_commas_in_brackets_are_not_split():
    assert_says(refusal("[7,5, 0,25]", decimal=","), None, "--decimal")


def test_a_log_with_brackets_is_not_json():
    assert read("[12:00:01] start\n7.5\n") == [7.5]
    assert read('{"model": "clinic"}\n7.5\n', format="text") == [7.5]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("column_of", [list, lambda cells: dict(enumerate(cells))])
def test_a_table_stored_by_columns(column_of, indent):
    columns = {"délai": WAITS, "note": ["a", '"]}', [1], None], "cost": [1, 2, 3, 4]}
    text = json.dumps({"seed": 4, **{name: column_of(cells) for name, cells in columns.items()}}, indent=indent)
    assert "\\u00e9" in text
    assert read(text, column="DÉLAI") == WAITS
    assert read(text, column=["cost", "délai"]) == [1, 7.5, 2, -2.5e-107, 3, 3, 4, 0.1]


@pytest.mark.slow
def test_columns_larger_than_a_record():
    columns = {name: [step / 7 + at for step in range(70_000)] for at, name in enumerate("abc")}
    assert read(json.dumps(columns), column=["c", "b"])[1::2] == columns["b"]
    assert "The columns are 'a', 'b', 'c'" in refusal(json.dumps(columns), column="d")


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ('{"a": [1, 2], "b": [3]}', ["a", "b"], "longer than another"),
        ('{"a": {"0": 1, "1": 2}, "b": {"1": 3, "0": 4}}', ["a", "b"], "same rows"),
        ('{"a": [1, 2], "b": 3}', ["a", "b"], "one value"),
        ('{"a": [1], "a": [2]}', "a", "several columns"),
        ('{"a": [1, 2]}\n{"a": [3, 4]}\n', "a", "more follows"),
        ('{"a": {"0": 1, "1": 2', "a", "breaks off"),
        ('{"stats": {"wait": 1, "cost": 2}}', "stats", "'stats.wait'"),
        ('{"a": {"0": 1, "1": 2}, "b": {"0": 1, "1": 2}}', (), "--column can be 'a', 'b'"),
    ],
)
def test_columns_that_do_not_make_a_table(text, column, cause):
    assert cause in refusal(text, column=column)


@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"a":', "}")])
def test_flatten_has_a_limit_on_nesting(opening, closing):
    assert read(opening * 100 + "7.5" + closing * 100, flatten=True) == [7.5]
    assert "limit is 100" in refusal(opening * 101 + "7.5" + closing * 101, flatten=True)


@pytest.mark.parametrize("write", [json.dumps, indented])
def test_a_list_deep_inside_is_named_by_its_path(write):
    runs = [{"kind": "run", "y": wait} for wait in WAITS] + [{"kind": "mean", "y": 9}]
    text = write({"load": [1, 2], "results": [{"times": [9], "log": {}}, {"times": WAITS}], "runs": runs, "end": "]"})
    assert read(text, dataset="results.1.times") == WAITS
    assert read(text, dataset="runs", column="y", where=(("kind", "run"),)) == WAITS
    assert "--dataset can be 'load', 'results', 'runs'" in refusal(text, column="y")
    assert "'results.0.times', 'results.1.times'" in refusal(text, dataset="results.2.times")
    assert "breaks off" in refusal(text[:-1], dataset="load")


def test_a_failed_run_that_lacks_its_number_too_is_no_summary():
    text = lines([{"rep": 1, "y": 7.5}, {"error": "lost"}, {"rep": 3, "y": 3}, {"error": "lost"}])
    assert read(text, column="y", keep_missing=True) == [7.5, None, 3, None]
    assert "not a number" in refusal(lines([{"y": 7.5}, {"y": "Max"}]), column="y")


def test_words_and_quoted_numbers_in_lists():
    table = {"site": ["north", "a b", "north", "1,2", "north"], "y": ["7.5", 1, "NA", 2, "3"]}
    assert read(json.dumps(table), column="y", where=(("site", "north"),), keep_missing=True) == [7.5, None, 3]
    assert_says(refusal(indented([7.5, "3", "oops", 4])), 4, "'oops' is not a number")
