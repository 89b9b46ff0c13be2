"""The phases of a run under the auto rule. transitions.py has the ways between them.

A planned end has scouts, then a pilot, then one round, each of fresh samples of the question's series.
The running interval alone would meet any tolerance, at about 3.5 times the cost of the central limit theorem. The
planned end spends most of alpha on one interval whose count is fixed beforehand, which costs far less. Only that
count's being fixed by the past carries the guarantee; how it is chosen is a matter of cost.
"""

import math
from typing import ClassVar, NamedTuple, Self

import attrs

from streamci.procedures.base import Phase
from streamci.questions.base import IntervalSpec, Question, Seen
from streamci.rules.auto.assumption import SCOUTS, Past, Sizing
from streamci.rules.auto.kurtosis import UnderKurtosis
from streamci.rules.auto.pass_fail import PassFail, events_in
from streamci.rules.base import clt_size
from streamci.samples import moments
from streamci.samples.moments import Moments, columns
from streamci.spans import Span, Tolerance

# The last steps toward a count of events are each worth about this many.
_LAST_STEP_EVENTS = 1.5
# An expected total stands unless it is off by this factor, as requests are sized from it ahead of time.
_REVISION = 1.5


@attrs.frozen
class Planner:
    """What the planned end may use at a look."""

    running: IntervalSpec
    end: IntervalSpec
    tolerances: tuple[Tolerance, ...]
    question: Question
    seen: Seen
    # Samples that the budget still allows.
    room: int

    @property
    def count(self) -> int:
        return self.seen.samples.count

    @property
    def series(self) -> Moments:
        return self.seen.series

    def fixed_spans(self) -> tuple[Span, ...]:
        """The intervals from all samples so far, which hold only if their count was fixed beforehand."""
        return tuple(self.question.proved(self.seen, self.end))


class EndSizes(NamedTuple):
    """What the scouts suggest. With no pilot, the round simply takes what the budget allows."""

    total: int
    pilot: int | None = None


class _AnyPhase:
    """What a phase does unless it says otherwise."""

    __slots__ = ()

    def after(self, batch: Moments) -> Self:
        """The phase with more of the series."""
        return self

    def boundary(self, count: int) -> int | None:
        """The next count that no summary may pass, for a run that has `count` samples."""
        return None

    def expected_total(self, before_series: int) -> int | None:
        """The count at the planned end, if that is still ahead. So many samples came before the series began."""
        return None


@attrs.frozen
class Watching(_AnyPhase):
    """The run has no planned end, and goes on until the running interval meets its goal."""

    name: ClassVar[Phase] = "watching"
    spans: ClassVar[None] = None


@attrs.frozen
class Scouting(_AnyPhase):
    """No size is chosen yet. Scout samples count only toward the running interval."""

    name: ClassVar[Phase] = "scouting"
    spans: ClassVar[None] = None

    def sizes(self, planner: Planner) -> EndSizes | None:
        """None to scout on."""
        series, level = planner.series, planner.end
        if series.count < SCOUTS:
            return None
        pilot = total = 0
        for scouts, tolerance in zip(columns(series), planner.tolerances, strict=True):
            outlook = level.assumption.outlook(scouts, planner.running.span(scouts), tolerance, level.alpha)
            if outlook is None:
                # Scout samples do not count toward the final round, so stop if the tolerance is plainly out of reach.
                hoped = tolerance.at(abs(scouts.mean) + 4 * scouts.std / math.sqrt(scouts.n))
                least = clt_size(scouts.std / 2, hoped, level.alpha)
                return None if max(3 * series.count, least) < planner.room else EndSizes(0)
            pilot, total = max(pilot, outlook.pilot), max(total, outlook.total)
        is_over_budget = max(total, series.count + pilot + 1) > series.count + planner.room
        return EndSizes(total, None if is_over_budget else pilot)


