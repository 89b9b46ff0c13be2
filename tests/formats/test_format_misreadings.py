"""Tables that invite a wrong column or wrong rows: each is read right, refused, or read with a warning."""

import json

import pandas
import pytest
from format_support import assert_says, choices, outcome, quietly, refusal, warned

WAITS = [7.5, -0.25, 3]
TABLE = "rep,wait\n1,7.5\n2,-0.25\n3,3\n"


@pytest.mark.parametrize(
    "text",
    [
        "run,wait,cost\n1,7.5,90,\n2,-0.25,91,\n3,3,92,\n",
        "site\twait\tcost\nnorth\t7.5\t90\t\neast\t-0.25\t91\t\nwest\t3\t92\t\n",
        '"site";"wait";"cost"\n"a";7,5;90;\n"b";-0,25;91;\n"c";3;92;\n',
        ",wait,cost\n0,7.5,90,\n1,-0.25,91,\n2,3,92,\n",
        '"wait","cost"\n"1",7.5,\n"2",-0.25,\n"3",3,\n',
        "   cost  wait  queue length\n0  90.5  7.50            14\n1  91.5 -0.25            15\n2  92.5  3.00     16\n",
        "  cost queue length  wait\n1 90.5           14  7.50\n2 91.5           15 -0.25\n3 92.5           16  3.00\n",
        "   cost  wait  queue length\n7  90.5  7.50            14\n4  91.5 -0.25            15\n9  92.5  3.00     16\n",
        "run no wait   note\n1      7.5    a\n2      -0.25  b\n3      3      c\n",
        "  cost  wait  queue length\n0 90.5 7.5 14\n1 91.5 -0.25 15\n2 92.5 3 16\n",
    ],
)
def test_a_name_finds_its_own_column(text):
    assert warned(text, column="wait")[0] == WAITS


def test_a_cell_after_what_seemed_a_trailing_delimiter_is_refused():
    text = "run,wait\n" + "".join(f"{row},0.5,\n" for row in range(1, 31)) + "31,0.5,9\n"
    assert_says(refusal(text, column="wait"), 32, "column 3 holds '9'")


def test_a_header_that_is_a_name_short_has_two_readings():
    text = "run,wait,cost\n1,7.5,90.5,0.5\n2,-0.25,91.5,0.5\n3,3,92.5,0.5\n"
    values, warnings = warned(text, column="wait")
    assert values == [90.5, 91.5, 92.5]
    assert all(part in warnings["column_in_doubt"] for part in ("'run' then holds decimals", "'7.5'", "--column 2"))
    assert quietly(text, column="2") == WAITS
    assert quietly('"a","wait"\n"1",4,7.5\n"2",5,-0.25\n"3",6,3\n', column="wait") == WAITS


