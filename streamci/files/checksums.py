"""Keeps damaged compressed data out of a run that may end before their checksum comes.

A finished file is checked whole before any of its samples count. A pipe, or a file that is still being written, cannot
be: it is checked as it passes, and when the run has no more use for it, it is read on for a while to its next checksum.
"""

import contextlib
import time
from collections.abc import Callable

from streamci.errors import SampleError
from streamci.files.bytestream import ByteStream
from streamci.formats.compressed import SIGNATURES, Expander, compression_of
from streamci.formats.notes import Refusal
from streamci.run.session import TICK_SECONDS

# An endless pipe never gives a checksum, so the wait for one ends: in all, and after the latest byte.
WAIT_SECONDS = 5.0
QUIET_SECONDS = 1.0
_SIGNATURE_BYTES = max(map(len, SIGNATURES))


class DamagedError(SampleError):
    """Compressed data failed their check, so any sample since the last good checksum may be wrong."""


class ChecksumWatch:
    """Is shown the bytes of an input, and knows whether all have passed a checksum. Plain bytes need none."""

    def __init__(self, stream: ByteStream) -> None:
        self._stream = stream
        self._start, self._bytes_seen = b"", 0
        self._expander: Expander | None = None

    @property
    def unchecked(self) -> bool:
        return self._expander is not None and self._expander.within_member

    def add(self, data: bytes, pause: Callable[[], None]) -> None:
        """`data` is what the stream has just read. A file may be read several times, and is checked once."""
        fresh = self._stream.bytes_read - self._bytes_seen
        if fresh <= 0:
            return
        data, self._bytes_seen = data[-fresh:], self._stream.bytes_read
        if self._expander is None and len(self._start) < _SIGNATURE_BYTES:
            data = self._start + data
            self._start = data[:_SIGNATURE_BYTES]
            if compression := compression_of(data):
                self._expander = Expander(compression)
        if self._expander is None:
            return
        try:
            for _ in self._expander.expand(data):
                pause()
        except Refusal as refusal:
            raise self._damaged(refusal) from None

    def check_file(self, pause: Callable[[], None], *, may_be_unfinished: bool) -> None:
        """Read the input from its start to its end, if it is a regular file and compressed."""
        self._stream.rewind()
        while self._stream.is_file and (data := self._stream.read()):
            self.add(data, pause)
            if self._expander is None:
                return
        if self._expander and self.unchecked and not (may_be_unfinished or self._stream.may_grow()):
            raise self._damaged(self._expander.cut_short())

    def read_on(self, is_stopped: Callable[[], bool]) -> None:
        """Read to the end of the member under way, unless that takes too long."""
        if self._expander is None or not self.unchecked:
            return
        checked = self._expander.members_checked
        deadline = time.monotonic() + WAIT_SECONDS

        def give_up_if_late() -> None:
            if is_stopped() or time.monotonic() > deadline:
                raise TimeoutError

        quiet_since = time.monotonic()
        with contextlib.suppress(TimeoutError):
            while self._expander.members_checked == checked:
                give_up_if_late()
                if data := self._stream.read():
                    self.add(data, give_up_if_late)
                    quiet_since = time.monotonic()
                elif time.monotonic() > quiet_since + QUIET_SECONDS or (data == b"" and not self._stream.is_file):
                    return
                elif self._stream.is_file:
                    time.sleep(TICK_SECONDS)
            # Whatever follows the member gave no sample.
            self._expander = None

    def _damaged(self, refusal: Refusal) -> DamagedError:
        return DamagedError(f"{self._stream.name}: {refusal.problem}")
