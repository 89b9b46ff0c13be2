"""`integrate`: an integral as the mean of its integrand at random points (the paper's Corollary 1)."""

import itertools
import math
import numbers
import os
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from streamci.drivers.function import estimate
from streamci.errors import PlanError, ProtocolError
from streamci.plan import Plan, n_outputs
from streamci.result import Result
from streamci.samples import Floats, as_rows

# Coordinates per call of the integrand, so that memory does not grow with the dimension.
_COORDINATES = 1 << 17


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
    )


@attrs.frozen
class _Box:
    low: Floats
    length: Floats

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        points = rng.random((n, len(self.low)))
        points *= self.length
        points += self.low
        return points


@attrs.frozen
class _Copies:
    """Independent draws of one distribution, made in one call as each call is slow."""

    distribution: Any
    copies: int

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        if hasattr(self.distribution, "rvs"):
            draws = self.distribution.rvs(size=n * self.copies, random_state=rng)
        else:
            draws = self.distribution.sample(n * self.copies, rng=rng)
        return np.asarray(draws, dtype=np.float64).reshape(n, -1)


@attrs.frozen
class _Sampler:
    integrand: Callable[[Floats], ArrayLike]
    parts: list[_Box | _Copies]
    volume: float
    points_per_call: int
    outputs: int

    @classmethod
    def of(cls, integrand: Callable[[Floats], ArrayLike], plan: Plan, over: Any) -> "_Sampler":
        listed = isinstance(over, Iterable) and not _is_range(over)
        parts: list[_Box | _Copies] = []
        for key, group in itertools.groupby(over if listed else [over], lambda c: None if _is_range(c) else id(c)):
            coordinates = list(group)
            parts.append(_box(coordinates) if key is None else _Copies(coordinates[0], len(coordinates)))
        try:
            dimension = sum(part(7, np.random.default_rng(0)).shape[1] for part in parts)
        except (AttributeError, TypeError, ValueError) as error:
            raise PlanError(
                f"Cannot draw from over ({error}). Give each coordinate as a pair (low, high), or as a SciPy "
                "distribution with one value for each of its parameters."
            ) from None
        volume = math.prod(length for part in parts if isinstance(part, _Box) for length in part.length.tolist())
        if not dimension or not 1e-300 < volume < 1e300:
            raise PlanError("over needs at least one coordinate, and a volume that a double holds. Rescale it.")
        return cls(integrand, parts, volume, max(1, _COORDINATES // dimension), n_outputs(plan))

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        values = np.empty((n, self.outputs))
        for start in range(0, n, self.points_per_call):
            count = min(self.points_per_call, n - start)
            columns = [part(count, rng) for part in self.parts]
            points = columns[0] if len(columns) == 1 else np.hstack(columns)
            rows = as_rows(self.integrand(points), self.outputs)
            if len(rows) != count:
                raise ProtocolError(
                    f"The integrand returned {len(rows):,} values for points of shape {points.shape}. "
                    "It must return one per row; x[:, 0] is every point's first coordinate."
                )
            values[start : start + count] = rows
        values *= self.volume
        return values


def _is_range(item: Any) -> bool:
    is_pair = isinstance(item, tuple | list | np.ndarray) and len(item) == 2
    return is_pair and all(isinstance(end, numbers.Real) for end in item)


def _box(ranges: list[Any]) -> _Box:
    for low, high in ranges:
        if not -math.inf < low < high < math.inf:
            raise PlanError(
                f"over has the range ({low}, {high}); it must be finite and increasing. "
                "For an unbounded one, integrate against a SciPy distribution."
            )
    lows, highs = np.array(ranges, dtype=np.float64).T
    return _Box(lows, highs - lows)
