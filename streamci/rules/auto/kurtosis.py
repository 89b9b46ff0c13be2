"""The auto rule under a bound on the kurtosis (spec/proofs/auto-rule.md).

The running and fixed-size intervals are t-intervals with a proved t, and the planned end is the tight rule. Only those
three carry the guarantee. The rest of this file guesses which sizes will be cheapest.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import attrs
import numpy as np

from streamci.proofs.proved_t import fixed_t, running_t
from streamci.proofs.tight_lemmas import critical_values
from streamci.rules import tight
from streamci.rules.auto.assumption import END_SHARE, RUNNING_SHARE, SCOUTS, Outlook, Past, Sizing
from streamci.rules.base import Evidence, clt_size, first_between, smallest
from streamci.samples.moments import Column
from streamci.spans import Side, Span, Tolerance

# More than any budget, yet safe in floating-point sums.
_BEYOND_REACH = 10**30
# Scouting goes on until it has taken this share of the likely total, or this many times the kurtosis bound.
_SCOUTING_SHARE = 0.025
_AMPLE_SCOUTS = 20
# Stay this far above the smallest pilot, near which an underestimated deviation makes the round very costly.
_PILOT_MARGIN = 1.2
_PILOT_STEP = 1.1
# A relative tolerance is taken at a mean this many standard errors nearer 0 than the samples suggest.
_CAUTION = 2.3


@attrs.frozen
class UnderKurtosis:
    """The kurtosis is at most `kurtosis`. The running interval keeps the bets that suit `bets_kurtosis`."""

    kurtosis: float
    bets_kurtosis: float

    def critical_value(self, n: int, alpha: float, *, fixed: bool, side: Side = "both") -> float:
        """The proved t, which is cached; infinite if n samples give no interval."""
        if fixed:
            return fixed_t(n, alpha, self.kurtosis, one_sided=side != "both")
        return running_t(n, alpha, self.kurtosis, self.bets_kurtosis, one_sided=side != "both")

    def running(self, samples: Column, alpha: float, side: Side = "both") -> Span:
        return _t_interval(samples, self.critical_value(samples.n, alpha, fixed=False, side=side), side)

    def fixed(self, samples: Column, alpha: float, side: Side = "both") -> Span:
        return _t_interval(samples, self.critical_value(samples.n, alpha, fixed=True, side=side), side)

    def least_count(self, alpha: float, *, fixed: bool, above: int = 0, side: Side = "both") -> int:
        return smallest(lambda n: self.critical_value(n, alpha, fixed=fixed, side=side) < math.inf, start=above + 1)

    def outlook(self, scouts: Column, known: Span, tolerance: Tolerance, alpha: float) -> Outlook | None:
        # Equal scouts say nothing of the deviation. If they stay equal, the running interval ends the run.
        if not 0 < scouts.std < math.inf:
            return None
        size, doubt = abs(scouts.mean), 2 * scouts.std / math.sqrt(scouts.n)
        if tolerance.at(size + doubt) > 3 * tolerance.at(max(0.0, size - doubt)):
            return None
        # No total is below the CLT's, which costs next to nothing to work out.
        if scouts.n < self._enough_scouts(min(clt_size(scouts.std, tolerance.at(size), alpha), _BEYOND_REACH)):
            return None
        outlook = self._cheapest(scouts.n, scouts.std, scouts.mean, tolerance, alpha)
        return outlook if scouts.n >= self._enough_scouts(outlook.total) else None

    def size_round(self, past: Past, tolerance: Tolerance, alpha: float) -> Sizing:
        if not self._is_usable(past.pilot, alpha):
            return Sizing(_BEYOND_REACH)
        seen, std = past.everything, past.pilot.std
        goal = _cautious_goal(seen.n, seen.std, seen.mean, tolerance)
        rule = tight.Tight(alpha, self.kurtosis, past.pilot.n)
        guess = _likely_round(rule, _spread(std, goal))
        return Sizing(_least_near(guess, lambda size: rule.half_width(Evidence(std), size, 1.0) <= goal))

    def round_span(self, past: Past, samples: Column, alpha: float) -> Span:
        if not (samples.n and self._is_usable(past.pilot, alpha)):
            return Span()
        rule = tight.Tight(alpha, self.kurtosis, past.pilot.n)
        return Span.around(samples.mean, rule.half_width(Evidence(past.pilot.std), samples.n, 1.0))

    def typical_total(self, sigma: float, mean: float, tolerance: Tolerance, alpha: float) -> int:
        """The likely length of a whole run. Here `alpha` is all that the estimate has, before the run splits it."""
        if sigma == 0:
            return self.least_count(RUNNING_SHARE * alpha, fixed=False)
        scouts = SCOUTS
        if tolerance.at(mean) > tolerance.absolute:
            scouts = max(scouts, _whole(min(4 * _spread(sigma, abs(mean)), 1e15) ** 2))
        total = self._cheapest(scouts, sigma, mean, tolerance, END_SHARE * alpha).total
        return total + max(0, self._enough_scouts(total) - scouts)

    def _is_usable(self, pilot: Column, alpha: float) -> bool:
        return pilot.n >= _least_pilot(alpha, self.kurtosis) and pilot.std < math.inf

    def _enough_scouts(self, total: int) -> int:
        return int(min(_SCOUTING_SHARE * total, _AMPLE_SCOUTS * self.kurtosis))

    def _cheapest(self, scouts: int, std: float, mean: float, tolerance: Tolerance, alpha: float) -> Outlook:
        """The pilot with the least total, if later samples have this deviation and mean."""

        def pilot_at(step: int) -> int:
            # The pilot's lemma counts pairs.
            return 2 * math.ceil(_PILOT_MARGIN * _least_pilot(alpha, self.kurtosis) * _PILOT_STEP**step / 2)

        def total_at(step: int) -> int:
            pilot = pilot_at(step)
            spread = _spread(std, _cautious_goal(scouts + pilot, std, mean, tolerance))
            return scouts + pilot + _likely_round(tight.Tight(alpha, self.kurtosis, pilot), spread)

        best = smallest(lambda step: total_at(step) >= total_at(step - 1)) - 1
        return Outlook(pilot_at(best), total_at(best))


def _t_interval(samples: Column, t: float, side: Side) -> Span:
    low, high = Span.around(samples.mean, t / math.sqrt(samples.n) * samples.std) if t < math.inf else Span()
    return Span(-math.inf if side == "upper" else low, math.inf if side == "lower" else high)


def _cautious_goal(n: int, std: float, mean: float, tolerance: Tolerance) -> float:
    """A half-width that will very likely meet the tolerance at the round's own mean, judging by n earlier samples."""
    # The round's mean varies too: its standard error is at most about half of the tolerance.
    error = math.hypot(std / math.sqrt(n), tolerance.relative * mean / 3)
    return tolerance.at(max(abs(mean) - _CAUTION * error, abs(mean) / 3))


