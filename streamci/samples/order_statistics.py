"""Order statistics without keeping every sample: `Window` for a stream, `select` for data that can be read again.

Ranks count from 1. Rank 0 and rank n + 1 stand for the open ends, −∞ and +∞.
"""

import base64
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from streamci.errors import SampleError
from streamci.samples.rows import Floats
from streamci.spans import Span

Counts = NDArray[np.int64]

# New samples are sorted only once they outnumber both this and the sorted ones, so that sorting is rare.
_LEAST_BACKLOG = 1024
# What a pass of `select` may hold, shared among the ranks, and how many values it handles at once.
_HELD_VALUES = 1 << 20
_BINS = 1 << 19
_PIECE_VALUES = 1 << 16


class _Kept(NamedTuple):
    """Distinct values in rising order, and how often each came."""

    values: Floats
    counts: Counts

    def joined(self, samples: Floats) -> "_Kept":
        values, counts = np.unique(samples, return_counts=True)
        values, counts = np.concatenate([self.values, values]), np.concatenate([self.counts, counts])
        # A stable sort merges two sorted runs in linear time.
        order = values.argsort(kind="stable")
        values = values[order]
        starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
        return _Kept(values[starts], np.add.reduceat(counts[order], starts))


_NOTHING = _Kept(np.empty(0), np.empty(0, dtype=np.int64))
# A linked list of batches, newest first, so that a window shares it with the windows before it.
_Backlog = tuple[Floats, "_Backlog"] | None


