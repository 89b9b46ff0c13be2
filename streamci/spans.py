"""Intervals and tolerances, and what it takes for the one to meet the other."""

import math
from fractions import Fraction
from typing import Literal, NamedTuple

# Which ends an interval has. "upper" gives only a value that the truth lies under.
Side = Literal["both", "lower", "upper"]

# Half-widths are computed with at least this relative margin, so a smaller rounding error is already paid for.
_MARGIN = 2.0**-40


class Span(NamedTuple):
    """A closed interval. An end that nothing limits is infinite."""

    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def around(cls, mean: float, half_width: float) -> "Span":
        """mean ± half_width, rounded outward, for a computed mean that may be off by a unit in its last place."""
        if not (math.isfinite(mean) and math.isfinite(half_width)):
            return cls()
        return cls(0.0 - _upper_end(-mean, half_width), _upper_end(mean, half_width))

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.low) and math.isfinite(self.high)

    @property
    def is_empty(self) -> bool:
        return self.low > self.high

    def within(self, other: "Span") -> "Span":
        """The intersection, which may be empty."""
        return Span(max(self.low, other.low), min(self.high, other.high))

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def clip_ends(self, ends: tuple[float, float]) -> tuple[float, float]:
        """An end that is open stays open."""
        low, high = (self.clip(end) if math.isfinite(end) else end for end in ends)
        return low, high


class Tolerance(NamedTuple):
    """An error of at most max(absolute, relative·|truth|), where relative < 1."""

    absolute: float
    relative: float

    def at(self, value: float) -> float:
        return max(self.absolute, self.relative * abs(value))

    def estimates_for(self, span: Span) -> Span:
        """The values within the tolerance of every value in the span; empty if the span is too wide."""
        if not span.is_finite:
            return Span(math.inf, -math.inf)
        # Both v − at(v) and v + at(v) rise with v, so the span's ends decide.
        return Span(span.high - self.at(span.high), span.low + self.at(span.low))


def _upper_end(mean: float, half_width: float) -> float:
    end = mean + half_width
    # A half-width of 0 comes from equal samples, whose mean is exact.
    if half_width:
        least = Fraction(mean) + Fraction(math.ulp(mean)) + Fraction(half_width)
        while math.isfinite(end) and least - Fraction(end) > _MARGIN * half_width:
            end = math.nextafter(end, math.inf)
    return end
