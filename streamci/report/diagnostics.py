"""Signs that the guarantee's assumptions are false. They change no estimate; spec/warnings.md has each test."""

import decimal
import math
from collections.abc import Iterable, Iterator

from streamci.errors import StreamCIWarning
from streamci.machine import rounds, stages
from streamci.machine.planned_end import Round
from streamci.machine.rounds import Standing
from streamci.machine.running import Running
from streamci.machine.stages import Done, MeanStage, State, contents
from streamci.plan import Plan, has_tolerance, is_relative, plan_warnings, question_of, rule_of, tolerances
from streamci.questions.base import Finding, IntervalSpec, Question, Recipe, Seen
from streamci.rules.base import chance_ratio
from streamci.samples.moments import Column, columns
from streamci.samples.summary import Failures, is_zero_one
from streamci.spans import Tolerance

# Fewer samples than this say too little about their own shape.
_ENOUGH = 20
# Samples after which a run that may never end says so.
_LONG_UNDECIDED = 10_000


def diagnose(state: State) -> list[StreamCIWarning]:
    plan, running = state.plan, stages.running_of(state)
    found = _under_auto(state, running) if running else _under_two_stage(state)
    history = stages.history_of(state)
    failed = _all_failed(plan, stages.used(state), history.failures)
    return [*plan_warnings(plan), *found, *history.stretches.warnings, *failed]


def diagnose_in_hand(
    plan: Plan, question: Question, seen: Seen, level: IntervalSpec, failures: Failures
) -> list[StreamCIWarning]:
    found = _of_question(plan, question, seen, level, is_in_hand=True)
    return [*plan_warnings(plan), *found, *_all_failed(plan, seen.samples.count, failures)]


def _named(findings: Iterable[Finding], names: tuple[str, ...] | None, index: int) -> Iterator[StreamCIWarning]:
    name = names[index] if names else None
    return (StreamCIWarning(code, f"{name}: {text}" if name else text, name) for code, text in findings)


def _under_two_stage(state: State) -> Iterator[StreamCIWarning]:
    plan, (pilot, drawn), everything = state.plan, contents(state), stages.everything(state)
    known = rounds.standings(plan, pilot, state.finished) if isinstance(state, MeanStage | Done) else None
    for index, tolerance in enumerate(tolerances(plan)):
        first, whole = columns(pilot)[index], columns(everything)[index]
        later = [columns(each.samples)[index] for each in drawn]
        findings = [*_heavy_tail(plan, [first, *later], whole, "Start a new run"), *_correlation(plan, [first, *later])]
        findings += _stuck(plan, whole)
        if known:
            findings += _spread(plan, first, later, whole)
            findings += _too_fine(tolerance, whole)
            findings += _reach(state, index, known[index], tolerance, whole)
        yield from _named(findings, plan.outputs, index)


def _of_question(
    plan: Plan, question: Question, seen: Seen, level: IntervalSpec, *, is_in_hand: bool
) -> Iterator[StreamCIWarning]:
    """What holds for any samples under the auto rule, in a run or in hand."""
    yield from _named(question.doubts(seen, level), None, 0)
    each = zip(columns(seen.series), tolerances(plan), question.flat(seen), strict=True)
    for index, (series, tolerance, is_flat) in enumerate(each):
        again = "Try again" if is_in_hand else "Refine the run (--refine), or start a new one,"
        findings = [*_heavy_tail(plan, [series], series, again), *_too_fine(tolerance, series)]
        if plan.kurtosis_max and is_flat and level.span(series).is_finite:
            what = "samples" if question.kind == "mean" else f"values of {question.assumed_of}"
            findings.append(_all_equal(f"All {series.n:,} {what} equal {series.mean:g}", "they", plan, series))
        yield from _named(findings, question.names, index)
    for index, samples in enumerate(columns(seen.samples)):
        findings = [*_stuck(plan, samples), *_correlation(plan, [samples], is_in_hand)]
        yield from _named(findings, plan.outputs, index)


