"""An integral's samples: volume × integrand at a random point, or its average over a scrambled net."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from streamci.api.integration.domain import Domain
from streamci.api.integration.sobol import SobolNet
from streamci.errors import PlanError, ProtocolError, SampleError, StreamCIError
from streamci.plan import Plan, sample_rules_of
from streamci.samples.rows import WAYS_PAST_FAILURE, BadSampleError, Floats, as_rows, check_values
from streamci.samples.summary import SampleRules
from streamci.workers.faults import EveryRunRaisedError
from streamci.workers.function import one_by_one

# Coordinates per call of the integrand, so that memory does not grow with the dimension.
_COORDINATES = 1 << 17
_WAYS_PAST_FAILED_POINT = (
    "Dropping a point would bias the integral. Mend the integrand, or have it return a number where it fails."
)


@attrs.frozen
class Integral:
    """An integrand with its domain, and what the plan says of its values."""

    integrand: Callable[[Floats], ArrayLike]
    domain: Domain
    shape: SampleRules
    outputs: tuple[str, ...] | None

    @classmethod
    def of(cls, integrand: Callable[[Floats], ArrayLike], plan: Plan, domain: Domain) -> Integral:
        if domain.volume != 1 and not isinstance(plan.on_failure, str) and plan.on_failure:
            raise PlanError(
                f"on_failure={plan.on_failure:g} may be a value of the integrand, or of that times the volume, "
                f"{domain.volume:g}. Have the integrand return its value where it fails."
            )
        return cls(integrand, domain, sample_rules_of(plan), plan.outputs)

    def at_random_points(self, n: int, rng: np.random.Generator) -> Floats:
        values, step = np.empty((n, self.shape.outputs)), max(1, _COORDINATES // self.domain.dimension)
        for start in range(0, n, step):
            values[start : start + step] = self._values(self.domain.draw(min(step, n - start), rng))
        return values

    def over_scrambles(self, net: SobolNet, n: int, rng: np.random.Generator) -> Floats:
        """The averages over n independent scrambles of the net."""
        return np.vstack([_sums(map(self._on_nets, blocks)) / net.size for blocks in net.scrambles(n, rng)])

    def _on_nets(self, block: Floats) -> Floats:
        """Values of shape (nets, outputs, points). Each is checked here, as an average would hide a bad one."""
        nets, count, dimension = block.shape
        points = self.domain.from_cube(block.reshape(-1, dimension))
        try:
            values = self._values(points)
        except EveryRunRaisedError:
            values = np.full((len(points), self.shape.outputs), np.nan)
        if not isinstance(self.shape.on_failure, str):
            values[np.isnan(values)] = self.shape.on_failure
        try:
            check_values(values, self.shape.bounds)
        except BadSampleError as error:
            where = np.array2string(points[error.index], threshold=8, precision=17, separator=", ")
            fault = error.fault.replace(WAYS_PAST_FAILURE, _WAYS_PAST_FAILED_POINT)
            raise SampleError(f"At the point {where}, volume × integrand {fault}") from None
        return np.ascontiguousarray(values.reshape(nets, count, -1).transpose(0, 2, 1))

    def _values(self, points: Floats) -> Floats:
        rows = self._isolated(points) if self.shape.keeps_missing else self._at(points)
        # An overflow is refused later, like any infinite sample.
        with np.errstate(over="ignore"):
            return np.multiply(rows, self.domain.volume, dtype=np.float64)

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


def _sums(blocks: Iterable[Floats]) -> Floats:
    """Sums along the last axis of all the blocks, in about twice a double's precision.

    Plain sums of the same values in another order differ in their last digits. Nets that all miss a rare event would
    then seem to vary, and draw no warning.
    """
    total, residue = np.zeros(1), np.zeros(1)
    for values in blocks:
        # Rounded to the last digit of this power of two, the values add up exactly.
        exponent = np.frexp(np.abs(values).max(axis=-1, keepdims=True))[1]
        anchor = np.ldexp(2.0 * values.shape[-1], exponent)
        rounded = values + anchor
        rounded -= anchor
        exact, before = rounded.sum(axis=-1), total
        total = before + exact
        # Knuth's two-sum recovers what that addition lost.
        added = total - before
        residue = residue + ((before - (total - added)) + (exact - added)) + (values - rounded).sum(axis=-1)
    return total + residue
