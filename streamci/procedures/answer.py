"""What samples prove, before it is put into a `Result` and into words."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, Self

import attrs

from streamci.procedures.verdict import Verdict
from streamci.questions.base import Estimate, Question, Seen
from streamci.samples.moments import columns
from streamci.spans import Side, Span

Status = Literal["converged", "complete", "budget", "incomplete"]


@attrs.frozen(kw_only=True)
class Answer:
    """The fields are those of `Result`, and each list has one value for each estimate."""

    status: Status
    needed: int = 0
    forecast: int | None = None
    estimate: list[float | None]
    mean: list[float | None]
    low: list[float | None]
    high: list[float | None]
    half_width: list[float | None]
    sample_kurtosis: list[float | None]
    n_estimate: list[int]
    decision: list[str | None] | None = None
    approximate: list[tuple[float, float] | None] | None = None
    end_was_moved: bool = False
    sample_estimate: list[float | None] = attrs.Factory(lambda self: self.estimate, takes_self=True)
    # Whether every estimate is within its tolerance of all of its interval. Only a threshold's words use this.
    tolerance_met: bool = False

    @classmethod
    def of(
        cls, question: Question, seen: Seen, found: Sequence[Verdict], usual: Sequence[Estimate], side: Side = "both"
    ) -> Self:
        """The answer that these verdicts give, as yet incomplete."""
        # One end can decide a threshold before the other exists.
        spans = [each.span if each.decision or _is_interval(each.span, side) else None for each in found]
        values = known(each.estimate for each in found)
        counted = seen.series if question.is_mean_of_series and seen.series.count else seen.samples
        return cls(
            status="incomplete",
            estimate=values,
            mean=values if question.is_mean_of_series else [None] * question.count,
            low=[span.low if span else None for span in spans],
            high=[span.high if span else None for span in spans],
            half_width=[_reach(value, span, side) if span else None for value, span in zip(values, spans, strict=True)],
            decision=[each.decision for each in found],
            approximate=[(span.low, span.high) if _is_interval(span, side) else None for _, span in usual],
            sample_kurtosis=known(column.kurtosis for column in columns(seen.series)),
            n_estimate=[counted.count] * question.count,
            sample_estimate=known(each.value for each in usual),
            tolerance_met=all(each.met for each in found),
        )

    def ended(self, status: Status, needed: int = 0) -> Self:
        return attrs.evolve(self, status=status, needed=needed, forecast=None if status == "incomplete" else 0)

    def unfinished(self, guess: int | None, *, otherwise: int) -> Self:
        return attrs.evolve(self, status="incomplete", needed=guess or otherwise, forecast=guess)


def known(values: Iterable[float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]


def _reach(estimate: float | None, span: Span, side: Side) -> float | None:
    """From the estimate to the farther of the ends that are not open."""
    ends = {"both": span, "lower": [span.low], "upper": [span.high]}[side]
    return None if estimate is None else max(abs(end - estimate) for end in ends if math.isfinite(end))


def _is_interval(span: Span, side: Side) -> bool:
    return (side == "upper" or math.isfinite(span.low)) and (side == "lower" or math.isfinite(span.high))
