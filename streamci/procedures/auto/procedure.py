"""A run under the auto rule.

Its running interval holds at every count at once, so the run may stop whenever it likes. The interval is only computed
at *looks*, which come closer together as the goal comes near. Where they fall costs samples, never coverage.
"""

import math
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from streamci.errors import PlanError, StreamCIWarning
from streamci.plan import Plan, n_outputs, question_of, tolerances
from streamci.procedures.answer import Answer, known
from streamci.procedures.auto import saving, transitions
from streamci.procedures.auto.doubts import doubts_of_phase
from streamci.procedures.auto.forecast import Forecaster
from streamci.procedures.auto.phases import AutoPhase, Counting, Pilot, PlannedRound, Planner, Scouting, Watching
from streamci.procedures.base import TRACE_OUTPUTS, Curve, Ending, Json, Phase, Procedure, Trace, restored_trace
from streamci.procedures.guess import VAST, Guess, clt_cost, guess_from
from streamci.procedures.pace import COARSE, FINE, Pace
from streamci.procedures.stages import Done, MeanStage, Planning, Round, Stage, VarianceStage
from streamci.procedures.verdict import Verdict, has_goal, level_for, more_for, shortfall, verdicts
from streamci.questions.base import Estimate, IntervalSpec, Question, Recipe, Seen
from streamci.rules.auto.assumption import END_SHARE, RUNNING_SHARE, SCOUTS
from streamci.samples import moments
from streamci.samples.moments import Moments
from streamci.samples.rows import Floats
from streamci.spans import Span

_FIRST_LOOK = 12
# From this count on, samples are taken to be cheap, and looks may be further apart.
_MANY = 10_000
# The trace has this many numbers for each estimate, and gains a point whenever the count has grown by this factor.
_MARK_LENGTH, _TRACE_GROWTH = 5, 1.15


