"""The wire grammar: requests to bytes, and bytes to replies."""

import math
import re
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from streamci.errors import SampleError
from streamci.formats.numbers import parse_number, parse_plain
from streamci.report.result import Result
from streamci.run.session import Outcome
from streamci.samples.moments import Moments
from streamci.samples.rows import Floats
from streamci.tickets.requests import Collector, LostRequestError, Reply, Request, SampleRules

VERSION = 1
GREETING = f"streamci {VERSION}\n".encode()
MAX_LINE = 1 << 21

_WINDOW = 1 << 16
_KEYWORD = re.compile(rb"[ \t]*(end|error|binary|moments)(?!\S)")
# These pass over whole lines, up to the first that frames a reply and the first that is not blank.
_KEYWORD_LINE = re.compile(rb"(?:(?![ \t]*(?:end|error|binary)\s).*\n)*+(.*\n)")
_FILLED_LINE = re.compile(rb"\s*+(.*\n)")
# No honest reply spends this many bytes on each number.
_NUMBER_BYTES = 512
_SUMMARY_FIELDS = ("mean", "m2", "m3", "m4", "minimum", "maximum")


def encode_need(request: Request) -> bytes:
    return f"need {request.count} {request.seed} {request.id}\n".encode()


def encode_done(result: Outcome) -> bytes:
    if not isinstance(result, Result):
        return f"done {result.status} nan nan\n".encode()
    pairs: list[tuple[float | None, float | None]] = [(result.estimate, result.half_width)]
    if result.outputs:
        pairs = list(zip(result.estimate or (), result.half_width or (), strict=True))
    numbers = " ".join(repr(math.nan if value is None else value) for pair in pairs for value in pair)
    return f"done {result.status} {numbers}\n".encode()


def printable(text: bytes, limit: int = 200) -> str:
    """A sampler's bytes, made safe for a terminal."""
    shown = "".join(c if c.isprintable() else " " for c in text[:limit].decode(errors="replace"))
    return shown.strip() + ("…" if len(text) > limit else "")