def _under_auto(state: State, running: Running) -> Iterator[StreamCIWarning]:
    plan, samples, question = state.plan, stages.everything(state), running.question
    seen, level, end = Seen(samples, running.series), running.level(plan), running.end
    yield from _of_question(plan, question, seen, level, is_in_hand=False)
    rough = question.usual(seen, Recipe(level.alpha, rough=True))
    for index, (watched, planned) in enumerate(running.spans(plan, samples)):
        findings, (_, usual), tolerance = [], rough[index], tolerances(plan)[index]
        if watched.within(planned).is_empty:
            findings.append(("intervals_disagree", _DISAGREE))
        if plan.kurtosis_max and isinstance(end, Round) and end.pilot and end.samples.count > 1:
            pilot, later = columns(end.pilot)[index], columns(end.samples)[index]
            if later.std > pilot.std * chance_ratio(plan.kurtosis_max, pilot.n, later.n, _alarm_z(plan)):
                findings.append(_wider_than_pilot(plan, pilot, later))
        if samples.count >= _LONG_UNDECIDED and not tolerance.absolute and watched.is_finite and usual.low < usual.high:
            if tolerance.relative and usual.low <= 0 <= usual.high:
                findings.append(_near_zero(plan))
            elif not tolerance.relative and plan.threshold is not None and usual.low <= plan.threshold <= usual.high:
                findings.append(_near_threshold(plan))
        yield from _named(findings, question.names, index)
    is_short = isinstance(end, Round) and end.pilot is None and end.total >= plan.max_samples
    if is_short and has_tolerance(plan) and not isinstance(state, Done):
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


def _all_failed(plan: Plan, samples: int, failures: Failures) -> Iterator[StreamCIWarning]:
    if failures.runs and samples == (0 if plan.on_failure == "skip" else failures.runs):
        yield StreamCIWarning("all_failed", f"All {failures.runs:,} runs failed. Find out why before you go on.")


def _near_zero(plan: Plan) -> Finding:
    return (
        "mean_near_zero",
        "So far the answer cannot be told from 0. If it is 0, rel_tol alone can never be met and the run "
        f"will use all {plan.max_samples:,} samples of its budget: set abs_tol (--abs-tol) as well.",
    )


def _near_threshold(plan: Plan) -> Finding:
    return (
        "near_threshold",
        f"So far the answer cannot be told from {plan.threshold:.15g}. If it is just that, the run will use all "
        f"{plan.max_samples:,} samples of its budget: say with abs_tol (--abs-tol) how small a gap you can ignore.",
    )


def _alarm_z(plan: Plan) -> float:
    """Standard errors that make an alarm: more with more outputs, to keep a run's false alarms rare."""
    return math.sqrt(2 * math.log(2000 * question_of(plan).count))


def _heavy_tail(plan: Plan, parts: list[Column], whole: Column, again: str) -> Iterator[Finding]:
    parts = [part for part in parts if part.n >= _ENOUGH]
    if bound := plan.kurtosis_max:
        # One outlier can multiply a small sample's kurtosis, hence the wide margin.
        margin = 16 * math.sqrt(bound) * question_of(plan).count ** 0.4
        excessive = [part.kurtosis for part in parts if part.kurtosis > bound * (1 + margin / part.n**0.5)]
        if excessive:
            seen, suggestion = float(f"{max(excessive):.3g}"), float(f"{2 * max(excessive):.2g}")
            yield (
                "kurtosis_exceeded",
                f"The samples' kurtosis is {seen:g}, above kurtosis_max={bound:.4g}, so the guarantee "
                f"may not apply. {again} with kurtosis_max={suggestion:g} (--kurtosis-max) or more."
                + _bounds_advice(plan, whole),
            )


def _correlation(plan: Plan, parts: list[Column], is_in_hand: bool = False) -> Iterator[Finding]:
    for part in parts:
        # The second term allows for two rare large samples that happen to be neighbours.
        if part.n >= _ENOUGH and abs(part.correlation) > _alarm_z(plan) / part.n**0.5 + 3 * part.kurtosis / part.n:
            yield (
                "correlated_samples",
                f"Successive samples are correlated (lag-1 correlation {part.correlation:.2g}). "
                + ("Unless that is because they were sorted, " if is_in_hand else "So ")
                + "the guarantee does not apply, and the interval may be far too narrow. Send one value per "
                "independent run, such as that run's average, and give each run its own seed.",
            )
            break


