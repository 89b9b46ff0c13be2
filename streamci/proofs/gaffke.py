"""Gaffke's lower limit for the mean of samples that have a lower bound (spec/proofs/auto-bounds.md, Theorem F).

The bound joins the samples as one more value. K(m) is the chance that an average of them all, with weights drawn
uniformly from those that sum to 1, is at most m. A mean m with K(m) ≤ level is ruled out, and K rises with m.
"""

import math

import numpy as np

from streamci.proofs.bounded_bets import SeenFromBound, least_growth, mean_error
from streamci.proofs.normal import normal_score
from streamci.samples.moments import Column, Moments, columns
from streamci.samples.rows import Floats

# Outweighs the rounding in K, which is a few units in the last place for each sample.
_MARGIN = 1e-9
# How closely the limit is found, as a part of its distance from the samples' mean.
_PRECISION = 1e-7
# A value nearer to m than this part of the farthest one's distance is moved down, so that its reciprocal is finite.
_TINY = 1e-150
# Every so many steps, chances under this part of the level are no longer followed.
_TRIM_STEPS, _NEGLIGIBLE = 32, 1e-13
# For a mean of 1. Large stakes suit samples that vary little.
_STAKES = np.geomspace(1e-9, 1e9, 400)


def lowest_mean(samples: Floats, bound: float, level: float) -> float:
    """Theorem F: a limit that is above the true mean with chance at most `level`, for a count fixed beforehand."""
    from scipy.optimize import brentq

    values = np.sort(samples)
    summary = columns(Moments.of(values))[0]
    start = best = lowest_mean_from_summary(summary, bound, level)
    values, distance = np.append(bound, values), summary.mean - start
    excesses: dict[float, float] = {}

    def excess(step: float) -> float:
        """Positive unless this mean is ruled out. As a normal score, K is nearly a straight line."""
        nonlocal best
        if step not in excesses:
            mean = start + step * distance
            chance = chance_at_most_zero(values - mean, _NEGLIGIBLE * level) * (1 + _MARGIN)
            # Only a mean that was itself ruled out is returned, so the search need not be trusted.
            best = max(best, mean) if chance <= level else best
            gap = normal_score(level) - normal_score(min(max(chance, 1e-300), 1 - 1e-9))
            excesses[step] = math.copysign(max(abs(gap), 1e-300), -1 if chance <= level else 1)
        return excesses[step]

    if excess(0.0) < 0 < excess(1.0):
        brentq(excess, 0.0, 1.0, xtol=_PRECISION, disp=False)
    return best


def chance_at_most_zero(values: Floats, negligible: float = 0.0) -> float:
    """Lemma 13: P(Σ valueᵢ·Eᵢ ≤ 0) for standard exponentials E. Paths less likely than `negligible` count in full."""
    if values.max() <= 0:
        return 1.0
    scaled = values / np.abs(values).max()
    # The terms of each sign are a queue of waits. A rate of 0 stands for a queue that has finished.
    positive = np.append(1 / scaled[scaled > _TINY], 0.0)
    negative = np.append(0.0, 1 / np.maximum(-scaled[values < 0], _TINY))
    positives, negatives = len(positive) - 1, len(negative) - 1
    if not (positives and negatives):
        return 0.0 if positives else 1.0

    # After each step, chances[i] is the chance that i positive waits are over. Only first ≤ i < end are followed.
    chances, first, end, unfollowed = np.zeros(positives + 2), 0, 1, 0.0
    chances[0] = 1.0
    for step in range(positives + negatives - 1):
        now, offset = chances[first:end], negatives - step
        up, stay = positive[first:end], negative[offset + first : offset + end]
        now /= up + stay
        moved = now * up
        now *= stay
        chances[first + 1 : end + 1] += moved
        first, end = max(first, 1 - offset), min(end, positives) + 1
        if step % _TRIM_STEPS == _TRIM_STEPS - 1:
            likely = first + np.flatnonzero(chances[first:end] >= negligible)
            low, high = int(likely[0]), int(likely[-1]) + 1
            unfollowed += chances[first:low].sum() + chances[high:end].sum()
            chances[high:end] = 0.0
            first, end = low, high
    return float(chances[positives] + unfollowed)


def lowest_mean_from_summary(samples: Column, bound: float, level: float) -> float:
    """Lemma 14: a limit under `lowest_mean` that needs only the samples' moments and extremes."""
    mean = max(samples.minimum, samples.mean - mean_error(samples))
    if (unit := mean - bound) <= 0:
        return bound
    spread = samples.std / unit
    variance = spread * spread * (1 - 1 / samples.n) * (1 + _MARGIN)
    below, above = (mean - samples.minimum) / unit, (samples.maximum - mean) / unit
    seen = SeenFromBound(1.0, below, above, variance if variance > 0 else math.inf)
    exponents = math.log(level) / samples.n + least_growth(seen, _STAKES)
    reach = float(np.min(-np.expm1(exponents) * (1 + _STAKES) / _STAKES)) * (1 + _MARGIN)
    return max(bound, math.nextafter(mean - unit * reach, -math.inf))
