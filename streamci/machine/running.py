"""What a run under the auto rule holds besides its moments, and what it does at a look.

The running interval holds at every count at once, so the run may stop whenever it likes. It is only computed at
*looks*, which come closer together as the goal comes near. Where they fall costs samples, never coverage.
"""

import math
from typing import Any, Self

import attrs

from streamci.machine import planned_end
from streamci.machine.planned_end import AtCount, End, Pilot, Planner, Round, Scouts
from streamci.machine.verdict import Verdict, has_goal, level_for, more_for, shortfall, verdicts
from streamci.plan import Plan, given, has_tolerance, question_of, tolerances
from streamci.questions.base import Estimate, IntervalSpec, Question, Recipe, Seen
from streamci.rules.auto.assumption import END_SHARE, RUNNING_SHARE, SCOUTS
from streamci.samples import moments
from streamci.samples.moments import Moments
from streamci.samples.rows import Floats
from streamci.spans import Span

_FIRST_LOOK = 12
_MANY = 10_000


@attrs.frozen
class Running:
    """The share of alpha and the bets are fixed when the run starts, and outlast every resume and refine."""

    question: Question
    series: Moments
    share: float
    bets_kurtosis: float | None
    end: End | None
    # The count of samples at the next look.
    next_look: int
    # Whether refining has moved the planned end after it had samples.
    end_was_moved: bool = False

    @classmethod
    def start(cls, plan: Plan) -> Self:
        question = question_of(plan)
        end: End | None = None
        if _can_plan_end(plan):
            end = Scouts()
        elif not has_goal(plan) and "max_samples" in given(plan):
            end = AtCount(plan.max_samples)
        share, first_look = RUNNING_SHARE if end else 1.0, min(_FIRST_LOOK, plan.max_samples)
        return cls(question, moments.empty(question.count), share, plan.kurtosis_max, end, first_look)

    @property
    def is_planning(self) -> bool:
        return isinstance(self.end, Scouts | Pilot)

    def level(self, plan: Plan) -> IntervalSpec:
        return level_for(plan, self.share, self.bets_kurtosis)

    def boundary(self, plan: Plan, count: int) -> int:
        """The next count that no summary may pass."""
        left = self.end.left() if self.end else None
        nearest = self.end.size if isinstance(self.end, AtCount) and not self.end.spans else plan.max_samples
        return min(plan.max_samples, nearest if left is None else count + left)

    def after(self, batch: Moments, rows: Floats | None) -> Self:
        """With more samples, which do not pass the boundary. `rows` are needed only if the question says so."""
        question = self.question
        if question.needs_rows:
            assert rows is not None
            batch, question = Moments.of(question.series(rows)), question.after(rows)
        return attrs.evolve(self, question=question, series=self.series + batch, end=self.end and self.end.after(batch))

    def at_look(self, plan: Plan, samples: Moments) -> Self:
        """Plan on, and set the next look. That look is now if the run is over."""
        level, count = self.level(plan), samples.count
        looked = attrs.evolve(self, question=self.question.at_look(level, tolerances(plan)[0], plan.max_samples))
        end = self.end and self.end.at_look(self._planner(plan, count))
        if isinstance(end, AtCount) and count == end.size:
            exact = looked.question.proved(Seen(samples, self.series), level_for(plan, END_SHARE, fixed=True))
            end = AtCount(count, tuple(exact))
        looked = attrs.evolve(looked, end=end)
        step = looked._step(plan, samples)
        return attrs.evolve(looked, next_look=max(count, min(count + step, looked.boundary(plan, count))))

    def spans(self, plan: Plan, samples: Moments) -> list[tuple[Span, Span]]:
        """For each estimate the running interval, and the planned end's, which is infinite until it is in."""
        running = self.question.proved(Seen(samples, self.series), self.level(plan))
        planned = [span or Span() for span in self._planned_spans or (None,) * len(running)]
        if isinstance(self.end, Round):
            # A pilot of equal samples gives a single point, which the first sample that differs discredits.
            each = zip(planned, moments.columns(self.series), strict=True)
            planned = [Span() if span.low == span.high and series.std > 0 else span for span, series in each]
        return list(zip(running, planned, strict=True))

    def verdicts(self, plan: Plan, samples: Moments) -> list[Verdict]:
        """Both intervals hold together, so their intersection does. If it is empty, the running one is reported."""
        seen, estimates = Seen(samples, self.series), []
        rough = self.question.usual(seen, Recipe(plan.alpha, rough=True))
        for (value, _), (running, planned) in zip(rough, self.spans(plan, samples), strict=True):
            both = running.within(planned)
            estimates.append(Estimate(value, running if both.is_empty else both))
        return verdicts(plan, self.question, seen, estimates, planned=any(self._planned_spans or ()), patient=True)

    def planned_total(self, count: int) -> int | None:
        """The count of samples at which the planned end is expected, if it is planned and still ahead."""
        if isinstance(self.end, AtCount) and not self.end.spans:
            return self.end.size
        if isinstance(self.end, Pilot) or (isinstance(self.end, Round) and not self.end.is_complete):
            return self.end.total + count - self.series.count
        return None

    def refined(self, old: Plan, plan: Plan, count: int) -> Self:
        """The planned end is kept, moved or dropped, as spec/guarantee.md sets out under "Refining"."""
        end = self.end
        if plan.kurtosis_max != old.kurtosis_max and not isinstance(end, Scouts):
            return attrs.evolve(self, end=None)
        if _can_plan_end(plan) and _is_outgrown(end, old.max_samples, plan.max_samples):
            has_begun = not isinstance(end, Round) or end.samples.count > 0
            return attrs.evolve(self, end=Scouts(), end_was_moved=self.end_was_moved or has_begun)
        if isinstance(end, AtCount) and plan.max_samples > end.size:
            return attrs.evolve(self, end=AtCount(plan.max_samples), end_was_moved=True)
        if isinstance(end, Round) and plan.max_samples > count:
            moved = end.refined(self._planner(plan, count))
            was_moved = end.samples.count > 0 and moved.sizings != end.sizings
            return attrs.evolve(self, end=moved, end_was_moved=self.end_was_moved or was_moved)
        return self

    def saved(self) -> dict[str, Any]:
        return {
            "question": self.question.saved(),
            "series": moments.saved(self.series),
            "end": planned_end.saved(self.end),
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
        }

    @classmethod
    def restored(cls, plan: Plan, fields: dict[str, Any]) -> Self:
        question = question_of(plan)
        return cls(
            question=question.restored(fields["question"]),
            series=moments.restored(fields["series"], question.count),
            end=planned_end.restored(fields["end"], question.count),
            **{name: fields[name] for name in _PLAIN_FIELDS},
        )

    @property
    def _planned_spans(self) -> tuple[Span | None, ...] | None:
        return self.end.spans if isinstance(self.end, Round | AtCount) else None

    def _planner(self, plan: Plan, count: int) -> Planner:
        end = level_for(plan, END_SHARE, fixed=True)
        return Planner(self.level(plan), end, tolerances(plan), self.series, max(0, plan.max_samples - count))

    def _step(self, plan: Plan, samples: Moments) -> int:
        """Samples until the next look; 0 if the goal is reached."""
        count, seen, level = samples.count, Seen(samples, self.series), self.level(plan)
        # Cheap samples need fewer looks, but a question that keeps rows tidies them up at each.
        longest = count if count >= _MANY and not self.question.needs_rows else count // 2
        if isinstance(self.end, Scouts) or self.question.is_fitting:
            longest = SCOUTS - self.series.count if 0 < self.series.count < SCOUTS else count // 4
        step = longest
        if has_goal(plan):
            # The usual interval is narrower than the running one and far cheaper, so it shows when not to bother.
            rough = zip(self.question.usual(seen, Recipe(level.alpha, rough=True)), tolerances(plan), strict=True)
            far = max(shortfall(each, tolerance, plan.threshold) for each, tolerance in rough)
            if far > 1 and not any(self._planned_spans or ()):
                step = more_for(count, far)
            elif not (open_ := [each.shortfall for each in self.verdicts(plan, samples) if not each.settled]):
                return 0
            elif (far := max(open_)) < math.inf:
                step = min(more_for(count, far) // 3, count // 10)
            else:
                step = count // 16
        return max(1, min(longest, max(step, count // 100)))


_PLAIN_FIELDS = ("share", "bets_kurtosis", "next_look", "end_was_moved")


def _can_plan_end(plan: Plan) -> bool:
    return has_tolerance(plan) and plan.threshold is None and question_of(plan).is_mean_of_series


def _is_outgrown(end: End | None, old_budget: int, budget: int) -> bool:
    """Whether an end that only the budget sized is better planned afresh, at the price of its samples so far."""
    if isinstance(end, Round) and end.pilot is None:
        return budget >= end.total + 3 * old_budget
    return isinstance(end, AtCount) and budget >= end.size + 3 * old_budget
