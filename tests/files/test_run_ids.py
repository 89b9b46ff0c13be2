"""Runs that the user schedules: their rows come late, in any order, or twice."""

import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import STREAMCI, assert_fits_schema, eventually, result_of, saved_count, start, streamci

from streamci import Estimator, Plan, SampleError
from streamci.files.names import FolderRecord, doubts_of_names
from streamci.files.numbered_rows import NumberedRows
from streamci.files.whole import read_whole
from streamci.formats.options import ReadOptions
from streamci.watches.numbering import flaw_in

WAIT = "--rule", "auto", "--abs-tol", 0.3


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def outcome(*arguments, **options):
    """The result, whatever the exit status, with the codes of its warnings and what went to standard error."""
    done = streamci("run", "--json", *arguments, **options)
    assert done.stdout, done.stderr
    result = json.loads(done.stdout)
    return result | {"codes": [each["code"] for each in result["warnings"]], "said": done.stderr}


def in_order(values, **plan):
    estimator = Estimator(Plan(**plan))
    for value in values:
        if not estimator.result:
            estimator.push([value])
    return estimator.result


def write_files(folder, texts):
    os.makedirs(folder, exist_ok=True)
    for number, text in texts.items():
        Path(folder, f"{number}.txt").write_text(f"{text}\n")
    return sorted(map(str, Path(folder).iterdir()))


@given(st.lists(st.tuples(st.lists(st.integers(0, 30), max_size=12), st.booleans()), max_size=12))
def test_any_arrival_counts_the_rows_up_to_the_first_gap_once_each(arrivals):
    rows, counted, came = NumberedRows(None, 0, 2), [], set()
    for ids, is_resumed in arrivals:
        numbers = np.array(ids, np.int64)
        rows.enter(numbers, np.column_stack([numbers / 7, np.where(numbers % 3, -numbers, np.nan)]))
        counted += rows.ready()[:, 0].tolist()
        rows.mark_counted(len(rows.ready()))
        rows, came = NumberedRows(rows.saved(), None, 2) if is_resumed else rows, came | {*ids}
    gap = min({*range(32)} - came)
    assert counted == [number / 7 for number in range(gap)]
    assert rows.waiting.tolist() == sorted(number for number in came if number > gap)


@pytest.mark.parametrize("number", [70_000, 5, 80_002])
def test_another_value_for_an_id_is_refused_whether_it_is_counted_or_waits(number):
    rows, ids = NumberedRows(None, None, 1), np.array([*range(1, 80_001), 80_002])
    rows.enter(ids, ids[:, None] * 1.0)
    rows.mark_counted(len(rows.ready()))
    rows.saved()
    rows = NumberedRows(rows.saved(), None, 1)
    rows.enter(ids, ids[:, None] * 1.0)
    with pytest.raises(SampleError, match=f"id {number} comes with two"):
        rows.enter(np.array([number, 80_001]), np.array([[np.nextafter(number, 0)], [0.0]]))
    assert rows.ready()[:, 0].tolist() == [0, 80_002]


@pytest.mark.slow
def test_xargs_with_64_workers_and_slow_failures():
    """3% of the runs fail, and finish only after the 600 first runs have been started."""
    fails = np.random.default_rng(1).random(600) < 0.03
    jobs = "".join(f"{number} {int(fail)}\n" for number, fail in enumerate(fails, start=1))
    wait = "for _ in $(seq 400); do [ -e started ] && break; sleep 0.3; done"
    run = f"[ $0 != 600 ] || touch started; [ $1 = 0 ] || {wait}; echo $0 $1"
    question = "--pass-fail", "--threshold", "0.01", "--alpha", "0.05"
    pipeline = f"xargs -P 64 -L 1 sh -c {shlex.quote(run)} | {shlex.join([*STREAMCI, 'run', *question])} --id 1"
    done = subprocess.run(pipeline, shell=True, input=jobs, capture_output=True, text=True, timeout=200)
    right = in_order(fails, pass_fail=True, threshold=0.01, alpha=0.05)
    assert right.decision == "above"
    assert "Decided: The mean is above 0.01" in done.stdout
    assert f"after {right.n_total} " in done.stdout


