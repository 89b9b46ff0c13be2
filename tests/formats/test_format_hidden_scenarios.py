"""Scenarios that no filled column names: one file each, stacked tables, and labels on first rows alone."""

import numpy as np
import pandas
import pytest
from file_support import codes, command, lines
from format_support import assert_says, quietly, reader_for, run, warned
from test_format_bulk import assert_same

from streamci.formats.table.parts import PartWatch


def around(mean, count, seed=0):
    """Samples with exactly that mean."""
    steps = np.random.default_rng([seed, mean]).integers(1, 2**20, count // 2) / 2**20
    return np.random.default_rng(seed).permutation(np.concatenate([mean + steps, mean - steps])).tolist()


def table(values):
    return "rep,wait\n" + "".join(f"{rep},{value}\n" for rep, value in enumerate(values, 1))


def difference(parts):
    watch = PartWatch()
    for number, part in enumerate(parts):
        watch.begin(f"job{number}")
        watch.add(np.reshape(part, (-1, 1)) * 1.0)
    return watch.difference()


@pytest.mark.parametrize("how", [["interval"], ["run", "--rule", "auto", "--abs-tol", 1e-3]])
def test_one_file_for_each_scenario(tmp_path, how):
    paths = [tmp_path / name for name in "abc"]
    for seed, (path, mean) in enumerate(zip(paths, (8, 8, 11), strict=True)):
        path.write_text(lines(around(mean, 100, seed)))
    assert "pooled_groups" not in codes(command(*how, *paths[:2]))
    result = command(*how, *paths[1:])
    assert result["mean"] == pytest.approx(9.5)
    [message] = [each["message"] for each in result["warnings"] if each["code"] == "pooled_groups"]
    assert f"about 8 in {paths[1]} but 11 in {paths[2]}" in message


def test_parts_that_differ():
    assert "about 3 in job0 but 7 in job1" in difference([around(3, 6), [np.nan, *around(7, 6)]])
    assert "about 0 in job0 but 1 in job1" in difference([[0] * 50, [1] * 50])
    assert "about 3 in job0 to job99 but 4 in the rest" in difference(around(3 + n // 100, 2, n) for n in range(200))
    assert "about 9 in job7 but 3 in the rest" in difference(around(9 if n == 7 else 3, 20, n) for n in range(50))


def test_extreme_parts_give_no_error():
    assert difference([[5] * 9, [5] * 9, [np.nan]]) is None
    assert difference([[1e308, -1e308, 0]] * 3) is None


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [[3, 3], [10] * 12, [3] * 11 + [2000], [4] * 300])
def test_jobs_of_one_scenario_give_no_warning(sizes):
    rng = np.random.default_rng(1)
    for _ in range(20):
        assert difference(rng.lognormal(0, 2, size) for size in sizes) is None
        assert difference(rng.random(size) < 0.1 for size in sizes) is None


def test_stacked_tables():
    two, three = around(6, 20), around(10, 20)
    values, warnings = warned(f"# servers=2\n{table(two)}# servers=3\n{table(three)}", column="wait")
    assert values == two + three
    assert_says(warnings["table_ended"], 23, "'# servers=3'", "were read together")
    assert "about 6 in the table at line 2 but 10 in the table at line 24" in warnings["pooled_groups"]
    assert quietly(table(two) + table(around(6, 20, seed=1)), column="wait")
    assert "pooled_groups" in warned(f"wait\n{lines(two)}wait\n{lines(three)}", column="wait")[1]


def test_a_short_table_far_below_a_long_one():
    warnings = warned(table(around(6, 30_000)) + table(around(7, 100)), column="wait")[1]
    assert "about 6 in the table at line 1 but 7 in the table at line 30002" in warnings["pooled_groups"]


def test_the_end_of_the_last_stacked_table_is_told():
    text = table([7.5, 3]) + "Mean,5.25\n"
    assert_says(warned(text * 2, column="wait")[1]["table_ended"], 8, "the table ends above")


def with_dittos(count, row="{label},{rep},{wait}\n"):
    groups = (("A", around(6, count)), ("B", around(10, count)))
    rows = (
        row.format(label="" if rep else name, rep=rep, wait=wait) for name, ys in groups for rep, wait in enumerate(ys)
    )
    return row.format(label="policy", rep="rep", wait="wait") + "".join(rows)


@pytest.mark.parametrize("row", ["{label},{rep},{wait}\n", '"a;b";{wait};"{label}"\n'])
@pytest.mark.parametrize("count", [20, 5000])
def test_labels_on_first_rows_alone(row, count):
    text = with_dittos(count, row)
    values, warnings = warned(text, column="wait")
    assert np.mean(values) == 8
    assert all(part in warnings["pooled_groups"] for part in ("for 'A'", "for 'B'", "fill the labels down"))
    values, warnings = warned(text, column="wait", where=(("policy", "B"),))
    assert values == around(10, count)[:1]
    assert "fill the labels down" in warnings["column_in_doubt"]


def test_merged_cells(tmp_path):
    index = pandas.MultiIndex.from_product([["A", "B"], range(20)], names=["policy", "rep"])
    pandas.DataFrame({"wait": around(6, 20) + around(10, 20)}, index).to_excel(path := tmp_path / "runs.xlsx")
    assert "pooled_groups" in codes(command("inspect", path, "--column", "wait"))
    assert "column_in_doubt" in codes(command("inspect", path, "--column", "wait", "--where", "policy=A"))


def test_a_column_that_flags_some_rows_has_no_dittos():
    assert quietly("rush,wait\nyes,7.5\n,1\n,2\nyes,3\n,4\n", column="wait", where=(("rush", "yes"),)) == [7.5, 3]


def test_declared_failures_are_no_group():
    waits = around(6, 40)
    text = "status,wait\n" + "".join(f"ok,{wait}\n" + "failed,0\n" * (n % 4 == 0) for n, wait in enumerate(waits))
    values = quietly(text, column="wait", failed="failed", keep_missing=True)
    assert ([value for value in values if value], values.count(None)) == (waits, 10)


def test_a_footer_does_not_hide_the_groups_above_it():
    rows = "".join(f"{name},{wait}\n" for name, mean in (("A", 6), ("B", 10)) for wait in around(mean, 20))
    assert "into 2 groups" in warned(f"policy,wait\n{rows}Mean,8\n", column="wait")[1]["pooled_groups"]


def test_first_row_labels_are_followed_only_so_far():
    reader = reader_for(column="wait", where=(("policy", "B"),))
    assert run(reader, "policy,wait\nA,1.5\n" + f",{'0' * 500}.5\n" * 5000 + "B,2.5\n").values == [2.5]
    assert [warning.code for warning in reader.warnings] == ["column_in_doubt"]


@pytest.mark.parametrize(
    "text",
    [with_dittos(3000, "{rep},{wait},{label}\n"), table(around(6, 900)) + table([9.5] * 900)],
    ids=["dittos", "stacked"],
)
def test_pyarrow_gives_the_same_warnings(text):
    assert assert_same(text, {"column": "wait"}, range(0, len(text), 5000))
    assert "pooled_groups" in warned(text, column="wait")[1]
