"""`--events` and `progress=f`."""

import json
import time

import pytest
from support import result_of, sampler, streamci

from streamci import Estimator, Plan, PlanError, StreamCIWarning, estimate
from streamci.run.events import Event, event_log

AUTO = ["--rule", "auto", "--seed", 1]


def events_in(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.mark.slow
def test_a_log_has_progress_each_warning_once_and_the_result_and_is_added_to(tmp_path):
    log = tmp_path / "events.jsonl"
    result = result_of("run", "--rule", "auto", "--max-samples", 200, "--events", log, input="0\n" * 200)
    *earlier, last = events_in(log.read_text())
    assert [event.get("code") for event in earlier if event["event"] != "progress"] == ["zero_variance"]
    assert last == {"event": "result", "time": pytest.approx(time.time(), abs=60)} | result

    failed = streamci("run", *AUTO, "--abs-tol", 1, "--events", log, "--", *sampler("error"))
    *kept, first, error = events_in(log.read_text())
    assert (kept, first["event"], error["event"]) == ([*earlier, last], "progress", "error")
    assert "the mesh did not converge" in error["message"]
    assert error["message"] in failed.stderr


@pytest.mark.slow
def test_on_standard_output_events_stand_alone():
    done = streamci("run", *AUTO, "--abs-tol", 1, "--events", "-", "--", *sampler())
    assert events_in(done.stdout)[-1]["status"] == "converged"
    assert "mean = " in done.stderr


def test_a_log_never_spoils_another_file_and_never_ends_a_run(tmp_path):
    event, notes = Event("warning", StreamCIWarning("code", "Two\nlines é")), []
    (data := tmp_path / "data.csv").write_text("1\n2\n")
    for path in (data, tmp_path / "no/folder"):
        with pytest.raises(PlanError, match="Choose another file"), event_log(str(path), notes.append):
            pass
    assert data.read_text() == "1\n2\n"

    (cut := tmp_path / "cut.jsonl").write_text('{"event": "progr')
    for path in (cut, "/dev/full"):
        with event_log(str(path), notes.append) as write:
            write(event)
    assert json.loads(cut.read_text().splitlines()[1])["message"] == "Two\nlines é"
    assert ["goes on without them" in note for note in notes] == [True]


def test_a_function_hears_of_progress_about_once_a_second_and_of_the_result(capsys):
    def slow(n, rng):
        time.sleep(0.02)
        return rng.random(n)

    heard = []
    result = estimate(slow, Plan(rule="auto"), batch_size=10, max_time=2.5, progress=heard.append)
    assert 2 <= len(heard) <= 5
    assert (heard[0].n_total, heard[-1], capsys.readouterr().err) == (0, result, "")


def test_an_exception_in_the_function_stops_the_run_saved(tmp_path):
    def enough(result):
        if result.n_total:
            raise LookupError

    with pytest.raises(LookupError):
        estimate(
            lambda n, rng: rng.random(n),
            Plan(rule="auto"),
            batch_size=10,
            max_time=30,
            checkpoint=tmp_path / "run",
            progress=enough,
        )
    assert Estimator.from_json((tmp_path / "run").read_text()).current.n_total > 0
