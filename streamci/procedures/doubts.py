"""Signs that the guarantee's assumptions are false.

They change no estimate; spec/reference/warnings.md lists them.
"""

import math
from collections.abc import Iterable, Iterator

from streamci.errors import StreamCIWarning
from streamci.plan import Plan, plan_warnings, question_of, tolerances
from streamci.questions.base import Finding, IntervalSpec, Question, Recipe, Seen
from streamci.samples.moments import Column, columns
from streamci.samples.summary import Failures, is_zero_one
from streamci.spans import Span, Tolerance

# Fewer samples than this say too little about their own shape.
_ENOUGH = 20


def doubts_in_hand(
    plan: Plan, question: Question, seen: Seen, level: IntervalSpec, failures: Failures
) -> list[StreamCIWarning]:
    found = doubts_of_question(plan, question, seen, level, is_in_hand=True)
    return [*plan_warnings(plan), *found, *all_failed(plan, seen.samples.count, failures)]


def named(findings: Iterable[Finding], names: tuple[str, ...] | None, index: int) -> Iterator[StreamCIWarning]:
    name = names[index] if names else None
    return (StreamCIWarning(code, f"{name}: {text}" if name else text, name) for code, text in findings)


def doubts_of_question(
    plan: Plan, question: Question, seen: Seen, level: IntervalSpec, *, is_in_hand: bool, has_planned: bool = False
) -> Iterator[StreamCIWarning]:
    """What holds for any samples under the auto rule, in a run or in hand.

    `has_planned` is whether a planned end has given an interval, which can come before the first one at `level`.
    """
    yield from named(question.doubts(seen, level), None, 0)
    usual = question.usual(seen, Recipe(level.alpha, rough=True))
    each = zip(columns(seen.series), usual, tolerances(plan), question.flat(seen), strict=True)
    for index, (series, (estimate, _), tolerance, is_flat) in enumerate(each):
        again = "Try again" if is_in_hand else "Refine the run (--refine), or start a new one,"
        # A ratio's tolerance is in other units than its series, so the estimate takes the place of the series' mean.
        findings = [*heavy_tail(plan, [series], series, again), *too_fine(tolerance, series._replace(mean=estimate))]
        if plan.kurtosis_max and is_flat and (has_planned or level.span(series) != Span()):
            what = "samples" if question.kind == "mean" else f"values of {question.assumed_of}"
            fact = f"All {series.n:,} {what} equal {series.mean:g}" + ", but for rounding" * (series.std > 0)
            findings.append(all_equal(fact, "they", plan, series))
        yield from named(findings, question.names, index)
    for index, samples in enumerate(columns(seen.samples)):
        findings = [*stuck(plan, samples), *correlation(plan, [samples], is_in_hand)]
        yield from named(findings, plan.outputs, index)


def all_failed(plan: Plan, samples: int, failures: Failures) -> Iterator[StreamCIWarning]:
    if failures.runs and samples == (0 if plan.on_failure == "skip" else failures.runs):
        yield StreamCIWarning("all_failed", f"All {failures.runs:,} runs failed. Find out why before you go on.")


def near_zero(plan: Plan) -> Finding:
    return (
        "mean_near_zero",
        "So far the answer cannot be told from 0. If it is 0, rel_tol alone can never be met and the run "
        f"will use all {plan.max_samples:,} samples of its budget: set abs_tol (--abs-tol) as well.",
    )


def alarm_z(plan: Plan) -> float:
    """Standard errors that make an alarm: more with more outputs, to keep a run's false alarms rare."""
    return math.sqrt(2 * math.log(2000 * question_of(plan).count))


def heavy_tail(plan: Plan, parts: list[Column], whole: Column, again: str) -> Iterator[Finding]:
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


def correlation(plan: Plan, parts: list[Column], is_in_hand: bool = False) -> Iterator[Finding]:
    for part in parts:
        # The second term allows for two rare large samples that happen to be neighbours.
        if part.n >= _ENOUGH and abs(part.correlation) > alarm_z(plan) / part.n**0.5 + 3 * part.kurtosis / part.n:
            yield (
                "correlated_samples",
                f"Successive samples are correlated (lag-1 correlation {part.correlation:.2g}). "
                + ("Unless that is because they were sorted, " if is_in_hand else "So ")
                + "the guarantee does not apply, and the interval may be far too narrow. Send one value per "
                "independent run, such as that run's average, and give each run its own seed.",
            )
            break


def stuck(plan: Plan, whole: Column) -> Iterator[Finding]:
    """Bounds allow for a rare event, so equal samples are suspect only if they look like a continuous value."""
    if not plan.kurtosis_max and is_stuck(whole):
        yield (
            "zero_variance",
            f"All {whole.n:,} samples equal {whole.mean!r}. If the sampler ignores its seed, the interval cannot be "
            "trusted; `streamci check` tests that.",
        )


def is_stuck(samples: Column) -> bool:
    return samples.n >= _ENOUGH and samples.std == 0 and float(f"{samples.mean:.3g}") != samples.mean


def all_equal(fact: str, who: str, plan: Plan, whole: Column) -> Finding:
    return (
        "zero_variance",
        f"{fact}. Unless the output really is constant, {who} missed a rare event or the sampler ignores its seed, "
        f"and the interval cannot be trusted.{_bounds_advice(plan, whole)}",
    )


def wider_than_pilot(plan: Plan, pilot: Column, later: Column) -> Finding:
    return (
        "variance_exceeded",
        f"The standard deviation is {later.std:.3g} in the mean stage, more than the pilot's "
        f"{pilot.std:.3g} allows for, so the interval may be too narrow. Check that the source did not "
        "change" + ("; if not, start a new run with a larger kurtosis_max." if plan.kurtosis_max else "."),
    )


def too_fine(tolerance: Tolerance, whole: Column) -> Iterator[Finding]:
    if whole.std > 0 and 0 < tolerance.at(whole.mean) < 100 * math.ulp(whole.mean):
        yield (
            "tolerance_too_fine",
            f"A double resolves only {math.ulp(whole.mean):.2g} near this mean, so rounding adds to the "
            "stated error. Subtract a constant from the samples.",
        )


def _bounds_advice(plan: Plan, whole: Column) -> str:
    is_pass_fail = {whole.minimum, whole.maximum} <= {-1, 0, 1} if plan.baseline else is_zero_one(whole)
    return (
        " For 0/1 samples, pass_fail=True (--pass-fail) or bounds=(0, 1) needs no kurtosis assumption." * is_pass_fail
    )
