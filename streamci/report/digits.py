"""How many digits of an estimate and its interval to print. A printed figure never contradicts the number."""

import decimal
import math
from decimal import Decimal
from typing import NamedTuple

# An end this close to the estimate, relative to the estimate's size, differs from it by rounding alone.
_SAME = 1e-12


class Precision(NamedTuple):
    """The lengths that set the digits of an interval's figures: each is shown to two digits past its length's first."""

    low: float
    high: float
    # A figure is given more digits if rounding would carry it onto or past this value, as it is for 0.
    threshold: float | None = None

    @classmethod
    def of(cls, centre: float, low: float, high: float, side: str, threshold: float | None = None) -> "Precision":
        """The farther end sets the digits, except that it cannot take them from a much nearer one."""
        below, above = abs(centre - low), abs(high - centre)
        if side != "both":
            reach = below if side == "lower" else above
            return cls(reach, reach, threshold)
        near, far = sorted((below, above))
        fine = min(far, 10 * near if near > _SAME * abs(centre) else abs(centre) / 10 or far)
        return cls(fine, far, threshold) if below < above else cls(far, fine, threshold)

    def estimate(self, value: float) -> str:
        return _figure(value, min(self.low, self.high), decimal.ROUND_HALF_EVEN, self.threshold)

    def ends(self, low: float, high: float, side: str = "both") -> str:
        """The interval in words, rounded outward."""
        first = _figure(low, self.low, decimal.ROUND_FLOOR, self.threshold)
        last = _figure(high, self.high, decimal.ROUND_CEILING, self.threshold)
        return {"both": f"from {first} to {last}", "lower": f"at least {first}", "upper": f"at most {last}"}[side]


def rough(number: int) -> str:
    """A count to two digits."""
    return f"{round(number, 2 - len(str(number))):,}"


def half_width(value: float) -> str:
    """Rounded up to three digits, with no trailing zeros."""
    return _figure(value, value, decimal.ROUND_CEILING, None, trim=True) if value else "0"


def _figure(value: float, length: float, rounding: str, threshold: float | None, *, trim: bool = False) -> str:
    if not (0 < length < math.inf and math.isfinite(value)):
        return repr(value)
    with decimal.localcontext(prec=700):
        exact = Decimal(repr(value))
        # A double has no more than 17 digits to show.
        place = max(Decimal(repr(length)).adjusted() - 2, exact.adjusted() - 17)
        if exact and exact.adjusted() < place:
            place = exact.adjusted() - 1
        mark = Decimal(repr(threshold or 0.0))
        while (rounded := exact.quantize(Decimal(1).scaleb(place), rounding)).compare(mark) != exact.compare(mark):
            place -= 1
        return format(rounded.normalize() if trim else rounded, "f" if -12 < place < 6 else "e") if rounded else "0"
