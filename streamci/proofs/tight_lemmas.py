"""The lemmas of spec/proofs/tight-rule.md, one function each.

Lemmas 2 to 4 map levels p to values a with P(|S| ≥ a) ≤ p, for every distribution and size with (κ+3)/n ≤ eta.
Their grids only choose among valid bounds: a poor grid costs samples, never coverage.
"""

import math
from functools import cache

import numpy as np

from streamci.proofs.normal import normal_tails
from streamci.samples.rows import Floats

# Outweighs the floating-point error of the sums and functions below.
_SAFETY = 1 + 1e-9
_B_MAX = 40.0


def pilot_laplace_bound(theta: float, pilot_size: int, kurtosis: float) -> float:
    """Lemma 1: L(θ) ≥ E exp(−θ·s²/σ²)."""
    m, w = pilot_size // 2, (kurtosis + 3) / 2
    return math.exp(m * math.log1p(math.expm1(-theta * w / m) / w))


def pilot_laplace_inverse(target: float, pilot_size: int, kurtosis: float) -> float:
    """A θ with L(θ) ≤ target, barely; infinite if the pilot is too small to have one."""
    m, w = pilot_size // 2, (kurtosis + 3) / 2
    drop = w * math.expm1(math.log(target) / m) * _SAFETY
    return -m / w * math.log1p(drop) if drop > -1 else math.inf


def moment_bound(levels: Floats, eta: float) -> Floats:
    """Lemma 2: Chebyshev's inequality for S and Cantelli's for S²."""
    bound: Floats = np.sqrt(np.minimum(1 / levels, 1 + np.sqrt((2 + eta) * (1 - levels) / levels)))
    return bound


def truncation_bound(levels: Floats, eta: float) -> Floats:
    """Lemma 3: Markov's inequality for the largest sample, Chernoff's method for the rest."""
    p = levels[:, None, None]
    share = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95])[:, None]
    beta = (eta / (share * p)) ** 0.25
    # The best t lies below both the normal's own and the one at which r(tβ) explodes.
    exponent = np.log(2 / ((1 - share) * p))
    t = np.minimum(np.sqrt(2 * exponent), (5 + exponent) / beta) * np.geomspace(0.2, 1, 14)
    log_mgf = t * t * (1 / 2 + t * (math.sqrt(eta) / 6 + t * eta * _exp_remainder(t * beta)))
    return _best((exponent + log_mgf) / t)


def smoothing_bound(levels: Floats, eta: float) -> Floats:
    """Lemma 4: compare S with a normal after adding a little normal noise to both."""
    delta = math.sqrt(eta) * np.geomspace(0.6, 3, 12)
    h, below_h = _shifts()
    room = (levels[:, None, None] * below_h - smoothing_error(delta, eta)[:, None]) / 2
    b = _normal_quantile_above(room) * np.sqrt(1 + delta**2)[:, None]
    return _best(np.where(b <= _B_MAX, b + h * delta[:, None], np.inf))


def smoothing_error(delta: Floats, eta: float) -> Floats:
    """An upper sum for Lemma 4's integral e(δ)."""
    t = np.geomspace(1e-3, max(1.0, 14 / float(delta.min())), 4001)
    left, right = t[:-1], t[1:]
    with np.errstate(over="ignore", invalid="ignore"):
        log_hi = np.minimum(0, t * t * (eta * t * t / 24 - 1 / 2))
        ratio = _gap_over_normal(t, eta)
        # An underflow to 0 would no longer be an upper bound.
        normal = np.maximum(np.exp(-left * left / 2), 1e-300)
        # Two bounds on D in each cell; the first overflows far out, where the second takes over.
        gap = np.fmin(ratio[1:] * normal, np.exp(np.maximum(log_hi[:-1], log_hi[1:])) + normal)
    weight = np.minimum(_B_MAX * (right - left), np.log(right / left))
    cells = (np.exp(-((delta[:, None] * left) ** 2) / 2) * (gap * weight)).sum(axis=1)
    first_cell = min(2.0, ratio[0]) * _B_MAX * t[0]
    z = (delta * t[-1]) ** 2 / 2
    error: Floats = 2 / math.pi * (first_cell + cells + np.exp(-z) / z) * _SAFETY
    return error


def critical_values(levels: Floats, eta: float) -> Floats:
    """a(p, η): the best of the three lemmas. A NaN counts as no bound at all."""
    with np.errstate(all="ignore"):
        bounds = [lemma(levels, eta) for lemma in (moment_bound, truncation_bound, smoothing_bound)]
    return _best(np.array(bounds).T) * _SAFETY


def _gap_over_normal(t: Floats, eta: float) -> Floats:
    """An upper bound on D(t)/g(t), in a form free of cancellation."""
    x = eta * t * t / 8
    room = np.where(x < 1, 1 - x, np.nan)
    omega = math.sqrt(eta) * t**3 / (6 * room)
    above = np.expm1(np.minimum(t * t / 2, eta * t**4 / 24))
    # lo/g = exp((4/η)(x + ln(1 − x)))·cos ω, and x + ln(1 − x) ≥ −x²/(2(1 − x)).
    decay = -2 * x * x / (eta * room)
    below = -np.expm1(decay) + np.exp(decay) * 2 * np.sin(omega / 2) ** 2
    return np.where(omega <= math.pi / 2, np.maximum(above, below), above + 2)


def _exp_remainder(y: Floats) -> Floats:
    """An upper bound on r(y): r increases, so its value at 1/4 serves below that, where it would cancel."""
    y = np.maximum(y, 0.25)
    return (np.expm1(y) - y * (1 + y * (1 / 2 + y / 6))) / (y * y) ** 2


@cache
def _shifts() -> tuple[Floats, Floats]:
    h = np.linspace(0, 3.6, 19)
    return h, normal_tails(-h)


@cache
def _normal_table() -> tuple[Floats, Floats]:
    z = np.geomspace(37, 1e-2, 40_000)
    return np.append(np.inf, z), normal_tails(z)


def _normal_quantile_above(tail: Floats) -> Floats:
    """A z > 0 with Φ(−z) ≤ tail. A table rounds the safe way, and spares every run SciPy's import."""
    z, tails = _normal_table()
    return np.where(tail > 0, z[np.searchsorted(tails, tail, side="right")], np.inf)


def _best(candidates: Floats) -> Floats:
    """The smallest candidate for each level."""
    best: Floats = np.where(candidates > 0, candidates, np.inf).reshape(len(candidates), -1).min(axis=1)
    return best
