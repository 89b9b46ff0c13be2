"""Intervals for the mean of bounded samples, by betting against each candidate mean. See spec/proofs/auto-bounds.md.

With samples rescaled to [0, 1], a bet of stake λ against the mean m multiplies its wealth by (1 + λY)/(1 + λm) at
each sample. At the true mean that is a fair game, so a mean against which much has been won can be ruled out.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamci.samples.moments import Column
from streamci.samples.rows import Floats
from streamci.spans import Side, Span

# Relative margins that outweigh rounding: in one logarithm, and in a variance or a solved distance.
_LOG_MARGIN = 1e-12
_MARGIN = 1e-9
_NEWTON_STEPS = 5


class BoundedBets(NamedTuple):
    """Stakes, and the logarithm of the part of one unit of wealth that each starts with."""

    stakes: Floats
    log_weights: Floats

    @classmethod
    def weighted(cls, stakes: Floats, weights: Floats) -> "BoundedBets":
        return cls(stakes, np.log(weights / weights.sum()))


def _running_bets() -> BoundedBets:
    """The best stake is about 4/(σ√n). The coarse, large ones serve samples far smaller than their range."""
    steps = np.arange(-8, 51)
    coarse = 4.0 ** np.arange(3, 16)
    return BoundedBets.weighted(
        np.append(1.4**-steps, coarse), np.append((np.abs(steps) + 6.0) ** -2, np.full(len(coarse), 5e-4))
    )


def _paired_bets() -> BoundedBets:
    """For differences of pass/fail results. The best bet risks (wins − losses)/(wins + losses) of its wealth."""
    steps = np.arange(64)
    risked = 0.9 * 1.3**-steps
    return BoundedBets.weighted(2 * risked / (1 - risked), (steps + 6.0) ** -2)


# Part of the guarantee of every saved run: other bets would be a second look at the same samples.
RUNNING_BETS = _running_bets()
PAIRED_BETS = _paired_bets()


class SeenFromBound(NamedTuple):
    """Samples as seen from one bound, in units of the range."""

    # From the bound to the mean.
    mean: float
    # From the mean to the nearest sample to the bound, and to the farthest.
    below: float
    above: float
    # With divisor n. It may be too large, even infinite.
    variance: float


def least_growth(shape: SeenFromBound, stakes: Floats) -> Floats:
    """Lemma 9: for each stake, a lower bound on the average of ln((1 + λY)/(1 + λ·mean)) over the samples."""
    above = min(shape.above, shape.variance / shape.below) if shape.below > 0 else 0.0
    if above <= 0:
        return np.zeros_like(stakes)
    slopes = stakes / (1 + stakes * shape.mean)
    loss = above * np.log1p(-slopes * shape.below * (1 + _LOG_MARGIN))
    gain = shape.below * np.log1p(slopes * above)
    growth: Floats = (loss + gain * (1 - _LOG_MARGIN)) / (shape.below + above)
    return growth


def fixed_bets(count: int, level: float) -> BoundedBets:
    """Bets for one count. The first suits a deviation of half the range, and each next one a smaller deviation."""
    best = math.sqrt(8 * math.log(1 / level) / count)
    steps = np.arange(24)
    return BoundedBets.weighted(1.2 * best * 2.0**steps, (steps + 2.0) ** -2)


def reach(shape: SeenFromBound, count: float, level: float, bets: BoundedBets = RUNNING_BETS) -> float:
    """Theorem C: a distance from the samples' mean toward the bound, beyond which the wealth exceeds 1/level."""
    return _reach_from(shape.mean, least_growth(shape, bets.stakes), count, level, bets)