@attrs.frozen
class Pilot(_AnyPhase):
    """Fresh samples whose deviation sizes the round."""

    name: ClassVar[Phase] = "pilot"
    spans: ClassVar[None] = None

    # The series' expected count at the end.
    total: int
    size: int
    samples: Moments

    @classmethod
    def begun(cls, total: int, size: int, planner: Planner) -> Self:
        return cls(total, size, moments.empty(moments.width(planner.series)))

    def left(self) -> int:
        return self.size - self.samples.count

    def after(self, batch: Moments) -> Self:
        return attrs.evolve(self, samples=self.samples + batch)

    def boundary(self, count: int) -> int:
        return count + self.left()

    def expected_total(self, before_series: int) -> int:
        return before_series + self.total

    def missed_variation(self, planner: Planner) -> bool:
        missed = any(a.std == 0 < b.std for a, b in zip(columns(self.samples), columns(planner.series), strict=True))
        return missed and isinstance(planner.end.assumption, UnderKurtosis)


@attrs.frozen
class PlannedRound(_AnyPhase):
    """Fresh samples, of which each estimate takes as many as its sizing says. Later ones are kept for a refining."""

    total: int
    # None if the round simply takes what the budget allows, and has the fixed-size interval.
    pilot: Moments | None
    # The series before the round.
    past: Moments
    samples: Moments
    sizings: tuple[Sizing, ...] = ()
    # Each estimate's interval, once it has its samples. It is infinite if the estimate goes without.
    spans: tuple[Span | None, ...] = ()
    # The round as it was at the latest look, and its count at the next one that no summary may pass.
    earlier: Moments | None = None
    stop: int = 0

    @classmethod
    def begun(cls, total: int, pilot: Moments | None, past: Moments) -> Self:
        return cls(total, pilot, past, moments.empty(moments.width(past)))

    @classmethod
    def to_budget(cls, planner: Planner, total: int = 0) -> "PlannedRound":
        return cls.begun(max(total, planner.series.count + planner.room), None, planner.series).sized(planner)

    @property
    def is_complete(self) -> bool:
        return None not in self.spans

    @property
    def name(self) -> Phase:
        """A run whose round is whole but has not met the goal goes on with the running interval."""
        return "watching" if self.is_complete else "round"

    def boundary(self, count: int) -> int | None:
        return None if self.is_complete else count + self.stop - self.samples.count

    def expected_total(self, before_series: int) -> int | None:
        return None if self.is_complete else before_series + self.total

    def after(self, batch: Moments) -> Self:
        return attrs.evolve(self, samples=self.samples + batch)

    def sized(self, planner: Planner) -> "PlannedRound":
        """The round that these tolerances and this budget call for. Its own samples play no part in that."""
        most, level = self.samples.count + planner.room, planner.end
        wanted = [Sizing(most)] * len(planner.tolerances)
        if self.pilot is not None:
            each = zip(self._pasts(planner), planner.tolerances, strict=True)
            wanted = [level.assumption.size_round(past, tolerance, level.alpha) for past, tolerance in each]
        shared = max((size for size, events in wanted if events is None), default=0)
        sizings = tuple(Sizing(min(most, size if events else shared), events) for size, events in wanted)
        total = self.past.count + shared
        if not shared or self.pilot is None or self.total / _REVISION <= total <= self.total * _REVISION:
            total = self.total
        planned = attrs.evolve(self, total=total, sizings=sizings, spans=(None,) * len(sizings), earlier=self.samples)
        return attrs.evolve(planned, stop=planned._next_stop(planner))

    def refined(self, planner: Planner) -> "PlannedRound":
        """Each estimate keeps its end, unless the new plan could stop later.

        The round's samples must not choose between two intervals. So where they have passed the new end, the estimate
        does not fall back on the old one, but goes without.
        """
        wanted = self.sized(planner)
        if not self.samples.count:
            return wanted
        sizings, spans = list(self.sizings), list(self.spans)
        for index, (new, have) in enumerate(zip(wanted.sizings, columns(self.samples), strict=True)):
            old, has_events = sizings[index], events_in(have) >= (new.events or math.inf)
            is_no_later = new.size <= old.size and (new.events or math.inf) <= (old.events or math.inf)
            is_same_end = has_events and new.events == old.events and have.n <= old.size
            if not (is_no_later or is_same_end):
                sizings[index], spans[index] = new, Span() if has_events or have.n > new.size else None
        if tuple(sizings) == self.sizings:
            return self
        moved = attrs.evolve(self, total=wanted.total, sizings=tuple(sizings), spans=tuple(spans))
        return moved if moved.is_complete else attrs.evolve(moved, stop=moved._next_stop(planner))

    def looked_at(self, planner: Planner) -> "PlannedRound":
        """The round with the interval of each estimate that now has its samples."""
        spans = tuple(self._span(index, planner) if span is None else span for index, span in enumerate(self.spans))
        looked = attrs.evolve(self, spans=spans, earlier=self.samples)
        is_at_stop = not looked.is_complete and self.samples.count == self.stop
        return attrs.evolve(looked, stop=looked._next_stop(planner)) if is_at_stop else looked

    def _span(self, index: int, planner: Planner) -> Span | None:
        (size, events), now, level = self.sizings[index], columns(self.samples)[index], planner.end
        if events and events_in(now) >= events:
            assert isinstance(level.assumption, PassFail)
            then = columns(self.earlier or self.samples)[index]
            earliest, latest = then.n + events - events_in(then), now.n - (events_in(now) - events)
            return level.assumption.stopped_span(events, earliest, latest, level.alpha)
        if now.n < size:
            return None
        if self.pilot is None or not now.n:
            return level.span(now)
        return level.assumption.round_span(self._past(index, planner), now, level.alpha)

    def wait_for_events(self, series: Moments) -> int | None:
        """The likely number of samples until the round has its events; None unless it waits for some."""
        each = zip(self.sizings, self.spans, columns(self.samples), columns(series), strict=True)
        waits = [
            min(size - have.n, math.ceil((events - events_in(have)) * whole.n / (events_in(whole) + 1)))
            for (size, events), span, have, whole in each
            if events and span is None
        ]
        return max(waits, default=None)

    def _next_stop(self, planner: Planner) -> int:
        """The nearest end, or a step that is unlikely to pass a wanted event by much."""
        stops = []
        each = zip(self.sizings, self.spans, columns(self.samples), columns(planner.series), strict=True)
        for (size, events), span, have, whole in each:
            if span is None:
                stops.append(size)
            if span is None and events:
                missing = max(1, events - events_in(have))
                worth = max(_LAST_STEP_EVENTS, missing / 5, missing - 3.5 * math.sqrt(missing))
                rate = (events_in(whole) + 3 * math.sqrt(events_in(whole)) + 1) / whole.n
                stops.append(have.n + max(missing, int(worth / rate)))
        return min(stops)

    def _pasts(self, planner: Planner) -> list[Past]:
        return [self._past(index, planner) for index in range(len(planner.tolerances))]

    def _past(self, index: int, planner: Planner) -> Past:
        assert self.pilot is not None
        everything = columns(self.past)[index]
        return Past(columns(self.pilot)[index], everything, planner.running.span(everything))


@attrs.frozen
class Counting(_AnyPhase):
    """For a plan with only a number of samples: the question's fixed-size interval at that number."""

    size: int
    spans: tuple[Span, ...] | None = None

    @property
    def name(self) -> Phase:
        return "watching" if self.spans else "counting"

    def boundary(self, count: int) -> int | None:
        return None if self.spans else self.size

    def expected_total(self, before_series: int) -> int | None:
        return None if self.spans else self.size


AutoPhase = Watching | Scouting | Pilot | PlannedRound | Counting