@attrs.frozen(eq=False, repr=False)
class Window:
    """The samples that can still matter for one quantile: those between two limits. The others are only counted.

    The limits start open, and each `narrowed` intersects them with an interval between two ranks. If that
    intersection would be empty, one of the intervals has missed the quantile, and the samples near it are gone. The
    window is then lost for good: its limits stay where they were, it keeps no samples, and `contradicts` stays true.
    """

    count: int = 0
    limits: Span = attrs.field(factory=Span)
    _under: int = 0
    _sorted: _Kept = _NOTHING
    _backlog: _Backlog = None
    _backlog_size: int = 0
    # Set once the window is lost: the limit beyond which later samples put the quantile.
    _lost_at: float | None = None

    def after(self, values: Floats) -> "Window":
        """The window once these finite samples have come too."""
        count = self.count + len(values)
        if self._lost_at is not None:
            return attrs.evolve(self, count=count)
        values = np.asarray(values, dtype=np.float64)
        reached = values >= self.limits.low
        under = self._under + len(values) - int(np.count_nonzero(reached))
        inside = values[reached & (values <= self.limits.high)]
        backlog, size = self._backlog, self._backlog_size
        if len(inside):
            # Adding 0 turns −0 into 0, or the sign that is kept would depend on the batches.
            backlog, size = (inside + 0.0, backlog), size + len(inside)
        window = Window(count, self.limits, under, self._sorted, backlog, size)
        if size > max(_LEAST_BACKLOG, len(self._sorted.values)):
            return Window(count, self.limits, under, window._kept)
        return window

    def contradicts(self, low_rank: int, high_rank: int) -> bool:
        """Whether the interval between these ranks lies wholly outside the limits, or an earlier one did."""
        return self._lost_at is not None or high_rank <= self._under or low_rank > self._last_ranks[-1]

    def span(self, low_rank: int, high_rank: int) -> Span:
        """The interval between these ranks, cut to the limits; the limits themselves if it contradicts them."""
        if self.contradicts(low_rank, high_rank):
            return self.limits
        return Span(self._at(low_rank), self._at(high_rank))

    def narrowed(self, low_rank: int, high_rank: int) -> "Window":
        """The window whose limits are `span(low_rank, high_rank)`."""
        if self.contradicts(low_rank, high_rank):
            return Window(self.count, self.limits, lost_at=self.value(low_rank))
        limits = self.span(low_rank, high_rank)
        values, counts = self._kept
        inside = slice(values.searchsorted(limits.low, "left"), values.searchsorted(limits.high, "right"))
        under = int(self._last_ranks[inside.start])
        return Window(self.count, limits, under, _Kept(values[inside].copy(), counts[inside].copy()))

    def value(self, rank: int) -> float:
        """The sample of this rank, or the nearest value within the limits; NaN before any sample."""
        if self._lost_at is not None:
            return self._lost_at
        return self._at(min(max(rank, 1), self.count)) if self.count else math.nan

    def saved(self) -> dict[str, Any]:
        """As JSON. An open limit is null, and the arrays are base64 of little-endian doubles and 64-bit integers."""
        low, high = (limit if math.isfinite(limit) else None for limit in self.limits)
        return {
            "count": self.count,
            "low": low,
            "high": high,
            "under": self._under,
            "values": base64.b64encode(self._kept.values.astype("<f8").tobytes()).decode(),
            "counts": base64.b64encode(self._kept.counts.astype("<i8").tobytes()).decode(),
            "lost_at": self._lost_at,
        }

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Window":
        """The inverse of `saved`. Raises ValueError or TypeError for what no window could have saved."""
        if not isinstance(saved, dict) or saved.keys() != cls().saved().keys():
            raise ValueError(f"a quantile's window has the fields {', '.join(cls().saved())}")
        count, under = saved["count"], saved["under"]
        low, high, lost_at = saved["low"], saved["high"], saved["lost_at"]
        if any(type(number) is not int for number in (count, under)):
            raise TypeError("a quantile's window counts its samples in whole numbers")
        if any(end is not None and (type(end) is not float or not math.isfinite(end)) for end in (low, high, lost_at)):
            raise TypeError("the limits of a quantile's window are finite decimal numbers or null")
        values = np.frombuffer(base64.b64decode(saved["values"], validate=True), "<f8").astype(np.float64)
        counts = np.frombuffer(base64.b64decode(saved["counts"], validate=True), "<i8").astype(np.int64)
        limits = Span(-math.inf if low is None else low, math.inf if high is None else high)
        window = cls(count, limits, under, _Kept(values, counts), lost_at=lost_at)
        if not window._is_possible():
            raise ValueError("the counts, values and limits of a quantile's window do not fit together")
        return window

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Window) and self.saved() == other.saved()

    def __hash__(self) -> int:
        return hash((self.count, self.limits))

    def __reduce__(self) -> tuple[Any, ...]:
        # Copying the backlog link by link would exceed Python's recursion limit.
        return Window.restored, (self.saved(),)

    def __repr__(self) -> str:
        return f"Window(count={self.count}, limits={tuple(self.limits)})"

    @cached_property
    def _kept(self) -> _Kept:
        batches, backlog = [], self._backlog
        while backlog:
            batch, backlog = backlog
            batches.append(batch)
        return self._sorted.joined(np.concatenate(batches)) if batches else self._sorted

    @cached_property
    def _last_ranks(self) -> Counts:
        """The last rank under the window, then the last rank of each kept value."""
        return np.cumsum(np.concatenate([[self._under], self._kept.counts]))

    def _at(self, rank: int) -> float:
        if rank <= self._under:
            return self.limits.low
        if rank > self._last_ranks[-1]:
            return self.limits.high
        return float(self._kept.values[self._last_ranks.searchsorted(rank) - 1])

    def _is_possible(self) -> bool:
        (values, counts), (low, high) = self._kept, self.limits
        if len(values) != len(counts) or not 0 <= self._under <= self.count < 2**63 or low > high:
            return False
        if self._lost_at is not None:
            return self._lost_at in self.limits and not len(values) and not self._under
        over = self.count - self._under - sum(counts.tolist())
        # A limit is one of the samples, and nothing lies beyond an open end.
        return bool(
            np.isfinite(values).all()
            and (values[1:] > values[:-1]).all()
            and (counts > 0).all()
            and (low in values[:1] if math.isfinite(low) else self._under == 0)
            and (high in values[-1:] and over >= 0 if math.isfinite(high) else over == 0)
        )