@pytest.mark.parametrize(
    "text",
    [
        "rep,wait\nMean,3.4\nStDev,3.9\nMin,-0.25\nMax,7.5\n1,7.5\n2,-0.25\n3,3\n",
        "rep,wait\nMin,-0.25\nErrors,0\n5%,0.1\n\n1,7.5\n2,-0.25\n3,3\n",
        "rep,wait\nStd Dev,3.9\nrun 1,7.5\nrun 2,-0.25\nrun 3,3\n",
        "site,wait\nAverage,3.4\nMax,7.5\nnorth,7.5\neast,-0.25\nwest,3\n",
    ],
)
def test_summaries_above_the_samples_are_left_out(text):
    values, warnings = warned(text, column="wait")
    assert (values, list(warnings)) == (WAITS, ["summaries_left_out"])
    assert warned(text, column="2")[0] == WAITS


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (TABLE + "Mean,3.4\nStd Dev,3.9\nHalf width,9\n", 5),
        (TABLE + ",3.4\n", 5),
        (TABLE + "Total\n", 5),
        (TABLE + "25%,1\nP95,7\nLower 95%,0\n", 5),
        ("site,wait\na,7.5\nb,-0.25\nc,3\nStd Dev,3.9\n", 5),
        ("site,wait\na,7.5\nb,-0.25\nc,3\nMin,-0.25\nMax,7.5\n", 5),
        (TABLE + "# took 4 s\n", 5),
        (TABLE + "\nFinished at noon\nseconds = 4\n", 6),
        (TABLE + "\nrep,cost\n1,90\n2,91\n", 6),
        ("rep,wait\n101,7.5\n102,-0.25\n103,3\nStd Dev,3.9\nMin,-0.25\nMax,7.5\n", 5),
        ("rep,wait\nr1,7.5\nr2,-0.25\nr3,3\nMin,-0.25\nMean,3.4\n", 5),
        ("Scenario\tReplication\twait\t\n1\t1\t7.5\t\n1\t2\t-0.25\t\n1\t3\t3\t\n1\t\t3.417\t0.9\n", 5),
        ("+---+---+\n| rep | wait |\n+---+---+\n| 1 | 7.5 |\n| 2 | -0.25 |\n| 3 | 3 |\n+---+---+\n", 7),
    ],
)
def test_the_table_ends_above_summaries_and_remarks_and_says_where(text, line):
    values, warnings = warned(text, column="wait")
    assert (values, list(warnings)) == (WAITS, ["table_ended"])
    assert warnings["table_ended"].startswith(f"data, line {line}: ")


@pytest.mark.parametrize(
    ("rest", "line"),
    [
        ("\nFinished at noon\n4,0.5\n", 6),
        ("Mean,3.4\n\n4,0.5\n", 5),
        ("\nFinished at noon\n0.5\n", 6),
        ("\nwait,rep\n0.5,4\n", 6),
        ("\nRestarting, please wait\n4,0.5\n", 6),
        ("\nSegmentation fault\n", 6),
        ("interrupted\n", 5),
        ("# run 4 failed\n", 5),
        ("\n4\n", 6),
    ],
)
def test_the_table_does_not_end_where_a_sample_or_a_failure_follows(rest, line):
    values, error = outcome(TABLE + rest, column="wait")
    assert values == WAITS
    assert_says(error, line)


@pytest.mark.parametrize(
    "text",
    [
        "name,wait\nAnna,7.5\nMax,-0.25\nOle,3\n",
        "name,wait\nMax,7.5\nAnna,-0.25\nOle,3\n",
        "site,wait\na,7.5\nb,-0.25\n,3\n",
        "rep,wait\n,7.5\n1,-0.25\n2,3\n",
        "name,wait\nAnna,7.5\nOle,-0.25\nMax,3\n",
        "site,seed,wait\na,41,7.5\nb,,-0.25\nc,43,3\n",
    ],
)
def test_a_row_that_only_may_be_a_summary_is_counted_with_a_warning(text):
    values, warnings = warned(text, column="wait")
    assert (values, list(warnings)) == (WAITS, ["summary_row"])


def test_labels_may_be_left_out_among_the_samples():
    assert quietly("site,wait\na,7.5\n,-0.25\n,3\n", column="wait") == WAITS
    assert quietly("site,wait\na,7.5\nb,-0.25\n,3\nc,1\n,2\n", column="wait") == [*WAITS, 1, 2]


def test_a_category_may_be_called_like_a_summary():
    assert quietly("policy,wait\nmin,7.5\nmax,-0.25\nmin,3\n", column="wait") == WAITS
    assert quietly("rep,level,wait\n1,average,7.5\n2,hard,-0.25\n3,easy,3\n", column="wait") == WAITS


@pytest.mark.parametrize(("last", "what"), [("4.745\n", "mean"), ("28.47\n", "total"), ("4.745\n0.7\n", "mean")])
def test_an_unlabelled_mean_or_total_is_noticed_by_its_value(last, what):
    column = "486\n484\n581\n359\n489\n448\n"
    last = "".join(f"{float(value) * 100:.6g}\n" for value in last.split())
    assert f"is the {what} of the 6 above" in warned(column + last)[1]["summary_row"]
    assert quietly(column + "474\n")


