"""One scenario's result against another's, from runs in hand. spec/proofs/studies.md has the argument."""

import math
from collections.abc import Sequence
from fractions import Fraction

import attrs

from streamci.errors import StreamCIWarning
from streamci.plan import Plan, has_tolerance, question_of
from streamci.procedures.answer import Answer
from streamci.procedures.verdict import has_goal, more_for, verdicts
from streamci.questions.base import Estimate, Question, Seen
from streamci.report.result import Result
from streamci.report.wording import EstimateFields, rows_of
from streamci.samples import moments
from streamci.spans import Span

# An interval that is this many times too wide gives no useful guess at the runs that it needs.
_OUT_OF_SIGHT = 1e6


def unpaired_difference(plan: Plan, first: Result, other: Result) -> Result:
    """Holds wherever both scenarios' own intervals do. `plan` has the goal, which they were made without."""
    rows = [_less(*pair) for pair in zip(_rows(other), _rows(first), strict=True)]
    shorter = max(first, other, key=lambda result: result.needed)
    wording = other._wording._replace(other_answers=shorter._wording.other_answers)
    return _judged(plan, rows, attrs.evolve(other, needed=shorter.needed, _wording=wording))


def paired_difference(plan: Plan, of_outputs: Sequence[Result]) -> Result:
    """Joins the differences in each of the plan's outputs, which were made without its goal."""
    names = plan.outputs or (None,)
    warnings = tuple(
        StreamCIWarning(warning.code, f"{name}: " * bool(name) + warning.message, name)
        for name, result in zip(names, of_outputs, strict=True)
        for warning in result.warnings
    )
    worst = max(of_outputs, key=lambda result: result.n_failed)
    return _judged(plan, [_rows(result)[0] for result in of_outputs], attrs.evolve(worst, warnings=warnings))


def _rows(result: Result) -> list[EstimateFields]:
    return rows_of(attrs.asdict(result, recurse=False), result._wording)


def _less(other: EstimateFields, first: EstimateFields) -> EstimateFields:
    unknown = other._replace(sample_estimate=None, low=None, high=None, approximate=None, worst_case=None)
    if other.sample_estimate is None or first.sample_estimate is None:
        return unknown
    b, a = other.sample_estimate, first.sample_estimate
    kurtoses = [each.sample_kurtosis for each in (first, other) if each.sample_kurtosis is not None]
    row = unknown._replace(sample_estimate=b - a, sample_kurtosis=max(kurtoses, default=None))
    if other.approximate and first.approximate:
        # For two means this is about Welch's interval.
        under = math.hypot(b - other.approximate[0], first.approximate[1] - a)
        over = math.hypot(other.approximate[1] - b, a - first.approximate[0])
        row = row._replace(approximate=(b - a - under, b - a + over))
    if other.low is None or other.high is None or first.low is None or first.high is None:
        return row
    return row._replace(low=0.0 - _at_least(first.high, other.low), high=_at_least(other.high, first.low))


def _at_least(x: float, y: float) -> float:
    """x − y, rounded up."""
    is_under = math.isfinite(x - y) and Fraction(x - y) < Fraction(x) - Fraction(y)
    return math.nextafter(x - y, math.inf) if is_under else x - y


def _judged(plan: Plan, rows: Sequence[EstimateFields], like: Result) -> Result:
    """The result that is `like` this one but has these differences, set against the plan's goal."""
    asked = question_of(plan)
    # A difference need not lie within the samples' bounds, and the samples were checked when their rows were made.
    question = _Unlimited(asked.names)
    seen = Seen(moments.empty(question.count), moments.empty(question.count))
    values = [math.nan if row.sample_estimate is None else row.sample_estimate for row in rows]
    spans = [Span() if row.low is None or row.high is None else Span(row.low, row.high) for row in rows]
    found = verdicts(plan, question, seen, list(map(Estimate, values, spans)), planned=False, patient=False)
    usual = [Estimate(value, Span(*row.approximate or ())) for value, row in zip(values, rows, strict=True)]
    answer = Answer.of(question, seen, found, usual).ended("converged" if has_goal(plan) else "complete")
    if None in answer.low:
        answer = answer.ended("incomplete", like.needed)
    elif has_goal(plan) and not all(each.settled for each in found):
        far = max(each.shortfall for each in found if not each.settled)
        guess = more_for(like.n_total, max(far, 1.05)) if far < _OUT_OF_SIGHT else None
        answer = answer.unfinished(guess, otherwise=like.n_total)
    fields = attrs.asdict(answer, recurse=False)
    fields |= {name: [getattr(row, name) for row in rows] for name in ("sample_kurtosis", "n_estimate", "worst_case")}
    fields |= {} if asked.is_mean_of_series else {"mean": [None] * len(rows)}
    fields |= {} if any(fields["worst_case"]) else {"worst_case": None}
    is_unmet = not fields.pop("tolerance_met") and has_tolerance(plan) and plan.threshold is not None
    wording = like._wording._replace(
        headings=tuple(f"{heading} difference" for heading in asked.headings),
        subject="difference",
        threshold=plan.threshold,
        baseline=None,
        limits=question.limits(plan.bounds),
        tolerance_unmet=is_unmet,
    )
    for name, value in fields.items():
        fields[name] = (tuple(value) if asked.names else value[0]) if isinstance(value, list) else value
    return attrs.evolve(like, outputs=asked.names, alpha=plan.alpha, _wording=wording, **fields)


@attrs.frozen
class _Unlimited(Question):
    def limits(self, bounds: tuple[float, float] | None) -> Span:
        return Span()
