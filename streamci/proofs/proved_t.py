"""Values of t for which mean ± t·s/√n provably holds the true mean, given only a bound on the kurtosis.

These are Theorems A and B of spec/proofs/auto-rule.md. Each bounds the ratio |S|/√Q, which is Student's statistic on
another scale. Where the samples are too few for any interval, t is infinite. With `one_sided`, the t is for one end
that was chosen beforehand, either the lower or the upper, and it bounds S/√Q alone.
"""

import math
from functools import lru_cache

import numpy as np

from streamci.proofs.kurtosis_bets import KurtosisBets, bennett_bound, largest_ratio, price
from streamci.proofs.normal import normal_score
from streamci.proofs.tight_lemmas import critical_values
from streamci.samples.rows import Floats

# The share of alpha that pays for an upper limit on Q.
_CEILING_SHARE = 0.02
# At each scale, the share of the weight that bets on a small Q alone.
_SQUARES_WEIGHT = 0.15
# For one count: each ladder's largest scale and that share. One end has a further ladder, which suits few samples.
_TUNINGS = tuple((top, _SQUARES_WEIGHT) for top in (1, 1.3, 1.7, 2.2))
_ONE_SIDED_TUNINGS = (*_TUNINGS, (0.8, 0.3))
# The running interval's scales and weights. A saved run goes on with the same bets, so these must never change.
_SCALE_RATIO = 1.4
_SCALES = 512
_WEIGHT_OFFSET = 11.2


@lru_cache(maxsize=16_384)
def running_t(
    n: int, alpha: float, kurtosis: float, bets_kurtosis: float | None = None, *, one_sided: bool = False
) -> float:
    """Theorem A: with chance 1 − alpha the interval holds at every n at once.

    While `bets_kurtosis` (by default `kurtosis`) stays the same, it also holds for every true bound at once.
    """
    bets_kurtosis = kurtosis if bets_kurtosis is None else bets_kurtosis
    if not (_in_range(n, alpha, kurtosis) and 1 <= bets_kurtosis < math.inf):
        return math.inf
    with np.errstate(all="ignore"):
        return _student(running_ratio(n, alpha, kurtosis, bets_kurtosis, one_sided), n)


@lru_cache(maxsize=4096)
def fixed_t(n: int, alpha: float, kurtosis: float, *, one_sided: bool = False) -> float:
    """Theorem B: with chance 1 − alpha the interval holds at this one n, chosen beforehand."""
    if not _in_range(n, alpha, kurtosis):
        return math.inf
    with np.errstate(all="ignore"):
        ratios = (
            running_ratio(n, alpha, kurtosis, kurtosis, one_sided),
            split_ratio(n, alpha, kurtosis, one_sided),
            tuned_ratio(n, alpha, kurtosis, one_sided),
        )
    t = min(_student(ratio, n) for ratio in ratios)
    # The t for both ends holds for one, and the grids can make it the smaller.
    return min(t, fixed_t(n, alpha, kurtosis)) if one_sided else t


def running_ceiling(n: int, level: float, kurtosis: float) -> float:
    """Lemma 8: except with chance `level`, Q/n stays under this at every n."""
    return 1 + math.sqrt(3.5 * (kurtosis - 1) / math.sqrt(n / 2)) / math.sqrt(level)


def running_ratio(n: int, alpha: float, kurtosis: float, bets_kurtosis: float, one_sided: bool = False) -> float:
    """Theorem A's bound on |S|/√Q, or on S/√Q."""
    most = n * max(2.0, running_ceiling(n, _CEILING_SHARE * alpha, kurtosis))
    # Bets with λ far under 1/√Q add nothing, and leaving a bet out only lowers the wealth.
    useful = 2 + math.log(max(1.0, most / bets_kurtosis)) / (2 * math.log(_SCALE_RATIO))
    bets = running_bets(kurtosis, bets_kurtosis, one_sided).first(2 * math.ceil(min(useful, _SCALES)))
    return largest_ratio(bets, n, (1 - _CEILING_SHARE) * alpha, most)