def _reach_from(mean: float, growth: Floats, count: float, level: float, bets: BoundedBets) -> float:
    """`reach`, given a lower bound on each bet's average log growth against `mean`."""
    slopes = bets.stakes / (1 + bets.stakes * mean)
    head_start = bets.log_weights + math.log(level) + count * growth
    # Start where one bet alone has won enough. The log of the wealth is convex and rises with the distance,
    # so Newton's method never steps past the root, and every iterate is a valid answer.
    distance = min(mean, float(np.min(-np.expm1(head_start / count) / slopes)))
    for _ in range(_NEWTON_STEPS):
        logs = head_start - count * np.log1p(-slopes * distance)
        top = float(logs.max())
        parts = np.exp(logs - top)
        total = float(parts.sum())
        excess = top + math.log(total) - _MARGIN
        if excess <= 0:
            break
        distance -= excess * total / (count * float(parts @ (slopes / (1 - slopes * distance))))
    return distance * (1 + _MARGIN)


def betting_span(
    samples: Column, bounds: Span, alpha: float, side: Side = "both", bets: BoundedBets = RUNNING_BETS
) -> Span:
    """Holds the mean at every count at once, as long as the bets stay the same."""
    if not samples.n:
        return bounds
    level = alpha / 2 if side == "both" else alpha
    low = bounds.low if side == "upper" else _lower_end(samples, bounds, level, bets)
    mirror = mirrored(samples)
    high = bounds.high if side == "lower" else -_lower_end(mirror, Span(-bounds.high, -bounds.low), level, bets)
    return Span(low, high).within(bounds)


def running_chance(events: float, trials: float, alpha: float, side: Side = "both") -> Span:
    """Holds the chance of an event at every number of trials at once."""
    if not trials:
        return Span(0.0, 1.0)
    rate, rest = events / trials, (trials - events) / trials
    level = alpha / 2 if side == "both" else alpha
    down = math.inf if side == "upper" else reach(SeenFromBound(rate, rate, rest, math.inf), trials, level)
    up = math.inf if side == "lower" else reach(SeenFromBound(rest, rest, rate, math.inf), trials, level)
    return Span(math.nextafter(rate - down, -1), math.nextafter(rate + up, 2)).within(Span(0.0, 1.0))


@lru_cache(maxsize=16_384)
def lowest_paired_difference(wins: int, losses: int, pairs: int, level: float) -> float:
    """Theorem C for samples of 1 (wins), −1 (losses) and 0: a lower limit for their mean at every count at once."""
    if not pairs:
        return -1.0
    mean, stakes = (pairs + wins - losses) / (2 * pairs), PAIRED_BETS.stakes
    steps = np.outer(np.array([0, 0.5, 1]) - mean, stakes / (1 + stakes * mean))
    shares = np.array([losses, pairs - wins - losses, wins]) / pairs
    growth = shares @ np.log1p(steps - _LOG_MARGIN * np.abs(steps))
    low = mean - _reach_from(mean, growth, pairs, level, PAIRED_BETS)
    return max(-1.0, 2 * low - 1 - 2.0**-51)


def mirrored(samples: Column) -> Column:
    """The summary of the samples' negatives."""
    return samples._replace(mean=-samples.mean, minimum=-samples.maximum, maximum=-samples.minimum)


def mean_error(samples: Column) -> float:
    """How far rounding may have moved a summary's mean."""
    spread = samples.maximum - samples.minimum
    if spread == 0:
        return 0.0
    return math.ulp(samples.mean) + 2.0**-50 * spread + 2.0**-40 * samples.std


def _lower_end(samples: Column, bounds: Span, level: float, bets: BoundedBets) -> float:
    width = bounds.high - bounds.low
    # Lemma 9 stays true with a mean that is too low and a variance that is too high.
    mean = max(samples.minimum, samples.mean - mean_error(samples))
    variance = (samples.std / width) ** 2 * (1 - 1 / samples.n) * (1 + _MARGIN)
    shape = SeenFromBound(
        (mean - bounds.low) / width,
        (mean - samples.minimum) / width,
        (samples.maximum - mean) / width,
        variance if variance > 0 else math.inf,
    )
    return math.nextafter(mean - width * reach(shape, samples.n, level, bets), -math.inf)