def _least_near(guess: int, suffices: Callable[[int], bool]) -> int:
    """The least size that suffices. The search starts at the guess, as sizes far apart are slow to test."""
    failing, passing, step = guess, guess, 1 + guess // 100
    while passing < _BEYOND_REACH and not suffices(passing):
        failing, passing, step = passing, passing + step, 2 * step
    while 0 < failing < _BEYOND_REACH and suffices(failing):
        failing, passing, step = max(0, failing - step), failing, 2 * step
    return first_between(suffices, failing, passing)


def _likely_round(rule: tight.Tight, spread: float) -> int:
    """Within a few percent, the round that the rule wants when the pilot's deviation is `spread` half-widths."""
    first_cell = float(tight.allowance(rule.alpha, rule.kurtosis, rule.pilot_size)[0][0])
    demand = min(spread, 1e30) ** 2 / first_cell

    def surplus(octave: int) -> float:
        return octave - math.log2(demand * _rough_factor(rule.alpha, rule.kurtosis, octave))

    if not 0 < demand < _BEYOND_REACH:
        return _BEYOND_REACH if demand else 1
    octave = max(0, int(math.log2(demand)) - 2)
    while surplus(octave) < 0:
        octave += max(1, int(-surplus(octave) / 2))
    while octave and surplus(octave - 1) >= 0:
        octave -= 1
    return _whole(2 ** (octave - surplus(octave) / (surplus(octave) - surplus(octave - 1)))) if octave else 1


@lru_cache(maxsize=1024)
def _rough_factor(alpha: float, kurtosis: float, octave: int) -> float:
    """The tight rule's k(2^octave)·u₀ from a few of its cells. That product is the same for every pilot."""
    u, allowance = tight.allowance(alpha, kurtosis, tight.default_pilot_size(alpha, kurtosis))
    a = critical_values(np.minimum(allowance[::12], 0.999), (kurtosis + 3) / 2**octave)
    return float(np.max(a * a / u[::12]) * u[0])


_least_pilot = lru_cache(maxsize=256)(tight.least_pilot_size)


def _spread(std: float, half_width: float) -> float:
    return std / half_width if half_width else math.inf if std else 0.0


def _whole(size: float) -> int:
    return max(1, math.ceil(size)) if size < _BEYOND_REACH else _BEYOND_REACH
