"""Quantiles, from order statistics. They need no assumption on the distribution."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, Self

import attrs
import numpy as np

from streamci import checks
from streamci.checks import require
from streamci.proofs import ranks
from streamci.questions.base import (
    DirectQuestion,
    Estimate,
    Finding,
    Flag,
    IntervalSpec,
    Passes,
    Question,
    Recipe,
    Seen,
)
from streamci.samples import moments, order_statistics
from streamci.samples.moments import Moments
from streamci.samples.order_statistics import Window
from streamci.samples.rows import Floats
from streamci.spans import Span, Tolerance

MAX_QUANTILES = 100


def _read_levels(texts: tuple[str, ...]) -> float | tuple[float, ...]:
    levels = tuple(float(checks.read_fraction(part.strip())) for text in texts for part in text.split(","))
    return levels[0] if len(levels) == 1 else levels


@attrs.frozen
class Quantiles(DirectQuestion):
    """One estimate for each output and level p, each with a window of the samples that can still matter to it."""

    kind = "quantile"
    rests_on = "nothing"
    usual_method = "normal approximation"
    flag = Flag("quantile", "P", "Such as 0.95, or 0.5,0.95.", _read_levels)

    levels: float | tuple[float, ...]
    windows: tuple[Window, ...]

    @classmethod
    def asked(cls, quantile: Any, outputs: tuple[str, ...] | None) -> Self:
        listed = checks.is_list(quantile)
        each = tuple(checks.real("quantile", p) for p in (quantile if listed else [quantile]))
        for p in each:
            require(0 < p < 1, f"quantile is {p:g}; it lies between 0 and 1, so the 95th percentile is 0.95.")
        require(len(set(each)) == len(each), "quantile lists a level twice.")
        count = len(each) * (len(outputs) if outputs else 1)
        require(0 < count <= MAX_QUANTILES, f"Ask for 1 to {MAX_QUANTILES} quantiles, over all outputs.")
        return cls(outputs, each if listed else each[0], (Window(),) * count)

    @property
    def settings(self) -> dict[str, Any]:
        return {"quantile": self.levels}

    @property
    def names(self) -> tuple[str, ...] | None:
        if isinstance(self.levels, float):
            return self.outputs
        return tuple(f"{self.outputs[column]} {p!r}" if self.outputs else repr(p) for column, p in self._targets)

    @property
    def headings(self) -> tuple[str, ...]:
        return tuple(
            f"{p!r}-quantile" + (f" of {self.outputs[column]}" if self.outputs else "") for column, p in self._targets
        )

    def series(self, rows: Floats) -> Floats:
        return np.empty((0, self.count))

    def after(self, rows: Floats) -> Self:
        windows = (
            window.after(rows[:, column]) for window, (column, _) in zip(self.windows, self._targets, strict=True)
        )
        return attrs.evolve(self, windows=tuple(windows))

    def at_look(self, level: IntervalSpec, tolerance: Tolerance, budget: int) -> Self:
        return attrs.evolve(self, windows=tuple(w.narrowed(*_ranks(w.count, p, level)) for w, p in self._each()))

    def usual(self, seen: Seen, recipe: Recipe) -> list[Estimate]:
        if not (n := seen.samples.count):
            return [Estimate(math.nan, Span())] * self.count
        return [
            Estimate(w.value(ranks.estimate_rank(n, p)), w.span(*ranks.usual_ranks(n, p, recipe.alpha, recipe.side)))
            for w, p in self._each()
        ]

    def proved(self, seen: Seen, level: IntervalSpec) -> list[Span]:
        return [w.span(*_ranks(w.count, p, level)) for w, p in self._each()]

    def too_few_by(self, seen: Seen, level: IntervalSpec) -> int:
        least = max(ranks.least_count(p, level.alpha, fixed=level.fixed, side=level.side) for _, p in self._targets)
        return max(1, least - seen.samples.count)

    def in_hand(self, samples: Moments, passes: Passes, level: IntervalSpec) -> tuple[Question, Seen]:
        n, seen, found = samples.count, Seen(samples, moments.empty(self.count)), []
        if not n:
            return self, seen
        for column, targets in itertools.groupby(self._targets, key=lambda target: target[0]):
            wanted = [
                (ranks.estimate_rank(n, p), *_ranks(n, p, level), *ranks.usual_ranks(n, p, level.alpha, level.side))
                for _, p in targets
            ]
            values = _order_statistics(passes, column, n, set(itertools.chain(*wanted)))
            found += [tuple(values[rank] for rank in each) for each in wanted]
        return _Selected(self.outputs, self.levels, self.windows, tuple(found)), seen

    def doubts(self, seen: Seen, level: IntervalSpec) -> Iterator[Finding]:
        if any(w.contradicts(*_ranks(w.count, p, level)) for w, p in self._each()):
            yield (
                "intervals_disagree",
                "The later samples put the quantile outside the interval that the earlier ones gave. Check that the "
                "source did not change, and that its samples are not in some order.",
            )

    def saved(self) -> dict[str, Any]:
        return {"windows": [window.saved() for window in self.windows]}

    def restored(self, fields: dict[str, Any]) -> Self:
        each = zip(fields["windows"], self.windows, strict=True)
        return attrs.evolve(self, windows=tuple(Window.restored(window) for window, _ in each))

    @property
    def _targets(self) -> list[tuple[int, float]]:
        """The column and the level of each estimate."""
        levels = (self.levels,) if isinstance(self.levels, float) else self.levels
        return list(itertools.product(range(len(self.outputs) if self.outputs else 1), levels))

    def _each(self) -> Iterator[tuple[Window, float]]:
        return zip(self.windows, (p for _, p in self._targets), strict=True)


@attrs.frozen
class _Selected(Quantiles):
    """Quantiles of samples in hand, whose few order statistics were picked out directly."""

    # For each estimate: its value, the proved ends, and the usual ends.
    found: tuple[tuple[float, ...], ...]

    def usual(self, seen: Seen, recipe: Recipe) -> list[Estimate]:
        return [Estimate(each[0], Span(*each[3:])) for each in self.found]

    def proved(self, seen: Seen, level: IntervalSpec) -> list[Span]:
        return [Span(*each[1:3]) for each in self.found]


def _ranks(n: int, p: float, level: IntervalSpec) -> tuple[int, int]:
    if not n:
        return 0, 1
    return ranks.fixed_ranks(n, p, level.alpha, level.side) if level.fixed else ranks.running_ranks(n, p, level.alpha)


def _order_statistics(passes: Passes, column: int, n: int, wanted: set[int]) -> dict[int, float]:
    """By rank. The ranks just outside the samples stand for open ends."""
    inside = sorted(wanted - {0, n + 1})
    values = order_statistics.select(lambda: (rows[:, column] for rows in passes()), inside)
    return dict(zip(inside, values, strict=True)) | {0: -math.inf, n + 1: math.inf}
