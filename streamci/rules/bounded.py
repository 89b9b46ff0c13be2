"""The rule for samples in a known range, which assumes nothing else. Argued in spec/proofs/two-stage.md.

Inside this file everything is in units of the range, so samples lie in [0, 1].
"""

import math
from typing import Self

import attrs

from streamci import checks
from streamci.checks import require
from streamci.errors import PlanError
from streamci.rules.base import ENDLESS, SAFETY, Evidence, Terms, TwoStageRule, narrowest

# The part of alpha that pays for the pilot's bound on the deviation.
_PILOT_SHARE = 0.1
# The pilot is sized before the deviation is known, as if it were this.
_TYPICAL_STD = 0.1


def default_pilot_size(alpha: float, half_width: float) -> int:
    """The pilot size with the least likely total cost; 0 if plain Hoeffding is cheaper."""
    half_width = max(half_width, 1e-100)
    slack = _std_slack(2, _PILOT_SHARE * alpha)
    size = 2 + math.ceil((2 * math.log(2 / alpha) * _TYPICAL_STD * slack / half_width / half_width) ** (2 / 3))
    with_pilot = Bounded(alpha, 0, 1, size).size(Evidence(_TYPICAL_STD), half_width, 1)
    without = Bounded(alpha, 0, 1, 0).size(Evidence(math.nan), half_width, 1)
    return size if size + max(size, with_pilot) < without else 0


def _std_slack(size: int, level: float) -> float:
    """Maurer and Pontil: s and σ differ by more than this, in a given direction, with chance ≤ level."""
    return math.sqrt(2 * math.log(1 / level) / (size - 1))


def _rate(t: float, variance: float) -> float:
    """The better of Hoeffding's and Bennett's exponents: P(mean − μ ≥ t) ≤ exp(−n·rate)."""
    u = t / variance
    # Bernstein's weaker form stands in where Bennett's would lose its digits.
    bennett = u * u / (2 + 2 * u / 3) if u < 1e-2 else (1 + u) * math.log1p(u) - u
    return max(2 * t * t, variance * bennett) / SAFETY


@attrs.frozen
class Bounded(TwoStageRule):
    """Sizes a round by Hoeffding's or Bennett's inequality, from a bound on the variance."""

    name = "bounded"
    can_rest_on_bounds = needs_bounds = True
    narrows = True
    pilot_follows_tolerance = True

    alpha: float
    low: float
    high: float
    pilot_size: int

    @classmethod
    def with_pilot(cls, terms: Terms) -> Terms:
        cls.refuse(inflation=terms.inflation)
        require(terms.kurtosis_max is None, "The bounded rule assumes no kurtosis; leave kurtosis_max out.")
        if terms.bounds is None:
            raise PlanError("The bounded rule needs bounds: the lowest and highest value a sample can take.")
        if terms.pilot_size is not None:
            size = checks.whole("pilot_size", terms.pilot_size, least=0)
            require(size != 1, "pilot_size is 1; give at least 2, or 0 for no pilot.")
            return attrs.evolve(terms, pilot_size=size)
        low, high = terms.bounds
        half_width = min(each.at(max(-low, high)) for each in terms.tolerances)
        size = min(default_pilot_size(terms.alpha, min(1.0, half_width / (high - low))), terms.max_samples // 10)
        return attrs.evolve(terms, pilot_size=size if size > 1 else 0)

    @classmethod
    def of(cls, terms: Terms) -> Self:
        assert terms.bounds is not None
        return cls(terms.alpha, *terms.bounds, terms.pilot_size or 0)

    def size(self, evidence: Evidence, half_width: float, share: float) -> int:
        t = half_width / self._span
        if t >= 1:
            return 1
        rate = _rate(t, self._variance(evidence))
        return math.ceil(self._exponent(share) / rate) if rate > 1e-300 else ENDLESS

    def half_width(self, evidence: Evidence, size: int, share: float) -> float:
        variance, exponent = self._variance(evidence), self._exponent(share)
        return self._span * narrowest(lambda t: size * _rate(t, variance) >= exponent, 1.0)

    def std_bound(self, sigma: float, beta: float) -> float:
        return sigma + self._span * _std_slack(self.pilot_size, beta) if self.pilot_size else sigma

    def std_alarm(self, std: float, size: int, z: float) -> float:
        level = math.exp(-z * z / 2)
        return std + self._span * (_std_slack(self.pilot_size, level) + _std_slack(size, level))

    @property
    def _span(self) -> float:
        return (self.high - self.low) * SAFETY

    def _exponent(self, share: float) -> float:
        return math.log(2 / (share * self.alpha * (1 - _PILOT_SHARE if self.pilot_size else 1)))

    def _variance(self, evidence: Evidence) -> float:
        """The smaller of μ(1 − μ) at its worst in the interval, and the pilot's bound."""
        above_low, below_high = (
            (evidence.high - self.low) / self._span,
            (self.high - evidence.low) / self._span,
        )
        edge = min(0.5, max(0.0, min(above_low, below_high)))
        variance = edge * (1 - edge)
        if self.pilot_size:
            std = evidence.std / self._span + _std_slack(self.pilot_size, _PILOT_SHARE * self.alpha)
            variance = min(variance, std * std)
        return max(variance * SAFETY, 1e-100)
