"""Digests by which an input's samples can be known again. None of them depends on how the samples were split."""

import contextlib
import hashlib
import math
import os
from collections.abc import Sequence

import numpy as np

from streamci.errors import StreamCIWarning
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
    many more if most are equal, as with a rare event.
    """

    def __init__(self) -> None:
        self.digest: str | None = None
        self.keys: list[float] = []
        self._hash = hashlib.sha256()
        self._count = self._changes = 0
        self._last = 0.0

    def add(self, rows: Floats) -> None:
        if self.digest or not len(rows):
            return
        keys = repeats.keys(rows)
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


class InputsSoFar:
    """Notices an input that is an earlier one again, for commands that read each input whole and keep no state."""

    def __init__(self) -> None:
        self.warnings: list[StreamCIWarning] = []
        # The path of the first input with each opening, and with each identity in the file system.
        self._first_with: dict[object, str] = {}
        self._opening, self._name = Opening(), ""

    def begin(self, path: str) -> str:
        """The rows from here on are of this input. Returns its name."""
        self._opening, self._name = Opening(), "standard input" if path == "-" else path
        # This knows a file whose samples are too few or too alike to know it by. A file system may number no file.
        with contextlib.suppress(OSError):
            if path != "-" and os.path.isfile(path) and (status := os.stat(path)).st_ino:
                self._note((status.st_dev, status.st_ino), self._name, "is the same file as")
        return self._name

    def add(self, rows: Floats) -> None:
        if not self._opening.digest:
            self._opening.add(rows)
            if self._opening.digest:
                self._note(self._opening.digest, self._name, "begins with the same samples as")

    def _note(self, identity: object, name: str, relation: str) -> None:
        if identity not in self._first_with:
            self._first_with[identity] = name
        elif not self.warnings:
            self.warnings.append(repeats.repeat_warning(f"The input {name} {relation} {self._first_with[identity]}."))


class InputDigest:
    """The count and the digests of the samples taken from one input so far."""

    def __init__(self) -> None:
        self.count = 0
        self.opening = Opening()
        self._hash = hashlib.sha256()
        self._latest: list[float] = []

    def add(self, rows: Floats, *, unterminated: bool = False) -> None:
        """`unterminated` rows come from a last line with no newline. No search sees one, so no mark includes it."""
        self.count += len(rows)
        self.opening.add(rows)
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
