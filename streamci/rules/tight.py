"""The tight rule: the theorem of spec/proofs/tight-rule.md, built from its lemmas."""

import math
from functools import lru_cache
from typing import Self

import attrs
import numpy as np

from streamci import checks
from streamci.checks import require
from streamci.proofs import tight_lemmas
from streamci.rules.base import (
    DEFAULT_KURTOSIS,
    ENDLESS,
    SAFETY,
    Evidence,
    Terms,
    TwoStageRule,
    chance_ratio,
    first_between,
    scaled_size,
    smallest,
)
from streamci.samples.rows import Floats

_A = 1.5
_FLOOR_SHARE = 0.4
_CELLS = 400
# k(n) is computed on a ladder of sizes, each rung 2% above the last, so that it can be cached.
_RUNG_RATIO = 1.02
_RUNGS = 4096


def default_pilot_size(alpha: float, kurtosis: float) -> int:
    return 2 * math.ceil(5 * (kurtosis + 3) * math.log(2.5 / alpha))


def least_pilot_size(alpha: float, kurtosis: float) -> int:
    return smallest(lambda n: _theta(alpha, kurtosis, n) < math.inf, start=2)


def _theta(alpha: float, kurtosis: float, pilot_size: int) -> float:
    return tight_lemmas.pilot_laplace_inverse((1 - _FLOOR_SHARE) * alpha / _A, pilot_size, kurtosis)


def allowance(alpha: float, kurtosis: float, pilot_size: int) -> tuple[Floats, Floats]:
    """The grid u₀…u_J, and for each cell the allowance q at its upper end."""
    theta, floor = _theta(alpha, kurtosis, pilot_size), _FLOOR_SHARE * alpha
    u = np.linspace(math.log(_A), math.log(50 * _A / floor), _CELLS) / theta
    return u, floor + np.append(_A * np.exp(-theta * u[1:]), 0)


def _rung_size(rung: int) -> int:
    return math.ceil(_RUNG_RATIO**rung)


@attrs.frozen(cache_hash=True)
class Tight(TwoStageRule):
    """The published rule's stages and assumption, with sharper inequalities."""

    name = "tight"

    alpha: float
    kurtosis: float
    pilot_size: int

    @classmethod
    def with_pilot(cls, terms: Terms) -> Terms:
        cls.refuse(inflation=terms.inflation)
        kurtosis = terms.kurtosis_max or DEFAULT_KURTOSIS
        size = default = default_pilot_size(terms.alpha, kurtosis)
        if terms.pilot_size is not None:
            size, least = checks.whole("pilot_size", terms.pilot_size, least=2), least_pilot_size(terms.alpha, kurtosis)
            require(
                size >= least,
                f"pilot_size is {size:,}, but the tight rule needs at least {least:,} for this alpha and "
                f"kurtosis_max. Leave it out to get {default:,}, which usually costs less in all.",
            )
        return attrs.evolve(terms, kurtosis_max=kurtosis, pilot_size=size)

    @classmethod
    def of(cls, terms: Terms) -> Self:
        assert terms.pilot_size is not None
        assert terms.kurtosis_max is not None
        return cls(terms.alpha, terms.kurtosis_max, terms.pilot_size)

    def size(self, evidence: Evidence, half_width: float, share: float) -> int:
        def demand(rung: int) -> int:
            return scaled_size(_factor(self, _rung_size(rung), share), evidence.std, half_width)

        if evidence.std == 0:
            return 1
        # The bisection's pivots do not depend on the data, which keeps the size monotone in std/half_width.
        rung = first_between(lambda r: _rung_size(r) >= demand(r), -1, _RUNGS)
        candidates = [(_rung_size(rung), rung)]
        if rung > 0:
            candidates.append((max(_rung_size(rung - 1), demand(rung - 1)), rung - 1))
        # Only a size that passes the theorem's inequality is returned.
        return min((n for n, r in candidates if n >= _rung_size(r) and n >= demand(r)), default=ENDLESS)

    def half_width(self, evidence: Evidence, size: int, share: float) -> float:
        if evidence.std == 0:
            return 0.0
        rung = first_between(lambda r: _rung_size(r) > size, 0, _RUNGS) - 1
        return evidence.std * math.sqrt(_factor(self, _rung_size(rung), share) / size) * SAFETY

    def std_bound(self, sigma: float, beta: float) -> float:
        """Cantelli's inequality for the sample variance, as in the paper's Lemma 1."""
        n = self.pilot_size
        return sigma * math.sqrt(1 + math.sqrt((self.kurtosis - (n - 3) / (n - 1)) * (1 - beta) / (beta * n)))

    def std_alarm(self, std: float, size: int, z: float) -> float:
        return std * chance_ratio(self.kurtosis, self.pilot_size, size, z)


@lru_cache(maxsize=16_384)
def _factor(rule: Tight, size: int, share: float) -> float:
    """The theorem's k(n), for a round with this share of the allowance."""
    u, q = allowance(rule.alpha, rule.kurtosis, rule.pilot_size)
    a = tight_lemmas.critical_values(np.minimum(share * q, 0.999), (rule.kurtosis + 3) / size)
    with np.errstate(all="ignore"):
        k = float(np.max(a * a / u))
    return k if k > 0 else math.inf
