"""What the two decoders that hand megabytes at a time to pyarrow have in common.

pyarrow is optional, and never decides what a file means. It is given lines only once the careful decoder has settled
the layout, and only if they are so regular that the two must agree. Any row can be read again as it was written.
"""

import functools
import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.formats.source import Source
from streamci.formats.table.block import Block, Coded, Indices, Packed
from streamci.formats.table.notation import cleaned

BULK_BYTES = 8 << 20
# It takes so large an input to repay the import of pyarrow, and so many bytes at once to repay a call.
LARGE_INPUT_BYTES, LEAST_BULK_BYTES = 7 << 20, 1 << 18
# What each of pyarrow's threads takes at a time.
THREAD_BYTES = 1 << 19
_MOST_SKIPPED, _MOST_LINES, _STRIDE = 16, 500_000, 251


@functools.cache
def has_pyarrow() -> bool:
    """Does not import it, which takes as long as reading several megabytes."""
    return importlib.util.find_spec("pyarrow") is not None


class Attempts:
    """Tries pyarrow ever less often while it is of no use, so that an irregular file loses little time to it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._to_skip = self._skipped_last = self._careful_until = 0

    def make(self, read: Callable[[bytes, int, int], Block | None]) -> Block | None:
        """Take many of the source's next lines, if `read` can decode them."""
        source = self._source
        is_large = len(source) >= LEAST_BULK_BYTES and source.total >= LARGE_INPUT_BYTES
        if not is_large or source.total - len(source) < self._careful_until or not has_pyarrow():
            return None
        # Memory goes by lines and quotes, so short lines make short blocks.
        sampled = source.data[source.at : source.at + BULK_BYTES : _STRIDE]
        marks = _STRIDE * (sampled.count(b"\n") + sampled.count(b'"') // 4)
        most = min(len(source), BULK_BYTES) // (1 + marks // _MOST_LINES) + 1
        end, block = source.data.rfind(b"\n", source.at, source.at + most) + 1, None
        if self._to_skip:
            self._to_skip -= 1
        else:
            try:
                block = read(source.data, source.at, end) if end else None
            # pyarrow refuses a block with a ValueError. It may also be installed but broken.
            except (ValueError, NotImplementedError, ImportError):
                block = None
            self._to_skip = self._skipped_last if block is None else 0
            self._skipped_last = min(2 * self._to_skip + 1, _MOST_SKIPPED) if block is None else 0
        if block is None:
            self._careful_until = source.total - len(source.data) + (end or len(source.data))
        else:
            source.at = end
        return block


def lines_at(text: bytes, start: int, ends: Indices, indices: Indices) -> list[bytes]:
    """Some of the lines from `start` on, whose line feeds lie at `ends` from there."""
    starts = np.where(indices > 0, ends[indices - 1] + 1, 0)
    return [
        text[start + left : start + right] for left, right in zip(starts.tolist(), ends[indices].tolist(), strict=True)
    ]


def line_ends(text: bytes, start: int, end: int) -> Indices:
    return np.flatnonzero(np.frombuffer(text, np.uint8, end - start, start) == ord("\n"))


# These read pyarrow's buffers directly, because its own conversions import pandas where that is installed.
def numbers_of(array: Any) -> NDArray[Any]:
    """The values of a pyarrow array of numbers. Those that are null are arbitrary."""
    kind = {"d": "f", "f": "f", "h": "f", "u": "u"}.get(str(array.type)[0], "i")
    size = array.type.byte_width
    return np.frombuffer(array.buffers()[1] or b"", f"{kind}{size}", len(array), array.offset * size)


def joined_numbers(column: Any) -> NDArray[Any]:
    if column.null_count:
        raise ValueError("a value is missing")
    return np.concatenate([numbers_of(chunk) for chunk in column.chunks])


def packed(chunks: list[Any]) -> Packed:
    """The column of some pyarrow arrays of strings, in which a null is empty."""
    edges: list[NDArray[Any]] = []
    pieces, size = [], 0
    for chunk in chunks:
        _, offsets, data = chunk.buffers()
        kind = np.dtype(np.int64 if str(chunk.type).startswith("large") else np.int32)
        own = np.frombuffer(offsets, kind, len(chunk) + 1, chunk.offset * kind.itemsize)
        pieces.append(np.frombuffer(data or b"", np.uint8)[own[0] : own[-1]])
        edges.append(own[bool(edges) :] + (size - own[0]))
        size += len(pieces[-1])
    joined = np.concatenate(edges)
    return Packed(np.concatenate(pieces) if len(pieces) > 1 else pieces[0], joined[:-1], joined[1:])


def joined_labels(chunks: list[Any]) -> Coded:
    """The column of some pyarrow arrays with a dictionary each."""
    if any(chunk.null_count for chunk in chunks):
        raise ValueError("a label is missing")
    return Coded.joined(Coded(numbers_of(each.indices), cleaned(each.dictionary.to_pylist())) for each in chunks)
