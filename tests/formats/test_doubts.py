"""The doubts about a table's rows ring for what is wrong, say what to do, and are quiet about honest tables."""

import numpy as np
import pandas as pd
import pytest
from file_support import codes, command
from format_support import quietly, reader_for, refusal, run, warned

import streamci
from streamci.files.in_hand import read_frame
from streamci.formats.options import ReadOptions


def doubts(table, column="y", **options):
    reading = ReadOptions(columns=(column,), keep_missing=True, **options)
    return {each.code: each.message for each in read_frame(table, reading, len).warnings}


def with_code(values, code, every=7):
    return np.where(np.arange(len(values)) % every == 3, code, values)


RNG = np.random.default_rng(0)
YIELDS = RNG.normal(4000, 900, 300).round()


@pytest.mark.parametrize("code", ["-99", "-999", "-9999.9", "-1e+10", "9.9e+37", "99999", "-32768"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_code_for_failed_runs_is_doubted_and_the_advice_works(code, dtype):
    table = {"y": with_code(YIELDS, float(code)).astype(dtype)}
    assert f"43 value(s) of 'y' are {code}," in doubts(table)["missing_code"]
    result = streamci.interval(table, missing=[float(code)], on_failure="skip")
    assert (result.n_failed, result.warnings) == (43, ())
    assert result.mean == pytest.approx(np.delete(YIELDS, slice(3, None, 7)).mean())


def test_codes_beside_each_other_and_rare_ones_are_doubted():
    assert "missing_code" in doubts({"y": with_code(with_code(YIELDS, -99), -999, 11)})
    assert "missing_code" in doubts({"y": with_code(RNG.exponential(5, 300), -1)})
    assert "2 value(s)" in doubts({"y": with_code(RNG.normal(size=400_000), 1e20, 200_000)})["missing_code"]


@pytest.mark.parametrize(
    "values",
    [
        with_code(YIELDS, 0),
        np.minimum(YIELDS, 5000),
        np.minimum(RNG.lognormal(5, 1.5, 300), 999),
        with_code(RNG.normal(12, 2, 300), 30_000, 40),
        RNG.choice([-1, 0, 1, 1.5], 300),
        RNG.choice([-1, 35], 300, p=[0.97, 0.03]),
        RNG.choice([0, 1e6], 300),
        RNG.poisson(5, 300) - 1,
    ],
)
def test_zeros_caps_timeouts_and_payoffs_are_no_codes(values):
    assert doubts({"y": values}) == {}


@pytest.mark.parametrize("options", [{}, {"flatten": True}, {"extract": r"(\S+)"}])
def test_missing_takes_numbers_in_any_spelling_and_words(options):
    text, marks = "lost\n7.5\n-99.00\n-9.9e1\n3\nlost\n", ("-99", "lost")
    assert quietly(text, missing=marks, keep_missing=True, **options) == [None, 7.5, None, None, 3, None]
    assert "line 2: '-99' is a failed run, by --missing" in refusal("7.5\n-99\n", missing=marks, **options)


def log_of_runs(runs, steps, by_step):
    run, step = np.meshgrid(np.arange(runs), np.arange(steps), indexing="xy" if by_step else "ij")
    y = RNG.normal(4, 1, runs)[run] + 3 * step / steps + RNG.normal(size=run.shape)
    return {"step": step.ravel(), "chain": run.ravel(), "y": y.ravel()}


@pytest.mark.parametrize("by_step", [False, True])
@pytest.mark.parametrize(("runs", "steps"), [(100, 200), (40, 10), (1500, 3)])
def test_several_rows_for_one_run(runs, steps, by_step):
    table = log_of_runs(runs, steps, by_step)
    assert "--per chain" in doubts(table)["repeated_runs"]
    assert doubts(table, per="chain") == {}


@pytest.mark.parametrize(
    "policy",
    [
        np.repeat([0, 1, 2], [50, 30, 41]),
        np.resize([0, 1, 2], 122),
        np.resize([0, 0, 1, 1], 123),
        RNG.permutation(np.arange(120) % 2),
        RNG.permutation(np.arange(30_000) % 3),
    ],
    ids=["blocks", "cycle", "nested cycle", "equal counts", "equal counts in a long table"],
)
def test_a_column_that_is_laid_out_is_doubted(policy):
    table = {"policy": policy, "y": RNG.normal(3 * policy, 1)}
    assert "--by policy" in doubts(table)["pooled_groups"]
    assert doubts(table, by=("policy",)) == {}


def test_scenarios_are_still_doubted_within_a_scenario_and_between_runs():
    size, policy, run = np.arange(240) // 120, np.arange(240) // 60 % 2, np.arange(240) // 3
    table = {"size": size, "policy": policy, "run": run, "y": RNG.normal(9 * size + 3 * policy, 1)}
    assert "'policy'" in doubts(table, by=("size",))["pooled_groups"]
    assert doubts(table, by=("size", "policy"), per="run") == {}
    assert "'size'" in doubts(table, per="run")["pooled_groups"]


def test_scenarios_that_share_their_run_numbers_are_doubted_under_per():
    policy, rep = np.arange(200) // 100, np.arange(200) % 100
    rng = np.random.default_rng(1)
    table = {"policy": policy, "rep": rep, "y": rng.normal(3 * policy, 1)}
    assert "--by policy" in doubts(table, per="rep")["pooled_groups"]
    assert doubts(table, per="rep", by=("policy",)) == {}
    assert doubts(table | {"y": rng.normal(size=200)}, per="rep") == {}


def honest_table(rng, rows):
    """Independent runs with several results, most of which go with each other."""
    y = rng.choice(
        [rng.normal(5, 1, rows), rng.lognormal(0, 1.5, rows), rng.poisson(4, rows), rng.exponential(2, rows)]
    )
    cost = y + rng.normal(0, y.std(), rows)
    return {
        "run": np.arange(rows),
        "seed": rng.integers(1 << 31, size=rows),
        "y": y,
        "late": y > np.quantile(y, rng.uniform(0.5, 0.98)),
        "cost": cost,
        "dear": cost > cost.mean() + cost.std() * rng.uniform(0, 2),
        "grade": np.digitize(y, y.mean() + y.std() * np.array([-0.5, 0.3, 1.5])),
        "served": rng.poisson(20 + 3 * np.abs(y)),
        "node": np.arange(rows) % 16,
    }


def rate_of_doubts(rows, tables):
    rng = np.random.default_rng(rows)
    reads = [doubts(honest_table(rng, rows), column) for column in ("y", "cost", "dear", "served") * (tables // 4)]
    return np.mean(list(map(bool, reads)))


@pytest.mark.slow
def test_honest_tables_with_several_results_are_seldom_doubted():
    assert np.mean([rate_of_doubts(rows, 200) for rows in (30, 100, 1000)]) < 0.01


def test_a_result_that_halves_a_long_table_is_no_scenario():
    rng = np.random.default_rng(2)
    cost = rng.normal(size=30_000)
    assert doubts({"late": cost > 0, "y": cost + rng.normal(size=30_000)}) == {}


def test_a_table_that_is_sorted_by_its_result_is_not_in_groups():
    y = np.sort(RNG.normal(size=200))
    assert doubts({"y": y, "late": y > 1}) == {}


def test_where_counts_the_rows_of_other_spellings():
    text = "k,y\n" + "extra staff,1.5\nExtra Staff,2\nextra_staff,3\nbase,4\n" * 2
    values, warnings = warned(text, column="y", where=(("k", "extra staff"),))
    assert values == [1.5, 1.5]
    assert "2 row(s) say 'Extra Staff' and 2 row(s) say 'extra_staff'" in warnings["other_spelling"]
    assert quietly("k,y\n-1,1.5\n1,2\n", column="y", where=(("k", "1"),)) == [2]


def test_an_accepted_doubt_stays_as_a_note_also_in_a_saved_run(tmp_path):
    pd.DataFrame({"y": RNG.permutation(with_code(YIELDS, -99))}).to_csv(path := tmp_path / "a.csv", index=False)
    run = ["run", path, "--rule", "auto", "--abs-tol", 1, "--state", tmp_path / "run.json"]
    assert codes(command(*run)) == ["missing_code"]
    for words in (run, ["interval", path]):
        [note] = command(*words, "--accept", "missing_code")["warnings"]
        assert (note["code"], "are -99" in note["message"]) == ("accepted", True)
    with pytest.warns(streamci.StreamCIWarning):
        assert "IN DOUBT" not in str(streamci.interval(pd.read_csv(path), accept=["missing_code"]))
    with pytest.raises(streamci.PlanError, match="doubt about reading"):
        streamci.interval(pd.read_csv(path), accept=["kurtosis_exceeded"])


def test_a_scenario_may_be_called_like_a_summary():
    text = "rule,y\n" + "".join(f"{rule},{y}\n" for rule in ("first", "mean", "max") for y in (7.5, 3, 9, 4))
    assert len(quietly(text, column="y", by=("rule",))) == 12
    assert quietly(text, column="y", where=(("rule", "mean"),)) == [7.5, 3, 9, 4]
    assert "--by or --where" in warned(text, column="y")[1]["summary_row"]


def test_summary_rows_that_are_named_by_a_suffix():
    rows = [("sort", 7.5), ("sort", 3), ("sort_mean", 5.25), ("sort_stddev", 3.2), ("sort_cv", 0.6)]
    values, warnings = warned("name,y\n" + "".join(f"{name},{y}\n" for name, y in rows), column="y")
    assert (values, list(warnings)) == ([7.5, 3], ["table_ended"])


@pytest.mark.parametrize("delimiter", [",", "   "])
def test_a_margin_above_numbered_rows_is_doubted(delimiter):
    rows = [("run", "y"), ("All", 4.25), *((f"{number:<3}", number * 7 % 5 + 2.25) for number in range(1, 30))]
    reader = reader_for(column="y")
    run(reader, "".join(f"{label}{delimiter}{value}\n" for label, value in rows).encode())
    assert [warning.code for warning in reader.warnings] == ["summary_row"]
