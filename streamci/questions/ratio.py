"""One output's mean over another's, by Fieller's interval with the auto rule's t."""

import math
from collections.abc import Iterator
from typing import Any, Self

import attrs
import numpy as np

from streamci import checks
from streamci.checks import require
from streamci.questions.base import (
    DirectQuestion,
    Estimate,
    Finding,
    Flag,
    IntervalSpec,
    Passes,
    Recipe,
    Seen,
    one_sided,
)
from streamci.rules.auto.kurtosis import UnderKurtosis
from streamci.rules.base import first_between
from streamci.samples import covariance
from streamci.samples.covariance import Covariance
from streamci.samples.moments import Moments, columns
from streamci.samples.rows import Floats
from streamci.spans import Span, Tolerance

# Samples from which the ratio is first guessed, so that the series A − guess·B can begin.
_FIRST_GUESS = 24


def _read_pair(texts: tuple[str, ...]) -> tuple[str, ...]:
    if len(pair := tuple(name.strip() for name in texts[-1].split("/"))) != 2 or not all(pair):
        raise ValueError("name two outputs, as in cost/served. Rename a column with a / in it by --outputs.")
    return pair


@attrs.frozen
class Ratio(DirectQuestion):
    """The interval comes from the covariance alone. The series, A − guess·B, serves only to check the kurtosis."""

    kind = "ratio"
    first_interval_varies = True
    rests_on = "kurtosis"
    assumed_of = "numerator − ratio × denominator"
    usual_method = "delta method"
    flag = Flag("ratio", "A/B", "One output's mean over another's.", _read_pair)

    outputs: tuple[str, ...]
    pair: tuple[str, ...]
    kept: Covariance = attrs.field(factory=lambda: Covariance.empty(2))
    guess: float | None = None

    @classmethod
    def asked(cls, ratio: Any, outputs: tuple[str, ...] | None) -> Self:
        require(checks.is_list(ratio), f"ratio is {ratio!r:.60}; it names two outputs, such as ('cost', 'served').")
        pair = checks.names("ratio", ratio)
        require(len(pair) == 2, "ratio names two outputs, the numerator first, such as ('cost', 'served').")
        outputs = outputs or pair
        require(set(pair) <= set(outputs), f"ratio names {' and '.join(pair)}; the outputs are {', '.join(outputs)}.")
        return cls(outputs, pair)

    @property
    def settings(self) -> dict[str, Any]:
        return {"ratio": self.pair, "outputs": self.outputs}

    @property
    def names(self) -> None:
        return None

    @property
    def headings(self) -> tuple[str, ...]:
        return (" / ".join(self.pair),)

    def limits(self, bounds: tuple[float, float] | None) -> Span:
        return Span()

    def series(self, rows: Floats) -> Floats:
        if self.guess is None:
            return np.empty((0, 1))
        both = self._both(rows)
        return both[:, :1] - self.guess * both[:, 1:]

    def term_sizes(self, sizes: list[float]) -> list[float]:
        return [sizes[self.outputs.index(self.pair[0])]]

    def after(self, rows: Floats) -> Self:
        return attrs.evolve(self, kept=self.kept + Covariance.of(self._both(rows)))

    def at_look(self, level: IntervalSpec, tolerance: Tolerance, budget: int) -> Self:
        return self._guessing() if self.guess is None and self.kept.count >= _FIRST_GUESS else self

    def usual(self, seen: Seen, recipe: Recipe) -> list[Estimate]:
        if not self.kept.count:
            return [Estimate(math.nan, Span())]
        span = covariance.delta_method(self.kept, recipe.critical_value(self.kept.count))
        return [Estimate(covariance.ratio(self.kept), one_sided(span, recipe.side))]

    def proved(self, seen: Seen, level: IntervalSpec) -> list[Span]:
        t = self._critical_value(level, self.kept.count)
        return [one_sided(covariance.fieller(self.kept, t), level.side) if t < math.inf else Span()]

    def too_few_by(self, seen: Seen, level: IntervalSpec) -> int:
        """Only a guess: an interval needs enough samples to tell the denominator's mean from 0."""
        have, denominator = self.kept.count, columns(seen.samples)[self.outputs.index(self.pair[1])]
        least = level.assumption.least_count(level.alpha, fixed=level.fixed, above=have)
        if not have:
            return least + 1

        def tells_from_zero(total: int) -> bool:
            return self._critical_value(level, total) * denominator.std < abs(denominator.mean) * math.sqrt(total)

        return first_between(tells_from_zero, least - 1, 2 * least) - have

    def in_hand(self, samples: Moments, passes: Passes, level: IntervalSpec) -> tuple[Self, Seen]:
        question = self
        for rows in passes():
            question = question.after(rows)
        question = question._guessing()
        return question, Seen(samples, question.series_of(passes))

    def doubts(self, seen: Seen, level: IntervalSpec) -> Iterator[Finding]:
        t = self._critical_value(level, self.kept.count)
        is_unbounded = t < math.inf and not covariance.fieller(self.kept, t).is_finite
        # The first few values of t are so large that they say nothing about the denominator.
        if is_unbounded and self.too_few_by(seen, level) > self.kept.count // 10:
            yield (
                "denominator_near_zero",
                f"So far the mean of {self.pair[1]} cannot be told from 0, so the ratio could be anything and has no "
                f"interval. {'A larger, fresh set of' if level.fixed else 'More'} samples will give one, unless that "
                "mean is 0.",
            )

    def saved(self) -> dict[str, Any]:
        return {"covariance": self.kept.saved(), "guess": self.guess}

    def restored(self, fields: dict[str, Any]) -> Self:
        return attrs.evolve(self, kept=Covariance.restored(fields["covariance"]), guess=fields["guess"])

    def _critical_value(self, level: IntervalSpec, count: int) -> float:
        assert isinstance(level.assumption, UnderKurtosis)
        return level.assumption.critical_value(count, level.alpha, fixed=level.fixed)

    def _guessing(self) -> Self:
        guess = covariance.ratio(self.kept) if self.kept.count else math.nan
        return attrs.evolve(self, guess=guess) if math.isfinite(guess) else self

    def _both(self, rows: Floats) -> Floats:
        return rows[:, [self.outputs.index(name) for name in self.pair]]
