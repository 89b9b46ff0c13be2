"""How large the variance of samples in [0, 1] can be, and how far their sum then strays.

See spec/proofs/auto-bounds.md.
"""

import math
from functools import lru_cache

import numpy as np

from streamci.proofs.tight_lemmas import critical_values
from streamci.spans import Span

# A margin that covers rounding errors.
_SAFETY = 1 + 1e-9
# Lemma 11 looks at the sum's variance in cells, each this many times as high as the one before.
_CELL = 1.25
# Under this variance of the sum, Bennett's inequality always wins; over that one, little is left to gain.
_LOWEST_CELL, _HIGHEST_CELL = 8, 100

# Never change these: saved runs rely on them, and other rates would test the same samples a second time.
_RATES = 16 * 0.5 ** np.arange(28)
_WEIGHTS = (np.arange(len(_RATES)) + 8.0) ** -2
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum())


def largest_variance(count: float, mean: float, variance: float, known: Span, level: float) -> float:
    """Lemma 10: a bound on σ² at every count at once, if `known` holds μ. `variance` has the divisor n."""
    nearest = known.clip(0.5)
    by_mean = nearest * (1 - nearest)
    if not count:
        return by_mean * _SAFETY
    ceiling = max(known.high, 1 - known.low) ** 2
    squares = variance + max(mean - known.low, known.high - mean) ** 2
    exponents = (_LOG_WEIGHTS + math.log(level)) / count - _RATES * squares
    by_squares = ceiling * float(np.min(np.expm1(exponents) / np.expm1(-_RATES * ceiling)))
    return min(by_mean, by_squares) * _SAFETY


def mean_reach(count: int, variance: float, level: float) -> float:
    """Lemma 11: the mean of `count` samples with σ² ≤ variance is farther from μ with chance at most `level`."""
    hoeffding = math.sqrt(math.log(2 / level) / (2 * count))
    return min(hoeffding, _sum_reach(count * variance, level) / count) * _SAFETY


def bennett_reach(spread: float, level: float) -> float:
    """Bennett's inequality for a sum whose variance is at most `spread`."""
    exponent, spread = math.log(2 / level), max(spread, 1e-100)
    # Bernstein's weaker bound is the start, and the answer where Bennett's would lose its digits.
    reach = exponent / 3 + math.sqrt(exponent * (exponent / 9 + 2 * spread))
    if reach > 1e-4 * spread:
        # The exponent is convex in the reach, so Newton's method stays above the root.
        for _ in range(6):
            slope = math.log1p(reach / spread)
            reach -= ((spread + reach) * slope - reach - exponent) / slope
    return reach


def _sum_reach(spread: float, level: float) -> float:
    """The worst over all variances up to `spread`, cell by cell downward, until Bennett's bound covers the rest."""
    worst, top = 0.0, spread
    cell = min(_HIGHEST_CELL, math.floor(math.log(max(spread, 1.0), _CELL)))
    while (bennett := bennett_reach(top, level)) > worst:
        if cell < _LOWEST_CELL:
            return bennett
        worst = max(worst, min(bennett, math.sqrt(top) * _critical_value(cell, level)))
        top, cell = min(top, _CELL**cell), cell - 1
    return worst


@lru_cache(maxsize=4096)
def _critical_value(cell: int, level: float) -> float:
    return float(critical_values(np.array([level]), _CELL**-cell)[0])
