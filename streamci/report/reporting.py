"""From a run's state, or from samples in hand, to a `Result`."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from streamci.errors import StreamCIWarning
from streamci.machine import rounds, stages
from streamci.machine.planned_end import AtCount, Scouts
from streamci.machine.running import Running
from streamci.machine.snapshot import STAGE_NAMES, Snapshot
from streamci.machine.stages import Done, MeanStage, State
from streamci.machine.verdict import Verdict, has_goal, level_for, more_for, shortfall, verdicts
from streamci.plan import Plan, given, has_running_interval, question_of, tolerances
from streamci.proofs import binomial, bounded_bets
from streamci.questions.base import Estimate, Passes, Question, Recipe, Seen
from streamci.report import diagnostics
from streamci.report.result import Result
from streamci.report.sentences import Wording
from streamci.rules.auto.assumption import END_SHARE
from streamci.samples.moments import Moments, columns
from streamci.samples.summary import Failures
from streamci.spans import Side, Span

Fields = dict[str, Any]

# About how many times the samples of a planned end the running interval takes alone.
_RUNNING_COST = 3
# About how many times as wide as the usual interval a planned end is, from as many samples.
_PLANNED_EXCESS = 1.1
# An interval that is this many times too wide gives no useful guess at the samples that it needs.
_OUT_OF_SIGHT = 1e6


def report(run: Snapshot, *, input_ended: bool = False, out_of_time: bool = False) -> Result:
    """The result if the run stopped now.

    Under a two-stage rule, an unfinished run has an interval only if its input, not its user or a clock, ended it.
    """
    state, plan = run.state, run.state.plan
    samples, (pilot, _) = stages.everything(state), stages.contents(state)
    if running := stages.running_of(state):
        fields = _under_auto(state, running, samples, is_used_up=input_ended or out_of_time)
        fields["_wording"] = fields["_wording"]._replace(input_ended=input_ended)
        fields["end_was_moved"] = running.end_was_moved
    else:
        fields = _under_two_stage(state, samples, input_ended)
    failures = stages.history_of(state).failures
    rate = None
    if plan.on_failure != "stop" and not failures.batches and (runs := _runs(plan, samples, failures)):
        rate = bounded_bets.running_chance(failures.runs, runs, plan.alpha)
    return _result(
        plan,
        fields | _about_failures(plan, fields, failures, rate),
        stage=STAGE_NAMES[type(state)],
        n_pilot=pilot.count,
        n_mean=samples.count - pilot.count,
        n_total=samples.count,
        n_unused=state.unused if isinstance(state, Done) else 0,
        seed=run.seed,
        warnings=(*diagnostics.diagnose(state), *run.warnings),
    )


def report_in_hand(
    plan: Plan, samples: Moments, passes: Passes, side: Side, failures: Failures, warnings: Iterable[StreamCIWarning]
) -> Result:
    """The fixed-size interval from all these samples, with the whole of alpha."""
    level = level_for(plan, 1, fixed=True, side=side)
    question, seen = question_of(plan).in_hand(samples, passes, level)
    usual = question.usual(seen, Recipe(level.alpha, side))
    estimates = [Estimate(value, span) for (value, _), span in zip(usual, question.proved(seen, level), strict=True)]
    found = verdicts(plan, question, seen, estimates, planned=False, patient=False)
    fields = _from_verdicts(plan, question, seen, found, usual, side)
    fields |= {"needed": 0, "status": "converged" if has_goal(plan) else "complete"}
    if None in fields["low"]:
        fields |= {"needed": question.too_few_by(seen, level), "status": "incomplete"}
    elif has_goal(plan) and not all(each.settled for each in found):
        fields |= _unfinished(fields, _more_in_hand(plan, samples.count, found, usual, side), otherwise=samples.count)
    fields["_wording"] = fields["_wording"]._replace(is_in_hand=True)
    rate = None
    if plan.on_failure != "stop" and (runs := _runs(plan, samples, failures)):
        rate = binomial.exact_chance(failures.runs, runs, plan.alpha)
    return _result(
        plan,
        fields | _about_failures(plan, fields, failures, rate),
        stage="done",
        n_pilot=0,
        n_mean=samples.count,
        n_total=samples.count,
        n_unused=0,
        seed=None,
        warnings=(*diagnostics.diagnose_in_hand(plan, question, seen, level, failures), *warnings),
    )


def _result(plan: Plan, fields: Fields, **counts: Any) -> Result:
    """Lists in `fields` have one value for each estimate."""
    names = question_of(plan).names
    shaped: Fields = {
        name: (tuple(value) if names else value[0]) if isinstance(value, list) else value
        for name, value in fields.items()
    }
    from_plan = {name: getattr(plan, name) for name in ("alpha", "rule", "kurtosis_max", "bounds", "on_failure")}
    return Result(outputs=names, **from_plan, **shaped, **counts)


def _under_two_stage(state: State, samples: Moments, input_ended: bool) -> Fields:
    plan, (pilot, drawn) = state.plan, stages.contents(state)
    finished = state.finished if isinstance(state, Done) else ()
    if isinstance(state, MeanStage) and input_ended:
        finished = state.finished
        if state.current.samples.count:
            finished += (rounds.closed(plan, pilot, finished, state.current),)
    known = rounds.standings(plan, pilot, finished)
    means, sizes = [each.mean for each in known], [each.size for each in known]
    if drawn and not finished:
        so_far = rounds.pooled(drawn[0].samples, drawn[1:])
        means, sizes = [column.mean for column in columns(so_far)], [so_far.count] * len(known)
    limits = question_of(plan).limits(plan.bounds)
    # A tolerance that is met is reported as it stands: the slack guards against a wrong kurtosis bound.
    widths = [max(each.half_width, each.tolerance) for each in known]
    widths = [min(each, limits.high - limits.low) if each < math.inf else each for each in widths]
    spans = [Span.around(each.mean, width) for each, width in zip(known, widths, strict=True)]
    status = "converged" if all(each.met for each in known) else "budget"
    return {
        "status": status if isinstance(state, Done) else "incomplete",
        "needed": stages.needed(state),
        "estimate": _known(means),
        "mean": _known(means),
        "low": [limits.clip(span.low) if span.is_finite else None for span in spans],
        "high": [limits.clip(span.high) if span.is_finite else None for span in spans],
        "half_width": _known(widths),
        "sample_kurtosis": _known(column.kurtosis for column in columns(samples)),
        "n_estimate": sizes,
        "_wording": _wording(plan),
    }


def _under_auto(state: State, running: Running, samples: Moments, *, is_used_up: bool) -> Fields:
    plan, question, seen = state.plan, running.question, Seen(samples, running.series)
    found = running.verdicts(plan, samples)
    usual = question.usual(seen, Recipe(plan.alpha / question.count))
    fields = _from_verdicts(plan, question, seen, found, usual, "both")
    is_done = isinstance(state, Done)
    if has_goal(plan) and all(each.settled for each in found):
        return fields | {"status": "converged", "needed": 0}
    if None in fields["low"]:
        needed = question.too_few_by(seen, running.level(plan))
        if isinstance(running.end, AtCount):
            # The interval at the planned count may come before the running one.
            at_count = question.too_few_by(seen, level_for(plan, END_SHARE, fixed=True))
            needed = min(needed, max(at_count, running.end.size - samples.count))
        return fields | {"status": "budget" if is_done else "incomplete", "needed": needed}
    if not has_goal(plan) and (is_done or is_used_up):
        return fields | {"status": "complete", "needed": 0}
    if is_done:
        return fields | {"status": "budget", "needed": 0}
    return fields | _unfinished(fields, likely_left(state, found), otherwise=stages.needed(state))


def _unfinished(fields: Fields, guess: int | None, *, otherwise: int) -> Fields:
    """Where nothing shows how many more samples will do, `needed` is only a next step, and the words leave it out."""
    wording = fields["_wording"]._replace(has_guess=guess is not None)
    return {"status": "incomplete", "needed": guess or otherwise, "_wording": wording}


def likely_left(state: State, found: Sequence[Verdict]) -> int | None:
    """A guess at how many more samples end a run under the auto rule; None if there is no telling."""
    plan, running, count = state.plan, stages.running_of(state), stages.used(state)
    assert running is not None
    planned = (running.planned_total(count) or 0) - count
    guesses = [planned] if planned > 0 else []
    if guesses or "max_samples" in given(plan) or has_goal(plan):
        guesses.append(plan.max_samples - count)
    if has_goal(plan):
        far = max((each.shortfall for each in found if not each.settled), default=1)
        if far == math.inf and planned <= 0:
            return None
        if isinstance(running.end, Scouts):
            far /= math.sqrt(_RUNNING_COST)
        if isinstance(running.end, Scouts) and plan.kurtosis_max:
            # The first running intervals are far wider than later ones, so the usual interval is the better guide.
            usual = running.question.usual(
                Seen(stages.everything(state), running.series), Recipe(plan.alpha, rough=True)
            )
            far = min(far, _PLANNED_EXCESS * max(map(shortfall, usual, tolerances(plan), [None] * len(usual))))
        guesses.append(more_for(count, far))
    return max(min(guesses), stages.needed(state)) if guesses else None


def _from_verdicts(
    plan: Plan, question: Question, seen: Seen, found: list[Verdict], usual: list[Estimate], side: Side
) -> Fields:
    # One end can decide a threshold before the other exists.
    spans = [each.span if each.decision or _is_interval(each.span, side) else None for each in found]
    values = _known(each.estimate for each in found)
    counted = seen.series if question.is_mean_of_series and seen.series.count else seen.samples
    return {
        "estimate": values,
        "mean": values if question.is_mean_of_series else [None] * question.count,
        "low": [span and span.low for span in spans],
        "high": [span and span.high for span in spans],
        "half_width": [span and _reach(value, span, side) for value, span in zip(values, spans, strict=True)],
        "decision": [each.decision for each in found],
        "approximate": [tuple(span) if _is_interval(span, side) else None for _, span in usual],
        "sample_kurtosis": _known(column.kurtosis for column in columns(seen.series)),
        "n_estimate": [counted.count] * question.count,
        "_wording": _wording(plan)._replace(side=side),
    }


def _reach(estimate: float | None, span: Span, side: Side) -> float | None:
    """From the estimate to the farther of the ends that are not open."""
    ends = {"both": span, "lower": [span.low], "upper": [span.high]}[side]
    return None if estimate is None else max(abs(end - estimate) for end in ends if math.isfinite(end))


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


def _about_failures(plan: Plan, fields: Fields, failures: Failures, rate: Span | None) -> Fields:
    about: Fields = {"n_failed": failures.runs, "failure_rate": rate and tuple(rate)}
    question = question_of(plan)
    limits = question.limits(plan.bounds)
    if rate and plan.on_failure == "skip" and question.is_mean_of_series and limits.is_finite:
        ends = zip(fields["low"], fields["high"], strict=True)
        about["worst_case"] = [None if low is None else _worst_case(low, high, limits, rate.high) for low, high in ends]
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
        pass_fail=plan.pass_fail,
        threshold=plan.threshold,
        baseline=plan.baseline,
        has_running_interval=has_running_interval(plan),
    )


def _runs(plan: Plan, samples: Moments, failures: Failures) -> int:
    return samples.count + (failures.runs if plan.on_failure == "skip" else 0)


def _is_interval(span: Span, side: Side) -> bool:
    return (side == "upper" or math.isfinite(span.low)) and (side == "lower" or math.isfinite(span.high))


def _known(values: Iterable[float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]
