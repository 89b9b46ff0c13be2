"""From a run's state, or from samples in hand, to a `Result`."""

import math
from collections.abc import Iterable
from typing import Any

import attrs

from streamci.errors import StreamCIWarning
from streamci.machine.snapshot import Snapshot
from streamci.machine.state import RunState
from streamci.plan import Plan, has_tolerance, plan_warnings, question_of
from streamci.procedures.answer import Answer
from streamci.procedures.doubts import all_failed, doubts_in_hand
from streamci.procedures.few_runs import other_answers_in_a_run, other_answers_in_hand
from streamci.procedures.stages import STAGE_NAMES, Planning
from streamci.procedures.verdict import Verdict, has_goal, level_for, more_for, verdicts
from streamci.proofs import binomial, bounded_bets
from streamci.questions.base import Estimate, Passes, Recipe
from streamci.report.nets import told_in_nets
from streamci.report.result import Result
from streamci.report.wording import Wording
from streamci.samples.moments import Moments
from streamci.samples.summary import Failures
from streamci.spans import Side, Span

Fields = dict[str, Any]

# An interval that is this many times too wide gives no useful guess at the samples that it needs.
_OUT_OF_SIGHT = 1e6


def report(run: Snapshot, *, input_ended: bool = False) -> Result:
    """The result if the run stopped now."""
    state, procedure, plan = run.state, run.state.procedure, run.state.plan
    answer, stage = procedure.answer("input" if input_ended else "clock" if run.timed_out else None), procedure.stage()
    wording = _wording(plan)._replace(has_running_interval=procedure.stops_at_any_count, input_ended=input_ended)
    # A run whose requests streamci made has a seed or a record of them, and counts their replies in order.
    is_requested = (run.seed is not None or "requests" in run.sources) and "files" not in run.sources
    wording = wording._replace(order_is_callers=not is_requested)
    if procedure.stops_at_any_count and answer.status == "budget" and None in answer.low:
        wording = wording._replace(other_answers=other_answers_in_a_run(plan))
    if procedure.stops_at_any_count and answer.status == "incomplete" and None not in answer.low:
        answer = attrs.evolve(answer, forecast=procedure.forecast())
    failures, rate, n_pilot = state.failures, None, 0 if isinstance(stage, Planning) else stage.pilot.count
    if plan.on_failure != "stop" and not failures.batches and state.runs:
        rate = bounded_bets.running_chance(failures.runs, state.runs, plan.alpha)
    result = _result(
        plan,
        answer,
        wording,
        **_about_failures(plan, answer, failures, rate),
        stage=STAGE_NAMES[type(stage)],
        n_pilot=n_pilot,
        n_mean=state.count - n_pilot,
        n_total=state.count,
        n_unused=state.unused,
        seed=run.seed,
        warnings=(*diagnose(state), *run.warnings),
    )
    return told_in_nets(result, run.sources)


def diagnose(state: RunState) -> list[StreamCIWarning]:
    """The warnings that follow from a run's samples."""
    failed = all_failed(state.plan, state.count, state.failures)
    return [*plan_warnings(state.plan), *state.procedure.doubts(), *state.stretches.warnings, *failed]


def report_in_hand(
    plan: Plan,
    samples: Moments,
    passes: Passes,
    side: Side,
    failures: Failures,
    warnings: Iterable[StreamCIWarning],
    *,
    fixed: bool = True,
    by_value: bool = True,
) -> Result:
    """The interval from all these samples, with the whole of alpha: the running one, unless their count was `fixed`."""
    level = level_for(plan, 1, fixed=fixed, side=side)
    question, seen = question_of(plan).in_hand(samples, passes, level)
    # Without the values, bounded samples get the quicker interval from their summary.
    seen = seen if by_value else seen._replace(values=None)
    usual = question.usual(seen, Recipe(level.alpha, side))
    estimates = [Estimate(value, span) for (value, _), span in zip(usual, question.proved(seen, level), strict=True)]
    found = verdicts(plan, question, seen, estimates, planned=False, patient=False)
    answer = Answer.of(question, seen, found, usual, side).ended("converged" if has_goal(plan) else "complete")
    wording = _wording(plan)._replace(side=side, has_running_interval=True, is_in_hand=True, were_saved=not fixed)
    if None in answer.low:
        wording = wording._replace(other_answers=other_answers_in_hand(plan, samples.count, side, fixed=fixed))
        answer = answer.ended("incomplete", question.too_few_by(seen, level))
    elif has_goal(plan) and not all(each.settled for each in found):
        answer = answer.unfinished(_more_in_hand(plan, samples.count, found, usual, side), otherwise=samples.count)
    rate = None
    if plan.on_failure != "stop" and (runs := _runs(plan, samples, failures)):
        rate = (binomial.exact_chance if fixed else bounded_bets.running_chance)(failures.runs, runs, plan.alpha)
    return _result(
        plan,
        answer,
        wording,
        **_about_failures(plan, answer, failures, rate),
        stage="done",
        n_pilot=0,
        n_mean=samples.count,
        n_total=samples.count,
        n_unused=0,
        seed=None,
        warnings=(*doubts_in_hand(plan, question, seen, level, failures), *warnings),
    )


