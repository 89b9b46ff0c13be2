"""The arithmetic behind `Moments`: a table of sums of powers, made from a block or merged from two."""

import math
import threading

import numpy as np

from streamci.samples.rows import Floats, allowed_range, check_values

# The rows of a summary's table, which has one column per output.
#   mean + residue  the mean in twice the precision, so that 1e12 ± 1 loses nothing as batches merge
#   m2, m3, m4      sums of powers of the deviations, in units of unit_of(), so that they cannot overflow
#   steps           sum of squared differences of neighbours, in the same units; NaN if the order is unknown
FIELDS = ("mean", "residue", "m2", "m3", "m4", "steps", "minimum", "maximum", "first", "last")

# Longer dot products wake the BLAS thread pool, which costs more than it saves.
_DOT_LENGTH = 8192
# Few enough values to stay in the processor's cache through every pass.
_PIECE_VALUES = 4 * _DOT_LENGTH
_THREAD = threading.local()
_ONES = np.ones(_DOT_LENGTH)
# Sums computed by someone else may have been rounded or printed short.
_SLACK = 1e-3


def table_of(block: Floats, bounds: tuple[float, float] | None, offset: int) -> Floats:
    """The summary's table for one block. Refuses a value that is not finite or is out of bounds."""
    n = len(block)
    with np.errstate(all="ignore"):
        centre, low, high, sums = _power_sums(block, None)
    floor, ceiling = allowed_range(bounds)
    if not (floor <= low.min() and high.max() <= ceiling):
        check_values(block, bounds, offset)
    unit = unit_of(low, high)
    if unit.min() > 1e-50 and unit.max() < 1e50:
        s1, s2, s3, s4, steps = sums / unit ** np.array([[1], [2], [3], [4], [2]])
    else:
        s1, s2, s3, s4, steps = _power_sums(block, unit)[3]
    shift = s1 / n
    shift2 = shift * shift
    m2 = s2 - n * shift2
    m3 = s3 - shift * (3 * s2 - 2 * n * shift2)
    m4 = s4 - 4 * shift * s3 + shift2 * (6 * s2 - 3 * n * shift2)
    mean, residue = two_sum(centre, shift * unit)
    return np.array([mean, residue, m2, m3, m4, steps, low, high, block[0], block[-1]])


