"""Whether an interval answers what the plan asked: its tolerance, or its threshold."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from streamci.plan import Plan, has_tolerance, question_of, tolerances
from streamci.questions.base import Estimate, IntervalSpec, Question, Seen
from streamci.rules import tight
from streamci.rules.auto.assumption import LEEWAY
from streamci.rules.auto.rule import assumption_for
from streamci.samples.moments import columns
from streamci.spans import Side, Span, Tolerance


class Verdict(NamedTuple):
    """Where one estimate stands."""

    estimate: float
    span: Span
    # Whether the estimate is within the tolerance of every value in the span.
    met: bool
    decision: Literal["above", "below"] | None
    # Roughly how many times narrower the span must get before it settles the matter.
    shortfall: float

    @property
    def settled(self) -> bool:
        return self.met or self.decision is not None


def has_goal(plan: Plan) -> bool:
    return has_tolerance(plan) or plan.threshold is not None


def level_for(
    plan: Plan, share: float, bets_kurtosis: float | None = None, *, fixed: bool = False, side: Side = "both"
) -> IntervalSpec:
    """How each of the plan's estimates is proved, with this share of alpha between them."""
    question = question_of(plan)
    assumption = assumption_for(plan.kurtosis_max, bets_kurtosis, question.limits(plan.bounds), plan.pass_fail)
    return IntervalSpec(assumption, share * plan.alpha / question.count, fixed, side)


def verdicts(
    plan: Plan, question: Question, seen: Seen, estimates: Sequence[Estimate], *, planned: bool, patient: bool
) -> list[Verdict]:
    """`planned` is whether an interval of a count chosen beforehand is in; `patient`, whether more samples can come."""
    limits, found = question.limits(plan.bounds), []
    each = zip(estimates, tolerances(plan), columns(seen.series), question.flat(seen), strict=True)
    for (value, span), tolerance, series, is_flat in each:
        # A series with controls can stray beyond the samples' bounds, and its whole interval with it.
        if span != Span() and not span.within(limits).is_empty:
            span = span.within(limits)
        value = span.clip(value) if not math.isnan(value) else value
        if is_flat and patient and series.n < _patience(plan):
            found.append(Verdict(value, span, False, None, math.sqrt(_patience(plan) / series.n)))
            continue
        qualifying = tolerance.estimates_for(span)
        moved = qualifying.within(span).clip(value)
        if moved != value:
            # One double further in, or rounding could leave the far end just beyond the tolerance.
            moved = qualifying.within(span).clip(math.nextafter(moved, math.copysign(math.inf, moved - value)))
        leeway = math.inf if planned else 0 if is_flat else (LEEWAY + tolerance.relative) * tolerance.at(value)
        met = has_goal(plan) and not qualifying.is_empty and abs(moved - value) <= leeway
        far = shortfall(Estimate(value, span), tolerance, plan.threshold)
        found.append(Verdict(moved if met else value, span, met, _decision(span, plan.threshold), far))
    return found


def shortfall(estimate: Estimate, tolerance: Tolerance, threshold: float | None) -> float:
    value, (low, high) = estimate
    goals = [((high - low) / 2, tolerance.at(value))]
    if threshold is not None:
        goals.append((value - low if threshold < value else high - value, abs(value - threshold)))
    ratios = [reach / room if room > 0 else math.inf if reach else 0.0 for reach, room in goals]
    return min((ratio for ratio in ratios if not math.isnan(ratio)), default=math.inf)


def more_for(count: int, times_narrower: float) -> int:
    """Roughly how many more samples make an interval that much narrower."""
    return max(1, math.ceil(min(count * (times_narrower * times_narrower - 1), 1e300)))


def _decision(span: Span, threshold: float | None) -> Literal["above", "below"] | None:
    if threshold is None:
        return None
    return "above" if span.low > threshold else "below" if span.high < threshold else None


def _patience(plan: Plan) -> int:
    """How long equal samples may not end a run under a kurtosis bound, which is more likely wrong than they are."""
    return tight.default_pilot_size(plan.alpha, plan.kurtosis_max) if plan.kurtosis_max else 0
