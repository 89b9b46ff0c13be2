"""Saved samples hold each counted run exactly once."""

import csv
import random
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import support
from support import eventually, result_of, sampler, saved_count

import streamci
from streamci import Moments, Plan, PlanError, SampleError, StateError, StreamCIWarning, per_seed

PLAN = Plan(abs_tol=0.3, rule="auto")
pytestmark = pytest.mark.filterwarnings("ignore:max_samples=")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(path="runs.csv"):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def simulate(seed):
    return random.Random(seed).gauss(5, 1)


def normal(n, rng):
    return rng.normal(5, 1, n)


def breaks_after(count):
    calls = iter(range(count))
    return per_seed(lambda seed: simulate(seed) + 0 * next(calls))


def stopped(count=20, **options):
    with pytest.raises(streamci.ProtocolError):
        streamci.estimate(breaks_after(count), PLAN, **{"seed": 1, "checkpoint": "run.json"} | options)


def test_each_row_can_be_replayed_and_their_mean_is_the_result():
    result = streamci.estimate(per_seed(simulate), PLAN, seed=1, save_samples="runs.csv")
    assert list(rows()[0]) == ["streamci_id", "seed", "value"]
    assert [int(row["streamci_id"]) for row in rows()] == list(range(1, result.n_total + 1))
    assert all(float(row["value"]) == simulate(int(row["seed"])) for row in rows())


@pytest.mark.parametrize(
    "plan",
    [Plan(abs_tol=0.05), Plan(abs_tol=0.05, rule="auto"), Plan(abs_tol=0.1, quantile=0.9), Plan(threshold=4.9)],
    ids=["published", "auto", "quantile", "threshold"],
)
def test_saving_changes_no_result_and_a_batch_can_be_replayed(plan):
    result = streamci.estimate(normal, plan, seed=2, save_samples="runs.csv")
    assert result == streamci.estimate(normal, plan, seed=2)
    saved = np.loadtxt("runs.csv", delimiter=",", skiprows=1)
    assert len(saved) == result.n_total
    batch = saved[saved[:, 1] == saved[-1, 1]]
    assert batch[:, 2].tolist() == normal(len(batch), np.random.default_rng(int(batch[0, 1]))).tolist()
    if plan.rule == "auto" and not plan.quantile:
        assert saved[:, 2].mean() == pytest.approx(result.sample_estimate, rel=1e-13)


@pytest.mark.parametrize("policy", ["skip", 5])
def test_a_failed_run_is_nan(policy):
    plan = Plan(max_samples=60, on_failure=policy)
    result = streamci.estimate(per_seed(lambda s: simulate(s) / (s % 2)), plan, seed=1, save_samples="runs.csv")
    assert [row["value"] == "nan" for row in rows()] == [int(row["seed"]) % 2 == 0 for row in rows()]
    assert sum(row["value"] == "nan" for row in rows()) == result.n_failed > 0


def test_failures_that_are_taken_back_are_not_saved():
    plan, options = Plan(max_samples=40, on_failure="skip"), {"checkpoint": "run.json", "save_samples": "runs.csv"}
    with pytest.raises(streamci.ProtocolError, match="broken"):
        streamci.estimate(breaks_after(10), plan, seed=1, **options)
    streamci.estimate(per_seed(simulate), plan, **options)
    assert [(int(row["streamci_id"]), float(row["value"])) for row in rows()] == [
        (number, simulate(int(row["seed"]))) for number, row in zip(range(1, 41), rows(), strict=True)
    ]


KILLED = """
import random, sys, time, streamci.run.session

streamci.run.session._SAVE_SECONDS = 0.2
def simulate(seed):
    time.sleep(float(sys.argv[1]))
    return random.Random(seed).random() / (seed % 3 > 0)
from concurrent.futures import ThreadPoolExecutor
plan = streamci.Plan(max_samples=300, on_failure="skip")
name = sys.argv[2]
streamci.estimate(
    streamci.per_seed(simulate), plan, seed=1, executor=ThreadPoolExecutor(3), checkpoint=name + ".json",
    save_samples=name + ".csv",
)
"""


@pytest.mark.slow
def test_kills_leave_the_file_of_a_run_that_was_never_killed():
    subprocess.run([sys.executable, "-c", KILLED, "0", "whole"], check=True)
    were_ahead = 0
    for _ in range(3):
        before = saved_count("runs.json")
        with subprocess.Popen([sys.executable, "-c", KILLED, "0.05", "runs"]) as process:
            eventually(lambda before=before: saved_count("runs.json") > before)
            size = Path("runs.csv").stat().st_size
            eventually(lambda size=size: Path("runs.csv").stat().st_size > size)
            process.kill()
        assert process.returncode == -signal.SIGKILL
        were_ahead += sum(row["value"] != "nan" for row in rows()) > saved_count("runs.json")
    assert were_ahead
    with open("runs.csv", "a") as file:
        file.write("99,12345,0.1")
    subprocess.run([sys.executable, "-c", KILLED, "0", "runs"], check=True)
    assert Path("runs.csv").read_bytes() == Path("whole.csv").read_bytes()


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file():
    def peak(**options):
        tracemalloc.start()
        streamci.estimate(normal, Plan(max_samples=60_000), seed=1, batch_size=500, **options)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    # The values alone, with no text, would take 480,000 bytes.
    assert peak() + 200_000 > peak(save_samples="runs.csv")


