"""Digests by which an input's samples can be known again. None of them depends on how the samples were split."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from streamci.samples.rows import Floats
from streamci.watches import repeats

# Independent samples repeat so many distinct values, in order, with a chance of at most 2^-64.
MARK_LENGTH = 16
# The same holds for over 256 samples that change value this often, as at least 16 are not the commonest.
_CHANGES = 32

# Some successive samples: the key of the first, to search by, and a digest of all.
Mark = tuple[float, str]


def mark_of(keys: Sequence[float]) -> Mark | None:
    fingerprint = repeats.fingerprint(keys)
    return (keys[0], fingerprint[1]) if fingerprint else None


class Opening:
    """A digest of an input's first samples, by which the input is known under any name.

    `digest` is None until the samples are too unlikely to recur by chance. That takes 16 if they are all distinct, and
    many more if most are equal, as with a rare event. One that `is_rough` is of the samples in single precision, and
    so outlasts a conversion that drops their last digits, as writing a workbook does.
    """

    def __init__(self, *, is_rough: bool = False) -> None:
        self._kind = np.float32 if is_rough else np.float64
        self.digest: str | None = None
        self.keys: list[float] = []
        self._hash = hashlib.sha256()
        self._count = self._changes = 0
        self._last = 0.0

    def add(self, rows: Floats) -> None:
        if self.digest or not len(rows):
            return
        with np.errstate(over="ignore"):
            keys = repeats.keys(rows.astype(self._kind, copy=False).astype(np.float64, copy=False))
        if len(self.keys) < repeats.OPENING_LIMIT:
            self.keys += keys[: repeats.OPENING_LIMIT - len(self.keys)].tolist()
            if mark := mark_of(self.keys):
                self.digest = mark[1]
                return
        # The opening of samples that are much alike ends once their value has changed often enough.
        previous = np.append(self._last if self._count else keys[0], keys[:-1])
        changes = self._changes + np.cumsum(keys != previous)
        end = max(int(np.searchsorted(changes, _CHANGES)), repeats.OPENING_LIMIT - self._count) + 1
        self._hash.update(np.ascontiguousarray(keys[:end], dtype="<f8").data)
        if end <= len(keys):
            self.digest = self._hash.hexdigest()[:32]
        self._count, self._changes, self._last = self._count + len(keys), int(changes[-1]), keys[-1]

    @property
    def least_surprise(self) -> float:
        """At most the `surprise` of the samples so far, as half of the changes lead away from the commonest value."""
        rare = self._changes // 2
        return rare * math.log2(self._count / rare) if rare else 0.0


class InputDigest:
    """The count and the digests of the samples taken from one input so far."""

    def __init__(self) -> None:
        self.count = 0
        self.opening, self.rough_opening = Opening(), Opening(is_rough=True)
        self._hash = hashlib.sha256()
        self._latest: list[float] = []

    def add(self, rows: Floats, *, unterminated: bool = False) -> None:
        """`unterminated` rows come from a last line with no newline. No search sees one, so no mark includes it."""
        self.count += len(rows)
        self.opening.add(rows)
        self.rough_opening.add(rows)
        self._hash.update(np.ascontiguousarray(rows, dtype="<f8").ravel().data)
        if not unterminated:
            self._latest = [*self._latest, *repeats.keys(rows[-MARK_LENGTH:]).tolist()][-MARK_LENGTH:]

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()[:32]

    @property
    def marks(self) -> tuple[Mark | None, Mark | None]:
        """Of the first samples and of the latest."""
        return mark_of(self.opening.keys[:MARK_LENGTH]), mark_of(self._latest)
