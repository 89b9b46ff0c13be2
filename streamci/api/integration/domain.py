"""What `integrate` integrates over: ranges and distributions, checked once."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Set
from typing import Any

import attrs
import numpy as np

from streamci.errors import PlanError
from streamci.samples.rows import LARGEST, Floats

_ADVICE = (
    "List the coordinates in order, each as a pair (low, high) or as a SciPy distribution with one value for "
    "each of its parameters."
)
_NOT_INVERTIBLE = (
    "Sobol' points need each distribution in over to be one-dimensional, with an inverse distribution function (ppf or "
    "icdf). List independent coordinates and combine them in the integrand, as x @ np.linalg.cholesky(cov).T does for "
    'correlated normals, or use points="independent".'
)


@attrs.frozen
class Domain:
    """A product of ranges and distributions. Its volume is that of the ranges."""

    parts: list[_Box | _Copies]
    dimension: int
    volume: float

    @classmethod
    def of(cls, over: Any) -> Domain:
        # A set has no order, and merges equal ranges.
        listed = isinstance(over, Iterable) and not isinstance(over, str | Set | Mapping) and not _is_range(over)
        groups = itertools.groupby(over if listed else [over], lambda c: None if _is_range(c) else id(c))
        parts = [_box(list(group)) if key is None else _copies(list(group)) for key, group in groups]
        dimension = sum(part.dimension for part in parts)
        if not dimension:
            raise PlanError(f"over has no coordinates. {_ADVICE}")
        volume = math.prod(length for part in parts if isinstance(part, _Box) for length in part.length.tolist())
        if not 1 / LARGEST < volume < LARGEST:
            raise PlanError("The volume of over does not fit a double. Rescale its ranges.")
        return cls(parts, dimension, volume)

    def description(self) -> list[str]:
        """One point stands for the domain, as SciPy's distributions have no common way to state their parameters."""
        return [f"{value:.9g}" for value in (self.volume, *self.draw(2, np.random.default_rng(0))[0])]

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Independent points."""
        return _side_by_side([part.draw(n, rng) for part in self.parts])

    def check_invertible(self) -> None:
        """Refuse a domain that `from_cube` cannot serve."""
        for part in self.parts:
            if isinstance(part, _Copies):
                part.check_invertible()

    def from_cube(self, points: Floats) -> Floats:
        """Map points of the open unit cube into the domain. They may be overwritten."""
        edges = list(itertools.accumulate(part.dimension for part in self.parts[:-1]))
        each = zip(self.parts, np.hsplit(points, edges), strict=True)
        return _side_by_side([part.from_cube(columns) for part, columns in each])


@attrs.frozen
class _Box:
    """Uniform points in a product of ranges."""

    low: Floats
    length: Floats

    @property
    def dimension(self) -> int:
        return len(self.low)

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        return self.from_cube(rng.random((n, self.dimension)))

    def from_cube(self, points: Floats) -> Floats:
        points *= self.length
        points += self.low
        return points


@attrs.frozen
class _Copies:
    """Independent draws of one distribution, made in one call as each call is slow."""

    distribution: Any
    copies: int
    dimension: int

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        return _draw(self.distribution, n * self.copies, rng).reshape(n, self.dimension)

    def check_invertible(self) -> None:
        if self.dimension != self.copies or not any(hasattr(self.distribution, name) for name in ("ppf", "icdf")):
            raise PlanError(_NOT_INVERTIBLE)

    def from_cube(self, points: Floats) -> Floats:
        inverse = self.distribution.ppf if hasattr(self.distribution, "ppf") else self.distribution.icdf
        return np.asarray(inverse(points.ravel()), dtype=np.float64).reshape(points.shape)


def _side_by_side(columns: list[Floats]) -> Floats:
    return columns[0] if len(columns) == 1 else np.hstack(columns)


def _is_range(item: Any) -> bool:
    is_pair = isinstance(item, tuple | list | np.ndarray) and len(item) == 2
    return is_pair and all(isinstance(end, numbers.Real) for end in item)


def _box(ranges: list[Any]) -> _Box:
    for low, high in ranges:
        # A whole number may be too large for float().
        start, stop = (end if isinstance(end, int) else float(end) for end in (low, high))
        if not -LARGEST <= start < stop <= LARGEST:
            raise PlanError(
                f"over has the range ({low!s:.30}, {high!s:.30}); it must be finite and increasing. "
                "For an unbounded one, integrate against a SciPy distribution."
            )
    lows, highs = np.array(ranges, dtype=np.float64).T
    return _Box(lows, highs - lows)


def _copies(distributions: list[Any]) -> _Copies:
    distribution = distributions[0]
    if not hasattr(distribution, "rvs") and not hasattr(distribution, "sample"):
        raise PlanError(f"over has {distribution!r:.60}, which is neither a range nor a distribution. {_ADVICE}")
    try:
        trial = _draw(distribution, 1, np.random.default_rng(0))
        # Two sizes, as one might equal the dimension.
        shapes = {n: _draw(distribution, n, np.random.default_rng(0)).shape for n in (2, 3)}
    except (TypeError, ValueError) as error:
        raise PlanError(f"Cannot draw from a distribution in over ({error}). {_ADVICE}") from None
    if any(shape[:1] not in ((n,), (n * trial.size,)) for n, shape in shapes.items()):
        raise PlanError(
            f"A distribution in over gives shape {shapes[3]} for 3 draws. It must give one row for each draw."
        )
    if np.isnan(trial).any():
        raise PlanError("A distribution in over draws NaN. Check its parameters.")
    return _Copies(distribution, len(distributions), trial.size * len(distributions))


def _draw(distribution: Any, n: int, rng: np.random.Generator) -> Floats:
    """SciPy's classic distributions have `rvs`, and its newer ones `sample`."""
    classic = hasattr(distribution, "rvs")
    draws = distribution.rvs(size=n, random_state=rng) if classic else distribution.sample(n, rng=rng)
    if isinstance(draws, tuple) and any(np.ndim(part) for part in draws):
        # One array for each coordinate, as from normal_inverse_gamma.
        draws = np.hstack([np.reshape(part, (n, -1)) for part in draws])
    if np.iscomplexobj(draws):
        raise TypeError("its draws are complex")
    return np.asarray(draws, dtype=np.float64)
