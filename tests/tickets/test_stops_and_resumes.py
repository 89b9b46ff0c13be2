"""No run's own value, duration or crash decides whether it counts, wherever the stops and resumes fall."""

import math
import random
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import eventually, result_of, saved_count, start, streamci
from ticket_support import book_of

from streamci import Plan, ProtocolError, estimate
from streamci.machine import snapshot
from streamci.machine.run import Run
from streamci.report.reporting import report
from streamci.studies.opening import resumed, started
from streamci.studies.reporting import report_study
from streamci.tickets.ledger import refine_run
from streamci.tickets.requests import Collector

RARE = 0.02


def draw(request):
    return np.random.default_rng(request.seed).random((request.count, 1))


def reply_to(request, book):
    collector = Collector(request, book.rules)
    collector.add(draw(request))
    return collector.reply()


def saved_and_loaded(run):
    return Run(snapshot.loads(snapshot.dumps(run.snapshot())))


def work_for(book, seconds, workers, rng, asked):
    """On a simulated clock. A rare value is a thousand times as slow, and half the time it kills its worker."""
    now, busy = 0.0, []
    while not book.job.done:
        while len(busy) < workers and (request := book.take()):
            asked.setdefault(request.id, []).append(request)
            duration = 1 + 0.01 * request.count + 10 * int((draw(request) < RARE).sum())
            busy.append((now + duration, duration, request))
        busy.sort(key=lambda each: each[0])
        now, duration, request = busy.pop(0)
        if now > seconds:
            return
        if (draw(request) < RARE).any() and rng.random() < 0.5:
            book.lose(request)
            continue
        if start_up := book.ledger_of(request).start_up:
            start_up.learn(request.count, duration)
        book.complete(request, reply_to(request, book))


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.sampled_from([Plan(), Plan(bounds=(0, 1)), Plan(quantile=0.5), Plan(threshold=0.5)]),
    st.integers(0, 10**6),
    st.lists(
        st.tuples(st.floats(1, 80), st.integers(1, 6), st.sampled_from([None, None, 1, 7])), min_size=2, max_size=8
    ),
)
def test_every_request_that_was_out_counts_as_it_was_first_asked(plan, seed, turns):
    run, rng, asked, sizes = Run.start(plan, seed), random.Random(seed), {}, []
    for seconds, workers, batch_size in turns:
        work_for(book_of(run, batch_size, starts_are_slow=True), seconds, workers, rng, asked)
        run = saved_and_loaded(run)
    assert all(len(set(requests)) == 1 for requests in asked.values())
    # The samples that count are those of the first requests, with none left out.
    result = report(run.snapshot())
    while sum(map(len, sizes)) < result.n_total:
        sizes.append(draw(asked[len(sizes)][0]))
    assert sum(map(len, sizes)) == result.n_total + result.n_unused
    if sizes and not result.n_unused:
        assert run.state.procedure.samples.mean == pytest.approx(np.concatenate(sizes).mean())


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.sampled_from([Plan(abs_tol=0.05, rule="auto", kurtosis_max=4), Plan(abs_tol=0.08, bounds=(0, 1))]),
    st.integers(0, 10**6),
    st.integers(1, 12),
)
def test_slow_and_crashing_values_with_stops_anywhere_give_the_result_of_one_faultless_worker(plan, seed, workers):
    run, rng, faultless = (
        Run.start(plan, seed),
        random.Random(seed),
        book_of(Run.start(plan, seed), starts_are_slow=True),
    )
    while not run.done:
        work_for(book_of(run, starts_are_slow=True), rng.uniform(1, 100), workers, rng, {})
        run = saved_and_loaded(run)
    for request in iter(faultless.take, None):
        faultless.complete(request, reply_to(request, faultless))
    assert report(run.snapshot()) == report(faultless.job.snapshot())


@pytest.mark.parametrize("rule", ["auto", "tight"])
def test_a_smaller_batch_size_does_not_erase_the_failure_that_stopped_the_run(rule, tmp_path):
    def sampler(n, rng):
        values = rng.random(n)
        return np.where(values < 0.002, np.nan, values)

    plan, messages = Plan(abs_tol=0.01, rule=rule), []
    for batch_size in (200, 1):
        with pytest.raises(ValueError, match="is nan") as stop:
            estimate(sampler, plan, seed=1, batch_size=batch_size, checkpoint=tmp_path / "run.json")
        messages.append(str(stop.value))
    assert messages[0] == messages[1]
    assert "keeps its size" in stop.value.__notes__[0]


