"""A repeated stretch puts the result in doubt, whatever the source of the samples."""

import json
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest
from distributions import codes
from support import EXAMPLES, result_of, start
from ticket_support import book_of

import streamci
from streamci import Estimator, Moments, Plan
from streamci.files.digests import InputDigest
from streamci.machine import snapshot
from streamci.machine.run import Run
from streamci.machine.state import RunState
from streamci.tickets.requests import Collector, SampleRules
from streamci.watches.stretches import REACH

pytestmark = pytest.mark.filterwarnings("ignore::streamci.StreamCIWarning")

# Every reply opens with samples of its own, and goes on with a stream that ignores the seed.
HALF_SEEDED = """
import random, sys
def draw(count, seed):
    own, shared = random.Random(int(seed)), random.Random(0)
    for index in range(int(count)):
        print((own if index < 40 else shared).random())
if sys.argv[1:]:
    draw(*sys.argv[1:])
else:
    for line in sys.stdin:
        word, count, seed, request, *_ = line.split()
        if word == "need":
            draw(count, seed)
            print("end", request, flush=True)
"""


def half_seeded(n, rng):
    return np.concatenate([rng.random(40), np.random.default_rng(0).random(n)])[:n]


def jobs(*seeds, size=100):
    return np.concatenate([np.random.default_rng(seed).random(size) for seed in seeds])


def write(path, samples):
    np.savetxt(path, samples)
    return path


def repeat_messages(printed):
    return [each["message"] for each in printed["warnings"] if each["code"] == "repeated_samples"]


APPENDED = jobs(1, 2, 3, 4, 2, *range(5, 30))


@pytest.mark.parametrize("question", [{"rule": "tight"}, {"rule": "auto"}, {"quantile": 0.5}], ids=str)
def test_pushed_samples_get_one_warning_in_any_batches(question):
    plan = Plan(abs_tol=1e-3, **question)
    whole, lone, saved = Estimator(plan), Estimator(plan), Estimator(plan)
    whole.push(APPENDED[:600])
    for value in APPENDED[:600].tolist():
        lone.push(value)
    for batch in np.array_split(APPENDED[:600], 35):
        saved.push(batch)
        saved = Estimator.from_json(saved.to_json())
    [warning] = whole.warnings
    assert warning.code == "repeated_samples"
    assert whole.warnings == lone.warnings == saved.warnings


def test_the_warning_names_a_sample_that_is_a_repeat_though_a_summary_came_between():
    estimator = Estimator(Plan(abs_tol=1e-3, rule="published"))
    for batch in (jobs(1, 2), Moments.of(jobs(3, size=5000)), jobs(2)):
        estimator.push(batch)
    # The second mark is of samples 107 to 130.
    assert "up to sample 5,230" in estimator.warnings[0].message


def test_samples_in_hand_are_in_doubt():
    with pytest.warns(streamci.StreamCIWarning, match="came earlier"):
        result = streamci.interval(APPENDED, bounds=(0, 1))
    assert "some samples are repeats" in str(result)
    with warnings.catch_warnings(action="error"):
        assert streamci.interval(jobs(*range(30)), bounds=(0, 1)).warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize("command", [["run", "--abs-tol", 0.05], ["interval"]], ids=["run", "interval"])
def test_jobs_appended_to_one_file(command, tmp_path):
    assert len(repeat_messages(result_of(*command, "--bounds", 0, 1, write(tmp_path / "all.txt", APPENDED)))) == 1


@pytest.mark.slow
def test_interval_knows_an_input_that_is_given_twice(tmp_path):
    def messages(*paths):
        return repeat_messages(result_of("interval", "--bounds", 0, 1, *paths, cwd=tmp_path))

    for name, samples in {"a": jobs(1, size=20), "b": jobs(1, size=30), "c": [0, 1], "d": [0, 1]}.items():
        write(tmp_path / name, samples)
    assert "b begins with the same samples as a." in messages("a", "c", "b")[0]
    assert "./c is the same file as c." in messages("c", "./c")[0]
    assert messages("a", "c", "d") == []


@pytest.mark.slow
def test_a_function_gets_the_same_warning_with_any_workers():
    plan, how = Plan(abs_tol=0.02, bounds=(0, 1)), {"seed": 1, "batch_size": 150}
    alone = streamci.estimate(lambda n, rng: half_seeded(n, rng), plan, **how)
    assert codes(alone) == {"repeated_samples"}
    assert streamci.estimate(lambda n, rng: half_seeded(n, rng), plan, workers=2, **how).warnings == alone.warnings


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [[], ["{n}", "{seed}"]], ids=["protocol", "batches"])
def test_a_program(arguments, tmp_path):
    (tmp_path / "program.py").write_text(HALF_SEEDED)
    flags = ["--abs-tol", 0.05, "--rule", "tight", "--batch-size", 150, "--seed", 1]
    assert repeat_messages(result_of("run", *flags, "--", sys.executable, "-S", tmp_path / "program.py", *arguments))


@pytest.mark.slow
def test_a_worker_on_a_socket(tmp_path):
    (tmp_path / "program.py").write_text(HALF_SEEDED)
    flags = ["--abs-tol", 0.05, "--rule", "tight", "--batch-size", 150, "--seed", 1, "--json"]
    with start("serve", "--listen", "run.sock", *flags, text=True, cwd=tmp_path) as server:
        try:
            address = next(match[1] for line in server.stderr if (match := re.search("listening on (.*)", line)))
            worker = [sys.executable, EXAMPLES / "connect.py", address, sys.executable, "-S", "program.py"]
            subprocess.run(worker, cwd=tmp_path, check=True, capture_output=True, timeout=120)
            assert repeat_messages(json.loads(server.communicate(timeout=60)[0]))
        finally:
            server.kill()


def answered(ledger, request, draw):
    collector = Collector(request, SampleRules())
    collector.add(draw(request.count, np.random.default_rng(request.seed)).reshape(-1, 1))
    ledger.complete(request, collector.reply())


def new_ledger(batch_size):
    plan = Plan(abs_tol=1e-3, rule="published", pilot_size=10**7)
    return book_of(Run(snapshot.Snapshot(RunState.start(plan), seed=5)), batch_size)


def test_replies_that_wait_through_a_restart_are_watched():
    ledger = new_ledger(150)
    first, *later = (ledger.take() for _ in range(3))
    for request in later:
        answered(ledger, request, half_seeded)
    ledger = book_of(Run(snapshot.loads(snapshot.dumps(ledger.job.snapshot()))))
    assert ledger.take() == first
    answered(ledger, first, lambda n, rng: rng.random(n))
    assert ledger.take().id == 3
    assert codes(Estimator.from_json(snapshot.dumps(ledger.job.snapshot()))) == {"repeated_samples"}


def test_replies_that_wait_hold_no_more_symbols_than_are_watched():
    ledger = new_ledger(REACH // 5)
    for request in [ledger.take() for _ in range(12)][1:]:
        answered(ledger, request, lambda n, rng: rng.random(n))
    assert REACH < len(snapshot.dumps(ledger.job.snapshot())) < REACH * 4 / 3


@pytest.mark.parametrize("outputs", [1, 2])
def test_failed_runs_are_not_varied_and_can_be_saved(outputs):
    failed, some_failed = InputDigest(), InputDigest()
    failed.add(np.full((300, outputs), np.nan))
    assert (failed.opening.digest, failed.marks) == (None, (None, None))
    some_failed.add(np.append(np.nan, jobs(1)[1:]).reshape(-1, outputs))
    assert None not in json.loads(json.dumps(some_failed.marks, allow_nan=False))
