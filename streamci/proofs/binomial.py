"""Clopper and Pearson's exact interval for a chance, at a fixed number of trials. See spec/proofs/auto-bounds.md."""

import math

from streamci.proofs.normal import normal_score
from streamci.spans import Side, Span

# Outweighs the rounding in a tail's probability or a divergence.
_MARGIN = 1e-8
# With more events and more non-events than this, Lemma 12 is within 0.1% of the exact width, and far quicker.
_MANY = 1e5


def exact_chance(events: float, trials: float, alpha: float, side: Side = "both") -> Span:
    """Holds the chance of an event. Planning passes counts that are not whole; the ends move smoothly with them."""
    level = alpha / 2 if side == "both" else alpha
    low = 0.0 if side == "upper" else lowest_chance(events, trials, level)
    high = 1.0 if side == "lower" else highest_chance(events, trials, level)
    return Span(low, high)


def lowest_chance(events: float, trials: float, level: float) -> float:
    """A chance at which this many events or more have probability at most `level`."""
    if events <= 0:
        return 0.0
    if min(events, trials - events) <= _MANY:
        from scipy.special import betainc, betaincinv

        shape = float(events), float(trials - events + 1)
        end = math.nextafter(float(betaincinv(*shape, level * (1 - _MARGIN))), 0)
        # SciPy's inverse can go astray at extreme arguments, so its answer is checked.
        if betainc(*shape, end) <= level <= betainc(*shape, _next_inward(end, 1)):
            return end
    return normal_tail_ends(max(0, events - 1), trials, level).low


def highest_chance(events: float, trials: float, level: float) -> float:
    """A chance at which this many events or fewer have probability at most `level`."""
    if events >= trials:
        return 1.0
    if min(events, trials - events) <= _MANY:
        from scipy.special import betaincc, betainccinv

        shape = float(events + 1), float(trials - events)
        end = math.nextafter(float(betainccinv(*shape, level * (1 - _MARGIN))), 1)
        if betaincc(*shape, end) <= level <= betaincc(*shape, _next_inward(end, 0)):
            return end
    return normal_tail_ends(min(trials, events + 1), trials, level).high


def normal_tail_ends(events: float, trials: float, level: float) -> Span:
    """Lemma 12: the chances whose divergence from the observed rate is a normal tail of `level` or less away."""
    z = max(0.0, normal_score(level))
    return within_divergence(events / trials, z * z / (2 * trials))


def within_divergence(rate: float, limit: float) -> Span:
    """The chances p with KL(rate ‖ p) ≤ limit, rounded outward."""
    down, up = _farthest(1 - rate, rate, limit), _farthest(rate, 1 - rate, limit)
    blur = 2 * math.ulp(rate)
    return Span(max(0.0, rate - down - blur), min(1.0, rate + up + blur))


def log_shortfall(x: float) -> float:
    """x − ln(1 + x), without the cancellation near 0."""
    return x * x * (1 / 2 - x * (1 / 3 - x / 4)) if abs(x) < 1e-4 else x - math.log1p(x)


def _farthest(behind: float, ahead: float, limit: float) -> float:
    """How far a chance may move from `behind` toward 1, which is `ahead` away, before the divergence passes limit."""
    near, far = 1e-30 * ahead, ahead
    if far < 1e-100:
        return far
    for _ in range(40):
        step = math.sqrt(near * far)
        divergence = ahead * log_shortfall(-step / ahead)
        divergence += behind * log_shortfall(step / behind) if behind > 1e-100 else step / (1 + _MARGIN)
        near, far = (near, step) if divergence > limit * (1 + _MARGIN) else (step, far)
    return far


def _next_inward(end: float, toward: int) -> float:
    """A chance just inside an end: if that is still ruled out, the end is needlessly wide."""
    step = max(1e-6 * min(end, 1 - end), 4 * math.ulp(end))
    return min(1.0, end + step) if toward else max(0.0, end - step)
