"""A mergeable, numerically stable summary of samples: their moments up to the fourth."""

import math
import operator
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from streamci.errors import SampleError
from streamci.samples import power_sums
from streamci.samples.power_sums import FIELDS, unit_of
from streamci.samples.rows import LARGEST, Floats, as_rows, blocks

# Up to here, a count of events can be read back exactly from a mean.
MAX_TRIALS = 10**15


class Column(NamedTuple):
    """One output's statistics, NaN where the samples do not define them."""

    n: int
    mean: float
    std: float
    kurtosis: float
    correlation: float
    minimum: float
    maximum: float


if TYPE_CHECKING:

    class FloatOrTuple(float):
        """To type checkers, a number for one output and a tuple for several, so that either use is accepted.

        A union would make every caller prove which it has, though their own plan has settled that.
        """

        def __getitem__(self, index: int) -> float: ...
        def __iter__(self) -> Iterator[float]: ...
        def __len__(self) -> int: ...

else:
    FloatOrTuple = float | tuple[float | None, ...]


def _same_table(a: Floats, b: Floats) -> bool:
    return np.array_equal(a, b, equal_nan=True)


@attrs.frozen(repr=False, unsafe_hash=False)
class Moments:
    """A summary of samples that are too many to send. It serves a mean, and no other question.

    Make one with `of`, `from_counts` or `from_sums`, and join two with `merge` or `+`. `count` is the number of
    samples. Each statistic is a float for one output and a tuple of floats for several.

    >>> import streamci
    >>> both = streamci.Moments.of([1, 2]) + streamci.Moments.of([3, 6])
    >>> both.count, both.mean
    (4, 3.0)
    """

    count: int
    _table: Floats = attrs.field(eq=attrs.cmp_using(eq=_same_table))

    def __attrs_post_init__(self) -> None:
        self._table.flags.writeable = False

    def __hash__(self) -> int:
        return hash(self.count)

    @classmethod
    def of(cls, samples: ArrayLike) -> "Moments":
        """Summarise `samples`, an array of shape (n,), or (n, d) for d outputs."""
        rows = as_rows(samples, None)
        total = empty(rows.shape[1])
        for start, block in blocks(rows):
            total += summarise(block, None, start)
        return total

    @classmethod
    def from_counts(cls, *, events: ArrayLike, trials: int) -> "Moments":
        """The summary of pass/fail samples: `events` ones among `trials`, with one count for each output."""
        try:
            trials = operator.index(trials)
            counts = [operator.index(each) for each in np.atleast_1d(np.asarray(events, dtype=object))]
        except TypeError:
            raise SampleError("events and trials are whole numbers, such as events=3, trials=1000.") from None
        if not counts or not 0 <= min(counts) <= max(counts) <= trials <= MAX_TRIALS:
            raise SampleError(
                f"{counts} events in {trials:,} trials cannot be summarised: events lie between 0 and trials, "
                f"and trials is at most {MAX_TRIALS:.0e}."
            )
        if not trials:
            return empty(len(counts))
        p, q = np.array([[count / trials, (trials - count) / trials] for count in counts]).T
        m2 = trials * p * q
        return cls.from_sums(
            count=trials, mean=p, m2=m2, m3=m2 * (q - p), m4=m2 * (p**3 + q**3), minimum=q == 0, maximum=p > 0
        )

    @classmethod
    def from_sums(
        cls,
        *,
        count: int,
        mean: ArrayLike,
        m2: ArrayLike,
        m3: ArrayLike,
        m4: ArrayLike,
        minimum: ArrayLike,
        maximum: ArrayLike,
    ) -> "Moments":
        """A summary computed elsewhere, of `count` samples y with this `mean`, `minimum` and `maximum`.

        `m2`, `m3` and `m4` are the sums of (y − mean)², (y − mean)³ and (y − mean)⁴.
        """
        try:
            count = operator.index(count)
            given = np.array([mean, m2, m3, m4, minimum, maximum], dtype=np.float64).reshape(6, -1)
        except (TypeError, ValueError):
            raise SampleError("A summary takes a whole count, and one of each number per output.") from None
        if count < 1 or not (np.abs(given) <= LARGEST).all():
            raise SampleError("A summary needs a positive count and finite numbers.")
        centre, sum2, sum3, sum4, low, high = given
        unit = unit_of(low, high)
        with np.errstate(all="ignore"):
            sums = [sum2 / unit / unit, sum3 / unit / unit / unit, sum4 / unit / unit / unit / unit]
            possible = power_sums.are_possible(count, centre, low, high, sums[0], sums[2])
        if not possible:
            raise SampleError(
                f"No {count:,} samples have this summary. m2, m3 and m4 must be sums of powers of "
                "(y − mean), not averages, and given to full precision."
            )
        # If all samples are equal, sums that are not 0 come only from the sender's rounding.
        scaled = np.where(low == high, 0.0, sums)
        unknown = np.full_like(low, np.nan)
        centre = np.clip(centre, low, high)
        return cls(count, np.array([centre, np.zeros_like(low), *scaled, unknown, low, high, unknown, unknown]))

    def merge(self, other: "Moments") -> "Moments":
        """The summary of these samples followed by the other's."""
        if width(self) != width(other):
            raise SampleError(f"A summary of {width(other)} outputs cannot join one of {width(self)}.")
        if not self.count or not other.count:
            return self if self.count else other
        return Moments(self.count + other.count, power_sums.merged(self.count, self._table, other.count, other._table))

    __add__ = merge

    @property
    def mean(self) -> FloatOrTuple:
        """The samples' mean; NaN if there are none."""
        return _one_or_many(column.mean for column in self._columns)

    @property
    def std(self) -> FloatOrTuple:
        """The square root of `variance`."""
        return _one_or_many(column.std for column in self._columns)

    @property
    def variance(self) -> FloatOrTuple:
        """The unbiased sample variance."""
        return _one_or_many(column.std * column.std for column in self._columns)

    @property
    def kurtosis(self) -> FloatOrTuple:
        """About 3 for normal samples (not the excess); NaN for equal ones."""
        return _one_or_many(column.kurtosis for column in self._columns)

    def __repr__(self) -> str:
        return f"Moments(count={self.count}, mean={self.mean}, std={self.std}, kurtosis={self.kurtosis})"

    @cached_property
    def _columns(self) -> tuple[Column, ...]:
        mean, _, m2, _, m4, steps, low, high, _, _ = self._table
        n = float(self.count)
        with np.errstate(all="ignore"):
            std = np.sqrt(m2 / (n - 1)) * unit_of(low, high)
            statistics = np.array([mean, std, n * m4 / m2 / m2, 1 - steps / (2 * m2), low, high])
        return tuple(Column(self.count, *row) for row in statistics.T.tolist())


