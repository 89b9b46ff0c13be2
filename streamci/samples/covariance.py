"""A mergeable summary of how outputs vary together, and what it gives: ratios of means, and control coefficients."""

import math
import sys
from fractions import Fraction
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from streamci.errors import SampleError
from streamci.samples.power_sums import two_sum, unit_of
from streamci.samples.rows import LARGEST, Floats, as_rows, blocks, check_values
from streamci.spans import Span

# The first rows of a summary's table, which has one column per output. As in `Moments`, mean + residue is the mean
# in twice the precision. The square matrix under them holds the sums of products of deviations, each column in a
# unit near its range, so that they cannot overflow.
_FIELDS = ("mean", "residue", "minimum", "maximum")

# A generous bound on the relative rounding error that one sample adds to a sum of products.
_ROUNDING = 2.0**-50
# A control that varies by less than this share of its mean shows only its own rounding.
_LEAST_VARIATION = 2.0**-46
# A blend of standardised controls with less variance than this is taken for constant: they repeat each other.
_LEAST_EIGENVALUE = 1e-9


@attrs.frozen(repr=False, unsafe_hash=False)
class Covariance:
    """The means of several outputs and their sums of products. Make one with `of`; join two with `+`."""

    count: int
    _table: Floats = attrs.field(eq=attrs.cmp_using(eq=np.array_equal))

    def __attrs_post_init__(self) -> None:
        self._table.flags.writeable = False

    def __hash__(self) -> int:
        return hash(self.count)

    def __repr__(self) -> str:
        return f"Covariance(count={self.count}, means={self.means})"

    @classmethod
    def empty(cls, width: int) -> "Covariance":
        return cls(0, np.zeros((len(_FIELDS) + width, width)))

    @classmethod
    def of(cls, rows: ArrayLike) -> "Covariance":
        """Summarise an array of shape (n, d)."""
        array = as_rows(rows, None)
        total = cls.empty(array.shape[1])
        for start, block in blocks(array):
            total += cls(len(block), _summarised(block, start))
        return total

    def __add__(self, other: "Covariance") -> "Covariance":
        if self.width != other.width:
            raise SampleError(f"A summary of {other.width} outputs cannot join one of {self.width}.")
        if not self.count or not other.count:
            return self if self.count else other
        a, b, count = self._table, other._table, self.count + other.count
        low, high = np.minimum(a[2], b[2]), np.maximum(a[3], b[3])
        unit = unit_of(low, high)
        gap = (b[0] - a[0]) + (b[1] - a[1])
        between = np.outer(gap / unit, gap / unit) * (self.count * other.count / count)
        products = self._products_in(unit) + other._products_in(unit) + between
        mean, residue = two_sum(a[0], a[1] + other.count / count * gap)
        return Covariance(count, np.array([mean, residue, low, high, *products]))

    @property
    def width(self) -> int:
        return int(self._table.shape[1])

    @property
    def means(self) -> tuple[float, ...]:
        return tuple(self._table[0].tolist()) if self.count else (math.nan,) * self.width

    def saved(self) -> dict[str, Any]:
        """As JSON, exactly."""
        rows = dict(zip(_FIELDS, self._table.tolist(), strict=False))
        return {"count": self.count, **rows, "products": self._products.tolist()}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Covariance":
        """The inverse of `saved`. Raises ValueError or TypeError for what no summary could have saved."""
        if not isinstance(saved, dict) or saved.keys() != {"count", *_FIELDS, "products"}:
            raise ValueError(f"a covariance has the fields count, {', '.join(_FIELDS)} and products")
        count, table = saved["count"], np.array([*(saved[name] for name in _FIELDS), *saved["products"]])
        if type(count) is not int or table.dtype.kind not in "if":
            raise TypeError("a covariance has a whole count, and lists of numbers")
        if table.ndim != 2 or len(table) != len(_FIELDS) + table.shape[1] or not table.size:
            raise ValueError("a covariance has one number for each output, and one product for each pair")
        summary = cls(count, table.astype(np.float64))
        if not summary._is_possible():
            raise ValueError("no samples have this covariance")
        return summary

    @property
    def _products(self) -> Floats:
        return self._table[len(_FIELDS) :]

    @property
    def _units(self) -> Floats:
        return unit_of(self._table[2], self._table[3])

    def _products_in(self, unit: Floats) -> Floats:
        shrink = np.frexp(self._units)[1] - np.frexp(unit)[1]
        products: Floats = np.ldexp(self._products, shrink[:, None] + shrink)
        return products

    def _is_possible(self) -> bool:
        if not (0 <= self.count < 2**63 and (np.abs(self._table) <= LARGEST).all()):
            return False
        (mean, residue, low, high), products = self._table[: len(_FIELDS)], self._products
        return bool(
            (self.count or not self._table.any())
            and ((low <= mean) & (mean <= high) & (mean + residue == mean)).all()
            and ((products.diagonal() > 0) == (low < high)).all()
            and (np.abs(products) <= self.count).all()
            and (products == products.T).all()
            and np.linalg.eigvalsh(products)[0] >= -1e-6 * products.trace()
        )


def _summarised(block: Floats, offset: int) -> Floats:
    columns = np.array(block.T, order="C")
    low, high = columns.min(axis=1), columns.max(axis=1)
    if not (low.min() >= -LARGEST and high.max() <= LARGEST):
        check_values(block, None, offset)
    unit = unit_of(low, high)
    # Clipping makes the centre of equal samples exact, and so their variance exactly 0.
    centre = np.clip(columns.mean(axis=1), low, high)
    columns -= centre[:, None]
    columns /= unit[:, None]
    shift = columns.mean(axis=1)
    columns -= shift[:, None]
    products = columns @ columns.T
    return np.array([*two_sum(centre, shift * unit), low, high, *(products + products.T) / 2])