@attrs.frozen
class AutoProcedure(Procedure):
    """The share of alpha and the bets are fixed when the run starts, and outlast every resume and refine."""

    name = "auto"
    version = 1
    rules = ("auto",)
    refinable = Procedure.refinable | {"kurtosis_max", "threshold"}
    stops_at_any_count = True
    passing_doubts = frozenset({"denominator_near_zero", "zero_variance"})

    question: Question
    # The samples of the variance stage and of the mean stage, and the numbers whose mean the question asks for.
    early: Moments
    late: Moments
    series: Moments
    share: float
    bets_kurtosis: float | None
    # The phase under way, or the one that the run ended in.
    current: AutoPhase
    # The count of samples at the next look; None once the run is done.
    next_look: int | None
    # Whether refining has moved the planned end after it had samples.
    end_was_moved: bool = False
    trace: Trace = ()
    # The verdicts of the look that ended the run, unless it has been restored since.
    _final: list[Verdict] | None = attrs.field(default=None, eq=False, repr=False)

    @classmethod
    def start(cls, plan: Plan) -> Self:
        question, phase, none = question_of(plan), transitions.first_phase(plan), moments.empty(n_outputs(plan))
        share, first_look = 1.0 if isinstance(phase, Watching) else RUNNING_SHARE, min(_FIRST_LOOK, plan.max_samples)
        return cls(
            plan, question, none, none, moments.empty(question.count), share, plan.kurtosis_max, phase, first_look
        )

    @property
    def phase(self) -> Phase:
        return "done" if self.next_look is None else self.current.name if self.count else "planning"

    def running_spec(self) -> IntervalSpec:
        """How the running interval is proved. A sharper procedure overrides this, or `running_spans`."""
        return level_for(self.plan, self.share, self.bets_kurtosis)

    def running_spans(self) -> list[Span]:
        return self.question.proved(self._seen, self.running_spec())

    def absorb(self, batch: Moments, rows: Floats | None) -> Self:
        question, series = self.question, batch
        if question.needs_rows:
            assert rows is not None
            series, question = Moments.of(question.series(rows)), question.after(rows)
        early, late = (self.early + batch, self.late) if self._is_early else (self.early, self.late + batch)
        run = attrs.evolve(
            self,
            question=question,
            early=early,
            late=late,
            series=self.series + series,
            current=self.current.after(series),
        )
        if batch.count >= self.needed:
            run = run._look()
        if not run.trace or run.count >= _TRACE_GROWTH * run.trace[-1][0]:
            mark = run.question.mark(run._seen, run.running_spec())[: _MARK_LENGTH * TRACE_OUTPUTS]
            run = attrs.evolve(run, trace=(*run.trace, (run.count, tuple(known(mark)))))
        return run

    def _look(self) -> Self:
        """Move on to the next phase if it is time to, and then either end the run or set the next look."""
        plan = self.plan
        run = attrs.evolve(
            self, question=self.question.at_look(self.running_spec(), tolerances(plan)[0], plan.max_samples)
        )
        run = attrs.evolve(run, current=transitions.after_look(run.current, run._planner()))
        step, found = run._longest_step(), None
        if has_goal(plan):
            # The usual interval is narrower than the running one and far cheaper, so it shows when not to bother.
            rough = run.question.usual(run._seen, Recipe(run.running_spec().alpha, rough=True))
            far = max(shortfall(*each, plan.threshold) for each in zip(rough, tolerances(plan), strict=True))
            found = None if far > 1 and not run._has_planned_span else run._verdicts()
            if found and all(each.settled for each in found):
                return attrs.evolve(run, next_look=None, final=found)
            step = min(
                step, max(run.count // 100, _step_toward(run.count, found) if found else more_for(run.count, far))
            )
        if run._boundary <= run.count:
            return attrs.evolve(run, next_look=None, final=found)
        return attrs.evolve(run, next_look=min(run.count + max(1, step), run._boundary))

    def _longest_step(self) -> int:
        count, series = self.count, self.series.count
        if self._is_scouting:
            return SCOUTS - series if 0 < series < SCOUTS else count // 4
        # Cheap samples need fewer looks, but a question that keeps rows tidies them up at each.
        return count if count >= _MANY and not self.question.needs_rows else count // 2

    def refine(self, plan: Plan) -> Self:
        old = self.plan
        if (plan.kurtosis_max or 0) < (old.kurtosis_max or 0) or (plan.kurtosis_max and not old.kurtosis_max):
            raise PlanError(
                "Refining can raise kurtosis_max, but not assume more than the run began with. Start a new run."
            )
        if not self.count:
            return self.start(plan)
        run = attrs.evolve(self, plan=plan, final=None)
        phase, was_moved = transitions.after_refining(self.current, old, plan, run._planner())
        run = attrs.evolve(run, current=phase, end_was_moved=self.end_was_moved or was_moved)
        if run._is_early:
            run = attrs.evolve(run, early=self.samples, late=moments.empty(n_outputs(plan)))
        return run._look()

    @property
    def count(self) -> int:
        return self.early.count + self.late.count

    @property
    def samples(self) -> Moments:
        return self.early + self.late

    @property
    def needed(self) -> int:
        return 0 if self.next_look is None else self.next_look - self.count

    @property
    def room(self) -> int:
        """A summary may pass a look, but not the end of a phase."""
        return 0 if self.next_look is None else self._boundary - self.count

    @property
    def milestone(self) -> int:
        return self.count.bit_length()

    @property
    def _seen(self) -> Seen:
        return Seen(self.samples, self.series)

    @property
    def _is_early(self) -> bool:
        return isinstance(self.current, Scouting | Pilot)

    @property
    def _is_scouting(self) -> bool:
        return isinstance(self.current, Scouting) or self.question.is_fitting

    @property
    def _has_planned_span(self) -> bool:
        return any(self.current.spans or ())

    @property
    def _boundary(self) -> int:
        return min(self.plan.max_samples, self.current.boundary(self.count) or self.plan.max_samples)

    def _planner(self) -> Planner:
        end, room = level_for(self.plan, END_SHARE, fixed=True), max(0, self.plan.max_samples - self.count)
        return Planner(self.running_spec(), end, tolerances(self.plan), self.question, self._seen, room)

    def _spans(self) -> list[tuple[Span, Span]]:
        """For each estimate the running interval, and the planned end's, which is infinite until it is in."""
        running = self.running_spans()
        planned = [span or Span() for span in self.current.spans or (None,) * len(running)]
        if isinstance(self.current, PlannedRound):
            # A pilot of equal samples gives a single point, which the first sample that differs discredits.
            each = zip(planned, moments.columns(self.series), strict=True)
            planned = [Span() if span.low == span.high and series.std > 0 else span for span, series in each]
        return list(zip(running, planned, strict=True))

    def _verdicts(self) -> list[Verdict]:
        """Both intervals hold together, so their intersection does. If it is empty, the running one is reported."""
        if self._final:
            return self._final
        seen, estimates = self._seen, []
        rough = self.question.usual(seen, Recipe(self.plan.alpha, rough=True))
        for (value, _), (running, planned) in zip(rough, self._spans(), strict=True):
            both = running.within(planned)
            estimates.append(Estimate(value, running if both.is_empty else both))
        return verdicts(self.plan, self.question, seen, estimates, planned=self._has_planned_span, patient=True)

    def forecast(self) -> int | None:
        plan, rest = self.plan, self.quick_forecast()
        # Under bounds, the scouts' interval says little about the planned end, so the rule sizes a run like them.
        is_unplanned = rest and self._is_scouting and not plan.kurtosis_max
        if is_unplanned and (guess := guess_from(plan, self.samples)):
            return max(min(self.typical_total(plan, guess), plan.max_samples) - self.count, self.needed)
        return rest

    def quick_forecast(self) -> int | None:
        return 0 if self.is_done else self._forecaster(self._verdicts()).rest()

    def wave(self) -> int:
        answer = self.answer(None)
        return self._forecaster(self._verdicts()).wave(answer.needed if None in answer.low else 0, self.room)

    def _forecaster(self, found: list[Verdict]) -> Forecaster:
        return Forecaster(self.plan, self.current, self._planner(), found, self.needed)

    def pace(self, *, starts_are_slow: bool) -> Pace:
        grain, total = COARSE if starts_are_slow else FINE, self.current.expected_total(self.count - self.series.count)
        boundary = horizon = self.count + self.room
        if total and self.phase == "pilot":
            # Workers need not wait for the pilot's last reply, as the round will most likely go on at this pace.
            horizon = max(boundary, min(total, self.plan.max_samples))
        is_open_ended = isinstance(self.current, Watching) and not has_goal(self.plan)
        planned = grain.part(total, grain.parts) if total else None
        return Pace(grain, planned, boundary, horizon, self._is_scouting, is_open_ended)

    def answer(self, ending: Ending) -> Answer:
        plan, question, seen, found = self.plan, self.question, self._seen, self._verdicts()
        answer = Answer.of(question, seen, found, question.usual(seen, Recipe(plan.alpha / question.count)))
        answer = attrs.evolve(answer, end_was_moved=self.end_was_moved)
        if has_goal(plan) and all(each.settled for each in found):
            return answer.ended("converged")
        if None in answer.low:
            needed = question.too_few_by(seen, self.running_spec())
            if isinstance(self.current, Counting):
                # The interval at the planned count may come before the running one.
                at_count = question.too_few_by(seen, self._planner().end)
                needed = min(needed, max(at_count, self.current.size - self.count))
            return answer.ended("budget" if self.is_done else "incomplete", needed)
        if not has_goal(plan) and (self.is_done or ending):
            return answer.ended("complete")
        if self.is_done:
            return answer.ended("budget")
        return answer.unfinished(self._forecaster(found).rest_as_planned(), otherwise=self.needed)

    def doubts(self) -> Iterator[StreamCIWarning]:
        return doubts_of_phase(self.plan, self.current, self._planner(), self._spans(), is_done=self.is_done)

    def stage(self, unused: int = 0) -> Stage:
        """The mean stage shows as one round that reaches to the next look, with no half-width fixed in advance."""
        plan, late, unknown = self.plan, self.late, (math.inf,) * n_outputs(self.plan)
        if not self.count:
            return Planning(plan)
        if self.is_done:
            return Done(plan, self.early, (Round(late.count, 1, unknown, late),) if late.count else (), unused)
        if self._is_early:
            return VarianceStage(plan, self.early)
        return MeanStage(plan, self.early, (), Round(late.count + self.needed, 1, unknown, late))

    def curves(self, index: int) -> list[Curve]:
        spec, points = self.running_spec(), []
        for count, marks in self.trace:
            mark = tuple(math.nan if x is None else x for x in marks[_MARK_LENGTH * index :][:_MARK_LENGTH])
            points.append((count, *self.question.band(mark, spec)))
        if points and points[-1][0] < self.count:
            own = self.question.usual(self._seen, Recipe(spec.alpha, rough=True))[index].value
            points.append((self.count, own, self.running_spans()[index]))
        return [Curve("estimate so far", points)] if points else []

    def saved(self) -> Json:
        return {
            "question": self.question.saved(),
            "end": saving.saved(self.current),
            **{name: moments.saved(getattr(self, name)) for name in ("early", "late", "series")},
            **{name: getattr(self, name) for name in (*_PLAIN_FIELDS, "trace")},
        }

    @classmethod
    def restored(cls, plan: Plan, fields: Json) -> Self:
        if fields["phase"] == "planning":
            return cls.start(plan)
        question = question_of(plan)
        run = cls(
            plan=plan,
            question=question.restored(fields["question"]),
            early=moments.restored(fields["early"], n_outputs(plan)),
            late=moments.restored(fields["late"], n_outputs(plan)),
            series=moments.restored(fields["series"], question.count),
            current=saving.restored(fields["end"], question.count),
            trace=restored_trace(fields["trace"]),
            **{name: fields[name] for name in _PLAIN_FIELDS},
        )
        if type(run.end_was_moved) is not bool:
            raise ValueError("end_was_moved is true or false")
        # A question that keeps impossible fields cannot make its series.
        run.question.series(np.zeros((1, n_outputs(plan))))
        if not (run.is_done or 0 < run.needed <= run.room) or run.series.count > run.count:
            raise ValueError("the next look lies ahead, within the phase under way")
        if not 0 < run.share <= (1 if isinstance(run.current, Watching) else RUNNING_SHARE):
            raise ValueError("the running interval and the planned end share alpha")
        if run.bets_kurtosis is not None and not 1 <= run.bets_kurtosis <= (plan.kurtosis_max or 0):
            raise ValueError("the bets were made for a kurtosis within the plan's bound")
        return run

    @classmethod
    def typical_total(cls, plan: Plan, guess: Guess) -> int:
        spec = level_for(plan, 1)
        each = zip(guess.sigmas, guess.means, tolerances(plan), strict=True)
        total = max(spec.assumption.typical_total(*output, spec.alpha) for output in each)
        # The rule does not size a run that no budget could hold.
        return total if total < VAST else max(total, clt_cost(plan, guess))


_PLAIN_FIELDS = ("share", "bets_kurtosis", "next_look", "end_was_moved")


def _step_toward(count: int, found: list[Verdict]) -> int:
    """Samples until the next look, when the goal is near but not met."""
    far = max(each.shortfall for each in found if not each.settled)
    return min(more_for(count, far) // 3, count // 10) if far < math.inf else count // 16
