"""A run under a two-stage rule, which has no interval before a round is whole.

planning → pilot → round → … → round → done
"""

import math
from collections.abc import Iterator
from typing import Self

import attrs

from streamci.errors import PlanError, StreamCIWarning
from streamci.plan import Plan, is_relative, n_outputs, question_of, revised, rule_of, tolerances
from streamci.procedures.answer import Answer, Status, known
from streamci.procedures.base import TRACE_OUTPUTS, Curve, Ending, Json, Phase, Procedure, Trace, restored_trace
from streamci.procedures.guess import NO_BUDGET, Guess, as_given, clt_cost, guess_from
from streamci.procedures.pace import FINE, Pace
from streamci.procedures.stages import Done, MeanStage, Planning, Round, Stage, VarianceStage, share_left
from streamci.procedures.two_stage import rounds
from streamci.procedures.two_stage.doubts import doubts_of_rounds
from streamci.samples import moments
from streamci.samples.moments import Moments, columns
from streamci.samples.rows import Floats
from streamci.spans import Span

# The trace has at most this many points for the pilot and for each round.
_TRACE_POINTS = 48


@attrs.frozen
class TwoStageProcedure(Procedure):
    """A pilot of fixed size, the rounds that are `finished`, and the `current` one if a round is under way."""

    name = "two-stage"
    version = 1
    rules = ("published", "tight", "bounded")
    stops_at_any_count = False

    pilot: Moments
    finished: tuple[Round, ...] = ()
    current: Round | None = None
    # The running means of the pilot or round that was under way at each count.
    trace: Trace = ()

    @classmethod
    def start(cls, plan: Plan) -> Self:
        return cls(plan, moments.empty(n_outputs(plan)))

    @property
    def phase(self) -> Phase:
        if self.current:
            return "round"
        return "done" if self.finished else "pilot" if self.pilot.count else "planning"

    def absorb(self, batch: Moments, rows: Floats | None) -> Self:
        if not self.current and not self.plan.pilot_size:
            return self._next_round(()).absorb(batch, rows)
        have, size = self._progress
        samples, trace = (self.current.samples if self.current else self.pilot) + batch, self.trace
        if samples.count * _TRACE_POINTS // size > have * _TRACE_POINTS // size:
            trace += ((self.count + batch.count, tuple(column.mean for column in columns(samples)[:TRACE_OUTPUTS])),)
        if self.current:
            return attrs.evolve(self, trace=trace)._in_round(self.finished, attrs.evolve(self.current, samples=samples))
        in_pilot = attrs.evolve(self, pilot=samples, trace=trace)
        return in_pilot if samples.count < size else in_pilot._next_round(())

    def _in_round(self, finished: tuple[Round, ...], current: Round) -> Self:
        if current.samples.count < current.size:
            return attrs.evolve(self, finished=finished, current=current)
        return self._next_round((*finished, rounds.closed(self.plan, self.pilot, finished, current)))

    def _next_round(self, finished: tuple[Round, ...]) -> Self:
        """The run is done if no round follows."""
        return attrs.evolve(self, finished=finished, current=rounds.next_round(self.plan, self.pilot, finished))

    def refine(self, plan: Plan) -> Self:
        revised_run, drawn = attrs.evolve(self, plan=plan), self._drawn
        if not drawn:
            return revised_run
        if self.current and share_left(drawn) > 0:
            committed = self.pilot.count + sum(each.size for each in drawn)
            if plan.max_samples <= committed:
                raise PlanError(f"This run has already planned {committed:,} samples; give a larger max_samples.")
            return revised_run
        if self.current and not self.current.samples.count and plan.max_samples > self.count:
            # A round that has no sample yet commits the run to nothing.
            return revised_run._next_round(self.finished)
        if is_relative(plan) or is_relative(self.plan) or drawn[0].share < 1:
            raise PlanError(
                "A run with a relative tolerance cannot be refined once it has ended or begun its last round: "
                "the rounds were sized from each other's results, so streamci's proof does not cover reusing them. "
                "Start a new run; one under the auto rule can always be refined."
            )
        looser = any(new > old for (new, _), (old, _) in zip(tolerances(plan), tolerances(self.plan), strict=True))
        if looser or plan.max_samples < self.plan.max_samples:
            raise PlanError(
                "Refining takes a smaller tolerance or a larger budget. The other way round, the run might already "
                "hold more samples than it would have drawn, and no proof covers that."
            )
        fresh = rounds.next_round(plan, self.pilot, ())
        assert fresh is not None
        # A size fixed earlier stands even if the rule has since been tuned to ask for less.
        longer = attrs.evolve(fresh, size=max(fresh.size, drawn[0].size), samples=drawn[0].samples)
        return revised_run._in_round((), longer)

    @property
    def _drawn(self) -> tuple[Round, ...]:
        return (*self.finished, self.current) if self.current else self.finished

    @property
    def _progress(self) -> tuple[int, int]:
        """How many samples the pilot or round under way has, and how many it takes."""
        if self.current:
            return self.current.samples.count, self.current.size
        if self.finished:
            return 0, 0
        if self.plan.pilot_size:
            return self.pilot.count, self.plan.pilot_size
        first = rounds.next_round(self.plan, self.pilot, ())
        return 0, first.size if first else 0

    @property
    def count(self) -> int:
        return self.pilot.count + sum(each.samples.count for each in self._drawn)

    @property
    def samples(self) -> Moments:
        return rounds.pooled(self.pilot, self._drawn)

    @property
    def needed(self) -> int:
        have, size = self._progress
        return size - have

    @property
    def smooth_step(self) -> int:
        return min(self.needed, 1 + self._progress[1] // _TRACE_POINTS)

    @property
    def milestone(self) -> int:
        return len(self._drawn)

    def forecast(self) -> int:
        plan, rest = self.plan, self.needed
        if self.phase == "pilot" and (guess := guess_from(plan, self.pilot)):
            # The central limit theorem's figure is rough, but cheap enough to work out several times a second.
            rest += min(max(clt_cost(plan, guess), plan.min_mean_size), plan.max_samples - plan.pilot_size)
        return rest

    def pace(self, *, starts_are_slow: bool) -> Pace:
        have, size = self._progress
        end = self.count + size - have
        return Pace(FINE, planned=-(-size // FINE.parts), boundary=end, horizon=end)

    def answer(self, ending: Ending) -> Answer:
        """An unfinished run has an interval only if its input ended it, and not a person or a clock."""
        plan, drawn = self.plan, self._drawn
        finished = self.finished if self.is_done or ending == "input" else ()
        if ending == "input" and self.current and self.current.samples.count:
            finished += (rounds.closed(plan, self.pilot, finished, self.current),)
        standings = rounds.standings(plan, self.pilot, finished)
        means, sizes = [each.mean for each in standings], [each.size for each in standings]
        if drawn and not finished:
            so_far = rounds.pooled(drawn[0].samples, drawn[1:])
            means, sizes = [column.mean for column in columns(so_far)], [so_far.count] * len(standings)
        limits = question_of(plan).limits(plan.bounds)
        # A tolerance that is met is reported as it stands: the slack guards against a wrong kurtosis bound.
        widths = [max(each.half_width, each.tolerance) for each in standings]
        widths = [min(each, limits.high - limits.low) if each < math.inf else each for each in widths]
        spans = [Span.around(each.mean, width) for each, width in zip(standings, widths, strict=True)]
        status: Status = "converged" if all(each.met for each in standings) else "budget"
        return Answer(
            status=status if self.is_done else "incomplete",
            needed=self.needed,
            forecast=self.forecast(),
            estimate=known(means),
            mean=known(means),
            low=[limits.clip(span.low) if span.is_finite else None for span in spans],
            high=[limits.clip(span.high) if span.is_finite else None for span in spans],
            half_width=known(widths),
            sample_kurtosis=known(column.kurtosis for column in columns(self.samples)),
            n_estimate=sizes,
        )

    def doubts(self) -> Iterator[StreamCIWarning]:
        return doubts_of_rounds(self.plan, self.pilot, self.finished, self.current)

    def stage(self, unused: int = 0) -> Stage:
        if self.current:
            return MeanStage(self.plan, self.pilot, self.finished, self.current)
        if self.finished:
            return Done(self.plan, self.pilot, self.finished, unused)
        return VarianceStage(self.plan, self.pilot) if self.pilot.count else Planning(self.plan)

    def curves(self, index: int) -> list[Curve]:
        """One for the pilot and one for each round. No band along the way would be guaranteed."""
        parts = [self.pilot, *(each.samples for each in self._drawn)]
        labels = ["pilot: running mean, not in the estimate", "mean stage: running mean, no guarantee"]
        curves, start = [], 0
        for number, part in enumerate(parts):
            end = start + part.count
            means = [(count, values[index]) for count, values in self.trace if start < count < end]
            points = [(count, mean, Span()) for count, mean in (*means, (end, columns(part)[index].mean))]
            if part.count:
                curves.append(Curve(labels[number] if number < 2 else None, points, is_in_estimate=number > 0))
            start = end
        return curves

    def saved(self) -> Json:
        return {
            "pilot": moments.saved(self.pilot),
            "rounds": [
                {
                    "size": each.size,
                    "share": each.share,
                    "half_widths": known(each.half_widths),
                    "samples": moments.saved(each.samples),
                }
                for each in self._drawn
            ],
            "trace": self.trace,
        }

    @classmethod
    def restored(cls, plan: Plan, fields: Json) -> Self:
        outputs = n_outputs(plan)
        pilot = moments.restored(fields["pilot"], outputs)
        drawn = [
            Round(
                each["size"],
                each["share"],
                tuple(math.inf if value is None else value for value in each["half_widths"]),
                moments.restored(each["samples"], outputs),
            )
            for each in fields["rounds"]
        ]
        if pilot.count > plan.pilot_size or pilot.count + sum(each.size for each in drawn) > plan.max_samples:
            raise ValueError("the pilot and the rounds stay within the plan")
        current = drawn.pop() if fields["phase"] == "round" else None
        return cls(plan, pilot, tuple(drawn), current, restored_trace(fields["trace"]))

    @classmethod
    def typical_total(cls, plan: Plan, guess: Guess) -> int:
        if not is_relative(plan):
            return plan.pilot_size + plan.mean_size(as_given(plan, guess.sigmas))
        run = cls(revised(plan, max_samples=NO_BUDGET), moments.supposed(plan.pilot_size, guess.means, guess.sigmas))
        run = run._next_round(())
        while current := run.current:
            samples = moments.supposed(current.size, guess.means, guess.sigmas)
            run = run._in_round(run.finished, attrs.evolve(current, samples=samples))
        return run.count

    @classmethod
    def unlucky_total(cls, plan: Plan, guess: Guess) -> int:
        if not is_relative(plan):
            return plan.cost_bound(as_given(plan, guess.sigmas))
        sigmas = tuple(rule_of(plan).std_bound(sigma, 0.01 / len(guess.sigmas)) for sigma in guess.sigmas)
        return cls.typical_total(plan, Guess(sigmas, guess.means))
