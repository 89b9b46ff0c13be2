"""Guesses at the rest of a run under the auto rule. They steer cost and advice, and no guarantee rests on them."""

import math

import attrs

from streamci.plan import Plan, given, tolerances
from streamci.procedures.auto.phases import AutoPhase, PlannedRound, Planner, Scouting
from streamci.procedures.verdict import Verdict, has_goal, more_for, shortfall
from streamci.questions.base import Recipe
from streamci.rules.auto.assumption import SCOUTS

# The running interval alone takes about this many times the samples of a planned end.
_RUNNING_COST = 3
# A planned end is about this many times as wide as the usual interval from as many samples.
_PLANNED_EXCESS = 1.1
# A wave is this share of the forecast, but at least and at most these multiples of the samples so far.
_WAVE_SHARE, _LEAST_WAVE, _WAVE_GROWTH = 0.6, 0.2, 4
# With no interval yet, a wave is what gives one, until the count is this many times that.
_FAR_PAST = 50


@attrs.frozen
class Forecaster:
    """An unfinished run, with the verdicts `found` so far and the samples `needed` until its next look."""

    plan: Plan
    phase: AutoPhase
    planner: Planner
    found: list[Verdict]
    needed: int

    def rest(self) -> int | None:
        """How many more samples are likely to end the run; None if there is no telling."""
        return self._wait_for_events or self.rest_as_planned()

    def rest_as_planned(self) -> int | None:
        """The same, but taking the total that the scouts expected even for a round that waits for events."""
        plan, count, planned, far = self.plan, self.planner.count, self._planned_rest, self._shortfall
        guesses = [planned] if planned > 0 else []
        if guesses or "max_samples" in given(plan) or has_goal(plan):
            guesses.append(plan.max_samples - count)
        if has_goal(plan):
            if far == math.inf and planned <= 0:
                return None
            if isinstance(self.phase, Scouting):
                far /= math.sqrt(_RUNNING_COST)
            if isinstance(self.phase, Scouting) and plan.kurtosis_max:
                # The first running intervals are far wider than later ones, so the usual interval is the better guide.
                usual = self.planner.question.usual(self.planner.seen, Recipe(plan.alpha, rough=True))
                far = min(far, _PLANNED_EXCESS * max(map(shortfall, usual, tolerances(plan), [None] * len(usual))))
            guesses.append(more_for(count, far))
        return max(min(guesses), self.needed) if guesses else None

    def wave(self, until_interval: int, room: int) -> int:
        """`until_interval` is 0 if there is an interval already, and `room` reaches to the end of the phase."""
        plan, count, far, waits = self.plan, self.planner.count, self._shortfall, self._wait_for_events
        planned = waits or self._planned_rest
        # The running interval may end the run before the planned end, and it narrows faster than 1/√n at first.
        sooner = _WAVE_SHARE * more_for(count, far) if has_goal(plan) and far < math.inf else math.inf
        if planned > 0:
            # What is left of a pilot is fixed, and so is a round unless it waits for events.
            is_sure = plan.kurtosis_max or not has_goal(plan) or count * _WAVE_GROWTH > planned
            wave = min(max(room, _WAVE_SHARE * planned), sooner, math.inf if is_sure else _WAVE_GROWTH * count)
        elif count < until_interval * _FAR_PAST:
            wave = max(until_interval, SCOUTS - count)
        else:
            wave = min(sooner, _WAVE_SHARE * (self.rest() or math.inf), _WAVE_GROWTH * count)
            # The distance to a threshold is known only roughly until the very end.
            wave = min(wave, count) if plan.threshold is not None or not has_goal(plan) else wave
        least = min(_LEAST_WAVE * count, planned if planned > 0 and not waits else math.inf)
        return min(round(max(wave, least, self.needed)), plan.max_samples - count)

    @property
    def _shortfall(self) -> float:
        return max((each.shortfall for each in self.found if not each.settled), default=1)

    @property
    def _planned_rest(self) -> int:
        """Samples until the planned end; not positive if none is ahead."""
        count = self.planner.count
        return (self.phase.expected_total(count - self.planner.series.count) or 0) - count

    @property
    def _wait_for_events(self) -> int | None:
        return self.phase.wait_for_events(self.planner.series) if isinstance(self.phase, PlannedRound) else None
