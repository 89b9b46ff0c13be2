"""Which of n sorted samples enclose the p-quantile. The argument is in spec/proofs/questions.md.

Ranks count from 1. A low rank of 0 or a high rank of n + 1 leaves that end open.
"""

import bisect
import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from streamci.proofs.normal import normal_score
from streamci.samples.rows import Floats
from streamci.spans import Side

_MOST_SAMPLES = 2**62
# The largest share of its wealth that a bet can lose on one sample.
_LARGEST_RISK = 0.99


def _scales_and_weights() -> tuple[Floats, Floats]:
    """A bet of scale u does best near (3.4/u)² samples. Nearly all the weight serves 400 to 30 million of them."""
    steps = np.arange(-5, 40)
    weights = np.ones(len(steps))
    weights[steps < 0] = 0.06 * 2.0 ** (steps[steps < 0] + 1)
    weights[steps > 14] = 0.96 / (steps[steps > 14] - 11) ** 2
    return 0.17 * 1.5**-steps, weights / weights.sum()


# Never change these: saved runs rely on them, and other bets would test the same samples a second time.
_SCALES, _WEIGHTS = _scales_and_weights()


def running_ranks(n: int, p: float, alpha: float, side: Side = "both") -> tuple[int, int]:
    """Ranks that enclose the quantile at every n at once, except with chance alpha."""
    level = _level(alpha, side)
    return _on_side(n - _most_events(n, 1 - p, level), _most_events(n, p, level) + 1, n, side)


def fixed_ranks(n: int, p: float, alpha: float, side: Side = "both") -> tuple[int, int]:
    """Ranks that enclose the quantile at one n chosen beforehand, from the binomial distribution."""
    from scipy.special import betainc, betaincc

    level = _level(alpha, side)
    # These are the chances that at most k, and that more than k, of the n samples fall under the quantile.
    low = _first(lambda k: betaincc(k + 1, n - k, p) >= level, n)
    high = _first(lambda k: betainc(k + 1, n - k, p) <= level, n) + 1
    return _on_side(low, high, n, side)


def usual_ranks(n: int, p: float, alpha: float, side: Side = "both") -> tuple[int, int]:
    """The ranks by the normal approximation to the binomial distribution, which guarantee nothing."""
    reach = normal_score(_level(alpha, side)) * math.sqrt(n * p * (1 - p))
    low, high = (min(max(round(count), 0), n) for count in (n * p - reach, n * p + reach))
    return _on_side(low, high + 1, n, side)


def estimate_rank(n: int, p: float) -> int:
    """The first rank with a share p of the samples at or under it."""
    # p is read as the decimal that was typed: in doubles, 100·0.07 exceeds 7.
    return math.ceil(n * Fraction(str(p)))


def least_count(p: float, alpha: float, *, fixed: bool, side: Side = "both") -> int:
    """The fewest samples that close every end asked for, or 2⁶² if that many do not."""
    ranks = fixed_ranks if fixed else running_ranks

    def is_closed(n: int) -> bool:
        low, high = ranks(n, p, alpha, side)
        return (low > 0 or side == "upper") and (high <= n or side == "lower")

    enough = 1
    while enough < _MOST_SAMPLES and not is_closed(enough):
        enough *= 2
    return _first(is_closed, enough)


def _most_events(n: int, chance: float, level: float) -> int:
    """The most events in n trials at which bets on events have not yet multiplied their wealth by 1/level."""
    risks = np.minimum(_SCALES * math.sqrt(chance / max(1 - chance, 2.0**-53)), _LARGEST_RISK)
    stakes = risks / (1 - risks) / chance
    gains, costs = np.log1p(stakes) * (1 - 1e-14), n * np.log1p(stakes * chance) - np.log(_WEIGHTS)
    goal = 1e-9 - math.log(level)
    return _first(lambda k: np.logaddexp.reduce((k + 1) * gains - costs) >= goal, n)


def _first(holds: Callable[[int], object], limit: int) -> int:
    """The first of 0, 1, … from which a condition holds, or the limit if it holds for none before."""
    return bisect.bisect_left(range(limit), True, key=lambda k: bool(holds(k)))


def _level(alpha: float, side: Side) -> float:
    return alpha / 2 if side == "both" else alpha


def _on_side(low: int, high: int, n: int, side: Side) -> tuple[int, int]:
    return 0 if side == "upper" else low, n + 1 if side == "lower" else high
