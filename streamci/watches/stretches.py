"""Notices a stretch of samples that came earlier in the run, wherever the two copies lie.

Each sample is reduced to a *symbol* of one byte, and zeros are passed over. At a regular stride, the watch keeps 24
successive symbols as a *mark*, if they are varied enough that chance will not bring them again. Any stretch longer than
the stride and a mark together holds a whole mark, and all later symbols are searched for every mark. When there are too
many marks, every other one goes and the stride doubles. spec/reference/warnings.md has the limits, and repeats.py
bounds the false alarms.
"""

import base64
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from streamci.errors import StreamCIWarning
from streamci.samples.rows import Floats
from streamci.watches.repeats import CERTAIN_BITS, GOLDEN, column_weights, repeat_warning, surprises

# Only so many of a run's first samples are watched, so that a run of many cheap ones is not slowed.
REACH = 400_000
# Short enough that samples with at most six values, such as throws of a die, are never varied enough for a mark.
MARK_LENGTH = 24
# Any 100 symbols then hold a whole mark.
_FIRST_STRIDE = 77
# Enough to keep the first stride for 100,000 samples.
_MOST_MARKS = 1300
# A mark is stored this many symbols after its first one, so that it cannot match a stretch that overlaps it.
_DELAY = 2 * MARK_LENGTH
# Symbols searched at once, and values that are turned into symbols at once.
_PIECE, _PIECE_VALUES = 1 << 17, 1 << 15
_SIEVE_BITS = 18

Indices = NDArray[np.intp]


