"""The auto rule's planned end: scouts, then a pilot, then one round, each of fresh samples of the question's series.

The running interval alone would meet any tolerance, at about 3.5 times the cost of the central limit theorem. The
planned end spends most of alpha on one interval whose count is fixed beforehand, which costs far less. Only that
count's being fixed by the past carries the guarantee; how it is chosen is a matter of cost.
"""

import math
from typing import Any, NamedTuple, Self

import attrs

from streamci.questions.base import IntervalSpec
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


class Planner(NamedTuple):
    """What the planned end may use at a look."""

    running: IntervalSpec
    end: IntervalSpec
    tolerances: tuple[Tolerance, ...]
    # All of the series so far.
    series: Moments
    # Samples that the budget still allows.
    room: int


@attrs.frozen
class Scouts:
    """No size is chosen yet. Scouts enter the running interval only."""

    def left(self) -> None:
        """Samples before the next count at which a summary must end."""

    def after(self, batch: Moments) -> Self:
        return self

    def at_look(self, planner: Planner) -> "End | None":
        series, level = planner.series, planner.end
        if series.count < SCOUTS:
            return self
        pilot = total = 0
        for scouts, tolerance in zip(columns(series), planner.tolerances, strict=True):
            outlook = level.assumption.outlook(scouts, planner.running.span(scouts), tolerance, level.alpha)
            if outlook is None:
                # Scouts are lost to the round, so none are spent on a tolerance that is plainly out of reach.
                hoped = tolerance.at(abs(scouts.mean) + 4 * scouts.std / math.sqrt(scouts.n))
                least = clt_size(scouts.std / 2, hoped, level.alpha)
                return self if max(3 * series.count, least) < planner.room else Round.to_budget(planner)
            pilot, total = max(pilot, outlook.pilot), max(total, outlook.total)
        if max(total, series.count + pilot + 1) > series.count + planner.room:
            return Round.to_budget(planner, total)
        return Pilot(total, pilot, moments.empty(moments.width(series))).at_look(planner)


@attrs.frozen
class Pilot:
    """Fresh samples whose deviation sizes the round."""

    # The series' expected count at the end.
    total: int
    size: int
    samples: Moments

    def left(self) -> int:
        return self.size - self.samples.count

    def after(self, batch: Moments) -> Self:
        return attrs.evolve(self, samples=self.samples + batch)

    def at_look(self, planner: Planner) -> "End | None":
        if self.left():
            return self
        # A pilot that missed all the variation would give an interval of no width. Dropping an interval is safe.
        missed = any(a.std == 0 < b.std for a, b in zip(columns(self.samples), columns(planner.series), strict=True))
        if missed and isinstance(planner.end.assumption, UnderKurtosis):
            return None
        return self._round(planner)

    def _round(self, planner: Planner) -> "Round":
        return Round.begun(self.total, self.samples, planner.series).sized(planner)


@attrs.frozen
class Round:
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
    def to_budget(cls, planner: Planner, total: int = 0) -> "Round":
        return cls.begun(max(total, planner.series.count + planner.room), None, planner.series).sized(planner)

    @property
    def is_complete(self) -> bool:
        return None not in self.spans

    def left(self) -> int | None:
        return None if self.is_complete else self.stop - self.samples.count

    def after(self, batch: Moments) -> Self:
        return attrs.evolve(self, samples=self.samples + batch)

    def sized(self, planner: Planner) -> "Round":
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

    def refined(self, planner: Planner) -> "Round":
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

    def at_look(self, planner: Planner) -> "Round":
        if self.is_complete:
            return self
        spans = tuple(self._span(index, planner) if span is None else span for index, span in enumerate(self.spans))
        looked = attrs.evolve(self, spans=spans, earlier=self.samples)
        return looked if looked.left() != 0 else attrs.evolve(looked, stop=looked._next_stop(planner))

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
class AtCount:
    """For a plan with only a number of samples: the question's fixed-size interval at that number."""

    size: int
    spans: tuple[Span, ...] | None = None

    def left(self) -> None:
        """The budget ends there anyway."""

    def after(self, batch: Moments) -> Self:
        return self

    def at_look(self, planner: Planner) -> Self:
        return self


End = Scouts | Pilot | Round | AtCount


def saved(end: End | None) -> dict[str, Any] | None:
    match end:
        case Scouts():
            return {"phase": "scouts"}
        case Pilot(total, size, samples):
            return {"phase": "pilot", "total": total, "size": size, "samples": moments.saved(samples)}
        case AtCount(size, spans):
            return {"phase": "count", "size": size, "spans": spans and list(map(_saved_span, spans))}
        case Round():
            return {
                "phase": "budget" if end.pilot is None else "round",
                "total": end.total,
                **{name: (part := getattr(end, name)) and moments.saved(part) for name in _ROUND_PARTS},
                "sizings": end.sizings,
                "spans": list(map(_saved_span, end.spans)),
                "stop": end.stop,
            }
    return None


def restored(fields: dict[str, Any] | None, width: int) -> End | None:
    if fields is None:
        return None
    match fields["phase"]:
        case "scouts":
            return Scouts()
        case "pilot":
            return Pilot(fields["total"], fields["size"], moments.restored(fields["samples"], width))
        case "count":
            return AtCount(fields["size"], fields["spans"] and tuple(map(_restored_span, fields["spans"])))
    pilot, past, samples, earlier = (moments.restored(fields[name], width) for name in _ROUND_PARTS)
    return Round(
        fields["total"],
        {"round": pilot, "budget": None}[fields["phase"]],
        past,
        samples,
        tuple(Sizing(*each) for each in fields["sizings"]),
        tuple(each and _restored_span(each) for each in fields["spans"]),
        earlier,
        fields["stop"],
    )


_ROUND_PARTS = ("pilot", "past", "samples", "earlier")


def _saved_span(span: Span | None) -> list[float | None] | None:
    return span and [end if math.isfinite(end) else None for end in span]


def _restored_span(ends: list[float | None]) -> Span:
    low, high = ends
    return Span(-math.inf if low is None else low, math.inf if high is None else high)
