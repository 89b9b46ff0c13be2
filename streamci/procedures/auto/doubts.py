"""The doubts of a run under the auto rule."""

from collections.abc import Iterator

from streamci.errors import StreamCIWarning
from streamci.plan import Plan, has_tolerance, tolerances
from streamci.procedures.auto.phases import AutoPhase, PlannedRound, Planner
from streamci.procedures.doubts import alarm_z, doubts_of_question, named, near_zero, wider_than_pilot
from streamci.procedures.few_runs import budget_warnings
from streamci.questions.base import Finding, Recipe
from streamci.rules.base import chance_ratio
from streamci.samples.moments import columns
from streamci.spans import Span

# Samples after which a run that may never end says so.
_LONG_UNDECIDED = 10_000


def doubts_of_phase(
    plan: Plan, end: AutoPhase, planner: Planner, spans: list[tuple[Span, Span]], *, is_done: bool
) -> Iterator[StreamCIWarning]:
    """`spans` has the running interval and the planned end's for each estimate."""
    question, seen, level = planner.question, planner.seen, planner.running
    has_planned = any(planned != Span() for _, planned in spans)
    yield from doubts_of_question(plan, question, seen, level, is_in_hand=False, has_planned=has_planned)
    rough = question.usual(seen, Recipe(level.alpha, rough=True))
    for index, (watched, planned) in enumerate(spans):
        findings, (_, usual), tolerance = [], rough[index], tolerances(plan)[index]
        if watched.within(planned).is_empty:
            findings.append(("intervals_disagree", _DISAGREE))
        if plan.kurtosis_max and isinstance(end, PlannedRound) and end.pilot and end.samples.count > 1:
            pilot, later = columns(end.pilot)[index], columns(end.samples)[index]
            if later.std > pilot.std * chance_ratio(plan.kurtosis_max, pilot.n, later.n, alarm_z(plan)):
                findings.append(wider_than_pilot(plan, pilot, later))
        if planner.count >= _LONG_UNDECIDED and not tolerance.absolute and watched.is_finite and usual.low < usual.high:
            if tolerance.relative and usual.low <= 0 <= usual.high:
                findings.append(near_zero(plan))
            elif not tolerance.relative and plan.threshold is not None and usual.low <= plan.threshold <= usual.high:
                findings.append(_near_threshold(plan))
        yield from named(findings, question.names, index)
    if not is_done:
        yield from budget_warnings(plan, level)
    is_short = isinstance(end, PlannedRound) and end.pilot is None and end.total >= plan.max_samples
    if is_short and has_tolerance(plan) and not is_done:
        yield StreamCIWarning(
            "budget_exceeded",
            f"The tolerance is likely to take more than max_samples={plan.max_samples:,} samples, so the run will give "
            "the best interval that they allow. Raise max_samples (--max-samples), or the tolerance: ten times the "
            "tolerance takes about a hundredth of the samples.",
        )


_DISAGREE = (
    "The interval from the last round misses the one from all the samples, which all but never happens if the "
    "assumptions hold. Check that the source did not change, and that its samples are not in some order."
)


def _near_threshold(plan: Plan) -> Finding:
    return (
        "near_threshold",
        f"So far the answer cannot be told from {plan.threshold:.15g}. If it is just that, the run will use all "
        f"{plan.max_samples:,} samples of its budget: say with abs_tol (--abs-tol) how small a gap you can ignore.",
    )
