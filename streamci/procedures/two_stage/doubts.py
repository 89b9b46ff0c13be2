"""The doubts of a run under a two-stage rule."""

import decimal
from collections.abc import Iterator

from streamci.errors import StreamCIWarning
from streamci.plan import Plan, is_relative, rule_of, tolerances
from streamci.procedures.doubts import (
    alarm_z,
    all_equal,
    correlation,
    heavy_tail,
    named,
    near_zero,
    stuck,
    too_fine,
    wider_than_pilot,
)
from streamci.procedures.stages import Round, share_left
from streamci.procedures.two_stage import rounds
from streamci.procedures.two_stage.rounds import Standing
from streamci.questions.base import Finding
from streamci.samples.moments import Column, Moments, columns


def doubts_of_rounds(
    plan: Plan, pilot: Moments, finished: tuple[Round, ...], current: Round | None
) -> Iterator[StreamCIWarning]:
    drawn = (*finished, current) if current else finished
    everything, known = rounds.pooled(pilot, drawn), rounds.standings(plan, pilot, finished) if drawn else None
    for index, tolerance in enumerate(tolerances(plan)):
        first, whole = columns(pilot)[index], columns(everything)[index]
        later = [columns(each.samples)[index] for each in drawn]
        findings = [*heavy_tail(plan, [first, *later], whole, "Start a new run"), *correlation(plan, [first, *later])]
        findings += stuck(plan, whole)
        if known:
            findings += _spread(plan, first, later, whole)
            findings += too_fine(tolerance, whole)
            findings += _reach(plan, drawn if current else (), index, known[index], whole)
        yield from named(findings, plan.outputs, index)


def _spread(plan: Plan, pilot: Column, later: list[Column], whole: Column) -> Iterator[Finding]:
    if not pilot.n:
        return
    if pilot.std == 0 and plan.kurtosis_max:
        yield all_equal(f"All {pilot.n:,} pilot samples equal {pilot.mean:g}", "the pilot", plan, whole)
    rule = rule_of(plan)
    for stage in later:
        if stage.n > 1 and stage.std > rule.std_alarm(pilot.std, stage.n, alarm_z(plan)):
            yield wider_than_pilot(plan, pilot, stage)
            break


def _reach(plan: Plan, unfinished: tuple[Round, ...], index: int, known: Standing, whole: Column) -> Iterator[Finding]:
    """Whether the tolerance can be met at all. `unfinished` holds the rounds of a run that is not yet done."""
    absolute, relative = tolerances(plan)[index]
    if known.met:
        return
    if not known.tolerance and whole.n and abs(whole.mean) <= rounds.uncertainty(rule_of(plan), known, whole.n):
        yield near_zero(plan)
    half_width = known.half_width
    if unfinished:
        if share_left(unfinished) > 0:
            return
        half_width = min(half_width, unfinished[-1].half_widths[index])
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