class _Bracket(NamedTuple):
    """A range of keys that holds a wanted rank, with the numbers of samples under it and in it."""

    low: int
    high: int
    under: int
    size: int


class _Search:
    """One pass over one bracket: it holds the samples inside while they are few, and counts them in equal bins."""

    def __init__(self, bracket: _Bracket, searches_in_pass: int) -> None:
        self.bracket = bracket
        bin_bits = max(4, (_BINS // searches_in_pass).bit_length() - 1)
        self.shift = max(0, (bracket.high - bracket.low).bit_length() - bin_bits)
        self.bins = np.zeros(((bracket.high - bracket.low) >> self.shift) + 1, dtype=np.int64)
        self.held = np.empty(min(bracket.size, _HELD_VALUES // searches_in_pass), dtype=np.uint64)
        self.size = 0
        self.least, self.most = bracket.high, bracket.low

    def add(self, keys: NDArray[np.uint64]) -> None:
        keys = keys[(keys >= self.bracket.low) & (keys <= self.bracket.high)]
        if not len(keys):
            return
        start, self.size = self.size, self.size + len(keys)
        if self.size <= len(self.held):
            self.held[start : self.size] = keys
        self.least, self.most = min(self.least, int(keys.min())), max(self.most, int(keys.max()))
        np.add.at(self.bins, ((keys - self.bracket.low) >> self.shift).view(np.int64), 1)

    def around(self, rank: int) -> _Bracket:
        """The narrowest bracket for this rank that the pass has found."""
        place = rank - self.bracket.under - 1
        if self.size <= len(self.held):
            self.held[: self.size].partition(place)
            return _Bracket(int(self.held[place]), int(self.held[place]), rank - 1, 1)
        index = int(self.bins.cumsum().searchsorted(place, "right"))
        low = self.bracket.low + (index << self.shift)
        high = low + (1 << self.shift) - 1
        under = self.bracket.under + int(self.bins[:index].sum())
        return _Bracket(max(low, self.least), min(high, self.most), under, int(self.bins[index]))


def select(passes: Callable[[], Iterable[Floats]], ranks: Sequence[int]) -> list[float]:
    """The exact samples of these ranks. Each call of `passes` must give the same finite samples, in 1-D blocks.

    Up to a million samples take one pass. More take two to four for a dozen ranks, whatever their order and ties.
    """
    # The first bracket holds every double, and its size is not known yet.
    brackets = dict.fromkeys(ranks, _Bracket(0, 2**64 - 1, 0, _HELD_VALUES))
    total = None
    while unsettled := {bracket for bracket in brackets.values() if bracket.low < bracket.high}:
        searches = {bracket: _Search(bracket, len(unsettled)) for bracket in unsettled}
        count = _feed(passes(), searches.values())
        if total is not None and (count != total or any(s.size != s.bracket.size for s in searches.values())):
            raise SampleError("The samples changed while they were being read. Try again once nothing writes to them.")
        total = count
        brackets = {
            rank: searches[bracket].around(rank) if bracket in searches else bracket
            for rank, bracket in brackets.items()
            if 1 <= rank <= total
        }
        del searches
    return [_from_key(brackets[rank].low) if rank in brackets else math.copysign(math.inf, rank - 1) for rank in ranks]


def _feed(blocks: Iterable[Floats], searches: Iterable[_Search]) -> int:
    count = 0
    for block in blocks:
        count += len(block)
        for start in range(0, len(block), _PIECE_VALUES):
            keys = _keys(block[start : start + _PIECE_VALUES])
            for search in searches:
                search.add(keys)
    return count


def _keys(values: Floats) -> NDArray[np.uint64]:
    """Whole numbers in the same order as the doubles: the sign bit is flipped, and a negative's other bits too."""
    bits = np.add(values, 0.0, dtype=np.float64).view(np.int64)
    return (bits ^ (bits >> 63 | -(2**63))).view(np.uint64)


def _from_key(key: int) -> float:
    return float(np.uint64(key ^ (2**63 if key >> 63 else 2**64 - 1)).view(np.float64))
