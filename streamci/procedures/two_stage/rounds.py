"""The mean stage as rounds of fresh samples: what the finished ones prove, and what to draw next.

Only the shares and the half-widths carry the guarantee. When to scout is a matter of cost alone.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from streamci.plan import SCOUTING_SHARE, Plan, is_relative, n_outputs, rule_of, tolerances
from streamci.procedures.stages import Round, share_left
from streamci.rules.base import Evidence, TwoStageRule, largest_size
from streamci.samples.moments import Moments, columns, empty
from streamci.spans import Span

_MAX_SCOUTS = 30


class Standing(NamedTuple):
    """What the finished rounds prove about one output."""

    evidence: Evidence
    mean: float
    half_width: float
    # How many samples that mean comes from.
    size: int
    # No more than max(abs_tol, rel_tol·|μ|), wherever the rounds' intervals hold.
    tolerance: float

    @property
    def met(self) -> bool:
        return self.half_width <= self.tolerance


def standings(plan: Plan, pilot: Moments, finished: Sequence[Round]) -> list[Standing]:
    result = []
    for index, (absolute, relative) in enumerate(tolerances(plan)):
        common, magnitude, best = Span(), 0.0, (math.nan, math.inf, 0)
        for each in finished:
            mean, half_width = columns(each.samples)[index].mean, each.half_widths[index]
            span = Span.around(mean, half_width)
            common, magnitude = common.within(span), max(magnitude, span.low, -span.high)
            if half_width <= best[1]:
                best = mean, half_width, each.size
        evidence = Evidence(columns(pilot)[index].std, *common)
        result.append(Standing(evidence, *best, max(absolute, relative * magnitude)))
    return result


def pooled(pilot: Moments, rounds: Sequence[Round]) -> Moments:
    return sum((each.samples for each in rounds), start=pilot)


def next_round(plan: Plan, pilot: Moments, finished: Sequence[Round]) -> Round | None:
    """The round to draw now; None once every tolerance is met, or alpha or the budget is spent."""
    known = standings(plan, pilot, finished)
    seen = pooled(pilot, finished)
    share, budget = share_left(finished), plan.max_samples - seen.count
    if share <= 0 or budget <= 0 or all(each.met for each in known):
        return None
    rule = rule_of(plan)
    wanted = largest_size(rule, [(each.evidence, each.tolerance) for each in known if not each.met], share)
    size = max(plan.min_mean_size, wanted)

    scout_share = SCOUTING_SHARE / 4 / 2 ** (len(finished) // 2)
    scout, later = _scouting(plan, known, seen, scout_share, share - scout_share)
    scouted = seen.count - pilot.count
    if scout and scout + max(later, scouted) < size and 4 * scout <= budget and len(finished) < _MAX_SCOUTS:
        size, share, reached = scout, scout_share, False
    else:
        size = min(size, budget)
        reached = size >= wanted
    half_widths = []
    for each in known:
        half_width = rule.half_width(each.evidence, size, share)
        # Sizing and its inverse both round the safe way, so they can disagree in the last digit.
        half_widths.append(min(half_width, each.tolerance) if reached and not each.met else half_width)
    return Round(size, share, tuple(half_widths), empty(n_outputs(plan)))


def closed(plan: Plan, pilot: Moments, finished: Sequence[Round], current: Round) -> Round:
    """The round as it stands, with the half-widths that the samples it holds support."""
    rule, size = rule_of(plan), current.samples.count
    # A run that can be refined must not let its status depend on its mean, or refining would select on it.
    narrows = rule.narrows and (is_relative(plan) or size < current.size)
    half_widths = []
    for known, column, planned in zip(
        standings(plan, pilot, finished), columns(current.samples), current.half_widths, strict=True
    ):
        std, low, high = known.evidence
        half_width = planned if size == current.size else rule.half_width(known.evidence, size, current.share)
        # Within bounds an interval for the mean limits the variance, which narrows the interval in turn.
        for _ in range(20 if narrows else 0):
            low, high = Span(low, high).within(Span.around(column.mean, half_width))
            narrower = rule.half_width(Evidence(std, low, high), size, current.share)
            if narrower > 0.999 * half_width:
                break
            half_width = narrower
        half_widths.append(half_width)
    return Round(size, current.share, tuple(half_widths), current.samples)


def uncertainty(rule: TwoStageRule, known: Standing, count: int) -> float:
    """Roughly how far the mean of all samples so far may be off. It steers; it guarantees nothing."""
    return rule.half_width(known.evidence, count, 1)


def _scouting(
    plan: Plan, known: list[Standing], seen: Moments, scout_share: float, later_share: float
) -> tuple[int, int]:
    """The size of a scouting round (0 if none would help), and the hoped-for size of the last one after it."""
    rule = rule_of(plan)
    scouting_goals, later_goals = [], []
    for each, column, (_, relative) in zip(known, columns(seen), tolerances(plan), strict=True):
        if each.met:
            continue
        goal = each.evidence, each.tolerance
        if relative:
            # Erring toward a large mean errs toward a cheap scout.
            if seen.count:
                centre = math.copysign(abs(column.mean) + uncertainty(rule, each, seen.count) / 2, column.mean)
            else:
                centre = max(plan.bounds or (), key=abs)
            guess = abs(centre)
            # The width that minimises both rounds' cost, as a scout's small share about triples its price.
            half_width = guess / (1 + (3 * relative * relative + 1e-300) ** (-1 / 3))
            hoped = Evidence(each.evidence.std, centre - half_width, centre + half_width)
            if relative * (guess - half_width) > each.tolerance:
                goal = hoped, relative * (guess - half_width)
                scouting_goals.append((each, (hoped, half_width)))
        later_goals.append(goal)
    if not scouting_goals:
        return 0, 0
    later = max(plan.min_mean_size, largest_size(rule, later_goals, later_share))
    # An output that the last round will satisfy anyway needs no scout.
    enough = min(later, plan.max_samples)
    goals = [
        goal for each, goal in scouting_goals if rule.half_width(each.evidence, enough, later_share) > each.tolerance
    ]
    return max(plan.min_mean_size, largest_size(rule, goals, scout_share)) if goals else 0, later
