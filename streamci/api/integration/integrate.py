"""`integrate`: an integral as the mean of its integrand at random points (the paper's Corollary 1)."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from streamci.api.estimation import Described, estimate
from streamci.api.integration.domain import Domain
from streamci.api.integration.samplers import Integral
from streamci.errors import PlanError
from streamci.machine.run import signature_of
from streamci.plan import Plan
from streamci.report.result import Result
from streamci.samples.rows import Floats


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
        _Points(Integral.of(integrand, plan, Domain.of(over))),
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
class _Points(Described):
    integral: Integral

    def description(self) -> object:
        return signature_of(self.integral.domain.description())

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        return self.integral.at_random_points(n, rng)