def test_a_request_that_cannot_keep_its_size_draws_a_doubt():
    run = Run.start(Plan(), 1)
    book_of(run, 9).take()
    book = book_of(saved_and_loaded(run), 1, is_one_run_each=True)
    assert book.take().count == 1
    assert [warning.code for warning in report(book.job.snapshot()).warnings] == ["samples_replaced"]


def test_an_error_that_waited_at_a_stop_is_met_again():
    book = book_of(Run.start(Plan(), 1), 5)
    _, second = book.take(), book.take()
    book.stop_at(second, ProtocolError("It crashed."))
    resumed = book_of(saved_and_loaded(book.job), 1)
    assert [resumed.take().count for _ in range(3)] == [5, 5, 1]


@pytest.mark.parametrize(("old", "new"), [("skip", 100.0), (100.0, "skip"), (0.0, 100.0)])
def test_failed_runs_that_waited_at_a_stop_come_under_a_new_policy(old, new):
    def answer(book, request):
        if request.id % 2:
            book.fail(request, ProtocolError("It crashed."))
        else:
            book.complete(request, reply_to(request, book))

    def finished(run):
        book = book_of(run, 1)
        for request in iter(book.take, None):
            answer(book, request)
        return report(run.snapshot())

    book = book_of(Run.start(Plan(rule="auto", max_samples=20, on_failure=old), 1), 1)
    _, *later = (book.take() for _ in range(6))
    for request in later:
        answer(book, request)
    run = saved_and_loaded(book.job)
    refine_run(run, {"on_failure": new})
    assert finished(saved_and_loaded(run)) == finished(Run.start(Plan(rule="auto", max_samples=20, on_failure=new), 1))


def test_a_refined_race_does_not_depend_on_the_work_that_was_ahead_at_its_end():
    def refined(workers):
        race = started({"abs_tol": 0.3, "max_samples": 1000}, {"scenarios": {"x": [1, 2]}, "goal": "largest"})
        race.set_seed(1)
        work_for(book_of(race), math.inf, workers, random.Random(1), {})
        race = resumed(race.snapshot(), {"abs_tol": 0.1, "max_samples": 10_000}, {}, "race", refine=True)
        work_for(book_of(race), math.inf, workers, random.Random(1), {})
        return report_study(race.snapshot())

    assert refined(16) == refined(1)


# Its requests are logged. The first that is for over 20 runs hangs, until the file `go` exists.
HANGS = """
import os, random, sys, time
print(*sys.argv[1:], file=open("asked", "a"), flush=True)
if int(sys.argv[1]) > 20 and not os.path.exists("go"):
    open("hanging", "w")
    time.sleep(60)
rng = random.Random(*map(int, sys.argv[2:]))
print(*(rng.random() for _ in range(int(sys.argv[1]))), sep="\\n")
"""


@pytest.mark.slow
@pytest.mark.parametrize("placeholders", [["{n}", "{seed}"], ["{n}"]], ids=["seeded", "unseeded"])
@pytest.mark.parametrize("stop", ["kill", "terminate"])
def test_a_program_that_was_cut_off_is_asked_the_same_again_or_doubted(stop, placeholders, tmp_path):
    (tmp_path / "hangs.py").write_text(HANGS)
    program = ["--state", "run.json", "--", sys.executable, "-S", "hangs.py", *placeholders]
    with start("run", *program, cwd=tmp_path) as process:
        eventually((tmp_path / "hanging").exists)
        getattr(process, stop)()
    before = (tmp_path / "asked").read_text().splitlines()
    assert saved_count(tmp_path / "run.json") == sum(int(line.split()[0]) for line in before[:-1])
    (tmp_path / "go").touch()
    result = result_of("run", "--max-time", 4, *program, cwd=tmp_path)
    assert (tmp_path / "asked").read_text().splitlines()[len(before)] == before[-1]
    assert ("samples_replaced" in [each["code"] for each in result["warnings"]]) == ("{seed}" not in placeholders)
    assert result["status"] == "complete"
    assert streamci("status", "run.json", cwd=tmp_path).returncode == 0
