"""The plain question, the mean of each output. The other questions override what differs."""

import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Literal, NamedTuple, Self

import attrs
import numpy as np

from streamci.proofs.normal import normal_score
from streamci.rules.auto.assumption import Assumption
from streamci.rules.auto.bounds import UnderBounds
from streamci.rules.auto.by_value import are_few, gaffke_span
from streamci.samples import moments
from streamci.samples.moments import Column, Moments, columns
from streamci.samples.rows import Floats
from streamci.spans import Side, Span, Tolerance

# Each call reads the samples in hand once more, in blocks. A plain mean may have kept only some, or none.
Passes = Callable[[], Iterator[Floats]]
# A warning's code and message.
Finding = tuple[str, str]

# A few roundings of a double, and a few hundred.
_FEW_ROUNDINGS, _MANY_ROUNDINGS = 2.0**-50, 2.0**-44
# Terms have cancelled if their series varies by less than this share of what they do.
_CANCELLED = 2.0**-24


class Seen(NamedTuple):
    """The moments of all samples so far, and of the series that the question derives from them."""

    samples: Moments
    series: Moments
    # The series itself, where samples in hand are few and rest on bounds.
    values: Floats | None = None


class IntervalSpec(NamedTuple):
    """How one interval is to be proved: at every count at once, or at a count that was `fixed` beforehand."""

    assumption: Assumption
    alpha: float
    fixed: bool = False
    side: Side = "both"

    def span(self, samples: Column) -> Span:
        if not samples.n:
            return Span()
        if self.fixed:
            return self.assumption.fixed(samples, self.alpha, self.side)
        return self.assumption.running(samples, self.alpha, self.side)