def test_labels_that_start_like_comments():
    assert quietly("tag,wait\r\n#1,7.5\r\n#2,-0.25\r\nb,3\r\n", column="wait") == WAITS
    assert quietly("tag wait\n#1 7.5\n#2 -0.25\n#3 3\n", column="wait") == WAITS
    for text, column in [
        ("tag,wait\n%a,7.5\n!b,-0.25\nc,3\n", "wait"),
        ("rep,wait\n#0,9.5\n1,7.5\n2,-0.25\n3,3\n", "wait"),
        ("#a,9.5\nb,7.5\nc,-0.25\nd,3\n", "2"),
    ]:
        values, warnings = warned(text, column=column)
        assert (values, list(warnings)) == (WAITS, ["comment_or_row"])


@pytest.mark.parametrize(
    ("text", "line", "declared"),
    [
        ("wait\n7.5\n\n-0.25\n3\n", 3, [7.5, None, -0.25, 3]),
        ("wait\n\n7.5\n-0.25\n3\n", 2, [None, 7.5, -0.25, 3]),
        ("7.5\n-0.25\n\n\n3\n", 3, [7.5, -0.25, None, None, 3]),
        ("wait\n7.5\n-0.25\n3\n\n\n\n", 5, [7.5, -0.25, 3, None, None, None]),
        ("durée vécue\n\n\n\n7.5\n-0.25\n3\n", 2, [None, None, None, 7.5, -0.25, 3]),
    ],
)
def test_a_blank_line_in_a_lone_column_may_be_a_null(text, line, declared):
    values, warnings = warned(text)
    assert values == WAITS
    assert_says(warnings["blank_lines"], line, "--failed '^$'", "--flatten")
    assert quietly(text, failed="^$", keep_missing=True) == declared
    assert quietly(text, flatten=True) == WAITS


def test_summary_rows_with_empty_first_cells_are_known_by_a_label_in_any_column():
    rows = "".join(f"0.{row}1,2,3,4,5,{wait}\n" for row, wait in enumerate(WAITS))
    foot = "".join(f",,,,{label},9\n" for label in ("Std Dev", "Min", "Max", "Count", "Median"))
    values, warnings = warned("a,b,c,d,e,wait\n" + rows + foot, column="wait")
    assert values == WAITS
    assert_says(warnings["table_ended"], 5, "Std Dev")


def test_blank_lines_that_cannot_be_nulls():
    assert list(warned("wait\n7.5\n-0.25\n3\n\n\n\nEnd of the runs\n")[1]) == ["table_ended"]
    assert quietly("\nClinic model\n\n7.5\n-0.25\n3\n\n") == WAITS
    assert quietly("rep,wait\n\n1,7.5\n\n2,-0.25\n\n3,3\n,\n", column="wait") == WAITS
    assert "blank_lines" in warned("a,wait\n4,7.5\n,\n6,3\n", column="wait")[1]


@pytest.mark.parametrize(
    "text",
    [
        'rep,site,wait\n1,"far\nnorth",7.5\n2,"a,\n\n""b""\n",-0.25\n3,east,3\n',
        'note,wait\r\n"one\r\ntwo",7.5\r\n"a, b\r\nc",-0.25\r\n5" pipe,3\r\n',
        '"run\nnumber",wait\n1,7.5\n2,-0.25\n3,3\n',
        'wait,note\n7.5,x\n-0.25,"late\nMean, 5, and more"\n3,y\n',
        '"Clinic\n\nrep,wait\n1,7.5\n2,-0.25\n3,3\n',
        "rep,wait\n#,$\n1,7.5\n2,-0.25\n3,3\n",
        "site,wait\n-,$\nnorth,7.5\neast,-0.25\nwest,3\n",
        "site,wait\n,%\nnorth,7.5\neast,-0.25\nwest,3\n",
        "wait\n$\n7.5\n-0.25\n3\n",
        "rep,wait\n1,7.5\nrep,wait\n1,-0.25\n\ufeffrep,wait\n1,3\nrep,wait\n",
        "Clinic\nrep,wait\n,[min]\n1,7.5\nClinic\nrep,wait\n,[min]\n1,-0.25\n2,3\n",
        "# rep wait\n1 7.5\n# rep wait\n1 -0.25\n2 3\n",
        "wait\n7.5\nwait\n-0.25\n3\n",
        '"Results","2.0"\n"min-x","max-x"\n"-16","16"\n"[run]","wait"\n"1","7.5"\n"2","-0.25"\n"3","3"\n',
        "a,b,c\n1,2,3\n4,5,6\n\n" + TABLE,
        "16 16 40\n" + TABLE,
    ],
)
def test_ordinary_exports(text):
    assert quietly(text, column="wait") == WAITS


