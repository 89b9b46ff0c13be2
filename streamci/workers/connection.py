"""A byte stream to a sampler, and the wire protocol spoken over it."""

import contextlib
import os
from collections.abc import Iterator

import attrs

from streamci import posix
from streamci.run.session import TICK_SECONDS, Outcome
from streamci.tickets.requests import LostRequestError, Reply, Request, SampleRules
from streamci.workers import codec
from streamci.workers.worker import GRACE_SECONDS, Patience

FLUSH_HINT = (
    "A sampler must read each `need` line as it comes, and flush its output after `end`; "
    "`streamci check -- COMMAND` tests both."
)
SLOW_HINT = (
    "Requests grow as a run goes on: if it is only slow, raise --timeout, or start anew with a small --batch-size."
)
_HINT_SECONDS = 10.0
_READ_BYTES = 1 << 18


class Connection:
    """Reads from one descriptor and writes to another, never for longer than asked. The caller owns both."""

    def __init__(self, reading: int, writing: int | None) -> None:
        self._reading, self._writing = reading, writing

    def read(self, seconds: float) -> bytes | None:
        """Some bytes, b"" at the end of the stream, or None if nothing came in time."""
        if not self._can_read(seconds):
            return None
        try:
            return os.read(self._reading, _READ_BYTES)
        except BlockingIOError:
            return None
        except OSError:
            return b""

    def write(self, data: bytes, patience: Patience) -> None:
        """A peer that has gone is no error here: the next read tells."""
        assert self._writing is not None
        view = memoryview(data)
        with contextlib.suppress(OSError):
            for _ in patience.waiting():
                while view and posix.ready([self._writing], TICK_SECONDS, to_write=True):
                    view = view[posix.write_some(self._writing, view) :]
                if not view:
                    return

    def chunks(self, patience: Patience) -> Iterator[bytes]:
        """Everything up to the end of the stream, within the patience for one reply."""
        for waited in patience.waiting():
            data = self.read(TICK_SECONDS)
            if data == b"":
                return
            if data:
                yield data
            elif patience.note and waited > _HINT_SECONDS:
                patience.note(f"no reply after {_HINT_SECONDS:g} s; still waiting. {FLUSH_HINT}")

    def reply(self, decoder: codec.Decoder, patience: Patience) -> Reply:
        if reply := decoder.feed(b""):
            return reply
        for data in self.chunks(patience):
            if reply := decoder.feed(data):
                return reply
        decoder.close()

    def _can_read(self, seconds: float) -> bool:
        return bool(posix.ready([self._reading], seconds))


class WireWorker:
    """A sampler that speaks the wire protocol. Any fault but its own `error` line leaves the stream out of step."""

    def __init__(self, connection: Connection, shape: SampleRules, patience: Patience) -> None:
        self._connection, self._patience = connection, patience
        self._decoder = codec.Decoder(shape)
        self._has_answered = False

    def ask(self, request: Request) -> Reply:
        self._decoder.expect(request)
        try:
            self._connection.write(codec.encode_need(request), self._patience)
            reply = self._connection.reply(self._decoder, self._patience)
        except LostRequestError as error:
            if error.code != "timeout":
                raise
            progress = f"It had sent {self._decoder.received:,} of {request.count:,} samples and no `end` line."
            hint = SLOW_HINT if self._has_answered else FLUSH_HINT
            raise LostRequestError("timeout", f"{error} {progress} {hint}") from None
        if not self._has_answered:
            # It knows how to flush, so a long wait needs no hint.
            self._has_answered, self._patience = True, attrs.evolve(self._patience, note=None)
        return reply

    def close(self, result: Outcome | None) -> None:
        if result:
            with contextlib.suppress(LostRequestError):
                self._connection.write(codec.encode_done(result), Patience(GRACE_SECONDS))
