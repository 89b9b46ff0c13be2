"""A mean, sharpened by control variates: outputs whose own means are known."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Self

import attrs
import numpy as np

from streamci import checks
from streamci.checks import require
from streamci.questions.base import Estimate, Finding, Flag, IntervalSpec, Passes, Question, Recipe, Seen
from streamci.samples import covariance
from streamci.samples.covariance import Covariance
from streamci.samples.moments import Moments, columns
from streamci.samples.rows import Floats
from streamci.spans import Span, Tolerance

MAX_CONTROLS = 32
# A fit on m samples adds about this many times 1/m to the variance, for each control. It steers the cost only.
_FIT_PENALTY = 10
# The samples for a fit if the controls leave no variation, and if there is no tolerance to size it by.
_FIT_IF_CONSTANT, _FIT_WITHOUT_TOLERANCE = 1000, 60
# A control draws a warning if its mean is off by _ALLOWED_ERRORS + _SKEW_ALLOWANCE·√(kurtosis/n) standard errors.
_ALLOWED_ERRORS, _SKEW_ALLOWANCE = 4, 15


def _read_known_means(texts: tuple[str, ...]) -> dict[str, float]:
    pairs = [(name.strip(), mean) for name, _, mean in (text.rpartition("=") for text in texts)]
    if not all(name for name, _ in pairs):
        raise ValueError("give an output's name and its known mean, as in stock=100.")
    if len(dict(pairs)) < len(pairs):
        raise ValueError("it names an output twice.")
    return {name: checks.read_number(mean) for name, mean in pairs}


@attrs.frozen
class Controlled(Question):
    """The first samples fit the coefficients, which are then fixed. The series is the later samples' residual."""

    kind = "mean with controls"
    needs_rows = True
    rests_on = "kurtosis"
    assumed_of = "what the controls leave"
    proviso = "the controls' means are as stated"
    flag = Flag("control", "NAME=MEAN", "An output of known mean, to sharpen the other's.", _read_known_means)

    outputs: tuple[str, ...]
    known_means: tuple[tuple[str, float], ...]
    fit: Covariance
    coefficients: tuple[float, ...] | None = None

    @classmethod
    def asked(cls, controls: Any, outputs: tuple[str, ...] | None) -> Self:
        require(
            isinstance(controls, Mapping) and 0 < len(controls) <= MAX_CONTROLS,
            f"controls maps 1 to {MAX_CONTROLS} outputs to their known means, such as {{'stock': 100.0}}.",
        )
        known = {
            name: checks.real(f"The mean of {name}", controls[name]) for name in checks.names("controls", controls)
        }
        require(
            outputs and known.keys() <= set(outputs) and len(outputs) == len(known) + 1,
            f"With controls, outputs (--outputs) must name {', '.join(known)} and exactly one more, the output to "
            "estimate, in the order that a sample has them.",
        )
        in_order = tuple((name, known[name]) for name in outputs or () if name in known)
        return cls(outputs or (), in_order, Covariance.empty(len(known) + 1))

    @property
    def settings(self) -> dict[str, Any]:
        return {"controls": dict(self.known_means)}

    @property
    def names(self) -> None:
        return None

    @property
    def headings(self) -> tuple[str, ...]:
        return (self.outputs[self._order[0]],)

    @property
    def is_fitting(self) -> bool:
        return self.coefficients is None

    def series(self, rows: Floats) -> Floats:
        if self.coefficients is None:
            return np.empty((0, 1))
        remainder: Floats = rows[:, self._order[0]].copy()
        # Column by column, as the last digit of a matrix product depends on the batch's size.
        for index, (_, mean), coefficient in zip(self._order[1:], self.known_means, self.coefficients, strict=True):
            remainder -= coefficient * (rows[:, index] - mean)
        return remainder[:, None]

    def term_sizes(self, sizes: list[float]) -> list[float]:
        weights = (1.0, *(self.coefficients or ()))
        return [max(abs(weight) * sizes[index] for weight, index in zip(weights, self._order, strict=False))]

    def after(self, rows: Floats) -> Self:
        return attrs.evolve(self, fit=self.fit + Covariance.of(rows[:, self._order])) if self.is_fitting else self

    def at_look(self, level: IntervalSpec, tolerance: Tolerance, budget: int) -> Self:
        n, controls = self.fit.count, len(self.known_means)
        if not self.is_fitting or n < min(self._least_fit, budget // 4):
            return self
        left, total = covariance.remainder_std(self.fit), _FIT_WITHOUT_TOLERANCE**2 / _FIT_PENALTY
        if width := tolerance.at(self.fit.means[0]):
            ratio = Recipe(level.alpha, rough=True).critical_value(2) * left / width
            total = ratio * ratio
        # A fit on m samples costs m, and its error costs total·penalty/m. This m makes their sum least.
        enough = math.sqrt(_FIT_PENALTY * controls * min(total, budget)) if left else _FIT_IF_CONSTANT
        return self if n < min(enough, budget // 4) else self._fitted()

    def usual(self, seen: Seen, recipe: Recipe) -> list[Estimate]:
        if seen.series.count:
            return super().usual(seen, recipe)
        return [Estimate(columns(seen.samples)[self._order[0]].mean, Span())]

    def too_few_by(self, seen: Seen, level: IntervalSpec) -> int:
        missing = super().too_few_by(seen, level)
        if not level.fixed:
            return missing + max(0, self._least_fit - self.fit.count) * self.is_fitting
        # The fit takes a share of the samples in hand, so it grows with them.
        wanted, total = seen.series.count + missing, seen.samples.count + missing
        while total - self._fit_in_hand(total) < wanted:
            total = wanted + self._fit_in_hand(total)
        return total - seen.samples.count

    def in_hand(self, samples: Moments, passes: Passes, level: IntervalSpec) -> tuple[Self, Seen]:
        """The fit takes rows at random, so that sorted samples are split as fairly as unsorted ones."""
        n, rng = samples.count, np.random.default_rng(_digest_in_any_order(passes))
        chosen = np.sort(rng.choice(n, self._fit_in_hand(n), replace=False, shuffle=False))

        def part(for_fit: bool) -> Iterator[Floats]:
            start = 0
            for rows in passes():
                first, last = np.searchsorted(chosen, [start, start + len(rows)])
                positions, start = chosen[first:last] - start, start + len(rows)
                yield rows[positions] if for_fit else np.delete(rows, positions, axis=0)

        question = self
        for rows in filter(len, part(for_fit=True)):
            question = question.after(rows)
        question = question._fitted()
        return question, Seen(samples, question.series_of(lambda: part(for_fit=False)))

    def doubts(self, seen: Seen, level: IntervalSpec) -> Iterator[Finding]:
        for index, (name, stated) in zip(self._order[1:], self.known_means, strict=True):
            control = columns(seen.samples)[index]
            # A skewed control's mean strays further than a normal one's. A constant one gets no weight.
            errors = _ALLOWED_ERRORS + _SKEW_ALLOWANCE * math.sqrt(control.kurtosis / (control.n or 1))
            if control.n >= self._least_fit and abs(control.mean - stated) > errors * control.std / control.n**0.5:
                yield (
                    "control_mean_wrong",
                    f"The control {name} averages {control.mean:.6g} over {control.n:,} samples, too far from its "
                    f"stated mean {stated:.6g} for chance. Any error in that mean shifts the answer: correct it, "
                    "and start a new run.",
                )

    def saved(self) -> dict[str, Any]:
        return {"covariance": self.fit.saved(), "coefficients": self.coefficients}

    def restored(self, fields: dict[str, Any]) -> Self:
        coefficients = fields["coefficients"] and tuple(map(float, fields["coefficients"]))
        return attrs.evolve(self, fit=Covariance.restored(fields["covariance"]), coefficients=coefficients)

    def _fitted(self) -> Self:
        return attrs.evolve(self, coefficients=covariance.coefficients(self.fit))

    def _fit_in_hand(self, count: int) -> int:
        """How many of this many samples in hand go to the fit."""
        return min(count // 3, max(self._least_fit // 2, math.isqrt(4 * len(self.known_means) * count)))

    @property
    def _least_fit(self) -> int:
        return 24 + 8 * len(self.known_means)

    @property
    def _order(self) -> list[int]:
        """The columns of the output to estimate and of the controls."""
        controls = [self.outputs.index(name) for name, _ in self.known_means]
        return [*(index for index in range(len(self.outputs)) if index not in controls), *controls]


def _digest_in_any_order(passes: Passes) -> int:
    """A seed that differs from one set of samples to the next. A constant one would pick fixed ranks of sorted rows."""
    words = (np.ascontiguousarray(rows).view(np.uint64) for rows in passes())
    return sum(int((each ^ (each >> np.uint64(32))).sum(dtype=np.uint64)) for each in words) % 2**64