@pytest.mark.slow
def test_rows_in_the_order_of_finishing_are_right_with_their_ids_and_doubted_without():
    rng = np.random.default_rng(2)
    fails = rng.random(3000) < 0.03
    finished = np.argsort(np.arange(3000) / 64 + rng.random(3000) + 1000 * fails)[:2000]
    text = "".join(f"{run + 1} {int(fails[run])}\n" for run in finished)
    question = "--pass-fail", "--threshold", 0.01
    doubted = outcome(*question, "--column", 2, input=text)
    assert doubted["codes"] == ["missing_runs"]
    assert "--id 1" in doubted["said"]
    waiting = outcome(*question, "--id", 1, "--state", "run.json", input=text)
    assert (waiting["status"], waiting["decision"], waiting["n_total"]) == ("incomplete", None, fails.argmax())
    assert f"the id {fails.argmax() + 1} has not come" in waiting["said"]
    assert_fits_schema("run.json")
    rest = "".join(f"{run + 1} 1\n" for run in np.flatnonzero(fails))
    result = outcome("--id", 1, "--state", "run.json", input=rest)
    assert (result["decision"], result["codes"]) == ("above", [])
    assert result["n_total"] == in_order(fails, pass_fail=True, threshold=0.01).n_total


@pytest.mark.slow
def test_the_slowest_jobs_of_an_array_are_late():
    waits = dict(enumerate(np.random.default_rng(3).exponential(2, 1000).tolist(), start=1))
    late = sorted(waits, key=waits.get)[-133:]
    early = write_files("out", {job: f"{job} {wait!r}" for job, wait in waits.items() if job not in late})
    doubted = outcome(*WAIT, "--column", 2, *early)
    assert (doubted["high"] < 2, doubted["codes"]) == (True, ["missing_runs"])
    assert "streamci tell" in doubted["said"]

    command = *WAIT, "--id", 1, "--state", "run.json"
    assert outcome(*command, *early)["n_total"] == min(late) - 1
    result = outcome(*command, *write_files("out", {job: f"{job} {waits[job]!r}" for job in late}))
    right = in_order(waits.values(), rule="auto", abs_tol=0.3)
    assert (result["status"], result["n_total"], result["codes"]) == ("converged", right.n_total, [])
    assert (result["low"], result["high"]) == pytest.approx((right.low, right.high))
    assert result["low"] < 2 < result["high"]


@pytest.mark.slow
@pytest.mark.parametrize("chance", [0.3, 0.01])
def test_a_copied_folder_of_pass_fail_files(chance):
    fails = dict(enumerate((np.random.default_rng(4).random(300) < chance).astype(int).tolist(), start=1))
    first = write_files("first", fails)
    shutil.copytree("first", "copy")
    copies, plan = [path.replace("first", "copy") for path in first], ("--pass-fail", "--max-samples", 10**4)
    assert outcome(*plan, "--state", "run.json", *first)["n_total"] == 300
    assert_fits_schema("run.json")
    done = streamci("run", "--state", "run.json", *copies)
    assert "300 files in copy/ have the same names and contents" in done.stderr
    assert "--accept copied_files" in done.stderr
    if chance == 0.3:
        assert (done.returncode, saved_count("run.json")) == (1, 300)
    else:
        assert "[copied_files]" in done.stderr

    numbered = write_files("numbered", {job: f"{job},{fail}" for job, fail in fails.items()})
    shutil.copytree("numbered", "again")
    result = outcome(*plan, "--id", 1, *numbered, *Path("again").iterdir())
    assert (result["n_total"], result["codes"]) == (300, [])


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
@pytest.mark.parametrize("size", [200, 300_000])
def test_run_numbers_are_followed_in_files_of_any_form_and_size(form, size):
    values, path = np.random.default_rng(7).random(size), f"runs.{form}"
    for numbers, codes in [(np.arange(size), []), (np.delete(np.arange(size + 1), 150), ["missing_runs"])]:
        frame = pl.DataFrame({"run": numbers, "x": values})
        writers = {"csv": frame.write_csv, "jsonl": frame.write_ndjson, "parquet": frame.write_parquet}
        writers[form](path)
        read = read_whole(path, ReadOptions(columns=("2",), in_order=True), lambda _: None, lambda _: None)
        assert [each.code for each in read.reader.warnings] == codes


