"""The rule of Hickernell, Jiang, Liu and Owen, section 3. The argument is in spec/proofs/two-stage.md."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Self

import attrs

from streamci import checks
from streamci.checks import require
from streamci.proofs.normal import normal_tail
from streamci.rules.base import (
    DEFAULT_KURTOSIS,
    SAFETY,
    Evidence,
    Terms,
    TwoStageRule,
    chance_ratio,
    first_between,
    narrowest,
    scaled_size,
    smallest,
)

# Berry-Esseen constants, as the paper's Theorem 3 gives them.
_A1, _A2, _A3 = 0.3328, 0.429, 18.1139


def stage_alpha(alpha: float) -> float:
    """α̃ = 1 − √(1 − α), written so that a tiny α loses no digits."""
    return alpha / (1 + math.sqrt(1 - alpha))


def kurtosis_covered(alpha: float, pilot_size: int, inflation: float) -> float:
    """κ̃max(α̃, n_σ, 𝔆): the largest kurtosis for which this pilot's inflated deviation is safe."""
    level = stage_alpha(alpha)
    shrink = (inflation - 1) / inflation * (inflation + 1) / inflation
    return (pilot_size - 3) / (pilot_size - 1) + level * pilot_size / (1 - level) * shrink**2


def pilot_size_for(alpha: float, kurtosis: float, inflation: float) -> int:
    """Remark 1, solved for n_σ."""
    return smallest(lambda n: kurtosis_covered(alpha, n, inflation) >= kurtosis, start=2)


def inflation_for(alpha: float, kurtosis: float, pilot_size: int) -> float:
    """Remark 1, solved for 𝔆; infinite if no inflation makes up for so small a pilot."""
    level = stage_alpha(alpha)
    shrink = math.sqrt((kurtosis - (pilot_size - 3) / (pilot_size - 1)) * (1 - level) / (level * pilot_size))
    return SAFETY / math.sqrt(1 - shrink * SAFETY) if shrink * SAFETY < 1 else math.inf


def chebyshev_size(std: float, half_width: float, level: float) -> int:
    return scaled_size(1 / Fraction(level), std, half_width)


def berry_esseen_holds(x: float, size: int, level: float, third_moment: float) -> bool:
    """Whether Φ(−x) + Δₙ(x, M₃) ≤ level/2, where x = √n·ε/σ."""
    error = min(_A1 * (third_moment + _A2), _A3 * third_moment / (1 + x * x * x)) / math.sqrt(size)
    return (normal_tail(x) + error) * SAFETY <= level / 2


def mean_size(std: float, half_width: float, level: float, third_moment: float) -> int:
    """N_μ with a floor of 1: the smaller of the Chebyshev and the Berry-Esseen size."""
    chebyshev = chebyshev_size(std, half_width, level)
    if not 1 < chebyshev < 1e300:
        return chebyshev
    ratio = half_width / std
    return first_between(lambda n: berry_esseen_holds(math.sqrt(n) * ratio, n, level, third_moment), 0, chebyshev)


@lru_cache(maxsize=256)
def _critical_value(size: int, level: float, third_moment: float) -> float:
    """The least √n·ε/σ that either inequality certifies for this size."""
    chebyshev = 1 / math.sqrt(level)
    return SAFETY * narrowest(lambda x: berry_esseen_holds(x, size, level, third_moment), chebyshev)


def _third_from_two(
    alpha: float, kurtosis: float | None, inflation: float | None, pilot_size: int | None
) -> tuple[float, float, int]:
    """Any two of the three fix the third (the paper's Remark 1)."""
    if inflation is None and kurtosis is not None and pilot_size is not None:
        inflation = inflation_for(alpha, kurtosis, pilot_size)
        require(
            inflation < math.inf,
            f"A pilot of {pilot_size:,} is too small for kurtosis_max {kurtosis:g}, whatever the inflation. "
            f"Give pilot_size at least {pilot_size_for(alpha, kurtosis, 1e6):,}, or leave it out, "
            "or use the tight rule.",
        )
        return kurtosis, inflation, pilot_size
    inflation = 1.1 if inflation is None else checks.real("inflation", inflation)
    require(inflation > 1, f"inflation is {inflation:g}; it must be above 1, such as 1.1.")
    if pilot_size is None:
        kurtosis = kurtosis or DEFAULT_KURTOSIS
        return kurtosis, inflation, pilot_size_for(alpha, kurtosis, inflation)
    covered = kurtosis_covered(alpha, pilot_size, inflation)
    covers = f"pilot_size {pilot_size:,} with inflation {inflation:g} covers a kurtosis of {covered:.6g}"
    if kurtosis is None:
        least = pilot_size_for(alpha, 1, inflation)
        require(covered >= 1, f"{covers}, and none is below 1. Give pilot_size at least {least:,}.")
        return covered, inflation, pilot_size
    # Accept a kurtosis bound that the user copied from rounded output.
    agrees = covered <= 1.005 * kurtosis or pilot_size == pilot_size_for(alpha, kurtosis, inflation)
    require(
        covered >= kurtosis and agrees,
        f"{covers}, but kurtosis_max is {kurtosis:g}. Any two of the three fix the third: leave one out.",
    )
    return kurtosis, inflation, pilot_size


@attrs.frozen
class Published(TwoStageRule):
    """Inflates the pilot's deviation, then sizes a round by Chebyshev's or the Berry-Esseen inequality."""

    name = "published"
    smaller_pilot = "shrink the pilot (the tight rule's is far smaller)"

    alpha: float
    pilot_size: int
    inflation: float

    @classmethod
    def with_pilot(cls, terms: Terms) -> Terms:
        given = None if terms.pilot_size is None else checks.whole("pilot_size", terms.pilot_size, least=2)
        kurtosis, inflation, size = _third_from_two(terms.alpha, terms.kurtosis_max, terms.inflation, given)
        return attrs.evolve(terms, kurtosis_max=kurtosis, inflation=inflation, pilot_size=size)

    @classmethod
    def of(cls, terms: Terms) -> Self:
        assert terms.pilot_size is not None
        assert terms.inflation is not None
        return cls(terms.alpha, terms.pilot_size, terms.inflation)

    @property
    def kurtosis(self) -> float:
        """Algorithm 1's κ̃max: at least the plan's, as the pilot size was rounded up."""
        return kurtosis_covered(self.alpha, self.pilot_size, self.inflation)

    def size(self, evidence: Evidence, half_width: float, share: float) -> int:
        level = share * stage_alpha(self.alpha)
        return mean_size(self.inflation * evidence.std, half_width, level, self.kurtosis**0.75)

    def half_width(self, evidence: Evidence, size: int, share: float) -> float:
        x = _critical_value(size, share * stage_alpha(self.alpha), self.kurtosis**0.75)
        return self.inflation * evidence.std * (x / math.sqrt(size))

    def std_bound(self, sigma: float, beta: float) -> float:
        """σ·v/𝔆 with the v of Theorem 6, as `size` inflates it again."""
        level = stage_alpha(self.alpha)
        odds = level * (1 - beta) / ((1 - level) * beta)
        return sigma * math.sqrt(1 + (1 - self.inflation**-2) * math.sqrt(odds))

    def std_alarm(self, std: float, size: int, z: float) -> float:
        return std * max(self.inflation, chance_ratio(self.kurtosis, self.pilot_size, size, z))