class Decoder:
    """Reads one sampler's replies. The outcome depends on the bytes alone, never on how they are split.

    After a fault the stream is out of step, so the decoder and its connection must be dropped. The exception is the
    sampler's own `error` line, which ends a reply.
    """

    def __init__(self, shape: SampleRules) -> None:
        self._shape = shape
        self._data = b""
        self._position = 0
        # The id of a request that was answered with `error`, as its `end` line may still come.
        self._failed_id: int | None = None

    def expect(self, request: Request) -> None:
        self._request = request
        self._collector = Collector(request, self._shape)
        self._binary_rows = 0

    @property
    def received(self) -> int:
        return self._request.count - self._collector.missing

    def feed(self, data: bytes) -> Reply | None:
        """The reply, once it is whole. Bytes after it wait for the next request."""
        self._data, self._position = self._data[self._position :] + data, 0
        while True:
            if self._binary_rows and not self._read_binary():
                return None
            end = self._data.find(b"\n", self._position, self._position + MAX_LINE + 1)
            if end < 0:
                if len(self._data) - self._position > MAX_LINE:
                    self._fail("line_too_long", f"sent a line of over {MAX_LINE:,} bytes. Send one sample a line.")
                return None
            if keyword := _KEYWORD.match(self._data, self._position, end):
                line, self._position = self._data[self._position : end], end + 1
                if reply := self._obey(keyword[1], line):
                    return reply
            else:
                self._read_text(end)

    def close(self) -> NoReturn:
        """The stream ended before the reply did."""
        rest = self._data[self._position :]
        half = f", in the middle of the line {printable(rest)!r}" if rest and not self._binary_rows else ""
        self._fail("truncated", f"stopped after {self.received:,} of {self._request.count:,} samples{half}.")

    def _read_binary(self) -> bool:
        outputs = self._shape.outputs
        rows = min(self._binary_rows, (len(self._data) - self._position) // (8 * outputs))
        self._collector.add(np.frombuffer(self._data, "<f8", rows * outputs, self._position).reshape(-1, outputs))
        self._position += 8 * outputs * rows
        self._binary_rows -= rows
        return not self._binary_rows

    def _read_text(self, first_end: int) -> None:
        window = self._data[self._position : max(first_end + 1, self._position + _WINDOW)]
        lines = window.split(b"\n", max(1, self._collector.missing))[:-1]
        if self._collector.missing and (rows := self._plain_rows(lines)) is not None:
            self._collector.add(rows)
            self._position += sum(map(len, lines)) + len(lines)
            return
        for line in lines:
            if _KEYWORD.match(line):
                return
            self._position += len(line) + 1
            if line.strip():
                self._read_sample(line)

    def _plain_rows(self, lines: list[bytes]) -> Floats | None:
        outputs = self._shape.outputs
        if outputs > 1:
            fields = [line.split() for line in lines]
            if any(len(row) != outputs for row in fields):
                return None
            lines = [field for row in fields for field in row]
        values = parse_plain(lines)
        return None if values is None else values.reshape(-1, outputs)

    def _read_sample(self, line: bytes) -> None:
        try:
            row = _numbers(line.split())
        except ValueError:
            self._fail(
                "not_a_number",
                f"sent {printable(line)!r} where a sample belongs. Standard output is for the protocol alone: "
                "write logs to standard error, and numbers with a decimal point and spaces between.",
            )
        self._make_room(1)
        if len(row) != self._shape.outputs:
            self._fail(
                "wrong_width",
                f"sent {len(row)} numbers in the line {printable(line)!r}, but a sample has {self._shape.outputs}. "
                "Send one sample a line; if it has several outputs, name them with --outputs.",
            )
        self._collector.add(np.array([row]))

    def _obey(self, keyword: bytes, line: bytes) -> Reply | None:
        fields = line.split()[1:]
        failed_id, self._failed_id = self._failed_id, None
        if keyword == b"end" and failed_id is not None and fields == [b"%d" % failed_id] and not self.received:
            return None
        if keyword == b"error":
            # Whatever came with it belongs to this reply, as the next request has not been sent.
            self._failed_id, self._position = self._request.id, self._data.rfind(b"\n") + 1
            self._fail("sampler_error", f"reported an error: {printable(b' '.join(fields), 1000)}")
        if keyword == b"end":
            if fields != [b"%d" % self._request.id]:
                self._fail("wrong_id", f"sent {printable(line)!r} where 'end {self._request.id}' belongs.")
            if self._collector.missing:
                self._fail("too_few", f"sent {self.received:,} samples, not the {self._request.count:,} asked for.")
            return self._collector.reply()
        if not fields or not re.fullmatch(rb"\d{1,19}", fields[0]) or (keyword == b"binary" and len(fields) > 1):
            self._fail("bad_count", f"sent {printable(line)!r}; a whole count of samples must follow the word.")
        count = int(fields[0])
        self._make_room(count)
        if keyword == b"binary":
            self._binary_rows = count
        else:
            self._read_summary(count, fields[1:], line)
        return None

    def _read_summary(self, count: int, fields: list[bytes], line: bytes) -> None:
        try:
            table = np.array(_numbers(fields)).reshape(self._shape.outputs, len(_SUMMARY_FIELDS))
        except ValueError:
            self._fail(
                "bad_summary",
                f"sent {printable(line)!r}; after the count come {' '.join(_SUMMARY_FIELDS)} for each output.",
            )
        if not np.isfinite(table).all():
            raise SampleError(f"The summary {printable(line)!r} is not finite. Make every sample a number.")
        try:
            summary = Moments.from_sums(count=count, **dict(zip(_SUMMARY_FIELDS, table.T, strict=True)))
        except SampleError as error:
            self._fail("bad_summary", f"sent {printable(line)!r}. {error}")
        self._collector.add_summary(summary)

    def _make_room(self, count: int) -> None:
        if count > self._collector.missing:
            self._fail("too_many", f"sent more than the {self._request.count:,} samples asked for.")

    def _fail(self, code: str, what: str) -> NoReturn:
        # A bad value outranks a later fault, as asking again must not make it go away.
        self._collector.settle()
        raise _fault(code, what)


class ReplySplitter:
    """Cuts a stream with several requests out into whole replies, as only a reply's last line says whose it is.

    A fault that it raises leaves the stream out of step. Faults within a reply are for a `Decoder` to find.
    """

    def __init__(self, outputs: int) -> None:
        self._outputs = outputs
        # The bytes from the start of the next reply, and how many of them are known not to end it.
        self._data, self._scanned = bytearray(), 0
        self._is_error = False

    def add(self, data: bytes) -> None:
        self._data += data

    def next_reply(self, out: Mapping[int, Request]) -> tuple[int, bytes] | None:
        """The id and the bytes of the next reply, once it is whole. `out` has the requests that are out, by id."""
        data = self._data
        while line := (_FILLED_LINE if self._is_error else _KEYWORD_LINE).match(data, self._scanned):
            text, self._scanned = line[1], line.end()
            word, *fields = text.split()
            number = int(fields[0]) if len(fields) == 1 and re.fullmatch(rb"\d{1,19}", fields[0]) else None
            if word == b"end":
                if number is None or number not in out:
                    raise _fault("wrong_id", f"sent {printable(text)!r}, but no request with that id is out.")
                reply = bytes(data[: self._scanned])
                del data[: self._scanned]
                self._scanned, self._is_error = 0, False
                return number, reply
            if self._is_error:
                raise _fault(
                    "wrong_id", f"sent {printable(text)!r} after `error`, where `end <id>` must say which failed."
                )
            self._is_error = word == b"error"
            if word == b"binary":
                if number is None:
                    raise _fault(
                        "bad_count", f"sent {printable(text)!r}; a whole count of samples must follow the word."
                    )
                if all(number > request.count for request in out.values()):
                    raise _fault("too_many", f"sent {printable(text)!r}, more samples than any request asks for.")
                self._scanned += 8 * self._outputs * number
        self._scanned = max(self._scanned, data.rfind(b"\n", self._scanned) + 1)
        if len(data) - self._scanned > MAX_LINE:
            raise _fault("line_too_long", f"sent a line of over {MAX_LINE:,} bytes. Send one sample a line.")
        if len(data) > 2 * MAX_LINE and all(
            len(data) > _NUMBER_BYTES * self._outputs * each.count for each in out.values()
        ):
            raise _fault("too_many", "sent far more than any request asks for, with no `end` line.")
        return None


def _fault(code: str, what: str) -> LostRequestError:
    return LostRequestError(code, f"The sampler {what}")


def _numbers(fields: list[bytes]) -> list[float]:
    return [parse_number(field.decode()) for field in fields]