def ratio(covariance: Covariance) -> float:
    """The first column's mean over the second's; NaN if that is 0."""
    a, b = _exact_means(covariance)
    return _nearest(a / b) if b else math.nan


def fieller(covariance: Covariance, t: float) -> Span:
    """Every r for which the t-interval of the mean of (first column − r·second) holds 0.

    Unlimited unless these form a bounded interval, which they do when the second column's own t-interval excludes 0.
    """
    if covariance.count < 2 or not math.isfinite(t):
        return Span()
    a, b = _exact_means(covariance)
    aa, ab, bb = _squared_errors(covariance, t)
    # (a − rb)² ≤ aa − 2r·ab + r²·bb, solved for r in exact arithmetic.
    curvature, slope, constant = b * b - bb, a * b - ab, a * a - aa
    if curvature <= 0:
        return Span()
    return _around(slope / curvature, (slope * slope - curvature * constant) / curvature**2)


def delta_method(covariance: Covariance, t: float) -> Span:
    """The ratio ± t standard errors of its linear approximation. It guarantees nothing."""
    a, b = _exact_means(covariance)
    if covariance.count < 2 or not math.isfinite(t) or not b:
        return Span()
    aa, ab, bb = _squared_errors(covariance, t)
    r = a / b
    return _around(r, (aa - 2 * r * ab + r * r * bb) / (b * b))


def _exact_means(covariance: Covariance) -> list[Fraction]:
    return [Fraction(mean) + Fraction(residue) for mean, residue in covariance._table[:2].T.tolist()]


def _squared_errors(covariance: Covariance, t: float) -> tuple[Fraction, Fraction, Fraction]:
    """t² times the estimated variance of the first mean, the covariance of the two, and the variance of the second.

    The variances are raised to cover the rounding of all three, which is all that is left of
    aa − 2r·ab + r²·bb when the columns are proportional.
    """
    n = covariance.count
    (aa, ab), (_, bb) = (map(Fraction, row) for row in covariance._products.tolist())
    a_unit, b_unit = (Fraction(t) * Fraction(unit) for unit in covariance._units.tolist())
    margin, pairs = 1 + (n + 16) * Fraction(_ROUNDING), n * (n - 1)
    return margin * aa * a_unit**2 / pairs, ab * a_unit * b_unit / pairs, margin * bb * b_unit**2 / pairs


def _around(centre: Fraction, square: Fraction) -> Span:
    """centre ± √square, rounded outward; unlimited if an end is beyond the doubles."""
    root = Fraction(0)
    if square > 0:
        root = Fraction(math.isqrt(square.numerator * square.denominator << 128) + 1, square.denominator << 64)
    span = Span(0.0 - _rounded_up(root - centre), _rounded_up(centre + root))
    return span if span.is_finite else Span()


def _nearest(value: Fraction) -> float:
    if abs(value) > sys.float_info.max:
        return math.inf if value > 0 else -math.inf
    return float(value)


def _rounded_up(value: Fraction) -> float:
    nearest = _nearest(value)
    return math.nextafter(nearest, math.inf) if nearest < value else nearest


def coefficients(covariance: Covariance) -> tuple[float, ...]:
    """The β for which (first column − Σ βⱼ·other columnⱼ) varies least in these samples.

    A constant control gets 0, controls that repeat each other share their part, and all are 0 while the samples
    outnumber the independent controls by fewer than three.
    """
    return tuple(_least_squares(covariance)[0].tolist())


def remainder_std(covariance: Covariance) -> float:
    """A guess at the standard deviation that `coefficients` will leave in fresh samples; NaN under two samples."""
    n = covariance.count
    if n < 2:
        return math.nan
    _, share_left, fitted = _least_squares(covariance)
    variance = share_left * covariance._products[0, 0] / (n - 1 - fitted)
    # The coefficients' own error adds this much on average, if the samples are normal.
    inflation = 1 + fitted / (n - 2 - fitted) if fitted else 1
    return math.sqrt(variance * inflation) * float(covariance._units[0])


def _least_squares(covariance: Covariance) -> tuple[Floats, float, int]:
    """The coefficients, the share of the first column's sum of squares that they leave, and how many were free."""
    slopes = np.zeros(covariance.width)
    norms = np.sqrt(covariance._products.diagonal())
    spreads = norms / math.sqrt(max(covariance.count, 1)) * covariance._units
    with np.errstate(all="ignore"):
        scales = spreads[0] / spreads
    # A control is of no use either if its coefficient might not fit a double.
    usable = (spreads > _LEAST_VARIATION * np.abs(covariance._table[0])) & (scales > 1 / LARGEST) & (scales < 1e290)
    controls = 1 + np.flatnonzero(usable[1:])
    # Correlations do not depend on the columns' scales, so neither does the test for repeats.
    among = covariance._products[np.ix_(controls, controls)] / np.outer(norms[controls], norms[controls])
    with_target = covariance._products[0, controls] / (norms[0] * norms[controls])
    variances, blends = np.linalg.eigh(among)
    free = variances > _LEAST_EIGENVALUE
    fitted = int(free.sum())
    if not fitted or covariance.count < fitted + 3:
        return slopes[1:], 1.0, 0
    standardised = blends[:, free] @ (with_target @ blends[:, free] / variances[free])
    slopes[controls] = standardised * scales[controls]
    return slopes[1:], max(1 - float(standardised @ with_target), _ROUNDING), fitted
