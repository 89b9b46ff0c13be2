"""Where the samples of a table begin and end, beside summary rows and remarks."""

import json

import pandas
import pytest
from format_support import assert_says, read, refusal, warned

WAITS = [7.5, -0.25, 3]
RUNS = "1,7.5\n2,-0.25\n3,3\n"
SITES = "site,wait\na,7.5\nb,-0.25\na,3\n"


@pytest.mark.parametrize(
    "footer",
    [
        'Mean,3.4\n"Source: our model\n',
        'Mean,3.4\n"Source: our model\n' + "and more\n" * 300,
        "Mean,3.4\nDone.\n",
        "\ncount,3\nDone.\n",
    ],
    ids=["open quote", "open quote far from the end", "below a mean", "below a blank line and a count"],
)
@pytest.mark.parametrize("table", ["rep,wait\n" + RUNS, SITES], ids=["numbered", "named"])
def test_any_remark_may_stand_in_a_footer(table, footer):
    values, warnings = warned(table + footer, column="wait")
    assert (values, list(warnings)) == (WAITS, ["table_ended"])


def test_an_open_quote_hides_no_sample():
    assert_says(refusal(SITES + '"b,9\n', column="wait"), 5, "unclosed quote")
    assert_says(refusal(SITES + '\n"Source\nb,9\n', column="wait"), 6, "unclosed quote")
    assert_says(refusal("rep,wait\n" + RUNS + 'Mean,3.4\n"Source\n4,9\n', column="wait"), 5, "summary row")


@pytest.mark.parametrize("top", ["number,minutes\nMean,3.4\n", "Mean,3.4\n# the runs\n"])
def test_a_remark_may_stand_beside_a_leading_summary(top):
    values, warnings = warned("rep,wait\n" + top + RUNS, column="wait")
    assert (values, list(warnings)) == (WAITS, ["summaries_left_out"])


def test_a_leading_summary_sets_neither_the_cells_nor_the_decimal_mark():
    assert read("rep wait cost\nMean 3.4\n1 7.5 0\n2 -0.25 0\n3 3 0\n", column="2") == WAITS
    assert read("rep;wait\nMean;3.4\n1;7,5\n2;-0,25\n3;3\n", column="wait") == WAITS


def test_a_failed_run_below_a_leading_summary_counts():
    assert read("rep,wait\nMean,3.4\nLOST\n" + RUNS, column="wait", failed="LOST", keep_missing=True) == [None, *WAITS]


@pytest.mark.parametrize("policies", [("min", "a", "a"), ("a", "min", "a"), ("a", "median", "a")])
def test_a_policy_with_the_name_of_a_statistic_does_not_let_a_mean_in(policies):
    rows = "".join(f"{policy},{wait}\n" for policy, wait in zip(policies, WAITS, strict=True))
    assert read(f"policy,wait\n{rows}Mean,3.4\n", column="wait") == WAITS


@pytest.mark.parametrize(
    "labels",
    [[{"policy": "fifo"}, {"policy": "min"}, {"policy": "min"}], [{"rep": 1}, {"rep": 2}, {}]],
    ids=["a policy that recurs", "no number"],
)
def test_last_records_that_only_may_be_summaries_are_counted(labels):
    text = "".join(json.dumps({**label, "wait": wait}) + "\n" for label, wait in zip(labels, WAITS, strict=True))
    values, warnings = warned(text, column="wait")
    assert (values, list(warnings)) == (WAITS, ["summary_row"])


def test_a_remark_that_keeps_to_aligned_columns_still_ends_the_table():
    rows = [("cost", "wait"), *zip([2.486, 1.839, 6.754], WAITS, strict=True)]
    text = "".join(f"{cost:>12}{wait:>14}\n" for cost, wait in rows)
    assert read(text + "\nElapsed 12.5 s\n", column="wait") == WAITS


@pytest.mark.parametrize("top", ["Mean,3.4\nStd,3.9\n# it's \"odd\n", "Mean,3.4\nTotal,10.25\n"])
def test_a_leading_summary_is_no_first_row_under_where(top):
    assert read(f"site,wait\n{top}a,7.5\nb,9\na,-0.25\na,3\n", column="wait", where=(("site", "a"),)) == WAITS


def test_the_cells_of_an_aligned_table_may_grow():
    waits = [1.5 + row * 7 % 5 for row in range(12)]
    frame = pandas.DataFrame({"when": pandas.date_range("2031-01-01 10:00", periods=12), "wait": waits})
    assert read(frame.to_string() + "\n", column="wait") == waits
    rows = [("when", "cost", "wait"), ("Jan 1", "1.25", 7.5), ("Jan 2", "-1.25", -0.25), ("Jan 3", "-12.25", 3)]
    assert read("".join(f"{when:12}{cost:12}{wait}\n" for when, cost, wait in rows), column="wait") == WAITS


def test_a_name_that_overflows_its_column_is_still_found():
    text = "run       queue length  wait\ntext      text      text\n"
    text += "".join(f"{run:<10}2.894     {wait}\n" for run, wait in enumerate(WAITS))
    assert read(text, column="wait") == WAITS


def test_a_first_record_with_nothing_in_it_is_a_failed_run():
    assert read('{"note": ""}\n{"wait": 7.5, "note": "fine"}\n', column="wait", keep_missing=True) == [None, 7.5]


def test_a_warning_gives_every_cause_that_accepting_it_would_cover():
    text = "k\ta\tb\nx\t1.422\t7\n\t788\t9\n"
    message = warned(text, column=["a", "b"], outputs=("b", "a"))[1]["column_in_doubt"]
    assert all(cause in message for cause in ("it may be 1422", "the output 'b' is read from the column 'a'"))


@pytest.mark.parametrize("line", ['"" ""', '" "', "''"])
def test_flatten_does_not_pass_over_empty_cells_in_quotes(line):
    assert_says(refusal(f"7.5\n{line}\n3\n", flatten=True), 2, "missing")


def test_the_last_of_many_outputs_are_swapped():
    names = [f"y{number}" for number in range(60)]
    text = ",".join(names) + "\n" + ",".join(["7.5"] * 60) + "\n"
    assert "column_in_doubt" in warned(text, column=names, outputs=(*names[:58], "y59", "y58"))[1]


@pytest.mark.parametrize("lines", [200, 201])
def test_a_row_whose_every_line_closes_a_quote_and_opens_another(lines):
    text = 'wait,note\n7.5,a\n-0.25,b\n\nMean,"a\n' + 'b","c\n' * (lines - 2) + '3,d"\n'
    if lines == 200:
        assert warned(text, column="wait")[0] == [7.5, -0.25]
    else:
        assert_says(refusal(text, column="wait"), 5, "unclosed quote")


def test_a_json_document_that_lacks_the_list_offers_only_its_own():
    assert refusal('{"a": [1]}\n{"a": [2]}\n{"b": [3]}\n', dataset="a").endswith("--dataset can be 'b'")