def _power_sums(block: Floats, unit: Floats | None) -> tuple[Floats, Floats, Floats, Floats]:
    """A centre, the extremes, and the sums of z, z², z³, z⁴ and (Δz)², where z = (y − centre)/unit.

    The centre is the first piece's mean. That is near enough to the block's mean that the later shift loses few digits.
    """
    n, outputs = block.shape
    step = min(n, max(64, _PIECE_VALUES // outputs))
    # The zeros that pad a piece to whole dot products add nothing to any sum.
    length = min(step, _DOT_LENGTH)
    padded = -(-step // length) * length
    scratch = _scratch(2, outputs, padded + 8)
    scratch[0, :, step:] = 0
    z, following, squares = (
        part.reshape(outputs, -1, length)
        for part in (scratch[0, :, :padded], scratch[0, :, 1 : padded + 1], scratch[1, :, :padded])
    )
    factors = ((z, _ONES[:length]), (z, z), (z, squares), (squares, squares), (z, following))
    pieces = -(-n // step)
    products = np.empty((pieces, len(factors), *z.shape[:2]))
    low, high = np.empty((2, pieces, outputs))
    for piece in range(pieces):
        y = np.ascontiguousarray(block[piece * step : (piece + 1) * step].T)
        np.minimum.reduce(y, axis=1, out=low[piece])
        np.maximum.reduce(y, axis=1, out=high[piece])
        if piece == 0:
            # Clipping makes the centre of equal samples exact, and so their variance exactly 0.
            centre = np.minimum(np.maximum(y.sum(axis=1) / step, low[0]), high[0])
        elif piece == pieces - 1:
            scratch[0, :, y.shape[1] :] = 0
        np.subtract(y, centre[:, None], out=scratch[0, :, : y.shape[1]])
        if unit is not None:
            scratch[0] /= unit[:, None]
        np.square(scratch[0], out=scratch[1])
        for (a, b), out in zip(factors, products[piece], strict=True):
            np.vecdot(a, b, out=out)
    sums = products.sum(axis=(0, 3))
    scale = 1 if unit is None else unit
    firsts, lasts = (block[::step] - centre) / scale, (block[step - 1 : -1 : step] - centre) / scale
    lagged = sums[4] + (firsts[1:] * lasts).sum(axis=0)
    sums[4] = 2 * (sums[1] - lagged) - firsts[0] ** 2 - ((block[-1] - centre) / scale) ** 2
    return centre, low.min(axis=0), high.max(axis=0), sums


def _scratch(*shape: int) -> Floats:
    """A work array that this thread reuses, as allocating one each time would cost more than the arithmetic."""
    size = math.prod(shape)
    if len(getattr(_THREAD, "scratch", ())) < size:
        spare = np.empty(size + 8)
        # Vector loads are fastest from the start of a cache line.
        _THREAD.scratch = spare[-spare.ctypes.data % 64 // 8 :]
    scratch: Floats = _THREAD.scratch[:size].reshape(shape)
    return scratch


def merged(count_a: int, a: Floats, count_b: int, b: Floats) -> Floats:
    """Pébay's pairwise update, in the units of the joint range."""
    if a.shape[1:] == (1,):
        # The same arithmetic is several times as quick on scalars as on arrays of one.
        return merged(count_a, a[:, 0], count_b, b[:, 0])[:, None]
    n = count_a + count_b
    p, q, weight = count_a / n, count_b / n, count_a * count_b / n
    low, high = np.minimum(a[6], b[6]), np.maximum(a[7], b[7])
    unit = unit_of(low, high)
    a2, a3, a4, a_steps = _rescaled(a, unit)
    b2, b3, b4, b_steps = _rescaled(b, unit)
    gap = (b[0] - a[0]) + (b[1] - a[1])
    d = gap / unit
    d2 = d * d
    m2 = a2 + b2 + weight * d2
    m3 = a3 + b3 + d * (weight * (p - q) * d2 + 3 * (p * b2 - q * a2))
    m4 = a4 + b4 + d2 * (weight * (1 - 3 * p * q) * d2 + 6 * (p * p * b2 + q * q * a2))
    m4 += 4 * d * (p * b3 - q * a3)
    steps = a_steps + b_steps + ((b[8] - a[9]) / unit) ** 2
    mean, residue = two_sum(a[0], a[1] + q * gap)
    return np.array([mean, residue, m2, m3, m4, steps, low, high, a[8], b[9]])


_POWERS = np.array([2, 3, 4, 2], dtype=np.int32)


def _rescaled(summary: Floats, unit: Floats) -> Floats:
    shrink = np.frexp(unit_of(summary[6], summary[7]))[1] - np.frexp(unit)[1]
    rescaled: Floats = np.ldexp(summary[2:6], np.multiply.outer(_POWERS, shrink))
    return rescaled


def unit_of(low: Floats, high: Floats) -> Floats:
    """The power of two just above the range, so that dividing by it is exact; 1 for an empty range."""
    unit: Floats = np.ldexp(1.0, np.maximum(np.frexp(high - low)[1], -1000))
    return unit


def two_sum(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """a + b, and the rounding error of that sum."""
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)


def are_possible(count: int, mean: Floats, low: Floats, high: Floats, m2: Floats, m4: Floats) -> bool:
    """Whether scaled sums obey the inequalities that every sample's do."""
    unit = unit_of(low, high)
    blur = 8 * math.sqrt(count) * np.spacing(np.abs(mean)) / unit + _SLACK * (high - low) / unit / count
    below, above = (mean - low) / unit, (high - mean) / unit
    ends = np.maximum([below - blur, above - blur], 0)
    return bool(
        np.all(
            (low <= high)
            & (np.minimum(below, above) >= -blur)
            & (m2 * (1 + _SLACK) >= (ends**2).sum(axis=0))
            & (m4 * (1 + _SLACK) >= (ends**4).sum(axis=0))
            & (m2 <= count * (below + blur) * (above + blur) * (1 + _SLACK))
            & (m4 * count * (1 + _SLACK) >= m2 * m2)
            & (m4 <= m2 * m2 * (1 + _SLACK))
        )
    )
