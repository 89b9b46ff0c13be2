"""The auto rule for samples that are 0 or 1, by exact binomial tails. spec/proofs/auto-bounds.md has the argument."""

import math

import attrs

from streamci.proofs.binomial import exact_chance, highest_chance, lowest_chance
from streamci.proofs.bounded_bets import running_chance
from streamci.rules.auto.assumption import END_SHARE, RUNNING_SHARE, SCOUTS, Outlook, Past, Sizing
from streamci.rules.auto.scouting import OUT_OF_REACH, best_start, least_size, normal_quantile, outlook_for, sooner_of
from streamci.samples.moments import Column
from streamci.spans import Side, Span, Tolerance

# The trial of a round's last event is known only to within the trials that this many events take.
_BLUR_EVENTS = 2
# This many events, and as many non-events, make the scouts' guess good enough to plan by.
_SURE_EVENTS = 16
# Under this rate, the number of events that a relative tolerance needs has all but stopped growing.
_RARE = 1e-6


@attrs.frozen
class PassFail:
    """Every sample is 0 or 1, and a 1 is an event."""

    def running(self, samples: Column, alpha: float, side: Side = "both") -> Span:
        return running_chance(events_in(samples), samples.n, alpha, side)

    def fixed(self, samples: Column, alpha: float, side: Side = "both") -> Span:
        return exact_chance(events_in(samples), samples.n, alpha, side)

    def least_count(self, alpha: float, *, fixed: bool, above: int = 0, side: Side = "both") -> int:
        return above + 1

    def outlook(self, scouts: Column, known: Span, tolerance: Tolerance, alpha: float) -> Outlook | None:
        events = events_in(scouts)
        start, size = self._plan(scouts.n, scouts.mean, tolerance, alpha)
        return outlook_for(scouts.n, start, size, is_sure=min(events, scouts.n - events) >= _SURE_EVENTS)

    def size_round(self, past: Past, tolerance: Tolerance, alpha: float) -> Sizing:
        return self._sizing(past.known, tolerance, alpha)

    def round_span(self, past: Past, samples: Column, alpha: float) -> Span:
        """The fixed-size interval. It also holds for a round that would have ended sooner had enough events come."""
        return self.fixed(samples, alpha).within(past.known)

    def stopped_span(self, events: int, earliest: float, latest: float, alpha: float) -> Span:
        """Theorem E: for a round that ends at its `events`-th event, which came between these two counts."""
        return Span(lowest_chance(events, latest, alpha / 2), highest_chance(events - 1, earliest - 1, alpha / 2))

    def typical_total(self, sigma: float, mean: float, tolerance: Tolerance, alpha: float) -> int:
        """The likely count at which a run with this whole alpha meets the tolerance. The mean decides it alone."""
        rate = Span(0.0, 1.0).clip(mean)
        planned = sum(self._plan(SCOUTS, rate, tolerance, END_SHARE * alpha))
        return sooner_of(
            planned, lambda n: running_chance(rate * n, n, RUNNING_SHARE * alpha), tolerance, rate, varies=0 < rate < 1
        )

    def _sizing(self, known: Span, tolerance: Tolerance, alpha: float) -> Sizing:
        size = self._trials_for(_widest_at(known, tolerance), tolerance.absolute, alpha)
        if tolerance.at(known.high) <= tolerance.absolute:
            return Sizing(size)
        return Sizing(size, self._events_for(max(known.low, _RARE), tolerance.relative, alpha))

    def _trials_for(self, rate: float, half_width: float, alpha: float) -> int:
        if half_width <= 0:
            return OUT_OF_REACH

        def is_enough(n: int) -> bool:
            low, high = exact_chance(rate * n, n, alpha)
            return high - low <= 2 * half_width * (1 - 1e-6) - 4 * math.ulp(high)

        return least_size(is_enough, _rough_trials(rate, half_width, alpha))

    def _events_for(self, rate: float, relative: float, alpha: float) -> int:
        """Enough events if their rate is this or more."""

        def is_enough(events: int) -> bool:
            earliest = max(events, (events - _BLUR_EVENTS) / rate)
            low, high = self.stopped_span(events, earliest, events / rate, alpha)
            return high * (1 - relative) <= low * (1 + relative)

        return least_size(is_enough, _rough_events(rate, relative, alpha))

    def _plan(self, count: int, rate: float, tolerance: Tolerance, alpha: float) -> tuple[int, float]:
        """When to begin the round, and its likely size, if events keep to this rate."""

        def known_at(count: int) -> Span:
            return running_chance(rate * count, count, alpha * RUNNING_SHARE / END_SHARE)

        def rough_size(count: int) -> float:
            known = known_at(count)
            trials = _rough_trials(_widest_at(known, tolerance), tolerance.absolute, alpha)
            return min(trials, _rough_events(known.low, tolerance.relative, alpha) / rate) if rate else trials

        if not tolerance.at(rate):
            return count, OUT_OF_REACH
        start = best_start(count, rough_size)
        size, events = self._sizing(known_at(start), tolerance, alpha)
        return start, min(size, events / rate) if events and rate else size


def events_in(samples: Column) -> int:
    return round(samples.mean * samples.n) if samples.n else 0


def _widest_at(known: Span, tolerance: Tolerance) -> float:
    """The rate at which the absolute tolerance is hardest to meet, for an interval that is cut down to `known`."""
    absolute, relative = tolerance
    inner = Span(min(known.low + absolute, 1.0), max(known.high - absolute, 0.0))
    rate = inner.high if inner.high < 0.5 else max(inner.low, 0.5)
    return min(rate, absolute / relative) if relative else rate


def _rough_trials(rate: float, half_width: float, alpha: float) -> float:
    z = normal_quantile(alpha)
    return (z * z * rate * (1 - rate) / half_width + 1) / half_width if half_width > 1e-100 else math.inf


def _rough_events(rate: float, relative: float, alpha: float) -> float:
    z = normal_quantile(alpha)
    return (z * z * (1 - rate) / relative + _BLUR_EVENTS) / relative if relative > 1e-100 else math.inf