def _stuck(plan: Plan, whole: Column) -> Iterator[Finding]:
    """Bounds allow for a rare event, so equal samples are suspect only if they look like a continuous value."""
    if not plan.kurtosis_max and is_stuck(whole):
        yield (
            "zero_variance",
            f"All {whole.n:,} samples equal {whole.mean!r}. If the sampler ignores its seed, the interval cannot be "
            "trusted; `streamci check` tests that.",
        )


def is_stuck(samples: Column) -> bool:
    return samples.n >= _ENOUGH and samples.std == 0 and float(f"{samples.mean:.3g}") != samples.mean


def _spread(plan: Plan, pilot: Column, later: list[Column], whole: Column) -> Iterator[Finding]:
    if not pilot.n:
        return
    if pilot.std == 0 and plan.kurtosis_max:
        yield _all_equal(f"All {pilot.n:,} pilot samples equal {pilot.mean:g}", "the pilot", plan, whole)
    rule = rule_of(plan)
    for stage in later:
        if stage.n > 1 and stage.std > rule.std_alarm(pilot.std, stage.n, _alarm_z(plan)):
            yield _wider_than_pilot(plan, pilot, stage)
            break


def _all_equal(fact: str, who: str, plan: Plan, whole: Column) -> Finding:
    return (
        "zero_variance",
        f"{fact}. Unless the output really is constant, {who} missed a rare event or the sampler ignores its seed, "
        f"and the interval cannot be trusted.{_bounds_advice(plan, whole)}",
    )


def _wider_than_pilot(plan: Plan, pilot: Column, later: Column) -> Finding:
    return (
        "variance_exceeded",
        f"The standard deviation is {later.std:.3g} in the mean stage, more than the pilot's "
        f"{pilot.std:.3g} allows for, so the interval may be too narrow. Check that the source did not "
        "change" + ("; if not, start a new run with a larger kurtosis_max." if plan.kurtosis_max else "."),
    )


def _too_fine(tolerance: Tolerance, whole: Column) -> Iterator[Finding]:
    if whole.std > 0 and 0 < tolerance.at(whole.mean) < 100 * math.ulp(whole.mean):
        yield (
            "tolerance_too_fine",
            f"A double resolves only {math.ulp(whole.mean):.2g} near this mean, so rounding adds to the "
            "stated error. Subtract a constant from the samples.",
        )


def _reach(state: State, index: int, known: Standing, tolerance: Tolerance, whole: Column) -> Iterator[Finding]:
    """Whether the tolerance can be met at all."""
    plan = state.plan
    absolute, relative = tolerance
    if known.met:
        return
    if not known.tolerance and whole.n and abs(whole.mean) <= rounds.uncertainty(rule_of(plan), known, whole.n):
        yield _near_zero(plan)
    half_width = known.half_width
    if isinstance(state, MeanStage):
        if rounds.share_left((*state.finished, state.current)) > 0:
            return
        half_width = min(half_width, state.current.half_widths[index])
        if half_width <= max(absolute, known.tolerance, relative * (abs(whole.mean) - half_width)):
            return
    advice = (
        "A relative tolerance cannot be refined after its last round begins, so for more start a new run with a larger"
        if is_relative(plan)
        else "For more, refine the run (--refine) with a larger"
    )
    # Rounded up, like the result's own.
    shown = decimal.Context(prec=3, rounding=decimal.ROUND_CEILING).create_decimal(repr(half_width))
    yield (
        "budget_exceeded",
        f"The tolerance takes more than max_samples={plan.max_samples:,} samples; that many guarantee "
        f"±{float(shown):g}. {advice} max_samples (--max-samples).",
    )


def _bounds_advice(plan: Plan, whole: Column) -> str:
    is_pass_fail = {whole.minimum, whole.maximum} <= {-1, 0, 1} if plan.baseline else is_zero_one(whole)
    return (
        " For 0/1 samples, pass_fail=True (--pass-fail) or bounds=(0, 1) needs no kurtosis assumption." * is_pass_fail
    )