class Recipe(NamedTuple):
    """The textbook interval, which guarantees nothing. If `rough`, the normal quantile stands in for Student's."""

    alpha: float
    side: Side = "both"
    rough: bool = False

    def critical_value(self, n: int) -> float:
        tail = self.alpha / 2 if self.side == "both" else self.alpha
        if n < 2:
            return math.inf
        if self.rough:
            return normal_score(tail)
        if n > 10_000:
            # Fisher's series in 1/(n − 1) is exact to ten digits here, and spares SciPy's import.
            z, x = normal_score(tail), 1 / (n - 1)
            second, third = (5 * z**5 + 16 * z**3 + 3 * z) / 96, (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
            return z + x * ((z**3 + z) / 4 + x * (second + x * third))
        from scipy.special import stdtrit

        return -float(stdtrit(n - 1, tail))

    def span(self, samples: Column) -> Span:
        half_width = self.critical_value(samples.n) * samples.std / math.sqrt(samples.n or 1)
        return one_sided(Span(samples.mean - half_width, samples.mean + half_width), self.side)


class Estimate(NamedTuple):
    """A point estimate and an interval, proved or not."""

    value: float
    span: Span


class Flag(NamedTuple):
    """How the commands ask a question. `read` gets the text of each use of the flag, and may raise ValueError."""

    name: str
    metavar: str
    help: str
    read: Callable[[tuple[str, ...]], object]


@attrs.frozen
class Question:
    """What is asked, together with whatever must be kept of the samples, beyond their moments, to answer it.

    Most questions come down to the mean of a *series*: one number per sample for each estimate. Here that is the
    samples themselves.
    """

    kind: ClassVar[str] = "mean"
    # Whether moments are not enough, so that workers must send the samples.
    needs_rows: ClassVar[bool] = False
    # Whether each estimate is the mean of its series, so that a run can plan its end.
    is_mean_of_series: ClassVar[bool] = True
    # Whether the samples' values, and not only their number, decide when there is a first interval.
    first_interval_varies: ClassVar[bool] = False
    rests_on: ClassVar[Literal["kurtosis or bounds", "kurtosis", "nothing"]] = "kurtosis or bounds"
    # What the assumption is about, and any further condition of the guarantee, in words.
    assumed_of: ClassVar[str] = ""
    proviso: ClassVar[str] = ""
    # What results call the interval that guarantees nothing.
    usual_method: ClassVar[str] = "t-interval"
    flag: ClassVar[Flag | None] = None

    outputs: tuple[str, ...] | None

    @classmethod
    def asked(cls, argument: Any, outputs: tuple[str, ...] | None, /) -> Self:
        """The question that the plan's argument asks of these outputs. Raises PlanError if it makes no sense."""
        return cls(outputs)

    @property
    def settings(self) -> dict[str, Any]:
        """The plan's arguments that state this question, in their standard form."""
        return {}

    @property
    def names(self) -> tuple[str, ...] | None:
        """The estimates' names; None if there is one, with no name."""
        return self.outputs

    @property
    def count(self) -> int:
        return len(self.names) if self.names else 1

    @property
    def headings(self) -> tuple[str, ...]:
        """What to print before each estimate."""
        return self.names or (self.kind,)

    @property
    def is_fitting(self) -> bool:
        """Whether the samples still go to a fit, so that the series has not begun."""
        return False

    def limits(self, bounds: tuple[float, float] | None) -> Span:
        """Where the true value must lie, given the samples' bounds."""
        return Span(*bounds) if bounds else Span()

    def series(self, rows: Floats) -> Floats:
        """The series' rows for these samples; none while it has yet to begin."""
        return rows

    def term_sizes(self, sizes: list[float]) -> list[float]:
        """How large the terms are that cancel in each series, given how large each output is; 0 if none do."""
        return [0.0] * self.count

    def flat(self, seen: Seen) -> list[bool]:
        """Whether each series has been constant but for its rounding, and so may be hiding a rare jump.

        Hundreds of roundings are allowed for only where the terms cancel. Large terms that vary little are no sign.
        """
        samples = columns(seen.samples)
        sizes = self.term_sizes([max(-each.minimum, each.maximum) for each in samples])
        ranges = self.term_sizes([each.maximum - each.minimum for each in samples])
        return [
            series.maximum - series.minimum
            <= max(_FEW_ROUNDINGS * size, min(_MANY_ROUNDINGS * size, _CANCELLED * span))
            for series, size, span in zip(columns(seen.series), sizes, ranges, strict=True)
        ]

    def after(self, rows: Floats) -> Self:
        """The question once it has kept what it needs of these samples."""
        return self

    def at_look(self, level: IntervalSpec, tolerance: Tolerance, budget: int) -> Self:
        """The question after any tidying or fitting. That happens only at looks, so batching cannot affect it."""
        return self

    def usual(self, seen: Seen, recipe: Recipe) -> list[Estimate]:
        """Each estimate, with its textbook interval."""
        return [Estimate(each.mean, recipe.span(each)) for each in columns(seen.series)]

    def proved(self, seen: Seen, level: IntervalSpec) -> list[Span]:
        """Each estimate's guaranteed interval, which is infinite while there are too few samples."""
        if seen.values is not None and isinstance(known := level.assumption, UnderBounds):
            return [gaffke_span(each, Span(known.low, known.high), level.alpha, level.side) for each in seen.values.T]
        return [level.span(each) for each in columns(seen.series)]

    def too_few_by(self, seen: Seen, level: IntervalSpec) -> int:
        """How many more samples give an interval, for a question that has none yet."""
        have = seen.series.count
        return level.assumption.least_count(level.alpha, fixed=level.fixed, above=have, side=level.side) - have

    def in_hand(self, samples: Moments, passes: Passes, level: IntervalSpec) -> tuple["Question", Seen]:
        """The question, ready to be answered from all these samples, whatever their order."""
        seen = Seen(samples, self.series_of(passes) if self.needs_rows else samples)
        if level.fixed and isinstance(level.assumption, UnderBounds) and are_few(samples.count, self.count):
            blocks = [self.series(rows) for rows in passes()]
            # Samples that came as a summary have no rows.
            if blocks and sum(map(len, blocks)) == samples.count:
                seen = seen._replace(values=np.vstack(blocks))
        return self, seen

    def series_of(self, passes: Passes) -> Moments:
        return sum((Moments.of(self.series(rows)) for rows in passes()), moments.empty(self.count))

    def doubts(self, seen: Seen, level: IntervalSpec) -> Iterator[Finding]:
        """Warnings that only this question can raise."""
        return iter(())

    def mark(self, seen: Seen, level: IntervalSpec) -> tuple[float, ...]:
        """Five numbers for each estimate, from which `band` can later work out the present interval for a plot."""
        return tuple(x for each in columns(seen.series) for x in (each.n, each.mean, each.std, *each[-2:]))

    def band(self, mark: tuple[float, ...], level: IntervalSpec) -> Estimate:
        """The estimate and running interval at the time when `mark` was taken."""
        n, mean, std, minimum, maximum = mark
        return Estimate(mean, level.span(Column(int(n), mean, std, math.nan, math.nan, minimum, maximum)))

    def saved(self) -> dict[str, Any]:
        """What is kept, as JSON values."""
        return {}

    def restored(self, fields: dict[str, Any]) -> Self:
        return self


@attrs.frozen
class DirectQuestion(Question):
    """A question whose interval is not that of a mean, so that only the running interval can end its run."""

    needs_rows = True
    is_mean_of_series = False

    def mark(self, seen: Seen, level: IntervalSpec) -> tuple[float, ...]:
        each = zip(self.usual(seen, Recipe(level.alpha, rough=True)), self.proved(seen, level), strict=True)
        return tuple(x for usual, span in each for x in (seen.samples.count, usual.value, math.nan, *span))

    def band(self, mark: tuple[float, ...], level: IntervalSpec) -> Estimate:
        _, value, _, low, high = mark
        return Estimate(value, Span(low, high) if math.isfinite(high - low) else Span())


def one_sided(span: Span, side: Side) -> Span:
    """The span with the end that `side` does not ask for left open, and so any end that is NaN."""
    low = -math.inf if side == "upper" or math.isnan(span.low) else span.low
    return Span(low, math.inf if side == "lower" or math.isnan(span.high) else span.high)
