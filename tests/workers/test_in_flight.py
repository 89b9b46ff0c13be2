"""`serve --in-flight` and the `event` lines, against samplers that answer in the worst orders."""

import contextlib
import json
import random
import socket
import struct
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, eventually, result_of, sampler, start, streamci

from streamci.tickets.requests import LostRequestError, Request, SampleRules
from streamci.workers.codec import MAX_LINE, Decoder, ReplySplitter

CASES = sorted((ROOT / "spec/conformance/in-flight").glob("*/*.reply"))
AUTO = ["--rule", "auto", "--abs-tol", 0.1, "--seed", 5]


def split(pieces):
    """The fault's code, or else each request's count and mean."""
    out = {each.id: each for each in (Request(2, 111, 0), Request(1, 222, 1), Request(1, 333, 2))}
    splitter, found = ReplySplitter(1), {}
    try:
        for piece in pieces:
            splitter.add(piece)
            while whole := splitter.next_reply(out):
                decoder = Decoder(SampleRules(1, None))
                decoder.expect(out.pop(whole[0]))
                summary = decoder.feed(whole[1]).summary
                found[whole[0]] = summary.count, summary.mean
    except LostRequestError as error:
        return error.code
    return "truncated" if out else found


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.parent.name}/{case.stem}")
def test_conformance_case(case):
    data, code = case.read_bytes(), case.parent.name
    expected = {0: (2, -0.25), 1: (1, 0.25), 2: (1, 4.25)} if code == "accept" else code
    assert split([data]) == split(bytes([byte]) for byte in data) == expected


@given(st.sampled_from([b"\nend 1\n?", b"error\n\n?", b"\n\n\n\n\n\n\n?", b"binary ?"]), st.integers(0, 40))
def test_a_binary_block_may_look_like_any_line(block, cut):
    data = b"binary 1\n" + block + b"end 2\n0.25\nend 1\n1.5\n-2\nend 0\n"
    assert split([data[:cut], data[cut:]])[2] == (1, *struct.unpack("<d", block))


@pytest.mark.parametrize(
    ("piece", "code"), [(b"1" * 65_536, "line_too_long"), (b"1\n" * 32_768, "too_many")], ids=["line", "reply"]
)
def test_an_endless_reply_is_refused_early(piece, code):
    pieces = iter([piece] * 1000)
    assert split(pieces) == code
    assert (1000 - len(list(pieces))) * 65_536 <= 2 * MAX_LINE + 65_536


def normal(count, seed):
    """The samples of tests/programs/sampler.py."""
    rng = random.Random(seed)
    return "".join(f"{rng.gauss(3, 1)!r}\n" for _ in range(count))


class Threads:
    """Answers each request on a thread of its own, and keeps what it was sent."""

    def __init__(self, draw=normal, pause=lambda count, seed: seed % 7 / 1000):
        self.draw, self.pause, self.lock = draw, pause, threading.Lock()
        self.needs, self.events, self.last, self.out, self.most = [], [], None, 0, 0

    def serve(self, requests, replies):
        with ThreadPoolExecutor(128) as pool:
            for self.last in requests:
                word, _, rest = self.last.partition(" ")
                if word == "need":
                    self.needs.append(tuple(map(int, rest.split())))
                    with self.lock:
                        self.out += 1
                        self.most = max(self.most, self.out)
                    pool.submit(self.answer, replies, *self.needs[-1])
                elif word == "event":
                    self.events.append(json.loads(rest))
        with contextlib.suppress(OSError):
            replies.close()
        return self

    def answer(self, replies, count, seed, request):
        time.sleep(self.pause(count, seed))
        with self.lock, contextlib.suppress(OSError):
            self.out -= 1
            print(f"{self.draw(count, seed)}end {request}", file=replies, flush=True)

    def as_parent(self, *flags):
        with start("serve", "--stdio", *flags, stdin=subprocess.PIPE, text=True) as child:
            self.serve(child.stdout, child.stdin)
            self.log, self.status = child.stderr.read(), child.wait()
        return self

    def join(self, path):
        with socket.socket(socket.AF_UNIX) as connection:
            eventually(lambda: connection.connect_ex(path) == 0)
            return self.serve(connection.makefile("r"), connection.makefile("w"))

    @property
    def result(self):
        assert self.events[-1]["event"] == "result"
        return {key: value for key, value in self.events[-1].items() if key not in ("event", "time")}


@pytest.fixture(scope="module")
def one_at_a_time():
    return result_of("run", *AUTO, "--", *sampler())


@pytest.mark.slow
def test_replies_in_any_order_give_the_result_of_one_request_at_a_time(one_at_a_time):
    parent = Threads().as_parent(*AUTO, "--in-flight", 64, "--events", "-")
    assert (parent.status, parent.result) == (0, one_at_a_time)
    assert parent.last.startswith("done converged")
    # Some seed was withdrawn and asked for with another count, and still no id came twice.
    assert len({(count, seed) for count, seed, _ in parent.needs}) > len({seed for _, seed, _ in parent.needs})
    assert [request for *_, request in parent.needs] == list(range(len(parent.needs)))
    assert parent.most <= 64


