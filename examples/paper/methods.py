"""The integrators that sections 4.2 and 4.3 compare. Each gives an Answer for one problem."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import integrate
from scipy.stats import qmc

import streamci

Floats = NDArray[np.float64]
Integrand = Callable[[Floats], Floats]

PILOTS = {"ordinary": 2**13, "heavy duty": 2**18}
# Points per call: enough to hide Python's overhead, few enough to stay in the cache.
BATCH = 2**15


@dataclass(frozen=True)
class Answer:
    estimate: float
    # The error that the method claims; above the tolerance only if the budget ran out.
    half_width: float
    evaluations: int
    kurtosis_max: float | None = None
    warnings: tuple[str, ...] = ()


def two_stage(f: Integrand, over: Any, plan: streamci.Plan, seed: int) -> Answer:
    # The result carries the warnings too.
    with warnings.catch_warnings(action="ignore", category=streamci.StreamCIWarning):
        result = streamci.integrate(f, plan, over=over, seed=seed, batch_size=BATCH)
    codes = tuple(warning.code for warning in result.warnings if warning.code != "budget_exceeded")
    return Answer(result.mean, result.half_width, result.n_total, plan.kurtosis_max, codes)


def quad(f: Integrand, tolerance: float) -> Answer:
    """QUADPACK on [0, 1]."""
    estimate, error, info, *complaint = integrate.quad(
        lambda x: f(np.array([[x]]))[0], 0, 1, epsabs=tolerance, epsrel=0, full_output=True
    )
    return Answer(estimate, max(error, tolerance), info["neval"], warnings=("quadpack",) if complaint else ())


def sobol(f: Integrand, dimension: int, tolerance: float, start: int, budget: int, seed: int) -> Answer:
    """Double one scrambled sequence until its eighths agree. A heuristic: nothing guarantees its error."""
    sequence = qmc.Sobol(dimension, seed=seed)

    def next_mean(size: int) -> float:
        step = min(size, BATCH)
        return float(np.mean([f(sequence.random(step)).mean() for _ in range(size // step)]))

    n = start
    eighths = np.array([next_mean(n // 8) for _ in range(8)])
    while (error := 1.1 * float(eighths.std(ddof=1))) > tolerance and 2 * n <= budget:
        n *= 2
        eighths = np.append(eighths.reshape(4, 2).mean(axis=1), [next_mean(n // 8) for _ in range(4)])
    return Answer(float(eighths.mean()), max(error, tolerance), n)
