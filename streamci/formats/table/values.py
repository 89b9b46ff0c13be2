"""Notices values that are no samples: row numbers, codes for failed runs, and a mean at the foot."""

import itertools
import math
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from streamci.formats.notes import Choices, Doubt, Refusal, shown
from streamci.formats.table.columns import MOST_WATCHED
from streamci.samples.rows import Floats

# Independent samples all but never go up in ones for this long.
COUNTER_ROWS = 10
_LAST_ROWS = 4
# A count with the mean below it, as pandas' describe() begins, is no chance however far up it is.
_LAST_ROWS_WITH_COUNT = 24
_FIRST_ROWS = 1000
_FEWEST_ABOVE = 5
# A mean must match to within this share of the spread, which a sample does about once in a thousand.
_CLOSENESS = 1 / 1000
# A column may have two codes at one end, beyond its furthest sample.
_EXTREMES = 3
_FEWEST_BESIDE_A_CODE = 10
_USUAL_CODE = re.compile(r"9\.9+e.*|(?:3\.276[78]|6\.5535)0*e\+04")


class ValueWatch:
    """Keeps the first and last samples, the sum of the first output, and each output's extremes with their counts."""

    def __init__(self, names: Sequence[str], choices: Choices, *, may_be_counter: bool, has_codes: bool) -> None:
        self._names, self._choices, self._may_be_counter = names, choices, may_be_counter
        self.rows = 0
        self._first, self._last = np.empty((0, len(names))), np.empty(0)
        self._count, self._sum = 0, 0.0
        # For each output, the lowest values and the negatives of the highest.
        self._extremes: list[tuple[dict[float, int], ...]] = [({}, {}) for _ in names[: MOST_WATCHED * has_codes]]
        choices.late_checks.append(self._doubt_of_codes)

    def counter_in(self, rows: Floats) -> tuple[int, Refusal] | None:
        """If a column that the user did not choose numbers the rows, how many of these come before that shows."""
        if not (self._may_be_counter and self.rows < COUNTER_ROWS <= self.rows + len(rows)):
            return None
        first = np.concatenate([self._first, rows[: COUNTER_ROWS - self.rows]])
        if not (counts := (first[1:] == first[:-1] + 1).all(axis=0) & (first[0] != first[-1])).any():
            return None
        start = first[0, counts.argmax()]
        return COUNTER_ROWS - 1 - self.rows, Refusal(
            f"the values go {start:.15g}, {start + 1:.15g}, {start + 2:.15g}, ... like row numbers, not "
            "like samples. Choose the samples with --column, or use --flatten to read these anyway"
        )

    def add(self, rows: Floats) -> None:
        if self.rows < max(COUNTER_ROWS, min(_FIRST_ROWS, 100_000 // rows.shape[1])):
            self._first = np.concatenate([self._first, rows[: _FIRST_ROWS - self.rows]])
        self.rows += len(rows)
        for output, column in enumerate(rows.T[: max(1, len(self._extremes))]):
            values = column[~np.isnan(column)] if math.isnan(column.max()) else column
            if not output:
                with np.errstate(all="ignore"):
                    self._count, self._sum = self._count + len(values), self._sum + float(values.sum())
                self._last = np.concatenate([self._last, values[-_LAST_ROWS_WITH_COUNT:]])[-_LAST_ROWS_WITH_COUNT:]
            for sign, extremes in zip((1, -1), self._extremes[output], strict=True) if self._extremes else ():
                _note_extremes(extremes, values, sign)

    def finish(self) -> None:
        count, total, first = self._count, self._sum, self._first[:, 0]
        upward = self._last[::-1].tolist()
        for height, value in enumerate(upward):
            count, total = count - 1, total - value
            if count < _FEWEST_ABOVE:
                return
            above = first[~np.isnan(first)][:count]
            what = _summary_named(value, total, count, above) if height < _LAST_ROWS else None
            if height and value == count and _summary_named(upward[height - 1], total, count, above) == "mean":
                what = "count"
            if what:
                self._choices.doubt(
                    "summary_row",
                    f"sample {count + 1:,}, {value:.15g}, is the {what} of the {count:,} above it, so it may be a "
                    "summary row. It was counted; if it is no sample, remove it or label it",
                )

    def _doubt_of_codes(self) -> Doubt | None:
        for output, ends in enumerate(self._extremes if self.rows > _FEWEST_BESIDE_A_CODE else ()):
            for sign, near, far in ((1, ends[0], ends[1]), (-1, ends[1], ends[0])):
                ranked, others = sorted(near), self.rows
                for value, neighbour in itertools.pairwise(ranked):
                    others -= near[value]
                    # The other end may be a code too.
                    end = next((-each for each in sorted(far) if not _is_usual_code(each)), neighbour)
                    rest = sorted((sign * neighbour, sign * max(end, neighbour)))
                    if others >= _FEWEST_BESIDE_A_CODE and self._is_code(
                        sign * value, near[value], rest[0], rest[1], output
                    ):
                        of = f" of {shown(self._names[output])}" if self._names[output] else ""
                        code = _shortest(sign * value)
                        return Doubt(
                            "missing_code",
                            f"{near[value]:,} value(s){of} are {code}, far outside the others, which lie from "
                            f"{rest[0]:.6g} to {rest[1]:.6g}. They were counted. If they stand for failed runs, say so "
                            f"with --missing {code} and --on-failure; if they are real, with --accept missing_code",
                        )
                    if near[value] < 2 and not _is_usual_code(value):
                        break
        return None

    def _is_code(self, value: float, count: int, low: float, high: float, output: int) -> bool:
        """A zero is never one. A cap lies above the rest too, so there a value must be spelled like a code, or huge."""
        gap, spread = max(low - value, value - high), high - low
        is_alone_below_zero = value < 0 <= low
        if _is_usual_code(value):
            return (count > 1 and (is_alone_below_zero or gap > spread > 0)) or gap > 10 * spread > 0
        if count < 2 or not value:
            return False
        first = self._first[:, output]
        is_varied = len(np.unique(first[~np.isnan(first)])) > _FEWEST_BESIDE_A_CODE
        if is_alone_below_zero and is_varied:
            return gap > 3 * spread or (value == -1 and (gap > 1 or spread % 1 > 0))
        return gap > 1e5 * max(abs(low), abs(high)) > 0 and (is_varied or abs(value) >= 1e10)


def _note_extremes(extremes: dict[float, int], values: Floats, sign: int) -> None:
    if len(extremes) == _EXTREMES and len(values):
        if (values.min() if sign > 0 else -values.max()) > max(extremes):
            return
        values = values[values <= max(extremes)] if sign > 0 else values[values >= -max(extremes)]
    for _ in range(_EXTREMES):
        if not len(values):
            break
        extreme = float(values.min() if sign > 0 else values.max())
        rest = values[values != extreme]
        extremes[sign * extreme] = extremes.get(sign * extreme, 0) + len(values) - len(rest)
        values = rest
    for value in sorted(extremes)[_EXTREMES:]:
        del extremes[value]


def _is_usual_code(value: float) -> bool:
    """Such as -99, 999.9 and 9.9e37, or the end of a 16-bit number."""
    return abs(value) >= 99 and bool(_USUAL_CODE.fullmatch(re.sub(r"0+e", "e", f"{abs(value):.5e}")))


def _shortest(value: float) -> str:
    """The value as --missing takes it, which also matches it in single precision."""
    with np.errstate(over="ignore"):
        short = f"{value:.7g}"
        return short if value in (float(short), float(np.float32(short))) else repr(value)


def _summary_named(value: float, total: float, count: int, above: Floats) -> str | None:
    if not len(above):
        return None
    with np.errstate(all="ignore"):
        spread, largest = float(above.std()), float(np.abs(above).max())
    if abs(value) > 2 * largest > 0 and math.isclose(value, total, rel_tol=_CLOSENESS):
        return "total"
    rounding = 0.51 * 10.0 ** int(Decimal(repr(value)).as_tuple().exponent) + 1e-12 * abs(value)
    return "mean" if abs(value - total / count) <= rounding < spread * _CLOSENESS else None
