"""Bets against a mean under a kurtosis bound, and the samples that they rule out.

See spec/proofs/auto-rule.md, Lemmas 5 to 7.

X is a sample in standard units, S the sum of n of them and Q the sum of their squares. A bet (λ, θ) multiplies its
wealth by exp(λX − θX² − ψ) with each sample, where the price ψ is high enough that it cannot expect to gain. Great
wealth is therefore unlikely, and so is every (S, Q) that would bring it.

Callers silence NumPy's warnings: a value that overflows or is NaN counts as no bound.
"""

import math
from typing import NamedTuple

import numpy as np

from streamci.samples.rows import Floats

# A sum is raised by this much of its terms' sizes. Prices are multiplied by n, so their rounding matters.
_ROUNDING = 1e-13
# The skewnesses at which the quartic is tried, as fractions of the largest that the kurtosis allows.
_SKEWS = np.array([1, 0.85, 0.7, 0.55, 0.4, 0.25, 0.1])[:, None]
_LEAST_CELLS = 32
# The widest cell, in ln Q.
_WIDEST_CELL = 0.3


class KurtosisBets(NamedTuple):
    """Bets with λ ≥ 0, each with the logarithm of its starting wealth and its price ψ."""

    lam: Floats
    theta: Floats
    log_weight: Floats
    psi: Floats

    def first(self, count: int) -> "KurtosisBets":
        return KurtosisBets(*(each[:count] for each in self))


def price(lam: Floats, theta: Floats, kurtosis: float) -> Floats:
    """Lemma 5: ψ ≥ ln E exp(±λX − θX²) for every X within the kurtosis bound."""
    g = math.sqrt(kurtosis - 1)
    bounds = np.vstack([bennett_bound(lam, theta, g), quartic_bound(lam, theta, g, -g * _SKEWS)])
    psi: Floats = np.where(np.isfinite(bounds), bounds, np.inf).min(axis=0)
    return psi


def bennett_bound(lam: Floats, theta: Floats, g: float) -> Floats:
    """Lemma 5a: Bennett's inequality for the exponent. It is exact at λ = 0."""
    top, variance = theta + lam * lam / (4 * theta), (lam + theta * g) ** 2
    loss = np.expm1(-variance / top) / (1 + variance / top / top)
    gain = np.expm1(top) * variance / (top * top + variance)
    bound: Floats = np.log1p(gain + loss + _ROUNDING * (gain * (1 + top) - loss)) - theta * (1 - _ROUNDING)
    return bound


def quartic_bound(lam: Floats, theta: Floats, g: float, skew: Floats) -> Floats:
    """Lemma 5b: the mean of a quartic that lies above f(x) = exp(λx − θx²) and touches it twice. Needs skew ≤ 0."""
    gap = np.sqrt(skew * skew + 4)
    x = np.array([(skew - gap) / 2, 2 / (gap - skew)])
    exponent = x * (lam - theta * x)
    f, rise = np.exp(exponent), np.expm1(exponent)
    chord = (x[1] * rise[0] - x[0] * rise[1]) / gap
    cubic = ((f * (lam - 2 * theta * x)).sum(axis=0) - 2 * (rise[1] - rise[0]) / gap) / gap**2
    quartic = theta * theta * np.exp(lam * lam / (4 * theta)) / 2
    excess = chord - cubic * skew + quartic * (g * g + skew * skew) + g * np.abs(cubic - 2 * quartic * skew)

    # The same sums with every term made positive, which limits their rounding error.
    exponent_size = np.abs(x) * (lam + theta * np.abs(x))
    rise_size = np.abs(rise) + f * exponent_size
    slope_size = f * (lam + 2 * theta * np.abs(x)) * (1 + exponent_size)
    chord_size = (x[1] * rise_size[0] - x[0] * rise_size[1]) / gap
    cubic_size = (slope_size + 2 * rise_size / gap).sum(axis=0) / gap**2
    size = chord_size + cubic_size * (g - skew) + quartic * (g - skew) ** 2
    bound: Floats = np.log1p(excess + _ROUNDING * size)
    return bound


def least_squares_sum(bets: KurtosisBets, n: float, level: float) -> float:
    """Lemma 6: a Q under which the bets' wealth is at least 1/level, whatever S ≥ 0 is. Useless unless positive."""
    start = _log_wealth_at_origin(bets, n, level)
    q = max(0.0, float(np.max(start / bets.theta)))
    # The log of the wealth is convex and falling, so Newton's steps stay on the near side of the root.
    for _ in range(4):
        log_wealth, shares = _log_sum(start - bets.theta * q)
        q += float(log_wealth / (shares @ bets.theta))
        if not q > 0:
            return 0.0
    return q * (1 - _ROUNDING)


def largest_ratio(bets: KurtosisBets, n: float, level: float, most: float) -> float:
    """Lemma 7: a bound on S/√Q wherever Q ≤ most and the bets' wealth is under 1/level; inf if there is none."""
    bets = KurtosisBets(*(each[np.isfinite(bets.psi)] for each in bets))
    least = least_squares_sum(bets, n, level) if len(bets.psi) else 0.0
    if not 0 < least < most < math.inf:
        return math.inf
    span = math.log(most) - math.log(least)
    cells = max(_LEAST_CELLS, math.ceil(span / _WIDEST_CELL))
    # Cells are narrowest at small Q, where the edge of the region bends most.
    steps = np.linspace(0, 1, cells + 1)
    edges = np.exp(math.log(least) + span * steps * (1 + 2 * steps) / 3)
    left, right = edges[:-1], edges[1:]
    q = np.sqrt(left) * np.sqrt(right)

    # In the middle of each cell, walk from the S that one bet alone rules out toward the edge of the region.
    at_zero = _log_wealth_at_origin(bets, n, level) - q[:, None] * bets.theta
    directed = bets.lam > 0
    s = np.min(-at_zero[:, directed] / bets.lam[directed], axis=1, initial=np.inf)
    for _ in range(3):
        log_wealth, shares = _log_sum(at_zero + s[:, None] * bets.lam)
        by_s = shares @ bets.lam
        s = s - log_wealth / by_s

    # The last tangent plane leaves S ≤ s + slope·(Q − q), whose ratio to √Q is largest at an end of the cell.
    slope = shares @ bets.theta / by_s
    ratio = float(np.max([(s + slope * (end - q)) / np.sqrt(end) for end in (left, right)]))
    return ratio * (1 + 1e-9) if ratio > 0 else math.inf


def _log_wealth_at_origin(bets: KurtosisBets, n: float, level: float) -> Floats:
    """ln(level × each bet's wealth) at S = Q = 0."""
    return bets.log_weight + math.log(level) - n * bets.psi


def _log_sum(logs: Floats) -> tuple[Floats, Floats]:
    """ln Σ exp along the last axis, and each term's share of the sum."""
    peak = logs.max(axis=-1, keepdims=True)
    # Terms this small change no sum, and exp is many times slower where it underflows.
    terms = np.exp(np.maximum(logs - peak, -600))
    total = terms.sum(axis=-1, keepdims=True)
    return (peak + np.log(total))[..., 0], terms / total
