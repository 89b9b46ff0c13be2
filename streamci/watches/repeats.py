"""Tells repeated samples from coincidence, and refuses a source that starts again from its first samples.

A sequence that comes twice is a repeat if its `surprise` reaches CERTAIN_BITS. Three kinds of sequence are compared:
the run's first samples (here), stretches anywhere in the run (stretches.py), and the start of each reply and each input
(tickets/repeated_replies.py, files/digests.py). spec/reference/warnings.md says what is missed.

False alarms are rare. If the distinct values in a sequence of length L occur c₁, c₂, … times, no distribution gives it
a chance above Π(cᵢ/L)^cᵢ, because the observed frequencies maximise the likelihood. A sequence is sought only if that
bound is at most 2⁻⁶⁴, and only among other samples, which are independent of it. Hashing the samples or dropping the
zeros keeps them independent. The first samples are compared once at each later sample, and at most 2,600 marks are each
compared at under 400,000 places. So in 10⁹ samples, each of these two checks errs with a chance under 6·10⁻¹¹.
"""

import hashlib
import math
from collections import Counter
from collections.abc import Hashable, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from streamci.errors import StreamCIWarning
from streamci.samples.rows import LARGEST, Floats, refuse

# The most samples from a stream's start that are kept in order to recognise it again.
OPENING_LIMIT = 256
# Independent samples repeat a sequence with this much surprise with a chance of at most 2^-64.
CERTAIN_BITS = 64
_DISTINCT = 16
# The key of a failed run, which no sample has. NaN is not used, as every NaN would count as a distinct value.
_FAILED = 2 * LARGEST
# An odd multiplier, which carries every bit of a word into the product's highest ones.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def column_weights(width: int) -> NDArray[np.uint64]:
    weights: NDArray[np.uint64] = (2 * np.arange(width, dtype=np.uint64) + 1) * GOLDEN
    return weights


def keys(rows: Floats) -> Floats:
    """One number per sample: the sample itself, or a hash of its row."""
    if rows.shape[1] == 1:
        return np.where(np.isnan(rows[:, 0]), _FAILED, rows[:, 0])
    bits = np.ascontiguousarray(rows).view(np.uint64)
    # Whole numbers differ in their high bits only, which the product would push out.
    mixed = ((bits ^ (bits >> np.uint64(32))) * column_weights(rows.shape[1])).sum(axis=1, dtype=np.uint64)
    # Add 0.5 if the row holds a fraction, so that the key is a whole number only if all of the row's values are.
    hashed: Floats = (mixed >> np.uint64(12)).astype(np.float64) + 0.5 * (rows != np.floor(rows)).any(axis=1)
    return hashed


def surprise(values: Sequence[Hashable]) -> float:
    """Bits b such that no distribution produces this very sequence with a chance above 2^-b."""
    return sum(count * math.log2(len(values) / count) for count in Counter(values).values())


def surprises(sequences: NDArray[np.uint8]) -> Floats:
    """The `surprise` of each row, for rows shorter than 256."""
    columns, length = np.ascontiguousarray(sequences.T), sequences.shape[1]
    counts = np.add.reduce((columns[:, None] == columns).view(np.uint8), axis=0, dtype=np.uint8)
    bits: Floats = np.log2(length / np.arange(1, length + 1)).take(counts - 1).sum(axis=0)
    return bits


def repeat_warning(evidence: str) -> StreamCIWarning:
    """The warning for repeats that were noticed only after they had been counted."""
    return StreamCIWarning(
        "repeated_samples",
        f"{evidence} Repeats add to the count and not to the knowledge, so the interval may be far too narrow. Most "
        "likely jobs or workers shared a seed, or some output was given twice: give each job its own seed, and start "
        "again without the repeats.",
    )


def fingerprint(values: Sequence[float]) -> tuple[int, str] | None:
    """The length and digest of a stream's opening, if it is too unlikely to recur by chance."""
    length = _DISTINCT
    while length <= len(values):
        if surprise(values[:length]) >= CERTAIN_BITS:
            return length, hashlib.sha256(np.array(values[:length], dtype="<f8").tobytes()).hexdigest()[:32]
        length *= 2
    return None


@attrs.frozen
class ReplayGuard:
    """Keeps a run's first samples, up to the sixteenth distinct one, and refuses them if they come again.

    It also keeps the latest samples, so that it finds a repeat that is split between two batches.
    """

    opening: tuple[float, ...] = ()
    latest: tuple[float, ...] = ()

    @property
    def armed(self) -> bool:
        """Whether the opening is complete, so that later samples are searched for it."""
        return len(set(self.opening)) >= _DISTINCT

    @property
    def learning(self) -> bool:
        """Whether samples are still being added to the opening."""
        return not self.armed and len(self.opening) < OPENING_LIMIT

    def after(self, block: Floats, offset: int) -> "ReplayGuard":
        """The guard once it has seen the block, which is refused if it repeats the opening."""
        if not self.armed and not self.learning:
            return self
        # These samples hold no NaN, so a single column can serve as the keys without a copy.
        fresh, opening = block[:, 0] if block.shape[1] == 1 else keys(block), self.opening
        if self.learning:
            opening = _extended(opening, fresh[: OPENING_LIMIT - len(opening)].tolist())
            learnt = len(opening) - len(self.opening)
            fresh, offset = fresh[learnt:], offset + learnt
            if len(set(opening)) < _DISTINCT:
                return ReplayGuard(opening)
        span = len(opening) - 1
        across_batches = np.concatenate([self.latest, fresh[:span]])
        for values, start in ((across_batches, offset - len(self.latest)), (fresh, offset)):
            if (found := _find(opening, values)) is not None:
                refuse(
                    max(0, start + found),
                    f"belongs to a repeat of the run's first {len(opening)} samples",
                    "The source seems to have restarted with its old seed: give it a new one and go on.",
                )
        return ReplayGuard(opening, (*self.latest, *fresh[-span:].tolist())[-span:])


def _extended(opening: tuple[float, ...], values: list[float]) -> tuple[float, ...]:
    seen = set(opening)
    for count, value in enumerate(values, start=1):
        seen.add(value)
        if len(seen) == _DISTINCT:
            return (*opening, *values[:count])
    return (*opening, *values)


def _find(pattern: tuple[float, ...], values: Floats) -> int | None:
    # Search for the pattern's last value first: it took longest to appear, so it is likely to be the rarest.
    starts = np.flatnonzero(values[len(pattern) - 1 :] == pattern[-1])
    for position, value in enumerate(pattern):
        if not starts.size:
            return None
        starts = starts[values[starts + position] == value]
    return int(starts[0]) if starts.size else None
