"""Notices values that are no samples: row numbers, codes for failed runs, and a mean at the foot."""

import collections
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np

from streamci.formats.notes import Doubt, Refusal, shown
from streamci.formats.table.columns import MOST_WATCHED
from streamci.formats.table.excerpt import Excerpt
from streamci.samples.rows import Floats

# Independent samples all but never go up in ones for this long.
COUNTER_ROWS = 10
# A count with the mean below it, as pandas' describe() begins, is no chance even further up.
_LAST_ROWS, _LAST_ROWS_WITH_COUNT = 4, 24
_FEWEST_ABOVE = 5
# A mean must match to within this share of the spread, which a sample does about once in a thousand.
_CLOSENESS = 1 / 1000
# A column may have two codes at one end, beyond its furthest sample.
_EXTREMES = 3
_FEWEST_BESIDE_A_CODE = 10
_USUAL_CODE = re.compile(r"9\.9+e.*|(?:3\.276[78]|6\.5535)0*e\+04")


def refusal_of_counter(first: Floats) -> Refusal | None:
    """`first` are the first samples, of columns that the user did not choose."""
    if not (counts := (first[1:] == first[:-1] + 1).all(axis=0) & (first[0] != first[-1])).any():
        return None
    start = first[0, counts.argmax()]
    return Refusal(
        f"the values go {start:.15g}, {start + 1:.15g}, {start + 2:.15g}, ... like row numbers, not "
        "like samples. Choose the samples with --column, or use --flatten to read these anyway"
    )


class ValueWatch:
    """Keeps what an excerpt lacks: the first output's sum and last values, and each output's extremes."""

    def __init__(self, names: Sequence[str], excerpt: Excerpt) -> None:
        self._names, self._excerpt = names[:MOST_WATCHED], excerpt
        self._count, self._sum, self._last = 0, 0.0, np.empty(0)
        # For each output, the counts of its lowest values and of the negatives of its highest.
        self._extremes = [{sign: collections.Counter[float]() for sign in (1, -1)} for _ in self._names]

    def add(self, rows: Floats) -> None:
        values = _known(rows[:, 0])
        with np.errstate(all="ignore"):
            self._count, self._sum = self._count + len(values), self._sum + float(values.sum())
        self._last = np.concatenate([self._last, values[-_LAST_ROWS_WITH_COUNT:]])[-_LAST_ROWS_WITH_COUNT:]
        for column, ends in zip(rows.T, self._extremes, strict=False):
            for sign, extremes in ends.items():
                _note_extremes(extremes, column, sign)

    def doubts_of_last_rows(self) -> Iterator[Doubt]:
        count, total, upward = self._count, self._sum, self._last[::-1].tolist()
        first = _known(self._excerpt.values[:, 0]) if count else self._last
        for height, value in enumerate(upward[: max(0, count - _FEWEST_ABOVE)]):
            count, total = count - 1, total - value
            above = first[:count]
            what = _summary_named(value, total, count, above) if height < _LAST_ROWS else None
            if height and value == count and _summary_named(upward[height - 1], total, count, above) == "mean":
                what = "count"
            if what:
                yield Doubt(
                    "summary_row",
                    f"sample {count + 1:,}, {value:.15g}, is the {what} of the {count:,} above it, so it may be a "
                    "summary row. It was counted; if it is no sample, remove it or label it",
                )

    def doubts_of_codes(self) -> Iterator[Doubt]:
        for (output, ends), sign in itertools.product(enumerate(self._extremes), (1, -1)):
            near, others = ends[sign], self._excerpt.rows
            for value, neighbour in itertools.pairwise(sorted(near)):
                others -= near[value]
                # The other end may be a code too.
                end = next((-each for each in sorted(ends[-sign]) if not _is_usual_code(each)), neighbour)
                low, high = sorted((sign * neighbour, sign * max(end, neighbour)))
                if others >= _FEWEST_BESIDE_A_CODE and self._is_code(sign * value, near[value], low, high, output):
                    of = f" of {shown(self._names[output])}" if self._names[output] else ""
                    code = _shortest(sign * value)
                    yield Doubt(
                        "missing_code",
                        f"{near[value]:,} value(s){of} are {code}, far outside the others, which lie from "
                        f"{low:.6g} to {high:.6g}. They were counted. If they stand for failed runs, say so "
                        f"with --missing {code} and --on-failure; if they are real, with --accept missing_code",
                    )
                    return
                if near[value] < 2 and not _is_usual_code(value):
                    break

    def _is_code(self, value: float, count: int, low: float, high: float, output: int) -> bool:
        """A zero is never one. A cap lies above the rest too, so there a value must be spelled like a code, or huge."""
        gap, spread = max(low - value, value - high), high - low
        is_alone_below_zero = value < 0 <= low
        if _is_usual_code(value):
            return (count > 1 and (is_alone_below_zero or gap > spread > 0)) or gap > 10 * spread > 0
        if count < 2 or not value:
            return False
        is_varied = len(np.unique(_known(self._excerpt.values[:1000, output]))) > _FEWEST_BESIDE_A_CODE
        if is_alone_below_zero and is_varied:
            return gap > 3 * spread or (value == -1 and (gap > 1 or spread % 1 > 0))
        return gap > 1e5 * max(abs(low), abs(high)) > 0 and (is_varied or abs(value) >= 1e10)


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)] if math.isnan(values.max()) else values


def _note_extremes(extremes: collections.Counter[float], values: Floats, sign: int) -> None:
    limit = max(extremes) if len(extremes) == _EXTREMES else math.inf
    near = values[values <= limit] if sign > 0 else -values[values >= -limit]
    for _ in range(_EXTREMES):
        if len(near):
            is_lowest = near == (lowest := float(near.min()))
            extremes[lowest] += int(np.count_nonzero(is_lowest))
            near = near[~is_lowest]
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
    with np.errstate(all="ignore"):
        spread, largest = (float(above.std()), float(np.abs(above).max())) if len(above) else (0.0, 0.0)
    if abs(value) > 2 * largest > 0 and math.isclose(value, total, rel_tol=_CLOSENESS):
        return "total"
    rounding = 0.51 * 10.0 ** int(Decimal(repr(value)).as_tuple().exponent) + 1e-12 * abs(value)
    return "mean" if abs(value - total / count) <= rounding < spread * _CLOSENESS else None