def test_a_study_saves_its_parameters_and_text_stays_text():
    names = ["=HYPERLINK(1)", "-x", 'a,"b"\nc', "-1.5"]
    table = streamci.sweep(
        per_seed(lambda seed, name: simulate(seed)), {"name": names}, Plan(max_samples=40), save_samples="runs.csv"
    )
    assert list(rows()[0]) == ["streamci_id", "seed", "name", "value"]
    for cell, result in zip(["'=HYPERLINK(1)", "'-x", *names[2:]], table.results, strict=True):
        own = [row for row in rows() if row["name"] == cell]
        assert [int(row["streamci_id"]) for row in own] == list(range(1, 41))
        assert np.mean([float(row["value"]) for row in own]) == pytest.approx(result.sample_estimate)


def test_unpaired_variants_have_a_seed_each():
    streamci.compare(per_seed(simulate), per_seed(simulate), Plan(max_samples=40), save_samples="runs.csv")
    assert all(float(r["a"]) == simulate(int(r["seed"])) != float(r["b"]) == simulate(int(r["seed_b"])) for r in rows())


@pytest.mark.slow
def test_the_command_saves_the_samples_of_a_program():
    result = result_of("run", "--max-samples", 500, "--workers", 2, "--save-samples", "runs.csv", "--", *sampler())
    assert np.mean([float(row["value"]) for row in rows()]) == pytest.approx(result["sample_estimate"])
    assert "applies to a program" in support.streamci("run", "--save-samples", "more.csv", "runs.csv").stderr

    variants = "--variant", 1, "--variant", 2, "--batch-size", 1, "--max-samples", 3, "--save-samples", "pairs.csv"
    support.streamci("compare", *variants, "--", "sh", "-c", "echo {seed} # {n} {variant}")
    assert [(float(r["1"]), float(r["2"])) for r in rows("pairs.csv")] == [
        (int(r["seed_1"]), int(r["seed_2"])) for r in rows("pairs.csv")
    ]
    assert len(rows("pairs.csv")) == 3


@pytest.mark.parametrize("count", [0, 20])
def test_no_file_is_overwritten_but_the_run_s_own(count):
    streamci.estimate(per_seed(simulate), PLAN, seed=2, save_samples="other.csv")
    foreign = Path("other.csv").read_bytes()
    with pytest.raises(StateError, match="not overwritten"):
        streamci.estimate(per_seed(simulate), PLAN, seed=2, save_samples="other.csv")
    stopped(count, save_samples="runs.csv")
    with pytest.raises(StateError, match="not touched"):
        streamci.estimate(per_seed(simulate), PLAN, checkpoint="run.json", save_samples="other.csv")
    assert Path("other.csv").read_bytes() == foreign

    Path("runs.csv").rename("moved.csv")
    result = streamci.estimate(per_seed(simulate), PLAN, checkpoint="run.json", save_samples="moved.csv")
    assert (len(rows("moved.csv")), result.warnings) == (result.n_total, ())


def test_runs_are_not_left_out_of_the_file_in_silence():
    stopped(save_samples="runs.csv")
    support.assert_fits_schema("run.json")
    with pytest.raises(StateError, match="saves its samples in"):
        streamci.estimate(per_seed(simulate), PLAN, checkpoint="run.json")
    Path("runs.csv").unlink()
    stopped(5)
    with pytest.warns(StreamCIWarning, match="25 runs were counted earlier"):
        streamci.estimate(per_seed(simulate), PLAN, checkpoint="run.json", save_samples="rest.csv")
    assert rows("rest.csv")[0]["streamci_id"] == "26"


@pytest.mark.slow
def test_a_full_disk_leaves_a_state_that_agrees_with_the_file():
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))\n"
    done = subprocess.run([sys.executable, "-B", "-c", limit + KILLED, "0.004", "runs"], capture_output=True, text=True)
    assert "Cannot save the samples in runs.csv" in done.stderr
    subprocess.run([sys.executable, "-c", KILLED, "0", "runs"], check=True)
    assert [int(row["streamci_id"]) for row in rows()] == list(range(1, len(rows()) + 1))
    assert sum(row["value"] != "nan" for row in rows()) == 300


def test_mistakes_are_named():
    with pytest.raises(SampleError, match="is a summary"):
        streamci.estimate(lambda n, rng: Moments.of(normal(n, rng)), PLAN, save_samples="runs.csv")
    with pytest.raises(PlanError, match="two columns named seed"):
        streamci.estimate(normal, Plan(max_samples=50, outputs=("seed", "b")), save_samples="runs.csv")
    with pytest.raises(PlanError, match="state file"):
        streamci.estimate(normal, PLAN, checkpoint="same", save_samples="same")
    with pytest.raises(PlanError, match="name of a file"):
        streamci.estimate(normal, PLAN, save_samples=True)
    with pytest.raises(StateError, match="No such file"):
        streamci.estimate(normal, PLAN, save_samples="absent/runs.csv")