# What callers may pass as samples. Iterables include lists of dicts, data frames and dicts of columns.
Samples = ArrayLike | Iterable[Any] | Moments


def empty(outputs: int) -> Moments:
    return Moments(0, np.full((len(FIELDS), outputs), np.nan))


def supposed(count: int, means: Iterable[float], stds: Iterable[float]) -> Moments:
    """A summary with just these means and standard deviations, for working out what a run would cost."""
    mean, std = np.array([*means], dtype=np.float64), np.array([*stds], dtype=np.float64)
    if not count:
        return empty(len(mean))
    low, high, zero = mean - std, mean + std, np.zeros_like(mean)
    m2 = float(count - 1) * (std / unit_of(low, high)) ** 2
    return Moments(count, np.array([mean, zero, m2, zero, zero, zero + np.nan, low, high, low, high]))


def width(moments: Moments) -> int:
    return int(moments._table.shape[1])


def columns(moments: Moments) -> tuple[Column, ...]:
    return moments._columns


def extremes(moments: Moments) -> Floats:
    """Two rows: each output's smallest and largest sample."""
    return moments._table[6:8]


def saved(summary: Moments) -> dict[str, Any] | None:
    """The summary as JSON values, exactly. spec/state.schema.json describes them."""
    if not summary.count:
        return None
    rows = zip(FIELDS, summary._table.tolist(), strict=True)
    return {"count": summary.count} | {name: [v if math.isfinite(v) else None for v in row] for name, row in rows}


def restored(fields: dict[str, Any] | None, outputs: int) -> Moments:
    if fields is None:
        return empty(outputs)
    rows = np.array([fields[name] for name in FIELDS], dtype=np.float64)
    return Moments(int(fields["count"]), rows.reshape(len(FIELDS), outputs))


def check_bounds(summary: Moments, bounds: tuple[float, float] | None) -> None:
    if bounds and summary.count:
        low, high = float(extremes(summary).min()), float(extremes(summary).max())
        if low < bounds[0] or high > bounds[1]:
            raise SampleError(
                f"The samples range from {low!r} to {high!r}, outside the bounds [{bounds[0]:g}, {bounds[1]:g}]. "
                "Mend the source, or start a new run with bounds that hold."
            )


def summarise(block: Floats, bounds: tuple[float, float] | None, offset: int) -> Moments:
    """Summarise one non-empty block, whose first row is row `offset` of the caller's batch."""
    return Moments(len(block), power_sums.table_of(block, bounds, offset))


def _one_or_many(values: Iterable[float]) -> FloatOrTuple:
    each = tuple(values)
    return cast(FloatOrTuple, each[0] if len(each) == 1 else each)