def test_names_may_look_like_units():
    assert quietly("Clinic\ns,h\n7.5,3\n", outputs=("h", "s"), width=2) == [3, 7.5]


def test_a_name_with_a_line_break():
    assert quietly('rep,"Wait\n(min)"\n1,7.5\n', column="wait (min)") == [7.5]


def test_lines_are_counted_through_quoted_line_breaks():
    assert_says(refusal('"a\nb",y\n"c\nd",0.5\n"e\nf",oops\n', column="y"), 5, "'oops'")


@pytest.mark.parametrize("rest", ['",0.5\n",0.25\n', '"a,0.5\nb,0.25\n', '"a\n' + "b\n" * 300 + '",0.5\n'])
def test_a_stray_quote_swallows_no_rows(rest):
    assert_says(refusal(f"note,y\nx,7.5\n{rest}", column="y"), 3, "unclosed quote")


def test_a_lone_word_that_comes_again_may_be_a_failure():
    assert_says(refusal("failed\n7.5\nfailed\n3\n"), 3, "--failed")
    assert "--failed" in warned("unstable\n7.5\nunstable\n3\n")[1]["failed_runs"]
    assert choices(",0\n0,7.5\n,0\n0,3\n")["repeated_header_lines"] == 1


def test_each_measurement_in_an_ltspice_log():
    steps = range(1, 1201)
    text = "Circuit: * rc.asc\n\n" + "".join(f".step run={step}\n" for step in steps)
    for name, value in (("MAX(v(o))", 0.5), ("MIN(v(o))", 0.25)):
        text += f"\n\nMeasurement: m\n  step\t{name}\tFROM\tTO\n" + "".join(f"{n:6}\t{value}\t0\t0.01\n" for n in steps)
    data = (text + "\n\nDate: Mon Jan  5 10:00:00\ntnom = 27\n").encode("utf-16-le")
    values, warnings = warned(data, column="MAX(v(o))")
    assert values == [0.5] * 1200
    assert "other table at line 2411" in warnings["table_ended"]
    assert warned(data, column="MIN(v(o))")[0] == [0.25] * 1200


def test_samples_above_a_header_are_no_preamble():
    assert_says(refusal("1,0.5\n2,0.75\n" + TABLE, column="wait"), 1, "--skip-lines")


def test_a_mistyped_name_lists_the_last_table_and_does_not_wait_for_the_end():
    assert_says(refusal("a,b\n1,2\n\n" + TABLE, column="wiat"), 5, "1 'rep', 2 'wait'")
    assert_says(refusal(TABLE + "4,0.5\n" * 100 + "rep,wiat\n1,2\n", column="wiat"), 2, "1 'rep', 2 'wait'")


SIX = [7.5, -0.25, 3, 9.5, 1.25, 6]
STATISTICS = ["Mean,4.5", "Std Dev,3.7", "Max,9.5"]


