"""`interval --by` and `compare --by`."""

import csv

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats
from support import result_of, streamci

from streamci.cli.main import streamci as command


@pytest.fixture
def runs(tmp_path):
    """Mean waits of 2, 3 and 4. Runs with one seed share most of their noise, and each has two rows."""
    rng, path = np.random.default_rng(1), tmp_path / "runs.csv"
    rows = [
        f"{load},{seed},{mean + shared + 0.1 * rng.normal()!r},{rng.uniform(1, 2)!r}"
        for seed, shared in enumerate(rng.normal(size=300).tolist(), 1)
        for load, mean in ((0.5, 2), (0.7, 3), (0.9, 4))
        for _ in range(2)
    ]
    path.write_text("\n".join(["load,seed,wait,cost", *rows, ""]))
    return path


def test_a_table_is_printed_written_and_drawn(runs, tmp_path):
    table, picture = tmp_path / "table.csv", tmp_path / "table.png"
    flags = ["--by", "load", "--per", "seed", "--column", "wait", "--column", "cost"]
    done = streamci("interval", runs, *flags, "--csv", table, "--plot", picture)
    assert done.returncode == 0
    assert "WARNING" not in done.stderr
    assert "From 900 runs of 3 scenarios." in done.stdout
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [(row["load"], row["output"]) for row in rows[:3]] == [("0.5", "wait"), ("0.5", "cost"), ("0.7", "wait")]
    for row, mean in zip(rows, (2, 1.5, 3, 1.5, 4, 1.5), strict=True):
        assert float(row["low"]) < mean < float(row["high"])
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_pairing_narrows_a_comparison(runs):
    flags = ["--by", "load", "--per", "seed", "--column", "wait"]
    apart, paired = (result_of("compare", runs, *flags, *more) for more in ([], ["--id", "seed"]))
    assert apart["baseline"] == paired["baseline"] == {"load": 0.5}
    for wide, narrow, gap in zip(apart["rows"], paired["rows"], (1, 2), strict=True):
        assert wide["low"] < narrow["low"] < gap < narrow["high"] < wide["high"]
        assert (wide["decision"], narrow["decision"]) == ("above", "above")
        assert narrow["half_width"] < wide["half_width"] / 10


def test_counts_of_events_are_compared_through_exact_intervals():
    text = "code,errors,shots\na,30,1000\nb,2,500\na,28,1000\nb,3,1500\n"
    (row,) = result_of("compare", *["--by", "code", "--column", "errors", "--trials", "shots"], input=text)["rows"]
    a, b = (stats.binomtest(events, 2000).proportion_ci(0.995) for events in (58, 5))
    assert (row["low"], row["high"]) == pytest.approx((b.low - a.high, b.high - a.low), rel=1e-5)


def test_a_failed_scenario_is_named_and_fails_the_command():
    done = streamci("interval", "--by", "s", "--pass-fail", input="s,x\ngood,1\nbad,nan\ngood,0\nbad,nan\n")
    assert done.returncode == 1
    assert "s=bad: This scenario was set aside. All 2 of its runs failed." in done.stderr
    assert done.stdout.splitlines()[1].split()[:2] == ["good", "0.500"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("interval RUNS --column wait --each", "--each applies to a table of scenarios"),
        ("interval RUNS --column wait --by load --csv RUNS", "named twice"),
        ("compare RUNS --column wait --column cost --id seed", "--id applies to a table of scenarios"),
        ("compare RUNS --column wait --column cost --quantile 0.5", "--quantile applies to a table of scenarios"),
        ("compare RUNS --column wait --by load --max-samples 9", "--max-samples applies to a program"),
        ("compare RUNS --column wait --by load --id seed --trials cost", "cannot be paired"),
        ("compare --by load --variant a --variant b -- true {variant} {seed}", "--by applies to a file"),
    ],
)
def test_flags_that_do_not_apply_are_refused(runs, line, words):
    done = CliRunner().invoke(command, [str(runs) if word == "RUNS" else word for word in line.split()])
    assert done.exit_code == 2
    assert words in done.output
