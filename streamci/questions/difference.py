"""A against B: each other output's mean less the baseline's."""

from typing import Any, Self

import attrs
import numpy as np

from streamci.checks import require
from streamci.questions.base import Question
from streamci.samples.rows import Floats
from streamci.spans import Span


@attrs.frozen
class Difference(Question):
    """A sample holds one run of each variant, and the series is their differences from the baseline's run."""

    kind = "difference"
    needs_rows = True
    assumed_of = "their differences"

    outputs: tuple[str, ...]
    baseline: str

    @classmethod
    def asked(cls, baseline: Any, outputs: tuple[str, ...] | None) -> Self:
        require(
            outputs and len(outputs) > 1 and isinstance(baseline, str) and baseline in outputs,
            f"baseline is {baseline!r:.60}; it must be one of two or more outputs, such as outputs=('old', 'new').",
        )
        return cls(outputs or (), baseline)

    @property
    def settings(self) -> dict[str, Any]:
        return {"baseline": self.baseline}

    @property
    def names(self) -> tuple[str, ...] | None:
        return self._others if len(self._others) > 1 else None

    @property
    def headings(self) -> tuple[str, ...]:
        return tuple(f"{name} − {self.baseline}" for name in self._others)

    def limits(self, bounds: tuple[float, float] | None) -> Span:
        return Span(bounds[0] - bounds[1], bounds[1] - bounds[0]) if bounds else Span()

    def series(self, rows: Floats) -> Floats:
        index = self.outputs.index(self.baseline)
        return np.delete(rows, index, axis=1) - rows[:, [index]]

    def term_sizes(self, sizes: list[float]) -> list[float]:
        of = dict(zip(self.outputs, sizes, strict=True))
        return [max(of[name], of[self.baseline]) for name in self._others]

    @property
    def _others(self) -> tuple[str, ...]:
        return tuple(name for name in self.outputs if name != self.baseline)