@pytest.mark.parametrize("lower_by", [0, 1, 2])
@pytest.mark.parametrize(
    ("header", "row"),
    [("wait,,,", "{1},,{0}"), ("wait,,", "{1},{0}"), (",,,wait", "{0},,{1}"), ("a,b,,wait", "{0},,{1}")],
)
def test_statistics_beside_the_samples_do_not_label_their_rows(header, row, lower_by):
    beside = [","] * lower_by + STATISTICS + [","] * 3
    text = "\n".join([header, *map(row.format, beside, SIX), ""])
    assert quietly(text, column="wait") == SIX


@pytest.mark.parametrize("last", [",,,,Max,9.5", ",,,Max,,9.5", "Max,,,,,9.5"])
def test_a_table_that_starts_further_right_has_summary_rows_too(last):
    text = ",,,,run,wait\n" + "".join(f",,,,{run},{wait}\n" for run, wait in enumerate(SIX, 1)) + last + "\n"
    values, warnings = warned(text, column="wait")
    assert (values, list(warnings)) == (SIX, ["table_ended"])


def test_an_empty_column_within_a_table_does_not_hide_its_labels():
    text = "site,cost,,wait\n" + "".join(f"north,2,,{wait}\n" for wait in SIX) + "Mean,2,,4.5\n"
    values, warnings = warned(text, column="wait")
    assert (values, list(warnings)) == (SIX, ["table_ended"])


MANY = [7.513, -0.252, 3.104, 9.571, 1.258, 6.006]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("".join(f"wait = {wait}\n" for wait in MANY) + "mean wait = 4.5333\n", {"extract": r"wait = (\S+)"}),
        (json.dumps({"wait": [*MANY, 4.5333]}), {"column": "wait"}),
        (" ".join(map(str, MANY)) + "\n4.5333\n", {"flatten": True}),
    ],
)
def test_a_mean_below_the_samples_is_noticed_in_any_format(text, options):
    assert "is the mean of the 6 above" in warned(text, **options)[1]["summary_row"]


def test_the_rows_of_pandas_describe_are_noticed_without_their_labels():
    frame = pandas.DataFrame({"wait": MANY})
    text = pandas.concat([frame, frame.describe()]).to_csv(index=False)
    assert "sample 7, 6, is the count" in warned(text, column="wait")[1]["summary_row"]


@pytest.mark.parametrize("ending", ["\r\r\n", "\n\n"])
def test_a_blank_line_after_every_row_is_no_missing_value(ending):
    text = "".join(f"{cell}{ending}" for cell in ["wait", *MANY, *SIX])
    assert quietly(text) == MANY + SIX
    assert "blank_lines" in warned(text.replace("9.5" + ending, ending))[1]


@pytest.mark.parametrize("mark", ["@", "#", " "])
@pytest.mark.parametrize("first", ["LOW N", "NONE"])
def test_names_go_by_where_they_stand_in_an_aligned_table(mark, first):
    rows = [(1, 1, first, 7.5), (2, 2, "HIGH N P", 9), (3, 1, "CONTROL", -0.25), (4, 1, "LOW N", 3)]
    text = f"{mark} RUN  TRT NAME          wait\n" + "".join(f"{a:5}{b:5} {c:12}{d:6}\n" for a, b, c, d in rows)
    assert quietly(text, column="wait", where=(("TRT", "1"),)) == WAITS
    assert quietly(text, column="wait", where=(("NAME", "HIGH N P"),)) == [9]


def test_a_space_in_both_a_name_and_a_cell():
    text = "site      wait  queue length\nNew York   7.5            14\nLe Mans      3            15\n"
    assert quietly(text, column="wait") == [7.5, 3]
    assert quietly(text, column="queue length") == [14, 15]


def test_comments_may_stand_under_the_header():
    assert quietly("rep,wait\n" + "# step size = 0.9\n# 0.52\n" * 3 + TABLE.partition("\n")[2], column="wait") == WAITS


def test_the_first_word_of_a_name_may_be_as_wide_as_its_cell():
    text = "site  queue length  wait\na     2.458         7.5\nb     1.125         3\n"
    assert quietly(text, column="wait") == [7.5, 3]
    assert quietly(text, column="queue length") == [2.458, 1.125]
