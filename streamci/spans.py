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
    def around(cls, centre: float, half_width: float) -> "Span":
        """centre ± half_width, with the ends rounded outward."""
        if not (math.isfinite(centre) and math.isfinite(half_width)):
            return cls()
        return cls(0.0 - _sum_rounded_up(-centre, half_width), _sum_rounded_up(centre, half_width))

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


def _sum_rounded_up(centre: float, half_width: float) -> float:
    end = centre + half_width
    if math.isfinite(end) and Fraction(centre) + Fraction(half_width) - Fraction(end) > _MARGIN * half_width:
        return math.nextafter(end, math.inf)
    return end
