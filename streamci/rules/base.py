"""What every rule offers, and the searches that they share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import ClassVar, Literal, NamedTuple, Self

import attrs

from streamci.checks import require
from streamci.proofs.normal import normal_score
from streamci.spans import Tolerance

DEFAULT_KURTOSIS = 10.0
# Every computed bound is moved this far toward safety, to outweigh floating-point error.
SAFETY = 1 + 1e-12
# Stands for "more than any budget" where no finite size will do.
ENDLESS = 10**400


class Evidence(NamedTuple):
    """What earlier samples say about one output: the pilot's deviation, and an interval for the mean."""

    std: float
    low: float = -math.inf
    high: float = math.inf


@attrs.frozen(kw_only=True)
class Terms:
    """What a rule sees of a plan. `alpha` is one estimate's share; None is a value left to the rule."""

    alpha: float
    tolerances: tuple[Tolerance, ...]
    # The assumptions from which the plan's question can be answered.
    rests_on: Literal["kurtosis or bounds", "kurtosis", "nothing"]
    bounds: tuple[float, float] | None
    pass_fail: bool
    max_samples: int
    kurtosis_max: float | None
    inflation: float | None
    pilot_size: int | None
    min_mean_size: int | None


class Rule(ABC):
    """An entry in the table of rules. What `settle` derives is all that a rule has saved with a run's plan."""

    name: ClassVar[str]
    # Whether the default pilot depends on the tolerance, so that a refined run must keep the one it has.
    pilot_follows_tolerance: ClassVar[bool] = False
    # Whether known bounds can take the place of a kurtosis bound, and whether they must.
    can_rest_on_bounds: ClassVar[bool] = False
    needs_bounds: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def settle(cls, terms: Terms) -> Terms:
        """Check this rule's own arguments, and derive those that were left out."""

    @classmethod
    def refuse(cls, **arguments: object) -> None:
        for name, value in arguments.items():
            require(value is None, f"{name} has no meaning for the {cls.name} rule; leave it out.")


class TwoStageRule(Rule):
    """Sizes rounds for one output from a pilot. Rounds whose shares of alpha sum to at most 1 hold together."""

    # Whether an interval for the mean limits the variance, so that a round's own interval can narrow it.
    narrows: ClassVar[bool] = False
    # Advice for when the pilot does not fit the budget.
    smaller_pilot: ClassVar[str] = "shrink the pilot"

    @classmethod
    def settle(cls, terms: Terms) -> Terms:
        terms = cls.with_pilot(terms)
        pilot = terms.pilot_size or 0
        require(
            pilot < terms.max_samples,
            f"The pilot alone takes {pilot:,} samples, and max_samples is {terms.max_samples:,}. Give "
            f"rule='auto' (--rule auto), which needs no such pilot, or raise max_samples, or {cls.smaller_pilot}.",
        )
        return attrs.evolve(terms, min_mean_size=terms.min_mean_size or max(1, pilot))

    @classmethod
    @abstractmethod
    def with_pilot(cls, terms: Terms) -> Terms:
        """The terms with the pilot's size, and whatever goes with it."""

    @classmethod
    @abstractmethod
    def of(cls, terms: Terms) -> Self:
        """The rule for settled terms."""

    @abstractmethod
    def size(self, evidence: Evidence, half_width: float, share: float) -> int:
        """How many fresh samples guarantee this half-width."""

    @abstractmethod
    def half_width(self, evidence: Evidence, size: int, share: float) -> float:
        """What half-width this many fresh samples guarantee."""

    @abstractmethod
    def std_bound(self, sigma: float, beta: float) -> float:
        """A value that the pilot's deviation stays under with probability 1 − beta."""

    @abstractmethod
    def std_alarm(self, std: float, size: int, z: float) -> float:
        """The deviation above which later samples contradict the pilot's, at z standard errors."""


def largest_size(rule: TwoStageRule, goals: Iterable[tuple[Evidence, float]], share: float) -> int:
    """The size at which every output reaches its half-width."""
    size = 0
    # With the likely hardest first, the rest need a cheap check and no search.
    for evidence, half_width in sorted(goals, key=lambda goal: -goal[0].std / (goal[1] or 5e-324)):
        if not 0 < size < 1e300 or rule.half_width(evidence, size, share) > half_width:
            size = max(size, rule.size(evidence, half_width, share))
        if size >= ENDLESS:
            break
    return size


def smallest(holds: Callable[[int], bool], start: int = 1) -> int:
    """The least n ≥ start that satisfies a condition which, once true, stays true."""
    failing, passing = start - 1, start
    while not holds(passing):
        if passing >= ENDLESS:
            return ENDLESS
        failing, passing = passing, 2 * passing
    return first_between(holds, failing, passing)


def first_between(holds: Callable[[int], bool], failing: int, passing: int) -> int:
    """Bisect (failing, passing]; the ends themselves are not tried."""
    while passing - failing > 1:
        middle = (failing + passing) // 2
        if holds(middle):
            passing = middle
        else:
            failing = middle
    return passing


def narrowest(holds: Callable[[float], bool], passing: float) -> float:
    """Nearly the least positive x that satisfies such a condition, given one that does. Never below it."""
    while passing > 1e-300 and holds(passing / 2):
        passing /= 2
    steps = 1 << 40
    return passing * (first_between(lambda k: holds(passing * (k / steps)), steps // 2, steps) / steps)


def scaled_size(factor: float | Fraction, std: float, half_width: float) -> int:
    """⌈factor·(std/half_width)²⌉ in exact arithmetic, and at least 1."""
    if std == 0:
        return 1
    if not (factor < math.inf and std < math.inf and half_width > 0):
        return ENDLESS
    return max(1, math.ceil(Fraction(factor) * (Fraction(std) / Fraction(half_width)) ** 2))


def clt_size(std: float, half_width: float, alpha: float) -> int:
    """The paper's N_CLT: what known σ and normal data would need. It guarantees nothing here."""
    return scaled_size(normal_score(alpha / 2) ** 2, std, half_width)


def chance_ratio(kurtosis: float, pilot_size: int, size: int, z: float) -> float:
    """Roughly how far chance takes the ratio of two samples' deviations, at z standard errors."""
    return math.exp(min(700, z / 2 * math.sqrt(max(kurtosis, 3) * (1 / pilot_size + 1 / size))))
