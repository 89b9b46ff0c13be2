"""Whether a number of samples is too few for any interval, and what so few can prove instead."""

import math
from collections.abc import Callable, Iterator

from streamci.errors import StreamCIWarning
from streamci.plan import Plan, given, n_outputs, question_of, quiet_plan
from streamci.procedures.auto.phases import Scouting, Watching
from streamci.procedures.auto.transitions import first_phase
from streamci.procedures.verdict import has_goal, level_for
from streamci.questions.base import IntervalSpec, Seen
from streamci.rules.auto.assumption import END_SHARE, RUNNING_SHARE, SCOUTS
from streamci.rules.auto.kurtosis import UnderKurtosis
from streamci.rules.base import first_between
from streamci.samples import moments
from streamci.spans import Side

# Each interval that a plan can get, with the number of samples that go before those that it uses.
Intervals = list[tuple[IntervalSpec, int]]


def budget_warnings(plan: Plan, running: IntervalSpec) -> Iterator[StreamCIWarning]:
    """Warns of a budget that cannot give an interval under the auto rule. That is known before any sample is drawn."""
    if "max_samples" not in given(plan):
        return
    # A refined run keeps the running interval that it began with, which may come sooner than its new plan's.
    budget, least = plan.max_samples, _first_count(plan, [(running, 0), *_in_a_run(plan)])
    if budget < least:
        yield StreamCIWarning(
            "budget_too_small",
            f"max_samples={budget:,} is too few for a guaranteed interval, which takes at least {least:,} here. Raise "
            f"max_samples (--max-samples).{other_answers_in_a_run(plan)}",
        )


def other_answers_in_a_run(plan: Plan) -> str:
    """What this budget can prove, though it is too small for what was asked. Empty, or begins with a space."""
    return _other_answers(plan, plan.max_samples, _in_a_run, f"A new run of {plan.max_samples:,}")


def other_answers_in_hand(plan: Plan, count: int, side: Side, *, fixed: bool = True) -> str:
    """What these samples can prove, though they are too few for what was asked. Empty, or begins with a space."""
    return _other_answers(plan, count, lambda asked: [(level_for(asked, 1, fixed=fixed, side=side), 0)], "These runs")


def _in_a_run(plan: Plan) -> Intervals:
    phase = first_phase(plan)
    if isinstance(phase, Watching):
        return [(level_for(plan, 1), 0)]
    lost = SCOUTS if isinstance(phase, Scouting) else 0
    return [(level_for(plan, RUNNING_SHARE), 0), (level_for(plan, END_SHARE, fixed=True), lost)]


def _first_count(plan: Plan, intervals: Intervals) -> int:
    question = question_of(plan)
    nothing = Seen(moments.empty(n_outputs(plan)), moments.empty(question.count))
    return min(question.too_few_by(nothing, spec) + lost for spec, lost in intervals)


def _other_answers(plan: Plan, count: int, intervals_for: Callable[[Plan], Intervals], subject: str) -> str:
    question, answers, caution = question_of(plan), [], ""
    if not count:
        return ""
    if question.kind in ("mean", "quantile"):
        threshold = 0.0 if has_goal(plan) else None
        median = quiet_plan(
            quantile=0.5, alpha=plan.alpha, outputs=plan.outputs, threshold=threshold, max_samples=count
        )
        if _first_count(median, intervals_for(median)) <= count:
            answers.append("the median, with no assumption (--quantile 0.5)")
    if question.rests_on == "kurtosis or bounds" and plan.kurtosis_max:
        has_range = question.limits(plan.bounds).is_finite
        how = "from the bounds alone (leave --kurtosis-max out)" if has_range else "within a known range (--bounds)"
        answers.append(f"the {question.kind}, {how}")
        if kurtosis := _largest_kurtosis(intervals_for(plan), count, plan.kurtosis_max):
            how = f"if the kurtosis is at most {kurtosis:.15g} (--kurtosis-max; a normal's is 3)"
            answers.append(f"the {question.kind}, {how}")
        caution = " A bound must be known beforehand: one that is picked to get an answer proves nothing."
    if not answers:
        return ""
    listed = answers[0] if len(answers) == 1 else f"{'; '.join(answers[:-1])}; or {answers[-1]}"
    return f" {subject} can give an interval for {listed}.{caution}"


def _largest_kurtosis(intervals: Intervals, count: int, too_large: float) -> float | None:
    """The largest bound, in tenths, under which this many samples have an interval."""

    def has_none(tenths: int) -> bool:
        known = UnderKurtosis(tenths / 10, tenths / 10)
        each = (known.critical_value(count - lost, s.alpha, fixed=s.fixed, side=s.side) for s, lost in intervals)
        return min(each) == math.inf

    return None if has_none(10) else (first_between(has_none, 10, math.ceil(10 * too_large)) - 1) / 10