def test_folders_of_other_runs_and_a_renamed_folder_are_no_copies():
    rng, record = np.random.default_rng(5), FolderRecord()
    waves = [write_files(f"wave{wave}", dict(enumerate(rng.random(100) < 0.1))) for wave in range(3)]
    assert record.copy_among([path for wave in waves for path in wave]) is None
    os.rename("wave0", "renamed")
    assert FolderRecord(record.saved()).copy_among(list(map(str, Path("renamed").iterdir()))) is None
    shutil.copytree("renamed", "copy")
    both = [str(path) for name in ("renamed", "copy") for path in Path(name).iterdir()]
    assert [each.code for each in doubts_of_names(both, ReadOptions())] == ["copied_files"]


@pytest.mark.parametrize(
    ("failed", "others", "is_doubted"), [((), 0, False), ((7,), 0, False), ((7, 20), 0, True), ((7, 20), 5, False)]
)
def test_folders_that_agree_are_doubted_only_if_chance_seldom_does_that(failed, others, is_doubted):
    """No failure rate gives one pattern of two failures in 30 runs more often than (2/30)² (28/30)²⁸, or 1 in 1,553."""
    patterns = [*((10 + other,) for other in range(others)), failed, failed]
    folders = [write_files(f"wave{at}", {n: int(n in each) for n in range(30)}) for at, each in enumerate(patterns)]
    assert bool(FolderRecord().copy_among([path for folder in folders for path in folder])) == is_doubted


@pytest.mark.slow
def test_a_followed_file_is_resumed_after_a_kill():
    waits = np.random.default_rng(6).exponential(2, 1500).tolist()
    lines = [f"{number},{wait!r}\n" for number, wait in enumerate(waits)]
    Path("log.csv").write_text("run,wait\n" + "".join(lines[:40][::-1] + lines[41:60]))
    command = *WAIT, "--id", "run", "--first-id", 0, "--state", "run.json", "log.csv"
    with start("run", "--follow", *command) as process:
        eventually(lambda: saved_count("run.json") == 40)
        process.kill()
    with open("log.csv", "a") as file:
        file.writelines(lines[:30:-1])
    right = in_order(waits, rule="auto", abs_tol=0.3)
    assert result_of("run", *command)["sample_estimate"] == pytest.approx(right.sample_estimate)


@pytest.mark.slow
def test_mistakes_are_named_and_can_be_mended():
    def said(text, *flags):
        return streamci("run", "--bounds", 0, 1, "--max-samples", 3, "--state", "run.json", *flags, input=text).stderr

    assert "Give --first-id 0" in said("run,x\n0,0.5\n1,0.25\n", "--id", "run")
    assert "The row with the id 2 is 7" in said("run,x\n0,0.5\n2,7\n", "--id", "run", "--first-id", 0)
    assert "counts its rows by their ids" in said("0.75\n")
    assert "start at 0, not 1" in said("run,x\n2,0.75\n", "--id", "run", "--first-id", 1)
    Path("cut.csv").write_text("run,x\n2,0.7")
    assert "half-written" in said("", "--id", "run", "cut.csv")
    Path("whole.json").write_text('{"run": 2, "x": 0.75}')
    result = outcome("--state", "run.json", "--id", "run", "whole.json")
    assert (result["n_total"], result["sample_estimate"]) == (3, 0.5)


@pytest.mark.parametrize(
    "numbers",
    [
        range(1, 500),
        range(499, -1, -1),
        range(1000, 9000, 10),
        sorted(range(1, 1200), key=str),
        sorted(range(1, 1200), key=str)[:300],
        sorted(range(1, 1200), key=str)[:12],
        [1_700_000_000 + 3 * second // 2 for second in range(500)],
        sorted(range(1, 1200), key=lambda number: f"{number}txt"),
        [*range(50)] * 4,
        np.random.default_rng(1).integers(1, 2**31, 5000).tolist(),
        np.random.default_rng(1).poisson(30, 500).tolist(),
        (np.random.default_rng(1).poisson(5, 500) + 1).cumsum().tolist(),
    ],
)
def test_honest_numbers_have_no_flaw(numbers):
    assert flaw_in(list(numbers)) is None


def test_gaps_and_disorder_are_found():
    assert flaw_in([*range(1, 17), *range(18, 40)]) == "has gaps (17 is missing)"
    assert flaw_in(sorted({*range(1, 200)} - {117}, key=str)) == "has gaps (117 is missing)"
    assert flaw_in([1, 3, 2, *range(4, 40)]) == "is out of order (2 comes after 3)"
