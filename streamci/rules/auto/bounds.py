"""The auto rule for samples in a known range, with nothing else assumed.

spec/proofs/auto-bounds.md has the argument.
"""

import math

import attrs

from streamci.checks import require
from streamci.proofs.bounded_bets import (
    PAIRED_BETS,
    betting_span,
    fixed_bets,
    lowest_paired_difference,
    mean_error,
    mirrored,
)
from streamci.proofs.bounded_sums import largest_variance, mean_reach
from streamci.proofs.gaffke import lowest_mean_from_summary
from streamci.rules.auto.assumption import END_SHARE, RUNNING_SHARE, SCOUTS, Outlook, Past, Sizing
from streamci.rules.auto.scouting import OUT_OF_REACH, best_start, least_size, normal_quantile, outlook_for, sooner_of
from streamci.samples.moments import Column
from streamci.spans import Side, Span, Tolerance

# The part of an interval's alpha that pays for the bound on the variance.
_VARIANCE_SHARE = 1 / 32
# With at least _MANY·ln(2/α) samples, the fixed-size interval spends only _BETS_SHARE of alpha on bets.
_MANY, _BETS_SHARE = 100, 1 / 8
# A relative tolerance is planned for a mean this many standard errors nearer to 0.
_CAUTION = 2.5
# About how many standard errors the running interval reaches, beyond the normal quantile of the end's alpha.
_RUNNING_EXTRA = 2.2
# Up to this many pairs, a summary's rounding is far too small to change a count that is read back from it.
_COUNTABLE_PAIRS = 10**9


