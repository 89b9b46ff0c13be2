"""Notices samples that arrive sorted or grouped, so that their first part does not represent the rest.

Of independent samples, every order is equally likely. So if C of n samples are at most some level, the number of those
among the first k is hypergeometric, whatever the distribution. A sorted input, one sorted by a related column, and one
in groups all give a count far out in a tail.

A refusal gives no interval, so it cannot add to the chance of a wrong one. For each output of a file, false alarms have
a chance under 2·10⁻⁷. The test for a sorted opening takes 2⁻⁴⁰ for each of at most 2¹⁶ lengths, and the tests of the
counts share 10⁻⁷. Where the levels come from a long input's opening, and so depend on the order, that chance is shared
among all n possible levels.
"""

import bisect
import math

import numpy as np

from streamci.samples.rows import BLOCK_VALUES, Floats

# Independent samples are taken for sorted with a chance under this.
_LOG_CHANCE = -40 * math.log(2)
# Rows that are checked first, before a whole column is.
_QUICK_CHECK_ROWS = 64
FALSE_ALARM = 1e-7
_LEVEL_RANKS = (0, 0.05, 0.25, 0.5, 0.75, 0.95, 1)
# Counts are kept for the first 8 rows, and then each time that the rows have grown by an eighth.
_FIRST_CUT = 8
# A batch is judged by this many opening rows, and about as many spread over the rest.
_ROWS_COMPARED = 2048


def looks_sorted(rows: Floats) -> bool:
    """Whether some column of shape-(n, d) rows never falls or never rises, and luck cannot explain it."""
    if len(rows) < 2:
        return False
    # Every part of a sorted column is sorted, so a few rows spread over the block rule out most columns.
    few_rows = rows[:: max(1, len(rows) // _QUICK_CHECK_ROWS)]
    rising = (rows[0] < rows[-1]) & (few_rows[:-1] <= few_rows[1:]).all(axis=0)
    falling = (rows[0] > rows[-1]) & (few_rows[:-1] >= few_rows[1:]).all(axis=0)
    columns = (rows[:, index] if rising[index] else rows[::-1, index] for index in (rising | falling).nonzero()[0])
    return any(_never_falls(column) and _is_beyond_luck(column) for column in columns)


def looks_grouped(rows: Floats) -> bool:
    """Whether some opening part of the rows differs from the rest by more than luck can explain."""
    spread = rows[_ROWS_COMPARED :: 1 + len(rows) // _ROWS_COMPARED]
    compared = np.concatenate([rows[:_ROWS_COMPARED], spread], dtype=np.float64)
    counts = OrderCounts(compared)
    counts.add(compared)
    return counts.unfair_cut(levels_ignore_order=True) is not None


def _never_falls(column: Floats) -> bool:
    start, length = 0, _QUICK_CHECK_ROWS
    while start < len(column):
        piece = column[start : start + length + 1]
        if not (piece[:-1] <= piece[1:]).all():
            return False
        start, length = start + length, min(4 * length, BLOCK_VALUES)
    return True


def _is_beyond_luck(rising: Floats) -> bool:
    """Values with c₁, c₂, … copies have n!/(c₁!·c₂!·…) equally likely orders, two of them sorted."""
    log_chance, start = math.log(2), 0
    # Each run of equal values but the last at least halves the chance, so few are visited.
    while start < len(rising) and log_chance >= _LOG_CHANCE:
        end = bisect.bisect_right(rising, rising[start], start)
        log_chance += math.lgamma(end - start + 1) + math.lgamma(len(rising) - end + 1)
        log_chance -= math.lgamma(len(rising) - start + 1)
        start = end
    return log_chance < _LOG_CHANCE


class OrderCounts:
    """For each output and level, how many of the rows so far are at most that level; and the same at each cut."""

    def __init__(self, opening: Floats) -> None:
        ranked = np.sort(opening, axis=0)[[round(rank * (len(opening) - 1)) for rank in _LEVEL_RANKS]]
        ranked = np.where(np.isnan(ranked), np.inf, ranked)
        # The level just under a value tells it from smaller ones, and infinity tells numbers from missing values.
        self._levels = np.vstack([ranked, np.nextafter(ranked, -np.inf), np.full(opening.shape[1], np.inf)]).T
        self.rows = 0
        self._totals = np.zeros(self._levels.shape, dtype=np.int64)
        self._at_cut: dict[int, np.ndarray] = {}
        self._next_cut = _FIRST_CUT

    def add(self, rows: Floats) -> None:
        while len(rows):
            piece, rows = np.split(rows, [self._next_cut - self.rows])
            for output, column in enumerate(np.sort(piece.T)):
                self._totals[output] += np.searchsorted(column, self._levels[output], side="right")
            self.rows += len(piece)
            if self.rows == self._next_cut:
                self._at_cut[self.rows] = self._totals.copy()
                self._next_cut += self.rows // 8

    def unfair_cut(self, *, levels_ignore_order: bool) -> int | None:
        """The number of opening rows that differ most from the rest, if that is beyond luck."""
        outputs, levels = self._levels.shape
        # Levels taken from a part of the rows depend on the order, so every level that there could be counts as a test.
        tests = 2 * len(self._at_cut) * outputs * (levels if levels_ignore_order else self.rows)
        chances = []
        for cut, counts in self._at_cut.items():
            expected = self._totals * (cut / self.rows)
            variance = expected * (1 - self._totals / self.rows) * (1 - cut / self.rows)
            # Only a count several standard deviations out needs its exact chance worked out.
            far = (variance > 0) & ((counts - expected) ** 2 > 16 * variance)
            for count, total in set(zip(counts[far].tolist(), self._totals[far].tolist(), strict=True)):
                chances.append((log_tail(count, cut, total, self.rows), cut))
        least, cut = min(chances, default=(0.0, 0))
        return cut if chances and least < math.log(FALSE_ALARM / tests) else None


def log_tail(count: int, drawn: int, marked: int, size: int) -> float:
    """At least the log of the hypergeometric tail that runs from `count` away from the mean."""
    if count * size < drawn * marked:
        count, marked = drawn - count, size - marked
    exact = _log_choose(marked, count) + _log_choose(size - marked, drawn - count) - _log_choose(size, drawn)
    # Each further term is smaller than the one before by at least this ratio, so the tail is under a geometric series.
    ratio = (marked - count) * (drawn - count) / ((count + 1) * (size - marked - drawn + count + 1))
    return exact - math.log1p(-ratio)


def _log_choose(size: int, chosen: int) -> float:
    return math.lgamma(size + 1) - math.lgamma(chosen + 1) - math.lgamma(size - chosen + 1)
