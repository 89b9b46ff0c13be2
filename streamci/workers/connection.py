"""A byte stream to a sampler, and the wire protocol spoken over it."""

import contextlib
import os
import threading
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
HINT_SECONDS = 10.0
_READ_BYTES = 1 << 18
# While there are bytes that the peer has no room for, a wait for its own is cut this short.
_RETRY_SECONDS = 0.005


class Connection:
    """Reads from one descriptor and writes to another, never for longer than asked. The caller owns both."""

    def __init__(self, reading: int, writing: int | None) -> None:
        self._reading, self._writing = reading, writing
        self._unsent, self._sending = bytearray(), threading.Lock()
        self.bytes_read = 0

    def read(self, seconds: float) -> bytes | None:
        """Some bytes, b"" at the end of the stream, or None if nothing came in time."""
        if not self._can_read(seconds if self.post(b"") else min(seconds, _RETRY_SECONDS)):
            return None
        try:
            data = os.read(self._reading, _READ_BYTES)
        except BlockingIOError:
            return None
        except OSError:
            return b""
        self.bytes_read += len(data)
        return data

    def post(self, data: bytes) -> bool:
        """Send what the peer has room for, and keep the rest for later reads to send. Returns whether all has gone.

        Any thread may post. A peer that has left is no error here: the next read tells.
        """
        with self._sending:
            self._unsent += data
            try:
                while self._unsent and self._writing is not None and posix.ready([self._writing], 0, to_write=True):
                    del self._unsent[: posix.write_some(self._writing, memoryview(self._unsent[:_READ_BYTES]))]
            except OSError:
                self._unsent.clear()
            return not self._unsent

    def write(self, data: bytes, patience: Patience) -> None:
        """Post the bytes, and wait until they have gone."""
        assert self._writing is not None
        for _ in patience.waiting():
            if self.post(data):
                return
            data = b""
            posix.ready([self._writing], TICK_SECONDS, to_write=True)

    def write_last(self, data: bytes) -> None:
        """Write for a short while at most. What the peer sends meanwhile is dropped, as it may be stuck in a write."""
        self.post(data)
        with contextlib.suppress(LostRequestError):
            for _ in Patience(GRACE_SECONDS).waiting():
                if self.post(b""):
                    return
                if self.read(TICK_SECONDS) == b"":
                    self.write(b"", Patience(GRACE_SECONDS))

    def drain(self) -> None:
        """Drop what the peer still sends, until it closes the stream or a short while has passed."""
        with contextlib.suppress(LostRequestError):
            for _ in self.chunks(Patience(GRACE_SECONDS)):
                pass

    def chunks(self, patience: Patience) -> Iterator[bytes]:
        """Everything up to the end of the stream, within the patience for one reply."""
        for waited in patience.waiting():
            data = self.read(TICK_SECONDS)
            if data == b"":
                return
            if data:
                yield data
            elif patience.note and waited > HINT_SECONDS:
                patience.note(f"no reply after {HINT_SECONDS:g} s; still waiting. {FLUSH_HINT}")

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
            self._connection.write_last(codec.encode_done(result))