@pytest.mark.slow
def test_64_threads_are_all_used_and_hear_the_decision_that_slow_failures_would_hide():
    def fails(seed):
        return random.Random(seed).random() < 0.03

    parent = Threads(lambda _, seed: f"{fails(seed):d}\n", lambda _, seed: 0.5 if fails(seed) else 0.1)
    parent.as_parent(
        "--pass-fail", "--threshold", 0.01, "--batch-size", 1, "--seed", 1, "--in-flight", 64, "--events", "-"
    )
    assert (parent.most, parent.result["decision"]) == (64, "above")
    assert parent.result["low"] < 0.03 < parent.result["high"]
    assert [event["event"] for event in parent.events].count("progress") >= 2


@pytest.mark.slow
def test_an_error_line_fails_the_request_that_it_names():
    def draw(count, seed):
        return "error no mesh\n" if seed % 5 == 0 else normal(count, seed)

    flags = ["--max-samples", 200, "--rule", "auto", "--batch-size", 1, "--seed", 2, "--in-flight", 16, "--events", "-"]
    parent = Threads(draw).as_parent(*flags, "--on-failure", -50)
    values = [-50 if seed % 5 == 0 else float(normal(1, seed)) for _, seed, _ in parent.needs]
    assert parent.result["n_failed"] == values.count(-50) > 20
    assert parent.result["sample_estimate"] == pytest.approx(sum(values) / 200)

    first = next(seed for _, seed, _ in parent.needs if seed % 5 == 0)
    stopped = Threads(draw, lambda _, seed: 0.3 * (seed == first)).as_parent(*flags)
    assert (stopped.status, stopped.events[-1]["event"]) == (1, "error")
    assert all(words in stopped.events[-1]["message"] for words in (f"seed {first})", "no mesh", "--on-failure"))


@pytest.mark.slow
def test_a_sampler_that_writes_far_more_than_a_pipe_holds_before_it_reads_is_not_stuck():
    flags = ["--max-samples", 1024 * 300, "--batch-size", 300, "--in-flight", 1024, "--events", "-", "--json"]
    with start("serve", "--stdio", "--rule", "auto", *flags, stdin=subprocess.PIPE, text=True, pipesize=4096) as child:
        for line in child.stdout:
            if line.startswith("need"):
                count, seed, request = map(int, line.split()[1:])
                print(f"{normal(count, seed)}end {request}", file=child.stdin, flush=True)
        child.stdin.close()
        assert json.loads(child.stderr.read().splitlines()[-1])["n_total"] == 1024 * 300


@pytest.mark.slow
def test_a_parent_that_leaves_or_hangs_loses_only_the_requests_that_are_out(tmp_path, one_at_a_time):
    flags = [*AUTO, "--in-flight", 8, "--state", tmp_path / "run.json", "--events", "-"]
    left = streamci("serve", "--stdio", *flags, input="")
    assert (left.returncode, left.stdout.splitlines()[-1].split()[:2]) == (3, ["done", "incomplete"])
    hung = Threads(pause=lambda count, _: 2.0 * (count > 2)).as_parent(*flags, "--timeout", 1)
    assert (hung.status, hung.events[-1]["message"].count("[timeout]")) == (1, 1)
    assert Threads().as_parent(*flags).result == one_at_a_time
    again = Threads().as_parent(*flags)
    assert (again.result, again.needs, again.last.split()[:2]) == (one_at_a_time, [], ["done", "converged"])


@pytest.mark.slow
def test_the_requests_of_a_dropped_worker_go_to_the_others(tmp_path, monkeypatch, one_at_a_time):
    monkeypatch.chdir(tmp_path)
    with start("serve", "--listen", "run.sock", *AUTO, "--in-flight", 8, "--events", "-") as server:
        broken = Threads(lambda count, seed: normal(count + 1, seed)).join("run.sock")
        with ThreadPoolExecutor() as pool:
            workers = list(pool.map(lambda _: Threads().join("run.sock"), range(2)))
        server.communicate()
    assert server.returncode == 0
    assert broken.last.startswith("error The sampler sent more than")
    assert [(worker.result, worker.most <= 8) for worker in workers] == [(one_at_a_time, True)] * 2


@pytest.mark.slow
@pytest.mark.parametrize(("name", "value"), [("decided", "1"), ("doubted", "0"), ("error", "nan")])
def test_the_event_lines_are_those_of_the_conformance_case(name, value):
    def outline(lines):
        words = [line.split(" ", 1) for line in lines]
        events = [json.loads(rest) for word, rest in words if word == "event"]
        return words[-1][0], {event["event"]: set(event) for event in events}

    plan = ["--max-samples", 200, "--rule", "auto"] if name == "doubted" else ["--pass-fail", "--threshold", 0.1]
    parent = Threads(lambda count, _: f"{value}\n" * count).as_parent(
        *plan, "--batch-size", 100, "--seed", 1, "--events", "-"
    )
    last, fields = outline((ROOT / f"spec/conformance/events/{name}.lines").read_text().splitlines())
    now = {event["event"]: set(event) for event in parent.events}
    assert (parent.last.split()[0], now.keys()) == (last, fields.keys())
    assert all(fields[kind] <= now[kind] for kind in fields)


@pytest.mark.slow
def test_progress_does_not_pile_up_for_a_sampler_that_is_busy():
    with start(
        "serve", "--stdio", *AUTO, "--events", "-", "--max-time", 3.5, stdin=subprocess.PIPE, text=True
    ) as child:
        lines = child.stdout.readlines()
    assert [line.split()[0] for line in lines] == ["event", "need", "event", "done"]