@lru_cache(maxsize=64)
def running_bets(kurtosis: float, bets_kurtosis: float, one_sided: bool = False) -> KurtosisBets:
    """One ladder of bets for every n and alpha, largest first. Only the prices depend on `kurtosis`."""
    j = np.arange(_SCALES, dtype=np.float64)
    weights = (1 + j / _WEIGHT_OFFSET) ** -2 - (1 + (j + 1) / _WEIGHT_OFFSET) ** -2
    return _bets_at(_SCALE_RATIO ** (1 - j), weights, kurtosis, bets_kurtosis, one_sided, _SQUARES_WEIGHT)


def split_ratio(n: int, alpha: float, kurtosis: float, one_sided: bool = False) -> float:
    """Theorem B, second bound: part of alpha keeps |S| small, and the rest keeps Q large."""
    for_squares = alpha * np.geomspace(0.003, 0.9, 24)
    theta = np.geomspace(0.5, 8, 40)[:, None] * math.sqrt(2 * math.log(4 / alpha) / (n * kurtosis))
    psi = bennett_bound(np.zeros_like(theta), theta, math.sqrt(kurtosis - 1))
    least_mean_square = np.max((np.log(for_squares) / n - psi) / theta, axis=0)
    if not least_mean_square[-1] > 0:
        return math.inf
    for_sum = alpha - for_squares
    limits = berry_esseen_limits(for_sum, n, kurtosis) if one_sided else critical_values(for_sum, (kurtosis + 3) / n)
    ratios = limits / np.sqrt(least_mean_square)
    return float(np.min(ratios, initial=np.inf, where=ratios > 0))


def berry_esseen_limits(levels: Floats, n: int, kurtosis: float) -> Floats:
    """For each level, an a > 0 with P(S ≥ a√n) ≤ level; inf if the normal approximation's error leaves no room."""
    error = 0.3328 * (math.sqrt(kurtosis) + 0.429) / math.sqrt(n)
    tails = np.minimum(levels - error * (1 + 1e-9), 0.49)
    return np.array([normal_score(tail) * (1 + 1e-9) if tail > 0 else math.inf for tail in tails.tolist()])


def tuned_ratio(n: int, alpha: float, kurtosis: float, one_sided: bool = False) -> float:
    """Theorem B, third bound: a few bets that suit this n, with Chebyshev's inequality to limit Q."""
    most = n * max(2.0, 1 + math.sqrt((kurtosis - 1) / n) / math.sqrt(_CEILING_SHARE * alpha))
    j = np.arange(6, dtype=np.float64)
    scales, weights = math.sqrt(2 * kurtosis * math.log(2 / alpha) / n) * 1.5**-j, 3**-j / np.sum(3**-j)
    tunings = _ONE_SIDED_TUNINGS if one_sided else _TUNINGS
    ladders = (_bets_at(top * scales, weights, kurtosis, kurtosis, one_sided, share) for top, share in tunings)
    return min(largest_ratio(bets, n, (1 - _CEILING_SHARE) * alpha, most) for bets in ladders)


def _bets_at(
    scales: Floats, weights: Floats, kurtosis: float, bets_kurtosis: float, one_sided: bool, for_squares: float
) -> KurtosisBets:
    """Two bets a scale: on a large S, and on a small Q. For both ends, the first leaves half its weight to −λ."""
    lam = np.outer(scales, [1 / math.sqrt(bets_kurtosis), 0]).ravel()
    theta = np.column_stack([scales * scales / 2, 2 * scales]).ravel() / bets_kurtosis
    log_weight = np.log(np.outer(weights, [(1 - for_squares) / (1 if one_sided else 2), for_squares])).ravel()
    return KurtosisBets(lam, theta, log_weight, price(lam, theta, kurtosis))


def _student(ratio: float, n: int) -> float:
    """The t for which |mean − μ| ≤ t·s/√n says the same as |S| ≤ ratio·√Q."""
    room = n - ratio * ratio
    return ratio * math.sqrt((n - 1) / room) if room > 0 else math.inf


def _in_range(n: int, alpha: float, kurtosis: float) -> bool:
    return 2 <= n < 1e100 and 1e-300 <= alpha < 1 and 1 <= kurtosis < 1e100