def symbols(rows: Floats, most: int = REACH) -> bytes:
    """A byte for each of the first `most` rows, which depends on that row alone. A row of zeros gets 0."""
    rows, width, parts = rows[: max(0, most)], rows.shape[1], []
    step = max(1, _PIECE_VALUES // width)
    for start in range(0, len(rows), step):
        piece = rows[start : start + step]
        mixed = piece[:, 0].view(np.uint64) * GOLDEN if width == 1 else piece.view(np.uint64) @ column_weights(width)
        # Ignore the highest bit, so that −0 counts as a zero too.
        kept = (mixed << np.uint64(1) != 0).view(np.uint8)
        mixed >>= np.uint64(56)
        parts.append((np.maximum(mixed.astype(np.uint8), kept) * kept).tobytes())
    return b"".join(parts)


@attrs.frozen(eq=False)
class StretchWatch:
    """Watches a run's samples. What it finds and what it saves do not depend on their batches."""

    _memory: "_Memory" = attrs.field(factory=lambda: _Memory(0, b"", b"", None))
    # A search has a fixed cost, so symbols are collected until there are many, or until the outcome is needed.
    _waiting: bytes = attrs.field(default=b"", repr=False)
    # The number of samples before those that wait.
    _start: int = 0

    def after(self, rows: Floats, before: int) -> "StretchWatch":
        """The watch once it has seen these rows, which follow `before` samples."""
        return self if self._memory.found else self.after_symbols(symbols(rows, REACH - before), before)

    def after_symbols(self, fresh: bytes, before: int) -> "StretchWatch":
        """The same for rows that were reduced to their `symbols` elsewhere."""
        if self._memory.found or before >= REACH:
            return self
        fresh = fresh[: REACH - before]
        if before == self._start + len(self._waiting):
            watch = StretchWatch(self._memory, self._waiting + fresh, self._start)
        else:
            watch = StretchWatch(self._settled(), fresh, before)
        end = before + len(fresh)
        return watch if len(watch._waiting) < _PIECE and end < REACH else StretchWatch(watch._settled(), b"", end)

    @property
    def found(self) -> int | None:
        """The number, from 1, of the sample that completed the first repeat."""
        return self._settled().found

    @property
    def warnings(self) -> tuple[StreamCIWarning, ...]:
        if not (found := self.found):
            return ()
        message = f"The {MARK_LENGTH} samples up to sample {found:,}, if not more, came earlier too, in the same order."
        return (repeat_warning(message),)

    def saved(self) -> dict[str, Any]:
        memory = self._settled()
        latest, marks = (base64.b64encode(each).decode() for each in (memory.latest, memory.marks))
        return {"count": memory.count, "latest": latest, "marks": marks, "found": memory.found}

    @classmethod
    def restored(cls, fields: dict[str, Any]) -> "StretchWatch":
        latest, marks = (base64.b64decode(fields[name], validate=True) for name in ("latest", "marks"))
        return cls(_Memory(fields["count"], latest, marks, fields["found"]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StretchWatch) and self._settled() == other._settled()

    def __hash__(self) -> int:
        return hash(self._settled())

    def _settled(self) -> "_Memory":
        return self._memory.after(self._waiting, self._start)


@attrs.frozen
class _Memory:
    """What is kept of the symbols that have been searched. After a repeat is found, only its place is kept."""

    # How many symbols were searched, and the latest of them.
    count: int
    latest: bytes
    marks: bytes = attrs.field(repr=False)
    found: int | None

    def __attrs_post_init__(self) -> None:
        if len(self.latest) != min(self.count, _DELAY) or len(self.marks) % MARK_LENGTH:
            raise ValueError("the watch for repeats holds whole marks and its latest symbols")

    def after(self, fresh: bytes, before: int) -> "_Memory":
        memory, done, kept = self, 0, b"" if self.found else _without_zeros(fresh)
        while done < len(kept):
            stride = _stride(memory.count)
            piece = kept[done : done + min(_PIECE, stride * _MOST_MARKS - memory.count)]
            memory, index = memory._searched(piece, stride)
            if index is not None:
                place = np.flatnonzero(np.frombuffer(fresh, np.uint8))[done + index]
                return _Memory(0, b"", b"", before + int(place) + 1)
            done += len(piece)
        return memory

    def _searched(self, piece: bytes, stride: int) -> tuple["_Memory", int | None]:
        """The memory after symbols that share a stride, and the index of the first of them to complete a repeat."""
        # The padding at a run's start matches no mark, as marks hold no 0.
        text, marks = self.latest.rjust(_DELAY, b"\0") + piece, self.marks
        # A mark that begins at text[i] is stored once i symbols of the piece are in.
        stored_at = np.arange(stride - self.count % stride, len(piece) + 1, stride)
        if len(stored_at):
            new = np.frombuffer(text, np.uint8)[stored_at[:, None] + np.arange(MARK_LENGTH)]
            is_varied = surprises(new) >= CERTAIN_BITS
            stored_at, marks = stored_at[is_varied], marks + new[is_varied].tobytes()
        since = np.concatenate([np.zeros(len(self.marks) // MARK_LENGTH, dtype=stored_at.dtype), stored_at])
        places, which = _matches(text[_DELAY - MARK_LENGTH + 1 :], marks)
        # A match at place i ends with piece[i].
        if len(places := places[since[which] <= places + 1]):
            return self, int(places[0])
        count = self.count + len(piece)
        if count == stride * _MOST_MARKS:
            # Drop every other mark but keep the newest, so that no gap exceeds the new stride.
            marks = np.frombuffer(marks, np.uint8).reshape(-1, MARK_LENGTH)[::-2][::-1].tobytes()
        return _Memory(count, text[-min(count, _DELAY) :], marks, None), None


def _without_zeros(text: bytes) -> bytes:
    if b"\0" not in text:
        return text
    # Several times as quick as `bytes.replace` when zeros are many.
    values = np.frombuffer(text, np.uint8)
    return values.compress(values != 0).tobytes()


def _stride(count: int) -> int:
    return _FIRST_STRIDE << (count // (_FIRST_STRIDE * _MOST_MARKS)).bit_length()


def _matches(text: bytes, marks: bytes) -> tuple[Indices, Indices]:
    """The places in the text where a mark begins, and for each the first such mark."""
    none = np.empty(0, dtype=np.intp)
    if not marks:
        return none, none
    # Symbols are compared eight at a time. A sieve on the first eight leaves few places to look at.
    wanted = np.frombuffer(marks, np.uint64).reshape(-1, MARK_LENGTH // 8)
    windows = np.ndarray((len(text) - MARK_LENGTH + 1, wanted.shape[1]), np.uint64, text, strides=(1, 8))
    sieve = np.zeros(1 << _SIEVE_BITS, dtype=bool)
    sieve[_cells(wanted[:, 0])] = True
    places = sieve.take(_cells(windows[:, 0])).nonzero()[0]
    if not len(places):
        return none, none
    suspects, weights = windows[places], column_weights(wanted.shape[1])
    hashes, firsts = np.unique(wanted @ weights, return_index=True)
    which = firsts.take(np.searchsorted(hashes, suspects @ weights), mode="clip")
    is_match = (wanted[which] == suspects).all(axis=1)
    return places[is_match], which[is_match]


def _cells(words: NDArray[np.uint64]) -> NDArray[np.int64]:
    mixed = words * GOLDEN
    mixed >>= np.uint64(64 - _SIEVE_BITS)
    return mixed.view(np.int64)
