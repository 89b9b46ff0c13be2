"""How a decoder gets its bytes, and what it may yield.

A decoder is a generator. It yields a `Heading` and then `Block`s, and None whenever it must wait for more bytes.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple, TypeVar

from streamci.formats.table.block import Block
from streamci.formats.table.page import Heading

# Small enough for a chunk's cells to stay in the processor's cache.
CHUNK_BYTES = 1 << 16
MAX_LINE_BYTES = 4 << 20


class LastLine(NamedTuple):
    """The input has ended in text that may be half-written. The decoder is resumed only if that text is to count."""

    text: str


_Returned = TypeVar("_Returned")
Event = Heading | Block | LastLine | None
Events = Iterator[Event]
# A step of a decoder that has a result, to be run with `yield from`.
Step = Generator[Event, None, _Returned]
# The bytes of an input, with None while there are no more for now.
Chunks = Iterator[bytes | None]


class Source:
    """The bytes that have arrived, of which `data[at:]` are still to be decoded."""

    def __init__(self, chunks: Chunks) -> None:
        self.data, self.at, self.total = b"", 0, 0
        self._chunks = chunks
        self._later: tuple[bytes, int] | None = None

    def __len__(self) -> int:
        return len(self.data) - self.at

    def more(self) -> Step[bool]:
        """Wait for more bytes, which may change `at`. False if the input has ended."""
        while self._later is None:
            if (chunk := next(self._chunks, False)) is False:
                return False
            if isinstance(chunk, bytes):
                self._later, self.total = (chunk, 0) if chunk else None, self.total + len(chunk)
            else:
                yield None
        (chunk, start), self._later = self._later, None
        if not len(self):
            self.data, self.at = chunk, start
            return True
        # Finishing the line that was begun first saves a copy of a large chunk.
        end = chunk.find(b"\n", 0, CHUNK_BYTES) + 1 if not start else 0
        if end and len(chunk) > 2 * CHUNK_BYTES:
            chunk, self._later = chunk[:end], (chunk, end)
        self.data, self.at = self.data[self.at :] + chunk[start:], 0
        return True

    def wait_for(self, count: int) -> Step[bool]:
        """Wait until so many bytes are at hand. False if the input ends first."""
        while len(self) < count:
            if not (yield from self.more()):
                return False
        return True

    def peek(self, count: int) -> bytes:
        return self.data[self.at : self.at + count]

    def take(self, count: int) -> bytes:
        taken = self.peek(count)
        self.at += len(taken)
        return taken

    def rest(self) -> Chunks:
        """All the bytes from here on, for a decoder that transforms them."""
        yield self.take(len(self))
        if self._later:
            yield self._later[0][self._later[1] :]
        self.data, self.at, self._later = b"", 0, None
        yield from self._chunks
