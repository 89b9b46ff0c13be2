"""Notices that samples which come in parts, such as files or stacked tables, are of several scenarios.

A few parts are compared as a column's groups are. That test would often ring among hundreds of small, skewed parts, so
there is a second, for any number: each part, and all up to each part, is set against the rest by Bennett's inequality.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamci.errors import StreamCIWarning
from streamci.formats.notes import shown
from streamci.formats.options import ReadOptions
from streamci.formats.table.columns import MOST_WATCHED
from streamci.samples.rows import Floats

MOST_GROUPS = 12
FEWEST_IN_GROUP = 3
# Equal means pass this many standard errors about once in 100,000 comparisons.
_CLEAR = 4.5
# Any further parts join the last.
_MOST_PARTS = 2000
# Divided among all the comparisons.
_CHANCE = 1e-3


class PartWatch:
    """Keeps the count, sum and sum of squares of each part's samples. `outputs` are their names, if they have any."""

    def __init__(self, outputs: Sequence[str] = ()) -> None:
        self._outputs, self._name = outputs, ""
        # For each part, those three by output. They are taken about the first sample, so that little cancels.
        self._sums: dict[str, Floats] = {}
        self._origin = self._lowest = self._highest = np.zeros(1)

    def begin(self, name: str) -> None:
        """The rows from here on are another part."""
        self._name = name if len(self._sums) < _MOST_PARTS else self._name

    def add(self, rows: Floats) -> None:
        """Rows with a missing value are left out."""
        rows = rows[:, :MOST_WATCHED]
        if not len(rows := rows[~np.isnan(rows).any(axis=1)] if np.isnan(rows).any() else rows):
            return
        self._origin = self._origin if self._sums else rows[0].copy()
        with np.errstate(all="ignore"):
            columns = np.subtract(rows.T, self._origin[:, None], order="C")
            sums = np.broadcast_arrays(len(rows), columns.sum(axis=1), np.einsum("ij,ij->i", columns, columns))
            self._sums[self._name] = np.array(sums) + self._sums.get(self._name, 0)
        self._lowest = np.minimum(self._lowest, columns.min(axis=1))
        self._highest = np.maximum(self._highest, columns.max(axis=1))

    def difference(self) -> str | None:
        """Words for a clear difference, as in "the mean is about 8 in a.csv but 11 in b.csv"; None if there is none."""
        if len(self._sums) < 2:
            return None
        with np.errstate(all="ignore"):
            for output, sums in enumerate(np.array(list(self._sums.values())).T):
                found = self._unlike_pair(sums, output) or self._unlike_the_rest(sums, output)
                if found:
                    of = f" of {shown(self._outputs[output])}" if self._outputs else ""
                    one, other = (f"{self._mean(part, output)} in {name}" for name, part in found)
                    return f"the mean{of} is about {one} but {other}"
        return None

    def _mean(self, sums: Floats, output: int) -> str:
        # The first rounding removes what depends on how the rows were split into blocks.
        return f"{float(f'{self._origin[output] + sums[1] / sums[0]:.10g}'):.4g}"

    def _unlike_pair(self, sums: Floats, output: int) -> list[tuple[str, Floats]]:
        count, total, squares = sums.sum(axis=1)
        low, high = self._lowest[output], self._highest[output]
        # Samples with just two values have the most spread that their range allows, and are far from normal.
        has_two_values = math.isclose(squares, (low + high) * total - low * high * count)
        if len(self._sums) > MOST_GROUPS or has_two_values:
            return []
        counts, totals, squares = sums
        pair = unlike_groups(counts, totals / counts, np.maximum(0, squares - totals * totals / counts))
        return [(list(self._sums)[at], sums[:, at]) for at in sorted(pair or ())]

    def _unlike_the_rest(self, sums: Floats, output: int) -> list[tuple[str, Floats]]:
        names, whole = list(self._sums), sums.sum(axis=1)
        tried = np.hstack([sums, sums.cumsum(axis=1)[:, 1:-2]])
        surprise = _surprise(tried, whole, self._lowest[output], self._highest[output])
        at = int(surprise.round(6).argmax())
        if not surprise[at] > math.log(2 * len(surprise) * len(self._origin) / _CHANCE):
            return []
        name = names[at] if at < len(names) else f"{names[0]} to {names[at - len(names) + 1]}"
        return [(name, tried[:, at]), (names[1 - at] if len(names) == 2 else "the rest", whole - tried[:, at])]


def group_moments(groups: NDArray[np.intp], values: Floats) -> tuple[Floats, Floats, Floats]:
    """The count, the mean and the sum of squared deviations of each group's values."""
    with np.errstate(all="ignore"):
        counts = np.bincount(groups).astype(np.float64)
        means = np.bincount(groups, values) / counts
        return counts, means, np.bincount(groups, (values - means[groups]) ** 2).astype(np.float64)


def unlike_groups(counts: Floats, means: Floats, squares: Floats) -> tuple[int, int] | None:
    """The groups with the least and the greatest mean, if some pair of means differs by more than chance."""
    large = np.flatnonzero(counts >= FEWEST_IN_GROUP)
    counts, means, squares = counts[large], means[large], squares[large]
    with np.errstate(all="ignore"):
        freedom = (counts - 1).sum()
        # A column that fixes the sample exactly is the same result under another name.
        if len(large) < 2 or not (1e-14 * np.abs(means).max()) ** 2 < (pooled := squares.sum() / freedom) < math.inf:
            return None
        # Taking the larger variance keeps one outlier, or a run of zeros, from passing for a difference.
        errors = np.maximum(pooled, squares / (counts - 1)) / counts
        t_squared = (np.subtract.outer(means, means) ** 2 / np.add.outer(errors, errors)).max()
        # This turns Student's t into nearly a normal deviate, so that one threshold serves small tables too.
        is_clear = freedom * np.log1p(t_squared / freedom) > _CLEAR**2
    return (int(large[means.argmin()]), int(large[means.argmax()])) if is_clear else None


def _surprise(parts: Floats, whole: Floats, lowest: float, highest: float) -> Floats:
    """About minus the log of the chance that so many samples, picked at random from the whole, stray so far."""
    count, mean = whole[0], whole[1] / whole[0]
    share, excess = parts[0] / count, parts[1] - parts[0] * mean
    variance = share * (1 - share) * (whole[2] - whole[1] * mean) * count / (count - 1)
    # The most that one sample can add to the excess, by being picked or by being left.
    up, down = np.where(excess > 0, 1 - share, share), np.where(excess > 0, share, 1 - share)
    step = np.maximum(up * (highest - mean), down * (mean - lowest))
    u = step * np.abs(excess) / variance
    found: Floats = np.nan_to_num(variance / step**2 * ((1 + u) * np.log1p(u) - u), posinf=0)
    return found


def unlike_inputs(inputs: PartWatch, options: ReadOptions) -> list[StreamCIWarning]:
    """The warning, if any, for the inputs of one command."""
    advice = "If they are scenarios, read one at a time. If pooling them is meant, use --accept pooled_groups"
    found = inputs.difference()
    return [options.warning("pooled_groups", f"The inputs differ: {found}. {advice}.")] if found else []
