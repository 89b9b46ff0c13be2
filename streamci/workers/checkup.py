"""Puts a sampler through a few requests, to name its mistakes before a run depends on it."""

import contextlib
import time
from collections.abc import Iterator
from typing import Literal, NamedTuple

from streamci import posix
from streamci.errors import ProtocolError, SampleError
from streamci.samples.moments import extremes
from streamci.tickets.requests import LostRequestError, Reply, Request
from streamci.tickets.schedule import request_seed
from streamci.workers import codec
from streamci.workers.command import Command
from streamci.workers.connection import WireWorker
from streamci.workers.faults import located
from streamci.workers.program import Program
from streamci.workers.worker import GRACE_SECONDS, Patience

# Counts are tried in turn while the sampler stays quick.
_COUNTS = (2, 9, 100, 5000)
_QUICK_SECONDS = 2.0
# Enough samples to overflow any output buffer.
_FLOOD = 100_000
_MAX_STARTS = 9
_FIRST = Request(1, request_seed(0, 0), 0)


class Finding(NamedTuple):
    """The outcome of one check."""

    name: str
    outcome: Literal["ok", "failed", "unsure"]
    message: str


def examine(command: Command, timeout: float) -> Iterator[Finding]:
    """Each finding as soon as it is known."""
    posix.require("Running a program")
    patience = Patience(timeout)
    try:
        start = time.monotonic()
        _answers(command, [_FIRST], patience)
        allowance = GRACE_SECONDS + 3 * (time.monotonic() - start)
        seeding = _seeding(command, patience)
    except (ProtocolError, SampleError) as error:
        yield Finding("framing", "failed", str(error))
        return
    yield Finding("framing", "ok", "It sends as many samples as it is asked for, and nothing else.")
    if command.speaks_protocol:
        yield _flushing(command, allowance)
    yield seeding


def _answers(command: Command, requests: list[Request], patience: Patience) -> list[Reply]:
    """A sampler gets all the requests and then the end of its input, so that no buffer can hide its replies."""
    replies: list[Reply] = []
    try:
        if not command.speaks_protocol:
            replies.extend(Program(command).answer(request, patience) for request in requests)
            return replies
        decoder = codec.Decoder(command.shape)
        with command.started(_FIRST) as child:
            child.write(b"".join(map(codec.encode_need, requests)), patience)
            child.end_input()
            for request in requests:
                decoder.expect(request)
                try:
                    replies.append(child.reply(decoder, patience))
                except LostRequestError as error:
                    advice = _advice(error.code, decoder.received == request.count, bool(replies))
                    raise child.explain(error.code, f"{error}{advice}") from None
    except SampleError as error:
        raise located(error, requests[len(replies)]) from None
    return replies


def _advice(code: str, has_all_samples: bool, answered_before: bool) -> str:
    if code in ("truncated", "timeout") and has_all_samples:
        return " After the samples it must send the line `end <id>`."
    if code == "truncated":
        return " It must answer " + ("every `need` line, not only the first." if answered_before else "`need` lines.")
    return " Raise --timeout if it is only slow." if code == "timeout" else ""


def _flushing(command: Command, allowance: float) -> Finding:
    with command.started(_FIRST) as child, contextlib.suppress(LostRequestError):
        wire = WireWorker(child, command.shape, Patience(allowance))
        for number in range(2):
            wire.ask(Request(1, request_seed(0, number), number))
        return Finding("flushing", "ok", "It answers each request as it comes.")
    with command.started(_FIRST) as child, contextlib.suppress(LostRequestError):
        child.write(codec.encode_need(Request(_FLOOD, request_seed(0, 0), 0)), Patience(allowance))
        if next(child.chunks(Patience(allowance)), None):
            return Finding(
                "flushing",
                "failed",
                "It does not flush: a short reply stays in its output buffer. Flush standard output after each `end` "
                "line: fflush(stdout) in C, flush(6) in Fortran, fflush() in awk, flush=True in Python.",
            )
    return Finding(
        "flushing",
        "failed",
        "It buffers its input: it answers only once its input has ended. Read one line at a time (mawk needs "
        "-W interactive), and flush standard output after each `end` line.",
    )


def _seeding(command: Command, patience: Patience) -> Finding:
    """Asks for one set of seeds, then another, then the first again in this process and in a new one."""
    for count in _COUNTS:
        start = time.monotonic()
        size, each = (1, min(count, _MAX_STARTS)) if command.one_sample_a_run else (count, 1)
        seeds = [request_seed(count, number) for number in range(2 * each)]
        requests = [Request(size, seed, number) for number, seed in enumerate(seeds + seeds[:each])]
        summaries = [reply.summary for reply in _answers(command, requests, patience)]
        first, other, again = summaries[:each], summaries[each : 2 * each], summaries[2 * each :]
        anew = (
            [reply.summary for reply in _answers(command, requests[each : 2 * each], patience)] if each == 1 else other
        )
        if command.takes_seed and (first != again or other != anew):
            return Finding(
                "seed",
                "failed",
                "It ignores its seed: the same seed gave different samples. Seed the generator afresh from each "
                "request, and draw on nothing else. In mawk write srand($3 + 0), not srand($3).",
            )
        if time.monotonic() - start > _QUICK_SECONDS or (first != other and size * each >= _MAX_STARTS):
            break
    if first != other:
        if command.takes_seed:
            return Finding("seed", "ok", "The same seed gives the same samples, and another seed gives others.")
        return Finding("seed", "unsure", "The command has no {seed}, so a run cannot be repeated.")
    if not (together := sum(first[1:], first[0])).count:
        return Finding("seed", "unsure", "Every run failed.")
    values = set(extremes(together).ravel().tolist())
    if all(value.is_integer() for value in values) and (len(values) == 1 or size * each < 100):
        return Finding(
            "seed", "unsure", "Different seeds gave the same samples, but so few whole numbers may agree by chance."
        )
    return Finding(
        "seed",
        "failed",
        "It ignores its seed: different seeds gave the same samples. Unless nearly every run gives one value, seed the "
        "generator from each request. In mawk write srand($3 + 0), not srand($3).",
    )
