"""`integrate`: an integral as the mean of its integrand at random points (the paper's Corollary 1)."""

from __future__ import annotations

import functools
import itertools
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from streamci.api.estimation import Described, estimate
from streamci.errors import PlanError, ProtocolError, StreamCIError
from streamci.machine.run import signature_of
from streamci.plan import Plan, sample_rules_of
from streamci.report.result import Result
from streamci.samples.rows import LARGEST, Floats, as_rows
from streamci.samples.summary import SampleRules
from streamci.workers.function import one_by_one

# Coordinates per call of the integrand, so that memory does not grow with the dimension.
_COORDINATES = 1 << 17
_ADVICE = (
    "List the coordinates in order, each as a pair (low, high) or as a SciPy distribution with one value for "
    "each of its parameters."
)


def integrate(
    integrand: Callable[[Floats], ArrayLike],
    plan: Plan,
    *,
    over: Any,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    batch_size: int | None = None,
    refine: bool = False,
    max_time: float | None = None,
) -> Result:
    """Integrate a function that maps points of shape (n, d) to n values. Options are those of `estimate`.

    `over` lists the coordinates: a pair (low, high) integrates over that range, and a SciPy distribution
    against its density. The plan applies to the integral, so its samples are volume × integrand.
    """
    if not callable(integrand) or not isinstance(plan, Plan):
        raise PlanError("integrate takes a function of points and then a Plan, such as Plan(abs_tol=0.01).")
    return estimate(
        _Sampler.of(integrand, plan, over),
        plan,
        seed=seed,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
        batch_size=batch_size,
        refine=refine,
        max_time=max_time,
    )


@attrs.frozen
class _Box:
    """Uniform points in a product of ranges."""

    low: Floats
    length: Floats

    @property
    def dimension(self) -> int:
        return len(self.low)

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        points = rng.random((n, self.dimension))
        points *= self.length
        points += self.low
        return points


@attrs.frozen
class _Copies:
    """Independent draws of one distribution, made in one call as each call is slow."""

    distribution: Any
    copies: int
    dimension: int

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        return _draw(self.distribution, n * self.copies, rng).reshape(n, self.dimension)


@attrs.frozen
class _Sampler(Described):
    """Draws points, part by part, and gives volume × integrand at each."""

    integrand: Callable[[Floats], ArrayLike]
    parts: list[_Box | _Copies]
    volume: float
    points_per_call: int
    shape: SampleRules
    outputs: tuple[str, ...] | None

    @classmethod
    def of(cls, integrand: Callable[[Floats], ArrayLike], plan: Plan, over: Any) -> _Sampler:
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
        if volume != 1 and not isinstance(plan.on_failure, str) and plan.on_failure:
            raise PlanError(
                f"on_failure={plan.on_failure:g} may be a value of the integrand, or of that times the volume, "
                f"{volume:g}. Have the integrand return its value where it fails."
            )
        return cls(integrand, parts, volume, max(1, _COORDINATES // dimension), sample_rules_of(plan), plan.outputs)

    def description(self) -> object:
        """One point stands for the domain, as SciPy's distributions have no common way to state their parameters."""
        rng = np.random.default_rng(0)
        point = (value for part in self.parts for value in part(2, rng)[0])
        return signature_of([f"{value:.9g}" for value in (self.volume, *point)])

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        values = np.empty((n, self.shape.outputs))
        for start in range(0, n, self.points_per_call):
            count = min(self.points_per_call, n - start)
            columns = [part(count, rng) for part in self.parts]
            points = columns[0] if len(columns) == 1 else np.hstack(columns)
            values[start : start + count] = self._isolated(points) if self.shape.keeps_missing else self._at(points)
        # An overflow is refused later, like any infinite sample.
        with np.errstate(over="ignore"):
            values *= self.volume
        return values

    def _isolated(self, points: Floats) -> Floats:
        """If the integrand raises, only the points that make it raise are failed runs."""
        if len(points) > 1:
            try:
                # A copy, as an integrand may write to its argument.
                return self._at(points.copy())
            except StreamCIError:
                raise
            except Exception:
                pass
        return one_by_one((functools.partial(self._at, point[None]) for point in points), self.shape.outputs)

    def _at(self, points: Floats) -> Floats:
        rows = as_rows(self.integrand(points), self.shape.outputs, self.outputs, keep_missing=self.shape.keeps_missing)
        if len(rows) != len(points):
            raise ProtocolError(
                f"The integrand gave {len(rows):,} of the {len(points):,} values for points of shape {points.shape}. "
                "It must return one per row; x[:, 0] is every point's first coordinate."
            )
        return rows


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