@attrs.frozen
class UnderBounds:
    """Every sample lies in [low, high]. If one end is infinite, there is only the other side of `fixed`."""

    low: float
    high: float

    def running(self, samples: Column, alpha: float, side: Side = "both") -> Span:
        require(self._bounds.is_finite, "Where the samples' values chose their number, both bounds are needed.")
        return betting_span(samples, self._bounds, alpha, side)

    def fixed(self, samples: Column, alpha: float, side: Side = "both") -> Span:
        if not samples.n:
            return self._bounds
        if self.high == math.inf:
            return Span(lowest_mean_from_summary(samples, self.low, alpha), self.high)
        if self.low == -math.inf:
            return Span(self.low, 0.0 - lowest_mean_from_summary(mirrored(samples), -self.high, alpha))
        if samples.n < _MANY * math.log(2 / alpha):
            bets = fixed_bets(samples.n, alpha / 2 if side == "both" else alpha)
            return betting_span(samples, self._bounds, alpha, side, bets)
        share = _BETS_SHARE * alpha
        known = betting_span(samples, self._bounds, share, "both", fixed_bets(samples.n, share / 2))
        # Lemma 11 has no one-sided form, but its two sides are still nearer than the bets' one.
        low, high = self.round_span(Past(samples, samples, known), samples, alpha - share)
        return Span(self.low if side == "upper" else low, self.high if side == "lower" else high)

    def least_count(self, alpha: float, *, fixed: bool, above: int = 0, side: Side = "both") -> int:
        return above + 1

    def outlook(self, scouts: Column, known: Span, tolerance: Tolerance, alpha: float) -> Outlook | None:
        start, size = self._plan(scouts, tolerance, alpha)
        # The guess counts as sure once the variance and the tolerance are both known to within a small factor.
        is_sure = self._variance(scouts, known, alpha) < 4 * (scouts.std / self._width) ** 2
        is_sure &= tolerance.at(known.clip(0.0)) > tolerance.at(scouts.mean) / 3
        return outlook_for(scouts.n, start, size, is_sure=is_sure)

    def size_round(self, past: Past, tolerance: Tolerance, alpha: float) -> Sizing:
        variance = self._variance(past.everything, past.known, alpha)
        goal = self._goal(past.everything, past.known, tolerance, alpha)
        if goal <= 0:
            return Sizing(OUT_OF_REACH)
        level = (1 - _VARIANCE_SHARE) * alpha
        return Sizing(least_size(lambda n: mean_reach(n, variance, level) <= goal, _rough_size(variance, goal, alpha)))

    def round_span(self, past: Past, samples: Column, alpha: float) -> Span:
        variance = self._variance(past.everything, past.known, alpha)
        reach = self._width * mean_reach(samples.n, variance, (1 - _VARIANCE_SHARE) * alpha)
        return Span.around(samples.mean, reach + mean_error(samples)).within(past.known)

    def typical_total(self, sigma: float, mean: float, tolerance: Tolerance, alpha: float) -> int:
        """The likely count at which a run with this whole alpha meets the tolerance."""
        mean = self._bounds.clip(mean)
        sigma = min(sigma, math.sqrt(mean - self.low) * math.sqrt(self.high - mean))
        guess = Column(SCOUTS, mean, sigma, math.nan, math.nan, *(self._bounds if sigma else (mean, mean)))
        planned = sum(self._plan(guess, tolerance, END_SHARE * alpha))
        return sooner_of(
            planned,
            lambda n: self.running(guess._replace(n=n), RUNNING_SHARE * alpha),
            tolerance,
            mean,
            varies=sigma > 0,
        )

    @property
    def _bounds(self) -> Span:
        return Span(self.low, self.high)

    @property
    def _width(self) -> float:
        return self.high - self.low

    def _variance(self, samples: Column, known: Span, alpha: float) -> float:
        """A bound on σ², in units of the range."""
        blur = (mean_error(samples) / self._width if samples.n else 0.0) + 2.0**-50
        low, high, mean = ((value - self.low) / self._width for value in (*known, samples.mean))
        variance = (samples.std / self._width) ** 2 * (1 - 1 / samples.n) if samples.n > 1 else 0.0
        widened = Span(low - blur, high + blur).within(Span(0.0, 1.0))
        return largest_variance(samples.n, mean, variance, widened, _VARIANCE_SHARE * alpha)

    def _goal(self, samples: Column, known: Span, tolerance: Tolerance, alpha: float) -> float:
        """The half-width to aim for, in units of the range, less what rounding will add to it."""
        # Allow for the error in these samples' mean and for that in the round's.
        error = math.hypot(samples.std / math.sqrt(samples.n), tolerance.at(samples.mean) / normal_quantile(alpha))
        cautious = max(abs(known.clip(0.0)), abs(samples.mean) - _CAUTION * error)
        rounding = 4 * math.ulp(max(-known.low, known.high)) + 2.0**-39 * self._width
        return (tolerance.at(cautious) * (1 - 1e-9) - rounding) / self._width

    def _plan(self, scouts: Column, tolerance: Tolerance, alpha: float) -> tuple[int, int]:
        """When to begin the round, and its size, if later samples look like the scouts."""
        t = normal_quantile(alpha) + _RUNNING_EXTRA

        def rough_size(count: int) -> float:
            reach = t * scouts.std / math.sqrt(count) + t * t / 2 * self._width / count
            later, known = scouts._replace(n=count), Span(scouts.mean - reach, scouts.mean + reach).within(self._bounds)
            return _rough_size(self._variance(later, known, alpha), self._goal(later, known, tolerance, alpha), alpha)

        later = scouts._replace(n=best_start(scouts.n, rough_size))
        known = self.running(later, alpha * RUNNING_SHARE / END_SHARE)
        return later.n, self.size_round(Past(later, later, known), tolerance, alpha).size


@attrs.frozen
class PairedPassFail(UnderBounds):
    """Every sample is the difference of two pass/fail results, so it is −1, 0 or 1."""

    low: float = -1.0
    high: float = 1.0

    def running(self, samples: Column, alpha: float, side: Side = "both") -> Span:
        """One side takes the wealth exactly from the three counts. Both sides keep the bets that saved runs have."""
        if side == "both":
            return super().running(samples, alpha)
        if not 0 < samples.n <= _COUNTABLE_PAIRS:
            return betting_span(samples, self._bounds, alpha, side, PAIRED_BETS)
        n, lead = samples.n, round(samples.n * samples.mean)
        unequal = round((n - 1) * samples.std**2 + lead * lead / n) if n > 1 else abs(lead)
        wins, losses = (unequal + lead) // 2, (unequal - lead) // 2
        if side == "lower":
            return Span(lowest_paired_difference(wins, losses, n, alpha), self.high)
        return Span(self.low, -lowest_paired_difference(losses, wins, n, alpha))


def _rough_size(variance: float, goal: float, alpha: float) -> float:
    """A closed-form approximation to the size that Lemma 11 needs."""
    if goal <= 1e-100:
        return math.inf
    z = normal_quantile(alpha)
    return z * z * (variance / goal + 3) / goal