def _result(plan: Plan, answer: Answer, wording: Wording, **others: Any) -> Result:
    """Lists among the fields have one value for each estimate."""
    names, fields = question_of(plan).names, attrs.asdict(answer, recurse=False) | others
    is_unmet = not fields.pop("tolerance_met") and has_tolerance(plan) and plan.threshold is not None
    wording = wording._replace(tolerance_unmet=is_unmet)
    shaped: Fields = {
        name: (tuple(value) if names else value[0]) if isinstance(value, list) else value
        for name, value in fields.items()
    }
    from_plan = {name: getattr(plan, name) for name in ("alpha", "rule", "kurtosis_max", "bounds", "on_failure")}
    return Result(outputs=names, _wording=wording, **from_plan, **shaped)


def _more_in_hand(plan: Plan, count: int, found: list[Verdict], usual: list[Estimate], side: Side) -> int | None:
    """The proved interval nears the usual one as samples grow, so the guess allows for its t to fall."""
    if plan.threshold is not None and side != "both":
        # No number of samples brings an open end past the threshold.
        gaps = [each.estimate - plan.threshold for each in found if not each.settled]
        if max(gaps) >= 0 if side == "upper" else min(gaps) <= 0:
            return None
    far, verdict, (_, span) = max(
        ((each.shortfall, each, plain) for each, plain in zip(found, usual, strict=True) if not each.settled),
        key=lambda triple: triple[0],
    )
    excess = (verdict.span.high - verdict.span.low) / ((span.high - span.low) or math.nan)
    if far > _OUT_OF_SIGHT:
        return None
    if not 1 < excess < math.inf or far <= 1:
        return more_for(count, max(far, 1.05))
    total = count * far * far
    for _ in range(20):
        # The excess over the usual interval falls about as 1/√n.
        total = math.sqrt(total * count * (far / excess * (1 + (excess - 1) * math.sqrt(count / total))) ** 2)
    return max(1, math.ceil(total) - count)


def _about_failures(plan: Plan, answer: Answer, failures: Failures, rate: Span | None) -> Fields:
    about: Fields = {"n_failed": failures.runs, "failure_rate": rate and tuple(rate)}
    question = question_of(plan)
    limits = question.limits(plan.bounds)
    if rate and plan.on_failure == "skip" and question.is_mean_of_series and limits.is_finite:
        ends = zip(answer.low, answer.high, strict=True)
        about["worst_case"] = [
            None if low is None or high is None else _worst_case(low, high, limits, rate.high) for low, high in ends
        ]
    return about


def _worst_case(low: float, high: float, limits: Span, failing: float) -> tuple[float, float]:
    """The mean over all runs, if this share of them had been at either bound."""
    under, over = failing * (low - limits.low), failing * (limits.high - high)
    return limits.clip(Span.around(low, under * (1 + 1e-12)).low), limits.clip(
        Span.around(high, over * (1 + 1e-12)).high
    )


def _wording(plan: Plan) -> Wording:
    question = question_of(plan)
    return Wording(
        headings=question.headings,
        subject="mean" if question.kind.startswith("mean") else question.kind,
        assumed_of=question.assumed_of,
        proviso=question.proviso,
        needs_assumption=question.rests_on != "nothing",
        first_interval_varies=question.first_interval_varies,
        usual_method=question.usual_method,
        pass_fail=plan.pass_fail,
        threshold=plan.threshold,
        baseline=plan.baseline,
        limits=question.limits(plan.bounds),
    )


def _runs(plan: Plan, samples: Moments, failures: Failures) -> int:
    return samples.count + (failures.runs if plan.on_failure == "skip" else 0)
